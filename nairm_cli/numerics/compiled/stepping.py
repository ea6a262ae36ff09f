"""Forward solutions of a tape. The twin is integrators.steps, which takes over wherever this gives up.

As LSODA does, it changes between an explicit method and an implicit one. They are SciPy's DOP853, and the
Radau IIA of implicit.py. Either's step from u is kept as the polynomial

    u + θ (F₀ + (1 − θ)(F₁ + θ (F₂ + (1 − θ)(F₃ + …)))),      0 ≤ θ ≤ 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import DOP853

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.compiled.dense import factor, solve
from nairm_cli.numerics.compiled.evaluate import jacobian, prepare, rate
from nairm_cli.numerics.compiled.jit import inlined, inner, kernel
from nairm_cli.numerics.compiled.tape import Tape
from nairm_cli.numerics.implicit import (
    CHECK_WEIGHTS,
    CHECKS,
    MOST_GROWTH,
    MOST_SHRINKAGE,
    NEWTON_ITERATIONS,
    NEWTON_SHARE,
    SAFETY,
    TABLEAU,
    TO_SLOPES,
    TO_VALUES,
)
from nairm_cli.numerics.integrators import HUGE, RADAU_SLACK, RESOLUTION

SHORTEST = 100 * RESOLUTION  # relative to the time: the twin takes any shorter step
FIRST_STEP = 1e-4  # of the span, at most, so that a forcing is seen which has yet to move the state
MOST_UNDEFINED = 20  # trial steps on which f is not finite; the twin knows the edges of its domain
# It turns implicit once h |λ| > STIFF in so many steps in a row, and explicit again once h |λ| < STIFF / 2.
STIFF, STIFF_STEPS = 2.5, 6
TOO_STIFF = 4.0  # beyond this h |λ| an explicit step is stable, but its polynomial swings far off
QUICK = 0.01  # where Newton's corrections shrink by this factor, their matrix serves the next step too,
HELD = 1.5  # unless that step could be this many times longer
TERMS = 7  # of F

# DOP853's 16 stages: 12 make the step, the next is f at its end, and three more serve the polynomial.
END = 12
NODES = np.concatenate([DOP853.C, [1.0], DOP853.C_EXTRA])
WEIGHTS = np.vstack([np.pad([*DOP853.A, DOP853.B], ((0, 0), (0, 4))), DOP853.A_EXTRA])
FIFTH, THIRD, HIGHER_TERMS = DOP853.E5, DOP853.E3, DOP853.D

C, A_INVERSE, S = TABLEAU.c, TABLEAU.A_inverse, TABLEAU.s
EIGENVALUES, TO_EIGENBASIS, FROM_EIGENBASIS = (
    TABLEAU.eigenvalues,
    TABLEAU.to_eigenbasis,
    TABLEAU.from_eigenbasis,
)
REAL = int(abs(EIGENVALUES.imag).argmin())
TO_TERMS = np.linalg.inv(np.cumprod([C, 1 - C] * S, axis=0)[:S].T)  # from the stages' increments to F
TO_TERMS[0] = np.eye(S)[-1]


class _System(NamedTuple):
    tape: Tape
    registers: Array
    first: float  # f is sampled only from this time
    last: float  # to this


class _Implicit(NamedTuple):
    """The work space of Radau's steps."""

    J: Array  # (d, d)
    units: Array  # (d,): of the variables in the factors, so that pivots do not depend on the user's
    factors: Any  # (3, d, d), of λ − h J
    pivots: Any  # (3, d)
    modes: Any  # (3, d)
    increments: Array  # (s, d)


@inlined
def _rate(system: _System, t: float, u: Array, out: Array) -> None:
    rate(system.tape, system.registers, min(max(t, system.first), system.last), u, out)


@inner
def _value(step: Array, i: int, x: float) -> float:
    """Variable i at θ = x, of a step (1 + TERMS, d)."""
    total = 0.0
    for k in range(TERMS, 0, -1):
        total = (total + step[k, i]) * (x if k % 2 else 1 - x)
    return step[0, i] + total


@inner
def _larger(a: float, b: float) -> float:
    """Unlike max, it keeps a NaN."""
    return a if a > b or a != a else b


@inner
def _fastest(system: _System, t: float, u: Array, rates: Array, J: Array) -> float:
    """Fill in f and the Jacobian. Returns about its largest |λ|, which is the same in any units."""
    _rate(system, t, u, rates)
    jacobian(system.tape, system.registers, J)
    fastest = 0.0
    for i in range(len(u)):
        total = 0.0
        for j in range(len(u)):
            total += math.sqrt(abs(J[i, j] * J[j, i])) if J[i, j] else 0.0
        fastest = _larger(fastest, total)
    return fastest


@inner
def _explicit(
    system: _System, t: float, h: float, allowed: Array, rtol: float, K: Array, Y: Array, step: Array
) -> tuple[float, float]:
    """The error in tolerances, and about h |λ|. The step starts from step[0], where f is K[0]."""
    u, d, error, stiffness = step[0], step.shape[1], 0.0, 0.0
    for stage in range(1, len(NODES)):
        for i in range(d):
            total = 0.0
            for j in range(stage):
                total += WEIGHTS[stage, j] * K[j, i]
            Y[stage, i] = u[i] + h * total
        _rate(system, t + NODES[stage] * h, Y[stage], K[stage])
        if stage == END:
            fifth, third, change, apart = 0.0, 0.0, 0.0, 0.0
            for i in range(d):
                weight, a, b = 1 / max(allowed[i], rtol * abs(Y[END, i])), 0.0, 0.0
                for j in range(END + 1):
                    a, b = a + FIFTH[j] * K[j, i], b + THIRD[j] * K[j, i]
                fifth, third = _larger(fifth, h * abs(a) * weight), max(third, h * abs(b) * weight)
                # The last stage is at the end too, so these two show f's slope along the step's error.
                change = max(change, abs(K[END, i] - K[END - 1, i]) * weight)
                apart = max(apart, abs(Y[END, i] - Y[END - 1, i]) * weight)
            error = fifth and fifth / math.sqrt(1 + 0.01 * (third / fifth) ** 2)  # DOP853's own
            if not error <= 1:
                return error, 0.0
            stiffness = apart and h * change / apart
    for i in range(d):
        step[1, i] = change = Y[END, i] - u[i]
        step[2, i], step[3, i] = h * K[0, i] - change, 2 * change - h * (K[0, i] + K[END, i])
        for k in range(len(HIGHER_TERMS)):
            total = 0.0
            for j in range(len(NODES)):
                total += HIGHER_TERMS[k, j] * K[j, i]
            step[4 + k, i] = h * total
        error += 0 * step[TERMS, i]  # NaN, if any stage is
    return error, stiffness


@inner
def _factor(work: _Implicit, h: float, allowed: Array) -> None:
    for i in range(len(allowed)):
        work.units[i] = allowed[i]
    for e in range(len(EIGENVALUES)):
        for i in range(len(allowed)):
            for j in range(len(allowed)):
                work.factors[e, i, j] = -h / allowed[i] * work.J[i, j] * allowed[j]
            work.factors[e, i, i] += EIGENVALUES[e]
        factor(work.factors[e], work.pivots[e])


@inner
def _implicit(
    system: _System, work: _Implicit, t: float, h: float, allowed: Array, K: Array, Y: Array, step: Array
) -> tuple[float, float]:
    """The error in tolerances, and Newton's contraction. It starts from the increments in the work space."""
    u, d, Z, modes, last = step[0], step.shape[1], work.increments, work.modes, math.inf
    for iteration in range(NEWTON_ITERATIONS + 1):
        if iteration == NEWTON_ITERATIONS:
            return math.inf, 1.0
        for stage in range(S):
            for i in range(d):
                Y[0, i] = u[i] + Z[stage, i]
            _rate(system, t + C[stage] * h, Y[0], K[1])
            for i in range(d):
                residual = h * K[1, i]
                for j in range(S):
                    residual -= A_INVERSE[stage, j] * Z[j, i]
                for e in range(len(EIGENVALUES)):
                    part = TO_EIGENBASIS[e, stage] * (residual / work.units[i])
                    modes[e, i] = modes[e, i] + part if stage else part
        for e in range(len(EIGENVALUES)):
            solve(work.factors[e], work.pivots[e], modes[e])
        size = 0.0
        for stage in range(S):
            for i in range(d):
                change = 0.0
                for e in range(len(EIGENVALUES)):
                    change += (FROM_EIGENBASIS[stage, e] * modes[e, i]).real * work.units[i]
                Z[stage, i] += change
                size = _larger(size, abs(change) / allowed[i])
        contraction, last = size and size / last, size
        # Rounding stops the corrections from shrinking, but only once they are small.
        if iteration and size * min(1.0, 2 * contraction) < NEWTON_SHARE:
            break
        if not contraction < 1:
            return math.inf + size, 1.0
    error = 0.0
    for check in range(len(CHECKS)):
        for i in range(d):
            Y[0, i], Y[1, i] = u[i], 0.0
            for j in range(S):
                Y[0, i] += TO_VALUES[check, j] * Z[j, i]
                Y[1, i] += TO_SLOPES[check, j] * Z[j, i]
        if check:  # the first is at the start, where f is K[0]
            _rate(system, t + CHECKS[check] * h, Y[0], K[check])
        for i in range(d):
            modes[REAL, i] = (h * K[check, i] - Y[1, i]) / work.units[i]
        solve(work.factors[REAL], work.pivots[REAL], modes[REAL])
        for i in range(d):
            size = CHECK_WEIGHTS[check] * abs(modes[REAL, i].real) * work.units[i]
            error = _larger(error, size / (RADAU_SLACK * allowed[i]))
    for i in range(d):
        Y[END, i] = u[i] + Z[S - 1, i]
        for k in range(TERMS):
            step[1 + k, i] = 0.0
            for j in range(S if k < S else 0):
                step[1 + k, i] += TO_TERMS[k, j] * Z[j, i]
    _rate(system, t + h, Y[END], K[END])
    for i in range(d):
        error += 0 * K[END, i]  # NaN, if the end is outside f's domain
    return error, contraction


@kernel
def march(
    tape: Tape,
    span: tuple[float, float],
    sampled: tuple[float, float],
    u: Array,
    rtol: float,
    atol: Array,
    longest: float,
    most: int,
) -> tuple[Array, Array]:
    """The edges (m + 1,) and polynomials (m, 1 + TERMS, d) of at most so many steps; none if it gives up.

    They go from u (d,) across span, and f is given only times within `sampled`.
    """
    (t, end), d, modes = span, len(u), len(EIGENVALUES)
    system = _System(tape, tape.registers.copy(), sampled[0], sampled[1])
    work = _Implicit(
        np.empty((d, d)),
        np.empty(d),
        np.empty((modes, d, d), np.complex128),
        np.empty((modes, d), np.uint64),
        np.empty((modes, d), np.complex128),
        np.empty((S, d)),
    )
    edges, steps = np.empty(most + 1), np.empty((most + 1, 1 + TERMS, d))
    for i in range(d):
        steps[0, 0, i] = u[i]
    edges[0], K, Y = t, np.empty((len(NODES), d)), np.empty((len(NODES), d))
    count = _march(system, work, end, rtol, atol, longest, edges, steps, K, Y, np.empty(d))
    return edges[: count + 1], steps[:count]


@inner
def _march(
    system: _System,
    work: _Implicit,
    end: float,
    rtol: float,
    atol: Array,
    longest: float,
    edges: Array,
    steps: Array,
    K: Array,
    Y: Array,
    allowed: Array,
) -> int:
    prepare(system.tape, system.registers)
    t, u, d = edges[0], steps[0, 0], len(atol)
    fastest, h = _fastest(system, t, u, K[0], work.J), FIRST_STEP * (end - t)
    for i in range(d):
        h = min(h, 0.1 * (abs(u[i]) + atol[i] / rtol) / abs(K[0, i]))
    h = max(h, 10 * SHORTEST * abs(t))
    stiff_steps = STIFF_STEPS if h * fastest > STIFF else 0
    count, undefined, most_growth, factored = 0, 0, MOST_GROWTH, math.inf
    while t < end and count < len(edges) - 1:
        after = end if t + 1.01 * h >= end and end - t <= longest else t + min(h, longest)
        h, step = after - t, steps[count]
        if not SHORTEST * abs(t) + 1 / HUGE < h < math.inf or undefined > MOST_UNDEFINED:
            return 0
        for i in range(d):
            allowed[i] = atol[i] + rtol * abs(step[0, i])
        implicit = stiff_steps >= STIFF_STEPS
        if implicit:
            reach = h / (t - edges[count - 1]) if count else math.inf
            for stage in range(S):  # the last step's polynomial foresees the stages, if it is not far
                for i in range(d):
                    ahead = _value(steps[count - 1], i, 1 + C[stage] * reach) if reach < 2 else step[0, i]
                    work.increments[stage, i] = ahead - step[0, i]
            if not abs(h - factored) < QUICK * h:
                for i in range(d):
                    Y[0, i] = step[0, i] + work.increments[S // 2, i]
                fastest, factored = _fastest(system, t + C[S // 2] * h, Y[0], K[1], work.J), h
                _factor(work, h, allowed)
            error, contraction = _implicit(system, work, t, h, allowed, K, Y, step)
            growth = SAFETY * (error + 1e-30) ** (-1 / (S + 1)) if error < math.inf else 0.35
            if error <= 1 and contraction < QUICK and SAFETY < growth < HELD:
                growth = 1.0
            else:
                factored = math.inf
            stiff_steps = 0 if error <= 1 and h * fastest < STIFF / 2 else stiff_steps
        else:
            error, stiffness = _explicit(system, t, h, allowed, rtol, K, Y, step)
            growth = SAFETY * (error + 1e-30) ** -0.125 if error < math.inf else MOST_SHRINKAGE
            stiff_steps = stiff_steps + 1 if stiffness > STIFF else 0 if error <= 1 else stiff_steps
            if stiffness > TOO_STIFF:
                error, growth, stiff_steps = math.inf, 1.0, STIFF_STEPS
        undefined += error != error
        h *= min(max(growth, MOST_SHRINKAGE), most_growth)
        most_growth = MOST_GROWTH if error <= 1 else 1.0
        if error <= 1:
            t, count = after, count + 1
            edges[count], factored = t, factored if implicit else math.inf
            for i in range(d):
                steps[count, 0, i], K[0, i] = Y[END, i], K[END, i]
                if not abs(Y[END, i]) < HUGE:
                    return 0
    return count


@kernel
def interpolate(edges: Array, steps: Array, times: Array) -> Array:
    """The states (d, n) of those steps at times (n,), which are held within them."""
    states, k = np.empty((steps.shape[2], len(times))), 0
    for n, t in enumerate(times):
        while k > 0 and t < edges[k]:
            k -= 1
        while k < len(steps) - 1 and t >= edges[k + 1]:
            k += 1
        x = min(max((t - edges[k]) / (edges[k + 1] - edges[k]), 0.0), 1.0)
        for i in range(steps.shape[2]):
            states[i, n] = _value(steps[k], i, x)
    return states
