"""The planted manifolds again, with algebraic equations.

Two further variables w solve s + s³ = h + h³, for s = w / size and a known h(t, u), so w = size · h. The
rates of u get a multiple of s − h added, which is zero only if w is right.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from benchmarks.calibration.system import Truth, generator
from benchmarks.calibration.variant import BASES, Variant
from benchmarks.states import EPSILON, Array
from nairm_cli import Problem

FORMS = ("explicit", "mixed")  # mass is diagonal; or the equations are mixed, so that it has no zero row
SIZES = np.array([1.0, 1e-4])  # of w


@dataclass
class AlgebraicSystem(Variant):
    form: str
    ways: tuple[str, ...] = ("values", "near")

    @property
    def name(self) -> str:
        return f"algebraic-{self.form}-{self.base.name}"

    @property
    def scales(self) -> Array:
        return np.append(self.base.scales, SIZES)

    @cached_property
    def _weights(self) -> Array:
        return generator(self.name).uniform(-1, 1, (len(SIZES), len(self.base.scales))) / self.base.scales

    def _h(self, t: Array, u: Array) -> tuple[Array, Array]:
        """h (m, 2), and its derivatives (m, 2, d)."""
        angles = u @ self._weights.T + t[:, None] / self.base.disguise.time * (
            not self.base.problem.autonomous
        )
        return np.sin(angles), np.cos(angles)[:, :, None] * self._weights

    @cached_property
    def problem(self) -> Problem:
        base, d, rng = self.base.problem, self.base.problem.d, generator(self.name)
        pull = rng.uniform(-1, 1, (d, len(SIZES))) * self.base.scales[:, None] / self.base.disguise.time
        units, mixing = (
            np.append(self.base.scales / self.base.disguise.time, np.ones(len(SIZES))),
            np.eye(len(self.scales)),
        )
        if self.form == "mixed":
            mixing = (mixing + rng.uniform(-0.3, 0.3, mixing.shape)) / units

        def f(t: Array, v: Array) -> Array:
            u, s, h = v[:, :d], v[:, d:] / SIZES, self._h(t, v[:, :d])[0]
            return np.hstack([base.rates(t, u) + (s - h) @ pull.T, s + s**3 - h - h**3]) @ mixing.T

        def jac(t: Array, v: Array) -> Array:
            u, s, (h, slopes) = v[:, :d], v[:, d:] / SIZES, self._h(t, v[:, :d])
            K = np.zeros((*v.shape, v.shape[1]))
            K[:, :d, :d], K[:, :d, d:] = base.jacobians(t, u) - pull @ slopes, pull / SIZES
            K[:, d:, :d] = -(1 + 3 * h**2)[:, :, None] * slopes
            K[:, d:, d:] = (1 + 3 * s**2)[:, :, None] * np.diag(1 / SIZES)
            return mixing @ K

        mass = mixing * (np.arange(len(mixing)) < d)
        return Problem(f, jac, variables=len(mass), batched=True, autonomous=base.autonomous, mass=mass)

    def _lifted(self, t: float, u: Array) -> tuple[Array, Array]:
        """The whole state, and its derivative by u."""
        (h,), (slopes,) = self._h(np.array([t]), u[None])
        return np.append(u, SIZES * h), np.vstack([np.eye(len(u)), SIZES[:, None] * slopes])

    def truths(self, seed: int) -> list[Truth]:
        truths = []
        for own in self.base.truths(seed):
            u, slopes = self._lifted(own.t, own.u)
            accuracy = np.abs(slopes) @ own.accuracy + 4 * EPSILON * self.scales
            truths.append(replace(own, u=u, accuracy=accuracy, tangent=np.linalg.qr(slopes @ own.tangent)[0]))
        return truths

    def closest(self, truth: Truth, u: Array, weights: Array) -> Array:
        d = self.base.problem.d
        own = replace(truth, u=truth.u[:d], accuracy=truth.accuracy[:d])
        return self._lifted(truth.t, self.base.closest(own, u[:d], weights[:d]))[0]


ALGEBRAIC = [AlgebraicSystem(base, form) for form in FORMS for base in BASES]
