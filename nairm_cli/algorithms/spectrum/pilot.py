"""A first look at the solution alone, which costs far less than carrying a frame along it.

It gives the frame its units. And many solutions come to rest, where the exponents are the real parts of the
Jacobian's eigenvalues: then no frame need be carried through an ignition, or wait for a slow decay.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from nairm_cli.algorithms.spectrum.free import Free
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.clock import now
from nairm_cli.numerics.flow import Flow, anchor_of
from nairm_cli.numerics.frozen import balancing, eigenvalue_noise, eigenvalues, slowest_rate
from nairm_cli.numerics.operators import similar
from nairm_cli.numerics.sizes import Extent, fastest_rate
from nairm_cli.problems import Problem
from nairm_cli.problems.piece import Piece

LARGEST = 300  # variables; beyond, the first Jacobian alone gives the units
ACCURACY = 1e-8  # of the solution
RUNG = 4.0  # the solution is looked at whenever its time has grown by this factor
STILL = 1e-7  # of its own size: a variable that has moved less since the last look is at rest
STEADY = 1e-4  # of its own size: an eigenvalue that has moved less is the exponent
NEARLY = 1e-2  # and one that has moved less will do, if the solution can be followed no further
E_FOLDS = 40.0  # after which a mode has died to rounding
FORCED_RUNGS = 4  # a forced solution must stay at rest for so many, in case an input is yet to come
HORIZON = 1e14  # over the slowest rate at the start: a rate that has not shown by then counts as zero
LATE = 1e-7  # of the horizon: from then on, a Jacobian at rest is enough
MOST_SWINGS = 20  # a variable that crosses its range more often between two looks is oscillating
MOST_BREAKS = 40  # between two looks; more show a forcing that does not end
MOST_STEPS = 20_000  # between two looks
GLANCE, GLANCE_STEPS = 30.0, 100  # over the slowest rate, and in steps: enough to show the variables' sizes
RUN_OUT, MOST_RUN_OUT = 1e-30, 8  # of its largest value: a variable this small is tried, up to so many
STEEPER = 10.0  # a rate has no slope at zero if its secant steepens so much from RUN_OUT to its square
SAMPLES, EARLY_STEPS = 8, 1500  # Jacobians that give the units, within so many steps: rest may be singular
IMBALANCE = (
    30.0  # the user's units stay, unless they make an entry of J so many times larger than it need be,
)
STIFF = 1e6  # or its diagonal spans this factor: only balanced units then keep the slow eigenvalues' digits


@dataclass(frozen=True)
class Rest:
    """The exponents of a solution that has come to rest."""

    exponents: Array  # (d,), descending
    uncertainties: Array
    t: float  # a time at rest
    jacobian: Array  # (d, d), then
    resolved: bool  # whether following it on could show no more


@dataclass(frozen=True)
class Pilot:
    """Where the frame is to start, and its units, in the variables that the totals leave free."""

    system: Free
    t: float
    u: Array  # (d,)
    scale: Array  # (d,), at most 1
    rest: Rest | None = None  # if u is the state at rest


class _Path:
    """The steps of the full system's solution, whose variables lose no digits to a conserved total."""

    def __init__(self, problem: Problem, t: float, u: Array, deadline: float) -> None:
        self._problem, self._deadline = problem, deadline
        self.times, self.states, self.extent = np.array([t]), u[None], Extent(u, u)
        self.breaks = 0  # those met in the last reach

    def reach(self, end: float, most_steps: int) -> bool:
        """Go on to that time. False if the solution ends before, oscillates, or takes too long."""
        problem, t, u, first = self._problem, self.times[-1], self.states[-1], len(self.times) - 1
        anchor, breaks = anchor_of(t, u, self.extent), problem.breaks_on_demand(t, end, u)
        jac = partial(dense_jacobian, problem)
        flow = Flow(
            problem.f, jac, anchor, end, (ACCURACY, None), None, breaks, problem.jump, tape=problem.tape
        )
        for times, states in flow.legs():
            self.times, self.states = np.append(self.times, times), np.vstack([self.states, states])
            self.extent, lately, self.breaks = flow.extent, self.states[first:], len(flow.breaks)
            reach = np.ptp(lately, axis=0) + STEADY * self.extent.peak
            swings = abs(np.diff(lately, axis=0)).sum(axis=0) > MOST_SWINGS * reach
            if swings.any() or self.breaks > MOST_BREAKS:
                return False
            if flow.steps > most_steps or now() > self._deadline:
                return False
        return not flow.obstacle


def pilot(problem: Problem, t: float, u: Array, span: float, seek_rest: bool, deadline: float) -> Pilot:
    """Follow the solution from u at t for at most the span. The deadline is by now().

    What ends the solution is left for the run itself to meet.
    """
    if problem.d > LARGEST:
        system = Free(problem, t, u)
        J = dense_jacobian(system.problem, t, system.start)
        return Pilot(system, t, system.start, _units([J], np.ones(len(J))))
    J = np.nan_to_num(dense_jacobian(problem, t, u), posinf=0.0, neginf=0.0)
    path = _Path(problem, t, u, deadline)
    slowest = slowest_rate([J]) or 1.0
    if not seek_rest or problem.inputs or problem.jumps:
        path.reach(min(t + span, t + GLANCE / slowest, problem.defined[1]), GLANCE_STEPS)
    elif found := _seek_rest(problem, path, 1 / (fastest_rate(abs(J)) or slowest), HORIZON / slowest):
        return found
    early = path.states[:EARLY_STEPS]
    system = Free(problem, t, u, typical=np.median(abs(early), axis=0))
    rows = np.unique(np.linspace(0, len(early) - 1, SAMPLES).astype(int))
    jacobians = [dense_jacobian(system.problem, path.times[k], path.states[k, system.kept]) for k in rows]
    # A root has an infinite slope at zero, from which a tank may well begin to fill.
    k = 0 if np.isfinite(jacobians[0]).all() else rows[np.argmax(np.isfinite(jacobians).all(axis=(1, 2)))]
    scale = _units(jacobians, path.extent.peak[system.kept])
    return Pilot(system, path.times[k], path.states[k, system.kept], scale)


def _seek_rest(problem: Problem, path: _Path, first: float, horizon: float) -> Pilot | None:
    """Look after the time `first`, and then ever less often."""
    t, home, found, stayed = path.times[0], path.states[0], None, 0
    for length in first * RUNG ** np.arange(1 + max(np.log(horizon / first) // np.log(RUNG), 0)):
        since = len(path.times) - 1
        if t + length <= path.times[-1]:
            continue
        reached = path.reach(t + length, MOST_STEPS)
        still = (np.ptp(path.states[since:], axis=0) <= STILL * path.extent.peak).all()
        if path.breaks:  # pulses count in the exponents, even where they leave the state alone
            found, stayed = None, 0
        if not reached:  # at rest, only rounding is left to follow
            return found if still else None
        found = None
        refuse_run_out(problem, t + length, path.states[-1], path.extent.peak)
        if not path.breaks and (
            still or length > LATE * horizon
        ):  # a product may gather for ever, and yet leave J at rest
            system = Free(problem, t, home, typical=path.states[-1])
            earlier, u = path.states[[since, -1]][:, system.kept]
            if rest := _rest(system.problem, (path.times[since], t + length), earlier, u, length):
                found = Pilot(system, t, u, _units([rest.jacobian], path.extent.peak[system.kept]), rest)
        stayed = stayed + 1 if found and found.rest and found.rest.resolved else 0
        if stayed > (0 if problem.autonomous else FORCED_RUNGS):
            break
    return found


def _rest(
    problem: Problem, span: tuple[float, float], earlier: Array, u: Array, elapsed: float
) -> Rest | None:
    """The exponents, if the Jacobian has stayed the same between the states at the span's ends."""
    J, before = dense_jacobian(problem, span[1], u), dense_jacobian(problem, span[0], earlier)
    # A Jacobian may turn, and keep its eigenvalues. Those of its mean over unrelated times then differ.
    mean = (J + before + dense_jacobian(problem, span[0] + (span[1] - span[0]) / math.e, u)) / 3
    if not np.isfinite(mean).all():
        return None
    values, *others = (each.real + 1j * abs(each.imag) for each in map(eigenvalues, (J, before, mean)))
    rates, moved = values.real, abs(others - values).max(axis=0)
    noise = eigenvalue_noise(partial(dense_jacobian, problem, span[1]), u)
    # Long steps can hold an integrator on a state that repels, so a rate that has shown must be a decay.
    shown = (abs(rates) * elapsed >= E_FOLDS) & (abs(rates) > noise)
    allowed = np.where(shown, NEARLY * abs(rates), RUNG * E_FOLDS / elapsed) + noise
    if (shown & (rates > 0)).any() or (moved > allowed).any():
        return None
    errors = noise + moved + np.where(shown, STILL, 1.0) * abs(rates)
    return Rest(rates, errors, span[1], J, bool((errors <= STEADY * abs(rates) + 3 * noise).all()))


def refuse_run_out(problem: Problem, t: float, u: Array, peak: Array) -> None:
    """Raise a SolveError if a variable has reached zero in a finite time, as under a root.

    Nearby solutions then merge, so an exponent is −∞, whatever slope the model gives at zero itself.
    """
    for i in np.flatnonzero(abs(u) < RUN_OUT * peak)[:MOST_RUN_OUT]:
        values = peak[i] * RUN_OUT ** np.array([1, 2, np.inf])
        states = np.tile(u, (3, 1))
        states[:, i] = values
        rates = problem.probe(np.full(3, t), states)[:, i]
        if rates[2] == 0 and rates[1] / values[1] < STEEPER * rates[0] / values[0] < 0:
            raise SolveError(
                f"{problem.variables[i]} has run out by t = {t:.6g}, and its rate has no finite slope at "
                "zero, so one exponent is −∞. Smooth the equations there, or set manifold.p yourself."
            )


def dense_jacobian(problem: Problem | Piece, t: float, u: Array) -> Array:
    J = problem.jac(t, u)
    return J if isinstance(J, np.ndarray) else J.toarray()


def _units(jacobians: list[Array], sizes: Array) -> Array:
    """All one, unless the user's units swamp the rates; then the variables' own sizes (d,), balanced."""
    coupling = np.median(np.nan_to_num(np.abs(jacobians), posinf=0.0), axis=0)
    scale = 2.0 ** np.round(np.log2(np.where(sizes > 0, sizes, 1.0)))
    scale *= balancing(similar(coupling, scale))
    balanced, diagonal = similar(coupling, scale), coupling.diagonal()
    needed = np.maximum.outer(balanced.max(axis=1), balanced.max(axis=0))
    stiff = diagonal.max() > STIFF * diagonal[diagonal > 0].min(initial=np.inf)
    return scale / scale.max() if stiff or (coupling > IMBALANCE * needed).any() else np.ones(len(sizes))
