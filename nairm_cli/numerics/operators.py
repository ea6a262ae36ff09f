"""A Jacobian that is not held as a matrix: J = M⁻¹ K, for M u' = f(t, u) with K = ∂f/∂u.

M⁻¹ K is dense even where both are sparse, and a spectral code has no K at all. But the algorithms need only
products J V and solves with z − J, which is M⁻¹ (z M − K). So an Operator stands wherever a sparse Jacobian
may. What is asked of its entries serves only to choose scales, and is answered from a sparse sketch.
"""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.krylov import iterate
from nairm_cli.numerics.shifted import Solver, shifted_solver, solver_of

SOLVE_ACCURACY = 1e-8  # of an iterative shifted solve: about that of a product by central differences
COLUMNS_AT_ONCE = 64  # of the identity, when a dense copy is asked for

# K V for columns V (d, m), given a size (d,) for each variable if one is known, to a relative accuracy.
Product = Callable[[Array, Array | None, float], Array]


def similar(matrix: Any, scale: Array) -> Any:
    """S⁻¹ A S for S = diag(scale): the matrix of the variables u / scale. A sparse A is CSC."""
    if isinstance(matrix, np.ndarray):
        return matrix * (scale / scale[:, None])
    matrix = copy(matrix)  # it shares the pattern, which saves SciPy's checks of a new one
    matrix.data = matrix.data * (np.repeat(scale, np.diff(matrix.indptr)) / scale[matrix.indices])
    return matrix


def _in_scaled(solve: Solver, scale: Array) -> Solver:
    return lambda rhs: (solve((rhs.T * scale).T).T / scale).T


class Mass:
    """A constant invertible M, dense or sparse, and its factors."""

    def __init__(self, matrix: Any, solve: Solver | None = None) -> None:
        self.matrix = matrix
        self._solve = solve or solver_of(matrix)
        self._scaled: tuple[Array, Mass] | None = None

    def __reduce__(self) -> Any:
        return Mass, (self.matrix,)  # SuperLU's factors cannot be pickled

    def solve(self, rhs: Any) -> Any:
        """M⁻¹ rhs, for rhs (d,) or (d, m)."""
        return (
            self._solve(rhs.real) + 1j * self._solve(rhs.imag) if rhs.dtype.kind == "c" else self._solve(rhs)
        )

    def scaled(self, scale: Array) -> "Mass":
        """That of the variables u / scale. The last one is kept, since a solve asks for it often."""
        if np.ptp(scale) == 0:
            return self
        last = self._scaled
        if last is None or not np.array_equal(last[0], scale):
            self._scaled = last = scale, Mass(similar(self.matrix, scale), _in_scaled(self._solve, scale))
        return last[1]

    @cached_property
    def inverse(self) -> Array:
        """Dense. For dense Jacobians, a product with it is many times faster than a solve."""
        return self._solve(np.eye(self.matrix.shape[0]))

    @cached_property
    def T(self) -> "Mass":
        return Mass(self.matrix.T)

    @cached_property
    def lumped_inverse(self) -> Any:
        """A sparse matrix of about the sizes of M⁻¹: each row's largest entry, inverted and transposed."""
        from scipy.sparse import csc_array

        entries, d = csc_array(self.matrix), self.matrix.shape[0]
        diagonal, rows = entries.diagonal(), np.arange(d)
        columns = np.where(diagonal != 0, rows, np.ravel(abs(entries).tocsr().argmax(axis=1)))
        return csc_array((1 / np.ravel(entries[rows, columns]), (columns, rows)), shape=(d, d))


@dataclass(frozen=True, eq=False)
class StiffPart:
    """A constant L that is close enough to K to precondition it."""

    shifted: Callable[[complex], Solver]  # z → the solve with z M − L, for right-hand sides (d,) or (d, m)
    matrix: Any = None  # L itself, sparse, if it is known


@dataclass(frozen=True, eq=False)
class MatrixFree:
    """A K that is known by its products, or a linear combination of several."""

    d: int
    terms: Mapping[Product, float]
    stiff: StiffPart
    scale: Array | None = None  # K is that of the variables u / scale

    def times(self, V: Any, accuracy: float = 0.0) -> Any:
        """K V, for V (d,) or (d, m)."""
        if V.dtype.kind == "c":
            return self.times(V.real, accuracy) + 1j * self.times(V.imag, accuracy)
        columns, scale = V.reshape(self.d, -1), self.scale
        if scale is not None:
            columns = columns * scale[:, None]
        total: Any = sum(weight * term(columns, scale, accuracy) for term, weight in self.terms.items())
        return (total if scale is None else total / scale[:, None]).reshape(V.shape)

    __matmul__ = times

    @property
    def weight(self) -> float:
        """The multiple of L that K is close to."""
        return sum(self.terms.values())

    def __rmul__(self, factor: float) -> "MatrixFree":
        return replace(self, terms={term: factor * weight for term, weight in self.terms.items()})

    def __add__(self, other: "MatrixFree") -> "MatrixFree":
        terms = {term: self.terms.get(term, 0.0) + other.terms.get(term, 0.0) for term in other.terms}
        return replace(self, terms={**self.terms, **terms})

    def preconditioner(self, value: complex, h: float) -> Solver:
        """The solve with value·M − h L."""
        h *= self.weight
        solve = self.stiff.shifted(complex(value / h))
        solve = solve if self.scale is None else _in_scaled(solve, self.scale)
        return lambda rhs: solve(rhs) / h

    @cached_property
    def known(self) -> Any:
        """The part of K that is a matrix."""
        from scipy.sparse import csc_array

        L = csc_array((self.d, self.d)) if self.stiff.matrix is None else self.weight * self.stiff.matrix
        return L if self.scale is None else similar(L, self.scale)

    def sketch(self) -> Any:
        """L, and the diagonal of K − L as one product with random signs estimates it, without bias."""
        from scipy.sparse import dia_array

        signs = np.random.default_rng(0).choice([-1.0, 1.0], self.d)
        rest = signs * (self @ signs - self.known @ signs)
        return (self.known + dia_array((rest[None], [0]), shape=(self.d, self.d))).tocsc()


class Operator:
    """J = M⁻¹ K, where K is a sparse matrix or MatrixFree, and M may be missing."""

    __array_ufunc__ = None  # so that a NumPy scalar times J is __rmul__

    def __init__(self, K: Any, mass: Mass | None) -> None:
        self.K, self.mass = K, mass
        self.is_matrix_free = isinstance(K, MatrixFree)
        self.shape = (K.d, K.d) if self.is_matrix_free else K.shape

    # Exact, to the accuracy of K's products.

    def __matmul__(self, V: Any) -> Any:
        return self.K @ V if self.mass is None else self.mass.solve(self.K @ V)

    def __rmul__(self, factor: float) -> "Operator":
        return Operator(float(factor) * self.K, self.mass)

    __mul__ = __rmul__

    def __add__(self, other: "Operator") -> "Operator":
        return Operator(self.K + other.K, self.mass)

    def __neg__(self) -> "Operator":
        return -1.0 * self

    def __sub__(self, other: "Operator") -> "Operator":
        return self + -1.0 * other

    def scaled(self, scale: Array) -> "Operator":
        """That of the variables u / scale."""
        K = replace(self.K, scale=scale) if self.is_matrix_free else similar(self.K, scale)
        return Operator(K, self.mass and self.mass.scaled(scale))

    def toarray(self) -> Array:
        d = self.shape[0]
        blocks = (np.eye(d, min(COLUMNS_AT_ONCE, d - k), -k) for k in range(0, d, COLUMNS_AT_ONCE))
        return np.hstack([self @ block for block in blocks])

    def weighted(self, V: Any) -> Any:
        """M V."""
        return V if self.mass is None else self.mass.matrix @ V

    def shifted_solver(self, value: complex, h: float, accuracy: float = SOLVE_ACCURACY) -> Solver:
        """A function that solves with value·I − h J."""
        if not self.is_matrix_free:
            solve = shifted_solver(value, h, self.K, self.mass and self.mass.matrix)
            return lambda rhs: solve(self.weighted(rhs))
        splitting = _Preconditioned(self, value, h, accuracy)

        def iterated(rhs: Any) -> Any:
            columns = self.weighted(rhs).reshape(1, len(rhs), -1).astype(np.result_type(rhs, value))
            return iterate(splitting, columns, accuracy).reshape(rhs.shape)

        return iterated

    @cached_property
    def T(self) -> "Operator":
        """Kᵀ M⁻ᵀ. Differences cannot give Kᵀ, so of a matrix-free K only L is transposed, if it is known.

        That serves to choose normals, for which any that cross the manifold are right, if less good.
        """
        K, free = self.K, self.is_matrix_free
        known = K.known if free else K
        transposable = not free or K.stiff.matrix is not None
        mass = self.mass.T if self.mass and transposable else self.mass

        def product(V: Array, sizes: Array | None, accuracy: float) -> Array:
            V = V if mass is None else mass.solve(V)
            return known.T @ V + (K.times(V, accuracy) - known @ V if free else 0.0)

        def shifted(z: complex) -> Solver:
            M = mass and mass.matrix
            solve = shifted_solver(z, 1.0, known.T, M) if transposable else K.preconditioner(z, 1.0)
            return solve if M is None else lambda rhs: M @ solve(rhs)

        return Operator(MatrixFree(self.shape[0], {product: 1.0}, StiffPart(shifted)), None)

    # Of about the right size.

    @cached_property
    def sketch(self) -> Any:
        K = self.K.sketch() if self.is_matrix_free else self.K
        return K if self.mass is None else (self.mass.lumped_inverse @ K).tocsc()

    def __abs__(self) -> Any:
        return abs(self.sketch)

    def sum(self) -> float:
        """Finite if J is."""
        return float(self.sketch.sum())

    def diagonal(self) -> Array:
        return self.sketch.diagonal()


def is_matrix_free(J: Any) -> bool:
    """For a Jacobian of any kind."""
    return isinstance(J, Operator) and J.is_matrix_free


def entries(J: Any) -> Array:
    """Numbers that are all finite if a Jacobian of any kind is."""
    return J if isinstance(J, np.ndarray) else J.sketch.data if isinstance(J, Operator) else J.data


def transposed(J: Any) -> Any:
    """That of a Jacobian of any kind; a CSC matrix stays one."""
    return J.T if isinstance(J, Operator | np.ndarray) else J.T.tocsc()


class _Preconditioned:
    """The splitting of value·M − h K whose P has L for K."""

    def __init__(self, J: Operator, value: complex, h: float, accuracy: float) -> None:
        self._J, self._value, self._h, self._accuracy = J, value, h, accuracy
        self._solve = J.K.preconditioner(value, h)

    def solve(self, rhs: Any) -> Any:
        return self._solve(rhs[0])[None]

    def remainder(self, Z: Any, rhs: Any) -> Any:
        return rhs - self._value * self._J.weighted(Z[0]) + self._h * self._J.K.times(Z[0], self._accuracy)
