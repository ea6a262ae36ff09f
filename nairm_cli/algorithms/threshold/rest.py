"""Equilibria of a problem that is frozen at one time."""

from typing import Any, NamedTuple

import numpy as np

from nairm_cli.numerics.arrays import ROUNDING, Array
from nairm_cli.numerics.scales import leading_eigenvalues
from nairm_cli.numerics.shifted import shifted_solver
from nairm_cli.problems import Problem

LONG = 1e3  # spans: a rate below 1 over this time counts as zero, as that of a conserved total is
SOLVED, NOISE = 1e-11, 1e-7  # of the sizes: a correction that ends the iteration; one that may be rounding
LEAK = 1e-6  # a variable's size is at least what this share of the others would drive it to
NEAR = 1e-3  # of the sizes: a solution this near a stable equilibrium has come to rest
LATER = np.array([0.13, 0.38, 1.0, 2.6, 6.9, 100.0])  # times the time so far: when rest must still be rest
AHEAD = np.array([1e-9, 1e-6, 1e-3, 1.0])  # likewise, for a next dose; the nearest first, as they may be many
SLOWLY = 0.8  # Newton's contraction is 1 − 1/m at a root of multiplicity m
MOST_ITERATIONS = 60  # at a triple root each leaves 2/3 of the error, and (2/3)⁶⁰ < NOISE


class Rest(NamedTuple):
    t: float
    u: Array  # (d,)
    growth: Array  # the unstable rates
    sizes: Array  # (d,), positive


def rest_near(
    problem: Problem, t: float, u: Array, sizes: Array, span: float, contraction: float = SLOWLY
) -> Rest | None:
    """The equilibrium that Newton's method reaches, if each correction is below contraction times the last.

    Its steps are those of implicit Euler for a very long time. They keep conserved totals, with which the
    Jacobian itself is singular.
    """
    shift, last = 1 / (LONG * span), np.inf
    with np.errstate(all="ignore"):
        J = problem.jac(t, u)
        driven = LEAK * (abs(J) @ abs(u)) / (abs(J.diagonal()) + 1 / span)
        sizes = np.maximum(np.fmax(sizes, driven), np.finfo(float).tiny)
        for _ in range(MOST_ITERATIONS):
            rates = problem.probe(np.array([t]), u[None])[0]
            if not (np.isfinite(rates).all() and np.isfinite(J.sum())):
                return None
            step = shifted_solver(shift, 1.0, J)(rates)
            size = abs(step / sizes).max()
            if not SOLVED < size < contraction * last:
                break
            u, last = u + step, size
            if not np.isfinite(problem.probe(np.array([t]), u[None])).all():
                return None
            J = problem.jac(t, u)
        if not size < NOISE:
            return None
    u = u + step
    return Rest(t, np.where(abs(u) > ROUNDING * sizes, u, 0.0), growth_of(J, span), sizes)


def growth_of(J: Any, span: float) -> Array:
    """The real parts of the eigenvalues that count as unstable, descending; two at most."""
    with np.errstate(all="ignore"):
        growth = leading_eigenvalues(J, 2, 1 / span).real
    return growth[growth > 1 / (LONG * span)]


def lasting(problem: Problem, rest: Rest, elapsed: float) -> Rest | None:
    """What becomes of an equilibrium, unless the forcing still moves it far. elapsed is the time so far."""
    if (jumps := problem.jumps) and any(
        (jumps.times(rest.t, t) > rest.t).any() for t in rest.t + elapsed * AHEAD
    ):
        return None
    changes, last = forcing_changes(problem, rest.t, rest.u, elapsed), rest
    times = rest.t + elapsed * LATER
    matters = np.array([(change * elapsed > NEAR * rest.sizes).any() for change in changes])
    matters[-1] = (changes[-1] > 0).any()
    for t in times[matters].tolist():
        moved = rest_near(problem, t, rest.u, rest.sizes, elapsed)
        if moved is None or (abs(moved.u - rest.u) > NEAR * rest.sizes).any():
            return None
        last = moved
    return last


def forcing_changes(problem: Problem, t: float, u: Array, elapsed: float) -> Array:
    """How far f at u has changed by each of the LATER times, (6, d). A formula that overflows gives NaN."""
    times = np.append(t, t + elapsed * LATER)
    with np.errstate(all="ignore"):
        rates = problem.probe(times, np.tile(u, (len(times), 1)))
        return abs(rates[1:] - rates[0])
