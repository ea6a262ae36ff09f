"""Where a reduced model holds.

The series see a site as x: the forcing's phases, or t within one piece of the time axis, and then y and the
parameters, each scaled to [−1, 1]. One that has a knee is first warped to z = asinh(value / knee).
"""

from dataclasses import dataclass, replace

import numpy as np

from nairm_cli.algorithms.reduce.sites import Sites
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.regions import Ellipsoids, Mask, box_avoiding
from nairm_cli.numerics.series import Indices, Series

Piece = tuple[float, float] | None  # of the time axis; None where time is a set of phases, or absent

CYCLES = 1000  # with several periods, times are drawn from this many of the longest, to mix the phases
INSIDE = 1e-9  # sites keep this share of a piece from its ends, where f may jump
POOL = 64  # values of one parameter, enough for degree 30; up to three further ones each double the pool
LEAST_SHARE = 0.02  # a good part of a box with less than this share of its volume is not worth a fit


@dataclass(frozen=True)
class Domain:
    """A box of p coordinates and k parameters, at the times of a span or at all times.

    With a span and a period, the span is one period, and time wraps around.
    """

    coordinates: tuple[str, ...]
    parameters: tuple[str, ...]
    low: Array  # (p + k,)
    high: Array
    periods: tuple[float, ...] = ()
    span: tuple[float, float] | None = None
    tube: Ellipsoids | None = None  # z must lie in this as well
    knees: Array | None = None  # (p + k,), with 0 for none
    clock: Series | None = None  # in the scaled parameters: the speed c, if the forcing is periodic in c t
    inert: tuple[int, ...] = ()  # the parameters that move neither f nor a total, as the amount of a dose
    derivatives: tuple[int, ...] = ()  # the coordinates that are derivatives of free inputs

    @property
    def p(self) -> int:
        return len(self.coordinates)

    @property
    def widths(self) -> Array:
        """Of the coordinates' ranges, (p,)."""
        return (self.high - self.low)[: self.p]

    @property
    def finite_span(self) -> tuple[float, float] | None:
        """The span, unless time wraps around."""
        return None if self.periods else self.span

    @property
    def time_axes(self) -> int:
        return 1 if self.span else len(self.periods)

    @property
    def periodic(self) -> tuple[bool, ...]:
        """For each axis of x."""
        return (not self.span,) * self.time_axes + (False,) * len(self.low)

    def warped(self, values: Array) -> Array:
        """z of the first so many values, (…, n)."""
        knees = np.zeros(values.shape[-1]) if self.knees is None else self.knees[: values.shape[-1]]
        return (
            np.where(knees, np.arcsinh(values / np.where(knees, knees, 1)), values) if knees.any() else values
        )

    def unwarped(self, z: Array) -> Array:
        knees = np.zeros(z.shape[-1]) if self.knees is None else self.knees[: z.shape[-1]]
        return np.where(knees, knees * np.sinh(z * (knees > 0)), z)

    def scaled(self, values: Array) -> Array:
        """x of the values (m, p + k)."""
        low, high = self.warped(np.array([self.low, self.high]))
        return 2 * (self.warped(values) - low) / (high - low) - 1

    def scaled_parameters(self, parameters: Array) -> Array:
        """Their x, (m, k)."""
        return self.scaled(np.pad(parameters, ((0, 0), (self.p, 0))))[:, self.p :]

    def speeds(self, parameters: Array) -> Array:
        """Of the forcing's clock, (m,)."""
        if self.clock is None:
            return np.ones(len(parameters))
        return self.clock(self.scaled_parameters(parameters))[:, 0]

    def on_clock(self, sites: Sites) -> Array:
        """The sites' times as the forcing sees them, within the span if that is a period."""
        t = sites.t * self.speeds(sites.parameters)
        return self.span[0] + (t - self.span[0]) % self.periods[0] if self.span and self.periods else t

    def x(self, sites: Sites, piece: Piece) -> Array:
        """The series' arguments, (m, axes)."""
        t = self.on_clock(sites)[:, None]
        if piece is None:
            time = 2 * np.pi * (t / np.array(self.periods) % 1)
        else:
            time = 2 * (t - piece[0]) / (piece[1] - piece[0]) - 1
        x = self.scaled(sites.values)
        x[:, [self.p + i for i in self.inert]] = 0  # so that no term in them is ever of use
        return np.hstack([time, x])

    def directions(self, sites: Sites, piece: Piece) -> Array:
        """∂x/∂t, and then ∂x/∂y_j for each coordinate: (1 + p, m, axes)."""
        p, n, directions = self.p, self.time_axes, np.zeros((1 + self.p, len(sites), len(self.periodic)))
        by_t = 2 * np.pi / np.array(self.periods) if piece is None else 2 / (piece[1] - piece[0])
        directions[0, :, :n] = self.speeds(sites.parameters)[:, None] * by_t
        knees, (low, high) = (
            0 if self.knees is None else self.knees[:p],
            self.warped(np.array([self.low, self.high])),
        )
        by_y = 2 / (high - low)[:p] / np.where(knees, np.hypot(sites.y, knees), np.ones_like(sites.y))
        directions[1 + np.arange(p), :, n + np.arange(p)] = by_y.T
        return directions

    def at(self, shares: Array, t: Array) -> Sites:
        """The sites at these shares (m, p + k) of the ranges of z, and at these times of the forcing."""
        low, high = self.warped(np.array([self.low, self.high]))
        values = np.where(shares == 1, self.high, self.unwarped(low + (high - low) * shares))
        y, parameters = np.hsplit(np.where(shares == 0, self.low, values.clip(self.low, self.high)), [self.p])
        return Sites(t / self.speeds(parameters), y, parameters)

    def draw(self, count: int, piece: Piece, random: np.random.Generator, pool: int | None = None) -> Sites:
        """Sites spread evenly in Chebyshev's measure, in which least squares is stable and errors peak.

        Each set of parameters needs a problem of its own, which costs more than f. So sites that need no
        solve take theirs from a pool, which is the same whenever its number is.
        """
        unit, k = latin_hypercube(count, 1 + len(self.low), random), len(self.parameters)
        if pool is not None and k:
            sets = latin_hypercube(POOL * 2 ** min(k - 1, 3), k, np.random.default_rng(pool))
            sets[:2] = [[0], [1]]
            unit[:, -k:] = sets[np.resize(random.permutation(len(sets)), count)]
        shares = (1 - np.cos(np.pi * unit)) / 2
        sites = self.at(shares[:, 1:], self._times(piece, shares[:, 0], unit[:, 0]))
        if self.tube is not None:
            p, z = self.p, self.warped(sites.values)
            sites.y[:] = self.unwarped(self.tube.draw(p, z[:, p:], random)).clip(self.low[:p], self.high[:p])
            z = self.warped(sites.values[astray := ~self.holds(sites)])  # by being moved onto the box
            centres = self.tube.at(self.tube.radii(z).argmin(axis=1), 0 * z[:, :p], z[:, p:])
            sites.y[astray] = self.unwarped(centres).clip(self.low[:p], self.high[:p])
        return sites

    def corners(self, count: int, piece: Piece, random: np.random.Generator) -> Sites:
        """Corners of the box, each at some phase or at an end of the piece; after all those, edges."""
        if self.tube is not None:
            return self.draw(count, piece, random)
        axes = len(self.low) + (piece is not None)
        chosen = random.choice(2**axes, min(count, 2**axes), replace=False)
        chosen = np.resize(chosen, count if axes > 1 else len(chosen))
        shares = (chosen[:, None] >> np.arange(len(self.low), -1, -1) & 1).astype(float)
        edges = np.arange(2**axes, len(chosen))
        shares[edges, -1 - random.integers(axes, size=len(edges))] = random.random(len(edges))
        return self.at(shares[:, 1:], self._times(piece, shares[:, 0], random.random(len(shares))))

    def _times(self, piece: Piece, shares: Array, phases: Array) -> Array:
        if piece is not None:
            return piece[0] + (piece[1] - piece[0]) * shares.clip(INSIDE, 1 - INSIDE)
        return phases * max(self.periods, default=0.0) * (CYCLES if len(self.periods) > 1 else 1)

    def nearest(self, sites: Sites, known: Sites) -> Indices:
        """For each site, the row of the nearest known one."""
        from scipy.spatial import KDTree

        def placed(sites: Sites) -> Array:
            x = self.x(sites, self.span)
            return np.hstack([np.where(self.periodic, part(x), x) for part in (np.cos, np.sin)])

        return KDTree(placed(known)).query(placed(sites))[1]

    def holds(self, sites: Sites, slack: float = INSIDE) -> Mask:
        """Whether each site is inside, whatever its time, or outside by this share of a half-width."""
        inside = np.asarray((abs(self.scaled(sites.values)) <= 1 + slack).all(axis=1))
        if self.tube is None:
            return inside
        return inside & (self.tube.radii(self.warped(sites.values)).min(axis=1) <= 1 + slack)

    def drawn_in(self, sites: Sites) -> Sites:
        """With the coordinates of those outside moved onto the box, and onto the nearest ellipsoid."""
        p, z = self.p, self.warped(sites.values)
        y = sites.y if self.tube is None else self.unwarped(self.tube.drawn_in(p, z))
        return replace(sites, y=y.clip(self.low[:p], self.high[:p]))

    def at_rest(self, sites: Sites) -> Sites:
        """With the free inputs held still."""
        return Sites(sites.t, sites.y * ~np.isin(np.arange(self.p), self.derivatives), sites.parameters)

    def avoiding(self, good: Sites, bad: Sites) -> "Domain | None":
        """A large part of the domain that holds none of the bad sites; None if there is none to speak of."""
        if self.tube is not None:
            kept = self.tube.radii(self.warped(bad.values)).min(axis=0) > 1 + INSIDE
            return self.around(self.tube.only(kept)) if kept.any() and not kept.all() else None
        low, high = np.transpose(list(self.ranges().values()))
        box = box_avoiding(*(((x.rows[:, -len(low) :] - low) / (high - low)).clip(0, 1) for x in (good, bad)))
        if box is None or np.prod(box[1] - box[0]) < LEAST_SHARE:
            return None
        # The new ends are rounded inwards to about a hundredth of the range, so that they can be quoted.
        unit, ends = 10.0 ** (2 - np.floor(np.log10(3 * (high - low)))), low + (high - low) * box
        low = np.where(box[0] > 0, np.ceil(ends[0] * unit) / unit, low)
        high = np.where(box[1] < 1, np.floor(ends[1] * unit) / unit, high)
        span, n = (low[0], high[0]) if self.finite_span else self.span, len(self.low)
        return replace(self, low=low[-n:], high=high[-n:], span=span) if (low < high).all() else None

    def around(self, tube: Ellipsoids) -> "Domain":
        """With this tube, and the box drawn in to touch it."""
        p, (low, high) = self.p, self.warped(np.array([self.low, self.high]))
        inverses, width = np.linalg.inv(tube.shapes[:, :p, :p]), tube.centres.shape[1]
        moves = np.maximum(high[p:width] - tube.centres[:, p:], tube.centres[:, p:] - low[p:width])
        reach = (
            np.linalg.norm(inverses, axis=2)
            + (abs(inverses @ tube.shapes[:, :p, p:]) @ moves[..., None])[..., 0]
        )
        low, high = self.low.copy(), self.high.copy()
        low[:p] = np.maximum(low[:p], self.unwarped(tube.centres[:, :p] - reach).min(axis=0))
        high[:p] = np.minimum(high[:p], self.unwarped(tube.centres[:, :p] + reach).max(axis=0))
        return replace(self, low=low, high=high, tube=tube)

    def describe(self, sites: Sites, row: int) -> dict[str, float]:
        """One site by name, with t only where it matters."""
        named = dict(zip((*self.coordinates, *self.parameters), sites.values[row].tolist(), strict=True))
        return {"t": float(sites.t[row]), **named} if self.time_axes else named

    def ranges(self) -> dict[str, list[float]]:
        ends = np.column_stack([self.low, self.high]).tolist()
        named = dict(zip((*self.coordinates, *self.parameters), ends, strict=True))
        return {"t": list(map(float, self.finite_span)), **named} if self.finite_span else named


def latin_hypercube(count: int, axes: int, random: np.random.Generator) -> Array:
    """Points of the unit cube, one in each of count slices of every axis."""
    slices = random.permuted(np.tile(np.arange(count), (axes, 1)), axis=1).T
    return (slices + random.random((count, axes))) / max(count, 1)
