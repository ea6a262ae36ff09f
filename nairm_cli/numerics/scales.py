"""The time scale and the sizes of the variables, read off one Jacobian."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgeev

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.operators import Operator, is_matrix_free, similar
from nairm_cli.numerics.resolvent import leading_of_operator, least_gain
from nairm_cli.numerics.shifted import shifted_solver
from nairm_cli.numerics.sparse_eigenvalues import leading_candidates
from nairm_cli.numerics.splitting import LARGEST_CORE, stiff_rows

UNIFORM = 32  # variables whose sizes are within this factor share one scale
GAP_SHARE = 0.02  # of the gap per unit of rate: an error that a step may make without blurring it
LEAST_GAP = 0.005  # of the rate; one Jacobian may show none where the solution has one
STAGE_SHIFT = 2.5  # times the rate: about the least shift z of the stage equations


def leading_eigenvalues(J: Any, count: int, rate: float = 1.0) -> NDArray[np.complex128]:
    """The count eigenvalues of largest real part, descending; for a large J, of those that are found.

    All are NaN if J is not finite. rate is a guess at their size, which saves work if J is matrix-free.
    """
    d = J.shape[0]
    if not np.isfinite(J.sum()):
        return np.full(min(count, d), np.nan, dtype=complex)
    if isinstance(J, np.ndarray):
        real, imaginary, *_ = dgeev(_without_tail(J, count), compute_vl=False, compute_vr=False)
        values = real + 1j * imaginary
    elif is_matrix_free(J):
        values = leading_of_operator(J, count, rate)
    else:
        values = leading_candidates(J, count)
    return values[np.argsort(-values.real)[:count]].astype(complex)


def _without_tail(J: Array, count: int) -> Array:
    """A large dense J with its stiffest rows eliminated, which hardly moves the leading eigenvalues."""
    if len(J) <= max(LARGEST_CORE, 2 * count):
        return J
    diagonal = J.diagonal()
    tail = stiff_rows(J) & (diagonal < 10 * np.sort(diagonal)[-count - 1])
    tail[np.argsort(diagonal)[-count - 1 :]] = False
    return J[~tail][:, ~tail] - (J[~tail][:, tail] / diagonal[tail]) @ J[tail][:, ~tail]


def leading_rate(J: Any, count: int) -> float:
    """The largest modulus among the count leading eigenvalues, or a stand-in where they all vanish."""
    return _rate_of(leading_eigenvalues(J, count), J)


def _rate_of(values: NDArray[np.complex128], J: Any) -> float:
    rate, largest = float(np.abs(values).max()), float(abs(J).max())
    return rate if rate > 1e-14 * largest else largest or 1.0


class Rates(NamedTuple):
    """What one Jacobian says of directions 1 to p + 1."""

    rate: float  # their leading rate
    damping: float  # the decay of direction p + 1, or the gap before it if that is larger, as a share of rate
    stage_accuracy: float  # the most that an iterative stage solve may be off


def rates_of(J: Any, p: int, guess: float) -> Rates:
    """guess is at the rate.

    A step of length 1 / rate separates directions p and p + 1 by gap / rate, which under light damping is
    a few percent. The error of its solves must be small beside that.
    """
    values = leading_eigenvalues(J, p + 1, guess)
    rate = _rate_of(values, J)
    last_slow, first_fast = values[:p][-1].real / rate, values[-1].real / rate
    accuracy = GAP_SHARE * max(last_slow - first_fast, LEAST_GAP)
    if is_matrix_free(J):
        accuracy *= least_gain(J, STAGE_SHIFT * rate)
    return Rates(rate, max(last_slow, 0.0) - first_fast, accuracy)


def variable_scales(u: Array, slope: Array, J: Any, rate: float, floor: float) -> Array:
    """A size for each variable, (d,), in which the system is well balanced.

    A variable is as large as its value, its change in a time 1/rate, or the response that the others
    drive in it. One that is smaller than floor is raised towards it, as far as it would not then swamp
    the others. The sizes are powers of two, so that scaling is exact.
    """
    # One implicit Euler step of length 1 / (2 rate) gives both, without counting what stiffness undoes.
    step = shifted_solver(1.0, 0.5 / rate, J)
    size = np.fmax(np.abs(u), np.abs(step(slope / rate)))
    if not size.any():
        return np.full(len(u), 2.0 ** np.round(np.log2(min(floor, 1.0))))
    driven = np.abs(step(size[:, None] * sign_patterns(len(u)))).max(axis=1)
    size = np.fmax(size, np.minimum(driven, size.max()))
    if size.max() <= UNIFORM * size.min():
        return np.full(len(u), 2.0 ** round(math.log2(size.max())))
    coupling = abs(J)
    damping = rate + coupling.diagonal()
    if not isinstance(J, np.ndarray):
        size = shared_on_grids(size, coupling)
    least, natural = min(floor, size.max()), size
    size = np.maximum(natural, least)
    if natural.min() < least:
        for _ in range(2):
            weights = 1 / (damping * size)
            influence = coupling.T @ weights - coupling.diagonal() * weights
            size = np.maximum(natural, least / np.maximum(1.0, least * influence))
    if size.max() <= UNIFORM * size.min():
        size = np.full(len(u), size.max())
    return 2.0 ** np.round(np.log2(size))


@lru_cache(maxsize=4)
def sign_patterns(d: int) -> Array:
    """A few fixed patterns of signs, (d, 3), so that no response cancels by chance."""
    return np.random.default_rng(0).choice([-1.0, 1.0], (d, 3))


def shared_on_grids(size: Array, coupling: Any) -> Array:
    """Give one size to variables that drive each other about equally, as the values of one field do."""
    from scipy.sparse.csgraph import connected_components

    mutual = (4 * coupling.minimum(coupling.T) - coupling.maximum(coupling.T)) > 0
    count, field = connected_components(mutual, directed=False)
    largest = np.zeros(count)
    np.maximum.at(largest, field, size)
    return largest[field]


def rescale(jacobians: Any, scale: Array) -> Any:
    """The Jacobians, (m, d, d) or a list of CSC matrices or Operators, of the variables u / scale."""
    if isinstance(jacobians, np.ndarray):
        return similar(jacobians, scale)
    return [J.scaled(scale) if isinstance(J, Operator) else similar(J, scale) for J in jacobians]


def times_frames(jacobians: Any, frames: Array) -> Array:
    """J_i V_i for m Jacobians and frames (m, d, p)."""
    if isinstance(jacobians, np.ndarray):
        return jacobians @ frames
    return np.array([J @ V for J, V in zip(jacobians, frames, strict=True)])
