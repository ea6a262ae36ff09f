"""Trying the suggested p: the solution's own states lie on the manifold, so the solver should return them."""

from collections.abc import Sequence

import numpy as np

from nairm_cli.algorithms.progress import Progress
from nairm_cli.algorithms.spectrum.tangent import TangentFlow
from nairm_cli.errors import SolveError

# States tried, for up to so many variables. Each costs a solve, which for a large system rivals the run.
TRIALS = ((25, 4), (100, 2), (np.inf, 1))
ON_MANIFOLD = 1e-3  # of the states' size; they are themselves known only to about spectrum.rtol


def try_p(samples: Sequence[TangentFlow], p: int, progress: Progress, seconds: float | None) -> str:
    """A warning if the solver does not return these states as points of the manifold; else nothing."""
    from nairm_cli.algorithms.point import PointSolver
    from nairm_cli.algorithms.point.options import ManifoldOptions, PointOptions, SolverOptions

    problem = samples[0].problem
    count = next(count for largest, count in TRIALS if problem.d <= largest)
    size = float(np.abs([each.u for each in samples]).max())
    options = SolverOptions.checked({"max_seconds": seconds and seconds / count})
    solver = PointSolver(problem, ManifoldOptions.checked({"p": p}), options)
    for each in _far_apart(samples, count):
        progress(f"Trying p = {p} at the state of t = {each.t:.6g}", None)
        warning = f"Warning: p = {p} did not work at the solution's state at t = {each.t:.6g}."
        try:
            point = solver.solve(PointOptions.checked({"t": each.t, "near": each.u}))
        except SolveError as error:
            return f"{warning} {error}"
        if point.status != "converged":
            return f"{warning} {point.message}"
        if (moved := float(np.abs(point.u - each.u).max())) > ON_MANIFOLD * size:
            return f"{warning} It lies {moved:.2g} from the manifold, and may not have settled."
    return ""


def _far_apart(samples: Sequence[TangentFlow], count: int) -> list[TangentFlow]:
    """The last, and then each time the one furthest from those chosen. A spike's states are among them."""
    states = np.array([each.u for each in samples])
    states = states / (np.ptp(states, axis=0) + np.finfo(float).tiny)
    chosen, distances = [len(samples) - 1], np.full(len(samples), np.inf)
    while len(chosen) < count:
        distances = np.minimum(distances, np.linalg.norm(states - states[chosen[-1]], axis=1))
        if not distances.any():
            break
        chosen.append(int(distances.argmax()))
    return [samples[k] for k in chosen]
