"""The error of a finite T, from one solved window. The paper's Theorem 5.1 bounds it; this estimates it.

A window ending at node k would have put its far end on a plane that the solution misses by m_k. Its
point would differ from ours by D_k = ‖G(τ, t_k)‖ m_k. If the error falls like e^(−θc), where c is the fall
that the linear theory promises, then our own error e satisfies

    D_k = e (e^(θ c_k) − 1),

with c_k counted from our far end. θ is below 1 where the past grows, and is fitted near the far end.
Norms are used throughout, because the error itself passes through zero as T varies.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nairm_cli.numerics.arrays import Array

SAFETY = 5.0  # from the calibration study: one of its estimates in a hundred or two falls short
SAMPLES = np.array([1.0, 2.8, 5.5])  # the falls c at which the solution is sampled
LEAST_FALL = 1e-3  # over the whole window; it keeps c positive where nothing decays
MOST_FALL = 200.0  # e^c must not overflow
NOISY = 100.0  # a distance below this many rounding errors of one state is noise
THETAS = np.geomspace(1.0, 0.08, 40)  # steps of 7%; below the last, T would have to grow twelvefold


class FarEnd(NamedTuple):
    """Each is (…,)."""

    distance: Any  # from the manifold: e / ‖G(τ, far end)‖, without SAFETY
    theta: Any
    is_noise: Any  # whether every m_k is rounding


def promised_log_decay(log_influence: Array, log_separation: Array) -> Array:
    """The logarithm of the error's fall between each edge and τ, by the linear theory.

    It is the fast decay, unless that is small beside the gap: then the slow directions' backward decay
    is what converges.
    """
    return np.minimum(log_influence, log_separation / 2)


def far_end(
    inward: Array,
    promised: Array,
    log_influence: Array,
    missed: Callable[[NDArray[np.intp]], Array],
    noise: Any,
) -> FarEnd:
    """The m nodes are in order from the far end, and lie the shares inward (m,) of T from it.

    promised and log_influence (…, m) are at those nodes, and missed(k) gives m_k at the nodes k (…, 3).
    noise (…,) is the rounding error of the far end's state.
    """
    fall = np.maximum.accumulate(promised, axis=-1) - promised[..., :1] + LEAST_FALL * inward
    samples = SAMPLES * np.minimum(1.0, fall[..., -1:] / SAMPLES[-1])
    k = 1 + np.abs(fall[..., None, 1:] - samples[..., None]).argmin(axis=-1)
    both = np.array([fall, log_influence - log_influence[..., :1]])
    c, growth = np.minimum(np.take_along_axis(both, k[None], axis=-1), MOST_FALL)
    noise = np.asarray(noise)[..., None]
    m = missed(k) + noise
    D, is_noise = m * np.exp(growth), (m < NOISY * noise).all(axis=-1)

    # θ is the largest that fits the last two distinct samples, if they reach far enough to show one.
    distinct = k[..., 1:2] < k[..., 2:]
    c_before, D_before = (np.where(distinct, each[..., 1:2], each[..., :1]) for each in (c, D))
    with np.errstate(all="ignore"):
        fits = np.expm1(THETAS * c[..., 2:]) / np.expm1(THETAS * c_before) <= D[..., 2:] / D_before
    fits[..., 0] |= is_noise | (c[..., 2] <= SAMPLES[1] / 2) | ~D.all(axis=-1)
    fits[..., -1] = True
    theta = THETAS[fits.argmax(axis=-1)]
    # Any D_k may be small by chance, so e is the largest that one of them implies.
    return FarEnd((D / np.expm1(theta[..., None] * c)).max(axis=-1), theta, is_noise)
