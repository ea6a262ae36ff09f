"""The solutions of the full system that `along` asks for."""

from dataclasses import dataclass

import numpy as np

from nairm_cli.algorithms.progress import Progress
from nairm_cli.algorithms.reduce.budget import Budget
from nairm_cli.algorithms.reduce.domain import latin_hypercube
from nairm_cli.algorithms.reduce.galerkin import LARGE
from nairm_cli.algorithms.reduce.paths import OutOfSeconds, full_flow, steps_of
from nairm_cli.algorithms.reduce.request import Request
from nairm_cli.algorithms.reduce.sampling import States
from nairm_cli.algorithms.reduce.sites import Sites
from nairm_cli.algorithms.simulate import explain
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.series import Indices

MOST_STEPS, GIVEN_STEPS = 40_000, 400_000  # of one solution; the second if its duration is given
MOST_NUMBERS = 20_000_000  # in its states
DOUBLINGS = 80  # of its length, from a first guess that may be 1e-20 of the slow time scale
LOOSEST, RTOL = 1e-4, 0.01  # its rtol is this share of tol, or of the loosest
TRACE = 1e-3  # a range below this share of the variable's size is taken to be that
CORNERS = 16  # of the parameters' box, in one round of solutions; beyond four parameters, a sample
INNER = 4  # further sets in a round, for each parameter


@dataclass(frozen=True)
class Solution:
    """The full states at the integrator's steps. It has no coordinates yet."""

    parameters: Array
    start: int  # its place in along
    legs: list[States]  # from the start and from each dose, up to the next dose


class Solutions(list[Solution]):
    """From each start, for more and more sets of parameters."""

    def __init__(self, request: Request, budget: Budget, progress: Progress, sets: Array) -> None:
        self.request, self.budget, self.progress = request, budget, progress
        self.random = np.random.default_rng(2)
        self.follow(sets)

    @property
    def states(self) -> States:
        return States.joined([leg for each in self for leg in each.legs])

    def fresh_sets(self) -> Array:
        """Corners that have not been followed, and sets inside the box, half of them on its faces."""
        domain, k = self.request.domain, len(self.request.family.names)
        shares = latin_hypercube(INNER * k, k, self.random)
        faces = np.arange(0, len(shares) * (k > 1), 2)
        shares[faces, self.random.integers(k or 1, size=len(faces))] = self.random.integers(
            2, size=len(faces)
        )
        corners = self.random.choice(2**k, min(2**k, CORNERS) * bool(k), replace=False)
        shares = np.vstack([corners[:, None] >> np.arange(k) & 1, shares])
        sets = domain.at(shares, np.zeros(len(shares))).parameters
        return sets[
            [i for i, row in enumerate(sets) if not any((row == each.parameters).all() for each in self)]
        ]

    def follow(self, sets: Array) -> list[Solution]:
        """Add the solutions for these sets of parameters, and return them."""
        starts = range(len(self.request.starts(self.request.family.middle)))
        for done, (parameters, i) in enumerate((parameters, i) for parameters in sets for i in starts):
            self.progress(f"following solution {len(self) + 1}", done / len(sets) / len(starts))
            self.append(Solution(parameters, i, self._legs(parameters, i)))
        return self[len(self) - len(sets) * len(starts) :]

    def _legs(self, parameters: Array, i: int) -> list[States]:
        request, dosed = self.request, self.request.dosed(parameters)
        t, u = request.first, dosed.after_jump(request.first, request.starts(parameters)[i])
        dosed.verify(t, u)
        if not np.isfinite(request.end):
            return [self._until_covered(parameters, i, u)]
        doses, legs = dosed.jumps.times(t, request.end) if dosed.jumps else np.empty(0), []
        for end in np.setdiff1d([*doses, request.end], t).tolist():
            legs.append(self._leg(parameters, i, t, u, end, GIVEN_STEPS))
            if legs[-1].t[-1] < end:
                where = f"takes over {len(legs[-1]) - 1:,} steps by t = {legs[-1].t[-1]:.6g}"
                raise SolveError(f"{self._name(parameters, i)} {where}. Give a shorter reduce.duration.")
            t, u = end, dosed.after_jump(end, legs[-1].v[-1])
        if t in doses:  # the last state is the one after that dose
            legs.append(States(*Sites.along(np.array([t]), u[None, :0], parameters).place, u[None]))
        return legs

    def _leg(self, parameters: Array, i: int, t: float, u: Array, end: float, most: int) -> States:
        problem, rtol = self.request.family(parameters), RTOL * min(self.request.options.tol, LOOSEST)
        flow = full_flow(problem, t, u, end, (rtol, None), self.budget.deadline())
        times, states = steps_of(flow, t, u, min(most, MOST_NUMBERS // problem.d))
        if stuck := flow.obstacle:
            if isinstance(stuck.cause, OutOfSeconds):
                raise stuck.cause
            error = explain(problem, stuck, "Give another start, or a shorter reduce.duration.")
            raise type(error)(f"{self._name(parameters, i)} cannot be followed. {error}")
        return States(*Sites.along(times, states[:, :0], parameters).place, states)

    def _name(self, parameters: Array, i: int) -> str:
        origin = f"reduce.along[{i}]" if isinstance(self.request.options.along, list) else "problem.start"
        values = zip(self.request.family.names, parameters, strict=True)
        return f"The solution from {origin}" + "".join(f", with {name} = {x:.6g}," for name, x in values)

    def _until_covered(self, parameters: Array, i: int, u: Array) -> States:
        """Twice as long each time, until the state is in a region that it has covered."""
        options, periods, t = self.request.options, self.request.domain.periods, self.request.first
        rate = np.nanmax(abs(self.request.family(parameters).f(t, u) / np.where(u, u, np.inf)))
        length = 2 * max(periods) if periods else 1 / (4 * rate) if 0 < rate < np.inf else 1.0
        known = self._leg(parameters, i, t, u, t + length, MOST_STEPS)
        for _ in range(DOUBLINGS):
            if known.t[-1] < t + length:  # chaos never covers all that it will
                return known
            length *= 2
            new = self._leg(parameters, i, known.t[-1], known.v[-1], t + length, MOST_STEPS - len(known) + 2)
            if _is_covered(known.v, new.v, options.margin, RTOL * min(options.tol, LOOSEST)):
                return known + new[1:]
            known += new[1:]
        raise SolveError(f"{self._name(parameters, i)} never settles. Give reduce.duration.")


def _is_covered(known: Array, new: Array, margin: float, rtol: float) -> bool:
    """Whether the new states return to the known ones, or have come to rest.

    A slow drift after a fast transient stays near the known states as well, but it does not slow down.
    """
    from scipy.spatial import KDTree

    columns = slice(None, None, 1 + known.shape[1] // LARGE)
    known, new = known[:, columns], new[:, columns]
    ranges = _ranges(np.vstack([known, new]), rtol / TRACE)
    before = evenly(known / ranges, min(2 + int(2 * lengths(known / ranges)[-1] / margin), 4 * MOST_STEPS))
    if KDTree(before).query(new / ranges, p=np.inf)[0].max() > margin / 2:
        return False
    moved, travelled = abs(new[-1] - new[0]), abs(np.diff(new, axis=0)).sum(axis=0)
    at_rest = travelled <= rtol / RTOL * (abs(new).max(axis=0) + ranges)
    return bool((at_rest | (moved < travelled / 3)).all())


def _ranges(u: Array, least: float) -> Array:
    """Of each variable among the states (n, d), and at least this share of its size."""
    return np.ptp(u, axis=0) + least * abs(u).max(axis=0) + np.finfo(float).tiny


def lengths(points: Array) -> Array:
    """Along the polygon through the points (n, k), up to each, in the maximum norm."""
    return np.append(0, np.cumsum(abs(np.diff(points, axis=0)).max(axis=1)))


def evenly(points: Array, count: int) -> Array:
    """count points of that polygon, at even steps."""
    length = lengths(points)
    return np.column_stack([np.interp(np.linspace(0, length[-1], count), length, x) for x in points.T])


def spread(u: Array, count: int) -> Indices:
    """Rows of the states (n, d) at about equal distances along their path."""
    length = lengths(u / _ranges(u, TRACE))
    return np.unique([0, *np.searchsorted(length, np.linspace(0, length[-1], count)).clip(max=len(u) - 1)])
