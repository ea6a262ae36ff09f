"""The variables in which the manifold is computed.

They are always some of the user's own, the kept ones v, from which the full state follows: all of them; those
that conserved totals leave free; or, for a large system, a few that fix a state in a subspace (galerkin.py).
"""

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from typing import Any

import numpy as np

from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems import Problem
from nairm_cli.problems.conservation import Restriction, restrict

Build = Callable[[Mapping[str, float]], Problem]  # the problem with these parameters changed

PROBLEMS_KEPT, VARIABLES_KEPT = 4000, 2_000_000  # the second counts those of all the problems together


class Family:
    """The full problem as a function of the parameters that the model covers."""

    def __init__(self, build: Build, names: tuple[str, ...], middle: Array) -> None:
        self.build, self.names, self.middle = build, names, middle
        self._known: dict[bytes, Problem] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A worker builds its own problems, which may not pickle."""
        return {**vars(self), "_known": {}}

    def __call__(self, values: Array | None = None) -> Problem:
        values = self.middle if values is None else values
        if (key := values.tobytes()) not in self._known:
            d = next(iter(self._known.values())).d if self._known else 1
            if len(self._known) >= min(PROBLEMS_KEPT, VARIABLES_KEPT // d):
                self._known.clear()
            self._known[key] = self.build(dict(zip(self.names, values.tolist(), strict=True)))
        return self._known[key]

    def groups(self, sites: Array) -> Iterator[tuple[Array, Any]]:
        """Each set of parameters among the sites, and the rows that have it."""
        if not self.names:
            yield self.middle, slice(None)
            return
        sets, which = np.unique(sites[:, -len(self.names) :], axis=0, return_inverse=True)
        for i, values in enumerate(sets):
            yield values, np.flatnonzero(which.ravel() == i)


class Space:
    """Every variable is kept. chart places the coordinates among the full variables, slow among the kept."""

    exact = True  # whether the kept variables' problem is equivalent to the full one
    modes: Array | None = None  # (d, k), where u = offset + modes v whatever the parameters
    offset: Array | None = None

    def __init__(self, family: Family, chart: list[int], kept: Any = None) -> None:
        self.family, self.chart = family, chart
        self.kept = np.arange(family().d) if kept is None else np.asarray(kept)
        self.slow = np.array([self.kept.tolist().index(i) for i in chart], dtype=int)
        self.fast = np.setdiff1d(np.arange(len(self.kept)), self.slow)

    def problem(self, parameters: Array) -> Problem:
        """The problem of the kept variables."""
        return self.family(parameters)

    def expand(self, sites: Array, v: Array) -> Array:
        """The full states (m, d) of the kept variables (m, k)."""
        return v

    def tangent(self, v: Array) -> Array | None:
        """∂u/∂v (d, k) at a state (k,), for the middle parameters. None stands for the identity."""
        return self.modes

    def linearise(self, sites: Array, v: Array) -> tuple[Array, Array]:
        """The rates (m, k) and dense Jacobians (m, k, k)."""
        rates, jacobians = np.empty(v.shape), np.empty((*v.shape, v.shape[1]))
        with np.errstate(all="ignore"):
            for parameters, rows in self.family.groups(sites):
                problem = self.problem(parameters)
                rates[rows] = problem.rates(sites[rows, 0], v[rows])
                J = problem.jacobians(sites[rows, 0], v[rows])
                jacobians[rows] = J if isinstance(J, np.ndarray) else [matrix.toarray() for matrix in J]
        return rates, jacobians


class Conserved(Space):
    """The states with the totals of home, or else of the problem's start, which may depend on parameters."""

    def __init__(self, family: Family, chart: list[int], home: Array | None, typical: Array | None) -> None:
        self.family, self.home = family, home
        first = restrict(family(), self._home(family()), keep=chart, typical=typical)
        self.solved_for = first.solved_for
        super().__init__(family, chart, first.kept)

    def _home(self, problem: Problem) -> Array:
        home = problem.start if self.home is None else self.home
        if home is None:
            message = "Conserved totals are taken from problem.start, which is missing. Give it."
            raise InputError(message, ("problem", "conserved"))
        return home

    def _restriction(self, parameters: Array | None) -> Restriction:
        problem = self.family(parameters)
        return restrict(problem, self._home(problem), solved_for=self.solved_for)

    def problem(self, parameters: Array) -> Problem:
        return self._restriction(parameters).problem

    def expand(self, sites: Array, v: Array) -> Array:
        u = np.empty((len(v), self.family().d))
        for parameters, rows in self.family.groups(sites):
            u[rows] = self._restriction(parameters).expand(v[rows])
        return u

    def tangent(self, v: Array) -> Array:
        return copy(self._restriction(None).tangents(v))
