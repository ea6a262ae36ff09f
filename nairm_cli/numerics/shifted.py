"""Solves with shift·M − h J, for J and M dense, banded or sparse; M is the identity unless it is given."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.linalg.lapack import get_lapack_funcs

from nairm_cli.numerics.band import band_of

PIVOT_THRESHOLD = 0.1  # a diagonal entry serves as the pivot if it is this share of its column's largest
PANEL = 4  # columns that SuperLU takes at once; on grids this is twice as fast as its default

Solver = Callable[[Any], Any]


def shifted_solver(value: complex, h: float, J: Any, M: Any = None) -> Solver:
    """A function that solves with value·M − h J. A singular matrix gives results that are not finite.

    J may also be an Operator, which has its own M.
    """
    return shifted_solvers([value], h, J, M)[0]


def shifted_solvers(values: Iterable[complex], h: float, J: Any, M: Any = None) -> list[Solver]:
    """The same for several values."""
    shifts = [value if value.imag else value.real for value in values]
    if hasattr(J, "shifted_solver"):
        return [J.shifted_solver(shift, h) for shift in shifts]
    if isinstance(J, np.ndarray) or isinstance(M, np.ndarray):
        return [_dense_solver(shift, h, J, M) for shift in shifts]
    J, M = _canonical(J), None if M is None else _canonical(M)
    if band := band_of(J, M):
        return [band.solver(-h * J.data, shift if M is None else shift * M.data) for shift in shifts]
    return [_superlu_solver(shift, h, J, M) for shift in shifts]


def solver_of(matrix: Any) -> Solver:
    """A function that solves with this real matrix, dense or sparse."""
    return shifted_solver(0.0, -1.0, matrix)


def _canonical(matrix: Any) -> Any:
    matrix = matrix.tocsc()
    matrix.sum_duplicates()
    return matrix


def _dense_solver(shift: Any, h: float, J: Any, M: Any) -> Solver:
    if M is None:
        matrix = np.asfortranarray(-h * J, dtype=type(shift))
        np.einsum("ii->i", matrix)[:] += shift
    else:
        matrix = np.asfortranarray(shift * M - h * J)
    getrf, getrs = get_lapack_funcs(("getrf", "getrs"), (matrix,))
    lu, pivots, _ = getrf(matrix, overwrite_a=True)
    return lambda rhs: getrs(lu, pivots, rhs)[0]


def _superlu_solver(shift: Any, h: float, J: Any, M: Any) -> Solver:
    """Where the diagonal can pivot, the ordering of A + Aᵀ halves the fill; elsewhere it could ruin it."""
    from scipy.sparse import identity
    from scipy.sparse.linalg import splu

    matrix = (shift * (identity(J.shape[0], format="csc") if M is None else M) - h * J).tocsc()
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
