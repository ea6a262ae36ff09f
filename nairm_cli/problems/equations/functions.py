"""The operations and functions that an equation may use."""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Function(NamedTuple):
    """A function that is evaluated directly."""

    on_arrays: Callable[..., Any]  # takes out=, as a ufunc does
    on_floats: Callable[..., float]  # may raise where on_arrays gives NaN or inf
    derivatives: list[str] | None  # by its arguments a and b, as formulas; None if piecewise constant
    arguments: int = 1


def _special(name: str) -> Callable[..., Any]:
    def function(a: Any, out: Any = None) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(a, out=out)

    return function


def _comparison(compare: np.ufunc) -> Callable[..., Any]:
    return lambda a, b, out=None: compare(a, b) * 1.0 if out is None else compare(a, b, out=out)


def _when(condition: Any, a: Any, out: Any = None) -> Any:
    return np.positive(np.where(condition, a, 0.0), out=out)


def _factorial(a: Any, out: Any = None) -> Any:
    """NaN except at 0, 1, 2 and so on."""
    return _special("gamma")(np.where((a >= 0) & (a == np.floor(a)), a + 1.0, np.nan), out=out)


ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negate": np.negative,
}

FUNCTIONS = {
    "sin": Function(np.sin, math.sin, ["cos(a)"]),
    "cos": Function(np.cos, math.cos, ["-sin(a)"]),
    "tan": Function(np.tan, math.tan, ["1 + tan(a)^2"]),
    "asin": Function(np.arcsin, math.asin, ["1/sqrt(1 - a^2)"]),
    "acos": Function(np.arccos, math.acos, ["-1/sqrt(1 - a^2)"]),
    "atan": Function(np.arctan, math.atan, ["1/(1 + a^2)"]),
    "atan2": Function(np.arctan2, math.atan2, ["b/(a^2 + b^2)", "-a/(a^2 + b^2)"], 2),
    "sinh": Function(np.sinh, math.sinh, ["cosh(a)"]),
    "cosh": Function(np.cosh, math.cosh, ["sinh(a)"]),
    "tanh": Function(np.tanh, math.tanh, ["1 - tanh(a)^2"]),
    "asinh": Function(np.arcsinh, math.asinh, ["1/sqrt(a^2 + 1)"]),
    "acosh": Function(np.arccosh, math.acosh, ["1/(sqrt(a - 1)*sqrt(a + 1))"]),
    "atanh": Function(np.arctanh, math.atanh, ["1/(1 - a^2)"]),
    "exp": Function(np.exp, math.exp, ["exp(a)"]),
    "expm1": Function(np.expm1, math.expm1, ["exp(a)"]),
    "log": Function(np.log, math.log, ["1/a"]),
    "log1p": Function(np.log1p, math.log1p, ["1/(1 + a)"]),
    "log2": Function(np.log2, math.log2, ["1/(a*log(2))"]),
    "log10": Function(np.log10, math.log10, ["1/(a*log(10))"]),
    "sqrt": Function(np.sqrt, math.sqrt, ["1/(2*sqrt(a))"]),
    "erf": Function(_special("erf"), math.erf, ["2*exp(-a^2)/sqrt(pi)"]),
    "erfc": Function(_special("erfc"), math.erfc, ["-2*exp(-a^2)/sqrt(pi)"]),
    "abs": Function(np.abs, abs, ["sign(a)"]),
    # Python's own max and min would drop a NaN.
    "max": Function(
        np.maximum, lambda a, b: a if a > b or a != a else b, ["heaviside(a - b)", "heaviside(b - a)"], 2
    ),
    "min": Function(
        np.minimum, lambda a, b: a if a < b or a != a else b, ["heaviside(b - a)", "heaviside(a - b)"], 2
    ),
    "sign": Function(np.sign, lambda a: 1.0 if a > 0 else -1.0 if a < 0 else a, None),
    # a/b may round up to a whole number, so a − b floor(a/b) would not do: mod(1, 0.1) is just below 0.1.
    "mod": Function(np.remainder, operator.mod, ["1", "(mod(a, b) - a)/b"], 2),
    "floor": Function(np.floor, lambda a: float(math.floor(a)), None),
}

# Operations that an equation reaches through its syntax, not by these names: see conditions.py.
COMPARISONS = ("less", "less_equal", "equal")
UNNAMED = {
    "less": Function(_comparison(np.less), lambda a, b: float(a < b), None, 2),
    "less_equal": Function(_comparison(np.less_equal), lambda a, b: float(a <= b), None, 2),
    "equal": Function(_comparison(np.equal), lambda a, b: float(a == b), None, 2),
    "when": Function(_when, lambda condition, a: a if condition else 0.0, None, 2),
    "floor_divide": Function(np.floor_divide, operator.floordiv, None, 2),
    "factorial": Function(_factorial, lambda a: float(_factorial(a)), None),  # SBML's
}
OPERATIONS = FUNCTIONS | UNNAMED

# Functions that stand for a formula in their arguments a and b: (formula, number of arguments).
FORMULAS = {
    "cot": ("cos(a)/sin(a)", 1),
    "sec": ("1/cos(a)", 1),
    "csc": ("1/sin(a)", 1),
    "coth": ("1/tanh(a)", 1),
    "sech": ("1/cosh(a)", 1),
    "csch": ("1/sinh(a)", 1),
    "cbrt": ("sign(a)*abs(a)^(1/3)", 1),
    "heaviside": ("(1 + sign(a))/2", 1),
    "ceil": ("-floor(-a)", 1),
    "pow": ("a^b", 2),
    "hypot": ("sqrt(a^2 + b^2)", 2),
}

CHOICES = ("piecewise", "if")
ALIASES = {"ln": "log", "sgn": "sign", "where": "if", "ifelse": "if"} | {
    "arc" + name[1:]: name for name in ("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh")
}
ANY_NUMBER_OF_ARGUMENTS = ("max", "min")
CONSTANTS = {"pi": math.pi, "π": math.pi}
ON_ARRAYS = ARITHMETIC | {name: function.on_arrays for name, function in OPERATIONS.items()}


def function_named(text: str) -> str | None:
    """The function that this text names, in any letter case."""
    name = ALIASES.get(text.lower(), text.lower())
    return name if name in FUNCTIONS or name in FORMULAS or name in CHOICES else None
