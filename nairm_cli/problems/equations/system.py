"""From a config's equations, parameters and definitions to a Problem."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from nairm_cli.errors import InputError, Mistake
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.equations.crossings import Crossings
from nairm_cli.problems.equations.derivatives import differentiate
from nairm_cli.problems.equations.enclosures import Signals
from nairm_cli.problems.equations.gates import gated
from nairm_cli.problems.equations.graph import MAX_OPERATIONS, ZERO, Graph, TooLarge
from nairm_cli.problems.equations.limits import LimitProgram
from nairm_cli.problems.equations.quotients import find_quotients
from nairm_cli.problems.equations.reading import (
    EQUATIONS_KEY,
    Sizes,
    Texts,
    check_sections,
    read_system,
    sizes_in,
    texts_of,
)
from nairm_cli.problems.equations.switches import Switches
from nairm_cli.problems.equations.tables import always_needed, fed, undefined_outside
from nairm_cli.problems.equations.terms import coefficients
from nairm_cli.problems.inputs import Input
from nairm_cli.problems.parameters import as_number
from nairm_cli.problems.pattern import Pattern
from nairm_cli.problems.problem import ExactProblem, Problem
from nairm_cli.problems.structure import Structure

CACHED_SYSTEMS = 4  # a sweep over parameters compiles once
SMALL = 8  # up to this dimension, listing the Jacobian's zeros is faster than scattering the rest
REGULAR = {"+", "-", "*", "negate", "sin", "cos"}  # operations with finite derivatives everywhere


class Compiled(NamedTuple):
    """All that does not depend on the parameters' values."""

    rates: LimitProgram
    entries: LimitProgram
    pattern: Pattern | None  # None where entries lists the whole matrix, row by row
    graph: Graph
    outputs: list[int]  # the node of each rate


def from_equations(
    equations: Mapping[str, Any],
    parameters: Mapping[str, Any] | None = None,
    definitions: Mapping[str, Any] | None = None,
    inputs: Mapping[str, Input] | None = None,
) -> Problem:
    """The system with name' = expression for each item of equations, in that order.

    A key is x, x' or dx/dt; x'' for the two variables x and x'; or a family such as x[i = 1..40].

    parameters are numbers. definitions are named subexpressions, in any order, and inputs are named
    functions of t. Every mistake found is reported in one InputError.
    """
    parameters, definitions, inputs = parameters or {}, definitions or {}, inputs or {}
    check_sections(equations=equations, parameters=parameters, definitions=definitions, inputs=inputs)
    mistakes: list[Mistake] = []
    values = {}
    for name, value in parameters.items():
        try:
            values[name] = as_number(name, value)
        except InputError as error:
            mistakes += error.mistakes
    texts = texts_of("equations", equations, mistakes), texts_of("definitions", definitions, mistakes)
    sizes = sizes_in(texts[0] + texts[1], values)
    try:
        variables, compiled = _compile(*texts, tuple(parameters), tuple(inputs), sizes)
    except InputError as error:
        raise InputError.of(mistakes + error.mistakes) from None
    if mistakes:
        raise InputError.of(mistakes)
    problem = bind(compiled, variables, list(values.values()), list(inputs.values()))
    problem.parameters = values
    return problem


@lru_cache(CACHED_SYSTEMS)
def _compile(
    equations: Texts, definitions: Texts, parameters: tuple[str, ...], inputs: tuple[str, ...], sizes: Sizes
) -> tuple[list[str], Compiled]:
    graph = Graph()
    try:
        variables, rates = read_system(equations, definitions, parameters, graph, inputs, sizes)
        return variables, compile_rates(graph, rates, len(inputs))
    except TooLarge:
        raise InputError(
            f"problem.equations: with their derivatives, these take more than {MAX_OPERATIONS:,} operations. "
            "Write the model in Python (problem.python).",
            EQUATIONS_KEY,
        ) from None


def compile_rates(graph: Graph, rates: list[int], inputs: int = 0) -> Compiled:
    """The programs for these nodes, one for each variable, and for their Jacobian. May raise TooLarge.

    The graph may have so many inputs, as variables after the last.
    """
    rates = gated(graph, rates)
    d, gradients = len(rates), differentiate(graph, rates)
    if inputs:
        gradients = [{j: node for j, node in gradient.items() if j < d} for gradient in gradients]
        rates = undefined_outside(graph, rates, d)
    if sum(map(len, gradients)) > MAX_OPERATIONS:
        raise TooLarge
    if d <= SMALL:
        entries, pattern = [gradient.get(j, ZERO) for gradient in gradients for j in range(d)], None
    else:
        entries = [node for gradient in gradients for node in gradient.values()]
        rows = [i for i, gradient in enumerate(gradients) for _ in gradient]
        pattern = Pattern(rows, [j for gradient in gradients for j in gradient], d)
    quotients = find_quotients(graph, rates)
    of_rates = LimitProgram(graph, rates, d + inputs, quotients, order=1)
    return Compiled(
        of_rates, LimitProgram(graph, entries, d + inputs, quotients, order=2), pattern, graph, rates
    )


def bind(
    compiled: Compiled, variables: list[str], parameters: list[float], inputs: Sequence[Input] = ()
) -> Problem:
    """The Problem for these values of the graph's parameters."""
    d, pattern = len(variables), compiled.pattern
    rates, entries = compiled.rates.bound(parameters), compiled.entries.bound(parameters)
    regular = compiled.rates.program.operations <= REGULAR

    def assemble(values: Array, t: Any, u: Array) -> Any:
        if not (regular or np.isfinite(values).all()):
            # The chain rule gives 0 × ∞ for x*sqrt(x) at 0, and for sqrt(max(x, 0)) at any x < 0.
            values = np.where(np.isfinite(values), values, entries.with_strong_zeros(np.atleast_1d(t), u))
        return values.reshape(-1, d, d) if pattern is None else pattern.assemble(values)

    problem = ExactProblem(
        fed(rates.many, inputs),
        fed(lambda t, u: assemble(entries.many(t, u), t, u), inputs),
        f_one=fed(rates.one, inputs),
        jac_one=fed(lambda t, u: assemble(entries.one(t, u)[None], t, u[None])[0], inputs),
        variables=variables,
        autonomous=not (compiled.rates.program.uses_time or inputs),
        name="equations",
    )
    problem.structure = Structure(lambda: coefficients(compiled.graph, compiled.outputs, parameters))
    graph, outputs = compiled.graph, compiled.outputs
    tables = dict(enumerate(inputs, d))
    problem.finder = Switches(lambda: Signals(graph, outputs, parameters, tables))
    if not regular:
        problem.crossings = Crossings(graph, outputs, parameters, tables)
    if inputs:
        problem.inputs = tuple(inputs)
        needed = [inputs[k] for k in always_needed(graph, outputs, d)]
        problem.defined = (
            max((table.first for table in needed), default=-np.inf),
            min((table.last for table in needed), default=np.inf),
        )
    return problem
