"""A lightly damped structure, M x″ + C x′ + K x + g(x) = load, as a first-order system with a mass matrix."""

import numpy as np
from scipy import sparse

from nairm_cli import Problem

FIRST_ROOT = 1.8751  # of cos β cosh β = −1, so that the first frequency is 1


def build(elements: int = 20, damping: float = 0.01, spring: float = 0.2, load: float = 0.03) -> Problem:
    """A cantilever of cubic elements, with a cubic spring and the force load · cos 1.5t at its tip.

    damping is the first mode's share of critical damping; that of the others grows with their frequency.
    """
    h, n = 1 / elements, 2 * elements
    lengths = np.outer([1, h, 1, h], [1, h, 1, h])  # each node has a deflection w and a slope
    stiffness = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]] * lengths / h**3
    inertia = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]] * lengths * h / 420
    gather = sparse.vstack([sparse.eye(4, n, 2 * e - 2) for e in range(elements)])  # the root is clamped
    K, M = (
        gather.T @ sparse.kron(sparse.identity(elements), each, "csr") @ gather
        for each in (stiffness, inertia)
    )
    K = K / FIRST_ROOT**4

    identity, tip = sparse.identity(n), n - 2
    A = sparse.bmat([[None, identity], [-K, -2 * damping * K]], "csc")
    at_tip = sparse.csc_matrix(([1.0], ([n + tip], [tip])), A.shape)

    def f(t, u):
        rates = A @ u
        rates[n + tip] += load * np.cos(1.5 * t) - spring * u[tip] ** 3
        return rates

    def jac(t, u):
        return A - 3 * spring * u[tip] ** 2 * at_tip

    shape = [f"{name}{node + 1}" for node in range(elements) for name in ("w", "slope")]
    shape[tip] = "tip"
    names = shape + [f"{name}_rate" for name in shape]
    return Problem(f, jac, variables=names, mass=sparse.block_diag([identity, M]), start=np.zeros(2 * n))
