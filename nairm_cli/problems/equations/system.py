"""From a config's equations, parameters and definitions to a Problem."""

from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from nairm_cli.errors import InputError, Mistake
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.compiled.tape import MOST_RECORDED, Tape
from nairm_cli.problems.equations.crossings import Crossings
from nairm_cli.problems.equations.derivatives import differentiate
from nairm_cli.problems.equations.enclosures import Signals
from nairm_cli.problems.equations.gates import gated
from nairm_cli.problems.equations.graph import MAX_OPERATIONS, ZERO, Graph, TooLarge
from nairm_cli.problems.equations.limits import LimitProgram
from nairm_cli.problems.equations.program import Evaluator
from nairm_cli.problems.equations.quotients import find_quotients
from nairm_cli.problems.equations.reading import (
    EQUATIONS_KEY,
    Sizes,
    Texts,
    check_sections,
    counted_in,
    read_system,
    texts_of,
)
from nairm_cli.problems.equations.recording import loaded, record
from nairm_cli.problems.equations.scope import Scope
from nairm_cli.problems.equations.switches import Switches
from nairm_cli.problems.equations.tables import always_needed, fed, undefined_outside
from nairm_cli.problems.equations.terms import coefficients
from nairm_cli.problems.family import member
from nairm_cli.problems.inputs import Input
from nairm_cli.problems.parameters import as_numbers, unknown
from nairm_cli.problems.pattern import Pattern
from nairm_cli.problems.problem import ExactProblem, Problem
from nairm_cli.problems.structure import Structure

CACHED_SYSTEMS = 4  # a sweep over parameters compiles once
SMALL = 8  # up to this dimension, listing the Jacobian's zeros is faster than scattering the rest
REGULAR = {"+", "-", "*", "negate", "sin", "cos"}  # operations with finite derivatives everywhere


class Compiled:
    """The programs for f and its derivatives: all that does not depend on the parameters' values.

    rates has a node for each variable. The graph may have so many inputs, as variables after the last.
    May raise TooLarge.
    """

    def __init__(self, graph: Graph, rates: list[int], inputs: int = 0, scope: Scope | None = None) -> None:
        self.scope = scope
        self.graph, self._written, self._gated = graph, rates, gated(graph, rates)
        d, gradients = len(rates), differentiate(graph, self._gated)
        gradients = [{j: node for j, node in gradient.items() if j < d} for gradient in gradients]
        self.outputs = undefined_outside(graph, self._gated, d) if inputs else self._gated
        if sum(map(len, gradients)) > MAX_OPERATIONS:
            raise TooLarge
        self.pattern: Pattern | None = None  # None where entries lists the whole matrix, row by row
        if d <= SMALL:
            entries = [gradient.get(j, ZERO) for gradient in gradients for j in range(d)]
        else:
            entries = [node for gradient in gradients for node in gradient.values()]
            rows = [i for i, gradient in enumerate(gradients) for _ in gradient]
            self.pattern = Pattern(rows, [j for gradient in gradients for j in gradient], d)
        quotients = find_quotients(graph, self.outputs)
        self._program = partial(LimitProgram, graph, d=d + inputs, quotients=quotients)
        self.rates, self.entries = self._program(self.outputs, order=1), self._program(entries, order=2)
        self.by_parameters, self.freed = cache(self._by_parameters), cache(partial(self._freed, inputs))
        # A kernel would lose the digits that limits.py keeps near a 0/0.
        self.has_tape = d <= MOST_RECORDED and not quotients.watches
        self.tape: Callable[[int], Tape] = cache(partial(record, graph, self.outputs, gradients))

    def _freed(self, inputs: int, orders: tuple[tuple[tuple[str, int], int], ...]) -> "Compiled":
        """With these leaves, parameters or inputs, as further variables, each with so many derivatives."""
        d, leaves = len(self._written), {}
        lasts: list[int] = []
        for leaf, order in orders:
            leaves[leaf] = "variable", (first := lasts[-1] + 1 if lasts else d)
            lasts.append(first + order)
        kept = [("variable", k) for k in range(d, d + inputs) if ("variable", k) not in leaves]
        leaves |= {leaf: ("variable", k) for k, leaf in enumerate(kept, lasts[-1] + 1)}
        graph, rates = self.graph.substituted(self._written, leaves)
        rates += [ZERO if k in lasts else graph.node("variable", k + 1) for k in range(d, lasts[-1] + 1)]
        return Compiled(graph, rates, len(kept))

    def _by_parameters(self, which: tuple[int, ...]) -> LimitProgram:
        """∂f/∂λ for these parameters of the graph, row by row."""
        gradients = differentiate(self.graph, self._gated, {("parameter", k): k for k in which})
        return self._program([gradient.get(k, ZERO) for gradient in gradients for k in which], order=2)


def from_equations(
    equations: Mapping[str, Any],
    parameters: Mapping[str, Any] | None = None,
    definitions: Mapping[str, Any] | None = None,
    inputs: Mapping[str, Input] | None = None,
    algebraic: Mapping[str, Any] | None = None,
) -> Problem:
    """The system with name' = expression for each item of equations, in that order.

    A key is x, x' or dx/dt; x'' for the two variables x and x'; or a family such as x[i = 1..40].

    parameters are numbers. definitions are named subexpressions, in any order, and inputs are named
    functions of t. algebraic gives further variables, each with an expression that is zero.
    Every mistake found is reported in one InputError.
    """
    parameters, definitions, inputs = parameters or {}, definitions or {}, inputs or {}
    algebraic = algebraic or {}
    check_sections(
        equations=equations,
        algebraic=algebraic,
        parameters=parameters,
        definitions=definitions,
        inputs=inputs,
    )
    mistakes: list[Mistake] = []
    values = as_numbers(parameters, mistakes)
    texts = texts_of("equations", equations, mistakes), texts_of("definitions", definitions, mistakes)
    zeros = texts_of("algebraic", algebraic, mistakes)
    counted = counted_in(texts[0] + texts[1] + zeros)

    def compiled_for(values: Mapping[str, float]) -> tuple[list[str], Compiled, int]:
        sizes = tuple((name, x) for name, x in values.items() if name in counted and x.is_integer())
        return _compile(*texts, tuple(parameters), tuple(inputs), sizes, zeros)

    try:
        own = compiled_for(values)
    except InputError as error:
        mistakes += error.mistakes
    if mistakes:
        raise InputError.of(mistakes)

    def build(changes: Mapping[str, Any]) -> Problem:
        wrong = [unknown(name, values, "the problem") for name in changes if name not in values]
        changed = values | as_numbers(changes, wrong)
        if wrong:
            raise InputError.of(wrong)
        variables, compiled, n = own if counted.isdisjoint(changes) else compiled_for(changed)
        problem = bind(compiled, variables, changed, inputs, counted)
        problem.set_algebraic(range(problem.d - n, problem.d))
        return problem

    return member(build, {})


@lru_cache(CACHED_SYSTEMS)
def _compile(
    equations: Texts,
    definitions: Texts,
    parameters: tuple[str, ...],
    inputs: tuple[str, ...],
    sizes: Sizes,
    algebraic: Texts,
) -> tuple[list[str], Compiled, int]:
    graph = Graph()
    try:
        variables, rates, scope, n = read_system(
            equations, definitions, parameters, graph, inputs, sizes, algebraic
        )
        return variables, Compiled(graph, rates, len(inputs), scope), n
    except TooLarge:
        raise InputError(
            f"problem.equations: with their derivatives, these take more than {MAX_OPERATIONS:,} operations. "
            "Write the model in Python (problem.python).",
            EQUATIONS_KEY,
        ) from None


@dataclass(frozen=True, eq=False)
class Formulas:
    """The arguments of bind, as Problem.freed."""

    compiled: Compiled
    variables: list[str]
    values: Mapping[str, float]
    tables: Mapping[str, Input]
    fixed: Container[str]

    def __call__(self, orders: Mapping[str, int], added: list[str]) -> Problem | None:
        """With these parameters or tables, and so many derivatives of each, as the variables added."""
        leaves = {name: ("parameter", k) for k, name in enumerate(self.values) if name not in self.fixed}
        leaves |= {name: ("variable", k) for k, name in enumerate(self.tables, len(self.variables))}
        if not orders.keys() <= leaves.keys():
            return None
        larger = self.compiled.freed(tuple((leaves[name], order) for name, order in orders.items()))
        rest = {name: table for name, table in self.tables.items() if name not in orders}
        return bind(larger, [*self.variables, *added], self.values, rest, self.fixed)


def bind(
    compiled: Compiled,
    variables: list[str],
    values: Mapping[str, float],
    tables: Mapping[str, Input],
    fixed: Container[str] = (),
) -> Problem:
    """The Problem for these values of the graph's parameters. Those that are fixed may be numbers in it."""
    d, pattern, parameters = len(variables), compiled.pattern, list(values.values())
    inputs = list(tables.values())
    rates, entries = compiled.rates.bound(parameters), compiled.entries.bound(parameters)
    regular = compiled.rates.program.operations <= REGULAR

    def assemble(values: Array, t: Any, u: Array) -> Any:
        if not (regular or np.isfinite(values).all()):
            # The chain rule gives 0 × ∞ for x*sqrt(x) at 0, and for sqrt(max(x, 0)) at any x < 0.
            values = np.where(np.isfinite(values), values, entries.with_strong_zeros(np.atleast_1d(t), u))
        return values.reshape(-1, d, d) if pattern is None else pattern.assemble(values)

    @cache
    def by_parameters(names: tuple[str, ...]) -> Callable[[Array, Array], Array]:
        return fed(
            compiled.by_parameters(tuple(map(list(values).index, names))).bound(parameters).many, inputs
        )

    def sensitivities(names: tuple[str, ...], t: Array, u: Array) -> Array | None:
        known = all(name in values and name not in fixed for name in names)
        return by_parameters(names)(t, u).reshape(len(u), d, len(names)) if known else None

    problem = ExactProblem(
        fed(rates.many, inputs),
        fed(lambda t, u: assemble(entries.many(t, u), t, u), inputs),
        f_one=fed(rates.one, inputs),
        jac_one=fed(lambda t, u: assemble(entries.one(t, u)[None], t, u[None])[0], inputs),
        variables=variables,
        autonomous=not (compiled.rates.program.uses_time or inputs),
        name="equations",
    )
    problem.parameters, problem.sensitivities = dict(values), sensitivities
    problem.freed, problem.tables = Formulas(compiled, variables, values, tables, fixed), tuple(tables)
    problem.scope = compiled.scope
    if isinstance(rates, Evaluator) and rates.program.few and not inputs:
        problem.f_of_list = rates.of_list
    if compiled.has_tape:
        problem.recorder = cache(lambda: loaded(compiled.tape(len(parameters)), parameters, inputs))
    problem.structure = Structure(lambda: coefficients(compiled.graph, compiled.outputs, parameters))
    graph, outputs = compiled.graph, compiled.outputs
    signals = partial(Signals, graph, outputs, parameters, dict(enumerate(inputs, d)))
    problem.finder = Switches(signals)
    if not regular:
        problem.crossings = Crossings(partial(signals, free=True), outputs)
    if inputs:
        problem.inputs = tuple(inputs)
        needed = [inputs[k] for k in always_needed(graph, outputs, d)]
        problem.defined = (
            max((table.first for table in needed), default=-np.inf),
            min((table.last for table in needed), default=np.inf),
        )
    return problem
