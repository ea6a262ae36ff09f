"""The region that given solutions cover, and the variables that chart the manifold there."""

from dataclasses import replace

import numpy as np
from scipy.linalg import matrix_balance

from nairm_cli.algorithms.progress import Progress
from nairm_cli.algorithms.reduce.domain import Domain
from nairm_cli.algorithms.reduce.galerkin import LARGE
from nairm_cli.algorithms.reduce.paths import full_solution
from nairm_cli.algorithms.reduce.request import Request
from nairm_cli.algorithms.reduce.sampling import States
from nairm_cli.algorithms.reduce.sites import Sites
from nairm_cli.algorithms.reduce.spaces import Space
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.frozen import frozen_rates, slow_subspace
from nairm_cli.numerics.regions import Ellipsoids, cover
from nairm_cli.numerics.series import Indices
from nairm_cli.problems import Problem

MOST_STEPS, GIVEN_STEPS = 40_000, 400_000  # of one solution; the second if its duration is given
MOST_NUMBERS = 20_000_000  # in its states
DOUBLINGS = 80  # of its length, from a first guess that may be 1e-20 of the slow time scale
LOOSEST, RTOL = 1e-4, 0.01  # its rtol is this share of tol, or of the loosest
TRACE = 1e-3  # a range below this share of the variable's size is taken to be that
NOISE = 1e-9  # of the largest variable: a smaller range is the integrator's error
ELLIPSOIDS, TRANSIENT_ELLIPSOIDS = 96, 16  # the most that the model tests a point against
WELL_INSIDE = 0.9  # the radius below which an ellipsoid holds a point with room to spare
STATES_JUDGED = 120  # at which the Jacobian's eigenvalues or eigenvectors are taken
STATES_KEPT = 2000  # as guides to the sheet
SETTLING = 7.0  # e-folds of the fast directions, after which a solution is on the manifold to about 1e-3


def charted(states: States, chart: list[int]) -> States:
    return replace(states, y=states.v[:, chart])


def thinned(states: States) -> States:
    return states[:: 1 + len(states) // STATES_KEPT]


def solutions(request: Request, progress: Progress) -> list[States]:
    """The full states from each start, for the middle and the ends of the parameters' ranges."""
    domain, family, starts = request.domain, request.family, request.options.along or []
    sets = [family.middle, domain.low, domain.high] if family.names else [family.middle]
    found: list[States] = []
    for parameters in sets:
        for i, start in enumerate(starts):
            progress(f"following start {i + 1}", len(found) / len(sets) / len(starts))
            t, u = _follow(request, family(parameters), np.array(start), i)
            found.append(States(*Sites.along(t, u[:, :0], parameters).place, u))
    return found


def _follow(request: Request, problem: Problem, start: Array, index: int) -> tuple[Array, Array]:
    """For the duration, or twice as long each time until the state is in a region that it has covered."""
    options, span, periods = request.options, request.domain.span, request.domain.periods
    first = span[0] if span else 0.0
    problem.verify(first, start)
    rtol = RTOL * min(options.tol, LOOSEST)
    tolerance = rtol, np.full(problem.d, problem.structure.atol or rtol * (abs(start).max() or 1.0) * TRACE)
    most = min(MOST_STEPS if options.duration == "auto" else GIVEN_STEPS, MOST_NUMBERS // problem.d)
    times, states = np.array([first]), start[None]
    if options.duration != "auto" or span:
        length = min(
            np.inf if options.duration == "auto" else options.duration, span[1] - first if span else np.inf
        )
    else:
        speed = abs(problem.f(first, start)).max() / (abs(start).max() or 1.0)
        length = 2 * max(periods) if periods else 1 / (4 * speed) if 0 < speed < np.inf else 1.0
    for _ in range(DOUBLINGS):
        t, u = full_solution(problem, times[-1], states[-1], first + length, tolerance, most - len(times))
        known, times, states = states, np.append(times, t[1:]), np.vstack([states, u[1:]])
        if times[-1] < first + length and len(times) < most:
            raise SolveError(
                f"The solution from reduce.along[{index}] cannot be followed beyond t = {times[-1]:.6g}. "
                "Give another start, or a shorter reduce.duration."
            )
        if options.duration != "auto" and len(times) >= most:
            raise SolveError(
                f"The solution from reduce.along[{index}] takes over {most:,} steps by t = {times[-1]:.6g}. "
                "Give a shorter reduce.duration."
            )
        if (
            options.duration != "auto"
            or span
            or len(times) >= most
            or _is_covered(known, u, options.margin, rtol)
        ):
            break
        length *= 2
    else:
        raise SolveError(f"The solution from reduce.along[{index}] never settles. Give reduce.duration.")
    return times, states


def _is_covered(known: Array, new: Array, margin: float, rtol: float) -> bool:
    """Whether the new states return to the known ones, or have come to rest.

    A slow drift after a fast transient stays near the known states as well, but it does not slow down.
    """
    from scipy.spatial import KDTree

    columns = slice(None, None, 1 + known.shape[1] // LARGE)
    known, new = known[:, columns], new[:, columns]
    both = np.vstack([known, new])
    ranges = _ranges(both, rtol / TRACE)
    if (
        len(known) < 2
        or KDTree(_filled(known / ranges, margin / 2)).query(new / ranges, p=np.inf)[0].max() > margin / 2
    ):
        return False
    moved, travelled = abs(new[-1] - new[0]), abs(np.diff(new, axis=0)).sum(axis=0)
    at_rest = travelled <= rtol / RTOL * (abs(new).max(axis=0) + ranges)
    return bool((at_rest | (moved < travelled / 3)).all())


def _ranges(u: Array, least: float) -> Array:
    """Of each variable among the states (n, d), and at least this share of its size."""
    return np.ptp(u, axis=0) + least * abs(u).max(axis=0) + NOISE * abs(u).max() + np.finfo(float).tiny


def _filled(points: Array, spacing: float) -> Array:
    """The polygon through the points (n, k), at even steps of at most spacing in any component."""
    length = np.append(0, np.cumsum(abs(np.diff(points, axis=0)).max(axis=1)))
    even = np.linspace(0, length[-1], min(2 + int(length[-1] / spacing), 4 * MOST_STEPS))
    return np.column_stack([np.interp(even, length, column) for column in points.T])


def _spread(u: Array, count: int) -> Indices:
    """Rows of the states (n, d) at about equal distances along their path."""
    steps = (abs(np.diff(u, axis=0)) / _ranges(u, 0.0)).max(axis=1)
    length = np.append(0, np.cumsum(steps))
    return np.unique(
        np.append(np.searchsorted(length, np.linspace(0, length[-1], count)).clip(max=len(u) - 1), 0)
    )


def settling(space: Space, solution: States, p: int) -> int:
    """The first row at which the fast directions have decayed; at most the one halfway along the path."""
    rows = _spread(solution.v, STATES_JUDGED)
    J = space.linearise(solution[rows], solution.v[rows][:, space.kept])[1]
    rates = np.interp(solution.t, solution.t[rows], np.nan_to_num(-frozen_rates(J)[:, p]))
    decay = np.append(0, np.cumsum(np.diff(solution.t) * rates[1:].clip(0)))
    return min(int(np.searchsorted(decay, SETTLING)), len(decay) - 1)


def pick_chart(space: Space, settled: list[States], p: int) -> list[int]:
    """The p variables that take most part in the slow modes, where they take least.

    With P the projector on the slow eigenvectors along the fast ones, that part is det P[chart, chart].
    It is free of units, 1 for variables that are purely slow, and 0 where the manifold folds.
    """
    states = States.joined([each[_spread(each.v, 2 + STATES_JUDGED // len(settled))] for each in settled])
    J = space.linearise(states, states.v[:, space.kept])[1]
    if not len(J := J[np.isfinite(J).all(axis=(1, 2))]):
        raise SolveError("The Jacobian is not finite on the solutions of reduce.along.")
    rates = frozen_rates(J)
    gaps = rates[:, p - 1] - rates[:, p]
    # Where the frozen eigenvalues have hardly a gap, their projector means nothing.
    P = np.array([_slow_projector(matrix, p) for matrix in J[gaps >= np.median(gaps) / 3]])

    def part(chart: list[int]) -> float:
        return float(np.linalg.det(P[:, chart][:, :, chart]).min())

    k = len(space.kept)
    chart = np.argsort(-np.median(np.einsum("mii->mi", P), axis=0), kind="stable")[:p].tolist()
    for _ in range(3 * p):  # each choice in turn is made again, given the others
        others = chart[1:]
        chart = max(([*others, i] for i in (chart[0], *range(k)) if i not in others), key=part)
    return sorted(int(space.kept[i]) for i in chart)


def _slow_projector(J: Array, p: int) -> Array:
    balanced = matrix_balance(J, permute=False)[0]  # a change of units
    right, left = (slow_subspace(matrix, p, np.ones(len(J))) for matrix in (balanced, balanced.T))
    return right @ np.linalg.pinv(left.T @ right) @ left.T


def region(
    request: Request, found: list[States], settled: list[int], chart: list[int]
) -> tuple[Domain, Sites]:
    """The domain, and sites of the settled solutions, which it must not lose."""
    y = np.vstack([each.v[:, chart] for each in found])
    least, most = y.min(axis=0), y.max(axis=0)
    ranges = np.maximum(most - least, TRACE * abs(y).max(axis=0))
    margin = request.options.margin * np.where(ranges > 0, ranges, ranges.max() or 1.0)
    # A variable that keeps its sign may mean nothing with the other, as a concentration does.
    low = np.where((least >= 0) & (most > 0), np.maximum(least - margin, least / 2), least - margin)
    high = np.where((most <= 0) & (least < 0), np.minimum(most + margin, most / 2), most + margin)

    def points(parts: list[Array]) -> Array:
        return np.vstack([_filled(part[:, chart] / margin, 1 / 4) for part in parts]) * margin

    later = points([each.v[first:] for each, first in zip(found, settled, strict=True)])
    tube = cover(later, margin, ELLIPSOIDS)
    early = points([each.v[: first + 1] for each, first in zip(found, settled, strict=True)])
    if len(early := early[tube.radii(early).min(axis=1) > WELL_INSIDE]):
        more = cover(early, margin, TRANSIENT_ELLIPSOIDS)
        tube = Ellipsoids(np.vstack([tube.centres, more.centres]), np.vstack([tube.shapes, more.shapes]))
    names, given = tuple(request.family().variables[i] for i in chart), request.domain
    domain = replace(
        given, coordinates=names, low=np.append(low, given.low), high=np.append(high, given.high)
    )
    required = later.clip(least, most)[:: 1 + len(later) // STATES_KEPT]
    return domain.around(tube), Sites.along(np.zeros(len(required)), required, request.family.middle)
