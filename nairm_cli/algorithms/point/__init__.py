"""Algorithm 1: one point of the inertial or the stable manifold.

docs/method.md explains the method, and docs/architecture.md maps the paper to these files. Imports point
down this list:

    solver, driver       from settings to a Point: which first guesses are tried, and in what order
    tracking             between those two: the point that a state tracks, from several solves
    sheets, starts       a cold solve: which sheet is meant, and the ways to begin
    report               the message of a result, from its findings
    diagnosis, causes    those findings
    frames               the frame Q(t) of a result
    result               what is returned
    guess/               where Newton's method starts
    window_length/       the choice of T
    estimate/            one solved window in, its errors out
    bvp/                 the boundary value problem, for one T and one mesh
    findings             the kinds of finding
    request, options     what is asked
"""

from nairm_cli.algorithms.point.request import check_point
from nairm_cli.algorithms.point.result import Point
from nairm_cli.algorithms.point.solver import PointSolver, solve_point

__all__ = ["Point", "PointSolver", "check_point", "solve_point"]
