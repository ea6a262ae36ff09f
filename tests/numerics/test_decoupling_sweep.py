import numpy as np
import pytest

from nairm_cli.numerics.decoupling_sweep import DecouplingSweep
from nairm_cli.numerics.qr import best_rows, orthonormal, positive_qr, qr_derivative
from nairm_cli.numerics.radau import radau
from nairm_cli.numerics.stages import factor

RNG = np.random.default_rng(1)
N, S, D, P, H = 12, 5, 6, 2, 0.3
JACOBIANS = np.diag([1.0, -1, -8, -30, -1e4, -1e9]) + RNG.standard_normal((N, S, D, D))
FIRST = orthonormal(RNG.standard_normal((D, D)))


def sweep(jacobians):
    return DecouplingSweep([factor(radau(S), H, J, 0.0) for J in jacobians], FIRST, P)


def test_the_change_solves_the_stiff_linear_problem():
    marched, residuals = sweep(JACOBIANS), RNG.standard_normal((N, S * D))
    first, last = FIRST[:, P:] @ RNG.standard_normal(D - P), RNG.standard_normal(P)
    change = marched.change(first, marched.forward(first, residuals), last)
    for k, step in enumerate(marched.steps):
        stages = change[k * S + 1 : (k + 1) * S + 1].ravel()
        assert stages == pytest.approx(step.solve(change[k * S], residuals[k]), abs=1e-10)
    assert FIRST[:, P:].T @ change[0] == pytest.approx(FIRST[:, P:].T @ first)
    assert marched.slow[-1].T @ change[-1] == pytest.approx(last)


def test_growth_is_that_of_the_eigenvalues():
    steps = [factor(radau(S), H, np.array([np.diag([1.0, -2, -5])] * S), 0.0)] * N
    marched, T = DecouplingSweep(steps, np.eye(3), 2), N * H
    assert marched.fast_to_end[0][0] == pytest.approx(-5 * T, rel=1e-5)
    assert marched.fast_from_start[-1] == pytest.approx(-5 * T, rel=1e-5)
    assert marched.slow_from_end[0] == pytest.approx(2 * T, rel=1e-5)
    assert marched.slow_to_start[0][-1] == pytest.approx(2 * T, rel=1e-5)


def test_the_frames_derivative_against_differences():
    marched, direction = sweep(JACOBIANS), RNG.standard_normal(JACOBIANS.shape)
    residuals = H * direction @ marched.carried[:, :, :P].reshape(N, S, D, P)
    differences = (
        sweep(JACOBIANS + 1e-5 * direction).slow[-1] - sweep(JACOBIANS - 1e-5 * direction).slow[-1]
    ) / 2e-5
    assert marched.perturb(residuals.reshape(N, S * D, 1, P))[0] == pytest.approx(differences, abs=1e-7)


def test_qr_and_its_derivative():
    Y, dY = RNG.standard_normal((2, 7, 3))
    Q, R = positive_qr(Y)
    assert Q @ R == pytest.approx(Y) and Q.T @ Q == pytest.approx(np.eye(3)) and (R.diagonal() > 0).all()
    differences = (orthonormal(Y + 1e-6 * dY) - orthonormal(Y - 1e-6 * dY)) / 2e-6
    assert qr_derivative(Q, (dY @ np.linalg.inv(R))[None])[0] == pytest.approx(differences, abs=1e-8)
    assert best_rows(np.eye(5)[:, [3, 1]] + 0.01) == [1, 3]
