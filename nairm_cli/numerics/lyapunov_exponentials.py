"""Three ways to carry a frame through exp(A), for the QR method.

- Plain: the matrix itself. Its entries are good to rounding, relative to the largest, so it loses a
  direction that shrinks by more than about e⁻²⁰ against the leading one.
- Graded: exp(A) = Z D U Zᵀ from the ordered Schur form, with D = exp(Re λ) kept as its logarithm. It
  loses nothing however stiff A is, and costs several times more.
- Rational: a Padé approximant applied by sparse solves. It forms nothing d × d, and is right only for
  directions whose growth over the step is moderate.
"""

from collections.abc import Callable
from functools import cache, partial
from math import comb, factorial, perm
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgees, dgeqrf, dorgqr, dtrexc

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.shifted import shifted_solver

# A stage takes a frame (d, k) to the next one, the triangular factor R (k, k) with a positive diagonal,
# and offsets (k,) that belong to log diag(R) but would underflow in it.
Stage = Callable[[Array], tuple[Array, Array, Array | float]]

TAYLOR_RADIUS = 0.5  # up to this norm, the series to degree 12 is exact to 2e-14
TAYLOR = np.array([1 / factorial(k) for k in range(13)])
LOG_RANGE = 600.0  # of the rows of a graded matrix; doubles reach e^−708
WIDEST_GRADE = 40.0  # a direction that falls this far behind the last has vanished in rounding
PADE_DEGREE = 6  # of the denominator: three complex solves, and six digits while |z| < 3


def exponentials(A: Array, grades: Array | None = None) -> Array:
    """exp(A) for matrices (n, d, d), by scaling and squaring.

    For block upper triangular matrices with descending grades (n, d), row i is divided by exp(grades_i).
    """
    n, d, _ = A.shape
    norm = float(np.abs(A).sum(axis=2).max())
    squarings = int(np.ceil(np.log2(norm / TAYLOR_RADIUS))) if norm > TAYLOR_RADIUS else 0
    powers = np.empty((3, n, d, d))
    np.multiply(A, 0.5**squarings, out=powers[0])
    np.matmul(powers[0], powers[0], out=powers[1])
    np.matmul(powers[1], powers[0], out=powers[2])
    # Paterson and Stockmeyer's scheme: Horner's rule in A³.
    blocks = (TAYLOR[1:].reshape(4, 3) @ powers.reshape(3, -1)).reshape(4, n, d, d)
    E = blocks[3]
    for block in blocks[2::-1]:
        E = powers[2] @ E
        E += block
    if grades is None:
        E += np.eye(d)
        for _ in range(squarings):
            E = E @ E
        return E
    # (D U)² = D² (D⁻¹ U D) U, and D⁻¹ U D only shrinks the entries above the diagonal. E is U − I, since
    # beside 1 a slow direction's share of the first small step would be lost to rounding.
    grades = grades * 0.5**squarings
    E *= np.exp(-grades)[:, :, None]
    diagonal, coupled = np.einsum("nii->ni", E), np.pad(A.diagonal(-1, 1, 2) != 0, ((0, 0), (1, 1)))
    # That of a real eigenvalue is known exactly, and the squarings would multiply its rounding by ‖A‖.
    exact = np.expm1(np.einsum("nii->ni", powers[0]) - grades)
    diagonal[:] = np.where(coupled[:, 1:] | coupled[:, :-1], diagonal + np.expm1(-grades), exact)
    fall = np.minimum(grades[:, None, :] - grades[:, :, None], 0)
    for k in range(squarings):
        shrunk = E * np.exp(fall * 2.0**k)
        E += shrunk + shrunk @ E
    return E + np.eye(d)


def graded_stages(A: Array, count: int) -> list[Stage]:
    """The stages of matrices A (n, d, d), for frames of count columns.

    Householder's QR keeps the relative accuracy of rows that descend in size. Their sizes are pressed
    into the range of doubles, which hardly changes the frame, and the rest goes to the offsets.
    """
    T, Z = (np.array(part) for part in zip(*map(ordered_schur, A), strict=True))
    grades = np.minimum.accumulate(np.einsum("nii->ni", T), axis=1)
    steps = np.diff(grades, axis=1, prepend=grades[:, :1])
    pressed = np.cumsum(np.maximum(steps, -min(WIDEST_GRADE, LOG_RANGE / count)), axis=1)
    rows = np.exp(pressed)[:, :, None] * (exponentials(T, grades) @ Z.transpose(0, 2, 1))
    return [partial(_graded, *parts) for parts in zip(rows, Z, grades - pressed, strict=True)]


def rational_stage(A: Any, shift: float) -> Stage:
    """The stage of one matrix, dense or sparse. It is most accurate for eigenvalues near shift."""
    poles, residues = _pade_fractions()
    solvers = [shifted_solver(-z, -1.0, A) for z in poles + shift]  # with A − z I

    def stage(frame: Array) -> tuple[Array, Array, float]:
        columns = np.asfortranarray(frame, dtype=complex)
        image = sum((residue * solve(columns)).real for residue, solve in zip(residues, solvers, strict=True))
        return *_factor(image), shift

    return stage


def _factor(matrix: Any) -> tuple[Array, Array]:
    """Q and R with diag(R) > 0. LAPACK's own variant for that, dgeqrfp, would mix graded rows."""
    packed, reflectors, _, _ = dgeqrf(matrix)
    signs = np.copysign(1.0, packed.diagonal())
    return dorgqr(packed, reflectors)[0] * signs, signs[:, None] * packed[: len(signs)]


def _graded(rows: Array, basis: Array, offsets: Array, frame: Array) -> tuple[Array, Array, Array]:
    Q, R = _factor(rows @ frame)
    return basis @ Q, R, offsets @ (Q * Q)  # each column takes the offset of the row that it lies along


def ordered_schur(A: Array) -> tuple[Array, Array]:
    """A = Z T Zᵀ, with the real parts of the eigenvalues descending along T's diagonal."""
    # With its stiffest rows first, the QR algorithm mostly keeps the small eigenvalues' own digits.
    order = np.argsort(-abs(A.diagonal()))
    T, _, _, _, Z, _, _ = dgees(lambda real, imaginary: False, A[order][:, order])
    for i in range(len(A) - 1):
        if ahead := int(T.diagonal()[i:].argmax()):
            T, Z, _ = dtrexc(T, Z, i + ahead + 1, i + 1, overwrite_a=True, overwrite_q=True)
    return T, Z[np.argsort(order)]


@cache
def _pade_fractions() -> tuple[Any, Any]:
    """Poles z_j and residues r_j with exp(z) ≈ Re Σ r_j / (z − z_j), from the L-stable approximant."""
    n, total = PADE_DEGREE, 2 * PADE_DEGREE - 1
    above = np.polynomial.Polynomial([comb(n - 1, k) / perm(total, k) for k in range(n)])
    below = np.polynomial.Polynomial([(-1) ** k * comb(n, k) / perm(total, k) for k in range(n + 1)])
    poles = below.roots()
    poles = poles[poles.imag > 0]
    poles = poles - below(poles) / below.deriv()(poles)
    return poles, 2 * above(poles) / below.deriv()(poles)
