"""Breaks: the times at which f jumps or turns sharply, and which no step may pass over."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nairm_cli.errors import InputError, SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.quoting import quoted

NO_BREAKS: Array = np.empty(0)
MOST_BREAKS = 1_000_000  # in one span; each costs an integrator at least a step

# finder(start, end, u, width) gives, ascending, at least the breaks in [start, end].
Finder = Callable[[float, float, Array, float | None], Array]


class TooManyBreaks(SolveError):
    """The forcing switches too often for a span to be followed."""

    def __init__(self, message: str = "") -> None:
        super().__init__(
            message or f"The forcing switches over {MOST_BREAKS:,} times in this span. Shorten it."
        )


def as_breaks(given: Any) -> Array:
    """A user's breaks, ascending and each once."""
    try:
        times = np.array([] if given is None else given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        times = np.array([np.nan])
    if times.ndim > 1 or not np.isfinite(times).all():
        raise InputError(
            f"breaks must be a list of finite times, not {quoted(given)}.", ("problem", "breaks")
        )
    return np.unique(times) if len(times) else times


def within(times: Array, start: float, end: float) -> Array:
    """Those of the ascending times that lie in [start, end]."""
    return times[times.searchsorted(start) : times.searchsorted(end, "right")]
