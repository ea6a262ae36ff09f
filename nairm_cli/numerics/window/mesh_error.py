"""The discretisation's error at τ. With the local errors l_k and the Green's function G, it is

    e_mesh = 2 |Σ G(τ, t_k) l_k| + ½ (Σ ‖G(τ, t_k)‖² ‖l_k‖²)^½,

whose second term covers a sum that cancels by chance. An error made far from τ is damped by the gap on the
way, so the mesh need be fine only near τ.
"""

import numpy as np

from nairm_cli.numerics.arrays import ROUNDING, Array, lengths

INTERVAL_SHARE = 0.1  # of the tolerance, for the effect of each of up to four intervals
LOCAL_ACCURACY = 1e-3  # the largest local error anywhere, relative to the state
TOLERATED_REFINEMENT = 1.25  # an interval up to this many times too long is not worth another solve
MAX_PIECES = 4  # into which one interval is cut at a time


def fast_lengths(sources: Array, local: Array, slow: Array) -> Array:
    """‖l_k‖ (…, n) without its part along the slow frames (…, n, d, p), which the far end absorbs.

    The second solve of local_errors mixes slow and fast errors where the frame turns within an interval,
    so the fast part is also taken from its input, the sources.
    """
    both = np.stack([local, sources[..., : local.shape[-1]] / 2], axis=-2)
    fast = lengths(both - (both @ slow) @ slow.swapaxes(-1, -2))
    return np.minimum(lengths(local), np.maximum(fast[..., 0], fast[..., 1]))


def effects_at_tau(local: Array, sizes: Array, log_influence: Array) -> Array:
    """‖G(τ, t_k)‖ ‖l_k‖ (…, n), less the rounding of states of these sizes. log_influence is (…, n + 1)."""
    return np.maximum(local - ROUNDING * sizes, 0) * np.exp(log_influence[..., 1:])


def mesh_error(carried: Array, effects: Array, rows: Array) -> Array:
    """e_mesh (…, d). carried (…, d) is Σ G l_k, and rows (…, d) what a unit error at τ does to the point."""
    return 2 * np.abs(carried) + (0.5 * lengths(effects) + ROUNDING)[..., None] * rows


def interval_share(n: int) -> float:
    """The share of the tolerance for each of n intervals, whose effects add in quadrature."""
    return INTERVAL_SHARE * min(1.0, (4 / n) ** 0.5)


def pieces_needed(s: int, error_ratio: Array | float, local: Array) -> Array:
    """Into how many to cut each interval, whose effect is error_ratio times its share.

    local is its error relative to the state.
    """
    order = 2 * s - 2  # one below the method's, since stiffness reduces it
    return np.fmin(np.maximum(error_ratio, local / LOCAL_ACCURACY) ** (1 / order), MAX_PIECES)
