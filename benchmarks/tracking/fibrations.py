"""Systems in which the point that a state tracks is known exactly.

In a′ = g(t, a), b′ = h(t, a, b) with h(t, a, 0) = 0 and b decaying faster than a, the manifold is b = 0, and
(a, b) tracks (a, 0). Shears, each of which adds to one variable a function of the others, then hide that.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse
import sympy
from scipy.sparse.linalg import spsolve

from benchmarks.states import Array
from nairm_cli import Problem
from nairm_cli.problems.equations import from_equations


class Case(NamedTuple):
    """A state at a time, and the point that it tracks."""

    t: float
    state: Array  # (d,)
    truth: Array  # (d,)


@dataclass(frozen=True)
class Hidden:
    """The slow variables a are drawn within 1 of centre, and the fast ones b within reach of 0."""

    name: str
    slow: Mapping[str, str]
    fast: Mapping[str, str]
    shears: Sequence[tuple[str, str]]
    reach: float = 1.0
    centre: float | Sequence[float] = 0.0
    scales: float | Sequence[float] = 1.0
    rate: float = 1.0  # multiplies the rates of a system without t
    drift: str = "0"  # where b does drive the first slow variable: what (a, b) at t adds to its tracked value

    @property
    def p(self) -> int:
        return len(self.slow)

    @cached_property
    def _symbols(self) -> dict[str, sympy.Symbol]:
        return {name: sympy.Symbol(name) for name in (*self.slow, *self.fast, "t")}

    @cached_property
    def problem(self) -> Problem:
        """Variable v is v_k after shear k, and its rate dv_k."""
        rates, last = {**self.slow, **self.fast}, len(self.shears)
        scales = dict(zip(rates, np.ones(len(rates)) * self.scales, strict=True))

        def after(k: int, formula: sympy.Expr) -> str:
            renamed = {self._symbols[name]: sympy.Symbol(f"{name}_{k}") for name in rates}
            return f"({formula.xreplace(renamed)})"

        definitions = {f"{name}_{last}": f"{name}/{scales[name]}" for name in rates}
        definitions |= {f"d{name}_0": after(0, self._parse(rate)) for name, rate in rates.items()}
        for k, (sheared, text) in enumerate(self.shears):
            shear = self._parse(text)
            for name in rates:
                definitions |= {f"{name}_{k}": f"{name}_{k + 1}", f"d{name}_{k + 1}": f"d{name}_{k}"}
            terms = [f"{after(k + 1, shear.diff(self._symbols[name]))}*d{name}_{k}" for name in rates]
            definitions[f"{sheared}_{k}"] += f" - {after(k + 1, shear)}"
            definitions[f"d{sheared}_{k + 1}"] += " + " + " + ".join([after(k + 1, shear.diff("t")), *terms])
        equations = {name: f"{self.rate * scales[name]}*d{name}_{last}" for name in rates}
        return from_equations(equations, definitions=definitions)

    def draw(self, random: np.random.Generator) -> Case:
        t, a = random.uniform(-1, 1), self.centre + random.uniform(-1, 1, self.p)
        b = self.reach * random.uniform(-1, 1, len(self.fast))
        tracked = [a[0] + self._value(self.drift, [*a, *b, t]), *a[1:], *(0 * b)]
        return Case(t, self._hide(t, [*a, *b]), self._hide(t, tracked))

    def _parse(self, text: str) -> sympy.Expr:
        return sympy.sympify(text, self._symbols, rational=True)

    def _value(self, text: str, values: Sequence[float]) -> float:
        return float(self._parse(text).evalf(20, subs=dict(zip(self._symbols.values(), values, strict=True))))

    def _hide(self, t: float, plain: Sequence[float]) -> Array:
        values = [*plain, t]
        for name, text in self.shears:
            values[list(self._symbols).index(name)] += self._value(text, values)
        return np.array(values[:-1]) * self.scales


@dataclass(frozen=True)
class Cycle:
    """Stuart and Landau's oscillator, r′ = μ r (1 − r²), θ′ = 1 + c μ (1 − r²), of phase θ − c log r."""

    name: str
    mu: float
    c: float
    p = 1

    @cached_property
    def problem(self) -> Problem:
        equations = {"x": "g*x - (1 + c*g)*y", "y": "g*y + (1 + c*g)*x"}
        return from_equations(equations, {"mu": self.mu, "c": self.c}, {"g": "mu*(1 - x^2 - y^2)"})

    def draw(self, random: np.random.Generator) -> Case:
        r, angle = np.exp(random.uniform(-1, 1)), random.uniform(0, 2 * np.pi)
        phase = angle - self.c * np.log(r)
        return Case(
            0.0, r * np.array([np.cos(angle), np.sin(angle)]), np.array([np.cos(phase), np.sin(phase)])
        )


@dataclass(frozen=True)
class Heat:
    """u_t = u_xx + (π² − 1) u + cos t sin 2πx on n nodes, with a drift 3 u_x to slant the fibres.

    It is linear and sparse. Its slowest mode is e^(−3x/2) sin πx, nearly, and a state tracks the forced
    response plus the state's share of that mode.
    """

    name: str
    n: int
    p = 1

    @cached_property
    def _x(self) -> Array:
        return np.linspace(0, 1, self.n + 2)[1:-1]

    @cached_property
    def _bands(self) -> tuple[float, float, float]:
        h = 1 / (self.n + 1)
        return 1 / h**2 - 1.5 / h, np.pi**2 - 1 - 2 / h**2, 1 / h**2 + 1.5 / h

    @cached_property
    def _matrix(self) -> scipy.sparse.csc_array:
        return scipy.sparse.diags_array(self._bands, offsets=[-1, 0, 1], shape=(self.n, self.n), format="csc")

    @cached_property
    def problem(self) -> Problem:
        forcing = np.sin(2 * np.pi * self._x)
        return Problem(lambda t, u: self._matrix @ u + np.cos(t) * forcing, self._matrix, variables=self.n)

    def draw(self, random: np.random.Generator) -> Case:
        t, x, (below, _, above) = random.uniform(-1, 1), self._x, self._bands
        state = np.sin(np.pi * np.outer(x, [1, 2, 3, 7])) @ random.uniform(-1, 1, 4)
        shifted = 1j * scipy.sparse.eye_array(self.n, format="csc") - self._matrix
        response = (np.exp(1j * t) * spsolve(shifted, np.sin(2 * np.pi * x) + 0j)).real
        weights = (below / above) ** (np.arange(self.n) / 2)
        right, left = np.sin(np.pi * x) * weights, np.sin(np.pi * x) / weights
        return Case(t, state, response + right * (left @ (state - response)) / (left @ right))
