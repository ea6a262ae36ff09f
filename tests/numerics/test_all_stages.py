import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag

from nairm_cli.numerics.all_stages import DenseStages, banded_stages
from nairm_cli.numerics.operators import Mass, Operator
from nairm_cli.numerics.radau import radau

TABLEAU, H = radau(3), np.array([0.3, 0.7])


def chain(masses, mechanical, shuffled):
    """M, and a K for each stage of two intervals. One K lacks entries that the others have."""
    random = np.random.default_rng(1)

    def tridiagonal():
        return np.triu(np.tril(random.standard_normal((masses, masses)), 1), -1)

    def stiffness(k):
        rates = np.diag(1 + random.random(masses))
        own = 0 * rates if mechanical else tridiagonal()
        return np.block([[own, rates], [tridiagonal(), tridiagonal() * (k != 1)]])

    M = block_diag(np.diag(1 + random.random(masses)), 4 * np.eye(masses) + tridiagonal())
    order = random.permutation(2 * masses) if shuffled else np.arange(2 * masses)
    return M[order][:, order], [stiffness(k)[order][:, order] for k in range(6)]


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("mechanical", [False, True])
@pytest.mark.parametrize("masses", [2, 12])
def test_both_solve_the_stage_equations(masses, mechanical, shuffled):
    (M, K), d = chain(masses, mechanical, shuffled), 2 * masses
    J, r = np.linalg.solve(M, K).reshape(2, 3, d, d), np.random.default_rng(2).random((2, 3 * d, 2))
    J[abs(J) < 1e-15] = 0
    whole = [
        np.kron(TABLEAU.A_inverse, np.eye(d)) - h * block_diag(*each) for h, each in zip(H, J, strict=True)
    ]
    exact = np.linalg.solve(whole, r)
    assert DenseStages(TABLEAU, H, J).respond(r.reshape(2, 3, d, 2)).reshape(r.shape) == pytest.approx(exact)
    mass = Mass(sparse.csc_array(M))
    stages = banded_stages(TABLEAU, H, [Operator(sparse.csc_array(each), mass) for each in K])
    assert stages[1].solve(np.zeros((d, 2)), r[1]) == pytest.approx(exact[1])
    assert stages[0].solve(np.zeros((d, 2)), r[0]) == pytest.approx(exact[0])


def test_a_wide_band_is_left_to_the_iteration():
    J = sparse.csc_array(np.ones((60, 60)))
    assert banded_stages(TABLEAU, H, [J] * 6) is None
