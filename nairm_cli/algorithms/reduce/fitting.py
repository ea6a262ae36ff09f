"""The series through points of the manifold, improved until its error at new sites is small.

Errors here are ratios to what the tolerance allows, so 1 is just acceptable.
"""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from nairm_cli.algorithms.point.findings import Cause
from nairm_cli.algorithms.reduce.allowance import ROUNDING, Allowance
from nairm_cli.algorithms.reduce.budget import Phase
from nairm_cli.algorithms.reduce.domain import Domain, Piece
from nairm_cli.algorithms.reduce.invariance import Patch, apply_each
from nairm_cli.algorithms.reduce.request import Request
from nairm_cli.algorithms.reduce.sampling import Expected, Sampler, Samples, States, Tolerance
from nairm_cli.algorithms.reduce.sites import Sites
from nairm_cli.algorithms.reduce.spaces import Space
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.frozen import frozen_rates
from nairm_cli.numerics.regions import Mask
from nairm_cli.numerics.series import Indices, Series, basis, fit, least_known, linear_terms

AIM = 0.3  # for the error at new sites; the largest error anywhere is then seldom above a half
NOISE = 1 / 6  # of the aim: the error that a point is solved to, which the fit then hardly feels
RESOLVED = 0.3  # a point whose error ratio is above this cannot vouch for the manifold
MOST_TERMS = 2000  # beyond this, one least-squares fit takes seconds
SURVEY = 8  # points from which the variables' sizes and the fast rate are first taken
FRESH, FRESH_SHARE = 12, 0.4  # each new set has at least this many points, and this share of those so far
PATIENCE = 65, 140, 265, 440  # points before a fit of 1, 2, 3 or more axes may be called stalled
CANDIDATES, MOST_CHOSEN = 3000, 150  # sites of a tube, from which a few of each set are chosen
HOPELESS = 10  # an error that, after twice so many points, would take several times as many
SLOPE_WORTH = 0.8  # of a value, when conditions are counted: the solver does not control a slope's error
OTHER_SHEET = 0.25  # a point further than this share of a size from what was expected is solved with care
PREDICTS = OTHER_SHEET / 10  # a series with less than this relative error says what to expect
FOR_FITS, FOR_VALIDATION = 0, 1  # pools of parameters, for sites that need no solve
# The invariance equation makes up for a weak gap. It would only hide these: a past that no table gives, and
# places over which no manifold attracts.
OBSTACLES = (Cause.TABLE, Cause.NO_DECAY, Cause.REPELS, Cause.SADDLE)


@dataclass(eq=False)
class Part:
    """The work on one piece of the time axis."""

    piece: Piece
    samples: Samples
    patch: Patch | None = None
    history: list[tuple[int, float]] = field(default_factory=list)  # the effort, and the error at new sites

    @property
    def error(self) -> float:
        return self.history[-1][1] if self.history else np.inf


def has_stalled(history: list[tuple[int, float]], least: float) -> bool:
    """Whether, beyond the least effort, three times as much has not halved the error."""
    if not history or history[-1][0] < least:
        return False
    earlier = [error for effort, error in history if 3 * effort <= history[-1][0]]
    return bool(earlier) and not min(error for _, error in history[len(earlier) :]) < min(earlier[-2:]) / 2


class TooHard(Exception):
    """A hasty fit has given up."""


class Fitter:
    """Fits the manifold over one domain. guides are states that show which sheet is meant."""

    def __init__(self, request: Request, space: Space, domain: Domain, sampler: Sampler, guides: States):
        self.request, self.space, self.domain = request, space, domain
        self.sampler, self.budget, self.guides = sampler, sampler.budget, guides
        self.tol, self.aim, self.random = request.options.tol, AIM, np.random.default_rng(0)
        # The past of a moving input is a polynomial that soon leaves its range, and perhaps the gap. So
        # points are solved only with the inputs at rest, and the invariance equation does the rest.
        # It also serves progress variables, whose box begins just after a front that a point's past meets.
        self.by_invariance = bool(domain.derivatives or space.scale)
        self.is_hasty = False  # whether to raise TooHard where points are limited, or the fit gains slowly
        self.parts: list[Part] = []
        ends = np.maximum(abs(domain.low), abs(domain.high))
        self.allowance = Allowance(space, request.options, ends[: domain.p], request.sizes)

    @property
    def allowed(self) -> Array:
        """The error allowed in each kept variable."""
        return self.allowance.kept

    @property
    def skips_points(self) -> bool:
        """An experiment is judged by its solutions, so it need not pay for many limited points."""
        return self.by_invariance and self.request.is_rehearsed

    @property
    def patience(self) -> int:
        return PATIENCE[min(len(self.domain.periodic), len(PATIENCE)) - 1]

    # Points

    @property
    def samples(self) -> Samples:
        return Samples.joined([part.samples for part in self.parts])

    def is_resolved(self, samples: Samples) -> Mask:
        return samples.error_ratio(self.allowed) <= RESOLVED

    @property
    def resolved(self) -> Samples:
        return (samples := self.samples)[self.is_resolved(samples)]

    @property
    def obstacles(self) -> Samples:
        """The points that fall short for another reason than a weak gap."""
        samples = self.samples
        undefined = samples.has_cause(Cause.UNDEFINED) & ~samples.is_known
        return samples[(samples.has_cause(*OBSTACLES) | undefined) & ~self.is_resolved(samples)]

    def solve(
        self, sites: Sites, tolerance: Tolerance | None = None, phase: Phase = Phase.MANIFOLD
    ) -> Samples:
        return self.sampler.solve(
            self.space,
            self._expected(self.domain.at_rest(sites)),
            tolerance or self.allowance.for_solver(NOISE * self.aim),
            search=self.space.exact and not (self.by_invariance and self.parts) and not self.is_hasty,
            is_hasty=self.is_hasty or self.skips_points,
            phase=phase,
        )

    def _expected(self, sites: Sites) -> Expected:
        """From the series where its error is known, and else from the nearest point or guide."""
        known = self.guides
        if self.parts and self.domain.tube is None and (samples := self.samples).converged.any():
            known = samples[samples.converged]
        v = np.full((len(sites), len(self.allowed)), np.nan)
        expected = Expected.roughly(sites, known.v[self.domain.nearest(sites, known)] if len(known) else v)
        if self.domain.tube is not None:
            expected.within[:] = OTHER_SHEET * abs(known.v).max(axis=0)
        for i, part in enumerate(self.parts):
            if part.patch and part.error * self.tol < PREDICTS:
                rows = self.part_of(sites) == i
                expected.v[rows] = part.patch(sites[rows])
                expected.within[rows] = OTHER_SHEET * self.allowed / self.tol
        expected.v[:, self.space.slow] = sites.y
        return expected

    def promising(self, sites: Sites) -> Sites:
        """The sites much nearer a resolved point than a limited one, which costs much and says little."""
        if (resolved := self.is_resolved(samples := self.samples)).all():
            return sites
        # What limits a point is mostly its distance from the attractor, so time does not count.
        apart = self.domain.at_rest(sites).values[:, None] - samples.values
        apart /= self.domain.high - self.domain.low
        distances = np.linalg.norm(apart, axis=2)
        good, bad = (distances[:, which].min(axis=1, initial=np.inf) for which in (resolved, ~resolved))
        return sites[2 * good < bad]

    def add(self, samples: Samples) -> None:
        which = self.part_of(samples)
        for i, part in enumerate(self.parts):
            part.samples += samples[which == i]

    def part_of(self, sites: Sites) -> Indices:
        starts = [part.piece[0] for part in self.parts[1:] if part.piece]
        return np.searchsorted(starts, self.domain.on_clock(sites), side="right")

    def survey(self) -> None:
        """Solve a few points, to learn the variables' sizes and cut the time axis."""
        domain, rtol = self.domain, NOISE * AIM * self.tol
        corners = domain.corners(SURVEY // 2, domain.span, self.random)
        sites = domain.draw(SURVEY - len(corners), domain.span, self.random) + corners
        tolerance: Tolerance = rtol, "auto"
        if len(self.guides):
            self.allowance.find_floor(self.guides)
            tolerance = self.allowance.for_solver(NOISE * AIM)
        self.parts = [Part(domain.span, self.solve(sites[::2], tolerance))]
        if self.is_hasty and np.isinf(self.samples.errors).any():
            raise TooHard
        if self.samples.converged.any():  # limited points cost much, and more of them would say no more
            self.add(self.solve(sites[1::2], tolerance))
        samples = self.samples
        for _ in range(3):  # a variable far below atol may be wrong, and its size with it
            if not len(samples.found):
                break
            self.allowance.find_floor(samples.found, samples.found.errors)
            if samples is (samples := self._sharpened(samples)):
                break
        self._cut_time(samples)

    def _sharpened(self, samples: Samples) -> Samples:
        """With those solved again that met the solver's tolerance, but not what is now known to be needed."""
        vague = ~self.is_resolved(samples) & samples.converged
        return samples[~vague] + self.solve(samples[vague]) if vague.any() else samples

    def _cut_time(self, samples: Samples) -> None:
        domain, found = self.domain, samples.found
        pieces: list[Piece] = [domain.span]
        if domain.time_axes == 1 and len(found):
            forcing = self.request.forcing(self.space.expand(found[:2], found.v[:2]))
            if domain.periods and not forcing.is_smoothly_periodic(domain.periods[0], self.tol):
                self.domain = domain = replace(domain, span=(0.0, domain.periods[0]))
            if domain.span:
                rates = -frozen_rates(self.space.linearise(found, found.v)[1])[:, domain.p]
                pieces = list(pairwise(forcing.edges(domain.span, self.tol, np.nan_to_num(rates).min())))
        if len(pieces) > 1:  # the invariance equation hardly sees the transient after a switch, but points do
            self.domain, self.by_invariance = replace(self.domain, derivatives=()), False
        self.parts = [Part(piece, samples[:0]) for piece in pieces]
        self.add(samples)

    # The manifold

    def refine(self) -> None:
        """Improve every part until it meets the aim or stalls, a point is limited, or the budget ends."""
        while not self.by_invariance:
            for part in self.parts:
                part.samples = self._sharpened(part.samples)
            if self.is_hasty and (
                not self.is_resolved(self.samples).all() or any(map(self._is_slow, self.parts))
            ):
                raise TooHard
            if len(self.obstacles):
                break
            if not self.is_resolved(self.samples).all():
                self.sampler.progress("Points fall short of tol: solving the invariance equation", None)
                self.by_invariance = True
                break
            pending = [
                part
                for part in self.parts
                if part.error > self.aim
                and not has_stalled(part.history, self.patience)
                and not (part.patch and part.patch.series.is_full(MOST_TERMS))
            ]
            if not pending or self.budget.spent():
                break
            self._improve(max(pending, key=lambda part: (part.patch is None, part.error)))

    def _is_slow(self, part: Part) -> bool:
        return (
            len(part.samples) > 2 * self.patience
            and min(error for _, error in part.history or [(0, 0)]) > HOPELESS
        )

    @property
    def error(self) -> float:
        """The worst part's, at new sites."""
        return max(part.error for part in self.parts)

    def tighten(self, aim: float) -> None:
        """Aim lower, and take in the points that have been added."""
        self.aim = aim
        for part in [] if self.by_invariance else self.parts:
            part.patch = self.through_points(part) or part.patch

    def miss(self, samples: Samples) -> float:
        """The series' largest error at these points."""
        which = self.part_of(samples)
        pairs = [(part.patch, samples[which == i]) for i, part in enumerate(self.parts) if part.patch]
        return max(float((abs(patch(at) - at.v) / self.allowed).max(initial=0)) for patch, at in pairs)

    def informative(
        self, count: int, piece: Piece, series: Series | None, known: Sites, pool: int | None = None
    ) -> Sites:
        """New sites. In a tube, half of them are where the known ones leave the series least determined."""
        domain = self.domain
        if domain.tube is None or series is None:
            return domain.draw(count, piece, self.random, pool)
        sites = domain.draw(count + CANDIDATES, piece, self.random, pool)
        rows = least_known(
            series, domain.x(known, piece), domain.x(sites[count:], piece), min(count // 2, MOST_CHOSEN)
        )
        return sites[: count - len(rows)] + sites[count + rows]

    def _improve(self, part: Part) -> None:
        count = max(FRESH, 2 * len(self.domain.periodic), int(FRESH_SHARE * len(part.samples)))
        fresh = self.solve(
            self.informative(count, part.piece, part.patch.series if part.patch else None, part.samples)
        )
        part.samples += fresh
        self.allowance.measure(self.resolved)
        if not len(fresh) or not self.is_resolved(fresh).all():
            return
        if part.patch is not None:
            part.history.append((len(part.samples), self.miss(fresh)))
            self.report(part, f"{len(part.samples)} points")
        part.patch = self.through_points(part)

    def report(self, part: Part, effort: str) -> None:
        assert part.patch is not None
        where = f" for t in [{part.piece[0]:.6g}, {part.piece[1]:.6g}]" if part.piece else ""
        terms = len(part.patch.series.terms)
        self.sampler.progress(f"{effort}, {terms} terms{where}: error {part.error * self.tol:.1e}", None)

    def through_points(self, part: Part, *, grow: bool = True) -> Patch | None:
        """Least squares through the part's points and their slopes, each weighted by its estimate."""
        domain, samples, allowed = self.domain, part.samples.found, self.allowed
        if not len(samples):
            return None
        terms = part.patch.series.terms if part.patch and grow else linear_terms(domain.periodic)
        x, noise, fast = domain.x(samples, part.piece), NOISE * self.aim, self.space.fast
        trust = 1 / np.clip(samples.error_ratio(allowed) / noise, 1, 1 / ROUNDING)
        blocks: list[tuple[Array | None, Array, Array]] = [(None, trust, samples.v)]

        # An error e in a series of degree n goes with a slope of n e/√(1 − x²), so slopes are scaled by that.
        degrees = np.maximum(terms.max(axis=0) / np.where(domain.periodic, 2, 1), 4)
        steepness = degrees / np.where(domain.periodic, 1, np.sqrt(abs(1 - x**2) + degrees**-2))
        (in_time, *in_y), slopes = (
            domain.directions(samples, part.piece),
            np.nan_to_num(samples.slopes, posinf=0, neginf=0),
        )
        sloped = trust * np.isfinite(samples.slopes).all(axis=(1, 2))
        for j, direction in enumerate(in_y):
            blocks.append((direction, sloped / (steepness * direction).sum(axis=1), slopes[..., j]))
        if domain.time_axes and grow:
            # U_t = f − DU g, where f magnifies the point's error by the fast rates.
            f, J = self.space.linearise(samples, samples.v)
            blur = apply_each(abs(J), np.minimum(samples.errors, allowed)) / allowed
            weights = sloped / np.maximum((steepness * in_time).sum(axis=1), blur.max(axis=1) / noise)
            U_t = f - apply_each(slopes, f[:, self.space.slow])
            finite = np.isfinite(U_t).all(axis=1) & np.isfinite(weights)
            blocks.append((in_time, np.where(finite, weights, 0), np.where(finite[:, None], U_t, 0)))

        def design(terms: Indices) -> Array:
            return np.vstack([w[:, None] * basis(domain.periodic, terms, x, along) for along, w, _ in blocks])

        data = np.vstack([w[:, None] * values[:, fast] for _, w, values in blocks])
        conditions = len(x) + SLOPE_WORTH * domain.p * np.count_nonzero(sloped)
        most = min(MOST_TERMS, int(conditions / 2)) if grow else 0
        return self.patch(
            part.piece, fit(domain.periodic, terms, design, data, allowed[fast] * self.aim / 4, most)
        )

    def patch(self, piece: Piece, series: Series) -> Patch:
        """From the series of the fast variables. That of a coordinate is exact, unless it has a knee."""
        domain, coefficients = self.domain, np.zeros((len(series.terms), len(self.space.kept)))
        coefficients[:, self.space.fast] = series.coefficients
        for j, i in enumerate(self.space.slow):
            is_linear = (series.terms.sum(axis=1) == 1) & (series.terms[:, domain.time_axes + j] == 1)
            coefficients[0, i] = (domain.high[j] + domain.low[j]) / 2
            coefficients[is_linear, i] = domain.widths[j] / 2
        return Patch(domain, piece, replace(series, coefficients=coefficients), self.space.slow)
