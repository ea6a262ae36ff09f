"""Operators, and what is done with them, against the dense matrix M⁻¹ K."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag

from nairm_cli.numerics.arnoldi import dominant_plane
from nairm_cli.numerics.band import band_of
from nairm_cli.numerics.radau import radau
from nairm_cli.numerics.scales import leading_eigenvalues, rescale
from nairm_cli.numerics.shifted import shifted_solver
from nairm_cli.numerics.splitting import SharedFactors
from nairm_cli.numerics.stages import factor
from tests.large.forms import Rod

ROD = Rod(60)
RNG = np.random.default_rng(0)
each_kind = pytest.mark.parametrize("form", ["mass and jac", "linear", "precondition"])


def stage_matrix(h, jacobians):
    return np.kron(radau(5).A_inverse, np.eye(len(jacobians[0]))) - h * block_diag(*jacobians)


def chain(n, damping):
    K = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n)) / (2 - 2 * np.cos(np.pi / (n + 1)))
    return sparse.bmat([[None, sparse.identity(n)], [-K, -2 * damping * K]], "csc")


@each_kind
def test_products_and_solves_in_scaled_variables(form):
    scale, V = 2.0 ** RNG.integers(-2, 3, ROD.n), RNG.standard_normal((ROD.n, 3))
    (J,) = rescale([ROD.problem(form).jac(0.0, ROD.start)], scale)
    dense = ROD.explicit().jac(0.0, ROD.start) * scale / scale[:, None]
    np.testing.assert_allclose((3 * J - J) @ V, 2 * dense @ V, rtol=1e-6)
    for z in (2.0, 1 + 3j):
        expected = np.linalg.solve(z * np.eye(ROD.n) - 0.5 * dense, V)
        np.testing.assert_allclose(shifted_solver(z, 0.5, J)(V.astype(type(z))), expected, atol=1e-6)


def test_a_pencils_transpose_is_exact():
    J, dense = ROD.problem("mass and jac").jac(0.0, ROD.start), ROD.explicit().jac(0.0, ROD.start)
    v = RNG.standard_normal(ROD.n)
    np.testing.assert_allclose(J.T @ v, dense.T @ v)
    np.testing.assert_allclose(
        shifted_solver(1.0, 0.1, J.T)(v), np.linalg.solve(np.eye(ROD.n) - 0.1 * dense.T, v)
    )


@each_kind
def test_the_stage_equations_with_another_steps_factors(form):
    times, states = np.zeros(5), np.outer(np.linspace(0.5, 1, 5), ROD.start)
    shared, r = SharedFactors(), RNG.standard_normal(5 * ROD.n)
    for h in (0.3, 0.35):
        step = factor(radau(5), h, ROD.problem(form).jacobians(times, states), 1e-8, shared=shared)
        expected = np.linalg.solve(stage_matrix(h, ROD.explicit().jacobians(times, states)), r)
        np.testing.assert_allclose(step.respond(r), expected, atol=1e-8)


def test_a_transpose_does_not_take_the_factors_of_its_operator():
    J, dense = ROD.problem("mass and jac").jac(0.0, ROD.start), ROD.explicit().jac(0.0, ROD.start)
    shared, r = SharedFactors(), RNG.standard_normal(5 * ROD.n)
    for operator, matrix in ((J, dense), (J.T, dense.T)):
        found = factor(radau(5), 0.3, [operator] * 5, 1e-9, shared=shared).respond(r)
        np.testing.assert_allclose(found, np.linalg.solve(stage_matrix(0.3, [matrix] * 5), r), atol=1e-8)


def test_a_grids_factors_serve_steps_of_other_lengths():
    line = sparse.diags([100.0, -200.0, 100.0], [-1, 0, 1], (24, 24))
    J, shared = sparse.kronsum(line, line, "csc"), SharedFactors()
    first, second = (factor(radau(5), h, [J] * 5, 1e-10, shared=shared) for h in (0.1, 0.11))
    v = RNG.standard_normal(576)
    np.testing.assert_allclose(second.carry(v), factor(radau(5), 0.11, [J] * 5, 1e-10).carry(v), atol=1e-9)
    assert second._splitting.factors is first._splitting.factors


@pytest.mark.parametrize("form", [lambda found: found, lambda found: np.array([J.toarray() for J in found])])
def test_a_spring_that_stiffens_a_hundredfold_within_a_step(form):
    """As where Newton's method overshoots. The plain iteration diverges here."""
    A, spring = chain(30, 0.01), sparse.csc_matrix(([1.0], ([40], [10])), (60, 60))
    jacobians = [A - stiffness * spring for stiffness in (900, 30, 1, 700, 2000)]
    r = RNG.standard_normal((300, 2))
    expected = np.linalg.solve(stage_matrix(1.3, [J.toarray() for J in jacobians]), r)
    np.testing.assert_allclose(factor(radau(5), 1.3, form(jacobians), 1e-10).respond(r), expected, atol=1e-8)


def test_a_chain_is_a_band_once_it_is_reordered():
    A, r = chain(100, 0.01), RNG.standard_normal((200, 2))
    band = band_of(A)
    assert band.lower + band.upper <= 7
    np.testing.assert_allclose(
        r, (2j * sparse.identity(200) - A) @ shifted_solver(2j, 1.0, A)(r + 0j), atol=1e-9
    )


@each_kind
def test_the_leading_eigenvalues(form):
    found = leading_eigenvalues(ROD.problem(form).jac(0.0, ROD.start), 3)
    np.testing.assert_allclose(found, leading_eigenvalues(ROD.explicit().jac(0.0, ROD.start), 3), rtol=0.05)


def test_a_fast_oscillation_that_is_least_damped_leads():
    J = sparse.block_diag([chain(50, 0.05), [[-0.001, 30], [-30, -0.001]]], "csc")
    np.testing.assert_allclose(abs(leading_eigenvalues(J, 3)), [30, 30, 1], rtol=1e-3)


def test_a_strongly_unstable_direction_leads():
    diffusion = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (800, 800)) * (801 / np.pi) ** 2
    J = sparse.block_diag([diffusion, [[500.0]]], "csc")
    np.testing.assert_allclose(leading_eigenvalues(J, 3).real, [500, -1, -4], rtol=1e-3)


@pytest.mark.parametrize("n", [10, 100])
def test_the_dominant_plane_of_a_lightly_damped_chain_is_its_first_mode(n):
    A, force = chain(n, 0.01), np.eye(2 * n)[n + 3]
    step = factor(radau(3), 1.1, [A] * 3, 1e-10)
    forced = step.respond(np.tile(1.1 * force, 3))[-2 * n :]
    anchor, frame = dominant_plane(step.across, forced, RNG.standard_normal((2 * n, 5)), 2)
    shape = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
    mode = np.kron(np.eye(2), shape[:, None] / np.linalg.norm(shape))
    rest = np.linalg.solve(A.toarray(), -force)
    off = np.column_stack([frame[:, :2], (anchor - rest) / np.linalg.norm(rest)])
    assert np.abs(off - mode @ (mode.T @ off)).max() < 1e-3
