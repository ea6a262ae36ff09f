"""Sums of products of Chebyshev polynomials and Fourier modes, with terms chosen to suit the data.

A term is a row of indices, one for each axis. On a Chebyshev axis, x in [−1, 1], index k means T_k(x). On a
periodic axis, x is an angle, and the indices 0, 1, 2, 3, 4, … mean 1, cos x, sin x, cos 2x, sin 2x, ….

Terms are chosen by stepwise regression: from the neighbours of those in use, the ones that most reduce the
residual are added, and ones that new data show to be idle are dropped. The set is not kept downward closed.
That would take sixteen times the terms for k sin(x y + t), and as many more points.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dgemqrt, dgeqrt

from nairm_cli.numerics.arrays import Array

Indices = NDArray[np.integer[Any]]

RIDGE = 1e-11  # of a column's norm: on a thin region, terms are dependent to within rounding
SAMPLING_RIDGE = 1e-8  # the same, where points are chosen: those updates lose its square to rounding
GROWTH = 0.35  # a round adds at most this share of new terms, so that the last one overshoots little
LEAST_GROWTH = 8  # but it may always add this many
DEPENDENT = 1e-12  # of a squared norm: what elimination leaves of a dependent column is rounding
WORTHWHILE = 1e-3  # of the best candidate's gain in the sum of squares: the least that a new term must bring
FURTHER = 1000  # candidates two steps away, beside one for each term in use
IDLE = 8  # variances of the residual: the best of a thousand useless candidates gains about this by chance
QR_BLOCK = 32  # columns that LAPACK reflects at a time, as it usually does
CANDIDATE_NUMBERS = 4_000_000  # candidates are scored in blocks of this many numbers


@dataclass(frozen=True)
class Series:
    """A function from points x (m, axes) to values (m, q)."""

    periodic: tuple[bool, ...]  # for each axis
    terms: Indices  # (n, axes)
    coefficients: Array  # (n, q)

    def __call__(self, x: Array, direction: Array | None = None) -> Array:
        """The values, or their derivatives along direction, which is (axes,) or (m, axes)."""
        return basis(self.periodic, self.terms, x, direction) @ self.coefficients

    def with_terms(self, terms: Indices) -> "Series":
        """The same function on more terms, of which its own come first."""
        extra = len(terms) - len(self.terms)
        return replace(self, terms=terms, coefficients=np.pad(self.coefficients, ((0, extra), (0, 0))))

    def is_full(self, most: int) -> bool:
        """Whether a further term on each axis would make more than `most`."""
        return len(self.terms) + len(self.periodic) >= most

    def pruned(self, allowed: Array) -> "Series":
        """Without the smallest terms, whose sum is nowhere above allowed (q,)."""
        shares = abs(self.coefficients) / allowed
        order = np.argsort(shares.max(axis=1), kind="stable")
        needed = np.cumsum(shares[order], axis=0).max(axis=1) > 1
        needed[-1] = True
        kept = np.sort(order[needed])
        return replace(self, terms=self.terms[kept], coefficients=self.coefficients[kept])


def basis(periodic: tuple[bool, ...], terms: Indices, x: Array, direction: Array | None = None) -> Array:
    """Each term at each point, (m, n), or its derivative along direction."""
    values = np.ones((len(terms), len(x)))
    slopes = None
    for axis, indices in enumerate(terms.T):
        table, derivatives = (_fourier if periodic[axis] else _chebyshev)(x[:, axis], indices.max(initial=0))
        used = np.flatnonzero(indices)  # in many dimensions, most factors are 1
        factors = table[indices[used]]
        if slopes is not None:
            slopes[used] *= factors
        if direction is not None and direction[..., axis].any():
            slopes = np.zeros_like(values) if slopes is None else slopes
            slopes[used] += values[used] * (derivatives * direction[..., axis])[indices[used]]
        values[used] *= factors
    if direction is None:
        return values.T
    return np.zeros_like(values.T) if slopes is None else slopes.T


def values_at(periodic: tuple[bool, ...], x: Array) -> Callable[[Indices], Array]:
    """The least-squares matrix of plain values at x, as a function of the terms."""
    return lambda terms: basis(periodic, terms, x)


def _chebyshev(x: Array, top: int) -> tuple[Array, Array]:
    T, dT = np.ones((top + 2, len(x))), np.zeros((top + 2, len(x)))
    T[1], dT[1] = x, 1
    for k in range(2, top + 1):
        T[k] = 2 * x * T[k - 1] - T[k - 2]
        dT[k] = 2 * T[k - 1] + 2 * x * dT[k - 1] - dT[k - 2]
    return T, dT


def _fourier(x: Array, top: int) -> tuple[Array, Array]:
    index = np.arange(top + 1)[:, None]
    k, is_sine = (index + 1) // 2, (index % 2 == 0) & (index > 0)
    cos, sin = np.cos(k * x), np.sin(k * x)
    return np.where(is_sine, sin, cos), np.multiply(k, np.where(is_sine, cos, -sin))


def linear_terms(periodic: tuple[bool, ...]) -> Indices:
    """The constant, and the lowest terms of each axis. Every series begins with these."""
    constant = np.zeros((1, len(periodic)), dtype=int)
    return np.vstack([constant, _raised(periodic, constant)])


def _raised(periodic: tuple[bool, ...], terms: Indices) -> Indices:
    """Each term with the next degree, or either function of the next harmonic, on one axis."""
    raised = []
    for axis, unit in enumerate(np.eye(len(periodic), dtype=int)):
        steps = [terms[:, axis, None] % 2 + step for step in (1, 2)] if periodic[axis] else [1]
        raised += [terms + step * unit for step in steps]
    return np.vstack(raised)


def _candidates(periodic: tuple[bool, ...], terms: Indices) -> Indices:
    """New terms a step above or below those in use, and then a sample of those two steps above.

    With one step alone, an odd function would stop at degree 1.
    """
    above = np.unique(_raised(periodic, terms), axis=0)
    below = np.vstack([terms - unit for unit in np.eye(len(periodic), dtype=int)]).clip(0)
    further = np.random.default_rng(len(terms)).permutation(_raised(periodic, above))
    rows = np.vstack([terms, above, below, further])
    first = np.sort(np.unique(rows, axis=0, return_index=True)[1])[len(terms) :]
    near = np.count_nonzero(first < len(rows) - len(further))
    return rows[first[: near + FURTHER + len(terms)]]


def orthonormalised(matrix: Array, share: float = RIDGE) -> tuple[Array, Array]:
    """Q (m, n) and R (n, n) with Q R = matrix, where a slight ridge keeps R invertible."""
    ridge = share * np.linalg.norm(matrix, axis=0).max() * np.eye(matrix.shape[1])
    Q, R = _qr(np.vstack([matrix, ridge]))
    return Q[: len(matrix)], R


def _reflected(matrix: Array) -> tuple[Array, Array, Array]:
    """R, and the reflectors, by LAPACK's recursive QR: on tall matrices it is far faster than the usual."""
    packed, block, _ = dgeqrt(min(QR_BLOCK, *matrix.shape), matrix)
    return np.triu(packed[: matrix.shape[1]]), packed, block


def _qr(matrix: Array) -> tuple[Array, Array]:
    R, *reflectors = _reflected(matrix)
    return dgemqrt(*reflectors, np.eye(len(matrix), len(R), order="F"), overwrite_c=True)[0], R


def _appended(Q: Array, R: Array, columns: Array, ridge: float) -> tuple[Array, Array]:
    """The factors with further columns (m, k). Q is (m + n, n): it keeps the rows of the ridge.

    This is block Gram–Schmidt, done twice, which leaves Q orthonormal to rounding.
    """
    n, k = len(R), columns.shape[1]
    Q, new = np.vstack([Q, np.zeros((k, n))]), np.vstack([columns, np.zeros((n, k)), ridge * np.eye(k)])
    above, below = np.zeros((n, k)), np.eye(k)
    for _ in range(2 if n else 1):
        new, own = _qr(new - Q @ (along := Q.T @ new))
        above, below = above + along @ below, own @ below
    return np.hstack([Q, new]), np.block([[R, above], [np.zeros((k, n)), below]])


def least_known(series: Series, known: Array, candidates: Array, count: int) -> Indices:
    """Rows of the candidates x (m, axes) where least squares on the known x pins the terms down least.

    On an irregular region no fixed distribution of points keeps a fit stable. Each choice is that of the
    largest variance of the fit, bᵀ(BᵀB)⁻¹b, once the earlier choices have been added to B.
    """
    R = orthonormalised(basis(series.periodic, series.terms, known), SAMPLING_RIDGE)[1]
    rows = solve_triangular(R, basis(series.periodic, series.terms, candidates).T, trans="T").T
    chosen = []
    for _ in range(min(count, len(rows))):
        variances = np.einsum("ij,ij->i", rows, rows)
        chosen.append(best := int(np.argmax(variances)))
        root = np.sqrt(1 + variances[best])  # Potter's update of a covariance's square root
        rows -= np.outer(rows @ rows[best], rows[best] / (root * (1 + root)))
        rows[best] = 0
    return np.unique(np.array(chosen, dtype=int))


def more_terms(
    periodic: tuple[bool, ...],
    terms: Indices,
    design: Callable[[Indices], Array],
    Q: Array,
    residual: Array,
    most: int,
) -> Indices:
    """terms, followed by those that best reduce the residual (m, q); at most `most` in all.

    design(terms) is the least-squares matrix, and Q an orthonormal basis of its columns.
    """
    limit = min(most, len(terms) + max(LEAST_GROWTH, int(GROWTH * len(terms))))
    candidates = _candidates(periodic, terms)
    residual = residual - Q @ (Q.T @ residual)
    blocks = np.array_split(candidates, 1 + len(candidates) * len(Q) // CANDIDATE_NUMBERS)
    gains = np.concatenate([_gains(design(block), Q, residual) for block in blocks])
    shortlist = candidates[np.argsort(-gains, kind="stable")[: 2 * max(limit - len(terms), 1)]]

    # Candidates may explain the same part of the residual, so each choice is projected out of the others.
    columns = design(shortlist)
    floor = (10 * RIDGE) ** 2 * (columns**2).sum(axis=0) + np.finfo(float).tiny
    columns = columns - Q @ (Q.T @ columns)
    gram, overlap = columns.T @ columns, columns.T @ residual
    floor += DEPENDENT * gram.diagonal()
    least, chosen = None, []
    for _ in range(limit - len(terms)):
        left = gram.diagonal()
        gains = np.where(left > floor, (overlap**2).sum(axis=1), 0) / (abs(left) + floor)
        best = int(np.argmax(gains))
        least = WORTHWHILE * gains[best] if least is None else least
        if not gains[best] > least:
            break
        chosen.append(best)
        multipliers = gram[:, best] / gram[best, best]
        overlap -= np.outer(multipliers, overlap[best])
        gram -= np.outer(multipliers, gram[best])
    return np.vstack([terms, shortlist[chosen]])


def _gains(columns: Array, Q: Array, residual: Array) -> Array:
    """By how much each column alone would reduce the sum of squares."""
    whole = (columns**2).sum(axis=0)
    new = whole - ((Q.T @ columns) ** 2).sum(axis=0)
    return ((columns.T @ residual) ** 2).sum(axis=1) / (abs(new) + DEPENDENT * whole + np.finfo(float).tiny)


def fit(
    periodic: tuple[bool, ...],
    terms: Indices,
    design: Callable[[Indices], Array],
    data: Array,
    allowed: Array,
    most: int,
) -> Series:
    """Least squares for design(terms) @ coefficients = data (m, q).

    Terms are added until no residual is above allowed (q,), or there are `most` of them.
    """
    data = data / allowed
    ridge = RIDGE * np.linalg.norm(matrix := design(terms), axis=0).max()
    kept = _not_idle(len(linear_terms(periodic)), matrix, data, ridge)
    terms, columns = terms[kept], matrix[:, kept]
    whole, R = matrix[:, :0], matrix[:0, :0]
    while True:
        whole, R = _appended(whole, R, columns, ridge)
        Q = whole[: len(data)]
        projection = Q.T @ data
        residual = data - Q @ projection
        if abs(residual).max() <= 1 or len(terms) >= most:
            break
        grown = more_terms(periodic, terms, design, Q, residual, most)
        if len(grown) == len(terms):
            break
        terms, columns = grown, design(grown[len(terms) :])
    return Series(periodic, terms, solve_triangular(R, projection) * allowed)


def _not_idle(fixed: int, matrix: Array, data: Array, ridge: float) -> Indices:
    """The columns but those, at most a third, whose loss adds no more to the sum of squares than chance."""
    m, n = matrix.shape
    if n == fixed or m <= n:
        return np.arange(n)
    both = _reflected(np.block([[matrix, data], [ridge * np.eye(n), np.zeros((n, data.shape[1]))]]))[0]
    R, projection = both[:n, :n], both[:n, n:]
    inverse = solve_triangular(R, np.eye(n))
    variance = ((data - matrix @ solve_triangular(R, projection)) ** 2).sum() / (m - n)
    losses = ((inverse @ projection) ** 2).sum(axis=1) / (inverse**2).sum(axis=1)
    losses[:fixed] = np.inf
    idle = np.argsort(losses, kind="stable")[: n // 3]
    return np.delete(np.arange(n), idle[losses[idle] < IDLE * variance])
