"""The slow plane of a small linear system v' = J v + f, by many implicit Euler steps, squared from one."""

import numpy as np
from scipy.linalg.lapack import dgesv

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.compiled import backend
from nairm_cli.numerics.qr import positive_qr

SQUARINGS = 7  # 128 implicit Euler steps give the flow of a few e-folds to some percent
SECONDS = 4e-5  # that NumPy takes


def relaxed(J: Array, f: Array, length: float, frame: Array, p: int) -> tuple[Array, Array, float, float]:
    """The plane through 0 along the first p columns of frame (d, m), after a time of this length.

    Returns its frame, its point nearest 0, the growth of column p + 1, and the least growth of those before.
    """
    d, h = len(f), length / 2**SQUARINGS
    if backend.chosen(SECONDS):
        from nairm_cli.numerics.compiled import sweeps

        return sweeps.relaxed(np.ascontiguousarray(J), f, h, SQUARINGS, np.ascontiguousarray(frame), p)
    generator, identity = np.zeros((d + 1, d + 1)), np.eye(d + 1)  # of the pair (v, 1)
    generator[:d, :d], generator[:d, d] = J, f
    flow = dgesv(identity - h * generator, identity)[2]
    for _ in range(SQUARINGS):
        flow = flow.dot(flow)
    frame, R = positive_qr(flow[:d, :d].dot(frame))
    slow, growth = frame[:, :p], R.diagonal()
    return frame, flow[:d, d] - slow.dot(flow[:d, d].dot(slow)), growth[p], growth[:p].min()
