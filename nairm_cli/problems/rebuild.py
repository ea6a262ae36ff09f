"""A problem with other values of its parameters, made the way that it was itself."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec

from nairm_cli.errors import InputError
from nairm_cli.problems.problem import Problem

Arguments = ParamSpec("Arguments")


def rebuildable(factory: Callable[Arguments, Problem]) -> Callable[Arguments, Problem]:
    """Let the problems of a factory remember its call. It takes `parameters` or `**parameters`."""
    signature = inspect.signature(factory)

    @wraps(factory)
    def remembering(*args: Arguments.args, **keywords: Arguments.kwargs) -> Problem:
        def rebuild(changes: Mapping[str, Any]) -> Problem:
            call = signature.bind(*args, **keywords)
            call.arguments["parameters"] = {**problem.parameters, **changes}
            return remembering(*call.args, **call.kwargs)

        problem = factory(*args, **keywords)
        vars(problem)["_rebuild"] = rebuild
        return problem

    return remembering


def with_parameters(problem: Problem, changes: Mapping[str, Any]) -> Problem:
    """The problem with these parameters changed."""
    if not changes:
        return problem
    if "_rebuild" not in vars(problem):
        raise InputError(
            "This Problem is ready made. Pass a function that takes the parameters and returns one."
        )
    return vars(problem)["_rebuild"](changes)
