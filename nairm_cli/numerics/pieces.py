"""Sampling a function of time on the right side of its jumps.

A step that ends at a break must see f's limit from before it, and one that starts there the limit from
after it. f's value at the break itself may be either, or neither, and a time formed as origin + offset
may round to the wrong side. So samples keep a few roundings away from the breaks.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from nairm_cli.numerics.arrays import Array

ROUNDINGS = 4 * np.finfo(float).eps  # covers the rounding of a break, and that of a sum near it

Value = TypeVar("Value")


def interior(start: Any, end: Any) -> tuple[Any, Any]:
    """The first and last time at which to sample the piece from start to end. Both may be arrays."""
    margin = np.minimum(ROUNDINGS * np.maximum(np.abs(start), np.abs(end)), (end - start) / 2)
    return start + margin, end - margin


def confined(f: Callable[[float, Array], Value], start: float, end: float) -> Callable[[float, Array], Value]:
    """f(t, u) with t kept in the interior of the piece from start to end. end may be infinite."""
    first, last = map(float, interior(start, end if math.isfinite(end) else start + 1))
    last = last if math.isfinite(end) else end
    return lambda t, u: f(min(max(t, first), last), u)


def next_break(breaks: Array, t: float, end: float) -> float:
    """The first of the ascending breaks after t, or end if that comes first."""
    k = breaks.searchsorted(t, "right")
    return min(float(breaks[k]), end) if k < len(breaks) else end
