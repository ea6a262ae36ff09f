"""A large system in a small subspace, found by proper orthogonal decomposition of snapshots.

The subspace is u = offset + modes v, where v are the values of a few of the variables themselves. Their
equation is the Galerkin projection v' = modes⁺ f(t, u). It is only a means to the manifold: the model is
validated against the full system, whose solutions enlarge the subspace where it falls short.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import qr, solve_triangular

from nairm_cli.algorithms.reduce.allowance import ROUNDING
from nairm_cli.algorithms.reduce.domain import Domain
from nairm_cli.algorithms.reduce.paths import full_flow, steps_of
from nairm_cli.algorithms.reduce.request import Request
from nairm_cli.algorithms.reduce.sampling import States
from nairm_cli.algorithms.reduce.sites import Sites
from nairm_cli.algorithms.reduce.spaces import Space
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.frozen import frozen_rates, slow_subspace
from nairm_cli.numerics.operators import is_matrix_free
from nairm_cli.numerics.scales import shared_on_grids
from nairm_cli.numerics.shifted import shifted_solver
from nairm_cli.problems import Problem
from nairm_cli.problems.conservation import kept_laws
from nairm_cli.problems.family import Family
from nairm_cli.problems.problem import ExactProblem

LARGE = 100  # variables; the invariance equation takes dense matrices of this order at thousands of sites
LARGE_NETWORK = 400  # species: a subspace loses the trace ones, so it is the last resort
MOST_MODES, MOST_SNAPSHOTS = 80, 400  # the subspace must itself be a small system, and its SVD quick
LEFT_OUT = 0.003  # of the error allowed: what the subspace may miss of a snapshot
LACKING = 0.03  # and what it must miss of a later state to be enlarged
RUNS, RUN_STEPS = 8, 50  # short solutions for the first snapshots
RUN_RTOL = 0.1  # of tol: they need only show the subspace
CACHED = 40_000  # numbers in a block of states that stays in the cache, and so is several times faster
SINGULAR = 1e-9  # a singular value or eigenvalue below this share of the largest counts as zero
RUN_DECAY = 10  # e-folds of the fast directions in one, or else a period
OVERSHOOT = 0.1  # of the box: they start this far beyond it, to be near the manifold when they enter
SPARE_MODES, ITERATIONS = 4, 12  # of the inverse iteration for the slow modes


def is_large(problem: Problem) -> bool:
    return problem.d > (LARGE_NETWORK if problem.structure.concentrations else LARGE)


class Galerkin(Space):
    """The subspace that holds the snapshots (n, d) to well within tol, and p modes at the least."""

    exact = False
    modes: Array
    offset: Array

    def __init__(self, request: Request, chart: list[int], snapshots: Array, p: int) -> None:
        sizes, options = abs(snapshots).max(axis=0), request.options
        fields = _field_sizes(request.family(), snapshots, sizes)
        allowed = np.maximum(options.tol * sizes + options.atol, ROUNDING / LEFT_OUT * fields)
        self.snapshots = snapshots = snapshots[:: 1 + len(snapshots) // MOST_SNAPSHOTS]
        self.allowed, mean = allowed, snapshots.mean(axis=0)
        left = (snapshots - mean) / allowed
        basis = np.linalg.svd(left, full_matrices=False)[2][:MOST_MODES]
        rank = 0
        while rank < len(basis) and (rank < p + 2 or abs(left).max() > LEFT_OUT):
            left -= np.outer(left @ basis[rank], basis[rank])
            rank += 1
        basis = basis[:rank]
        if rank <= p or (chart and np.linalg.matrix_rank(basis[:, chart], SINGULAR) < len(chart)):
            raise SolveError(
                "The variables of reduce.over do not vary independently on the solutions, so they cannot be "
                "coordinates. Take others, further apart, or use reduce.along."
            )
        # Pivoting picks the variables that fix the amplitudes best, once the coordinates have fixed theirs.
        open_modes = qr(basis[:, chart])[0][:, len(chart) :].T @ basis if chart else basis
        kept = [*chart, *qr(open_modes, mode="r", pivoting=True)[1][: rank - len(chart)]]
        self.modes = np.ascontiguousarray(
            allowed[:, None] * np.linalg.solve(basis[:, kept], basis).T / allowed[kept]
        )
        self.offset = mean - self.modes @ mean[kept]
        orthonormal, triangle = qr(self.modes / fields[:, None], mode="economic")
        self.projection = solve_triangular(triangle, orthonormal.T) / fields
        super().__init__(request.family, chart, kept)

    def expand(self, sites: Sites, v: Array) -> Array:
        return self._states(v)

    def _states(self, v: Array) -> Array:
        return self.offset + v @ self.modes.T

    def misses(self, states: Array) -> bool:
        """Whether one of these states (n, d) is notably outside the subspace."""
        return bool((abs(self._states(states[:, self.kept]) - states) > LACKING * self.allowed).any())

    def problem(self, parameters: Array) -> Problem:
        full = self.family(parameters)
        known = vars(full).get("_galerkin")  # the solver keeps its warm starts for the very same problem
        if known is None or known[0] is not self.modes or known[1] is not full:
            known = vars(full)["_galerkin"] = self.modes, full, self._projected(full)
        return known[2]

    def _projected(self, full: Problem) -> Problem:
        def in_blocks(function: Callable[[Array, Array], Array], t: Array, v: Array) -> Array:
            blocks = np.array_split(np.arange(len(v)), min(len(v), 1 + len(v) * full.d // CACHED))
            return np.concatenate([function(t[rows], self._states(v[rows])) for rows in blocks])

        def rates(t: Array, u: Array) -> Array:
            return full.rates(t, u) @ self.projection.T

        def jacobians(t: Array, u: Array) -> Array:
            return np.array([self.projection @ (J @ self.modes) for J in full.jacobians(t, u)])

        problem = ExactProblem(
            partial(in_blocks, rates),
            partial(in_blocks, jacobians),
            variables=[full.variables[i] for i in self.kept],
            autonomous=full.autonomous,
            start=None if full.start is None else self.projection @ (full.start - self.offset),
        )
        problem.finder = lambda start, end, v, width: full.breaks_between(start, end, self._states(v), width)
        return problem


def _field_sizes(problem: Problem, states: Array, sizes: Array) -> Array:
    """For each variable the largest size in its field, so that the projection is the same in any units."""
    from scipy.sparse import csc_array

    J = problem.jac(float(np.clip(0.0, *problem.defined)), states[-1])
    if not is_matrix_free(J):
        sizes = shared_on_grids(sizes, csc_array(abs(J)))
    return np.where((sizes > 0) & (not is_matrix_free(J)), sizes, sizes.max() or 1.0)


def snapshots(family: Family, domain: Domain, chart: list[int], tol: float, deadline: float) -> States:
    """Full states of short solutions all over a box, at a small share of the cost of points.

    Each starts from the nearest state so far, moved along its slow modes to the coordinates of a site.
    """
    random, p, problem, widths = np.random.default_rng(1), domain.p, family(), domain.widths
    middle, count = domain.low[:p] + widths / 2, max(RUNS, 4 * p)
    corners = domain.corners(count // 2, domain.span, random)
    starts = domain.draw(count - len(corners), domain.span, random) + corners
    known = (np.zeros(problem.d) if problem.start is None else problem.start)[None]
    runs = []
    for t, y, parameters in zip(*starts.place, strict=True):
        each, y = family(parameters), middle + (1 + OVERSHOOT) * (y - middle)
        near = known[np.argmin((abs(known[:, chart] - y) / widths).max(axis=1))]
        each.verify(t, near)
        if cause := each.explain_nonfinite(t, near):
            raise SolveError(f"{cause} Give a typical state as problem.start.")
        modes, fast_rate = _slow_modes(each, t, near, p, random)
        u = near + modes @ np.linalg.lstsq(modes[chart], y - near[chart], rcond=SINGULAR)[0]
        end = t + max(RUN_DECAY / fast_rate, min(domain.periods, default=0.0))
        end = min(end, domain.span[1]) if domain.span else end
        tolerance = RUN_RTOL * tol, RUN_RTOL**2 * tol * _field_sizes(each, u[None], abs(u))
        times, run = steps_of(full_flow(each, t, u, end, tolerance, deadline), t, u, RUN_STEPS)
        inside = (abs(run[:, chart] - middle) <= (0.5 + OVERSHOOT) * widths).all(axis=1)
        runs.append(States(*Sites.along(times, run[:, chart], parameters).place, run)[inside])
        known = np.vstack([known, run[len(run) // 2 :]])
    return States.joined(runs)


def _slow_modes(
    problem: Problem, t: float, u: Array, p: int, random: np.random.Generator
) -> tuple[Array, float]:
    """Roughly, the p slow modes (d, p) and the size of the next rate, from the eigenvalues nearest zero."""
    J, laws = problem.jac(t, u), kept_laws(problem, t, u)
    normals = np.linalg.qr(laws.gradients(u).T)[0] if laws else np.zeros((problem.d, 0))
    block = random.standard_normal((problem.d, 2 * p + SPARE_MODES))
    solve = shifted_solver(complex(SINGULAR * np.linalg.norm(J @ block) / np.linalg.norm(block)), 1.0, J)
    for _ in range(ITERATIONS):
        block = np.real(solve(block - normals @ (normals.T @ block)))  # no mode may change a conserved total
        block = np.linalg.qr(block - normals @ (normals.T @ block))[0]
    small = block.T @ (J @ block)
    if not np.isfinite(small).all():
        raise SolveError("The slow modes were not found. Give a typical state as problem.start.")
    rates = abs(frozen_rates(small[None])[0])
    fast_rate = float(max(rates[p], SINGULAR * rates.max()) or 1.0)
    return block @ slow_subspace(small, p, np.ones(len(small))), fast_rate
