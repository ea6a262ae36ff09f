"""K Z = r by iteration on a splitting K = P − N, where P is cheap to solve with.

The plain iteration, Z = P⁻¹(r + N Z), is the fastest where P is close to K, and diverges where it is not.
The generalised conjugate residual method then takes over, with the same P: see Eisenstat, Elman and Schultz,
SIAM J. Numer. Anal. 20 (1983). Arrays are (s, d, m), real or complex, and each of the m columns is a system.
"""

from typing import Any, Protocol

import numpy as np

MAX_SWEEPS = 40  # of the plain iteration: 0.4⁴⁰ is rounding
SLOW = 0.4  # a sweep that contracts the error less than this ends the plain iteration
MAX_DIRECTIONS = 120  # of the conjugate residual method
MOST_DRIFT = 1e-3  # the directions are dropped once K z differs from a unit image w by more than this
STALLED = 0.1  # a step stalls if it is less than this share of the residual
KEPT_ENTRIES = 1e7  # of its directions, which bounds the memory
FEWEST_KEPT = 6
RESIDUAL_LEFT = 0.5  # a small correction proves nothing while more than this share of r is unexplained
NUMERICAL_ZERO, ROUNDING = np.finfo(float).tiny, np.finfo(float).eps


class Splitting(Protocol):
    def solve(self, rhs: Any) -> Any:
        """P⁻¹ rhs."""

    def remainder(self, Z: Any, rhs: Any) -> Any:
        """rhs − K Z, which is N Z, for Z = P⁻¹ rhs."""


def plain_iteration(splitting: Splitting, rhs: Any, accuracy: float) -> Any:
    """Z to that relative accuracy; None as soon as the iteration proves slow."""
    Z = change = splitting.solve(rhs)
    size, last, residual = _dot(Z, Z).real + NUMERICAL_ZERO, 1.0, rhs
    if not np.isfinite(size).all():
        return Z * np.nan
    for _ in range(MAX_SWEEPS):
        residual = splitting.remainder(change, residual)
        change = splitting.solve(residual)
        Z += change
        relative = float((_dot(change, change).real / size).max()) ** 0.5
        if relative * min(1.0, 2 * relative / last) <= accuracy and _explained(residual, rhs).all():
            return Z
        if not relative <= SLOW * last or relative == 0:
            break
        last = relative
    return None


def conjugate_residuals(splitting: Splitting, rhs: Any, accuracy: float) -> Any:
    """Z to that relative accuracy, or NaN. Each step minimises the residual over the directions kept.

    The next direction is P⁻¹ of the residual. After a step that left the residual much as it was, that would
    repeat the last direction, so P⁻¹ of the last image is taken, as in GMRES: both span the same space.
    """
    Z, residual, image = np.zeros_like(rhs), rhs, rhs
    done, stalled = np.zeros((2, rhs.shape[2]), dtype=bool)
    most = int(np.clip(KEPT_ENTRIES / rhs.size, FEWEST_KEPT, MAX_DIRECTIONS))
    # Rows of (m, kept, s d), so that one product orthogonalises against all. They double as needed.
    directions, images = np.empty((2, rhs.shape[2], 2, rhs[..., 0].size), dtype=rhs.dtype)
    drifts = np.zeros((rhs.shape[2], most, 1))  # |K z − w|² for each direction z and its image w, by rounding
    for count in range(MAX_DIRECTIONS):
        kept = count % most
        stalled &= kept > 0
        source = np.where(stalled, image, residual)
        change = splitting.solve(source)
        sizes = _dot(change, change).real
        if not np.isfinite(sizes).all():
            break
        done |= ~stalled & (sizes <= (SLOW * accuracy) ** 2 * _dot(Z, Z).real) & _explained(residual, rhs)
        if done.all():
            return Z
        image = source - splitting.remainder(change, source)
        if kept == images.shape[1]:
            directions, images = (np.hstack([each, each[:, : most - kept]]) for each in (directions, images))
        # A column that is done stays so: to go on would divide noise by noise.
        z, w = ((each * ~done).reshape(-1, each.shape[2]).T[:, None, :] for each in (change, image))
        drift = (ROUNDING * np.linalg.norm(w, axis=2, keepdims=True)) ** 2
        for _ in range(2):  # one pass of Gram–Schmidt loses orthogonality as the residual falls
            along = (w.conj() @ images[:, :kept].swapaxes(1, 2)).conj()
            z, w = z - along @ directions[:, :kept], w - along @ images[:, :kept]
            drift += abs(along) ** 2 @ drifts[:, :kept]
        length = np.linalg.norm(w, axis=2, keepdims=True) + NUMERICAL_ZERO**0.5
        directions[:, kept : kept + 1], images[:, kept : kept + 1] = z / length, w / length
        drifts[:, kept : kept + 1] = drift / length**2
        spent = drifts[:, kept, 0] > MOST_DRIFT**2
        directions[spent] = images[spent] = 0  # those columns begin afresh from their residuals
        change, image = (each[:, kept].T.reshape(rhs.shape) for each in (directions, images))
        step = _dot(image, residual)
        stalled = ~spent & (abs(step) ** 2 < STALLED**2 * _dot(residual, residual).real)
        Z, residual = Z + step * change, residual - step * image
    return Z * np.nan


def iterate(splitting: Splitting, rhs: Any, accuracy: float) -> Any:
    """Z by the one method, or else by the other."""
    Z = plain_iteration(splitting, rhs, accuracy)
    return conjugate_residuals(splitting, rhs, accuracy) if Z is None else Z


def _explained(residual: Any, rhs: Any) -> Any:
    """A P that is too stiff in some direction hides the error there from P⁻¹, but not from the residual."""
    return _dot(residual, residual).real <= RESIDUAL_LEFT**2 * _dot(rhs, rhs).real


def _dot(a: Any, b: Any) -> Any:
    """Of each column, (m,)."""
    if a.shape[2] == 1:
        return np.vdot(a, b)[None]
    a, b = a.reshape(-1, a.shape[2]), b.reshape(-1, b.shape[2])
    return (a.conj().T @ b).diagonal()  # m² products by BLAS take less time than m by einsum
