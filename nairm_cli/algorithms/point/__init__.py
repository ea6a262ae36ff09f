"""Algorithm 1: one point of the inertial or the stable manifold.

docs/method.md explains the method. docs/architecture.md lists the layers, and maps the paper to these files.
"""

from nairm_cli.algorithms.point.request import check_point
from nairm_cli.algorithms.point.result import Point
from nairm_cli.algorithms.point.solver import PointSolver, solve_point

__all__ = ["Point", "PointSolver", "check_point", "solve_point"]
