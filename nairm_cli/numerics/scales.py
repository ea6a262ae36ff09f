"""The time scale and the sizes of the variables, read off one Jacobian."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgeev

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.operators import Operator, entries, is_matrix_free, similar
from nairm_cli.numerics.resolvent import leading_of_operator, least_gain
from nairm_cli.numerics.shifted import shifted_solver
from nairm_cli.numerics.sparse_eigenvalues import leading_candidates
from nairm_cli.numerics.splitting import LARGEST_CORE, stiff_rows

UNIFORM = 32  # variables whose sizes are within this factor share one scale
VANISHING = 1e-14  # an eigenvalue below this share of the fastest rate is rounding
IDLE = 1e-3  # a variable with no size of its own gets this share of that at which it would matter
LEAST_SIZE = 1e-100  # a smaller size counts as none, so that ratios of sizes can be squared
SMALLEST_FIELD = 8  # fewer variables may drive each other equally by chance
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
    rate, coupling = float(np.abs(values).max()), abs(J)
    fastest = fastest_rate(coupling)
    return rate if rate > VANISHING * fastest else fastest or float(coupling.max()) or 1.0


def fastest_rate(coupling: Any) -> float:
    """The largest √|J_ij J_ji|, from |J|: about the largest eigenvalue, and the same in any units."""
    both = coupling * coupling.T if isinstance(coupling, np.ndarray) else coupling.multiply(coupling.T)
    return float((values := entries(both)).max(initial=0.0, where=values < np.inf)) ** 0.5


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


def own_sizes(u: Array, slope: Array, J: Any, rate: float) -> Array:
    """Each variable's size (d,) at this state, in its own unit; 0 for one that rests at 0, undriven.

    It is the largest of its value, its change in a time 1/rate, and the response that the others drive in it.
    The values of one field, on a grid or by modes, share the largest of their sizes.
    """
    size = np.fmax(*_own_and_driven(u, slope, J, rate))
    size[size < LEAST_SIZE] = 0.0
    if len(u) < SMALLEST_FIELD or size.max() <= UNIFORM * size.min():
        return size
    if is_matrix_free(J):  # nothing shows which of its variables belong together
        return np.full(len(u), size.max())
    return shared_on_grids(size, abs(J), SMALLEST_FIELD)


def _own_and_driven(u: Array, slope: Array, J: Any, rate: float) -> tuple[Array, Array]:
    # One implicit Euler step of length 1 / (2 rate) gives both, without counting what stiffness undoes.
    step = shifted_solver(1.0, 0.5 / rate, J)
    size = np.fmax(np.abs(u), np.abs(step(slope / rate)))
    return size, np.abs(step(size[:, None] * sign_patterns(len(u)))).max(axis=1)


def variable_scales(u: Array, slope: Array, J: Any, rate: float, floor: Array | float) -> Array:
    """A size for each variable, (d,), in which the system is well balanced. They are powers of two.

    A variable that is smaller than its floor is raised towards it, as far as it would not then swamp the
    others. One positive floor for all says that they share a unit.
    """
    if np.ndim(floor) or not floor:
        size = own_sizes(u, slope, J, rate)
    else:
        size, driven = _own_and_driven(u, slope, J, rate)
        size, floor = np.fmax(size, np.minimum(driven, size.max())), min(floor, size.max() or 1.0)
        if not isinstance(J, np.ndarray) and size.max() > UNIFORM * size.min():
            size = shared_on_grids(size, abs(J))
    if not size.any():
        size = np.where(floor, floor, IDLE) + size
    elif size.max() > UNIFORM * size.min() and (size <= floor).any():
        size = _raised(size, floor, abs(J), rate)
    if size.max() <= UNIFORM * size.min():
        return np.full(len(u), 2.0 ** round(math.log2(size.max())))
    return 2.0 ** np.round(np.log2(size))


def _raised(natural: Array, floor: Array | float, coupling: Any, rate: float) -> Array:
    """The sizes, raised to the floor or until they would change another variable by its own size."""
    damping, size = rate + coupling.diagonal(), np.maximum(natural, floor)
    for _ in range(2):
        weights = np.divide(1, damping * size, out=np.zeros(len(size)), where=size > 0)
        influence = np.maximum(coupling.T @ weights - coupling.diagonal() * weights, 0.0)
        matters = np.divide(1, influence, out=np.full(len(size), np.inf), where=influence > 0)
        idle = IDLE * np.where(matters < np.inf, matters, natural[natural > 0].min())
        size = np.maximum(natural, np.minimum(floor, matters))
        size = np.where(size > 0, size, idle)
    return size


@lru_cache(maxsize=4)
def sign_patterns(d: int) -> Array:
    """A few fixed patterns of signs, (d, 3), so that no response cancels by chance."""
    return np.random.default_rng(0).choice([-1.0, 1.0], (d, 3))


def shared_on_grids(size: Array, coupling: Any, fewest: int = 1) -> Array:
    """Give one size to variables that drive each other about equally, as the values of one field do."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    if isinstance(coupling, np.ndarray):
        mutual = csr_array(4 * np.minimum(coupling, coupling.T) > np.maximum(coupling, coupling.T))
    else:
        mutual = (4 * coupling.minimum(coupling.T) - coupling.maximum(coupling.T)) > 0
    count, field = connected_components(mutual, connection="strong")  # the same, as it is symmetric
    largest = np.zeros(count)
    np.maximum.at(largest, field, size)
    return np.where(np.bincount(field)[field] >= fewest, largest[field], size)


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
