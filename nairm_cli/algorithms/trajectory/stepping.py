"""One step of the reduced dynamics, with its length and the accuracy of its solves from one tolerance."""

from dataclasses import replace

import numpy as np

from nairm_cli.algorithms.trajectory.reduced import Dynamics, Step
from nairm_cli.algorithms.trajectory.state import Node, State
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.steppers import METHODS, AdamsBashforth, RungeKutta, Weights, quadrature, step_factor

# The solves' errors reach a step through its rates. In tolerances, the leak that is aimed at, the leak
# for which a step is done again with tighter solves, and the leak that makes the run limited:
LEAK_WANTED, LEAK_REDONE, LEAK_LIMITED = 2.0, 6.0, 20.0
TRUSTED_SHARE = 0.1  # with less of the tolerance than this, the inner stages' errors are estimated too
LEAST_SHARE = 1e-8  # of the tolerance, that a solve is given
# No step can be more accurate than its solves, so this share of their estimate, which is cautious, is
# added to its tolerance; but not more than ROUGHEST times the state.
NOISE_SHARE, ROUGHEST = 0.1, 0.01
FIRST_STEP = 0.01  # of the whole time, at most
STRETCH = 1.05  # a step may grow by this much to land on t_end
AFTER_FAILURE = 0.25  # the step after a solve that failed, as a share of the one before
HOPELESS = 1e-6  # a solve that fails on a step this short, beside the time covered, will always fail
SUSPICIOUS, LOOK_AHEAD = 0.01, 50  # a step this share of the mean may mean a blow-up within so many steps
UNEVEN = 0.2  # of dt: the rates at the ends of a shorter step are too close to extrapolate from
ROUNDINGS = 100  # the shortest step, in spacings of the floats near t


def advance(dynamics: Dynamics, state: State) -> tuple[Step, State]:
    """The next step, and the state at its end."""
    plan, state = dynamics.plan, dynamics.depart(state)
    method = METHODS[plan.options.method]
    if isinstance(method, RungeKutta) and method.error:
        step, h, rejected = _controlled_step(dynamics, state, method)
    else:
        assert plan.options.dt is not None
        h, rejected = plan.options.dt, 0
        end = plan.next_grid_time(state.node.t, h)
        end = dynamics.piece.end if dynamics.piece.end < end + plan.sliver(h) else end
        try:
            step = _accurate_step(dynamics, state, end)
        except SolveError as error:
            remedy = "If the step is too long for the method, shorten trajectory.dt or use dopri5."
            raise SolveError(f"{error} {remedy}") from None
    remembered = method.order - 1 if isinstance(method, AdamsBashforth) and step.h > UNEVEN * h else 0
    return step, State(
        node=step.end,
        Q=dynamics.frame(step, step.end),
        past=(replace(state.node, memory=None), *state.past)[:remembered],
        h=h,
        share=_share(dynamics, step, h),
        tally=replace(state.tally, rejected=state.tally.rejected + rejected),
    )


def _step(dynamics: Dynamics, state: State, t: float, share: float) -> Step:
    """One step of the method, to the time t."""
    method, start = METHODS[dynamics.plan.options.method], state.node
    h = t - start.t
    frozen, nodes = dynamics.freeze(state, h), [start]

    def solve(time: float, weights: Array | Weights, known: list[Node], final: bool) -> Node:
        z = start.z + h * np.dot(weights, [node.rate for node in known])
        # Every stage starts from the same window: one handed on would grow, and gather short intervals.
        return dynamics.solve(time, z, frozen, start, share, final=final)

    if isinstance(method, AdamsBashforth):
        known = [start, *state.past]
        if len(known) == method.order:
            weights = quadrature(np.array([node.t - start.t for node in known]) / h)
            return Step(state, frozen, None, (start, solve(t, weights, known, final=True)), share)
        method = method.starter
    # The mesh from before a break says nothing of what is needed after it.
    trusted = share >= TRUSTED_SHARE and not dynamics.piece.begins_at_break
    for fraction, row in zip(method.c[1:], method.a, strict=True):
        time = t if fraction == 1 else start.t + fraction * h
        nodes.append(replace(solve(time, row, nodes, final=not trusted), memory=None))
    return Step(state, frozen, method, (*nodes, solve(t, method.b, nodes, final=True)), share)


def _share(dynamics: Dynamics, step: Step, h: float) -> float:
    """The share of the tolerance that the solves of a like step, of length h, may use."""
    tolerance = dynamics.plan.tolerance(step.end.sizes, step.state.node.u, step.end.u)
    gain = dynamics.gain(step, tolerance) * h / step.h
    return max(LEAK_WANTED / max(gain, LEAK_WANTED), LEAST_SHARE)


def _accurate_step(dynamics: Dynamics, state: State, t: float) -> Step:
    """The step to t, with solves as accurate as its rates need."""
    try:
        step = _step(dynamics, state, t, state.share)
        if dynamics.plan.solver.T != "auto" or step.end.limited:
            return step
        leak = dynamics.gain(step, step.end.errors)
        if leak > LEAK_REDONE and (share := _share(dynamics, step, step.h)) < step.share / 2:
            step = _step(dynamics, state, t, share)
            leak = dynamics.gain(step, step.end.errors)
    except np.linalg.LinAlgError:
        raise SolveError("The manifold turns too far within one step.") from None
    if leak <= LEAK_LIMITED or step.end.limited:
        return step
    message = (
        "The fast directions are so stiff that the small errors of the points spoil their rates, by up to "
        f"{leak:.2g} tolerances in a step. Shorten trajectory.dt, loosen solver.rtol, or use method: full."
    )
    return replace(step, nodes=(*step.nodes[:-1], replace(step.end, limited=True, message=message)))


def _error(dynamics: Dynamics, step: Step) -> float:
    """The estimated error of an embedded pair's step, in tolerances."""
    assert step.table is not None
    plan, end, sizes = dynamics.plan, step.end, dynamics.plan.sizes
    tolerance = plan.tolerance(step.end.sizes, step.state.node.u, end.u)
    # With a given T and far end the points lie on one smooth surface, however far from the manifold.
    rough = False
    if end.limited or plan.solver.T == "auto" or plan.solver.far_end == "auto":
        rough = not (end.errors / sizes).max() <= (tolerance / sizes).max()  # then so are the tangent spaces
        roughest = ROUGHEST * abs(end.u / sizes).max() * sizes
        errors = np.fmin(end.errors, roughest / NOISE_SHARE)
        tolerance += np.minimum(NOISE_SHARE * (errors + dynamics.leak(step, errors)), roughest)
    error = abs(dynamics.lift(step, np.dot(step.table.error, step.slopes))) / tolerance
    return max(float(error.max()), 0.0 if rough else dynamics.frame_error(step))


def _controlled_step(dynamics: Dynamics, state: State, table: RungeKutta) -> tuple[Step, float, int]:
    """The first step that meets the tolerance, the length to try next, and the number rejected."""
    plan, t, end = dynamics.plan, state.node.t, dynamics.piece.end
    longest, rejected = plan.options.dt or np.inf, 0
    h = first = min(state.h or _first_step(dynamics, state.node, table.order), longest)
    if h * state.tally.steps < SUSPICIOUS * (t - plan.point.t) and plan.manifold.kind == "inertial":
        _refuse_blow_up(dynamics, state.node, min(t + LOOK_AHEAD * h, plan.t_end))
    while h > ROUNDINGS * np.spacing(abs(t) + first):
        left = end - t
        lands = left <= min(STRETCH * h, longest + ROUNDINGS * np.spacing(abs(end)))
        # Two halves are better than a whole step and a sliver.
        h = left if lands else min(h, left / 2)
        try:
            step = _accurate_step(dynamics, state, end if lands else t + h)
        except SolveError:
            if h < HOPELESS * max(t - plan.point.t, first):
                raise
            h *= AFTER_FAILURE
        else:
            error = _error(dynamics, step)
            factor = step_factor(error, table.order)
            if error <= 1:
                h *= min(factor, 1.0) if rejected else factor
                # A step that was cut short by a break says nothing against the one that was planned.
                cut_short = lands and not rejected and factor >= 1
                return step, min(max(h, first) if cut_short else h, longest), rejected
            h *= factor
        rejected += 1
    raise SolveError(
        f"The steps have shrunk to nothing, and the largest variable is {abs(state.node.u).max():.3g}: the "
        "solution blows up here, or the manifold ends. Stop earlier, or compare with method: full."
    )


def _refuse_blow_up(dynamics: Dynamics, node: Node, until: float) -> None:
    """Ask the full system: creeping up on a blow-up would take hundreds of ever dearer solves."""
    tolerance = dynamics.plan.flow_tolerance(1.0)
    flow = dynamics.problem.flow(node.t, node.u, until, tolerance, breaks=dynamics.breaks)
    try:
        flow.at(until, forget=True)
    except SolveError as error:
        raise SolveError(f"The solution {error}. Stop earlier, or start elsewhere.") from None


def _first_step(dynamics: Dynamics, node: Node, order: int) -> float:
    """A step that would meet the tolerance if the solution had only one time scale."""
    plan = dynamics.plan
    sizes = 1.0 if plan.options.restart else plan.sizes
    size = abs(node.z / sizes).max() + (plan.solver.accuracy.allowed(0.0, 1.0) / plan.solver.rtol)
    h = plan.solver.rtol ** (1 / order) * size / max(float(abs(node.rate / sizes).max()), size / plan.span)
    return max(min(h, FIRST_STEP * plan.span), 10 * ROUNDINGS * float(np.spacing(abs(node.t))))
