"""The rate, the lift, and the domain on which they hold."""

import math
import unicodedata
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nairm_cli.algorithms.reduce.standalone.series import Sum

SLACK = 0.01  # of a range: how far an integrator's trial stages may pass its ends
TUBE_SLACK = 1.05  # the same, for the radius of an ellipsoid


class Outside(ValueError, ArithmeticError):
    """The model does not hold there."""

    t = math.nan  # from simulate: the first time at which the solution was found outside


def outside(name: str, value: float, low: float, high: float) -> Outside:
    return Outside(f"{name} = {value:.6g} is outside the reduced model's domain, [{low:.6g}, {high:.6g}].")


def as_sums(phases: int, sums: Any) -> list[Sum]:
    return [each if isinstance(each, Sum) else Sum(phases, *each) for each in sums]


@dataclass(kw_only=True, eq=False, repr=False)
class Manifold:
    """y' = rhs(t, y), and u = lift(t, y), for p coordinates y of d variables u.

    `values` are y followed by the parameters. The sums see each as x in [−1, 1], which is linear in z: the
    value itself, or asinh(value / knee) if it has a knee.
    """

    coordinates: Sequence[str]
    variables: Sequence[str]
    parameters: Mapping[str, float]  # and their defaults
    low: Any  # of the values
    high: Any
    knees: Any = None  # of the values; 0 for none
    periods: Any = ()  # time enters through their phases,
    edges: Any = ()  # or through the piece between two of these, after wrapping round a period
    clocks: Any = ()  # one Sum c over the values, where the periods follow parameters: those two see c t
    rates: Any  # (terms, coefficients) of a Sum for each piece, over time and the values
    lifts: Any
    offset: Any = None
    modes: Any = None  # (d, r): u = offset + modes @ (the lift's sum)
    weights: Any = None  # (p, d): y = weights @ u, where a coordinate is not a variable
    scales: Any = ()  # one Sum over the values, for progress variables: y = (weights @ u − origin) / way
    nonnegative: Any = ()  # the variables that the lift keeps from falling below 0
    centres: Any = None
    shapes: Any = None  # (k, n, n): the first n of z must have |shapes[i] (z − centres[i])| ≤ 1 for some i

    def __post_init__(self) -> None:
        self.coordinates, self.variables = tuple(self.coordinates), tuple(self.variables)
        self.knees = np.zeros(len(self.low)) if self.knees is None else self.knees
        for name in "low", "high", "knees", "periods", "edges":
            setattr(self, name, list(map(float, getattr(self, name))))
        for name in "offset", "modes", "weights", "centres", "shapes":
            if getattr(self, name) is not None:
                setattr(self, name, np.array(getattr(self, name), dtype=float))
        phases = 0 if self.edges else len(self.periods)
        self.rates, self.lifts = as_sums(phases, self.rates), as_sums(phases, self.lifts)
        self.clocks, self.scales = as_sums(0, self.clocks), as_sums(0, self.scales)
        self.nonnegative = list(map(int, self.nonnegative))
        self._least = np.where(np.isin(range(len(self.variables)), self.nonnegative), 0.0, -np.inf)
        # Which coordinates are variables, and which variables those are.
        self.plain = [i for i, name in enumerate(self.coordinates) if name in self.variables]
        self.chart = [self.variables.index(self.coordinates[i]) for i in self.plain]
        ends = zip(self.warped(self.low), self.warped(self.high), strict=True)
        self.axes = [((a + b) / 2, 2 / (b - a)) for a, b in ends]  # x = (z − the first) times the second
        self._limits = [1 + 2 * SLACK] * len(self.coordinates) + [1 + 1e-9] * len(self.parameters)
        # Python normalises a keyword, so that µ becomes μ, and lambda can be written only as lambda_.
        spelt = {
            unicodedata.normalize("NFKC", name) + end: name for end in ("_", "") for name in self.parameters
        }
        self._keywords = spelt | {name: name for name in self.parameters}
        self._last = 0  # the ellipsoid that is tried first

    def rhs(self, t: float, y: Any, /, **parameters: Any) -> Any:
        """y' at the coordinates y (p,). Outside the domain it raises a ValueError."""
        piece, x = self.locate(t, y, parameters)
        return self.rates[piece](x)

    def lift(self, t: float, y: Any, /, **parameters: Any) -> Any:
        """The full state (d,) on the manifold above y."""
        piece, x = self.locate(t, y, parameters)
        return self._completed(self.lifts[piece](x), np.atleast_1d(y))

    def project(self, t: float, u: Any, /, **parameters: Any) -> Any:
        """The coordinates (p,) of a full state (d,)."""
        if (shape := np.shape(u)) != (len(self.variables),):
            raise ValueError(
                f"u must be a full state of {len(self.variables)} numbers, not of shape {shape}."
            )
        y = self.coordinates_of(np.asarray(u, dtype=float), parameters)
        self.locate(t, y, parameters)
        return y

    def coordinates_of(self, u: Any, parameters: Mapping[str, Any] | None = None) -> Any:
        """y (…, p) of the states u (…, d), with no check of the domain."""
        y, p = u[..., self.chart] if self.weights is None else u @ self.weights.T, len(self.coordinates)
        if not self.scales:
            return y
        found = self.scales[0](self.scaled([*self.low[:p], *self._values_at(0.0, parameters or {})]))
        return (y - found[:p]) / found[p:]

    def states(self, sites: Any) -> Any:
        """The full states (m, d) at the rows (t, y, parameters), with no check of the domain."""
        pieces, x = self.arguments(sites[:, 0], list(sites.T[1:]))
        sums = np.empty((len(sites), self.lifts[0].coefficients.shape[1]))
        for piece in np.unique(pieces) if self.edges else [0]:
            rows = pieces == piece if self.edges else slice(None)
            sums[rows] = self.lifts[piece]([axis[rows] for axis in x]).T
        return self._completed(sums, sites[:, 1:])

    def _completed(self, sums: Any, y: Any) -> Any:
        u = sums if self.modes is None else self.offset + sums @ self.modes.T
        for variable, coordinate in zip(self.chart, self.plain, strict=True):
            u[..., variable] = y[..., coordinate]
        return np.maximum(u, self._least, out=u) if self.nonnegative else u

    def inside(self, /, **parameters: Any) -> Any:
        """Coordinates (p,) well within the domain, at these parameters."""
        p, z = len(self.coordinates), np.array([middle for middle, _ in self.axes])
        if self.centres is not None:
            # The centre of the ellipsoid that these parameters cut nearest to its middle.
            given = self.warped([*self.low[:p], *self._values_at(0.0, parameters)])[p : self.centres.shape[1]]
            pull = self.shapes[..., p:] @ (given - self.centres[:, p:])[..., None]
            moves = -np.linalg.pinv(self.shapes[..., :p]) @ pull
            k = np.linalg.norm(self.shapes[..., :p] @ moves + pull, axis=(1, 2)).argmin()
            z = self.centres[k, :p] + moves[k, :, 0]
        y = [knee * math.sinh(v) if knee else v for v, knee in zip(z[:p], self.knees, strict=False)]
        return np.clip(y, self.low[:p], self.high[:p])

    def breaks(self, start: float, end: float, clock: float = 1.0) -> Any:
        """At least those edges of the pieces that lie between two times."""
        if not (self.edges and self.periods):
            return np.array(self.edges)
        first, last = ((clock * t - self.edges[0]) // self.periods[0] for t in (start, end))
        return np.add.outer(self.periods[0] * np.arange(first, last + 2), self.edges[:-1]).ravel() / clock

    def clock(self, x: Sequence[Any]) -> Any:
        """How fast the forcing's time runs, for the values' x."""
        return self.clocks[0](x)[0] if self.clocks else 1.0

    def warped(self, values: Sequence[Any]) -> list[Any]:
        """z of the first so many values, which are numbers or arrays."""
        asinh = np.arcsinh if isinstance(values[0], np.ndarray) else math.asinh
        return [asinh(v / knee) if knee else v for v, knee in zip(values, self.knees, strict=False)]

    def scaled(self, values: Sequence[Any]) -> list[Any]:
        """Their x."""
        z = self.warped(values) if any(self.knees) else values
        return [(v - middle) * factor for v, (middle, factor) in zip(z, self.axes, strict=False)]

    def arguments(self, t: Any, values: Sequence[Any]) -> tuple[Any, list[Any]]:
        """The piece of time and the sums' arguments, unchecked. All are numbers, or all arrays (m,)."""
        x = self.scaled(values)
        piece, time = self._time_axes(t * self.clock(x) if self.clocks else t)
        return piece, time + x

    def _time_axes(self, t: Any) -> tuple[Any, list[Any]]:
        if not (edges := self.edges):
            return 0, [math.tau * (t / period % 1) for period in self.periods]
        if self.periods:
            t = edges[0] + (t - edges[0]) % self.periods[0]
        piece: Any
        if many := isinstance(t, np.ndarray):
            edges, piece = np.array(edges), np.searchsorted(edges[1:-1], t, "right")
        else:
            piece = bisect_right(edges, t, 1, len(edges) - 1) - 1
        x = 2 * (t - edges[piece]) / (edges[piece + 1] - edges[piece]) - 1
        limit = 1 + 2 * SLACK  # a piece may be far shorter than the span
        return piece, [x.clip(-limit, limit) if many else min(max(x, -limit), limit)]

    def locate(self, t: float, y: Any, parameters: Mapping[str, Any]) -> tuple[int, list[float]]:
        """The same, if the point is in the domain."""
        y, t = np.asarray(y, dtype=float), float(t)
        if y.shape != (len(self.coordinates),) and (y.shape or len(self.coordinates) > 1):
            raise ValueError(f"y must be one number for each of {self.coordinates}, not of shape {y.shape}.")
        values = y.tolist() if y.shape else [float(y)]
        if parameters or self.parameters:
            values += self._values_at(t, parameters)
        piece, x = self.arguments(t, values)
        for i, scaled in enumerate(x[-len(values) :]):
            if not abs(scaled) <= self._limits[i]:
                raise self._beyond(i, values[i])
        if self.edges and not self.periods:
            first, last = self.edges[0], self.edges[-1]
            if not first - SLACK * (last - first) <= t <= last + SLACK * (last - first):
                raise outside("t", t, first, last)
        elif self.periods and not math.isfinite(t):
            raise ValueError(f"t = {t} is not a time.")
        if self.centres is not None:
            self._find_ellipsoid(values)
        return piece, x

    def _beyond(self, i: int, value: float) -> Outside:
        return outside((*self.coordinates, *self.parameters)[i], value, self.low[i], self.high[i])

    def _named(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Every parameter, in order."""
        values = dict(self.parameters)
        for written, value in given.items():
            if written not in self._keywords:
                raise TypeError(f"The model has no parameter {written!r}. It has {tuple(values) or 'none'}.")
            values[self._keywords[written]] = value
        return values

    def _values_at(self, t: float, given: Mapping[str, Any]) -> list[float]:
        return list(map(float, self._named(given).values()))

    def _find_ellipsoid(self, values: Sequence[float]) -> None:
        z = np.array(self.warped(values[: self.centres.shape[1]]))
        near = self.shapes[self._last].dot(z - self.centres[self._last])
        if near.dot(near) <= TUBE_SLACK**2:
            return
        squares = ((self.shapes @ (z - self.centres)[..., None]) ** 2).sum(axis=(1, 2))
        self._last = int(squares.argmin())
        if not squares[self._last] <= TUBE_SLACK**2:
            offsets = abs(z - self.centres[self._last])
            i = int(np.argmax([offsets[i] * self.axes[i][1] for i in range(len(self.coordinates))]))
            raise Outside(
                f"y is outside the reduced model's domain, the region that the given solutions cover. "
                f"Furthest off is {self.coordinates[i]} = {values[i]:.6g}."
            )

    def _require_inside(self, sites: Any) -> None:
        """Raise for the first of the rows (t, y, parameters) that is outside the domain."""
        values = list(sites.T[1:])
        in_box = (abs(np.array(self.scaled(values)).T) <= self._limits).all(axis=1)
        unsure: Any = ~in_box if self.centres is None else np.ones(len(sites), dtype=bool)
        z = None if self.centres is None else np.array(self.warped(values[: self.centres.shape[1]])).T
        while unsure.any():
            (t, *row), p = sites[i := unsure.argmax()].tolist(), len(self.coordinates)
            given = dict(zip(self.parameters, row[p:], strict=True))
            try:
                self.locate(t, row[:p], given)
            except Outside as error:
                where = "".join(f", {name} = {value:.6g}" for name, value in given.items())
                error.args, error.t = (f"At t = {t:.6g}{where}: {error}",), t
                raise
            if z is not None:  # the ellipsoid that holds this row holds many more
                squares = (((z - self.centres[self._last]) @ self.shapes[self._last].T) ** 2).sum(axis=1)
                unsure &= ~(in_box & (squares <= TUBE_SLACK**2))
            unsure[i] = False
