"""The steps of a spectrum's frame. The twin is lyapunov_steps.plain_steps, which has the method."""

import math

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.compiled.dense import multiply
from nairm_cli.numerics.compiled.jit import inlined, inner, kernel
from nairm_cli.numerics.lyapunov_exponentials import TAYLOR, TAYLOR_RADIUS
from nairm_cli.numerics.lyapunov_steps import END_WEIGHT, UNBLENDED, Steps

MOST_SQUARINGS = 1100  # a finite norm needs no more


def plain_steps(J: Array, h: float, frame: Array, shadow: Array, parts: int = 1) -> Steps:
    transposed = map(np.ascontiguousarray, (frame.T, shadow.T))
    R, frames, double_frames, shadows, *growths = _steps(
        np.ascontiguousarray(J), *transposed, float(h), parts
    )
    frames, double_frames, shadows = (each.swapaxes(1, 2) for each in (frames, double_frames, shadows[1:]))
    # NumPy reduces an array of few columns ten times faster in this order.
    logs, double_logs, shadow_logs = (np.log(each, order="F") for each in growths)
    return Steps(frames, logs[:, None], R[:, None], double_frames, double_logs, shadows, shadow_logs)


@inner
def _exponential(
    J: Array, first: int, stride: int, outer: float, centre: float, work: Array, E: Array
) -> None:
    if len(E) == 3:  # the least size of chaos, whose runs are the longest
        _of_size(J, first, stride, outer, centre, work, E, np.int64(3))
    else:
        _of_size(J, first, stride, outer, centre, work, E, len(E))


@inlined
def _of_size(
    J: Array, first: int, stride: int, outer: float, centre: float, work: Array, E: Array, d: int
) -> None:
    """E = exp(A)ᵀ, where A is centre times J[first + stride], plus outer times its second difference.

    work (4, d, d) holds three powers of Aᵀ, for Paterson and Stockmeyer's scheme, and each product.
    """
    norm = 0.0
    for i in range(d):
        total = 0.0
        for j in range(d):
            middle = J[first + stride, i, j]
            bend = (J[first, i, j] - middle) + (J[first + 2 * stride, i, j] - middle)
            work[0, j, i] = centre * middle + outer * bend
            total += abs(work[0, j, i])
        norm = max(norm, total)
    squarings, scale = 0, 1.0
    while norm * scale > TAYLOR_RADIUS and squarings < MOST_SQUARINGS:
        squarings, scale = squarings + 1, scale / 2
    for i in range(d):
        for j in range(d):
            work[0, i, j] *= scale
            work[3, i, j] = 0.0
    multiply(work[0], work[0], work[1], d)
    multiply(work[1], work[0], work[2], d)
    now, after = (work[3], E) if squarings % 2 else (E, work[3])  # so that the last square is E
    for k in range(len(TAYLOR) - 3, 0, -3):
        for i in range(d):
            for j in range(d):
                low = TAYLOR[k] * work[0, i, j] + TAYLOR[k + 1] * work[1, i, j]
                now[i, j] = (
                    low + TAYLOR[k + 2] * work[2, i, j] + (after[i, j] if k < len(TAYLOR) - 3 else 0.0)
                )
        if k > 1:
            multiply(work[2], now, after, d)
    for i in range(d):
        now[i, i] += 1.0
    for _ in range(squarings):
        multiply(now, now, after, d)
        now, after = after, now


@inlined
def _orthonormalise(rows: Array, R: Array, growths: Array, k: int, d: int) -> None:
    """rows (k, d) = Rᵀ Qᵀ becomes Qᵀ. Gram and Schmidt's method keeps the digits of a tiny entry.

    A row that loses most of its length is taken again, which makes it orthogonal to rounding.
    """
    for j in range(k):
        for i in range(k):
            R[i, j] = 0.0
        for _ in range(2):
            lost, square = 0.0, 0.0
            for i in range(j):
                along = 0.0
                for n in range(d):
                    along += rows[i, n] * rows[j, n]
                R[i, j], lost = R[i, j] + along, lost + along * along
                for n in range(d):
                    rows[j, n] -= along * rows[i, n]
            for n in range(d):
                square += rows[j, n] * rows[j, n]
            if lost < square:
                break
        R[j, j] = growths[j] = math.sqrt(square)
        inverse = 1 / R[j, j]
        for n in range(d):
            rows[j, n] *= inverse


@inner
def _step(frame: Array, step_map: Array, out: Array, R: Array, growths: Array) -> None:
    k, d = frame.shape
    if k == d == 3:
        multiply(frame, step_map, out, np.int64(3))
        _orthonormalise(out, R, growths, np.int64(3), np.int64(3))
    else:
        multiply(frame, step_map, out, d)
        _orthonormalise(out, R, growths, k, d)


@kernel
def _steps(J: Array, frame: Array, shadow: Array, h: float, parts: int) -> tuple[Array, ...]:
    """Frames and maps are transposed, so that a frame's vectors lie along the rows."""
    m, (k, d), one, two, zero = len(J) // 4, frame.shape, np.int64(1), np.int64(2), np.int64(0)
    frames, growths, R = np.empty((2 * m + 1, k, d)), np.empty((2 * m, k)), np.empty((2 * m, k, k))
    double_frames, double_growths = np.empty((m, k, d)), np.empty((m, k))
    shadows, shadow_growths, scrap = np.empty((m + 1, k, d)), np.empty((m, k)), np.empty((k, k))
    for i in range(k):
        for j in range(d):
            frames[0, i, j], shadows[0, i, j] = frame[i, j], shadow[i, j]
    work, ends, squares = np.empty((4, d, d)), np.empty((2, d, d)), np.empty((2, d, d))
    end, centre, outer = END_WEIGHT * h, (1 - 2 * END_WEIGHT) * h, (UNBLENDED - END_WEIGHT) * h
    middle, halfway, first_growth = np.empty((d, d)), np.empty((k, d)), np.empty(k)
    _exponential(J, zero, zero, 0.0, end, work, ends[0])
    multiply(ends[0], ends[0], squares[0], d)
    for n in range(2 * m):
        _exponential(J, 2 * n + 2, zero, 0.0, end, work, ends[1 - n % 2])
        _exponential(J, 2 * n, one, outer, centre, work, middle)
        multiply(ends[n % 2], middle, work[0], d)
        multiply(work[0], ends[1 - n % 2], work[1], d)
        _step(frames[n], work[1], frames[n + 1], R[n], growths[n])
        if n % 2:
            pair = n // 2
            multiply(ends[0], ends[0], squares[1 - pair % 2], d)
            _exponential(J, 4 * pair, two, 2 * outer / parts, 2 * centre / parts, work, middle)
            multiply(squares[pair % 2], middle, work[0], d)
            multiply(middle if parts == 2 else work[0], squares[1 - pair % 2], work[1], d)
            for which in range(2):
                start = shadows[pair] if which else frames[n - 1]
                out = shadows[pair + 1] if which else double_frames[pair]
                growth = shadow_growths[pair] if which else double_growths[pair]
                if parts == 2:
                    _step(start, work[0], halfway, scrap, first_growth)
                _step(halfway if parts == 2 else start, work[1], out, scrap, growth)
                for i in range(k if parts == 2 else 0):
                    growth[i] *= first_growth[i]
    return R, frames, double_frames, shadows, growths, double_growths, shadow_growths
