"""Row operations on laws that keep their zeros exact."""

from collections.abc import Callable
from fractions import Fraction
from itertools import permutations
from math import lcm

import numpy as np

from nairm_cli.numerics.arrays import Array

EPS = float(np.finfo(float).eps)
CANCELLED = 1e-11  # of its terms, below which a sum of two laws' coefficients is zero
LARGEST_WHOLE = 1000  # coefficient that is recognised as a whole number
MOST_TIDIED = 40  # laws, beyond which they are shown as they were found


def eliminate(rows: Array, pivot: int, column: int) -> None:
    """Clear a column of rows (c, d) with the row pivot, in place, and scale that row to have a 1 there."""
    rows[pivot] /= rows[pivot, column]
    others = np.flatnonzero(rows[:, column])
    others = others[others != pivot]
    rows[others] = _less(rows[others], np.outer(rows[others, column], rows[pivot]))


def _less(a: Array, b: Array) -> Array:
    """a − b, with exact zeros where they cancel."""
    return np.where(np.abs(a - b) > CANCELLED * np.abs(a), a - b, 0.0)


def in_whole_numbers(law: Array, tolerance: float) -> Array:
    """The law with small whole coefficients if it is that near to such; else with 1 as its largest."""
    members = np.flatnonzero(law)
    law = law / np.abs(law).max() * np.sign(np.sign(law).sum() or law[members[0]])
    fractions = [Fraction(value).limit_denominator(LARGEST_WHOLE) for value in law[members].tolist()]
    common = lcm(*(fraction.denominator for fraction in fractions))
    if common <= LARGEST_WHOLE and np.allclose(np.array(fractions, float), law[members], tolerance, 0):
        law[members] = [float(fraction * common) for fraction in fractions]
    return law


def tidied(laws: Array, holds: Callable[[Array], bool]) -> Array:
    """The same span as a chemist would write it: sums rather than differences, and short ones.

    A combination may magnify rounding, so it is taken only if it holds.
    """

    def untidiness(law: Array) -> tuple[int, int]:
        return min(int((law < 0).sum()), int((law > 0).sum())), int(np.count_nonzero(law))

    laws = np.array([in_whole_numbers(law, 8 * EPS) for law in laws]).reshape(laws.shape)
    improved = len(laws) <= MOST_TIDIED
    while improved:
        improved = False
        for i, j in permutations(range(len(laws)), 2):
            shared = (laws[i] != 0) & (laws[j] != 0)
            trials = [_less(laws[i], ratio * laws[j]) for ratio in set(laws[i, shared] / laws[j, shared])]
            best = min(trials, key=untidiness, default=laws[i])
            if untidiness(best) < untidiness(laws[i]) and holds(best := in_whole_numbers(best, 8 * EPS)):
                laws[i], improved = best, True
    return laws[np.argsort((laws != 0).argmax(axis=1), kind="stable")]
