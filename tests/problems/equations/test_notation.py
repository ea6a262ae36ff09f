"""Equations as papers write them, against the same systems written out."""

import numpy as np
import pytest

from nairm_cli.errors import InputError
from nairm_cli.problems.equations import from_equations


def assert_same(written, plain, variables=None):
    assert written.variables == tuple(variables or plain.variables)
    t, u = np.arange(3.0), np.random.default_rng(0).uniform(0.1, 1, (3, plain.d))
    np.testing.assert_allclose(written.rates(t, u), plain.rates(t, u), rtol=1e-13, atol=1e-14)
    np.testing.assert_allclose(written.jacobians(t, u), plain.jacobians(t, u), rtol=1e-13, atol=1e-14)


@pytest.mark.parametrize(
    "key", ["x'", "x′", "x’", "dx/dt", "d x / d t", "x'(t)", "dx(t)/dt", "d[x]/dt", "∂x/∂t"]
)
def test_first_derivatives(key):
    assert_same(from_equations({key: "-[x]*x(t)"}), from_equations({"x": "-x^2"}))


@pytest.mark.parametrize("key", ["x''", "x″", "d2x/dt2", "d^2x/dt^2", "d²x/dt²", "d**2 x/dt**2", "dx'/dt"])
@pytest.mark.parametrize("velocity", ["x'", "x′", "dx/dt", "x'(t)"])
def test_second_derivatives(key, velocity):
    written = from_equations({"z": "x'' - z", key: f"-x - 0.1*{velocity} + z'*0 + x'^3".replace("z'*0", "z")})
    plain = from_equations({"z": "-x - 0.1*v + v^3", "x": "v", "v": "-x - 0.1*v + z + v^3"})
    assert_same(written, plain, ["z", "x", "x'"])


def test_blasius_and_a_rate_on_the_right():
    written = from_equations({"f'''": "-f*f''/2", "y": "k'*z' - y", "z": "f - z"}, {"k′": 2})
    plain = from_equations({"f": "g", "g": "h", "h": "-f*h/2", "y": "2*(f - z) - y", "z": "f - z"})
    assert_same(written, plain, ["f", "f'", "f''", "y", "z"])


def test_definitions_with_arguments():
    definitions = {
        "g(v)": "hill(v, 2) + k",
        "hill(x, n)": "x^n/(1 + x^n)",
        "F(t)": "sin(t)",
        "α(x)": "k*x",
        "sign(s)": "tanh(s)",
        "G": "cos(t)",
    }
    written = from_equations(
        {"x": "g(g(y)) + F(t - 1)", "y": "α + α(y) + F + sign(x) + G(t)"}, {"k": 3}, definitions
    )
    plain = {"x": "a^2/(1 + a^2) + 3 + sin(t - 1)", "y": "3*x + 3*y + sin(t) + tanh(x) + cos(t)"}
    assert_same(written, from_equations(plain, {}, {"a": "y^2/(1 + y^2) + 3"}))


@pytest.mark.parametrize(
    "key",
    ["x[i = 1..40 ring]", "x[i=1:N cyclic]'", "dx[i]/dt, i = 1..N ring", "x[i]' for i in 1…2*N/2 periodic"],
)
def test_lorenz_96(key):
    problem = from_equations({key: "(x[i+1] - x[i-2])*x[i-1] - x[i] + F"}, {"N": 40, "F": 8})
    u = np.random.default_rng(0).normal(size=40)
    assert problem.variables == tuple(f"x{i}" for i in range(1, 41))
    np.testing.assert_allclose(problem.f(0, u), (np.roll(u, -1) - np.roll(u, 2)) * np.roll(u, 1) - u + 8)


def test_a_size_may_change():
    assert [
        from_equations({"x[i=1..n]": "-i*x[i]/n"}, {"n": n}).jac(0, np.ones(n))[0, 0] for n in (2, 4)
    ] == [-0.5, -0.25]


def test_chains_boundaries_and_sums():
    plain = from_equations({"u1": "sin(t) - 2*u1 + u2", "u2": "u1 - 2*u2 + u3", "u3": "u2 - u3"})
    ghosts = {"u[0]": "sin(t)", "u[n+1]": "u[n]"}
    assert_same(from_equations({"u[i=1..n]": "u[i-1] - 2*u[i] + u[i+1]"}, {"n": 3}, ghosts), plain)
    choices = "if(i > 1, u[i-1], sin(t)) - u[i] + (i < 3)*(u[i+1] - u[i])"
    assert_same(from_equations({"u[i=1..3]": choices}), plain)
    fluxes = {"q[i=1..2]": "u[i] - u[i+1]", "q0": "sin(t) - u1", "q3": 0}
    assert_same(from_equations({"u[i=1..3]": "q[i-1] - q[i]"}, {}, fluxes), plain)
    kuramoto = from_equations(
        {"θ[i=1..2]''": "w[i] + sum(sin(θ[j] - θ[i]), j=1..2) - θ[i]'"}, {"w1": 1, "w2": 2}
    )
    plain = from_equations({"a": "b", "b": "1 + sin(c - a) - b", "c": "e", "e": "2 + sin(a - c) - e"})
    assert_same(kuramoto, plain, ["θ1", "θ1'", "θ2", "θ2'"])
    grid = from_equations({"y[j=1..2, k=0..1 ring]": "j*y[j, k+1]"})
    assert_same(grid, from_equations({"y1_0": "y1_1", "y1_1": "y1_0", "y2_0": "2*y2_1", "y2_1": "2*y2_0"}))


@pytest.mark.parametrize(
    "text",
    [
        "1.5 × 10−3",
        "1.5×10–3",
        "1.5·10-3",
        "1.5*10-3",
        "1.5 × 10 − 3",
        "10−3",
        "10-3",
        "6.02 × 1023",
        "2×10+3",
    ],
)
def test_a_lost_superscript_is_refused(text):
    for equations, parameters in ({"x": "k"}, {"k": text}), ({"x": text}, {}):
        with pytest.raises(InputError, match="superscript"):
            from_equations(equations, parameters)


@pytest.mark.parametrize(
    ("text", "value"),
    [("10 - 3", 7), ("x*10-3", 17), ("10-3*x", 4), ("2 × 100", 200), ("x^2*10-3", 37), ("2×10⁻¹", 0.2)],
)
def test_arithmetic_with_ten_stays(text, value):
    assert from_equations({"x": text}).f(0, [2]) == pytest.approx([value], rel=1e-15)


@pytest.mark.parametrize(
    ("text", "words", "never"),
    [
        ("x/2pi", "/(2*pi)", "Write 2*pi"),
        ("x/k(1 + x)", "/(k*(…))", "write k*"),
        ("1/(1 + x)(2 + x)", "/((…)*(…))", None),
        ("k^2x", "^(2*x)", "Write 2*x"),
        ("k^-2x", "in the exponent", None),
        ("1/k - 2x", "Write 2*x", None),
        ("1/kx", "(k*x)", None),
        ("1_000*x", "Write 1000", "1*_"),
        ("1,000*x", "thousands", None),
        ("1.5 x 10^3", "no sign", "1.5*x"),
        ("1.5 e-3", "1.5e-3", "1.5*e"),
        ("x mod 2", "is a function", "x*mod"),
        ("log(x, 10)", "log(x)/log(b)", "decimal"),
        ("exp(0,5)", "decimal", None),
        ("sinc(x)", "sin(x)/x", "Did you mean"),
        ("sin^2(x)", "sin(x)^2", None),
        ("x2", "x^2", None),
        ("x ± 1", "no meaning", "Remove"),
        ("-x(t-1)", "delay", None),
        ("1j*x", "imaginary", "1*j"),
        ("I*x", "imaginary", None),
        ("conj(x)", "imaginary", None),
        ("Sin[x]", "round brackets", None),
        ("k[x + 1]", "k*[…]", None),
        ("x''", "higher order", None),
        ("-x'", "defined by itself", None),
        ("(x]", "does not match", None),
        ("sum(x)", "j = 1..n", None),
    ],
)
def test_hints(text, words, never):
    with pytest.raises(InputError) as caught:
        from_equations({"x": text}, {"k": 2})
    assert words in str(caught.value)
    assert never is None or never not in str(caught.value)


@pytest.mark.parametrize(
    ("equations", "definitions", "words"),
    [
        ({"dxdt": "-x"}, {}, "rate of x, write x'"),
        ({"ẋ": "-x"}, {}, "rate of x, write x'"),
        ({"eps*dx/dt": "-x"}, {}, "divide by its factor"),
        ({"x(0)": "1"}, {}, "problem.start"),
        ({"d2x/dt": "1"}, {}, "above and below"),
        ({"x[i]": "1"}, {}, "i = 1..40"),
        ({"x[i=1..3]": "x[i+1]"}, {}, "at i = 3, x4 is not"),
        ({"x[i=1..3]": "x[i/2]"}, {}, "whole number"),
        ({"x[i=1..1e300]": "1"}, {}, "more than 50,000"),
        ({"x": "sum(j, j=1..1e12)"}, {}, "more than"),
        ({"x": "g(x)"}, {"g(v)": "g(v + 1)"}, "g → g"),
        ({"x": "g(x, 1)"}, {"g(v)": "v"}, "one argument"),
        ({"x": "g"}, {"g(v)": "v"}, r"Write g\(v\)"),
        ({"x": "1"}, {"g(v)": "w"}, "'w' is not"),
        ({"x": "g(x + 1)"}, {"g(x)": "a*x", "a": "exp(x)"}, "a would not see"),
        ({"x": "F(t - 1)"}, {"F(t)": "G", "G": "sin(t)"}, "G would not see"),
    ],
)
def test_refusals(equations, definitions, words):
    with pytest.raises(InputError, match=words):
        from_equations(equations, {}, definitions)
