"""simulate against exact solutions."""

import numpy as np
import pytest

from benchmarks.response.beam import build
from nairm_cli import InputError, Problem, SolveError, from_equations, simulate

DECAY = from_equations({"x": "-x", "y": "1e6*(x - y)"}, start=[1, 0])


def test_states_are_given_at_every_time_from_the_first():
    times = np.append(2, np.linspace(2, 300, 3000))
    states = simulate(from_equations({"x": "v", "v": "-x"}), times, start={"x": 1, "v": 0}, rtol=1e-11)
    np.testing.assert_allclose(states, np.transpose([np.cos(times - 2), -np.sin(times - 2)]), atol=1e-7)
    assert simulate(DECAY, [5]).tolist() == [[1, 0]]


def test_a_start_by_name_changes_the_problem_s_own():
    assert simulate(DECAY, [0, 1], {"x": 3})[-1] == pytest.approx(3 / np.e, rel=2e-6)


def test_a_brief_pulse_in_a_python_model_is_met():
    problem = Problem(lambda t, u: [100.0 * (50 < t < 50.05)], variables=1, start=[0])
    assert simulate(problem, [0, 100])[-1] == pytest.approx(5, rel=1e-8)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"problem": lambda t, u: u}, "must be a Problem"),
        ({"problem": from_equations({"x": "1"})}, "has no start"),
        ({"times": 5}, "times must be a list"),
        ({"times": [1, 0]}, "ascend"),
        ({"times": [0, np.inf]}, "finite"),
        ({"start": [1]}, "2 finite numbers"),
        ({"start": {"z": 1}}, "no variable"),
        ({"rtol": 0}, "rtol must"),
        ({"atol": [1, 2, 3]}, "atol must"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(InputError, match=words):
        simulate(**{"problem": DECAY, "times": [0, 1]} | arguments)


@pytest.mark.parametrize(
    ("rates", "words"),
    [
        ({"x": "1", "y": "y^2"}, "blows up at t = 1, where y"),
        ({"x": "-1", "y": "sqrt(x)"}, "rate of y is NaN at t = 1,"),
        ({"x": "1", "y": "-1/y"}, "singular.* at t = 0.5, where y"),
    ],
)
def test_the_end_of_a_solution_is_named(rates, words):
    with pytest.raises(SolveError, match=words):
        simulate(from_equations(rates), [0, 2], [1, 1], rtol=1e-10)


def test_the_model_s_own_error_is_passed_on():
    problem = Problem(lambda t, u: [{True: 1}[t < 1]], variables=1, autonomous=True)
    with pytest.raises(SolveError, match="KeyError"):
        simulate(problem, [0, 2], [0])


@pytest.mark.parametrize("seed", range(3))
def test_units_do_not_matter(seed):
    """Robertson's reactions from an empty start, beside a temperature."""
    a, b, c = (10 ** np.random.default_rng(seed).uniform(-20, 20, 3)).tolist()
    rates = {
        "A": f"{a}*(back - 0.04*A/{a})",
        "B": f"{b}*(0.04*A/{a} - back - on)",
        "C": f"{c}*on",
        "T": "310 - T",
    }
    problem = from_equations(rates, {}, {"back": f"1e4*B/{b}*C/{c}", "on": f"3e7*(B/{b})^2"})
    found = simulate(problem, [0, 1e11], [a, 0, 0, 300])[-1] / [a, b, c, 1]
    np.testing.assert_allclose(found, [2.0833e-8, 8.3334e-14, 1, 310], rtol=1e-4)  # Hairer and Wanner's


def test_a_population_returns_from_a_trough_of_fifty_decades():
    states = simulate(from_equations({"N": "-60*sin(t)*N"}), [0, np.pi, 2 * np.pi], [1])
    np.testing.assert_allclose(states[:, 0], [1, np.exp(-120), 1], rtol=1e-4)


@pytest.mark.parametrize("order", [0.2, 0.5, 0.9])
def test_a_fuel_runs_out_and_stays_at_zero(order):
    times = np.linspace(0, 2 / (1 - order), 50)
    fuel, ash = simulate(from_equations({"fuel": f"-fuel^{order}", "ash": f"fuel^{order}"}), times, [1, 0]).T
    np.testing.assert_allclose(fuel, np.maximum(1 - (1 - order) * times, 0) ** (1 / (1 - order)), atol=1e-6)
    assert fuel.min() == 0
    np.testing.assert_allclose(fuel + ash, 1)


def test_a_variable_that_does_cross_zero_is_not_held_there():
    assert simulate(from_equations({"x": "-1e-14 - x"}), [0, 100], [1])[-1] == pytest.approx(
        -1e-14, rel=1e-3, abs=0
    )


def test_a_variable_that_is_only_rounding_does_not_stall_the_steps():
    calls = []

    def f(t, u):
        calls.append(t)
        return [u[1], -u[0], (u[0] + 0.1) - 0.1 - u[0] - u[2]]

    assert abs(simulate(Problem(f, variables=3, autonomous=True), [0, 20], [1, 0, 0])[-1, 2]) < 1e-14
    assert len(calls) < 5000


def test_a_stiff_solution_goes_on_where_the_time_no_longer_resolves_its_fast_rate():
    problem = from_equations({"x": "v", "v": "-z", "z": "1e15*(x - z)"})
    assert simulate(problem, [0, 100], [1, 0, 0])[-1, 2] == pytest.approx(np.cos(100), abs=1e-4)


def test_a_variable_that_vanishes_by_symmetry_does_not_stall_the_steps():
    beam = build(8)  # the slope at its middle is all rounding
    at_rest, times = np.zeros(beam.d), [0, 0.2]
    wanted = simulate(beam, times, at_rest, rtol=1e-6, atol=1e-10)[-1]
    assert abs(simulate(beam, times, at_rest, rtol=1e-5)[-1] - wanted).max() < 1e-3 * abs(wanted).max()
