"""Small dense matrices, for which a call of LAPACK costs more than its arithmetic."""

from typing import Any

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.compiled.jit import inlined, inner, kernel


@inner
def factor(A: Any, pivots: Any) -> None:
    """LU with row pivoting of A (n, n), real or complex, in place. The diagonal holds U's reciprocals."""
    n = np.uint64(len(A))
    for k in range(n):
        best, largest = k, 0.0
        for i in range(k, n):
            size = abs(A[i, k].real) + abs(A[i, k].imag)
            if size > largest:
                best, largest = i, size
        pivots[k] = best
        for j in range(n):
            A[k, j], A[best, j] = A[best, j], A[k, j]
        pivot = A[k, k] * (1 / largest)  # Numba raises on a complex division by zero
        A[k, k] = inverse = np.conj(pivot) * (1 / (largest * (pivot.real**2 + pivot.imag**2)))
        for i in range(k + np.uint64(1), n):
            if A[i, k] != 0:  # as most are, in a network
                A[i, k] = multiple = A[i, k] * inverse
                for j in range(k + np.uint64(1), n):
                    A[i, j] -= multiple * A[k, j]


@inner
def solve(A: Any, pivots: Any, x: Any) -> None:
    """x (n,) becomes A⁻¹ x, from those factors."""
    n = np.uint64(len(A))
    for i in range(n):
        total, x[pivots[i]] = x[pivots[i]], x[i]
        for j in range(i):
            total -= A[i, j] * x[j]
        x[i] = total
    for back in range(n):
        row = n - np.uint64(1) - back
        total = x[row]
        for j in range(row + np.uint64(1), n):
            total -= A[row, j] * x[j]
        x[row] = total * A[row, row]


@kernel
def _by_blas(A: Array, B: Array, out: Array) -> None:
    np.dot(A, B, out)


@inlined
def multiply(A: Array, B: Array, out: Array, d: int) -> None:
    """out = A B, for C-contiguous matrices and B (d, d). Where d is a constant, the loops unroll."""
    if d > 3:
        _by_blas(A, B, out)
        return
    for i in range(len(A)):
        for j in range(d):
            total = 0.0
            for k in range(d):
                total += A[i, k] * B[k, j]
            out[i, j] = total
