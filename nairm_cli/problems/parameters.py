"""Checking the parameters of a problem, against the signature of the function that builds it."""

import inspect
import keyword
import math
import re
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any

from nairm_cli.errors import InputError, Mistake
from nairm_cli.quoting import LONGEST_QUOTE, quoted, suggestion


def key_of(name: Any) -> tuple[str, ...]:
    """Where a parameter stands in the config."""
    return ("problem", "parameters", str(name))


def as_number(name: Any, value: Any) -> float:
    """A parameter's value as a finite float. Text may be a number or a constant such as 8/3 or 2*pi."""
    return evaluate(value, key_of(name))


def evaluate(value: Any, key: tuple[Any, ...], parameters: Mapping[str, Any] | None = None) -> float:
    """A setting as a finite float. Text may be a formula in these parameters."""
    label = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key)[1:]
    if isinstance(value, str):
        from nairm_cli.problems.equations.parser import read_constant

        return read_constant(value, label, key, parameters)
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{label} must be a number, not {quoted(value)}.", key)
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{label} must be a finite number, not {quoted(value)}.", key)
    return number


def as_numbers(parameters: Mapping[str, Any], mistakes: list[Mistake]) -> dict[str, float]:
    """Those that are numbers. The others are added to the mistakes."""
    values = {}
    for name, value in parameters.items():
        try:
            values[name] = as_number(name, value)
        except InputError as error:
            mistakes += error.mistakes
    return values


def unknown(name: Any, known: Iterable[str], owner: str) -> Mistake:
    hint = suggestion(name, known, "Its parameters are") or " It has none."
    return Mistake(f"problem.parameters.{name} is not a parameter of {owner}.{hint}", key_of(name))


def require_between(name: str, value: int, low: int, high: int) -> None:
    """Refuse a size outside its limits. Builders call this before they allocate anything."""
    if not low <= value <= high:
        message = f"problem.parameters.{name} must be between {low} and {high:,}, not {value:.12g}."
        raise InputError(message, key_of(name))


def public_name(name: Any) -> Any:
    """Python spells the parameter lambda as lambda_; a config need not."""
    return name[:-1] if isinstance(name, str) and name[-1:] == "_" and keyword.iskeyword(name[:-1]) else name


def declared(signature: inspect.Signature) -> dict[str, inspect.Parameter]:
    """The builder's parameters that can be given by name, under their public names."""
    return {
        public_name(name): parameter
        for name, parameter in signature.parameters.items()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }


def resolve(build: Callable[..., Any], given: Mapping[Any, Any], owner: str) -> tuple[dict, dict]:
    """The keywords to call build with, and the parameters to record, defaults included.

    Defaults that a config could not hold, such as arrays and functions, are left out of the record.
    """
    signature = inspect.signature(build)
    known = declared(signature)
    takes_any = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())
    keywords, mistakes = {}, []
    for written, value in given.items():
        name = public_name(written)
        parameter = known.get(name)
        if parameter is None and not (takes_any and isinstance(name, str)):
            mistakes.append(unknown(written, known, owner))
        elif written != name and name in given:
            mistakes.append(Mistake(f"Give only one of {name} and {written}.", key_of(written)))
        else:
            try:
                keywords[parameter.name if parameter else written] = _convert(written, value, parameter)
            except InputError as error:
                mistakes += error.mistakes
    for name, parameter in known.items():
        if parameter.default is parameter.empty and name not in given and parameter.name not in given:
            message = f"{owner} needs a value for {name}. Add it to problem.parameters."
            mistakes.append(Mistake(message, ("problem", "parameters")))
    if mistakes:
        raise InputError.of(mistakes)
    defaults = {name: p.default for name, p in known.items() if is_plain(p.default)}
    return keywords, defaults | {public_name(name): value for name, value in keywords.items()}


def is_plain(value: Any) -> bool:
    """Whether a config could hold this default."""
    return type(value) in (bool, int, str) or (type(value) is float and math.isfinite(value))


def _convert(name: str, value: Any, parameter: inspect.Parameter | None) -> Any:
    """The value as the type that the parameter's annotation, or else its default, calls for."""
    annotation, default = (parameter.annotation, parameter.default) if parameter else (None, None)
    if annotation in (int, "int"):
        number = as_number(name, value)
        if not number.is_integer():
            message = f"problem.parameters.{name} must be a whole number, not {quoted(value)}."
            raise InputError(message, key_of(name))
        return int(number)
    if annotation in (float, "float"):
        return as_number(name, value)
    wants_text = annotation in (str, "str") or isinstance(default, str)
    if isinstance(value, str) and not wants_text and type(default) not in (int, float):
        # Nothing says what it should be, so only a quoted number is converted.
        is_number = re.fullmatch(r"\s*[-+−]?(\d+\.?\d*|\.\d+)([eEdD][-+−]?\d+)?\s*", value[:LONGEST_QUOTE])
        if not is_number:
            return value
    elif not (isinstance(value, float) or (isinstance(value, str) and not wants_text)):
        return value
    number = as_number(name, value)
    # A default of 10 may be a size or a rate: 12.0 goes in as 12, and 0.5 as it is.
    whole = type(default) is int or (isinstance(value, str) and value.strip().isdecimal())
    return int(number) if whole and number.is_integer() else number
