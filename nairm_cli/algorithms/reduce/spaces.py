"""The variables in which the manifold is computed: the kept ones v, from which the full state follows.

They are all the user's own; or those that conserved totals leave free; or, for a large system, a few that fix
a state in a subspace (galerkin.py). A coordinate that is a sum takes the place of one of its terms.
"""

from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from nairm_cli.algorithms.reduce.domain import Domain
from nairm_cli.algorithms.reduce.sites import Sites
from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.series import Series
from nairm_cli.problems import Problem
from nairm_cli.problems.conservation import Restriction, restrict
from nairm_cli.problems.equations.joined import joined
from nairm_cli.problems.family import Family
from nairm_cli.problems.problem import ExactProblem


def as_dense(jacobians: Any) -> Array:
    return jacobians if isinstance(jacobians, np.ndarray) else np.array([J.toarray() for J in jacobians])


@dataclass(frozen=True)
class Scale:
    """Of progress variables y = (sum − origin) / way. The series, in the scaled parameters, gives both."""

    domain: Domain
    series: Series

    def __call__(self, parameters: Array) -> list[Array]:
        """origin and way (…, p), for parameters (…, k)."""
        found = self.series(self.domain.scaled_parameters(np.atleast_2d(parameters)))
        return np.split(found.reshape(*parameters.shape[:-1], -1), 2, axis=-1)


class Space:
    """Every variable is kept. chart places the coordinates among the full variables, slow among the kept."""

    exact = True  # whether the kept variables' problem is equivalent to the full one
    modes: Array | None = None  # (d, k), where u = offset + modes v whatever the parameters
    offset: Array | None = None
    weights: Array | None = None  # (p, d), where y = weights u is not just u[chart]
    scale: Scale | None = None  # where y is the progress of that

    def __init__(self, family: Family, chart: list[int], kept: Any = None) -> None:
        self.family, self.chart = family, chart
        self.kept = np.arange(family().d) if kept is None else np.asarray(kept)
        self.slow = np.array([self.kept.tolist().index(i) for i in chart], dtype=int)
        self.fast = np.setdiff1d(np.arange(len(self.kept)), self.slow)

    def problem(self, parameters: Array) -> Problem:
        """The problem of the kept variables."""
        return self.family(parameters)

    def contract(self, u: Array, parameters: Any = None) -> Array:
        """The kept variables (…, k) of full states (…, d). Only progress variables need the parameters."""
        return u[..., self.kept]

    def coordinates(self, u: Array, parameters: Any = None) -> Array:
        return self.contract(u, parameters)[..., self.slow]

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
            groups = [(self.problem(own), rows) for own, rows in self.family.groups(sites.parameters)]
            if len(groups) > 1 and (both := joined([problem for problem, _ in groups])):
                which, k = np.empty(len(v), int), v.shape[1]
                for i, (_, rows) in enumerate(groups):
                    which[rows] = i
                u = both.states(which, v)
                return both.problem.rates(sites.t, u)[:, :k], as_dense(both.problem.jacobians(sites.t, u))[
                    :, :k, :k
                ]
            for problem, rows in groups:
                rates[rows] = problem.rates(sites.t[rows], v[rows])
                jacobians[rows] = as_dense(problem.jacobians(sites.t[rows], v[rows]))
        return rates, jacobians


class Conserved(Space):
    """The states with the totals of each problem's start. The variables in keep are not solved for."""

    def __init__(self, family: Family, chart: list[int], keep: list[int], typical: Array | None) -> None:
        self.family = family
        if (start := family().start) is None:
            message = "Conserved totals are taken from problem.start, which is missing. Give it."
            raise InputError(message, ("problem", "conserved"))
        first = restrict(family(), start, keep=keep, typical=typical)
        self.solved_for = first.solved_for
        super().__init__(family, chart, first.kept)

    def _restriction(self, parameters: Array | None) -> Restriction:
        problem = self.family(parameters)
        assert problem.start is not None
        return restrict(problem, problem.start, solved_for=self.solved_for)

    def problem(self, parameters: Array) -> Problem:
        return self._restriction(parameters).problem

    def expand(self, sites: Sites, v: Array) -> Array:
        u = np.empty((len(v), self.family().d))
        for parameters, rows in self.family.groups(sites.parameters):
            u[rows] = self._restriction(parameters).expand(v[rows])
        return u

    def tangent(self, v: Array) -> Array:
        return copy(self._restriction(None).tangents(v))


class Changed(Space):
    """Another space, with the sums weights @ u in the places of its chart, and no past before the time first.

    An experiment has no past, and its forcing may not be known there. Any past gives a manifold that the
    experiment's solution approaches, so f is held at its first value.
    """

    def __init__(
        self, inner: Space, weights: Array | None, names: tuple[str, ...], first: float, scale: Scale | None
    ) -> None:
        super().__init__(inner.family, inner.chart, inner.kept)
        self.inner, self.weights, self.first, self.scale = inner, weights, first, scale
        self.matrix = np.eye(len(self.kept))
        if weights is not None:
            self.matrix[self.slow] = weights[:, self.kept]
        self.inverse = np.linalg.inv(self.matrix)
        self.names = np.array(self.family().variables, dtype=object)[self.kept]
        self.names[self.slow] = names

    def problem(self, parameters: Array) -> Problem:
        inner = self.inner.problem(parameters)
        known = vars(inner).get("_changed")  # the solver keeps its warm starts for the very same problem
        if known is None or known.space is not self or known.inner is not inner:
            known = vars(inner)["_changed"] = _ChangedProblem(self, inner, *self._scales(parameters))
        return known

    def _scales(self, parameters: Any) -> tuple[Array, Array]:
        """The origins and the units (…, k) of the kept variables."""
        if self.scale is None:
            return np.zeros(len(self.kept)), np.ones(len(self.kept))
        origin, unit = (fill((*parameters.shape[:-1], len(self.kept))) for fill in (np.zeros, np.ones))
        origin[..., self.slow], unit[..., self.slow] = self.scale(parameters)
        return origin, unit

    def contract(self, u: Array, parameters: Any = None) -> Array:
        origin, unit = self._scales(parameters)
        return (u[..., self.kept] @ self.matrix.T - origin) / unit

    def expand(self, sites: Sites, v: Array) -> Array:
        origin, unit = self._scales(sites.parameters)
        return self.inner.expand(sites, (origin + unit * v) @ self.inverse.T)

    def tangent(self, v: Array) -> Array:
        origin, unit = self._scales(self.family.middle)
        tangent = self.inner.tangent(self.inverse @ (origin + unit * v))
        return (self.inverse if tangent is None else tangent @ self.inverse) * unit


class _ChangedProblem(ExactProblem):
    """v' = M f(max(t, first), zero + M⁻¹ v). The inner problem guards its own functions."""

    def __init__(self, space: Changed, inner: Problem, origin: Array, unit: Array) -> None:
        self.space, self.inner, self.zero = space, inner, space.inverse @ origin
        self.matrix, self.inverse = M, inverse = space.matrix / unit[:, None], space.inverse * unit
        super().__init__(
            lambda t, v: inner.rates(*self._inside(t, v)) @ M.T,
            lambda t, v: M @ as_dense(inner.jacobians(*self._inside(t, v))) @ inverse,
            f_one=lambda t, v: M @ inner.f(max(t, space.first), self.zero + inverse @ v),
            variables=space.names.tolist(),
            autonomous=inner.autonomous,
            start=None if inner.start is None else M @ (inner.start - self.zero),
        )
        self.parameters, self.crossings, self.one_sheet = inner.parameters, inner.crossings, inner.one_sheet
        self.inputs, self.defined = inner.inputs, inner.defined
        if np.isfinite(space.first):
            self.defined = -np.inf, inner.defined[1]

    def _inside(self, t: Any, v: Array) -> tuple[Any, Array]:
        return np.maximum(t, self.space.first), self.zero + v @ self.inverse.T

    def probe(self, t: Array, u: Array) -> Array:
        return self.inner.probe(*self._inside(t, u)) @ self.matrix.T

    def breaks_between(self, start: float, end: float, u: Array, width: float | None = None) -> Array:
        (start, end), first = sorted((start, end)), self.space.first
        if end < first:
            return np.empty(0)
        later = self.inner.breaks_between(max(start, first), end, self.zero + self.inverse @ u, width)
        return np.union1d(later, [first]) if start <= first else later

    def unseen(self, t: Array, u: Array) -> Array:
        return self.inner.unseen(*self._inside(t, u)) @ abs(self.matrix).T

    def verify(self, t: float, u: Array) -> None:
        self.inner.verify(*self._inside(t, u))

    def explain_nonfinite(self, t: float, u: Array) -> str | None:
        return self.inner.explain_nonfinite(*self._inside(t, np.asarray(u)))
