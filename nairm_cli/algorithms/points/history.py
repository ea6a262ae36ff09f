"""What each point's system did beyond its far end, by the formulas of point/estimate/history.py."""

from functools import partial

import numpy as np

from nairm_cli.algorithms.point.bvp.breaks import FAR
from nairm_cli.algorithms.point.estimate.history import (
    E_FOLDS,
    after_brief_inputs,
    after_growth,
    after_pulse,
    before_tables,
    crossings_beyond,
    drift,
    jumps_beyond,
)
from nairm_cli.algorithms.points.systems import Instants, split
from nairm_cli.algorithms.points.windows import Discretisation, Windows, largest
from nairm_cli.numerics.arrays import Array, lengths
from nairm_cli.problems import Problem


def left_beyond(shared: Discretisation, windows: Windows, e_fold: Array, log_influence: Array) -> Array:
    """The scaled distance (g, k) that this adds to the far end's from the manifold.

    e_fold is (g, k), and the leaders' log_influence (g, n + 1).
    """
    distance = np.zeros(e_fold.shape)
    if shared.systems.has_crossings:
        distance += _after_crossings(shared, windows, e_fold.ravel()).reshape(e_fold.shape)
    if any(problem.jumps for problem in shared.systems.problems):
        distance += _after_jumps(shared, windows, e_fold.ravel()).reshape(e_fold.shape)
    if not shared.systems.autonomous:
        # Members of one problem at one time feel the same forcing, so two stand for all.
        alike = not shared.breaks.times_differ and len(shared.systems.problems) == 1
        some = windows.outermost if alike else slice(None)
        left = _after_forcing(shared, windows.some(some), e_fold[:, some], log_influence)
        distance += left.max(axis=1, keepdims=True) if alike else left
    return distance


def _after_crossings(shared: Discretisation, windows: Windows, e_fold: Array) -> Array:
    (j, weights), T, which = shared.middle, shared.mesh.length, shared.which(windows)
    left = windows.stages[:, j - 1, :, -shared.d :] if j else windows.far
    middle = np.concatenate([left, windows.stages[:, j]], axis=2) @ weights
    states, t = (
        np.array([windows.far, middle, windows.point]).reshape(3, -1, shared.d),
        shared.t(windows).ravel() - T,
    )
    before = np.outer([0, FAR], e_fold)
    corners = (states[0] - before[..., None] * drift(states, T)).reshape(2, *which.shape, -1)
    if not shared.systems.may_cross(which, (t - before).reshape(2, *which.shape), corners).any():
        return np.zeros(len(t))
    return largest(
        crossings_beyond(partial(shared.systems.unseen, which), t, states, T, e_fold) / shared.scale
    )


def _after_jumps(shared: Discretisation, windows: Windows, e_fold: Array) -> Array:
    t, far, distance = shared.t(windows).ravel(), windows.far.reshape(-1, shared.d), np.zeros(len(e_fold))
    inside = [time for time, _ in shared.doses.values()]
    for which, own in split(shared.which(windows).ravel()):
        problem = shared.systems.problems[which]
        for time, same in split(t[own]) if problem.jumps else ():
            rows, end = own[same], time - shared.mesh.length
            typical = np.median(far[rows], axis=0)
            distance[rows] = jumps_beyond(problem, end, -e_fold[rows], typical, shared.scale, inside)
    return distance


def _after_forcing(shared: Discretisation, windows: Windows, e_fold: Array, log_influence: Array) -> Array:
    """After pulses and transient growth, with the state held at the far end.

    From the interval where it decays best, the fast rate is taken to rise by all that the trace of J does.
    """
    mesh, systems, scale, T = shared.mesh, shared.systems, shared.scale, shared.mesh.length
    t, which = shared.t(windows)[..., None], shared.which(windows)[..., None]
    first = np.array([problem.defined[0] for problem in systems.problems])[which]
    beyond = np.maximum(t - T - E_FOLDS * e_fold[..., None], first)

    def held(times: Array) -> tuple[Instants, Array]:
        states = np.broadcast_to(windows.far[:, :, None], (*times.shape, shared.d))
        return Instants(times, np.broadcast_to(which, times.shape)), states

    rhs = systems.rates(*held(np.concatenate([beyond, t + mesh.offsets], axis=2))) / scale
    change = np.nan_to_num(largest(np.abs(rhs - rhs[:, :, :1])), posinf=0.0)
    decays = np.diff(log_influence) / mesh.h
    decays[:, list(shared.doses)] = -np.inf
    best = t + (mesh.edges[:-1] + mesh.h / 2)[decays.argmax(axis=1), None, None]
    traces = np.einsum("mii->m", systems.jacobians(*held(np.concatenate([best, beyond], axis=2))))
    traces = traces.reshape(*e_fold.shape, -1)
    rates = (
        np.maximum(np.nan_to_num(traces[..., 1:] - traces[..., :1]), 0) - decays.max(axis=1)[:, None, None]
    )
    growth = after_growth(rates, beyond, 1 / e_fold, lengths(rhs[:, :, : len(E_FOLDS)]))
    distance = np.maximum(after_pulse(change, 1 / e_fold), growth)

    longest = T + FAR * max(
        float(np.nanmax(e_fold)) - 1 / shared.breaks.rate, 0.0
    )  # where the decay is slower
    for at, point in np.ndenumerate(windows.points) if shared.breaks.exist(longest) else ():
        times, far = shared.breaks.of(int(point), longest), t[at][0] - T
        if len(times := times[times <= far]):
            at_far = partial(_held, systems.problems[which[at][0]], windows.far[at], scale)
            distance[at] = max(
                distance[at], after_brief_inputs(at_far, shared.d, times, far, 1 / float(e_fold[at]))
            )
    outside = (t - T - first)[..., 0] / e_fold
    for at in map(tuple, np.argwhere(outside < FAR)):
        problem = systems.problems[which[at][0]]
        unknown = before_tables(
            partial(_held, problem, windows.point[at], scale), problem, 1 / float(e_fold[at])
        )
        distance[at] += unknown * np.exp(-outside[at])
    return distance


def _held(problem: Problem, u: Array, scale: Array, times: Array) -> Array:
    return problem.probe(times, np.tile(u, (len(times), 1))) / scale
