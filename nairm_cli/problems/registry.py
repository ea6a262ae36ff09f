"""The named problems: those built in, and those that other packages add through entry points."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from inspect import signature
from typing import Any, NamedTuple

from nairm_cli.errors import InputError
from nairm_cli.problems.chafee_infante import chafee_infante
from nairm_cli.problems.family import member
from nairm_cli.problems.kse import kse
from nairm_cli.problems.lorenz2layer import lorenz2layer
from nairm_cli.problems.model import build_problem
from nairm_cli.problems.parameters import declared, is_plain, resolve
from nairm_cli.problems.problem import Problem
from nairm_cli.problems.rotating2d import rotating2d
from nairm_cli.quoting import quoted, suggestion

REGISTRY: dict[str, Callable[..., Problem]] = {
    "rotating2d": rotating2d,
    "kse": kse,
    "lorenz2layer": lorenz2layer,
    "chafee_infante": chafee_infante,
}
ENTRY_POINT_GROUP = "nairm.problems"
NAME_KEY = ("problem", "name")
MAX_VARIABLES_LISTED = 4  # a longer list is shown as its first and last


class Description(NamedTuple):
    """One line of `nairm problems`."""

    name: str
    summary: str  # for a plug-in that does not load, the reason
    parameters: dict[str, Any]  # the defaults; None where there is none that a config could hold
    variables: str  # with the default parameters, such as "b1 … b15"; empty for a plug-in


def get_problem(name: str, /, **parameters: Any) -> Problem:
    """The registry's problem of this name, such as get_problem("kse", modes=16).

    The result's `parameters` holds the values in use, defaults included.
    """
    if isinstance(name, str) and name in REGISTRY:
        return member(partial(_built_in, name), parameters)
    plugins = _plugins()
    if isinstance(name, str) and name in plugins:
        return build_problem(_load(plugins[name]), parameters, name, NAME_KEY)
    if isinstance(name, str) and name.strip().lower() in REGISTRY:
        return get_problem(name.strip().lower(), **parameters)
    hint = suggestion(name, [*REGISTRY, *plugins], "The registry has")
    raise InputError(f"problem.name: there is no problem {quoted(name)}.{hint}", NAME_KEY)


def _built_in(name: str, parameters: Mapping[str, Any]) -> Problem:
    keywords, values = resolve(REGISTRY[name], parameters, name)
    problem = REGISTRY[name](**keywords)
    problem.name, problem.parameters = name, values
    problem.one_sheet = True  # each has a manifold that is a graph over its slow modes
    return problem


def describe_problems() -> list[Description]:
    """Every problem of the registry, plug-ins last."""
    found = [_describe(name, build, _listed(build().variables)) for name, build in REGISTRY.items()]
    for name, entry in sorted(_plugins().items()):
        try:
            found.append(_describe(name, _load(entry), ""))
        except InputError as error:
            found.append(Description(name, str(error), {}, ""))
    return found


def _plugins() -> dict[str, Any]:
    """The entry points by name, not yet imported. None can replace a built-in problem."""
    from importlib.metadata import entry_points

    return {e.name: e for e in entry_points(group=ENTRY_POINT_GROUP) if e.name not in REGISTRY}


def _load(entry: Any) -> Any:
    try:
        return entry.load()
    except (Exception, SystemExit) as error:
        raise InputError(
            f"The plug-in {entry.name} ({entry.value}) does not load: {type(error).__name__}: {error}. "
            "Reinstall or remove its package.",
            NAME_KEY,
        ) from error


def _describe(name: str, build: Any, variables: str) -> Description:
    if not callable(build):
        return Description(name, "", {}, variables)
    defaults = {
        key: p.default if is_plain(p.default) else None for key, p in declared(signature(build)).items()
    }
    return Description(name, (inspect.getdoc(build) or "").partition("\n")[0], defaults, variables)


def _listed(names: tuple[str, ...]) -> str:
    return ", ".join(names) if len(names) <= MAX_VARIABLES_LISTED else f"{names[0]} … {names[-1]}"
