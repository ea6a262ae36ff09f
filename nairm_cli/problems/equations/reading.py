"""Reading a whole system: its names, its definitions in the order they need, and its equations."""

import math
import re
import sys
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import numpy as np

from nairm_cli.errors import InputError, Mistake
from nairm_cli.problems.equations.functions import function_named
from nairm_cli.problems.equations.graph import Graph
from nairm_cli.problems.equations.parser import parse
from nairm_cli.problems.equations.tokens import NAME, Slip, Token, tokenize
from nairm_cli.quoting import MOST_LISTED, quoted

MAX_NAMES = 50_000  # variables, parameters and definitions together
MAX_NAME_LENGTH = 200
MAX_TOTAL_LENGTH = 2_000_000  # characters in all the expressions
MAX_MISTAKES = 20  # reported at once
EQUATIONS_KEY = ("problem", "equations")
ROLES = {
    "equations": "a variable",
    "parameters": "a parameter",
    "definitions": "a definition",
    "inputs": "an input",
}
DERIVATIVE = re.compile(r"(?:d(\w+) ?/ ?dt|(\w+)(?:['′’]|\(t\)))")

Texts = tuple[tuple[str, str], ...]  # (name, expression) pairs, which can be a cache's key


def check_names(equations: Any, parameters: Any, definitions: Any, inputs: Any) -> None:
    """Every name must be one that an equation could use, and mean one thing."""
    sections = {
        "equations": equations,
        "parameters": parameters,
        "definitions": definitions,
        "inputs": inputs,
    }
    for section, items in sections.items():
        if not isinstance(items, Mapping) or (section == "equations" and not items):
            example = "{k: 0.5}" if section == "parameters" else "{x: -x, y: x^2 - 10*y}"
            raise InputError(f"problem.{section} must be a mapping such as {example}.", ("problem", section))
    if sum(map(len, sections.values())) > MAX_NAMES:
        message = f"problem.equations: there are more than {MAX_NAMES:,} names. Write the model in Python."
        raise InputError(message, EQUATIONS_KEY)

    mistakes = []
    roles: dict[str, str] = {}
    for section, items in sections.items():
        for name in items:
            if not (isinstance(name, str) and len(name) <= MAX_NAME_LENGTH and NAME.fullmatch(name)):
                meant = DERIVATIVE.fullmatch(name[:MAX_NAME_LENGTH]) if isinstance(name, str) else None
                advice = "Use letters, digits and _, with a letter first."
                advice = f"Write just {meant[1] or meant[2]}." if meant else advice
                message = f"problem.{section}: {quoted(name)} is not a name. {advice}"
            elif name in roles:
                message = f"problem.{section}: {name} is {roles[name]} already. Rename one of them."
            else:
                roles[name] = ROLES[section]
                continue
            mistakes.append(Mistake(message, ("problem", section, str(name))))
    if mistakes:
        raise InputError.of(mistakes[:MAX_MISTAKES])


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


def read_system(
    equations: Texts,
    definitions: Texts,
    parameters: tuple[str, ...],
    graph: Graph,
    inputs: tuple[str, ...] = (),
) -> list[int]:
    """The node of each equation's right-hand side. The inputs are the graph's variables after the last."""
    if sum(len(text) for _, text in equations + definitions) > MAX_TOTAL_LENGTH:
        message = (
            f"problem.equations: longer than {MAX_TOTAL_LENGTH:,} characters. Write the model in Python."
        )
        raise InputError(message, EQUATIONS_KEY)
    # Until it is read, and if it cannot be, a definition stands for t: its users can still be checked.
    time = graph.node("time", 0)
    names = {"t": time} | {name: time for name, _ in definitions}
    names |= {name: graph.node("variable", i) for i, (name, _) in enumerate(equations)}
    names |= {name: graph.node("variable", i) for i, name in enumerate(inputs, len(equations))}
    names |= {name: graph.node("parameter", i) for i, name in enumerate(parameters)}
    spellings = {unicodedata.normalize("NFKC", name): name for name in names}
    mistakes: list[Mistake] = []

    def tokens_of(text: str) -> list[Token]:
        """µ and μ, or k₁ and k1, are one name, unless the user has declared both."""
        tokens = tokenize(text)
        for k, (kind, word, place) in enumerate(tokens):
            if kind == "name" and word not in names:
                tokens[k] = Token(kind, spellings.get(unicodedata.normalize("NFKC", word), word), place)
        return tokens

    @contextmanager
    def reporting(section: str, name: str, text: str) -> Iterator[None]:
        try:
            yield
        except Slip as slip:
            message = f"problem.{section}.{name}: {slip.shown_in(text)}"
            mistakes.append(Mistake(message, ("problem", section, name)))
            if len(mistakes) == MAX_MISTAKES:
                raise InputError.of(mistakes) from None

    texts, tokens = dict(definitions), {}
    for name, text in definitions:
        with reporting("definitions", name, text):
            tokens[name] = tokens_of(text)
    for name in _in_order(tokens, mistakes):
        with reporting("definitions", name, texts[name]):
            names[name] = parse(tokens[name], names, graph)
    rates = []
    for name, text in equations:
        with reporting("equations", name, text):
            rates.append(parse(tokens_of(text), names, graph))
    if mistakes:
        raise InputError.of(mistakes)
    return rates


def _in_order(definitions: dict[str, list[Token]], mistakes: list[Mistake]) -> list[str]:
    """The definitions, each after those it uses. A circle of them is added to the mistakes."""
    uses = {
        name: [
            token.text
            for token, after in pairwise(tokens)
            if token.text in definitions and not (after.kind == "(" and function_named(token.text))
        ]
        for name, tokens in definitions.items()
    }
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        listed = circle if len(circle) <= MOST_LISTED else [*circle[: MOST_LISTED - 2], "…", circle[-1]]
        message = (
            f"problem.definitions.{circle[0]} is defined by itself: {' → '.join(listed)}. "
            "Solve for it, or make it a variable with an equation of its own."
        )
        mistakes.append(Mistake(message, ("problem", "definitions", circle[0])))
        return list(definitions)
