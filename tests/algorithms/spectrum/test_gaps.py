"""Gaps, Sacker–Sell intervals and the choice of p, on systems whose rates are known."""

import numpy as np
import pytest

from nairm_cli import InputError, SolveError, solve_point, spectrum
from nairm_cli.algorithms.progress import silent
from nairm_cli.algorithms.spectrum.compute import choose_p
from nairm_cli.algorithms.spectrum.gaps import kaplan_yorke
from nairm_cli.algorithms.spectrum.pilot import pilot
from nairm_cli.algorithms.spectrum.tangent import TangentFlow
from nairm_cli.algorithms.spectrum.trial import try_p
from tests.algorithms.spectrum.systems import lorenz, system


@pytest.mark.parametrize(
    ("exponents", "d", "dimension"),
    [([1, 0, -4], 9, 2.25), ([-1, -2], 2, 0), ([0, -1], 2, 1), ([1, -0.5], 3, None), ([1, -1], 2, 2)],
)
def test_kaplan_yorke(exponents, d, dimension):
    assert kaplan_yorke(np.array(exponents, dtype=float), d) == dimension


def test_windowed_rates_of_a_known_coefficient():
    """The mean of sin over a window w has the amplitude sin(w/2)/(w/2)."""
    result = spectrum(system(x="-x", y="(-4 + 2*sin(t))*y"), start=[0, 0], duration=100, window=2)
    assert result.sacker_sell == pytest.approx(np.array([[-1, -1], -4 + 2 * np.sin([-1, 1])]), abs=2e-3)
    assert result.growth_rates[:, 1] == pytest.approx(-4 + 2 * np.sin(1) * np.sin(result.t - 1), abs=2e-3)
    assert result.running_exponents[-1] == pytest.approx([-1, -4], abs=0.05)
    assert result.least_gaps == pytest.approx([3 - 2 * np.sin(1 / 8) * 8], abs=2e-3)
    assert result.starting_T == pytest.approx([np.log(1e6) / 3], rel=1e-3)


def test_a_gap_of_the_means_that_closes_in_windows_is_passed_over():
    result = spectrum(system(x="-x", y="(-3 + 3*sin(t))*y", z="-20*z"), start=[0, 0, 0])
    assert result.suggested_p == 2
    assert result.least_gaps[0] < 0 < result.gaps[0]


@pytest.mark.parametrize(
    "equations",
    [
        {"x": "y - x", "y": "-x - y"},
        {"x": "y", "y": "-25*x - y"},
        {"x": "-x", "y": "-y"},
        {"x": "y - x", "y": "-y"},
    ],
    ids=["normal pair", "pair", "equal", "Jordan"],
)
@pytest.mark.parametrize(
    "settings", [{}, {"transient": 0, "duration": 50}, {"transient": 200, "duration": 20}]
)
def test_equal_exponents_are_no_gap(equations, settings):
    result = spectrum(system(**equations), start=[1, 1], **settings)
    assert result.suggested_p is None
    assert "cannot be told apart" in result.message
    assert np.isnan(result.starting_T).all()


def test_an_equilibrium_has_its_gap_though_a_complex_pair_makes_the_rates_swing():
    result = spectrum(system(x="y", y="-25*x - 0.2*y", z="x^2 - 3*z"), start=[1, 0, 0], duration=150)
    assert result.least_gaps[1] < 0
    assert result.suggested_p == 2


def test_p_is_not_below_the_attractors_dimension():
    result = spectrum(system(x="x", y="-y/2", z="-2*z", w="-9*w"), start=[0] * 4)
    assert (result.kaplan_yorke, result.suggested_p) == (pytest.approx(2.25), 3)


def test_too_few_exponents_settle_nothing():
    result = spectrum(lorenz(), start=[1, 1, 20], count=2, duration=60)
    assert (result.kaplan_yorke, result.suggested_p) == (None, None)
    assert "spectrum.count" in result.message


def test_choose_p():
    assert choose_p(system(x="y", y="-x", z="x*y - 9*z"), start=[1, 0, 0]) == 2
    saddle = system(x="x", y="x^2 - 2*y")
    assert choose_p(saddle, stable=True) == 1
    with pytest.raises(SolveError, match=r"Kaplan–Yorke.*nairm spectrum"):
        choose_p(saddle, start=[0, 0])
    with pytest.raises(InputError, match=r"spectrum\.start is missing"):
        choose_p(saddle)


def test_a_suggested_p_returns_the_solutions_own_states():
    cycle = system(x="x - y - x*(x^2 + y^2)", y="x + y - y*(x^2 + y^2)", z="-10*(z - x*y)")
    result = spectrum(cycle, start=[1, 0, 0], duration=30)
    assert "Warning" not in result.message
    assert solve_point(cycle, near=result.u, p=result.suggested_p).moved < 1e-5


@pytest.mark.parametrize(("p", "cause"), [(1, "no gap at p = 1"), (2, "It lies 0.5 from the manifold")])
def test_a_p_that_does_not_work_at_a_state_earns_a_warning(p, cause):
    spiral = system(x="-x - y", y="x - y", z="-10*z")
    samples = [TangentFlow(pilot(spiral, 0.0, np.array([1.0, 0.0, 0.5]), 1.0, False, np.inf), 3, 1e-4, 0)]
    assert cause in try_p(samples, p, silent, None)
