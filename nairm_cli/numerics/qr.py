"""Thin QR factorisations with a positive diagonal, and their derivative."""

from functools import cache

import numpy as np
from scipy.linalg.lapack import dgeqp3, dgeqrf, dgeqrfp, dorgqr

from nairm_cli.numerics.arrays import Array


@cache
def _upper(m: int) -> Array:
    return np.triu(np.ones((m, m)))


def positive_qr(matrix: Array) -> tuple[Array, Array]:
    """matrix = Q R with diag(R) ≥ 0; matrix is (d, m), m ≤ d.

    LAPACK is called directly because at these sizes the wrappers cost more than the arithmetic.
    """
    m = matrix.shape[1]
    packed, reflectors, _ = dgeqrfp(matrix)
    R = packed[:m] * _upper(m)
    return dorgqr(packed, reflectors, overwrite_a=True)[0], R


def orthonormal(matrix: Array) -> Array:
    """The Q factor alone."""
    return graded_qr(matrix)[0]


def graded_qr(matrix: Array) -> tuple[Array, Array]:
    """positive_qr, accurate in each row whatever their units.

    That needs the largest rows first, and dgeqrf: dgeqrfp drops what is below the rounding of the diagonal.
    """
    order = np.abs(matrix).max(axis=1).argsort()[::-1]
    packed, reflectors, *_ = dgeqrf(matrix[order], overwrite_a=True)
    signs, m = np.copysign(1.0, packed.diagonal()), matrix.shape[1]
    R = packed[:m] * (signs[:, None] * _upper(m))
    return dorgqr(packed, reflectors, overwrite_a=True)[0][order.argsort()] * signs, R


def qr_derivative(Q: Array, relative: Array) -> Array:
    """The change of Q in Y = Q R for changes dY, given as relative = dY R⁻¹, (m, d, p)."""
    inside = Q.T @ relative
    below = inside * (1 - _upper(Q.shape[1]))
    return relative - Q @ (inside - below + below.swapaxes(-1, -2))


def best_rows(frame: Array) -> list[int]:
    """The p rows of a frame (d, p) that chart its span best, in ascending order, by pivoted QR."""
    pivots = dgeqp3(frame.T)[1]
    return sorted(int(row) - 1 for row in pivots[: frame.shape[1]])
