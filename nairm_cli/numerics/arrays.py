"""The array type of every kernel. Docstrings give the shapes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]

ROUNDING = 4 * np.finfo(float).eps  # of one state, after the few operations that form it


def lengths(vectors: Array) -> Array:
    """Euclidean norms along the last axis."""
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
