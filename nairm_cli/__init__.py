"""Points and trajectories on inertial manifolds of forced dissipative systems.

The names in ``__all__`` are the public API. Each is imported on first use, so that a command pays
only for what it runs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

if TYPE_CHECKING:
    from nairm_cli.algorithms.periodic.api import response
    from nairm_cli.algorithms.periodic.result import Orbit, Response
    from nairm_cli.algorithms.point import Point, solve_point
    from nairm_cli.algorithms.points import Points, solve_points
    from nairm_cli.algorithms.reduce.api import reduce
    from nairm_cli.algorithms.reduce.model import ReducedModel
    from nairm_cli.algorithms.simulate import simulate
    from nairm_cli.algorithms.spectrum.api import spectrum
    from nairm_cli.algorithms.spectrum.result import Spectrum
    from nairm_cli.algorithms.threshold.api import threshold
    from nairm_cli.algorithms.threshold.result import Threshold
    from nairm_cli.algorithms.trajectory.api import Trajectory, trajectory
    from nairm_cli.config.inputs import from_equations
    from nairm_cli.errors import AccuracyWarning, InputError, NairmError, SolveError
    from nairm_cli.problems import Problem, get_problem
    from nairm_cli.problems.reactors import from_cantera
    from nairm_cli.problems.sbml import from_sbml
    from nairm_cli.storage.reduced import load_reduced

__all__ = [
    "AccuracyWarning",
    "InputError",
    "NairmError",
    "Orbit",
    "Point",
    "Points",
    "Problem",
    "ReducedModel",
    "Response",
    "SolveError",
    "Spectrum",
    "Threshold",
    "Trajectory",
    "from_cantera",
    "from_equations",
    "from_sbml",
    "get_problem",
    "load_reduced",
    "reduce",
    "response",
    "simulate",
    "solve_point",
    "solve_points",
    "spectrum",
    "threshold",
    "trajectory",
]

_HOMES = {
    "algorithms.threshold.api": ("threshold",),
    "algorithms.threshold.result": ("Threshold",),
    "errors": ("AccuracyWarning", "InputError", "NairmError", "SolveError"),
    "problems": ("Problem", "get_problem"),
    "config.inputs": ("from_equations",),
    "problems.reactors": ("from_cantera",),
    "problems.sbml": ("from_sbml",),
    "algorithms.periodic.api": ("response",),
    "algorithms.periodic.result": ("Orbit", "Response"),
    "algorithms.point": ("Point", "solve_point"),
    "algorithms.points": ("Points", "solve_points"),
    "algorithms.reduce.api": ("reduce",),
    "algorithms.reduce.model": ("ReducedModel",),
    "storage.reduced": ("load_reduced",),
    "algorithms.simulate": ("simulate",),
    "algorithms.spectrum.api": ("Spectrum", "spectrum"),
    "algorithms.trajectory.api": ("Trajectory", "trajectory"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
