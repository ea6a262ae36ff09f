"""Covering the points with batches, each on the sheet of its seed.

A seed is a single solve. What its batch does not settle, or witnesses do not confirm, gets a new seed, and
in the end is left to single solves.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from nairm_cli.algorithms.point import Point
from nairm_cli.algorithms.points.batch import Answers, Batch
from nairm_cli.algorithms.points.groups import (
    Indices,
    central,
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

LEAST_BATCH = 16  # fewer points are solved as fast one by one
MOST_BATCH = 4096  # more would gain nothing, and would ask too much of one mesh
SEEDS_IN_VAIN = 8  # the search for a seed ends after this many single solves that cannot serve as one
# Batches end once BATCHES_IN_VAIN + (unsettled points) / POINTS_PER_TRY of them have settled next to nothing.
BATCHES_IN_VAIN, POINTS_PER_TRY = 3, 600
BREAKS_SEEN = 3.0  # points at different times share no batch if a break lies within this many T before them


class Sheets:
    """coordinates (m, p + 1) are the points' values and times. For the rest, see Witnesses."""

    def __init__(
        self,
        manifold: Manifold,
        coordinates: Array,
        solve: Callable[[int, float, Point | None], Point],
        guesses: Array | None,
    ) -> None:
        self.manifold, self.coordinates = manifold, coordinates
        self.places = places_of(coordinates[:, :-1] if manifold.problem.autonomous else coordinates)
        self.witnesses = Witnesses(manifold, self.places, solve, guesses)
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
            furthest = max(known, key=lambda index: self.witnesses.solved(index).T)
            if self._has_breaks(point.t - self.witnesses.solved(furthest).T, point.t - point.T, point):
                seed = furthest  # the central point may not feel a pulse that the others do
            typical = np.median(
                [np.abs(self.witnesses.solved(index).u[self.manifold.kept]) for index in known], axis=0
            )
            found = self._batch(seed, typical, rest)
            if (accepted := self.witnesses.confirmed(found, seed)) is None:
                self.answers.settled[part] = False
                break
            self.answers[accepted] = found[accepted]
            rest = np.setdiff1d(rest, accepted)
            if len(accepted) < LEAST_BATCH:
                in_vain += 1 if len(rest) >= LEAST_BATCH else BATCHES_IN_VAIN
        return []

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
            furthest = spread(self.places, fresh, 1, np.array(tried)).tolist() if tried else []
            seed = furthest[0] if furthest else central(self.places, fresh)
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
