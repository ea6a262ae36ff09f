"""The slow and fast eigenvalues of Jacobians that are held fixed."""

import numpy as np
from scipy.linalg import schur

from nairm_cli.numerics.arrays import Array


def frozen_rates(jacobians: Array) -> Array:
    """The real parts of the eigenvalues, descending, (m, k); NaN where a Jacobian is not finite."""
    finite = np.isfinite(jacobians).all(axis=(1, 2))
    rates = np.full(jacobians.shape[:2], np.nan)
    rates[finite] = -np.sort(-np.linalg.eigvals(jacobians[finite]).real, axis=1)
    return rates


def slow_subspace(J: Array, p: int, scale: Array) -> Array:
    """A basis (k, p) for the eigenvectors of the p largest real parts, orthonormal in units of scale."""
    J = J * scale / scale[:, None]
    cut = frozen_rates(J[None])[0, p - 1 : p + 1].mean()
    try:
        return scale[:, None] * schur(J, sort=lambda real, _: real >= cut)[1][:, :p]
    except np.linalg.LinAlgError:  # the cut falls on a pair
        return scale[:, None] * schur(J)[1][:, :p]
