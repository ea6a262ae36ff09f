"""A trajectory that follows a reduced model, with no solve at its steps."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from nairm_cli.algorithms.point import PointSolver
from nairm_cli.algorithms.progress import Progress, Status
from nairm_cli.algorithms.simulate import simulate
from nairm_cli.algorithms.trajectory.plan import Plan
from nairm_cli.algorithms.trajectory.state import Node, State, Tally
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.flow import Flow
from nairm_cli.numerics.qr import orthonormal

NUDGE = 1e-6  # of a range: the step of the differences that give the tangent space
TRIAL = 0.05  # of the time over which the model was validated: about one slow time scale
MISMATCH = 30  # times the validated error: a model this far off in the trial is another problem's


class Modelled:
    """The plan's model, at the problem's values of its parameters."""

    def __init__(self, plan: Plan) -> None:
        assert plan.model is not None
        self._plan, self._model, self._parameters = plan, plan.model, plan.model_parameters
        # A stored report has null for an error that is not finite.
        errors = plan.model.error_estimate, plan.model.relative_error
        self._distance, self._share = (np.inf if error is None else error for error in errors)
        self._flow: Flow | None = None

    def begin(self, progress: Progress) -> State:
        """A point that is given in another way than by the coordinates is solved for first."""
        plan, model, y = self._plan, self._model, self._plan.model_coordinates
        tally = Tally(solves=int(y is None))
        if y is None:
            manifold = plan.manifold.model_copy(update={"p": len(model.coordinates)})
            point = PointSolver(plan.problem, manifold, plan.solver, progress).solve(plan.point)
            y, tally = model.coordinates_of(point.u, self._parameters), replace(tally, moved=point.moved)
            if point.status == "limited" and (point.errors > model.tol * model.sizes).any():
                tally = tally.counting(point.t, point.error_estimate, True, f"The start: {point.message}")
        node, Q = self._at(plan.point.t, y)
        if (share := self._trial(node)) > MISMATCH * max(model.tol, self._share):
            raise SolveError(
                "The model is not this problem's: its solution soon differs from the full "
                f"system's by {share:.1e} "
                "of a variable's size. Run `nairm reduce` again."
            )
        extras = {"model": np.append(node.t, y), "full": np.append(node.t, node.u)}
        if plan.compares:
            tally = replace(tally, difference=0.0, largest_difference=0.0)
        return State(node, Q, tally=tally.counting(node.t, self._distance, False, ""), extras=extras)

    def _trial(self, node: Node) -> float:
        """The relative difference from the full system over a short time, in which the equations show."""
        plan, model = self._plan, self._model
        end = min(plan.t_end, node.t + TRIAL * (model.horizon or plan.span))
        if plan.problem.jumps:  # after a dose, the full system is off the manifold for a while
            end = min([end, *np.nextafter(plan.problem.jumps.times(np.nextafter(node.t, end), end), node.t)])
        flow = self._solution(np.append(node.t, node.z), end)
        times, lifted = [node.t], [node.u]
        with suppress(SolveError):  # the trajectory itself will say where it leaves the domain
            while times[-1] < end:
                t = flow.edge(times[-1], 4)
                lifted.append(self._lift(t, flow.at(t)))
                times.append(t)
        full = simulate(plan.problem.undosed(), times, node.u, model.tol / 100, model.tol * model.sizes / 100)
        return float((abs(full - lifted) / model.sizes).max())

    def _solution(self, anchor: Array, end: float, longest_step: float | None = None) -> Flow:
        """From t and y, to a tolerance that is finer than the model's own error, and than the solver's."""
        model, solver = self._model, self._plan.solver
        atol = np.min(solver.accuracy.atol) or np.inf
        atol = min(atol, model.tol * np.subtract(model.high, model.low)[: len(anchor) - 1].min() / 100)
        tolerance = min(solver.rtol, model.tol) / 100, atol
        return model.problem(**self._parameters).flow(anchor[0], anchor[1:], end, tolerance, longest_step)

    def _lift(self, t: float, y: Array) -> Array:
        try:
            return self._model.lift(t, y, **self._parameters)
        except ValueError as error:
            raise SolveError(f"{error} Stop earlier, or reduce over a larger domain.") from None

    def _at(self, t: float, y: Array) -> tuple[Node, Array]:
        model, u = self._model, self._lift(t, y)
        moves = np.diag(NUDGE * np.subtract(model.high, model.low)[: len(y)])
        sites = np.array([[t, *(y + move), *self._parameters.values()] for move in moves])
        Q, errors = orthonormal((model.states(sites) - u).T), np.full(len(u), self._distance)
        errors = np.minimum(errors, self._share * model.sizes)
        rate = model.rhs(t, y, **self._parameters)
        return Node(t, u, y, rate, Q, errors, 0.0, False, "", None), Q

    def advance(self, state: State) -> tuple[State, Callable[[float], tuple[Node, Array]]]:
        """One step of the integrator, and the node and frame at any time within it."""
        plan, start = self._plan, state.node
        flow = self._flow = self._flow or self._solution(state.extras["model"], plan.t_end, plan.options.dt)
        try:
            end = flow.edge(start.t, 1)
        except SolveError as error:
            ahead = NUDGE * plan.span  # at the edge of the domain, this names what is about to leave it
            self._lift(start.t + ahead, start.z + ahead * start.rate)
            raise SolveError(f"The reduced model's solution {error}.") from None
        node, Q = self._at(end, flow.at(end))
        return replace(state, node=node, Q=Q), lambda t: self._at(t, flow.at(t))

    def extras(self, t: float) -> dict[str, Array]:
        return {} if self._flow is None else {"model": self._flow.anchor(t)}

    def verdict(self, tally: Tally) -> tuple[Status, str]:
        model = self._model
        met = model.validated
        remarks = [
            f"It follows a reduced model, whose distance from the manifold is up to {self._distance:.1e}."
        ]
        remarks += [f"The full system differs by up to {tally.largest_difference:.1e}."] * self._plan.compares
        remarks += [f"That model is limited: {model.message}"] * (not met) + [tally.remark, tally.full_remark]
        return "converged" if met and not tally.limited else "limited", " ".join(filter(None, remarks))
