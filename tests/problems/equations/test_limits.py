"""Rates that are 0/0, at and near that point, against 200-digit arithmetic."""

import mpmath
import numpy as np
import pytest
import sympy

from nairm_cli.problems.equations import from_equations

DISTANCES = [
    0.0,
    *(sign * 1.3 * 10.0**-k for k in [*np.arange(0.5, 5, 0.25), *range(5, 18)] for sign in (1, -1)),
]
PARAMETERS = {"a": "0.32", "h": "-54", "g": "54", "k": "4", "RT": "26.7", "n": "2.5"}
Y = "0.7"

# The formula, where in x it is 0/0, and the scale on which it varies.
LIMITS = [
    ("0.1*(x + 40)/(1 - exp(-(x + 40)/10))*(1 - y)", -40, 10),
    ("(1 - y)*0.01*(10 - x)/(exp((10 - x)/10) - 1) - y", 10, 10),
    ("(2.5 - 0.1*x)/(exp(2.5 - 0.1*x) - 1)", 25, 10),
    ("(0.01*x + 0.55)/(1 - exp(-0.1*(x + 55)))", -55, 10),
    ("-a*(x - h)/(-1 + exp(-(x + g)/k))", -54, 4),
    ("1/(1 - exp(-x/4 - 13.5))*(x + 54)", -54, 4),
    ("(x + 40)*(1 - exp(-4)*exp(-x/10))^-1", -40, 10),
    ("100*(x + 0.04)/(1 - exp(-100*(x + 0.04)))", -0.04, 0.01),
    ("1/(0.1*(x + 40)/(1 - exp(-(x + 40)/10)) + 4*exp(-(x + 65)/18))", -40, 10),
    ("x*(y - 2*exp(-2*x/RT))/(1 - exp(-2*x/RT)) + x*(3 - exp(-x/RT))/(1 - exp(-x/RT))", 0, 13),
    ("x*y/(1 - exp(-x/y)) - 2*x/(exp(x/y) - 1)", 0, 1),
    ("x/(exp(x) - 1)", 0, 1),
    ("1e9*x/(exp(1e9*x) - 1)", 0, 1e-9),
    ("x/(exp(x/2) - exp(-x/2))", 0, 1),
    ("x^2*exp(x)/(exp(x) - 1)^2", 0, 1),
    ("(1 - exp(-x*y))/x", 0, 1),
    ("sin(x)/x", 0, 1),
    ("sin(x - y)/(x - y)", 0.7, 1),
    ("sin(5*x)/sin(x)", 0, 0.2),
    ("x*coth(x)", 0, 1),
    ("coth(x) - 1/x", 0, 1),
    ("1/x - 1/(exp(x) - 1)", 0, 1),
    ("3*(x*coth(x) - 1)/x^2", 0, 1),
    ("(1 - cos(x))/x^2", 0, 1),
    ("(exp(x) - 1 - x)/x^2", 0, 1),
    ("(x - sin(x))/x^3", 0, 1),
    ("log(1 + x)/x", 0, 0.5),
    ("(x - y)/log(x/y)", 0.7, 0.5),
    ("(x - y)/(log(x) - log(y))", 0.7, 0.5),
    ("(x^n - 1)/(x - 1)", 1, 0.5),
    ("(x^2 - y^2)/(x - y)", 0.7, 1),
    ("(sqrt(1 + x) - 1)/x", 0, 0.5),
    ("erf(x)/x", 0, 1),
]


def errors(text, where, scale):
    """The largest errors of the rate and of its derivatives, relative to their sizes."""
    x, y = sympy.symbols("x y")
    exact = sympy.sympify(text, {name: sympy.Rational(v) for name, v in PARAMETERS.items()}, rational=True)
    exact = sympy.lambdify([x, y], [exact, exact.diff(x) * sympy.Rational(scale), exact.diff(y)], "mpmath")
    u = np.array([[where + scale * distance, float(Y)] for distance in DISTANCES])
    with mpmath.workdps(200):
        truth = np.array([exact(mpmath.mpf(a) + 1e-35, mpmath.mpf(b)) for a, b in u], dtype=float)
    problem, t = from_equations({"x": text, "y": "-y"}, PARAMETERS), np.zeros(len(u))
    worst = np.zeros(3)
    for f, J in [
        (problem.rates(t, u), problem.jacobians(t, u)),
        (np.array([problem.f(0, v) for v in u]), np.array([problem.jac(0, v) for v in u])),
    ]:
        assert (f[:, 1] == -u[:, 1]).all()
        found = np.column_stack([f[:, 0], J[:, 0, 0] * scale, J[:, 0, 1]])
        worst = np.maximum(worst, np.abs(found - truth).max(axis=0) / np.abs(truth).max())
    return worst[0], worst[1:].max()


@pytest.mark.parametrize(("text", "where", "scale"), LIMITS)
def test_at_and_near_a_limit(text, where, scale):
    value, derivative = errors(text, where, scale)
    assert value < 1e-11
    assert derivative < 2e-9


@pytest.mark.parametrize(
    ("text", "parameters", "value"),
    [
        ("(1 - x)*0.1*(V + 40)/(1 - exp(-(V + 40)/10))", {"V": -40}, -1.0),
        ("(1 - x)*0.1*(V + 40)/(1 - exp(-(V + 40)/10))", {"V": -40 + 1e-13}, -1.0),
        ("(1 - exp(-k*x))/k", {"k": 0}, 2.0),
        ("(exp(-a*x) - exp(-b*x))/(b - a)", {"a": 0.5, "b": 0.5}, 2 / np.e),
        ("x*sin(3*t)/t", {}, 6.0),
        ("(x - 2)^2/(x - 2) + 5", {}, 5.0),
    ],
)
def test_limits_in_time_and_in_parameters(text, parameters, value):
    assert from_equations({"x": text}, parameters).f(0, [2.0]) == pytest.approx(value, rel=1e-11)


def test_a_limit_in_two_variables_at_once():
    problem = from_equations(
        {"x": "sin(r)/r + x/(exp(x) - 1)*y/sinh(y)", "y": "0"}, {}, {"r": "sqrt(x^2 + y^2)"}
    )
    assert problem.f(0, [0, 0])[0] == pytest.approx(2, rel=1e-11)
    np.testing.assert_allclose(problem.jac(0, [0, 0])[0], [-0.5, 0], atol=1e-9)


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("1/(exp(x) - 1)", lambda x: 1 / (np.exp(x) - 1)),
        ("(x + 1e-6)/sin(x)", lambda x: (x + 1e-6) / np.sin(x)),
        ("sin(x)/x^2", lambda x: np.sin(x) / x**2),
        ("sin(x)/abs(x)", lambda x: np.sin(x) / np.abs(x)),
    ],
)
def test_poles_and_jumps_stay(text, exact):
    problem = from_equations({"x": text})
    assert not np.isfinite(problem.f(0, [0.0]))
    for x in (1e-4, -1e-9):
        assert problem.f(0, [x]) == pytest.approx(exact(x), rel=1e-6)


def test_a_narrow_feature_beside_a_limit_is_kept():
    problem = from_equations({"x": "sin(x)/x + exp(-(x/1e-5)^2)"})
    assert problem.f(0, [1e-5]) == pytest.approx(1 + 1 / np.e)


def test_a_pole_is_not_lost_beside_a_large_term():
    assert from_equations({"x": "1e8 + 1e-3/sin(x)"}).f(0, [1e-10]) == pytest.approx(1.1e8)
