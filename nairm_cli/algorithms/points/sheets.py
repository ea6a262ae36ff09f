"""Which points a batch may answer for.

A batch follows one sheet of the manifold from its seed, a single solve. Where several sheets lie over the
same values, a single solve may choose another. So single solves check the batch at the extremes of what it
has settled. If one of these witnesses disagrees, the points are accepted only in small boxes, each with
witnesses of its own. Whatever is left gets a new seed, or in the end a single solve.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from nairm_cli.algorithms.point import Point
from nairm_cli.algorithms.point.diagnosis import SEVERAL_SHEETS
from nairm_cli.algorithms.points.batch import Answers, Batch, Starts, with_mesh
from nairm_cli.algorithms.points.groups import Indices, central, halves, nearest, parts_of, places_of, spread
from nairm_cli.algorithms.points.windows import Collocation
from nairm_cli.algorithms.progress import Progress
from nairm_cli.errors import ModelError, SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.curve import Mesh
from nairm_cli.numerics.radau import radau
from nairm_cli.numerics.scales import leading_rate, variable_scales
from nairm_cli.problems import Problem

STAGES = 6
LEAST_BATCH = 16  # fewer points are solved as fast one by one
MOST_BATCH = 4096  # more would gain nothing, and would ask too much of one mesh
POINTS_PER_WITNESS = 600  # beyond those at the extremes
SMALL_BOX = 64  # points, once a witness has disagreed
SEEDS_IN_VAIN = 8  # single solves that did not converge, in search of a seed
BATCHES_IN_VAIN = 3  # that settled next to nothing
AGREEMENT = 3.0  # times the sum of both estimates: each may be as low as a third of its error
SHARPER = 1e-3  # times the tolerance, for the witnesses of a forced problem
BREAKS_SEEN = 3.0  # times the seed's T: how far back a break keeps different times out of one batch


@dataclass
class Sheets:
    """solve(index, share, guess) is the single solve of a point, to a share of the tolerance."""

    problem: Problem  # without conserved totals
    given: list[int]
    coordinates: Array  # (m, p + 1): the values, and τ
    rtol: float
    atol: float
    solve: Callable[[int, float, Point | None], Point]
    kept: Indices  # which of a Point's variables are the problem's
    progress: Progress
    with_slopes: bool
    singles: dict[int, Point | SolveError] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.places = places_of(self.coordinates[:, :-1] if self.problem.autonomous else self.coordinates)
        self.answers = Answers.none(len(self.places), self.problem.d, len(self.given) * self.with_slopes)
        self._suspicious = False

    def run(self) -> None:
        """Fill in the answers that batches can give, and the singles that they need on the way."""
        parts = parts_of(self.places, MOST_BATCH)
        while parts:
            points = parts.pop()
            parts += self._cover(points)
            done = int(self.answers.settled.sum())
            self.progress(f"{done:,} of {len(self.places):,} points solved together", None)

    def _single(self, index: int) -> Point | None:
        """That point's own solve, if it converges and knows of no other sheet there."""
        if index not in self.singles:
            try:
                self.singles[index] = self.solve(index, 1.0, None)
            except SolveError as error:
                self.singles[index] = error
        point = self.singles[index]
        if isinstance(point, SolveError) or point.status != "converged" or SEVERAL_SHEETS in point.message:
            return None
        return point

    def _cover(self, points: Indices) -> list[Indices]:
        """Run batches from one seed after another. Returns parts, if the points must be taken apart."""
        tried: list[int] = []
        in_vain = 0
        while len(points) >= LEAST_BATCH and in_vain < BATCHES_IN_VAIN + len(points) // POINTS_PER_WITNESS:
            seed = self._seed(points, tried)
            if seed is None:
                break
            point, t = self._single(seed), self.coordinates[points, -1]
            assert point is not None
            span = t.min() - BREAKS_SEEN * point.T, t.max()
            if np.ptp(t) and len(self.problem.breaks_between(*span, point.u[self.kept])):
                return self._by_time(points)
            found = self._batch(seed, point, points)
            accepted = self._confirmed(found, seed, points)
            self.answers[accepted] = found[accepted]
            in_vain += len(accepted) < LEAST_BATCH
            points = np.setdiff1d(points, accepted)
        return []

    def _by_time(self, points: Indices) -> list[Indices]:
        t = self.coordinates[points, -1]
        middle = np.unique(t)[len(np.unique(t)) // 2]
        return [points[t >= middle], points[t < middle]]

    def _seed(self, points: Indices, tried: list[int]) -> int | None:
        """A point whose single solve converges: the central one, or else one far from those tried."""
        for _ in range(SEEDS_IN_VAIN):
            fresh = np.setdiff1d(points, tried)
            if not len(fresh):
                break
            seed = central(self.places, fresh)
            if tried and not self._is_new(seed, fresh, tried):
                seed = int(spread(self.places, fresh, 1, np.array(tried)).sum() or fresh[0])
            tried.append(seed)
            if self._single(seed) is not None:
                return seed
        return None

    def _is_new(self, seed: int, points: Indices, tried: list[int]) -> bool:
        """Whether the seed is further from those tried than a typical one of the points."""
        distances = nearest(self.places[np.append(seed, points)], self.places[tried])[1]
        return bool(distances[0] >= np.median(distances) / 2)

    def _batch(self, seed: int, point: Point, points: Indices) -> Answers:
        problem, window, t = self.problem, point.window, self.coordinates[points, -1]
        s, d, p = (len(window.t) - 1) // point.statistics["intervals"], problem.d, len(self.given)
        own, u = Mesh(radau(s), 0.0, window.t[::s] - point.t), window.u[:, self.kept]
        J = problem.jac(point.t, u[-1])
        J = J if isinstance(J, np.ndarray) else J.toarray()
        extent = np.abs(u[-1])
        extent[self.given] = np.median(np.abs(self.coordinates[points, :-1]), axis=0)
        slope, rate = problem.f(point.t, u[-1]), leading_rate(J, p + 1)
        scale = variable_scales(np.maximum(np.abs(u[-1]), extent), slope, J, rate, self.atol / self.rtol)
        blank = Collocation(
            problem,
            self.given,
            scale,
            self.rtol,
            self.atol,
            Mesh(radau(STAGES), 0.0, own.edges),
            np.zeros(0, bool),
        )
        collocation = with_mesh(blank, t, own.edges, np.ones(own.n), u[0])
        answers = Answers.none(len(self.places), d, p * self.with_slopes)
        if collocation is None or not np.isfinite(scale).all():
            return answers
        nodes = own.interpolate(u, collocation.mesh.offsets)
        frame = np.linalg.qr(window.Q[0, self.kept] / scale[:, None], mode="complete")[0]
        first = Starts(
            points.searchsorted([seed]), nodes[None], np.zeros((1, p + 1, *nodes.shape)), frame[None]
        )
        batch = Batch(collocation, self.coordinates[points], self.places[points], first, self.with_slopes)
        try:
            with np.errstate(all="ignore"):  # an iteration that diverges overflows, and is given up
                batch.settle(np.arange(len(points)))
        except ModelError:
            pass  # its Jacobian objects to a state; single solves will say so if that matters
        answers[points] = batch.answers
        return answers

    def _confirmed(self, found: Answers, seed: int, points: Indices) -> Indices:
        """Those of the batch's points that the witnesses vouch for."""
        boxes, accepted = [np.flatnonzero(found.settled)], [points[:0]]
        unsettled = np.setdiff1d(points, boxes[0])
        while boxes:
            box = boxes.pop()
            if len(box) < LEAST_BATCH // 2:
                continue
            if self._suspicious and len(box) > SMALL_BOX:
                boxes += halves(self.places, box)
                continue
            witnesses = self._witnesses(box, seed, unsettled)
            agree = np.array([self._agrees(found, index) for index in witnesses])
            if agree.all():
                accepted.append(self._with_history(found, box, witnesses))
            else:
                self._suspicious = True
                boxes += halves(self.places, box) if agree.any() or len(box) > SMALL_BOX else ()
        return np.concatenate(accepted)

    def _witnesses(self, box: Indices, seed: int, unsettled: Indices) -> Indices:
        """Points at the box's extremes, within it, and on its border with the unsettled, as along a fold."""
        count, taken = 2 * self.places.shape[1], box[box == seed]
        chosen = np.append(taken, spread(self.places, box, count + len(box) // POINTS_PER_WITNESS, taken))
        if len(unsettled) and len(box) > SMALL_BOX:
            border = box[np.unique(nearest(self.places[unsettled], self.places[box])[0])]
            chosen = np.append(chosen, spread(self.places, border, count, chosen))
        return chosen

    def _agrees(self, found: Answers, index: int) -> bool:
        point = self._single(index)
        if point is None:
            return False
        u = point.u[self.kept]
        allowed = AGREEMENT * (point.errors[self.kept] + found.errors[index])
        return bool(
            (np.abs(found.u[index] - u) <= np.maximum(allowed, self.atol + self.rtol * np.abs(u))).all()
        )

    def _with_history(self, found: Answers, box: Indices, witnesses: Indices) -> Indices:
        """The box's points that meet the tolerance once the estimates cover the witnesses' errors.

        A window cannot show what a forcing did before its far end. A single solve looks there, so one to a
        sharper tolerance measures what is left of it, and the points at the same time share that.
        """
        unexplained = np.zeros(self.problem.d)
        for index in witnesses:
            point = self._single(index)
            if not self.problem.autonomous:
                try:
                    point = self.solve(index, SHARPER, point)
                except SolveError:
                    return box[:0]
            assert point is not None
            error = np.abs(found.u[index] - point.u[self.kept]) - point.errors[self.kept]
            unexplained = np.fmax(unexplained, np.where(error > found.errors[index], error, 0.0))
        found.errors[box] += AGREEMENT * unexplained
        return box[(found.errors[box] <= self.atol + self.rtol * np.abs(found.u[box])).all(axis=1)]
