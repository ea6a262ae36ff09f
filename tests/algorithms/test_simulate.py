"""simulate against exact solutions."""

import numpy as np
import pytest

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
