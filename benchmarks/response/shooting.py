"""The true curves: single shooting with SciPy's DOP853 and the variational equation, in short steps.

It shares only f and its Jacobian with nairm. A point z is the first state, then the period if that is
unknown, then the parameter.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

from nairm_cli import Problem
from nairm_cli.numerics.arrays import Array

ROUGH, FINE = 1e-8, 2e-13  # of the integration: while following the curve, and for what is reported
STEP, TURN = 0.04, 0.12  # at most, in the state's and the range's own units


class Truth(NamedTuple):
    kind: str  # of bifurcation; or for an orbit that was asked for, stable or unstable
    value: float
    amplitude: float
    period: float


class Shooting:
    def __init__(self, build: Callable[[float], Problem], period: Callable[[float], float] | None) -> None:
        self.build, self.period, self.rtol = build, period, ROUGH

    def orbit(self, z: Array) -> tuple[Array, Array, list]:
        """The state a period later, the monodromy matrix, and the solution's pieces."""
        problem = self.build(z[-1])
        d, end = problem.d, self.period(z[-1]) if self.period else z[-2]
        y, pieces = np.append(z[:d], np.eye(d)), []
        for a, b in pairwise(np.union1d([0, end], problem.breaks_between(1e-9, end - 1e-9, z[:d]))):

            def rates(t: float, y: Array, a: float = a, b: float = b) -> Array:
                t = min(max(t, a + 1e-13), b - 1e-13)
                return np.append(problem.f(t, y[:d]), problem.jac(t, y[:d]) @ y[d:].reshape(d, d))

            y = np.append(problem.jumps.after(a, y[:d]), y[d:]) if problem.jumps else y
            pieces.append(
                solve_ivp(
                    rates, (a, b), y, "DOP853", rtol=self.rtol, atol=self.rtol, dense_output=self.rtol == FINE
                )
            )
            y = pieces[-1].y[:, -1]
        return y[:d], y[d:].reshape(d, d), pieces

    def solve(self, guess: Array, normal: Array) -> tuple[Array, Array, Array]:
        """The point on the plane through guess, its tangent, and its multipliers."""
        z, problem, by_parameter = guess, self.build(guess[-1]), None
        d = problem.d
        rows = [normal] if self.period else [np.append(problem.f(0, guess[:d]), [0, 0]), normal]
        for _ in range(12):
            last, monodromy, _ = self.orbit(z)
            if by_parameter is None:
                by_parameter = (self.orbit(z + 1e-5 * np.eye(len(z))[-1])[0] - last) / 1e-5
            columns = [by_parameter] if self.period else [self.build(z[-1]).f(0, last), by_parameter]
            matrix = np.vstack([np.column_stack([monodromy - np.eye(d), *columns]), *rows])
            change = np.linalg.solve(matrix, np.append(z[:d] - last, np.dot(rows, guess - z)))
            z = z + change
            if abs(change).max() < 300 * self.rtol:
                break
        values, tangent = np.linalg.eigvals(monodromy), np.linalg.solve(matrix, np.eye(len(z))[-1])
        if not self.period:
            across = np.linalg.svd(self.build(z[-1]).f(0, z[:d])[None])[2][1:]
            values = np.linalg.eigvals(across @ monodromy @ across.T)
        return z, tangent / np.linalg.norm(tangent), values

    def measured(self, kind: str, z: Array) -> Truth:
        """With the largest value of the first variable."""
        peaks = []
        for piece in self.orbit(z)[2]:
            t = np.linspace(*piece.t[[0, -1]], 2001)
            x = np.r_[-np.inf, piece.sol(t)[0], -np.inf]
            for k in np.flatnonzero((x[1:-1] > x[:-2]) & (x[1:-1] >= x[2:])):
                near = t[max(k - 1, 0)], t[min(k + 1, 2000)]
                best = minimize_scalar(lambda t, u=piece.sol: -u(t)[0], bounds=near, options={"xatol": 1e-10})
                peaks += [x[k + 1], -best.fun]
        return Truth(kind, z[-1], max(peaks), self.period(z[-1]) if self.period else z[-2])

    def curve(self, z: Array, last: float, at: list[float]) -> list[Truth]:
        """From near z until the parameter passes last, or its first value."""
        onward, (low, high) = np.sign(last - z[-1]), sorted((z[-1], last))
        found, step, a = [], STEP, self.solve(z, onward * np.eye(len(z))[-1])
        while low - 1e-9 < a[0][-1] < high + 1e-9:
            self.rtol = ROUGH
            b = self.solve(a[0] + step * a[1], a[1])
            if np.linalg.norm(b[1] - a[1]) > TURN and step > 1e-3:
                step /= 2
                continue
            tests = [*TESTS.items(), *(("", lambda z, _, value=value: z[-1] - value) for value in at)]
            events, self.rtol = [], FINE
            for kind, test in tests:
                if test(a[0], a[2]) * test(b[0], b[2]) < 0:
                    events.append(self._located(kind, test, a, b))
            found += [truth for _, truth in sorted(events) if truth.kind != "neutral saddle"]
            a, step = b, min(STEP, 1.5 * step)
        return [each for each in found if low < each.value < high]

    def _located(self, kind: str, test: Callable, a: tuple, b: tuple) -> tuple[float, Truth]:
        def at(share: float) -> tuple[Array, Array]:
            return self.solve(a[0] + share * (b[0] - a[0]), b[0] - a[0])[::2]

        share = brentq(lambda share: test(*at(share)), -1e-3, 1.001, xtol=1e-11)
        z, values = at(share)
        if kind == "torus" and not (abs(abs(values) - 1) < 1e-6).any():
            kind = "neutral saddle"
        return share, self.measured(kind or ("stable" if abs(values).max() < 1 else "unstable"), z)


TESTS = {
    "fold": lambda z, values: np.prod(values - 1).real,
    "period doubling": lambda z, values: np.prod(values + 1).real,
    "torus": lambda z, values: np.prod((np.outer(values, values) - 1)[np.triu_indices(len(values), 1)]).real,
}
