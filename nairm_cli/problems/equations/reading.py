"""Reading a whole system: its names, then each formula after those that it needs."""

import math
import re
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from nairm_cli.errors import InputError, Mistake
from nairm_cli.problems.equations.graph import Graph
from nairm_cli.problems.equations.keys import USE_LETTERS, BadKey, Key, read_key
from nairm_cli.problems.equations.parser import parse, tokens_of
from nairm_cli.problems.equations.scope import DEFINITION, INPUT, PARAMETER, RATE, VARIABLE, Scope, Use
from nairm_cli.problems.equations.tokens import NAME, Slip, Token
from nairm_cli.quoting import MOST_LISTED, quoted

MAX_NAMES = 50_000  # variables, parameters and definitions together
MAX_NAME_LENGTH = 200
MAX_TOTAL_LENGTH = 2_000_000  # characters in all the expressions
MAX_MISTAKES = 20  # reported at once
EQUATIONS_KEY = ("problem", "equations")
TIME = "the time"
_COUNTING = re.compile(r"(?<=[\w'])\[[^\[\]]*|(?<![<>=!~])=(?!=)[^=]*?(?:\.\.|…|:)[^)=]*")

Texts = tuple[tuple[Any, str], ...]  # (key, expression) pairs, which can be a cache's key
Sizes = tuple[tuple[str, float], ...]  # parameters and their values


class System(NamedTuple):
    variables: list[str]
    rates: list[int]  # the node of each one's derivative; for the last few, of an expression that is zero
    scope: Scope
    algebraic: int  # how many those few are


class _Formula(NamedTuple):
    section: str
    key: str
    text: str
    indices: dict[str, int]


def check_sections(**sections: Any) -> None:
    for section, items in sections.items():
        if not isinstance(items, Mapping) or (section == "equations" and not items):
            example = "{k: 0.5}" if section == "parameters" else "{x: -x, y: x^2 - 10*y}"
            raise InputError(f"problem.{section} must be a mapping such as {example}.", ("problem", section))
    _check_count(sum(map(len, sections.values())))


def _check_count(names: int) -> None:
    if names > MAX_NAMES:
        message = f"problem.equations: there are more than {MAX_NAMES:,} names. Write the model in Python."
        raise InputError(message, EQUATIONS_KEY)


def texts_of(section: str, items: Mapping[str, Any], mistakes: list[Mistake]) -> Texts:
    """Each expression as text. A plain number is one too; anything else is added to the mistakes."""
    texts = []
    for name, value in items.items():
        if isinstance(value, np.generic):
            value = value.item()
        if type(value) is int or (type(value) is float and math.isfinite(value)):
            # A whole number too large for a float is refused by the parser, as 1e999 is.
            value = repr(float(value)) if abs(value) <= sys.float_info.max else "1e999"
        if not isinstance(value, str):
            found = "is empty" if value is None else f"is {quoted(value)}"
            message = f"problem.{section}.{name} {found}, but must be a formula or a finite number."
            mistakes.append(Mistake(message, ("problem", section, name)))
            value = "0"
        texts.append((name, value))
    return tuple(texts)


def counted_in(texts: Texts) -> set[str]:
    """The names that stand in an index or a range. The graph is made for their values alone."""
    places = [str(key).partition("[")[2] for key, _ in texts]
    places += [place for _, text in texts if "[" in text or "=" in text for place in _COUNTING.findall(text)]
    return {word for place in places for word in NAME.findall(place)}


def read_system(
    equations: Texts,
    definitions: Texts,
    parameters: tuple[str, ...],
    graph: Graph,
    inputs: tuple[str, ...] = (),
    sizes: Sizes = (),
    algebraic: Texts = (),
) -> System:
    """The variables and their rates. The inputs are the graph's variables after the last."""
    if sum(len(text) for _, text in equations + definitions + algebraic) > MAX_TOTAL_LENGTH:
        message = (
            f"problem.equations: longer than {MAX_TOTAL_LENGTH:,} characters. Write the model in Python."
        )
        raise InputError(message, EQUATIONS_KEY)
    reader = _Reader(graph, sizes)
    for key, text in equations:
        reader.declare("equations", key, text)
    for key, text in algebraic:
        reader.declare_algebraic(key, text)
    for i, name in enumerate(parameters):
        reader.declare_leaf(
            "parameters", name, reader.sizes.nodes.get((name, ()), graph.node("parameter", i))
        )
    for key, text in definitions:
        reader.declare("definitions", key, text)
    for i, name in enumerate(inputs, len(reader.variables)):
        reader.declare_leaf("inputs", name, graph.node("variable", i))
    reader.stop_if_mistaken()
    return reader.read()


class _Reader:
    def __init__(self, graph: Graph, sizes: Sizes) -> None:
        self.graph, self.scope = graph, Scope(graph)
        self.sizes = Scope.of(graph, ((name, graph.number(value)) for name, value in sizes))
        self.variables: list[str] = []
        self.zeros: dict[str, str] = {}  # for each algebraic variable, the name of the formula that is zero
        self.formulas: dict[str, _Formula] = {}  # x' is a name like any other, which its equation defines
        self.tokens: dict[str, list[Token]] = {}  # by text
        self.mistakes: dict[tuple[str, ...], Mistake] = {}  # one for a key, even if that is a family's

    def report(self, section: str, key: Any, message: str) -> None:
        where = ("problem", section, str(key))
        self.mistakes.setdefault(where, Mistake(message, where))
        if len(self.mistakes) == MAX_MISTAKES:
            self.stop_if_mistaken()

    def stop_if_mistaken(self) -> None:
        if self.mistakes:
            raise InputError.of(self.mistakes.values()) from None

    def key_of(self, section: str, text: Any) -> Key | None:
        try:
            if not isinstance(text, str) or len(text) > MAX_NAME_LENGTH:
                raise BadKey(USE_LETTERS)
            key = read_key(text, section == "equations", self.whole_number)
            if section in ("parameters", "inputs") and (
                key.arguments or any(name for name, _ in key.indices)
            ):
                raise BadKey("A function or a family belongs in problem.definitions.")
        except BadKey as reason:
            self.report(section, text, f"problem.{section}: {quoted(text)} is not a name. {reason}")
            return None
        _check_count(
            len(self.scope.roles) - len(self.variables) + key.size() * max(key.primes, 1) * bool(key.indices)
        )
        return key

    def whole_number(self, text: str) -> int:
        try:
            value = self.graph.numbers[parse(tokens_of(text), self.sizes)]
        except Slip:
            value = math.nan
        if not value.is_integer():
            raise BadKey(
                f"{quoted(text.strip())} must be a whole number, made of numbers and parameters. "
                "Write a family as x[i = 1..40]."
            )
        return int(value)

    def is_new(self, name: str, role: str, section: str, key: str) -> bool:
        if name in self.scope.roles:
            advice = "Give it one equation." if section == "equations" else "Rename one of them."
            self.report(
                section, key, f"problem.{section}: {name} is {self.scope.roles[name]} already. {advice}"
            )
            return False
        self.scope.roles[name] = role
        return True

    def declare_leaf(self, section: str, text: str, node: int) -> None:
        if key := self.key_of(section, text):
            name = next(key.members())[0] + "'" * key.primes
            if self.is_new(name, PARAMETER if section == "parameters" else INPUT, section, text):
                self.scope.nodes[name, ()] = node

    def declare(self, section: str, written: str, text: str) -> None:
        if (key := self.key_of(section, written)) is None:
            return
        if key.indices and (any(key.rings) or key.name not in self.scope.rings):
            self.scope.rings[key.name] = key.rings
        is_equation = section == "equations"
        for member, indices in key.members():
            for name in (member + "'" * order for order in range(key.primes * is_equation)):
                if self.is_new(name, VARIABLE, section, written):
                    self.scope.nodes[name, ()] = self.graph.node("variable", len(self.variables))
                    self.variables.append(name)
            name = member + "'" * key.primes
            if self.is_new(name, RATE if is_equation else DEFINITION, section, written):
                self.formulas[name] = _Formula(section, written, text, indices)
                if key.arguments:
                    self.scope.arguments[name] = key.arguments

    def declare_algebraic(self, written: str, text: str) -> None:
        if (key := self.key_of("algebraic", written)) is None:
            return
        if key.primes or key.arguments:
            message = (
                f"problem.algebraic: {quoted(written)} must be the name of a variable, as in {{w: w^3 - x}}."
            )
            self.report("algebraic", written, message)
            return
        if key.indices:
            self.scope.rings.setdefault(key.name, key.rings)
        for name, indices in key.members():
            if self.is_new(name, VARIABLE, "algebraic", written):
                self.scope.nodes[name, ()] = self.graph.node("variable", len(self.variables))
                self.variables.append(name)
                self.zeros[name] = zero = f"the equation of {name}"
                self.scope.roles[zero], self.formulas[zero] = (
                    RATE,
                    _Formula("algebraic", written, text, indices),
                )

    def read(self) -> System:
        scope = self.scope
        if "t" not in scope.roles:
            scope.roles["t"], scope.nodes["t", ()] = TIME, self.graph.node("time", 0)
        for name in sorted(self.formulas, key=lambda name: scope.roles[name] == RATE):
            if name not in scope.arguments:
                self.settle((name, ()))
        called = {name for name, _ in scope.nodes}
        for name, arguments in scope.arguments.items():
            if name not in called:  # it is read all the same, for its slips
                self.settle((name, tuple(self.own_value(argument) for argument in arguments)))
        self.stop_if_mistaken()
        return System(
            self.variables,
            [scope.nodes[self.zeros.get(name, name + "'"), ()] for name in self.variables],
            scope,
            len(self.zeros),
        )

    def own_value(self, argument: str) -> int:
        return self.scope.nodes.get((argument, ()), self.scope.stand_in)

    def settle(self, use: Use) -> None:
        """Find its node, depth first. path holds the formulas that wait, each with what it still lacks."""
        scope, path = self.scope, {"": [use]}
        while path:
            user = next(reversed(path))
            if not path[user]:
                del path[user]
            elif (use := path[user][-1]) in scope.nodes:
                path[user].pop()
            elif use[0] in path:
                self.report_circle([*list(path)[list(path).index(use[0]) :], use[0]])
                scope.nodes[use] = scope.stand_in  # so that its users can still be checked
            else:
                scope.missing = []
                node = self.attempt(*use)
                if scope.missing:
                    path[use[0]] = scope.missing[::-1]
                else:
                    scope.nodes[use] = node

    def attempt(self, name: str, arguments: tuple[int, ...]) -> int:
        """The formula's node, which counts only if nothing is then missing."""
        section, key, text, indices = self.formulas[name]
        given = dict(zip(self.scope.arguments.get(name, ()), arguments, strict=True))
        try:
            if text not in self.tokens:
                self.tokens[text] = tokens_of(text)
            local = {index: self.graph.number(float(value)) for index, value in indices.items()} | given
            node = parse(self.tokens[text], self.scope, local)
            self.check_arguments(name, given, self.tokens[text])
        except Slip as slip:
            if not self.scope.missing:
                at = ", ".join(f"{index} = {value}" for index, value in indices.items())
                self.report(
                    section, key, f"problem.{section}.{key}: {f'at {at}, ' * bool(at)}{slip.shown_in(text)}"
                )
            return self.scope.stand_in
        return node

    def check_arguments(self, name: str, given: dict[str, int], tokens: list[Token]) -> None:
        """g(V + 1) must not use a definition that depends on V but cannot be told of the new value."""
        scope = self.scope
        for argument, node in given.items():
            if scope.roles.get(argument) not in (VARIABLE, TIME) or node == (own := self.own_value(argument)):
                continue
            for token in tokens:
                used = scope.spelt(token.text)
                role, inner = scope.roles.get(used), scope.nodes.get((used, ()))
                if used in given or inner is None:
                    continue
                if (argument == "t" and role == INPUT) or (
                    role == DEFINITION and own in self.graph.needed_for([inner])
                ):
                    raise Slip(
                        f"{name} is called with another {argument}, which {used} would not see. "
                        f"Make it a function, {used}({argument}), or rename the argument.",
                        token.place,
                    )

    def report_circle(self, circle: list[str]) -> None:
        section, key = self.formulas[circle[0]][:2]
        listed = circle if len(circle) <= MOST_LISTED else [*circle[: MOST_LISTED - 2], "…", circle[-1]]
        advice = "Solve for it" + ", or make it a variable with an equation of its own" * (
            section != "equations"
        )
        self.report(
            section, key, f"problem.{section}.{key} is defined by itself: {' → '.join(listed)}. {advice}."
        )
