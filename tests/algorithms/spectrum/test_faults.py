"""Bad arguments, and solutions that cannot be followed."""

import re

import numpy as np
import pytest

from nairm_cli import AccuracyWarning, InputError, Problem, SolveError, get_problem, spectrum
from tests.algorithms.spectrum.systems import lorenz, system


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"start": None}, "spectrum.start is missing"),
        ({"start": [1, 2]}, "has 2 entries"),
        ({"start": [1, np.nan, 2]}, "spectrum.start"),
        ({"count": 4}, "only 3 exponents"),
        ({"duration": 0}, "spectrum.duration"),
        ({"transient": -1}, "spectrum.transient"),
        ({"t": 1e20, "duration": 1}, "rounding"),
        ({"duration": 1, "window": 2}, "spectrum.window"),
        ({"bound": {"p": 3}}, "spectrum.bound.p"),
        ({"bound": {"K": 0.5}}, "spectrum.bound.K"),
        ({"bound": {"alpha": 1, "beta": 0}}, "below beta"),
        ({"durations": 1}, "duration?"),
    ],
)
def test_bad_settings_are_named(settings, words):
    with pytest.raises(InputError, match=re.escape(words)):
        spectrum(lorenz(), **{"start": [1, 1, 20]} | settings)


def test_all_exponents_of_a_huge_problem_are_refused():
    with pytest.raises(InputError, match="at most 2000"):
        spectrum(get_problem("chafee_infante", n=10_000), count=10_000)


@pytest.mark.parametrize(
    ("rate", "start", "words", "time"),
    [
        ("x^2", 0.5, "blows up", 2),
        ("exp(x)", 0, "blows up", 1),
        ("x", 1e130, "blows up", 10 * np.log(10)),
        ("-1/x", 2, "singular", 2),
        ("-sign(x) - 0.5", 4.5, "Smooth any jump", 3),
    ],
)
def test_the_end_of_a_solution_is_named_with_its_time(rate, start, words, time, capfd):
    with pytest.raises(SolveError, match=words) as error:
        spectrum(system(x=rate, y="-y"), start=[start, 1], duration=100)
    assert float(re.search(r"t = ([\d.]+)", str(error.value))[1]) == pytest.approx(time, rel=0.01)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("rate", ["-sign(x)", "-x^0.6"])
@pytest.mark.parametrize("duration", ["auto", 100])
def test_a_variable_that_runs_out_has_no_finite_exponent(rate, duration):
    with pytest.raises(SolveError, match=r"x has run out|derivative of x' by x is infinite"):
        spectrum(system(x=rate, y="-y"), start=[3, 1], duration=duration)


def test_a_model_that_turns_nan_is_not_called_a_blow_up():
    with pytest.raises(SolveError, match="rate of y is NaN at t = 1"):
        spectrum(system(x="-1", y="sqrt(x) - y"), start=[1, 1])


def test_an_exception_in_the_model_comes_through():
    def f(t, u):
        if t > 1:
            raise KeyError("no data")
        return -u

    with pytest.raises(SolveError, match="no data"):
        spectrum(Problem(f, variables=2), start=[1, 1])
    assert spectrum(
        Problem(f, variables=2), start=[1, 1], transient=0, duration=1
    ).exponents == pytest.approx(-1)


def test_max_seconds_returns_the_averages_so_far():
    with pytest.warns(AccuracyWarning, match="max_seconds"):
        result = spectrum(lorenz(), start=[1, 1, 20], transient=0, duration=1e6, max_seconds=1e-9)
    assert result.exponents.sum() == pytest.approx(-41 / 3)
    assert result.suggested_p is None
    with pytest.raises(SolveError, match="within the transient"):
        spectrum(lorenz(), start=[1, 1, 20], transient=1e6, max_seconds=1e-9)


def test_a_duration_out_of_all_reach_stops_early():
    with pytest.warns(AccuracyWarning, match="Shorten"):
        result = spectrum(lorenz(), start=[1, 1, 20], transient=0, duration=1e12)
    assert result.exponents[0] == pytest.approx(0.906, abs=0.05)


def test_exponents_that_never_settle_are_limited():
    with pytest.warns(AccuracyWarning, match="not settled"):
        assert spectrum(system(x="-t*x"), start=[0]).status == "limited"
