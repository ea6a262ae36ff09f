"""The problems that a batch's points belong to: one, or one for each set of parameters."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from nairm_cli.algorithms.point.bvp.breaks import BRIEFEST, FAR, breaks_beyond
from nairm_cli.algorithms.points.groups import Indices, Mask
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.compiled.tape import Tapes
from nairm_cli.problems import Problem
from nairm_cli.problems.breaks import NO_BREAKS
from nairm_cli.problems.equations.crossings import Crossings
from nairm_cli.problems.equations.joined import joined

SPARE = 1.5  # breaks are sought this many times as far back as is asked, for the next and longer mesh


class Instants(NamedTuple):
    """Where f is evaluated, but for the states. The arrays have one shape."""

    t: Array
    which: Indices  # of the problems


class Systems:
    """Problems with the same variables. States are (…, c·d), in the order of the instants."""

    def __init__(self, problems: Sequence[Problem], is_compiled: bool = False) -> None:
        self.problems, self.d, self.is_compiled = problems, problems[0].d, is_compiled
        self.autonomous = all(problem.autonomous for problem in problems)
        self.joined = joined(problems)
        self.has_crossings = any(
            own.crossings for own in ([self.joined.problem] if self.joined else problems)
        )

    @cached_property
    def tapes(self) -> Tapes | None:
        tapes = [tape() for problem in self.problems if (tape := problem.tape)]
        return Tapes.of(tapes) if len(tapes) == len(self.problems) else None

    def _by_tape(
        self, t: Array, which: Indices, u: Array, with_jacobians: bool
    ) -> tuple[Array, Array] | None:
        if not (self.is_compiled and self.tapes):
            return None
        from nairm_cli.numerics.compiled.evaluate import many

        tape, parameters = self.tapes
        u = np.concatenate([u, parameters[which.ravel()]], axis=1) if parameters.size else u
        return many(tape, np.require(t, float, ["C", "W"]), np.require(u, float, ["C", "W"]), with_jacobians)

    def rates(self, at: Instants, states: Array) -> Array:
        """f, in the shape of the states. NaN where the model objects: these states are ours."""
        t, u = at.t.ravel(), states.reshape(-1, self.d)
        found = self._by_tape(t, at.which, u, False)
        rates = found[0] if found else self._each(at.which, u, lambda own, rows, u: own.probe(t[rows], u))
        return rates[:, : self.d].reshape(states.shape)

    def jacobians(self, at: Instants, states: Array) -> Array:
        """(m, d, d), for all m instants."""
        t, u = at.t.ravel(), states.reshape(-1, self.d)
        if (found := self._by_tape(t, at.which, u, True)) and np.isfinite(
            found[1]
        ).all():  # else perhaps 0 × ∞
            return found[1][:, : self.d, : self.d]
        return self._each(at.which, u, lambda own, rows, u: dense(own.jacobians(t[rows], u)))[
            :, : self.d, : self.d
        ]

    def unseen(self, which: Indices, t: Array, u: Array) -> Array:
        """Problem.unseen, where equally many stretches in a row belong to each of these problems."""
        which = which.ravel().repeat(t.shape[1] // which.size)
        return self._each(which, u, lambda own, rows, u: own.unseen(t[:, rows], u))[:, : self.d]

    def may_cross(self, which: Indices, t: Array, u: Array) -> Mask:
        """For g groups, whose problems are which (g, k): false where `unseen` is zero throughout a box.

        The boxes hold the times (a, g, b) and the states (…, g, c, d).
        """
        if not (self.has_crossings and self.joined):
            return np.full(len(which), self.has_crossings)
        problem, g = self.joined.problem, len(which)
        parts = u, self.joined.parameters[which], np.clip(t, *problem.defined)[..., None]
        # With the points last, since NumPy is slow to reduce any other axis.
        rows = [
            np.moveaxis(each, (-3, -1), (0, 1)).reshape(g, each.shape[-1], -1) for each in parts if each.size
        ]
        boxes = np.array(
            [np.hstack([end.reduce(each, axis=2) for each in rows]) for end in (np.fmin, np.fmax)]
        )
        assert isinstance(problem.crossings, Crossings)
        return np.bincount(problem.crossings.rows_crossed(boxes), minlength=g) > 0

    def _each(self, which: Indices, u: Array, function: Callable[[Problem, Any, Array], Array]) -> Array:
        """function(problem, rows, their states), for the states u (…, m, d)."""
        if len(self.problems) == 1:
            return function(self.problems[0], slice(None), u)
        if self.joined:
            return function(self.joined.problem, slice(None), self.joined.states(which, u))
        numbers, parts = zip(*split(which.ravel()), strict=True)
        values = np.concatenate(
            [
                function(self.problems[i], rows, u[..., rows, :])
                for i, rows in zip(numbers, parts, strict=True)
            ]
        )
        ordered = np.empty_like(values)
        ordered[np.concatenate(parts)] = values
        return ordered


class Breaks:
    """Those before each of m points. u (d,) is a typical state, and rate that of the fast decay."""

    def __init__(self, systems: Systems, points: Instants, u: Array, rate: float) -> None:
        self.systems, self.points, self.u, self.rate = systems, points, u, rate
        self._known: dict[int, Array] = {}
        self.times_differ = bool(np.ptp(points.t))
        self._T = np.inf if systems.autonomous else 0.0

    def of(self, point: int, T: float) -> Array:
        """The times of all that may matter to its window of this length, in it and beyond."""
        return self._found(T).get(point, NO_BREAKS)

    def exist(self, T: float) -> bool:
        return bool(self._found(T))

    def kinds(self, points: Indices, T: float) -> Indices:
        """A number for each point, which those share whose windows of this length have the same breaks.

        It is 0 where there are none.
        """
        found, kinds = self._found(T), np.zeros(len(self.points.t), int)
        numbers: dict[Any, int] = {}
        for point in points.tolist() if found else ():
            t, which = self.points.t[point], self.points.which[point]
            times = found.get(point, NO_BREAKS)
            if len(inside := times[times >= t - T]):
                own = which if self.systems.problems[which].jumps else None  # its doses are its own
                kinds[point] = numbers.setdefault((t, own, inside.tobytes()), len(numbers) + 1)
        return kinds[points]

    def of_mesh(self, seed: int, T: float) -> Array:
        """Those at which a mesh has its edges: the seed's, or none if the points' times differ."""
        return NO_BREAKS if self.times_differ else self.of(seed, T)

    def fit_mesh(self, points: Indices, seed: int, T: float) -> Mask:
        """Whether their windows have just those."""
        kinds = self.kinds(np.append(points, seed), T)
        return kinds[:-1] == (0 if self.times_differ else kinds[-1])

    def _found(self, T: float) -> dict[int, Array]:
        if self._T < T:
            self._T, self._known = SPARE * T, dict(self._sought(SPARE * T))
        return self._known

    def _sought(self, T: float) -> Iterator[tuple[int, Array]]:
        """One search serves the points of a problem whose times are near each other."""
        t, reach = self.points.t, T + FAR / self.rate
        same = self.systems.joined and self.systems.joined.same_breaks
        for which, own in split(0 * self.points.which if same else self.points.which):
            problem = self.systems.problems[which]
            for _, near in split((t[own] - t[own].min()) // reach):
                points = own[near]
                first, last = t[points].min() - T, t[points].max()
                times = np.union1d(
                    problem.breaks_between(first, last, self.u, BRIEFEST / self.rate),
                    breaks_beyond(problem, first, -self.rate, self.u),
                )
                for point in points.tolist() if len(times) else ():
                    if len(felt := times[(t[point] - reach <= times) & (times <= t[point])]):
                        yield point, felt


def split(keys: Any) -> Iterator[tuple[Any, Indices]]:
    """Each value among the keys (m,), and the rows that have it, ascending."""
    order = np.argsort(keys, kind="stable")
    ends = [0, *(np.flatnonzero(np.diff(keys[order])) + 1).tolist(), len(keys)]
    return ((keys[order[first]], order[first:last]) for first, last in pairwise(ends))


def dense(jacobians: Any) -> Array:
    """(m, d, d), from that or from a list of dense or sparse matrices."""
    if isinstance(jacobians, np.ndarray):
        return jacobians
    return np.array([J if isinstance(J, np.ndarray) else J.toarray() for J in jacobians])
