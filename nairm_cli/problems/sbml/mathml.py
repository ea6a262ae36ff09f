"""MathML's operators, as nodes of the equation graph."""

import math
from functools import cache, reduce
from itertools import pairwise
from typing import Any

from nairm_cli.problems.equations.conditions import all_of, any_of, compare, negation, piecewise, truth
from nairm_cli.problems.equations.graph import ONE, ZERO, Graph
from nairm_cli.problems.equations.parser import substitute
from nairm_cli.problems.extras import library

AVOGADRO = 6.02214179e23  # as SBML level 3 fixes it
CONSTANTS = {"e": math.e, "pi": math.pi, "true": 1.0, "false": 0.0, "avogadro": AVOGADRO}
RELATIONS = {"lt": "<", "leq": "<=", "gt": ">", "geq": ">=", "eq": "==", "neq": "!="}
SAME = ("abs", "exp", "ln", "floor", "sin", "cos", "tan", "cot", "sec", "csc", "sinh", "cosh", "tanh", "coth")
ALSO_SAME = ("sech", "csch", "arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh")
# Formulas in the operands a and b, by the operator and the number of its operands.
FORMULAS = {(name, 1): f"{name}(a)" for name in SAME + ALSO_SAME} | {
    ("minus", 1): "-a",
    ("minus", 2): "a - b",
    ("divide", 2): "a/b",
    ("power", 2): "a^b",
    ("root", 1): "sqrt(a)",
    ("log", 1): "log10(a)",
    ("ceiling", 1): "ceil(a)",
    ("arccot", 1): "atan(1/a)",
    ("arcsec", 1): "acos(1/a)",
    ("arccsc", 1): "asin(1/a)",
    ("arccoth", 1): "atanh(1/a)",
    ("arcsech", 1): "acosh(1/a)",
    ("arccsch", 1): "asinh(1/a)",
    ("rem", 2): "if(a < 0, -mod(-a, abs(b)), mod(a, abs(b)))",
}
PREFIXES = ("AST_FUNCTION_", "AST_LOGICAL_", "AST_RELATIONAL_", "AST_CONSTANT_", "AST_NAME_", "AST_")


def kind_of(formula: Any) -> str:
    """libSBML's type of a formula, as a word such as plus, arcsin, time, name or function."""
    return _kinds().get(formula.getType(), "unknown")


@cache
def _kinds() -> dict[int, str]:
    return {
        code: name.removeprefix(next(filter(name.startswith, PREFIXES))).lower()
        for name, code in vars(library("libsbml", "sbml")).items()
        if name.startswith("AST_")
    }


def value_of(formula: Any) -> float | None:
    """The value of a number or a named constant; None for anything else."""
    match kind_of(formula):
        case "integer":
            return float(formula.getInteger())
        case "real" | "rational":
            return formula.getReal()
        case "real_e":  # libSBML's own product of the two is off in the last bit
            mantissa = formula.getMantissa()
            digits, _, exponent = repr(mantissa).partition("e")
            return (
                float(f"{digits}e{int(exponent or 0) + formula.getExponent()}")
                if math.isfinite(mantissa)
                else mantissa
            )
    return CONSTANTS.get(kind_of(formula))


def apply(graph: Graph, operator: str, operands: list[int]) -> int | None:
    """The operator's node; None if SBML has no such operator for this many operands."""
    if formula := FORMULAS.get((operator, len(operands))):
        return substitute(formula, operands, graph)
    match operator, operands:
        case "plus", _:
            return reduce(lambda a, b: graph.apply("+", a, b), operands, ZERO)
        case "times", _:
            return reduce(lambda a, b: graph.apply("*", a, b), operands, ONE)
        case ("min" | "max", [_, *_]):
            return reduce(lambda a, b: graph.apply(operator, a, b), operands)
        case "root", [degree, _]:
            n = graph.numbers.get(degree, 0.0)
            formula = "sqrt(b)" if n == 2 else "sign(b)*abs(b)^(1/a)" if n > 1 and n % 2 == 1 else "b^(1/a)"
            return substitute(formula, operands, graph)
        case "log", [base, _]:
            return substitute("log10(b)" if graph.numbers.get(base) == 10 else "ln(b)/ln(a)", operands, graph)
        case "quotient", [_, _]:
            whole = graph.apply("floor_divide", *(graph.apply("abs", k) for k in operands))
            return graph.apply("*", substitute("sign(a)*sign(b)", operands, graph), whole)
        case "factorial", [a]:
            return graph.apply("factorial", a)
        case "piecewise", _:
            pieces = list(zip(operands[::2], operands[1::2], strict=False))
            return piecewise(graph, pieces, operands[-1] if len(operands) % 2 else None)
    return _condition(graph, operator, operands)


def _condition(graph: Graph, operator: str, operands: list[int]) -> int | None:
    if operator in RELATIONS:
        return all_of(graph, [compare(graph, RELATIONS[operator], a, b) for a, b in pairwise(operands)])
    match operator, operands:
        case "and", _:
            return all_of(graph, operands)
        case "or", _:
            return any_of(graph, operands)
        case "xor", _:
            return reduce(lambda a, b: compare(graph, "!=", a, truth(graph, b)), operands, ZERO)
        case "not", [a]:
            return negation(graph, a)
        case "implies", [a, b]:
            return any_of(graph, [negation(graph, a), b])
    return None
