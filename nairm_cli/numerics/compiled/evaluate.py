"""Running a tape. The twins are Problem.f, jac, rates and jacobians, but 0/0 and 0 × ∞ stay NaN here."""

# ruff: noqa: E701  (the operations read best as a table)
import math
from typing import Any

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.compiled.jit import inlined, inner, kernel
from nairm_cli.numerics.compiled.tape import TIME, Operation, Tape

LANES = 32  # states that share the reading of each operation; their registers should stay in the cache


# fmt: off
@inner
def _operate(operation: int, a: float, b: float) -> float:
    """All but the four of arithmetic, and a table."""
    if operation == Operation.negate: return -a
    if operation == Operation.power: return a**b
    if operation == Operation.sqrt: return np.sqrt(a)
    if operation == Operation.exp: return math.exp(a)
    if operation == Operation.log: return np.log(a)
    if operation == Operation.sin: return math.sin(a)
    if operation == Operation.cos: return math.cos(a)
    if operation == Operation.tanh: return math.tanh(a)
    if operation == Operation.abs: return abs(a)
    if operation == Operation.max: return a if a > b or a != a else b
    if operation == Operation.min: return a if a < b or a != a else b
    if operation == Operation.sign: return 1.0 if a > 0 else -1.0 if a < 0 else a
    if operation == Operation.when: return b if a else 0.0
    if operation == Operation.less: return 1.0 if a < b else 0.0
    if operation == Operation.less_equal: return 1.0 if a <= b else 0.0
    if operation == Operation.equal: return 1.0 if a == b else 0.0
    if operation == Operation.tan: return math.tan(a)
    if operation == Operation.asin: return math.asin(a)
    if operation == Operation.acos: return math.acos(a)
    if operation == Operation.atan: return math.atan(a)
    if operation == Operation.atan2: return math.atan2(a, b)
    if operation == Operation.sinh: return math.sinh(a)
    if operation == Operation.cosh: return math.cosh(a)
    if operation == Operation.asinh: return math.asinh(a)
    if operation == Operation.acosh: return math.acosh(a)
    if operation == Operation.atanh: return math.atanh(a)
    if operation == Operation.expm1: return math.expm1(a)
    if operation == Operation.log1p: return math.log1p(a)
    if operation == Operation.log2: return np.log2(a)
    if operation == Operation.log10: return np.log10(a)
    if operation == Operation.erf: return math.erf(a)
    if operation == Operation.erfc: return math.erfc(a)
    if operation == Operation.mod: return np.remainder(a, b)
    if operation == Operation.floor: return np.floor(a)
    if operation == Operation.floor_divide: return np.floor_divide(a, b)
    return math.gamma(a + 1) if a >= 0 and a == np.floor(a) else math.nan
# fmt: on


@inner
def _table(pieces: Array, first: int, end: int, t: float) -> float:
    while end - first > 1:
        middle = (first + end) // 2
        if pieces[middle, 0] <= t:
            first = middle
        else:
            end = middle
    x = t - pieces[first, 1]
    return pieces[first, 2] + x * (pieces[first, 3] + x * (pieces[first, 4] + x * pieces[first, 5]))


@inner
def run(code: Any, pieces: Array, r: Array, first: int, end: int) -> None:
    """These rows of the code, on the registers r."""
    for n in range(np.uint64(first), np.uint64(end)):
        operation, result, a, b = code[n, 0], code[n, 1], code[n, 2], code[n, 3]
        if operation == Operation.multiply:
            r[result] = r[a] * r[b]
        elif operation == Operation.add:
            r[result] = r[a] + r[b]
        elif operation == Operation.subtract:
            r[result] = r[a] - r[b]
        elif operation == Operation.divide:
            r[result] = r[a] / r[b]
        elif operation == Operation.table:
            r[result] = _table(pieces, np.int64(a), np.int64(b), r[TIME])
        else:
            r[result] = _operate(operation, r[a], r[b])


@inner
def prepare(tape: Tape, r: Array) -> None:
    """Complete a copy r of the tape's registers, whose parameters may have been changed."""
    run(tape.code, tape.pieces, r, np.int64(0), tape.fixed)


@inlined
def rate(tape: Tape, r: Array, t: float, u: Array, out: Array) -> None:
    """f(t, u) into out (d,), with prepared registers r."""
    r[TIME] = t
    for i in range(len(tape.variables)):
        r[tape.variables[i]] = u[i]
    run(tape.code, tape.pieces, r, tape.fixed, tape.rated)
    for i in range(len(tape.rates)):
        out[i] = r[tape.rates[i]]


@inner
def jacobian(tape: Tape, r: Array, out: Array) -> None:
    """The Jacobian into out (d, d), at the state at which `rate` last used the registers r."""
    run(tape.code, tape.pieces, r, tape.rated, len(tape.code))
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = 0.0
    for k in range(len(tape.weights)):
        out[tape.entries[k, 1], tape.entries[k, 2]] += tape.weights[k] * r[tape.entries[k, 0]]


@inner
def run_lanes(code: Any, pieces: Array, r: Array, first: int, end: int, lanes: int) -> None:
    """As run, on the first so many columns of the registers r (size, L)."""
    for n in range(np.uint64(first), np.uint64(end)):
        operation, result, a, b = code[n, 0], code[n, 1], code[n, 2], code[n, 3]
        if operation == Operation.multiply:
            for k in range(lanes):
                r[result, k] = r[a, k] * r[b, k]
        elif operation == Operation.add:
            for k in range(lanes):
                r[result, k] = r[a, k] + r[b, k]
        elif operation == Operation.subtract:
            for k in range(lanes):
                r[result, k] = r[a, k] - r[b, k]
        elif operation == Operation.divide:
            for k in range(lanes):
                r[result, k] = r[a, k] / r[b, k]
        elif operation == Operation.table:
            for k in range(lanes):
                r[result, k] = _table(pieces, np.int64(a), np.int64(b), r[TIME, k])
        elif operation == Operation.negate:
            for k in range(lanes):
                r[result, k] = -r[a, k]
        else:
            x = y = value = math.nan
            for k in range(lanes):
                if r[a, k] != x or r[b, k] != y or x * y == 0:  # lanes often share a time; zero has two signs
                    x, y = r[a, k], r[b, k]
                    value = _operate(operation, x, y)
                r[result, k] = value


@kernel
def many(tape: Tape, t: Array, u: Array, with_jacobians: bool) -> tuple[Array, Array]:
    """f (m, d) at t (m,) and u (m, d), and its Jacobians (m, d, d), or none. The arrays are C-contiguous."""
    m, d = u.shape
    rates, J = np.empty((m, d)), np.zeros((m if with_jacobians else 0, d, d))
    constants, r = tape.registers.copy(), np.empty((len(tape.registers), min(m, LANES)))
    prepare(tape, constants)
    for i in range(len(r)):
        for k in range(r.shape[1]):
            r[i, k] = constants[i]
    for first in range(0, m, LANES):
        lanes = min(LANES, m - first)
        for k in range(lanes):
            r[TIME, k] = t[first + k]
            for i in range(d):
                r[tape.variables[i], k] = u[first + k, i]
        end = len(tape.code) if with_jacobians else tape.rated
        run_lanes(tape.code, tape.pieces, r, tape.fixed, end, lanes)
        for k in range(lanes):
            for i in range(d):
                rates[first + k, i] = r[tape.rates[i], k]
            for e in range(len(tape.weights) if with_jacobians else 0):
                register, i, j = tape.entries[e, 0], tape.entries[e, 1], tape.entries[e, 2]
                J[first + k, i, j] += tape.weights[e] * r[register, k]
    return rates, J
