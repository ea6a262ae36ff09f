"""The problem as one solve sees it: with its scales, its tolerance, a clock and a count of the work.

This is the solver's one door to the model. Every f, Jacobian and shifted solve goes through it.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from nairm_cli.errors import ModelError, SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.clock import now
from nairm_cli.numerics.flow import Flow
from nairm_cli.numerics.integrators import Tolerance
from nairm_cli.numerics.operators import is_matrix_free
from nairm_cli.numerics.qr import orthonormal
from nairm_cli.numerics.radau import Tableau, radau
from nairm_cli.numerics.scales import rates_of, rescale, variable_scales
from nairm_cli.numerics.shifted import Solver, shifted_solver
from nairm_cli.numerics.splitting import SharedFactors
from nairm_cli.numerics.stages import DIRECT_LIMIT, AfterJump, Stages, dense_if_small, factor
from nairm_cli.numerics.tolerance import Accuracy
from nairm_cli.problems import Problem
from nairm_cli.problems.algebraic.flow import lifted_flow

SMALL = 25  # up to this d the interpreter costs more than the arithmetic, so all d directions are followed
PROBES = 3  # fast directions followed beyond that: a complex pair, and one to spare
# The longest interval, in units of 1 / rate. At 3, Radau's R(z) still matches e^z to five digits.
REACH = 3.0
PROBED_REACH = 2.5  # shorter, so that e^(−2.5) exceeds every stiff |R(z)| and the probes find direction p + 1
STABLE_REACH = 1.5  # halved, since a stable window's error falls at the gap's rate, up to twice `rate`
COARSE_SCAN = 500  # samples of a Python model for the breaks of a mere guess; its window is scanned anew
LARGEST_SEARCH = 100  # the d up to which LSODA follows a solution in the time of a few solves
RESCALING = 8.0  # sizes this far off cost under one digit of conditioning, and are not worth new factors

Model = Callable[[Any, Array], Any]


class OutOfTime(Exception):
    """solver.max_seconds has passed."""


@dataclass
class Clock:
    deadline: float = np.inf  # by clock.now

    def check(self) -> None:
        if now() > self.deadline:
            raise OutOfTime


@dataclass(frozen=True, eq=False)
class ScaledSystem:
    """States are kept in the user's variables; corrections, frames and Jacobians in u / scale."""

    problem: Problem
    p: int
    accuracy: Accuracy
    clock: Clock = field(default_factory=Clock)
    rate: float = 1.0  # the fastest rate that the mesh must resolve: that of directions 1 to p + 1
    scale: Array = field(default_factory=lambda: np.ones(1))
    work: Counter[str] = field(default_factory=Counter)
    damping: float = 1.0  # the share of rate at which direction p + 1 decays, or falls behind direction p
    stage_accuracy: float = 1e-3  # the most that an iterative stage solve may be off, whatever is asked
    tau: float | None = None  # the point's time, at which the model must be defined
    tracking: bool = False  # whether the solve is a step towards the point that a state tracks

    # The model, in the user's variables.

    @property
    def d(self) -> int:
        return self.problem.d

    @property
    def variables(self) -> tuple[str, ...]:
        return self.problem.variables

    @property
    def autonomous(self) -> bool:
        return self.problem.autonomous

    @property
    def start(self) -> Array | None:
        return self.problem.start

    @property
    def one_sheet(self) -> bool:
        algebra = self.problem.algebra  # if every differential variable is slow, the branch is the sheet
        return self.problem.one_sheet or (algebra is not None and self.p == algebra.k)

    @property
    def is_dear_to_follow(self) -> bool:
        """Whether a forward solution costs many solves, and so is only a last resort."""
        without_lsoda = self.problem.is_matrix_free or (
            self.problem.mass is not None and self.d > DIRECT_LIMIT
        )
        return without_lsoda or self.d > LARGEST_SEARCH

    def f(self, t: float, u: Array) -> Array:
        return self._at(self.problem.f, t, u)

    def rhs(self, t: Array, u: Array) -> Array:
        """f at the times (m,) and states (m, d)."""
        return self._at(self.problem.rates, t, u, self.problem.probe)

    def jac(self, t: float, u: Array) -> Any:
        J = self._at(self.problem.jac, t, u)
        return J if isinstance(J, np.ndarray) else dense_if_small([J])[0]

    def rhs_where_defined(self, t: Array, u: Array) -> Array:
        """The same, with NaN where the model raises."""
        return self.problem.probe(np.clip(t, *self.problem.defined), np.array(u))

    def _at(self, function: Model, t: Any, u: Array, instead: Model | None = None) -> Any:
        """function(t, u), at times that the solver chose, and that the model need not cover.

        Beyond its input tables f is held at their ends, and estimate/history.py counts what that may cost.
        A model that raises at t, but not for the same states at τ, is undefined there: NaN.
        """
        try:
            return function(np.clip(t, *self.problem.defined) if self.problem.inputs else t, u)
        except ModelError:
            if self.tau is None:
                raise
            function(0 * t + self.tau, u)
            return instead(t, u) if instead else function(0 * t + self.tau, u * np.nan)

    def flow(self, t: float, u: Array, t_end: float, tolerance: Tolerance) -> Flow:
        """The full system's solution from u at t."""
        if space := self.problem.algebra:
            return lifted_flow(space, replace(self, problem=space.problem).flow, t, u, t_end, tolerance)
        breaks = self.problem.breaks_on_demand(t, t_end, u)
        anchor, problem = np.append(t, u), self.problem
        return Flow(self.f, self.jac, anchor, t_end, tolerance, None, breaks, problem.jump, tape=problem.tape)

    def backward_flow(self, t: float, u: Array, length: float, tolerance: Tolerance, bound: Array) -> Flow:
        """The solution that ends at u at t, as a function of the time before t, while |u| < bound."""

        def f(before: float, state: Array) -> Array:
            if (np.abs(state) > bound).any():
                raise SolveError("it has left its bounds")
            return -self.f(t - before, state)

        if self.problem.jumps:  # which need not have an inverse, so it ends at the last
            length = min(length, t - self.problem.jumps.times(t - length, t).max(initial=-np.inf))
        breaks = t - self.problem.breaks_between(t - length, t, u, length / COARSE_SCAN)[::-1]
        return Flow(
            f, lambda before, v: -self.jac(t - before, v), np.append(0.0, u), length, tolerance, None, breaks
        )

    def verify(self, t: float, u: Array) -> None:
        self.problem.verify(t, u)

    def explain_nonfinite(self, t: float, u: Array) -> str | None:
        try:
            return self.problem.explain_nonfinite(t, u)
        except ModelError as error:
            return str(error)

    # Its linearisation, in the scaled variables.

    def jacobians(self, t: Array, u: Array) -> Any:
        """At times (m,) and states (m, d): an array (m, d, d), or a list of sparse matrices or Operators."""
        self.clock.check()
        jacobians = dense_if_small(self._at(self.problem.jacobians, t, u))
        if self._uniform and not is_matrix_free(jacobians[0]):  # differences take their step from the scale
            return jacobians
        return rescale(jacobians, self.scale)

    def stages(
        self, tableau: Tableau, h: float, jacobians: Any, accuracy: float, old: Stages | None = None
    ) -> Stages:
        """One interval's linearised stage equations, ready to solve; see numerics.stages.factor."""
        return factor(tableau, h, jacobians, min(accuracy, self.stage_accuracy), old, self._shared)

    def after_jump(self, stages: Stages, t: float, u: Array) -> Stages:
        """Those of an interval that begins with the jump at t, from the state u."""
        M = self.problem.jumps.jacobian(t, u) if self.problem.jumps else None
        return stages if M is None else AfterJump(stages, M * (self.scale / self.scale[:, None]))

    @cached_property
    def _shared(self) -> SharedFactors:
        return SharedFactors()

    def shifted_solver(self, h: float, J: Any) -> Solver:
        """A function that solves with I − h J."""
        return shifted_solver(1.0, h, J)

    # Scales and tolerances.

    @property
    def is_small(self) -> bool:
        return self.d <= SMALL

    @property
    def tableau(self) -> Tableau:
        """Order 11 where the cost is in the number of intervals; order 9 where it is in their factors."""
        return radau(6 if self.is_small else 5)

    def longest_interval(self, stable: bool = False) -> float:
        """The longest that resolves the leading directions."""
        return (STABLE_REACH if stable else REACH if self.is_small else PROBED_REACH) / self.rate

    def fitted(self, t: float, u: Array, J: Any = None, least: Array | None = None) -> "ScaledSystem":
        """The same, with the time scale and the sizes of this state; J is its Jacobian, if known.

        least (d,) are the least sizes that the variables may have, where atol does not say.
        """
        slope, J = self.f(t, u), self.jac(t, u) if J is None else J
        if not np.isfinite(slope.sum() + J.sum()):
            cause, key = self.explain_nonfinite(t, u), "tracks" if self.tracking else "near"
            raise SolveError(f"The solver cannot start. {cause} Give a state in f's domain as point.{key}.")
        floor = least if least is not None and self.accuracy.own else self.accuracy.floor
        rate, damping, accuracy = rates_of(J, self.p, self.rate)
        scale = variable_scales(u, slope, J, rate, floor)
        return replace(self, rate=rate, scale=scale, damping=damping, stage_accuracy=accuracy)

    def is_like(self, other: "ScaledSystem") -> bool:
        """Whether the other's sizes would serve as well."""
        return bool(np.abs(np.log(self.scale / other.scale)).max() <= np.log(RESCALING))

    def tolerance(self, u: Array) -> Array:
        return self.accuracy.allowed(u, self.scale)

    @cached_property
    def _uniform(self) -> bool:
        return bool(self.scale.min() == self.scale.max())

    def scaled_frame(self, frame: Array) -> Array:
        """A frame of the user's variables in the scaled ones, with probes added behind it if it lacks them.

        QR commutes with the scaling in the sense that matters: the leading columns span the same spaces.
        """
        d = self.d
        width = d if self.is_small else min(d, self.p + PROBES)
        frame = frame / self.scale[:, None]
        if frame.shape[1] < width:
            frame = np.hstack([frame, _random_columns(d, width - frame.shape[1])])
        return orthonormal(frame)

    def user_frame(self, frame: Array) -> Array:
        """The slow columns of a scaled frame, orthonormal in the user's variables."""
        return orthonormal(frame[:, : self.p] * self.scale[:, None])


@lru_cache(maxsize=8)
def _random_columns(d: int, count: int) -> Array:
    """Always the same ones. Coordinate axes would not do: they can lie in an invariant subspace."""
    return np.random.default_rng(0).standard_normal((d, count))
