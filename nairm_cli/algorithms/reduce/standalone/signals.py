"""A free input's signal: its derivatives from its values, and whether the model holds for it.

A signal of half-range A that has no frequency above ω has |v⁽ʲ⁾| ≤ A ωʲ, by Bernstein's inequality. Over a
window of length 2/ω it is a polynomial of low degree, whose derivatives stand for its own.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from nairm_cli.algorithms.reduce.standalone.manifold import Outside

DEGREE = 10  # on a window it misses A sin ωt by 2 J₁₁(1) A = 2e-11 A; as many coefficients again show noise
FINEST = 1e-10  # of A: the least misfit that is asked for, therefore
NOISE = 3  # last coefficients that are below this many times the noise would only add noise to derivatives
LENIENCY = 1.03  # a derivative may be this many times its bound, since it is estimated
STENCIL, WIDEST = 8, 0.5  # a table is interpolated through so many rows, if none is over WIDEST/ω apart


@cache
def window_matrices() -> tuple[Any, Any, Any]:
    """Chebyshev's nodes; the map from values there to coefficients; and from those to powers of x."""
    k = np.arange(2 * DEGREE + 1)
    angles = np.pi * k / k[-1]
    powers = np.eye(DEGREE + 1)
    for n in range(2, DEGREE + 1):
        powers[n] = 2 * np.roll(powers[n - 1], 1) - powers[n - 2]
    return np.cos(angles), np.linalg.inv(np.cos(np.outer(k, angles))), powers


def derivative(jet: Any, j: int, offset: Any) -> Any:
    """The j-th derivative, at this offset from the time at which jet holds the value and all derivatives."""
    total = jet[-1]
    for n in range(len(jet) - 2, j - 1, -1):
        total = jet[n] + total * offset / (n - j + 1)
    return total


@dataclass
class Signal:
    """given is a function of t, or a pair (times, values). The model uses `order` derivatives."""

    name: str
    given: Any
    low: float
    high: float
    frequency: float
    order: int
    tol: float

    def __post_init__(self) -> None:
        self.times, self.values = np.array([[-np.inf, np.inf], [0, 0]])
        if not callable(self.given):
            times, values = (np.array(each, dtype=float) for each in self.given)
            if not (
                times.ndim == 1 < len(times) and times.shape == values.shape and (np.diff(times) > 0).all()
            ):
                raise ValueError(f"The table of {self.name} needs ascending times, and a value for each.")
            self.times, self.values = times, values

    def jets(self, starts: Any, ends: Any, span: tuple[float, float]) -> Any:
        """The value and DEGREE derivatives at the middle of each interval, (DEGREE + 1, n).

        No interval is longer than 1/ω, so windows overlap. The signal is sampled only within span.
        """
        margin = 1e-12 * max(abs(starts[0]), abs(ends[-1]))
        if starts[0] < self.times[0] - margin or ends[-1] > self.times[-1] + margin:
            raise Outside(
                f"The table of {self.name} covers only t = {self.times[0]:.6g} to {self.times[-1]:.6g}."
            )
        first, last = max(span[0], self.times[0]), min(span[1], self.times[-1])
        half, middles = min(1 / self.frequency, (last - first) / 2), (starts + ends) / 2
        centres = middles.clip(first + half, last - half)
        nodes, to_coefficients, to_powers = window_matrices()
        t = (centres[:, None] + half * nodes).clip(first, last)
        v = self._sampled(t.ravel()).reshape(t.shape)
        c = v @ to_coefficients
        above = abs(c) > NOISE * abs(c[:, DEGREE + 1 :]).max(axis=1, keepdims=True)
        c *= above[:, ::-1].cumsum(axis=1)[:, ::-1] > 0
        factors = [math.factorial(j) / half**j for j in range(DEGREE + 1)]
        at_centres = (c[:, : DEGREE + 1] @ to_powers * factors).T
        jets = np.array([derivative(at_centres, j, middles - centres) for j in range(DEGREE + 1)])

        rows = (starts[0] <= self.times) & (self.times <= ends[-1])  # one may lie between the nodes
        owners = np.append(np.repeat(np.arange(len(t)), len(nodes)), ends.searchsorted(self.times[rows]))
        t, v = np.append(t, self.times[rows]), np.append(v, self.values[rows])
        self._check_values(t, v, derivative(jets[:, owners], 0, t - middles[owners]))
        self._check_derivatives(jets, middles, np.linspace(starts, ends, 5))
        return jets

    def _sampled(self, t: Any) -> Any:
        if callable(self.given):
            return np.array([float(self.given(time)) for time in t.tolist()])
        count = min(STENCIL, len(self.times))
        rows = (self.times.searchsorted(t) - count // 2).clip(0, len(self.times) - count) + np.arange(count)[
            :, None
        ]
        times, v = self.times[rows], self.values[rows]
        for k in range(1, count):  # Neville's scheme
            v = v[1:] + (v[1:] - v[:-1]) * (t - times[k:]) / (times[k:] - times[:-k])
        close = np.diff(times, axis=0).max(axis=0) * self.frequency <= WIDEST * (1 + 1e-9)
        return np.where(close, v[0], np.interp(t, self.times, self.values))

    def _check_values(self, t: Any, v: Any, fitted: Any) -> None:
        allowed = max(self.tol / 2, FINEST) * (self.high - self.low) / 2
        if (wrong := ~((self.low - allowed <= v) & (v <= self.high + allowed))).any():
            i = np.where(wrong, t, np.inf).argmin()
            raise self._refusal(
                t[i], f"it is {v[i]:.6g}, and its range is [{self.low:.6g}, {self.high:.6g}]."
            )
        if (misfit := abs(fitted - v)).max() > allowed:
            raise self._refusal(
                t[misfit.argmax()],
                f"it has a jump, a corner or wiggles of size {misfit.max():.2g} above the frequency "
                f"{self.frequency:.6g}. Smooth it, or reduce again for a higher frequency.",
            )

    def _check_derivatives(self, jets: Any, middles: Any, t: Any) -> None:
        """Up to the first that the model leaves out, which sets its error."""
        for j in range(1, max(self.order, 1) + 2):
            sizes = abs(derivative(jets, j, t - middles)).ravel()
            if sizes.max() > LENIENCY * (bound := (self.high - self.low) / 2 * self.frequency**j):
                raise self._refusal(
                    t.flat[sizes.argmax()],
                    f"its derivative of order {j} is {sizes.max():.3g} in size, where the frequency "
                    f"{self.frequency:.6g} allows {bound:.3g}. "
                    "Slow it, or reduce again for a higher frequency.",
                )

    def _refusal(self, t: float, reason: str) -> Outside:
        return Outside(
            f"The input {self.name} is outside the reduced model's domain near t = {t:.6g}: {reason}"
        )
