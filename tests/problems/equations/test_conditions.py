"""Comparisons, logic and piecewise formulas, against Python's own."""

import math

import numpy as np
import pytest

from nairm_cli.errors import InputError
from nairm_cli.problems.equations import from_equations

STATES = [-2.0, -0.5, 0.0, 0.5, 1.0, 3.0]


def root(x):
    return (math.sqrt(x), 0.5 / math.sqrt(x)) if x > 0 else (-x * x, -2 * x)


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("piecewise(sqrt(x), x > 0, -x^2)", root),
        ("piecewise(x > 0, sqrt(x), -x^2)", root),
        ("Piecewise(-x^2, x ≤ 0, sqrt(x), x > 0)", root),
        ("if(not x <= 0, sqrt(x), -x^2)", root),
        ("sqrt(x) if x > 0 else -x^2", root),
        ("where(x != 0, 1/x, 7)", lambda x: (1 / x, -1 / x**2) if x else (7, 0)),
        ("piecewise(1, x < 0, x, x < 1, 2)", lambda x: (1, 0) if x < 0 else (x, 1) if x < 1 else (2, 0)),
        ("x*(0 < x <= k)", lambda x: (x, 1) if 0 < x <= 1 else (0, 0)),
        ("(x > 0) + (x > -1) - (k > 0) - (k > -1)", lambda x: ((x > 0) + (x > -1) - 2, 0)),
        ("x < -1 or x > 0 and x < 1", lambda x: (x < -1 or 0 < x < 1, 0)),
        ("x > 0 && log(x) > 0 || ~(x ~= -2)", lambda x: (x > 1 or x == -2, 0)),
        ("sqrt(if(x > 0, x, 0))", lambda x: root(x) if x > 0 else (0, 0)),
        ("if(k > 2, log(-k), x)", lambda x: (x, 1)),
    ],
)
def test_values_and_derivatives(text, exact):
    problem = from_equations({"x": text}, {"k": 1})
    expected = np.array([exact(x) for x in STATES], dtype=float)
    for repeats in (1, 200):  # on floats, and on arrays
        for x, (value, slope) in zip(STATES, expected, strict=True):
            t, u = np.zeros(repeats), np.full((repeats, 1), x)
            assert problem.rates(t, u)[0, 0] == pytest.approx(value)
            assert problem.jacobians(t, u)[0, 0, 0] == pytest.approx(slope)


def test_no_value_where_no_condition_holds():
    assert np.isnan(from_equations({"x": "piecewise(1, x < 0)"}).rates(np.zeros(1), np.ones((1, 1))))


def test_the_words_are_free_as_names():
    problem = from_equations({"x": "not*or + and"}, {"not": 2, "or": 3, "and": 4})
    assert problem.rates(np.zeros(1), np.ones((1, 1))) == 10


@pytest.mark.parametrize("text", ["piecewise(1, x, 2)", "piecewise(x < 1, x > 0, 2)", "if(x, 1)", "1 if x"])
def test_what_is_in_doubt_is_refused(text):
    with pytest.raises(InputError, match=r"condition|else"):
        from_equations({"x": text})
