"""problem.inputs, and equations whose inputs are files."""

import os
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from nairm_cli.algorithms.settings import AnyCase, Count, Section
from nairm_cli.config.attachments import Attachment, NamedFile, attach
from nairm_cli.errors import InputError, Mistake
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems import Problem
from nairm_cli.problems.inputs import Input

TABLES_KEPT = 8  # a sweep over parameters reads each once


class InputOptions(Section):
    """A function of t from a table."""

    section = "problem.inputs"

    file: str = Field(description="The table, relative to the config.")
    column: Count | str | None = Field(
        None, description="Its name, or its number from 1. Default: the input's name, or the only one."
    )
    time: Count | str | None = Field(
        None, description="The same for the times. Default: t, year or the like, or else the first."
    )
    interpolation: Annotated[Literal["linear", "cubic", "step"], AnyCase] = Field(
        "linear", description="Lines, a cubic spline, or each value held until the next time."
    )


def in_full(given: Any) -> Any:
    """A file's name alone stands for {file: name}."""
    return {"file": given} if isinstance(given, str) else given


InputSetting = Annotated[InputOptions, BeforeValidator(in_full)]


def file_key(name: str) -> tuple[str, ...]:
    return ("problem", "inputs", name, "file")


@lru_cache(TABLES_KEPT)
def read_input(name: str, table: Attachment, options: InputOptions) -> Input:
    """The input that this file gives."""
    from nairm_cli.config.tables import read_series

    path = Path(os.path.basename(table.path))
    # Early releases took the first of several columns, and their run folders must run as they did.
    stored = all(Path(table.path).with_name(file).exists() for file in ("config.yaml", "run.log"))
    try:
        series = read_series(path, name, options.column, options.time, table.content, or_first=stored)
        reading = f"{name} is {series.columns} of {path}."
        return Input(series.times, series.values, options.interpolation, str(path), series.lines, reading)
    except InputError as error:
        raise _about(name, error) from None


def from_equations(
    equations: Mapping[str, Any],
    parameters: Mapping[str, Any] | None = None,
    definitions: Mapping[str, Any] | None = None,
    *,
    algebraic: Mapping[str, Any] | None = None,
    inputs: Mapping[str, Any] | None = None,
    start: Mapping[str, float | str] | Sequence[float] | Array | None = None,
    breaks: Sequence[float] | Array | None = None,
    conserved: str | None = None,
    doses: Sequence[Mapping[str, Any]] | None = None,
) -> Problem:
    """The system with name' = expression for each item of equations, as in a config's section problem.

    parameters are numbers, and definitions are named subexpressions. algebraic gives further variables,
    each with an expression that is zero. Each of inputs is a file's name,
    {"file": …, "column": …, "time": …, "interpolation": …}, or numbers: (times, values) or
    (times, values, "cubic"). Every mistake in the equations is reported in one InputError.
    """
    from nairm_cli.problems.equations import from_equations as compiled

    if not isinstance(inputs or {}, Mapping):
        raise InputError('inputs must be a mapping such as {"F": "rain.csv"}.', ("problem", "inputs"))
    tables = {name: _as_input(name, given) for name, given in (inputs or {}).items()}
    problem = compiled(equations, parameters, definitions, tables, algebraic)
    return problem.adjusted(start=start, breaks=breaks, doses=doses, conserved=conserved)


def _as_input(name: str, given: Any) -> Input:
    if isinstance(given, tuple | list) and len(given) in (2, 3):
        try:
            return Input(*given, source=f"the table of {name}")  # type: ignore[misc]
        except InputError as error:
            raise _about(name, error) from None
    if isinstance(given, str | os.PathLike):
        given = {"file": given}
    if not isinstance(given, Mapping):
        raise _about(name, InputError("give a file's name, a mapping with the key file, or (times, values)."))
    options = InputOptions.checked(
        {k: os.fspath(v) if isinstance(v, os.PathLike) else v for k, v in given.items()}
    )
    table = attach(NamedFile(file_key(name), options.file), [Path.cwd()])
    assert table is not None
    return read_input(name, table, options)


def _about(name: str, error: InputError) -> InputError:
    key = file_key(name)[:-1]
    return InputError.of(Mistake(f"problem.inputs.{name}: {text}", key) for text, _ in error.mistakes)
