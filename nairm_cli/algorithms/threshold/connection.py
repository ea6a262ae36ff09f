"""The critical solution as a boundary value problem, with the parameter λ free:

    u' = f(t, u, λ),    u(t₀) = start(λ),    w · (u(T) − e) = 0.

e is on the edge: a saddle of the system that the forcing leaves behind, or else a solution that repels. It
has one unstable rate μ, with the left eigenvector w. A miss m of the last condition moves λ by about
m e^(−μ (T − t)), where t is the time at which the solution reaches the edge. T is taken so late that even a
miss of the variables' whole size would not matter. So e and w need not follow λ.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from nairm_cli.algorithms.threshold.edge import GROWTH, Approach
from nairm_cli.algorithms.threshold.result import Path
from nairm_cli.algorithms.threshold.runs import Judge, edges_between, first_state, sharp_among, states_at
from nairm_cli.numerics import bordered
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.condensed import Conditions
from nairm_cli.numerics.kinks import Jumping, find_kinks
from nairm_cli.numerics.pieces import ROUNDINGS, interior
from nairm_cli.numerics.radau import radau
from nairm_cli.numerics.stages import dense_if_small
from nairm_cli.problems import Problem

TABLEAU = radau(5)
MOST_INTERVALS, USUAL_MESHES, MOST_MESHES = 3000, 3, 10
STEPS_EACH = 4  # of a loose forward solution, in an interval of the first mesh
ROUGH = 1e-4  # Newton's accuracy on the first mesh
ORDERS = 2 / 3  # local errors have the order s + 1, and that of λ is 2s − 1
FINER = 10.0  # each mesh aims at local errors smaller than the last one's by this factor, up to its square
SEARCHED, AT_EDGE = 2, 1e-6  # the worst intervals are searched for a kink; one this near an edge is that edge
KINK_SHARE = 0.2  # of the tolerance, for a kink so near an edge that no sample lies between them
INCREMENT = 1e-6  # of the parameter's size, for derivatives by it


class Connection(NamedTuple):
    path: Path
    error: float


@dataclass(frozen=True, eq=False)
class _Equations:
    """A bordered.BVP. Edges keep their places among sharp breaks, which may move."""

    judge: Judge
    edges: Array
    breaks: Array | None  # those among the edges, if they move
    edge: Array  # (d,)
    normal: Array  # (d,)
    scale: Array
    size: float  # of the parameter
    tableau = TABLEAU

    def increments(self, p: Array) -> Array:
        return np.array([INCREMENT * self.size])

    def field(self, p: Array) -> bordered.Field:
        problem, edges = self.judge.problem(p[0]), self.edges
        if self.breaks is not None:
            edges = _moved(edges, self.breaks, edges_between(problem, edges[0], edges[-1]))
        found = {}
        if jumps := problem.jumps:
            for j in (np.flatnonzero(np.isin(edges[1:-1], jumps.times(edges[0], edges[-1]))) + 1).tolist():
                found[j] = bordered.Jump(partial(jumps.after, edges[j]), partial(jumps.jacobian, edges[j]))
        return bordered.Field(edges, problem.probe, problem.jacobians, found)

    def conditions(self, u: Array, p: Array) -> Array:
        first = first_state(self.judge.problem(p[0]), self.edges[0])
        return np.append(u[0, 0] - first, self.normal @ (u[-1, -1] - self.edge))

    def derivatives(self, u: Array, p: Array) -> Conditions:
        rows = np.zeros((1, *u.shape))
        rows[0, -1, -1] = self.normal
        return Conditions(1.0, 0.0, rows)


def connect(judge: Judge, approach: Approach, size: float, rtol: float) -> Connection:
    """Raises bordered.Diverged where the approach does not serve as a guess.

    The error is twice the defect correction, plus the change since the last mesh, plus a whole miss at T.
    """
    guess, folds, scale, saddle = approach
    start, end, p, edge = (
        guess.t[0],
        guess.t[-1],
        np.array([guess.value]),
        saddle.u if saddle else guess.u[-1],
    )
    if folds[-1] > GROWTH * MOST_INTERVALS:
        raise bordered.Diverged("The solution stays too long where it is repelled.")
    problem = judge.problem(guess.value)
    J = dense_if_small(problem.jacobians(np.array([end]), edge[None]))[0] * scale / scale[:, None]
    values, vectors = np.linalg.eig(J.T)
    normal = vectors[:, np.argmax(values.real)].real / scale

    def least(edges: Array) -> Array:
        return np.diff(np.interp(edges, guess.t, folds)) / GROWTH

    breaks = edges_between(problem, start, end)
    moving = sharp_among(problem, breaks)[1:-1].any() and not np.array_equal(
        breaks, edges_between(judge.problem(guess.value + INCREMENT * size), start, end)
    )
    edges = np.union1d(guess.t, breaks)
    edges = bordered.equidistributed(TABLEAU, edges, 0 * edges[1:], breaks, least(edges).clip(1 / STEPS_EACH))
    u = states_at(guess, bordered.node_times(TABLEAU, edges))

    wanted, last, best = rtol**ORDERS / FINER, np.inf, None
    kinks: Array = np.empty(0)
    for count in range(MOST_MESHES):
        equations = _Equations(judge, edges, breaks if moving else None, edge, normal, scale, size)
        solution = bordered.solve(equations, u, p, wanted if best else ROUGH)
        u, p, errors = solution.u, solution.p, solution.errors()
        value, edges = float(p[0] + errors.p[0]), equations.field(p).edges
        miss = abs(solution.derivative()[1][0])
        error = float(2 * abs(errors.p[0]) + abs(value - last) + miss + ROUNDINGS * len(edges) * size)
        error += KINK_SHARE * rtol * size if len(kinks) else 0.0
        if best is None or error < best.error:
            t = bordered.node_times(TABLEAU, edges).ravel()
            best = Connection(Path(value, t, u.reshape(len(t), -1)), error)
        if error <= rtol * size or not miss < rtol * size or len(edges) > MOST_INTERVALS:
            break
        ratios, problem = (errors.local / scale).max(axis=1), judge.problem(p[0])
        if last < np.inf:
            needed = (rtol * size / error) ** ORDERS
            wanted = min(wanted, ratios.max()) * np.clip(needed, FINER**-2, 1 / FINER)
        # Most breaks only mark a smooth feature. Where one is a kink, it shows by a slow convergence.
        found = edges_between(problem, start, end) if moving or count >= USUAL_MESHES - 1 else breaks
        before = found if moving else breaks
        beside = np.isin(edges[1:], kinks) | np.isin(edges[:-1], kinks)
        worst = {*np.flatnonzero(beside), *(j for j in np.argsort(-ratios)[:SEARCHED] if ratios[j] > wanted)}
        kinks = np.union1d(kinks, [t for j in worst for t in _kink(problem, edges[j : j + 2], u[j], scale)])
        cut = np.union1d(edges, kinks)
        ratios = ratios[edges.searchsorted(cut[:-1], "right") - 1] / wanted
        finer = bordered.equidistributed(TABLEAU, cut, ratios, np.union1d(before, kinks), least(cut).clip(1))
        u = bordered.resample(TABLEAU, edges, u, finer)
        edges, kinks = (_moved(times, before, found) for times in (finer, kinks))
        breaks, last = found, value
    assert best
    return best


def _kink(problem: Problem, ends: Array, u: Array, scale: Array) -> Array:
    """The time, if any, at which the state sets off a switch within an interval whose nodes are u."""
    first, last = interior(*ends)

    def rates(x: Array) -> Array:
        return problem.probe(first + (last - first) * x, TABLEAU.weights(x) @ u) * ((last - first) / scale)

    try:
        found = find_kinks(rates, np.array([[0.0, 1.0]]))
    except Jumping:
        raise bordered.Diverged("f jumps where the solution crosses a switch.") from None
    return first + (last - first) * found[abs(found - 0.5) < 0.5 - AT_EDGE]


def _moved(edges: Array, old: Array, new: Array) -> Array:
    if len(old) != len(new):
        raise bordered.Diverged("The number of breaks changes with the parameter.")
    return np.interp(edges, old, new)
