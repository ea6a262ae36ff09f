"""The constant matrices that a Problem may be given, and the test that a mass matrix is invertible."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nairm_cli.errors import InputError
from nairm_cli.numerics.operators import Mass
from nairm_cli.numerics.shifted import solver_of
from nairm_cli.problems.guard import as_csc

SINGULAR = 1e12  # a condition number, once rows and columns are balanced, that leaves M⁻¹f four digits
FULL = 0.2  # a matrix with this share of its entries is factored faster as a dense one
ADVICE = "Eliminate the algebraic equations, such as those of fixed boundary values, and their variables."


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
        matrix = as_csc(matrix.astype(float))
        matrix.eliminate_zeros()
        if np.isfinite(matrix.data).all():
            return matrix
        found = "it has entries that are not finite"
    raise InputError(f"{role} must be a constant real {d} × {d} matrix, dense or sparse, but {found}.")


def is_full(matrix: Any) -> bool:
    return bool(matrix.nnz > FULL * matrix.shape[0] ** 2)


def as_mass(value: Any, names: Sequence[str]) -> Mass | None:
    """M and its factors. A singular one is refused, with a variable whose rate it leaves open."""
    if value is None:
        return None
    from scipy.sparse import dia_array, identity

    d = len(names)
    balanced = matrix = as_matrix(value, d, "mass")
    for axis, what in ((1, "its row for {} is zero"), (0, "its column for {} is zero")):
        largest = abs(balanced).max(axis=axis).toarray().ravel()
        if not largest.all():
            raise InputError(f"mass is singular: {what.format(names[int(np.argmin(largest))])}. {ADVICE}")
        weights = dia_array((1 / largest[None], [0]), shape=(d, d))
        balanced = weights @ balanced if axis else balanced @ weights

    # Inverse iteration. The shift, at rounding level, lets it find a null vector rather than fail.
    shifted = as_csc(balanced + 1e-14 * identity(d))
    solve = solver_of(shifted.toarray() if is_full(matrix) else shifted)
    vector = np.random.default_rng(0).standard_normal(d)
    with np.errstate(all="ignore"):
        for _ in range(2):
            vector = solve(vector / np.linalg.norm(vector))
            if not np.linalg.norm(vector) < SINGULAR:
                name = names[int(np.argmax(np.abs(np.nan_to_num(vector))))]
                raise InputError(f"mass is singular: M u' = f leaves the rate of {name} open. {ADVICE}")
    return Mass(matrix.toarray() if is_full(matrix) else matrix)
