"""The error allowed in each variable: tol times its largest size, but no less than rounding leaves."""

import math

import numpy as np

from nairm_cli.algorithms.reduce.options import ReduceOptions
from nairm_cli.algorithms.reduce.sampling import States, Tolerance
from nairm_cli.algorithms.reduce.spaces import Space
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.frozen import frozen_rates

ROUNDING = 1e-13  # no variable is held to less than this share of the terms that determine it
TIGHTEST = 1e-14  # the least rtol that a solve is asked for
UNOBSERVED = 0.03  # the tol of a variable that is not observed: near enough for the rate's Newton steps
JUDGED = 32  # states at which the terms of the rates are taken


class Allowance:
    """Starts from the largest sizes (p,) of the coordinates, and learns those of the other variables.

    An experiment gives the sizes (d,) itself.
    """

    def __init__(self, space: Space, options: ReduceOptions, coordinates: Array, sizes: Array | None) -> None:
        self.space, self.options, self.coordinates, self.given = space, options, coordinates, sizes
        self.sizes: Array = np.zeros(space.family().d)  # of the full variables
        self.floor = self.sizes + ROUNDING
        self.kept: Array = np.ones(len(space.kept))  # the error allowed in the kept variables
        self.observed = np.isin(space.family().variables, options.observe or space.family().variables)

    @property
    def asked(self) -> Array:
        """The error that tol allows in the full variables, (d,)."""
        tol = np.where(self.observed, self.options.tol, max(self.options.tol, UNOBSERVED))
        return np.maximum(tol * self.sizes + self.options.atol, self.floor)

    @property
    def e_folds(self) -> float:
        """The most by which a variable falls to its floor in reduce.relative, and at least 1."""
        names, floors = self.space.family().variables, (self.options.relative or {}).items()
        return float(np.log([math.e, *(1 + self.sizes[names.index(x)] / floor for x, floor in floors)]).max())

    @property
    def full(self) -> Array:
        """The error that the fit allows, (d,). A falling variable gathers that of its rate in each e-fold."""
        return np.maximum(self.asked / self.e_folds, self.floor)

    @property
    def judged(self) -> Array:
        """The error that the validation allows, (d,)."""
        return np.where(self.observed, self.asked, np.finfo(float).max)

    def measure(self, states: States) -> None:
        """Take the sizes from these states. A kept variable is held to the errors of all that it moves."""
        space, options = self.space, self.options
        if not len(states := states[states.is_known]):
            return
        if self.given is None:
            self.sizes = np.nan_to_num(abs(space.expand(states, states.v))).max(axis=0)
            plain = np.count_nonzero(space.weights, axis=1) == 1 if space.weights is not None else slice(None)
            if space.scale is None:
                self.sizes[np.array(space.chart)[plain]] = self.coordinates[plain]
        else:
            self.sizes = self.given
        tangent = space.tangent(states.v[0])
        self.kept = self.full if tangent is None else 1 / np.nanmax(abs(tangent).T / self.full, axis=1)
        self.kept[space.slow] = np.minimum(
            self.kept[space.slow], options.tol * self.coordinates + options.atol
        )

    def find_floor(self, states: States, errors: Array | float = 0.0) -> None:
        """Measure these states, and what rounding leaves of each variable there.

        A fast variable balances the other terms of its rate, so it is known only to a share of those over its
        own rate of decay. That gives a scale in its own units even to one that the errors (m, k) do not tell
        from zero. A variable with no such terms is exactly zero, and any scale will do.
        """
        space, v = self.space, states.v * (abs(states.v) > np.where(np.isfinite(errors), 3 * errors, 0))
        f, J = space.linearise(some := states[rows := slice(None, None, 1 + len(v) // JUDGED)], v[rows])
        f, J = (np.nan_to_num(x, posinf=0, neginf=0) for x in (f, J))
        decay = np.maximum(abs(np.einsum("mii->mi", J)), abs(frozen_rates(J)[:, [len(space.slow)]]))
        decay[decay == 0] = np.inf
        sizes = abs(v).max(axis=0)
        sizes[space.slow] = self.coordinates
        scales = np.maximum(sizes, np.median((abs(f) + abs(J) @ sizes) / decay, axis=0))
        scales[space.slow] = self.coordinates
        for _ in range(np.count_nonzero(scales == 0)):  # one that is zero may drive another
            scales = np.where(scales > 0, scales, (abs(J) @ scales / decay).max(axis=0))
        tangent = space.tangent(some.v[0])
        scales = scales if tangent is None else np.nan_to_num(abs(tangent)) @ scales
        self.floor = ROUNDING * np.where(scales > 0, scales, 1.0)
        self.measure(states)

    def for_solver(self, share: float) -> Tolerance:
        """rtol and atol (k,) that keep a point's error below this share of what is allowed."""
        rtol = 1 / max(1 / self.options.tol, (self.sizes[self.space.kept] / self.kept)[self.space.fast].max())
        return max(share / 2 * rtol, TIGHTEST), share / 2 * self.kept
