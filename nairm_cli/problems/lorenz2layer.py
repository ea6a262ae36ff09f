"""Lorenz's 1996 model of the atmosphere with two layers, in the paper's scaling."""

import numpy as np

from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.parameters import key_of, require_between
from nairm_cli.problems.pattern import Pattern
from nairm_cli.problems.problem import MAX_DIMENSION, ExactProblem, Problem


def lorenz2layer(
    K: int = 5, J: int = 4, epsilon: float = 0.5, hx: float = -1.0, hy: float = 1.0, F: float = 10.0
) -> Problem:
    """Two-layer Lorenz-96: a ring of K slow x, each coupled to J fast y, which form one ring too.

    x_k'     = x_k−1 (x_k+1 − x_k−2) − x_k + F + (hx/J) Σ_j y_j,k
    ε y_j,k' = y_j+1,k (y_j−1,k − y_j+2,k) − y_j,k + hy x_k
    """
    require_between("K", K, 1, MAX_DIMENSION // 2)
    require_between("J", J, 1, MAX_DIMENSION // K - 1)
    if epsilon <= 0:
        raise InputError(f"problem.parameters.epsilon must be positive, not {epsilon:g}.", key_of("epsilon"))
    d = K + K * J
    every, x, y = np.arange(d), np.arange(K), np.arange(K, d)
    owner = np.repeat(x, J)

    def neighbour(shift: int) -> np.ndarray:
        """Each variable's neighbour in its ring. The fast ring runs the other way."""
        return np.concatenate([np.roll(x, -shift), np.roll(y, shift)])

    behind, ahead, two_behind = neighbour(-1), neighbour(1), neighbour(-2)
    speed = np.where(every < K, 1.0, 1 / epsilon)
    coupling = np.repeat([hx / J, hy / epsilon], K * J)
    linear = np.concatenate([-speed, coupling])
    pattern = Pattern(
        np.concatenate([every, every, every, every, owner, y]),
        np.concatenate([behind, ahead, two_behind, every, y, owner]),
        d,
    )

    def f(t: Array, u: Array) -> Array:
        rates = u.take(behind, -1) * (u.take(ahead, -1) - u.take(two_behind, -1)) - u
        rates[..., :K] += F + hx / J * u[..., K:].reshape(*u.shape[:-1], K, J).sum(-1)
        rates[..., K:] += hy * u.take(owner, -1)
        return rates * speed

    def jac(t: Array, u: Array) -> Array:
        entries = np.empty((len(u), 3 * d + len(linear)))
        entries[:, :d] = speed * (u.take(ahead, 1) - u.take(two_behind, 1))
        entries[:, d : 2 * d] = speed * u.take(behind, 1)
        entries[:, 2 * d : 3 * d] = -entries[:, d : 2 * d]
        entries[:, 3 * d :] = linear
        return pattern.assemble(entries)

    names = [f"x{k + 1}" for k in range(K)] + [f"y{j + 1}_{k + 1}" for k in range(K) for j in range(J)]
    # The start must share no symmetry with the rings, or the solution would keep it.
    start = np.sin((every + 1.0) ** 2)
    return ExactProblem(f, jac, f_one=f, quadratic=True, variables=names, autonomous=True, start=start)
