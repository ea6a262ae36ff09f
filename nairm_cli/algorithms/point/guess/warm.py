"""Warm starts: the window of an earlier solve, moved to a new point or time."""

import math
from dataclasses import replace

import numpy as np

from nairm_cli.algorithms.point.bvp import WindowProblem
from nairm_cli.algorithms.point.bvp.anchored import AnchoredProblem
from nairm_cli.algorithms.point.bvp.collocation import Linearised
from nairm_cli.algorithms.point.bvp.conditions import Plane, guide_of
from nairm_cli.algorithms.point.bvp.inertial import InertialProblem
from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.algorithms.point.bvp.stable import StableProblem
from nairm_cli.algorithms.point.estimate.gap import has_uniform_gap
from nairm_cli.algorithms.point.guess.cold import chart_of, given_plane, stable_window
from nairm_cli.algorithms.point.guess.orbit import Orbit, Past
from nairm_cli.algorithms.point.guess.warm_start import WarmStart
from nairm_cli.algorithms.point.request import Request
from nairm_cli.algorithms.point.window_length.lengths import presumed_error_ratio, wanted_length, with_length
from nairm_cli.algorithms.point.window_length.select import Candidate
from nairm_cli.numerics.arrays import ROUNDING, Array
from nairm_cli.numerics.curve import Mesh, redistribute

MARGIN = 1.1  # on the refinement factors of a new mesh, so that it lasts for the next solve
LEAST_SHARE = 0.6  # an interval is at most so much lengthened at a time
LONGEST_SLIDE = 0.5  # of T: a window that moves further in time is made anew
SMOOTH_SHIFT = 6.0  # over the rate: beyond it the old slope says nothing that the new state does not
MOST_ADDED = 1000  # intervals at τ; more mean that the last one was cut short by a break
SLIVER = 0.02  # of an interval


def warm_start_from(candidate: Candidate, limited: bool) -> WarmStart:
    """The warm start that an estimated window leaves."""
    solution = candidate.solution
    window, next_T, refinement = solution.window, solution.window.T, MARGIN * solution.mesh.refinement
    if solution.has_gap and not limited:
        error_ratio = max(presumed_error_ratio(window), 3 * solution.error_ratio(solution.truncation.errors))
        next_T = min(max(wanted_length(window, error_ratio), 0.7 * window.T), 1.25 * window.T)
    allowed = window.mesh.h[-2:] / np.maximum(refinement[-2:], 1e-3)
    warm = _warm_start(window, refinement, float(allowed.min()), next_T, candidate.errors, limited)
    # Where the gap is uniform the linearised far end serves as well as an anchor, and is cheaper.
    if not (isinstance(window, AnchoredProblem) and window.is_anchored) or has_uniform_gap(
        window.anchor.past
    ):
        return replace(warm, far_distance=solution.truncation.distance)
    known, far = window.anchor.past, window.mesh.edges[0]
    edges = np.append(known.mesh.edges[known.mesh.edges < far], far)
    past = known.mesh.interpolate(known.u, Mesh(known.mesh.tableau, 0.0, edges).offsets)
    return replace(warm, far_distance=window.anchor.start_distance, past_edges=edges, past=past)


def warm_start_on_trust(window: WindowProblem, before: WarmStart, errors: Array) -> WarmStart:
    """That of a window whose mesh and length were taken on trust from the one before."""
    warm = _warm_start(
        window, np.ones(window.mesh.n), before.last_interval, before.next_T, errors, before.limited
    )
    if before.t != warm.t:
        return replace(warm, far_distance=before.far_distance)
    return replace(warm, far_distance=before.far_distance, past_edges=before.past_edges, past=before.past)


def _warm_start(
    window: WindowProblem,
    refinement: Array,
    last_interval: float,
    next_T: float,
    errors: Array,
    limited: bool,
) -> WarmStart:
    system, guide = window.system, guide_of(window.chart)
    anchored = isinstance(window, AnchoredProblem) and window.is_anchored
    return WarmStart(
        t=window.mesh.origin,
        stable=window.is_stable,
        point=window.point,
        edges=window.mesh.edges,
        u=window.u - window.base.u if isinstance(window, StableProblem) else window.u,
        rate=system.rate,
        scale=system.scale,
        tangent=window.sweep.slow[window.tau_index] * system.scale[:, None] if guide is None else guide,
        through_origin=isinstance(window, InertialProblem) and window.through_origin,
        refinement=refinement,
        last_interval=last_interval,
        next_T=next_T,
        errors=errors,
        limited=limited,
        plane=replace(window.plane, linearised_at=window.u[0]) if anchored else window.plane,
        intervals=[interval for interval in window.intervals if interval],
        problem=system.problem,
    )


def warm_past(system: ScaledSystem, warm: WarmStart, t: float) -> Past | None:
    """The guess's own solution, followed to the time t if that is at most its own length away."""
    edges, u, shift = warm.edges, warm.u, t - warm.t
    if warm.anchored:
        edges, u = np.append(warm.past_edges[:-1], edges), np.vstack([warm.past[:-1], u])
    old = Mesh(system.tableau, warm.t, edges)
    if not edges[0] < shift <= old.length:
        return None
    # Without this, each step of a trajectory would leave a short interval behind.
    edges = np.append(
        warm.past_edges[:-1], redistribute(warm.edges, np.clip(warm.refinement, LEAST_SHARE, 1.0))
    )
    distance = warm.far_distance if np.isfinite(warm.far_distance) else None
    if shift <= 0:
        return Past(
            np.append(edges[edges < shift] - shift, 0.0), lambda at: old.interpolate(u, at + shift), distance
        )
    orbit = Orbit(system, warm.t, warm.point, t)
    if orbit.times[-1] < t:
        return None

    def at(offsets: Array) -> Array:
        states, later = old.interpolate(u, offsets + shift), offsets > -shift
        states[later] = orbit.at(t + offsets[later])
        return states

    return Past(np.append(edges[:-1] - shift, orbit.past(t).edges), at, distance)


def warm_window(
    system: ScaledSystem, request: Request, warm: WarmStart, T: float | None, *, settle: bool
) -> WindowProblem:
    """The guess for the new window.

    T is the length asked for, if any. Without settle, an automatic one keeps its far end and its scales.
    """
    state = warm.point.copy() if request.near is None else request.near
    if request.given is not None:
        state[request.given] = request.values
    if not np.isfinite(system.f(request.t, state)).all():
        state = warm.point
    if system.accuracy.own:  # what is only rounding must not pass for a variable's size
        state = np.where(np.abs(state) > ROUNDING * warm.scale, state, 0.0)
    old = Mesh(system.tableau, warm.t, warm.edges)

    window: WindowProblem | None = None
    if not request.stable and warm.problem in (None, system.problem):
        window = _slid(system, request, warm, old, state, drop=settle and T is None)
    if window is None:
        window = (_stable if request.stable else _inertial)(system, request, warm, old, state)
        T = T or warm.next_T
    T = min(T or window.T, 1.3 * window.T)
    return window if abs(T - window.T) < 1e-14 * T else with_length(window, T)


def _slid(
    system: ScaledSystem, request: Request, warm: WarmStart, old: Mesh, state: Array, *, drop: bool
) -> InertialProblem | None:
    """The old window with its end moved to the new time. The intervals before that keep their factors."""
    shift, s = request.t - warm.t, old.tableau.s
    if abs(shift) > LONGEST_SLIDE * old.length or (request.reflectors is None) == (
        warm.plane.linearised_at is None
    ):
        return None
    system, edges = replace(system, rate=warm.rate, scale=warm.scale), old.edges - shift
    first = max(0, int(np.searchsorted(edges, -warm.next_T, "right")) - 1) if drop and shift else 0
    if first:
        fitted = system.fitted(request.t, state)
        if not fitted.is_like(system):
            return None
        system = replace(system, rate=fitted.rate)

    last, u = old.n, warm.u[first * s :]
    if shift:
        longest = min(warm.last_interval, system.longest_interval())
        last = int(np.searchsorted(edges, -SLIVER * min(longest, old.h[-1]))) - 1
        if last == old.n and -edges[last - 1] <= longest:
            last -= 1  # stretch the last interval, and add none
        if last <= first or -edges[last] > MOST_ADDED * longest:
            return None
        end = Mesh(old.tableau, request.t, np.linspace(edges[last], 0, 1 + math.ceil(-edges[last] / longest)))
        edges = np.append(edges[:last], end.edges)
        u = np.concatenate([warm.u[first * s : last * s + 1], _guess(warm, old, end, state)[1:]])

    plane = warm.plane if request.reflectors is None else given_plane(system, request.reflectors)
    mesh = Mesh(old.tableau, request.t, edges[first:])
    window = InertialProblem(system, mesh, u, plane, chart_of(request, len(state), warm.tangent))
    window.adopt(edges[first : last + 1], [_factored(each, system) for each in warm.intervals[first:last]])
    window.through_origin = warm.through_origin
    if first and plane.linearised_at is not None:
        window.update_plane(u[0])
    return window


def _factored(interval: Linearised, system: ScaledSystem) -> Linearised:
    if interval.stages is not None:
        return interval
    return interval.factored(system, system.tableau, system.jacobians(interval.times, interval.states))


def _guess(warm: WarmStart, old: Mesh, mesh: Mesh, state: Array) -> Array:
    """The old solution at the nodes of the new mesh; beyond its end, a parabola to the new state."""
    shift = mesh.origin - old.origin
    u = old.interpolate(warm.u, mesh.offsets + shift)
    if shift > 0:
        share = np.maximum(1 + mesh.offsets / shift, 0)[:, None]
        rise, s = state - warm.point, old.tableau.s
        slope = old.tableau.A_inverse[-1].dot(warm.u[-s:] - warm.u[-s - 1]) / old.h[-1]
        bend = shift * slope - rise if shift < min(SMOOTH_SHIFT / warm.rate, MOST_ADDED * old.h[-1]) else 0.0
        u += share * (rise + (1 - share) * bend)
    return u


def _inertial(
    system: ScaledSystem, request: Request, warm: WarmStart, old: Mesh, state: Array
) -> WindowProblem:
    system = system.fitted(request.t, state)
    mesh = Mesh(old.tableau, request.t, _edges(old, warm, system.longest_interval()))
    u, chart = _guess(warm, old, mesh, state), chart_of(request, len(state), warm.tangent)
    if request.reflectors is not None:
        return InertialProblem(system, mesh, u, given_plane(system, request.reflectors), chart)
    frame = system.scaled_frame(warm.plane.frame * warm.scale[:, None])
    window = InertialProblem(system, mesh, u, Plane(u[0], frame, linearised_at=u[0]), chart)
    window.through_origin = warm.through_origin
    window.update_plane(u[0])
    return window


def _stable(
    system: ScaledSystem, request: Request, warm: WarmStart, old: Mesh, state: Array
) -> WindowProblem:
    window = stable_window(system, request, state, warm.edges)
    same = np.array_equal(window.mesh.edges, old.edges)
    window.u = window.base.u + (warm.u if same else old.interpolate(warm.u, window.mesh.offsets))
    return window.resized(_edges(old, warm, window.longest_interval))


def _edges(old: Mesh, warm: WarmStart, longest: float) -> Array:
    """The old span, with the intervals that its errors call for."""
    unresolved = np.minimum(old.h / longest, 4.0)
    return redistribute(old.edges, np.maximum(np.clip(warm.refinement, LEAST_SHARE, 4.0), unresolved))
