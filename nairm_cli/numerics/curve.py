"""A continuous piecewise polynomial in time, and its collocation equations for u' = f(t, u)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.pieces import BRIEFEST, Pieces, interior, just_before
from nairm_cli.numerics.radau import Tableau

CROWDED = 0.1  # of its intervals: an edge this close to a break gives way to it
GRADING = 3.0  # of the intervals after a jump: a transient then meets one with 2 ≤ |λh| ≤ 6, whatever λ is
STALE_EDGE = (
    1e-9  # of its offset: a hundred times what rounding and LEAST_WIDTH can move an edge, over CROWDED
)


@dataclass(frozen=True, eq=False)
class Mesh:
    """n intervals and their collocation nodes.

    Times are kept as offsets from an origin, so that a window of 1e-7 at t = 1e3 loses no digits. Where f has
    breaks, each is an edge, and h and the times at which f is sampled come from the pieces between them.

    Where the state jumps, from u to Φ(u), an interval one rounding long ends. Its left end holds u and its
    stages Φ(u), so every edge still has one state, and a jump at the window's last time is inside it.
    """

    tableau: Tableau
    origin: float
    edges: Array  # (n + 1,), ascending offsets
    pieces_of_f: Pieces | None = None
    jump_times: tuple[float, ...] = ()  # those among the breaks at which the state jumps

    @property
    def n(self) -> int:
        return len(self.edges) - 1

    @property
    def length(self) -> float:
        return float(self.edges[-1] - self.edges[0])

    @cached_property
    def widths(self) -> Array:
        return self.edges[1:] - self.edges[:-1]

    @cached_property
    def h(self) -> Array:
        """The intervals' lengths in time: their widths, without the rounding of the breaks' offsets."""
        if self.pieces_of_f is None:
            return self.widths
        h = self.widths * self.pieces_of_f.stretch[self._owners]
        # A jump takes no time: even a rounding of t would let a very stiff variable decay visibly.
        return np.where(self._is_jump[self._owners], BRIEFEST, h) if self.jump_times else h

    @cached_property
    def _owners(self) -> NDArray[np.intp]:
        """The piece that each interval lies in."""
        assert self.pieces_of_f is not None
        return self.pieces_of_f.offsets.searchsorted(self.edges[:-1], "right") - 1

    @cached_property
    def at_break(self) -> NDArray[np.bool_]:
        """Whether each edge, (n + 1,), is a break. The window's ends are not counted."""
        if self.pieces_of_f is None:
            return np.zeros(self.n + 1, dtype=bool)
        return np.isin(self.edges, self.pieces_of_f.offsets[1:-1])

    @cached_property
    def _is_jump(self) -> NDArray[np.bool_]:
        """Whether each piece is that of a jump."""
        assert self.pieces_of_f is not None
        left, right = self.pieces_of_f.times[:-1], self.pieces_of_f.times[1:]
        return np.isin(right, self.jump_times) & (just_before(right) <= left) & (left < right)

    @cached_property
    def jumps(self) -> dict[int, float]:
        """The intervals that begin with a jump, and its time."""
        if not (self.pieces_of_f and self.jump_times):
            return {}
        (offsets, times, _), j = self.pieces_of_f, self._owners
        found = np.flatnonzero(self._is_jump[j] & (offsets[j] == self.edges[:-1]))
        return dict(zip(found.tolist(), times[j[found] + 1].tolist(), strict=True))

    def broken(self, breaks: Array, jumps: Array | tuple[()] = ()) -> "Mesh":
        """This mesh with an edge at each of the ascending times that lies inside it. Some may be jumps."""
        breaks = np.union1d(breaks, just_before(np.array(jumps))) if len(jumps) else breaks
        pieces = Pieces.of(self.origin, self.edges[0], self.edges[-1], breaks)
        edges, wanted = np.unique(self.edges), pieces.offsets
        if len(missing := wanted[~np.isin(wanted, edges)]):
            k = missing.searchsorted(edges)
            nearest = np.minimum(abs(edges - missing[k - 1]), abs(missing[k % len(missing)] - edges))
            room = np.minimum(np.diff(edges, prepend=-np.inf), np.diff(edges, append=np.inf))
            if len(jumps):  # a window that has moved in time has the old edges of its jumps beside the new
                room = np.maximum(room, STALE_EDGE * abs(edges))
            edges = np.union1d(edges[nearest > CROWDED * room], wanted)
        return Mesh(self.tableau, self.origin, edges, pieces, tuple(jumps))

    def part(self, edges: Array) -> "Mesh":
        """A mesh on other edges within this one's span, which include all its breaks between their ends."""
        return replace(self, edges=edges)

    @cached_property
    def offsets(self) -> Array:
        """Every node, (n s + 1,): the left end, then the stages of each interval."""
        nodes = np.concatenate([self.edges[:1], self.within(self.tableau.c)])
        nodes[:: self.tableau.s] = self.edges
        return nodes

    @cached_property
    def times(self) -> Array:
        """The times at which f is sampled for the nodes. At a break, that is just before it."""
        if self.pieces_of_f is None:
            return self.origin + self.offsets
        return np.append(self.times_within(np.zeros(1))[0], self.times_within(self.tableau.c))

    def times_within(self, fractions: Array) -> Array:
        """The times at which to sample f for these fractions of every interval."""
        if self.pieces_of_f is None:
            return self.origin + self.within(fractions)
        (offsets, times, stretch), j = self.pieces_of_f, self._owners
        since = ((self.edges[:-1] - offsets[j]) * stretch[j])[:, None] + self.h[:, None] * fractions
        first, last = interior(times[j], times[j + 1])
        if self.jump_times:
            first, last = (np.where(self._is_jump[j], times[j + 1], each) for each in (first, last))
        return np.clip(times[j, None] + since, first[:, None], last[:, None]).ravel()

    def within(self, fractions: Array) -> Array:
        """The offsets at these fractions of every interval."""
        return (self.edges[:-1, None] + self.widths[:, None] * fractions).ravel()

    def pieces(self, values: Array) -> Array:
        """Values at the nodes, (n s + 1, d), grouped by interval with both ends: (n, s + 1, d)."""
        s = self.tableau.s
        return self.after_jumps(values[s * np.arange(self.n)[:, None] + np.arange(s + 1)])

    def after_jumps(self, pieces: Array) -> Array:
        """Those, changed in place so that an interval begins after its jump."""
        for k in self.jumps:
            pieces[k, 0] = pieces[k, 1]
        return pieces

    def at_nodes(self, values: Array) -> Array:
        """Values at the edges, (…, n + 1), joined by straight lines: (…, n s + 1)."""
        within = values[..., :-1, None] * (1 - self.tableau.c) + values[..., 1:, None] * self.tableau.c
        return np.concatenate([values[..., :1], within.reshape(*values.shape[:-1], -1)], axis=-1)

    def interpolate(self, values: Array, offsets: Array, *, hold: bool = True) -> Array:
        """The curve through values (n s + 1, d) at the offsets (m,); beyond the mesh, held or continued."""
        if hold:
            offsets = np.minimum(np.maximum(offsets, self.edges[0]), self.edges[-1])
        k = np.searchsorted(self.edges[1:-1], offsets)
        weights = self.tableau.weights((offsets - self.edges[k]) / self.widths[k])
        s = self.tableau.s
        return (weights[:, None, :] @ values[s * k[:, None] + np.arange(s + 1)])[:, 0]


def residual(
    mesh: Mesh, u: Array, slopes: Array, jump: Callable[[float, Array], Array] | None = None
) -> Array:
    """h f(U) − A⁻¹(U − u_k) on every interval, (n, s, d); slopes is f at the stages, (n s, d).

    Where the interval begins with a jump at t, jump(t, u_k) takes the place of u_k.
    """
    s, shape = mesh.tableau.s, (mesh.n, mesh.tableau.s, -1)
    rises = u[1:].reshape(shape) - u[:-1:s, None]
    for k, t in mesh.jumps.items() if jump else ():
        rises[k] = u[k * s + 1 : (k + 1) * s + 1] - jump(t, u[k * s])  # type: ignore[misc]
    return mesh.h[:, None, None] * slopes.reshape(shape) - mesh.tableau.A_inverse @ rises


def graded(edges: Array, start: float, rate: float) -> Array:
    """More edges, if those after the edge at start would not resolve a transient of any rate up to this one.

    Collocation damps a transient that it does not resolve by only 1 / |λh|, and the defect shows too little
    of what is left. So the edges' distances from start grow by GRADING, or at most by twice that.
    """
    least, since, added = max(1 / rate, STALE_EDGE * abs(start)), edges[edges >= start] - start, []
    lefts = np.maximum(since[:-1], least / GRADING)
    for k in np.flatnonzero(since[1:] > 2 * GRADING * lefts):
        count = np.ceil(np.log(since[k + 1] / (2 * GRADING * lefts[k])) / np.log(GRADING))
        added.append(start + lefts[k] * GRADING ** np.arange(1, count + 1))
    return np.union1d(edges, np.concatenate(added)) if added else edges


def split(edges: Array, counts: Array) -> Array:
    """The edges with interval k cut into counts[k] equal parts."""
    marks = np.append(0, np.cumsum(counts))
    return np.interp(np.arange(marks[-1] + 1), marks, edges)


def redistribute(edges: Array, shares: Array) -> Array:
    """New edges over the same span, where old interval k deserves shares[k] intervals."""
    marks = np.append(0, np.cumsum(shares))
    count = max(1, int(np.ceil(marks[-1] - 1e-9)))
    return np.interp(np.linspace(0, marks[-1], count + 1), marks, edges)
