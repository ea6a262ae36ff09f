"""Forward solutions that share nothing with nairm: ETDRK4 in the eigenvectors of the linear part.

The method is that of Cox and Matthews, J. Comput. Phys. 176 (2002), with its weights by the contour
integrals of Kassam and Trefethen, SIAM J. Sci. Comput. 26 (2005).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Modal(NamedTuple):
    """w' = rates · w + rest(t, w), from first at t − duration. state(w) is the model's own u."""

    rates: Any
    rest: Callable[[float, Any], Any]
    first: Any
    state: Callable[[Any], Any]
    duration: float  # long enough for the fast directions to fall below 1e-8
    steps: int


def truth(modal: Modal, t: float) -> tuple[Any, float]:
    """The state at t, and its distance from that of half as many steps, which overstates its error."""
    coarse, fine = (modal.state(_solve(modal, t, count)) for count in (modal.steps // 2, modal.steps))
    return fine, float(np.abs(fine - coarse).max())


def _solve(modal: Modal, end: float, count: int) -> Any:
    h, w, rest = modal.duration / count, modal.first, modal.rest
    z = h * modal.rates[..., None] + np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
    e = np.exp(z)
    terms = [
        (np.exp(z / 2) - 1) / z,
        (e * (4 - 3 * z + z**2) - 4 - z) / z**3,
        2 * (e * (z - 2) + 2 + z) / z**3,
        (e * (4 - z) - 4 - 3 * z - z**2) / z**3,
    ]
    weights = h * np.array([term.mean(axis=-1) for term in terms])
    q, first, middle, last = weights if np.iscomplexobj(modal.rates) else weights.real
    half = np.exp(h * modal.rates / 2)
    for t in end - h * np.arange(count, 0, -1):
        at_w = rest(t, w)
        a = half * w + q * at_w
        at_a = rest(t + h / 2, a)
        at_b = rest(t + h / 2, half * w + q * at_a)
        at_c = rest(t + h, half * a + q * (2 * at_b - at_w))
        w = half * half * w + first * at_w + middle * (at_a + at_b) + last * at_c
    return w
