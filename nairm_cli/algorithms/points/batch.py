"""From one solved window to many points, on a mesh that they share.

The points are put in groups of neighbours. A group's leader starts from the nearest window solved so far,
moved along its tangent, and its members start from the leader likewise. Points that this does not settle are
tried again in smaller groups, and those whose estimate misses the tolerance on a finer or longer mesh.
"""

from dataclasses import dataclass

import numpy as np

from nairm_cli.algorithms.points.estimate import Estimate, estimate
from nairm_cli.algorithms.points.groups import Indices, Mask, groups_of, nearest, without
from nairm_cli.algorithms.points.linear import Linearisation
from nairm_cli.algorithms.points.meshes import FEW_POINTS, MeshRequests, adapted, shortened
from nairm_cli.algorithms.points.newton import CHORD_ITERATIONS, STALE, chord, member_slopes, newton
from nairm_cli.algorithms.points.windows import Discretisation, Manifold, SolvedWindows, Stacked, Windows
from nairm_cli.numerics.arrays import Array, lengths

# Sizes of groups, each used if it makes so many groups along each axis: wider ones converge slowly, or fail.
GROUPS_ACROSS = {144: 12, 36: 3, 6: 3, 1: 0}
PILOT_POINTS = 12  # points that try the mesh, and are starts for the leaders, before all the others
PILOTS_AIM = 0.4  # their errors are held below this share of the tolerance, so that their neighbours meet it
PILOTS_SERVED = 0.8  # the mesh is adapted for this share of them; the others may be out of reach
MESHES = 6  # the most that are tried in turn
NEARER = 0.6  # a leader that failed is tried again once a start is within this share of the last distance
BEND = 0.25  # the most that a step may differ from the trapezoidal rule on its tangents, for its length
DIRECT = 0.15  # the share of a step that a chord step may miss; over a cubic's two folds, it misses far more
COLD_ITERATIONS = 3  # that must contract, after a first one has given a held state the window's shape
FACTOR_NUMBERS = 2**21  # the most entries of leaders' factors that are held at a time
STAGE_NUMBERS = 2**16  # the same for members' stages, so that NumPy's stay in the processor's cache


@dataclass(eq=False)
class Answers(Stacked):
    """For each of m points."""

    settled: Mask  # (m,): it meets the tolerance; the rest means nothing otherwise
    u: Array  # (m, d)
    errors: Array  # (m, d)
    T: Array  # (m,)
    slopes: Array  # (m, d, p): the derivatives of u by the values; (m, d, 0) if they are not wanted
    is_cold: Mask  # (m,): a cold start leads to it; see Batch._is_cold
    lost_at: Array  # (m,): Findings.lost_at, as its witnesses had it; or NaN

    @classmethod
    def none(cls, m: int, manifold: Manifold) -> "Answers":
        d, p = manifold.systems.d, len(manifold.given) * manifold.with_slopes
        u, errors, T, slopes, lost_at = (
            np.full(shape, np.nan) for shape in ((m, d), (m, d), m, (m, d, p), m)
        )
        return cls(np.zeros(m, bool), u, errors, T, slopes, np.zeros(m, bool), lost_at)


class Batch:
    """values (m, p) are each point's, and places (m, …) say which are neighbours."""

    def __init__(self, shared: Discretisation, first: SolvedWindows, values: Array, places: Array) -> None:
        self.shared, self.starts, self.values, self.places = shared, first, values, places
        self.answers = Answers.none(len(places), shared.manifold)
        self._error_ratio = np.full(len(places), np.inf)
        self._seed = int(first.points[0])

    def begin(self) -> bool:
        """Solve for the seed on this mesh, which gives its tangent. Returns whether that succeeded."""
        solved, self.starts, _ = self._lead(self.starts.points, self.starts)
        return bool(solved.all())

    def settle(self) -> Answers:
        """Solve for as many of the points as will meet the tolerance."""
        points = np.arange(len(self.places))
        if len(points) > FEW_POINTS:
            pilots = groups_of(self.places, points, -(-len(points) // PILOT_POINTS))[:, 0]
            spare = self._adapting(pilots, (1,), PILOTS_AIM, PILOTS_SERVED).spare
            if shorter := shortened(self.shared, self.starts, self._seed, spare):
                self.shared, self.starts = shorter
        m, axes = self.places.shape
        self._adapting(
            points, tuple(k for k, across in GROUPS_ACROSS.items() if k * across**axes <= m), 1.0, 1.0
        )
        return self.answers

    def _adapting(self, points: Indices, sizes: tuple[int, ...], aim: float, served: float) -> MeshRequests:
        """Solve on one mesh after another, until this share of the points has errors of aim tolerances.

        Returns what the last mesh lacked.
        """
        count = len(points)
        for _ in range(MESHES):
            requests = MeshRequests()
            rest = points[self.shared.breaks.fit_mesh(points, self._seed, self.shared.mesh.length)]
            for size in sizes:
                if len(rest):
                    rest = without(rest, self._cover(groups_of(self.places, rest, size), aim, requests))
            points = np.unique(np.concatenate([rest[:0], *requests.points]))
            spared = int((1 - served) * count)
            if len(points) <= spared:
                break
            served_now = 1 - spared / len(points)
            if (changed := adapted(self.shared, self.starts, self._seed, requests, served_now)) is None:
                break
            self.shared, self.starts = changed
        return requests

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
                step = max(
                    (FACTOR_NUMBERS if self.shared.tape else STAGE_NUMBERS) // (groups.shape[1] * n * s * d),
                    1,
                )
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
        by_interval = terms[:, :, 1:].reshape(g, terms.shape[1], n, -1).swapaxes(1, 2)
        if shared.tape:  # the kernels keep the members next to each other in memory
            stages = (by_interval.swapaxes(2, 3) @ steps.swapaxes(1, 2)[:, None]).swapaxes(2, 3)
        else:
            stages = steps[:, None] @ by_interval
        windows = Windows(members, steps @ terms[:, :, 0], stages)
        windows.point[..., shared.given] = values
        found = estimate(shared, linear, windows, chord(shared, linear, windows, CHORD_ITERATIONS))
        windows.point[..., shared.given] = values
        slopes: Array = np.zeros((g, k, shared.d, 0))
        if shared.manifold.with_slopes:
            slopes = member_slopes(shared, linear, windows)
            found.trusted &= np.isfinite(slopes).all(axis=(2, 3))
        self._record(windows, found, slopes, self._is_cold(windows.some(windows.outermost), linear))

        requests.add(members, found, found.trusted & (found.error_ratio > aim))
        return members[found.trusted]

    def _is_cold(self, solved: Windows, linear: Linearisation) -> Mask:
        """For each group, whether the chord method contracts to these from a single solve's first state.

        That state is then within the region where they are the only solutions.
        """
        shared = self.shared
        if not shared.manifold.starts_cold:
            return np.zeros(len(solved), bool)
        state = np.zeros(solved.far.shape)
        state[..., shared.given] = self.values[solved.points]
        cold = Windows(
            solved.points, solved.far.copy(), (state @ shared.repeat)[:, None].repeat(shared.mesh.n, 1)
        )
        first, rest = chord(shared, linear, cold, 1), chord(shared, linear, cold, COLD_ITERATIONS)
        missed = lengths((cold.point - solved.point) / shared.scale)
        arrived = missed <= DIRECT**2 * (first.moved + rest.moved) + shared.manifold.accuracy.rtol
        return np.all(rest.contracting & (rest.moved <= np.maximum(first.moved, STALE)) & arrived, axis=1)

    def _record(self, windows: Windows, found: Estimate, slopes: Array, is_cold: Mask) -> None:
        better = found.trusted & (found.error_ratio <= np.minimum(self._error_ratio[windows.points], 1.0))
        points, answers = windows.points[better], self.answers
        self._error_ratio[points] = found.error_ratio[better]
        answers.settled[points], answers.T[points] = True, self.shared.mesh.length
        answers.u[points], answers.errors[points] = windows.point[better], found.errors[better]
        answers.slopes[points], answers.is_cold[points] = slopes[better], is_cold[better.nonzero()[0]]
