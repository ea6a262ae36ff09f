"""Dormand and Prince's method of order 5. A state is a list of p numbers, or of p arrays for an ensemble."""

# ruff: noqa: B905  (a keyword would make each zip take twice as long)
import math
from bisect import bisect_left
from collections.abc import Callable
from typing import Any

import numpy as np

MOST_STEPS = 200_000  # between two breaks; a model that needs more is stiff
WATCHED = 32  # steps between two looks at the domain, beyond which a series may be stiff or blow up
# The interpolant's term of degree 4, for the stages 1 and 3 to 7 (Hairer, Nørsett and Wanner, II.6).
QUARTIC = (
    *(-12715105075 / 11282082432, 87487479700 / 32700410799, -10690763975 / 1880347072),
    *(701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423),
)


class Solution:
    """One solution, continued from break to break, and kept where the ascending `times` need it.

    allowed(y) lists the error that a step may make in each coordinate, and has_left(y) ends the solution.
    """

    def __init__(
        self, times: list[float], allowed: Callable[[Any], Any], has_left: Callable[[Any], Any]
    ) -> None:
        self.times, self._allowed, self._has_left = times, allowed, has_left
        self.reached: list[float] = []  # the ends of all steps
        self.states: list[Any] = []  # and y there
        self._kept: list[
            Any
        ] = []  # for each step that holds some of the times: y at both ends, and the stages
        self._spans: list[tuple[float, float, int]] = []  # its start, its length, and how many times it holds
        self._h = (times[-1] - times[0]) / 100

    def advance(self, f: Callable[[float, Any], Any], t: float, y: Any, end: float) -> Any:
        """y at end. f is smooth on the way."""
        k1, done, many = f(t, y), bisect_left(self.times, t), isinstance(y[0], np.ndarray)
        for _ in range(MOST_STEPS):
            after = end if t + 1.01 * self._h >= end else t + self._h
            if not (h := after - t):
                break
            k2 = f(t + h / 5, [v + h / 5 * a for v, a in zip(y, k1)])
            k3 = f(t + 0.3 * h, [v + h * (3 / 40 * a + 9 / 40 * b) for v, a, b in zip(y, k1, k2)])
            k4 = f(
                t + 0.8 * h,
                [v + h * (44 / 45 * a - 56 / 15 * b + 32 / 9 * c) for v, a, b, c in zip(y, k1, k2, k3)],
            )
            k5 = f(t + 8 / 9 * h, [
                v + h * (19372 / 6561 * a - 25360 / 2187 * b + 64448 / 6561 * c - 212 / 729 * d)
                for v, a, b, c, d in zip(y, k1, k2, k3, k4)
            ])  # fmt: skip
            k6 = f(after, [
                v + h * (9017 / 3168 * a - 355 / 33 * b + 46732 / 5247 * c + 49 / 176 * d - 5103 / 18656 * e)
                for v, a, b, c, d, e in zip(y, k1, k2, k3, k4, k5)
            ])  # fmt: skip
            new = [
                v + h * (35 / 384 * a + 500 / 1113 * c + 125 / 192 * d - 2187 / 6784 * e + 11 / 84 * g)
                for v, a, c, d, e, g in zip(y, k1, k3, k4, k5, k6)
            ]
            k7 = f(after, new)
            errors: Any = sum(
                abs(
                    71 / 57600 * a
                    - 71 / 16695 * c
                    + 71 / 1920 * d
                    - 17253 / 339200 * e
                    + 22 / 525 * g
                    - i / 40
                )
                / w
                for w, a, c, d, e, g, i in zip(self._allowed(y), k1, k3, k4, k5, k6, k7)
            )
            error = h * float(errors.max() if many else errors)
            growth = min(5.0, max(0.2, 0.9 * (error + 1e-9) ** -0.2)) if math.isfinite(error) else 0.2
            self._h = max(h * growth, self._h) if after == end and error <= 1 else h * growth
            if error <= 1:
                if (passed := bisect_left(self.times, after, done)) > done:
                    self._kept.append((y, new, k1, k3, k4, k5, k6, k7))
                    self._spans.append((t, h, passed - done))
                t, y, k1, done = after, new, k7, passed
                self.reached.append(t)
                self.states.append(y)
                if len(self.reached) % WATCHED == 0 and self._has_left(y):
                    break
                if t == end:
                    return y
        raise RuntimeError(
            f"The steps have become too short at t = {t:.6g}. "
            "If the model is stiff, give rhs to a stiff integrator."
        )

    def at_times(self, last: Any) -> Any:
        """The states (len(times), p, …), given that at the last time."""
        rest = np.array([last] * (len(self.times) - bisect_left(self.times, self.times[-1])))
        if not self._kept:
            return rest
        start, h, counts = np.array(self._spans).T
        rows, column = (
            np.repeat(np.arange(len(h)), counts.astype(int)),
            (slice(None), *[None] * np.ndim(last)),
        )
        s, h = ((self.times[: len(rows)] - start[rows]) / h[rows])[column], h[rows][column]
        kept = np.array(self._kept).swapaxes(0, 1)
        y, new, first, final = kept[[0, 1, 2, 7]][:, rows]
        quartic = h * np.einsum("k,k...", QUARTIC, kept[2:])[rows]
        quadratic = h * first - (change := new - y)
        cubic = change - h * final - quadratic
        return np.concatenate(
            [y + s * (change + (1 - s) * (quadratic + s * (cubic + (1 - s) * quartic))), rest]
        )
