"""A mass matrix, a linear part and a preconditioner give what SciPy gives with M inverted by hand."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from nairm_cli import Problem, solve_point, spectrum, trajectory
from tests.large.forms import FORMS, Rod

ROD = Rod(60)  # enough variables for the Jacobian to be an Operator
TOLERANCE = {"rtol": 1e-6, "atol": 1e-6}


@pytest.fixture(scope="module")
def states():
    return ROD.forward([0.0, 0.2])


def values_of(u):
    return {f"u{i + 1}": u[i] for i in (len(u) // 4, 3 * len(u) // 4)}


@pytest.mark.parametrize("form", FORMS)
def test_a_point_is_on_the_forward_solution(form, states):
    point = solve_point(ROD.problem(form), values=values_of(states[0]), **TOLERANCE)
    assert point.status == "converged"
    assert np.abs(point.u - states[0]).max() <= point.error_estimate


@pytest.mark.parametrize("form", ["mass and jac", "precondition"])
def test_a_small_model_is_solved_too(form):
    rod = Rod(8)
    (u,) = rod.forward([0.0])
    np.testing.assert_allclose(solve_point(rod.problem(form), values=values_of(u)).u, u, atol=1e-6)


@pytest.mark.parametrize("kind", ["inertial", "stable"])
def test_conditions_that_use_the_frame_need_no_jacobian(kind, states):
    p, near = (1, 0.2 * ROD.shape) if kind == "stable" else (2, states[0] + 1e-3 * np.sin(3 * ROD.x))
    expected, found = (
        solve_point(problem, kind=kind, p=p, near=near, **TOLERANCE).u
        for problem in (ROD.explicit(), ROD.problem("linear"))
    )
    np.testing.assert_allclose(found, expected, atol=3e-6)


@pytest.mark.parametrize("form", ["mass and jac", "linear"])
def test_the_full_flow_meets_its_tolerance_between_its_steps(form, states):
    flow = ROD.problem(form).flow(0.0, states[0], 0.5, (1e-9, 1e-9))
    np.testing.assert_allclose(flow.at(0.2), states[1], atol=3e-8)


@pytest.mark.parametrize("form", ["mass and jac", "precondition"])
def test_a_trajectory_follows_the_forward_solution(form, states):
    path = trajectory(ROD.problem(form), values=values_of(states[0]), t_end=0.2, rtol=1e-5, atol=1e-5)
    assert path.status == "converged"
    np.testing.assert_allclose(path.u[-1], states[1], atol=1e-5)


@pytest.mark.parametrize("form", ["mass and jac", "linear"])
def test_the_exponents_at_rest_are_the_pencils_eigenvalues(form):
    from scipy.linalg import eigh

    rod = Rod(110, forcing=0.0)
    found = spectrum(rod.problem(form), start=np.zeros(110), count=2, transient=3, duration=0.5)
    expected = 2 + eigh(rod.L.toarray(), rod.M.toarray(), eigvals_only=True)[:-3:-1]
    np.testing.assert_allclose(found.exponents, expected, atol=1e-3)
    assert np.isnan(found.divergence)


def test_without_a_jacobian_the_memory_is_linear():
    """Each rate depends on every variable, so a Jacobian would take 8 d² bytes, or 200 MB."""
    d = 5000
    rates, driven = -(np.arange(1.0, d + 1) ** 3), (np.arange(d) > 0) / np.arange(1.0, d + 1)

    def f(t, u):
        return rates * u + driven * (u[0] ** 2 + 1e-9 * u.mean())

    tracemalloc.start()
    point = solve_point(Problem(f, variables=d, linear=sparse.diags(rates), autonomous=True), values=[0.5])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(point.u[1:], 0.25 * driven[1:] / (-2 - rates[1:]), atol=1e-6)
    assert peak < 3 * d**2
