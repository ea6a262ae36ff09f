"""A batch's mesh: the first from a single solve's window, and the next from what the points ask for."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from nairm_cli.algorithms.point import Point
from nairm_cli.algorithms.point.guess.anchoring import TRACE
from nairm_cli.algorithms.points.estimate import Estimate
from nairm_cli.algorithms.points.groups import Indices, Mask
from nairm_cli.algorithms.points.windows import Discretisation, Manifold, SolvedWindows, dense
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.curve import Mesh, graded, redistribute
from nairm_cli.numerics.pieces import just_before
from nairm_cli.numerics.radau import radau
from nairm_cli.numerics.scales import fastest_rate, leading_rate, variable_scales
from nairm_cli.numerics.window.mesh_error import MAX_PIECES
from nairm_cli.problems import Problem

STAGES = 6  # four and five need so many more intervals that they are no faster
# The first mesh has this share of the seed's intervals. A single solve, whose time goes to the interpreter,
# is generous with them; a batch's time is proportional to their number.
FIRST_SHARE = 0.6
REACH = 5.0  # a new interval at the far end spans at most this many e-folds of the fast decay
MOST_GRADING = 2.5  # and is at most this many times as long as its neighbour
MOST_EXTENSION = 0.7  # T grows by at most this share at a time: the new part's guess is only a constant
MOST_UNKNOWNS = 700  # (n + 1) d may not exceed this, since each leader's G has its square in entries


@dataclass
class MeshRequests:
    """What the points that missed the tolerance ask of the next mesh; see Estimate."""

    points: list[Indices] = field(default_factory=list)
    refinement: list[Array] = field(default_factory=list)
    extension: list[Array] = field(default_factory=list)
    e_fold: list[Array] = field(default_factory=list)

    def add(self, members: Indices, found: Estimate, missed: Mask) -> None:
        self.points.append(members[missed])
        self.refinement.append(found.refinement[missed])
        self.extension.append(found.extension[missed])
        self.e_fold.append(found.e_fold[missed])


def seeded(
    manifold: Manifold, seed: Point, number: int, typical: Array, t: Array
) -> tuple[Discretisation, SolvedWindows] | None:
    """The equations for points at the times t (m,), and a start: the seed, which is that number among them.

    typical (d,) says how large the variables are at the other points.
    """
    problem, kept, window, p = manifold.problem, manifold.kept, seed.window, len(manifold.given)
    s = (len(window.t) - 1) // seed.statistics["intervals"]
    own, u = Mesh(radau(s), 0.0, window.t[::s] - seed.t), window.u[:, kept]
    sizes, J = np.maximum(np.abs(u[-1]), typical), dense([problem.jac(seed.t, u[-1])])[0]
    floor = TRACE * seed.findings.sizes[kept] if manifold.accuracy.own else manifold.accuracy.floor
    scale = variable_scales(sizes, problem.f(seed.t, u[-1]), J, leading_rate(J, p + 1), floor)
    if (found := _mesh(problem, t, own.edges, np.full(own.n, FIRST_SHARE), u[0])) is None:
        return None
    nodes = own.interpolate(u, found[0].offsets)
    frame = np.linalg.qr(window.Q[0, kept] / scale[:, None], mode="complete")[0]
    first = SolvedWindows(np.array([number]), nodes[None], np.zeros((1, p + 1, *nodes.shape)), frame[None])
    return Discretisation(manifold, scale, *found), first


def adapted(
    shared: Discretisation, starts: SolvedWindows, t: Array, requests: MeshRequests, served: float
) -> tuple[Discretisation, SolvedWindows] | None:
    """Both on the mesh that this share of the requests asks for. None if there is no such mesh."""
    old = shared.mesh
    refinement, wanted, e_fold = (
        np.quantile(np.nan_to_num(np.concatenate(each)), served, axis=0, method="higher")
        for each in (requests.refinement, requests.extension, requests.e_fold)
    )
    extension = min(float(wanted), MOST_EXTENSION * old.length)
    if not (extension > 0 or refinement.max() > 1):
        return None  # rounding is the limit
    edges, shares = old.edges, np.clip(refinement, 1.0, MAX_PIECES)
    if extension > 0:
        # The first interval may be short only for the far end's transient, which moves on.
        neighbour = (old.h / shares)[:2].max()
        length = np.clip(REACH * e_fold, neighbour, MOST_GRADING * neighbour)
        edges, shares = np.append(edges[0] - extension, edges), np.append(extension / length, shares)
    if (found := _mesh(shared.problem, t, edges, shares, starts.u[0, 0])) is None:
        return None
    weights = old.interpolate(np.eye(len(old.offsets)), found[0].offsets)
    moved = replace(starts, u=weights @ starts.u, tangent=weights @ starts.tangent)
    return replace(shared, mesh=found[0], at_break=found[1], doses=found[2]), moved


def _mesh(
    problem: Problem, t: Array, edges: Array, shares: Array, u: Array
) -> tuple[Mesh, Mask, dict[int, tuple[float, Array]]] | None:
    """The mesh that cuts interval j into about shares[j] and has an edge at each break.

    With it come Discretisation's at_break and doses.

    t (m,) are the points' times, and u (d,) is a typical state. None if no such mesh serves them all.
    """
    breaks = problem.breaks_between(t.min() + edges[0], t.max(), u) - t[0]
    if len(breaks) and np.ptp(t):
        return None
    doses = {}  # by the offset of the interval's left end
    for time in problem.jumps.times(t[0] + edges[0], t[0]).tolist() if problem.jumps else ():
        assert problem.jumps
        if problem.jumps.jacobian(time, u) is not None or (left := just_before(time - t[0])) in doses:
            return None  # the members would not share its Jacobian, or its interval
        if left > edges[0]:
            doses[left] = time, problem.jumps.amount(time)
    breaks = np.union1d(breaks, list(doses))
    marks = np.append(0, np.cumsum(shares))
    stops = np.union1d(breaks[(edges[0] < breaks) & (breaks < 0)], edges[[0, -1]])
    pieces = [stops[:1]]
    for first, last in pairwise(stops):
        own = np.concatenate([[first], edges[(first < edges) & (edges < last)], [last]])
        pieces += [redistribute(own, np.diff(np.interp(own, edges, marks)))[1:-1], np.array([last])]
    edges = np.concatenate(pieces)
    for time, amounts in doses.values():
        jacobians = problem.jacobians(np.array([time, time]), np.array([u, u + amounts]))
        rate = max(-1 / edges[0], *(fastest_rate(abs(J)) for J in jacobians))
        edges = graded(edges, time - t[0], rate)
    if len(edges) * problem.d > MOST_UNKNOWNS:
        return None
    return (
        Mesh(radau(STAGES), 0.0, edges),
        np.isin(edges, breaks),
        {int(edges.searchsorted(left)): dose for left, dose in doses.items()},
    )
