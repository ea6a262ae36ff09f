import math

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from nairm_cli import InputError
from nairm_cli.problems.equations import from_equations

X, Y = 0.7, 1.9
SEEDED = settings(derandomize=True, database=None, deadline=None)


def system(text):
    return from_equations({"x": text, "y": 0}, {"k": 3, "d": 2})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -(X**2)),
        ("2^-x", 2**-X),
        ("2^3**2", 512),
        ("x/y/k", X / Y / 3),
        ("1/2*x", X / 2),
        ("x - y - k - 1 + x - -2 + +y", 2 * X - 2),
        ("x^0 + x^1 + x^3 + x^4 + x^5 + x^-2", 1 + X + X**3 + X**4 + X**5 + X**-2),
        ("1.d-3 + 1D3 + 1E-2 + .5 + 5. + 010", 1015.511),
        ("−x\u00a0×\u2009y · k – 1e−3", -X * Y * 3 - 1e-3),
        ("x²y⁻¹".replace("y", "*y") + " + 10⁻³", X**2 / Y + 1e-3),
        ("x.^2 .* y ./ k", X**2 * Y / 3),
        ("x +\n  y\r\n", X + Y),
        ("SIN(pi/2) + Abs(-x) + ln(y) + arctan(1) - π/4", 1 + X + math.log(Y)),
        ("max(x, y, 1) + min(k, x) + heaviside(0)", Y + X + 0.5),
        ("+".join(["x"] * 20_000), 20_000 * X),
        ("-" * 5001 + "x", -X),
        ("(" * 90 + "x" + ")" * 90, X),
        (2.5, 2.5),
    ],
    ids=lambda value: str(value)[:20],
)
def test_value(text, expected):
    assert system(text).f(0, [X, Y])[0] == pytest.approx(expected, rel=1e-13)


def test_constants_keep_every_digit():
    problem = from_equations({"x": "0.12345678901234568*x", "y": "k*y"}, {"k": 1 / 3})
    assert np.diag(problem.jac(0, [1, 1])).tolist() == [0.12345678901234568, 1 / 3]


@pytest.mark.parametrize(
    ("text", "words", "column"),
    [
        ("-x + 2x", "Write 2*x", 6),
        ("(x)(y)", "Write (…)*(…)", 3),
        ("k(x + 1)", "k*(…)", 1),
        ("1 000*x", "missing between 1 and 000", 2),
        ("x + kx", "Did you mean k*x", 4),
        ("x + K", "Did you mean k?", 4),
        ("x + omega", "Add it to problem.parameters", 4),
        ("e^x", "exp(1)", 0),
        ("sinn(x)", "Did you mean sin", 0),
        ("sin x", "is a function", 0),
        ("log(x, 2)", "takes one argument", 0),
        ("0,5*x", "write a point", 1),
        ("(0,5*x)", "write a point", 2),
        ("x*(1 + y", "never closed", 2),
        ("max(x", "never closed", 3),
        ("x + y)", "never opened", 5),
        ("x +", "ends too soon", 3),
        ("x */ y", "before this /", 3),
        ("", "empty", 0),
        ("x = y", "right-hand side", 2),
        ("x[1]", "x1 is not a variable", 0),
        ("np.sin(x)", "without its module", 2),
        ("2d-3", "2*d-3 or 2e-3", 0),
        ("x/(1 - 1)", "divides by zero", 1),
        ("sqrt(-2)*x", "not a real number", 0),
        ("1e999*x", "infinite", 0),
        ("9^9^9^9", "infinite", 3),
        ("x\x1b[31m", r"'\x1b' has no meaning", 1),
        ("exec(x)", "not a known function", 0),
        ("x.__class__", "no meaning", 1),
        ("x for y in k", "needs its sign", 2),
    ],
)
def test_slip_is_pointed_at(text, words, column):
    with pytest.raises(InputError) as caught:
        system(text)
    ((message, key),) = caught.value.mistakes
    assert key == ("problem", "equations", "x") and words in message and "\x1b" not in message
    assert message.splitlines()[-1] == " " * (4 + column) + "^"


def test_an_equation_cannot_run_code(tmp_path):
    with pytest.raises(InputError):
        system(f"__import__('pathlib').Path({str(tmp_path / 'ran')!r}).touch()")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("(" * 5000 + "x" + ")" * 5000, "nested"),
        ("sin(" * 5000 + "x", "nested"),
        ("x^" * 5000 + "x", "nested"),
        ("x+" * 10**5 + "x", "longer than"),
        ("9" * 50_000, "infinite"),
        (10**400, "infinite"),
    ],
    ids=range(6),
)
def test_limits(text, words):
    with pytest.raises(InputError, match=words) as caught:
        system(text)
    assert len(str(caught.value)) < 400


PIECES = [
    *"xykt()+-*/^,. 019eé²−'[]=″",
    "..",
    "sum(",
    "dx/dt",
    " if ",
    "<",
    "**",
    "sin(",
    "max(",
    "mod(",
    "sqrt(",
    "1e308",
    "pi",
    "\n",
]


@settings(SEEDED, max_examples=600)
@given(st.one_of(st.lists(st.sampled_from(PIECES), max_size=12).map("".join), st.text(max_size=12)))
def test_any_text_gives_a_problem_or_a_named_error(text):
    try:
        problem = system(text)
    except InputError as error:
        assert [mistake.key for mistake in error.mistakes] == [("problem", "equations", "x")]
    else:
        assert problem.f(0, [X, -Y]).shape == (2,) and problem.jac(0, [0, -Y]).shape == (2, 2)


FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "x", "y", "t", "k", "2", "0.5", "1", "0"]),
    lambda inner: st.one_of(
        st.builds("{}{}{}".format, inner, st.sampled_from(["+", "-", "*", " - -", "*-"]), inner),
        st.builds("{}/(2 + ({})**2)".format, inner, inner),
        st.builds("(1 + ({})**2)**sin({})".format, inner, inner),
        st.builds("{}({})".format, st.sampled_from(["", "-", "cos", "tanh", "atan"]), inner),
    ),
    max_leaves=10,
)


@settings(SEEDED, max_examples=120)
@given(FORMULAS)
def test_formula_and_derivatives_agree_with_sympys_own_reading(text):
    expression = sympy.sympify(text)
    at = {"x": X, "y": Y, "t": 0.3, "k": 3}
    expected = [float(e.subs(at)) for e in (expression, expression.diff("x"), expression.diff("y"))]
    problem = system(text)
    t, u = np.full(50, 0.3), np.tile([X, Y], (50, 1))
    one = [problem.f(0.3, u[0])[0], *problem.jac(0.3, u[0])[0]]
    many = [problem.rates(t, u)[-1, 0], *problem.jacobians(t, u)[-1, 0]]
    np.testing.assert_allclose([one, many], [expected] * 2, rtol=1e-10, atol=1e-11)
