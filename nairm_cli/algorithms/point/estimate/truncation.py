"""The error of a finite T, from one solved window. The paper's Theorem 5.1 bounds it; this estimates it.

A window ending at node k would have put its far end on a plane that the solution misses by m_k. Its
point would differ from ours by D_k = σ_k m_k, where σ_k is that node's influence on τ. If the error falls
like e^(−θc), where c is the fall that the linear theory promises, then our own error e satisfies

    D_k = e (e^(θ c_k) − 1),

with c_k counted from our far end. θ is below 1 where the past grows, and is fitted near the far end.
Norms are used throughout, because the error itself passes through zero as T varies.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nairm_cli.algorithms.point.bvp import WindowProblem, outward
from nairm_cli.algorithms.point.bvp.anchored import AnchoredProblem
from nairm_cli.algorithms.point.bvp.collocation import ROUNDING
from nairm_cli.algorithms.point.estimate.history import after_crossings, unresolved_forcing
from nairm_cli.numerics.arrays import Array

SAFETY = 5.0  # from the calibration study: one of its estimates in a hundred or two falls short
ANCHORED_SAFETY = 2.0  # the influence is that along our solution, and not along the manifold's own
SAMPLES = np.array([1.0, 2.8, 5.5])  # the falls c at which the solution is sampled
LEAST_FALL = 1e-3  # over the whole window; it keeps c positive where nothing decays
NOISY = 100.0  # times the rounding error of one state
THETAS = np.geomspace(1.0, 0.08, 40)  # steps of 7%; below the last, T would have to grow twelvefold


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
    promised, log_influence = (
        np.interp(mesh.offsets, mesh.edges, each)
        for each in (window.predicted_log_decay(), window.log_influence())
    )
    end, *inward = outward(window, np.arange(len(promised)))[::-1].tolist()
    least = LEAST_FALL * np.abs(mesh.offsets[inward] - mesh.offsets[far]) / window.T
    fall = np.maximum.accumulate(np.maximum(promised[inward] - promised[far], 0)) + least
    samples = SAMPLES * min(1.0, fall[-1] / SAMPLES[-1])
    picks = np.unique(np.abs(fall - samples[:, None]).argmin(axis=1))
    c, nodes = np.minimum(fall[picks], 200.0), [inward[pick] for pick in picks]

    noise = ROUNDING * np.abs(window.u[far] / window.system.scale).max()
    missed, angles = np.array([window.far_end_residual(node) for node in (*nodes, end)]).T
    own, missed = missed[-1], missed[:-1] + noise
    is_noise = bool(missed.max() < NOISY * noise)
    # In units of the far end's own influence.
    D = missed * np.exp(np.minimum(log_influence[nodes] - log_influence[far], 200.0))
    error, theta = _extrapolate(D, c, fit=not is_noise and c[-1] > SAMPLES[1] / 2)
    forcing = unresolved_forcing(window) + after_crossings(window)
    is_noise &= forcing < NOISY * noise
    dropped = SAFETY * (error + own + forcing) + noise

    sensitivity = np.exp(log_influence[far]) * window.far_end_sensitivity() * window.system.scale
    errors, angle = dropped * sensitivity, float(angles.max())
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


def _extrapolate(D: Array, c: Array, *, fit: bool) -> tuple[float, float]:
    """e, and θ ≤ 1, from D_k = e (e^(θ c_k) − 1) at up to three nodes.

    Any D_k may be small by chance, so e is the largest that one of them implies.
    """
    theta = 1.0
    if fit and len(D) > 1 and D.min() > 0:
        fits = np.expm1(THETAS * c[-1]) / np.expm1(THETAS * c[-2]) <= D[-1] / D[-2]
        theta = float(THETAS[fits.argmax() if fits.any() else -1])
    return float((D / np.expm1(theta * c)).max()), theta
