"""The twins of decoupling_sweep.py and relaxation.py, where every interval's map is a dense matrix."""

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.compiled import dense
from nairm_cli.numerics.compiled.jit import inlined, kernel


@inlined
def _dot(a: Array, b: Array, first: int) -> float:
    total = 0.0
    for i in range(np.uint64(first), np.uint64(len(a))):
        total += a[i] * b[i]
    return total


@inlined
def _reflect(v: Array, weight: float, k: int, columns: Array, first: int) -> None:
    """Apply I − weight v vᵀ, where v begins at entry k, to the rows of columns from the first on."""
    for j in range(first, len(columns)):
        column = columns[j]
        share = weight * _dot(v, column, k)
        for i in range(np.uint64(k), np.uint64(len(v))):
            column[i] -= share * v[i]


@kernel
def _qr(matrix: Array, Q: Array, R: Array) -> None:
    """qr.positive_qr of matrix (d, m), into Q (d, m) and R (m, m)."""
    d, m = matrix.shape
    columns, basis, weights = np.empty((m, d)), np.zeros((m, d)), np.zeros(m)
    for j in range(m):
        for i in range(d):
            columns[j, i] = matrix[i, j]
    for k in range(m):
        v, largest = columns[k], 1e-300
        for i in range(k, d):
            largest = max(largest, abs(v[i]))
        for i in range(k, d):  # or its squares may overflow
            v[i] *= 1 / largest
        norm, sign = _dot(v, v, k) ** 0.5, -1.0 if v[k] > 0 else 1.0
        v[k] -= sign * norm
        weights[k] = 1 / (norm * abs(v[k])) if norm != 0 else 0.0
        _reflect(v, weights[k], k, columns, k + 1)
        basis[k, k] = sign
        for j in range(m):
            R[k, j] = 0.0 if j < k else largest * norm if j == k else sign * columns[j, k]
    for k in range(m - 1, -1, -1):
        _reflect(columns[k], weights[k], k, basis, k)
    for j in range(m):
        for i in range(d):
            Q[i, j] = basis[j, i]


@kernel
def carry_frames(maps: Array, first: Array, p: int) -> tuple[Array, Array, Array, Array]:
    """DecouplingSweep's frames, carried, R and undo. maps (n, d, s d) are the steps' carry, transposed."""
    (n, d, size), m = maps.shape, first.shape[1]
    frames, carried = np.empty((n + 1, d, m)), np.empty((n, size, m))
    R, undo = np.empty((n, m, m)), np.zeros((n, p, p))
    for i in range(d):
        for j in range(m):
            frames[0, i, j] = first[i, j]
    for k in range(n):
        np.dot(maps[k].T, frames[k], carried[k])
        _qr(carried[k, size - d :], frames[k + 1], R[k])
        for j in range(p):
            for i in range(j, -1, -1):
                total = 1.0 if i == j else 0.0
                for between in range(i + 1, j + 1):
                    total -= R[k, i, between] * undo[k, between, j]
                undo[k, i, j] = total / R[k, i, i] if R[k, i, i] != 0 else np.nan
    return frames, carried, R, undo


@kernel
def forward(maps: Array, frames: Array, p: int, first: Array, stages: Array) -> tuple[Array, Array]:
    """DecouplingSweep.forward: what it drops, and the last v. stages hold the steps' respond, and grow."""
    (n, d, size), v = maps.shape, first.copy()
    dropped = np.zeros((n, p))
    for k in range(n):
        for i in range(d):
            for j in range(size):
                stages[k, j] += v[i] * maps[k, i, j]
        for i in range(d):
            v[i] = stages[k, size - d + i]
            for j in range(p):
                dropped[k, j] += v[i] * frames[k + 1, i, j]
        for i in range(d):
            v[i] -= _dot(dropped[k], frames[k + 1, i], 0)
    return dropped, v


@kernel
def change(
    frames: Array, carried: Array, undo: Array, first: Array, swept: tuple[Array, Array, Array], last: Array
) -> Array:
    """DecouplingSweep.change, flat."""
    (stages, dropped, v), d, p = swept, len(first), len(last)
    (n, size), alpha, rest = stages.shape, last.copy(), np.empty(p)
    total = np.empty(d + n * size)
    for k in range(n - 1, -1, -1):
        for i in range(p):
            rest[i] = alpha[i] - dropped[k, i]
        for i in range(p):
            alpha[i] = _dot(rest, undo[k, i], 0)
        for j in range(size):
            total[d + k * size + j] = stages[k, j] + _dot(alpha, carried[k, j], 0)
    for i in range(d):
        total[i] = first[i] + _dot(alpha, frames[0, i], 0)
        total[n * size + i] = v[i] + _dot(last, frames[n, i], 0)
    return total


@kernel
def log_norms(factors: Array, on_the_right: bool) -> tuple[Array, Array]:
    """decoupling_sweep._log_norms."""
    n, m, _ = factors.shape
    logs, product, latest = np.zeros(n + 1), np.eye(m), np.empty((m, m))
    for k in range(n):
        if on_the_right:
            np.dot(product, factors[k], latest)
        else:
            np.dot(factors[k], product, latest)
        norm = _dot(latest.ravel(), latest.ravel(), 0) ** 0.5 + 1e-300
        logs[k + 1] = logs[k] + np.log(norm)
        for i in range(m):
            for j in range(m):
                product[i, j] = latest[i, j] / norm
    return logs, product


@kernel
def relaxed(
    J: Array, f: Array, h: float, squarings: int, frame: Array, p: int
) -> tuple[Array, Array, float, float]:
    """relaxation.relaxed."""
    d, m = frame.shape
    step, pivots, flow = np.eye(d + 1), np.empty(d + 1, np.int64), np.eye(d + 1)
    for i in range(d):
        step[i, d] = -h * f[i]
        for j in range(d):
            step[i, j] -= h * J[i, j]
    dense.factor(step, pivots)
    for j in range(d + 1):  # flow is kept transposed
        dense.solve(step, pivots, flow[j])
    for _ in range(squarings):
        np.dot(flow, flow, step)
        flow, step = step, flow
    Q, R = np.empty((d, m)), np.empty((m, m))
    _qr(np.dot(flow[:d].T, frame)[:d], Q, R)
    shift, least = flow[d, :d].copy(), np.inf
    for j in range(p):
        along, least = 0.0, min(least, R[j, j])
        for i in range(d):
            along += flow[d, i] * Q[i, j]
        for i in range(d):
            shift[i] -= along * Q[i, j]
    return Q, shift, R[p, p], least
