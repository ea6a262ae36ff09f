import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from nairm_cli import InputError
from nairm_cli.problems.equations import from_equations, system
from nairm_cli.problems.equations.functions import FORMULAS, FUNCTIONS
from tests.problems.oracles import assert_consistent

NOT_IN_MPMATH = {
    "abs": abs,
    "max": max,
    "min": min,
    "pow": pow,
    "log2": math.log2,
    "heaviside": lambda a: a > 0,
}


@pytest.mark.parametrize("name", [*FUNCTIONS, *FORMULAS])
def test_every_function_and_its_derivative(name):
    count = FORMULAS[name][1] if name in FORMULAS else FUNCTIONS[name].arguments
    problem = from_equations(
        {"x": f"{name}({', '.join('xy'[:count])})", "y": f"{name}({', '.join('yx'[:count])})"}
    )
    u = np.random.default_rng(0).uniform(0.1, 0.9, (60, 2)) + (name == "acosh")
    assert_consistent(problem, np.zeros(60), u)
    oracle = NOT_IN_MPMATH.get(name) or getattr(mpmath, name.replace("mod", "fmod"))
    assert problem.f(0, u[0])[0] == pytest.approx(float(oracle(*map(float, u[0, :count]))), rel=1e-14)


def test_a_remainder_is_exact_where_the_quotient_rounds():
    problem = from_equations({"x": "mod(x, y)", "y": "mod(1, 0.1)"})
    u = np.tile([[1, 0.1], [1e17, 3], [-1, 0.3]], (20, 1))
    exact = [[float(Fraction(a) % Fraction(b)), math.fmod(1, 0.1)] for a, b in u]
    assert problem.rates(np.zeros(60), u).tolist() == [problem.f(0, state).tolist() for state in u] == exact
    np.testing.assert_allclose(problem.jac(0, u[0])[0], [1, -9])


def test_piecewise_functions_on_the_negative_side():
    problem = from_equations(
        {"x": "abs(x) + sign(y)*x + cbrt(y)", "y": "heaviside(x)*y + mod(x, 3) + ceil(y)"}
    )
    np.testing.assert_allclose(problem.f(0, [-0.5, -8]), [0.5 + 0.5 - 2, 2.5 - 8])
    np.testing.assert_allclose(problem.jac(0, [-0.5, -8]), [[-2, 1 / 12], [1, 0]])


@pytest.mark.parametrize(
    ("text", "x"),
    [("x*sqrt(x)", 0), ("sqrt(max(x, 0))", -1), ("x*hypot(x, y)", 0), ("1/(1 + exp(x))", 800), ("x^n", 0)],
)
def test_a_derivative_that_is_zero_is_not_nan(text, x):
    problem = from_equations({"x": text, "y": "y"}, {"n": 0})
    np.testing.assert_array_equal(problem.jac(0, [x, 0]), [[0, 0], [0, 1]])
    np.testing.assert_array_equal(
        problem.jacobians(np.zeros(99), np.tile([x, 0.0], (99, 1)))[5], [[0, 0], [0, 1]]
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text", ["log(x)", "x^0.5", "1/(x + 1)", "exp(-1000*x)", "max(0, sqrt(x))", "x/(k - 1)"]
)
def test_failed_arithmetic_is_silently_not_finite(text):
    problem = from_equations({"x": text, "y": "2"}, {"k": 1})
    for rates in (problem.f(0, [-1, 0]), problem.rates(np.zeros(2), -np.ones((2, 2)))[0]):
        assert not np.isfinite(rates[0]) and rates[1] == 2


def test_any_name_will_do_and_shadows_the_built_in_ones():
    names = [
        "S",
        "E",
        "I",
        "N",
        "NO",
        "lambda",
        "θ",
        "gamma",
        "pi",
        "t",
        "exp",
        "r0",
        "u",
        "x₁",
        "x̄",
        "__import__",
    ]
    problem = from_equations({name: f"{k}*{name} + exp(0)" for k, name in enumerate(names)})
    assert problem.variables == tuple(names) and problem.autonomous
    np.testing.assert_array_equal(problem.f(9, np.full(len(names), 2)), 2 * np.arange(len(names)) + 1)


def test_letters_that_look_alike_are_one_name_unless_both_are_declared():
    assert from_equations({"x": "\u00b5*k₁"}, {"\u03bc": 2, "k1": 3}).f(0, [0]) == 6
    assert from_equations({"x": "φ - ϕ"}, {"φ": 5, "ϕ": 3}).f(0, [0]) == 2


def test_time_is_detected_through_definitions():
    assert not from_equations({"x": "g"}, {}, {"g": "cos(t)"}).autonomous
    assert from_equations({"x": "-x"}, {}, {"g": "cos(t)"}).autonomous


def test_deeply_nested_definitions_in_any_order():
    depth = 3000  # written out, the last would have 2^3000 terms
    definitions = {f"g{k + 1}": f"(g{k} + g{k})*half" for k in reversed(range(depth))} | {"g0": "x^2"}
    problem = from_equations({"x": f"g{depth}"}, {"half": "1/2"}, definitions)
    assert problem.f(0, [3]) == 9 and problem.jac(0, [3]) == 6


def test_a_circle_of_definitions_is_named():
    with pytest.raises(InputError, match="a → b → c → a") as caught:
        from_equations({"x": "a"}, {}, {"a": "b + 1", "b": "2*c", "c": "a*x"})
    assert caught.value.mistakes[0].key == ("problem", "definitions", "a")


@pytest.mark.parametrize(("d", "is_sparse"), [(12, False), (300, True)])
def test_a_ring_of_equations(d, is_sparse):
    problem = from_equations(
        {f"x{i}": f"(x{(i + 1) % d} - x{(i - 2) % d})*x{(i - 1) % d} - x{i} + F*cos(t)" for i in range(d)},
        {"F": 8},
    )
    t, u = np.arange(7.0), np.random.default_rng(0).normal(size=(7, d))
    expected = (np.roll(u, -1, 1) - np.roll(u, 2, 1)) * np.roll(u, 1, 1) - u + 8 * np.cos(t)[:, None]
    np.testing.assert_allclose(problem.rates(t, u), expected, atol=1e-14)
    assert isinstance(problem.jacobians(t, u), list) == is_sparse
    assert_consistent(problem, t, u)


@pytest.mark.parametrize("d", [2, 20, 200])
def test_equations_that_are_all_numbers(d):
    assert_consistent(from_equations({f"x{i}": i for i in range(d)}), np.zeros(30), np.ones((30, d)))


def test_other_parameter_values_reuse_the_symbolic_work(monkeypatch):
    first = from_equations({"x": "-k^2*x"}, {"k": 2})
    monkeypatch.setattr(system, "differentiate", None)
    second = from_equations({"x": "-k^2*x"}, {"k": 3})
    assert (first.jac(0, [1]), second.jac(0, [1]), second.parameters) == (-4, -9, {"k": 3})


def test_every_mistake_is_reported_at_once():
    with pytest.raises(InputError) as caught:
        from_equations(
            {"x": "2x", "y": "g*k", "z": None, "w": [1]}, {"k": "fast"}, {"g": "(x", "h": math.nan}
        )
    assert sorted(mistake.key[2] for mistake in caught.value.mistakes) == ["g", "h", "k", "w", "x", "z"]


@pytest.mark.parametrize(
    ("equations", "parameters", "words"),
    [
        ({}, {}, "must be a mapping"),
        (["x"], {}, "must be a mapping"),
        ({"dx/ds": "1"}, {}, "always called t"),
        ({"x'": "1", "x": "2"}, {}, "one equation"),
        ({"Ca2+": "1"}, {}, "not a name"),
        ({1: "1"}, {}, "not a name"),
        ({"x": "1"}, {"x": 1}, "x is a variable already"),
        ({"x": "1"}, {"a": 1, "b": "2*a"}, "belongs in problem.definitions"),
        ({f"x{i}": 0 for i in range(50_001)}, {}, "more than 50,000 names"),
        ({f"x{i}": "1+" * 40_000 + "1" for i in range(30)}, {}, "2,000,000 characters"),
    ],
    ids=range(10),
)
def test_bad_system(equations, parameters, words):
    with pytest.raises(InputError, match=words):
        from_equations(equations, parameters)


def test_a_huge_dense_jacobian_is_refused():
    names = [f"x{i}" for i in range(5000)]
    with pytest.raises(InputError, match="Write the model in Python"):
        from_equations({name: f"total - {name}" for name in names}, {}, {"total": "+".join(names)})
