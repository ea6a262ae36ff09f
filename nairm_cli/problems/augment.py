"""A problem whose inputs are slow variables: u′ = f(t, u; v), v′ = v₁, v₁′ = v₂, …, v_k′ = 0.

Its manifold gives u from the slow variables and the first k derivatives of any signal v(t). That is exact for
polynomials of degree k, and otherwise off by about v⁽ᵏ⁺¹⁾ over the fast rate to the power k + 1.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.conservation.laws import Laws, laws_of, with_laws
from nairm_cli.problems.family import Family
from nairm_cli.problems.jumps import Events, Jumps
from nairm_cli.problems.problem import Build, Problem
from nairm_cli.problems.structure import Direction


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
            problem = _by_rebuilding(own, self.orders)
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


def _by_rebuilding(own: Problem, orders: Mapping[str, int]) -> Problem:
    """For a model in Python, which must be built again for each value of the inputs."""
    added, d = with_derivatives(orders), own.d
    places = d + np.array([added.index(name) for name in orders])
    family = Family(own, list(orders))
    shift = np.diag([float(name.endswith("'")) for name in added[1:]], 1)

    @lru_cache(1)  # an integrator asks again and again at one time
    def at(values: tuple[float, ...]) -> Problem:
        return own.with_parameters(dict(zip(orders, values, strict=True)))

    def f(t: float, w: Array) -> Array:
        if not np.isfinite(w).all():
            return w * np.nan
        return np.append(at(tuple(w[places].tolist())).f(t, w[:d]), shift @ w[d:])

    def jac(t: float, w: Array) -> Any:
        from scipy.sparse import block_array

        J, by_inputs = at(tuple(w[places].tolist())).jac(t, w[:d]), np.zeros((d, len(added)))
        by_inputs[:, places - d] = family.derivatives(w[places], np.array([t]), w[None, :d])[0]
        if isinstance(J, np.ndarray):
            return np.block([[J, by_inputs], [np.zeros((len(added), d)), shift]])
        return block_array([[J, by_inputs], [None, shift]], format="csc")

    problem = Problem(
        f,
        None if own.has_operators else jac,
        variables=[*own.variables, *added],
        autonomous=own.undosed().autonomous,
    )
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
