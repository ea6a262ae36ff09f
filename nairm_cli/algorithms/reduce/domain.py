"""Where a reduced model holds.

A site is a row (t, y, parameters). The series see it as x: the forcing's phases, or t within one piece of
the time axis, and then y and the parameters, each scaled to [−1, 1].
"""

from dataclasses import dataclass, replace

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.regions import Ellipsoids, Mask, box_avoiding
from nairm_cli.numerics.series import Indices

Piece = tuple[float, float] | None  # of the time axis; None where time is a set of phases, or absent

CYCLES = 1000  # with several periods, times are drawn from this many of the longest, to mix the phases
INSIDE = 1e-9  # of a piece: how far its sites keep from its ends, where f may jump
POOL = 64  # values of one parameter, and twice as many sets for each further one: enough for degree 30
LEAST_SHARE = 0.02  # of a box's volume: a good part smaller than this is not worth a fit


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
    tube: Ellipsoids | None = None  # y must lie in this as well

    @property
    def p(self) -> int:
        return len(self.coordinates)

    @property
    def time_axes(self) -> int:
        return 1 if self.span else len(self.periods)

    @property
    def periodic(self) -> tuple[bool, ...]:
        """For each axis of x."""
        return (not self.span,) * self.time_axes + (False,) * len(self.low)

    def y(self, sites: Array) -> Array:
        return sites[:, 1 : 1 + self.p]

    def x(self, sites: Array, piece: Piece) -> Array:
        """The series' arguments, (m, axes)."""
        t = sites[:, :1]
        if piece is None:
            time = 2 * np.pi * (t / np.array(self.periods) % 1)
        else:
            time = 2 * (self.wrapped(t) - piece[0]) / (piece[1] - piece[0]) - 1
        return np.hstack([time, 2 * (sites[:, 1:] - self.low) / (self.high - self.low) - 1])

    def wrapped(self, t: Array) -> Array:
        return self.span[0] + (t - self.span[0]) % self.periods[0] if self.span and self.periods else t

    def directions(self, piece: Piece) -> Array:
        """∂x/∂t, and then ∂x/∂y_j for each coordinate: (1 + p, axes)."""
        directions, n = np.zeros((1 + self.p, len(self.periodic))), self.time_axes
        directions[0, :n] = 2 * np.pi / np.array(self.periods) if piece is None else 2 / (piece[1] - piece[0])
        directions[1:, n : n + self.p] = np.diag(2 / (self.high - self.low)[: self.p])
        return directions

    def draw(self, count: int, piece: Piece, random: np.random.Generator, pool: int | None = None) -> Array:
        """Sites spread evenly in Chebyshev's measure, in which least squares is stable and errors peak.

        Each set of parameters needs a problem of its own, which costs more than f. So sites that need no
        solve take theirs from a pool, which is the same whenever its number is.
        """
        unit, k = _latin_hypercube(count, 1 + len(self.low), random), len(self.parameters)
        if pool is not None and k:
            sets = _latin_hypercube(POOL * 2 ** min(k - 1, 3), k, np.random.default_rng(pool))
            sets[:2] = [[0], [1]]
            unit[:, -k:] = sets[np.resize(random.permutation(len(sets)), count)]
        shares = (1 - np.cos(np.pi * unit)) / 2
        sites = self._at(shares, unit[:, 0], piece)
        if self.tube is not None:
            sites[:, 1 : 1 + self.p] = self.tube.draw(count, random).clip(
                self.low[: self.p], self.high[: self.p]
            )
            # A point moved onto the box may have left the tube.
            if (astray := ~self.holds(self.y(sites))).any():
                nearest = self.tube.radii(self.y(sites)[astray]).argmin(axis=1)
                sites[astray, 1 : 1 + self.p] = self.tube.centres[nearest]
        return sites

    def corners(self, count: int, piece: Piece, random: np.random.Generator) -> Array:
        """At most count corners of the box, each at some phase, or at an end of the piece."""
        if self.tube is not None:
            return self.draw(count, piece, random)
        axes = len(self.low) + (piece is not None)
        chosen = random.choice(2**axes, min(count, 2**axes), replace=False)
        shares = (chosen[:, None] >> np.arange(len(self.low), -1, -1) & 1).astype(float)
        return self._at(shares, random.random(len(shares)), piece)

    def _at(self, shares: Array, phase: Array, piece: Piece) -> Array:
        if piece is not None:
            t = piece[0] + (piece[1] - piece[0]) * shares[:, 0].clip(INSIDE, 1 - INSIDE)
        else:
            t = phase * max(self.periods, default=0.0) * (CYCLES if len(self.periods) > 1 else 1)
        return np.column_stack(
            [t, (self.low + (self.high - self.low) * shares[:, 1:]).clip(self.low, self.high)]
        )

    def nearest(self, sites: Array, known: Array) -> Indices:
        """For each site, the row of the nearest known one."""
        from scipy.spatial import KDTree

        def placed(sites: Array) -> Array:
            x = self.x(sites, self.span)
            return np.hstack([np.where(self.periodic, part(x), x) for part in (np.cos, np.sin)])

        return KDTree(placed(known)).query(placed(sites))[1]

    def holds(self, y: Array) -> Mask:
        """Whether each of the points y (m, p) is inside."""
        inside = np.asarray(((self.low[: self.p] <= y) & (y <= self.high[: self.p])).all(axis=1))
        return inside if self.tube is None else inside & (self.tube.radii(y).min(axis=1) <= 1 + INSIDE)

    def avoiding(self, good: Array, bad: Array) -> "Domain | None":
        """A large part of the domain that holds none of the bad sites; None if there is none to speak of."""
        if self.tube is not None:
            kept = self.tube.radii(self.y(bad)).min(axis=0) > 1 + INSIDE
            return self.around(self.tube.only(kept)) if kept.any() and not kept.all() else None
        span = None if self.periods else self.span
        low, high = (
            np.append(span[i], ends) if span else ends for i, ends in enumerate((self.low, self.high))
        )
        box = box_avoiding(
            *(((sites[:, -len(low) :] - low) / (high - low)).clip(0, 1) for sites in (good, bad))
        )
        if box is None or np.prod(box[1] - box[0]) < LEAST_SHARE:
            return None
        # The new ends are rounded inwards to about a hundredth of the range, so that they can be quoted.
        digits = 2 - np.floor(np.log10(3 * (high - low))).astype(int)
        inner = [
            np.array([round(rounded(x * 10.0**n) / 10.0**n, n) for x, n in zip(ends, digits, strict=True)])
            for rounded, ends in (
                (np.ceil, low + (high - low) * box[0]),
                (np.floor, low + (high - low) * box[1]),
            )
        ]
        low, high = np.where(box[0] > 0, inner[0], low), np.where(box[1] < 1, inner[1], high)
        if not (low < high).all():
            return None
        n = len(self.low)
        return replace(self, low=low[-n:], high=high[-n:], span=(low[0], high[0]) if span else self.span)

    def around(self, tube: Ellipsoids) -> "Domain":
        """With this tube, and the box drawn in to touch it."""
        low, high, reach = (
            self.low.copy(),
            self.high.copy(),
            np.linalg.norm(np.linalg.inv(tube.shapes), axis=2),
        )
        low[: self.p] = np.maximum(low[: self.p], (tube.centres - reach).min(axis=0))
        high[: self.p] = np.minimum(high[: self.p], (tube.centres + reach).max(axis=0))
        return replace(self, low=low, high=high, tube=tube)

    def describe(self, site: Array) -> dict[str, float]:
        """A site by name, with t only where it matters."""
        named = dict(zip((*self.coordinates, *self.parameters), site[1:].tolist(), strict=True))
        return {"t": float(site[0]), **named} if self.time_axes else named

    def ranges(self) -> dict[str, list[float]]:
        ends = np.column_stack([self.low, self.high]).tolist()
        named = dict(zip((*self.coordinates, *self.parameters), ends, strict=True))
        return {"t": list(map(float, self.span)), **named} if self.span and not self.periods else named


def _latin_hypercube(count: int, axes: int, random: np.random.Generator) -> Array:
    """Points of the unit cube, one in each of count slices of every axis."""
    slices = random.permuted(np.tile(np.arange(count), (axes, 1)), axis=1).T
    return (slices + random.random((count, axes))) / max(count, 1)
