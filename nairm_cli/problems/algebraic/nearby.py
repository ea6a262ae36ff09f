"""The consistent state next to the last one, for an integrator, which asks for thousands, one at a time.

The tangent predicts it, and Newton's method corrects it, with an earlier G while that will do. This gives
up at the first doubt, and constraints.py takes over.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from nairm_cli.errors import ModelError
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.algebraic.form import ROUNDING, Form
from nairm_cli.problems.problem import Problem

STEPS = 16  # each gains a factor of two at the least
CONTRACTION = 0.5  # of one step over the last, with the same G; down a diode's exponential it is 1/e
STALE = 0.01  # a slower contraction, or a longer step against w's terms, is worth a new G
MOST_CHANGE = 4.0  # the factor by which a new G may alter a step: past a fold, a root has another slope


class _Chord(NamedTuple):
    inverse: Array  # G⁻¹ N, (n, d)
    slopes: Array  # −∂w/∂y, (n, k)
    terms: Array  # |G⁻¹ N| |f_u|, (n, d): times |u| it is at least |w|, and scales the rounding of a step


class Nearby:
    """For a form whose matrices are dense. sign is that of det G on the branch."""

    def __init__(self, sides: Problem, form: Form, sign: float) -> None:
        self._sides, self._form, self._sign = sides, form, sign
        self._chord: _Chord | None = None
        self._basis, self._k = np.column_stack([form.P, form.Z, form.offset]), form.P.shape[1]
        self._z, self._t = np.ones(self._basis.shape[1]), np.nan  # y, w and 1, which the basis makes u
        self._y, self._w = self._z[: self._k], self._z[self._k : -1]
        self.reach = np.zeros(1 + self._k)  # the longest moves of t and y that are known to be safe

    def restart(self, t: float, y: Array, w: Array) -> None:
        """From this solution."""
        self._t, self._y[:], self._w[:], self._chord = t, y, w, None

    @property
    def last(self) -> tuple[Array, Array]:
        """The place (1, 1 + k), which is t and y, and its w (1, n)."""
        return np.append(self._t, self._y)[None], self._w[None].copy()

    @np.errstate(all="ignore")
    def __call__(self, t: float, y: Array) -> Array | None:
        """u (d,), or None."""
        move = y - self._y
        if not abs(t - self._t) <= self.reach[0] or np.count_nonzero(abs(move) > self.reach[1:]):
            return None
        kept = self._z.copy()
        try:
            if self._chord is None:
                self._chord = self._linearised(self._t, self._basis.dot(self._z))
            if self._chord and self._corrected(t, y, move, self._chord):
                self._t = t
                return self._basis.dot(self._z)
        except ModelError:
            pass
        self._z[:] = kept
        return None

    def _corrected(self, t: float, y: Array, move: Array, chord: _Chord) -> bool:
        basis, z, w, f = self._basis, self._z, self._w, self._sides.f
        w -= chord.slopes.dot(move)
        self._y[:], before, scale = y, np.inf, None
        for _ in range(STEPS):
            step = chord.inverse.dot(rates := f(t, u := basis.dot(z)))
            scale = chord.terms.dot(abs(u)) + 1e-300 if scale is None else scale
            length = _norm(step / scale)
            if not (rate := length / before) < CONTRACTION:
                return length <= ROUNDING
            if length * (rate or 1.0) > ROUNDING and max(rate, length) > STALE:
                if (new := self._linearised(t, u)) is None:
                    return False
                step, self._chord, chord = new.inverse.dot(rates), new, new
                if not 1 / MOST_CHANGE < _norm(step / scale) / length < MOST_CHANGE:
                    return False
                scale = chord.terms.dot(abs(u)) + 1e-300
                length, rate = _norm(step / scale), 1.0
            w -= step
            if length * (rate or 1.0) <= ROUNDING:
                return True
            before = length
        return False

    def _linearised(self, t: float, u: Array) -> _Chord | None:
        """None off the branch."""
        form, K = self._form, self._sides.jac(t, u)
        K = K if isinstance(K, np.ndarray) else K.toarray()
        lu, pivots, inverse, _ = dgesv(form.N.dot(K).dot(form.Z), form.N)
        sign = self._sign
        for i, (pivot, entry) in enumerate(zip(pivots.tolist(), lu.diagonal().tolist(), strict=True)):
            sign *= ((entry > 0) - (entry < 0)) * (1 if pivot == i else -1)
        return _Chord(inverse, inverse.dot(K).dot(form.P), abs(inverse).dot(abs(K))) if sign > 0 else None


def _norm(values: Array) -> float:
    return float(values.dot(values)) ** 0.5
