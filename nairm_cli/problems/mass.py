"""The constant matrices that a Problem may be given, and the rank of a mass matrix."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr

from nairm_cli.errors import InputError
from nairm_cli.numerics.operators import Mass
from nairm_cli.numerics.shifted import solver_of
from nairm_cli.numerics.stages import DIRECT_LIMIT
from nairm_cli.problems.guard import as_csc

SINGULAR = 1e12  # a condition number, once rows and columns are balanced, that leaves M⁻¹f four digits
FULL = 0.2  # a matrix with this share of its entries is factored faster as a dense one
MOST_DENSE = 4000  # rows of a matrix whose rank a dense factorisation must find


class Split(NamedTuple):
    """A square A of rank k, with A[rows, columns] invertible: left @ A = 0 and A @ right = 0."""

    rows: Any  # (k,)
    columns: Any  # (k,)
    left: Any  # sparse (d − k, d), the identity in the other rows' places
    right: Any  # sparse (d, d − k), likewise


@dataclass(frozen=True, eq=False)
class SingularMass:
    """With it M u' = f does not give u': see problems/algebraic."""

    matrix: Any
    split: Split


def as_matrix(value: Any, d: int, role: str) -> Any:
    """A CSC copy of a dense or sparse matrix (d, d), or of a diagonal (d,)."""
    from scipy.sparse import dia_array

    try:
        matrix = value if hasattr(value, "tocsc") else np.asarray(value)
        if matrix.shape == (d,):
            matrix = dia_array((matrix[None], [0]), shape=(d, d))
        found = f"its shape is {matrix.shape}" if matrix.shape != (d, d) else ""
        if matrix.dtype.kind not in "biuf":
            found = "it is complex" if matrix.dtype.kind == "c" else f"it is a {type(value).__name__}"
    except (TypeError, ValueError):
        found = "its rows are unequal, or are not numbers"
    if not found:
        matrix = as_csc(matrix if matrix.dtype == float else matrix.astype(float))
        matrix.eliminate_zeros()
        if np.isfinite(matrix.data).all():
            return matrix
        found = "it has entries that are not finite"
    raise InputError(f"{role} must be a constant real {d} × {d} matrix, dense or sparse, but {found}.")


def is_full(matrix: Any) -> bool:
    return bool(matrix.nnz > FULL * matrix.shape[0] ** 2)


def as_mass(value: Any, names: Sequence[str]) -> Mass | SingularMass | None:
    """M, and its factors if it has any."""
    if value is None:
        return None
    matrix = as_matrix(value, len(names), "mass")
    if not matrix.nnz:
        raise InputError("mass is zero, so the problem has no differential equation.")
    return _analysed(
        matrix.data.tobytes(), *(each.astype(np.int32).tobytes() for each in (matrix.indices, matrix.indptr))
    )


@lru_cache(maxsize=1)
def zero_at(d: int, which: tuple[int, ...]) -> SingularMass:
    """The identity (d, d), but for zeros at these places."""
    mass = as_mass(np.isin(np.arange(d), which, invert=True), [""] * d)
    assert isinstance(mass, SingularMass)
    return mass


@lru_cache(maxsize=1)  # a model that is built again for each value of a parameter seldom changes its M
def _analysed(entries: bytes, rows: bytes, starts: bytes) -> Mass | SingularMass:
    from scipy.sparse import csc_array

    parts = np.frombuffer(entries), np.frombuffer(rows, np.int32), np.frombuffer(starts, np.int32)
    matrix = csc_array(parts, shape=(len(parts[2]) - 1,) * 2, copy=True)
    if len((split := split_of(matrix)).rows) < matrix.shape[0]:
        return SingularMass(matrix, split)
    return Mass(matrix.toarray() if is_full(matrix) or matrix.shape[0] <= DIRECT_LIMIT else matrix)


def split_of(matrix: Any, condition: float = SINGULAR) -> Split:
    """That of a CSC matrix. Once it is balanced, a part with a larger condition number counts as singular."""
    from scipy.sparse import dia_array, identity

    d, balanced, weights = matrix.shape[0], matrix, []
    for axis in (1, 0):
        largest = abs(balanced).max(axis=axis).toarray().ravel()
        weights.append(1 / np.where(largest > 0, largest, 1.0))
        scaling = dia_array((weights[-1][None], [0]), shape=(d, d))
        balanced = as_csc(scaling @ balanced if axis else balanced @ scaling)
    rows, columns = (np.flatnonzero(abs(balanced).sum(axis=axis)) for axis in (1, 0))
    if len(rows) != len(columns) or not _is_regular(balanced[rows][:, columns], condition):
        if len(rows) > MOST_DENSE:
            raise InputError(
                f"Among more than {MOST_DENSE:,} equations, each algebraic one must be of index 1, and have "
                "a zero row and a zero column in mass."
            )
        block = balanced[rows][:, columns].toarray()
        some = independent_columns(block, condition)
        rows, columns = rows[independent_columns(block[:, some].T, np.inf)], columns[some]

    def null_space(A: Any, rows: Any, columns: Any, weights: Any) -> Any:
        others, eye = np.setdiff1d(np.arange(d), columns), as_csc(identity(d))
        if not (beside := A[rows][:, others]).nnz:
            return eye[:, others]
        shares = solver_of(as_csc(A[rows][:, columns]))(beside.toarray())
        shares[np.abs(shares) < 1 / condition] = 0.0
        return as_csc(
            eye[:, others] - eye[:, columns] @ as_csc(shares * weights[columns, None] / weights[others])
        )

    left = null_space(as_csc(balanced.T), columns, rows, weights[0]).T
    return Split(rows, columns, left, null_space(balanced, rows, columns, weights[1]))


def independent_columns(matrix: Any, condition: float) -> Any:
    """As many as there are, ascending, by pivoted QR."""
    if not matrix.size:
        return np.arange(0)
    R, order = qr(matrix, mode="r", pivoting=True)
    sizes = np.abs(np.diag(R))
    return np.sort(order[: np.count_nonzero(sizes > sizes[0] / condition)])


def _is_regular(balanced: Any, condition: float) -> bool:
    """By inverse iteration. The shift, at rounding level, lets it find a null vector rather than fail."""
    from scipy.sparse import identity

    if not (k := balanced.shape[0]):
        return True
    shifted = as_csc(balanced + 1e-14 * identity(k))
    solve = solver_of(shifted.toarray() if is_full(shifted) else shifted)
    vector = np.random.default_rng(0).standard_normal(k)
    with np.errstate(all="ignore"):
        for _ in range(2):
            vector = solve(vector / np.linalg.norm(vector))
    return bool(np.linalg.norm(vector) < condition)
