"""How the frame at the right end turns when the solution changes.

The conditions `y` and `near` depend on u through the frame, and Newton's method needs that derivative:
with the frame merely frozen between iterations it converges slowly, or not at all. A change δu perturbs
the variational equation V' = J V by δJ V, where δJ is a directional derivative of the Jacobian.
"""

import numpy as np

from nairm_cli.algorithms.point.bvp.conditions import Chart
from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.curve import Mesh
from nairm_cli.numerics.decoupling_sweep import DecouplingSweep
from nairm_cli.numerics.scales import times_frames
from nairm_cli.numerics.stages import DIRECT_LIMIT

DIFFERENCE_STEP = 1e-6  # relative; δJ is needed to three digits or so, and J may itself be differenced
PRODUCT_STEP = 1e-3  # where J V is a difference of a stiff f, which has fewer digits still


def perturbations(
    system: ScaledSystem, mesh: Mesh, sweep: DecouplingSweep, u: Array, directions: Array
) -> Array:
    """h δJ V at the stages, (n, s d, m, p), for m scaled changes (n s + 1, d, m) of u."""
    (d, m), times, states = directions.shape[1:], mesh.times[1:], u[1:]
    carried = sweep.carried[:, :, : system.p].reshape(len(times), d, -1)
    ways = directions[1:].transpose(2, 0, 1) * system.scale
    steps = (PRODUCT_STEP if system.problem.is_matrix_free else DIFFERENCE_STEP) / (
        np.abs(ways / np.maximum(np.abs(states), system.scale)).max(axis=2) + 1e-30
    )  # (m, n s)
    chord_solve = np.concatenate([states + steps[..., None] * ways, states[None]])
    if d <= DIRECT_LIMIT:
        jacobians = system.jacobians(np.tile(times, m + 1), chord_solve.reshape(-1, d))
        products = times_frames(jacobians, np.tile(carried, (m + 1, 1, 1))).reshape(m + 1, *carried.shape)
    else:  # one direction at a time, to bound the memory
        products = np.array([times_frames(system.jacobians(times, each), carried) for each in chord_solve])
    changes = (products[:-1] - products[-1]) * (np.repeat(mesh.h, mesh.tableau.s) / steps)[..., None, None]
    return changes.transpose(1, 2, 0, 3).reshape(mesh.n, -1, m, system.p)


def effect_on_chart(
    system: ScaledSystem, sweep: DecouplingSweep, chart: Chart, end: Array, residuals: Array
) -> Array:
    """The change (m, p) of the chart's value at the state `end`, for such perturbations (n, s d, m, p)."""
    scale = system.scale[:, None]
    return (end - chart.centre) @ chart.derivative(sweep.slow[-1] * scale, sweep.perturb(residuals) * scale)
