"""libRoadRunner on an SBML file, if it is installed: the integrator that a reduced model must beat."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from nairm_cli.numerics.arrays import Array


def roadrunner(
    content: bytes, parameters: Mapping[str, float], selections: Sequence[str]
) -> tuple[str, Callable[[Array, Array, Array], Array]] | None:
    """selections name the variables, as [S] for a concentration. The caller checks the numbers."""
    try:
        from roadrunner import RoadRunner

        runner: Any = RoadRunner(content.decode())
        runner.setValues(dict(parameters))
        runner.timeCourseSelections = list(selections)
    except (ImportError, RuntimeError, ValueError):
        return None

    def integrate(times: Array, u: Array, atol: Array) -> Array:
        runner.setValues(list(selections), u.tolist())
        # It scales its one absolute tolerance by each variable's first value.
        runner.integrator.relative_tolerance = share = float((atol / (abs(u) + atol)).min())
        runner.integrator.absolute_tolerance = min(share, float(atol.min()))
        return np.array(runner.simulate(times=times.tolist()))

    return "libRoadRunner", integrate
