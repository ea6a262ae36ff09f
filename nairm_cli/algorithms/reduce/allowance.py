"""The error allowed in each variable: tol times its largest size, but no less than rounding leaves."""

import numpy as np

from nairm_cli.algorithms.reduce.options import ReduceOptions
from nairm_cli.algorithms.reduce.sampling import Samples, States
from nairm_cli.algorithms.reduce.spaces import Space
from nairm_cli.numerics.arrays import Array

ROUNDING = 1e-13  # no variable is held to less than this share of the terms that determine it
TIGHTEST = 1e-14  # the least rtol that a solve is asked for


class Allowance:
    """Starts from the largest sizes (p,) of the coordinates, and learns those of the other variables."""

    def __init__(self, space: Space, options: ReduceOptions, coordinates: Array) -> None:
        self.space, self.options, self.coordinates = space, options, coordinates
        self.sizes = np.zeros(space.family().d)  # of the full variables
        self.floor = self.sizes + ROUNDING * coordinates.max()
        self.kept: Array = np.ones(len(space.kept))  # the error allowed in the kept variables

    @property
    def full(self) -> Array:
        """The error allowed in the full variables, (d,)."""
        return np.maximum(self.options.tol * self.sizes + self.options.atol, self.floor)

    def measure(self, states: States) -> None:
        """Take the sizes from these states. A kept variable is held to the errors of all that it moves."""
        if not len(states := states[states.is_known]):
            return
        self.sizes = np.nan_to_num(abs(self.space.expand(states, states.v))).max(axis=0)
        self.sizes[self.space.chart] = self.coordinates
        tangent = self.space.tangent(states.v[0])
        self.kept = self.full if tangent is None else 1 / np.nanmax(abs(tangent).T / self.full, axis=1)

    def find_floor(self, points: Samples) -> None:
        """A variable that no point tells from zero has no size, so it takes the largest variable's floor."""
        self.measure(points)
        sound = points[points.converged]  # a limited point may be wrong by any amount
        largest = abs(self.space.expand(sound, sound.v)).max(initial=self.coordinates.max())
        is_zero = np.ones(len(self.sizes), dtype=bool)
        is_zero[self.space.kept] = (abs(points.v) <= 3 * points.errors).all(axis=0)
        is_zero &= self.sizes <= ROUNDING * largest
        self.floor = ROUNDING * np.where(is_zero | (self.sizes == 0), largest, self.sizes.clip(max=largest))
        self.measure(points)

    def for_solver(self, share: float) -> tuple[float, float]:
        """rtol and atol that keep a point's error below this share of what is allowed."""
        allowed, sizes = self.kept[self.space.fast], self.sizes[self.space.kept][self.space.fast]
        rtol = 1 / max(1 / self.options.tol, (sizes / allowed).max())
        return max(share * rtol, TIGHTEST), share * allowed.min()
