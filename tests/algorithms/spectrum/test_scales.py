"""Exponents that stiffness, units, a root or a deep trough could hide."""

import numpy as np
import pytest

from nairm_cli import Problem, from_equations, solve_point, spectrum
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


def test_a_population_survives_a_deep_trough():
    # N falls to 1e-35 in each period. Its exponent is the mean of its own rate, and y's is −2.
    result = spectrum(
        system(N="-40*sin(t)*N", y="N - 2*y"), start=[1, 0], transient=4 * np.pi, duration=8 * np.pi
    )
    assert result.u[0] == pytest.approx(1, rel=0.01)
    assert result.exponents.sum() == pytest.approx(-2, abs=0.01)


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
