"""Reading an expression into the graph, by recursive descent.

choice  = either [if either else choice]
either  = both {or both}
both    = test {and test}
test    = {not} sum {(< | <= | > | >= | == | !=) sum}      so 0 < t < 1 is 0 < t and t < 1
sum     = product {(+ | -) product}
product = power {(* | /) power}
power   = {+ | -} atom [^ power]              so -x^2 is -(x^2), and a^b^c is a^(b^c)
atom    = number | name | name ( choice {, choice} ) | ( choice )
"""

import math
import re
from collections.abc import Mapping
from functools import reduce

from nairm_cli.errors import InputError
from nairm_cli.problems.equations import conditions
from nairm_cli.problems.equations.functions import (
    ANY_NUMBER_OF_ARGUMENTS,
    CHOICES,
    CONSTANTS,
    FORMULAS,
    FUNCTIONS,
    function_named,
)
from nairm_cli.problems.equations.graph import ZERO, Graph
from nairm_cli.problems.equations.tokens import Slip, Token, tokenize
from nairm_cli.quoting import quoted, suggestion

MAX_NESTING = 100  # of brackets and powers; each takes up to 8 of the 1,000 frames on Python's stack
STARTS_A_VALUE = ("number", "name", "(")
WORDS = ("and", "or", "if", "else")  # operators where they follow a value, and free as names elsewhere
DECIMAL_COMMA = "a comma only separates a function's arguments. For a decimal, write a point: 0.5."


def parse(tokens: list[Token], names: Mapping[str, int], graph: Graph) -> int:
    """The node for an expression. names gives the node of each of the user's names. Raises Slip."""
    parser = _Parser(tokens, names, graph)
    node = parser.choice()
    parser.expect_end()
    return node


def substitute(formula: str, arguments: list[int], graph: Graph) -> int:
    """The node for one of nairm's own formulas in a and b."""
    parser = _Parser(tokenize(formula), dict(zip("ab", arguments, strict=False)), graph, checked=False)
    return parser.choice()


def read_constant(text: str, label: str, key: tuple[str, ...]) -> float:
    """The value of text such as 1.d-3, 8/3 or 2*pi."""
    graph = Graph()
    try:
        tokens = tokenize(text)
        for token in tokens:
            if token.kind == "name" and token.text not in CONSTANTS and not function_named(token.text):
                raise InputError(
                    f"{label} must be a finite number, not {quoted(text)}. "
                    "In equations, a formula with names in it belongs in problem.definitions.",
                    key,
                )
        return graph.numbers[parse(tokens, {}, graph)]
    except Slip as slip:
        raise InputError(f"{label} must be a number: {slip.shown_in(text)}", key) from None


class _Parser:
    def __init__(self, tokens: list[Token], names: Mapping[str, int], graph: Graph, checked: bool = True):
        self.tokens, self.names, self.graph, self.checked = tokens, names, graph, checked
        self.position = self.depth = 0
        self.next = tokens[0]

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
        while self.next.text not in self.names and self.took("not"):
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
            before, after = self.tokens[self.position - 1].text[-20:], self.next.text[:20]
            if self.next.kind == "number" and self.tokens[self.position - 1].kind == "number":
                raise Slip(f"a sign is missing between {before} and {after}.", self.next.place)
            raise Slip(f"a product needs its sign. Write {before}*{after}.", self.next.place)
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
            return self.call(token) if self.next.kind == "(" else self.name(token)
        if token.kind == "(":
            node = self.choice()
            self.close(token)
            return node
        if token.kind != "end":
            raise Slip(f"a number, a name or a bracket must come before this {token.text}.", token.place)
        raise Slip("the expression ends too soon." if self.position else "it is empty.", token.place)

    def number(self, token: Token) -> int:
        if (fortran := re.fullmatch(r"\d+([dD])[-+]\d+", token.text)) and fortran[1] in self.names:
            text, letter = token.text[:20], fortran[1]
            product, number = text.replace(letter, f"*{letter}"), text.replace(letter, "e")
            raise Slip(f"{text} could mean {product} or {number}. Write one of those.", token.place)
        return self.finite(token, self.graph.number(float(token.text.lower().replace("d", "e"))))

    def name(self, token: Token) -> int:
        text = token.text
        if text in self.names:
            return self.names[text]
        if text in CONSTANTS:
            return self.graph.number(CONSTANTS[text])
        if function_named(text):
            raise Slip(f"{text} is a function. Write {text}(x).", token.place)
        for cut in range(1, min(len(text), 40)):
            if text[:cut] in self.names and text[cut:] in self.names and text[:cut] != text[cut:]:
                hint = f" Did you mean {text[:cut]}*{text[cut:]}?"
                break
        else:
            hint = " For Euler's number, write exp(1) or exp(x)." if text == "e" else ""
        hint = hint or suggestion(text, [*self.names, "pi"]) or " Add it to problem.parameters."
        raise Slip(f"{quoted(text)} is not a variable, a parameter or a definition.{hint}", token.place)

    def call(self, token: Token) -> int:
        text, name = token.text, function_named(token.text)
        if name is None and (text in self.names or text in CONSTANTS):
            advice = f"For a product write {text}*(…); for its value at time t, just {text}."
            raise Slip(f"{text} is not a function. {advice}", self.next.place)
        if name is None:
            hint = suggestion(text, [*FUNCTIONS, *FORMULAS], "There are")
            raise Slip(f"{quoted(text)} is not a known function.{hint}", token.place)
        bracket, arguments = self.take(), [self.choice()]
        while self.next.kind == ",":
            self.take()
            arguments.append(self.choice())
        self.close(bracket)

        if name in CHOICES:
            return self.piecewise(token, name, arguments)
        if name in ANY_NUMBER_OF_ARGUMENTS and len(arguments) > 1:
            return reduce(lambda a, b: self.graph.apply(name, a, b), arguments)
        wanted = FORMULAS[name][1] if name in FORMULAS else FUNCTIONS[name].arguments
        if len(arguments) != wanted:
            takes = "one argument" if wanted == 1 else "two arguments"
            hint = " A decimal takes a point: 0.5." if len(arguments) > wanted else ""
            raise Slip(f"{text} takes {takes}, not {len(arguments)}.{hint}", token.place)
        if name in FORMULAS:
            return self.finite(token, substitute(FORMULAS[name][0], arguments, self.graph))
        return self.apply(token, name, *arguments)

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
        if self.next.kind == ",":
            raise Slip(DECIMAL_COMMA, self.next.place)
        if self.next.kind not in (")", "end"):
            raise Slip(f"{self.next.text} cannot stand here.", self.next.place)
        if self.take().kind != ")":
            raise Slip("this bracket is never closed.", bracket.place)

    def expect_end(self) -> None:
        if self.next.kind not in ("end", ",", ")"):
            raise Slip(f"{self.next.text} cannot stand here.", self.next.place)
        if self.next.kind != "end":
            message = DECIMAL_COMMA if self.next.kind == "," else "this bracket was never opened."
            raise Slip(message, self.next.place)
