"""A given T: its window, and the longer one that its estimate comes from."""

from dataclasses import replace

import numpy as np

from nairm_cli.algorithms.point.bvp import WindowProblem
from nairm_cli.algorithms.point.bvp.conditions import FixedChart
from nairm_cli.algorithms.point.bvp.scaled_system import OutOfTime
from nairm_cli.algorithms.point.estimate.compare import fixed_T_errors
from nairm_cli.algorithms.point.estimate.gap import gap_shortfall
from nairm_cli.algorithms.point.estimate.refine import solve_adaptively
from nairm_cli.algorithms.point.estimate.solution import EstimatedSolution
from nairm_cli.algorithms.point.findings import Stop
from nairm_cli.algorithms.point.window_length.lengths import (
    presumed_error_ratio,
    presumed_length,
    with_length,
)
from nairm_cli.algorithms.point.window_length.select import SETTLED_LENGTH, Candidate
from nairm_cli.algorithms.point.window_length.steps import Continuation
from nairm_cli.algorithms.progress import Progress

COMPARISON_SHARE = 0.03  # of a fixed T's own rough estimate: the tolerance of the window it is compared with
ROUGHEST = 1e-3  # the loosest such tolerance
COMPARISON_STEP = 0.3  # of T: a shorter lengthening tells too little
HOPELESS_SHORTFALL = 4.0  # a gap that needs a window this many times longer is not waited for
COMPARISONS = 6  # the most longer windows tried


def fixed(continuation: Continuation, T: float) -> Candidate | None:
    """The solution for this T; None if the continuation does not get there."""
    if continuation.window.T > T:
        solution = solve_adaptively(with_length(continuation.window, T))
    else:
        solution = solve_adaptively(continuation.window) if continuation.run_to(T) else None
    if solution is None:
        return None
    stop = Stop.DONE if solution.error_ratio(solution.mesh_errors) <= 1 else Stop.ROUNDING
    try:
        if not (solution.converged and presumed_error_ratio(solution.window) <= 1):
            longer = _longer(solution, continuation.progress)
            has_gap = solution.has_gap or (longer is not None and longer.has_gap)
            return Candidate(solution, fixed_T_errors(solution, longer), stop, continuation, has_gap)
    except OutOfTime:
        solution.window.system.clock.deadline = np.inf
    return Candidate(solution, solution.errors, stop, continuation, solution.has_gap)


def _gives_y(window: WindowProblem) -> bool:
    return not window.is_stable and bool(np.any(window.chart.coordinates))


def _longer(solution: EstimatedSolution, progress: Progress) -> EstimatedSolution | None:
    """A longer window, solved only as well as the comparison needs."""
    window, system = solution.window, solution.window.system
    # y moves along the manifold as T changes, so keep this window's frame.
    chart = FixedChart(W=window.normals, centre=window.point) if _gives_y(window) else window.chart
    wanted_slack = COMPARISON_SHARE * solution.error_ratio(solution.errors)
    slack = float(np.clip(wanted_slack, 1.0, max(1.0, ROUGHEST / system.accuracy.rtol)))
    window = window.with_chart(chart, replace(system, accuracy=system.accuracy.times(slack)))
    if not window.is_stable and window.plane.linearised_at is None:
        window.plane = replace(
            window.plane, linearised_at=window.u[0]
        )  # the solver's own far end reaches further
    longer = Continuation(window, progress, step=max(2 * window.T, 2 * window.longest_interval))
    for _ in range(COMPARISONS):
        last = longer.window
        wanted = max(presumed_length(last), 1.3 * window.T)
        if 0.95 * wanted <= last.T or (
            last.T * system.rate > SETTLED_LENGTH and gap_shortfall(last) > HOPELESS_SHORTFALL
        ):
            break
        if not longer.lengthen(wanted, COMPARISON_STEP, reject_blow_up=True):
            break
    return solve_adaptively(longer.window) if longer.window is not window else None
