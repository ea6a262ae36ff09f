"""Evaluating a reduced model. All below this docstring is copied into reduced.py, so it uses only NumPy."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

SLACK = 0.01  # of a range: how far an integrator's trial stages may pass its ends
TUBE_SLACK = 1.05  # the same, for the radius of an ellipsoid


class Sum:
    """Σ_n coefficients[n] Π_a φ_a(terms[n, a], x_a).

    The first `phases` axes are angles, with φ = 1, cos x, sin x, cos 2x, …; the rest have Chebyshev's T_k(x).
    """

    def __init__(self, phases: int, terms: Any, coefficients: Any) -> None:
        self.phases, self.terms = phases, np.array(terms, dtype=int)
        self.coefficients = np.array(coefficients, dtype=float)
        self._tops = np.maximum(self.terms.max(axis=0), 1).tolist()
        self._tops[:phases] = [top + top % 2 for top in self._tops[:phases]]
        # Where each factor of each term stands in one table of all the axes' functions.
        starts = np.cumsum([0, *(top + 1 for top in self._tops[:-1])])
        self._places = list(np.ascontiguousarray((self.terms + starts).T))

    def __call__(self, x: Sequence[float]) -> Any:
        table: list[float] = []
        for axis, top in enumerate(self._tops):
            if axis < self.phases:
                c1, s1 = c, s = math.cos(x[axis]), math.sin(x[axis])
                table += 1.0, c, s
                for _ in range(top // 2 - 1):
                    c, s = c * c1 - s * s1, s * c1 + c * s1
                    table += c, s
            else:
                before, now, twice = 1.0, x[axis], 2 * x[axis]
                table += before, now
                for _ in range(top - 1):
                    before, now = now, twice * now - before
                    table.append(now)
        values = np.array(table)
        products = values[self._places[0]]
        for places in self._places[1:]:
            products *= values[places]
        return products.dot(self.coefficients)


class Model:
    """y' = rhs(t, y), and u = lift(t, y), for p coordinates y among d variables u.

    low and high bound y and then the parameters. Time enters through the phases of `periods`; or, if there
    are edges, through the piece between two of them, after wrapping around if there is a period as well.
    rates and lifts have (terms, coefficients) for each piece. With modes (d, r), u = offset + modes @ sum.
    With centres (k, p) and shapes (k, p, p), y must have |shapes[i] (y − centres[i])| ≤ 1 for some i.
    """

    def __init__(
        self,
        *,
        coordinates: Sequence[str],
        variables: Sequence[str],
        parameters: Mapping[str, float],
        low: Any,
        high: Any,
        periods: Any,
        edges: Any,
        rates: Sequence[tuple[Any, Any]],
        lifts: Sequence[tuple[Any, Any]],
        offset: Any = None,
        modes: Any = None,
        centres: Any = None,
        shapes: Any = None,
    ) -> None:
        self.coordinates, self.variables, self.parameters = (
            tuple(coordinates),
            tuple(variables),
            dict(parameters),
        )
        self.low, self.high, self.periods, self.edges = (
            list(map(float, x)) for x in (low, high, periods, edges)
        )
        phases = 0 if self.edges else len(self.periods)
        self.rates, self.lifts = ([Sum(phases, *each) for each in sums] for sums in (rates, lifts))
        self.offset, self.modes, self.centres, self.shapes = (
            None if x is None else np.array(x, dtype=float) for x in (offset, modes, centres, shapes)
        )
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
        piece, x = self.arguments(t, values)
        for i, scaled in enumerate(x[-len(values) :]):
            if not abs(scaled) <= (1 + 2 * SLACK if i < len(self.chart) else 1 + 1e-9):
                name = (*self.coordinates, *self.parameters)[i]
                raise ValueError(_outside(name, values[i], self.low[i], self.high[i]))
        if self.edges and not self.periods:
            first, last = self.edges[0], self.edges[-1]
            if not first - SLACK * (last - first) <= t <= last + SLACK * (last - first):
                raise ValueError(_outside("t", t, first, last))
        elif self.periods and not math.isfinite(t):
            raise ValueError(f"t = {t} is not a time.")
        if self.centres is not None:
            self._check_tube(y)
        return piece, x

    def arguments(self, t: float, values: Sequence[float]) -> tuple[int, list[float]]:
        """The same, unchecked, for y followed by the parameters."""
        edges, piece, t = self.edges, 0, float(t)
        if edges:
            if self.periods:
                t = edges[0] + (t - edges[0]) % self.periods[0]
            piece = bisect_right(edges, t, 1, len(edges) - 1) - 1
            scaled = 2 * (t - edges[piece]) / (edges[piece + 1] - edges[piece]) - 1
            x = [min(max(scaled, -1 - 2 * SLACK), 1 + 2 * SLACK)]  # a piece may be far shorter than the span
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
            raise ValueError(
                f"y is outside the reduced model's domain, the region that the given solutions cover. "
                f"Furthest off is {self.coordinates[i]} = {y.flat[i]:.6g}."
            )


def _outside(name: str, value: float, low: float, high: float) -> str:
    return f"{name} = {value:.6g} is outside the reduced model's domain, [{low:.6g}, {high:.6g}]."
