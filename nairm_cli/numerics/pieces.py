"""Sampling a function of time on the right side of its jumps.

A step that ends at a break must see f's limit from before it, and one that starts there the limit from
after it. f's value at the break itself may be either, or neither, and a time formed as origin + offset
may round to the wrong side. So samples keep a few roundings away from the breaks.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from nairm_cli.numerics.arrays import Array

ROUNDINGS = 4 * np.finfo(float).eps  # covers the rounding of a break, and that of a sum near it
LEAST_WIDTH = 2.0**-40  # of a piece, as a share of its offset: room for a few thousand intervals
BRIEFEST = 1e-120  # below any time that matters; its square is still a float

Value = TypeVar("Value")


class Pieces(NamedTuple):
    """A window cut at m breaks, in offsets from its origin and in time.

    Far from the origin, the offsets of a brief pulse's two ends keep few digits of its length, or none.
    So each piece is mapped linearly from its offsets to its true times.
    """

    offsets: Array  # (m + 2,), with the window's ends; strictly ascending
    times: Array  # (m + 2,)
    stretch: Array  # (m + 1,): each piece's length in time over that in offsets, which is all but 1

    @classmethod
    def of(cls, origin: float, first: float, last: float, breaks: Array) -> "Pieces":
        """The window from the offset first to last, one of which is 0."""
        breaks = breaks[(first < breaks - origin) & (breaks - origin < last)]
        offsets = np.concatenate([[first], breaks - origin, [last]])
        lengths = np.diff(offsets)
        lengths[1:-1] = np.diff(breaks)
        inward = offsets if first else offsets[::-1]
        # Each distance from the origin is at most 1 − LEAST_WIDTH times the one before it.
        shrink = (1 - LEAST_WIDTH) ** np.arange(len(inward))
        allowed = np.minimum.accumulate(abs(inward) / shrink)[:-1] * shrink[1:]
        inward[1:] = np.copysign(np.minimum(abs(inward[1:]), allowed), inward[1:]) + 0.0
        return cls(
            offsets, np.concatenate([[origin + first], breaks, [origin + last]]), lengths / np.diff(offsets)
        )


def just_before(t: Any) -> Any:
    """The last time before a jump at t. Near 0 it keeps far enough away that nothing underflows."""
    return np.minimum(np.nextafter(t, -np.inf), t - BRIEFEST)


def interior(start: Any, end: Any) -> tuple[Any, Any]:
    """The first and last time at which to sample the piece from start to end. Both may be arrays."""
    margin = np.minimum(ROUNDINGS * np.maximum(np.abs(start), np.abs(end)), (end - start) / 2)
    return start + margin, end - margin


def sampled(start: float, end: float) -> tuple[float, float]:
    """interior for one piece, whose end may be infinite."""
    first, last = map(float, interior(start, end if math.isfinite(end) else start + 1))
    return first, last if math.isfinite(end) else end


def confined(f: Callable[[float, Array], Value], start: float, end: float) -> Callable[[float, Array], Value]:
    """f(t, u) with t kept within those times."""
    first, last = sampled(start, end)
    return lambda t, u: f(min(max(t, first), last), u)


def next_break(breaks: Array, t: float, end: float) -> float:
    """The first of the ascending breaks after t, or end if that comes first."""
    k = breaks.searchsorted(t, "right")
    return min(float(breaks[k]), end) if k < len(breaks) else end
