"""The slow manifold of an affine map v ↦ S v + c, by the block Arnoldi method.

Iterating the map separates two directions only as fast as their moduli differ, which under light damping
takes hundreds of steps. A Krylov space tells them apart by their frequencies, in a dozen.
"""

from collections.abc import Callable

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.qr import orthonormal

DEPTH = 12  # blocks. A Radau step at least halves all but the first few oscillations, and 2⁻¹² is enough.


def dominant_plane(S: Callable[[Array], Array], c: Array, frame: Array, p: int) -> tuple[Array, Array] | None:
    """A point (d,) that the map moves only along its p dominant directions, and a frame of those.

    frame (d, m) is a guess, and the frame returned has as many columns. None if the map is not finite.
    """
    d, m = frame.shape
    if DEPTH * (m + 1) >= d:
        basis = np.eye(d)
        images = S(basis)
    else:
        basis, images = np.empty((d, 0)), np.empty((d, 0))
        block = np.column_stack([frame, c])
        for _ in range(DEPTH):
            for _ in range(2):  # the first leaves rounding errors where a column lay in the basis
                block = orthonormal(block - basis @ (basis.T @ block))
            basis, block = np.hstack([basis, block]), S(block)
            images = np.hstack([images, block])
    H = basis.T @ images
    if not np.isfinite(H.sum() + c.sum()):
        return None
    values, vectors = np.linalg.eig(H)
    real = np.where(values.imag < 0, vectors.imag, vectors.real)  # a conjugate pair spans a real plane
    Z = np.linalg.qr(real[:, np.argsort(-np.abs(values), kind="stable")[:m]], "complete")[0]
    fast = Z[:, p:]
    fixed = np.linalg.lstsq(np.eye(len(H) - p) - fast.T @ H @ fast, c @ basis @ fast, rcond=None)[0]
    return basis @ (fast @ fixed), basis @ Z[:, :m]
