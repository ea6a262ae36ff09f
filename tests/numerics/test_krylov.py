"""Conjugate residuals, where the splitting is poor."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from nairm_cli.numerics.krylov import conjugate_residuals
from nairm_cli.numerics.radau import radau
from nairm_cli.numerics.splitting import Factors, Frozen


@pytest.mark.parametrize(("accuracy", "within"), [(1e-9, 1e-7), (1e-12, 1e-8)])
@pytest.mark.parametrize("seed", range(10))
def test_columns_that_stall_or_finish_early_are_solved(seed, accuracy, within):
    rng, method, d, h = np.random.default_rng(seed), radau(5), 10, 0.05
    stiff, change = -np.diag(np.geomspace(1, 1e6, d)), 2000 * rng.normal(size=(d, d))
    jacobians = np.array([stiff + (c - 0.5) * change for c in method.c])
    rhs = rng.normal(size=(5, d, 3))
    rhs[:, :, 0], rhs[:, :-1, 1] = 0, 0
    exact = np.linalg.solve(
        np.kron(method.A_inverse, np.eye(d)) - h * block_diag(*jacobians), rhs.reshape(-1, 3)
    )
    found = conjugate_residuals(Frozen(Factors(method, h, jacobians[2], None), h, jacobians), rhs, accuracy)
    assert (abs(found.reshape(-1, 3) - exact) <= within * abs(exact).max(axis=0)).all()
