"""The limit of a Python function at a state where it is 0/0, from its values around that state.

On a line through the state, the function is sampled at ±h … ±6h and interpolated to the middle. There is a
limit if the samples lie on one polynomial, which those around a pole or a jump do not, and if two lines
agree, which they do not for x/(x + y) at the origin.
"""

from collections.abc import Callable
from math import comb

import numpy as np

from nairm_cli.numerics.arrays import Array

REACH = 6  # samples on each side
OFFSETS = np.array([k for k in range(-REACH, REACH + 1) if k], dtype=float)
# Lagrange's weights at 0, and the two differences that vanish for polynomials of degree 2 REACH − 3.
TO_MIDDLE = np.array([-((-1) ** k) * comb(2 * REACH, REACH + k) for k in map(int, OFFSETS)]) / comb(
    2 * REACH, REACH
)
WEIGHTS = np.array([TO_MIDDLE, TO_MIDDLE * OFFSETS, TO_MIDDLE * OFFSETS**2])
STEPS = 2.0 ** -np.arange(6, 27, 4)  # relative; 0/0 loses a share 1e-16/h, so the last leaves 8 digits
SMOOTH = 1e-8  # of the samples' size: the most that they may depart from a polynomial
ENOUGH = 1e-12
SEED = 0

Function = Callable[[Array, Array], Array]  # t (m,), u (m, d) → (m, …), NaN where it fails


@np.errstate(all="ignore")
def with_limits(function: Function, t: float, u: Array, value: Array) -> Array:
    """The function's value at this state, with a limit for each entry that is not finite, if all have one."""
    if not np.isfinite(u).all():
        return value
    random = np.random.default_rng(SEED)
    state = np.append(u, t)
    # Zeros stay where they are if they can, since they often lie at the edge of the model's domain.
    sizes = [np.append(u, 0.0), np.append(0 * u, t or 1.0), np.where(state == 0, 1.0, state)]
    for size in sizes:
        ways = size * random.uniform(0.5, 1.0, (2, len(state)))
        around = state + STEPS[-1] * np.array([ways[0], -ways[0]])
        if np.isfinite(function(around[:, -1], around[:, :-1])).all():
            (one, scale), (other, _) = (_along(function, state, way) for way in ways)
            agreed = np.isfinite(value) | (np.abs(one - other) <= 2 * SMOOTH * scale)
            return np.where(np.isfinite(value), value, (one + other) / 2) if agreed.all() else value
    return value


def interpolate(samples: Array) -> tuple[Array, Array, Array]:
    """From samples (12, …) at the OFFSETS: the value at 0, a bound on its error, and their size, each (…)."""
    value, odd, even = (WEIGHTS @ samples.reshape(len(samples), -1)).reshape(3, *samples.shape[1:])
    return value, np.abs(odd) + np.abs(even), np.abs(samples).max(axis=0) + np.finfo(float).tiny


def _along(function: Function, state: Array, way: Array) -> tuple[Array, Array]:
    """Each entry's limit on this line, or NaN, and the size of the samples that gave it."""
    found = []
    for step in STEPS:
        states = state + step * OFFSETS[:, None] * way
        limit, error, size = interpolate(function(states[:, -1], states[:, :-1]))
        found.append((np.fmin(error / size, np.inf), limit, size))
        errors, limits, sizes = np.array(found).swapaxes(0, 1)
        if errors.min(axis=0).max() <= ENOUGH:
            break
    error, limit, size = (
        np.take_along_axis(a, errors.argmin(axis=0)[None], 0)[0] for a in (errors, limits, sizes)
    )
    return np.where(error <= SMOOTH, limit, np.nan), size
