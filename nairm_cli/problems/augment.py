"""A problem whose inputs are slow variables: u′ = f(t, u; v), v′ = v₁, v₁′ = v₂, …, v_k′ = 0.

Its manifold gives u from the slow variables and the first k derivatives of any signal v(t). That is exact for
polynomials of degree k, and otherwise off by about v⁽ᵏ⁺¹⁾ over the fast rate to the power k + 1.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.conservation.laws import Laws, laws_of, with_laws
from nairm_cli.problems.family import Family
from nairm_cli.problems.jumps import Events, Jumps
from nairm_cli.problems.problem import Build, Problem
from nairm_cli.problems.structure import Direction

PROBES = 4  # states at which a Python model shows how it depends on an input
MOST_DEGREE, EXACT = (
    16,
    1e-11,
)  # of a polynomial that may stand for that, and the relative error that it may have


def with_derivatives(orders: Mapping[str, int]) -> list[str]:
    """The names of the variables that are added: v, v', v'', and so for each input."""
    return [name + "'" * j for name, order in orders.items() for j in range(order + 1)]


def may_be_free(problem: Problem) -> list[str]:
    """The names of its numerical parameters, and of the tables in its equations."""
    numbers = [name for name, value in problem.parameters.items() if isinstance(value, int | float)]
    return [*numbers, *problem.tables]


@dataclass(frozen=True)
class Augmented:
    """Builds the problems that `build` does, with these inputs and so many derivatives as last variables."""

    build: Build
    orders: Mapping[str, int]
    typical: Mapping[str, float]  # the inputs' values in the start, where their derivatives are 0
    ranges: Mapping[str, Sequence[float]] | None = None  # if given, f may be interpolated over them

    def __call__(self, changes: Mapping[str, Any]) -> Problem:
        own, added = self.build(changes), with_derivatives(self.orders)
        tail = np.array([self.typical.get(name, 0.0) for name in added])
        # An SBML file's constant is a number in its formulas until it has been given.
        given = own.with_parameters(
            {name: own.parameters[name] for name in self.orders if name in own.parameters}
        )
        if given.freed and own.mass is None and (problem := given.freed(self.orders, added)):
            # The last derivative is constant, but it is no total: a direction for each says so.
            moves = [Direction({i: Decimal(1)}) for i in range(own.d, problem.d)]
            parts = problem.structure.directions, own.structure.directions, moves.copy
            problem.structure = replace(
                own.structure,
                simulator=None,
                directions=lambda: [x for part in parts if part for x in part()],
            )
        else:
            problem = _from_members(
                own, self.orders, _interpolated(own, self.ranges) if self.ranges else None
            )
            problem.structure = replace(problem.structure, concentrations=own.structure.concentrations)
        problem.name, problem.breaks, problem.conserved = own.name, own.breaks, own.conserved
        problem.parameters = own.parameters
        problem.start, problem.free = None if own.start is None else np.append(own.start, tail), len(tail)
        problem.vary = lambda more: self({**changes, **more})
        if own.jumps:
            problem.set_jumps(
                Jumps(problem.d, own.doses, _Leading(own.jumps.events, own.d) if own.jumps.events else None)
            )
        if own.conserved == "auto" and not problem.structure.directions and own.start is not None:
            laws = laws_of(own.with_parameters(self.typical), 0.0, own.start).matrix
            return with_laws(problem, Laws(np.pad(laws, ((0, 0), (0, len(tail)))), problem.variables))
        return problem


def driven(problem: Problem, signals: list[Callable[[float], float]]) -> Problem:
    """The problem as it was, but with these signals, from its augmented form of order 0."""
    d = problem.d - len(signals)

    def whole(t: float, u: Array) -> Array:
        return np.array([*u.tolist(), *(signal(t) for signal in signals)])

    full = Problem(
        lambda t, u: problem.f(t, whole(t, u))[:d],
        lambda t, u: problem.jac(t, whole(t, u))[:d, :d],
        variables=problem.variables[:d],
    )
    full.finder = lambda start, end, u, width: problem.breaks_of_f(start, end, whole(start, u), width)
    if problem.jumps:
        events = problem.jumps.events
        full.set_jumps(Jumps(d, problem.doses, events.events if isinstance(events, _Leading) else None))
    return full


@dataclass(frozen=True)
class _Polynomial:
    """f as a polynomial in the inputs (m, n), through the problems on a grid of each one's nodes."""

    members: list[Problem]
    nodes: list[Array]

    def _weights(self, inputs: Array) -> Array:
        """(members, m). Lagrange's products are exact at a range's ends, where a rate may be 0."""
        weights = np.ones((1, len(inputs)))
        for v, (others, gaps) in zip(inputs.T, self._others, strict=True):
            weights = (weights[:, None] * ((v - others) / gaps).prod(axis=1)).reshape(-1, len(inputs))
        return weights

    @cached_property
    def _others(self) -> list[tuple[Array, Array]]:
        """For each input: the nodes but one, for each node in turn, and that node's distances from them."""
        others = [np.array([np.delete(each, j) for j in range(len(each))]) for each in self.nodes]
        return [
            (x[..., None], (each[:, None] - x)[..., None]) for each, x in zip(self.nodes, others, strict=True)
        ]

    def rates(self, t: Array, u: Array, inputs: Array) -> Array:
        return np.einsum("km,kmd->md", self._weights(inputs), [each.rates(t, u) for each in self.members])

    def jacobians(self, t: Array, u: Array, inputs: Array) -> Array:
        """By u and then by the inputs, (m, d, d + n). A complex step gives the weights' slopes."""
        by_u = np.einsum(
            "km,kmde->mde", self._weights(inputs), [each.jacobians(t, u) for each in self.members]
        )
        steps = np.diag([EXACT * np.ptp(each) for each in self.nodes])
        slopes = [self._weights(inputs + 1j * step).imag / step.sum() for step in steps]
        by_inputs = np.einsum("nkm,kmd->mdn", slopes, [each.rates(t, u) for each in self.members])
        return np.concatenate([by_u, by_inputs], axis=2)


def _interpolated(own: Problem, ranges: Mapping[str, Sequence[float]]) -> _Polynomial | None:
    """None if no polynomial of low degree has the values of f."""
    random, (low, high) = np.random.default_rng(0), np.array([*ranges.values()]).T
    start = np.ones(own.d) if own.start is None else own.start
    t, u = random.random(PROBES), start + random.random((PROBES, own.d)) * np.where(start, start, 1)

    def member(values: Any) -> Problem:
        return own.with_parameters(dict(zip(ranges, map(float, values), strict=True)))

    x, nodes = chebpts2(2 * MOST_DEGREE), []
    for i, axis in enumerate(np.eye(len(ranges), dtype=bool)):
        sets = np.where(axis, low + (high - low) * (x[:, None] + 1) / 2, random.uniform(low, high))
        c = abs(
            np.linalg.solve(chebvander(x, len(x) - 1), [member(each).probe(t, u).ravel() for each in sets])
        )
        degree = np.flatnonzero(~(c <= EXACT * c.max(axis=0)).all(axis=1)).max(initial=1)
        if degree > MOST_DEGREE:
            return None
        nodes.append(low[i] + (high[i] - low[i]) * (chebpts2(degree + 1) + 1) / 2)
    return _Polynomial([member(values) for values in product(*nodes)], nodes)


def _from_members(own: Problem, orders: Mapping[str, int], polynomial: _Polynomial | None) -> Problem:
    """For a model in Python. Without that polynomial, it is built again for each value of the inputs."""
    added, d = with_derivatives(orders), own.d
    places = d + np.array([added.index(name) for name in orders])
    shift = np.diag([float(name.endswith("'")) for name in added[1:]], 1)
    family = Family(own, list(orders))

    def f(t: Array, w: Array) -> Array:
        if polynomial:
            found = polynomial.rates(t, w[:, :d], w[:, places])
        else:
            found = np.full((len(t), d), np.nan)
            for i in np.flatnonzero(np.isfinite(w).all(axis=1)):
                found[i] = family(w[i, places]).f(t[i], w[i, :d])
        return np.hstack([found, w[:, d:] @ shift.T])

    def jac(t: Array, w: Array) -> Array:
        assert polynomial
        J = np.zeros((*w.shape, w.shape[1]))
        J[:, :d, np.append(np.arange(d), places)] = polynomial.jacobians(t, w[:, :d], w[:, places])
        J[:, d:, d:] = shift
        return J

    is_dense = (
        polynomial
        and own.start is not None
        and isinstance(own.jacobians(np.zeros(1), own.start[None]), np.ndarray)
    )
    variables, autonomous = [*own.variables, *added], own.undosed().autonomous
    problem = Problem(f, jac if is_dense else None, variables=variables, batched=True, autonomous=autonomous)
    problem.finder = lambda start, end, w, width: own.breaks_of_f(start, end, w[:d], width)
    return problem


class _Leading:
    """Events that see only the first d variables."""

    def __init__(self, events: Events, d: int) -> None:
        self.events, self.d, self.changed, self.assigned = events, d, events.changed, events.assigned

    def times(self, start: float, end: float) -> Array:
        return self.events.times(start, end)

    def after(self, t: float, u: Array) -> Array:
        return np.append(self.events.after(t, u[: self.d]), u[self.d :])
