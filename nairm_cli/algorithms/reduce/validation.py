"""A model's errors at sites and along solutions that its fit never saw.

Errors are ratios to what the tolerance allows, unless they are called distances.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
from scipy.linalg import expm

from nairm_cli.algorithms.reduce.assembly import TIME_SCALES
from nairm_cli.algorithms.reduce.budget import Phase
from nairm_cli.algorithms.reduce.fitting import FOR_VALIDATION, FRESH, NOISE, RESOLVED, Fitter
from nairm_cli.algorithms.reduce.invariance import Correction, correct
from nairm_cli.algorithms.reduce.model import ReducedModel
from nairm_cli.algorithms.reduce.paths import MOST_GROWTH, RTOL, Path, full_flow, full_states, reduced_path
from nairm_cli.algorithms.reduce.sampling import Expected, Samples
from nairm_cli.algorithms.reduce.sites import Sites
from nairm_cli.algorithms.reduce.spaces import Space
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.frozen import frozen_rates
from nairm_cli.numerics.series import Indices

SCAN, LEAST_SCAN = 2000, 100  # sites at which the invariance equation's defect is taken: in all, and a piece
BLOCK = 125  # of them at a time, since each has a dense Jacobian
POINTS_PER_AXIS = 8  # fresh points that are spread over the domain, for each axis and for two more
PATHS, LARGE_PATHS, LARGE_POINTS = 10, 4, 2  # the last two where the full system is costly
LATER = 1000  # periods, or slow time scales, up to which half of the scan's sites are moved
BRIEF = 0.01  # a path must cover this share of a range, or of the horizon
STAYS = 0.4  # of the horizon: eight slow time scales, which no mere passage through a box takes
CLEARLY_LIMITED = 10  # an error ratio above this is more than the caution of the solver's estimates
TIMES_COMPARED = 300  # on one path
LEAST_GAP = 0.02  # slow and fast rates that differ by less than this share of the fast one have no gap
ROUGH = 0.01  # a point with an estimate above this share of a size is no evidence for or against a model
# The full system's atol, over the error allowed. LSODA's errors add up to many times its tolerance; those
# of Radau, which large systems get, do not.
FULL_ATOL, LARGE_ATOL = 1e-4, 3e-3


@dataclass(frozen=True)
class Errors(Sites):
    """At each site, the worst variable."""

    ratios: Array  # (m,)
    distances: Array  # (m,): the largest absolute error, which may be another variable's
    variables: Indices  # (m,)

    @classmethod
    def of(cls, sites: Sites, differences: Array, allowed: Array) -> "Errors":
        """differences is (m, d), and NaN counts as infinite."""
        distances = np.nan_to_num(abs(differences), nan=np.inf, posinf=np.inf)
        ratios = distances / allowed
        return cls(*sites.place, ratios.max(axis=1), distances.max(axis=1), ratios.argmax(axis=1))

    @property
    def worst(self) -> float:
        return float(self.ratios.max(initial=0))

    def largest(self, count: int) -> "Errors":
        return self[np.argsort(-self.ratios)[:count]]


@dataclass(frozen=True)
class Comparison(Path):
    """A path, at the n times at which it was compared."""

    lifted: Array  # (n, d)
    full: Array  # (n, d): the full system's solution from lifted[0]


@dataclass
class Validation:
    manifold: Errors  # the distance from the manifold
    trajectories: Errors  # the difference from the full system's solutions
    excess: float  # the worst of those, over what the path magnifies a perturbation by
    samples: Samples  # the fresh points
    comparisons: list[Comparison]
    scanned: Sites
    gapless: Sites  # at which nothing shows a gap
    complete: bool  # the budget allowed all of it, and every point that it relies on was resolved
    snapshots: list[Array] = field(default_factory=list)  # full states (n, d), for a subspace to grow by
    undetermined: bool = False  # invariant manifolds far from this one would pass as well
    experiments: Errors | None = None  # those of the trajectories that are whole experiments
    failure: str | None = None  # why the model could not run one

    @property
    def worst(self) -> float:
        return max(self.manifold.worst, self.excess)

    @property
    def passed(self) -> bool:
        return self.worst <= 1 and self.complete and not len(self.gapless) and not self.undetermined


@dataclass(frozen=True)
class _Scan:
    """The invariance equation at many sites."""

    defects: Errors
    suspects: Sites  # where the frozen eigenvalues show no gap, the worst first
    horizon: float


def validate(fitter: Fitter, model: ReducedModel) -> Validation:
    domain, space, allowed = fitter.domain, fitter.space, fitter.allowance.judged
    scan = _scan(fitter, model)
    sites = _sites(fitter, scan)
    samples = fitter.solve(sites, phase=Phase.VALIDATION)
    complete = (
        not fitter.budget.spent(Phase.VALIDATION) if fitter.skips_points else len(samples) == len(sites)
    )
    gapless = sites[:0]
    fitter.add(samples)  # the next fit takes them over
    complete &= not len(fitter.obstacles)
    evidence = samples.error_ratio(fitter.allowed) <= max(RESOLVED, ROUGH / fitter.tol)
    manifold, snapshots = [_against(model, space, samples[evidence], fitter.allowed, allowed)], []
    if fitter.by_invariance:
        manifold.append(scan.defects)
        if (samples[~evidence].rows[:, None] == scan.suspects.rows).all(axis=2).any():
            gapless = scan.suspects
    else:
        complete &= bool(fitter.is_resolved(samples).all())
        if not space.exact:
            points, whole = _full_points(fitter, model, sites), Space(space.family, space.chart)
            complete &= len(points) == LARGE_POINTS
            points = points[np.isfinite(points.errors).all(axis=1)]
            manifold.append(_against(model, whole, points, allowed, allowed))
            snapshots.append(points.v)

    paths = _paths(fitter, model, scan)
    comparisons = list(_compared(fitter, model, paths))
    complete &= 0 < len(comparisons) == len(paths)
    trajectories, excess = [scan.defects[:0]], 0.0
    for each in comparisons:
        trajectories.append(Errors.of(each, each.lifted - each.full, allowed))
        excess = max(excess, float((trajectories[-1].ratios / each.growth).max()))
        # The full solution finds the true manifold by itself, so its distance from the model's counts too.
        visited = Sites(each.t, space.coordinates(each.full, each.parameters), each.parameters)
        visited, states = visited[inside := domain.holds(visited)], each.full[inside]
        manifold.append(Errors.of(visited, model.states(visited.rows) - states, allowed))
        snapshots.append(states)
    if fitter.by_invariance and not len(gapless) and not _attracts(fitter, paths):
        gapless = scan.defects
    return Validation(
        Errors.joined(manifold), Errors.joined(trajectories), excess, samples, comparisons,
        scan.defects, gapless, complete, snapshots,
        fitter.by_invariance and _is_undetermined(fitter, model, paths, scan.horizon),
    )  # fmt: skip


def _corrections(fitter: Fitter, sites: Sites) -> Iterator[tuple[Sites, Correction]]:
    """The sites in blocks, in their order, with what the invariance equation says there."""
    which = fitter.part_of(sites)
    for rows in np.split(np.arange(len(sites)), np.flatnonzero(np.diff(which)) + 1):
        patch = fitter.parts[which[rows[0]]].patch
        assert patch is not None
        for block in np.array_split(rows, 1 + len(rows) // BLOCK):
            yield sites[block], correct(fitter.space, patch, sites[block], fitter.allowed)


def _spread(fitter: Fitter, corners: int, count: int, pool: int | None = None) -> Sites:
    """Corners and drawn sites on every piece; half as many in a subspace, where they cost more."""
    domain, count = fitter.domain, count // (1 if fitter.space.exact else 2)
    return Sites.joined(
        [
            domain.corners(corners, part.piece, fitter.random)
            + domain.draw(count, part.piece, fitter.random, pool)
            for part in fitter.parts
        ]
    )


def _scan(fitter: Fitter, model: ReducedModel) -> _Scan:
    domain, space = fitter.domain, fitter.space
    sites = _spread(fitter, LEAST_SCAN, max(SCAN // len(fitter.parts), LEAST_SCAN), FOR_VALIDATION)
    sites = sites[:FRESH] if fitter.budget.out_of_time(Phase.VALIDATION) else sites
    sites.t[1::2] += _shifts(fitter, sites[1::2])
    defects, judged, gaps, slow_rates = [], [], [], []
    for block, found in _corrections(fitter, sites):
        corrected = space.expand(block, found.v + np.nan_to_num(found.delta))
        corrected[~np.isfinite(found.delta).all(axis=1)] = np.nan
        defects.append(Errors.of(block, model.states(block.rows) - corrected, fitter.allowance.judged))
        some = slice(None, None, 1 + len(space.kept) // FRESH)  # eigenvalues are the costly part
        judged.append(block[some])
        gaps += _frozen_gaps(found.jacobian[some], found.across[some], domain.p).tolist()
        slow_rates += found.slowest(domain.widths).tolist()
        if fitter.budget.out_of_time(Phase.VALIDATION):
            break
    horizon = fitter.request.options.horizon
    if horizon == "auto" and fitter.request.options.is_experiment:
        horizon = fitter.request.end - fitter.request.first
    elif horizon == "auto" and domain.finite_span:
        horizon = float(np.ptp(domain.finite_span))
    elif horizon == "auto":  # a model at rest has no time scale, and any will do
        slow = float(np.median(slow_rates or 0.0)) or 1.0
        horizon = max(
            TIME_SCALES / slow, 2 * max(domain.periods, default=0) / domain.speeds(sites.parameters).min()
        )
    suspects = Sites.joined(judged)[np.argsort(gaps)[: np.count_nonzero(np.less(gaps, LEAST_GAP))]]
    return _Scan(Errors.joined(defects), domain.at_rest(suspects), horizon)


def _shifts(fitter: Fitter, sites: Sites) -> Array:
    """Changes of time that the model says make no difference.

    The forcing was checked at a few states only, and may act only at others.
    """
    domain, shares = fitter.domain, fitter.random.random(len(sites))
    if len(domain.periods) == 1:
        return np.round(LATER**shares) * domain.periods[0] / domain.speeds(sites.parameters)
    if domain.time_axes or fitter.space.family().autonomous:
        return 0 * shares
    rates = next(_corrections(fitter, sites[:FRESH]))[1].slowest(domain.widths)
    return LATER**shares / (rates.max(initial=0) or np.inf)


def _frozen_gaps(jacobians: Array, across: Array, p: int) -> Array:
    """The gap after eigenvalue p as a share of the fast rate, (m,).

    There is no gap where the leading mode across the manifold is one of the p slow ones.
    """
    finite = np.isfinite(jacobians).all(axis=(1, 2)) & np.isfinite(across).all(axis=(1, 2))
    values, normal = (np.sort_complex(np.linalg.eigvals(x[finite]))[:, ::-1] for x in (jacobians, across))
    slow, fast = np.minimum(values[:, p - 1].real, 0), values[:, p].real
    is_fast = abs(values - normal[:, :1]).argmin(axis=1) >= p
    gaps = np.zeros(len(jacobians))
    gaps[finite] = is_fast * (slow - fast) / (abs(fast) + np.finfo(float).tiny)
    return gaps


def _sites(fitter: Fitter, scan: _Scan) -> Sites:
    """Where to solve: at the scan's largest defects and least gaps, at corners, and all over."""
    count = max(POINTS_PER_AXIS * (2 + len(fitter.domain.periodic)) // len(fitter.parts), FRESH // 2)
    worst, suspects = scan.defects.largest(FRESH), scan.suspects[:: 1 + 2 * len(scan.suspects) // FRESH]
    spread = fitter.promising(_spread(fitter, 0, count) + worst)
    # Solutions enter at corners and edges, so no other check reaches those. They are worth a limited point.
    corners = _spread(fitter, count // 2 if len(fitter.resolved) and not fitter.skips_points else 0, 0)
    sites = fitter.domain.at_rest(Sites.joined([worst[:2], suspects, corners, spread]))
    return sites[np.sort(np.unique(sites.rows, axis=0, return_index=True)[1])]


def _full_points(fitter: Fitter, model: ReducedModel, others: Sites) -> Samples:
    """A few points of the full system, which show what a subspace misses."""
    sites = (fitter.domain.corners(LARGE_POINTS, fitter.domain.span, fitter.random) + others)[:LARGE_POINTS]
    share = NOISE * fitter.aim
    tolerance = fitter.allowance.for_solver(share)[0], share / 2 * fitter.allowance.full
    whole, expected = Space(fitter.space.family, fitter.space.chart), model.states(sites.rows)
    return fitter.sampler.solve(whole, Expected.roughly(sites, expected), tolerance, phase=Phase.VALIDATION)


def _against(model: ReducedModel, space: Space, samples: Samples, kept: Array, allowed: Array) -> Errors:
    """A resolved point's own estimate is added. A limited one shows only what is well beyond its own."""
    differences = abs(model.states(samples.rows) - space.expand(samples, samples.v))
    tangent = space.tangent(samples.v[0]) if len(samples) else np.zeros((len(allowed), len(kept)))
    errors = samples.errors if tangent is None else samples.errors @ abs(tangent).T
    resolved = (samples.error_ratio(kept) <= RESOLVED)[:, None]
    shown = np.where(resolved, differences + errors, np.maximum(differences - 3 * errors, 0))
    return Errors.of(samples, shown, allowed)


def _paths(fitter: Fitter, model: ReducedModel, scan: _Scan) -> list[Path]:
    """From the largest defects, from corners and from all over, passing over those that leave at once."""
    domain, random, wanted = fitter.domain, fitter.random, PATHS if fitter.space.exact else LARGE_PATHS
    corners = domain.corners(wanted // 2, domain.span, random)
    spread = domain.draw(4 * wanted, domain.span, random)
    starts = Sites.joined([scan.defects.largest(wanted // 4), corners, spread])
    if domain.finite_span:
        starts.t[1::2] = domain.finite_span[0]
    paths: list[Path] = []
    for i in range(len(starts)):
        path = reduced_path(model, domain, starts[i], scan.horizon, fitter.allowed[fitter.space.slow])
        if (np.ptp(path.y, axis=0) > BRIEF * domain.widths).any() or path.duration > BRIEF * scan.horizon:
            paths.append(path)
        if len(paths) == wanted or fitter.budget.out_of_time(Phase.VALIDATION):
            break
    return sorted(paths, key=lambda path: -path.duration)


def _compared(fitter: Fitter, model: ReducedModel, paths: list[Path]) -> Iterator[Comparison]:
    atol = fitter.allowance.full * (FULL_ATOL if fitter.space.exact else LARGE_ATOL)
    for i, path in enumerate(paths):
        fitter.sampler.progress(f"validating: solution {i + 1} of the full system", i / len(paths))
        path = path[np.unique(np.linspace(0, len(path) - 1, TIMES_COMPARED).astype(int))]
        lifted, problem = model.states(path.rows), fitter.space.family(path.parameters[0])
        deadline = fitter.budget.deadline(Phase.VALIDATION)
        flow = full_flow(problem, path.t[0], lifted[0], path.t[-1], (RTOL, atol), deadline)
        if (full := full_states(flow, path.t, problem.d)) is None:
            fitter.budget.out_of_time(Phase.VALIDATION)
            return
        yield Comparison(*path.place, path.growth, lifted, full)


def _is_undetermined(fitter: Fitter, model: ReducedModel, paths: list[Path], horizon: float) -> bool:
    """Whether solutions only pass through a box in which points are limited.

    Any smooth values where they enter then extend to an invariant manifold. It takes a solution that
    stays, near which all but one of those manifolds are rough, to single that out. In a span of time none
    stays: the manifold at its start depends on a forcing's past, which the invariance equation never sees.
    """
    domain, allowed = fitter.domain, fitter.allowed[fitter.space.slow]
    limited = (samples := fitter.samples)[samples.error_ratio(fitter.allowed) > CLEARLY_LIMITED]
    if fitter.request.is_rehearsed:
        return False
    if len(limited) and domain.finite_span and (domain.tube is None or fitter.space.family().inputs):
        return True
    if domain.tube is not None or not len(limited):
        return False
    # From the middle of the box outwards.
    reach = np.linspace(0, 1, 2 * PATHS)[:, None]
    shares = 0.5 + reach * fitter.random.uniform(-0.5, 0.5, (len(reach), len(domain.low)))
    starts = domain.at_rest(domain.at(shares, np.full(len(reach), domain.span[0] if domain.span else 0.0)))
    more = (reduced_path(model, domain, starts[i], horizon, allowed) for i in range(len(starts)))
    return not any(
        path.duration > STAYS * horizon or path.growth[-1] > MOST_GROWTH / 2 for path in chain(paths, more)
    )


def _attracts(fitter: Fitter, paths: list[Path]) -> bool:
    """Whether, along the paths, perturbations across the manifold decay, and faster than any along it.

    An invariant manifold may be a fast one, or repel, and frozen eigenvalues can mislead about that.
    """
    across = along = 0.0
    for path in paths[:LARGE_PATHS]:
        nodes = path[:: 1 + len(path) // (2 * TIMES_COMPARED)]
        found, steps = [each for _, each in _corrections(fitter, nodes)], np.diff(nodes.t)
        normal, tangent = (np.concatenate([getattr(x, name) for x in found]) for name in ("across", "along"))
        across += _log_growth(normal, steps, fitter.allowed[fitter.space.fast])
        along -= _log_growth(-tangent[::-1], steps[::-1], fitter.allowed[fitter.space.slow])
    return not paths or across * (1 - LEAST_GAP) < min(along, 0)


def _log_growth(matrices: Array, steps: Array, scale: Array) -> float:
    """log of the spectral radius of the flow of x' = A x, with A given at the ends of the steps."""
    exponents = steps[:, None, None] * (matrices[1:] + matrices[:-1]) / 2 * scale / scale[:, None]
    if not np.isfinite(exponents).all():
        return np.inf
    identity = product = np.eye(len(scale))
    shifts = frozen_rates(exponents)[:, 0]  # taken out of each factor, or it would underflow
    total = float(shifts.sum())
    for exponent, shift in zip(exponents, shifts, strict=True):
        product = expm(exponent - shift * identity) @ product
        total += np.log(norm := np.linalg.norm(product))
        product /= norm
    return total + np.log(abs(np.linalg.eigvals(product)).max()) if np.isfinite(product).all() else np.inf
