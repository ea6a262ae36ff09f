"""The slow and fast eigenvalues of Jacobians that are held fixed."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import matrix_balance, schur

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.operators import similar

EPS = float(np.finfo(float).eps)
SHIFT_RANGE = 1e6  # one eigenvalue problem serves moduli within this factor, and leaves them ten digits
MOST_SHIFTS = 6
NOISE_TRIALS, NOISE_MARGIN = 3, 8.0  # an eigenvalue's noise is this many times its most in so many trials
NARROW = 1 / 3  # of the median gap: a Jacobian with less has hardly one
EXCHANGES = 2  # times that each variable of a chart is chosen again


def frozen_rates(jacobians: Array) -> Array:
    """The real parts of the eigenvalues, descending, (m, k); NaN where a Jacobian is not finite."""
    finite = np.isfinite(jacobians).all(axis=(1, 2))
    rates = np.full(jacobians.shape[:2], np.nan)
    rates[finite] = -np.sort(-np.linalg.eigvals(jacobians[finite]).real, axis=1)
    return rates


def eigenvalues(J: Array) -> NDArray[np.complex128]:
    """By descending real part, (k,), the slow ones too with their own digits, however stiff J is.

    The QR algorithm errs by a rounding of the largest. So those far below it are found again, as
    σ − 1/μ for the eigenvalues μ of (σ − J)⁻¹, with ever smaller shifts σ.
    """
    J = similar(J, balancing(J))
    values = np.linalg.eigvals(J).astype(complex)
    values = values[np.argsort(abs(values))]
    limit = abs(values[-1]) / SHIFT_RANGE
    for _ in range(MOST_SHIFTS):
        if not (count := np.count_nonzero(abs(values) < limit)):
            break
        shift = limit / SHIFT_RANGE**0.5
        try:
            inverted = np.linalg.eigvals(np.linalg.inv(shift * np.eye(len(J)) - J))
        except np.linalg.LinAlgError:  # the shift is lost in the rounding of J's own entries
            break
        found = shift - 1 / inverted[np.argsort(-abs(inverted))[:count]]
        found[abs(found) < shift / SHIFT_RANGE**2] = 0.0  # all that is left of them is the shift's rounding
        values[:count], limit = found[np.argsort(abs(found))], limit / SHIFT_RANGE
    return values[np.argsort(-values.real, kind="stable")]


def eigenvalue_noise(
    jacobian: Callable[[Array], Array], u: Array, of: Callable[[Array], Any] = eigenvalues
) -> Array:
    """How far rounding moves the real part of each eigenvalue of jacobian(u), (k,), as `of` finds them.

    That is rounding in the state, in the entries, and in the differences that may have given them.
    """
    J, random = jacobian(u), np.random.default_rng(0)
    rates = of(J).real
    trials = [jacobian(u * (1 + 16 * EPS * random.standard_normal(len(u)))) for _ in range(NOISE_TRIALS)]
    moved = [
        of(K * (1 + EPS * random.standard_normal(J.shape))).real - rates
        for K in trials
        if np.isfinite(K).all()
    ]
    return NOISE_MARGIN * (np.abs([0 * rates, *moved]).max(axis=0) + EPS * abs(rates))


def slowest_rate(jacobians: Iterable[Array]) -> float:
    """The least modulus of an eigenvalue that is more than noise, or 0. Each counts where it is largest."""
    moduli = []
    for J in jacobians:
        values = eigenvalues(J)
        noise = eigenvalue_noise(partial(np.multiply, J), np.ones(1))
        moduli.append(np.sort(abs(values) * (abs(values) > noise)))
    largest = np.max(moduli, axis=0)
    return float(largest[largest > 0].min()) if largest.any() else 0.0


def slow_subspace(J: Array, p: int, scale: Array) -> Array:
    """A basis (k, p) for the eigenvectors of the p largest real parts, orthonormal in units of scale."""
    J = J * scale / scale[:, None]
    cut = frozen_rates(J[None])[0, p - 1 : p + 1].mean()
    try:
        return scale[:, None] * schur(J, sort=lambda real, _: real >= cut)[1][:, :p]
    except np.linalg.LinAlgError:  # the cut falls on a pair
        return scale[:, None] * schur(J)[1][:, :p]


def slow_slopes(J: Array, chart: Any, scale: Array) -> Array:
    """∂u/∂u[chart], (k, p), on the plane of the p slow eigenvectors. scale (k,) are the variables' units."""
    Q = slow_subspace(J, len(chart), scale) / scale[:, None]
    return Q @ np.linalg.pinv(Q[chart]) * scale[:, None] / scale[chart]


def slow_projectors(jacobians: Array, p: int) -> Array:
    """The projectors (m, k, k) on the p slow eigenvectors along the fast ones.

    P_ii is the part that variable i takes in the slow modes, which is the same in any units. Jacobians
    that have hardly a gap at p are left out, since their projectors mean nothing.
    """
    rates = frozen_rates(jacobians)
    gaps = rates[:, p - 1] - rates[:, p]
    return np.array([_slow_projector(J, p) for J in jacobians[gaps >= NARROW * np.nanmedian(gaps)]])


def _slow_projector(J: Array, p: int) -> Array:
    J = similar(J, scale := balancing(J))
    right, left = (slow_subspace(matrix, p, np.ones(len(J))) for matrix in (J, J.T))
    return similar(right @ np.linalg.pinv(left.T @ right) @ left.T, 1 / scale)


def balancing(J: Array) -> Array:
    """Units (k,) for the variables, powers of two, in which no entry of J is large by its units alone.

    A coupling that goes one way only is brought down to the rates on the diagonal, with zeros filled in.
    """
    coupling, diagonal = abs(J), abs(J.diagonal())
    typical = np.median(diagonal[diagonal > 0]) if diagonal.any() else 0.0
    np.fill_diagonal(coupling, np.where(diagonal > EPS * typical, diagonal, typical))
    with np.errstate(invalid="ignore"):  # SciPy casts the scales to integers too, for a permutation
        return matrix_balance(coupling, permute=False, separate=True)[1][0]


def mismatch(projectors: Array, chart: list[int], weights: Array | None = None) -> float:
    """How far coordinates are from being purely slow, at the worst of the slow projectors (m, k, k).

    They are the variables of the chart, or sums with weights (p, k) whose columns of the chart are the
    identity. With D = det (W P)[:, chart], this is 1 − min(D, 1/D): 0 if no fast mode moves them, and 1
    where the manifold folds. A large D is thus never worse than a fold.
    """
    rows = projectors[:, chart] if weights is None else weights @ projectors
    D = np.linalg.det(rows[:, :, chart])
    return float((abs(1 - D) / np.maximum(D, 1)).max())


def best_chart(projectors: Array, p: int) -> list[int]:
    """The p variables, ascending, of the least mismatch that single exchanges find."""
    k = projectors.shape[1]
    chart = np.argsort(-np.median(np.einsum("mii->mi", projectors), axis=0), kind="stable")[:p].tolist()
    for _ in range(EXCHANGES * p):  # each choice in turn is made again, given the others
        choices = ([*chart[1:], i] for i in (chart[0], *range(k)) if i not in chart[1:])
        chart = min(choices, key=lambda choice: mismatch(projectors, choice))
    return sorted(chart)
