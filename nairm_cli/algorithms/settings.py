"""What every section of settings shares: its value types, and validation into an InputError."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from collections.abc import Set as AbstractSet
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic_core import PydanticKnownError

from nairm_cli.algorithms.explain import Neighbours, explain, unknown_setting
from nairm_cli.algorithms.spelling import doubt, is_number, read_number
from nairm_cli.errors import InputError, Mistake

Function = TypeVar("Function", bound=Callable[..., Any])

DOCSTRING_WIDTH = 100


def _number(value: Any) -> Any:
    """A NumPy scalar or a quoted number as Python's own. pydantic alone would take true for 1."""
    if type(value) is float:
        return value
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, str) and (number := read_number(value)) is not None:
        return number
    if isinstance(value, bool | str | bytes):
        raise PydanticKnownError("float_type")
    return value


def constant(value: Any) -> Any:
    """Text such as 2*pi as its number."""
    if not isinstance(value, str) or is_number(value) or doubt(value):
        return value
    from nairm_cli.problems.equations.parser import read_constant

    try:
        return read_constant(value, "", ())
    except InputError:
        raise ValueError("must be a number, or a constant such as 2*pi") from None


def _list(value: Any) -> Any:
    if isinstance(value, AbstractSet):
        raise ValueError("is a set, which has no order. Give a list")
    return value.tolist() if hasattr(value, "tolist") else value


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


AnyCase = BeforeValidator(_lower)
Auto = Annotated[Literal["auto"], AnyCase]
AsNumber = BeforeValidator(_number)
AsConstant = BeforeValidator(constant)
OneOrMore = BeforeValidator(lambda value: [value] if is_number(value) else value)  # brackets may be left out
AsList = BeforeValidator(_list)
Number = Annotated[float, AsNumber]
Positive = Annotated[float, Field(gt=0), AsNumber]
Count = Annotated[int, Field(ge=1), AsNumber]
Vector = Annotated[list[Number], AsList]


class Section(BaseModel):
    """One section of the config. Its fields are also the keywords of the Python API.

    A validator raises ValueError("must be …"), which follows the setting's name in the message, or an
    InputError with its own message and key.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)
    section: ClassVar[str]

    @classmethod
    def checked(cls, settings: Mapping[str, Any], neighbours: Neighbours = tuple) -> Self:
        """Validate, and report every mistake in one InputError."""
        if isinstance(settings, Mapping):
            settings = {name: value for name, value in settings.items() if not cls._is_empty(name, value)}
        try:
            return cls.model_validate(settings)
        except ValidationError as error:
            root = tuple(cls.section.split("."))
            raise InputError.of(explain(error, cls, root, settings, neighbours)) from None

    @classmethod
    def _is_empty(cls, name: str, value: Any) -> bool:
        """Whether this is a heading, such as parameters, with nothing under it."""
        return value is None and getattr(cls.model_fields.get(name), "default_factory", None) is not None


def from_keywords(keywords: Mapping[str, Any], *sections: type[Section]) -> list[Any]:
    """Deal the keywords of a Python call out to their sections, and validate each."""
    checked: list[Section] = []
    mistakes: list[Mistake] = []
    unknown = dict(keywords)
    for section in sections:
        fields = section.model_fields
        own = {name: value for name, value in keywords.items() if name in fields}
        unknown = {name: value for name, value in unknown.items() if name not in own}
        try:
            checked.append(section.checked(own))
        except InputError as error:
            mistakes += error.mistakes
    if unknown or mistakes:
        names = dict.fromkeys(name for section in sections for name in section.model_fields)
        raise InputError.of([*(unknown_setting((name,), names) for name in unknown), *mistakes])
    return checked


def with_settings(*sections: type[Section]) -> Callable[[Function], Function]:
    """Show a function's **settings as real keywords, in its signature and its docstring."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        parameters = {name: own for name, own in signature.parameters.items() if own.kind != own.VAR_KEYWORD}
        lines = [inspect.cleandoc(function.__doc__ or ""), "", "Keyword Args:"]
        for section in sections:
            for name, field in section.model_fields.items():
                if name not in parameters:
                    default = None if field.default_factory else field.default
                    parameters[name] = inspect.Parameter(
                        name, inspect.Parameter.KEYWORD_ONLY, default=default
                    )
                    entry = f"{name}: {field.description}"
                    lines.append(
                        textwrap.fill(
                            entry, DOCSTRING_WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8
                        )
                    )
        function.__signature__ = signature.replace(parameters=list(parameters.values()))  # type: ignore[attr-defined]
        function.__doc__ = "\n".join(lines)
        return function

    return decorate
