"""Points of the manifold at many sites: in a batch and in chains of warm starts, within a budget."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, MutableMapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nairm_cli.algorithms.point import Point, PointSolver
from nairm_cli.algorithms.point.findings import Cause, Findings, findings_of_failure
from nairm_cli.algorithms.point.options import ManifoldOptions, PointOptions, SolverOptions
from nairm_cli.algorithms.points.api import PointsSolver, in_time
from nairm_cli.algorithms.points.asked import Asked
from nairm_cli.algorithms.points.sheets import LEAST_UNWITNESSED
from nairm_cli.algorithms.progress import Progress, silent
from nairm_cli.algorithms.reduce.budget import Budget, Phase
from nairm_cli.algorithms.reduce.sites import Sites
from nairm_cli.algorithms.reduce.spaces import Space
from nairm_cli.errors import ModelError, SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.clock import wall
from nairm_cli.numerics.compiled import backend
from nairm_cli.numerics.regions import Mask
from nairm_cli.numerics.series import Indices
from nairm_cli.numerics.window.criteria import on_other_sheets

CHAIN = 12  # sites solved in a row, each from the last: one task for a worker
ASTRAY = 0.5  # a point is on another sheet if this share of its fast variables is off; a few traces may be
# Seconds for one point of a progress variable. A past that crosses the front may take hundreds of times the
# usual tenth of a second, and the invariance equation does without that point.
PATIENCE = 4.0

Tolerance = tuple[float, Any]  # rtol, and atol: an array (k,), or "auto"


@dataclass(frozen=True)
class States(Sites):
    """Sites, with the k kept variables at each."""

    v: Array  # (m, k), or NaN where they are not known

    @property
    def is_known(self) -> Mask:
        return np.asarray(np.isfinite(self.v).all(axis=1))


@dataclass(frozen=True)
class Expected(States):
    """What is known of the points beforehand, which keeps them on one sheet."""

    within: Array  # (m, k): a point that is further off than this may be on another sheet

    @classmethod
    def roughly(cls, sites: Sites, v: Array) -> "Expected":
        return cls(*sites.place, v, np.full(v.shape, np.inf))


@dataclass(frozen=True)
class Samples(States):
    """Points of the manifold."""

    errors: Array  # (m, k): the solver's estimates; infinite where it failed, or did not prove a gap
    slopes: Array  # (m, k, p): ∂v/∂y, or NaN
    causes: Array  # (m,): the Cause of each point that did not converge, and else None
    reasons: Array  # (m,): the same in words, for the user alone

    @classmethod
    def unsolved(cls, sites: States) -> "Samples":
        (m, k), p = sites.v.shape, sites.y.shape[1]
        unknown = np.full((m, k), np.nan), np.full((m, k), np.inf), np.full((m, k, p), np.nan)
        return cls(*sites.place, *unknown, np.full(m, None), np.full(m, None))

    @property
    def found(self) -> "Samples":
        return self[self.is_known]

    @property
    def converged(self) -> Mask:
        return np.array([cause is None for cause in self.causes], dtype=bool)

    def has_cause(self, *causes: Cause) -> Mask:
        return np.array([cause in causes for cause in self.causes], dtype=bool)

    def error_ratio(self, allowed: Array) -> Array:
        """Each point's largest estimate, over the error allowed (k,)."""
        return (self.errors / allowed).max(axis=1)


class _Continued(SolverOptions):
    """With no search for the sheet along forward solutions, which costs as much as dozens of points."""

    anchors: ClassVar[bool] = False


@dataclass(frozen=True)
class Chain:
    """Neighbouring sites. A worker calls solve()."""

    space: Space
    sites: Expected
    options: SolverOptions
    search: bool  # whether a limited point is worth a search along forward solutions
    deadline: float  # by wall(), which all processes share
    is_hasty: bool = False  # whether to stop at a point that is on no manifold, since each costs much
    back_end: backend.Backend = "numpy"  # the reduction's, so that a worker gives the same bits

    def key(self) -> str:
        """What decides the result, for a run that is resumed."""
        settings = type(self).__name__, self.options.rtol, self.options.atol, self.search
        parts = (self.sites.rows, self.sites.v, self.space.kept, self.space.modes, *settings)
        return hashlib.sha256(b"".join(np.asarray(x).tobytes() for x in parts if x is not None)).hexdigest()

    def solve(self) -> Samples:
        with backend.pinned(self.back_end):
            return self._samples()

    def _samples(self) -> Samples:
        samples, last, search = Samples.unsolved(self.sites), None, self.search
        for i in range(len(samples)):
            if wall() >= self.deadline:
                return samples[:i]
            point = self._point(self.sites[i], last, search)
            findings = point.findings if isinstance(point, Point) else findings_of_failure(point)
            if isinstance(point, Point):
                samples.v[i] = point.u
                if findings.on_manifold:  # else a small estimate says only that it is on some invariant curve
                    samples.errors[i], samples.slopes[i] = (
                        point.errors,
                        point.slopes(self.space.slow.tolist()),
                    )
                if point.status == "converged":
                    last = point
                    continue
            if wall() > self.deadline:
                return samples[:i]  # it was cut short, and says nothing about the manifold
            samples.causes[i], samples.reasons[i] = self._shortfall(self.sites[i], point, findings)
            if self.is_hasty and not findings.on_manifold:
                return samples[: i + 1]
            search = False  # a search that was in vain is not repeated at the next site
        return samples

    def _shortfall(self, site: Expected, point: Point | SolveError, findings: Findings) -> tuple[Cause, str]:
        """A solve that has no diagnosis may have failed at once, where the model has no value."""
        if findings.diagnosis:
            return findings.diagnosis.cause, findings.diagnosis.why
        problem = self.space.problem(site.parameters[0])
        if isinstance(point, SolveError) and (
            why := problem.explain_nonfinite(site.t[0], np.nan_to_num(site.v[0], nan=1))
        ):
            return Cause.UNDEFINED, why.rstrip(".")
        return Cause.UNKNOWN, str(point).rstrip(".") if isinstance(
            point, SolveError
        ) else "It falls short of tol"

    def _point(self, site: Expected, last: Point | None, search: bool) -> Point | SolveError:
        """From the last point if that serves, and otherwise as the solver would for a user."""
        state = site.v[0] if site.is_known.all() else None
        quick = None
        if last or state is not None or not search:
            quick = self._solved(site, _Continued.model_construct(**dict(self.options)), last or state)
            if isinstance(quick, SolveError):
                if not search:
                    return quick
            elif not self._astray(site, quick).any() and (quick.status == "converged" or not search):
                return quick
        thorough = self._solved(site, self.options, last if state is None else state)
        return thorough if isinstance(thorough, Point) or quick is None else quick

    def _astray(self, sites: Expected, points: Any) -> Mask:
        """The test is made for each variable alone."""
        off = on_other_sheets(*(x[..., None] for x in (points.u, sites.v, points.errors, sites.within)))
        return np.asarray(off[:, self.space.fast].mean(axis=1) >= ASTRAY)

    def _solved(self, site: Sites, options: SolverOptions, guess: Point | Array | None) -> Point | SolveError:
        problem = self.space.problem(site.parameters[0])
        values = {problem.variables[j]: y for j, y in zip(self.space.slow, site.y[0].tolist(), strict=True)}
        state = guess.tolist() if isinstance(guess, np.ndarray) else None
        point = PointOptions.checked({"t": float(site.t[0]), "values": values, "guess": state})
        try:
            solver = PointSolver(problem, ManifoldOptions.checked({}), in_time(options, self.deadline))
            return solver.solve(point, guess if isinstance(guess, Point) else None)
        except ModelError:
            raise
        except SolveError as error:
            return error


class BatchTask(Chain):
    """Many sites, solved as a batch. Those that it does not settle stay NaN.

    Like a chain, it continues one solve to its neighbours, and what is expected of them tests the sheet.
    """

    def _samples(self) -> Samples:
        sites, samples = self.sites, Samples.unsolved(self.sites)
        if wall() >= self.deadline:
            return samples[:0]
        variables = self.space.problem(sites.parameters[0]).variables
        asked = Asked(
            self.space.problem, [variables[j] for j in self.space.slow], sites.y, sites.t, sites.parameters
        )
        options = _Continued.model_construct(**dict(self.options))
        solver = PointsSolver(asked, ManifoldOptions.checked({}), options, sites.v, slopes=True)
        solver.is_witnessed, solver.deadline = False, self.deadline
        points = solver.together()
        good = (points.status == "converged") & ~self._astray(sites, points)
        assert points.slopes is not None
        samples.v[good], samples.errors[good] = points.u[good], points.errors[good]
        samples.slopes[good] = points.slopes[good]
        return samples


def back_end() -> backend.Backend:
    """That of every reduction: its points and paths save about what the kernels take to load, or more."""
    return backend.for_work(backend.LOADING)


def in_this_process(chains: Iterable[Chain]) -> Iterator[Samples]:
    return (chain.solve() for chain in chains)


@dataclass
class Sampler:
    """Every solve of a reduction goes through solve(), which counts it."""

    options: SolverOptions
    budget: Budget
    progress: Progress = silent
    workers: Callable[[list[Chain]], Iterable[Samples]] = in_this_process  # gives the results in order
    saved: MutableMapping[str, Samples] | None = None  # by Chain.key(); new results are added

    def solve(
        self,
        space: Space,
        sites: Expected,
        tolerance: Tolerance,
        *,
        search: bool = False,
        is_hasty: bool = False,
        phase: Phase = Phase.MANIFOLD,
    ) -> Samples:
        """The points at the sites, in another order; fewer if the budget ends."""
        solves, deadline = self.budget.solves_left(phase), self.budget.deadline(phase)
        wanted, sites = len(sites), sites[: int(np.clip(solves, 0, len(sites)))]
        options = self.options.model_copy(update={"rtol": float(tolerance[0]), "atol": tolerance[1]})
        if space.scale:
            options = options.model_copy(update={"max_seconds": min(options.max_seconds or np.inf, PATIENCE)})
        samples, settings = Samples.unsolved(sites[:0]), (options, search, deadline, is_hasty, back_end())

        def add(solved: Samples) -> Samples:
            self.budget.solves += len(solved)
            stage = "validating" if phase is Phase.VALIDATION else "fitting"
            self.progress(f"{stage}: {self.budget.solves} points", (len(samples) + len(solved)) / wanted)
            return samples + solved

        if len(sites) >= LEAST_UNWITNESSED and sites.is_known.all():
            (solved,) = self._solved([BatchTask(space, sites, *settings)])
            samples, sites = add(solved.found), sites[~solved.is_known] if len(solved) else sites
        chains = [Chain(space, sites[rows], *settings) for rows in _chains(sites.rows)]
        for solved in self._solved(chains):
            samples = add(solved)
        if len(samples) < wanted:
            self.budget.spent(phase)
        return samples

    def _solved(self, chains: list[Chain]) -> Iterator[Samples]:
        """Each one's samples, from those saved or else from the workers."""
        saved = {} if self.saved is None else self.saved
        keys = [chain.key() for chain in chains]
        known = [key in saved for key in keys]
        new = iter(self.workers([chain for chain, done in zip(chains, known, strict=True) if not done]))
        for chain, key, done in zip(chains, keys, known, strict=True):
            solved = saved[key] if done else next(new)
            if not done and len(solved) == len(chain.sites):
                saved[key] = solved
            yield solved


def _chains(places: Array) -> list[Indices]:
    """Rows of the places, in short paths from neighbour to neighbour. The first begins in the middle."""
    if not len(places):
        return []
    x = (places - places.mean(axis=0)) / (np.ptp(places, axis=0) + np.finfo(float).tiny)
    order, here, taken = [], np.zeros(x.shape[1]), np.zeros(len(x))
    for _ in x:
        order.append(int(np.argmin(((x - here) ** 2).sum(axis=1) + taken)))
        here, taken[order[-1]] = x[order[-1]], np.inf
    return np.array_split(np.array(order), -(-len(x) // CHAIN))
