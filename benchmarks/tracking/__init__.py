"""The calibration of point.tracks, on states whose tracked point is known."""

from benchmarks.tracking.command import main

__all__ = ["main"]
