"""Systems whose manifold is known exactly, made by a change of variables.

Start from a' = F(t, a, n) along the manifold and n' = G(t, a, n) across it, with G(t, a, 0) = 0, so
that n = 0 is invariant. The solver sees w = (a, n + h(t, a)), in a disguise. For an inertial manifold
a is slow and n fast; for a stable manifold the reverse. If G does not depend on a, every level
n = n(t) is the stable manifold of the solutions in it, which gives manifolds about moving solutions.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import sympy

from benchmarks.calibration.disguise import Disguise
from benchmarks.calibration.symbolic import TIME, Batched, batched, parse
from benchmarks.calibration.system import POINTS, Truth, generator
from benchmarks.states import EPSILON, Array
from nairm_cli import Problem

PROJECTIONS = 30  # Newton steps onto the manifold; a point that is close needs two
ROUNDINGS = 4  # of the largest scaled variable, in evaluating the manifold's formula

Draw = Callable[[np.random.Generator], Array]  # POINTS random rows


def box(*ranges: tuple[float, float]) -> Draw:
    """Uniform in each range."""
    low, high = np.transpose(ranges)
    return lambda rng: rng.uniform(low, high, (POINTS, len(ranges)))


@dataclass
class ExactSystem:
    """A system with the manifold n = 0, or n = level. Times and rates are those before the disguise."""

    name: str
    along: Mapping[str, str]  # F, by variable
    across: Mapping[str, str]  # G
    graph: Sequence[str]  # h
    gap: float
    points: Draw  # of a
    times: Draw = field(default_factory=lambda: box((-3, 3)))
    levels: Draw | None = None  # of n, for stable manifolds about moving solutions
    horizon: Callable[[Array, Array], float] = lambda a, n: np.inf
    kind: str = "inertial"
    ways: tuple[str, ...] = ("values", "near")
    hide: Mapping[str, Any] = field(default_factory=dict)  # the arguments of Disguise
    expand: bool = False  # multiply out, where terms that overflow cancel

    @cached_property
    def disguise(self) -> Disguise:
        return Disguise(len(self.along) + len(self.across), **self.hide)

    @property
    def p(self) -> int:
        return len(self.along if self.kind == "inertial" else self.across)

    @property
    def gap_time(self) -> float:
        return self.disguise.time / self.gap

    @property
    def scales(self) -> Array:
        return self.disguise.sizes

    @cached_property
    def problem(self) -> Problem:
        a, n = sympy.symbols(list(self.along)), sympy.symbols(list(self.across))
        F, G, h = (
            sympy.Matrix([parse(text) for text in texts])
            for texts in (self.along.values(), self.across.values(), self.graph)
        )
        rates = F.col_join(G + h.diff(TIME) + h.jacobian(a) * F)
        # From here the symbols n stand for the last variables of w.
        rates = rates.xreplace({symbol: symbol - height for symbol, height in zip(n, h, strict=True)})
        f, jac = self.disguise.system(*batched(rates.expand() if self.expand else rates, a + n))
        autonomous = not (rates.has(TIME) or self.disguise.turn)
        return Problem(f, jac, variables=self.disguise.d, batched=True, autonomous=autonomous)

    @cached_property
    def _graph(self) -> tuple[Batched, Batched]:
        return batched(sympy.Matrix([parse(text) for text in self.graph]), sympy.symbols(list(self.along)))

    def state(self, t: float, a: Array, n: Array) -> Array:
        """The state u with these coordinates, (d,)."""
        times = np.array([t])
        height = self._graph[0](times / self.disguise.time, a[None])[0]
        return self.disguise.put_on(times, np.concatenate([a, n + height])[None])[0]

    def level(self, t: float, u: Array) -> tuple[Array, Array]:
        """The coordinates n of the state u, and their derivative with respect to u."""
        times, k = np.array([t]), len(self.along)
        w = self.disguise.take_off(times, u[None])
        height, slope = (part(times / self.disguise.time, w[:, :k])[0] for part in self._graph)
        derivative = np.hstack([-slope, np.eye(len(self.across))])
        return w[0, k:] - height, derivative @ self.disguise.rotation(times)[0].T / self.scales

    def truths(self, seed: int) -> list[Truth]:
        rng = generator(self.name, seed)
        times, points = self.times(rng)[:, 0] * self.disguise.time, self.points(rng)
        levels = self.levels(rng) if self.levels else np.zeros((POINTS, len(self.across)))
        return [self.truth(*row) for row in zip(times, points, levels, self.points(rng), strict=True)]

    def truth(self, t: float, a: Array, n: Array, other: Array) -> Truth:
        u = self.state(t, a, n)
        scaled_tangent = scipy.linalg.null_space(self.level(t, u)[1] * self.scales)
        chart = np.arange(len(a))
        if self.disguise.turn or self.disguise.mixed:
            chart = np.sort(scipy.linalg.qr(scaled_tangent.T, pivoting=True)[2][: len(a)])
        slope = np.linalg.norm(np.linalg.inv(scaled_tangent[chart]), 2)
        size = max(1.0, np.abs(u / self.scales).max(), abs(self.disguise.turn * t / self.disguise.time))
        return Truth(
            t=float(t),
            u=u,
            accuracy=ROUNDINGS * EPSILON * size * slope * self.scales,
            chart=tuple(chart.tolist()),
            horizon=self.horizon(a, n),
            tangent=np.linalg.qr(self.scales[:, None] * scaled_tangent)[0],
            about=self.state(t, other, n) if self.levels else None,
        )

    def closest(self, truth: Truth, u: Array, weights: Array) -> Array:
        # Projecting u, not returning truth.u, gives credit for another branch where the manifold folds.
        wanted = 0.0 if truth.about is None else self.level(truth.t, truth.about)[0]
        v = u
        for _ in range(PROJECTIONS):
            level, derivative = self.level(truth.t, v)
            if not np.isfinite(derivative).all():
                break
            v = v - weights * np.linalg.lstsq(derivative * weights, level - wanted, rcond=0)[0]
            if np.all(np.abs(level - wanted) <= np.abs(derivative) @ truth.accuracy):
                return v
        return truth.u
