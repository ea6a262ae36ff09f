"""Continuation from one solved window to many points, on a mesh that they share.

The points are put in groups of neighbours. A group's leader starts from the nearest window solved so far,
moved along its tangent, and its members start from the leader likewise. Points that this does not settle are
tried again in smaller groups, and those whose estimate misses the tolerance on a finer or longer mesh.
"""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np

from nairm_cli.algorithms.points.estimate import Estimate, estimate
from nairm_cli.algorithms.points.groups import Indices, Mask, groups_of, nearest
from nairm_cli.algorithms.points.linear import Linearisation
from nairm_cli.algorithms.points.newton import CHORD_ITERATIONS, chord, member_slopes, newton
from nairm_cli.algorithms.points.windows import Collocation, Stacked, Windows, lengths
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.curve import Mesh, redistribute

GROUP_SIZES = (36, 6, 1)
SCOUTS = 12  # points that try the mesh, and are starts for the leaders, before all the others
SCOUTS_AIM = 0.4  # of the tolerance, so that their neighbours meet it too
SCOUTS_SERVED = 0.8  # the share of them for which the mesh is adapted; the others may be out of reach
MESHES = 6  # that are tried in turn
NEARER = 0.6  # a leader that failed is tried again from a start this much nearer
BEND = 0.25  # the most that a step may differ from the trapezoidal rule on its tangents, for its length
MOST_UNKNOWNS = 700  # (n + 1) d: the Green's function has the square of this
MOST_PIECES = 4  # into which one interval is cut at a time
LEAST_SHARE = 0.7  # an interval is at most so much lengthened at a time
MOST_EXTENSION = 0.7  # of T, at a time
FACTOR_NUMBERS = 2**21  # in the leaders' factors at a time
STAGE_NUMBERS = 2**16  # in the members' stages at a time, so that they stay in the processor's cache
TIME_STEP = 1e-6  # of T, for the derivative by τ


@dataclass(eq=False)
class Starts(Stacked):
    """Solved windows to start from."""

    points: Indices  # (g,)
    u: Array  # (g, n s + 1, d)
    tangent: Array  # (g, p + 1, n s + 1, d): the derivatives by the values, and by τ
    frame: Array  # (g, d, d): at the far end


@dataclass(eq=False)
class Answers(Stacked):
    """For each of m points."""

    settled: Mask  # (m,): it meets the tolerance; the rest means nothing otherwise
    u: Array  # (m, d)
    errors: Array  # (m, d)
    T: Array  # (m,)
    slopes: Array  # (m, d, p): the derivatives of u by the values; (m, d, 0) if they are not wanted

    @classmethod
    def none(cls, m: int, d: int, p: int) -> "Answers":
        return cls(np.zeros(m, bool), *(np.full(shape, np.nan) for shape in ((m, d), (m, d), m, (m, d, p))))


@dataclass
class _Wishes:
    """What the points that missed the tolerance ask of the next mesh."""

    points: list[Indices] = field(default_factory=list)
    refinement: list[Array] = field(default_factory=list)
    extension: list[Array] = field(default_factory=list)


class Batch:
    """coordinates (m, p + 1) are each point's values and τ, and places (m, …) say which are neighbours."""

    def __init__(
        self, collocation: Collocation, coordinates: Array, places: Array, first: Starts, with_slopes: bool
    ) -> None:
        self.collocation, self.coordinates, self.places, self.starts = collocation, coordinates, places, first
        self.answers = Answers.none(len(places), collocation.d, len(collocation.given) * with_slopes)
        self._error_ratio = np.full(len(places), np.inf)
        self._varies_in_time = bool(np.ptp(coordinates[:, -1])) and not collocation.problem.autonomous

    def settle(self, points: Indices) -> Answers:
        """Solve for as many of these points as will meet the tolerance."""
        seed = self.starts.points.copy()
        self._adapting(seed, (1,), SCOUTS_AIM, 1.0)
        if not self.answers.settled[seed].all():
            return self.answers
        if len(points) > 4 * SCOUTS:
            scouts = groups_of(self.places, points, -(-len(points) // SCOUTS))[:, 0]
            self._adapting(scouts, (1,), SCOUTS_AIM, SCOUTS_SERVED)
        self._adapting(points, GROUP_SIZES, 1.0, 1.0)
        return self.answers

    def _adapting(self, points: Indices, sizes: tuple[int, ...], aim: float, served: float) -> None:
        """Solve on one mesh after another, until this share of the points has errors of aim tolerances."""
        count = len(points)
        for _ in range(MESHES):
            wishes, rest = _Wishes(), points
            for size in sizes:
                if len(rest):
                    rest = np.setdiff1d(rest, self._cover(groups_of(self.places, rest, size), aim, wishes))
            points = np.unique(np.concatenate([rest[:0], *wishes.points]))
            spared = int((1 - served) * count)
            if len(points) <= spared or not self._adapt(wishes, 1 - spared / len(points)):
                return

    def _cover(self, groups: Indices, aim: float, wishes: _Wishes) -> Indices:
        """Work outward from the starts through the groups (g, k). Returns the points that got an estimate."""
        failed_from, estimated = np.full(len(groups), np.inf), [groups[0, :0]]
        s, n, d = self.collocation.mesh.tableau.s, self.collocation.mesh.n, self.collocation.d
        most = max(FACTOR_NUMBERS // (n * (s * d) ** 2 + ((n + 1) * d) ** 2), 1)
        while len(groups):
            start, distance = nearest(self.places[groups[:, 0]], self.places[self.starts.points])
            trying = np.flatnonzero(distance < NEARER * failed_from)
            trying = trying[np.argsort(distance[trying], kind="stable")[:most]]
            if not len(trying):
                break
            failed_from[trying] = distance[trying]
            solved, starts, linear = self._lead(groups[trying, 0], self.starts[start[trying]])
            if solved.any():
                self.starts = starts.joined(self.starts[~np.isin(self.starts.points, starts.points)])
                step = max(STAGE_NUMBERS // (groups.shape[1] * n * s * d), 1)
                for part in (slice(first, first + step) for first in range(0, len(starts), step)):
                    members = groups[trying[solved]][part]
                    estimated.append(self._follow(members, starts[part], linear[part], aim, wishes))
            groups, failed_from = (np.delete(each, trying[solved], axis=0) for each in (groups, failed_from))
        return np.concatenate(estimated)

    def _lead(self, points: Indices, starts: Starts) -> tuple[Mask, Starts, Linearisation]:
        """Which of these points Newton's method reaches from their starts; and those, with their factors."""
        collocation, given = self.collocation, self.collocation.given
        steps = self.coordinates[points] - self.coordinates[starts.points]
        u = starts.u + np.einsum("gv,gvnd->gnd", steps, starts.tangent)
        u[:, -1, given] = self.coordinates[points, :-1]
        leaders = Windows.from_nodes(self.coordinates[points, -1], u, collocation.mesh.n)
        solved, linear = newton(collocation, leaders, starts.frame)
        found = Starts(points, leaders.nodes(), self._tangent(leaders, linear), linear.frame)

        # A step that has jumped to another sheet does not fit the tangents at both of its ends.
        rise = (found.u[:, -1] - starts.u[:, -1]) / collocation.scale
        by_rule = np.einsum("gv,gvd->gd", steps / 2, found.tangent[:, :, -1] + starts.tangent[:, :, -1])
        smooth = lengths(rise - by_rule / collocation.scale) <= BEND * lengths(rise)
        solved &= smooth | ~steps.any(axis=1)
        return solved, found[solved], linear[solved]

    def _tangent(self, leaders: Windows, linear: Linearisation) -> Array:
        """(g, p + 1, n s + 1, d)."""
        collocation, (g, p, _, d) = self.collocation, linear.tangent.shape
        edges = linear.tangent.swapaxes(1, 2)
        far, stages = edges[:, 0], linear.at_stages(edges)
        tangent = np.zeros((g, p + 1, len(collocation.mesh.offsets), d))
        tangent[:, :p, 0], tangent[:, :p, 1:] = far, stages.swapaxes(1, 2).reshape(g, p, -1, d)
        if self._varies_in_time:
            c, later = collocation.mesh.tableau.c, leaders.t + TIME_STEP * collocation.mesh.length
            now, then = (collocation.rhs(collocation.times(t, c), leaders.stages) for t in (leaders.t, later))
            edges, stages = linear.solve(collocation.h * (then - now) / (later - leaders.t)[..., None, None])
            tangent[:, p] = Windows(leaders.t, edges[:, 0], stages).nodes()
        return tangent

    def _follow(
        self, members: Indices, leaders: Starts, linear: Linearisation, aim: float, wishes: _Wishes
    ) -> Indices:
        """Solve the groups (g, k) with their leaders' factors. Returns the points that got an estimate."""
        collocation, (g, k), n = self.collocation, members.shape, self.collocation.mesh.n
        coordinates = self.coordinates[members]
        steps = np.concatenate([np.ones((g, k, 1)), coordinates - coordinates[:, :1]], axis=2)
        terms = np.concatenate([leaders.u[:, None], leaders.tangent], axis=1)
        stages = steps[:, None] @ terms[:, :, 1:].reshape(g, terms.shape[1], n, -1).swapaxes(1, 2)
        windows = Windows(coordinates[..., -1], steps @ terms[:, :, 0], stages)
        windows.point[..., collocation.given] = coordinates[..., :-1]
        found = estimate(collocation, linear, windows, chord(collocation, linear, windows, CHORD_ITERATIONS))
        windows.point[..., collocation.given] = coordinates[..., :-1]
        slopes = np.zeros((g, k, collocation.d, 0))
        if self.answers.slopes.size:
            slopes = member_slopes(collocation, linear, windows)
            found.trusted &= np.isfinite(slopes).all(axis=(2, 3))
        self._record(members, windows, found, slopes)

        missed = found.trusted & (found.error_ratio > aim)
        wishes.points.append(members[missed])
        wishes.refinement.append(found.refinement[missed])
        wishes.extension.append(found.extension[missed])
        return members[found.trusted]

    def _record(self, members: Indices, windows: Windows, found: Estimate, slopes: Array) -> None:
        better = found.trusted & (found.error_ratio <= np.minimum(self._error_ratio[members], 1.0))
        points = members[better]
        T = np.full(len(points), self.collocation.mesh.length)
        self._error_ratio[points] = found.error_ratio[better]
        self.answers[points] = Answers(
            better[better], windows.point[better], found.errors[better], T, slopes[better]
        )

    def _adapt(self, wishes: _Wishes, served: float) -> bool:
        """Change to the mesh that this share of the wishes asks for. False if there is no such mesh."""
        old = self.collocation.mesh
        refinement, wanted = (
            np.quantile(np.nan_to_num(np.concatenate(each)), served, axis=0, method="higher")
            for each in (wishes.refinement, wishes.extension)
        )
        extension = min(float(wanted), MOST_EXTENSION * old.length)
        if not (extension > 0 or refinement.max() > 1):
            return False  # rounding is the limit
        edges, shares = old.edges, np.clip(refinement, 1.0, MOST_PIECES)
        if extension > 0:
            # The first interval's own need is that of the far end's transient, which moves on.
            length = (old.h / shares)[:2].max()
            edges, shares = np.append(edges[0] - extension, edges), np.append(extension / length, shares)
        collocation = with_mesh(self.collocation, self.coordinates[:, -1], edges, shares, self.starts.u[0, 0])
        if collocation is None:
            return False
        weights = old.interpolate(np.eye(len(old.offsets)), collocation.mesh.offsets)
        self.starts = replace(self.starts, u=weights @ self.starts.u, tangent=weights @ self.starts.tangent)
        self.collocation = collocation
        return True


def with_mesh(old: Collocation, t: Array, edges: Array, shares: Array, u: Array) -> Collocation | None:
    """The equations on a mesh that cuts interval j into about shares[j], and has an edge at each break of f.

    t (m,) are the points' times, and u (d,) is a typical state. None if no such mesh serves them all.
    """
    breaks = old.problem.breaks_between(t.min() + edges[0], t.max(), u) - t[0]
    if len(breaks) and np.ptp(t):
        return None
    marks = np.append(0, np.cumsum(shares))
    stops = np.union1d(breaks[(edges[0] < breaks) & (breaks < 0)], edges[[0, -1]])
    pieces = [stops[:1]]
    for first, last in itertools.pairwise(stops):
        own = np.concatenate([[first], edges[(first < edges) & (edges < last)], [last]])
        pieces += [redistribute(own, np.diff(np.interp(own, edges, marks)))[1:-1], np.array([last])]
    edges = np.concatenate(pieces)
    if len(edges) * old.d > MOST_UNKNOWNS:
        return None
    return replace(old, mesh=Mesh(old.mesh.tableau, 0.0, edges), at_break=np.isin(edges, breaks))
