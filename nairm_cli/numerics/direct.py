"""The stage equations of a small system, solved by one LU factorisation of order s·d."""

from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dgesv, dgetrs

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.radau import Tableau


@lru_cache(maxsize=16)
def _kronecker(tableau: Tableau, d: int) -> tuple[Array, Array]:
    """The transpose of A⁻¹ ⊗ I, and (A⁻¹ 1) ⊗ I."""
    identity = np.eye(d)
    entry = np.kron(tableau.A_inverse.sum(axis=1, keepdims=True), identity)
    return np.kron(tableau.A_inverse.T, identity).copy(), np.asfortranarray(entry)


class DirectStages:
    """The factors, and the map from the left value to the stages."""

    def __init__(self, tableau: Tableau, h: float, jacobians: Array) -> None:
        s, d = tableau.s, jacobians.shape[1]
        constant, entry = _kronecker(tableau, d)
        transposed = constant.copy()
        row, step = transposed.strides
        blocks = np.ndarray((s, d, d), float, transposed, 0, (d * (row + step), row, step))  # on its diagonal
        blocks -= h * jacobians.swapaxes(1, 2)
        self._lu, self._pivots, self.map, singular = dgesv(transposed.T, entry, overwrite_a=True)
        if singular:
            self.map *= np.nan

    def carry(self, v: Array) -> Array:
        return self.map.dot(v)

    def across(self, v: Array) -> Array:
        return self.map[-len(v) :].dot(v)

    def respond(self, r: Array) -> Array:
        return dgetrs(self._lu, self._pivots, r)[0]

    def solve(self, v: Array, r: Array) -> Array:
        return self.map.dot(v) + dgetrs(self._lu, self._pivots, r)[0]
