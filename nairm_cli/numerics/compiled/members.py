"""The windows of a batch, group by group. The twins are in algorithms/points, which has the shapes.

Here the members are the last axis of far and stages, so that each operation of a tape, and each factor,
is applied to all of them by vector instructions.
"""

from typing import Any, NamedTuple

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.compiled.evaluate import run_lanes
from nairm_cli.numerics.compiled.jit import inner, kernel
from nairm_cli.numerics.compiled.tape import TIME, Tape

LANES = 72  # states that share the reading of each operation: two stages of a full group


class Grid(NamedTuple):
    """What the windows share."""

    h: Array  # (n,): 0 for a dose
    doses: Array  # (n, d)
    scale: Array  # (d,)
    A_inverse: Array


@inner
def _most(a: float, b: float) -> float:
    """NaN if either is."""
    return a if a > b or a != a else b


@kernel
def _registers(tape: Tape, parameters: Array) -> Array:
    """For the members' parameters (k, q), which are the tape's last variables."""
    k, q = parameters.shape
    r = np.empty((len(tape.registers), k * max(LANES // k, 1)))
    for i in range(len(r)):
        for lane in range(r.shape[1]):
            r[i, lane] = tape.registers[i]
    for i in range(q):
        for lane in range(r.shape[1]):
            r[tape.variables[len(tape.variables) - q + i], lane] = parameters[lane % k, i]
    run_lanes(tape.code, tape.pieces, r, np.int64(0), tape.fixed, r.shape[1])
    return r


@inner
def _copy(out: Array, given: Array) -> None:
    for m in range(np.uint64(len(given))):
        out[m] = given[m]


@inner
def _rates(tape: Tape, r: Array, t: Array, u: Array, out: Array) -> None:
    """f at the times t (n, k or 1, c) and the states u (n·c, d, k), into out of that shape."""
    rows, d, k = u.shape
    at_once, c = r.shape[1] // k, t.shape[2]
    for first in range(0, rows, at_once):
        count = min(at_once, rows - first)
        for row in range(count):
            j, i = divmod(first + row, c)
            own, shared = r[TIME, row * k :], t[j, 0, i]
            for m in range(np.uint64(k)):
                own[m] = t[j, m, i] if t.shape[1] > 1 else shared
            for a in range(d):
                _copy(r[tape.variables[a], row * k :], u[first + row, a])
        run_lanes(tape.code, tape.pieces, r, tape.fixed, tape.rated, count * k)
        for row in range(count):
            for a in range(d):
                _copy(out[first + row, a], r[tape.rates[a], row * k : (row + 1) * k])


@inner
def _lengths(x: Array, scale: Array, out: Array) -> None:
    """The scaled lengths (k,) of the columns of x (d, k)."""
    k = np.uint64(len(out))
    for m in range(k):
        out[m] = 0.0
    for a in range(len(scale)):
        weight = 1 / scale[a]
        for m in range(k):
            out[m] += (x[a, m] * weight) ** 2
    for m in range(k):
        out[m] = np.sqrt(out[m])


@inner
def _combine(out: Array, a: float, x: Array, b: float, y: Array) -> None:
    """out = a x + b y, which may be either."""
    for m in range(np.uint64(len(out))):
        out[m] = a * x[m] + b * y[m]


@kernel
def chord(
    tape: Tape,
    parameters: Array,
    grid: Grid,
    times: Array,
    far: Array,
    stages: Array,
    factors: tuple[Array, Array, Array],
    norms: tuple[Array, Array, Array, Array],
    tolerance: tuple[float, Array],
    rules: tuple[float, float, float, float],
    iterations: int,
) -> tuple[Any, Any, Array, Array]:
    """The twin of newton._by_numpy. Each group stops by itself."""
    particular, homogeneous, green = factors
    weights, sizes, noise, at_tau = norms
    (rtol, absolute), (share, contraction, first_contraction, settled) = tolerance, rules
    (g, n, width, k), d = stages.shape, far.shape[1]
    s = width // d
    converged, contracting = np.zeros((g, k), np.bool_), np.ones((g, k), np.bool_)
    remainder, moved = np.zeros((g, k)), np.zeros((g, k))
    f, edges, rise, work = (
        np.empty((n, width, k)),
        np.empty(((n + 1) * d, k)),
        np.empty((s, d * k)),
        np.empty((width, k)),
    )
    slopes, residual, by_edge = work.reshape(s, d * k), work.reshape(width * k), edges.reshape(n + 1, d, k)
    jumps, rates, steps = np.empty((n * d, k)), f.reshape(n * s, d, k), f.reshape(n, width * k)
    change, size, worst, previous = np.empty(k), np.empty(k), np.empty(k), np.empty(k)
    for w in range(g):
        r = _registers(tape, parameters[w])
        end, states, flat = far[w], stages[w].reshape(n * s, d, k), stages[w].reshape(n, width * k)
        for count in range(iterations):
            _rates(tape, r, times[w % len(times)], states, rates)
            for j in range(n):
                left = states[j * s - 1] if j else end
                for i in range(s):
                    for a in range(d):
                        own, dose = rise[i, a * k :], grid.doses[j, a]
                        for m in range(np.uint64(k)):
                            own[m] = states[j * s + i, a, m] - (left[a, m] + dose)
                np.dot(grid.A_inverse, rise, slopes)
                _combine(residual, grid.h[j], steps[j], -1.0, residual)
                np.dot(particular[w, j].T, work, f[j])
                for a in range(d):
                    _copy(jumps[j * d + a], f[j, width - d + a])
            np.dot(green[w, d:].T, jumps, edges)
            for j in range(n):
                np.dot(homogeneous[w, j].T, by_edge[j], work)
                own, step = flat[j], steps[j]
                for m in range(np.uint64(len(own))):
                    own[m] += step[m] + residual[m]
            for a in range(d):
                _combine(end[a], 1.0, end[a], 1.0, edges[a])

            for j in range(n + 1):
                _lengths(by_edge[j], grid.scale, change)
                for m in range(k):
                    size[m] = _most(size[m] if j else 0.0, weights[w, j] * change[m])
                    worst[m] = _most(worst[m] if j else 0.0, change[m] / sizes[w, j, m])
            going = False
            for m in range(k):
                ratio = size[m] / _most(previous[m], noise[w, m]) if count else first_contraction
                strictest = 0.0
                for a in range(d):
                    strictest = _most(strictest, at_tau[w, a] / (rtol * abs(states[-1, a, m]) + absolute[a]))
                allowed = share / strictest
                negligible = size[m] <= _most(noise[w, m], share * allowed)
                contracting[w, m] &= ratio <= contraction or negligible
                ratio = contraction if ratio > contraction else ratio
                remainder[w, m], previous[m] = size[m] * ratio / (1 - ratio), size[m]
                moved[w, m] += size[m]
                small = negligible or remainder[w, m] <= allowed
                converged[w, m] = contracting[w, m] and worst[m] <= settled and small
                going |= contracting[w, m] and not converged[w, m]
            if not going:
                break
    return converged, contracting, remainder, moved


@inner
def _fast_length(x: Array, frame: Array, p: int, scale: Array, along: Array, out: Array) -> None:
    """The lengths (k,) of the scaled columns of x (d, k), along the frame's columns from p on."""
    k = np.uint64(len(out))
    for m in range(k):
        out[m] = 0.0
    for b in range(p, len(frame)):
        for m in range(k):
            along[m] = 0.0
        for a in range(len(frame)):
            weight = frame[a, b] / scale[a]
            for m in range(k):
                along[m] += weight * x[a, m]
        for m in range(k):
            out[m] += along[m] ** 2
    for m in range(k):
        out[m] = np.sqrt(out[m])


@kernel
def measure(
    tape: Tape,
    parameters: Array,
    grid: Grid,
    times: tuple[Array, Array, Array],
    far: Array,
    stages: Array,
    factors: tuple[Array, Array, Array, int],
    quadrature: tuple[Array, Array, Array, float, float],
    safety: Array,
    probe: tuple[Array, Array, Array],
) -> tuple[Array, Array, Array, Array]:
    """The twin of measures._by_numpy, with the formulas of numerics/window/defect.py and fast_lengths.

    times are those of the stages, of Gauss's points, and of the left ends if f may jump there.
    """
    at_stages, at_gauss, at_left = times
    to_end, to_tau, frames, p = factors
    to_gauss, from_gauss, gauss_checks, kink_weight, sudden = quadrature
    z, z_slopes, step = probe
    (g, n, width, k), d = stages.shape, far.shape[1]
    s, dk = width // d, d * k
    carried, change = np.zeros((g, d, k)), np.zeros((g, d, k))
    local, fast = np.empty((g, n, k)), np.empty((g, n, k))
    u, f, other = np.empty((n, width, k)), np.empty((n, width, k)), np.empty((n, width, k))
    rates, by_stage = f.reshape(n * s, d, k), f.reshape(n, s, dk)
    gauss, sampled = np.empty((n, s + 1, dk)), np.empty((n, s + 1, dk))
    lefts, before, left_over = np.empty((n, d, k)), np.empty((n, d, k)), np.empty((n, d, k))
    piece, checks, work = np.empty((s + 1, dk)), np.empty((3, dk)), np.empty((width, k))
    missed, by_node = work.reshape(s, dk), piece.reshape(s + 1, d, k)
    source, error, effect = np.empty((d, k)), np.empty((d, k)), np.empty((d, k))
    along, second = np.empty(k), np.empty(k)
    for w in range(g):
        r = _registers(tape, parameters[w])
        states = stages[w].reshape(n * s, d, k)
        _rates(tape, r, at_stages[w % len(at_stages)], states, rates)
        for j in range(n):
            for a in range(d):
                # A dose's stages all hold the state after it.
                _copy(lefts[j, a], states[j * s - (grid.h[j] > 0), a] if j else far[w, a])
                _copy(before[j, a], rates[j * s - 1, a])
                _copy(by_node[0, a], lefts[j, a])
                for i in range(s):
                    _copy(by_node[i + 1, a], states[j * s + i, a])
            np.dot(to_gauss, piece, gauss[j])
            for i in range(s):
                _combine(piece[i + 1], 1.0, piece[i + 1], -1.0, piece[0])
            np.dot(grid.A_inverse, piece[1:], missed)
            for i in range(s):
                _combine(missed[i], grid.h[j], by_stage[j, i], -1.0, missed[i])
            np.dot(to_end[w, j].T, work, left_over[j])
        _rates(tape, r, at_gauss[w % len(at_gauss)], gauss.reshape(-1, d, k), sampled.reshape(-1, d, k))
        if len(at_left):
            _rates(tape, r, at_left[w % len(at_left)], lefts, before)
        for j in range(n):
            np.dot(from_gauss, sampled[j], missed)
            if j:
                np.dot(gauss_checks, sampled[j], checks)
                left = before[j].reshape(dk)
                for m in range(np.uint64(dk)):
                    jump = left[m] - checks[0, m]
                    is_sudden = abs(jump) > sudden * max(abs(checks[1, m]), abs(checks[2, m]))
                    missed[0, m] += is_sudden * jump * kink_weight
            for i in range(s):
                _combine(missed[i], 1.0, missed[i], -1.0, by_stage[j, i])
            np.dot(to_end[w, j].T, work, source)
            for i in range(s):
                for a in range(d):
                    _combine(work[i * d + a], s * grid.h[j] * safety[j], source[a], 0.0, source[a])
            np.dot(to_end[w, j].T, work, error)
            _lengths(error, grid.scale, local[w, j])
            _fast_length(error, frames[w, j + 1], p, grid.scale, along, fast[w, j])
            _fast_length(work[:d], frames[w, j + 1], p, grid.scale, along, second)
            for m in range(k):
                fast[w, j, m] = np.minimum(local[w, j, m], _most(fast[w, j, m], second[m] / 2))
            for a in range(d):
                _combine(error[a], 1.0, error[a], 1.0, left_over[j, a])
            np.dot(to_tau[w, j + 1].T, error, effect)
            for a in range(d):
                _combine(carried[w, a], 1.0, carried[w, a], 1.0, effect[a])

        for j in range(n):
            for c in range(width):
                _combine(u[j, c], 1.0, stages[w, j, c], z[w, j, c], step[w, j])
        _rates(tape, r, at_stages[w % len(at_stages)], u.reshape(n * s, d, k), other.reshape(n * s, d, k))
        for j in range(n):
            for m in range(k):
                along[m] = grid.h[j] / step[w, j, m]
            for c in range(width):
                for m in range(np.uint64(k)):
                    work[c, m] = (other[j, c, m] - f[j, c, m]) * along[m] - z_slopes[w, j, c]
            np.dot(to_end[w, j].T, work, error)
            np.dot(to_tau[w, j + 1].T, error, effect)
            for a in range(d):
                _combine(change[w, a], 1.0, change[w, a], 1.0, effect[a])
    return carried, local, fast, change
