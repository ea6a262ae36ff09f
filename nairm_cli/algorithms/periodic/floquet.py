"""The Floquet multipliers of an orbit, from the linearisation that Newton's method has left."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import eigvals

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.condensed import Chain, Condensed, Eliminated, Iterated

NEUTRAL = 1e-6  # |log|μ|| below this is on the unit circle, as without damping
SWAMPING = 1e4  # a product of maps that grows beyond this loses digits of the multipliers near 1
HUGE = 1e10  # the pencil loses the sign of a multiplier beyond this, which the product still has
FIRST_MODES, MOST_MODES = 12, 400  # followed in a large system
NEGLIGIBLE = 0.02  # modes are added until the last multiplier is below this; each iteration gains that factor
RITZ_ACCURACY = 1e-3  # of the leading multipliers, as a share of their distance from the unit circle
BEST_ACCURACY, MOST_ITERATIONS = 1e-8, 12


def first_modes(d: int) -> Array:
    return np.linalg.qr(np.random.default_rng(0).standard_normal((d, FIRST_MODES)))[0]


def multipliers(linear: Condensed, velocity: Array | None, modes: Array) -> tuple[Any, Array]:
    """By descending modulus: all of them, or the leading ones of a large system, with a basis of their modes.

    Without forcing, a shift along the orbit has the multiplier 1. velocity (n, d), at the intervals' right
    ends, is then projected out, which turns that into a 0 that is dropped. modes were the solver's seed.
    """
    along = None if velocity is None else velocity / np.linalg.norm(velocity, axis=1, keepdims=True)
    if isinstance(linear, Eliminated):
        maps = linear.maps.copy()
        maps[-1] = -np.dot(linear.conditions.last, maps[-1])
        if along is not None:
            maps -= along[:, :, None] * (along[:, None] @ maps)
        values = _of_product(maps)
    else:
        assert isinstance(linear, Iterated) and linear.seeded is not None

        def closed(ends: Array) -> Array:
            ends = -np.dot(linear.conditions.last, ends)
            return ends if along is None else ends - np.outer(along[-1], along[-1] @ ends)

        values, modes = _leading(lambda V: closed(linear.across(V)), modes, closed(linear.seeded))
    return values if along is None else values[:-1], modes


def _descending(values: Any) -> Any:
    return values[np.argsort(-abs(values), kind="stable")].astype(complex)


def _of_product(maps: Array) -> Any:
    product, growth, most = np.eye(maps.shape[1]), 0.0, 0.0
    for each in maps:
        product = each @ product
        size = abs(product).max() or 1.0
        product, growth = product / size, growth + np.log(size)
        most = max(most, growth)
    values = _descending(np.linalg.eigvals(product) * np.exp(min(growth, 300.0)))
    if most < np.log(SWAMPING) or len(values) == 1 or abs(values[1]) == 0:
        return values
    chain = Chain(maps)
    with np.errstate(all="ignore"):
        separated = _descending(eigvals(-chain.left, chain.right))
    return np.where((abs(separated) < HUGE) & (abs(values[0]) > SWAMPING), separated, values)


def _leading(monodromy: Callable[[Array], Array], V: Array, image: Array) -> tuple[Any, Array]:
    """Subspace iteration from the orthonormal V (d, m), whose image is known."""
    d, random, iterations = len(V), np.random.default_rng(0), 0
    while True:
        values, vectors = np.linalg.eig(V.T @ image)
        residuals = np.linalg.norm(image @ vectors - V @ vectors * values, axis=0)
        wanted = np.maximum(RITZ_ACCURACY * abs(1 - abs(values)).min(), BEST_ACCURACY)
        too_few = abs(values).min() > NEGLIGIBLE and V.shape[1] < min(d, MOST_MODES)
        # Random vectors have small Ritz values too, so all must have settled somewhat.
        allowed = np.where(abs(values) > 0.5, wanted, NEGLIGIBLE) * np.maximum(abs(values), 1)
        if ((residuals <= allowed).all() and not too_few) or iterations == MOST_ITERATIONS:
            return _descending(values), V
        iterations += 1
        if too_few or iterations > MOST_ITERATIONS // 2:
            more = min(d, MOST_MODES, 2 * V.shape[1]) - V.shape[1]
            image, iterations = np.hstack([image, random.standard_normal((d, more))]), iterations * (not more)
        V = np.linalg.qr(image)[0]
        image = monodromy(V)


def growth(values: Any) -> Array:
    """log|μ|."""
    return np.log(np.maximum(abs(values), 1e-300))


def passing(values: Any, point: float) -> float:
    """A smooth function of the multipliers that changes sign as a real one passes the point, 1 or −1."""
    return float(np.prod((1 - point * values) / np.hypot(1, abs(values))).real)
