"""An adaptive Radau IIA integrator on nairm's own stage equations, for any kind of Jacobian.

SciPy's takes no operator, and near rest its Newton's method fails when the corrections are only rounding.

The error estimate is that of Hairer and Wanner, Solving Ordinary Differential Equations II, (IV.8.19): the
collocation polynomial's defect at the left end, filtered by a solve so that stiff components do not inflate
it. A stiff variable that follows a forcing is right at the nodes however long the step, but not between them.
So the defect is taken inside the step too, where the same filter makes it the polynomial's own error.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import DenseOutput, OdeSolver

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.radau import lagrange, radau
from nairm_cli.numerics.splitting import SharedFactors
from nairm_cli.numerics.stages import factor

TABLEAU = radau(5)
CHECKS = np.array([0.0, 0.73])  # where the defect is taken; inside, an interpolant's error is largest there
CHECK_WEIGHTS = np.array([1.0, 10.0])  # the first overstates the error, which the tolerance allows for
# From the stages' increments to the polynomial's increments and slopes at those points, each (2, s).
TO_VALUES = lagrange(TABLEAU.nodes, CHECKS)[:, 1:].copy()
TO_SLOPES = lagrange(TABLEAU.c, CHECKS) @ TABLEAU.A_inverse
# The eigenvector of A⁻¹ for its real eigenvalue λ. Along it the stage equations solve with λ − h J.
REAL_MODE = TABLEAU.from_eigenbasis[:, np.argmin(abs(TABLEAU.eigenvalues.imag))].real
REAL_MODE = REAL_MODE / REAL_MODE[-1]
NEWTON_ITERATIONS = 8
NEWTON_SHARE = 0.1  # of the tolerance
INNER_ACCURACY = 0.03
SAFETY = 0.8
MOST_GROWTH, MOST_SHRINKAGE = 8.0, 0.125


class Polynomial(DenseOutput):
    """The collocation polynomial through the values (s + 1, d) at one step's nodes."""

    def __init__(self, t_old: float, t: float, values: Array) -> None:
        super().__init__(t_old, t)
        self._values = values

    def _call_impl(self, t: Array) -> Array:
        states = TABLEAU.weights((np.atleast_1d(t) - self.t_old) / (self.t - self.t_old)) @ self._values
        return states.T if t.ndim else states[0]


class AdaptiveRadau(OdeSolver):
    """Forward in time only. Steps are powers of √2, so that their factors recur."""

    t: float
    y: Array

    def __init__(
        self,
        f: Callable[[float, Array], Array],
        t: float,
        u: Array,
        end: float,
        max_step: float = np.inf,
        rtol: float = 1e-3,
        atol: Any = 1e-6,
        jac: Any = None,
        first_step: float | None = None,
    ) -> None:
        super().__init__(f, t, u, end, vectorized=False)
        self._jac, self._rtol, self._atol, self._longest = jac, rtol, atol, max_step
        self._shared = SharedFactors()
        self._last: Any = None  # the last step's Polynomial
        speed = np.abs(self.fun(t, self.y) / (atol / rtol + np.abs(self.y))).max()
        self._h = first_step or (min(0.1 / speed, end - t) if speed > 0 else end - t)

    def _step_impl(self) -> tuple[bool, str | None]:
        t, u, most = self.t, self.y, MOST_GROWTH
        while self._h > 10 * np.spacing(abs(t)):
            end = min(
                t + min(2.0 ** (np.floor(2 * np.log2(self._h) + 1e-9) / 2), self._longest), self.t_bound
            )
            values, error = self._attempt(t, u, end - t)
            change = SAFETY * max(error, 1e-30) ** (-1 / (TABLEAU.s + 1)) if error < np.inf else 0.35
            self._h = (end - t) * float(np.clip(change, MOST_SHRINKAGE, most))
            if error <= 1:
                self.t, self.y, self._last = end, values[-1].copy(), Polynomial(t, end, values)
                return True, None
            most = 1.0
        return False, self.TOO_SMALL_STEP

    def _attempt(self, t: float, u: Array, h: float) -> tuple[Array, float]:
        """The values at the nodes (s + 1, d), and their error in tolerances: infinite after a failure."""
        times, s = t + h * TABLEAU.c, TABLEAU.s
        values = np.repeat(u[None], s + 1, axis=0)
        stages, tolerance = values[1:], self._atol + self._rtol * np.abs(u)
        if self._last is not None and h <= 1.5 * (self._last.t - self._last.t_old):
            stages[:] = self._last(times).T
        J = self._jac(times[s // 2], stages[s // 2].copy())
        jacobians = np.array([J] * s) if isinstance(J, np.ndarray) else [J] * s
        equations = factor(TABLEAU, h, jacobians, INNER_ACCURACY, shared=self._shared)
        last = np.inf
        for _ in range(NEWTON_ITERATIONS):
            rates = np.array([self.fun(*at) for at in zip(times, stages, strict=True)])
            change = equations.respond((h * rates - TABLEAU.A_inverse @ (stages - u)).ravel()).reshape(s, -1)
            stages += change
            size = _root_mean_square(change / tolerance)
            if not size < last:
                break
            if size * (min(1.0, 2 * size / last) if last < np.inf else 1.0) < NEWTON_SHARE:
                there = zip(t + h * CHECKS, u + TO_VALUES @ (stages - u), strict=True)
                defects = h * np.array([self.fun(*at) for at in there]) - TO_SLOPES @ (stages - u)
                errors = [equations.respond(np.outer(REAL_MODE, each).ravel())[-len(u) :] for each in defects]
                tolerance = np.maximum(tolerance, self._rtol * abs(values[-1]))
                return values, np.max(CHECK_WEIGHTS * [_root_mean_square(e / tolerance) for e in errors])
            last = size
        return values, np.inf

    def _dense_output_impl(self) -> Any:
        return self._last


def _root_mean_square(ratios: Array) -> float:
    return float(np.sqrt(np.mean(ratios * ratios)))
