"""The first window of a cold solve: the limit T → 0, held over a short time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nairm_cli.algorithms.point.bvp.collocation import DAMPED_ITERATIONS
from nairm_cli.algorithms.point.bvp.conditions import Chart, FixedChart, FrameChart, MetricChart, Plane
from nairm_cli.algorithms.point.bvp.inertial import InertialProblem
from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.algorithms.point.bvp.stable import StableProblem, follow
from nairm_cli.algorithms.point.guess.slow_state import (
    Start,
    jacobian_if_defined,
    plane_at,
    relax,
    run_free_variables,
    start_at,
    towards_plane,
)
from nairm_cli.algorithms.point.request import Request
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.curve import Mesh
from nairm_cli.numerics.householder import apply_reflectors, frame_of, reflectors_of
from nairm_cli.numerics.qr import best_rows, orthonormal

FIRST_INTERVALS = 2  # the fewest whose edges give a parabola to continue
FIRST_SHARE = 0.8  # of the longest length, so that they stay when the rate is known better
GRADING = 2.5  # of the intervals in a stable window's stiff beginning
FLAT = 0.01  # of the rate: a free variable that decays more slowly has a flat or saturated rate law
FEW_RELAXATIONS = 3  # a nearly linear fast part settles in two; otherwise a forward run is safer


def first_state(system: ScaledSystem, request: Request, hint: Array | None) -> Array:
    """A state with the requested values at which the model is defined, if one of a few guesses is."""
    if request.near is not None:
        return request.near
    typical = 1.0 if request.values is None else float(np.abs(request.values).max()) or 1.0
    fills = [hint, request.about, 0.0, system.start, typical, 1.0, 1e-3 * typical, 0.5, -typical]
    states = []
    for fill in (fill for fill in fills if fill is not None):
        states.append(state := np.zeros(system.d) + fill)
        if request.given is not None:
            state[request.given] = request.values
        if jacobian_if_defined(system, request.t, state) is not None:
            return state
    return states[0]


def chart_of(request: Request, d: int, guide: Array | None) -> Chart:
    """The p conditions at τ of an inertial point."""
    if request.given is not None:
        return chart_of_values(request, d)
    if request.near is not None:
        if request.frame is not None:
            return FixedChart(W=request.frame, centre=request.near)
        if request.metric is not None:
            return MetricChart(centre=request.near, metric=request.metric)
        return FrameChart(centre=request.near)
    assert request.y is not None
    return FrameChart(
        centre=np.zeros(d), coordinates=request.y, guide=guide if request.reflectors is None else None
    )


def chart_of_values(request: Request, d: int) -> FixedChart:
    assert request.given is not None and request.values is not None
    normals = axes(d, request.given)
    return FixedChart(W=normals, centre=normals.dot(request.values))


def axes(d: int, components: list[int]) -> Array:
    """Those columns of the identity."""
    columns = np.zeros((d, len(components)))
    columns[components, np.arange(len(components))] = 1.0
    return columns


def given_plane(system: ScaledSystem, reflectors: Array) -> Plane:
    """The paper's far end, Nᵀu = 0."""
    return Plane(np.zeros(len(reflectors)), system.scaled_frame(frame_of(reflectors)))


def inertial_windows(system: ScaledSystem, request: Request, state: Array) -> Iterator[InertialProblem]:
    """Short windows on which u is the point for T → 0, with the most promising far end first."""
    d, t = system.d, request.t
    if request.reflectors is not None:
        chart = chart_of(request, d, None)
        state, J = towards_plane(system, t, state, np.zeros(d), frame_of(request.reflectors), chart)
        system = system.fitted(t, state, J)
        yield _constant_window(Start(system, state, J, given_plane(system, request.reflectors)), t, chart)
        return

    first = start_at(system, t, state)
    guide = None if request.y is None else axes(d, best_rows(first.system.user_frame(first.plane.frame)))
    chart = chart_of(request, d, guide)
    relaxed, steady = _relaxed(first, request, chart)
    if steady:
        yield _constant_window(relaxed, t, chart)
    # Linearising about a held state misleads where the whole manifold turns, but about the origin it may not.
    plane = plane_at(first.system, t, np.zeros(d))
    frame = plane.frame * first.system.scale[:, None]
    state, J = towards_plane(first.system, t, state, plane.anchor, frame[:, : request.p], chart)
    system = first.system.fitted(t, state, J)
    yield _constant_window(
        Start(system, state, J, replace(plane, frame=system.scaled_frame(frame))), t, chart, True
    )
    if not steady:
        yield _constant_window(relaxed, t, chart)


def _relaxed(first: Start, request: Request, chart: Chart) -> tuple[Start, bool]:
    """The state nearest the manifold that can be found, and whether it is to be trusted."""
    t, found = request.t, None
    if request.given is not None:
        found = relax(first, t, chart, FEW_RELAXATIONS)
        if found and not _free_variables_decay(found[0], request.given):
            found = None
        if (
            not found
            and (rested := run_free_variables(first.system, t, first.state, request.given)) is not None
        ):
            found = relax(start_at(first.system, t, rested), t, chart, FEW_RELAXATIONS)
    return found or relax(first, t, chart, DAMPED_ITERATIONS) or (first, False)


def _free_variables_decay(start: Start, given: list[int]) -> bool:
    """Whether one of them at least holds itself back; where none does, a rate law is flat or saturated."""
    return bool(np.delete(start.J.diagonal(), given).min() < -FLAT * start.system.rate)


def _constant_window(start: Start, t: float, chart: Chart, through_origin: bool = False) -> InertialProblem:
    system, state, _, plane = start
    mesh = Mesh(system.tableau, t, np.arange(-FIRST_INTERVALS, 1) * (FIRST_SHARE * system.longest_interval()))
    window = InertialProblem(system, mesh, np.repeat(state[None], len(mesh.times), axis=0), plane, chart)
    window.through_origin = through_origin
    if plane.linearised_at is not None and not system.autonomous:
        window.update_plane(state)
    return window


def stable_window(
    system: ScaledSystem, request: Request, state: Array, edges: Array | None = None
) -> StableProblem:
    """A window on which u − ū is constant; by default a short one, graded down to the fastest decay."""
    assert request.about is not None
    t, about, p = request.t, request.about, request.p
    at_rest, system = system.fitted(t, about), system.fitted(t, state)
    system = replace(system, rate=max(system.rate, at_rest.rate), scale=_larger(system, at_rest, about))
    if request.reflectors is not None:
        first = given_plane(system, request.reflectors).frame
    else:
        first = plane_at(system, t, about).frame
        # Fix the basis of that span, so that x means the same whatever the relaxation began with.
        span = system.user_frame(first)
        first = system.scaled_frame(
            np.hstack([span @ span[best_rows(span)].T, first[:, p:] * system.scale[:, None]])
        )

    if request.given is not None:
        free = axes(system.d, sorted(set(range(system.d)) - set(request.given)))
        plane = Plane(
            state, orthonormal(np.hstack([free, first[:, p:] + 1e-3 * np.roll(first, p, 1)[:, p:]]))
        )
    elif request.x is not None:
        w = (
            request.reflectors
            if request.reflectors is not None
            else reflectors_of(system.user_frame(first)[None])[0][0]
        )
        slow = frame_of(w)
        plane = Plane(apply_reflectors(w, np.append(np.zeros(p), request.x)) + slow @ (about @ slow), first)
    else:
        plane = Plane(state, first if request.frame is None else system.scaled_frame(request.frame))
    if edges is None:
        fastest = float(abs(system.jacobians(np.array([t]), plane.anchor[None])[0]).sum(axis=1).max())
        stiffness = max(1.0, np.nan_to_num(fastest) / system.rate)
        count = 1 + int(np.log(stiffness) / np.log(GRADING))
        edges = np.append(0.0, np.geomspace(1 / stiffness, 1.0, count + 1)[: count + (count > 1)])
        edges *= system.longest_interval(stable=True)
    mesh = Mesh(system.tableau, t, edges)
    return StableProblem(system, mesh, plane, about, first, given=request.reflectors is not None)


def stable_windows(system: ScaledSystem, request: Request, state: Array) -> Iterator[StableProblem]:
    """The window through the stiff beginning, with a forward solution on it; then one interval alone."""
    window = stable_window(system, request, state)
    if window.mesh.n > 1:
        forward = follow(window.system, window.mesh, window.plane.anchor).u
        if np.isfinite(forward).all():
            yield window.copy(u=forward)
    yield window.resized(window.mesh.edges[:2])


def _larger(system: ScaledSystem, at_rest: ScaledSystem, about: Array) -> Array:
    """The larger of two states' scales; the origin has none of its own."""
    return np.maximum(system.scale, at_rest.scale) if about.any() else system.scale
