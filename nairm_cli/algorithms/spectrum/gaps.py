"""What the growth rates say about gaps, the attractor's dimension, and which p to take.

The columns of a record (see averages.py) are here in the descending order of their exponents.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nairm_cli.algorithms.spectrum.averages import at
from nairm_cli.numerics.arrays import Array

LONGEST_WINDOW = 0.25  # as a share of the record, where an exponent is near zero
SHORTEST_WINDOW = 1e-9  # as a share of the last time, below which rounding would show
# Equal exponents with a Jordan block are apart by 2/t at time t, in every window.
LEAST_SEPARATION = 4.0
STEADY = 0.1  # a Jacobian that varies by less than this share of a gap cannot close it


@dataclass(frozen=True)
class Gaps:
    """For each p = 1 … k − 1, as arrays (k − 1,)."""

    mean: Array  # λ_p − λ_p+1
    least: Array  # the least average of r_p − r_p+1 over a window
    distinct: NDArray[np.bool_]  # whether the two exponents are known to differ
    open: NDArray[np.bool_]  # whether, besides, they stay apart in every window


def windowed(t: Array, sums: Array, window: float, starts: Array | None = None) -> Array:
    """The mean rates over the windows from each of starts, (m, k); by default, from every time that fits."""
    starts = np.append(t[t < t[-1] - window], t[-1] - window) if starts is None else starts
    ends = starts + window
    return (at(t, sums, ends) - at(t, sums, starts)) / (ends - starts)[:, None]


def gap_windows(t: Array, exponents: Array) -> Array:
    """For each p, about 1/|λ_p+1|: the time in which the first fast direction must make itself felt."""
    rates = np.maximum(np.abs(exponents[1:]), 1 / (LONGEST_WINDOW * (t[-1] - t[0])))
    return np.maximum(1 / rates, SHORTEST_WINDOW * t[-1])


def least_gaps(t: Array, sums: Array, exponents: Array) -> Array:
    """For each p, the least average of r_p − r_p+1 over its windows."""
    apart = sums[:, :-1] - sums[:, 1:]
    return np.array([windowed(t, apart[:, [i]], w).min() for i, w in enumerate(gap_windows(t, exponents))])


def judge_gaps(exponents: Array, uncertainties: Array, least: Array, elapsed: float) -> Gaps:
    """Which gaps are real. elapsed is the time since the first state."""
    mean = -np.diff(exponents)
    distinct = (mean > uncertainties[:-1] + uncertainties[1:]) & (mean * elapsed > LEAST_SEPARATION)
    return Gaps(mean, least, distinct, distinct & (least > 0))


def zeroed(exponents: Array, uncertainties: Array) -> Array:
    """The exponents, with zero for those that cannot be told from it."""
    return np.where(np.abs(exponents) <= uncertainties, 0.0, exponents)


def kaplan_yorke(exponents: Array, d: int) -> float | None:
    """j + (λ_1 + … + λ_j)/|λ_j+1| for the last sum that is not negative; None if it lies beyond these."""
    sums = np.concatenate([[0.0], np.cumsum(exponents)])
    j = int(np.flatnonzero(sums >= 0)[-1])
    if j == len(exponents):
        return float(d) if j == d else None
    return float(j + sums[j] / abs(exponents[j]))


def suggest(gaps: Gaps, dimension: float | None, d: int, swing: float) -> tuple[int | None, str]:
    """The smallest p, not below the attractor's dimension, whose gap never closes; and why, in a sentence.

    swing is how far the Jacobian varied. Where that is nothing beside a gap, the gap is a true one, even if
    the frame's turning in a complex pair makes the windowed rates overlap.
    """
    count = len(gaps.mean) + 1
    if dimension is None:
        return None, f"No p: the {count} leading exponents do not sum to below zero. Raise spectrum.count."
    lowest = max(1, int(np.ceil(dimension)))
    if lowest >= d:
        if d == 1:
            return None, "No p: one variable leaves nothing to reduce."
        return None, f"No p: the Kaplan–Yorke dimension, {dimension:.3g}, leaves none of {d} directions fast."
    allowed = np.arange(1, count) >= lowest
    if (allowed & gaps.open).any():
        p = int(np.argmax(allowed & gaps.open)) + 1
        return (
            p,
            f"Take p = {p}: its gap is {gaps.mean[p - 1]:.3g}, and {gaps.least[p - 1]:.3g} at the least.",
        )
    if (steady := allowed & gaps.distinct & (swing <= STEADY * gaps.mean)).any():
        p = int(np.argmax(steady)) + 1
        return p, f"Take p = {p}: the Jacobian hardly varies, and its gap there is {gaps.mean[p - 1]:.3g}."
    more = " Raise spectrum.count to look further." if count < d else ""
    if not allowed.any():
        return None, f"No p: it must be at least {lowest}, whose gap needs {lowest + 1} exponents.{more}"
    if not (allowed & gaps.distinct).any():
        longer = "A longer spectrum.duration would part them if they differ at all."
        return None, f"No gap: the exponents from number {lowest} on cannot be told apart. {longer}{more}"
    p = int(np.argmax(np.where(allowed & gaps.distinct, gaps.mean, 0))) + 1
    return None, (
        f"No gap stays open for any p ≥ {lowest}. The widest, {gaps.mean[p - 1]:.3g} at "
        f"p = {p}, falls to {gaps.least[p - 1]:.3g} in some windows, so a manifold may exist only locally or "
        f"for a fixed T.{more}"
    )
