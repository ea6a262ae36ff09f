"""The gap condition and Theorem 5.1, on systems whose constants are known."""

import numpy as np
import pytest

from nairm_cli import get_problem, solve_point, spectrum
from tests.algorithms.spectrum.systems import system

KNOWN = {"alpha": -3, "beta": 1, "K": 1, "L": 0.5}


def saddle():
    """α = −3, β = 1, K = 1 and L = 1/2. The stable manifold is y = −∫ e^(−s) sin(x e^(−3s))/2 ds."""
    return system(y="y + sin(x)/2", x="-3*x")


@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-8])
def test_the_error_at_the_bounds_T_is_below_its_tolerance(tol):
    bound = spectrum(saddle(), start=[0, 0], duration=20, bound=KNOWN | {"size": 2, "tol": tol}).bound
    assert (bound.holds, bound.estimated, bound.kappa) == (True, (), 0.25)
    assert pytest.approx(np.log(np.exp(0.25) / 3 * 2 / tol) / 2) == bound.T

    s, weights = np.polynomial.legendre.leggauss(60)
    s = (s + 1) / 2  # e^(−s)
    exact = -weights @ np.sin(2 * s**3) / 4
    settings = {
        "kind": "stable",
        "values": {"x": 2},
        "far_end": {"householder": 0},
        "rtol": 1e-11,
        "atol": 1e-11,
    }
    assert abs(solve_point(saddle(), T=bound.T, **settings).u[0] - exact) < tol
    assert abs(solve_point(saddle(), T=bound.T / 8, **settings).u[0] - exact) > tol


def test_the_estimates_find_known_constants():
    """The nonlinear term's derivative is (1 − cos x)/4, which is largest at |x| = π."""
    problem = system(y="y + (x - sin(x))/4", x="-3*x")
    bound = spectrum(problem, start=[0, 0], duration=50, bound={"size": np.pi, "p": 1}).bound
    assert {name: getattr(bound, name) for name in KNOWN} == pytest.approx(KNOWN, rel=1e-6)
    assert (bound.holds, bound.estimated) == (True, ("alpha", "beta", "K", "L"))


def test_K_covers_a_rate_that_swings_and_a_block_that_is_not_normal():
    swinging = system(x="-x", y="(-9 + sin(t))*y")
    assert pytest.approx(np.exp(2), rel=1e-3) == spectrum(swinging, start=[0, 0], bound={"alpha": -9}).bound.K
    # The fast block is a rotation along ellipses whose axes are as 4 to 1.
    elliptic = system(x="-x", y="8*z - 9*y", z="-y/2 - 9*z")
    bound = spectrum(elliptic, start=[0, 0, 0], duration=50, bound={"alpha": -9}).bound
    assert pytest.approx(4, rel=0.05) == bound.K


def test_the_coupling_counts_towards_L():
    assert pytest.approx(7) == spectrum(system(y="7*x - y", x="-4*x"), start=[0, 0]).bound.L


def test_the_condition_fails_on_the_kse():
    bound = spectrum(get_problem("kse"), transient=2, duration=5, count=9, bound={"p": 8}).bound
    assert (bound.holds, bound.T) == (False, None)
    assert bound.alpha < bound.beta
    assert bound.kappa > 1


@pytest.mark.parametrize(
    ("rate", "against"),
    [("sin(t)", "not 0"), ("(3 < t < 3.001)", "not 0"), ("1", "not 0"), ("x^2/100", "L grows")],
)
def test_there_is_no_bound_where_H2_fails(rate, against):
    bound = spectrum(system(x="-x/10", y=f"-10*y + {rate}"), start=[1, 1], duration=30).bound
    assert bound.kappa < 1
    assert (bound.holds, bound.T) == (False, None)
    assert against in bound.against_H2
