"""The loop of Algorithm 2: from the first point, or a saved state, to t_end."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from nairm_cli.algorithms.point import Point, PointSolver
from nairm_cli.algorithms.point.options import HouseholderEnd
from nairm_cli.algorithms.progress import Progress, Status
from nairm_cli.algorithms.trajectory.modelled import Modelled
from nairm_cli.algorithms.trajectory.plan import SLIVER, Plan
from nairm_cli.algorithms.trajectory.reduced import Dynamics, Inertial, Restarted, Stable, carried_over
from nairm_cli.algorithms.trajectory.state import Node, Row, State, Tally
from nairm_cli.algorithms.trajectory.stepping import advance
from nairm_cli.errors import ModelError, SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.clock import now
from nairm_cli.numerics.flow import Flow, carry_frame
from nairm_cli.numerics.pieces import just_before
from nairm_cli.numerics.qr import orthonormal
from nairm_cli.problems.conservation import kept_laws
from nairm_cli.problems.piece import Piece

FULL_SHARE = 1e-3  # of the tolerance, for the full system: it is the yardstick
FULL_STRIDE = 4  # steps of SciPy's integrator that count as one; the frame is carried at higher order

Inside = Callable[[float], tuple[Node, Array]]  # the node and the smooth frame at a time within a step


def begin(plan: Plan, progress: Progress, guess: Point | None = None) -> State:
    """Solve for the first point."""
    if plan.model is not None:
        return Modelled(plan).begin(progress)
    started = now()
    point = PointSolver(plan.problem, plan.manifold, plan.solver, progress).solve(plan.point, guess)
    extras = {}
    if plan.options.restart:
        # Where the config leaves them open, the first point's T and first frame serve every window.
        extras = {"T": np.array(point.T), "householder": point.window.householder[0]}
        if (fixed := _with_fixed_window(plan, extras)).solver != plan.solver:
            manifold = plan.manifold.model_copy(update={"p": point.p})
            point = PointSolver(plan.problem, manifold, fixed.solver, progress).solve(plan.point)
    if plan.solver.accuracy.own:
        extras["sizes"] = point.findings.sizes
    if plan.compares or plan.options.method == "full":
        extras["full"] = np.append(point.t, point.u)
    node = _dynamics(plan, point.u, point.p, extras).node(point)
    tally = Tally(solves=1, seconds=now() - started, moved=point.moved)
    if plan.compares:
        tally = replace(tally, difference=0.0, largest_difference=0.0)
    tally = tally.counting(node.t, point.error_estimate, node.limited, node.message)
    return State(node, point.Q, tally=tally, extras=extras)


def first_row(plan: Plan, state: State) -> Row:
    """What is kept of the state that begin() returned."""
    return _row(plan, state.node, state.Q, state.node.u)


def follow(
    plan: Plan, state: State, keep: Callable[[Row], None], mark: Callable[[State], None], progress: Progress
) -> State:
    """Step to t_end. keep gets each row; mark gets each step's state, once its rows have been kept."""
    dynamics = _dynamics(plan, state.node.u, state.Q.shape[1], state.extras)
    dynamics.solves, started = state.tally.solves, now() - state.tally.seconds
    full = _FullSystem(plan, state, dynamics.breaks)
    modelled = None if plan.model is None else Modelled(plan)
    direct = modelled or (full if plan.options.method == "full" else None)  # these need no solves
    while state.node.t < plan.t_end:
        before, kept = state, 0
        try:
            if state.tally.steps >= plan.options.max_steps:
                raise SolveError(f"It has taken {state.tally.steps:,} steps. Raise trajectory.max_steps.")
            with np.errstate(all="ignore"):
                state, inside = direct.advance(state) if direct else _advance(dynamics, state)
            node = worst = state.node
            for there, Q in _to_keep(plan, before, state, inside):
                keep(_row(plan, there, Q, full.beside(min(there.t, node.t))))
                worst, kept = there if there.limited > worst.limited else worst, kept + 1
        except SolveError as error:
            kind = ModelError if isinstance(error, ModelError) else SolveError
            raise kind(f"The trajectory stops at t = {before.node.t:.6g}. {error}") from error
        difference = float(abs(node.u - full.beside(node.t)).max())
        tally = replace(
            state.tally.counting(worst.t, float(worst.errors.max()), worst.limited, worst.message),
            steps=state.tally.steps + 1,
            solves=dynamics.solves,
            kept=state.tally.kept + kept,
            difference=difference,
            largest_difference=float(np.fmax(state.tally.largest_difference, difference)),
            full_remark=full.remark,
            seconds=now() - started,
        )
        extras = {**before.extras, **dynamics.extras(node.t), **full.extras(node.t)}
        extras |= modelled.extras(node.t) if modelled else {}
        mark(
            state := replace(
                state, Q=_within_totals(plan, state.node.t, state.node.u, state.Q), tally=tally, extras=extras
            )
        )
        progress(
            f"t = {node.t:.6g}, step {tally.steps}, T = {node.T:.3g}", (node.t - plan.point.t) / plan.span
        )
    return state


def _within_totals(plan: Plan, t: float, u: Array, Q: Array) -> Array:
    """The frame without what would change a conserved total: that never decays, so rounding would grow."""
    if not (laws := kept_laws(plan.problem, t, u)):
        return Q
    normals = orthonormal(laws.gradients(u).T)
    return orthonormal(Q - normals @ (normals.T @ Q))


def _to_keep(plan: Plan, before: State, after: State, inside: Inside) -> Iterator[tuple[Node, Array]]:
    """The nodes and frames of one step that become rows. They have no effect on later steps."""
    end = after.node
    margin, k = SLIVER * (end.t - before.node.t), before.tally.kept + 1
    while not plan.keeps_steps and (t := plan.requested_time(k)) < min(end.t + margin, plan.t_end):
        yield (replace(end, t=t), after.Q) if t >= end.t - margin else inside(t)
        k += 1
    if plan.keeps_steps and plan.problem.jumps:  # the near side of a jump too, lest a plot show a ramp
        jumps = plan.problem.jumps.times(end.t - plan.instant(end.t), end.t)
        if len(jumps) and before.node.t < (last := float(just_before(jumps[0]))):
            yield inside(last)
    if plan.keeps_steps or end.t == plan.t_end:
        yield end, after.Q


def verdict(plan: Plan, tally: Tally) -> tuple[Status, str]:
    """The status and message of a run that reached t_end."""
    if plan.model is not None:
        return Modelled(plan).verdict(tally)
    if plan.options.method == "full":
        remarks = [f"At the first point: {tally.remark}"]
    elif tally.limited:
        count = f"{tally.limited} of {tally.steps + 1} points, the first at t = {tally.first_limited:.6g},"
        remarks = [f"{count} fell short of the tolerance. At the worst: {tally.remark}"]
    elif plan.solver.T == "auto" and not plan.options.restart:
        remarks = ["Every point is on the manifold to the tolerance."]
        if plan.compares:
            remarks.append(f"The full system differs by up to {tally.largest_difference:.1e}.")
    else:
        remarks = [f"At the worst point: {tally.remark}"]
    remarks.append(tally.full_remark)
    if plan.options.restart:
        remarks.append("With restart: true the points do not follow the system.")
    return "limited" if tally.limited else "converged", " ".join(filter(None, remarks))


def _with_fixed_window(plan: Plan, extras: Mapping[str, Array]) -> Plan:
    w = extras["householder"]
    far_end = plan.solver.far_end
    if far_end == "auto":
        far_end = HouseholderEnd(householder=[w[i + 1 :, i].tolist() for i in range(w.shape[1])])
    T = float(extras["T"]) if plan.solver.T == "auto" else plan.solver.T
    return replace(plan, solver=plan.solver.model_copy(update={"T": T, "far_end": far_end}))


def _dynamics(plan: Plan, u: Array, p: int, extras: Mapping[str, Array]) -> Dynamics:
    plan, breaks = replace(plan, sizes=extras.get("sizes", 1.0)), plan.breaks(u)
    if plan.options.restart:
        return Restarted(_with_fixed_window(plan, extras), p, breaks)
    return Stable(plan, p, breaks, extras) if plan.manifold.kind == "stable" else Inertial(plan, p, breaks)


def _advance(dynamics: Dynamics, state: State) -> tuple[State, Inside]:
    """One reduced step: its last state, and its inside."""
    if (state := dynamics.through_jumps(state)).node.t >= dynamics.plan.t_end:
        return state, lambda t: (replace(state.node, t=t), state.Q)
    step, after = advance(dynamics, state)
    piece, after = dynamics.piece, dynamics.through_jumps(after)
    dynamics.piece = piece

    def inside(t: float) -> tuple[Node, Array]:
        if t == step.end.t:
            return step.end, dynamics.frame(step, step.end)
        node = dynamics.solve(
            t, step.between(np.array([t]))[0], step.frozen, state.node, step.share, final=True
        )
        return node, dynamics.frame(step, node)

    return after, inside


def _row(plan: Plan, node: Node, Q: Array, beside: Array) -> Row:
    reference = plan.problem.reference
    residual = None if reference is None else float(reference(np.array([node.t]), node.u[None])[0])
    u, full = plan.problem.consistent(node.t, node.u), beside if plan.compares else None
    if full is not None and np.isfinite(full).all():
        full = plan.problem.consistent(node.t, full)
    return Row(node.t, u, Q, node.T, float(node.errors.max()), full, residual)


class _FullSystem:
    """The full system's solution from the first point: for comparison, or as the trajectory itself."""

    def __init__(self, plan: Plan, state: State, breaks: Array) -> None:
        self._plan, self._breaks, self.remark = plan, breaks, state.tally.full_remark
        problem = plan.problem
        tolerance = plan.flow_tolerance(FULL_SHARE)
        anchor = state.extras.get("full", np.append(state.node.t, state.node.u))
        self._flow = Flow(
            problem.f, problem.jac, anchor, plan.t_end, tolerance, plan.options.dt, breaks, jump=problem.jump
        )

    def beside(self, t: float) -> Array:
        """Its state (d,) for comparison, at times that ascend; NaN if there is none."""
        if self._plan.compares and not self.remark:
            try:
                return self._flow.at(t, forget=True)
            except SolveError as error:
                self.remark = f"The full system, which is only for comparison, {error}."
        return np.full(self._plan.problem.d, np.nan)

    def extras(self, t: float) -> dict[str, Array]:
        return {"full": self._flow.anchor(t)}

    def advance(self, state: State) -> tuple[State, Inside]:
        """One step of method: full, where the distance from the manifold is not known."""
        flow, start, plan = self._flow, state.node, self._plan
        piece = Piece(plan.problem, self._breaks, start.t, plan.t_end)
        unknown = replace(start, errors=start.errors * np.nan, limited=False, message="", memory=None)

        def jacobians(times: Array) -> Array:
            return piece.jacobians(times, np.array([flow.at(min(t, last)) for t in times]))

        def mend(t: float, Q: Array) -> Array:
            return _within_totals(plan, t, flow.at(t), Q)

        def inside(t: float) -> tuple[Node, Array]:
            return replace(unknown, t=t, u=flow.at(t)), carry_frame(jacobians, state.Q, start.t, t, mend)

        try:
            end = flow.edge(start.t, FULL_STRIDE)
        except SolveError as error:
            raise SolveError(f"The full system {error}. Stop earlier, or start elsewhere.") from None
        last = float(just_before(end)) if plan.problem.jumps else end
        node, Q = inside(end)
        Q = carried_over(plan.problem, end, flow.at(last), Q)
        return replace(state, node=node, Q=Q), inside
