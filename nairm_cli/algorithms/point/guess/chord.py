"""The chord method: for a point close to one just solved for, the same window, factors and estimate serve.

Most of a solve's cost is in its factors and its estimate, and both change smoothly with the point.
What could change them abruptly is checked: how far the window has moved, the defect of the collocation
polynomial, and the far end's way along its plane.
"""

import numpy as np

from nairm_cli.algorithms.point.bvp.collocation import NEWTON_SHARE, WINDOW_ACCURACY
from nairm_cli.algorithms.point.bvp.conditions import FixedChart
from nairm_cli.algorithms.point.bvp.inertial import InertialProblem
from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.algorithms.point.estimate.compare import carried_errors
from nairm_cli.algorithms.point.estimate.mesh_error import largest_defects
from nairm_cli.algorithms.point.estimate.solution import EstimatedSolution
from nairm_cli.numerics.arrays import ROUNDING, Array

FURTHEST = 0.15  # the most that any state of the window may move from the estimated one, relative to its size
CHORD_ITERATIONS = 7  # more would cost as much as new factors
LONGEST_SHIFT = 0.25  # of an interval
MORE_DEFECT = 4.0  # a window whose defect has grown more than this has met something new


def chord_solve(
    solution: EstimatedSolution, start: Array, system: ScaledSystem, chart: FixedChart
) -> tuple[InertialProblem, Array] | None:
    """The solution's window solved for another chart from u = start, and its errors; None if that fails."""
    estimated = solution.window
    if not (isinstance(estimated, InertialProblem) and isinstance(estimated.chart, FixedChart)):
        return None
    if not np.array_equal(chart.W, estimated.chart.W):
        return None
    window, sizes = estimated.copy(system=system, chart=chart), estimated.sizes(estimated.u)
    tolerance, u, last = system.tolerance(estimated.point), _along_the_flow(window, start), (np.inf, np.inf)
    for _ in range(CHORD_ITERATIONS):
        system.work["newton_iterations"] += 1
        step = window.response(u, window.residual(u))
        size, at_tau = float(np.abs(step / sizes).max()), float(np.abs(step[-1] / tolerance).max())
        if not size < FURTHEST:
            return None
        # The far end magnifies what is left at τ, so the contraction shows only in both together.
        left = min(1.0, 4 * max(size / last[0], at_tau / last[1]) or 1.0)
        if left * size < WINDOW_ACCURACY and left * at_tau < NEWTON_SHARE:
            break
        u, last = u + step, (size + ROUNDING, at_tau + ROUNDING)
    else:
        return None

    moved = np.abs((u - estimated.u) / sizes).max(axis=1)
    defects = largest_defects(window, u)
    weights = np.exp(window.log_influence()[1:])
    more = float(defects.dot(weights) / (solution.mesh.defects.dot(weights) + ROUNDING))
    if not (moved.max() < FURTHEST and more < MORE_DEFECT):
        return None
    window.u, window.finished = u + step, True
    return window, carried_errors(solution, u, moved, more) + left * np.abs(step[-1])


def _along_the_flow(window: InertialProblem, u: Array) -> Array:
    """u shifted in time, if that is what the new values amount to, as for the next state of a time series."""
    mesh, chart, s = window.mesh, window.chart, window.mesh.tableau.s
    if not (window.system.autonomous and isinstance(chart, FixedChart)):
        return u
    slope = mesh.tableau.A_inverse[-1].dot(u[-s:] - u[-s - 1]) / mesh.h[-1]
    way, speed = (chart.centre - u[-1]).dot(chart.W), slope.dot(chart.W)
    shift = way.dot(speed) / speed.dot(speed)
    aside = way - shift * speed
    if not (abs(shift) < LONGEST_SHIFT * mesh.h[-1] and aside.dot(aside) < 0.1 * way.dot(way)):
        return u
    return mesh.interpolate(u, mesh.offsets + shift, hold=False)
