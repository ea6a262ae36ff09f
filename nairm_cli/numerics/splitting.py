"""The stage equations of a large system, solved by iterating on a splitting K = P − N (krylov.py).

P is cheap to solve with, and nothing of order s·d is factored. With a mass matrix the equations are
multiplied through by it: K = A⁻¹ ⊗ M − h blockdiag(K_1 … K_s). Arrays here are (s, d, m): stage, variable,
right-hand side.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.band import band_of
from nairm_cli.numerics.direct import DirectStages
from nairm_cli.numerics.krylov import conjugate_residuals, plain_iteration
from nairm_cli.numerics.operators import MatrixFree, Operator
from nairm_cli.numerics.radau import Tableau
from nairm_cli.numerics.shifted import shifted_solvers

DOMINANCE = 0.1  # the most that the rest of a stiff row may be, beside its diagonal entry
LARGEST_CORE = 48  # the most variables that are solved for together
# Factors serve for steps this many times longer or shorter. The iteration then still contracts the stiff
# directions four times a sweep, and the slow ones fifteen.
STEP_MISMATCH = 1.25
SHARED_SETS = 8  # of factors: more than the lengths of step that one window has


class Factors:
    """P = A⁻¹ ⊗ M − h I ⊗ K̄, with one matrix K̄ at every stage; for a matrix-free K̄, with its L.

    Diagonalising A⁻¹ leaves one d × d system, λ M − h K̄, for each eigenvalue or complex pair.
    """

    def __init__(self, tableau: Tableau, h: float, K: Any, M: Any) -> None:
        self.tableau, self.h, self.K, self.M = tableau, h, K, M
        if isinstance(K, MatrixFree):
            self._solvers = [K.preconditioner(value, h) for value in tableau.eigenvalues]
        else:
            self._solvers = shifted_solvers(tableau.eigenvalues, h, K, M)
        self._into, self._back = _real_bases(tableau)

    def serves(self, tableau: Tableau, h: float, K: Any, M: Any) -> bool:
        """Whether those stage equations can use these factors; a transpose has another M or L."""
        same_kind = M is self.M and getattr(K, "stiff", None) is getattr(self.K, "stiff", None)
        return same_kind and tableau is self.tableau and 1 / STEP_MISMATCH < h / self.h < STEP_MISMATCH

    def solve(self, rhs: Array) -> Array:
        parts = self._into.dot(rhs.reshape(len(rhs), -1)).reshape(2, -1, *rhs.shape[1:])
        for real, imaginary, value, solver in zip(
            *parts, self.tableau.eigenvalues, self._solvers, strict=True
        ):
            if value.imag:
                both = np.empty(real.shape, dtype=complex, order="F")
                both.real, both.imag = real, imaginary
                both = solver(both)
                real[:], imaginary[:] = both.real, both.imag
            else:
                real[:], imaginary[:] = solver(real), 0.0
        return self._back.dot(parts.reshape(len(self._into), -1)).reshape(rhs.shape)


@cache
def _real_bases(tableau: Tableau) -> tuple[Array, Array]:
    """The changes to and from A⁻¹'s eigenvectors, for the real parts followed by the imaginary parts."""
    into, back = tableau.to_eigenbasis, tableau.from_eigenbasis
    return np.vstack([into.real, into.imag]), np.hstack([back.real, -back.imag])


class SharedFactors:
    """The latest factors for each length of step, which most of a window's intervals can use."""

    def __init__(self) -> None:
        self._sets: list[Factors] = []

    def near(self, tableau: Tableau, h: float, K: Any, M: Any) -> Factors | None:
        fitting = [each for each in self._sets if each.serves(tableau, h, K, M)]
        return min(fitting, key=lambda each: abs(each.h - h), default=None)

    def add(self, factors: Factors, instead_of: Factors | None = None) -> Factors:
        self._sets = [*(each for each in self._sets if each is not instead_of), factors][-SHARED_SETS:]
        return factors


class Frozen:
    """The splitting whose P is Factors of a matrix, made for a step h̄: N = h (K_i − K̄) + (h − h̄) K̄."""

    def __init__(self, factors: Factors, h: float, matrices: Any) -> None:
        self.factors, self.solve, self._h = factors, factors.solve, h
        self._differences = _differences(matrices, factors.K)

    def remainder(self, Z: Array, rhs: Array) -> Array:
        if isinstance(self._differences, np.ndarray):
            NZ = self._differences @ Z
        else:
            NZ = (self._differences @ Z.reshape(-1, Z.shape[2])).reshape(Z.shape)
        NZ *= self._h
        if abs(excess := self._h - self.factors.h) > 4 * np.spacing(self._h):
            for total, z in zip(NZ, Z, strict=True):
                total += excess * (self.factors.K @ z)
        return NZ

    def matrices(self) -> Any:
        """The K_i again. Only their differences are kept, which in most models have few entries."""
        K, D = self.factors.K, self._differences
        if isinstance(D, np.ndarray):
            return K + D
        d = K.shape[0]
        return [K + D[k : k + d, k : k + d] for k in range(0, D.shape[0], d)]


def _differences(matrices: Any, K: Any) -> Any:
    """K_i − K: an array (s, d, d), or one sparse matrix with them along its diagonal."""
    if isinstance(matrices, np.ndarray):
        return matrices - K
    from scipy.sparse import csc_array

    d, parts, count = K.shape[0], [], 0
    for stage, matrix in enumerate(matrices):
        if np.array_equal(matrix.indptr, K.indptr) and np.array_equal(matrix.indices, K.indices):
            values = matrix.data - K.data  # many times faster than SciPy's subtraction
        else:
            matrix = (matrix - K).tocsc()
            values = matrix.data
        kept = np.flatnonzero(values)
        starts = count + np.searchsorted(kept, matrix.indptr[1:])
        parts.append((values[kept], matrix.indices[kept] + stage * d, starts))
        count += len(kept)
    values, rows, starts = (np.concatenate(each) for each in zip(*parts, strict=True))
    starts = np.append(0, starts).astype(rows.dtype)
    return csc_array((values, rows, starts), shape=(len(parts) * d,) * 2)


class Preconditioned:
    """The splitting of matrix-free K_i, whose P has L in their place."""

    def __init__(self, factors: Factors, h: float, matrices: list[MatrixFree], accuracy: float) -> None:
        self.factors, self.solve = factors, factors.solve
        self._h, self._matrices, self._accuracy = h, matrices, accuracy

    def remainder(self, Z: Array, rhs: Array) -> Array:
        M = self.factors.M
        left = self.factors.tableau.A_inverse.dot(Z.reshape(len(Z), -1)).reshape(Z.shape)
        for total, K, z in zip(left, self._matrices, Z, strict=True):
            total[:] = (total if M is None else M @ total) - self._h * K.times(z, self._accuracy)
        return rhs - left


def stiff_rows(J: Array) -> NDArray[np.bool_]:
    """The rows of a dense J that their own decay dominates, as those of a spectral method's high modes."""
    return np.abs(J).sum(axis=1) < -(1 + DOMINANCE) * J.diagonal()


class CoreAndTail:
    """P treats a small core of variables exactly, and each stiff row of the tail by its diagonal alone."""

    def __init__(self, tableau: Tableau, h: float, jacobians: Array, stiff: NDArray[np.bool_]) -> None:
        self._core = core = np.flatnonzero(~stiff)
        self._jacobians, self._h, self._tail = jacobians, h, stiff[:, None].astype(float)
        self._driving = h * jacobians[:, :, core]
        self._direct = DirectStages(tableau, h, jacobians[:, core[:, None], core])
        self._diagonal = (h * jacobians[tableau.s // 2].diagonal() * stiff)[:, None]
        gains = stiff / (tableau.eigenvalues[:, None] - self._diagonal.T)
        self._inverses = ((tableau.from_eigenbasis * gains.T[:, None, :]) @ tableau.to_eigenbasis).real.copy()

    def solve(self, rhs: Array) -> Array:
        s, _, m = rhs.shape
        core = self._direct.respond(rhs[:, self._core].reshape(-1, m)).reshape(s, -1, m)
        Z = (self._inverses @ (rhs + self._driving @ core).swapaxes(0, 1)).swapaxes(0, 1)
        Z[:, self._core] = core
        return Z

    def remainder(self, Z: Array, rhs: Array) -> Array:
        tail = Z * self._tail
        return self._h * (self._jacobians @ tail) - self._diagonal * tail

    def matrices(self) -> Array:
        return self._jacobians


class IterativeStages:
    """One interval's stage equations, solved to a relative accuracy; NaN where that cannot be done.

    The plain iteration is tried with a shortcut, CoreAndTail or another interval's factors, and then with
    factors of its own. Where the Jacobian changes too much within the interval even for those, as it does
    where Newton's method overshoots, conjugate residuals take over.
    """

    def __init__(
        self,
        tableau: Tableau,
        h: float,
        jacobians: Any,
        accuracy: float,
        old: "IterativeStages | None",
        shared: SharedFactors,
    ) -> None:
        self._tableau, self._h, self._accuracy, self._shared = tableau, h, accuracy, shared
        self._entry = tableau.A_inverse.sum(axis=1)[:, None, None]
        self._M: Any = None
        self._slow = False
        self._splitting: Any = None
        if isinstance(jacobians[0], Operator):
            self._M = jacobians[0].mass and jacobians[0].mass.matrix
            jacobians = [J.K for J in jacobians]
        middle = jacobians[tableau.s // 2]
        stiff = stiff_rows(middle) if isinstance(middle, np.ndarray) else None
        if stiff is not None and 0 < len(stiff) - stiff.sum() <= LARGEST_CORE:
            self._splitting, self._on_trial = CoreAndTail(tableau, h, jacobians, stiff), True
            return
        factors = getattr(old and old._splitting, "factors", None)
        if not (factors and factors.serves(tableau, h, middle, self._M)):
            factors = shared.near(tableau, h, middle, self._M)
        if isinstance(middle, MatrixFree):
            factors = factors or shared.add(Factors(tableau, h, middle, self._M))
            self._splitting, self._on_trial = Preconditioned(factors, h, jacobians, accuracy), False
        elif factors is None or (
            stiff is None and band_of(middle, self._M)
        ):  # a band's factors cost less than a solve
            self._freeze(jacobians)
        else:
            self._splitting, self._on_trial = Frozen(factors, h, jacobians), True

    def _freeze(self, matrices: Any) -> None:
        K = matrices[self._tableau.s // 2]  # a slice of an array would keep all of that alive
        factors = Factors(self._tableau, self._h, K.copy() if isinstance(K, np.ndarray) else K, self._M)
        self._shared.add(factors, getattr(self._splitting, "factors", None))
        self._splitting, self._on_trial = Frozen(factors, self._h, matrices), False

    def _iterate(self, rhs: Array) -> Array:
        while not self._slow:
            Z = plain_iteration(self._splitting, rhs, self._accuracy)
            if Z is not None:
                return Z
            if self._on_trial:
                self._freeze(self._splitting.matrices())
            else:
                self._slow = True
        return conjugate_residuals(self._splitting, rhs, self._accuracy)

    def _entering(self, v: Array) -> Array:
        v = v.reshape(len(v), -1)
        return self._entry * (v if self._M is None else self._M @ v)

    def _weighted(self, r: Array) -> Array:
        r = r.reshape(self._tableau.s, len(r) // self._tableau.s, -1)
        return r if self._M is None else np.array([self._M @ each for each in r])

    def carry(self, v: Array) -> Array:
        return self._iterate(self._entering(v)).reshape(-1, *v.shape[1:])

    def across(self, v: Array) -> Array:
        return self.carry(v)[-len(v) :]

    def respond(self, r: Array) -> Array:
        return self._iterate(self._weighted(r)).reshape(r.shape)

    def solve(self, v: Array, r: Array) -> Array:
        return self._iterate(self._entering(v) + self._weighted(r)).reshape(r.shape)
