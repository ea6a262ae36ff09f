"""The norm in which the frame is orthonormal: that of the variables over their units.

The units are fixed, except for a population that falls by many decades and returns. A disturbance of it falls
and grows as much, and so would the frame's rounding. So its unit is its own value, s(t) = u(t) + floor, and
the frame obeys S⁻¹ J S − S⁻¹ S'. Since s is bounded on both sides, the exponents stay the same.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.sizes import DEEPEST, Extent
from nairm_cli.problems import Problem

TROUGH = 1e-7  # of its largest value so far; rounding amplified by more would show in the exponents
RETURN = 1e3  # times its least value in a trough: a population that has grown so much is not dying out
FLOOR = 1e-6  # of that least value: below, the unit is fixed again, as an extinction's exponent needs


@dataclass(frozen=True)
class Metric:
    """Each field is (d,)."""

    scale: Array
    least: Array  # each variable's least value in a trough: ∞ if it has had none, 0 if it is no population
    floor: Array  # zero where the unit is fixed
    peak: Array  # the value at which a unit that follows its variable equals scale

    @classmethod
    def fixed(cls, scale: Array) -> Self:
        return cls(scale, np.full(len(scale), np.inf), np.zeros(len(scale)), np.ones(len(scale)))

    def units(self, u: Array) -> Array:
        """At the states (…, d)."""
        return self.scale * np.where(self.floor > 0, (u + self.floor) / self.peak, 1.0)

    def jacobians(self, J: Array, u: Array, rates: Callable[[], Array]) -> Array:
        """Those that the frame obeys, from J (m, d, d) at the states u (m, d). rates gives f there."""
        if not len(own := np.flatnonzero(self.floor)):
            return J * (self.scale / self.scale[:, None]) if np.ptp(self.scale) else J
        units = self.units(u)
        J = J * (units[:, None] / units[:, :, None])
        J[:, own, own] -= rates()[:, own] / (u + self.floor)[:, own]
        return J

    def noting(self, states: Array, before: Extent) -> Self:
        """With the troughs among these states (m, d), which follow a solution of that extent."""
        highest = np.maximum(np.maximum.accumulate(states), before.highest)
        # Near DEEPEST a variable is the integrator's noise, whose ups and downs are no return.
        sunk = (states > RETURN * DEEPEST * highest) & (states < TROUGH * highest)
        return replace(self, least=np.minimum(self.least, np.where(sunk, states, np.inf).min(axis=0)))

    def adapted(self, problem: Problem, t: float, u: Array, extent: Extent) -> Self:
        """With units of their own for the populations that have  returned.

        A population is a variable whose rate is zero when it is. One that an input ever feeds is none: it
        would leap from its trough, faster than any step could follow in such a unit.
        """
        if not len(sunk := np.flatnonzero((0 < self.least) & (self.least < np.inf) & (self.floor == 0))):
            return self
        without = np.where(np.arange(len(u)) == sunk[:, None], 0.0, u)
        fed = problem.probe(np.full(len(sunk), t), without)[:, sunk].diagonal() != 0
        returned = sunk[~fed & (u > RETURN * self.least)[sunk] & (extent.lowest >= 0)[sunk]]
        least, floor, peak = self.least.copy(), self.floor.copy(), self.peak.copy()
        least[sunk[fed]] = 0.0
        floor[returned], peak[returned] = FLOOR * self.least[returned], extent.highest[returned]
        return replace(self, least=least, floor=floor, peak=peak)
