"""The errors that are reported where a window's own estimate is not the last word.

Each function returns them, (d,). The search only chooses among them.
"""

import numpy as np

from nairm_cli.algorithms.point.estimate.solution import ANYWHERE, EstimatedSolution
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.window.truncation import SAFETY

UNPROVED = 3.0  # the further safety factor of an estimate made just short of a blow-up
MOVE_FACTOR = 10.0  # an estimate carried to a nearby window is raised by this many times the relative move


def limited_errors(solution: EstimatedSolution, *, blow_up: bool) -> Array:
    """The errors of a window that misses the tolerance."""
    errors = solution.errors * (UNPROVED if blow_up else 1.0)
    # Without a gap, more would only repeat that no digit is known.
    anywhere = ANYWHERE * solution.window.sizes(solution.window.point)
    return errors if solution.has_gap else np.minimum(errors, anywhere)


def fixed_T_errors(solution: EstimatedSolution, longer: EstimatedSolution | None) -> Array:
    """The errors of a given T: 1.5 |u' − u| + e', from a longer window with point u' and errors e'."""
    if longer is None:
        return solution.errors
    return 1.5 * np.abs(longer.window.point - solution.window.point) + longer.errors + solution.mesh_errors


def carried_errors(solution: EstimatedSolution, u: Array, moved: Array, defect_growth: float) -> Array:
    """The errors of the nearby solution u on the same mesh; moved (n s + 1,) is its relative distance."""
    window, own = solution.window, solution.truncation
    # The plane is off by an angle, and by its curvature, over the way that the far end has moved.
    way = float(np.linalg.norm((u[0] - window.u[0]) / window.system.scale))
    distance = SAFETY * way * min(1.0, own.angle + MOVE_FACTOR * moved[0])
    errors = max(1.0, defect_growth) * solution.mesh_errors + (own.errors + distance * own.sensitivity)
    return errors * (1 + MOVE_FACTOR * moved.max())
