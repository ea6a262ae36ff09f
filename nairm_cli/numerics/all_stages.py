"""The stage equations (stages.py) of all the intervals of a mesh, factored directly.

A variable x whose rate depends on just one other, as a position's does, is eliminated beforehand by
Z_x = A (r_x + h J_xy Z_y). In mechanics that halves the order, and leaves an eighth of the work.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg.lapack import dgbtrf, dgbtrs, dgetrf, dgetrs

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.band import band_of
from nairm_cli.numerics.operators import Operator, is_matrix_free
from nairm_cli.numerics.radau import Tableau

INVERTED = 40  # the largest order at which inverting all intervals' matrices in one call beats a loop
# Of one interval's band: its half width, beyond which iterating is faster, and its entries, for the memory.
WIDEST, MOST_ENTRIES = 100, 2e6


def _positions(pattern: Any) -> Any:
    """The mask (d,) of the x, from J's pattern of zeros and ones. None of them depends on another."""
    single = pattern.sum(axis=1) == 1
    return single & (pattern @ single == 0)


class DenseStages:
    """Of a small system, with the lengths h (n,) and J (n, s, d, d)."""

    def __init__(self, tableau: Tableau, h: Array, J: Array) -> None:
        n, s, d, _ = J.shape
        self._A, eliminated = (
            tableau.A,
            _positions(J.any(axis=(0, 1))) if s * d > INVERTED else np.zeros(d, bool),
        )
        self._x, self._y = x, y = _index(eliminated), _index(~eliminated)
        h, r = h[:, None, None, None], d - eliminated.sum()
        self._xy, self._yx = h * J[:, :, x][..., y], h * J[:, :, y][..., x]
        integral, derivative = _kronecker(tableau, r)
        matrices = self._yx.reshape(n, s * r, d - r) @ self._xy.swapaxes(1, 2).reshape(n, d - r, s * r)
        matrices *= integral
        matrices += derivative
        np.einsum("niaib->niab", matrices.reshape(n, s, r, s, r))[...] -= h * J[:, :, y][..., y]
        if s * r <= INVERTED:
            self._solve = np.linalg.inv(matrices).__matmul__
        else:  # LAPACK sees the transposes
            factors = [dgetrf(each.T, overwrite_a=True)[:2] for each in matrices]
            self._solve = lambda b: np.array(
                [dgetrs(*lu, each, trans=1)[0] for lu, each in zip(factors, b, strict=True)]
            )

    def respond(self, r: Array) -> Array:
        """The changes (n, s, d, m) for residuals of that shape, or for the same (1, s, d, m) in all."""
        n, (_, s, d, m), x, y = len(self._xy), r.shape, self._x, self._y
        if not self._xy.size:
            return self._solve(np.broadcast_to(r.reshape(-1, s * d, m), (n, s * d, m))).reshape(n, s, d, m)

        def integrated(v: Array) -> Array:
            return (self._A @ v.reshape(len(v), s, -1)).reshape(v.shape)

        Z, own = np.empty((n, s, d, m)), integrated(r[:, :, x])
        Z[:, :, y] = rest = self._solve((r[:, :, y] + self._yx @ own).reshape(n, -1, m)).reshape(n, s, -1, m)
        Z[:, :, x] = own + integrated(self._xy @ rest)
        return Z


@lru_cache(maxsize=4)
def _kronecker(tableau: Tableau, r: int) -> tuple[Array, Array]:
    return np.kron(-tableau.A, np.ones((r, r))), np.kron(tableau.A_inverse, np.eye(r))


def _index(chosen: Any) -> Any:
    """For the entries of this mask: a slice, which copies nothing, if they are consecutive."""
    places = np.flatnonzero(chosen)
    return slice(places[0], places[-1] + 1) if len(places) and (np.diff(places) == 1).all() else places


def banded_stages(tableau: Tableau, h: Array, jacobians: Any) -> "list[BandStages] | None":
    """For each interval, if the n s Jacobians are sparse and their band is narrow."""
    from scipy.sparse import csc_array, csr_array, identity

    first, s, A = jacobians[0], tableau.s, tableau.A
    if isinstance(first, np.ndarray) or is_matrix_free(first):
        return None
    d, matrices = first.shape[0], [J.K if isinstance(J, Operator) else J for J in jacobians]
    M = csr_array(first.mass.matrix if isinstance(first, Operator) and first.mass else identity(d))
    distinct = {K.indptr.tobytes() + K.indices.tobytes(): K for K in matrices}.values()
    ones = (csc_array((np.ones(K.nnz), K.indices, K.indptr), (d, d)) for K in distinct)
    pattern = sum(ones, csr_array((d, d))).tocsr().sign()
    is_x = _positions(pattern) & ((abs(M) + abs(M.T)).sum(axis=1) == 2 * abs(M.diagonal()))
    is_x &= pattern @ (pattern.T @ is_x) == 1  # no other x depends on its y
    x, y = np.flatnonzero(is_x), np.flatnonzero(~is_x)
    owner, r = np.arange(d), len(y)  # the y that each variable's column joins
    owner[x] = pattern.indices[pattern.indptr[x]]
    joined = csr_array((np.ones(d), (np.arange(d), owner)), (d, d))
    if (band := band_of(((pattern + abs(M)) @ joined)[y][:, y].tocsc())) is None:
        return None
    w = max(band.lower, band.upper)
    if (half := (w + 1) * s - 1) > WIDEST or 3 * half * r * s > MOST_ENTRIES:
        return None
    y, rank, place = y if band.order is None else y[band.order], np.empty(d, int), np.empty(d, int)
    rank[y], place[x] = np.arange(r), np.arange(len(x))
    rank, M_y = rank[owner], M[y][:, y].tocoo()
    M_band = np.bincount(M_y.col * 2 * w + M_y.row + w, M_y.data, r * (2 * w + 1)).reshape(r, -1, 1)
    found, mass, own_mass = [], M_y.tocsr(), M.diagonal()
    for j, length in enumerate(h.tolist()):
        some = matrices[j * s : (j + 1) * s]
        stage = np.repeat(np.arange(s), [K.nnz for K in some])
        rows, hK = np.concatenate([K.indices for K in some]), length * np.concatenate([K.data for K in some])
        columns = np.tile(np.arange(d), s).repeat(np.concatenate([np.diff(K.indptr) for K in some]))
        of_x, by_x, gains = is_x[rows], is_x[columns], np.zeros((len(x), s))
        gains[place[rows[of_x]], stage[of_x]] = hK[of_x] / own_mass[rows[of_x]]
        storage = np.zeros((r, s, 3 * half + 1))
        # LAPACK's band, as blocks: by the column's variable, its stage, the row's offset, and its stage.
        strides = 8 * np.array([s * (3 * half + 1), 3 * half, s, 1])
        blocks = as_strided(storage.ravel()[2 * half - w * s :], (r, s, 2 * w + 1, s), strides)
        blocks += M_band[:, None] * tableau.A_inverse.T[:, None]
        at = (rank[columns] * 2 * w + rank[rows] + w) * s + stage
        own = ~(of_x | by_x)
        np.einsum("bioi->boi", blocks)[...] -= np.bincount(at[own], hK[own], M_band.size * s).reshape(
            r, -1, s
        )
        through, linked = (
            np.bincount(at[by_x], hK[by_x], M_band.size * s).reshape(r, 1, -1, s),
            np.zeros((r, s)),
        )
        linked[rank[x]] = gains
        blocks -= through * (linked[:, :, None] * A.T)[:, :, None]
        factors = dgbtrf(storage.reshape(r * s, -1).T, half, half, overwrite_ab=True)[:2]
        entries = rank[rows[by_x]] * s + stage[by_x], place[columns[by_x]] * s + stage[by_x]
        coupling = csr_array((hK[by_x], entries), (r * s, len(x) * s))
        found.append(BandStages(tableau, x, y, rank[x], mass, coupling, gains[..., None], factors))
    return found


@dataclass(frozen=True, eq=False)
class BandStages:
    """The Stages of one interval. Its factors are ordered by the y, and then by the stage."""

    tableau: Tableau
    x: Any
    y: Any  # in the band's order
    links: Any  # the place among them of the one that each x depends on
    mass: Any  # M_yy
    coupling: Any  # h K_yx, for all stages
    gains: Array  # (x, s, 1): h J_xy
    factors: Any

    def solve(self, v: Array, r: Array) -> Array:
        """For v (d, m) and r (s d, m)."""
        (d, m), A, (lu, pivots) = v.shape, self.tableau.A, self.factors
        r = r.reshape(-1, d, m) + self.tableau.A_inverse.sum(axis=1)[:, None, None] * v
        r, half = r.swapaxes(0, 1), len(lu) // 3
        own, Z = A @ r[self.x], np.empty_like(r)
        rhs = (self.mass @ r[self.y].reshape(len(self.y), -1)).reshape(-1, m) + self.coupling @ own.reshape(
            -1, m
        )
        Z[self.y] = rest = dgbtrs(lu, half, half, rhs, pivots)[0].reshape(len(self.y), -1, m)
        Z[self.x] = own + A @ (self.gains * rest[self.links])
        return Z.swapaxes(0, 1).reshape(-1, m)
