"""Doses, against sums of exponentials."""

import numpy as np
import pytest

from nairm_cli import InputError, Problem, from_equations, get_problem, simulate
from nairm_cli.problems.family import Family, adjusted

WEEKLY = {"to": "L", "amount": "dose/2", "at": 0, "every": "gap", "count": 4}


def drug(doses=(WEEKLY,), **parameters):
    parameters = {"k": 0.3, "dose": 6, "gap": 7, "L0": 1} | parameters
    return from_equations({"L": "-k*L"}, parameters, start={"L": "L0"}, doses=doses)


def left_of(doses, times, k=0.3):
    return [sum(amount * np.exp(-k * (t - at)) for at, amount in doses if at <= t) for t in times]


def test_the_state_at_a_doses_own_time_is_the_one_after_it():
    times = [0, 3, np.nextafter(7, 0), 7, 7, 14, 20, 21, 28, 35]
    exact = left_of([(0, 4), (7, 3), (14, 3), (21, 3)], times)
    np.testing.assert_allclose(simulate(drug(), times, rtol=1e-10)[:, 0], exact, rtol=1e-8)
    assert simulate(drug(), [0, 7], rtol=1e-10)[-1] == pytest.approx(exact[3])
    assert simulate(drug(), [7], [1]).item() == 4


def test_doses_and_the_start_follow_the_parameters():
    changed = Family(drug(), ["dose", "gap", "L0"])([10, 2, 3])
    exact = left_of([(0, 8), (2, 5), (4, 5), (6, 5)], [9])
    assert simulate(changed, [0, 9])[-1] == pytest.approx(exact)
    plain = drug().undosed().with_parameters({"k": 1})
    assert plain.autonomous and not changed.autonomous
    assert simulate(plain, [0, 9])[-1] == pytest.approx(np.exp(-9))


def test_doses_that_coincide_add_up_and_a_list_of_times_repeats_for_ever():
    doses = [{"to": "u1", "amount": 1, "at": [0, 0.5], "every": 2}, {"to": "u1", "amount": -3, "at": 2.5}]
    problem = Problem(lambda t, u: 0 * u, variables=1, start=[0], doses=doses)
    assert simulate(problem, [-1, 2.4, 2.5, 100])[:, 0].tolist() == [0, 3, 1, 98]
    assert problem.jumps.times(1e9, 1e9 + 2).tolist() == [1e9, 1e9 + 0.5, 1e9 + 2]


def test_repeated_times_are_those_that_one_would_write():
    problem = drug([{"to": "L", "amount": 1, "at": 0.1, "every": 0.1}])
    assert problem.jumps.times(0, 30).tolist() == [k / 10 for k in range(1, 301)]


def test_a_dose_may_have_a_parameter_that_its_problem_lacks():
    def build(given):
        return get_problem("rotating2d", **given)

    doses = [{"to": "v", "amount": "kick*sigma", "at": 1}]
    problem = adjusted(build, {"kick": 2, "sigma": 0.5}, doses=doses)
    assert problem.with_parameters({"kick": 3}).with_parameters({"sigma": 2}).doses[0].amount == 6
    with pytest.raises(InputError, match="other is not a parameter"):
        adjusted(build, {"kick": 2, "other": 1}, doses=doses)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"to": "l"}, r"doses\[0\].to is 'l', which is no variable.*L"),
        ({"amount": "dos"}, r"doses\[0\].amount must be .*dose"),
        ({"amount": "L*t"}, "formula in the parameters: L is none"),
        ({"amount": np.nan}, "finite"),
        ({"at": None}, "at is missing"),
        ({"at": []}, "at is empty"),
        ({"every": 0}, "every must be positive"),
        ({"every": None}, "count needs every"),
        ({"count": 2.5}, "whole number"),
        ({"evry": 2}, "not a setting of a dose.*every"),
    ],
)
def test_a_wrong_dose_is_named(change, words):
    with pytest.raises(InputError, match=words):
        drug([WEEKLY | change])
