"""The planted manifolds again, with doses in the window, just before it, and at τ.

Before the first dose the manifold is n = 0. Doses and the flow map a manifold onto the later one, so a
solution that starts there is a point of it at any time. SciPy follows it in the coordinates (a, n).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy
from scipy.integrate import solve_ivp

from benchmarks.calibration.symbolic import Batched, batched, parse
from benchmarks.calibration.system import Truth, generator
from benchmarks.calibration.variant import BASES, Variant
from benchmarks.states import Array
from nairm_cli import Problem

# How long after the last dose the point is, in gap times. An automatic window is 7 to 25 of those long.
DELAYS = {"in": (0.02, 6.0), "before": (6.0, 30.0), "at": (0.0, 0.0)}
BEFORE_SHARE = (0.8, 0.9999)  # of the time since the last dose: a fixed T that ends just short of it
TIMES = np.array([-7.0, -1.5, 0.0])  # of the doses, in gap times after the last
RTOLS = (1e-12, 3e-14)  # the difference of the two solutions is the accuracy of the second


@dataclass
class DosedSystem(Variant):
    """Its first and last variable are dosed in turn, and then both at once."""

    place: str  # a key of DELAYS
    ways: tuple[str, ...] = ("values",)

    @property
    def name(self) -> str:
        return f"dose-{self.place}-{self.base.name}"

    @cached_property
    def _doses(self) -> tuple[Array, Array]:
        """Their times (3,) and amounts (3, d)."""
        rng, amounts = generator(self.name), np.zeros((len(TIMES), len(self.scales)))
        amounts[[0, 2], 0], amounts[[1, 2], -1] = rng.uniform(0.05, 0.3, 2), rng.uniform(-2, 2, 2)
        return rng.choice([0, 1.7]) * self.base.disguise.time + TIMES * self.gap_time, amounts * self.scales

    @cached_property
    def problem(self) -> Problem:
        names = self.base.problem.variables
        doses = [
            {"to": names[i], "amount": amounts[i], "at": t}
            for t, amounts in zip(*self._doses, strict=True)
            for i in np.flatnonzero(amounts)
        ]
        return self.base.problem.adjusted(doses=doses)

    def fixed_T(self, truth: Truth, rng: np.random.Generator) -> float | None:
        return (truth.t - self._doses[0][-1]) * rng.uniform(*BEFORE_SHARE) if self.place == "before" else None

    @cached_property
    def _plain(self) -> tuple[Batched, Batched]:
        rates = {**self.base.along, **self.base.across}
        return batched(sympy.Matrix([parse(text) for text in rates.values()]), sympy.symbols(list(rates)))

    def truths(self, seed: int) -> list[Truth]:
        rng, truths = generator(self.name, seed), []
        for a in self.base.points(rng):
            t = self._doses[0][-1] + rng.uniform(*DELAYS[self.place]) * self.gap_time
            rough, fine = (self._followed(a, t, rtol) for rtol in RTOLS)
            own = self.base.truth(t, fine[: self.p], fine[self.p :], a)
            doubt = np.abs(rough - fine)[self.p :].max() * self.scales
            truths.append(Truth(own.t, own.u, own.accuracy + doubt, own.chart))
        return truths

    def _followed(self, a: Array, end: float, rtol: float) -> Array:
        """The coordinates (a, n) at the time end, from (a, 0) before the first dose."""
        base, (times, amounts), unit = self.base, self._doses, self.base.disguise.time
        z = np.append(a, np.zeros(len(base.across)))
        for t, amount, until in zip(times, amounts, [*times[1:], end], strict=True):
            u = base.state(t, z[: self.p], z[self.p :]) + amount
            z = np.append(base.disguise.take_off(np.array([t]), u[None])[0, : self.p], base.level(t, u)[0])
            if until > t:
                f, jac = (lambda s, z, part=part: part(np.array([s]), z[None])[0] for part in self._plain)
                z = solve_ivp(f, (t / unit, until / unit), z, "LSODA", jac=jac, rtol=rtol, atol=rtol / 100).y[
                    :, -1
                ]
        return z

    def closest(self, truth: Truth, u: Array, weights: Array) -> Array:
        return truth.u


DOSED = [DosedSystem(base, place) for place in DELAYS for base in BASES]
