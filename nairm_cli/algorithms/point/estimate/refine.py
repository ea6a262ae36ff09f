"""Solving one window to the tolerance, on a mesh that its own error estimate refines."""

import numpy as np

from nairm_cli.algorithms.point.bvp import WindowProblem
from nairm_cli.algorithms.point.estimate.mesh_error import (
    estimate_mesh_error,
    predict_refinement,
    refined,
)
from nairm_cli.algorithms.point.estimate.solution import EstimatedSolution
from nairm_cli.numerics.window.mesh_error import TOLERATED_REFINEMENT

MESH_SHARE = 0.4  # of the tolerance, for the discretisation and Newton's method together
MAX_REFINEMENTS = 30  # enough for a kink, whose interval must shrink to the root of the tolerance
# Refinements that do not halve the error, since it was last at a new low. Rounding never falls, a kink's
# error falls fitfully, and a spike's rises when a node first lands on it.
STALLS = 3
MAX_INTERVALS = 4000  # about a second for each Newton iteration of a small system
PER_BREAK = 8  # further intervals, for a long table or a train of pulses
MIN_INTERVALS = 48  # allowed whatever the memory: fewer cannot show a gap and meet a tolerance
MAX_ENTRIES = 3e8  # of the factors and frames kept for one window: 2.4 GB, which light damping can need


def most_intervals(window: WindowProblem) -> int:
    """How many intervals a window may have before time or memory make more pointless."""
    affordable = max(int(MAX_ENTRIES / (8 * window.sweep.carried[0].size)), MIN_INTERVALS)
    pieces = window.mesh.pieces_of_f
    return min(affordable, MAX_INTERVALS + (PER_BREAK * len(pieces.times) if pieces else 0))


def solve_adaptively(window: WindowProblem) -> EstimatedSolution | None:
    """Solve to the tolerance, refining the mesh until it suffices or refining no longer helps.

    The solution's mesh errors come from the equations and both boundary conditions, evaluated afresh at
    the final solution, so they also verify Newton's method. Returns None where that fails.
    """
    best: EstimatedSolution | None = None
    strictness, stalls, last = 1.0, 0, np.inf
    if not window.finished and window.is_linearised:
        edges = refined(
            window,
            estimate_mesh_error(window).refinement
            if window.frame_sensitivity(window.u)
            else predict_refinement(window, last=True),
        )
        window = window.resized(edges) if window.mesh.n + 1 < len(edges) <= most_intervals(window) else window
    for _ in range(MAX_REFINEMENTS):
        if not window.solve(exact=True):
            break
        window.update_rates()
        solution = EstimatedSolution(window, estimate_mesh_error(window, strictness))
        error_ratio, worst = solution.error_ratio(solution.mesh_errors), float(solution.mesh.refinement.max())
        if worst <= TOLERATED_REFINEMENT and (error_ratio <= MESH_SHARE or solution.converged):
            return solution
        least = best.error_ratio(best.mesh_errors) if best else np.inf
        stalls = 0 if error_ratio <= max(MESH_SHARE, least / 2) else stalls + (error_ratio > last / 2)
        best, last = solution if error_ratio <= max(MESH_SHARE, least) else best, error_ratio
        if stalls > STALLS or not np.isfinite(error_ratio):
            break
        refinement = solution.mesh.refinement
        if worst <= 1:  # no interval is over its share, yet their sum is
            strictness *= 4 * error_ratio / MESH_SHARE
            refinement = estimate_mesh_error(window, strictness).refinement
        edges = refined(window, refinement)
        if len(edges) > most_intervals(window):
            break
        window = window.resized(edges)
    return best
