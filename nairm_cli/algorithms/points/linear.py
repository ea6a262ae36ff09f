"""The linearised window of each leader, solved once for every right-hand side.

The stage equations reduce an interval to δu_{j+1} = Φ_j δu_j + l_j. With Φ_j Q_j = Q_{j+1} R_j, and the p
slow columns of Q first, the fast coordinates of δu go forward from the far end and the slow ones back from τ,
as in numerics/decoupling_sweep.py. Here that sweep runs on the columns of the identity, which gives the
Green's function as a matrix. At the far end, δu stays in the span of Q_0's slow columns.
"""

from dataclasses import dataclass

import numpy as np

from nairm_cli.algorithms.points.windows import Discretisation, Stacked, Windows
from nairm_cli.numerics.arrays import Array, lengths

LEAST_INFLUENCE = 1e-100  # so that its logarithm and its square exist


@dataclass(eq=False)
class Linearisation(Stacked):
    """Matrices that act from the right on the user's variables. Edge 0 is the far end, and edge n is τ."""

    particular: Array  # (g, n, s·d, s·d): an interval's residual to its stages' change, its left end held
    homogeneous: Array  # (g, n, d, s·d): its left end's change to its stages'
    green: Array  # (g, n + 1, d, n + 1, d): a jump at one edge to the change at every edge
    tangent: Array  # (g, p, n + 1, d): the values to that change
    frames: Array  # (g, n + 1, d, d): Q_j, in the scaled variables
    influence: Array  # (g, n + 1): the scaled norm of green from each edge to τ
    log_separation: Array  # (g, n + 1): that times the slow directions' backward growth to the edge
    jacobians: Array  # (g, n, d, d): scaled, in the middle of each interval

    @property
    def to_tau(self) -> Array:
        """G(τ, t_j), (g, n + 1, d, d)."""
        return self.green[:, :, :, -1]

    def solve(self, residual: Array) -> tuple[Array, Array]:
        """The changes at the edges (g, n + 1, k, d) and at the stages, for a residual (g, n, k, s·d)."""
        (g, n, k, _), d = residual.shape, self.frames.shape[2]
        stages = residual @ self.particular
        jumps = stages[..., -d:].swapaxes(1, 2).reshape(g, k, n * d)
        edges = (jumps @ self.green[:, 1:].reshape(g, n * d, -1)).reshape(g, k, n + 1, d).swapaxes(1, 2)
        stages += edges[:, :-1] @ self.homogeneous
        return edges, stages

    def at_stages(self, edges: Array) -> Array:
        """The stages (g, n, k, s·d) of solutions of the homogeneous equations, from their edges."""
        return edges[:, :-1] @ self.homogeneous


def linearise(shared: Discretisation, leaders: Windows, frame: Array) -> Linearisation:
    """About groups of one, whose far ends have about this frame (g, d, d). NaN where that is impossible."""
    tableau, scale, given = shared.mesh.tableau, shared.scale, shared.given
    J = shared.jacobians(leaders) * (scale / scale[:, None])
    (g, n, s, d, _), p = J.shape, len(given)
    if shared.systems.is_compiled:
        from nairm_cli.numerics.compiled.factors import factors

        arrays = J, shared.h.ravel(), tableau.A_inverse, frame
        particular, homogeneous, Q, changes = factors(*map(np.ascontiguousarray, arrays), np.array(given))
    else:
        particular, homogeneous, Q, changes = _factors(shared, J, frame)
    changes[:, :, n, given] = np.eye(changes.shape[1])[:, -p:]  # to the last bit
    green, tangent = changes[:, :-p].reshape(g, n + 1, d, n + 1, d), changes[:, -p:]

    influence = lengths(green[:, :, :, -1].reshape(g, n + 1, -1)) + LEAST_INFLUENCE
    growth = np.einsum("gvq,gvjd->gjqd", Q[:, -1, given, :p], tangent)
    log_separation = np.log(influence * lengths(growth.reshape(g, n + 1, -1)))
    sizes = np.tile(scale, s)
    particular *= sizes / sizes[:, None]
    return Linearisation(
        particular,
        homogeneous * (sizes / scale[:, None]),
        green * (scale / scale[:, None])[:, None],
        tangent * (scale / scale[given, None])[:, None],
        Q,
        influence,
        log_separation,
        J[:, :, s // 2],
    )


def _factors(shared: Discretisation, J: Array, frame: Array) -> tuple[Array, Array, Array, Array]:
    """In the scaled variables: particular, homogeneous, the frames, and the changes that _sweep gives."""
    (g, n, s, d, _), tableau = J.shape, shared.mesh.tableau
    # The transposes, since every factor acts from the right.
    matrices = np.empty((g, n, s, d, s, d))
    matrices[:] = shared.on_stages(tableau.A_inverse).reshape(s, d, s, d)
    for i in range(s):
        matrices[:, :, i, :, i] -= shared.h * J[:, :, i].swapaxes(2, 3)
    particular = _inverses(matrices.reshape(g, n, s * d, s * d))
    homogeneous = shared.on_stages(tableau.A_inverse.sum(axis=1, keepdims=True)) @ particular
    steps = homogeneous[..., -d:].swapaxes(2, 3)

    Q, R = np.empty((g, n + 1, d, d)), np.empty((g, n, d, d))
    Q[:, 0] = np.linalg.qr(steps[:, 0] @ frame)[0]  # one step of subspace iteration turns it to the slow ones
    for j in range(n):
        Q[:, j + 1], R[:, j] = np.linalg.qr(steps[:, j] @ Q[:, j])
    return particular, homogeneous, Q, _sweep(Q, R, shared.given)


def _sweep(Q: Array, R: Array, given: list[int]) -> Array:
    """The changes (g, columns, n + 1, d) at the edges, for a jump at each edge and then for the values."""
    (g, n, d, _), p = R.shape, len(given)
    x = np.zeros((g, n + 1, d, (n + 1) * d + p))
    for j in range(n + 1):
        x[:, j, :, j * d : (j + 1) * d] = Q[:, j].swapaxes(1, 2)
    for j in range(n):
        x[:, j + 1, p:] += R[:, j, p:, p:] @ x[:, j, p:]
    slow = _inverses(Q[:, n, given, :p]) @ (np.eye(x.shape[3])[-p:] - Q[:, n, given, p:] @ x[:, n, p:])
    back = _inverses(R[:, :, :p, :p])
    for j in range(n, 0, -1):
        earlier = back[:, j - 1] @ (slow - x[:, j, :p] - R[:, j - 1, :p, p:] @ x[:, j - 1, p:])
        x[:, j, :p], slow = slow, earlier
    x[:, 0, :p] = slow
    return np.ascontiguousarray((Q @ x).transpose(0, 3, 1, 2))


def _inverses(matrices: Array) -> Array:
    """NaN for a singular one, where NumPy would give up on all."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return np.array([_inverses(each) for each in matrices]) if matrices.ndim > 2 else matrices * np.nan
