"""Whole experiments, against SciPy on the full system."""

import numpy as np
import pytest

from benchmarks.reduction.experiments import TUNED, every, stated, true_error
from nairm_cli import InputError, SolveError, from_equations, reduce


def reduced(experiment):
    model = reduce(experiment.problem(), along="start", **experiment.settings)
    assert model.status == "converged" and true_error(experiment, model.simulate, model.settle, 4) <= 1
    return model


def test_a_drug_is_followed_in_its_totals_through_its_doses():
    equations = "b := 50*L*R - 40*P; L = -0.3*L - b; R = 1 - 0.5*R - b; P = b - P"
    model = reduced(stated(equations, {}, {"R": 2}, 20, doses=every("L", 3, 6, 2)))
    assert model.coordinates == ("L + P", "R + P") and model.removable == 1 and model.settle == 0.4
    assert model.simulate(np.linspace(0, 20, 500)).min() >= 0


def test_doses_may_move_with_a_parameter():
    reduced(TUNED["tracer exchange"])


def test_a_total_that_a_dose_changes_becomes_a_coordinate():
    equations = "x := 80*(a - b^2); a = -x; b = x"
    model = reduced(stated(equations, {}, {"a": 1}, 4, doses=every("a", 1, 1, 2, 1), conserved="auto"))
    assert model.p == 1 and model.lift(0, [1.95]).sum() == pytest.approx(1.95, abs=1e-3)


def test_a_larger_p_is_taken_where_a_transient_outlasts_settle():
    """b is fast by its rate, but e⁻⁶ of it is left after settle."""
    model = reduced(stated("a = -a; b = 30*(a - b); c = 900*(b^2 - c)", {}, {"a": 1}, 10, tol=1e-4))
    assert model.removable == 2 and model.p == 2


def test_a_variable_that_is_not_observed_does_not_count():
    equations = "a = -a; b = 200*(a^2 - b); trace = 300*(1e-9*abs(a - 0.5) - trace)"
    assert reduced(stated(equations, {}, {"a": 1}, 3, tol=1e-5, observe=["a", "b"])).solves < 150


def test_a_forcing_needs_no_past():
    reduced(stated("a = -a + b; b = 100*(sqrt(t + 0.2) - b)", {}, {"a": 1}, 5))


def test_nothing_fast_is_said_before_any_solve():
    problem = from_equations({"a": "-a", "b": "a - 1.3*b"}, start=[1, 0])
    with pytest.raises(SolveError, match="No direction is fast"):
        reduce(problem, along="start", duration=3)


def test_a_box_has_the_start_and_the_doses_too():
    """x = y² + z with z' = −40 z, and y gains z/39 on the way."""
    equations = {"y": "-y + z", "x": "-40*z + 2*y*(z - y)"}
    problem = from_equations(
        equations, None, {"z": "x - y^2"}, start=[0.5, 1], doses=every("x", 0.5, 1, 2, 1)
    )
    model = reduce(problem, over={"y": [0, 1]})
    y = np.exp(-2.5) * (0.5 + (0.75 + 0.5 * np.e + 0.5 * np.e**2) / 39)
    assert model.start() == pytest.approx([0.5 + 0.75 / 39], abs=2e-5)
    assert model.simulate([0, 2.5])[1] == pytest.approx([y, y**2], abs=2e-5)


def test_a_model_says_that_it_lacks_the_start_or_a_dose():
    equations = {"y": "-y", "x": "40*(y^2 - x)"}
    model = reduce(from_equations(equations, start=[3, 0], doses=every("y", 5, 1, 2, 1)), over={"y": [0, 1]})
    assert "has no start" in model.message and "ends at t = 1: the next dose" in model.message


def test_a_box_may_be_over_a_sum():
    problem = from_equations({"a": "-a - 100*(a - b)", "b": "-b + 50*(a - b)"})
    assert reduce(problem, over={"a + 2*b": [0, 3]}).lift(0, [3]) == pytest.approx([1, 1], abs=1e-4)


@pytest.mark.parametrize(
    ("start", "settings", "words"),
    [
        (None, {"along": "start", "duration": 1}, "problem.start"),
        ([1, 0], {"along": "start"}, "reduce.duration"),
        ([1, 0], {"along": "start", "duration": 1, "settle": 1}, "leaves nothing"),
        ([1, 0], {"along": "start", "duration": 1, "observe": ["c"]}, "not a variable"),
        ([1, 0], {"over": {"a": [0, 1]}, "settle": 1}, "for an experiment"),
        ([1, 0], {"over": {"a + c": [0, 1]}}, "not a variable"),
    ],
)
def test_what_an_experiment_lacks_is_named(start, settings, words):
    with pytest.raises(InputError, match=words):
        reduce(from_equations({"a": "-a", "b": "99*(a - b)"}, start=start), **settings)
