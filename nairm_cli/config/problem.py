"""The section problem, and the Problem that it stands for."""

import json
import math
from collections.abc import Iterator, Mapping
from functools import lru_cache, partial
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from nairm_cli.algorithms.explain import Key
from nairm_cli.algorithms.settings import AnyCase, Number, Positive, Section, Vector
from nairm_cli.algorithms.spelling import dotted, doubt, listed, read_number
from nairm_cli.config.attachments import Attachments, NamedFile, attached
from nairm_cli.config.inputs import InputOptions, InputSetting, file_key, read_input
from nairm_cli.errors import InputError, Mistake
from nairm_cli.problems import Problem, get_problem
from nairm_cli.problems.family import adjusted, member
from nairm_cli.quoting import shown

SOURCES = ("name", "equations", "python", "sbml", "cantera")
MECHANISM = ("problem", "cantera", "mechanism")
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
Formula = Annotated[Number | str, Field(union_mode="left_to_right")]


class CanteraOptions(Section):
    """An ideal gas that reacts in a well-stirred vessel, and its first state."""

    section = "problem.cantera"

    mechanism: str = Field(description="A YAML file, relative to the config, or one that Cantera ships.")
    phase: str | None = Field(None, description="The phase in that file. Default: its first.")
    reactor: Annotated[Literal["adiabatic", "isothermal", "constant-volume"], AnyCase] = Field(
        "adiabatic", description="The first two are at constant pressure; the last is adiabatic too."
    )
    T: Positive = Field(description="The first temperature, in K: the parameter T0.")
    P: Positive = Field(101325.0, description="The first pressure, in Pa: the parameter P.")
    X: dict[str, Number] | str | None = Field(
        None, description="The first mole fractions, in any proportion."
    )
    Y: dict[str, Number] | str | None = Field(None, description="Or the first mass fractions.")
    fuel: dict[str, Number] | str | None = Field(None, description="Or the mole fractions of a fuel,")
    oxidizer: dict[str, Number] | str | None = Field(None, description="and of an oxidizer,")
    phi: Positive | None = Field(
        None, description="and their equivalence ratio: the parameter phi. Default: 1."
    )
    balance: bool = Field(False, description="Mend rounded coefficients, so that every element is conserved.")


class DoseOptions(Section):
    """A variable jumps at known times. Each number may be a formula in the parameters."""

    section = "problem.doses"

    to: str = Field(description="The variable.")
    amount: Formula = Field(description="What it gains.")
    at: Formula | list[Formula] = Field(description="The time, or several.")
    every: Formula | None = Field(None, description="The time after which those repeat.")
    count: Formula | None = Field(None, description="How many times in all. Default: for ever.")


class ProblemOptions(Section):
    """The system u′ = f(t, u): exactly one of name, equations, python, sbml and cantera."""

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
    sbml: str | None = Field(None, description="An SBML file, relative to the config. Needs the extra sbml.")
    cantera: CanteraOptions | None = Field(
        None, description="A reacting gas, with a Cantera mechanism. Needs the extra cantera."
    )
    parameters: dict[str, Any] = Field(default_factory=dict, description="The problem's parameters by name.")
    definitions: dict[str, Expression] = Field(
        default_factory=dict, description="Named subexpressions for the equations."
    )
    algebraic: dict[str, Expression] = Field(
        default_factory=dict,
        description="Further variables for the equations, each with an expression that is zero.",
    )
    inputs: dict[str, InputSetting] = Field(
        default_factory=dict,
        description="Functions of t for the equations, each from a table: a file, or its `file`, `column`, "
        "`time` and `interpolation` (linear, cubic or step).",
    )
    start: dict[str, Formula] | Vector | None = Field(
        None,
        description="A typical state, whose solution shows which sheet of the manifold is meant. "
        "By name, it need only list what differs from the problem's own, and may use the parameters.",
    )
    breaks: Vector | None = Field(
        None, description="Times at which f jumps or turns sharply, beside those that nairm finds."
    )
    doses: list[DoseOptions] = Field(
        default_factory=list,
        description="Jumps of the state: each has `to`, `amount` and `at`, and perhaps `every` and `count`.",
    )
    conserved: Annotated[Literal["auto", "none"], AnyCase] | None = Field(
        None,
        description="auto finds the linear conservation laws, and keeps the totals of start; p does not "
        "count them. Default: auto for sbml and cantera, else none or what a Python model says.",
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
        for name in ("definitions", "algebraic", "inputs"):
            if getattr(self, name) and self.equations is None:
                message = f"problem.{name} serves equations only, not {given[0]}. Remove it."
                raise InputError(message, ("problem", name))
        if self.cantera is not None and self.start is not None:
            message = "problem.start does not serve cantera. Set T, P and the mixture in problem.cantera."
            raise InputError(message, ("problem", "start"))
        return self

    def named_files(self) -> Iterator[NamedFile]:
        """Every file that must be read to build the problem."""
        if self.python is not None:
            yield NamedFile(("problem", "python"), self.python.rpartition(":")[0])
        for name, table in self.inputs.items():
            yield NamedFile(file_key(name), table.file)
        if self.sbml is not None:
            yield NamedFile(("problem", "sbml"), self.sbml)
        if self.cantera is not None:
            from nairm_cli.problems.reactors.mechanism import self_contained, shipped_folders

            yield NamedFile(MECHANISM, self.cantera.mechanism, shipped_folders, self_contained)


def names_file(key: tuple[str, ...]) -> bool:
    """Whether a text given for this setting begins with a file's name."""
    if key[:2] == ("problem", "inputs"):
        return len(key) == 3 or key[3:] == ("file",)
    return key in (("problem", "python"), ("problem", "sbml"), MECHANISM)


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
    common = {name: given.pop(name) for name in ("start", "breaks", "doses", "conserved")}

    def build(parameters: Mapping[str, Any]) -> Problem:
        return _build(json.dumps(given | {"parameters": parameters}), files)

    return adjusted(build, given["parameters"], **common | {"doses": common["doses"] or None})


@lru_cache(PROBLEMS_KEPT)
def _build(settings: str, files: Attachments) -> Problem:
    given = json.loads(settings)
    if model := attached(files, "problem", "python"):
        from nairm_cli.problems.model import from_python

        return from_python(model.content, model.path, given["python"].rpartition(":")[2], given["parameters"])
    if model := attached(files, "problem", "sbml"):
        from nairm_cli.problems.sbml import from_sbml_bytes

        return from_sbml_bytes(model.content, model.path, given["parameters"])
    if model := attached(files, *MECHANISM):
        from nairm_cli.problems.reactors import from_mechanism

        del given["cantera"]["mechanism"]
        return member(
            partial(from_mechanism, model.content, model.path, **given["cantera"]), given["parameters"]
        )
    if given["equations"] is not None:
        from nairm_cli.problems.equations import from_equations

        inputs = {
            name: read_input(name, attached(files, *file_key(name)), InputOptions(**table))
            for name, table in given["inputs"].items()
        }
        return from_equations(
            given["equations"], given["parameters"], given["definitions"], inputs, given["algebraic"]
        )
    return get_problem(given["name"], **given["parameters"])
