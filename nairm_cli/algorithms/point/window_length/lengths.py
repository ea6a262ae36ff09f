"""How long the next window should be, and its mesh."""

import math

import numpy as np

from nairm_cli.algorithms.point.bvp import WindowProblem, outward
from nairm_cli.algorithms.point.estimate.gap import gap_shortfall
from nairm_cli.algorithms.point.estimate.mesh_error import FORGOTTEN
from nairm_cli.numerics.arrays import ROUNDING, Array

AIM = 0.3  # of the tolerance, for the truncation; the mesh gets 0.4, and the rest is to spare
PRESUMED_DISTANCE = 0.02  # the far end's scaled distance from the manifold, until it has been measured
STRETCH = 1.15  # a step or an interval may be stretched by this factor, rather than leave a sliver


def edges_for(window: WindowProblem, edges: Array, T: float) -> Array:
    """The edges cut back, or continued outwards, to the length T."""
    distances = np.abs(outward(window, edges))
    if distances[-1] >= T:
        kept = distances[distances < T]
        crowded = len(kept) > 1 and T - kept[-1] < 0.25 * (kept[-1] - kept[-2])
        distances = np.append(kept[:-1] if crowded else kept, T)
    else:
        # Each new interval may be twice the last, but must resolve the leading directions while they matter.
        matters = not window.is_linearised or window.log_influence()[window.far_index] > FORGOTTEN
        longest = window.longest_interval if matters else np.inf
        lengths: list[float] = []
        h, left = float(np.diff(distances[-3:]).max()), T - distances[-1]
        while not lengths or left > (STRETCH - 1) * (T - distances[-1] - left):
            h = min(2 * h, longest)
            lengths.append(h)
            left -= h
        added = distances[-1] + np.cumsum(lengths) * ((T - distances[-1]) / sum(lengths))
        distances = np.concatenate([distances, added[:-1], [T]])
    return distances if window.is_stable else 0.0 - distances[::-1]


def wanted_length(window: WindowProblem, error_ratio: float, theta: float = 1.0) -> float:
    """The T that would prove the gap, and bring a truncation of error_ratio tolerances to its aim."""
    T, far = window.T, window.far_index
    fall = -window.predicted_log_decay()
    inside = np.interp(window.mesh.edges[far] / 3, window.mesh.edges, fall)
    rate, missing = theta * float(fall[far] - inside) / (2 * T / 3), math.log(max(error_ratio, 1e-300) / AIM)
    needed = T + missing / rate if rate > 0 else math.inf if missing > 0 else T
    needed = max(min(needed, length_at_rounding(window)), T * gap_shortfall(window))
    return math.inf if math.isnan(needed) else needed


def length_at_rounding(window: WindowProblem) -> float:
    """The T at which a rounding error at the far end would cause the error that is aimed at.

    Only a stable window has one, and only if its slow directions contract: they grow on the way back to τ.
    """
    if not window.is_stable:
        return math.inf
    influence = window.log_influence()
    rate = float(influence[-1] - np.interp(window.T / 3, window.mesh.edges, influence)) / (2 * window.T / 3)
    if not rate > 0:
        return math.inf
    return window.T + (math.log(AIM * window.relative_tolerance() / ROUNDING) - float(influence[-1])) / rate


def presumed_error_ratio(window: WindowProblem) -> float:
    """The truncation, in tolerances, if the far end were as far from the manifold as is presumed."""
    fall = window.predicted_log_decay()[window.far_index]
    return PRESUMED_DISTANCE / window.relative_tolerance() * math.exp(min(fall, 100.0))


def presumed_length(window: WindowProblem) -> float:
    return wanted_length(window, presumed_error_ratio(window))


def with_length(window: WindowProblem, T: float) -> WindowProblem:
    """The unsolved window, cut back or continued to the length T."""
    return window.resized(edges_for(window, window.mesh.edges, T))
