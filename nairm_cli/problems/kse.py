"""The Kuramoto–Sivashinsky equation, as a Galerkin truncation in sines."""

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.parameters import require_between
from nairm_cli.problems.problem import ExactProblem, Problem

MAX_MODES = 2048  # the Jacobian is dense
FEW_MODES = 24  # up to which one matrix product gives the Jacobian fastest
# The first modes of a state of the default attractor. An arbitrary start can end on a steady state instead.
START = (-1.4489, -0.0537, 1.2192, 4.9591, -0.5634, -0.0741, 1.1205, 1.3678, -0.2598, 0.0465)


def kse(modes: int = 15, xi: float = 0.02991) -> Problem:
    """Kuramoto–Sivashinsky: w_s = (w²)_y − w_yy − ξ w_yyyy, with w = Σ b_k sin(k y).

    With b extended oddly (b_−k = −b_k), the Jacobian is (k² − ξ k⁴) δ_km + k (b_k−m − b_k+m).
    """
    require_between("modes", modes, 2, MAX_MODES)
    k = np.arange(1.0, modes + 1)
    linear = k**2 - xi * k**4
    # The midpoint rule on more than 3/2 points per mode integrates w² cos(k y) exactly.
    points = 3 * modes // 2 + 1
    angles = np.outer(k, np.pi * (np.arange(points) + 0.5) / points)
    to_grid = np.sin(angles)
    from_grid = np.ascontiguousarray(np.cos(angles).T * (-2 * k / points))

    def f(t: Array, b: Array) -> Array:
        w = b.dot(to_grid)
        return linear * b + (w * w).dot(from_grid)

    def differences(b: Array) -> Array:
        """b_k−m − b_k+m, (states, modes, modes)."""
        odd = np.zeros((len(b), 3 * modes + 1))  # b_−modes … b_2·modes
        odd[:, modes + 1 : 2 * modes + 1] = b
        odd[:, :modes] = -b[:, ::-1]
        shape, (state, entry) = (len(b), modes, modes), odd.strides
        toeplitz = np.ndarray(shape, float, odd, modes * entry, (state, entry, -entry))
        hankel = np.ndarray(shape, float, odd, (modes + 2) * entry, (state, entry, entry))
        return np.subtract(toeplitz, hankel, order="C")

    signs, rows = (
        differences(np.eye(modes)).reshape(modes, -1) if modes <= FEW_MODES else None,
        k.repeat(modes),
    )

    def jac(t: Array, b: Array) -> Array:
        J = differences(b).reshape(len(b), -1) if signs is None else b @ signs
        J *= rows
        J[:, :: modes + 1] += linear
        return J.reshape(-1, modes, modes)

    names = [f"b{i}" for i in range(1, modes + 1)]
    start = np.pad(START, (0, modes))[:modes]
    return ExactProblem(f, jac, f_one=f, quadratic=True, variables=names, autonomous=True, start=start)
