"""The eigenvalues of largest real part of a sparse Jacobian, or of a sparse pencil.

Arnoldi's method finds those nearest zero. They are the leading ones unless some mode that oscillates or
grows faster is also less damped, which bounds on the spectrum can often rule out.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.operators import Operator
from nairm_cli.numerics.shifted import shifted_solver

SPARE_EIGENVALUES = 4
OVERFLOWING = 1e150  # above this, a square overflows
MOST_DENSE = 1000  # variables for which all eigenvalues take about a second
CHEAP_DENSE = 500  # and a tenth of that
RESTARTS, BRIEF_RESTARTS = 50, 2  # of Arnoldi's method; an eigenvalue that stands apart needs the fewer


def leading_candidates(J: Any, count: int) -> NDArray[Any]:
    """At least count eigenvalues, among which are the leading ones as far as that can be afforded."""
    d = J.shape[0]
    if count + SPARE_EIGENVALUES >= d - 1:
        return np.linalg.eigvals(J.toarray())
    # The shift is not zero, which conservation laws make an eigenvalue.
    values = _nearest(J, 1e-11 * (float(abs(J).max()) or 1.0), count + SPARE_EIGENVALUES, RESTARTS)
    if not len(values):  # the inverse of a nilpotent J − shift grows as shift^(−d)
        return np.linalg.eigvals(J.toarray()) if d <= MOST_DENSE else J.diagonal()
    radius, (right, height) = np.abs(values).max(), _bounds(J)
    if max(right, height) > radius and d <= CHEAP_DENSE:
        return np.linalg.eigvals(J.toarray())
    if right > radius > height:
        further = _nearest(J, 1.01 * right, count, BRIEF_RESTARTS)
        values = np.append(values, further[further.real > radius])
    return np.resize(values, max(count, len(values)))


def _bounds(J: Any) -> tuple[float, float]:
    """Gershgorin's on the real parts, and Bendixson's on the imaginary parts; estimates, for a pencil."""
    diagonal, K = J.diagonal(), J.K if isinstance(J, Operator) else J
    skew = abs(K - K.T) / 2
    if isinstance(J, Operator) and J.mass:
        skew = abs(J.mass.lumped_inverse) @ skew
    ones = np.ones(len(diagonal))
    return float((abs(J) @ ones + diagonal - np.abs(diagonal)).max()), float((skew @ ones).max())


def _nearest(J: Any, shift: float, count: int, restarts: int) -> NDArray[Any]:
    """Those of the count eigenvalues nearest the shift that Arnoldi's method finds on (J − shift)⁻¹."""
    from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs

    solve = shifted_solver(shift, 1.0, J)

    def inverse(v: Array) -> Array:
        x = -solve(v)
        if not np.abs(x).max() < OVERFLOWING:  # ARPACK would print complaints, and go on
            raise FloatingPointError
        return x

    first = np.random.default_rng(0).standard_normal(J.shape[0])
    operator = LinearOperator(J.shape, inverse, dtype=float)
    try:
        return eigs(operator, count, sigma=shift, OPinv=operator, v0=first, tol=1e-3, maxiter=restarts)[0]
    except ArpackNoConvergence as error:
        return error.eigenvalues
    except (ArpackError, FloatingPointError):
        return np.empty(0)
