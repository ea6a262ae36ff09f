"""The threshold from Python."""

import warnings
from collections.abc import Callable
from typing import Any

from nairm_cli.algorithms.point.options import SolverOptions
from nairm_cli.algorithms.progress import Progress, silent
from nairm_cli.algorithms.settings import from_keywords, with_settings
from nairm_cli.algorithms.threshold.compute import compute_threshold
from nairm_cli.algorithms.threshold.options import ThresholdOptions
from nairm_cli.algorithms.threshold.result import Threshold
from nairm_cli.errors import AccuracyWarning
from nairm_cli.problems import Problem
from nairm_cli.problems.family import as_build


@with_settings(ThresholdOptions)
def threshold(
    problem: Problem | Callable[..., Problem],
    *,
    rtol: float = SolverOptions.model_fields["rtol"].default,
    max_seconds: float | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Threshold:
    """The value of a parameter at which the solution from the problem's start changes its fate.

    problem has parameters, or is a function that takes them and returns a Problem. rtol is the value's
    relative tolerance. Raises InputError for bad arguments, and SolveError if the fate never changes; a
    limited result issues an AccuracyWarning.
    """
    given = settings | {"rtol": rtol, "max_seconds": max_seconds}
    options, solver = from_keywords(given, ThresholdOptions, SolverOptions)
    result = compute_threshold(
        as_build(problem), options, solver.rtol, solver.max_seconds, progress or silent
    )
    if result.status == "limited":
        warnings.warn(result.message, AccuracyWarning, stacklevel=2)
    return result
