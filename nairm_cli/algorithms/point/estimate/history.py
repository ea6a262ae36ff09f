"""What the system did beyond the far end, which the window itself cannot show.

Four things there can leave the far end much further from the manifold than anything nearby suggests. A
pulse of forcing, a jump of the state, and transient growth of the fast directions, are looked for with the
state held. A switch that the state set off is looked for along the window's drift.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from nairm_cli.algorithms.point.bvp import WindowProblem
from nairm_cli.algorithms.point.bvp.breaks import FAR, breaks_beyond
from nairm_cli.algorithms.point.bvp.frame_derivative import DIFFERENCE_STEP
from nairm_cli.algorithms.point.bvp.stable import StableProblem
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.pieces import ROUNDINGS, interior
from nairm_cli.problems import Problem

# Where f is sampled, in e-folds of the window's own decay beyond its far end.
E_FOLDS = np.cumsum([0.0] + [0.5] * 32 + [1.0] * 32 + [2.0] * 64)
MOST_ENTRIES = 2**21  # of f at once
LEAST_DECAY = 0.1  # e-folds that a window is taken to have, which bounds how far beyond it to look
FORGOTTEN = 100.0  # e-folds after which a jump is lost, even beside a variable 1e25 times smaller
VARYING = 0.2  # of the decay's rate: less variation of it with t cannot make it grow
TURNING = 0.5  # a direction v with left vector l is no guide if ‖δJ v − (lᵀδJ v) v‖ > TURNING ‖δJ v‖
EXCESS_GROWTH = 1.0  # growth is transient at a distance s if ∫λ > EXCESS_GROWTH + s min(λ(0), 0) / 2
STEADY = 0.5  # a variable drifts if its moves over the window's two halves differ by less than this share


def after_crossings(window: WindowProblem) -> float:
    """The scaled distance that a switch or sharp feature, set off beyond the far end, may have left there."""
    system, mesh, T = window.system, window.mesh, window.T
    if not system.problem.crossings or window.is_stable:
        return 0.0
    states = mesh.interpolate(window.u, -T * np.array([1.0, 0.5, 0.0]))[:, None]
    e_fold = np.array([T / max(-window.predicted_log_decay()[0], 1.0)])
    beyond = crossings_beyond(system.problem.unseen, mesh.times[:1], states, T, e_fold)
    return float((beyond / system.scale).max())


def crossings_beyond(
    unseen: Callable[[Array, Array], Array], t: Array, states: Array, T: float, e_fold: Array
) -> Array:
    """The same (m, d), unscaled, for far ends at t (m,). states (3, m, d) are there, halfway, and at τ.

    It is the largest e^(−k) Δf_k · e_fold, where Δf_k is what crossings add to f within k + 1 e-folds (m,).
    """
    far, velocity, k = states[0, :, None], drift(states, T), np.arange(FAR)
    before = np.multiply.outer([0, 0, 1], np.outer(e_fold, k + 1))
    drifted = (far - before[..., None] * velocity[:, None]).reshape(3, -1, states.shape[2])
    ranges = unseen((t[:, None] - before).reshape(3, -1), drifted).reshape(len(t), len(k), -1)
    return (ranges * np.exp(-k)[:, None]).max(axis=1) * e_fold[:, None]


def drift(states: Array, T: float) -> Array:
    """The velocity (m, d) at the far end of the variables that move steadily, from those three states."""
    outer, inner = np.diff(states, axis=0)
    return np.where(np.abs(outer - inner) < STEADY * np.abs(outer), 2 * outer / T, 0.0)


def after_jumps(window: WindowProblem) -> float:
    """The scaled distance that the state's jumps beyond the far end may have left there."""
    system, mesh, far = window.system, window.mesh, window.far_index
    if not system.problem.jumps:
        return 0.0
    e_fold = window.T / max(-window.predicted_log_decay()[far], LEAST_DECAY)
    side, inside = np.sign(mesh.edges[far]), list(mesh.jumps.values())
    t = mesh.origin + mesh.edges[far]
    return float(jumps_beyond(system.problem, t, side * e_fold, window.u[far], system.scale, inside))


def jumps_beyond(
    problem: Problem, t: float, e_fold: Any, u: Array, scale: Array, inside: Sequence[float]
) -> Any:
    """Σ ‖Φ(u) − u‖ e^(−k), over the jumps that lie k e-folds beyond a far end u (d,) at t, and not inside.

    e_fold (…) is negative for the past, and the result has its shape.
    """
    assert problem.jumps
    reach = np.ravel(e_fold)[np.argmax(np.abs(e_fold))] * FORGOTTEN
    margin = np.copysign(ROUNDINGS * (abs(t) + abs(reach)), reach)
    times = np.setdiff1d(problem.jumps.times(*sorted([t - margin, t + reach])), inside)
    sizes = np.linalg.norm(problem.jumps.changes(times, u) / scale, axis=1)
    return np.exp(-np.abs(np.divide.outer(times - t, e_fold))).T.dot(np.nan_to_num(sizes)).T


def unresolved_forcing(window: WindowProblem) -> float:
    """The scaled distance that those add to the far end's from the manifold."""
    system, mesh, far = window.system, window.mesh, window.far_index
    if system.autonomous:
        return 0.0
    rate = max(-window.predicted_log_decay()[far], 1.0) / window.T
    times = mesh.times[far] + E_FOLDS / rate * np.sign(mesh.edges[far])
    brief = _after_brief_inputs(window)
    rhs = _held_rhs(window, np.concatenate([times, mesh.times]), window.u[far])
    change = np.nan_to_num(np.abs(rhs - rhs[0]).max(axis=1), posinf=0.0)
    if not change.any():
        return brief
    return max(float(after_pulse(change, rate)), brief, _after_transient_growth(window, times, rate))


def after_pulse(change: Array, rate: Any) -> Array:
    """What a pulse has left (…), from how far the held f strays (…, m): at E_FOLDS, then in the window."""
    outside = (change[..., : len(E_FOLDS)] * np.exp(-E_FOLDS)).max(axis=-1)
    return np.where(outside > change[..., len(E_FOLDS) :].max(axis=-1), outside / rate, 0.0)


def _after_brief_inputs(window: WindowProblem) -> float:
    far, u = window.mesh.times[window.far_index], window.u[window.far_index]
    rate = max(-window.predicted_log_decay()[window.far_index], LEAST_DECAY) / window.T
    breaks = breaks_beyond(window.system.problem, far, rate if window.is_stable else -rate, u)
    return (
        after_brief_inputs(partial(_held_rhs, window, u=u), len(u), breaks, far, rate) if len(breaks) else 0.0
    )


def after_brief_inputs(
    held: Callable[[Array], Array], d: int, breaks: Array, far: float, rate: float
) -> float:
    """∫ |f(t) − f(far)| e^(−rate |t − far|) dt between the breaks out there. held(t) is that f, scaled."""
    edges = np.union1d(breaks, [far])
    # A piece longer than an e-fold is not brief, and the even samples have seen it.
    brief = np.diff(edges) < 1 / rate
    first, last = interior(edges[:-1][brief], edges[1:][brief])
    times = np.concatenate([[far], first, (first + last) / 2, last])
    chunks = np.array_split(times, 1 + len(times) * d // MOST_ENTRIES)
    at_far = held(times[:1])
    change = np.concatenate([np.abs(held(chunk) - at_far).max(axis=1) for chunk in chunks])
    weighted = np.nan_to_num(change * np.exp(-rate * np.abs(times - far)), posinf=0.0)[1:]
    return float(weighted.reshape(3, -1).mean(axis=0) @ np.diff(edges)[brief])


def _held_rhs(window: WindowProblem, times: Array, u: Array) -> Array:
    return window.system.rhs(times, u[None].repeat(len(times), axis=0)) / window.system.scale


def _after_transient_growth(window: WindowProblem, times: Array, rate: float) -> float:
    """What is left at the far end of the response, during such growth, of the direction that it drops.

    That direction's rate is measured on the interval where it decays best, and followed from there to
    first order in the Jacobian's change with t. A frame that merely turns changes it too, but leaves
    the Jacobian's trace alone, so only what both show is believed.
    """
    system, mesh, sign = window.system, window.mesh, -1 if window.is_stable else 1
    decays = np.diff(window.log_influence()) / mesh.h  # for a stable manifold, backward in time
    decays[list(mesh.jumps)] = -sign * np.inf
    k = int(np.argmax(sign * decays))
    node = k * mesh.tableau.s + mesh.tableau.s // 2
    u, (left, right) = window.u[node], window.marginal_direction(node)
    times = np.append(mesh.times[node], times)
    rhs = _held_rhs(window, times, u)
    moved = (
        _held_rhs(window, times, u + DIFFERENCE_STEP * right * system.scale) - rhs
    ) / DIFFERENCE_STEP  # J right
    moved = np.nan_to_num(moved[1:] - moved[0])
    change = moved @ left
    turning = np.linalg.norm(moved - np.outer(change, right)) > TURNING * np.linalg.norm(moved)
    if turning or not np.abs(change).max() > VARYING * rate:
        return 0.0
    traces = np.array([system.jac(t, u).diagonal().sum() for t in times])
    traces = np.nan_to_num(traces[1:] - traces[0])
    change = np.clip(change, np.minimum(traces, 0), np.maximum(traces, 0))
    if isinstance(window, StableProblem):
        rhs = _held_rhs(window, times, window.u[-1]) - _held_rhs(window, times, window.base.u[-1])
    return float(after_growth(sign * (change - decays[k]), times[1:], rate, np.abs(rhs[1:] @ left)))


def after_growth(rates: Array, times: Array, rate: Any, forcing: Array) -> Array:
    """What is left (…) of the forcing at the times (…, m), where a direction's rates there make it grow.

    rate (…) is that of the window's decay.
    """
    steps = np.abs(np.diff(times, prepend=times[..., :1]))
    growth = np.cumsum(rates * steps, axis=-1)
    growing = growth > EXCESS_GROWTH + np.minimum(rates[..., :1], 0.0) / 2 * np.cumsum(steps, axis=-1)
    growing &= (np.ptp(rates, axis=-1) > VARYING * rate)[..., None]
    return np.nansum(np.exp(np.where(growing, growth, -np.inf)) * forcing * steps, axis=-1)


def beyond_tables(window: WindowProblem) -> tuple[Array, bool]:
    """The errors (d,) from holding the inputs beyond their tables, and whether the window reaches there.

    What is not known is taken to vary as much as what is: it may have left the state as far from the
    manifold as the range of f over the table, divided by the rate of decay.
    """
    system, mesh, far = window.system, window.mesh, window.far_index
    first, last = system.problem.defined
    offset = (last if window.is_stable else first) - mesh.origin
    if not np.isfinite(offset):
        return np.zeros(system.d), False
    rate = max(-window.predicted_log_decay()[far], 1.0) / window.T
    outside = abs(offset) - window.T
    log_influence = np.interp(offset, mesh.edges, window.log_influence()) - rate * max(outside, 0.0)
    distance = before_tables(partial(_held_rhs, window, u=window.point), system.problem, rate)
    return distance * np.exp(log_influence) * window.projector_row_norms() * system.scale, outside < 0


def before_tables(held: Callable[[Array], Array], problem: Problem, rate: float) -> float:
    """That scaled distance, at the tables' end. held(t) is the scaled f at some state."""
    knots = np.concatenate([table.turns for table in problem.inputs])
    rhs = np.nan_to_num(
        held(knots[:: 1 + len(knots) * problem.d // MOST_ENTRIES]) / rate, posinf=0.0, neginf=0.0
    )
    return float(np.linalg.norm(np.ptp(rhs, axis=0)))
