"""Which p suits a reaction network, and which variables chart the manifold."""

import numpy as np

from nairm_cli.algorithms.spectrum.gaps import Gaps
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.qr import orthonormal

# A network's exponents lie close together, and a gap of less than this ratio attracts too slowly to matter.
USEFUL_RATIO = 3.0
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


def best_variables(frames: Array) -> list[int]:
    """The p rows, ascending, that chart the spans of the frames (m, d, p) best.

    This is pivoted QR on all the frames at once: each pivot has the largest geometric mean of what is left
    of its row.
    """
    left = np.array([orthonormal(frame) for frame in frames])
    chosen: list[int] = []
    for _ in range(frames.shape[2]):
        lengths = np.linalg.norm(left, axis=2)
        merit = np.log(lengths + BLIND).mean(axis=0)
        merit[chosen] = -np.inf
        chosen.append(row := int(np.argmax(merit)))
        unit = left[:, row] / (lengths[:, row, None] + np.finfo(float).tiny)
        left -= (left @ unit[:, :, None]) * unit[:, None, :]
    return sorted(chosen)
