"""The series through points of the manifold, improved until its error at new sites is small.

Errors here are shares of what the tolerance allows, so 1 is just acceptable.
"""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from nairm_cli.algorithms.reduce.domain import Domain, Piece
from nairm_cli.algorithms.reduce.forcing import MOST_PIECES
from nairm_cli.algorithms.reduce.invariance import Patch
from nairm_cli.algorithms.reduce.request import Request
from nairm_cli.algorithms.reduce.sampling import Expected, Sampler, Samples
from nairm_cli.algorithms.reduce.spaces import Space
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.frozen import frozen_rates
from nairm_cli.numerics.series import Indices, Series, basis, fit, linear_terms

AIM = 0.3  # at new sites; the largest error anywhere is then seldom above a half
RESOLVED = 0.3  # a point whose estimate is above this cannot vouch for the manifold
TIGHTEST = 1e-14  # rtol that a solve is asked for
MOST_TERMS = 2000
SURVEY = 8  # points from which the variables' sizes and the fast rate are first taken
NEGLIGIBLE = (
    1e-13  # of the largest variable: one below this, and below its own error, is zero but for rounding
)
DEGREE_IN_TIME = 22  # beyond this, two pieces are cheaper than one
OTHER_SHEET = 0.25  # of a variable's size: a point this far from what was expected is solved again with care
FOR_FITS, FOR_VALIDATION = 0, 1  # pools of parameters, for sites that need no solve


@dataclass(eq=False)
class Part:
    """The work on one piece of the time axis."""

    piece: Piece
    samples: Samples
    patch: Patch | None = None
    uses_slopes: bool = True
    by_invariance: bool = False  # then the effort is the number of terms, and not of points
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


class Fitter:
    """Fits the manifold over one domain. guides are sites and kept states that show which sheet is meant."""

    def __init__(
        self, request: Request, space: Space, domain: Domain, sampler: Sampler, guides: tuple[Array, Array]
    ) -> None:
        self.request, self.space, self.domain, self.sampler, self.guides = (
            request,
            space,
            domain,
            sampler,
            guides,
        )
        self.random = np.random.default_rng(0)
        self.aim = AIM
        self.by_invariance = False
        self.parts: list[Part] = []
        self.floor = np.zeros(space.family().d)  # the least error allowed in each full variable
        self.largest = float(
            np.maximum(abs(domain.low), abs(domain.high))[: domain.p].max()
        )  # of any variable
        self.sizes = self.floor  # of the full variables
        self.allowed = np.ones(len(space.kept))  # in the kept variables

    # The errors allowed

    @property
    def allowed_in_full(self) -> Array:
        options = self.request.options
        return np.maximum(options.tol * self.sizes + options.atol, self.floor)

    def measure(self, sites: Array, v: Array) -> None:
        """Take the variables' sizes from these states. A kept variable answers for those that it moves."""
        finite = np.isfinite(v).all(axis=1)
        if not finite.any():
            return
        self.sizes = np.nan_to_num(abs(self.space.expand(sites[finite], v[finite]))).max(axis=0)
        self.sizes[self.space.chart] = np.maximum(abs(self.domain.low), abs(self.domain.high))[
            : self.domain.p
        ]
        allowed = np.where(self.allowed_in_full > 0, self.allowed_in_full, NEGLIGIBLE * self.largest)
        self.floor = np.where(self.allowed_in_full > 0, self.floor, allowed)
        tangent = self.space.tangent(v[finite][0])
        self.allowed = allowed if tangent is None else 1 / np.nanmax(abs(tangent) / allowed[:, None], axis=0)

    def tolerance(self) -> tuple[float, float]:
        """For the point solver: its estimates then stay well below the aim."""
        share = self.aim / 6
        allowed, sizes = self.allowed[self.space.fast], self.sizes[self.space.kept][self.space.fast]
        rtol = 1 / max(1 / self.request.options.tol, (sizes / allowed).max())
        return max(share * rtol, TIGHTEST), share * allowed.min()

    # Points

    @property
    def samples(self) -> Samples:
        return sum((part.samples for part in self.parts[1:]), self.parts[0].samples)

    @property
    def resolved(self) -> Samples:
        return self.samples[self.samples.doubt(self.allowed) <= RESOLVED]

    def solve(
        self, sites: Array, tolerance: tuple[float, float] | None = None, validating: bool = False
    ) -> Samples:
        return self.sampler.solve(
            self.space,
            sites,
            self._expected(sites),
            tolerance or self.tolerance(),
            search=self.space.exact and not self.by_invariance,
            validating=validating,
        )

    def _expected(self, sites: Array) -> Expected:
        """From the series where its error is known, and else from the nearest point or guide."""
        known, states = self.guides
        if self.parts and self.domain.tube is None and len(good := self.samples[self.samples.messages == ""]):
            known, states = good.sites, good.v
        v = np.full((len(sites), len(self.allowed)), np.nan)
        expected = Expected.roughly(states[self.domain.nearest(sites, known)] if len(known) else v)
        if self.domain.tube is not None:
            expected.within[:] = OTHER_SHEET * abs(states).max(axis=0) + 1e-9 * abs(states).max()
        for i, part in enumerate(self.parts):
            if part.patch and part.error * self.request.options.tol < OTHER_SHEET / 10:
                rows = self.part_of(sites) == i
                expected.v[rows] = part.patch(sites[rows])
                expected.within[rows] = OTHER_SHEET * self.allowed / self.request.options.tol
        expected.v[:, self.space.slow] = self.domain.y(sites)
        return expected

    def promising(self, sites: Array) -> Array:
        """The sites much nearer a resolved point than a limited one, which costs much and says little."""
        samples, domain = self.samples, self.domain
        if (resolved := samples.doubt(self.allowed) <= RESOLVED).all():
            return sites
        # What limits a point is mostly its distance from the attractor, so time does not count.
        apart = (sites[:, None, 1:] - samples.sites[:, 1:]) / (domain.high - domain.low)
        distances = np.linalg.norm(apart, axis=2)
        return sites[
            2 * distances[:, resolved].min(axis=1, initial=np.inf) < distances[:, ~resolved].min(axis=1)
        ]

    def add(self, samples: Samples) -> None:
        which = self.part_of(samples.sites)
        for i, part in enumerate(self.parts):
            part.samples += samples[which == i]

    def part_of(self, sites: Array) -> Indices:
        starts = [part.piece[0] for part in self.parts[1:] if part.piece]
        return np.searchsorted(starts, self.domain.wrapped(sites[:, 0]), side="right")

    def survey(self) -> None:
        """Solve a few points, to learn the variables' sizes and cut the time axis."""
        domain, tol = self.domain, self.request.options.tol
        corners = domain.corners(SURVEY // 2, domain.span, self.random)
        sites = np.vstack([domain.draw(SURVEY - len(corners), domain.span, self.random), corners])
        atol = AIM / 6 * tol * (domain.high - domain.low)[: domain.p].min() / 10
        if len(self.guides[1]):
            sizes = abs(self.guides[1]).max(axis=0)
            atol = min(atol, AIM / 6 * tol * sizes[sizes > NEGLIGIBLE * sizes.max()].min())
        atol = min(atol, self.space.family().structure.atol or atol)
        self.parts = [Part(domain.span, self.solve(sites[::2], (AIM / 6 * tol, atol)))]
        if (
            self.samples.messages == ""
        ).any():  # limited points cost much, and more of them would say no more
            self.add(self.solve(sites[1::2], (AIM / 6 * tol, atol)))
        samples = self.samples
        for _ in range(3):  # a variable far below atol may be wrong, and its size with it
            if not len(found := samples.found):
                break
            self._find_zeros(found)
            rtol, wanted = self.tolerance()
            atol = min(atol, wanted if wanted > atol / 1e3 else wanted / 1e3)
            if samples is (samples := self._sharpened(samples, (rtol, atol))):
                break
        self._cut_time(samples)

    def _sharpened(self, samples: Samples, tolerance: tuple[float, float]) -> Samples:
        """With those solved again that met the solver's tolerance, but not what is now known to be needed."""
        vague = (samples.doubt(self.allowed) > RESOLVED) & (samples.messages == "")
        return samples[~vague] + self.solve(samples.sites[vague], tolerance) if vague.any() else samples

    def _find_zeros(self, found: Samples) -> None:
        """Set the floor. A limited point may be wrong by any amount, and must not raise it."""
        if len(sound := found[found.messages == ""]):
            self.largest = max(self.largest, float(abs(self.space.expand(sound.sites, sound.v)).max()))
        self.floor = np.zeros_like(self.floor)
        self.measure(found.sites, found.v)
        known = np.zeros(len(self.sizes), dtype=bool)
        known[self.space.kept] = (abs(found.v) > 3 * found.errors).any(axis=0)
        negligible = NEGLIGIBLE * self.largest
        self.floor = np.where(
            ~known & (self.sizes <= negligible), negligible, NEGLIGIBLE * self.sizes.clip(max=self.largest)
        )
        self.measure(found.sites, found.v)

    def _cut_time(self, samples: Samples) -> None:
        domain, tol, found = self.domain, self.request.options.tol, samples.found
        pieces: list[Piece] = [domain.span]
        if domain.time_axes == 1 and len(found):
            forcing = self.request.forcing(self.space.expand(found.sites[:2], found.v[:2]))
            if domain.periods and not forcing.is_smoothly_periodic(domain.periods[0], tol):
                self.domain = domain = replace(domain, span=(0.0, domain.periods[0]))
            if domain.span:
                rates = frozen_rates(self.space.linearise(found.sites, found.v)[1])[:, domain.p]
                pieces = list(pairwise(forcing.edges(domain.span, tol, float(np.nan_to_num(-rates).min()))))
        self.parts = [Part(piece, samples[:0]) for piece in pieces]
        self.add(samples)

    # The manifold

    def refine(self) -> None:
        """Improve every part until it meets the aim or stalls, a point is limited, or the budget ends."""
        axes = len(self.domain.periodic)
        while not self.by_invariance:
            for part in self.parts:
                part.samples = self._sharpened(part.samples, self.tolerance())
            if (self.samples.doubt(self.allowed) > RESOLVED).any():
                self.sampler.progress(
                    "Single points fall short of tol: solving the invariance equation", None
                )
                self.by_invariance = True
                break
            pending = [
                part
                for part in self.parts
                if part.error > self.aim
                and not has_stalled(part.history, 40 + 25 * min(axes, 4) ** 2)
                and not (part.patch and len(part.patch.series.terms) >= MOST_TERMS - axes)
            ]
            if not pending or self.sampler.spent():
                break
            self._improve(max(pending, key=lambda part: (part.patch is None, part.error)))

    @property
    def error(self) -> float:
        """The worst part's, at new sites."""
        return max(part.error for part in self.parts)

    def tighten(self, aim: float) -> None:
        """Aim lower, and take in the points that have been added."""
        self.aim = aim
        for part in [] if self.by_invariance else self.parts:
            self.refit(part)

    def _improve(self, part: Part) -> None:
        count = max(12, 2 * len(self.domain.periodic), int(0.4 * len(part.samples)))
        fresh = self.solve(self.domain.draw(count, part.piece, self.random))
        part.samples += fresh
        good = self.resolved
        self.measure(good.sites, good.v)
        if not len(fresh) or (fresh.doubt(self.allowed) > RESOLVED).any():
            return
        if part.patch is not None:
            error = float((abs(part.patch(fresh.sites) - fresh.v) / self.allowed).max())
            if part.uses_slopes and len(part.history) > 1 and self.aim < error > part.history[-2][1] / 2:
                error = self._doubt_slopes(part, fresh, error)
            part.history.append((len(part.samples), error))
            self.report(part, f"{len(part.samples)} points")
        self.refit(part)
        if part.error > self.aim:
            self.split(part)

    def _doubt_slopes(self, part: Part, fresh: Samples, error: float) -> float:
        """The solver does not control the error of the slopes. They go if the values alone predict better."""
        rival = Part(part.piece, part.samples[: -len(fresh)], uses_slopes=False)
        self.refit(rival)
        assert rival.patch is not None
        if (own := float((abs(rival.patch(fresh.sites) - fresh.v) / self.allowed).max())) > error / 3:
            return error
        part.patch, part.uses_slopes = rival.patch, False
        return own

    def report(self, part: Part, effort: str) -> None:
        assert part.patch is not None
        where = f" for t in [{part.piece[0]:.6g}, {part.piece[1]:.6g}]" if part.piece else ""
        error = part.error * self.request.options.tol
        self.sampler.progress(
            f"{effort}, {len(part.patch.series.terms)} terms{where}: error {error:.1e}", None
        )

    def split(self, part: Part) -> bool:
        """Halve the piece if its degree in t has grown large."""
        if not (part.piece and part.patch) or len(self.parts) >= MOST_PIECES:
            return False
        if part.patch.series.terms[:, 0].max() <= DEGREE_IN_TIME:
            return False
        (start, end), at = part.piece, self.parts.index(part)
        halves = [Part(piece, part.samples[:0]) for piece in pairwise((start, (start + end) / 2, end))]
        self.parts[at : at + 1] = halves
        self.add(part.samples)
        return True

    def refit(self, part: Part, *, grow: bool = True) -> None:
        """Least squares through the part's points and their slopes, each weighted by its estimate."""
        domain, samples, allowed = self.domain, part.samples.found, self.allowed
        terms = part.patch.series.terms if part.patch and grow else linear_terms(domain.periodic)
        x, noise = domain.x(samples.sites, part.piece), self.aim / 6
        trust = 1 / np.clip(samples.doubt(allowed) / noise, 1, 1e12)
        blocks: list[tuple[Array | None, Array, Array]] = [(None, trust, samples.v)]

        # An error e in a series of degree n goes with a slope of n e/√(1 − x²), so slopes are scaled by that.
        degrees = np.maximum(terms.max(axis=0) / np.where(domain.periodic, 2, 1), 4)
        steepness = degrees / np.where(domain.periodic, 1, np.sqrt(abs(1 - x**2) + degrees**-2))
        directions, slopes = domain.directions(part.piece), np.nan_to_num(samples.slopes)
        sloped = part.uses_slopes * trust * np.isfinite(samples.slopes).all(axis=(1, 2))
        for j, direction in enumerate(directions[1:]):
            blocks.append((direction, sloped / (steepness @ direction), slopes[..., j]))
        if domain.time_axes and grow:
            # U_t = f − DU g, where f magnifies the point's error by the fast rates.
            f, J = self.space.linearise(samples.sites, samples.v)
            blur = (abs(J) @ np.minimum(samples.errors, allowed)[..., None])[..., 0] / allowed
            weights = sloped / np.maximum(steepness @ directions[0], blur.max(axis=1) / noise)
            U_t = f - (slopes @ f[:, self.space.slow, None])[..., 0]
            blocks.append((directions[0], np.nan_to_num(weights), np.nan_to_num(U_t)))

        def design(terms: Indices) -> Array:
            return np.vstack([w[:, None] * basis(domain.periodic, terms, x, along) for along, w, _ in blocks])

        data = np.vstack([w[:, None] * values for _, w, values in blocks])
        # Twice as many conditions as terms, where a slope counts for a little less than a value.
        most = min(MOST_TERMS, int((len(x) + 0.8 * domain.p * np.count_nonzero(sloped)) / 2)) if grow else 0
        series = fit(domain.periodic, terms, design, data, allowed * self.aim / 4, most)
        part.patch = Patch(domain, part.piece, self.with_exact_coordinates(series))

    def with_exact_coordinates(self, series: Series) -> Series:
        domain, coefficients = self.domain, series.coefficients.copy()
        coefficients[:, self.space.slow] = 0
        for j, i in enumerate(self.space.slow):
            is_linear = (series.terms.sum(axis=1) == 1) & (series.terms[:, domain.time_axes + j] == 1)
            coefficients[0, i] = (domain.high[j] + domain.low[j]) / 2
            coefficients[is_linear, i] = (domain.high[j] - domain.low[j]) / 2
        return replace(series, coefficients=coefficients)
