"""The breaks that are found in typed equations and in Python models, against where they are."""

import math
import pickle

import numpy as np
import pytest

from nairm_cli import InputError, Problem, SolveError, from_equations, get_problem

STATE = np.ones(1)
PEAK = np.array([-6, -3, -1, 1, 3, 6])  # a Gaussian's breaks, in widths


def typed(forcing, start=0, end=10, **options):
    return from_equations({"x": f"-x + {forcing}"}, **options).breaks_between(start, end, STATE)


def scanned(forcing, width=0.01, **options):
    problem = Problem(lambda t, u: -u + forcing(t, u), variables=1, **options)
    return problem.breaks_between(0.1, 10, 0 * STATE, width)


@pytest.mark.parametrize(
    ("forcing", "times"),
    [
        ("heaviside(t - 0.1) - heaviside(t - 0.1 - 1e-12)", [0.1, 0.1 + 1e-12]),
        ("x^2*if(2 < t <= 2.001, 1, 0)", [2, 2.001]),
        ("sign(t)", [0]),
        ("abs(cos(t))", np.pi * np.array([0.5, 1.5, 2.5])),
        ("max(0, 1e-8 - (t - 4)^2)", [4 - 1e-4, 4 + 1e-4]),
        ("(mod(t + 1, 4) < 1e-6)", [3, 3 + 1e-6, 7, 7 + 1e-6]),
        ("floor(t/4 + 0.1)", [3.6, 7.6]),
        ("exp(-((t - 5)/1e-7)^2)", 5 + 1e-7 * PEAK),
        ("exp(-(t*t - 10*t + 25)/1e-4)", 5 + 1e-2 * PEAK),
        ("min(max(sin(t), 0), sin(t))", np.pi * np.arange(4)),
        ("sin(50*t) + exp(sin(t)) + 1/(2 + cos(t)) + tanh(x + sin(t)) + t^3", []),
        ("heaviside(x - t)", []),
    ],
)
def test_typed_switches_are_found_where_they_are(forcing, times):
    np.testing.assert_allclose(typed(forcing), times, rtol=1e-13, atol=1e-12)


def test_a_pulse_is_found_through_definitions_and_parameters():
    found = typed("x*g", definitions={"g": "exp(-s^2)", "s": "(t - c)/w"}, parameters={"c": 3, "w": 1e-5})
    np.testing.assert_allclose(found, 3 + 1e-5 * PEAK, rtol=1e-14)


@pytest.mark.parametrize(
    "shape",
    [
        "1/(1 + s^2)",
        "sech(s)^2",
        "1/(1 + exp(-s))/(1 + exp(s))",
        "tanh(s + 1) - tanh(s - 1)",
        "erf(s + 1) - erf(s - 1)",
        "atan(s + 1) - atan(s - 1)",
        "exp(-x - s^2)",
        "cos(t - 4.3)^(1e8)",
        "exp(1e8*(cos(t - 4.3) - 1))",
        "1e22*exp(-50 - s^2)",
        "(t/4.3)^40000/(1 + (t/4.3)^40000)^2",
    ],
)
def test_a_sharp_smooth_pulse_lies_in_pieces_of_its_own_width(shape):
    found = typed(shape, 4, 5, definitions={"s": "(t - 4.3)/1e-4"})
    assert 0 < 4.3 - found[found < 4.3 - 1e-5].max() < 1e-3
    assert 0 < found[found > 4.3 + 1e-5].min() - 4.3 < 1e-3
    assert len(found) < 40


def test_typed_breaks_do_not_depend_on_the_span():
    forcing = "sin(t)^100 + (mod(t, 0.7) < 0.01)"
    whole = typed(forcing, -40, 40)
    assert typed(forcing, 3, 9).tolist() == whole[(whole >= 3) & (whole <= 9)].tolist()


def test_a_train_of_too_many_pulses_is_refused():
    with pytest.raises(SolveError, match="switches over 1,000,000 times"):
        typed("sign(sin(1e9*t))")


@pytest.mark.parametrize(
    ("forcing", "times"),
    [
        (lambda t, u: 1.0 * (3.3 <= t < 3.31), [3.3, 3.31]),
        (lambda t, u: u * (t > 4), [4]),  # at a point of the grid, and on a variable that is 0
        (lambda t, u: abs(math.sin(t)), np.pi * np.arange(1, 4)),
        (lambda t, u: np.interp(t, [0, 2.1, 2.15, 7.7, 20], [0, 1, -1, 0, 1]), [2.1, 2.15, 7.7]),
        (lambda t, u: math.sin(7 * t) + t, []),
        (lambda t, u: np.float32(math.sin(t)), []),
    ],
)
def test_a_scan_finds_jumps_and_kinks_and_nothing_else(forcing, times):
    np.testing.assert_allclose(scanned(forcing), times, rtol=1e-9)


def test_a_scan_finds_a_pulse_in_one_of_many_variables():
    def f(t, u):
        rates = -1e3 * u
        rates[37] += 5 < t < 5.02
        return rates

    found = Problem(f, variables=60).breaks_between(0, 10, np.ones(60), 0.01)
    np.testing.assert_allclose(found, [5, 5.02], rtol=1e-14)


def test_given_breaks_join_those_found():
    assert typed("heaviside(t - 2)", breaks=[11, 7, 1]).tolist() == [1, 2, 7]
    assert scanned(lambda t, u: 1.0 * (t >= 2), breaks=[7]).tolist() == [2, 7]
    with pytest.raises(InputError, match="finite times"):
        Problem(lambda t, u: u, variables=1, breaks=[1, np.nan])


def decay(t, u):
    decay.calls += 1
    return -u


def test_a_model_that_does_not_depend_on_t_is_never_scanned():
    decay.calls = 0
    promised = Problem(lambda t, u: decay(t, u), variables=1, autonomous=True)
    for problem in (Problem(decay, variables=1), promised, get_problem("kse")):
        assert not len(problem.breaks_between(0, 10, np.ones(problem.d)))
    assert decay.calls == 0


def switched(t, u):
    return -u + (t > 1.5)


def test_a_scanned_problem_still_pickles():
    problem = Problem(switched, variables=1)
    before = problem.breaks_between(0, 2, STATE)
    assert pickle.loads(pickle.dumps(problem)).breaks_between(0, 2, STATE) == before == pytest.approx(1.5)
