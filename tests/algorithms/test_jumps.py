"""Doses and timed events in points, batches, trajectories and spectra."""

import numpy as np
import pytest

from nairm_cli import (
    AccuracyWarning,
    SolveError,
    from_equations,
    from_sbml,
    simulate,
    solve_point,
    solve_points,
    spectrum,
    trajectory,
)

DOSES = [{"to": "Y", "amount": 2, "at": 1}, {"to": "X", "amount": 1, "at": 1.05}]
PARABOLA = from_equations({"X": "-X/2", "Y": "10*(X^2 - Y)"}, doses=DOSES)
ENZYME = from_equations(
    {"S": "-bind", "E": "C - bind", "C": "bind - C", "P": "C"},
    definitions={"bind": "30*S*E - 20*C"},
    start=[8, 0, 0, 0],
    conserved="auto",
    doses=[{"to": to, "amount": x, "at": t} for to, x, t in (("E", 1, 0), ("S", 3, 2), ("P", 2, 2.01))],
)


def height(X, t):
    """Y − X²/0.9 decays at the rate 10, and jumps at each dose."""
    dosed = X * np.exp((t - 1.05) / 2)
    second = ((dosed - 1) ** 2 - dosed**2) / 0.9 * np.exp(-10 * np.maximum(t - 1.05, 0))
    return X**2 / 0.9 + (t >= 1) * 2 * np.exp(-10 * np.maximum(t - 1, 0)) + (t >= 1.05) * second


def with_event(tmp_path, trigger="time >= 4", **assignments):
    from tests.problems.sbml.writing import document, event, parameter, rule

    rules = rule("rate", "X", "-X/2"), rule("rate", "Y", "10*(X - Y)")
    text = document(parameter("X", 3), parameter("Y", 3 / 0.95), *rules, event(trigger, **assignments))
    (path := tmp_path / "m.xml").write_text(text)
    return from_sbml(path)


@pytest.mark.parametrize("t", [np.nextafter(1, 0), 1, 1.05, 1.2, 2.4, 3])
def test_a_point(t):
    point = solve_point(PARABOLA, t=t, values={"X": 2})
    assert abs(point.u[1] - height(2, t)) <= point.error_estimate < 1e-5


def test_the_estimate_counts_a_dose_just_before_the_window():
    problem = from_equations({"X": "-X/2", "Y": "-10*Y"}, doses=[{"to": "Y", "amount": 1e6, "at": -2.001}])
    left = 1e6 * np.exp(-20.01)
    assert left <= solve_point(problem, values=[1], T=2).error_estimate < 100 * left
    assert solve_point(problem, values=[1]).u[1] == pytest.approx(left, rel=1e-3)


@pytest.mark.parametrize("since", [0, 3e-8, 0.5])
def test_a_stiff_transient_after_a_dose_is_resolved(since):
    equations = {"X": "-X/2", "Y": "Z - 3*Y", "Z": "-1e7*Z"}
    problem = from_equations(equations, doses=[{"to": "Z", "amount": 1, "at": 1.7}])
    since = (t := 1.7 + since) - 1.7
    Z = np.exp(-1e7 * since)
    exact = [1, (np.exp(-3 * since) - Z) / (1e7 - 3), Z]
    point = solve_point(problem, t=t, values=[1], rtol=1e-10, atol=1e-11)
    np.testing.assert_allclose(point.u, exact, rtol=1e-10, atol=1e-11)


@pytest.mark.parametrize("t", [1.05, 1.2, 2.6])
def test_a_batch(t):
    X = np.linspace(1, 3, 60)
    points = solve_points(PARABOLA, values={"X": X}, t=t)
    assert points.batched.mean() > 0.8
    assert (abs(points.u[:, 1] - height(X, t)) <= 2 * points.errors[:, 1]).all()


@pytest.mark.parametrize("t", [1, 2, 2.012])
def test_totals_follow_the_doses(t):
    u = simulate(ENZYME, [0, t], rtol=1e-11)[-1]
    point = solve_point(ENZYME, t=t, values={"S": u[0]})
    np.testing.assert_allclose(point.u, u, rtol=1e-6)
    assert point.conserved == pytest.approx({"S + C + P": 8 + 3 * (t >= 2) + 2 * (t > 2.01), "E + C": 1})
    np.testing.assert_allclose(point.window.u[:, 1:3].sum(axis=1), 1)
    assert point.window.u[0, [0, 2, 3]].sum() == pytest.approx(8)


def test_points_on_both_sides_of_a_dose_have_their_own_totals():
    t = np.repeat([1.9, 2.001], 20)
    points = solve_points(ENZYME, values={"S": np.tile(np.linspace(5, 6, 20), 2)}, t=t)
    np.testing.assert_allclose(points.u[:, [0, 2, 3]].sum(axis=1), np.repeat([8, 11], 20))
    assert points.batched[20:].any() and points.conserved is None


@pytest.mark.parametrize("t", [1.05, 1.1])
def test_a_state_near_the_manifold_just_after_a_dose(t):
    point = solve_point(PARABOLA, t=t, near=[2, height(2, t) + 0.1], p=1)
    assert point.u[1] == pytest.approx(height(point.u[0], t)) and abs(point.u[0] - 2) < 0.1


@pytest.mark.parametrize("settings", [{}, {"method": "full"}, {"method": "rk4", "dt": 0.02}])
def test_a_trajectory_passes_doses_and_may_end_on_one(settings):
    path = trajectory(PARABOLA, t=0.9, values=[2], t_end=1.05, **settings)
    X = 2 * np.exp((0.9 - path.t) / 2) + (path.t >= 1.05)
    assert path.t[-1] == 1.05
    np.testing.assert_allclose(path.u, np.column_stack([X, height(X, path.t)]), rtol=1e-5)


def test_a_trajectory_keeps_the_totals_and_meets_the_transient_after_a_dose():
    problem = ENZYME.undosed().adjusted(start=[8, 1, 0, 0], doses=[{"to": "S", "amount": 3, "at": 2}])
    path = trajectory(problem, t=1, values={"S": simulate(problem, [0, 1], rtol=1e-11)[-1, 0]}, t_end=3)
    np.testing.assert_allclose(path.u, simulate(problem, [0, *path.t], rtol=1e-11)[1:], atol=1e-5)


@pytest.mark.parametrize("t", [0, 0.5])
def test_a_stable_manifold(t):
    """X = −∫ e^(t − s) (Y² − Ȳ²) ds, where the dose lifts Y and the solution Ȳ through the origin alike."""
    saddle = from_equations({"X": "X + Y^2", "Y": "-2*Y"}, doses=[{"to": "Y", "amount": 1, "at": 0.5}])
    point = solve_point(saddle, kind="stable", t=t, values={"Y": 1})
    assert point.u[0] == pytest.approx(-0.2 - (t < 0.5) * 0.4 * np.exp(-1.5), abs=1e-6)


@pytest.mark.parametrize("assignments", [{"Y": "0"}, {"X": "X/2", "Y": "X*Y"}])
def test_an_event_that_assigns_variables(tmp_path, assignments):
    problem = with_event(tmp_path, **assignments)
    u = simulate(problem, [3, 4.05], rtol=1e-11)[-1]
    np.testing.assert_allclose(solve_point(problem, t=4.05, values=[u[0]]).u, u, rtol=1e-6)
    np.testing.assert_allclose(trajectory(problem, t=3, values=[3], t_end=4.05).u[-1], u, rtol=1e-5)


@pytest.mark.parametrize("assignments", [{"X": "2"}, {"X": "2", "Y": "1"}])
def test_an_event_that_overwrites_the_slow_variable_is_named_while_it_matters(tmp_path, assignments):
    problem = with_event(tmp_path, **assignments)
    with pytest.raises(SolveError, match=r"event at t = 4 overwrites .* ambiguous"):
        solve_point(problem, t=4, values=[1])
    with pytest.warns(AccuracyWarning, match="event at t = 4 overwrites"):
        solve_point(problem, t=4.8, values=[1])
    assert solve_point(problem, t=8, values=[1]).u[1] == pytest.approx(1 / 0.95)


def test_a_trajectory_through_frequent_doses():
    doses = [{"to": "x", "amount": 0.05, "at": 0, "every": 0.1, "count": 70}]
    problem = from_equations({"x": "-x/5", "y": "x^2 - 8*y"}, start=[1, 0], doses=doses)
    path = trajectory(problem, t=5, values=[simulate(problem, [0, 5], rtol=1e-11)[-1, 0]], t_end=5.2)
    np.testing.assert_allclose(path.u, simulate(problem, [0, *path.t], rtol=1e-11)[1:], rtol=1e-5)
    assert np.diff(path.u[:, 0])[np.diff(path.t) < 1e-14] == pytest.approx([0.05, 0.05])


def test_events_a_rounding_apart(tmp_path):
    problem = with_event(tmp_path, "time > 1", X="X + 1").adjusted(doses=DOSES[:1])
    path = trajectory(problem, values=[3], t_end=1.1)
    np.testing.assert_allclose(path.u, simulate(problem, path.t, rtol=1e-11), rtol=1e-5)


def test_a_spectrum_under_doses_for_ever():
    """x settles on a sawtooth whose mean is amount / every, and y's exponent is −1 less that."""
    doses = [{"to": "x", "amount": 3, "at": 0, "every": 2}]
    problem = from_equations({"x": "-x", "y": "-(1 + x)*y"}, start=[0, 1], doses=doses)
    assert spectrum(problem, transient=20, duration=20).exponents == pytest.approx([-1, -2.5], abs=1e-4)


def test_a_spectrum_waits_for_the_last_dose_and_has_its_totals():
    doses = [{"to": "A", "amount": 2, "at": 1e4}]
    problem = from_equations({"A": "-A*B", "B": "-A*B"}, start=[1, 2], conserved="auto", doses=doses * 2)
    found = spectrum(problem)
    assert found.exponents == pytest.approx([-3], rel=1e-3) and found.transient >= 1e4


def test_a_spectrum_counts_what_events_do_to_the_directions(tmp_path):
    problem = with_event(tmp_path, "rem(time, 2) == 1", X="2*X", Y="Y/3")
    exact = [-0.5 + np.log(2) / 2, -10 - np.log(3) / 2]
    assert spectrum(problem, transient=10, duration=20).exponents == pytest.approx(exact, abs=1e-4)
