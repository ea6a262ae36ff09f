"""Covering the points with batches, each on the sheet of its seed.

A seed is a single solve. What its batch does not settle, or witnesses do not confirm, gets a new seed, and
in the end is left to single solves. A point over which two batches find different sheets is taken from both.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from nairm_cli.algorithms.point import Point
from nairm_cli.algorithms.points.batch import Answers, Batch
from nairm_cli.algorithms.points.groups import (
    Indices,
    border,
    central,
    nearest,
    parts_of,
    places_of,
    spread,
)
from nairm_cli.algorithms.points.meshes import seeded
from nairm_cli.algorithms.points.windows import Manifold
from nairm_cli.algorithms.points.witnesses import Witnesses
from nairm_cli.algorithms.progress import Progress
from nairm_cli.errors import ModelError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.window.criteria import on_other_sheets

LEAST_BATCH = 16  # fewer points are solved as fast one by one
MOST_BATCH = 4096  # more would gain nothing, and would ask too much of one mesh
SAMPLE = 32  # of the earlier batches' points, on their border and again within, that a new batch tries
SEEDS_IN_VAIN = 8  # single solves that did not converge, in search of a seed
BATCHES_IN_VAIN = 3  # that settled next to nothing
POINTS_PER_TRY = 600  # still unsettled, that are worth one more such batch
FOLD_MARGIN = 2.0  # times the points' mean spacing
BREAKS_SEEN = 3.0  # times the seed's T: how far back a break keeps different times out of one batch


class Sheets:
    """coordinates (m, p + 1) are the points' values and times. For solve, see Witnesses."""

    def __init__(
        self, manifold: Manifold, coordinates: Array, solve: Callable[[int, float, Point | None], Point]
    ) -> None:
        self.manifold, self.coordinates = manifold, coordinates
        self.places = places_of(coordinates[:, :-1] if manifold.problem.autonomous else coordinates)
        self.witnesses = Witnesses(manifold, self.places, solve)
        self.answers = Answers.none(len(coordinates), manifold)

    def run(self, progress: Progress) -> None:
        """Fill in the answers that batches can give, and the singles that they need on the way."""
        parts = parts_of(self.places, MOST_BATCH)
        while parts:
            points = parts.pop()
            parts += self._cover(points)
            done = int(self.answers.settled.sum())
            progress(f"{done:,} of {len(self.places):,} points solved together", None)

    def _cover(self, part: Indices) -> list[Indices]:
        """Run batches from one seed after another. Returns parts, if the points must be taken apart."""
        tried: list[int] = []
        rest, in_vain = part, 0
        while len(part) >= LEAST_BATCH and in_vain < BATCHES_IN_VAIN + len(rest) // POINTS_PER_TRY:
            if (seed := self._seed(rest, tried)) is None:
                break
            point, t = self.witnesses.solved(seed), self.coordinates[part, -1]
            if np.ptp(t) and self._has_breaks(t.min() - BREAKS_SEEN * point.T, t.max(), point):
                return self._by_time(rest)
            extremes = spread(self.places, rest, 2 * self.places.shape[1], np.array([seed]))
            known = [
                seed,
                *(index for index in extremes.tolist() if self.witnesses.single(index) is not None),
            ]
            seed = self._reaching_back(known)
            typical = np.median(
                [np.abs(self.witnesses.solved(index).u[self.manifold.kept]) for index in known], axis=0
            )
            found, contested = self._batch_beside(seed, typical, rest, part[self.answers.settled[part]])
            if len(contested):  # the other sheet goes on a little further, to a fold that no batch can reach
                distance = nearest(self.places[part], self.places[contested])[1]
                beside = part[distance <= FOLD_MARGIN * len(self.places) ** (-1 / self.places.shape[1])]
                self.answers.settled[beside] = found.settled[beside] = False
            accepted = self.witnesses.confirmed(found, seed, rest)
            self.answers[accepted] = found[accepted]
            rest = np.setdiff1d(rest, accepted)
            if len(accepted) < LEAST_BATCH:
                in_vain += 1 if len(rest) >= LEAST_BATCH else BATCHES_IN_VAIN
        return []

    def _batch_beside(
        self, seed: int, typical: Array, rest: Indices, earlier: Indices
    ) -> tuple[Answers, Indices]:
        """A batch for the rest; and which of the earlier points its sheet lies over too, with other states.

        A sample of them shows whether there are any, before all are tried.
        """
        sample = earlier
        if len(earlier) > 2 * SAMPLE:
            sample = spread(self.places, border(self.places, earlier, rest), SAMPLE, rest[:0])
            sample = np.union1d(sample, spread(self.places, earlier, SAMPLE, sample))
        while True:
            found, old = self._batch(seed, typical, np.union1d(rest, sample)), self.answers[sample]
            errors = found.errors[sample] + old.errors
            apart = on_other_sheets(old.u, found.u[sample], errors, self.manifold.tolerance(old.u))
            if not apart.any() or len(sample) == len(earlier):
                found.settled[sample] = False
                return found, sample[apart]
            sample = earlier

    def _reaching_back(self, known: list[int]) -> int:
        """The first of these solved points, or another whose window reaches a break that its own does not."""
        seed = known[0]
        for index in known:
            point, T = self.witnesses.solved(index), self.witnesses.solved(seed).T
            if point.T > T and self._has_breaks(point.t - point.T, point.t - T, point):
                seed = index
        return seed

    def _has_breaks(self, start: float, end: float, point: Point) -> bool:
        return bool(len(self.manifold.problem.breaks_between(start, end, point.u[self.manifold.kept])))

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
            seed = (
                int(spread(self.places, fresh, 1, np.array(tried))[0])
                if tried
                else central(self.places, fresh)
            )
            tried.append(seed)
            if self.witnesses.single(seed) is not None:
                return seed
        return None

    def _batch(self, seed: int, typical: Array, points: Indices) -> Answers:
        """From the seed's window. typical (d,) are the variables' sizes, which may vanish at the seed."""
        answers, point = Answers.none(len(self.places), self.manifold), self.witnesses.solved(seed)
        coordinates, number = self.coordinates[points], int(points.searchsorted(seed))
        # If the model's Jacobian objects to a state, single solves will say so where that matters.
        with suppress(ModelError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            if first := seeded(self.manifold, point, number, typical, coordinates[:, -1]):
                answers[points] = Batch(*first, coordinates, self.places[points]).settle()
        return answers
