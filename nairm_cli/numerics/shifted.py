"""Solves with shift·M − h J, for J and M dense, banded or sparse; M is the identity unless it is given."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg.lapack import get_lapack_funcs

BAND_FILL = 8  # a sparse matrix is treated as banded if its band has at most this many times its entries
PIVOT_THRESHOLD = 0.1  # a diagonal entry serves as the pivot if it is this share of its column's largest
PANEL = 4  # columns that SuperLU takes at once; on grids this is twice as fast as its default

Solver = Callable[[Any], Any]


def shifted_solver(value: complex, h: float, J: Any, M: Any = None) -> Solver:
    """A function that solves with value·M − h J. A singular matrix gives results that are not finite.

    J may also be an Operator, which has its own M.
    """
    shift = value if value.imag else value.real
    if isinstance(J, np.ndarray) and M is None:
        matrix = np.asfortranarray(-h * J, dtype=type(shift))
        np.einsum("ii->i", matrix)[:] += shift
        return _dense_solver(matrix)
    if hasattr(J, "shifted_solver"):
        return J.shifted_solver(shift, h)
    if M is None:
        return _sparse_solver(J, -h, shift)
    return solver_of(shift * M - h * J)


def solver_of(matrix: Any) -> Solver:
    """A function that solves with this matrix, dense or sparse."""
    if hasattr(matrix, "tocsc"):
        return _sparse_solver(matrix, 1.0, matrix.dtype.type(0))
    return _dense_solver(np.array(matrix, order="F"))


def band_of(J: Any) -> tuple[int, int, Any] | None:
    """The numbers of diagonals below and above, and each entry's column, if a CSC matrix is banded."""
    d = J.shape[0]
    columns = np.repeat(np.arange(d), np.diff(J.indptr))
    below = J.indices - columns
    lower, upper = int(below.max(initial=0)), -int(below.min(initial=0))
    return (lower, upper, columns) if (lower + upper + 1) * d <= BAND_FILL * max(J.nnz, d) else None


def _dense_solver(matrix: Any) -> Solver:
    getrf, getrs = get_lapack_funcs(("getrf", "getrs"), (matrix,))
    lu, pivots, _ = getrf(matrix, overwrite_a=True)
    return lambda rhs: getrs(lu, pivots, rhs)[0]


def _sparse_solver(J: Any, weight: float, shift: Any) -> Solver:
    """For weight·J + shift·I."""
    J, d = J.tocsc(), J.shape[0]
    J.sum_duplicates()
    if (shape := band_of(J)) is None:
        return _superlu_solver(J, weight, shift)
    lower, upper, columns = shape
    band = np.zeros((2 * lower + upper + 1, d), dtype=type(shift), order="F")
    band[lower + upper + J.indices - columns, columns] = weight * J.data
    band[lower + upper] += shift
    if lower == upper == 0:  # as in a spectral method
        with np.errstate(all="ignore"):
            gains = 1 / band[0]
        return lambda rhs: (rhs.T * gains).T
    if lower == upper == 1 and d > 2:  # LAPACK's tridiagonal routines are several times faster again
        gttrf, gttrs = get_lapack_funcs(("gttrf", "gttrs"), (band,))
        *factors, _ = gttrf(band[3, :-1], band[2], band[1, 1:])
        return lambda rhs: gttrs(*factors, rhs.reshape(d, -1))[0].reshape(rhs.shape)
    gbtrf, gbtrs = get_lapack_funcs(("gbtrf", "gbtrs"), (band,))
    lu, pivots, _ = gbtrf(band, lower, upper, overwrite_ab=True)
    return lambda rhs: gbtrs(lu, lower, upper, rhs, pivots)[0]


def _superlu_solver(J: Any, weight: float, shift: Any) -> Solver:
    """Where the diagonal can pivot, the ordering of A + Aᵀ halves the fill; elsewhere it could ruin it."""
    from scipy.sparse import identity
    from scipy.sparse.linalg import splu

    matrix = (shift * identity(J.shape[0], format="csc") + weight * J).tocsc()
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    ordering: dict[str, Any] = {}
    largest = abs(matrix).max(axis=0).toarray().ravel()
    if (np.abs(matrix.diagonal()) >= PIVOT_THRESHOLD * largest).all():
        ordering = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": PIVOT_THRESHOLD}
        ordering["options"] = {"SymmetricMode": True}
    try:
        return splu(matrix, relax=PANEL, panel_size=PANEL, **ordering).solve
    except RuntimeError:  # singular, or not finite
        return lambda rhs: rhs * np.nan
