"""The evidence for a spectral gap between directions p and p + 1, from one linearised window.

This measures the dichotomy of the paper's (H1) along the solution. It stands in for the gap condition
(3.2), whose global Lipschitz constant few models have.
"""

import numpy as np

from nairm_cli.algorithms.point.bvp import WindowProblem, outward
from nairm_cli.algorithms.point.bvp.anchored import AnchoredProblem
from nairm_cli.algorithms.point.estimate.mesh_error import FORGOTTEN
from nairm_cli.numerics.window.criteria import gap_growth

# The separation that proves a gap anywhere along a settled solution: after a spike it all lies far back.
GAP_ON_SOLUTION = 15.0
NEUTRAL = 0.1  # of the separation: less decay is within the fluctuation of a neutral direction
HOPELESS_FALL = 40.0  # e-folds of decay or growth within which a usable gap would have shown
HOPELESS_TURNS = 300.0  # radians of oscillation within which it would have


def gap_shortfall(window: WindowProblem) -> float:
    """The factor by which T must still grow to prove a gap; at most 1 when it is proved."""
    # Beyond this edge the mesh need no longer resolve the gap.
    last = max(1, int((outward(window, window.log_influence()) > FORGOTTEN).sum()) - 1)
    return 0.0 if _resets_fast_directions(window, last) else _shortfall(window, last)


def _resets_fast_directions(window: WindowProblem, last: int) -> bool:
    """Whether a jump just beyond that edge wipes out the fast directions, and leaves the slow ones slow."""
    if window.is_stable or window.mesh.n - 1 - last not in window.mesh.jumps:
        return False
    fall, p = -outward(window, window.log_separation()), window.system.p
    at_no_separation = -np.log(p * (window.sweep.frames.shape[2] - p)) / 2  # the norms are Frobenius's
    return bool(fall[last] >= at_no_separation and fall[last + 1] >= GAP_ON_SOLUTION)


def proves_gap(window: WindowProblem, k: int) -> bool:
    """Whether the part of an inertial window from edge k to τ would prove a gap."""
    return _shortfall(window, window.mesh.n - k) <= 1


def _shortfall(window: WindowProblem, last: int) -> float:
    distance, fall = np.abs(outward(window, window.mesh.edges)), -outward(window, window.log_separation())
    whole, half = fall[last], float(np.interp(distance[last] / 2, distance, fall))
    if whole >= GAP_ON_SOLUTION and isinstance(window, AnchoredProblem) and window.is_anchored:
        return GAP_ON_SOLUTION / whole
    return float(gap_growth(whole, half))


def has_uniform_gap(window: WindowProblem) -> bool:
    """Whether an inertial window's directions separate everywhere at half of their mean rate or more."""
    separation = window.log_separation()
    rates = np.delete(np.diff(separation) / window.mesh.h, list(window.mesh.jumps))
    return bool(
        rates[len(rates) // 4 :].min(initial=np.inf) > -separation[0] / window.T / 2
    )  # the frame starts at random


def lacks_decay(window: WindowProblem) -> bool:
    """Whether direction p + 1 of an inertial window is neutral, or grows."""
    influence = window.log_influence()[0]
    return not window.is_stable and influence > NEUTRAL * window.log_separation()[0]


def lacks_gap(window: WindowProblem) -> bool:
    """Whether the window is long by every measure, and still shows no gap worth following."""
    far = window.far_index
    log_influence, contraction = window.log_influence()[far], window.log_separation()[far]
    long = max(abs(log_influence), abs(contraction - log_influence)) > HOPELESS_FALL
    if not long and window.T * window.system.rate < HOPELESS_TURNS:
        return False
    return gap_shortfall(window) > (1 if long else 10) or (long and lacks_decay(window))
