"""A forcing given by a table of times and values."""

from functools import cached_property
from typing import Any, Literal

import numpy as np

from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.pieces import ROUNDINGS

Interpolation = Literal["linear", "cubic", "step"]


class Input:
    """The function of t through a table's rows. It is NaN outside the table: it never extrapolates.

    linear joins the rows by lines, cubic by the not-a-knot spline, and step holds each value until the
    next time. The times must ascend, or descend. With linear, a time may be given twice, for a jump.

    source names the table in messages, and lines are its rows' line numbers, if it is a file.
    reading then says which of its columns these are.
    """

    def __init__(
        self,
        times: Any,
        values: Any,
        interpolation: Interpolation = "linear",
        source: str = "",
        lines: Any = None,
        reading: str = "",
    ) -> None:
        self.source, self.reading, self._interpolation = source or "its table", reading, interpolation
        if interpolation not in ("linear", "cubic", "step"):
            raise InputError(f"interpolation must be linear, cubic or step, not {interpolation!r}.")
        try:
            times, values = np.array([times, values], dtype=float)
        except (TypeError, ValueError):
            times = values = np.empty(0)
        if times.ndim != 1 or len(times) < 2 or not np.isfinite([times, values]).all():
            raise InputError(f"{self.source} must hold two or more times, and a finite value for each.")
        direction = 1 if times[-1] >= times[0] else -1
        self._check_order(times, direction, lines)
        self._times, self._values = times[::direction].copy(), values[::direction].copy()
        self.first, self.last = float(self._times[0]), float(self._times[-1])
        self._slack = ROUNDINGS * max(abs(self.first), abs(self.last))

    def _check_order(self, times: Array, direction: int, lines: Any) -> None:
        gaps = direction * np.diff(times)
        repeated = gaps == 0
        if self._interpolation == "linear":  # a jump needs a row before it and one after it
            repeated &= np.append(True, repeated[:-1]) | (np.arange(len(gaps)) == len(gaps) - 1)
        if (wrong := (gaps < 0) | repeated).any():
            k = int(wrong.argmax()) + 1
            place = f"row {k + 1} of {self.source}" if lines is None else f"{self.source}:{lines[k]}"
            if repeated[k - 1]:
                raise InputError(f"{place} repeats the time {times[k]:.12g}. Give each time once.")
            raise InputError(
                f"{place} has the time {times[k]:.12g} after {times[k - 1]:.12g}. Sort the rows by time."
            )

    def __call__(self, t: Any) -> Any:
        """The values at the times t, of any shape."""
        if isinstance(t, float) and self._interpolation == "linear" and self.first <= t <= self.last:
            return np.interp(t, self._times, self._values)  # an integrator's call, in a fifth of the time
        inside = np.minimum(np.maximum(t, self.first), self.last)
        if self._interpolation == "linear":
            values = np.interp(inside, self._times, self._values)
        elif self._interpolation == "step":
            values = self._values[self._times.searchsorted(inside, "right") - 1]
        else:
            values = self._spline(inside)
        return np.where(abs(t - inside) <= self._slack, values, np.nan)

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self._times, self._values)

    @cached_property
    def pieces(self) -> Array:
        """The function as a tape holds it, (n, 6): see numerics/compiled/tape.py."""
        times, values = self._times, self._values
        rows = np.zeros((len(times) + 3, 6))
        own = rows[2:-1]
        own[:, 0], own[:, 1], own[:, 2] = times, np.nan_to_num(times, neginf=0.0), values
        if self._interpolation == "linear":
            with np.errstate(all="ignore"):  # the row before a jump is never chosen
                own[:-1, 3] = np.diff(values) / np.diff(times)
        elif self._interpolation == "cubic":
            own[:-1, 2:] = self._spline.c[::-1].T
        rows[[0, 1, -1], 0] = -np.inf, self.first - self._slack, np.nextafter(self.last + self._slack, np.inf)
        rows[[0, 1, -1], 2] = np.nan, values[0], np.nan
        return rows

    @cached_property
    def knots(self) -> Array:
        """The times at which it is not smooth. A dry spell's rows of zeros are not among them."""
        times, values = self._times, self._values
        if self._interpolation == "step":
            bends = np.diff(values[:-1]) != 0
        elif self._interpolation == "linear":
            with np.errstate(all="ignore"):
                bends = np.diff(np.diff(values) / np.diff(times)) != 0
        else:
            bends = np.ones(len(times) - 2, dtype=bool)
        return np.unique(times[np.concatenate([[True], bends, [True]])])

    @cached_property
    def turns(self) -> Array:
        """The times between which it is monotone."""
        if self._interpolation != "cubic":
            return np.union1d(self.knots, np.nextafter(self._times[1:][np.diff(self._times) == 0], -np.inf))
        roots = self._spline.derivative().roots(extrapolate=False)
        return np.union1d(self.knots, roots[np.isfinite(roots)])

    @cached_property
    def extremes(self) -> Array:
        """Its least and greatest value."""
        values = self(self.turns)
        return np.array([values.min(), values.max()])


class Steps(Input):
    """values (n + 1,) before and after each of the ascending times (n,), for all the past and up to last."""

    def __init__(self, times: Array, values: Array, last: float, source: str) -> None:
        super().__init__([0, 1], [0, 0], "step", source)
        self._times, self._values = np.append(-np.inf, times), values
        self.first, self.last, self._slack = -np.inf, last, np.float64(0)
        self.knots = self.turns = np.append(times[values[1:] != values[:-1]], [last] * (last < np.inf))
        self.extremes = np.array([values.min(), values.max()])
