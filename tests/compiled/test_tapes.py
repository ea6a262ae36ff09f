"""A tape gives the rates and Jacobians that NumPy's evaluation of the same formulas does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nairm_cli import from_equations, get_problem
from nairm_cli.numerics.compiled.evaluate import many
from nairm_cli.numerics.compiled.tape import Operation
from nairm_cli.problems.conservation.restriction import restrict
from nairm_cli.problems.equations.functions import FUNCTIONS, ON_ARRAYS
from nairm_cli.problems.equations.recording import SYMBOLS


def assert_twins(problem, t, u):
    rates, J = many(problem.tape(), t, u, True)
    assert_allclose(rates, problem.rates(t, u), rtol=1e-13, atol=1e-15)
    known = np.isfinite(J)
    assert known.any()
    assert_allclose(J[known], problem.jacobians(t, u)[known], rtol=1e-13, atol=1e-15)


def test_every_operation_of_a_graph_has_its_code():
    assert {SYMBOLS.get(name, name) for name in ON_ARRAYS} | {"table"} == set(Operation.__members__)


@pytest.mark.parametrize(
    "formula",
    [f"{name}({', '.join('xy'[: each.arguments])})" for name, each in FUNCTIONS.items()]
    + ["x^y", "x/y - k*t", "-x", "if(x < y, x, y^2)", "if(x <= 0, k^2, sqrt(x))", "if(x == y, 1, x)"],
)
def test_functions_agree_within_their_domains_and_beyond(formula):
    problem = from_equations({"x": formula, "y": "x*y"}, {"k": 3}).with_parameters({"k": 0.7})
    random = np.random.default_rng(0)
    u = np.vstack([random.uniform(-2, 2, (70, 2)), [[0, 1], [1, 1], [np.nan, 1], [1, np.nan]]])
    assert_twins(problem, random.uniform(0, 1, len(u)), u)


@pytest.mark.parametrize("interpolation", ["linear", "cubic", "step"])
def test_tables_agree_at_their_rows_between_them_and_beyond_them(interpolation):
    times = [0, 1, 1 if interpolation == "linear" else 1.5, 2.5, 4]
    inputs = {"F": (times, [1, 3, -1, 0, 2], interpolation), "G": ([-1, 9], [0, 1])}
    problem = from_equations({"x": "F*x + G"}, inputs=inputs)
    t = np.array([*times, *np.linspace(-0.5, 4.5, 41), np.nextafter(4, 5), -1e-16])
    assert_twins(problem, t, np.ones((len(t), 1)))


def test_a_network_within_its_totals():
    equations = {"S": "-5*S*E + C", "E": "-5*S*E + 3*C", "C": "5*S*E - 3*C", "P": "2*C"}
    full = from_equations(equations).adjusted(start=[3, 1, 0.5, 0], conserved="auto")
    problem = restrict(full, full.start).problem
    assert problem.d == 2
    assert_twins(problem, np.zeros(5), np.random.default_rng(0).uniform(0, 1, (5, 2)))


@pytest.mark.parametrize("name", ["kse", "lorenz2layer"])
def test_the_quadratic_problems(name):
    problem = get_problem(name)
    t, u = np.zeros(40), np.random.default_rng(0).normal(size=(40, problem.d))
    for found, known in zip(
        many(problem.tape(), t, u, True), (problem.rates, problem.jacobians), strict=True
    ):
        assert_allclose(found, known(t, u), atol=1e-11)


def test_a_quotient_that_loses_its_digits_is_left_to_numpy():
    assert from_equations({"x": "x/(exp(x) - 1)"}).tape is None
