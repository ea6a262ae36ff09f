"""A problem as one step sees it: between two breaks, and never sampled on their far sides."""

from typing import Any

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.pieces import confined, next_break, sampled
from nairm_cli.problems.problem import Problem


class Piece:
    """The problem from the time t to the next of the ascending breaks, or to t_end if that comes first."""

    def __init__(self, problem: Problem, breaks: Array, t: float, t_end: float) -> None:
        self.problem, self.end = problem, next_break(breaks, t, t_end)
        passed = breaks.searchsorted(t, "right")
        self.begins_at_break = bool(passed and breaks[passed - 1] == t)
        self.sampled = sampled(t, self.end) if len(breaks) else (-np.inf, np.inf)
        self.f, self.jac = (
            confined(each, t, self.end) if len(breaks) else each for each in (problem.f, problem.jac)
        )

    def rates(self, t: Array, u: Array) -> Array:
        return self.problem.rates(t.clip(*self.sampled), u)

    def jacobians(self, t: Array, u: Array) -> Any:
        return self.problem.jacobians(t.clip(*self.sampled), u)
