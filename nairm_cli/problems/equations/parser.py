"""Reading an expression into the graph, by recursive descent.

choice  = either [if either else choice]
either  = both {or both}
both    = test {and test}
test    = {not} sum {(< | <= | > | >= | == | !=) sum}      so 0 < t < 1 is 0 < t and t < 1
sum     = product {(+ | -) product}
product = power {(* | /) power}
power   = {+ | -} atom [^ power]              so -x^2 is -(x^2), and a^b^c is a^(b^c)
atom    = number | bracketed choice | name [[ sum {, sum} ]] {'} [( choice {, choice} )]
        | dname / dt | sum( choice , name = sum .. sum )
"""

import math
import re
from collections.abc import Mapping
from functools import lru_cache, reduce
from numbers import Real
from typing import Any

import numpy as np

from nairm_cli.errors import InputError
from nairm_cli.problems.equations import conditions, hints
from nairm_cli.problems.equations.functions import (
    ANY_NUMBER_OF_ARGUMENTS,
    CHOICES,
    CONSTANTS,
    FORMULAS,
    FUNCTIONS,
    function_named,
)
from nairm_cli.problems.equations.graph import ZERO, Graph
from nairm_cli.problems.equations.keys import member
from nairm_cli.problems.equations.program import Program
from nairm_cli.problems.equations.scope import PARAMETER, VARIABLE, Scope
from nairm_cli.problems.equations.tokens import Slip, Token, tokenize
from nairm_cli.quoting import quoted, suggestion

MAX_NESTING = 100  # of brackets and powers; each takes about 9 of the 1,000 frames on Python's stack
BRACKETS = {"(": ")", "[": "]", "{": "}"}
STARTS_A_VALUE = ("number", "name", *BRACKETS)
WORDS = ("and", "or", "if", "else")  # operators where they follow a value, and free as names elsewhere


def tokens_of(text: str) -> list[Token]:
    """The tokens of a user's text. Raises Slip."""
    tokens = tokenize(text)
    hints.check_powers_of_ten(tokens, text)
    return tokens


def parse(tokens: list[Token], scope: Scope, local: Mapping[str, int] | None = None) -> int:
    """The node for an expression. local gives the nodes of its indices and arguments. Raises Slip."""
    scope.count(len(tokens))
    parser = _Parser(tokens, scope, local or {})
    try:
        node = parser.choice()
    except RecursionError:
        raise Slip("this is nested too deep. Use definitions.", parser.next.place) from None
    parser.expect_end()
    for used in scope.graph.needed_for([node]) if parser.outside else ():
        if used in parser.outside:
            raise parser.outside[used]
    return node


def substitute(formula: str, arguments: list[int], graph: Graph) -> int:
    """The node for one of nairm's own formulas in a and b."""
    return _Parser(tokenize(formula), Scope(graph), dict(zip("ab", arguments, strict=False)), False).choice()


def read_constant(
    text: str, label: str, key: tuple[str, ...], parameters: Mapping[str, Any] | None = None
) -> float:
    """The value of text such as 1.d-3, 8/3 or 2*pi, which may use the parameters if there are any."""
    values = {name: float(x) for name, x in (parameters or {}).items() if isinstance(x, Real)}
    if values and (program := _formula(text, tuple(values))):
        found = program.constants(list(values.values()))
        if np.isfinite(found).all():
            return float(found[-1])
    graph = Graph()
    try:
        tokens, numbers = tokens_of(text), {name: graph.number(x) for name, x in values.items()}
        scope = Scope.of(graph, numbers.items())
        for k, token in enumerate(tokens):
            name = scope.spelt(token.text)
            if token.kind == "name" and not (name in numbers or name in CONSTANTS or function_named(name)):
                if k and tokens[k - 1].kind == "number":
                    raise hints.missing_sign(tokens, k, {})
                if parameters is None:
                    raise InputError(
                        f"{label} must be a finite number, not {quoted(text)}. "
                        "In equations, a formula with names in it belongs in problem.definitions.",
                        key,
                    )
                raise Slip(f"{name} is none.{suggestion(name, numbers, 'They are')}", token.place)
        return graph.numbers[parse(tokens, scope)]
    except Slip as slip:
        what = "a number" if parameters is None else "a number, or a formula in the parameters"
        raise InputError(f"{label} must be {what}: {slip.shown_in(text)}", key) from None


@lru_cache(maxsize=64)  # a period or a dose is asked for at every value of a parameter
def _formula(text: str, names: tuple[str, ...]) -> Program | None:
    """The text as a function of these parameters; None if it cannot be read without their values."""
    graph = Graph()
    scope = Scope.of(graph, [(name, graph.node("parameter", k)) for k, name in enumerate(names)])
    try:
        node = parse(tokens_of(text), scope)
    except Slip:
        return None
    program = Program(graph, [node], 0)
    return None if program.uses_time else program


class _Parser:
    def __init__(self, tokens: list[Token], scope: Scope, local: Mapping[str, int], checked: bool = True):
        self.tokens, self.scope, self.local, self.checked = tokens, scope, local, checked
        self.graph = scope.graph
        self.position = self.depth = 0
        self.next = tokens[0]
        # Members that a family lacks are slips only if they are used: if(i > 1, x[i - 1], 0) is fine.
        self.outside: dict[int, Slip] = {}

    def go_to(self, position: int) -> None:
        self.position, self.next = position, self.tokens[position]

    def knows(self, name: str) -> bool:
        return name in self.local or name in self.scope.roles

    @property
    def roles(self) -> dict[str, str]:
        return self.scope.roles | dict.fromkeys(self.local, PARAMETER)

    def take(self) -> Token:
        token = self.next
        if token.kind != "end":
            self.position += 1
            self.next = self.tokens[self.position]
        return token

    def apply(self, token: Token, operation: str, a: int, b: int | None = None) -> int:
        if self.checked and operation == "/" and b == ZERO:
            raise Slip("this divides by zero.", token.place)
        return self.finite(token, self.graph.apply(operation, a, b))

    def finite(self, token: Token, node: int) -> int:
        value = self.graph.numbers.get(node, 0.0)
        if self.checked and not math.isfinite(value):
            what = (
                "not a real number" if math.isnan(value) else "infinite, or above the largest float, 1.8e308"
            )
            raise Slip(f"the value here is {what}.", token.place)
        return node

    def took(self, word: str) -> bool:
        """Takes the next token if it is this operator."""
        found = self.next.kind == word or self.next.text.lower() == word
        if found:
            self.take()
        return found

    def choice(self) -> int:
        pieces, node = [], self.logic()
        while self.took("if"):
            pieces.append((node, self.logic()))
            if not self.took("else"):
                raise Slip("this needs its else, as in a if t < 1 else b.", self.next.place)
            node = self.logic()
        return conditions.piecewise(self.graph, pieces, node) if pieces else node

    def logic(self) -> int:
        """either and both of the grammar."""
        groups = [[self.test()]]
        while (either := self.took("or")) or self.took("and"):
            groups += [[]] * either
            groups[-1].append(self.test())
        if len(groups) == len(groups[0]) == 1:
            return groups[0][0]
        return conditions.any_of(self.graph, [conditions.all_of(self.graph, group) for group in groups])

    def test(self) -> int:
        negations = 0
        while not self.knows(self.next.text) and self.took("not"):
            negations += 1
        node, tests = self.sum(), []
        while self.next.kind in conditions.RELATIONS:
            relation, left, node = self.take().kind, node, self.sum()
            tests.append(conditions.compare(self.graph, relation, left, node))
        node = conditions.all_of(self.graph, tests) if tests else node
        for _ in range(negations):
            node = conditions.negation(self.graph, node)
        return node

    def sum(self) -> int:
        terms = [(self.next._replace(kind="+"), self.product())]
        while self.next.kind in ("+", "-"):
            terms.append((self.take(), self.product()))
        return self.added(terms)

    def added(self, terms: list[tuple[Token, int]]) -> int:
        # Adding in pairs keeps a long sum shallow, so that it takes few array operations.
        while len(terms) > 1:
            pairs = [
                (left, self.apply(right, "+" if left.kind == right.kind else "-", a, b))
                for (left, a), (right, b) in zip(terms[::2], terms[1::2], strict=False)
            ]
            terms = pairs + terms[2 * len(pairs) :]
        return terms[0][1]

    def product(self) -> int:
        node = self.power()
        while self.next.kind in ("*", "/"):
            sign = self.take()
            node = self.apply(sign, sign.kind, node, self.power())
        if self.next.kind in STARTS_A_VALUE and self.next.text.lower() not in WORDS:
            raise hints.missing_sign(self.tokens, self.position, self.roles)
        return node

    def power(self) -> int:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise Slip(f"this is nested more than {MAX_NESTING} deep. Use definitions.", self.next.place)
        negative = False
        while self.next.kind in ("+", "-"):
            negative ^= self.take().kind == "-"
        node = self.atom()
        if self.next.kind == "^":
            sign = self.take()
            node = self.apply(sign, "^", node, self.power())
        self.depth -= 1
        return self.graph.apply("negate", node) if negative else node

    def atom(self) -> int:
        token = self.take()
        if token.kind == "number":
            return self.number(token)
        if token.kind == "name":
            return self.named(token)
        if token.kind in BRACKETS:
            node = self.choice()
            self.close(token)
            return node
        if token.kind != "end":
            raise Slip(f"a number, a name or a bracket must come before this {token.text}.", token.place)
        raise Slip("the expression ends too soon." if self.position else "it is empty.", token.place)

    def number(self, token: Token) -> int:
        if (fortran := re.fullmatch(r"\d+([dD])[-+]\d+", token.text)) and self.knows(fortran[1]):
            text, letter = token.text[:20], fortran[1]
            product, number = text.replace(letter, f"*{letter}"), text.replace(letter, "e")
            raise Slip(f"{text} could mean {product} or {number}. Write one of those.", token.place)
        return self.finite(token, self.graph.number(float(token.text.lower().replace("d", "e"))))

    def named(self, token: Token) -> int:
        """A name with its indices, primes and arguments."""
        start, name = (
            self.position - 1,
            token.text if token.text in self.local else self.scope.spelt(token.text),
        )
        leibniz = not self.knows(name) and self.is_leibniz(name)
        name, primes = self.scope.spelt(name[1:]) if leibniz else name, self.primes()
        family = name if self.next.kind == "[" else ""
        if family and function_named(name) and not self.knows(member(name, [1])):
            raise Slip(f"a function takes round brackets. Write {name}(x).", self.next.place)
        name = (member(name, self.indices(name)) if family else name) + primes + self.primes()
        if leibniz:
            self.go_to(self.position + 2)
            name += "'"
        if family and not self.knows(name):
            return self.lacking(family, name, token)
        if self.next.kind == "(":
            return self.call(token, name)
        if name in self.local:
            return self.local[name]
        if name in self.scope.roles:
            return self.defined(token, name)
        if name in CONSTANTS:
            return self.graph.number(CONSTANTS[name])
        raise hints.unknown_name(self.tokens, start, name, self.roles)

    def primes(self) -> str:
        start = self.position
        while self.next.kind == "'":
            self.take()
        return "'" * (self.position - start)

    def is_leibniz(self, name: str) -> bool:
        """Whether dx/dt or dx[i]/dt starts here, and no / or ^ beside it makes its grouping doubtful."""
        tokens, k = self.tokens, self.position
        if (
            name[0] != "d"
            or len(name) == 1
            or self.knows("dt")
            or (k > 1 and tokens[k - 2].kind in ("/", "^"))
        ):
            return False
        if tokens[k].kind == "[":
            k = next((j + 1 for j in range(k, len(tokens) - 1) if tokens[j].kind == "]"), k)
        return [token.text for token in tokens[k : k + 2]] == ["/", "dt"] and tokens[k + 2].kind != "^"

    def indices(self, family: str) -> list[int]:
        bracket, found = self.take(), [self.whole_number(family)]
        while self.took(","):
            found.append(self.whole_number(family))
        self.close(bracket)
        rings = self.scope.rings.get(family, ())
        if len(rings) != len(found):
            return found
        return [
            k if ring is None else ring[(k - ring.start) % len(ring)]
            for k, ring in zip(found, rings, strict=True)
        ]

    def whole_number(self, family: str = "") -> int:
        place, value = self.next.place, self.graph.numbers.get(self.sum(), math.nan)
        if not value.is_integer():
            product = f" For a product, write {family}*[…]." * self.knows(family)
            raise Slip(
                f"an index must be a whole number, made of indices, numbers and parameters.{product}", place
            )
        return int(value)

    def lacking(self, family: str, name: str, token: Token) -> int:
        node = self.graph.node("parameter", name)
        advice = (
            f"Define it, as for a boundary value; or close the family to a ring: {family}[i = 1..n ring]."
        )
        if family not in self.scope.rings:
            advice = f"For a product, write {family}*[…]." if self.knows(family) else "Add it."
        self.outside[node] = Slip(
            f"{name} is not a variable, a parameter or a definition. {advice}", token.place
        )
        return node

    def defined(self, token: Token, name: str) -> int:
        """A function without its brackets takes the names of its own arguments, as α for α(V)."""
        arguments = self.scope.arguments.get(name, ())
        if not all(self.knows(each) and each not in self.scope.arguments for each in arguments):
            raise Slip(f"{name} is a function. Write {name}({', '.join(arguments)}).", token.place)
        missing = len(self.scope.missing)
        nodes = tuple(self.local[each] if each in self.local else self.scope.node(each) for each in arguments)
        return self.scope.stand_in if len(self.scope.missing) > missing else self.scope.node(name, nodes)

    def call(self, token: Token, text: str) -> int:
        own = self.scope.arguments.get(text) if text not in self.local else None
        name = text if own else function_named(text)
        if name is None and text.lower() == "sum" and not self.knows(text):
            return self.series(token)
        if name is None:
            inside = [each.text for each in self.tokens[self.position + 1 : self.position + 3]]
            of_time = self.scope.roles.get(text, PARAMETER) != PARAMETER and text not in self.local
            if not (of_time and inside == ["t", ")"] and self.scope.roles["t"] != VARIABLE):
                raise hints.not_a_function(self.tokens, self.position, text, self.roles)
            self.go_to(self.position + 3)  # x(t) is x
            return self.scope.node(text)
        start, missing = self.position, len(self.scope.missing)
        bracket, arguments = self.take(), [self.choice()]
        while self.took(","):
            arguments.append(self.choice())
        self.close(bracket)

        if not own and name in CHOICES:
            return self.piecewise(token, name, arguments)
        if not own and name in ANY_NUMBER_OF_ARGUMENTS and len(arguments) > 1:
            return reduce(lambda a, b: self.graph.apply(name, a, b), arguments)
        wanted = len(own) if own else FORMULAS[name][1] if name in FORMULAS else FUNCTIONS[name].arguments
        if len(arguments) != wanted:
            written = self.tokens[start : self.position]
            tight = any(
                a.kind == c.kind == "number" and b.kind == "," and c.place == b.place + 1
                for a, b, c in zip(written, written[1:], written[2:], strict=False)
            )
            raise hints.wrong_count(token, name, wanted, len(arguments), tight)
        if own:
            waits = len(self.scope.missing) > missing
            return self.scope.stand_in if waits else self.scope.node(name, tuple(arguments))
        if name in FORMULAS:
            return self.finite(token, substitute(FORMULAS[name][0], arguments, self.graph))
        return self.apply(token, name, *arguments)

    def series(self, token: Token) -> int:
        """sum(term, j = first..last). The term is read once for each j, so its range is found first."""
        bracket, start, depth = self.take(), self.position, 0
        while self.next.kind != "end" and depth >= 0 and (depth or self.next.kind != ","):
            depth += (self.next.kind in BRACKETS) - (self.next.kind in BRACKETS.values())
            self.take()
        comma, form = self.position, Slip("write a sum as sum(x[j], j = 1..n).", token.place)
        if not (depth == 0 and self.took(",") and (index := self.take()).kind == "name" and self.took("=")):
            raise form
        first = self.whole_number()
        if not self.took(".."):
            raise form
        last = self.whole_number()
        self.close(bracket)
        self.scope.count(max(last + 1 - first, 0) * (comma + 1 - start))
        end, outer, terms = self.position, self.local, []
        for value in range(first, last + 1):
            self.local = {**outer, index.text: self.graph.number(float(value))}
            self.go_to(start)
            terms.append((token._replace(kind="+"), self.choice()))
            if self.position != comma:
                raise self.stray()
        self.local = outer
        self.go_to(end)
        return self.added(terms) if terms else ZERO

    def piecewise(self, token: Token, name: str, arguments: list[int]) -> int:
        """SBML puts each value before its condition, and MATLAB and Maple after it. Both are read."""
        if name == "if":
            if len(arguments) != 3:
                raise Slip(f"write {token.text}(condition, value if it holds, value if not).", token.place)
            return conditions.piecewise(self.graph, [(arguments[1], arguments[0])], arguments[2])
        otherwise = arguments.pop() if len(arguments) % 2 else None
        first, second = arguments[::2], arguments[1::2]
        leads, follows = (all(isinstance(a, conditions.Condition) for a in part) for part in (first, second))
        if leads == follows:
            example = "piecewise(0, t < 1, t - 1, t < 2, 1)"
            raise Slip(f"each value needs one condition, as in {example}.", token.place)
        pieces = zip(second, first, strict=True) if leads else zip(first, second, strict=True)
        return self.finite(token, conditions.piecewise(self.graph, list(pieces), otherwise))

    def close(self, bracket: Token) -> None:
        if self.next.kind == "end":
            raise Slip("this bracket is never closed.", bracket.place)
        if self.next.kind in BRACKETS.values() and self.next.kind != BRACKETS[bracket.kind]:
            raise Slip(f"this does not match the {bracket.kind} before it.", self.next.place)
        if not self.took(BRACKETS[bracket.kind]):
            raise self.stray()

    def expect_end(self) -> None:
        if self.next.kind != "end":
            raise self.stray()

    def stray(self) -> Slip:
        """For a token that cannot follow a value."""
        kind, text, place = self.next
        if kind == ",":
            return hints.stray_comma(self.tokens, self.position)
        if kind in BRACKETS.values():
            return Slip("this bracket was never opened.", place)
        advice = {
            "=": " Give only the right-hand side, as in x: -x + y. To compare, write ==.",
            "'": " Only a variable takes a prime.",
        }
        return Slip(f"{text} cannot stand here.{advice.get(kind, '')}", place)
