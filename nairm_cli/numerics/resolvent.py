"""The leading eigenvalues of a matrix-free Jacobian, and whether its preconditioner fits there.

Solves with z − J are iterative, and converge only for z no nearer the origin than the rates that L leaves
out. So z follows the eigenvalues themselves, at about their modulus, which is where the stage equations
will need it too.
"""

from typing import Any

import numpy as np

from nairm_cli.errors import SolveError
from nairm_cli.numerics.operators import Operator
from nairm_cli.numerics.qr import orthonormal

SPARE_COLUMNS = 3
ITERATIONS = 40
ACCURACY = 1e-3  # of the solves, and so of the eigenvalues beside z
SETTLED = 0.03  # the change of the rate from one iteration to the next
OFFSET = 1.0905  # z is this times a power of two: shifts recur, and miss a model's round eigenvalues
RETREAT = 4.0  # the factor by which z grows after a solve has failed
OUT_OF_REACH = 8.0  # the stage equations have |z| ≈ 2.5 times the rate, so this many times is a misfit
ARNOLDI_STEPS = 16  # enough to find an eigenvalue that lies far from a cluster
LEAST_GAIN = 0.01
MISFIT = "The preconditioner (linear or precondition) does not fit f"
ADVICE = (
    "L must hold the stiff part of f, with its sign and size, and precondition(z) must solve with z M − L. "
    "Correct it, or give jac instead."
)


def leading_of_operator(J: Operator, count: int, rate: float) -> Any:
    """The count eigenvalues nearest z, by subspace iteration on (z − J)⁻¹. rate guesses their size."""
    d, norm = J.shape[0], float(abs(J).sum(axis=1).max()) or 1.0
    V = orthonormal(np.random.default_rng(0).standard_normal((d, min(d, count + SPARE_COLUMNS))))
    least, z, solve, values = 1e-12 * norm, np.nan, None, None
    for _ in range(ITERATIONS):
        wanted = max(OFFSET * 2.0 ** np.ceil(np.log2(max(rate, least))), least)
        if solve is None or not z / 4 < wanted <= 2 * z:
            z, solve = wanted, J.shifted_solver(wanted, 1.0, ACCURACY)
        W = solve(V)
        if not np.isfinite(W).all():
            least, solve = RETREAT * z, None
            continue
        gains = np.linalg.eigvals(V.T @ W)
        values = z - 1 / gains[np.argsort(-np.abs(gains))[:count]]
        V, before, rate = orthonormal(W), rate, float(np.abs(values).max())
        if abs(rate - before) < SETTLED * rate and max(rate, least) > z / 4:
            break
    if values is None or least > max(OUT_OF_REACH * rate, 1e-12 * norm):
        raise SolveError(
            f"{MISFIT}: the iteration with it fails for rates below {least:.2g}, which is short of the slow "
            f"ones. {ADVICE}"
        )
    return values


def least_gain(J: Operator, z: float) -> float:
    """The least modulus among the eigenvalues of (z M − L)⁻¹ (z M − K), by Arnoldi's method, at most 1.

    Where L is much stiffer than K, a correction is that much shorter than the error which it stands for.
    Raises a SolveError if it is too short to be trusted, or points the wrong way.
    """
    d, solve = J.shape[0], J.K.preconditioner(z, 1.0)
    steps = min(ARNOLDI_STEPS, d - 1)
    V, H = np.zeros((steps + 1, d)), np.zeros((steps + 1, steps))
    V[0] = np.random.default_rng(0).choice([-1.0, 1.0], d) / d**0.5
    for k in range(steps):
        w = solve(z * J.weighted(V[k]) - J.K @ V[k])
        for _ in range(2):  # once is not orthogonal enough where L is nearly K
            along = V[: k + 1] @ w
            w, H[: k + 1, k] = w - along @ V[: k + 1], H[: k + 1, k] + along
        H[k + 1, k] = np.linalg.norm(w)
        if not H[k + 1, k] > ACCURACY**2:
            break
        V[k + 1] = w / H[k + 1, k]
    square = H[: k + 1, : k + 1]
    gains = np.linalg.eigvals(square) if np.isfinite(square).all() else np.zeros(1)
    if square[0, 0] < 0 and np.median(gains.real) < 0:  # a random vector is mostly stiff
        raise SolveError(f"{MISFIT}: its stiff directions grow where those of f decay. {ADVICE}")
    gain = float(np.abs(gains).min())
    if gain < LEAST_GAIN:
        raise SolveError(
            f"{MISFIT}: in some direction it is over {1 / LEAST_GAIN:.0f} times as stiff as f, which would "
            f"hide errors there. {ADVICE}"
        )
    return min(gain, 1.0)
