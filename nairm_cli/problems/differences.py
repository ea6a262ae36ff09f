"""Derivatives of f by differences, when nothing is known about the variables' scales.

No one step will do. A step relative to |u_j| drowns in rounding where u_j passes through zero; a
step relative to the whole state jumps over the features of a variable that is always tiny. So the
step starts wide and shrinks, for only those directions that need it, until the five values
f(u − 2h) … f(u + 2h) lie on a parabola closely enough. Each entry keeps its best step.
"""

from collections.abc import Callable

import numpy as np

from nairm_cli.numerics.arrays import Array

Rates = Callable[[Array, Array], Array]

EPSILON = float(np.finfo(float).eps)
FIRST_STEP = 2.0**-13  # of the state's size; fourth-order differences then give about 12 digits
SHRINK = 32  # from one step to the next
MAX_STEPS = 30  # so the last is 3e-48 of the state's size: units may differ by that much
DWARFED = 2.0**-26  # a variable below this share of the state's size is lost in the rounding of a wide step
OFFSETS = np.array([-2.0, -1.0, 1.0, 2.0])[:, None, None]
INSIDE = 1 / 16  # a step below this share of |u_j| cannot jump over a feature at u_j's own scale
# Bounds on the second-order error, relative to the entry. The fourth-order result is far closer.
STRICT = 1e-9  # for a wide step, where a small departure may be all that shows of a narrow feature
LOOSE = 1e-6  # for a step inside the variable's scale
USABLE = 1e-3  # for a result to keep when rounding sets in
ROUNDING = 32 * EPSILON  # of the terms of f: a departure from the parabola this small is rounding
NOISE_STEPS = np.array([1.1e-11, 2.3e-11, 4.7e-11])  # relative to each variable, to measure f's rounding
NOISE_MARGIN = 8  # on that measurement
FINEST = 1e-13  # of the state's size: a narrower feature is taken for rounding too
CONTRADICTS = 8  # two slopes disagree if they are this many errors apart
RATE_AS_SIZE = 1e-3  # at u = 0, only a large source term tells of large variables
MAX_ENTRIES = 2**20  # differenced at once, to bound the memory


@np.errstate(all="ignore")
def difference_jacobians(rates: Rates, t: Array, u: Array, f: Array) -> Array:
    """The Jacobians (m, d, d) at t (m,) and u (m, d), where the rates are f (m, d)."""
    m, d = u.shape
    jacobians = np.empty((m, d, d))
    chunk = max(1, MAX_ENTRIES // d**2)
    for first in range(0, m, chunk):
        part = slice(first, first + chunk)
        at, sizes = (rates, t[part], u[part], f[part]), np.abs(u[part])
        slopes, _ = directional_derivatives(*at, np.eye(d), sizes)
        dwarfed = (sizes > 0) & (sizes < DWARFED * _width(*at[2:])[:, None])
        if (
            columns := dwarfed.any(axis=0)
        ).any():  # a step at its own scale has the last word, as far as it sees
            own, errors = directional_derivatives(
                *at, np.eye(d)[columns], sizes[:, columns], sizes[:, columns]
            )
            disputed = dwarfed[:, columns, None] & ~(np.abs(slopes[:, columns] - own) <= CONTRADICTS * errors)
            slopes[:, columns] = np.where(disputed & (errors < USABLE * np.abs(own)), own, slopes[:, columns])
        jacobians[part] = slopes.transpose(0, 2, 1)
    return jacobians


def _width(u: Array, f: Array) -> Array:
    """The size (m,) of each state as a whole."""
    width = np.maximum(np.abs(u), RATE_AS_SIZE * np.abs(f))
    return np.max(width, axis=1, initial=1.0, where=np.isfinite(width))


@np.errstate(all="ignore")
def directional_derivatives(
    rates: Rates, t: Array, u: Array, f: Array, directions: Array, sizes: Array, width: Array | None = None
) -> tuple[Array, Array]:
    """The derivatives of f along directions (g, d), and estimates of their errors, both (m, g, d).

    t is (m,), u and f are (m, d). sizes is the magnitude of the variables that each direction moves:
    (m, g), or (m, g, d) if it differs between the components of f. width (m, g) is the size of which the
    first step is a share; by default that of the state.
    """
    (m, d), g = u.shape, len(directions)
    whole = _width(u, f)[:, None].repeat(g, axis=1)
    width = (whole if width is None else np.where(width > 0, width, whole)).reshape(-1, 1)
    # From here on each row is one state and one direction.
    t, u, f = (values.repeat(g, axis=0) for values in (t, u, f))
    directions, sizes = np.concatenate([directions] * m), sizes.reshape(m * g, -1)
    steps = FIRST_STEP * np.exp2(np.floor(np.log2(width)))

    slopes, errors = _stencil(rates, t, u, f, directions, steps)
    known = np.where(errors < np.abs(slopes), np.abs(slopes) * sizes, 0.0)
    # Rounding goes by the size of the terms that each f_i is summed from.
    rounding = ROUNDING * (np.abs(f) + known.reshape(m, g, d).sum(axis=1).repeat(g, axis=0))
    inside = steps <= INSIDE * sizes
    wanted = np.isfinite(f) & ~_good(slopes, errors, rounding / steps, inside)
    if not wanted.any():
        return slopes.reshape(m, g, d), errors.reshape(m, g, d)

    noise = _noise(rates, t[::g], u[::g], f[::g]).repeat(g, axis=0)
    rounding += NOISE_MARGIN * noise
    errors += noise / steps
    wanted &= ~_good(slopes, errors, rounding / steps, inside)
    found_inside, latest = np.broadcast_to(inside, slopes.shape).copy(), slopes.copy()
    for _ in range(MAX_STEPS - 1):
        k = np.flatnonzero(wanted.any(axis=1))
        if not len(k):
            break
        steps /= SHRINK
        h, old, old_error = steps[k], slopes[k], errors[k]
        slope, error = _stencil(rates, t[k], u[k], f[k], directions[k], h)
        error += noise[k] / h
        inside, usable = h <= INSIDE * sizes[k], old_error < USABLE * np.abs(old)
        # Rounding can line five values up by chance. So a slope that contradicts the best so far
        # counts only if the step before gave much the same, and a flat one not even then.
        change = np.abs(slope - old)
        confirmed = (CONTRADICTS * (np.abs(slope - latest[k]) + error) < change) & ~(usable & (slope == 0))
        disputed = change > CONTRADICTS * old_error
        better = wanted[k] & (confirmed | ((error < old_error) & ~disputed))
        slopes[k], errors[k] = np.where(better, slope, old), np.where(better, error, old_error)
        noisy = usable & (change <= CONTRADICTS * error)
        noisy &= found_inside[k] | (error * h <= FINEST * width[k] * np.abs(old))
        done = np.where(better, _good(slope, error, rounding[k] / h, inside), noisy)
        wanted[k] &= ~done & (h > SHRINK * ROUNDING * sizes[k])
        found_inside[k] |= better & inside
        latest[k] = slope
    return slopes.reshape(m, g, d), errors.reshape(m, g, d)


def _noise(rates: Rates, t: Array, u: Array, f: Array) -> Array:
    """The rounding in f, (m, d), measured: terms that cancel inside f leave more than their sum shows.

    Over steps so short beside every variable, nothing else departs from a parabola.
    """
    (m, d), count = u.shape, len(NOISE_STEPS)
    t, u, f = (np.concatenate([values] * count) for values in (t, u, f))
    h = NOISE_STEPS.repeat(m)[:, None]
    departures = _stencil(rates, t, u, f, u * np.cos(np.arange(d)), h)[1] * h
    return np.where(departures < np.inf, departures, 0.0).reshape(count, m, d).max(axis=0)


def _good(slopes: Array, errors: Array, noise: Array, inside: np.ndarray) -> np.ndarray:
    return (errors <= np.where(inside, LOOSE, STRICT) * np.abs(slopes) + noise) & (errors < np.inf)


def _stencil(rates: Rates, t: Array, u: Array, f: Array, directions: Array, h: Array) -> tuple[Array, Array]:
    """Slopes and their errors (k, d) with the steps h (k, 1). An unknown slope has an infinite error."""
    probes = u + OFFSETS * (h * directions)
    values = rates(np.concatenate([t] * len(OFFSETS)), probes.reshape(-1, u.shape[1]))
    far_left, left, right, far_right = values.reshape(probes.shape) - f
    near, far = right - left, far_right - far_left
    slope = (8 * near - far) / (12 * h)
    # The fourth difference sees what the odd part cannot: a kink or a bump at the centre.
    departure = (np.abs(far - 2 * near) + np.abs(far_right + far_left - 4 * (right + left))) / 4
    central = np.isfinite(departure)
    if not central.all():  # at the edge of f's domain, use the side that exists
        forward = np.isfinite(far_right + right)
        one, two = np.where(forward, right, -left), np.where(forward, far_right, -far_left)
        slope = np.where(central, slope, (4 * one - two) / (2 * h))
        departure = np.where(central, departure, np.abs(two - 2 * one))
    return slope, np.fmin((departure + EPSILON * np.abs(f)) / h, np.inf)
