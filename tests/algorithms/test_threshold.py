"""Thresholds against exact values."""

import math

import numpy as np
import pytest
from scipy import sparse

from benchmarks.thresholds.cases import CASES, SECH
from benchmarks.thresholds.command import solved, truth
from nairm_cli import (
    AccuracyWarning,
    InputError,
    Problem,
    SolveError,
    from_equations,
    simulate,
    solve_point,
    threshold,
)
from nairm_cli.algorithms.threshold import locator, search
from nairm_cli.algorithms.threshold.connection import Connection
from nairm_cli.numerics.compiled import backend

WELL = {"x": "x - x^3"}
BISECTED = {"unstable cycle", "fold", "peak that touches", "peak of a swing"}


def found(equations, start, between, t=(-20, 20), doses=None, **settings):
    problem = from_equations(equations, {"a": between[0]}, start=start, doses=doses)
    return threshold(problem, parameter="a", between=between, t=t, **settings)


def is_covered(result, exact, rtol=1e-6):
    return abs(result.value - exact) <= result.error_estimate <= rtol * abs(exact)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.exact] + ["Stommel's ocean"])
def test_the_estimate_covers_the_error(name):
    rtol = 1e-5 if name in BISECTED else 1e-9
    result = solved(name, rtol)
    assert (result.status, result.method) == ("converged", "bisection" if name in BISECTED else "connection")
    assert is_covered(result, truth(name), rtol)
    if name in BISECTED:
        assert result.edge is None
    elif CASES[name].edge:
        assert result.edge == pytest.approx(CASES[name].edge, rel=1e-8)


def test_the_critical_solution_and_its_two_sides():
    result = found({"x": SECH}, [-1], [3.5, 1])
    assert result.critical.u[:, 0] == pytest.approx(np.tanh(result.critical.t), abs=1e-4)
    assert (result.edge_rate, result.fates) == (2, ("comes to rest at x = -1", "blows up, with x rising"))
    assert result.below.value < 2 < result.above.value


@pytest.mark.parametrize(
    ("equations", "start", "between", "t", "exact"),
    [
        ({"x": SECH}, [-1], [1, 3], [-20, 20], 2),  # a sample hits it
        ({"x": SECH}, [-1], [1e-3, 1e4], [-20, 20], 2),
        ({"x": SECH}, [-1], [1, 3.5], [-20, 0], 2),  # the forcing goes on after the span
        ({"x": "(x + a/2*(tanh(a*t/2) + 1))^2 - 1"}, [-1], [2.1, 9], [-20, 20], 1 + 5**0.5),  # the fates move
        ({"x": "(x + 3*exp(3*a*t)/(1 + exp(3*a*t)))^2 - 1"}, [-1], [1, 2], [-20, 20], 4 / 3),  # ∞/∞ later
        ({"x": "x + x^3"}, {"x": "a - 0.3"}, [-1, 2], [0, 1], 0.3),  # both escape
        ({"h": "(h - 1)*sqrt(h)*(2 - h)"}, {"h": "a"}, [0.3, 1.8], [0, 1], 1),
        ({"x": "-x + 2*(x > 1) + a*exp(-t)"}, [0], [1, 4], [0, 30], math.e),
        (
            {"A": "B/5 - A*B^2", "B": "A*B^2 - B/5"},
            {"A": "1 - a", "B": "a"},
            [0.05, 0.6],
            [0, 1],
            0.5 - 0.05**0.5,
        ),
    ],
)
def test_awkward_problems(equations, start, between, t, exact):
    assert is_covered(found(equations, start, between, t), exact)


def test_an_edge_that_is_shaken_for_ever():
    """With y = x − sin(t)/10 it is the well whose threshold is 2."""
    result = found({"x": "cos(t)/10 + (x - sin(t)/10)^2 - 1 + a/cosh(t)^2"}, [-1], [1, 3.5], rtol=1e-9)
    assert (result.method, result.edge) == ("connection", None)
    assert is_covered(result, 2, 1e-9)


def test_a_loose_end_on_the_wrong_side_is_tried_again():
    def side(value, tolerance):
        return math.copysign(1, value - 0.4999 - 10 * tolerance)

    ends = [search._Trial(value, side(value, 1e-4), 1e-4) for value in (0.0, 1.0)]
    root = search._root(side, ends, 1e-9, lambda width: max(width / 1e3, 1e-13))
    assert root == pytest.approx(0.4999, abs=2e-9)


@pytest.mark.parametrize("name", ["length of a pulse", "from a table", "peak that touches"])
def test_with_the_compiled_integrator(name):
    pytest.importorskip("numba")
    with backend.pinned("numba"):
        assert is_covered(solved(name, 1e-9), truth(name), 1e-9)


def test_a_deep_trough_keeps_its_digits():
    """The population falls at the rate a, and recovers unless that takes it below 1e-9."""
    equations = {"x": "x*(1 - x)*(x - 1e-9)/(x + 1e-9)*(t > 1) - a*x*(0 < t < 1)"}
    assert is_covered(found(equations, [1], [10, 22], [-1, 2]), 9 * math.log(10))


def test_a_start_exactly_on_the_edge_is_one_threshold():
    result = found(WELL, {"x": "a - 1"}, [0, 2], [0, 1])
    assert (result.status, result.method, result.edge) == ("converged", "connection", [0])
    assert is_covered(result, 1)


def test_a_pole_ends_a_solution():
    """A plate that a voltage pulls in."""
    plate = {"x": "v", "v": "-x - v/2 + a/(1 - x)^2"}
    by_fate, by_tips = (found(plate, [0, 0], [0.05, 0.147], [0, 90], tips=tips) for tips in (None, "x > 0.8"))
    assert by_fate.value == pytest.approx(by_tips.value, rel=1e-6)
    assert by_fate.edge[0] * (1 - by_fate.edge[0]) ** 2 == pytest.approx(by_fate.value)


def test_a_pendulum_that_keeps_turning():
    equations = {"x": "v", "v": "1/2 - sin(x) - v/5"}
    result = found(equations, {"x": "pi/6", "v": "a"}, [0, 3], [0, 1], samples=3)
    assert result.edge == pytest.approx([5 * math.pi / 6, 0])
    ends = [
        simulate(from_equations(equations), [0, 99], [math.pi / 6, result.value + step], rtol=1e-10)[-1, 0]
        for step in (-1e-6, 1e-6)
    ]
    assert ends[0] < 1 < 10 < ends[1]


@pytest.mark.parametrize("tips", [None, "w > 0.1"])
def test_algebraic_equations(tips):
    problem = from_equations(
        {"x": "w"},
        {"a": 1},
        algebraic={"w": "w - 5*x*(1 - x)*(x - 0.3)"},
        start={"x": 0, "w": 1},
        doses=[{"to": "x", "amount": "a", "at": 1}],
    )
    result = threshold(problem, parameter="a", between=[0.1, 0.7], t=[0, 30], tips=tips, rtol=1e-3, samples=2)
    assert is_covered(result, 0.3, 1e-3)
    assert result.edge == pytest.approx([0.3, 0])


def test_a_large_python_model():
    def build(a=0.5):
        spread = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (60, 60), "lil")
        spread[0, -1] = spread[-1, 0] = 1
        spread = 1000 * spread.tocsc()
        return Problem(
            lambda t, u: spread @ u + u - u**3,
            lambda t, u: spread + sparse.diags(1 - 3 * u**2),
            variables=60,
            start=np.full(60, a - 0.3),
        )

    result = threshold(build, parameter="a", between=[0, 1], t=[0, 5], rtol=1e-3, samples=2)
    assert is_covered(result, 0.3, 1e-3)
    assert result.edge == pytest.approx(np.zeros(60), abs=1e-9)


def test_forward_solutions_overrule_a_wrong_connection(monkeypatch):
    def wrong(judge, approach, size, rtol):
        return Connection(approach.path._replace(value=2.001), 1e-9)

    monkeypatch.setattr(locator, "connect", wrong)
    assert is_covered(found({"x": "x - x^3"}, {"x": "a - 2"}, [1, 3.5]), 2)


def test_tips_may_use_definitions_and_parameters():
    problem = from_equations({"x": "-x + a*exp(-t)"}, {"a": 1, "level": 4}, {"y": "x^2"}, start=[0])
    result = threshold(problem, parameter="a", between=[1, 9], t=[0, 9], tips="y > level and not t > 5")
    assert is_covered(result, 2 * math.e)
    assert found({"x": SECH}, [-1], [1, 3.5], tips="x > 3*a and t > 0", rtol=1e-3).edge == pytest.approx([1])


@pytest.mark.parametrize(
    ("equations", "start", "between", "words"),
    [
        ({"x": SECH}, [-1], [0, 1.5], "same fate at both ends.*comes to rest at x = -1"),
        ({"x": SECH}, [-1], [3, 5], "same fate at both ends.*blows up"),
        ({"x": "a^3 - x"}, [0], [1, 2], "no jump between"),
        ({"S": "-a*S*I", "I": "a*S*I - I"}, [0.99, 0.01], [0.5, 3], "no jump between"),
        ({"x": "-x + a*(2 + sin(t))"}, [0], [1, 2], "oscillates.*no jump between"),
        ({"x": "(x + a*t)^2 - 1"}, [-1], [0.5, 1.7], "keeps growing.*threshold.tips"),
    ],
)
def test_no_threshold(equations, start, between, words):
    with pytest.raises(SolveError, match=words):
        found(equations, start, between, samples=3)


@pytest.mark.parametrize(
    ("equations", "start", "between", "values", "words"),
    [
        ({"x": "-sin(x)"}, {"x": "a"}, [0, 12], [math.pi, 3 * math.pi], "There are several"),
        (WELL, {"x": "1 - a^2"}, [-2, 2.5], [-1, 1], "same fate, but there are several"),
    ],
)
def test_several_thresholds(equations, start, between, values, words):
    with pytest.warns(AccuracyWarning, match=words):
        result = found(equations, start, between, [0, 1], samples=2 if values[0] > 0 else 9)
    assert (result.status, result.values) == ("limited", pytest.approx(values))


def test_running_out_of_time_keeps_the_bracket(monkeypatch):
    def late(text, fraction):
        if "connection" in text:
            monkeypatch.setattr("time.perf_counter", lambda: math.inf)

    with pytest.warns(AccuracyWarning, match="max_seconds ran out"):
        result = found({"x": SECH}, [-1], [1, 3.5], max_seconds=1000, progress=late)
    assert is_covered(result, 2, 0.2)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"parameter": "b"}, "threshold.parameter"),
        ({"between": None}, "threshold.between is missing"),
        ({"between": [1, 1]}, "two different numbers"),
        ({"t": [2, 1]}, "a later one"),
        ({"tips": "x"}, "must be an inequality"),
        ({"tips": "x == 1"}, "must be an inequality"),
        ({"tips": "y > 1"}, "'y' is not a variable"),
    ],
)
def test_bad_settings(settings, words):
    problem = from_equations({"x": SECH}, {"a": 1}, start=[-1])
    with pytest.raises(InputError, match=words):
        threshold(problem, **{"parameter": "a", "between": [1, 3], "t": [-9, 9]} | settings)


def test_a_saddle_that_the_forcing_moves_is_no_threshold():
    equations = {"x": "x - x^3 + a*exp(-t^2)", "y": "-3*y + x"}
    stable = {"kind": "stable", "about": [0, 0], "values": {"y": 0.1}}
    with pytest.warns(AccuracyWarning, match="manifold.about leaves it.*nairm threshold"):
        assert solve_point(from_equations(equations, {"a": 0.1}), **stable).findings.departure
    assert solve_point(from_equations(equations, {"a": 0}), **stable).findings.departure is None
