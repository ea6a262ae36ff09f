"""From an SBML file, and values that override its own, to a Problem."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from nairm_cli.errors import InputError, Mistake
from nairm_cli.problems.equations.graph import MAX_OPERATIONS, TooLarge
from nairm_cli.problems.equations.program import Evaluator, Program
from nairm_cli.problems.equations.system import CACHED_SYSTEMS, Compiled, bind
from nairm_cli.problems.extras import file_name
from nairm_cli.problems.family import adjusted, member
from nairm_cli.problems.jumps import Jumps
from nairm_cli.problems.parameters import as_numbers, key_of
from nairm_cli.problems.problem import Problem
from nairm_cli.problems.sbml.contents import Contents
from nairm_cli.problems.sbml.document import Refusal, open_document
from nairm_cli.problems.sbml.events import read_events
from nairm_cli.problems.sbml.schedule import EventPrograms, Schedule
from nairm_cli.problems.sbml.simulator import roadrunner
from nairm_cli.problems.sbml.symbols import run
from nairm_cli.quoting import shown, suggestion

SBML_KEY = ("problem", "sbml")


class _Read(NamedTuple):
    """All that does not depend on the values that override the file's."""

    variables: list[str]
    compiled: Compiled
    events: EventPrograms | None
    first: Program  # the values at t = 0 of these names: the variables, what events hold, and the constants
    names: list[str]


def from_sbml(
    path: str | os.PathLike[str], parameters: Mapping[str, Any] | None = None, **settings: Any
) -> Problem:
    """The differential equations of an SBML file, level 2 or 3. It needs the extra nairm[sbml].

    The variables are the species that reactions change and the targets of rate rules, by id. parameters
    overrides constants of the file; a reaction's own is called REACTION_PARAMETER. The settings start,
    breaks, doses and conserved are as in the config.
    """
    name = file_name(path, "problem.sbml")
    try:
        with open(name, "rb") as file:
            content = file.read()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"problem.sbml: {name} cannot be read: {cause}.", SBML_KEY) from None
    return adjusted(partial(from_sbml_bytes, content, name), parameters or {}, **settings)


def from_sbml_bytes(content: bytes, path: str, parameters: Mapping[str, Any] | None = None) -> Problem:
    """The same for a file that has been read. path is only for messages."""
    return member(partial(_problem, content, shown(os.path.basename(path))), parameters or {})


def _problem(content: bytes, file: str, parameters: Mapping[str, Any]) -> Problem:
    try:
        contents = _contents(content)
        given = _checked(parameters, contents, file)
        variables, compiled, events, first, names = _read(contents, tuple(given))
        d, n = len(variables), len(events.reading.symbols.names if events else variables)
        values = Evaluator(first, list(given.values())).one(0.0, np.zeros(n))
        if not np.isfinite(values[:d]).all():
            i = int(np.argmin(np.isfinite(values[:d])))
            raise Refusal(f"gives {variables[i]} the initial value {shown(values[i])}.")
        schedule = events and Schedule(events, list(given.values()), values[:n])
    except Refusal as refusal:
        raise InputError(f"problem.sbml: {file} {refusal}", SBML_KEY) from None
    except TooLarge:
        message = f"problem.sbml: with its derivatives, {file} takes more than {MAX_OPERATIONS:,} operations."
        raise InputError(message, SBML_KEY) from None

    held = dict(zip(events.reading.held, schedule.held, strict=True)) if events and schedule else {}
    problem = bind(compiled, variables, given, held)
    if schedule:
        problem.sensitivities = None  # the events may depend on the parameters too
    if schedule and schedule.has_jumps:
        problem.set_jumps(Jumps(d, events=schedule))
        # A total that jumps by an amount which depends on the state is not known, and so is no law.
        problem.structure = problem.structure.changing(schedule.assigned)
    problem.name, problem.start, problem.conserved = contents.name or file, values[:d], "auto"
    problem.parameters = dict(zip(names[d:], values[d:].tolist(), strict=True))
    problem.structure = replace(
        problem.structure,
        simulator=None
        if contents.algebraic
        else partial(
            roadrunner, content, given, [f"[{x}]" if x in contents.concentrations else x for x in variables]
        ),
        concentrations=tuple(i for i, name in enumerate(variables) if name in contents.changes),
    )
    problem.set_algebraic([variables.index(name) for name in contents.algebraic])
    return problem


@lru_cache(CACHED_SYSTEMS)
def _contents(content: bytes) -> Contents:
    contents = Contents(open_document(content))
    if not (set(contents.variables) - set(contents.algebraic) or contents.targets):
        raise Refusal("has no variable: no reaction changes a species, and there is no rate rule.")
    return contents


@lru_cache(CACHED_SYSTEMS)
def _read(contents: Contents, given: tuple[str, ...]) -> _Read:
    reading = read_events(contents, given)
    symbols, graph = reading.symbols, reading.symbols.graph
    rates = [run(symbols.rate(name)) for name in reading.variables]
    first = {name: run(symbols.guess(name)) for name in symbols.names}
    for name in contents.constants:
        with suppress(Refusal):  # f does not need this one, or it would have been refused above
            first[name] = run(symbols.value(name, True))
    return _Read(
        reading.variables,
        Compiled(graph, rates, len(reading.held)),
        EventPrograms(reading) if reading.events else None,
        Program(graph, list(first.values()), len(symbols.names)),
        list(first),
    )


def _checked(parameters: Any, contents: Contents, file: str) -> dict[str, float]:
    if not isinstance(parameters, Mapping):
        raise InputError("problem.parameters must be a mapping such as {k: 0.5}.", ("problem", "parameters"))
    constants = contents.constants
    mistakes: list[Mistake] = []
    values = as_numbers({name: x for name, x in parameters.items() if name in constants}, mistakes)
    for name in (name for name in parameters if name not in constants):
        owners = [local[name] for _, local in contents.reactions.values() if name in local]
        if name in contents.variables:
            cause = f"is a variable of {file}. Give its first value in problem.start."
        elif name in contents.ids:
            cause = f"is computed by a formula of {file}. Set what that formula uses."
        elif owners:
            cause = f"belongs to a reaction. Write {shown(' or '.join(owners))}."
        else:
            cause = f"is not a constant of {file}.{suggestion(name, constants, 'Its constants are')}"
        mistakes.append(Mistake(f"problem.parameters.{shown(name)} {cause}", key_of(name)))
    if mistakes:
        raise InputError.of(mistakes)
    return values
