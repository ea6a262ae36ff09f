"""Exponents that stiffness, units, a root or a deep trough could hide."""

import numpy as np
import pytest

from nairm_cli import Problem, from_equations, simulate, solve_point, spectrum
from tests.algorithms.spectrum.systems import system


def assert_exponents(result, expected, rtol=1e-5):
    assert result.status == "converged"
    np.testing.assert_allclose(result.exponents, expected, rtol=rtol, atol=1e-12)


@pytest.mark.parametrize("k", [1e12, 1e18])
def test_the_slowest_exponent_is_resolved_however_stiff(k):
    # With z = y, the slow block is [[−0.02, 0], [1, −1]].
    problem = system(x="1 - 0.02*x + y - z", y="x - y", z=f"{k}*(y - z)")
    assert_exponents(spectrum(problem, start=[1, 0, 0]), [-0.02, -1, -k])


def test_so_it_is_where_the_solution_never_comes_to_rest():
    problem = system(x="sin(t) - (0.1 + 0.05*cos(t))*x", z="1e14*(x - z)")
    result = spectrum(problem, start=[1, 0], transient=2 * np.pi, duration=20 * np.pi)
    assert_exponents(result, [-0.1, -1e14], rtol=1e-4)
    assert result.uncertainties[0] < 0.03


def test_tanks_may_fill_from_empty():
    tanks = system(h1="1 - 0.5*sqrt(h1)", h2="10*(0.5*sqrt(h1) - 2*sqrt(h2))")
    assert_exponents(spectrum(tanks, start=[0, 0]), [-0.125, -20])
    assert_exponents(spectrum(tanks, start=[0, 0], transient=150, duration=10), [-0.125, -20])


def test_a_variable_may_decay_to_zero_under_a_fractional_power():
    washout = system(L="-3*L", A="L^2 - 7*A", G="0.1 + A^1.7/(1 + A^1.7) - 0.01*G")
    assert_exponents(spectrum(washout, start=[1, 0, 0]), [-0.01, -3, -7])


def test_a_stiff_cycle_through_a_deep_trough_is_not_chaotic():
    # Without F, the second exponent is the mean divergence in logarithms, that of −N/12 + N P/(1 + N)².
    prey = system(N="N*(1 - N/12) - N*F/(1 + N)", F="1e5*(P - F)", P="P*(N/(1 + N) - 0.3)")
    result = spectrum(prey, start=[1, 1, 1])
    assert result.status == "converged"
    assert abs(result.exponents[0]) <= result.uncertainties[0] < 0.005
    times = np.linspace(200, 1200, 50_000)
    N, _, P = simulate(prey, [0, *times], [1, 1, 1])[1:].T
    assert N.min() < 1e-14
    assert result.exponents[1] == pytest.approx(np.mean(N * P / (1 + N) ** 2 - N / 12), rel=0.15)


def test_exponents_that_tend_to_zero_end_the_run():
    result = spectrum(system(x="-x^3", total="x", y="x - 2*y"), start=[1, 0, 0])
    assert_exponents(result, [0, 0, -2])
    assert result.steps < 2000


def test_a_differenced_jacobian_does_not_keep_a_stiff_steady_state_from_ending():
    def f(t, u):
        reaction = 1e8 * (u[0] ** 2 - u[1])
        return [3 - u[0] - 2 * reaction, reaction - u[1]]

    result = spectrum(Problem(f, variables=2), start=[0.3, 0])
    assert_exponents(result, [-1, -5e8], rtol=1e-2)
    assert result.steps < 2000


def test_a_jacobian_that_turns_at_a_state_of_rest_is_not_taken_for_constant():
    # Mathieu's equation in its first tongue grows at a quarter of the modulation; its eigenvalues do not.
    result = spectrum(system(x="v", v="-(1 + 0.2*cos(2*t))*x"), start=[0, 0])
    assert result.exponents == pytest.approx([0.05, -0.05], rel=0.02)


def test_a_trace_that_alone_moves_is_the_suggested_variable():
    # Ions recombine slowly into the abundant gas, which therefore cannot chart the manifold.
    rates = {"gas": "2*r - 1e3*(gas - 2*mate)", "mate": "1e3*(gas - 2*mate)", "ion": "-r"}
    problem = from_equations(rates, {}, {"r": "1e10*(ion^2 - 1e-20)"}, start=[1, 0, 3e-10], conserved="auto")
    result = spectrum(problem)
    assert result.suggested_variables == ("ion",)
    assert solve_point(problem, values={"ion": 2e-10}).u == pytest.approx([2 / 3, 1 / 3, 2e-10])


def test_a_variable_that_pulses_lift_from_deep_troughs_is_no_population():
    problem = system(x="-x + 5*(mod(t, 60) < 0.1)", y="-y/10 + x^2")
    result = spectrum(problem, start=[0, 0], transient=120, duration=600)
    assert result.exponents == pytest.approx([-0.1, -1], rel=1e-3)
