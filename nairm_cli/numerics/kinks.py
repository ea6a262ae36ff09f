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
# Beside a kink the fourth differences are this many times their median. Those of a smooth f, or of its
# rounding, are alike across any window but the first.
OUTSTANDING = 30.0
NEGLIGIBLE = 1e-11  # a fourth difference below this, of rates of order 1, is rounding
JUMP, LEVEL = (
    1e-4,
    3.0,
)  # at a jump it stays above JUMP, and falls less than LEVEL times from window to window


class Jumping(SolveError):
    """f jumps along the orbit."""


def find_kinks(rates: Callable[[Array], Array], windows: Array) -> Array:
    """The phases of the kinks, ascending: at most one in each window (m, 2).

    rates(phases) is f along the orbit, (m, d), in units of each variable's size and of the period.
    """
    found, sizes, level = [], np.zeros(len(windows)), 0
    while len(windows):
        phases = windows[:, :1] + np.diff(windows) * np.linspace(0, 1, SAMPLES)
        differences = abs(np.diff(rates(phases.ravel()).reshape(*phases.shape, -1), 4, axis=1)).max(axis=2)
        k, ordered = differences.argmax(axis=1)[:, None], np.sort(differences)
        size, median = ordered[:, -1], ordered[:, SAMPLES // 2 - 2]
        stands_out = size > np.maximum(NEGLIGIBLE, OUTSTANDING * median * (level > 0))
        found += windows[(size < NEGLIGIBLE) & (level > 1)].mean(axis=1).tolist()  # mild, as that of x^1.5
        windows = np.take_along_axis(phases, np.add(k, [0, 4]), 1)
        ends = stands_out & (np.diff(windows)[:, 0] <= GRADES[0] / 2)
        if level and (size > np.maximum(JUMP, sizes / LEVEL))[ends].any():
            raise Jumping(
                "f jumps where the solution crosses a switch, which collocation cannot follow. Smooth the "
                "jump, as by tanh(v/0.001) for sign(v); or if it comes at a fixed time, give that in "
                "problem.breaks."
            )
        found += windows[ends & (level > 0)].mean(axis=1).tolist()
        windows, sizes, level = windows[stands_out & ~ends], size[stands_out & ~ends], level + 1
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
