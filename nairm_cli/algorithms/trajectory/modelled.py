"""A trajectory that follows a reduced model, with no solve at its steps."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nairm_cli.algorithms.point import PointSolver
from nairm_cli.algorithms.progress import Progress, Status
from nairm_cli.algorithms.reduce.paths import full_states, reduced_flow
from nairm_cli.algorithms.reduce.verdict import named
from nairm_cli.algorithms.spelling import is_number, listed
from nairm_cli.algorithms.trajectory.state import Node, State, Tally
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.flow import Flow
from nairm_cli.numerics.qr import orthonormal

if TYPE_CHECKING:
    from nairm_cli.algorithms.trajectory.plan import Plan

NUDGE = 1e-6  # of a range: the step of the differences that give the tangent space
TRIAL = 0.05  # of the time over which the model was validated: about one slow time scale
MISMATCH = 30  # times the validated error: a model this far off in the trial is another problem's


class Modelled:
    """The plan's model, at the problem's values of its parameters."""

    def __init__(self, plan: "Plan") -> None:
        assert plan.model is not None
        self._plan, self._model = plan, plan.model
        values = plan.problem.parameters
        self._parameters = {name: values.get(name, own) for name, own in plan.model.parameters.items()}
        # A stored report has null for an error that is not finite.
        errors = plan.model.error_estimate, plan.model.relative_error
        self._distance, self._share = (np.inf if error is None else error for error in errors)
        self._flow: Flow | None = None

    def faults(self) -> Iterator[tuple[str, str]]:
        """The trajectory's settings that do not suit the model, each with the rest of a sentence."""
        plan, model = self._plan, self._model
        if model.variables != plan.problem.variables:
            yield "model", "is of a problem with other variables. Run `nairm reduce` on this one."
            return
        own = plan.problem.parameters
        if other := {
            name: value
            for name, value in model.fixed_parameters.items()
            if is_number(own.get(name)) and own[name] != value
        }:
            yield "model", f"holds only for {named(other)}. Set that, or reduce again with a range for it."
        if plan.options.method != "dopri5" or plan.options.restart or plan.manifold.kind != "inertial":
            yield (
                "model",
                "chooses its own steps on the inertial manifold. Leave out method, restart and kind.",
            )
        given = plan.point.values or plan.point.y
        if (p := len(given) if given else plan.manifold.p) not in (None, "auto", len(model.chart)):
            yield (
                "model",
                f"has the coordinates {listed(model.coordinates)}, so p is {len(model.chart)}, not {p}.",
            )
            return
        y = self._given()
        for t in (plan.point.t, plan.options.t_end or plan.point.t):
            try:
                inside = model.centres[0] if model.centres is not None else model.low[: len(model.chart)]
                model.locate(t, inside if y is None else y, self._parameters)
            except ValueError as error:
                yield "model", f"does not cover this trajectory: {error}"
                return

    def _given(self) -> Array | None:
        """The coordinates, if the point is given by just those."""
        values, names = self._plan.point.values, self._model.coordinates
        if isinstance(values, list):
            values = dict(zip(self._plan.problem.variables, values, strict=False))
        return np.array([values[name] for name in names]) if values and set(values) == set(names) else None

    def begin(self, progress: Progress) -> State:
        """A point that is given in another way than by the coordinates is solved for first."""
        plan, model, y = self._plan, self._model, self._given()
        tally = Tally(solves=int(y is None))
        if y is None:
            manifold = plan.manifold.model_copy(update={"p": len(model.chart)})
            point = PointSolver(plan.problem, manifold, plan.solver, progress).solve(plan.point)
            y, tally = point.u[model.chart], replace(tally, moved=point.moved)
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
        flow = reduced_flow(model, np.append(node.t, node.z), self._values, end, self._tolerance)
        times, lifted = [node.t], [node.u]
        try:
            while times[-1] < end:
                t = flow.edge(times[-1], 4)
                lifted.append(self._lift(t, flow.at(t)))
                times.append(t)
        except SolveError:
            pass  # the trajectory itself will say where it leaves the domain
        if len(times) == 1:
            return 0.0
        full = full_states(plan.problem, np.array(times), node.u, model.tol * model.sizes / 100)
        return float((abs(full - lifted) / model.sizes).max())

    @property
    def _values(self) -> list[float]:
        return list(self._parameters.values())

    @property
    def _tolerance(self) -> tuple[float, float]:
        """Finer than the model's own error, and than the solver's tolerance."""
        model, solver = self._model, self._plan.solver
        return min(solver.rtol, model.tol) / 100, min(
            solver.atol, model.tol * model.sizes[model.chart].min() / 100
        )

    def _lift(self, t: float, y: Array) -> Array:
        try:
            return self._model.lift(t, y, **self._parameters)
        except ValueError as error:
            raise SolveError(f"{error} Stop earlier, or reduce over a larger domain.") from None

    def _at(self, t: float, y: Array) -> tuple[Node, Array]:
        model, u = self._model, self._lift(t, y)
        moves = np.diag(NUDGE * np.subtract(model.high, model.low)[: len(y)])
        sites = np.array([[t, *(y + move), *self._values] for move in moves])
        Q, errors = orthonormal((model.states(sites) - u).T), np.full(len(u), self._distance)
        errors = np.minimum(errors, self._share * model.sizes)
        rate = model.rhs(t, y, **self._parameters)
        return Node(t, u, y, rate, Q, errors, 0.0, False, "", None), Q

    def advance(self, state: State) -> tuple[State, Callable[[float], tuple[Node, Array]]]:
        """One step of the integrator, and the node and frame at any time within it."""
        plan = self._plan
        if self._flow is None:
            anchor = state.extras["model"]
            self._flow = reduced_flow(
                self._model, anchor, self._values, plan.t_end, self._tolerance, plan.options.dt
            )
        flow = self._flow
        try:
            end = flow.edge(state.node.t, 1)
        except SolveError as error:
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
