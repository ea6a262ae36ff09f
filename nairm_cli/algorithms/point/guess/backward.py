"""A state's own past, which shows whether it lies on a sheet of the manifold, and on which.

Backward in time the distance from the manifold grows at the fast rate. So a state whose past stays bounded
for k e-folds is within e^(−k) of a sheet, and one that is off every sheet runs away without a pause.
"""

import numpy as np

from nairm_cli.algorithms.point.bvp import WindowProblem
from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.algorithms.point.guess.orbit import MOST_STEPS, STEPS_PER_INTERVAL, Past
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.flow import LEG_STEPS, Flow

REACH = 300.0  # times 1 / rate: 30 e-folds of a decay that is a tenth of the rate of oscillation
ACCURACY = 1e-11  # its errors grow like the state's own distance from the manifold
ROUGH_ACCURACY = 1e-5  # to show a pause: a past on a sheet then stays there for some eleven e-folds
ESCAPED = 1e6  # times the state's size: more than a spike of the Oregonator, the largest that we know
# A distance d that runs away obeys Δlog d ≥ RUNAWAY ΔK − 1, where K integrates the fastest decay rate. The
# share is 1 for a linear fast part and 1/3 for a cubic one.
RUNAWAY = 0.25
FAR_OUT = 10.0  # times its size: rates grow with the state there, so only a return counts as a pause
SAMPLES = 40  # of the Jacobian's eigenvalues: one or two for each e-fold that double precision can show
NUDGE = 0.01  # of its distance: this moves its escape by at most twice that share, as for a cubic fast part
# Of a past that escapes, only this share counts. A blow-up at the time b shows a decay of about −log(b − t),
# which would prove any state to lie on a sheet.
BEFORE_ESCAPE = 0.9
MARGIN = 0.5  # of the extent of the states seen, for those of the attractor that were not


def leaves_every_sheet(state: Array, window: WindowProblem) -> bool:
    """Whether no sheet is much nearer to the state than the window's point is.

    Then its past runs away from the window's without a pause, and escapes at much the same time despite
    errors that are small beside its distance. A state on another sheet escapes only through such errors.
    """
    way = state - window.point
    # So accurate that a pause would last for nine e-folds after the distance itself has grown.
    rtol = float(np.clip(NUDGE**2 * np.abs(way / window.sizes(state)).max(), ACCURACY, ROUGH_ACCURACY))
    flow, steps, reached = _escape(window, state, rtol)
    if not reached[-1] > FAR_OUT or _pauses(window, state, flow, steps):
        return False
    _, nudged_steps, nudged = _escape(window, state + NUDGE * way, rtol / NUDGE)
    level = min(reached[-1], nudged[-1])
    own, other = np.interp(level, reached, steps), np.interp(level, nudged, nudged_steps)
    return bool(level > FAR_OUT and abs(other - own) <= 3 * NUDGE * own)


def _escape(window: WindowProblem, state: Array, rtol: float) -> tuple[Flow, Array, Array]:
    """The state's past, the times before τ of its steps, and the most that it has grown by each."""
    sizes = window.sizes(state)
    flow = _flow(window.system, window.mesh.origin, state, rtol, ESCAPED * sizes)
    steps, grown = np.zeros(1), np.ones(1)
    for before, states in flow.legs():
        steps, grown = np.append(steps, before), np.append(grown, np.abs(states / sizes).max(axis=1))
        if len(steps) >= LEG_STEPS:
            break
    return flow, steps, np.maximum.accumulate(grown)


def _pauses(window: WindowProblem, state: Array, flow: Flow, steps: Array) -> bool:
    system, tau, sizes = window.system, window.mesh.origin, window.sizes(state)
    before = np.union1d(steps[:: 1 + len(steps) // SAMPLES], np.linspace(0, steps[-1], SAMPLES))
    states = flow.sample(before)
    jacobians = system.jacobians(tau - before, states)
    if not (isinstance(jacobians, np.ndarray) and np.isfinite(jacobians).all()):
        return True
    size = np.linalg.norm(np.maximum(np.abs(states), sizes) / system.scale, axis=1)
    rates = np.abs(np.linalg.eigvals(jacobians).real.min(axis=1)) * (size < FAR_OUT * size[0])
    e_folds = np.append(0.0, np.cumsum(np.minimum(rates[1:], rates[:-1]) * np.diff(before)))
    apart = np.linalg.norm((states - window.mesh.interpolate(window.u, -before)) / system.scale, axis=1)
    # The window's past may itself run away, which would hide a pause. So count no more than the state's size.
    lead = np.log(np.minimum(apart, 2 * size)) - RUNAWAY * e_folds
    return not (np.maximum.accumulate(lead) - lead).max() < 1


def own_past(system: ScaledSystem, tau: float, state: Array, seen: Array) -> Past | None:
    """The past while it stays in the region of the states seen (m, d), where no rate can grow unduly."""
    low, high = np.minimum(seen.min(axis=0), state), np.maximum(seen.max(axis=0), state)
    low, high = low - MARGIN * (high - low), high + MARGIN * (high - low)
    system = system.fitted(tau, state)
    flow = _flow(system, tau, state, ACCURACY, 2 * np.max([-low, high, system.scale], axis=0))
    steps = np.zeros(1)
    for before, states in flow.legs():
        inside = np.logical_and.accumulate(((low <= states) & (states <= high)).all(axis=1))
        steps = np.append(steps, before[inside])
        if not inside.all() or len(steps) > MOST_STEPS:
            break
    if len(steps) <= MOST_STEPS and steps[-1] < REACH / system.rate:
        steps = steps[steps <= BEFORE_ESCAPE * steps[-1]]
    if len(steps) < 2:
        return None
    edges = np.append(steps[: -1 : 2 * STEPS_PER_INTERVAL], steps[-1])  # its steps are half as long
    return Past(0.0 - edges[::-1], lambda offsets: flow.sample(-offsets), may_stray=True)


def _flow(system: ScaledSystem, tau: float, state: Array, rtol: float, bound: Array) -> Flow:
    return system.backward_flow(tau, state, REACH / system.rate, (rtol, rtol * system.scale), bound)
