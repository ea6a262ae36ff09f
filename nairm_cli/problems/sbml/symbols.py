"""What each id of an SBML model stands for, at the start and at any time, as a node of the graph.

A meaning is worked out when it is first needed, so rules may come in any order. A file may chain them more
deeply than Python recurses, so each method here is a generator: it yields the task whose node it needs and
is sent that node back, and `run` keeps the stack.
"""

from collections.abc import Generator, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from nairm_cli.problems.equations.derivatives import differentiate
from nairm_cli.problems.equations.functions import COMPARISONS
from nairm_cli.problems.equations.graph import ONE, ZERO, Graph
from nairm_cli.problems.sbml import mathml
from nairm_cli.problems.sbml.contents import Contents
from nairm_cli.problems.sbml.document import ONLY_ODES, Refusal
from nairm_cli.quoting import shown

JUMPS = {*COMPARISONS, "floor", "mod", "floor_divide", "sign", "factorial"}
UNSOLVED = "Solve that, and make it an assignment rule."

Task = Generator["Task", int, int]


class Scope(NamedTuple):
    """Where a formula stands."""

    place: str  # for messages, such as "the rate of R1"
    at_start: bool
    local: Mapping[str, str] = {}  # a reaction's own parameters, and their names in Contents
    arguments: Mapping[str, int] = {}
    calling: tuple[str, ...] = ()  # the functions that it is within


def run(task: Task) -> int:
    """The node that a task returns."""
    stack: list[Task] = [task]
    node: Any = None
    while stack:
        try:
            stack.append(stack[-1].send(node))
            node = None
        except StopIteration as finished:
            stack.pop()
            node = finished.value
    return node


class Symbols:
    """given lists the ids whose values are the graph's parameters, in place of the file's.

    The graph's variables are the variables, and then the ids that events hold (events.py).
    """

    def __init__(
        self,
        contents: Contents,
        graph: Graph,
        given: Sequence[str],
        variables: Sequence[str],
        held: Sequence[str] = (),
    ) -> None:
        self.contents, self.graph, self.names, self._d = contents, graph, [*variables, *held], len(variables)
        self._given = {name: graph.node("parameter", i) for i, name in enumerate(given)}
        self._variables = {name: graph.node("variable", i) for i, name in enumerate(self.names)}
        self._known: dict[tuple[Any, ...], int] = {}
        self._pending: dict[tuple[Any, ...], None] = {}

    def value(self, name: str, at_start: bool) -> Task:
        """What the id means in a formula: at t = 0, or as a function of t and the variables."""
        return self._once((name, at_start), self._value(name, at_start))

    def rate(self, name: str) -> Task:
        """The time derivative of a variable, or the algebraic rule that is zero."""
        return self._once((name, "rate"), self._rate(name))

    def guess(self, name: str) -> Task:
        """A first value, which for an algebraic variable is only rough."""
        if name not in self.contents.algebraic:
            return (yield self.value(name, True))
        return (
            (yield self._first_value(name))
            if name in {*self.contents.values, *self.contents.initial}
            else ONE
        )

    def formula(self, formula: Any, place: str) -> int:
        """One of libSBML's formulas, as a function of t and the variables. place is for messages."""
        return run(self._formula(formula, Scope(place, False)))

    def _once(self, key: tuple[Any, ...], task: Task) -> Task:
        if key not in self._known:
            if key in self._pending:
                circle = [pending[0] for pending in self._pending][list(self._pending).index(key) :]
                path = shown(" → ".join([*dict.fromkeys(circle), key[0]]))
                raise Refusal(f"defines {key[0]} by itself: {path}. {ONLY_ODES}")
            self._pending[key] = None
            self._known[key] = yield task
            del self._pending[key]
        return self._known[key]

    def _value(self, name: str, at_start: bool) -> Task:
        contents, apply = self.contents, self.graph.apply
        if name in contents.assignments:
            return (yield self._formula(contents.assignments[name], Scope(f"the rule for {name}", at_start)))
        if name in contents.reactions:
            law, local = contents.reactions[name]
            if law is None:
                raise Refusal(f"gives the reaction {name} no kinetic law. Give it one, or remove it.")
            return (yield self._formula(law, Scope(f"the rate of {name}", at_start, local)))
        if at_start and name in contents.algebraic:
            raise Refusal(f"takes an initial value from {name}, which an algebraic rule gives. {UNSOLVED}")
        if at_start:
            return (yield self._first_value(name))
        if name in self._variables:
            return self._variables[name]
        first = yield self.value(name, True)
        compartment = contents.concentrations.get(name, "")
        # It is the amount that stays, so a compartment that changes dilutes it.
        if compartment in contents.assignments or compartment in self._variables:
            size, first_size = (
                (yield self.value(compartment, False)),
                (yield self.value(compartment, True)),
            )
            return first if size == first_size else apply("/", apply("*", first, first_size), size)
        return first

    def _first_value(self, name: str) -> Task:
        contents, graph = self.contents, self.graph
        if name in self._given:
            return self._given[name]
        if name in contents.initial:
            return (yield self._formula(contents.initial[name], Scope(f"the initial value of {name}", True)))
        if name not in contents.ids and name in self._variables:  # it only stores what an event has taken
            return ZERO
        if name not in contents.values:
            way = "" if name in self._variables else " Give it in problem.parameters."
            raise Refusal(f"gives {name} no {'initial ' * (name in self._variables)}value.{way}")
        node = graph.number(contents.values[name])
        if name in contents.conversions:
            operation, compartment = contents.conversions[name]
            return graph.apply(operation, node, (yield self.value(compartment, True)))
        return node

    def _rate(self, name: str) -> Task:
        contents, apply = self.contents, self.graph.apply
        if name in contents.rates:
            return (yield self._formula(contents.rates[name], Scope(f"the rate rule for {name}", False)))
        if name in contents.algebraic:
            return (yield self._formula(contents.algebraic[name], Scope("an algebraic rule", False)))
        total = ZERO
        for reaction, sign, stoichiometry in contents.changes.get(name, ()):
            scope = Scope(f"the stoichiometry of {name} in {reaction}", False)
            term = apply(
                "*", (yield self._quantity(stoichiometry, scope)), (yield self.value(reaction, False))
            )
            total = apply(sign, total, term)
        if factor := contents.factors.get(name):
            total = apply("*", total, (yield self._quantity(factor, Scope(f"the species {name}", False))))
        if not (compartment := contents.concentrations.get(name)):
            return total
        # The reactions give the amount's rate: (V c)' = total.
        size = yield self.value(compartment, False)
        if JUMPS.intersection(self._changing_operations(size)):
            raise Refusal(f"lets the size of {compartment} jump, and with it {name}. {ONLY_ODES}")
        dilution = apply("*", self._variables[name], (yield self._derivative(size)))
        return apply("/", apply("-", total, dilution), size)

    def _changing_operations(self, node: int) -> Iterator[str]:
        changing: set[int] = set()
        for part in self.graph.needed_for([node]):
            kind = self.graph.nodes[part][0]
            if kind in ("time", "variable") or not changing.isdisjoint(self.graph.operands(part)):
                changing.add(part)
                yield kind

    def _derivative(self, node: int) -> Task:
        """The total time derivative of a node, by the chain rule."""
        total = ZERO
        by = {("variable", j): j for j in range(self._d)} | {("time", 0): -1}
        for j, slope in differentiate(self.graph, [node], by)[0].items():
            if j >= 0 and self.names[j] in self.contents.algebraic:
                raise Refusal(f"needs the rate of {self.names[j]}, which an algebraic rule gives. {UNSOLVED}")
            rate = ONE if j < 0 else (yield self.rate(self.names[j]))
            total = self.graph.apply("+", total, self.graph.apply("*", slope, rate))
        return total

    def _at_start(self, node: int) -> Task:
        """A function of t and the variables, at t = 0."""
        graph = self.graph
        first: dict[int, int] = {}
        for part in graph.needed_for([node]):
            kind, index = graph.nodes[part][:2]
            if operands := graph.operands(part):
                first[part] = graph.apply(kind, *(first[operand] for operand in operands))
            elif kind == "variable":
                first[part] = yield self.value(self.names[index], True)
            else:
                first[part] = ZERO if kind == "time" else part
        return first[node]

    def _quantity(self, quantity: Any, scope: Scope) -> Task:
        """A number, an id or a formula."""
        if isinstance(quantity, float):
            return self.graph.number(quantity)
        if not isinstance(quantity, str):
            return (yield self._formula(quantity, scope))
        if quantity in scope.arguments:
            return scope.arguments[quantity]
        if quantity not in scope.local and quantity not in self.contents.ids:
            raise Refusal(f"uses {shown(quantity)} in {scope.place}, but does not define it.")
        return (yield self.value(scope.local.get(quantity, quantity), scope.at_start))

    def _formula(self, formula: Any, scope: Scope) -> Task:
        kind, graph = mathml.kind_of(formula), self.graph
        if (value := mathml.value_of(formula)) is not None:
            return graph.number(value)
        if kind == "time":
            return ZERO if scope.at_start else graph.node("time", 0)
        if kind == "name":
            return (yield self._quantity(formula.getName(), scope))
        if kind == "delay":
            raise Refusal(f"has a delay in {scope.place}. {ONLY_ODES} Replace it by a chain of steps.")
        if kind.startswith("distrib"):
            draw = kind.rpartition("_")[2]
            raise Refusal(f"draws a random number in {scope.place}, by distrib's {draw}. Put a value there.")
        if kind == "rate_of" and scope.at_start:
            if scope.calling:  # its arguments are mere numbers by now
                raise Refusal(f"takes rateOf within {scope.place}, for an initial value. That is not read.")
            return (yield self._at_start((yield self._formula(formula, scope._replace(at_start=False)))))
        operands = []
        for i in range(formula.getNumChildren()):
            operands.append((yield self._formula(formula.getChild(i), scope)))
        if kind == "rate_of" and len(operands) == 1:
            return (yield self._derivative(operands[0]))
        if kind == "function":
            name = formula.getName()
            return (
                yield self._once((name, scope.at_start, *operands, "call"), self._call(name, operands, scope))
            )
        if (node := mathml.apply(graph, kind, operands)) is None:
            raise Refusal(
                f"applies {kind} to {len(operands)} operands in {scope.place}. SBML has no such thing."
            )
        return node

    def _call(self, name: str, operands: list[int], scope: Scope) -> Task:
        if name not in self.contents.functions:
            raise Refusal(f"calls {shown(name)} in {scope.place}, but does not define it.")
        if name in scope.calling:
            raise Refusal(f"defines the function {name} by itself.")
        names, body = self.contents.functions[name]
        if body.isNaN():
            raise Refusal(
                f"calls {name} in {scope.place}, but defines it as NaN. COPASI writes such a stub for rateOf "
                "and for random draws. Write the formula out, or save the model as level 3 version 2."
            )
        if len(names) != len(operands):
            raise Refusal(
                f"calls {name} with {len(operands)} arguments in {scope.place}; it takes {len(names)}."
            )
        arguments = dict(zip(names, operands, strict=True))
        inner = Scope(f"the function {name}", scope.at_start, {}, arguments, (*scope.calling, name))
        return (yield self._formula(body, inner))
