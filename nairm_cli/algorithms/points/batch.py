"""From one solved window to many points, on a mesh that they share.

The points are put in groups of neighbours. A group's leader starts from the nearest window solved so far,
moved along its tangent, and its members start from the leader likewise. Points that this does not settle are
tried again in smaller groups, and those whose estimate misses the tolerance on a finer or longer mesh.
"""

from dataclasses import dataclass

import numpy as np

from nairm_cli.algorithms.points.estimate import Estimate, estimate
from nairm_cli.algorithms.points.groups import Indices, Mask, groups_of, nearest
from nairm_cli.algorithms.points.linear import Linearisation
from nairm_cli.algorithms.points.meshes import FEW_POINTS, MeshRequests, adapted
from nairm_cli.algorithms.points.newton import CHORD_ITERATIONS, chord, member_slopes, newton
from nairm_cli.algorithms.points.windows import Discretisation, Manifold, SolvedWindows, Stacked, Windows
from nairm_cli.numerics.arrays import Array, lengths

GROUP_SIZES = (36, 6, 1)
GROUPS_ACROSS = 3  # a size is used if it makes this many groups along each axis; wider ones seldom converge
PILOT_POINTS = 12  # points that try the mesh, and are starts for the leaders, before all the others
PILOTS_AIM = 0.4  # their errors are held below this share of the tolerance, so that their neighbours meet it
PILOTS_SERVED = 0.8  # the mesh is adapted for this share of them; the others may be out of reach
MESHES = 6  # the most that are tried in turn
NEARER = 0.6  # a leader that failed is tried again once a start is within this share of the last distance
BEND = 0.25  # the most that a step may differ from the trapezoidal rule on its tangents, for its length
DIRECT = 0.15  # the share of a step that a chord step may miss; over a cubic's two folds, it misses far more
FACTOR_NUMBERS = 2**21  # the most entries of leaders' factors that are held at a time
STAGE_NUMBERS = 2**16  # the same for members' stages, so that they stay in the processor's cache


@dataclass(eq=False)
class Answers(Stacked):
    """For each of m points."""

    settled: Mask  # (m,): it meets the tolerance; the rest means nothing otherwise
    u: Array  # (m, d)
    errors: Array  # (m, d)
    T: Array  # (m,)
    slopes: Array  # (m, d, p): the derivatives of u by the values; (m, d, 0) if they are not wanted
    lost_at: Array  # (m,): Findings.lost_at, as its witnesses had it; or NaN

    @classmethod
    def none(cls, m: int, manifold: Manifold) -> "Answers":
        d, p = manifold.systems.d, len(manifold.given) * manifold.with_slopes
        return cls(
            np.zeros(m, bool), *(np.full(shape, np.nan) for shape in ((m, d), (m, d), m, (m, d, p), m))
        )


class Batch:
    """values (m, p) are each point's, and places (m, …) say which are neighbours."""

    def __init__(self, shared: Discretisation, first: SolvedWindows, values: Array, places: Array) -> None:
        self.shared, self.starts, self.values, self.places = shared, first, values, places
        self.answers = Answers.none(len(places), shared.manifold)
        self._error_ratio = np.full(len(places), np.inf)
        self._seed = int(first.points[0])

    def settle(self) -> Answers:
        """Solve for as many of the points as will meet the tolerance."""
        points = np.arange(len(self.places))
        solved, self.starts, _ = self._lead(self.starts.points, self.starts)  # the seed, for its tangent
        if not solved.all():
            return self.answers
        if len(points) > FEW_POINTS:
            pilots = groups_of(self.places, points, -(-len(points) // PILOT_POINTS))[:, 0]
            self._adapting(pilots, (1,), PILOTS_AIM, PILOTS_SERVED)
        widest = max(len(points) / GROUPS_ACROSS ** self.places.shape[1], 1)
        self._adapting(points, tuple(size for size in GROUP_SIZES if size <= widest), 1.0, 1.0)
        return self.answers

    def _adapting(self, points: Indices, sizes: tuple[int, ...], aim: float, served: float) -> None:
        """Solve on one mesh after another, until this share of the points has errors of aim tolerances."""
        count = len(points)
        for _ in range(MESHES):
            requests, rest = (
                MeshRequests(),
                points[self.shared.breaks.fit_mesh(points, self._seed, self.shared.mesh.length)],
            )
            for size in sizes:
                if len(rest):
                    rest = np.setdiff1d(rest, self._cover(groups_of(self.places, rest, size), aim, requests))
            points = np.unique(np.concatenate([rest[:0], *requests.points]))
            spared = int((1 - served) * count)
            if len(points) <= spared:
                return
            served_now = 1 - spared / len(points)
            if (changed := adapted(self.shared, self.starts, self._seed, requests, served_now)) is None:
                return
            self.shared, self.starts = changed

    def _cover(self, groups: Indices, aim: float, requests: MeshRequests) -> Indices:
        """Work outward from the starts through the groups (g, k). Returns the points that got an estimate."""
        failed_from, estimated = np.full(len(groups), np.inf), [groups[0, :0]]
        s, n, d = self.shared.mesh.tableau.s, self.shared.mesh.n, self.shared.d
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
                    estimated.append(self._follow(members, starts[part], linear[part], aim, requests))
            groups, failed_from = (np.delete(each, trying[solved], axis=0) for each in (groups, failed_from))
        return np.concatenate(estimated)

    def _lead(self, points: Indices, starts: SolvedWindows) -> tuple[Mask, SolvedWindows, Linearisation]:
        """Which of these points Newton's method reaches from their starts; and those, with their factors."""
        shared, given = self.shared, self.shared.given
        steps = self.values[points] - self.values[starts.points]
        u = starts.u + np.einsum("gv,gvnd->gnd", steps, starts.tangent)
        u[:, -1, given] = self.values[points]
        leaders = Windows.from_nodes(points, u, shared.mesh.n)
        solved, linear = newton(shared, leaders, starts.frame)
        found = SolvedWindows(points, leaders.nodes(), self._tangent(linear), linear.frames[:, 0])

        # A step that has jumped to another sheet does not fit the tangents at both of its ends.
        rise = (found.u[:, -1] - starts.u[:, -1]) / shared.scale
        by_rule = np.einsum("gv,gvd->gd", steps / 2, found.tangent[:, :, -1] + starts.tangent[:, :, -1])
        bent = (
            solved
            & (lengths(rise - by_rule / shared.scale) > BEND * lengths(rise))
            & (points != starts.points)
        )
        if bent.any():
            solved[bent] = self._is_direct(found[bent], starts[bent], linear[bent])
        return solved, found[solved], linear[solved]

    def _is_direct(self, found: SolvedWindows, starts: SolvedWindows, linear: Linearisation) -> Mask:
        """Whether, at the new values, time and parameters, f is nearly linear from the old state to the new.

        No other sheet then lies between them. One chord step from the old must about reach the new.
        """
        shared, u = self.shared, starts.u.copy()
        u[..., shared.given] = found.u[..., shared.given]
        windows = Windows.from_nodes(found.points, u, shared.mesh.n)
        windows.far[:, 0] = found.u[:, 0]  # a correction cannot move it across its plane
        chord(shared, linear, windows, 1)
        before, after = (
            lengths((each - found.u[:, -1]) / shared.scale) for each in (u[:, -1], windows.point[:, 0])
        )
        return after <= DIRECT * before + shared.manifold.accuracy.rtol

    def _tangent(self, linear: Linearisation) -> Array:
        """(g, p, n s + 1, d)."""
        g, p, _, d = linear.tangent.shape
        stages = linear.at_stages(linear.tangent.swapaxes(1, 2)).swapaxes(1, 2).reshape(g, p, -1, d)
        return np.concatenate([linear.tangent[:, :, :1], stages], axis=2)

    def _follow(
        self,
        members: Indices,
        leaders: SolvedWindows,
        linear: Linearisation,
        aim: float,
        requests: MeshRequests,
    ) -> Indices:
        """Solve the groups (g, k) with their leaders' factors. Returns the points that got an estimate."""
        shared, (g, k), n = self.shared, members.shape, self.shared.mesh.n
        values = self.values[members]
        steps = np.concatenate([np.ones((g, k, 1)), values - values[:, :1]], axis=2)
        terms = np.concatenate([leaders.u[:, None], leaders.tangent], axis=1)
        stages = steps[:, None] @ terms[:, :, 1:].reshape(g, terms.shape[1], n, -1).swapaxes(1, 2)
        windows = Windows(members, steps @ terms[:, :, 0], stages)
        windows.point[..., shared.given] = values
        found = estimate(shared, linear, windows, chord(shared, linear, windows, CHORD_ITERATIONS))
        windows.point[..., shared.given] = values
        slopes: Array = np.zeros((g, k, shared.d, 0))
        if shared.manifold.with_slopes:
            slopes = member_slopes(shared, linear, windows)
            found.trusted &= np.isfinite(slopes).all(axis=(2, 3))
        self._record(members, windows, found, slopes)

        requests.add(members, found, found.trusted & (found.error_ratio > aim))
        return members[found.trusted]

    def _record(self, members: Indices, windows: Windows, found: Estimate, slopes: Array) -> None:
        better = found.trusted & (found.error_ratio <= np.minimum(self._error_ratio[members], 1.0))
        points = members[better]
        T = np.full(len(points), self.shared.mesh.length)
        self._error_ratio[points] = found.error_ratio[better]
        self.answers[points] = Answers(
            better[better], windows.point[better], found.errors[better], T, slopes[better], T * np.nan
        )
