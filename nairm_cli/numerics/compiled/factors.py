"""The linearised collocation equations of small windows. The twin is algorithms/points/linear.py."""

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.compiled.jit import inner, kernel

ONE = np.uint64(1)


@inner
def invert(A: Array, pivots: Array, row: Array) -> None:
    """A (n, n) becomes its inverse, by Gauss–Jordan with row pivoting. pivots and row have room for n."""
    n = np.uint64(len(A))
    for k in range(n):
        best = k
        for i in range(k + ONE, n):
            if abs(A[i, k]) > abs(A[best, k]):
                best = i
        pivots[k], reciprocal = best, 1 / A[best, k]
        A[best, k] = 1.0
        for j in range(n):
            row[j] = A[best, j] * reciprocal
        for j in range(n):
            A[best, j] = A[k, j]
        for i in range(n):
            multiple, A[i, k] = A[i, k], 0.0
            if multiple != 0:  # until the fill has spread, most are zero
                for j in range(n):
                    A[i, j] -= multiple * row[j]
        for j in range(n):
            A[k, j] = row[j]
    for back in range(n):
        one = n - ONE - back
        other = np.uint64(pivots[one])
        if other != one:
            for i in range(n):
                A[i, one], A[i, other] = A[i, other], A[i, one]


@inner
def triangulate(R: Array, Q: Array, v: Array) -> None:
    """R (d, d) becomes its triangular factor, and Q the orthogonal one, by Householder's reflections."""
    d = np.uint64(len(R))
    for i in range(d):
        for j in range(d):
            Q[i, j] = 1.0 if i == j else 0.0
    for k in range(d - ONE):
        size, square = 0.0, 0.0
        for i in range(k, d):
            size += abs(R[i, k])
        if size == 0:
            continue
        for i in range(k, d):
            v[i] = R[i, k] / size  # whose square cannot underflow
            square += v[i] * v[i]
        length = np.copysign(np.sqrt(square), v[k])
        v[k] += length
        weight = 1 / (length * v[k])
        for j in range(d):
            in_R, in_Q = 0.0, 0.0
            for i in range(k, d):
                in_R += v[i] * R[i, j]
                in_Q += v[i] * Q[j, i]
            for i in range(k, d):
                R[i, j] -= weight * in_R * v[i]
                Q[j, i] -= weight * in_Q * v[i]
        for i in range(k + ONE, d):
            R[i, k] = 0.0


@inner
def _step(homogeneous: Array, frame: Array, Q: Array, R: Array, work: Array) -> None:
    """Φ frame = Q R, where Φᵀ is the last d columns of homogeneous (d, s·d)."""
    d, last = len(R), homogeneous.shape[1] - len(R)
    for a in range(d):
        for b in range(d):
            total = 0.0
            for c in range(d):
                total += homogeneous[c, last + a] * frame[c, b]
            R[a, b] = total
    triangulate(R, Q, work)


@inner
def _add(out: Array, multiple: float, row: Array) -> None:
    for c in range(np.uint64(len(out))):
        out[c] += multiple * row[c]


@inner
def _clear(out: Array) -> None:
    for c in range(np.uint64(len(out))):
        out[c] = 0.0


@inner
def _sweep(
    Q: Array, R: Array, given: Array, x: Array, slow: Array, small: Array, pivots: Array, row: Array
) -> None:
    """x (n + 1, d, columns) becomes the frames' coordinates of the changes; slow is (2, p, columns)."""
    n, d, p, columns = len(R), Q.shape[1], len(given), x.shape[2]
    for j in range(n + 1):
        for a in range(d):
            _clear(x[j, a])
            for b in range(d):
                x[j, a, j * d + b] = Q[j, b, a]
            for b in range(a, d if j and a >= p else 0):
                _add(x[j, a], R[j - 1, a, b], x[j - 1, b])
    for a in range(p):
        _clear(slow[1, a])
        slow[1, a, columns - p + a] = 1.0
        for b in range(p, d):
            _add(slow[1, a], -Q[n, given[a], b], x[n, b])
        for b in range(p):
            small[a, b] = Q[n, given[a], b]
    invert(small, pivots, row)
    for a in range(p):
        _clear(slow[0, a])
        for b in range(p):
            _add(slow[0, a], small[a, b], slow[1, b])
    for j in range(n, -1, -1):
        for a in range(p - 1, -1, -1):
            for c in range(columns):
                slow[0, a, c], x[j, a, c] = slow[0, a, c] - x[j, a, c], slow[0, a, c]
            if j:
                for b in range(a + 1, d):
                    _add(slow[0, a], -R[j - 1, a, b], slow[0, b] if b < p else x[j - 1, b])
                reciprocal = 1 / R[j - 1, a, a]
                for c in range(columns):
                    slow[0, a, c] *= reciprocal


@kernel
def factors(
    J: Array, h: Array, A_inverse: Array, frame: Array, given: Array
) -> tuple[Array, Array, Array, Array]:
    """From J (g, n, s, d, d): particular, homogeneous, the frames, and the changes (g, columns, n + 1, d)."""
    g, n, s, d, _ = J.shape
    p, m = len(given), s * d
    columns = (n + 1) * d + p
    particular, homogeneous = np.zeros((g, n, m, m)), np.zeros((g, n, d, m))
    Q, changes = np.empty((g, n + 1, d, d)), np.empty((g, columns, n + 1, d))
    R, x, slow = np.empty((n, d, d)), np.empty((n + 1, d, columns)), np.empty((2, p, columns))
    small, pivots, row = np.empty((p, p)), np.empty(m), np.empty(max(m, columns))
    for w in range(g):
        for j in range(n):
            matrix = particular[w, j]
            for i in range(s):
                for a in range(d):
                    for k in range(s):
                        matrix[i * d + a, k * d + a] = A_inverse[k, i]
                    for b in range(d):
                        matrix[i * d + a, i * d + b] -= h[j] * J[w, j, i, b, a]
            invert(matrix, pivots, row)
            for i in range(s):
                total = 0.0
                for k in range(s):
                    total += A_inverse[i, k]
                for a in range(d):
                    _add(homogeneous[w, j, a], total, matrix[i * d + a])
        _step(homogeneous[w, 0], frame[w], Q[w, 0], R[0], row)
        for j in range(n):
            _step(homogeneous[w, j], Q[w, j], Q[w, j + 1], R[j], row)
        _sweep(Q[w], R, given, x, slow, small, pivots, row)
        for j in range(n + 1):
            for a in range(d):
                _clear(row)
                for b in range(d):
                    _add(row[:columns], Q[w, j, a, b], x[j, b])
                for c in range(columns):
                    changes[w, c, j, a] = row[c]
    return particular, homogeneous, Q, changes
