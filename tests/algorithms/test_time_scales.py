"""Fast directions and totals, against networks whose fast reactions are known."""

import numpy as np
import pytest

from nairm_cli import InputError, from_equations, get_problem, spectrum
from nairm_cli.algorithms.time_scales.experiment import time_scales


def drug(L=1.0, R=1.0, P=1.0, dose=20):
    """A drug that binds its target, with each amount in a unit of its own."""
    rates = {"L": f"-0.05*L - {L}*bind", "R": f"{R}*(2 - bind) - 0.5*R", "P": f"{P}*bind - P"}
    doses = [{"to": "L", "amount": dose * L, "at": 0, "every": 7, "count": 4}]
    return from_equations(rates, {}, {"bind": f"50*L/{L}*R/{R} - 20*P/{P}"}, start=[0, 4 * R, 0], doses=doses)


def test_a_fast_binding_leaves_the_totals_of_drug_and_target():
    found = time_scales([drug(dose=5), drug(dose=30)], 0, 35)
    assert (found.removable, found.candidates, found.fast) == (1, (2,), ("P",))
    totals, plain = found.coordinates(2)
    assert totals.weights.tolist() == [[1, 0, 1], [0, 1, 1]]
    assert totals.mismatch < 0.05 < 0.9 < plain.mismatch
    assert found.message.endswith("p = 2: L + P, R + P.")


def test_the_totals_are_the_same_in_any_units():
    units = np.array([1e-17, 3e12, 2e-5])
    weights = time_scales([drug(*units.tolist())], 0, 35).coordinates(2)[0].weights
    np.testing.assert_allclose(weights * units / units[:2, None], [[1, 0, 1], [0, 1, 1]], rtol=0.02)


def test_conserved_totals_are_not_counted_and_leave_a_sum_without_differences():
    rates = {"S": "-bind", "E": "cat - bind", "ES": "bind - cat", "P": "cat"}
    definitions = {"bind": "100*S*E - 100*ES", "cat": "ES"}
    found = time_scales(
        [from_equations(rates, {}, definitions, start=[10, 1, 0, 0], conserved="auto")], 0, 15
    )
    assert (found.free, found.removable) == (2, 1)
    assert found.coordinates(1)[0].names in [("S + ES",), ("P",)]


def test_a_variable_that_only_follows_needs_no_total():
    found = time_scales([from_equations({"y": "100*(x^2 - y)", "x": "-x"}, start=[0, 1])], 0, 5)
    assert [each.names for each in found.coordinates(1)] == [("x",)]


@pytest.mark.parametrize(
    ("rates", "duration", "why"),
    [
        ({"a": "-a", "b": "a - 4*b"}, 3, "takes up to 1.2 to die out, and settle is 0.06"),
        ({"a": "-(100 + 50*sin(t))*a", "b": "a - 160*b"}, 3, "none stays 3 times as fast"),
        ({"a": "b", "b": "-a"}, 3, "none decays"),
    ],
)
def test_it_says_why_nothing_is_fast(rates, duration, why):
    found = time_scales([from_equations(rates, start=[1, 0])], 0, duration)
    assert (found.removable, found.candidates) == (0, ())
    assert why in found.message


def test_the_experiment_counts_and_not_the_final_state():
    late = from_equations({"x": "-x", "y": "x - (1 + 500*exp(-100*x))*y"}, start=[1, 0])
    assert time_scales([late], 0, 10).removable == 0
    assert time_scales([late], 0, 10, settle=5).removable == 1


def test_a_field_on_a_grid_keeps_its_first_modes():
    found = time_scales([get_problem("chafee_infante", n=300)], 0, 30)
    assert found.candidates[0] in (2, 3, 4) and found.removable == 300 - found.candidates[0]


def test_the_spectrum_gives_the_same_view():
    found = spectrum(drug(), along="start", duration=35)
    assert (found.suggested_p, found.transient + found.duration) == (2, pytest.approx(35))
    assert found.experiment["coordinates"] == ["L + P", "R + P"]
    with pytest.raises(InputError, match="length of the experiment"):
        spectrum(drug(), along="start")
