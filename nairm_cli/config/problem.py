"""The section problem, and the Problem that it stands for."""

import json
import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from nairm_cli.algorithms.explain import Key
from nairm_cli.algorithms.settings import Number, Section, Vector
from nairm_cli.algorithms.spelling import dotted, doubt, listed, read_number
from nairm_cli.config.attachments import Attachments, NamedFile, attached
from nairm_cli.errors import InputError, Mistake
from nairm_cli.problems import Problem, get_problem
from nairm_cli.quoting import shown

SOURCES = ("name", "equations", "python")
PROBLEMS_KEPT = 8  # built problems that a process remembers


def _expression(value: Any) -> Any:
    """YAML makes a number of a constant right-hand side."""
    if isinstance(value, list):
        raise ValueError("is a list. Use ( ) in an equation, not [ ]")
    return repr(value) if type(value) in (int, float) and math.isfinite(value) else value


def _wrong_parameters(value: Any, key: Key) -> Iterator[Mistake]:
    """What no problem accepts. The problem itself checks the rest."""
    if isinstance(value, Mapping | list):
        for name, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _wrong_parameters(item, (*key, name))
    elif not math.isfinite((read_number(value) or 0) if isinstance(value, str) else value or 0):
        yield Mistake(f"{dotted(key)} must be a finite number, not {shown(value)}.", key)
    elif isinstance(value, str) and (reason := doubt(value)):
        yield Mistake(f"{dotted(key)} {reason}", key)


Expression = Annotated[str, BeforeValidator(_expression)]


class ProblemOptions(Section):
    """The system u′ = f(t, u): exactly one of name, equations and python."""

    section = "problem"

    name: str | None = Field(None, description="A problem of the registry; `nairm problems` lists them.")
    equations: dict[str, Expression] | None = Field(
        None, description="Each variable and its time derivative, in the variables' order; t is time."
    )
    python: str | None = Field(
        None,
        description="FILE.py:NAME, relative to the config: a Problem, or a function that takes the "
        "parameters and returns one. This runs the file's code.",
    )
    parameters: dict[str, Any] = Field(default_factory=dict, description="The problem's parameters by name.")
    definitions: dict[str, Expression] = Field(
        default_factory=dict, description="Named subexpressions for the equations."
    )
    start: dict[str, Number] | Vector | None = Field(
        None,
        description="A typical state, whose solution shows which sheet of the manifold is meant. "
        "By name, it need only list what differs from the problem's own.",
    )
    breaks: Vector | None = Field(
        None, description="Times at which f jumps or turns sharply, beside those that nairm finds."
    )

    @field_validator("python")
    @classmethod
    def _file_and_name(cls, python: str | None) -> str | None:
        if python is None:
            return None
        file, _, attribute = (part.strip() for part in python.rpartition(":"))
        if not (file.lower().endswith(".py") and attribute.isidentifier()):
            raise ValueError(f"must be a file and a name in it, such as model.py:build, not {shown(python)}")
        return f"{file}:{attribute}"

    @field_validator("parameters")
    @classmethod
    def _beyond_doubt(cls, parameters: dict[str, Any]) -> dict[str, Any]:
        if mistakes := list(_wrong_parameters(parameters, ("problem", "parameters"))):
            raise InputError.of(mistakes)
        return parameters

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = [name for name in SOURCES if getattr(self, name) is not None]
        if not given:
            raise ValueError(f"needs one of {listed(SOURCES)}, as in problem: {{name: kse}}")
        if len(given) > 1:
            raise InputError(f"problem has {listed(given)}. Keep only one.", ("problem", given[-1]))
        if self.definitions and self.equations is None:
            message = f"problem.definitions serves equations only, not {given[0]}. Remove it."
            raise InputError(message, ("problem", "definitions"))
        return self

    def named_files(self) -> Iterator[NamedFile]:
        """Every file that must be read to build the problem."""
        if self.python is not None:
            yield NamedFile(("problem", "python"), self.python.rpartition(":")[0])


def names_file(key: tuple[str, ...]) -> bool:
    """Whether a text given for this setting begins with a file's name."""
    return key == ("problem", "python")


def build_problem(options: ProblemOptions, files: Attachments = ()) -> Problem:
    """The Problem, built once in a process for the same settings and files."""
    try:
        return _adjusted(json.dumps(options.model_dump()), files)
    except InputError as error:
        raise InputError.of(Mistake(text, key or ("problem",)) for text, key in error.mistakes) from error


@lru_cache(PROBLEMS_KEPT)
def _adjusted(settings: str, files: Attachments) -> Problem:
    """The source's problem, with the settings that every kind of problem takes."""
    given = json.loads(settings)
    start, breaks = given.pop("start"), given.pop("breaks")
    return _build(json.dumps(given), files).adjusted(start=start, breaks=breaks)


@lru_cache(PROBLEMS_KEPT)
def _build(settings: str, files: Attachments) -> Problem:
    given = json.loads(settings)
    if model := attached(files, "problem", "python"):
        from nairm_cli.problems.model import from_python

        return from_python(model.content, model.path, given["python"].rpartition(":")[2], given["parameters"])
    if given["equations"] is not None:
        from nairm_cli.problems.equations import from_equations

        return from_equations(given["equations"], given["parameters"], given["definitions"])
    return get_problem(given["name"], **given["parameters"])
