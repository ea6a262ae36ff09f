"""A problem as one step sees it: between two breaks, and never sampled on their far sides."""

from typing import Any

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.pieces import interior, next_break
from nairm_cli.problems.problem import Problem


class Piece:
    """The problem from the time t to the next of the ascending breaks, or to t_end if that comes first."""

    def __init__(self, problem: Problem, breaks: Array, t: float, t_end: float) -> None:
        self.problem, self.end = problem, next_break(breaks, t, t_end)
        passed = breaks.searchsorted(t, "right")
        self.begins_at_break = bool(passed and breaks[passed - 1] == t)
        self._first, self._last = map(float, interior(t, self.end)) if len(breaks) else (-np.inf, np.inf)

    def f(self, t: float, u: Array) -> Array:
        return self.problem.f(min(max(t, self._first), self._last), u)

    def jac(self, t: float, u: Array) -> Any:
        return self.problem.jac(min(max(t, self._first), self._last), u)

    def rates(self, t: Array, u: Array) -> Array:
        return self.problem.rates(np.minimum(np.maximum(t, self._first), self._last), u)

    def jacobians(self, t: Array, u: Array) -> Any:
        return self.problem.jacobians(np.minimum(np.maximum(t, self._first), self._last), u)
