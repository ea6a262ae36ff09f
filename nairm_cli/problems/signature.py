"""What the arguments of a user's function say about how it expects to be called."""

import inspect
from collections.abc import Callable
from types import FunctionType
from typing import Any

from nairm_cli.errors import InputError

TIMES = ("t", "t0", "tt", "time", "times")  # not T, which is more often a temperature
# These mean a time only after one of the STATES: f(y, u) may have y as its independent variable.
OTHER_TIMES = ("", "s", "tau", "τ", "tspan", "ts")
STATES = ("u", "y", "state", "states", "y0", "u0")


def _arguments(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # compiled, and without a signature
        return []


def has_state_first(function: Callable[..., Any]) -> bool:
    """Whether it is f(y, t), as odeint wants. Only the names can tell: −y + cos(t) runs either way."""
    if type(function) is FunctionType and not vars(function) and function.__code__.co_argcount > 1:
        written = function.__code__.co_varnames  # a whole signature would be a third of building a problem
    else:
        written = tuple(argument.name for argument in _arguments(function))
    names = [name.strip("_") for name in written[:2]]
    if len(names) < 2 or names[0] in TIMES:
        return False
    first, second = names[0].lower(), names[1]
    return second in TIMES or first.startswith("state") or (first in STATES and second in OTHER_TIMES)


def check_order(function: Callable[..., Any], role: str, place: str) -> None:
    if has_state_first(function):
        first, second = (argument.name for argument in _arguments(function)[:2])
        raise InputError(
            f"{role}({first}, {second}){f' ({place})' if place else ''} takes the state first, as for "
            f"odeint, but nairm passes the time first. Swap the two, or give lambda t, u: {role}(u, t)."
        )


def wrong_call(function: Callable[..., Any], role: str) -> str:
    """A sentence on why the function cannot be called with (t, u), or nothing."""
    arguments = _arguments(function)
    if not arguments or any(a.kind is a.VAR_POSITIONAL for a in arguments):
        return ""
    if len(arguments) == 1:
        return f" It must take the time too, even if it does not use it: {role}(t, {arguments[0].name})."
    further = ", ".join(a.name for a in arguments[2:] if a.default is a.empty and a.kind is not a.VAR_KEYWORD)
    if not further:
        return ""
    return (
        f" It needs further arguments, but nairm passes only t and u. "
        f"Give lambda t, u: {role}(t, u, {further}), inside a function that takes the parameters."
    )
