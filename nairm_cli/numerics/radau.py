"""Radau IIA collocation with s stages: order 2s − 1, L-stable.

On the unit interval the solution is the polynomial of degree s through the left value u_0 and the stages
U_1 … U_s at c_1 < … < c_s = 1. It satisfies

    A⁻¹ (U − u_0) = h f(t + c h, U).

See Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.5.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from nairm_cli.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Tableau:
    """The coefficients of one method, and the matrices derived from them."""

    s: int
    c: Array  # (s,)
    b: Array  # (s,)
    A: Array  # (s, s)
    A_inverse: Array
    nodes: Array  # (s + 1,): 0, then c
    # A⁻¹ = V diag(λ) V⁻¹. Of each complex pair one member is kept, and its column of V is doubled.
    eigenvalues: NDArray[np.complex128]  # (r,)
    to_eigenbasis: NDArray[np.complex128]  # (r, s)
    from_eigenbasis: NDArray[np.complex128]  # (s, r); take the real part of the product
    # Gauss quadrature with s + 1 points is more accurate than the method, and so measures its error.
    gauss: Array  # (s + 1,)
    to_gauss: Array  # (s + 1, s + 1): values at the nodes to values at the Gauss points
    from_gauss: Array  # (s, s + 1): those to the stage values of their L² projection on degree s − 1
    gauss_checks: Array  # (3, s + 1): those to the value at 0, and to the two highest Legendre coefficients
    # The parabola through two neighbouring nodes and their midpoint lies in the hull of its Bézier points.
    to_hulls: Array  # (3, s, s + 1): values at the nodes to those points
    roughness: Array  # (s + 1,): values at the nodes to the coefficient of the highest Chebyshev polynomial
    spacing: Array  # (s + 1,): the product of each node's distances to the others

    def weights(self, x: Array) -> Array:
        """The Lagrange polynomials of the nodes at the points x (m,), as (m, s + 1); exact at the nodes."""
        apart = x[:, None] - self.nodes
        apart[apart == 0] = 1e-200
        terms = 1 / (apart * self.spacing)
        return terms / terms.sum(axis=1, keepdims=True)


def lagrange(nodes: Array, x: Array) -> Array:
    """The Lagrange polynomials of the nodes (k,) at the points x (m,), as (m, k)."""
    own = np.eye(len(nodes), dtype=bool)
    spacing = nodes[:, None] - nodes + own
    return np.where(own, 1.0, (x[:, None, None] - nodes) / spacing).prod(axis=2)


def _jacobi_zeros(count: int, alpha: int) -> tuple[Array, Array]:
    """Gauss points and weights on [0, 1] for the weight (1 − x)^alpha, by Golub and Welsch's method."""
    k = np.arange(count)
    diagonal = -alpha / ((2 * k + 1) * (2 * k + 3))  # alpha is 0 or 1
    k = k[1:]
    beside = np.sqrt(k * (k + 1)) / (2 * k + 1) if alpha else k / np.sqrt(4 * k * k - 1)
    points, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    return (points + 1) / 2, vectors[0] ** 2


@cache
def radau(s: int) -> Tableau:
    """The method with s ≥ 2 stages."""
    c = np.append(_jacobi_zeros(s - 1, alpha=1)[0], 1.0)
    gauss, weights = _jacobi_zeros(s + 1, alpha=0)
    A = np.array([end * weights @ lagrange(c, end * gauss) for end in c])
    A_inverse = np.linalg.inv(A)
    nodes = np.append(0.0, c)

    values, vectors = np.linalg.eig(A_inverse)
    kept = values.imag >= 0
    spacing = (nodes[:, None] - nodes + np.eye(s + 1)).prod(axis=1)
    left, right, middle = np.eye(s + 1)[:-1], np.eye(s + 1)[1:], lagrange(nodes, (nodes[:-1] + c) / 2)
    return Tableau(
        s=s,
        c=c,
        b=A[-1],
        A=A,
        A_inverse=A_inverse,
        nodes=nodes,
        eigenvalues=values[kept],
        to_eigenbasis=np.linalg.inv(vectors)[kept],
        from_eigenbasis=(vectors * np.where(values.imag > 0, 2, 1))[:, kept],
        gauss=gauss,
        to_gauss=lagrange(nodes, gauss),
        from_gauss=lagrange(c, gauss).T * weights / A[-1][:, None],
        gauss_checks=np.vstack(
            [lagrange(gauss, np.zeros(1)), (legvander(2 * gauss - 1, s) * weights[:, None]).T[-2:] * 2 * s]
        ),
        to_hulls=np.array([left, 2 * middle - (left + right) / 2, right]),
        roughness=2.0 ** (1 - 2 * s) / spacing,
        spacing=spacing,
    )
