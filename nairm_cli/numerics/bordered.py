"""Radau collocation for u' = f(t, u, p), with k free parameters p and d + k general conditions.

The mesh, f, its jumps and the conditions may all depend on p, so the whole residual is differenced by it.
A solution u is (n, s + 1, d): each of n intervals holds both its ends, and a jump lies between two of them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

import numpy as np

from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.condensed import FINE, ROUGH, Condensed, Conditions, Eliminated, Iterated, Residual
from nairm_cli.numerics.curve import redistribute
from nairm_cli.numerics.operators import similar
from nairm_cli.numerics.pieces import interior
from nairm_cli.numerics.radau import Tableau
from nairm_cli.numerics.scales import rescale
from nairm_cli.numerics.stages import dense_if_small, is_direct
from nairm_cli.numerics.window.defect import defect

CONTRACTION = 0.25  # a linearisation serves while each correction is below this share of the last
NOISE = 30  # corrections that stop falling below this many accuracies are the rounding of f
SHORTEST_DAMPING = 1 / 64
MOST_SPLIT, MOST_MERGED = 4.0, 2.0  # by one new mesh: the order of the error holds no further


class Diverged(SolveError):
    """Newton's method found no solution."""


class Jump(NamedTuple):
    """What happens to the state at one edge."""

    after: Callable[[Array], Array]
    jacobian: Callable[[Array], Array | None] = lambda u: None  # None is the identity


class Field(NamedTuple):
    """The differential equation and its mesh, for one p. f is sampled only inside the intervals."""

    edges: Array  # (n + 1,), ascending times
    rates: Callable[[Array, Array], Array]  # f at times (m,) and states (m, d)
    jacobians: Callable[[Array, Array], Any]
    jumps: Mapping[int, Jump] = MappingProxyType({})  # by edge, from 1 to n − 1


class BVP(Protocol):
    @property
    def tableau(self) -> Tableau: ...

    @property
    def scale(self) -> Array:
        """The variables' sizes, (d,). The first d conditions are in the variables' units."""

    def increments(self, p: Array) -> Array:
        """The steps (k,) of the differences by p, of either sign."""

    def field(self, p: Array) -> Field: ...

    def conditions(self, u: Array, p: Array) -> Array:
        """(d + k,), zero at a solution. The last k should be of order 1 where u is off by its size."""

    def derivatives(self, u: Array, p: Array) -> Conditions: ...


class Errors(NamedTuple):
    """What a more accurate quadrature would change: the errors to leading order, with their signs turned."""

    u: Array  # (n, s + 1, d)
    p: Array  # (k,)
    local: Array  # (n, d): the size of what each interval causes within itself


@dataclass(frozen=True, eq=False)
class Solution:
    """A solution, and the linearisation there, which is in the variables u / scale."""

    bvp: BVP
    u: Array
    p: Array
    linear: Condensed
    linearised_at: Array  # p
    offset: float  # of u from where it was linearised, over the scale

    def errors(self) -> Errors:
        residual = _residual(self.bvp, self.u, self.p, exact=True)
        du, dp = self.linear.solve(residual)
        local = abs(self.linear.respond(residual.stages[..., None]).reshape(self.u[:, 1:].shape)).max(axis=1)
        return Errors(du * self.bvp.scale, dp, local * self.bvp.scale)

    def derivative(self) -> tuple[Array, Array]:
        """How u and p move as the last condition's value rises from 0."""
        stages, gaps, conditions = (np.zeros(each.shape[:-1]) for each in self.linear.slopes)
        conditions[-1] = -1
        du, dp = self.linear.solve(Residual(stages, gaps, conditions), FINE)
        return du * self.bvp.scale, dp


def solve(
    bvp: BVP, u: Array, p: Array, accuracy: float, *, patience: int = 12, seed: Array | None = None
) -> Solution:
    """Newton's method from u and p, until it is linearised within accuracy · scale of the solution.

    The last correction is applied too, so u and p are far closer than that. patience is the number of
    linearisations that may fall short. seed is for a large system; see condensed.Iterated.
    """
    with np.errstate(all="ignore"):
        residual, damping, expected, is_noise = _residual(bvp, u, p), 1.0, np.inf, False
        for _ in range(patience + 1):
            fine = expected <= accuracy or is_noise
            linear, at = _linearised(bvp, u, p, residual, seed, FINE if fine else ROUGH), u
            du, dp = linear.solve(residual)
            expected = size = abs(du).max()
            if not np.isfinite(size):
                break
            if size <= accuracy or is_noise:
                if fine or isinstance(linear, Eliminated):
                    return Solution(bvp, u + du * bvp.scale, p + dp, linear, p, size)
                continue
            while True:
                trial = u + damping * du * bvp.scale, p + damping * dp
                left = _residual(bvp, *trial)
                if expected <= accuracy:  # the next linearisation will tell
                    (u, p), residual = trial, left
                    break
                following = linear.solve(left)
                ratio = abs(following[0]).max() / size
                if ratio < 1:
                    (u, p), (du, dp), residual, size = trial, following, left, ratio * size
                    damping, expected = min(1.0, 2 * damping), 2 * ratio * size
                if is_noise := not ratio < CONTRACTION and size < NOISE * accuracy:
                    break
                if not ratio < 1 and u is at and damping > SHORTEST_DAMPING:
                    damping /= 2
                elif not ratio < CONTRACTION:
                    break
            if u is at and not is_noise:
                break
    raise Diverged("Newton's method does not converge.")


def _residual(bvp: BVP, u: Array, p: Array, *, exact: bool = False) -> Residual:
    """In the variables u / scale. With exact, f is integrated by Gauss's rule, of higher order."""
    tableau, field, (n, _, d) = bvp.tableau, bvp.field(p), u.shape

    def sampled(fractions: Array, states: Array) -> Array:
        return field.rates(times_within(field.edges, fractions).ravel(), states.reshape(-1, d)).reshape(
            n, -1, d
        )

    h, slopes = np.diff(field.edges), sampled(tableau.c, u[:, 1:])
    stages = h[:, None, None] * slopes - tableau.A_inverse @ (u[:, 1:] - u[:, :1])
    if exact:
        stages += defect(tableau, h, u, slopes, sampled, np.ones(n + 1, dtype=bool))
    gaps = u[:-1, -1] - u[1:, 0]
    for j, each in field.jumps.items():
        gaps[j - 1] = each.after(u[j - 1, -1]) - u[j, 0]
    conditions = bvp.conditions(u, p)
    conditions = np.append(conditions[:d] / bvp.scale, conditions[d:])
    return Residual((stages / bvp.scale).reshape(n, -1), gaps / bvp.scale, conditions)


def _linearised(
    bvp: BVP, u: Array, p: Array, residual: Residual, seed: Array | None, accuracy: float
) -> Condensed:
    tableau, field, scale = bvp.tableau, bvp.field(p), bvp.scale
    steps = p + bvp.increments(p) - p
    moved = [_residual(bvp, u, p + step) for step in np.diag(steps)]
    slopes = Residual(
        *(
            (np.stack(there, axis=-1) - here[..., None]) / steps
            for here, *there in zip(residual, *moved, strict=True)
        )
    )
    times, states = times_within(field.edges, tableau.c).ravel(), u[:, 1:].reshape(-1, len(scale))
    jacobians = rescale(dense_if_small(field.jacobians(times, states)), scale)
    found = {j: each.jacobian(u[j - 1, -1]) for j, each in field.jumps.items()}
    jumps = {j: similar(matrix, scale) for j, matrix in found.items() if matrix is not None}
    *ends, rows = bvp.derivatives(u, p)
    first, last = (similar(each, scale) if np.ndim(each) else each for each in ends)
    parts = tableau, np.diff(field.edges), jacobians, jumps, Conditions(first, last, rows * scale), slopes
    try:
        return Eliminated(*parts) if is_direct(jacobians) else Iterated(*parts, accuracy=accuracy, seed=seed)
    except np.linalg.LinAlgError:
        raise Diverged("The collocation equations are singular.") from None


def times_within(edges: Array, fractions: Array) -> Array:
    """The times (n, m) at these fractions (m,) of every interval, each just inside it."""
    starts, ends = edges[:-1, None], edges[1:, None]
    first, last = interior(starts, ends)
    return np.minimum(np.maximum(starts + (ends - starts) * fractions, first), last)


def node_times(tableau: Tableau, edges: Array) -> Array:
    """The times (n, s + 1) of a solution's states."""
    return times_within(edges, tableau.nodes)


def evaluate(tableau: Tableau, edges: Array, u: Array, t: Array) -> Array:
    """The solution at times t of any shape, with a last axis of length d. At a jump it is the state after."""
    j = edges[1:-1].searchsorted(t.ravel(), "right")
    weights = tableau.weights((t.ravel() - edges[j]) / (edges[j + 1] - edges[j]))
    return (weights[:, None, :] @ u[j]).reshape(*t.shape, -1)


def resample(tableau: Tableau, edges: Array, u: Array, new_edges: Array) -> Array:
    """The solution on another mesh, which has an edge at each jump."""
    return evaluate(tableau, edges, u, node_times(tableau, new_edges))


def equidistributed(
    tableau: Tableau, edges: Array, ratios: Array, fixed: Array, least: Any = 1 / MOST_MERGED
) -> Array:
    """A mesh on which the local errors, now ratios (n,) times what is wanted, are all as wanted.

    Those of the edges that are also in fixed stay. Interval j becomes at least least[j] intervals.
    """
    shares = np.maximum(np.minimum(ratios ** (1 / (tableau.s + 1)), MOST_SPLIT), least)
    kept = np.union1d(np.flatnonzero(np.isin(edges, fixed)), [0, len(edges) - 1]).tolist()
    parts = [redistribute(edges[a : b + 1], shares[a:b])[1:] for a, b in pairwise(kept)]
    return np.concatenate([edges[:1], *parts])
