"""A first state near the manifold, from values of the slow variables and a poor guess at the others."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from nairm_cli.algorithms.point.bvp.conditions import Chart, Plane
from nairm_cli.algorithms.point.bvp.far_end import (
    FIRST_RELAXATION_STEPS,
    LIGHT_DAMPING,
    RELAXATION_REACH,
    RELAXATION_STEPS,
    frozen_slow_manifold,
    linearised_slow_manifold,
)
from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.numerics.arrays import Array, lengths
from nairm_cli.numerics.operators import Operator

RELAXED = 0.25  # the relative change of the Jacobian's rows at which Newton's method can take over
OUTGROWN = 8.0  # a state this many times its scale needs a new one
FORWARD_STEPS = 500  # shrinking eightfold or growing by half, they span the time scales of double precision
AT_REST = 1e-3  # the relative step at which the free variables have come to rest


class Start(NamedTuple):
    system: ScaledSystem
    state: Array
    J: Any
    plane: Plane


def start_at(system: ScaledSystem, t: float, state: Array) -> Start:
    """The scales of this state, and its plane."""
    J = system.jac(t, state)
    system = system.fitted(t, state, J)
    return Start(system, state, J, plane_at(system, t, state))


def plane_at(system: ScaledSystem, t: float, u: Array) -> Plane:
    """The plane relaxed from a random frame, or that frame itself where f is not defined before t."""
    frame = system.scaled_frame(np.zeros((len(u), 0)))
    h = RELAXATION_REACH / system.rate
    if system.damping < LIGHT_DAMPING and (frozen := frozen_slow_manifold(system, t, u, frame, h)):
        steps = FIRST_RELAXATION_STEPS  # only for what the passing of t changes
        plane = linearised_slow_manifold(system, t, u, frozen.frame, h, steps, frozen.anchor).plane
    else:
        plane = linearised_slow_manifold(system, t, u, frame, h, FIRST_RELAXATION_STEPS).plane
    return plane if plane.is_finite else Plane(u, frame, linearised_at=u)


def jacobian_if_defined(system: ScaledSystem, t: float, u: Array) -> Any:
    """The Jacobian there, or None if it or f is not finite."""
    if not np.isfinite(system.f(t, u).sum() + u.sum()):
        return None
    J = system.jac(t, u)
    return J if np.isfinite(J.sum()) else None


def towards_plane(
    system: ScaledSystem, t: float, state: Array, anchor: Array, frame: Array, chart: Chart
) -> tuple[Array, Any]:
    """The point of anchor + span(frame) that meets the chart, and its Jacobian.

    frame is (d, p) in the user's variables. Where the model is not defined, the way there is cut short.
    """
    normals = chart.normals(frame)
    *_, along, singular = dgesv(normals.T @ frame, chart.residual(anchor, normals))
    for share in () if singular else (1.0, 0.5, 0.1):
        trial = state + share * (anchor + frame @ along - state)
        if (J := jacobian_if_defined(system, t, trial)) is not None:
            return trial, J
    return state, system.jac(t, state)


def relax(start: Start, t: float, chart: Chart, iterations: int) -> tuple[Start, bool] | None:
    """Let the fast directions settle: go to the linearised manifold, linearise there, and repeat.

    Also says whether they settled steadily, with no step longer than the one before.
    """
    system, state, J, plane = start
    sizes, last, steady = system.scale, np.inf, True
    for count in range(iterations):
        frame, before, J_before = plane.frame * system.scale[:, None], state, J
        state, J = towards_plane(system, t, state, plane.anchor, frame[:, : system.p], chart)
        if state is before:  # f is not defined anywhere on the way
            break
        change = (abs(J - J_before) @ system.scale) / (system.rate * system.scale + abs(J) @ system.scale)
        step = np.abs((state - before) / sizes).max()
        alike = change.max() < (RELAXED**2 if count else RELAXED) and step <= last / 2
        if alike and np.abs(state / system.scale).max() < OUTGROWN:
            return Start(system, state, J, plane), steady
        system, steady, last = system.fitted(t, state, J), steady and step <= max(last, 1.0), step
        h = RELAXATION_REACH / system.rate
        plane = linearised_slow_manifold(
            system, t, state, system.scaled_frame(frame), h, RELAXATION_STEPS
        ).plane
        if not plane.is_finite:
            break
    return None


def run_free_variables(system: ScaledSystem, t: float, state: Array, given: list[int]) -> Array | None:
    """Where the other variables come to rest while the given ones and t are held; None if they do not.

    These are linearly implicit Euler steps, which grow while the linearisation holds. They get there
    where Newton's steps overshoot, as from a state where a rate law is flat or saturated.
    """
    free = np.setdiff1d(np.arange(len(state)), given)
    scale, largest = system.scale[free], np.abs(state)
    h, last, slope, J = 0.1 / system.rate, 0.0, system.f(t, state)[free], None
    for _ in range(FORWARD_STEPS):
        system.clock.check()
        if J is None:
            if isinstance(J := system.jac(t, state), Operator):
                return None  # it has no rows to leave out
            J = J[free][:, free]
        solve, trial = system.shifted_solver(h, J), state.copy()
        change = solve(h * slope)
        trial[free] += change
        after = system.f(t, trial)[free]
        move, heading, wrong = change / scale, slope / scale, np.abs(solve(h * after - change) / scale).max()
        size, turned_back = np.abs(move).max(), move @ heading < -0.5 * lengths(move) * lengths(heading)
        if turned_back or not wrong <= 0.5 * size:
            h /= 8
            continue
        largest = np.maximum(largest, np.abs(trial))
        at_zero = system.accuracy.allowed(0.0, largest)[free]
        if size <= last and (np.abs(change) <= AT_REST * np.abs(trial[free]) + at_zero).all():
            return trial
        state, slope, last, J, h = trial, after, size, None, h * (4 if wrong < 0.1 * size else 1.5)
    return None
