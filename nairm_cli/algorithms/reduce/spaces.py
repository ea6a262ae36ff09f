"""The variables in which the manifold is computed.

They are always some of the user's own, the kept ones v, from which the full state follows: all of them; those
that conserved totals leave free; or, for a large system, a few that fix a state in a subspace (galerkin.py).
"""

from copy import copy
from typing import Any

import numpy as np

from nairm_cli.algorithms.reduce.sites import Sites
from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems import Problem
from nairm_cli.problems.conservation import Restriction, restrict
from nairm_cli.problems.family import Family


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

    def expand(self, sites: Sites, v: Array) -> Array:
        """The full states (m, d) of the kept variables (m, k)."""
        return v

    def tangent(self, v: Array) -> Array | None:
        """∂u/∂v (d, k) at a state (k,), for the middle parameters. None stands for the identity."""
        return self.modes

    def linearise(self, sites: Sites, v: Array) -> tuple[Array, Array]:
        """The rates (m, k) and dense Jacobians (m, k, k)."""
        rates, jacobians = np.empty(v.shape), np.empty((*v.shape, v.shape[1]))
        with np.errstate(all="ignore"):
            for parameters, rows in self.family.groups(sites.parameters):
                problem = self.problem(parameters)
                rates[rows] = problem.rates(sites.t[rows], v[rows])
                J = problem.jacobians(sites.t[rows], v[rows])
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

    def expand(self, sites: Sites, v: Array) -> Array:
        u = np.empty((len(v), self.family().d))
        for parameters, rows in self.family.groups(sites.parameters):
            u[rows] = self._restriction(parameters).expand(v[rows])
        return u

    def tangent(self, v: Array) -> Array:
        return copy(self._restriction(None).tangents(v))
