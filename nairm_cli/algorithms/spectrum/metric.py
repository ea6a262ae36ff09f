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
from nairm_cli.numerics.sizes import Extent
from nairm_cli.problems import Problem

TROUGH = 1e-7  # of its largest value so far; rounding amplified by more would show in the exponents
RETURN = 1e3  # times its least value in a trough: a population that has grown so much is not dying out
FLOOR = 1e-6  # of that least value: below, the unit is fixed again, as an extinction's exponent needs


@dataclass(frozen=True)
class Metric:
    """Each field is (d,)."""

    scale: Array
    least: Array  # each variable's least value in a trough; infinite if it has had none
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
        sunk = (states > 0) & (states < TROUGH * np.maximum(np.maximum.accumulate(states), before.highest))
        return replace(self, least=np.minimum(self.least, np.where(sunk, states, np.inf).min(axis=0)))

    def adapted(self, problem: Problem, t: float, u: Array, extent: Extent) -> Self:
        """With units of their own for the populations that have returned; itself if there is no new one.

        A population is a variable whose rate is zero when it is.
        """
        returned = np.flatnonzero((u > RETURN * self.least) & (self.floor == 0) & (extent.lowest >= 0))
        if len(returned):
            without = np.where(np.arange(len(u)) == returned[:, None], 0.0, u)
            returned = returned[
                problem.probe(np.full(len(returned), t), without)[:, returned].diagonal() == 0
            ]
        if not len(returned):
            return self
        floor, peak = self.floor.copy(), self.peak.copy()
        floor[returned], peak[returned] = FLOOR * self.least[returned], extent.highest[returned]
        return replace(self, floor=floor, peak=peak)
