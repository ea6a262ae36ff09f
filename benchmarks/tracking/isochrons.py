"""Published limit cycles. With p = 1 a state tracks the point of the cycle that has its asymptotic phase."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from benchmarks.published.flow import advance, functions
from benchmarks.published.model import Model
from benchmarks.published.truths import surveyed, truth
from benchmarks.tracking.fibrations import Case
from nairm_cli import Problem

SPREAD = 0.2  # each variable of a state of the cycle is changed by up to this share of itself
E_FOLDS = 25.0


@dataclass(frozen=True)
class Published:
    """The truth is the state's own solution after many whole periods."""

    model: Model
    p = 1

    @property
    def name(self) -> str:
        return self.model.name

    @cached_property
    def problem(self) -> Problem:
        return self.model.problem(with_start=False)

    @cached_property
    def _period(self) -> float:
        """From the survey's last return, by Newton's method on the time."""
        solution, u = surveyed(self.model), truth(self.model, 0, 0).u
        u = advance(self.model, 0.0, -E_FOLDS / solution.exponents[1], u, solution.sizes)
        t, first = solution.t[solution.t >= 0], solution.u[solution.t >= 0, 0]
        rises = t[np.flatnonzero(np.diff((first > (first.min() + first.max()) / 2).astype(int)) > 0)]
        period, rate = np.diff(rises).mean(), np.array(functions(self.model)[0](0.0, u)) / solution.sizes
        for _ in range(6):
            missed = (u - advance(self.model, 0.0, period, u, solution.sizes)) / solution.sizes
            period += missed @ rate / (rate @ rate)
        assert np.abs(missed).max() < 1e-9, f"{self.name} has not returned"
        return float(period)

    def draw(self, random: np.random.Generator) -> Case:
        solution = surveyed(self.model)
        state = truth(self.model, int(random.integers(2**31)), 0).u
        state = state * (1 - SPREAD * random.uniform(-1, 1, len(state)))
        periods = np.ceil(E_FOLDS / (-solution.exponents[1] * self._period))
        return Case(0.0, state, advance(self.model, 0.0, periods * self._period, state, solution.sizes))
