"""The batch's Green's function, against the exact one of a linear system."""

import numpy as np
from scipy.linalg import expm

from nairm_cli import Problem
from nairm_cli.algorithms.points.linear import linearise
from nairm_cli.algorithms.points.systems import Breaks, Instants, Systems
from nairm_cli.algorithms.points.windows import Discretisation, Manifold, Windows
from nairm_cli.numerics.curve import Mesh
from nairm_cli.numerics.radau import radau
from nairm_cli.numerics.tolerance import Accuracy


def test_jumps_and_values_move_the_window_as_the_exponential_says():
    V = np.random.default_rng(1).standard_normal((3, 3)) * [[1], [100], [0.01]]
    A = V @ np.diag([0.3, -2, -3]) @ np.linalg.inv(V)
    problem = Problem(lambda t, u: A @ u, A, variables=3, autonomous=True)
    mesh, scale = Mesh(radau(6), 0.0, np.linspace(-12, 0, 25)), np.array([1, 128, 2.0**-7])
    systems = Systems([problem])
    breaks = Breaks(systems, Instants(np.zeros(1), np.zeros(1, int)), scale, 1.0)
    manifold = Manifold(systems, np.arange(3), [1], Accuracy(1e-6, 1e-6))
    shared = Discretisation(manifold, breaks, scale, mesh, np.zeros(25, bool))
    rest = Windows.from_nodes(np.arange(1), np.zeros((1, len(mesh.offsets), 3)), mesh.n)
    linear = linearise(shared, rest, np.linalg.qr(V / scale[:, None])[0][None])

    slow = V[:, 0] / V[1, 0]
    np.testing.assert_allclose(linear.tangent[0, 0], np.exp(0.3 * mesh.edges)[:, None] * slow, rtol=1e-8)
    # At τ a jump has flowed on, and has then been moved along the manifold to restore the given variable.
    restore = np.eye(3) - np.outer(slow, [0, 1, 0])
    for edge in 18, 22, 24:
        exact = restore @ expm(-A * mesh.edges[edge])
        np.testing.assert_allclose(linear.to_tau[0, edge].T, exact, rtol=1e-6, atol=1e-11)
