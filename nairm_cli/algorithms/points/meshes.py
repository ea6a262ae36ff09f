"""A batch's mesh: the first from a single solve's window, and the next from what the points ask for."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from nairm_cli.algorithms.point import Point
from nairm_cli.algorithms.point.guess.anchoring import TRACE
from nairm_cli.algorithms.points.estimate import Estimate
from nairm_cli.algorithms.points.groups import Indices, Mask
from nairm_cli.algorithms.points.systems import Breaks, dense
from nairm_cli.algorithms.points.windows import Discretisation, Manifold, SolvedWindows
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.curve import Mesh, graded, redistribute
from nairm_cli.numerics.pieces import just_before
from nairm_cli.numerics.radau import radau
from nairm_cli.numerics.scales import fastest_rate, leading_rate, variable_scales
from nairm_cli.numerics.window.mesh_error import MAX_PIECES

STAGES = 6  # four and five need so many more intervals that they are no faster
# The first mesh has FIRST_SHARE of the seed's intervals. A single solve, whose time goes to the interpreter,
# is generous with them; a batch's time is proportional to their number. That of FEW_POINTS goes to the
# interpreter too, so they get up to AMPLE_SHARE, to need no second mesh, until that is AMPLE_INTERVALS.
FIRST_SHARE, FEW_POINTS, AMPLE_SHARE, AMPLE_INTERVALS = 0.6, 100, 1.2, 6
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
    spare: float = np.inf  # of T, for all the points that got an estimate

    def add(self, members: Indices, found: Estimate, missed: Mask) -> None:
        self.spare = min(self.spare, -found.extension[found.trusted].max(initial=-np.inf))
        self.points.append(members[missed])
        self.refinement.append(found.refinement[missed])
        self.extension.append(found.extension[missed])
        self.e_fold.append(found.e_fold[missed])


def seeded(
    manifold: Manifold, seed: Point, number: int, typical: Array, breaks: Breaks
) -> Iterator[tuple[Discretisation, SolvedWindows]]:
    """The equations for the points of these breaks, and a start: the seed, which is that number among them.

    typical (d,) says how large the variables are at the other points. Most need a longer window than the
    seed's own, so that comes second.
    """
    problem = manifold.systems.problems[breaks.points.which[number]]
    kept, window, p = manifold.kept, seed.window, len(manifold.given)
    s = (len(window.t) - 1) // seed.statistics["intervals"]
    own, u = Mesh(radau(s), 0.0, window.t[::s] - seed.t), window.u[:, kept]
    sizes, J = np.maximum(np.abs(u[-1]), typical), dense([problem.jac(seed.t, u[-1])])[0]
    floor = TRACE * seed.findings.sizes[kept] if manifold.accuracy.own else manifold.accuracy.floor
    scale = variable_scales(sizes, problem.f(seed.t, u[-1]), J, leading_rate(J, p + 1), floor)
    frame = np.linalg.qr(window.Q[0, kept] / scale[:, None], mode="complete")[0]
    ample = np.clip(AMPLE_INTERVALS / own.n, FIRST_SHARE, AMPLE_SHARE)
    shares = np.full(own.n, ample if len(breaks.points.t) <= FEW_POINTS else FIRST_SHARE)
    longer = np.append((1 + MOST_EXTENSION) * own.edges[0], own.edges)
    added = MOST_EXTENSION * own.length / own.h.max() * min(shares[0], 1.0)
    for edges, each in (longer, np.append(added, shares)), (own.edges, shares):
        if found := _mesh(breaks, number, edges, each, u[0]):
            nodes = own.interpolate(u, found[0].offsets)
            first = SolvedWindows(
                np.array([number]), nodes[None], np.zeros((1, p, *nodes.shape)), frame[None]
            )
            yield Discretisation(manifold, breaks, scale, *found), first


def adapted(
    shared: Discretisation, starts: SolvedWindows, seed: int, requests: MeshRequests, served: float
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
    return _remeshed(shared, starts, seed, edges, shares)


def shortened(
    shared: Discretisation, starts: SolvedWindows, seed: int, spare: float
) -> tuple[Discretisation, SolvedWindows] | None:
    """Both without the far intervals that fit into the time to spare, and into what `seeded` added."""
    edges = shared.mesh.edges
    edges = edges[
        edges.searchsorted(edges[0] + min(spare, -edges[0] * MOST_EXTENSION / (1 + MOST_EXTENSION)), "right")
        - 1 :
    ]
    if not spare > 0 or len(edges) > shared.mesh.n or shared.at_break.any():
        return None
    return _remeshed(shared, starts, seed, edges, np.ones(len(edges) - 1))


def _remeshed(
    shared: Discretisation, starts: SolvedWindows, seed: int, edges: Array, shares: Array
) -> tuple[Discretisation, SolvedWindows] | None:
    old = shared.mesh
    if (found := _mesh(shared.breaks, seed, edges, shares, starts.u[0, 0])) is None:
        return None
    weights = old.interpolate(np.eye(len(old.offsets)), found[0].offsets)
    moved = replace(starts, u=weights @ starts.u, tangent=weights @ starts.tangent)
    return replace(shared, mesh=found[0], at_break=found[1], doses=found[2]), moved


def _mesh(
    known: Breaks, seed: int, edges: Array, shares: Array, u: Array
) -> tuple[Mesh, Mask, dict[int, tuple[float, Array]]] | None:
    """The mesh that cuts interval j into about shares[j] and has an edge at each of the seed's breaks.

    With it come Discretisation's at_break and doses. u (d,) is a typical state. None if there is none.
    """
    problem, t = known.systems.problems[known.points.which[seed]], known.points.t[seed]
    breaks = known.of_mesh(seed, -edges[0]) - t
    doses = {}  # by the offset of the interval's left end
    for time in problem.jumps.times(t + edges[0], t).tolist() if problem.jumps and len(breaks) else ():
        assert problem.jumps
        if problem.jumps.jacobian(time, u) is not None or (left := just_before(time - t)) in doses:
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
        edges = graded(edges, time - t, rate)
    if len(edges) * problem.d > MOST_UNKNOWNS:
        return None
    return (
        Mesh(radau(STAGES), 0.0, edges),
        np.isin(edges, breaks),
        {int(edges.searchsorted(left)): dose for left, dose in doses.items()},
    )
