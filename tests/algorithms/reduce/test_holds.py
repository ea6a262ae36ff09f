"""A reduced model holds wherever it says it does."""

import time
from itertools import product

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

from nairm_cli import AccuracyWarning, InputError, Problem, SolveError, from_equations, reduce, solve_point

BOX = {"y": [0, 1]}
ENZYME = {"S": "-b", "E": "-b + C", "C": "b - C", "P": "C"}


def enzyme():
    start = {"S": 10, "E": "E0", "C": 0, "P": 0}
    return from_equations(ENZYME, {"E0": 1}, {"b": "10*E*S - 9*C"}, start=start, conserved="auto")


def solution(problem, times, u):
    return solve_ivp(problem.f, (0, times[-1]), u, "LSODA", times, rtol=1e-10, atol=1e-13).y.T


def test_a_range_reaches_the_totals_of_a_start():
    problem = enzyme()
    model = reduce(problem, along=[problem.start], p=1, duration=8, parameters={"E0": [0.5, 2]}, tol=1e-3)
    for E0 in (0.5, 1.37, 2):
        for u in solution(problem, [1, 8], [10, E0, 0, 0]):
            assert abs(model.lift(0, model.project(0, u, E0=E0), E0=E0) - u).max() < 2e-3


def test_a_range_that_a_given_start_would_hide_is_refused():
    with pytest.raises(InputError, match="change the conserved totals"):
        reduce(enzyme(), along=[[9, 0.1, 0.9, 0.1]], p=1, parameters={"E0": [0.5, 2]})


def test_along_covers_its_solutions_for_all_parameters():
    problem = from_equations({"a": "-j*a", "b": "j*a - k*b", "c": "1000*(b - c)"}, {"j": 1, "k": 1})
    model = reduce(problem, along=[[1, 0, 0]], p=2, parameters={"j": [0.5, 2], "k": [0.5, 2]}, tol=1e-3)
    assert model.status == "converged"
    for j, k in [(2, 0.5), (0.5, 2), *np.random.default_rng(0).uniform(0.5, 2, (100, 2))]:
        for t in np.geomspace(0.01, 20, 12):
            a, b = np.exp(-j * t), j * (np.exp(-j * t) - np.exp(-k * t)) / (k - j)
            c = 1000 * (b - j * a / (1000 - j)) / (1000 - k)
            assert model.lift(t, [a, b], j=j, k=k)[2] == pytest.approx(c, abs=6e-4)


def test_a_rounded_period_is_corrected():
    model = reduce(from_equations({"y": "-y", "x": "20*(sin(t) - x)"}), over=BOX, period=6.2832)
    for t in (3003.4, 1e8):
        assert model.lift(t, [0.5])[1] == pytest.approx(20 * (20 * np.sin(t) - np.cos(t)) / 401, abs=1e-4)


@pytest.mark.parametrize(
    "change", ["heaviside(t - 400)", "exp(-(t - 1e5)^2)", "heaviside(-t - 1e4)", "1e-9*t", "tanh(t/1e9)"]
)
@pytest.mark.parametrize("period", [None, "2*pi"])
def test_a_change_however_late_is_refused(change, period):
    problem = from_equations({"y": "-y", "x": f"20*({int(bool(period))}*sign(sin(t)) + {change} - x)"})
    with pytest.raises(InputError, match="does not have the period" if period else "depends on t"):
        reduce(problem, over=BOX, period=period)


def test_a_late_change_of_a_python_model_is_refused():
    problem = Problem(lambda t, u: [-u[0], 20 * (np.sin(t) + (t > 3000) - u[1])], variables=["y", "x"])
    with pytest.raises(InputError, match="does not have the period"):
        reduce(problem, over=BOX, period="2*pi")


@pytest.mark.parametrize("period", [None, "2*pi"])
def test_a_forcing_that_acts_only_in_a_corner_is_not_missed(period):
    problem = from_equations({"y": "-y", "x": "40*(y + max(y - 0.9, 0)^4*1e3*sin(t/9) - x)"})
    with pytest.warns(AccuracyWarning):
        model = reduce(problem, over=BOX, period=period, max_solves=100)
    assert model.high[0] < 0.93 or not model.validated


def test_a_period_follows_its_parameter():
    problem = from_equations({"y": "-y", "x": "20*(sin(w*t) - x)"}, {"w": 1})
    model = reduce(problem, over=BOX, period="2*pi/w", parameters={"w": [1, 3]}, tol=1e-3)
    for t, w in [(0.3, 1), (1e6, 1.77), (40, 3)]:
        x = 20 * (20 * np.sin(w * t) - w * np.cos(w * t)) / (400 + w**2)
        assert model.lift(t, [0.5], w=w)[1] == pytest.approx(x, abs=1e-3)


def tabled(times, values):
    return from_equations({"y": "-y/10", "x": "F - 10*x"}, inputs={"F": (times, values)})


def test_the_past_that_a_table_lacks_is_not_made_up():
    problem = tabled(np.arange(5.0), [0.3, 0.9, 0.1, 0.6, 0.4])
    with pytest.warns(AccuracyWarning, match="covers only t = 0 to"):
        model = reduce(problem, over=BOX, t=[0, 4])
    assert model.validated and 0.8 < model.edges[0] < 2.5
    t, feed = model.edges[0], problem.inputs[0]
    assert model.lift(t, [0.5])[1] == pytest.approx(
        quad(lambda s: feed(s) * np.exp(10 * (s - t)), 0, t, points=[1])[0], abs=1e-5
    )
    with pytest.raises(InputError, match="covers only t = 0 to"):
        reduce(tabled([0, 1e3], [1, 1]), over=BOX, period=1)


def test_a_long_rough_table_is_refused_after_few_evaluations():
    problem, calls = tabled(np.arange(1e6), np.random.default_rng(0).random(10**6)), []
    probe = problem.probe
    problem.probe = lambda t, u: calls.append(len(t)) or probe(t, u)
    with pytest.raises(InputError, match="over 200 pieces"):
        reduce(problem, over=BOX, t=[10, 999_000])
    assert 0 < sum(calls) < 1e5


def test_a_nan_of_the_model_is_named():
    problem = from_equations({"y": "-y/10", "x": "50*(sqrt(y - 0.2) - x)"})
    with pytest.warns(AccuracyWarning, match="rate of x is NaN"):
        model = reduce(problem, over=BOX, tol=1e-3)
    assert model.validated and model.low[0] > 0.2


@pytest.mark.parametrize(
    "domain", [{"over": BOX}, {"along": [[1, 0]], "p": 1}, {"along": "start", "duration": 3, "settle": 0.6}]
)
@pytest.mark.filterwarnings("ignore::nairm_cli.AccuracyWarning")
def test_no_phase_goes_on_after_max_seconds(domain, monkeypatch):
    """Each evaluation of f takes a millisecond of a clock that stands still otherwise."""
    now = [began := time.time()]

    def f(t, u):
        now[0] += 1e-3
        return [-u[0], 50 * (np.sin(9 * u[0]) - u[1])]

    monkeypatch.setattr(time, "time", lambda: now[0])
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    for seconds in (0.3, 2, 6):
        now[0] = began
        try:
            message = reduce(
                Problem(f, variables=["y", "x"], start=[1, 0]), tol=1e-8, max_seconds=seconds, **domain
            ).message
        except SolveError as error:
            message = str(error)
        assert "max_seconds ran out" in message and now[0] - began < seconds + 4


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_a_variable_keeps_its_digits_beside_one_in_other_units(unit):
    equations = {
        "y": "-y",
        "x": f"40*({unit}*sin(3*y) - x) - {unit}*3*y*cos(3*y)",
        "T": "90*(300 - T)",
        "z": "-70*z",
    }
    for domain in ({"over": {"y": [-1, 1]}}, {"along": [[1, 0, 290, 1], [-1, 0, 290, 1]], "p": 1}):
        model = reduce(from_equations(equations), **domain)
        assert model.status == "converged"
        assert model.lift(0, [0.3])[1] / unit == pytest.approx(np.sin(0.9), abs=1e-4)


def test_the_rate_is_fitted_though_the_manifold_has_used_up_its_time(monkeypatch):
    """y′ = −y − x/2 is exact on any lift, so the rate's own error is all that shows."""
    now = [time.time()]

    def f(t, u):
        now[0] += 1e-3
        return [-u[0] - u[1] / 2, 200 * (np.sin(9 * u[0]) - u[1])]

    monkeypatch.setattr(time, "time", lambda: now[0])
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    with pytest.warns(AccuracyWarning, match="max_seconds ran out"):
        model = reduce(Problem(f, variables=["y", "x"], autonomous=True), over=BOX, tol=1e-11, max_seconds=60)
    y = np.linspace(model.low[0], model.high[0], 41)
    missed = [model.rhs(0, [each])[0] + each + model.lift(0, [each])[1] / 2 for each in y]
    assert np.abs(missed).max() < model.relative_error


def test_a_digester_holds_at_the_corners_of_what_it_covers(tmp_path):
    """The gap is weak, and the first points need more of the past than the feed's table has."""
    feed = np.column_stack([np.arange(0, 41, 5), [9, 9.5, 11, 8.5, 10.5, 11, 9, 8, 9]])
    np.savetxt(tmp_path / "feed.csv", feed, delimiter=",", header="t,F", comments="")
    equations = {
        "X1": "(m1 - 0.17)*X1",
        "X2": "(m2 - 0.17)*X2",
        "S1": "0.34*(F - S1) - 42.14*m1*X1",
        "S2": "0.34*(50 - S2) + 116.5*m1*X1 - 268*m2*X2",
    }
    growth = {"m1": "1.2*S1/(7.1 + S1)", "m2": "0.74*S2/(9.28 + S2 + S2^2/256)"}
    inputs = {"F": {"file": str(tmp_path / "feed.csv"), "interpolation": "cubic"}}
    digester = from_equations(equations, {}, growth, inputs=inputs)
    with pytest.warns(AccuracyWarning):
        model = reduce(digester, over={"X1": [0.3, 0.6], "X2": [0.6, 1]}, t=[10, 20], tol=1e-3)
    assert model.validated, model.message
    for t, corner in product(
        (model.edges[0], model.edges[-1]), product(*zip(model.low, model.high, strict=True))
    ):
        point = solve_point(digester, t=t, values=corner, rtol=1e-3)
        assert (abs(model.lift(t, corner) - point.u) < 1e-3 * np.array(model.sizes)).all()
