"""Other values of a problem's parameters, and derivatives by them."""

import pickle

import numpy as np
import pytest

from nairm_cli import InputError, Problem, from_equations, get_problem
from nairm_cli.problems.family import Family, as_build
from nairm_cli.problems.model import from_python

T, U = np.array([0.5, 2.0]), np.array([[1.0, 2.0], [3.0, 0.5]])


def decay(k=2.0, E=1e-12):
    return Problem(lambda t, u: np.array([-(k**2) * u[0], E**3 * t]), variables=2, start=[k * E, 0])


def test_a_change_keeps_the_other_parameters_and_the_settings():
    equations = {"x": "-a*x", "y": "g - y"}
    problem = from_equations(equations, {"a": 1, "k": 2}, {"g": "2*k"}, start=[1, 2], breaks=[4])
    changed = problem.with_parameters({"a": 3}).adjusted(start={"y": 7}).with_parameters({"k": "1/4"})
    assert changed.f(0, U[0]).tolist() == [-3, -1.5]
    assert (changed.start.tolist(), changed.breaks.tolist()) == ([1, 7], [4])
    assert problem.parameters == {"a": 1, "k": 2}


def test_a_size_may_change_too():
    assert from_equations({"x[i = 1..N]": "-i*x[i]"}, {"N": 2}).with_parameters({"N": 5}).d == 5
    assert get_problem("kse").with_parameters({"modes": 9}).d == get_problem("kse", modes=9).d


def test_wrong_changes_are_named():
    problem = from_equations({"x": "-rate*x"}, {"rate": 1})
    with pytest.raises(InputError, match=r"rat is not a parameter.*rate"):
        problem.with_parameters({"rat": 2})
    with pytest.raises(InputError, match="rat is not a parameter"):
        Family(problem, ["rat"])
    with pytest.raises(InputError, match="finite"):
        problem.with_parameters({"rate": np.nan})
    with pytest.raises(InputError, match="ready made"):
        decay().with_parameters({"k": 1})


def test_typed_equations_have_exact_derivatives():
    equations = {"x": "-g*x + F*sin(w*t)", "y": "x^w - y"}
    inputs = {"F": ([0, 4], [0, 8])}
    problem = from_equations(equations, {"k": 2, "unused": 1, "w": 3}, {"g": "k^2"}, inputs=inputs)
    x = U[:, 0]
    exact = [[2 * T * T * np.cos(5 * T), -14 * x, 0 * x], [x**5 * np.log(x), 0 * x, 0 * x]]
    found = Family(problem, ["w", "k", "unused"]).derivatives([5, 7, 1], T, U)
    np.testing.assert_allclose(found, np.moveaxis(exact, -1, 0), rtol=1e-14)


def test_a_derivative_has_its_limit_where_the_formula_has_none():
    problem = from_equations({"V": "(V - a)/(1 - exp(a - V))", "y": "y^a"}, {"a": 2})
    found = Family(problem, ["a"]).derivatives(None, T[:1], np.array([[2.0, 0.0]]))
    np.testing.assert_allclose(found.ravel(), [-0.5, 0], atol=1e-9)


@pytest.mark.parametrize("k", [3.0, 0.0])
def test_a_function_is_differenced_in_each_parameters_own_unit(k):
    family = pickle.loads(pickle.dumps(Family(as_build(decay), ["k", "E"])))
    exact = [[-2 * k * U[:, 0], 0 * T], [0 * T, 3e-24 * T]]
    np.testing.assert_allclose(family.derivatives([k, 1e-12], T, U), np.moveaxis(exact, -1, 0), rtol=1e-9)
    np.testing.assert_allclose(family.differenced(lambda p: p.start)[0], [1e-12, 2], rtol=1e-9)


def test_a_functions_parameters_are_not_those_of_the_equations_that_it_returns():
    family = Family(as_build(lambda k=1.0: from_equations({"x": "-k*x"}, {"k": 10 * k})), ["k"])
    assert family.derivatives([2], T[:1], np.ones((1, 1))).item() == pytest.approx(-10)


def test_a_model_file_runs_once(capsys):
    source = "import nairm_cli\nprint('ran')\nbuild = lambda k=1: nairm_cli.from_equations({'x': k})"
    assert from_python(source, "model.py", "build").with_parameters({"k": 4}).f(0, np.ones(1)) == 4
    assert capsys.readouterr().out == "ran\n"
