"""Sparse matrices that are banded, as they stand or with their variables in another order.

Chains, beams and periodic grids are, once positions and velocities are interleaved or the ring is folded.
LAPACK then factors them in the time that SuperLU takes for a solve.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg.lapack import get_lapack_funcs

BAND_FILL = 8  # a matrix is treated as banded if its band has at most this many times its entries


@dataclass(frozen=True, eq=False)
class Band:
    """Where the entries of K and M go in LAPACK's storage, which is (2 lower + upper + 1, d)."""

    d: int
    lower: int
    upper: int
    places: tuple[Any, Any]  # flat, in Fortran's order: of K's entries, and of M's
    order: Any  # (d,): the variables in the band's order; None if that is their own
    ranks: Any  # (d,): its inverse

    def solver(self, K_entries: Any, M_entries: Any) -> Callable[[Any], Any]:
        """A function that solves with the sum of the two matrices that have these entries."""
        flat = np.zeros((2 * self.lower + self.upper + 1) * self.d, np.result_type(K_entries, M_entries))
        flat[self.places[0]] = K_entries
        flat[self.places[1]] += M_entries
        solve, order, ranks = self._factored(flat.reshape(self.d, -1).T), self.order, self.ranks
        return solve if order is None else lambda rhs: solve(rhs.T.take(order, -1).T).T.take(ranks, -1).T

    def _factored(self, band: Any) -> Callable[[Any], Any]:
        d, lower, upper = self.d, self.lower, self.upper
        if lower == upper == 0 and band.all():  # as in a spectral method
            gains = 1 / band[0]
            return lambda rhs: (rhs.T * gains).T
        if lower == upper == 1 and d > 2:  # LAPACK's tridiagonal routines are several times faster again
            gttrf, gttrs = get_lapack_funcs(("gttrf", "gttrs"), (band,))
            *factors, _ = gttrf(band[3, :-1], band[2], band[1, 1:])
            return lambda rhs: gttrs(*factors, rhs.reshape(d, -1))[0].reshape(rhs.shape)
        gbtrf, gbtrs = get_lapack_funcs(("gbtrf", "gbtrs"), (band,))
        lu, pivots, _ = gbtrf(band, lower, upper, overwrite_ab=True)
        return lambda rhs: gbtrs(lu, lower, upper, rhs, pivots)[0]


def band_of(K: Any, M: Any = None) -> Band | None:
    """The layout for CSC matrices without duplicates, if they are banded. M is the identity by default."""
    patterns = (each for matrix in (K, M) if matrix is not None for each in (matrix.indptr, matrix.indices))
    return _layout(*(each.astype(np.int32, copy=False).tobytes() for each in patterns))


@lru_cache(maxsize=4)  # a model's pattern seldom changes
def _layout(*patterns: bytes) -> Band | None:
    arrays = [np.frombuffer(each, np.int32).astype(np.intp) for each in patterns]
    d, count = len(arrays[0]) - 1, len(arrays[1])
    if len(arrays) == 2:
        arrays += [np.arange(d + 1), np.arange(d)]
    rows = np.concatenate(arrays[1::2])
    columns = np.concatenate([np.repeat(np.arange(d), np.diff(starts)) for starts in arrays[::2]])
    order = ranks = None
    if np.ptp(rows - columns) > 2:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        graph = csr_array((np.ones(len(rows)), (rows.astype(np.int32), columns.astype(np.int32))), (d, d))
        better = reverse_cuthill_mckee(graph).astype(np.intp)
        inverse = np.argsort(better)
        if np.ptp(inverse[rows] - inverse[columns]) < np.ptp(rows - columns):
            order, ranks, rows, columns = better, inverse, inverse[rows], inverse[columns]
    below = rows - columns
    lower, upper = int(below.max(initial=0)), -int(below.min(initial=0))
    if (lower + upper + 1) * d > BAND_FILL * max(count, d):
        return None
    places = lower + upper + below + (2 * lower + upper + 1) * columns
    return Band(d, lower, upper, (places[:count], places[count:]), order, ranks)
