"""The discretised boundary value problem on one window, as Newton's method needs it.

    u' = f(t, u),    u(left end) in a plane,    p conditions at the right end.

This is the paper's (4.7) or (5.2) in the variables u = Q (y, x). The change of variables is orthogonal, so
the frame enters only through the conditions. The inertial and the stable manifold differ in which end is τ,
and are the two subclasses.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg.lapack import dgesv

from nairm_cli.algorithms.point.bvp.breaks import with_breaks
from nairm_cli.algorithms.point.bvp.conditions import Chart, Plane
from nairm_cli.algorithms.point.bvp.frame_derivative import effect_on_chart, perturbations
from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.numerics.arrays import ROUNDING, Array
from nairm_cli.numerics.curve import Mesh, residual
from nairm_cli.numerics.decoupling_sweep import DecouplingSweep
from nairm_cli.numerics.newton import newton
from nairm_cli.numerics.radau import Tableau
from nairm_cli.numerics.scales import times_frames
from nairm_cli.numerics.stages import Stages, is_direct

MAX_ITERATIONS = 16  # Newton's: from a fair guess it needs under half of these
DAMPED_ITERATIONS = 40  # from a rough one, which keeps it damped for long
STALE = 0.06  # an interval is linearised again when its states have moved by this share of their size
STALE_RATE = 0.7  # or when its rates are off by enough to make this many e-folds over the window
ROUGH = 0.15  # the accuracy of a window that only serves as the guess for a longer one
ROUGH_FRAME = 0.005  # and that of its chart
WINDOW_ACCURACY = 1e-5  # that of a finished window, where it hardly affects the point
NEWTON_SHARE = 0.05  # of the tolerance
INNER_ACCURACY = 1e-2  # of iterative stage solves, where the frame need not be exact
LEAST_FRAME_SENSITIVITY = 1e-3  # below this the frame's derivative is not worth its cost


class Linearised(NamedTuple):
    """Where one interval was linearised, and the factors."""

    times: Array  # (s,)
    h: float
    states: Array  # (s, d)
    stages: Stages | None = None
    accuracy: float = INNER_ACCURACY  # of its solves

    def factored(
        self, system: ScaledSystem, tableau: Tableau, jacobians: Any, old: Stages | None = None
    ) -> "Linearised":
        stages = system.stages(tableau, self.h, jacobians, self.accuracy, old)
        return Linearised(
            self.times, self.h, self.states, stages, 0.0 if is_direct(jacobians) else self.accuracy
        )


class BoundaryProblem(ABC):
    """A mesh, the conditions at its ends, the present solution u (n s + 1, d) and its linearisation."""

    tau_index: int  # the index of τ among the nodes and among the edges
    far_index: int  # that of the far end
    normals: Any = None  # (d, p): those of the chart's conditions
    _unit_rows: Array | None  # the same, scaled and orthonormal, once they are asked for
    chart_frame: Array | None = None  # the scaled first frame that the chart's comes from, if not the plane's

    def __init__(self, system: ScaledSystem, mesh: Mesh, u: Array, plane: Plane, chart: Chart) -> None:
        given, mesh = mesh, with_breaks(system, mesh, u[self.tau_index])
        if mesh is not given and not np.array_equal(mesh.edges, given.edges):
            u = given.interpolate(u, mesh.offsets)
        self.system, self.mesh, self.u, self.plane, self.chart = system, mesh, u, plane, chart
        self.intervals: list[Linearised | None] = [None] * mesh.n
        self.finished = False  # whether u is solved to the tolerance
        self.iterations, self.damped = 0, False  # of the last solve
        self._sweep: DecouplingSweep | None = None
        self._exact = False
        self._frame_pivot: Array | None = None  # the frame's share of the chart's derivative, (p, p)
        self._rhs: tuple[Array, Array] | None = None

    # What the two kinds of manifold define.

    @abstractmethod
    def log_influence(self) -> Array:
        """log ‖G(τ, t_k)‖, (n + 1,), for Green's function G: the effect at τ of an error at each edge."""

    @abstractmethod
    def log_separation(self) -> Array:
        """log(fast decay × slow backward growth) from τ to each edge, (n + 1,): (α − β) |t_k − τ| in (H1)."""

    @abstractmethod
    def projector_row_norms(self) -> Array:
        """How much the conditions at τ magnify an error in each scaled component, (d,); 0 where given."""

    @abstractmethod
    def resized(self, edges: Array) -> Self:
        """The same problem on other edges, with a guess wherever the window has grown."""

    # The window as a whole.

    @property
    def T(self) -> float:
        return self.mesh.length

    @property
    def is_stable(self) -> bool:
        return self.tau_index == 0

    @property
    def longest_interval(self) -> float:
        return self.system.longest_interval(stable=self.is_stable)

    @property
    def point(self) -> Array:
        return self.u[self.tau_index]

    @property
    def is_linearised(self) -> bool:
        return self._sweep is not None

    @property
    def sweep(self) -> DecouplingSweep:
        assert self._sweep is not None
        return self._sweep

    def copy(self, **changes: Any) -> Self:
        """A copy that shares the arrays and factors, which are never changed in place."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), intervals=list(self.intervals), finished=False)
        vars(twin).update(changes)
        return twin

    def with_chart(self, chart: Chart, system: ScaledSystem) -> Self:
        """The same window and factors, for another point or tolerance."""
        twin = self.copy(chart=chart, system=system, _frame_pivot=None, normals=None)
        twin._swept()
        return twin

    def remeshed(self, edges: Array) -> Self:
        """A copy on other edges, and the breaks. Intervals that stay keep their factors."""
        mesh = with_breaks(self.system, Mesh(self.mesh.tableau, self.mesh.origin, edges), self.point)
        u = self.mesh.interpolate(self.u, mesh.offsets)
        window = self.copy(mesh=mesh, u=u, _sweep=None, _rhs=None)
        window.adopt(self.mesh.edges, self.intervals)
        return window

    def adopt(self, edges: Array, intervals: Sequence[Linearised | None]) -> None:
        """Take the factors of those intervals between the edges that this mesh has too."""
        kept = dict(zip(pairwise(edges.tolist()), intervals, strict=True))
        self.intervals = [kept.get(ends) for ends in pairwise(self.mesh.edges.tolist())]

    def relative_tolerance(self) -> float:
        """The size of a scaled error at τ that uses up the tolerance of some component."""
        allowed = self.system.tolerance(self.point) / self.system.scale
        return max(ROUNDING, 1 / float((self.projector_row_norms() / allowed).max()))

    def solve(self, *, exact: bool, iterations: int = MAX_ITERATIONS) -> bool:
        """Newton's method, to the tolerance or only roughly. On failure u stays as it was."""
        if self.finished:
            return True
        self.system.clock.check()
        self._exact = exact
        outcome = newton(self, self.u, iterations)
        self.system.work["newton_iterations"] += outcome.iterations
        if outcome.u is None:
            return False
        self.u, self.finished = outcome.u, exact
        self.iterations, self.damped = outcome.iterations, outcome.damped
        return True

    # Newton's method calls these four.

    def sizes(self, u: Array) -> Array:
        return np.maximum(np.abs(u), self.system.scale)

    def suffices(self, u: Array, relative: Array, contraction: float) -> bool:
        left = min(1.0, 4 * contraction)
        worst = left * float(relative.max())
        if not self._exact or worst > WINDOW_ACCURACY:
            return worst <= ROUGH and not self._exact
        effect = left * float(
            (relative[:: self.mesh.tableau.s].max(axis=1) * np.exp(np.minimum(self.log_influence(), 0))).max()
        )
        if arm := self.frame_sensitivity(u):  # every state counts towards a frame that the chart depends on
            effect = max(effect, worst * min(1.0, arm) * np.exp(self.log_frame_influence().min()))
        return effect <= max(ROUNDING, NEWTON_SHARE * self.relative_tolerance())

    def renew(self, u: Array, *, everything: bool) -> bool:
        had_pivot, self._frame_pivot = self._frame_pivot, None
        return (
            self.linearise(u, 0.0 if everything else min(STALE, self._frame_accuracy(u)))
            or had_pivot is not None
        )

    def correction(self, u: Array) -> Array:
        if self.chart.uses_frame:  # the conditions themselves need the frame at this u
            self.linearise(u, self._frame_accuracy(u))
        return self.response(u, self.residual(u))

    # The linear problem.

    def rhs(self, u: Array) -> Array:
        """f at the stages, (n s, d)."""
        if self._rhs is None or self._rhs[0] is not u:
            self._rhs = u, self.system.rhs(self.mesh.times[1:], u[1:])
        return self._rhs[1]

    def residual(self, u: Array) -> Array:
        """The scaled residual of the collocation equations, (n, s d)."""
        unscaled = residual(self.mesh, u, self.rhs(u), self.system.problem.jump)
        return (unscaled / self.system.scale).reshape(self.mesh.n, -1)

    def sample(self, states: Callable[[Array], Array]) -> None:
        """Take u from a solution, as a function of the offsets. At a jump, rounding would pick the side."""
        self.u, s = states(self.mesh.offsets), self.mesh.tableau.s
        for k, t in self.mesh.jumps.items():
            self.u[k * s + 1 : (k + 1) * s + 1] = self.system.problem.after_jump(t, self.u[k * s])

    def update_rates(self) -> None:
        """Factor anew wherever the old Jacobians would misstate the growth of directions 1 to p + 1.

        Newton's method can converge with them all the same, if the solution does not stir those
        directions; but the estimates of the error and the gap are made from them.
        """
        if self.chart.uses_frame:  # and the chart must be checked with the frame of this very u
            self.linearise(self.u, self._frame_accuracy(self.u))
        mesh, middle = self.mesh, self.mesh.tableau.s // 2
        nodes = slice(1 + middle, None, mesh.tableau.s)
        then = [interval.states[middle] for interval in self.intervals if interval]
        jacobians = self.system.jacobians(
            np.tile(mesh.times[nodes], 2), np.concatenate([self.u[nodes], then])
        )
        Q = self.sweep.frames[1:, :, : self.system.p + 1]
        change = times_frames(jacobians[: mesh.n], Q) - times_frames(jacobians[mesh.n :], Q)
        wrong = np.abs(Q.swapaxes(1, 2) @ change).max(axis=(1, 2)) * mesh.length > STALE_RATE
        if wrong.any():
            self.intervals = [
                None if drop else kept for drop, kept in zip(wrong, self.intervals, strict=True)
            ]
            self.linearise(self.u, np.inf)

    def linearise(self, u: Array, stale: float, accuracy: float | None = None) -> bool:
        """Factor anew the intervals that have moved by more than stale, and sweep the frame again."""
        mesh, s = self.mesh, self.mesh.tableau.s
        accuracy = accuracy or min(INNER_ACCURACY, self._frame_accuracy(u))
        stages = u[1:].reshape(mesh.n, s, -1)
        due = [k for k, old in enumerate(self.intervals) if old is None or old.accuracy > 10 * accuracy]
        if len(due) < mesh.n:
            before = np.array(
                [stages[k] if old is None else old.states for k, old in enumerate(self.intervals)]
            )
            moved = (np.abs(stages - before) / self.sizes(stages)).reshape(mesh.n, -1).max(axis=1).tolist()
            due = sorted({*due, *(k for k, distance in enumerate(moved) if distance > stale)})
        if due:
            times = mesh.times[1:].reshape(mesh.n, s)
            jacobians = self.system.jacobians(times[due].ravel(), stages[due].reshape(len(due) * s, -1))
            for i, k in enumerate(due):
                old, new = self.intervals[k], Linearised(times[k], mesh.h[k], stages[k], accuracy=accuracy)
                self.intervals[k] = new.factored(
                    self.system, mesh.tableau, jacobians[i * s : (i + 1) * s], old and old.stages
                )
            self.system.work["factorisations"] += len(due)
        elif self._sweep is not None:
            return False
        steps = [each.stages for each in self.intervals if each and each.stages]
        for k, t in mesh.jumps.items():
            steps[k] = self.system.after_jump(steps[k], t, u[k * s])
        self._sweep = DecouplingSweep(steps, self.plane.frame, self.system.p)
        self._swept()
        return True

    def _swept(self) -> None:
        """Take the normals of the conditions at the right end from a new sweep."""
        scale, self.frame_sweep = self.system.scale[:, None], self.sweep
        if self.chart.uses_frame and self.chart_frame is not None:
            self.frame_sweep = DecouplingSweep(self.sweep.steps, self.chart_frame, self.system.p)
        before, self.normals = self.normals, self.chart.normals(self.frame_sweep.slow[-1] * scale)
        if self.normals is not before:  # a fixed chart keeps them
            self._rows, self._unit_rows = self.normals * scale, None
        self._pivot = self._rows.T.dot(self.sweep.slow[-1])

    def response(self, u: Array, residuals: Array, shift: Array | float = 0.0) -> Array:
        """The change of u that removes these residuals (n, s d) and those of both boundary conditions.

        shift is added to the residual of the chart.
        """
        sweep, chart = self.sweep, self.chart
        first = self.plane.offset(u[0], self.system)
        swept = sweep.forward(first, residuals)
        missing = chart.residual(u[-1], self.normals) - swept[2].dot(self._rows) + shift
        pivot = self._pivot
        if self.frame_sensitivity(u) > LEAST_FRAME_SENSITIVITY:
            p = self.system.p
            ways = sweep.change(first, swept, np.zeros(p))[:, :, None]
            if self._frame_pivot is None:
                ways = np.concatenate([sweep.backward(np.eye(p)), ways], axis=2)
            residuals = perturbations(self.system, self.mesh, self.frame_sweep, u, ways)
            *slow, particular = effect_on_chart(self.system, self.frame_sweep, chart, u[-1], residuals)
            self._frame_pivot = np.transpose(slow) if slow else self._frame_pivot
            pivot, missing = pivot + self._frame_pivot, missing - particular
        *_, last, singular = dgesv(pivot, missing)
        return sweep.change(first, swept, last * np.nan if singular else last) * self.system.scale

    # Conditions that depend on the frame.

    def frame_sensitivity(self, u: Array) -> float:
        """How far an error of one radian in the frame moves the point: ‖u − centre‖, scaled."""
        if not self.chart.uses_frame:
            return 0.0
        return float(np.abs((u[-1] - self.chart.centre) / self.system.scale).max())

    def log_frame_influence(self) -> Array:
        """The logarithm of the effect on the chart of a unit error of the frame at each edge, (n + 1,)."""
        if self.chart.follows_columns:
            return np.zeros(self.mesh.n + 1)  # nothing damps the turning of the columns
        return np.minimum(self.sweep.separation_to_end, 0.0)

    def _frame_accuracy(self, u: Array) -> float:
        arm = self.frame_sensitivity(u)
        if not arm:
            return np.inf
        if not self._exact:
            return ROUGH_FRAME / arm
        wanted = float((self.system.tolerance(u[self.tau_index]) / self.system.scale).min())
        return max(ROUNDING, 0.1 * NEWTON_SHARE * wanted / arm)
