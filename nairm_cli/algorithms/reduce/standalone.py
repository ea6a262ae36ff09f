"""Evaluating a reduced model. All below this docstring is copied into reduced.py, so it uses only NumPy."""

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

SLACK = 0.01  # of a range: how far an integrator's trial stages may pass its ends
TUBE_SLACK = 1.05  # the same, for the radius of an ellipsoid
WRITTEN_OUT = 150  # a sum with up to this many coefficients is faster as one expression than through NumPy


class Outside(ValueError, ArithmeticError):
    """The model does not hold there."""


class Sum:
    """Σ_n coefficients[n] Π_a φ_a(terms[n, a], x_a), with q outputs.

    The first `phases` axes are angles, with φ = 1, cos x, sin x, cos 2x, …; the rest have Chebyshev's T_k(x).
    """

    def __init__(self, phases: int, terms: Any, coefficients: Any) -> None:
        self.phases, self.terms = phases, np.array(terms, dtype=int)
        self.coefficients = np.array(coefficients, dtype=float)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sum, (self.phases, self.terms, self.coefficients)

    def __call__(self, x: Sequence[Any]) -> Any:
        """The outputs (q,) at numbers x, or (q, m) at arrays (m,)."""
        return np.asarray(self._at(np if isinstance(x[0], np.ndarray) else math, *x))

    @cached_property
    def _at(self) -> Callable[..., Any]:
        """The sum as a function without loops, which would take Python longer than the arithmetic."""
        lines, table, tops = [], [], self.terms.max(axis=0)
        for a, top in enumerate(tops):
            # T_k(x), cos kx and sin kx all obey φ_k = 2 T_1 φ_(k−1) − φ_(k−2), where T_1 is x or cos x.
            f, step = [f"f{a}_{k}" for k in range(top + 1)], 2 if a < self.phases else 1
            first = f"lib.cos(x{a}); f{a}_2 = lib.sin(x{a})" if step == 2 else f"x{a}"
            lines.append(f"f{a}_1 = {first}; f{a}_0 = 1 + 0 * x{a}; twice = 2 * f{a}_1")
            for k in range(step + 1, top + 1):
                before = 0 if k == 2 * step == 4 else f[max(k - 2 * step, 0)]
                lines.append(f"{f[k]} = twice * {f[k - step]} - {before}")
            table += f
        if self.coefficients.size <= WRITTEN_OUT:
            columns = (zip(self.terms.tolist(), c, strict=True) for c in self.coefficients.T.tolist())
            lines.append(f"return [{', '.join(_nested(sorted(terms), 0) for terms in columns)}]")
        else:
            lines.append(f"return c.dot(array([{', '.join(table)}])[places].prod(axis=0))")
        places = (self.terms + np.cumsum([0, *tops[:-1] + 1])).T.copy()
        names = {"array": np.array, "c": self.coefficients.T, "places": places, "nan": np.nan, "inf": np.inf}
        exec("\n ".join([f"def at(lib, {', '.join(f'x{a}' for a in range(len(tops)))}):", *lines]), names)
        return names["at"]


def _nested(terms: list[tuple[list[int], Any]], a: int) -> str:
    """Sorted terms as Σ_k φ_a(k) (the sum over the later axes of the terms with that k)."""
    if a == len(terms[0][0]):
        return " + ".join(str(coefficient) for _, coefficient in terms)
    groups = groupby(terms, lambda term: term[0][a])
    return " + ".join(
        f"f{a}_{k} * " * (k > 0 or a == 0) + f"({_nested([*rest], a + 1)})" for k, rest in groups
    )


@dataclass(kw_only=True, eq=False, repr=False)
class Model:
    """y' = rhs(t, y), and u = lift(t, y), for p coordinates y among d variables u."""

    coordinates: Sequence[str]
    variables: Sequence[str]
    parameters: Mapping[str, float]  # and their defaults
    low: Any  # of y, and then of the parameters
    high: Any
    periods: Any = ()  # time enters through their phases,
    edges: Any = ()  # or through the piece between two of these, after wrapping round a period
    rates: Any  # (terms, coefficients) of a Sum for each piece, over time, y and the parameters
    lifts: Any
    offset: Any = None
    modes: Any = None  # (d, r): u = offset + modes @ (the lift's sum)
    centres: Any = None
    shapes: Any = None  # (k, p, p): y must have |shapes[i] (y − centres[i])| ≤ 1 for some i

    def __post_init__(self) -> None:
        self.coordinates, self.variables = tuple(self.coordinates), tuple(self.variables)
        for name in "low", "high", "periods", "edges":
            setattr(self, name, list(map(float, getattr(self, name))))
        for name in "offset", "modes", "centres", "shapes":
            if getattr(self, name) is not None:
                setattr(self, name, np.array(getattr(self, name), dtype=float))
        phases = 0 if self.edges else len(self.periods)
        self.rates, self.lifts = ([Sum(phases, *each) for each in sums] for sums in (self.rates, self.lifts))
        self.chart = [self.variables.index(name) for name in self.coordinates]
        self._axes = [((a + b) / 2, 2 / (b - a)) for a, b in zip(self.low, self.high, strict=True)]
        self._last = 0  # the ellipsoid that is tried first

    def rhs(self, t: float, y: Any, /, **parameters: float) -> Any:
        """y' at the coordinates y (p,). Outside the domain it raises a ValueError."""
        piece, x = self.locate(t, y, parameters)
        return self.rates[piece](x)

    def lift(self, t: float, y: Any, /, **parameters: float) -> Any:
        """The full state (d,) on the manifold above y."""
        piece, x = self.locate(t, y, parameters)
        u = self.lifts[piece](x)
        if self.modes is not None:
            u = self.offset + self.modes @ u
        u[self.chart] = y
        return u

    def project(self, t: float, u: Any, /, **parameters: float) -> Any:
        """The coordinates (p,) of a full state (d,)."""
        u = np.asarray(u, dtype=float)
        if u.shape != (len(self.variables),):
            raise ValueError(
                f"u must be a full state of {len(self.variables)} numbers, not of shape {u.shape}."
            )
        self.locate(t, u[self.chart], parameters)
        return u[self.chart]

    def locate(self, t: float, y: Any, parameters: Mapping[str, float]) -> tuple[int, list[float]]:
        """The piece of time and the sums' arguments, if the point is in the domain."""
        y = np.asarray(y, dtype=float)
        if y.shape != (len(self.chart),) and (y.shape or len(self.chart) > 1):
            raise ValueError(f"y must be one number for each of {self.coordinates}, not of shape {y.shape}.")
        values = y.tolist() if y.shape else [float(y)]
        if parameters or self.parameters:
            values += self._values_of(parameters)
        piece, x = self.arguments(float(t), values)
        for i, scaled in enumerate(x[-len(values) :]):
            if not abs(scaled) <= (1 + 2 * SLACK if i < len(self.chart) else 1 + 1e-9):
                name = (*self.coordinates, *self.parameters)[i]
                raise _outside(name, values[i], self.low[i], self.high[i])
        if self.edges and not self.periods:
            first, last = self.edges[0], self.edges[-1]
            if not first - SLACK * (last - first) <= t <= last + SLACK * (last - first):
                raise _outside("t", t, first, last)
        elif self.periods and not math.isfinite(t):
            raise ValueError(f"t = {t} is not a time.")
        if self.centres is not None:
            self._check_tube(y)
        return piece, x

    def arguments(self, t: Any, values: Sequence[Any]) -> tuple[Any, list[Any]]:
        """The same, unchecked, for y followed by the parameters. All are numbers, or all arrays (m,)."""
        edges = self.edges
        piece: Any = 0
        if edges:
            if self.periods:
                t = edges[0] + (t - edges[0]) % self.periods[0]
            limit = 1 + 2 * SLACK  # a piece may be far shorter than the span
            if isinstance(t, np.ndarray):
                edges, piece = np.array(edges), np.searchsorted(edges[1:-1], t, "right")
            else:
                piece = bisect_right(edges, t, 1, len(edges) - 1) - 1
            scaled = 2 * (t - edges[piece]) / (edges[piece + 1] - edges[piece]) - 1
            x = [scaled.clip(-limit, limit) if isinstance(t, np.ndarray) else min(max(scaled, -limit), limit)]
        else:
            x = [math.tau * (t / period % 1) for period in self.periods]
        for value, (middle, factor) in zip(values, self._axes, strict=True):
            x.append((value - middle) * factor)
        return piece, x

    def _values_of(self, given: Mapping[str, float]) -> list[float]:
        values = dict(self.parameters)
        for written, value in given.items():
            name = written if written in values else written.removesuffix("_")  # lambda_ for lambda
            if name not in values:
                raise TypeError(f"The model has no parameter {written!r}. It has {tuple(values) or 'none'}.")
            values[name] = float(value)
        return list(values.values())

    def _check_tube(self, y: Any) -> None:
        assert self.centres is not None and self.shapes is not None
        near = self.shapes[self._last].dot(y - self.centres[self._last])
        if near.dot(near) <= TUBE_SLACK**2:
            return
        squares = ((self.shapes @ (y - self.centres)[..., None]) ** 2).sum(axis=(1, 2))
        self._last = int(squares.argmin())
        if not squares[self._last] <= TUBE_SLACK**2:
            widths = np.subtract(self.high, self.low)[: len(self.chart)]
            i = int(np.argmax(abs(y - self.centres[self._last]) / widths))
            raise Outside(
                f"y is outside the reduced model's domain, the region that the given solutions cover. "
                f"Furthest off is {self.coordinates[i]} = {y.flat[i]:.6g}."
            )


def _outside(name: str, value: float, low: float, high: float) -> Outside:
    return Outside(f"{name} = {value:.6g} is outside the reduced model's domain, [{low:.6g}, {high:.6g}].")
