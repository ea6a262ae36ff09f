"""Newton's method for the leader of each group, and the chord method, with its factors, for the members.

A correction is measured by what it could still do to the point: max_j ‖G(τ, t_j)‖ ‖δu_j‖. There is no
damping. An iteration that does not contract is given up, since it might end on another sheet of the
manifold; the caller tries again from nearer by.
"""

from dataclasses import dataclass

import numpy as np

from nairm_cli.algorithms.points.groups import Mask
from nairm_cli.algorithms.points.linear import Linearisation, linearise
from nairm_cli.algorithms.points.windows import Discretisation, Stacked, Windows, largest
from nairm_cli.numerics.arrays import ROUNDING, Array, lengths

NOISE = 50 * ROUNDING  # a correction this small says nothing about contraction
NEWTON_SHARE = 0.03  # of the tolerance, for what the iteration leaves
CONTRACTION = 0.5  # the ratio of successive corrections beyond which the iteration is given up
FIRST_CONTRACTION = 0.5  # presumed until there are two corrections to compare
SETTLED = 0.01  # the relative correction, anywhere in the window, below which its far part is a solution too
CHORD_ITERATIONS = 14
NEWTON_ITERATIONS = 6
SLOPE_TOLERANCE = 10.0  # the mesh and T were chosen for the point, and serve its slopes about this much worse
LEADER_CHORDS = 5  # with factors that are not stale
STALE = 0.03  # a leader that has moved this far from where it was linearised is linearised again


@dataclass(eq=False)
class Iteration(Stacked):
    """How the chord method ended, for each window (g, k)."""

    converged: Mask
    contracting: Mask
    remainder: Array  # the scaled size of the error that it leaves at τ
    moved: Array  # the sum of its corrections' sizes


def chord(shared: Discretisation, linear: Linearisation, windows: Windows, iterations: int) -> Iteration:
    """Correct the windows in place, until each has converged or stopped contracting."""
    weights = linear.influence / linear.influence[:, -1:]
    sizes = shared.sizes(windows)
    norms = (
        weights,
        sizes,
        NOISE * (weights[..., None] * sizes).max(axis=1),
        sensitivity_at_tau(shared, linear),
    )
    return (_by_kernel if shared.tape else _by_numpy)(shared, linear, windows, norms, iterations)


def _by_kernel(
    shared: Discretisation, linear: Linearisation, windows: Windows, norms: tuple[Array, ...], iterations: int
) -> Iteration:
    from nairm_cli.numerics.compiled import members

    whole, size = np.ascontiguousarray, (shared.mesh.n + 1) * shared.d
    far, stages = whole(windows.far.swapaxes(1, 2)), whole(windows.stages.swapaxes(2, 3))
    found = members.chord(
        *shared.for_kernels(windows),
        shared.times(windows),
        far,
        stages,
        (whole(linear.particular), whole(linear.homogeneous), whole(linear.green).reshape(-1, size, size)),
        tuple(map(whole, norms)),
        (float(shared.manifold.accuracy.rtol), shared.tolerance(np.zeros(shared.d))),
        (NEWTON_SHARE, CONTRACTION, FIRST_CONTRACTION, SETTLED),
        iterations,
    )
    windows.far[...], windows.stages[...] = far.swapaxes(1, 2), stages.swapaxes(2, 3)
    return Iteration(*found)


def _by_numpy(
    shared: Discretisation, linear: Linearisation, windows: Windows, norms: tuple[Array, ...], iterations: int
) -> Iteration:
    scale, shape, at, edges = shared.scale, windows.points.shape, shared.at(windows), windows.edges()
    weights, sizes, noise, at_tau = norms[0][..., None], norms[1], norms[2], norms[3][:, None]
    found = Iteration(np.zeros(shape, bool), np.ones(shape, bool), np.zeros(shape), np.zeros(shape))
    previous = None
    for _ in range(iterations):
        residual = shared.h * shared.systems.rates(at, windows.stages)
        residual -= shared.slopes(windows.stages, shared.dosed(edges[:, :-1]))
        at_edges, at_stages = linear.solve(residual)
        windows.far += at_edges[:, 0]
        windows.stages += at_stages
        edges = windows.edges()

        change = lengths(at_edges / scale)
        size = (weights * change).max(axis=1)
        ratio = np.full(shape, FIRST_CONTRACTION) if previous is None else size / np.maximum(previous, noise)
        allowed = NEWTON_SHARE / largest(at_tau / shared.tolerance(windows.point))
        negligible = size <= np.maximum(noise, NEWTON_SHARE * allowed)
        found.contracting &= (ratio <= CONTRACTION) | negligible
        ratio = np.minimum(ratio, CONTRACTION)
        found.remainder, previous = size * ratio / (1 - ratio), size
        found.moved += size
        settled = (change / sizes).max(axis=1) <= SETTLED
        found.converged = found.contracting & settled & (negligible | (found.remainder <= allowed))
        if (found.converged | ~found.contracting).all():
            break
    return found


def member_slopes(shared: Discretisation, linear: Linearisation, windows: Windows) -> Array:
    """∂u(τ)/∂values of solved windows, (g, k, d, p): the chord method on each one's variational equation.

    The iteration goes on to SLOPE_TOLERANCE times rtol, and gives NaN where it does not get there.
    """
    (g, n, k, _), d, p = windows.stages.shape, shared.d, len(shared.given)
    J = shared.jacobians(windows).reshape(g, n, k, -1, d, d)
    edges = np.tile(linear.tangent.swapaxes(1, 2), (1, 1, k, 1))
    stages = linear.at_stages(edges)
    tolerance = SLOPE_TOLERANCE * max(shared.manifold.accuracy.rtol, NOISE)
    for _ in range(CHORD_ITERATIONS):
        rhs = (stages.reshape(g, n, k, p, -1, d).swapaxes(3, 4) @ J.swapaxes(4, 5)).swapaxes(3, 4)
        at_edges, at_stages = linear.solve(
            shared.h * rhs.reshape(stages.shape) - shared.slopes(stages, edges[:, :-1])
        )
        edges += at_edges
        stages += at_stages
        change = (linear.influence[..., None] * lengths(at_edges / shared.scale)).max(axis=1)
        rough = ~(change <= tolerance * lengths(edges[:, -1] / shared.scale))
        if not rough.any():
            break
    return np.where(rough[..., None], np.nan, edges[:, -1]).reshape(g, k, p, d).swapaxes(2, 3)


def sensitivity_at_tau(shared: Discretisation, linear: Linearisation) -> Array:
    """The most (g, d) that each component of the point changes for a scaled error of 1 at τ."""
    return lengths((linear.to_tau[:, -1] * shared.scale[:, None]).swapaxes(1, 2))


def newton(shared: Discretisation, leaders: Windows, frame: Array) -> tuple[Mask, Linearisation]:
    """Solve groups of one in place. Returns which of them converged (g,), and factors about each solution."""
    linear = linearise(shared, leaders, frame)
    solved, active = np.zeros(len(leaders), bool), np.ones(len(leaders), bool)
    most_step = np.full(len(leaders), np.inf)
    for count in range(NEWTON_ITERATIONS):
        own, factors = leaders[active], linear[active]
        if count:
            linear[active] = factors = linearise(shared, own, factors.frames[:, 0])
        before = own.edges()
        step = chord(shared, factors, own, 1)
        moved = lengths((own.edges() - before) / shared.scale) / np.maximum(
            largest(np.abs(before / shared.scale)), 1.0
        )
        size = step.moved[:, 0]
        close = (size <= STALE) & (moved.max(axis=(1, 2)) <= 3 * STALE)
        going = np.isfinite(size) & ((size <= most_step[active]) | (size <= STALE))
        most_step[active] = CONTRACTION * size
        done = np.zeros(len(own), bool)
        if close.any():
            near = own[close]
            done[close] = chord(shared, factors[close], near, LEADER_CHORDS).converged[:, 0]
            own[close] = near
        leaders[active] = own
        solved[active] = done
        active[active] = going & ~done
        if not active.any():
            break
    return solved, linear
