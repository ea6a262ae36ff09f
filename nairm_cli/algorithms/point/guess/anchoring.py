"""The first window on a known solution's past: how much of that past is needed, and where to cut it."""

import math
from collections.abc import Iterator

import numpy as np

from nairm_cli.algorithms.point.bvp.anchored import Anchor, AnchoredProblem
from nairm_cli.algorithms.point.bvp.conditions import Chart, Plane
from nairm_cli.algorithms.point.bvp.inertial import InertialProblem
from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.algorithms.point.estimate.gap import gap_shortfall, lacks_gap, proves_gap
from nairm_cli.algorithms.point.estimate.history import after_jumps
from nairm_cli.algorithms.point.estimate.mesh_error import refined, resolving_refinement
from nairm_cli.algorithms.point.estimate.refine import most_intervals
from nairm_cli.algorithms.point.estimate.truncation import anchored_distance
from nairm_cli.algorithms.point.guess.orbit import Past
from nairm_cli.algorithms.point.guess.slow_state import jacobian_if_defined
from nairm_cli.algorithms.point.window_length.lengths import AIM
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.curve import Mesh
from nairm_cli.numerics.scales import leading_rate

LEAST_DECAY = 20.0  # e-folds over the anchor's past, which make any first state harmless at rtol = 1e-6
FIRST_REACH = 12.0  # times 1 / rate: the first length tried, which is then doubled
TRACE = (
    1e-3  # no size is below this share of the variable's largest in the past, or one that dies out has none
)
MESH_PASSES = 12  # each doubles the reach or refines the mesh; the gap has shown or failed long before
LINEAR = 0.3  # of its size: within this of the known solution, Newton's first correction is a guide


def anchor_on(system: ScaledSystem, past: Past, tau: float, chart: Chart) -> Anchor | None:
    """The past as far back as the tolerance needs, linearised on a mesh that resolves the gap."""
    state = past.at(np.zeros(1))[0]
    if jacobian_if_defined(system, tau, state) is None:
        return None
    system = system.fitted(tau, state, least=TRACE * np.abs(past.at(past.edges)).max(axis=0))
    frame = system.scaled_frame(np.zeros((system.d, 0)))
    outward, reach = _resolving_edges(system, past, tau), FIRST_REACH
    edges, window = _continued(np.zeros(1), outward, reach), None
    for _ in range(MESH_PASSES):
        if window is None:
            mesh = Mesh(system.tableau, tau, edges)
            window = InertialProblem(
                system, mesh, np.zeros((len(mesh.times), system.d)), Plane(state, frame), chart
            )
        shorter, window = window, window.remeshed(edges)
        window.sample(past.at)
        window.plane = Plane(window.u[0], frame)
        window.linearise(window.u, np.inf)
        if not np.isfinite(window.log_separation()).all():
            if edges[0] == shorter.mesh.edges[0]:
                return None
            # f is undefined so far back, as many a model is before t = 0. The later part still serves.
            window, edges, outward = shorter, shorter.mesh.edges, iter(())
            continue
        wanted = min(-LEAST_DECAY, np.log(AIM * window.relative_tolerance() / window.far_size()) - 2)
        edges = refined(window, resolving_refinement(window))
        if not (window.log_influence()[0] < wanted and gap_shortfall(window) <= 1):
            if lacks_gap(window):
                break
            edges, reach = _continued(edges, outward, reach), 2 * reach
        if len(edges) == len(window.mesh.edges) or len(edges) > most_intervals(window):
            break
    assert window is not None
    if past.may_stray and (k := int(window.log_influence().argmin())) < window.mesh.n:
        window = window.remeshed(window.mesh.edges[k:])
        window.plane = Plane(window.u[0], frame)
        window.linearise(window.u, np.inf)
    return Anchor(window, min(window.far_size() + after_jumps(window), past.distance or np.inf))


def _resolving_edges(system: ScaledSystem, past: Past, tau: float) -> Iterator[tuple[float, float]]:
    """Offsets from τ outwards that resolve the past and its leading directions, each with h · rate."""
    offset = 0.0
    for edge in past.edges[-2::-1].tolist():
        while offset > edge:
            rate = system.rate
            if system.is_small:
                at = max(offset - system.longest_interval() / 2, (offset + edge) / 2)
                J = system.jac(tau + at, past.at(np.array([at]))[0])
                if not np.isfinite(J.sum()):
                    return
                rate = leading_rate(J, system.p + 1)
            count = math.ceil((offset - edge) * rate / (system.longest_interval() * system.rate))
            h = (offset - edge) / count
            offset = edge if count == 1 else offset - h
            yield offset, h * rate


def _continued(edges: Array, outward: Iterator[tuple[float, float]], reach: float) -> Array:
    added = []
    for offset, turn in outward:
        added.append(offset)
        if (reach := reach - turn) <= 0:
            break
    return np.append(added[::-1], edges)


def first_windows(anchor: Anchor, T: float | None) -> Iterator[AnchoredProblem]:
    """Unsolved windows on the anchor: the shortest that should meet the tolerance, then ever shorter ones.

    A longer one is no safer: the slow part of the miss at τ grows into the past.
    """
    past = anchor.past
    sizes = past.sizes(past.u[:: past.mesh.tableau.s]) / past.system.scale
    departures = np.maximum.accumulate(np.abs(anchor.change / sizes).max(axis=1)[::-1])[::-1]
    errors = anchored_distance(np.linalg.norm(anchor.change, axis=1), anchor.distances) * np.exp(
        past.log_influence()
    )
    usable = [
        k for k in range(past.mesh.n) if departures[k] < LINEAR and -past.mesh.edges[k] <= (T or np.inf)
    ]
    enough = (k for k in usable[::-1] if errors[k] < AIM * past.relative_tolerance() and proves_gap(past, k))
    k = next(enough, min(usable, key=lambda k: errors[k], default=past.mesh.n - 1))
    while True:
        yield anchor.window(k)
        if k == past.mesh.n - 1:
            return
        k = (k + past.mesh.n) // 2
