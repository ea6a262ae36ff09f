"""A model's errors at sites and along solutions that its fit never saw.

Errors are shares of what the tolerance allows, unless they are called distances.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
from scipy.linalg import expm

from nairm_cli.algorithms.reduce.fitting import FOR_VALIDATION, RESOLVED, Fitter
from nairm_cli.algorithms.reduce.invariance import Correction, correct
from nairm_cli.algorithms.reduce.model import ReducedModel
from nairm_cli.algorithms.reduce.paths import MOST_GROWTH, Path, full_states, reduced_path
from nairm_cli.algorithms.reduce.sampling import Expected, Samples
from nairm_cli.algorithms.reduce.spaces import Space
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.frozen import frozen_rates
from nairm_cli.numerics.regions import Mask
from nairm_cli.numerics.series import Indices

SCAN = 2000  # sites at which the invariance equation's defect is taken; it needs no solve
BLOCK = 250  # of them at a time, since each has a dense Jacobian
PATHS, LARGE_PATHS, LARGE_POINTS = 10, 4, 2  # the last two where the full system is costly
TIME_SCALES = 20  # of the slowest direction, in a path
BRIEF = 0.01  # a path must cover this share of a range, or of the horizon
STAYS = 0.4  # of the horizon: eight slow time scales, which no mere passage through a box takes
CLEARLY_LIMITED = 10  # times the error allowed; the solver's estimates are about that cautious
TIMES_COMPARED = 300
LEAST_GAP = 0.02  # of the fast rate
ROUGH = 0.01  # of a variable's size: a point with a larger estimate is no evidence for or against a model


@dataclass(frozen=True)
class Errors:
    """At each of m sites, the worst variable."""

    sites: Array
    shares: Array  # (m,)
    distances: Array  # (m,): the largest absolute error, which may be another variable's
    variables: Indices  # (m,)

    @classmethod
    def of(cls, sites: Array, differences: Array, allowed: Array) -> "Errors":
        """differences is (m, d), and NaN counts as infinite."""
        distances = np.nan_to_num(abs(differences), nan=np.inf, posinf=np.inf)
        with np.errstate(over="ignore"):
            shares = distances / allowed
        return cls(sites, shares.max(axis=1), distances.max(axis=1), shares.argmax(axis=1))

    @classmethod
    def joined(cls, parts: list["Errors"]) -> "Errors":
        return cls(
            *(np.concatenate(arrays) for arrays in zip(*(vars(part).values() for part in parts), strict=True))
        )

    @property
    def worst(self) -> float:
        return float(self.shares.max(initial=0))


@dataclass(frozen=True)
class Comparison:
    """A path, at the n times at which it was compared."""

    path: Path
    lifted: Array  # (n, d)
    full: Array  # (n, d): the full system's solution from lifted[0]


@dataclass
class Validation:
    manifold: Errors  # the distance from the manifold
    trajectories: Errors  # the difference from the full system's solutions
    excess: float  # the worst of those, over what the path magnifies a perturbation by
    samples: Samples  # the fresh points
    comparisons: list[Comparison]
    scanned: Array  # sites
    gapless: Array  # sites at which nothing shows a gap
    complete: bool  # the budget allowed all of it, and every point that it relies on was resolved
    snapshots: list[Array] = field(default_factory=list)  # full states (n, d), for a subspace to grow by
    undetermined: bool = False  # invariant manifolds far from this one would pass as well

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
    gaps: Array  # (m,): between the frozen eigenvalues p and p + 1, over the fast rate; or NaN
    horizon: float


def validate(fitter: Fitter, model: ReducedModel) -> Validation:
    domain, space, allowed = fitter.domain, fitter.space, fitter.allowed_in_full
    scan = _scan(fitter, model)
    sites = _sites(fitter, scan)
    samples = fitter.solve(sites, validating=True)
    complete = len(samples) == len(sites)
    resolved = samples.doubt(fitter.allowed) <= RESOLVED
    evidence = samples.doubt(fitter.allowed) <= max(RESOLVED, ROUGH / fitter.request.options.tol)
    manifold = [_against(model, space, samples[evidence], resolved[evidence], allowed)]
    gapless = sites[:0]
    if fitter.by_invariance:
        manifold.append(scan.defects)
        suspects = scan.defects.sites[scan.gaps < LEAST_GAP]
        if any((suspects == site).all(axis=1).any() for site in samples.sites[~evidence]):
            gapless = suspects
    else:
        complete &= bool(resolved.all())

    snapshots = []
    if not space.exact and not fitter.by_invariance:
        whole = Space(space.family, space.chart)
        sites = np.vstack([fitter.domain.corners(LARGE_POINTS, domain.span, fitter.random), sites])[
            :LARGE_POINTS
        ]
        tolerance = fitter.tolerance()[0], fitter.aim / 6 * float(np.quantile(allowed, 0.05))
        points = fitter.sampler.solve(
            whole, sites, Expected.roughly(model.states(sites)), tolerance, validating=True
        )
        complete &= len(points) == len(sites)
        points = points[np.isfinite(points.errors).all(axis=1)]
        manifold.append(_against(model, whole, points, points.doubt(allowed) <= RESOLVED, allowed))
        snapshots.append(points.v)

    paths = _paths(fitter, model, scan)
    comparisons = list(_compared(fitter, model, paths))
    complete &= 0 < len(comparisons) == len(paths)
    trajectories, excess = [Errors.of(sites[:0], np.empty((0, len(allowed))), allowed)], 0.0
    for each in comparisons:
        trajectories.append(Errors.of(each.path.sites, each.lifted - each.full, allowed))
        excess = max(excess, float((trajectories[-1].shares / each.path.growth).max()))
        # The full solution finds the true manifold by itself, so its distance from the model's is a
        # check too.
        visited = each.path.sites.copy()
        visited[:, 1 : 1 + domain.p] = each.full[:, space.chart]
        inside = domain.holds(domain.y(visited).clip(-1e150, 1e150))
        manifold.append(
            Errors.of(visited[inside], model.states(visited[inside]) - each.full[inside], allowed)
        )
        snapshots.append(each.full[inside])
    if fitter.by_invariance and not len(gapless) and not _attracts(fitter, paths):
        gapless = scan.defects.sites
    return Validation(
        Errors.joined(manifold), Errors.joined(trajectories), excess, samples, comparisons,
        scan.defects.sites, gapless, complete, snapshots,
        fitter.by_invariance and _is_undetermined(fitter, model, paths, scan.horizon),
    )  # fmt: skip


def _corrections(fitter: Fitter, sites: Array) -> Iterator[tuple[Indices, Correction]]:
    """Rows of sites, in order if their times ascend within one period, and the invariance equation there."""
    which = fitter.part_of(sites)
    for rows in np.split(np.arange(len(sites)), np.flatnonzero(np.diff(which)) + 1):
        patch = fitter.parts[which[rows[0]]].patch
        assert patch is not None
        for block in np.array_split(rows, 1 + len(rows) // BLOCK):
            yield block, correct(fitter.space, patch, sites[block], fitter.allowed)


def _scan(fitter: Fitter, model: ReducedModel) -> _Scan:
    domain, space, random, p = fitter.domain, fitter.space, fitter.random, fitter.domain.p
    count = max(SCAN // len(fitter.parts), 100) // (1 if space.exact else 2)
    sites = np.vstack(
        [
            drawn
            for part in fitter.parts
            for drawn in (
                domain.corners(64, part.piece, random),
                domain.draw(count, part.piece, random, FOR_VALIDATION),
            )
        ]
    )
    defects, gaps, slow_rates, fast_rates, speeds = [], np.full(len(sites), np.nan), [], [], []
    for rows, found in _corrections(fitter, sites):
        corrected = space.expand(sites[rows], found.v + np.nan_to_num(found.delta))
        corrected[~np.isfinite(found.delta).all(axis=1)] = np.nan
        defects.append(Errors.of(sites[rows], model.states(sites[rows]) - corrected, fitter.allowed_in_full))
        some = slice(None, None, 1 + len(space.kept) // 12)  # eigenvalues are the costly part
        gaps[rows[some]], rates = _frozen_gaps(found.jacobian[some], found.across[some], p)
        finite = np.isfinite(found.along).all(axis=(1, 2))
        slow_rates += abs(np.linalg.eigvals(found.along[finite])).min(axis=1).tolist()
        fast_rates += rates.tolist()
        speeds += (abs(np.nan_to_num(found.rate)) / (domain.high - domain.low)[:p]).max(axis=1).tolist()

    horizon = fitter.request.options.horizon
    if horizon == "auto" and domain.span and not domain.periods:
        horizon = domain.span[1] - domain.span[0]
    elif horizon == "auto":
        # A neutral direction has no time scale of its own, and a model at rest has none at all.
        fast = float(np.median(fast_rates or 1.0)) or 1.0
        slow = max(float(np.median(slow_rates or 0.0)), 1e-4 * float(np.median(speeds)), 1e-12 * fast)
        horizon = max(
            TIME_SCALES / slow, min(5 / fast, 100 * TIME_SCALES / slow), 2 * max(domain.periods, default=0)
        )
    return _Scan(Errors.joined(defects), gaps, horizon)


def _frozen_gaps(jacobians: Array, across: Array, p: int) -> tuple[Array, Array]:
    """The gap after eigenvalue p as a share of the fast rate, (m,); and those fast rates that are finite.

    There is no gap where the leading mode across the manifold is one of the p slow ones.
    """
    finite = np.isfinite(jacobians).all(axis=(1, 2)) & np.isfinite(across).all(axis=(1, 2))
    values, normal = (np.sort_complex(np.linalg.eigvals(x[finite]))[:, ::-1] for x in (jacobians, across))
    slow, fast = np.minimum(values[:, p - 1].real, 0), values[:, p].real
    is_fast = abs(values - normal[:, :1]).argmin(axis=1) >= p
    gaps = np.zeros(len(jacobians))
    gaps[finite] = is_fast * (slow - fast) / (abs(fast) + np.finfo(float).tiny)
    return gaps, abs(fast)


def _sites(fitter: Fitter, scan: _Scan) -> Array:
    """Where to solve: at the scan's largest defects and least gaps, at corners, and all over."""
    domain, random, sites = fitter.domain, fitter.random, scan.defects.sites
    worst = sites[np.argsort(-scan.defects.shares)[:12]]
    suspects = np.flatnonzero(scan.gaps < LEAST_GAP)
    suspects = suspects[np.argsort(scan.gaps[suspects])]
    count = max((16 + 8 * len(domain.periodic)) // len(fitter.parts), 6) // (1 if fitter.space.exact else 2)
    spread = [worst]
    for part in fitter.parts:
        spread += [domain.corners(count // 2, part.piece, random), domain.draw(count, part.piece, random)]
    chosen = [worst[:2], sites[suspects[:: 1 + len(suspects) // 6]], fitter.promising(np.vstack(spread))]
    sites = np.vstack(chosen)
    return sites[np.sort(np.unique(sites, axis=0, return_index=True)[1])]


def _against(model: ReducedModel, space: Space, samples: Samples, resolved: Mask, allowed: Array) -> Errors:
    """A resolved point's own estimate is added. A limited one shows only what is well beyond its own."""
    if not len(samples):
        return Errors.of(samples.sites, np.empty((0, len(allowed))), allowed)
    differences = abs(model.states(samples.sites) - space.expand(samples.sites, samples.v))
    tangent = space.tangent(samples.v[0])
    errors = samples.errors if tangent is None else samples.errors @ abs(tangent).T
    shown = np.where(resolved[:, None], differences + errors, np.maximum(differences - 3 * errors, 0))
    return Errors.of(samples.sites, shown, allowed)


def _paths(fitter: Fitter, model: ReducedModel, scan: _Scan) -> list[Path]:
    """From the largest defects, from corners and from all over, passing over those that leave at once."""
    domain, random, wanted = fitter.domain, fitter.random, PATHS if fitter.space.exact else LARGE_PATHS
    starts = np.vstack(
        [
            scan.defects.sites[np.argsort(-scan.defects.shares)[: wanted // 4]],
            domain.corners(wanted // 2, domain.span, random),
            domain.draw(4 * wanted, domain.span, random),
        ]
    )
    if domain.span and not domain.periods:
        starts[1::2, 0] = domain.span[0]
    allowed = fitter.allowed_in_full[fitter.space.chart]
    paths: list[Path] = []
    for start in starts:
        path = reduced_path(model, domain, start, scan.horizon, allowed)
        moved = np.ptp(domain.y(path.sites), axis=0) / (domain.high - domain.low)[: domain.p]
        if moved.max() > BRIEF or path.duration > BRIEF * scan.horizon:
            paths.append(path)
        if len(paths) == wanted or (paths and fitter.sampler.out_of_time(validating=True)):
            break
    return sorted(paths, key=lambda path: -path.duration)


def _compared(fitter: Fitter, model: ReducedModel, paths: list[Path]) -> Iterator[Comparison]:
    # LSODA's errors add up to many times its tolerance; those of Radau, which large systems get, do not.
    atol = fitter.allowed_in_full * (1e-4 if fitter.space.exact else 3e-3)
    for i, path in enumerate(paths):
        if i and fitter.sampler.out_of_time(validating=True):
            return
        fitter.sampler.progress(f"validating: solution {i + 1} of the full system", i / len(paths))
        rows = np.unique(np.linspace(0, len(path.sites) - 1, TIMES_COMPARED).astype(int))
        path = replace(path, sites=path.sites[rows], growth=path.growth[rows])
        lifted, problem = model.states(path.sites), fitter.space.family(path.sites[0, 1 + fitter.domain.p :])
        yield Comparison(path, lifted, full_states(problem, path.sites[:, 0], lifted[0], atol))


def _is_undetermined(fitter: Fitter, model: ReducedModel, paths: list[Path], horizon: float) -> bool:
    """Whether solutions only pass through a box in which points are limited.

    Any smooth values where they enter then extend to an invariant manifold. It takes a solution that
    stays, near which all but one of those manifolds are rough, to single that out.
    """
    domain = fitter.domain
    if domain.tube is not None or not (fitter.samples.doubt(fitter.allowed) > CLEARLY_LIMITED).any():
        return False
    starts = domain.draw(2 * PATHS, domain.span, fitter.random)
    middle = (domain.low + domain.high) / 2
    starts[:, 1:] = middle + (starts[:, 1:] - middle) * np.linspace(0, 1, len(starts))[:, None]
    if domain.span:
        starts[:, 0] = domain.span[0]
    more = (
        reduced_path(model, domain, start, horizon, fitter.allowed[fitter.space.slow]) for start in starts
    )
    return not any(
        path.duration > STAYS * horizon or path.growth[-1] > MOST_GROWTH / 2 for path in chain(paths, more)
    )


def _attracts(fitter: Fitter, paths: list[Path]) -> bool:
    """Whether, along the paths, perturbations across the manifold decay, and faster than any along it.

    An invariant manifold may be a fast one, or repel, and frozen eigenvalues can mislead about that.
    """
    across = along = 0.0
    for path in paths[:LARGE_PATHS]:
        nodes = path.sites[:: 1 + len(path.sites) // (2 * TIMES_COMPARED)]
        found = [each for _, each in _corrections(fitter, nodes)]
        for name, scale in (
            ("across", fitter.allowed[fitter.space.fast]),
            ("along", fitter.allowed[fitter.space.slow]),
        ):
            matrices = np.concatenate([getattr(each, name) for each in found]) * scale / scale[:, None]
            if not np.isfinite(matrices).all():
                return False
            exponents = np.diff(nodes[:, 0])[:, None, None] * (matrices[1:] + matrices[:-1]) / 2
            if name == "across":
                across += _log_growth(exponents)
            else:
                along -= _log_growth(-exponents[::-1])
    return not paths or across * (1 - LEAST_GAP) < min(along, 0)


def _log_growth(exponents: Array) -> float:
    """log of the spectral radius of exp(exponents[-1]) ⋯ exp(exponents[0])."""
    identity = product = np.eye(exponents.shape[1])
    shifts = frozen_rates(exponents)[:, 0]  # taken out of each factor, or it would underflow
    total = float(shifts.sum())
    for exponent, shift in zip(exponents, shifts, strict=True):
        product = expm(exponent - shift * identity) @ product
        total += np.log(norm := np.linalg.norm(product))
        product /= norm
    return total + np.log(abs(np.linalg.eigvals(product)).max()) if np.isfinite(product).all() else np.inf
