"""Which p suits a reaction network, and which variables chart the manifold."""

from typing import Any

import numpy as np

from nairm_cli.algorithms.spectrum.gaps import Gaps
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.frozen import best_chart, slow_projectors
from nairm_cli.numerics.qr import orthonormal

# A network's exponents lie close together, and a gap of less than this ratio attracts too slowly to matter.
USEFUL_RATIO = 3.0
LARGEST = 100  # variables; beyond, the frames alone choose
RESOLVED = 1e-4  # of the largest relative change along a frame: a variable that changes less charts nothing
LEAST_SIZE = 1e-12  # of the largest variable, below which a frame's entries are rounding
BLIND = 1e-3  # a row this short, in one frame, counts as no worse: a closed orbit folds over every variable


def useful_p(exponents: Array, gaps: Gaps, dimension: float) -> int | None:
    """The least p, from dimension on, with λ_p+1 ≤ 3 λ_p; else that of the largest such ratio, if any.

    A closed orbit is a manifold with p = 1, but passes each value twice and holds no other state. So p
    goes past an exponent that is not negative, where it can.
    """
    p = np.arange(1, len(exponents))
    allowed = (p >= dimension) & gaps.distinct
    if not (beyond := allowed & (p > dimension) & (exponents[:-1] < 0)).any():
        return int(p[allowed][0]) if allowed.any() else None
    ratios = np.minimum(exponents[1:][beyond] / exponents[:-1][beyond], USEFUL_RATIO)
    return int(p[beyond][np.argmax(ratios)])


def slow_variables(jacobians: Any, count: int) -> list[int]:
    """The variables that take most part in the count slowest modes, which is the same in any units."""
    J = np.array([each if isinstance(each, np.ndarray) else each.toarray() for each in jacobians])
    return best_chart(slow_projectors(J, count), count) if np.isfinite(J).all() else list(range(J.shape[1]))


def best_variables(frames: Array, sizes: Array) -> list[int]:
    """The p rows, ascending, that chart the spans of the frames (m, d, p) best.

    This is pivoted QR on all the frames at once: each pivot has the largest geometric mean of what is left
    of its row. But beside a trace that halves, such as an ion, a product that moves by as much has not
    moved in any digit that a user could give. sizes (d,) tell those apart.
    """
    if frames.shape[1] == frames.shape[2]:
        return list(range(len(sizes)))
    left = np.array([orthonormal(frame) for frame in frames])
    chosen: list[int] = []
    for _ in range(frames.shape[2]):
        lengths = np.linalg.norm(left, axis=2)
        merit = np.log(lengths + BLIND).mean(axis=0)
        relative = lengths.mean(axis=0) / (sizes + LEAST_SIZE * (sizes.max() or 1.0))
        merit[relative < RESOLVED * relative.max()] = -np.inf
        merit[chosen] = -np.inf
        chosen.append(row := int(np.argmax(merit)))
        unit = left[:, row] / (lengths[:, row, None] + np.finfo(float).tiny)
        left -= (left @ unit[:, :, None]) * unit[:, None, :]
    return sorted(chosen)
