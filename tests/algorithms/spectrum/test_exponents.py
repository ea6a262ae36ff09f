"""Exponents against published values, exact ones, and the mean divergence."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from scipy.integrate import solve_ivp

from nairm_cli import Problem, get_problem, spectrum
from nairm_cli.algorithms.spectrum import record
from tests.algorithms.spectrum.systems import lorenz, markus_yamabe, system


def assert_covers(result, exact, within):
    """The exponents are right to within their uncertainties, and those are not idle."""
    assert result.status == "converged"
    assert (abs(result.exponents - exact) <= result.uncertainties + 1e-12 * np.abs(exact)).all()
    assert (result.uncertainties <= within).all()


def test_lorenz_has_its_published_spectrum():
    """The exponents and the dimension are J. C. Sprott's, from sprott.physics.wisc.edu/chaos/lorenzle.htm."""
    result = spectrum(lorenz(), start=[1, 1, 20])
    assert result.exponents == pytest.approx([0.906, 0, -14.572], abs=0.025)
    assert 0.003 < result.uncertainties[0] < 0.04
    assert result.exponents.sum() == pytest.approx(-41 / 3, abs=1e-6)
    assert result.kaplan_yorke == pytest.approx(2.062, abs=0.003)


def test_roessler_has_its_published_spectrum():
    """Sprott's values, at second hand: as others quote his Chaos and Time-Series Analysis (2003)."""
    roessler = system(x="-y - z", y="x + 0.2*y", z="0.2 + z*(x - 5.7)")
    result = spectrum(roessler, start=[1, 1, 0], transient=50, duration=2000)
    assert result.exponents[:2] == pytest.approx([0.0714, 0], abs=0.015)
    assert result.exponents[2] == pytest.approx(-5.3943, abs=0.04)


def test_the_kse_is_chaotic_from_its_own_start_and_its_gap_opens_after_seven():
    """λ₁ = 0.629 is the value attributed to Christiansen, Cvitanović and Putkaradze (chao-dyn/9606016)."""
    result = spectrum(get_problem("kse", modes=16), transient=5, duration=60)
    assert result.exponents[:2] == pytest.approx([0.629, 0], abs=0.3)
    assert result.exponents[-1] == pytest.approx(16**2 - 0.02991 * 16**4, rel=5e-3)
    assert result.exponents.sum() == pytest.approx(result.divergence, rel=1e-8)
    assert result.suggested_p == 7
    assert result.suggested_variables == tuple(f"b{k}" for k in range(1, 8))
    assert (result.least_gaps[2:6] < 0).all()


def test_the_exponents_sum_to_the_divergence_along_a_scipy_solution():
    def van_der_pol(t, u):
        x, y, _ = u
        return [y, 30 * (1 - x * x) * y - x, 30 * (1 - x * x)]

    def top(t, u):
        return u[1]

    top.direction = -1
    found = solve_ivp(van_der_pol, (0, 200), [2, 0, 0], "LSODA", events=top, rtol=1e-11, atol=1e-11)
    divergence = np.diff(found.y_events[0][:, 2])[-1] / np.diff(found.t_events[0])[-1]
    result = spectrum(system(x="y", y="30*(1 - x^2)*y - x"), start=[2, 0], duration=1000)
    assert result.exponents.sum() == pytest.approx(divergence, rel=1e-4)
    assert_covers(result, [0, divergence], within=0.2)


@pytest.mark.parametrize("settings", [{"transient": 20, "duration": 100}, {}])
def test_the_steps_resolve_the_frame_of_a_state_at_rest(settings):
    result = spectrum(markus_yamabe(), start=[0, 0], **settings)
    assert_covers(result, [0.5, -1], within=1e-5 if settings else 2e-3)


def test_the_error_falls_with_rtol():
    errors = [
        abs(spectrum(markus_yamabe(), start=[0, 0], duration=2000, rtol=rtol).exponents[0] - 0.5)
        for rtol in (1e-4, 1e-8)
    ]
    assert errors[1] < errors[0] / 100


def test_a_leading_exponent_outside_the_first_coordinates_is_found():
    assert_covers(spectrum(system(x="-5*x", y="-3*y", z="-z"), start=[0, 0, 0], count=1), [-1], within=1e-4)


@pytest.mark.parametrize("rate", [1e-7, 1e7])
def test_the_defaults_find_the_time_scale(rate):
    result = spectrum(system(x=f"-{rate}*x", y=f"{rate}*100*(x^2 - y)"), start=[1, 0])
    assert result.exponents == pytest.approx([-rate, -100 * rate], rel=1e-4)
    assert result.suggested_p == 1


def test_units_do_not_close_a_gap():
    scaled = system(x="1e9*y - x", y="-1e-9*x - y", z="-(5 + sin(t))*z")
    result = spectrum(scaled, start=[0, 0, 0], duration=100)
    assert result.exponents == pytest.approx([-1, -1, -5], abs=1e-3)
    assert result.least_gaps[1] > 2


def test_robertson_runs_to_its_equilibrium_in_few_steps():
    robertson = system(A="-0.04*A + 1e4*B*C", B="0.04*A - 1e4*B*C - 3e7*B^2", C="3e7*B^2")
    result = spectrum(robertson, start=[1, 0, 0])
    assert result.exponents == pytest.approx([0, 0, -1e4], rel=1e-3, abs=1e-5)
    assert (result.suggested_p, result.steps < 10_000) == (2, True)


def test_a_stiff_direction_that_turns():
    cycle = system(x="-y + 1e6*x*(1 - x^2 - y^2)", y="x + 1e6*y*(1 - x^2 - y^2)")
    result = spectrum(cycle, start=[1.1, 0], transient=1, duration=10)
    assert_covers(result, [0, -2e6], within=0.03)
    assert (result.suggested_p, result.steps < 5_000) == (1, True)


def test_a_relaxation_oscillation_admits_the_errors_that_its_jumps_amplify():
    """For large μ the period is (3 − log 4) μ, and the divergence sums to −(3/2 + log 4) μ² over it."""
    result = spectrum(system(x="y", y="1000*(1 - x^2)*y - x"), start=[2, 0])
    assert abs(result.exponents[0]) < result.uncertainties[0] < 0.05
    assert result.exponents[1] == pytest.approx(-1000 * (1.5 + np.log(4)) / (3 - np.log(4)), rel=0.01)
    assert (result.kaplan_yorke, result.suggested_p) == (1, None)


def test_a_jump_in_the_forcing_and_in_the_jacobian():
    switched = system(x="1 - x + sign(sin(t - 3))", y="-(3 + sign(sin(t)))*y")
    assert_covers(spectrum(switched, start=[0, 0], duration=100), [-1, -3], within=0.01)


def heat(d):
    matrix = (
        scipy.sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(d, d), format="csc") * ((d + 1) / np.pi) ** 2
    )
    rates = -((2 * (d + 1) / np.pi * np.sin(np.arange(1, d + 1) * np.pi / (2 * d + 2))) ** 2)
    return Problem(lambda t, u: matrix @ u, matrix, variables=d, start=np.zeros(d)), rates


def test_every_exponent_of_a_stiff_grid():
    problem, rates = heat(50)
    assert spectrum(problem).exponents == pytest.approx(rates, rel=1e-5)


def test_a_large_sparse_problem_has_a_few_exponents_by_default():
    problem, rates = heat(150)
    assert spectrum(problem, transient=3, duration=1).exponents == pytest.approx(rates[:8], rel=1e-4)


def test_the_sparse_and_dense_paths_agree():
    problem = get_problem("chafee_infante", n=101)
    few, many = (spectrum(problem, count=count, transient=6, duration=3) for count in (3, 30))
    assert few.exponents == pytest.approx(many.exponents[:3], abs=2e-3)


def test_a_sparse_problem_forms_nothing_square():
    problem = get_problem("chafee_infante", n=10_000)
    tracemalloc.start()
    result = spectrum(problem, count=2, transient=0, duration=1e-7, bound={"p": 1})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.bound.L > 0
    assert peak < 8 * problem.d**2 / 5


def test_a_thinned_record_gives_the_same_results(monkeypatch):
    settings = {"start": [1, 1, 20], "transient": 5, "duration": 200}
    whole = spectrum(lorenz(), **settings)
    monkeypatch.setattr(record, "MOST_ENTRIES", 0)
    thinned = spectrum(lorenz(), **settings)
    assert whole.steps > 3 * record.FEWEST_KEPT
    assert thinned.exponents == pytest.approx(whole.exponents, abs=1e-9)
    assert thinned.least_gaps[1] == pytest.approx(whole.least_gaps[1], rel=0.01)
