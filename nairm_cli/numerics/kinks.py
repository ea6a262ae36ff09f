"""Where a solution sets off a switch of f, as at a spring's stop.

No polynomial spans such a kink well, and the Jacobian jumps there, so the linearisation would be wrong in
proportion to its interval. It is found from samples of f alone, and enclosed in ever shorter intervals.
Times are phases here: shares of the whole span, from 0 to 1.
"""

from collections.abc import Callable

import numpy as np

from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array

# Edges on both sides of a kink, in periods. Where it has moved by x, it lies in an interval of about that
# length.
GRADES = np.array([1e-7, 1e-5, 3e-4, 5e-3])
SAMPLES = 65  # in a window; the next is 4 of their spacings, so 16 times narrower
# A fourth difference then falls 16⁴ times where f is smooth, 16 to 16² times at a kink, and not at a jump.
SMOOTH, LEVEL = 2000.0, 3.0
NEGLIGIBLE = 1e-11  # a fourth difference below this, of rates of order 1, is rounding
JUMP = 1e-4  # and one that stays above this is a jump


class Jumping(SolveError):
    """f jumps along the orbit."""


def find_kinks(rates: Callable[[Array], Array], windows: Array) -> Array:
    """The phases of the kinks, ascending: at most one in each window (m, 2).

    rates(phases) is f along the orbit, (m, d), in units of each variable's size and of the period.
    """
    found = []
    for low, high in windows.tolist():
        last = np.nan
        while high - low > GRADES[0] / 2 and not last < NEGLIGIBLE:
            phases = np.linspace(low, high, SAMPLES)
            differences = abs(np.diff(rates(phases), 4, axis=0)).max(axis=1)
            k = int(differences.argmax())
            low, high, fall, last = (
                phases[k],
                phases[k + 4],
                last / (differences[k] or 1e-300),
                differences[k],
            )
            if fall > SMOOTH or (np.isnan(fall) and last < SMOOTH * NEGLIGIBLE):
                break
        else:
            if not np.isnan(last) and fall < LEVEL and last > JUMP:
                raise Jumping(
                    "f jumps where the solution crosses a switch, which collocation cannot follow. Smooth "
                    "the jump, as by tanh(v/0.001) for sign(v); or if it comes at a fixed time, give that "
                    "in problem.breaks."
                )
            if not np.isnan(last):
                found.append((low + high) / 2)
    kinks = np.sort(found)
    return kinks[np.diff(kinks, prepend=-1.0) > GRADES[0]]


def enclosed(edges: Array, knots: Array, kinks: Array) -> Array:
    """The edges, with those near the kinks replaced by graded ones. The knots stay."""
    if not len(kinks):
        return edges
    graded = (kinks[:, None] + np.append(-GRADES, GRADES)).ravel()
    clear = abs(edges[:, None] - kinks).min(axis=1) > 2 * GRADES[-1]
    return np.unique(np.concatenate([edges[clear], knots, graded % 1]))


def are_graded(edges: Array, kinks: Array) -> Array:
    """Whether each interval lies within the grading of a kink."""
    apart = abs((edges[1:, None] + edges[:-1, None]) / 2 - kinks)
    return (np.minimum(apart, 1 - apart) < GRADES[-1]).any(axis=1)
