"""A message names the true cause, or none."""

import re
import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from nairm_cli import AccuracyWarning, Problem, SolveError, solve_point
from tests.algorithms.point.systems import system


def message(equations, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            point = solve_point(system(**equations), **settings)
        except SolveError as error:
            return str(error)
    assert point.status == "limited"
    return point.message


@pytest.mark.parametrize(
    ("equations", "settings", "cause"),
    [
        ({"s": "-s/10", "a": "10*(s - a)", "b": "7*(b - s)"}, {"values": [1]}, "saddle type.*rate 7.*p = 2"),
        ({"s": "-s/10", "a": "9*(s - a)", "b": "9*(b - s)"}, {"near": [1, 1, 1], "p": 1}, "saddle type"),
        ({"s": "-s/10", "a": "3*a + 10*b - s", "b": "3*b - 10*a"}, {"values": [1]}, "repels.*rate 3"),
        ({"x": "2*x", "y": "y + sin(t)"}, {"values": [1]}, "direction 2 does not decay"),
        ({"x": "-x/10", "y": "-y + exp(-2*t)"}, {"values": [1]}, "forcing grows into the past"),
        ({"x": "-x/10", "y": "-10*y"}, {"values": {"y": 1}}, "values of y do not chart.*giving x"),
        ({"x": "-x + 3*y", "y": "-y - 3*x"}, {"values": [1]}, "no gap at p = 1:"),
        ({"x": "-x", "y": "-1.01*y + x + sin(t)"}, {"values": [1]}, "no gap at p = 1, or too small"),
    ],
)
def test_a_linear_systems_past_does_not_blow_up(equations, settings, cause):
    text = message(equations, **settings)
    assert re.search(cause, text) and "blows up" not in text


def test_the_advice_splits_no_complex_pair():
    equations = {"x": "-x^3", "y": "-5*y + 9*z + x^2", "z": "-9*y - 5*z", "w": "-50*w + y"}
    assert re.search("blows up.*Try p = 3", message(equations, values={"x": 0.8}))


def test_a_branch_that_attracts_is_not_called_repelling():
    """The past of this point runs through a fold, beyond which the other branch repels."""
    assert "repels" not in message({"w": "0.01", "v": "w - v^2"}, values=[0.05])


def test_a_jacobian_that_is_not_finite_is_named():
    def jac(t, u):
        return [[-1, 0], [1 if u[0] < 2 else np.nan, -3]]

    problem = Problem(lambda t, u: [-u[0], u[0] - 3 * u[1] + np.sin(t)], jac, variables=2)
    with pytest.warns(AccuracyWarning, match="derivative of u2' by u1 is NaN"):
        solve_point(problem, values=[1.0])


@pytest.mark.parametrize(
    ("half", "shift", "wall_shear"), [(0.5, 1.7207876575, 0.332057336), (1, 1.21678062, 0.4696)]
)
def test_a_boundary_layer_whose_gap_opens_late(half, shift, wall_shear):
    """Blasius's equation in its two usual scalings, with the published displacement and shear."""
    problem = system({"k": half}, f="g", g="h", h="-k*f*h")
    point = solve_point(problem, kind="stable", about=[-shift, 1, 0], values={"g": 0})
    assert point.status == "converged" and point.u == pytest.approx([0, 0, wall_shear], abs=1e-6)
    assert solve_ivp(problem.f, (0, 15), point.u, rtol=1e-10).y[1, -1] == pytest.approx(1, abs=1e-5)
