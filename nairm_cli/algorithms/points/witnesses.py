"""Single solves as witnesses of a batch.

A batch follows one sheet of the manifold. Where several lie over the same values, a single solve may choose
another. So single solves check the batch at the extremes of what it has settled, and within.

If one of them shows another sheet, no batch is used: the border between the sheets that single solves choose
can be ragged, and could pass between any witnesses. If one is merely out of reach, the points are halved into
boxes, each with witnesses of its own.

None but the seed is needed where the batch has itself reached its points from the state at which single
solves begin; or where the caller knows where the points should lie, as a reduction does.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from nairm_cli.algorithms.point import Point
from nairm_cli.algorithms.points.batch import Answers
from nairm_cli.algorithms.points.groups import Indices, halves, spread
from nairm_cli.algorithms.points.windows import Manifold
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.window.criteria import LOWEST_ESTIMATE, on_other_sheets

LEAST_BOX = 8  # fewer points would mostly be their own witnesses
SMALL_BOX = 64  # a box of at most this many points is given up if no witness converges
POINTS_PER_WITNESS = 600  # a box has a witness within for each so many points, beside those at its extremes
ODD_GUESSES = 4  # further witnesses, whose guesses miss the batch in the most different ways


@dataclass
class Witnesses:
    """solve(index) is the single solve of a point."""

    manifold: Manifold
    places: Array
    solve: Callable[[int], Point]
    guesses: Array | None = None  # (m, d): the rough states that pick each point's sheet
    singles: dict[int, Point | SolveError] = field(default_factory=dict)

    def single(self, index: int) -> Point | None:
        """That point's own solve, if it converges and knows of no other sheet there."""
        if index not in self.singles:
            try:
                self.singles[index] = self.solve(index)
            except SolveError as error:
                self.singles[index] = error
        point = self.singles[index]
        if isinstance(point, SolveError) or point.status != "converged":
            return None
        return point if point.findings.other_sheet is None else None

    def solved(self, index: int) -> Point:
        point = self.singles[index]
        assert isinstance(point, Point)
        return point

    def any_point(self) -> Point:
        return next(filter(None, map(self.single, self.singles)))

    def at_extremes(self, points: Indices, seed: int) -> list[int]:
        """Those whose single solves converge."""
        count = 2 * self.places.shape[1]
        return [i for i in spread(self.places, points, count, np.array([seed])).tolist() if self.single(i)]

    def confirmed(self, found: Answers, seed: int) -> Indices | None:
        """Those of the batch's points that the witnesses vouch for; None if they rule out all batches."""
        if not self.manifold.is_witnessed or (len(self.singles) == 1 and found.is_cold[found.settled].all()):
            return np.flatnonzero(found.settled)
        boxes, accepted = [np.flatnonzero(found.settled)], [np.empty(0, int)]
        while boxes:
            box = boxes.pop()
            if len(box) < LEAST_BOX:
                continue
            witnesses = self._chosen(found, box, seed)
            if any(self._shows_another_sheet(found, index) for index in witnesses):
                return None
            agree = np.array([self.single(index) is not None for index in witnesses])
            if agree.all():
                accepted.append(self._covering(found, box, witnesses))
            elif agree.any() or len(box) > SMALL_BOX:
                boxes += halves(self.places, box)
        return np.concatenate(accepted)

    def _chosen(self, found: Answers, box: Indices, seed: int) -> Indices:
        """Points at the box's extremes and within it, and those that have been solved singly anyway."""
        count = 2 * self.places.shape[1] + max(len(box) // POINTS_PER_WITNESS, 1)
        chosen = spread(self.places, box, count, box[box == seed])
        if (
            self.guesses is not None
        ):  # a guess that means another sheet is off in a way that the others are not
            with np.errstate(all="ignore"):
                misses = np.nan_to_num(
                    (self.guesses - found.u) / np.abs(found.u[box]).max(axis=0), posinf=0, neginf=0
                )
            chosen = np.append(chosen, spread(misses, box, ODD_GUESSES, chosen))
        return np.union1d(chosen, np.intersect1d(box, list(self.singles))).astype(int)

    def _shows_another_sheet(self, found: Answers, index: int) -> bool:
        self.single(index)
        if isinstance(point := self.singles[index], SolveError):
            return False
        u, errors = point.u[self.manifold.kept], point.errors[self.manifold.kept] + found.errors[index]
        apart = on_other_sheets(u, found.u[index], errors, self._tolerance(u, point))
        return bool(apart) or point.findings.other_sheet is not None

    def _covering(self, found: Answers, box: Indices, witnesses: Indices) -> Indices:
        """The box's points that meet the tolerance once the estimates cover the witnesses' errors."""
        unexplained, kept = np.zeros(self.manifold.systems.d), self.manifold.kept
        for index in witnesses:
            point = self.solved(index)
            if point.findings.lost_at is not None:
                found.lost_at[box] = point.findings.lost_at
            error = np.abs(found.u[index] - point.u[kept]) - point.errors[kept]
            unexplained = np.fmax(unexplained, np.where(error > found.errors[index], error, 0.0))
        unexplained[self.manifold.given] = 0.0
        found.errors[box] += LOWEST_ESTIMATE * unexplained
        return box[(found.errors[box] <= self._tolerance(found.u[box], point)).all(axis=1)]

    def _tolerance(self, u: Array, witness: Point) -> Array:
        return self.manifold.accuracy.allowed(u, witness.findings.sizes[self.manifold.kept])
