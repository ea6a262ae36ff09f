"""response() from Python."""

import warnings
from collections.abc import Callable
from typing import Any

from nairm_cli.algorithms.periodic.curve import Curve, trace
from nairm_cli.algorithms.periodic.options import ResponseOptions
from nairm_cli.algorithms.periodic.request import make_request
from nairm_cli.algorithms.periodic.result import Response
from nairm_cli.algorithms.point.options import SolverOptions
from nairm_cli.algorithms.progress import Progress, silent
from nairm_cli.algorithms.settings import from_keywords, with_settings
from nairm_cli.errors import AccuracyWarning
from nairm_cli.problems import Problem
from nairm_cli.problems.family import as_build


@with_settings(ResponseOptions)
def response(
    problem: Problem | Callable[..., Problem],
    *,
    rtol: float = 1e-6,
    atol: float | str = "auto",
    max_seconds: float | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Response:
    """The periodic orbits as one parameter varies, with their stability and bifurcations.

    problem may also be a function that takes parameters and returns a Problem. Errors are held to
    atol + rtol times each variable's size on the orbit. Raises InputError for bad arguments and SolveError
    where there is no first orbit. A limited curve comes with an AccuracyWarning.
    """
    (options,) = from_keywords(settings, ResponseOptions)
    solver = SolverOptions.checked({"rtol": rtol, "atol": atol, "max_seconds": max_seconds})
    result = trace(Curve(make_request(as_build(problem), options, solver)), progress or silent)
    if result.status == "limited":
        warnings.warn(result.message, AccuracyWarning, stacklevel=2)
    return result
