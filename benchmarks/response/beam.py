"""A clamped von Kármán beam under a uniform harmonic load, by finite elements.

Each node has an axial displacement, a deflection and a slope. An element's energy is that of bending, plus
h (e + qᵀ S q / 2)² / 2 for its axial strain e and displacements q. Time is scaled so that the first
frequency is about 1, and deflections are in radii of gyration.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nairm_cli import Problem
from nairm_cli.numerics.arrays import Array

STIFFNESS = 4.730040744862704**-4  # that is the first root of cos β cosh β = 1
DAMPING, LOAD, SLENDERNESS = 0.04, 0.09, 100.0  # the damping matrix is DAMPING times the stiffness matrix
DENSE = 8  # elements, up to which the matrices are dense, as they are for AUTO
RANGE = 0.8, 1.4
FOLDS = 1.127788062, 1.073922748  # with 8 elements: AUTO and shooting agree on these to 2e-9


class Mesh(NamedTuple):
    """The n displacements' matrices, and one element's, which act on its six."""

    K: Any
    M: Any
    load: Array  # (n,)
    gather: Any  # (6 elements, n)
    places: Array  # (elements, 6): of each element's displacements; outside 0 … n − 1 at the clamps
    strain: Array  # (6,): e = strain · q
    S: Array  # (6, 6)
    weight: float  # of the stretching energy


@cache
def mesh(elements: int) -> Mesh:
    h, n = 1 / elements, 3 * elements - 3
    bent, axial, lengths = np.ix_(*[[1, 2, 4, 5]] * 2), np.ix_([0, 3], [0, 3]), np.outer(*[[1, h, 1, h]] * 2)
    K, M, S = np.zeros((3, 6, 6))
    K[bent] = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]] * lengths / h**3
    M[bent] = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]] * lengths * h / 420
    S[bent] = [[36, 3, -36, 3], [3, 4, -3, -1], [-36, -3, 36, -3], [3, -1, -3, 4]] * lengths / (30 * h**2)
    K[axial], M[axial] = np.array([[1, -1], [-1, 1]]) / h, np.array([[2, 1], [1, 2]]) * h / 6 / SLENDERNESS**2
    gather = sparse.vstack([sparse.eye(6, n, 3 * e - 3) for e in range(elements)], "csr")
    K, M = (gather.T @ sparse.block_diag([each] * elements) @ gather for each in (STIFFNESS * K, M))
    load = gather.T @ np.tile([0, h / 2, h**2 / 12, 0, h / 2, -(h**2) / 12], elements)
    places = 3 * np.arange(elements)[:, None] + np.arange(-3, 3)
    return Mesh(K, M, LOAD * load, gather, places, np.array([-1, 0, 0, 1, 0, 0]) / h, S, STIFFNESS * h)


@cache
def _first_order(elements: int) -> tuple[Any, ...]:
    """What does not depend on the frequency.

    The linear part A, with room for the elements' tangents; the map from those to its entries; the maps of a
    state to its linear rates and to the elements, and of their forces back; M; and the variables' names.
    """
    K, M, _, gather, places, *_ = mesh(elements)
    n = K.shape[0]
    rows, columns = (each.ravel() for each in np.broadcast_arrays(places[:, :, None], places[:, None]))
    (inside,) = np.nonzero((np.minimum(rows, columns) >= 0) & (np.maximum(rows, columns) < n))
    rows, columns = n + rows[inside], columns[inside]
    A = sparse.bmat([[None, sparse.identity(n)], [-K, -DAMPING * K]], "coo")
    A = sparse.csc_array((np.r_[A.data, 0 * rows], (np.r_[A.row, rows], np.r_[A.col, columns])))
    numbered = sparse.csc_array((np.arange(A.nnz), A.indices, A.indptr))
    scatter = sparse.csr_array(
        (np.ones(len(inside)), (numbered[rows, columns], inside)), (A.nnz, 36 * elements)
    )
    maps = [each.toarray() if elements <= DENSE else each.tocsr() for each in (A, gather, gather.T)]
    nodes, kinds = range(1, elements), ("a", "w", "slope")
    names = [f"{name}{node}{rate}" for rate in ("", "_rate") for node in nodes for name in kinds]
    names[3 * (elements // 2) - 2] = "x"
    return A, scatter, *maps, sparse.block_diag([sparse.identity(n), M], "csc"), names


def build(elements: int = 8, Om: float = 1.0) -> Problem:
    """x is the deflection of the middle. There are 6 (elements − 1) variables."""
    _, _, load, _, _, strain, S, weight = mesh(elements)
    (A, scatter, linear, gather, spread, mass, names), n = _first_order(elements), len(load)

    def stretched(u: Array) -> tuple[Array, Array, Array]:
        """Each element's strain from sagging, its whole strain, and the first one's gradient."""
        q = (gather @ u[:, :n].T).T.reshape(-1, 6)
        bent = q @ S
        sag = np.einsum("ij,ij->i", q, bent) / 2
        return sag[:, None], (sag + q @ strain)[:, None], bent

    def f(t: Array, u: Array) -> Array:
        sag, whole, bent = stretched(u)
        forces = (sag * strain + whole * bent).reshape(len(u), -1)
        rates = (linear @ u.T).T
        rates[:, n:] += np.cos(Om * t)[:, None] * load - weight * (spread @ forces.T).T
        return rates

    def jac(t: Array, u: Array) -> Any:
        _, whole, bent = stretched(u)
        gradient = strain + bent
        tangents = gradient[..., None] * gradient[:, None] - np.outer(strain, strain) + whole[..., None] * S
        entries = A.data - weight * (scatter @ tangents.reshape(len(u), -1).T).T
        if elements > DENSE:
            return [sparse.csc_array((each.copy(), A.indices, A.indptr), A.shape) for each in entries]
        J = np.zeros((len(u), *A.shape))
        J[:, A.indices, np.repeat(np.arange(2 * n), np.diff(A.indptr))] = entries
        return J

    return Problem(f, jac, variables=names, batched=True, mass=mass, start=np.zeros(2 * n))
