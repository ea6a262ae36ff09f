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
    found = [kink for low, high in windows.tolist() if (kink := _kink(rates, low, high)) is not None]
    kinks = np.sort(found)
    return kinks[np.diff(kinks, prepend=-1.0) > GRADES[0]]


def _kink(rates: Callable[[Array], Array], low: float, high: float) -> float | None:
    sizes: list[float] = []
    while high - low > GRADES[0] / 2:
        phases = np.linspace(low, high, SAMPLES)
        differences = abs(np.diff(rates(phases), 4, axis=0)).max(axis=1)
        k = int(differences.argmax())
        if len(sizes) > 1 and differences[k] < NEGLIGIBLE:  # a mild kink, such as that of x^1.5
            break
        if not differences[k] > max(NEGLIGIBLE, OUTSTANDING * np.median(differences) * bool(sizes)):
            return None
        low, high, sizes = phases[k], phases[k + 4], [*sizes, differences[k]]
    if len(sizes) > 1 and sizes[-1] > max(JUMP, sizes[-2] / LEVEL):
        raise Jumping(
            "f jumps where the solution crosses a switch, which collocation cannot follow. Smooth the jump, "
            "as by tanh(v/0.001) for sign(v); or if it comes at a fixed time, give that in problem.breaks."
        )
    return (low + high) / 2 if len(sizes) > 1 else None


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
