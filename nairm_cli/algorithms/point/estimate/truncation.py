"""The error of a finite T: the far end's distance from the manifold, times its influence on τ.

The distance is extrapolated by numerics/window/truncation.py, or else known from an anchor.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nairm_cli.algorithms.point.bvp import WindowProblem, outward
from nairm_cli.algorithms.point.bvp.anchored import AnchoredProblem
from nairm_cli.algorithms.point.estimate.history import after_crossings, after_jumps, unresolved_forcing
from nairm_cli.numerics.arrays import ROUNDING, Array
from nairm_cli.numerics.window.truncation import NOISY, SAFETY, far_end

ANCHORED_SAFETY = 2.0  # the influence is that along our solution, and not along the manifold's own


@dataclass(frozen=True)
class Truncation:
    errors: Array  # (d,)
    sensitivity: Array  # (d,): the error that a scaled unit at the far end would cause
    angle: float  # between the far end's plane and the manifold
    theta: float
    is_noise: bool  # whether all that the far end drops is rounding
    distance: float  # scaled, of the far end from the manifold


def truncation(window: WindowProblem) -> Truncation:
    """Estimate each component's distance from the T = ∞ manifold."""
    if isinstance(window, AnchoredProblem) and window.is_anchored:
        return _anchored(window)
    mesh, far = window.mesh, window.far_index
    nodes = outward(window, np.arange(len(mesh.offsets)))[::-1]  # from the far end
    promised, log_influence = mesh.at_nodes(np.array([window.predicted_log_decay(), window.log_influence()]))
    misses = {0: window.far_end_residual(int(nodes[0]))}  # each one's distance and angle

    def missed(picks: NDArray[np.intp]) -> Array:
        misses.update({k: window.far_end_residual(int(nodes[k])) for k in set(picks.tolist())})
        return np.array([misses[k][0] for k in picks.tolist()])

    noise = ROUNDING * np.abs(window.u[far] / window.system.scale).max()
    inward = np.abs(mesh.offsets[nodes] - mesh.offsets[far]) / window.T
    distance, theta, is_noise = far_end(inward, promised[nodes], log_influence[nodes], missed, noise)
    forcing = unresolved_forcing(window) + after_crossings(window) + after_jumps(window)
    is_noise = bool(is_noise and forcing < NOISY * noise)
    dropped = SAFETY * (distance + misses[0][0] + forcing) + noise

    sensitivity = np.exp(log_influence[far]) * window.far_end_sensitivity() * window.system.scale
    errors, angle = dropped * sensitivity, float(np.max([angle for _, angle in misses.values()]))
    if (
        not window.is_stable
        and (arm := window.frame_sensitivity(window.u))
        and not np.any(window.chart.coordinates)
    ):
        # Q_p(τ) misses the tangent space by an angle, and that moves the projection of `near`.
        errors += arm * min(1.0, SAFETY * angle) * np.exp(window.log_separation()[0]) * window.system.scale
    return Truncation(
        np.where(np.isnan(errors), np.inf, errors), sensitivity, angle, theta, is_noise, dropped
    )


def anchored_distance(departure: Any, anchor_distance: Any) -> Any:
    """A far end is no further from the manifold than from its anchor, plus the anchor's own distance."""
    return ANCHORED_SAFETY * (departure + anchor_distance)


def _anchored(window: AnchoredProblem) -> Truncation:
    system, anchor, far = window.system, window.anchor, window.mesh.edges[0]
    departure = np.linalg.norm((window.u[0] - window.plane.anchor) / system.scale)
    sensitivity = np.exp(window.log_influence()[0]) * window.far_end_sensitivity() * system.scale
    distance = anchored_distance(departure, anchor.distance_at(far))
    errors = distance * sensitivity
    # The anchor's frame began at random, and the tangent space turns as the far end departs.
    separation = anchor.past.log_separation()
    angle = min(1.0, SAFETY * (window.departure() + np.exp(separation[0] - separation[anchor.edge_at(far)])))
    errors += window.frame_sensitivity(window.u) * angle * np.exp(window.log_separation()[0]) * system.scale
    return Truncation(np.where(np.isnan(errors), np.inf, errors), sensitivity, 1.0, 1.0, False, distance)
