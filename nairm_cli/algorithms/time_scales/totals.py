"""Coordinates for a slow manifold: some of the variables, or totals that the fast directions leave alone.

Let P be the slow projector, and split the variables into a chart and the rest. The rows of

    W = P[chart, chart]⁻¹ P[chart, :]

are the identity on the chart, and no fast mode moves W u. A fast reaction changes its species in fixed
proportions, so it gives weights that are the same all along a solution. Those are kept, and the others not.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.frozen import best_chart, mismatch, slow_projectors
from nairm_cli.problems.conservation.laws import as_sum

STEADY = 0.25  # of a weight: the most by which it may vary along the solutions
NEARLY = 0.06  # of a weight: this close to an integer it is rounded, since any weights give coordinates
NEGLIGIBLE = 0.02  # a term that never makes this share of its total is left out
QUANTILES = (0.1, 0.5, 0.9)  # of a weight over the states; the others may lie near a fold of the chart
GOOD_ENOUGH = 0.1  # a mismatch of plain variables that totals, which are harder to read, need not better
BETTER = 0.5  # totals must have at most this share of the plain variables' mismatch
LARGEST_INTEGER = 12.5  # of a reaction's proportions; a larger weight is a matter of units
DIGITS = 3  # of a weight that is no integer; it is only known to about the ratio of the time scales


@dataclass(frozen=True)
class Coordinates:
    """y = weights @ u."""

    names: tuple[str, ...]  # a variable's name, or a sum such as "L + P"
    weights: Array  # (p, d)
    chart: list[int]  # the variable that each stands for: weights[:, chart] is the identity
    mismatch: float  # 0 if no fast mode moves them, and 1 or more where the manifold folds over them


def coordinates(
    J: Array, u: Array, variables: Sequence[str], p: int, ratio: float
) -> tuple[Coordinates, ...]:
    """Totals if they are clearly better, and then plain variables.

    J (m, d, d) are the Jacobians at the states u (m, d). ratio is that of the slow rates to the fast ones.
    """
    P = slow_projectors(J, p)
    chart = best_chart(P, p)
    plain, totals = (
        Coordinates(
            tuple(_name(row, i, variables) for row, i in zip(W, chart, strict=True)),
            W,
            chart,
            mismatch(P, chart, W),
        )
        for W in (np.eye(len(variables))[chart], _weights(P, u, chart, ratio))
    )
    worthwhile = plain.mismatch > GOOD_ENOUGH and totals.mismatch < BETTER * min(plain.mismatch, 1.0)
    return (totals, plain) if worthwhile else (plain,)


def _weights(P: Array, u: Array, chart: list[int], ratio: float) -> Array:
    """(p, d): those of W that are steady and matter, as integers where they are that close to one."""
    rows = P[:, chart]
    rows = rows[np.linalg.det(rows[:, :, chart]) != 0]
    if not len(rows):
        return np.eye(P.shape[1])[chart]
    low, W, high = np.quantile(np.linalg.solve(rows[:, :, chart], rows), QUANTILES, axis=0)
    spread = np.maximum(high - W, W - low)
    W[spread > STEADY * abs(W)] = 0.0
    terms = abs(W * u[:, None])
    W[~(terms > NEGLIGIBLE * terms.sum(axis=2, keepdims=True)).any(axis=0)] = 0.0
    close = abs(W - W.round()) <= np.clip(spread + ratio * abs(W), NEARLY * abs(W), STEADY * abs(W))
    W = np.where(
        close & (abs(W) < LARGEST_INTEGER),
        W.round(),
        np.vectorize(lambda weight: float(f"{weight:.{DIGITS}g}"))(W),
    )
    W[:, chart] = np.eye(len(chart))
    return W


def _name(row: Array, first: int, variables: Sequence[str]) -> str:
    order = [first, *(i for i in np.flatnonzero(row).tolist() if i != first)]
    return as_sum(row[order], [variables[i] for i in order])
