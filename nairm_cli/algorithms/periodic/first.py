"""The first orbit: the one that the start settles on, or a small one of a mode."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from nairm_cli.algorithms.periodic.equations import Phases, tableau_for
from nairm_cli.algorithms.periodic.floquet import first_modes
from nairm_cli.algorithms.periodic.request import COINCIDENT, Kind, Member, Request
from nairm_cli.algorithms.periodic.solved import (
    FEWEST_INTERVALS,
    Extent,
    Seed,
    Solved,
    kinks_of,
    least_sizes,
)
from nairm_cli.algorithms.simulate import explain
from nairm_cli.errors import SolveError
from nairm_cli.numerics import sizes
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.bordered import Diverged, evaluate
from nairm_cli.numerics.flow import Flow
from nairm_cli.numerics.scales import fastest_rate, leading_eigenvalues
from nairm_cli.numerics.shifted import shifted_solver
from nairm_cli.problems import Problem

# The forward solution's relative tolerance. A forced one's may begin at ROUGHEST if rtol allows, and falls
# with the square of the time down to FINEST, since a small oscillation is lost in a large mean.
SETTLING, ROUGHEST, FINEST = 1e-4, 1e-3, 1e-7
DYING = 1e-9  # a variable that has fallen below this share of its largest size is on its way to zero
MOST_PERIODS, MOST_STEPS = 4000, 300_000  # that it is followed for
MOST_MULTIPLE = 8  # of the forcing's period, or of returns to a section
CLOSE = 0.02  # of an orbit's oscillation: a solution this close to a stable orbit stays with it
LINEAR = 0.5  # or one further out whose contraction the linearisation predicts within this share
RETRY = 1.3  # Newton's method is tried again after this many times as long
STEPS_PER_INTERVAL = 30  # of the forward solution, in the first mesh
AT_REST = 1e-4  # of the largest oscillation so far: the solution is at an equilibrium
SMALL = (
    0.01  # of the range: a short step, and a backbone's first amplitude if its period changes less than that
)
UNDAMPED = 1e-6  # the damping ratio up to which a mode counts as undamped
LARGEST_EIGENPROBLEM = 4000

Tick = Callable[[str], None]


class First(NamedTuple):
    orbit: Solved
    settled: bool = True  # or else it is only one that Newton's method found near the solution


def first_orbit(request: Request, tick: Tick) -> First:
    """tick(text) is called often, and may raise."""
    member = request.member(0)
    assert member.problem.start is not None
    member.problem.verify(member.origin, member.problem.start)
    if cause := member.problem.explain_nonfinite(member.origin, member.problem.start):
        raise SolveError(f"The solution from problem.start cannot begin. {cause}")
    if request.kind is Kind.BACKBONE:
        return First(_of_mode(request, member))
    return (_forced if request.kind is Kind.FORCED else _cycle)(request, member, member.problem.start, tick)


def _from_guess(request: Request, phases: Phases, u: Array, p: list[float], seen: Any = 0.0) -> Solved:
    """seen (d,) is each variable's largest size on the way here."""
    u = u * (abs(u).max(axis=(0, 1)) > DYING * seen)
    d, states = u.shape[2], u.reshape(-1, u.shape[2])
    member, period = request.member(0), request.member(0).period if len(p) == 1 else np.exp(p[-2])
    some = np.s_[:: 1 + len(u) // 3, 1]
    jacobians = member.problem.jacobians(member.origin + period * phases.nodes[some], u[some])
    extent = Extent(states.min(axis=0), states.max(axis=0), least_sizes(jacobians, u, period))
    seed = Seed(request, phases, phases, extent, first_modes(d))
    try:
        orbit = seed.solve(np.append(u, p), None, patience=8)
    except Diverged:  # a jump in f is the one cause that waiting will not mend
        own, windows = extent.sizes(u), np.column_stack([phases.edges[:-1], phases.edges[1:]])
        kinks_of(member, phases, u, period, np.where(own > 0, own, np.inf), windows)
        raise
    vanishing = orbit.sizes <= DYING * seen
    if not vanishing.any():
        return orbit
    # Such a variable has no size. That of a step further along stands in, or else that which it had before.
    ahead = seen + np.zeros(d)
    with suppress(SolveError):
        further = abs(orbit.seed.solve(np.append(orbit.x[:-1], orbit.q + SMALL), None).u).max(axis=(0, 1))
        ahead = np.where(further > DYING * np.maximum(seen, orbit.sizes), further, seen)
    ahead = np.where(vanishing, ahead, orbit.u[:1, :1])
    return Seed(request, orbit.phases, orbit.phases, orbit.extent.including(ahead), seed.modes).solve(
        orbit.x, None
    )


def _mesh(d: int, steps: Array, knots: Array) -> Phases:
    """From the phases of an integrator's steps."""
    count = max(FEWEST_INTERVALS, len(steps) // STEPS_PER_INTERVAL)
    steps = np.union1d(steps[(steps > 0) & (steps < 1)], np.linspace(0, 1, count + 1))
    edges = np.interp(np.linspace(0, len(steps) - 1, count + 1), np.arange(len(steps)), steps)
    return Phases(tableau_for(d), edges, np.array([0.0, 1.0])).on(knots)


def _distance(orbit: Solved, phases: Phases, u: Array) -> float:
    """Of u from the orbit, as a share of the orbit's oscillation; or of its size, if it hardly oscillates."""
    weights = orbit.weights[: orbit.u.size].reshape(orbit.u.shape)
    apart, own = (
        np.sqrt(np.vdot(weights, each**2))
        for each in (phases.carry(u, orbit.phases) - orbit.u, orbit.oscillation)
    )
    return float(apart / max(own, CLOSE * (orbit.request.kind is Kind.FORCED), 1e-300))


def _foreseen(problem: Problem, t: float, u: Array, span: float) -> sizes.Extent:
    """The extent that a Flow begins with. A variable at zero is taken to swing as a few implicit steps show.

    Otherwise it would be held to a relative error through every decade of its growth.
    """
    states, jacobians, h = [u], [], span / 16
    with np.errstate(all="ignore"):
        for time in t + h * np.arange(1, 5):
            jacobians.append(problem.jac(time, states[-1]))
            states.append(states[-1] + shifted_solver(1.0, h, jacobians[-1])(h * problem.f(time, states[-1])))
        swing = np.fmax(np.abs(states).max(axis=0), least_sizes(jacobians, np.array([states]), span))
    swing = np.where((u == 0) & np.isfinite(swing), swing, 0.0)
    return sizes.Extent(u - swing, u + swing)


def _steps(problem: Problem, flow: Flow) -> tuple[Array, Array]:
    """The times (m,) and states (m, d) of the integrator's steps to the flow's end."""
    legs = list(flow.legs())
    if flow.obstacle:
        raise explain(
            problem, flow.obstacle, "So problem.start settles on no orbit: try another start or range."
        )
    return np.concatenate([times for times, _ in legs]), np.vstack([states for _, states in legs])


# Forced orbits.


class _Period(NamedTuple):
    """The forward solution over one period of the forcing."""

    flow: Flow
    steps: Array  # their phases
    first: Array
    last: Array
    spans: Array  # (d,)
    sizes: Array


def _periods(member: Member, u: Array, rtol: float) -> Iterator[_Period]:
    """The same period again and again, so that doses and inputs need be given only once."""
    problem, start, end = member.problem, member.origin, member.origin + (1 - 2 * COINCIDENT) * member.period
    rtol, extent = min(max(rtol, SETTLING), ROUGHEST), _foreseen(problem, start, u, member.period)
    if start > (first := max(0.0, problem.defined[0])):
        before = start - COINCIDENT * member.period
        u = _steps(problem, problem.flow(first, problem.after_jump(first, u), before, (rtol, None)))[1][-1]
    for count in itertools.count(1):
        tolerance = max(rtol * min(1.0, (4 / count) ** 2), FINEST), None
        if len(member.doses) and member.doses[0] < start + COINCIDENT * member.period:
            start, u = member.doses[0], problem.after_jump(member.doses[0], u)
        breaks = np.sort(np.append(member.breaks, member.origin + member.period * member.features))
        flow = problem.flow(start, u, end, tolerance, breaks=breaks, extent=extent)
        times, states = _steps(problem, flow)
        yield _Period(
            flow,
            (times - member.origin) / member.period,
            u,
            states[-1],
            np.ptp(states, axis=0),
            abs(states).max(axis=0),
        )
        u, extent = states[-1], sizes.Extent(u, u).including(states)


def _forced(request: Request, member: Member, start: Array, tick: Tick) -> First:
    recent: list[_Period] = []
    due, steps, any_orbit, nearest, seen = 2.0, 0, None, np.inf, abs(start)
    for count, period in enumerate(_periods(member, start, request.rtol), start=1):
        tick(f"Settling: period {count}")
        recent, steps = [*recent[-2 * MOST_MULTIPLE :], period], steps + len(period.steps)
        last, seen = count == MOST_PERIODS or steps > MOST_STEPS, np.maximum(seen, period.sizes)
        if count < due and not last:
            continue
        due = RETRY * count
        for request.multiple in _multiples(recent):
            with suppress(Diverged):
                guess = _sampled(request, member, recent[-request.multiple :])
                if request.multiple > 1:
                    orbit = _from_guess(request, *guess, [0.0], seen)
                elif any_orbit and not any_orbit.unstable and _distance(any_orbit, *guess) < nearest:
                    orbit = any_orbit  # the solution is still on its way there
                else:
                    orbit = any_orbit = _from_guess(request, *guess, [0.0], seen)
                distance = _distance(orbit, *guess)
                nearest = distance if orbit is any_orbit else nearest
                arrives = not orbit.unstable and (distance < CLOSE or _contracts(orbit, recent))
                if (arrives or distance == 0) and not repeats(orbit, request.multiple):
                    return First(orbit)
        request.multiple = 1
        if last:
            break
    if any_orbit is None:
        raise SolveError(
            f"At {request.name} = {request.value(0):.6g} the solution from problem.start is not periodic "
            f"after {count:,} periods: it may be chaotic, quasi-periodic or drifting. Begin the range at "
            "another value."
        )
    return First(any_orbit, settled=False)


def _multiples(recent: list[_Period]) -> list[int]:
    """1, and the number of periods after which the solution has all but returned, if there is one."""
    spans = np.max([each.spans for each in recent], axis=0)
    states = np.array([each.first for each in recent[::-1]]) / np.where(spans > 0, spans, np.inf)
    apart = np.linalg.norm(states[1 : MOST_MULTIPLE + 1] - states[0], axis=1)
    return [1, *(np.flatnonzero(apart < CLOSE * apart[0])[:1] + 1).tolist()]


def _sampled(request: Request, member: Member, periods: list[_Period]) -> tuple[Phases, Array]:
    count, d = len(periods), member.problem.d
    steps = np.concatenate([(k + each.steps) / count for k, each in enumerate(periods)])
    phases = _mesh(d, steps, request.member(0).knots)
    owners, within = np.divmod(phases.nodes * count, 1)
    u = np.empty((*within.shape, d))
    for k, each in enumerate(periods):
        u[owners == k] = each.flow.sample(member.origin + member.period * within[owners == k])
    return phases, u


def _contracts(orbit: Solved, recent: list[_Period]) -> bool:
    """Whether the solution approaches as the linearisation says, so well that it must go on doing so.

    Under light damping that is long before it is close.
    """
    if orbit.request.multiple > 1 or len(orbit.member.doses):
        return False
    linear, scale = orbit.solution.linear, orbit.solution.bvp.scale
    apart = (np.array([recent[-2].first, recent[-1].first, recent[-1].last]) - orbit.u[0, 0]).T / scale[
        :, None
    ]
    once = linear.across(apart)
    # Another period removes the fast modes, which the slow ones drive in ways far from linear.
    missed = np.linalg.norm(linear.across(once[:, :-1]) - once[:, 1:], axis=0)
    return bool(
        (missed < LINEAR * (1 - abs(orbit.multipliers[0])) * np.linalg.norm(once[:, 1:], axis=0)).all()
    )


def repeats(orbit: Solved, count: int, within: float = CLOSE**2) -> bool:
    """Whether the orbit is a shorter one, taken a number of times that divides count."""
    (tableau, edges, *_), nodes = orbit.phases, orbit.phases.nodes
    shifts = [1 / times for times in (2, 3, 5, 7) if count % times == 0]
    shifted = (evaluate(tableau, edges, orbit.u, (nodes + shift) % 1) for shift in shifts)
    return any(_distance(orbit, orbit.phases, u) < within for u in shifted)


# Limit cycles.


def _cycle(request: Request, member: Member, start: Array, tick: Tick) -> First:
    problem, where = member.problem, f"At {request.name} = {request.value(0):.6g}"
    t, u, widest, steps, any_orbit = 0.0, start, np.zeros(problem.d), 0, None
    coupling = abs(problem.jac(t, u))
    length = 1 / (fastest_rate(coupling) or coupling.max() or 1.0)
    while steps < MOST_STEPS:
        tick(f"Settling: t = {t:.3g}")
        flow = problem.flow(
            0.0, u, length, (SETTLING, None), breaks=member.breaks, extent=_foreseen(problem, 0.0, u, length)
        )
        times, states = _steps(problem, flow)
        spans = np.ptp(np.vstack([u, states]), axis=0)
        t, u, steps = t + length, states[-1], steps + len(times)
        widest = np.maximum(widest, spans)
        if (spans <= AT_REST * widest).all() and _stays(member, u, length):
            raise SolveError(
                f"{where} the solution from problem.start comes to rest, so there is no limit cycle to "
                "follow. Begin the range where the system oscillates, and away from its equilibrium; a "
                "range may descend."
            )
        for period in _returns(problem.f(0.0, u), times, states):
            with suppress(Diverged):
                phases = _mesh(problem.d, 1 - (length - times) / period, member.knots)
                guess = flow.sample(length - period * (1 - phases.nodes.ravel())).reshape(
                    *phases.nodes.shape, -1
                )
                orbit = _from_guess(request, phases, guess, [np.log(period), 0.0], widest)
                if _distance(orbit, phases, guess) > 1 or repeats(
                    orbit, math.lcm(*range(1, MOST_MULTIPLE + 1))
                ):
                    break
                any_orbit = any_orbit or orbit
                if not orbit.unstable and _distance(orbit, phases, guess) < CLOSE:
                    return First(orbit)
                if not orbit.unstable:
                    break
        length = max(length, t * (RETRY - 1)) if len(times) > 100 else 2 * length
    if any_orbit is None:
        raise SolveError(
            f"{where} the solution from problem.start is not periodic by t = {t:.3g}. It may be chaotic or "
            "drifting: begin the range at another value. An undamped system needs response.mode, and one "
            "with conserved totals problem.conserved: auto."
        )
    return First(any_orbit, settled=False)


def _stays(member: Member, u: Array, length: float) -> bool:
    """Whether u is an equilibrium that the solution will not leave, and not a slow passage."""
    problem = member.problem
    if not problem.f(0.0, u).any():
        return True
    return bool(
        leading_eigenvalues(problem.jac(0.0, u), 1, 1 / length)[0].real * length < -1 or length > 1e30
    )


def _returns(velocity: Array, times: Array, states: Array) -> list[float]:
    """How long ago, ascending, the solution passed close to its last state, in the same direction."""
    spans = np.ptp(states, axis=0)
    spans = np.where(spans > 0, spans, np.inf)
    apart = (states - states[-1]) / spans
    side = apart @ (velocity / spans)
    k = np.flatnonzero((side[:-2] < 0) & (side[1:-1] >= 0))[::-1][: 2 * MOST_MULTIPLE]
    share = side[k] / (side[k] - side[k + 1])
    missed = np.sqrt(np.mean((apart[k] + share[:, None] * (apart[k + 1] - apart[k])) ** 2, axis=1))
    return (times[-1] - times[k] - share * (times[k + 1] - times[k]))[missed < CLOSE].tolist()


# Backbones.


def _of_mode(request: Request, member: Member) -> Solved:
    problem, mode, output, name = member.problem, request.options.mode, request.output, request.output_name
    assert mode is not None
    rest = _equilibrium(member)
    J = problem.jac(0.0, rest)
    if problem.d > LARGEST_EIGENPROBLEM:
        raise SolveError(
            f"A backbone is for at most {LARGEST_EIGENPROBLEM:,} variables. Reduce the model first."
        )
    values, vectors = np.linalg.eig(J if isinstance(J, np.ndarray) else J.toarray())
    order = [k for k in np.argsort(values.imag) if values[k].imag > UNDAMPED**2 * abs(values).max()]
    if len(order) < mode:
        raise SolveError(f"response.mode is {mode}, but the equilibrium has {len(order)} oscillating modes.")
    value, shape = values[order[mode - 1]], vectors[:, order[mode - 1]]
    if abs(value.real) > UNDAMPED * abs(value):
        raise SolveError(
            f"Mode {mode} has a damping ratio of {-value.real / abs(value):.3g}, so it has no periodic "
            "orbits. A backbone needs the damping set to 0."
        )
    low, high = request.ends
    if high <= rest[output]:
        raise SolveError(
            f"{name} is {rest[output]:.6g} at rest, so its largest value is never in response.range."
        )
    request.ends = float(rest[output]), high
    phases = Phases(tableau_for(problem.d), np.linspace(0, 1, FEWEST_INTERVALS + 1), member.knots)
    period = 2 * np.pi / value.imag
    wanted = [q for each in (low, *request.options.at) if (q := request.place(each)) > 0]
    q = min([SMALL, *wanted])
    for _ in range(4):
        with suppress(Diverged), np.errstate(all="ignore"):
            swing = shape / shape[output] * (request.value(q) - rest[output])
            guess = rest + (np.exp(2j * np.pi * phases.nodes)[..., None] * swing).real
            orbit = _from_guess(request, phases, guess, [0.0, np.log(period), q])
            if abs(orbit.period / period - 1) < SMALL:
                request.linear = rest, float(period)
                return orbit
        q *= SMALL
    raise SolveError(
        f"Mode {mode} has no small orbits in which {name} moves. Choose another response.output. "
        "If another mode's frequency is a whole multiple of this one's, detune it slightly."
    )


def _equilibrium(member: Member) -> Array:
    problem, u = member.problem, member.problem.start
    assert u is not None
    largest = abs(u)
    with np.errstate(all="ignore"):
        for _ in range(50):
            rates = problem.f(0.0, u)
            step = shifted_solver(0.0, 1.0, problem.jac(0.0, u))(rates) if rates.any() else rates
            u, largest = u + step, np.maximum(largest, abs(step))
            if (abs(step) <= 1e-12 * largest).all():
                return np.where(abs(u) > 1e-14 * largest, u, 0.0)
    raise SolveError(
        "There is no isolated equilibrium near problem.start, whose modes a backbone would follow."
    )
