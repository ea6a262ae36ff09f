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
    without,
)
from nairm_cli.algorithms.points.meshes import seeded
from nairm_cli.algorithms.points.systems import Breaks, Instants, split
from nairm_cli.algorithms.points.windows import Manifold
from nairm_cli.algorithms.points.witnesses import Witnesses
from nairm_cli.algorithms.progress import Progress
from nairm_cli.errors import ModelError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.scales import own_sizes

LEAST_BATCH, LEAST_UNWITNESSED = 16, 4  # fewer points are solved as fast one by one
MOST_BATCH = 4096  # more would gain nothing, and would ask too much of one mesh
# The search for a seed ends after this many single solves that cannot serve as one. A caller with its own
# test for the sheet also has its own single solves.
SEEDS_IN_VAIN, UNWITNESSED_IN_VAIN = 8, 1
# Batches end once BATCHES_IN_VAIN + (unsettled points) / POINTS_PER_TRY of them have settled next to nothing.
BATCHES_IN_VAIN, POINTS_PER_TRY = 3, 600


class Sheets:
    """The m points have the values (m, p) and the parameters (m, q). For the rest, see Witnesses."""

    def __init__(
        self,
        manifold: Manifold,
        values: Array,
        instants: Instants,
        parameters: Array,
        solve: Callable[[int], Point],
        guesses: Array | None,
    ) -> None:
        self.manifold, self.values, self.instants = manifold, values, instants
        self.places = places_of(np.column_stack([values, instants.t, parameters]))
        self.witnesses = Witnesses(manifold, self.places, solve, guesses)
        self.answers = Answers.none(len(values), manifold)
        self._least = LEAST_BATCH if manifold.is_witnessed else LEAST_UNWITNESSED

    def run(self, progress: Progress) -> None:
        """Fill in the answers that batches can give, and the singles that they need on the way."""
        parts = parts_of(self.places, MOST_BATCH)
        while parts:
            points = parts.pop()
            parts += self._cover(points)
            done = int(self.answers.settled.sum())
            progress(f"{done:,} of {len(self.places):,} points solved together", None)

    def _cover(self, part: Indices) -> list[Indices]:
        """Run batches from one seed after another. Returns the parts that need batches of their own."""
        tried: list[int] = []
        rest, in_vain, others = part, 0, list[Indices]()
        while len(part) >= self._least and in_vain < BATCHES_IN_VAIN + len(rest) // POINTS_PER_TRY:
            if (seed := self._seed(rest, tried)) is None:
                break
            point, breaks = self.witnesses.solved(seed), self._breaks(seed, rest)
            kinds = [rest[own] for _, own in split(breaks.kinds(np.arange(len(rest)), point.T))]
            if len(kinds) > 1:  # a mesh has edges at the breaks of one kind
                others += [own for own in kinds if len(own) >= self._least and seed not in own]
                if len(rest := next(own for own in kinds if seed in own)) < self._least:
                    break
                breaks = self._breaks(seed, rest)
            early = self.manifold.is_witnessed and (breaks.exist(point.T) or not self.manifold.starts_cold)
            known = [seed, *(self.witnesses.at_extremes(rest, seed) if early else ())]
            furthest = max(known, key=lambda index: self.witnesses.solved(index).T)
            longest = self.witnesses.solved(furthest).T
            ago = point.t - breaks.of(int(rest.searchsorted(seed)), longest)
            if ((point.T <= ago) & (ago <= longest)).any():
                seed = furthest  # the central point may not feel a pulse that the others do
            found = self._batch(seed, self._typical(known, rest), rest, breaks)
            if (accepted := self.witnesses.confirmed(found, seed)) is None:
                self.answers.settled[part] = False
                return []
            self.answers[accepted] = found[accepted]
            rest = without(rest, accepted)
            if len(accepted) < self._least:
                in_vain += 1
            if len(rest) < self._least:
                break
        return others

    def _breaks(self, seed: int, points: Indices) -> Breaks:
        t, which = self.instants
        point, instants = self.witnesses.solved(seed), Instants(t[points], which[points])
        return Breaks(self.manifold.systems, instants, point.u[self.manifold.kept], point.warm_start.rate)

    def _typical(self, solved: list[int], points: Indices) -> Array:
        """The variables' sizes (d,) at the points, since they may vanish at the seed, which is solved[0]."""
        states = np.array([self.witnesses.solved(index).u[self.manifold.kept] for index in solved])
        if len(solved) > 1:
            return np.median(np.abs(states), axis=0)
        if self.witnesses.guesses is not None:
            return np.median(np.abs(self.witnesses.guesses[points]), axis=0)
        # What the values at the extremes would drive the seed's other variables to.
        others, systems = (
            spread(self.places, points, 2 * self.places.shape[1], np.array(solved)),
            self.manifold.systems,
        )
        states, at = (
            states.repeat(len(others), axis=0),
            Instants(self.instants.t[others], self.instants.which[others]),
        )
        states[:, self.manifold.given], rate = (
            self.values[others],
            self.witnesses.solved(solved[0]).warm_start.rate,
        )
        sizes: list[Array] = [np.zeros(systems.d)]
        with suppress(ModelError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            linearised = zip(states, systems.rates(at, states), systems.jacobians(at, states), strict=True)
            sizes = [own_sizes(*each, rate) for each in linearised] or sizes
        return np.median(np.nan_to_num(sizes, posinf=0.0), axis=0)

    def _seed(self, points: Indices, tried: list[int]) -> int | None:
        """A point whose single solve converges: the central one, or else one far from those tried."""
        for _ in range(SEEDS_IN_VAIN if self.manifold.is_witnessed else UNWITNESSED_IN_VAIN):
            fresh = without(points, tried)
            if not len(fresh):
                break
            furthest = spread(self.places, fresh, 1, np.array(tried)).tolist() if tried else []
            seed = furthest[0] if furthest else central(self.places, fresh)
            tried.append(seed)
            if self.witnesses.single(seed) is not None:
                return seed
        return None

    def _batch(self, seed: int, typical: Array, points: Indices, breaks: Breaks) -> Answers:
        """From the seed's window."""
        answers, point = Answers.none(len(self.places), self.manifold), self.witnesses.solved(seed)
        number = int(points.searchsorted(seed))
        # If the model's Jacobian objects to a state, single solves will say so where that matters.
        with suppress(ModelError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            for first in seeded(self.manifold, point, number, typical, breaks):
                if (batch := Batch(*first, self.values[points], self.places[points])).begin():
                    answers[points] = batch.settle()
                    break
        return answers
