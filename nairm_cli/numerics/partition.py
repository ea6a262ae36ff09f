"""Cutting a span into pieces on each of which a sampled function of time is a modest polynomial.

A piece is accepted if its Chebyshev interpolant has converged, and also reproduces a fine grid of samples,
so that nothing as wide as the grid's spacing can hide in it. Any other piece is cut: at a jump or kink if
zooming in finds one, and else in the middle. This follows the edge detection of Pachón, Platte and
Trefethen, "Piecewise-smooth chebfuns", IMA J. Numer. Anal. 30 (2010).
"""

from collections import deque
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.pieces import interior

DEGREE = 32  # resolves nothing narrower than about a sixth of its piece, which any step there will notice
NODES = chebpts2(DEGREE + 1)
COEFFICIENTS = np.linalg.inv(chebvander(NODES, DEGREE))
ACCURACY = 1e-10  # as a share of a component's range
ZOOM_CELLS = 16  # a zoom keeps the 4 of these with the largest fourth difference
# In one zoom, that difference falls 256-fold for a smooth function, and at most 64-fold at a spline's knot.
SMOOTH_FALL = 128
SHORTEST = 2.0**-12  # piece that is cut further, in spacings of the grid
MOST_SAMPLES = 100  # for each of the grid's; a function that needs more is rough everywhere
ROUNDING = np.finfo(float).eps


class Piece(NamedTuple):
    start: float
    end: float
    detail: Array  # (k,): the size of each component's part beyond a cubic


def partition(
    sample: Callable[[Array], Array], grid: Array, values: Array, size: Array, singular: set[float]
) -> Array:
    """The cuts inside an even grid (n,), ascending. There are none for a function that oscillates evenly.

    sample(t) gives the k components (m, k) at the times (m,), and values (n, k) are those on the grid.
    size (k,) is that of the terms which make up each, and so bounds its rounding error. singular
    holds the jumps and kinks that are known, and gets those that are found.
    """
    # What is rough nearly everywhere is noise, or at any rate cannot be missed.
    noise = np.sort(abs(np.diff(values, 8, axis=0)), axis=0)[len(grid) // 4]
    tolerance = ACCURACY * np.ptp(values, axis=0) + 1000 * ROUNDING * size + noise
    if (np.ptp(values, axis=0) <= tolerance).all():
        return np.empty(0)
    tolerance = np.maximum(
        tolerance, ACCURACY * tolerance[tolerance > 0].min()
    )  # for those that seem constant
    return _Partition(lambda t: sample(t) / tolerance, grid, values / tolerance).cuts(singular)


class _Partition:
    """The function is in units of its tolerance."""

    def __init__(self, sample: Callable[[Array], Array], grid: Array, values: Array) -> None:
        self._function, self._grid, self._values = sample, grid, values
        self._spacing, self._samples_left = grid[1] - grid[0], MOST_SAMPLES * len(grid)

    def cuts(self, singular: set[float]) -> Array:
        first, last = self._grid[[0, -1]].tolist()
        edges = {t for t in singular.copy() if first < t < last}
        pending, pieces = deque(pairwise([first, *sorted(edges), last])), []
        while pending:
            start, end = pending.popleft()
            if self._samples_left < 0 or end - start < SHORTEST * self._spacing:
                edges |= {start, end}
            elif piece := self._resolved(start, end):
                pieces.append(piece)
            else:
                edge = self._edge(start, end) if end - start <= ZOOM_CELLS * self._spacing else None
                cut = edge if edge is not None and start < edge < end else (start + end) / 2
                if cut == edge:
                    edges.add(cut)
                    singular.add(cut)
                pending += (start, cut), (cut, end)
        if not edges and _is_even(pieces):
            radius = min(end - start for start, end, _ in pieces) / 4  # a cut may have hit a jump by chance
            if all(self._resolved(cut - radius, cut + radius) for cut, *_ in sorted(pieces)[1:]):
                return np.empty(0)

        # Drop the cuts that were made only on the way to others.
        cuts = sorted(edges | {t for piece in pieces for t in piece[:2]})
        kept = cuts[:1]
        for cut, after in pairwise(cuts[1:]):
            if cut in edges or not self._resolved(kept[-1], after):
                kept.append(cut)
        return np.array(kept[1:])

    def _sample(self, t: Array) -> Array:
        self._samples_left -= len(t)
        return self._function(t)

    def _resolved(self, start: float, end: float) -> Piece | None:
        first, last = interior(start, end)
        middle, radius = (start + end) / 2, (end - start) / 2
        values = self._sample(np.clip(middle + radius * NODES, first, last))
        coefficients = COEFFICIENTS @ values
        # Times are rounded too, by which a steep function is known only roughly.
        allowed = 1 + DEGREE * ROUNDING * abs(middle) / radius * np.ptp(values, axis=0)
        if (abs(coefficients[-4:]) > allowed).any():
            return None
        inside = slice(*self._grid.searchsorted([first, last]))
        fitted = chebvander((self._grid[inside] - middle) / radius, DEGREE) @ coefficients
        if (abs(fitted - self._values[inside]) > 10 * allowed).any():
            return None
        return Piece(start, end, abs(coefficients[4:]).max(axis=0))

    def _edge(self, start: float, end: float) -> float | None:
        """The time of a jump in the function or in one of its first three derivatives, if one stands out."""
        (start, end), before = interior(start, end), None
        while True:
            t = np.linspace(start, end, ZOOM_CELLS + 1)
            values = self._sample(t)
            if end - start <= ZOOM_CELLS * np.spacing(max(abs(start), abs(end))):
                return float(t[abs(np.diff(values, axis=0)).max(axis=1).argmax() + 1])
            rough = abs(np.diff(values, 4, axis=0)).max(axis=1)
            k = int(rough.argmax())
            if (rough[k] < 1) if before is None else (rough[k] * SMOOTH_FALL < before):
                return None
            if start <= 0 <= end and end - start < ROUNDING * self._spacing:
                return 0.0
            if rough[k] < 0.1:
                return float(t[k + 2])
            start, end, before = t[k], t[k + 4], rough[k]


def _is_even(pieces: list[Piece]) -> bool:
    """Whether all pieces are about as long and as eventful, so that no quiet one lets steps grow."""
    lengths, details = [end - start for start, end, _ in pieces], np.array([piece.detail for piece in pieces])
    return (
        max(lengths) <= 4.5 * min(lengths) and (details.max(axis=0) <= 100 * details.min(axis=0) + 10).all()
    )
