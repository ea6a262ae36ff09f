"""Which points a batch may answer for.

A batch follows one sheet of the manifold from its seed, a single solve. Where several sheets lie over the
same values, a single solve may choose another. So single solves check the batch at the extremes of what it
has settled. If one of these witnesses disagrees, the points are halved into boxes, each with witnesses of
its own; after a sign of another sheet, into small boxes only.

Whatever is left gets a new seed, or in the end a single solve. A point over which two batches have found
different sheets is taken from both.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from nairm_cli.algorithms.point import Point
from nairm_cli.algorithms.point.diagnosis import SEVERAL_SHEETS
from nairm_cli.algorithms.points.batch import Answers, Batch
from nairm_cli.algorithms.points.groups import (
    Indices,
    Mask,
    central,
    halves,
    nearest,
    parts_of,
    places_of,
    spread,
)
from nairm_cli.algorithms.points.meshes import seeded
from nairm_cli.algorithms.progress import Progress
from nairm_cli.errors import ModelError, SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems import Problem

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

    def _cover(self, part: Indices) -> list[Indices]:
        """Run batches from one seed after another. Returns parts, if the points must be taken apart."""
        tried: list[int] = []
        rest, in_vain = part, 0
        while len(part) >= LEAST_BATCH and in_vain < BATCHES_IN_VAIN + len(rest) // POINTS_PER_WITNESS:
            if (seed := self._seed(rest, tried)) is None:
                break
            point, t = self._solved(seed), self.coordinates[part, -1]
            span = t.min() - BREAKS_SEEN * point.T, t.max()
            if np.ptp(t) and len(self.problem.breaks_between(*span, point.u[self.kept])):
                return self._by_time(rest)
            extremes = spread(self.places, rest, 2 * self.places.shape[1], np.array([seed]))
            known = [seed, *(index for index in extremes.tolist() if self._single(index) is not None)]
            seed = self._reaching_back(known)
            typical = np.median([np.abs(self._solved(index).u[self.kept]) for index in known], axis=0)
            found, contested = self._batch_beside(seed, typical, rest, part[self.answers.settled[part]])
            self.answers.settled[contested] = False
            accepted = self._confirmed(found, seed, rest)
            self.answers[accepted] = found[accepted]
            rest = np.setdiff1d(rest, accepted)
            if len(accepted) < LEAST_BATCH:
                in_vain += 1 if len(rest) >= LEAST_BATCH else BATCHES_IN_VAIN
        return []

    def _solved(self, index: int) -> Point:
        point = self.singles[index]
        assert isinstance(point, Point)
        return point

    def _batch_beside(
        self, seed: int, typical: Array, rest: Indices, earlier: Indices
    ) -> tuple[Answers, Indices]:
        """A batch for the rest; and which of the earlier points its sheet lies over too, with other states.

        A sample of them shows whether there are any, before all are tried.
        """
        sample = earlier
        if len(earlier) > SMALL_BOX:
            border = self._border(earlier, rest)
            sample = spread(self.places, border, SMALL_BOX // 2, rest[:0])
            sample = np.union1d(sample, spread(self.places, earlier, SMALL_BOX // 2, sample))
        while True:
            found, old = self._batch(seed, typical, np.union1d(rest, sample)), self.answers[sample]
            apart = self._apart(found.u[sample], old.u, found.errors[sample] + old.errors)
            if not apart.any() or len(sample) == len(earlier):
                found.settled[sample] = False
                return found, sample[apart]
            sample = earlier

    def _reaching_back(self, known: list[int]) -> int:
        """The first of these solved points, or another whose window reaches a break that its own does not."""
        seed = known[0]
        for index in known:
            point, T = self._solved(index), self._solved(seed).T
            if point.T > T and len(
                self.problem.breaks_between(point.t - point.T, point.t - T, point.u[self.kept])
            ):
                seed = index
        return seed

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

    def _batch(self, seed: int, typical: Array, points: Indices) -> Answers:
        """From the seed's window. typical (d,) are the variables' sizes, which may vanish at the seed."""
        answers = Answers.none(len(self.places), self.problem.d, len(self.given) * self.with_slopes)
        # If the model's Jacobian objects to a state, single solves will say so where that matters.
        with suppress(ModelError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            first = seeded(
                self.problem,
                self.given,
                (self.rtol, self.atol),
                self._solved(seed),
                self.kept,
                typical,
                self.coordinates[points, -1],
                int(points.searchsorted(seed)),
            )
            if first is not None:
                batch = Batch(*first, self.coordinates[points], self.places[points], self.with_slopes)
                answers[points] = batch.settle()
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
                self._suspicious |= any(self._shows_another_sheet(found, index) for index in witnesses)
                boxes += halves(self.places, box) if agree.any() or len(box) > SMALL_BOX else ()
        return np.concatenate(accepted)

    def _witnesses(self, box: Indices, seed: int, unsettled: Indices) -> Indices:
        """Points at the box's extremes, within it, and on its border with the unsettled, as along a fold."""
        count, taken = 2 * self.places.shape[1], box[box == seed]
        within = max(len(box) // POINTS_PER_WITNESS, 1)
        chosen = np.append(taken, spread(self.places, box, count + within, taken))
        if len(unsettled) and len(box) > SMALL_BOX:
            chosen = np.append(chosen, spread(self.places, self._border(box, unsettled), count, chosen))
        return chosen

    def _border(self, points: Indices, others: Indices) -> Indices:
        """Those of the points that are the nearest to any of the others."""
        return points[np.unique(nearest(self.places[others], self.places[points])[0])]

    def _apart(self, u: Array, other: Array, errors: Array) -> Mask:
        """Whether states (…, d) differ by more than their errors and the tolerance; not so for NaN."""
        allowed = np.maximum(AGREEMENT * errors, self.atol + self.rtol * np.abs(u))
        return np.asarray((np.abs(u - other) > allowed).any(axis=-1))

    def _agrees(self, found: Answers, index: int) -> bool:
        return self._single(index) is not None and not self._shows_another_sheet(found, index)

    def _shows_another_sheet(self, found: Answers, index: int) -> bool:
        """A witness that is merely out of reach speaks only against its neighbours."""
        point = self.singles[index]
        if isinstance(point, SolveError):
            return False
        apart = self._apart(found.u[index], point.u[self.kept], point.errors[self.kept] + found.errors[index])
        return bool(apart) or SEVERAL_SHEETS in point.message

    def _with_history(self, found: Answers, box: Indices, witnesses: Indices) -> Indices:
        """The box's points that meet the tolerance once the estimates cover the witnesses' errors.

        A window cannot show what a forcing did before its far end. A single solve looks there, so one to a
        sharper tolerance measures what is left of it, and the points at the same time share that.
        """
        unexplained = np.zeros(self.problem.d)
        for index in witnesses:
            point = self._solved(index)
            if not self.problem.autonomous:
                try:
                    point = self.solve(index, SHARPER, point)
                except SolveError:
                    return box[:0]
                sharper = SHARPER * (self.atol + self.rtol * np.abs(point.u))
                unexplained = np.fmax(unexplained, np.minimum(point.errors, sharper)[self.kept] / AGREEMENT)
            error = np.abs(found.u[index] - point.u[self.kept]) - point.errors[self.kept]
            unexplained = np.fmax(unexplained, np.where(error > found.errors[index], error, 0.0))
        unexplained[self.given] = 0.0
        found.errors[box] += AGREEMENT * unexplained
        return box[(found.errors[box] <= self.atol + self.rtol * np.abs(found.u[box])).all(axis=1)]
