"""Systems u' = f(t, u): the Problem class, the registry, and equations from text."""

from nairm_cli.errors import InputError
from nairm_cli.problems.problem import Problem
from nairm_cli.problems.registry import get_problem

__all__ = ["Problem", "get_problem", "require_problem"]


def require_problem(given: object) -> None:
    if not isinstance(given, Problem):
        raise InputError(
            f"problem must be a Problem, not {type(given).__name__}. Use Problem(f, variables=…)."
        )
