"""Points of the manifold at many sites: in a batch and in chains of warm starts, within a budget."""

import hashlib
import time
from collections.abc import Callable, Iterable, Iterator, MutableMapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np

from nairm_cli.algorithms.point import Point, PointSolver
from nairm_cli.algorithms.point.findings import NO_MANIFOLD
from nairm_cli.algorithms.point.options import ManifoldOptions, PointOptions, SolverOptions
from nairm_cli.algorithms.points.api import PointsSolver
from nairm_cli.algorithms.points.groups import Indices
from nairm_cli.algorithms.progress import Progress, silent
from nairm_cli.algorithms.reduce.spaces import Space
from nairm_cli.errors import ModelError, SolveError
from nairm_cli.numerics.arrays import Array

CHAIN = 12  # sites solved in a row, each from the last: one task for a worker
ASTRAY = 0.5  # the share of the fast variables that are off on another sheet; a few traces may be on any
LEAST_BATCH = 48  # sites: for fewer, a batch's own single solves cost as much as chains of warm starts
FOR_VALIDATION = 0.25  # of a budget


@dataclass(frozen=True)
class Samples:
    """Points of the manifold, in the kept variables. Where a solve failed, v is NaN."""

    sites: Array  # (m, 1 + p + parameters)
    v: Array  # (m, k)
    errors: Array  # (m, k): the solver's estimates; infinite where it failed or found no gap
    slopes: Array  # (m, k, p): ∂v/∂y, or NaN
    windows: Array  # (m,): each solve's T
    messages: Array  # (m,) of text: why a solve was limited or failed

    def __len__(self) -> int:
        return len(self.sites)

    def __getitem__(self, rows: Any) -> "Samples":
        return Samples(*(getattr(self, each.name)[rows] for each in fields(self)))

    def __add__(self, other: "Samples") -> "Samples":
        return Samples(
            *(np.concatenate([getattr(self, each.name), getattr(other, each.name)]) for each in fields(self))
        )

    @classmethod
    def unsolved(cls, sites: Array, k: int, p: int) -> "Samples":
        m = len(sites)
        unknown = np.full((m, k), np.nan), np.full((m, k), np.inf), np.full((m, k, p), np.nan)
        return cls(sites, *unknown, np.zeros(m), np.full(m, "", dtype=object))

    @property
    def found(self) -> "Samples":
        return self[np.isfinite(self.v).all(axis=1)]

    def doubt(self, allowed: Array) -> Array:
        """Each point's largest estimate, as a share of the error allowed (k,)."""
        return (self.errors / allowed).max(axis=1)


class _Continued(SolverOptions):
    """With no search for the sheet along forward solutions, which costs as much as dozens of points."""

    anchors: ClassVar[bool] = False


@dataclass(frozen=True)
class Expected:
    """What is known of the points beforehand, which keeps them on one sheet."""

    v: Array  # (m, k), or NaN
    within: Array  # (m, k): a point that is further off than this may be on another sheet

    def __getitem__(self, rows: Any) -> "Expected":
        return Expected(self.v[rows], self.within[rows])

    @classmethod
    def roughly(cls, v: Array) -> "Expected":
        return cls(v, np.full(v.shape, np.inf))


@dataclass(frozen=True)
class Chain:
    """Neighbouring sites. A worker calls solve()."""

    space: Space
    sites: Array
    expected: Expected
    options: SolverOptions
    search: bool  # whether a limited point is worth a search along forward solutions
    deadline: float  # by time.time(), which all processes share

    def key(self) -> str:
        """What decides the result, for a run that is resumed."""
        settings = [self.options.rtol, self.options.atol, self.search]
        parts = (self.sites, self.expected.v, self.space.kept, self.space.modes, settings)
        return hashlib.sha256(b"".join(np.asarray(x).tobytes() for x in parts if x is not None)).hexdigest()

    def solve(self) -> Samples:
        slow = self.space.slow
        samples = Samples.unsolved(self.sites, len(self.space.kept), len(slow))
        last, search = None, self.search
        for i in range(len(self.sites)):
            if time.time() >= self.deadline:
                return samples[:i]
            point = self._point(i, last, search)
            if isinstance(point, SolveError):
                samples.messages[i] = str(point)
            else:
                samples.v[i], samples.windows[i] = point.u, point.T
                samples.messages[i] = "" if point.status == "converged" else point.message
                # Without a gap, a small estimate says only that the point is on some invariant curve.
                if point.findings.cause not in NO_MANIFOLD:
                    samples.errors[i] = point.errors
                    samples.slopes[i] = np.linalg.lstsq(point.Q[slow].T, point.Q.T, rcond=None)[0].T
                last = point if point.status == "converged" else last
            if samples.messages[i] and time.time() > self.deadline:
                return samples[:i]  # it was cut short, and says nothing about the manifold
            search = search and not samples.messages[i]  # one that was in vain is not repeated next door
        return samples

    def _point(self, i: int, last: Point | None, search: bool) -> Point | SolveError:
        """From the last point if that serves, and otherwise as the solver would for a user."""
        expected = self.expected[i]
        state = expected.v if np.isfinite(expected.v).all() else None
        if last is None and state is None and search:
            return self._solved(i, self.options, None)
        quick = self._solved(i, _Continued(**dict(self.options)), last or state)
        if isinstance(quick, Point):
            off = abs(quick.u - expected.v) > expected.within + 3 * quick.errors
            astray = off[self.space.fast].mean() >= ASTRAY
            if not astray and (quick.status == "converged" or not search):
                return quick
        elif not search and (last or state is not None):
            return quick
        thorough = self._solved(i, self.options, last if state is None else state)
        return thorough if isinstance(thorough, Point) else quick

    def _solved(self, i: int, options: SolverOptions, guess: Point | Array | None) -> Point | SolveError:
        site, slow = self.sites[i], self.space.slow
        problem = self.space.problem(site[1 + len(slow) :])
        if (seconds := self.deadline - time.time()) < (options.max_seconds or np.inf):
            options = options.model_copy(update={"max_seconds": max(seconds, 1e-3)})
        values = {problem.variables[j]: float(value) for j, value in zip(slow, site[1:], strict=False)}
        state = guess.tolist() if isinstance(guess, np.ndarray) else None
        point = PointOptions.checked({"t": float(site[0]), "values": values, "guess": state})
        try:
            solver = PointSolver(problem, ManifoldOptions.checked({}), options)
            return solver.solve(point, guess if isinstance(guess, Point) else None)
        except ModelError:
            raise
        except SolveError as error:
            return error


class Batch(Chain):
    """Many sites with the same parameters, solved together. Those that this does not settle stay NaN."""

    def key(self) -> str:
        return hashlib.sha256(f"batch {super().key()}".encode()).hexdigest()

    def solve(self) -> Samples:
        slow, sites, expected = self.space.slow, self.sites, self.expected
        samples = Samples.unsolved(sites, len(self.space.kept), len(slow))
        if (seconds := self.deadline - time.time()) <= 0:
            return samples[:0]
        problem = self.space.problem(sites[0, 1 + len(slow) :])
        limit = min(seconds, self.options.max_seconds or np.inf)
        options = _Continued(**dict(self.options))
        options = options.model_copy(update={"max_seconds": limit if np.isfinite(limit) else None})
        names, values = [problem.variables[j] for j in slow], sites[:, 1 : 1 + len(slow)]
        solver = PointsSolver(
            problem, ManifoldOptions.checked({}), options, names, values, sites[:, 0], expected.v, slopes=True
        )
        points = solver.together()
        off = abs(points.u - expected.v) > expected.within + 3 * points.errors
        good = (points.status == "converged") & (off[:, self.space.fast].mean(axis=1) < ASTRAY)
        assert points.slopes is not None
        samples.v[good], samples.errors[good] = points.u[good], points.errors[good]
        samples.slopes[good], samples.windows[good] = points.slopes[good], points.T[good]
        return samples


def in_this_process(chains: Iterable[Chain]) -> Iterator[Samples]:
    return (chain.solve() for chain in chains)


@dataclass
class Sampler:
    """Every solve of a reduction goes through solve(), which counts it."""

    options: SolverOptions
    max_solves: float = np.inf
    max_seconds: float = np.inf
    progress: Progress = silent
    workers: Callable[[list[Chain]], Iterable[Samples]] = in_this_process  # gives the results in order
    saved: MutableMapping[str, Samples] | None = None  # by Chain.key(); new results are added
    solves: int = 0
    began: float = field(default_factory=time.time)
    stopped_by: str = ""  # the setting that has cut the work short

    def left(self, *, validating: bool = False) -> tuple[float, float]:
        """How many more solves the budget allows, and until what time."""
        share = 1 if validating else 1 - FOR_VALIDATION
        return np.ceil(share * self.max_solves) - self.solves, self.began + share * self.max_seconds

    def spent(self, *, validating: bool = False) -> bool:
        solves, deadline = self.left(validating=validating)
        if solves <= 0 or time.time() >= deadline:
            self.stopped_by = "max_solves" if solves <= 0 else "max_seconds"
            return True
        return False

    def out_of_time(self, *, validating: bool = False) -> bool:
        """For the work that needs no solves."""
        if time.time() < self.left(validating=validating)[1]:
            return False
        self.stopped_by = "max_seconds"
        return True

    def solve(
        self,
        space: Space,
        sites: Array,
        expected: Expected,
        tolerance: tuple[float, float],  # rtol and atol
        *,
        search: bool = False,
        validating: bool = False,
    ) -> Samples:
        """The points at the sites, in another order; fewer if the budget ends."""
        solves, deadline = self.left(validating=validating)
        wanted, sites = len(sites), sites[: int(np.clip(solves, 0, len(sites)))]
        options = self.options.model_copy(
            update=dict(zip(("rtol", "atol"), map(float, tolerance), strict=True))
        )
        samples, rest = Samples.unsolved(sites[:0], len(space.kept), len(space.slow)), np.arange(len(sites))

        def add(solved: Samples) -> Samples:
            self.solves += len(solved)
            stage = "validating" if validating else "fitting"
            self.progress(f"{stage}: {self.solves} points", (len(samples) + len(solved)) / wanted)
            return samples + solved

        expected = expected[rest]
        same_parameters = not np.ptp(sites[:, 1 + len(space.slow) :], axis=0).any() if len(sites) else False
        if len(sites) >= LEAST_BATCH and same_parameters and np.isfinite(expected.v).all():
            (solved,) = self._solved([Batch(space, sites, expected, options, search, deadline)])
            samples, rest = (
                add(solved.found),
                np.delete(rest, np.flatnonzero(np.isfinite(solved.v).all(axis=1))),
            )
        chains = [
            Chain(space, sites[rest[rows]], expected[rest[rows]], options, search, deadline)
            for rows in _chains(sites[rest])
        ]
        for solved in self._solved(chains):
            samples = add(solved)
        if len(samples) < wanted:
            self.spent(validating=validating)
        return samples

    def _solved(self, chains: list[Chain]) -> Iterator[Samples]:
        """Each one's samples, from those saved or else from the workers."""
        saved = {} if self.saved is None else self.saved
        keys = [chain.key() for chain in chains]
        new = iter(self.workers([chain for chain, key in zip(chains, keys, strict=True) if key not in saved]))
        known = [key in saved for key in keys]
        for chain, key, is_known in zip(chains, keys, known, strict=True):
            solved = saved[key] if is_known else next(new)
            if not is_known and len(solved) == len(chain.sites):
                saved[key] = solved
            yield solved


def _chains(sites: Array) -> list[Indices]:
    """Rows of the sites, in short paths from neighbour to neighbour. The first begins in the middle."""
    if not len(sites):
        return []
    x = (sites - sites.mean(axis=0)) / (np.ptp(sites, axis=0) + np.finfo(float).tiny)
    order, here, taken = [], np.zeros(x.shape[1]), np.zeros(len(x))
    for _ in x:
        order.append(int(np.argmin(((x - here) ** 2).sum(axis=1) + taken)))
        here, taken[order[-1]] = x[order[-1]], np.inf
    return np.array_split(np.array(order), -(-len(x) // CHAIN))
