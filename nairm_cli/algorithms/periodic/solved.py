"""An orbit that is solved on a mesh fit for it, with its errors, tangent and multipliers.

No number here has units: each variable is measured by its own size, and time by the period.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nairm_cli.algorithms.periodic import floquet
from nairm_cli.algorithms.periodic.equations import Equations, Phases
from nairm_cli.algorithms.periodic.request import COINCIDENT, Kind, Member, Request
from nairm_cli.numerics import bordered
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.curve import split
from nairm_cli.numerics.kinks import GRADES, are_graded, enclosed, find_kinks
from nairm_cli.numerics.radau import Tableau
from nairm_cli.numerics.scales import leading_eigenvalues
from nairm_cli.numerics.shifted import shifted_solver
from nairm_cli.numerics.stages import is_direct
from nairm_cli.numerics.window.defect import unseen_defect
from nairm_cli.problems.problem import ExactProblem

ROUNDING = 1e-13  # relative: no error is claimed to be less
SAFETY = 3.0  # the defect's correction is 0.5 to 1 times the error within an interval
# Between the edges of the mesh, the variables other than the output may be this many times less accurate. At
# the edges all are far more accurate, and only those errors reach the output.
OTHERS = 30.0
LOOSEST = 2e-3  # relative local error, up to which the estimates and the multipliers hold
AIM = 0.3  # of the tolerance, for a new mesh
SPARE = 0.9  # a mesh is kept unless one with this share of its intervals would do
FEWEST_INTERVALS, MOST_INTERVALS, MOST_MESHES = 4, 1500, 8
PATIENCE = 3  # linearisations; where more are needed, a shorter step is cheaper
# The tangent and multipliers may be taken this far from an orbit: NEWTON_SHARE times its multipliers'
# distance from the unit circle, or times rtol if that is larger; but at most LINEARISED times rtol.
NEWTON_SHARE, LINEARISED = 1e-3, 0.05
BEST_ACCURACY = 1e-12  # what rounding allows of that
DRIVEN = 0.01  # a variable is at least this share of what the others would drive in it without cancelling
LEAST_SPAN = 0.01  # of a variable's size, however little it has varied along the curve
# Radau's method damps what it does not resolve, which would make any orbit look stable. So h |λ| is at most
# this many times s for each eigenvalue λ of the Jacobian that grows, or that oscillates and lasts a period.
RESOLVED = 0.6
LASTING = 3.0  # e-folds of decay in a period, at most
MOST_HARMONICS = 30  # oscillations in a period, beyond which a mode is left unresolved
# Its damping is also too weak to undo a large growth, as on a canard. So all modes are resolved, up to this
# many times the e-folds of growth in a period.
OUTWEIGHING = 5.0
EIGENVALUES = 12  # that are looked at in a large system
MODE_TURN = 1.0  # the most that a step turns the multiplier of a lasting mode, so that no resonance is missed
ZOOM = np.linspace(-1, 1, 65)
SHRINK = 0.6  # the most that a step takes of a limit cycle's size, so that it never passes through zero


def accuracy_for(rtol: float, margin: float) -> float:
    return max(min(NEWTON_SHARE * margin, LINEARISED * rtol), NEWTON_SHARE * rtol, BEST_ACCURACY)


class Extent(NamedTuple):
    """What the curve has shown of each variable so far, each (d,)."""

    low: Array
    high: Array
    floor: Array  # of its size

    def including(self, u: Array) -> "Extent":
        return self._replace(
            low=np.minimum(self.low, u.min(axis=(0, 1))), high=np.maximum(self.high, u.max(axis=(0, 1)))
        )

    def sizes(self, u: Array) -> Array:
        """On the orbit u. They are zero only for a variable that has never left zero."""
        ever = np.maximum(-self.low, self.high)
        return np.maximum(abs(u).max(axis=(0, 1)), np.maximum(self.floor, DRIVEN**2 * ever))


def least_sizes(jacobians: Any, u: Array, period: float) -> Array:
    """A floor (d,) under the sizes of the variables on the orbit u, from a few of its Jacobians.

    One that vanishes by symmetry is all rounding. Its floor is a share of what random pushes of each
    variable's size do to it in an implicit step. The shift is complex, so that no growing mode meets it.
    """
    pushes = np.random.default_rng(0).standard_normal((u.shape[2], 2)) * abs(u).max(axis=(0, 1))[:, None]
    moved = [shifted_solver(1 + 1j, period / 20, J)(pushes + 0j) for J in jacobians]
    return DRIVEN * np.median(abs(np.hstack(moved)), axis=1)


def kinks_of(member: Member, phases: Phases, u: Array, period: float, scale: Array, windows: Array) -> Array:
    """Those of the orbit u within the windows (m, 2), whose ends may be breaks."""

    def rates(at: Array) -> Array:
        states = bordered.evaluate(phases.tableau, phases.edges, u, at)
        return member.problem.probe(member.origin + period * at, states) * (period / scale)

    return find_kinks(rates, windows + COINCIDENT * np.array([1, -1]))


def largest(tableau: Tableau, values: Array) -> Array:
    """The maxima (m,) on [0, 1] of the polynomials with these values (m, s + 1) at the nodes."""
    centres, width, rows = np.full(len(values), 0.5), 0.5, np.arange(len(values))
    for _ in range(5):  # each round narrows the search 32 times, and a maximum's error is its square
        points = (centres[:, None] + width * ZOOM).clip(0, 1)
        sampled = (tableau.weights(points.ravel()).reshape(*points.shape, -1) @ values[..., None])[..., 0]
        centres, width = points[rows, sampled.argmax(axis=1)], width / 32
    return sampled.max(axis=1)


class Estimates(NamedTuple):
    """Absolute errors, or what they may be."""

    value: float
    amplitude: float
    period: float


@dataclass(frozen=True, eq=False)
class Seed:
    """What is needed to solve for an orbit near another."""

    request: Request
    phases: Phases  # of a guess
    following: Phases  # the mesh to try first
    extent: Extent
    modes: Array  # (d, m): the leading Floquet modes of a large system, in the user's variables
    margin: float = 0.0  # of that orbit

    def split(self, x: Array) -> tuple[Array, Array]:
        shape = len(self.phases.edges) - 1, self.phases.tableau.s + 1, len(self.extent.low)
        return x[: np.prod(shape)].reshape(shape), x[np.prod(shape) :]

    def weights(self, phases: Phases, extent: Extent) -> Array:
        """Of the states, (n, s + 1, d), in a mean square with each variable over its span."""
        spans = np.maximum(extent.high - extent.low, LEAST_SPAN * np.maximum(-extent.low, extent.high))
        spans = np.maximum(spans, extent.floor)
        return phases.quadrature[..., None] / np.where(spans > 0, spans, np.inf) ** 2 / len(spans)

    def solve(
        self, guess: Array, normal: Array | None, onward: float = 1.0, patience: int = PATIENCE
    ) -> "Solved":
        """On finer meshes, until the tolerance is met. Without a normal, onward is the sign of dq."""
        request, phases, wanted, extent = self.request, self.phases, self.following, self.extent
        (u, p), modes = self.split(guess), self.modes
        across, across_p = (0 * u, onward * np.eye(len(p))[-1]) if normal is None else self.split(normal)
        for count in range(MOST_MESHES):
            wanted = wanted.on((member := request.member(p[-1])).knots)
            if len(missed := wanted.missed(member.features)):
                wanted = wanted._replace(edges=np.union1d(wanted.edges, missed))
            u, across, phases = phases.carry(u, wanted), phases.carry(across, wanted), wanted
            sizes, row = extent.sizes(u), self.weights(phases, extent) * across
            scale, length = (
                np.where(sizes > 0, sizes, 1.0),
                np.sqrt(np.vdot(row, across) + across_p @ across_p),
            )
            equations = Equations(request, phases, scale, (u, p), (row / length, across_p / length))
            seed = np.linalg.qr(modes / scale[:, None])[0]
            margin = self.margin
            for _ in range(2):  # it may prove nearer to a bifurcation than the last orbit was
                accuracy = accuracy_for(request.rtol, margin)
                solution = bordered.solve(equations, u, p, accuracy, patience=patience, seed=seed)
                if normal is None:
                    solution.p[-1] = p[-1]
                found = Solved(self, equations, solution, seed, count)
                u, p, margin = solution.u, solution.p, found.margin
                if solution.offset <= accuracy_for(request.rtol, margin):
                    break
            if found.is_resolved or len(phases.edges) > MOST_INTERVALS:
                break
            wanted, extent = found.better_mesh, found.extent
        return found


class Solved:
    """A point of the curve, as numerics/arclength.py wants it."""

    def __init__(
        self, seed: Seed, equations: Equations, solution: bordered.Solution, modes: Array, earlier: int
    ) -> None:
        self.request, self.u, self.p = seed.request, solution.u, solution.p
        self.q, self.x = float(self.p[-1]), np.append(self.u, self.p)
        self.member = self.request.member(self.q)
        self._fits = equations.phases.fits(self.member.knots)
        self.phases = equations.phases.on(self.member.knots) if self._fits else equations.phases
        self.period = self.member.period if self.request.kind is Kind.FORCED else float(np.exp(self.p[-2]))
        self.solution, self._seed, self._scale, self._modes = solution, seed, equations.scale, modes
        self._errors, self._earlier = solution.errors(), earlier  # meshes that were tried for this orbit
        if not np.isfinite(self._errors.u.sum()):
            raise bordered.Diverged("f is not finite between the orbit's nodes.")
        jacobians = solution.linear.jacobians
        floor = least_sizes(jacobians[:: 1 + len(jacobians) // 2], self.u / self._scale, self.period)
        self.extent = seed.extent.including(self.u)._replace(floor=floor * self._scale)
        self.sizes = self.extent.sizes(self.u)

    def sampled(self, density: int) -> tuple[Array, Array]:
        """Times (m,) and the user's states (m, d), so many for each node. A break comes twice."""
        tableau, edges, knots, _ = self.phases
        fractions = np.linspace(0, 1, density * tableau.s + 1)
        kept = np.ones((len(self.u), len(fractions)), dtype=bool)
        kept[1:, 0] = np.isin(edges[1:-1], knots)
        t = bordered.times_within(self.member.origin + self.period * edges, fractions)[kept]
        return t, self.member.expand((tableau.weights(fractions) @ self.u)[kept], t)

    # The amplitude and the errors.

    @cached_property
    def _peaks(self) -> Array:
        """The output's largest value on each interval, (2, n): as it is, and with its error corrected."""
        own, output = self.u[..., self.request.output], self.request.output
        return largest(self.phases.tableau, np.vstack([own, own + self._errors.u[..., output]])).reshape(
            2, -1
        )

    @property
    def amplitude(self) -> float:
        return float(self._peaks[0].max())

    @cached_property
    def stretch(self) -> Array:
        """The derivatives of log T by the free parameters."""
        if self.request.kind is not Kind.FORCED:
            return np.eye(len(self.p))[-2]
        here = self.solution.linearised_at  # the members there have been built
        nearby = here + self.solution.bvp.increments(here)
        return np.log(self.request.member(nearby[0]).period / self.request.member(here[0]).period) / (
            nearby - here
        )

    @cached_property
    def errors(self) -> Estimates:
        request, errors, (peaks, corrected) = self.request, self._errors, self._peaks
        # The error within an interval oscillates, so the correction may miss it at the peak.
        amplitude = (peaks + SAFETY * errors.local[:, request.output]).max() - self.amplitude
        amplitude += SAFETY * abs(corrected.max() - self.amplitude) + ROUNDING * self.sizes[request.output]
        value = SAFETY * abs(errors.p[-1]) * request.slope(self.q) + ROUNDING * abs(request.value(self.q))
        # The intervals' corrections of a free period may cancel, which leaves the terms of second order.
        second = (errors.local / self._scale).max() ** 2 * (request.kind is not Kind.FORCED)
        period = (SAFETY * (abs(self.stretch @ errors.p) + second) + ROUNDING) * self.period
        return Estimates(float(value), float(amplitude), float(period))

    def excess(self, errors: Estimates) -> float:
        """The largest of these errors, as a multiple of its tolerance."""
        request = self.request
        value = max(abs(request.value(self.q)), LEAST_SPAN * request.slope(self.q))
        amplitude = request.rtol * self.sizes[request.output] + request.atol
        allowed = request.rtol * value, amplitude or np.inf, request.rtol * self.period
        return float(max(np.divide(errors, allowed)))

    # The mesh.

    @cached_property
    def _local(self) -> Array:
        """Each interval's error, as a multiple of the tolerance."""
        rtol = np.full(len(self.sizes), OTHERS * self.request.rtol)
        rtol[self.request.output] = self.request.rtol
        allowed = np.minimum(rtol, LOOSEST) * self.sizes + self.request.atol
        return (SAFETY * self._errors.local / np.where(allowed > 0, allowed, np.inf)).max(axis=1)

    @cached_property
    def _eigenvalues(self) -> Any:
        """Of the Jacobian, times the period, for each interval. In a larger system neighbours share them."""
        jacobians = self.solution.linear.jacobians
        if not is_direct(jacobians):
            return (
                np.nan_to_num(leading_eigenvalues(jacobians[0], EIGENVALUES, 1 / self.period))[None]
                * self.period
            )
        shared = 1 + jacobians.shape[1] // EIGENVALUES
        return np.linalg.eigvals(jacobians[::shared]).repeat(shared, axis=0)[: len(jacobians)] * self.period

    @cached_property
    def _lasting(self) -> Array:
        """The angle by which the fastest mode that lasts would turn in a period, at each interval's rate."""
        turns = abs(self._eigenvalues.imag)
        return (turns * (self._eigenvalues.real > -LASTING) * (turns < 2 * np.pi * MOST_HARMONICS)).max(
            axis=1
        )

    @property
    def has_unresolved_modes(self) -> bool:
        values = self._eigenvalues
        return bool(
            ((values.real > -LASTING) & (values.imag >= 2 * np.pi * MOST_HARMONICS)).any(axis=1).all()
        )

    @cached_property
    def _least_shares(self) -> Array:
        """The number of intervals that each must become, for the multipliers' sake."""
        growth, fastest = self._eigenvalues.real.max(axis=1).clip(0), abs(self._eigenvalues).max(axis=1)
        total = (np.diff(self.phases.edges) * growth).sum()
        fastest = np.minimum(fastest, OUTWEIGHING * max(total - LASTING, 0.0))
        rates = np.maximum(
            growth, fastest
        )  # in the middle; towards its ends they are those of its neighbours
        rates = np.max([self._lasting, rates, np.roll(rates, 1), np.roll(rates, -1)], axis=0)
        return np.diff(self.phases.edges) * np.maximum(
            rates / (RESOLVED * self.phases.tableau.s), FEWEST_INTERVALS
        )

    @cached_property
    def _kinks(self) -> Array:
        """They are looked for where they were, where a finer mesh has not helped, and between the nodes."""
        (tableau, edges, knots, known), problem = self.phases, self.member.problem
        suspect = (self._local > 1) & (self._earlier + len(known) > 0)
        if problem.crossings is not None:
            times = self.member.origin + self.period * self.phases.nodes
            suspect |= unseen_defect(tableau, np.diff(edges), times, self.u, problem.unseen).any(axis=(1, 2))
        elif not isinstance(problem, ExactProblem):  # without formulas: a stop is first touched at an extreme
            output = self.u[..., self.request.output]
            suspect[[output.max(axis=1).argmax(), output.min(axis=1).argmin()]] = True
        fences = np.union1d(knots, (known[1:] + known[:-1]) / 2)
        piece = fences.searchsorted(known).clip(1)
        around = np.clip(known + GRADES[-1] * np.array([[-1], [1]]), fences[piece - 1], fences[piece]).T
        windows = np.vstack([np.column_stack([edges[:-1], edges[1:]])[suspect], around])
        return kinks_of(self.member, self.phases, self.u, self.period, self._scale, windows)

    @property
    def _encloses_kinks(self) -> bool:
        return bool(
            (abs(self._kinks[:, None] - self.phases.kinks).min(axis=1, initial=1.0) < GRADES[0]).all()
        )

    @property
    def is_resolved(self) -> bool:
        worst = max(self._local.max(), self.excess(self.errors), self._least_shares.max() / 1.5)
        spans_pulse = len(self.phases.missed(self.member.features)) > 0
        return self._fits and worst <= 1 and self._encloses_kinks and not spans_pulse

    @cached_property
    def better_mesh(self) -> Phases:
        tableau, edges, knots, known = self.phases
        ratios = self._local / AIM
        if self._encloses_kinks:  # or else they are the cause of whatever the whole orbit's errors exceed
            ratios *= max(1.0, self.excess(self.errors) / max(self._local.max(), AIM**4))
            if self._earlier > 1 and not self.is_resolved:  # moving the edges has not done it; splitting must
                counts = np.ceil(
                    np.maximum(ratios ** (1 / (tableau.s + 1)), self._least_shares).clip(
                        1, bordered.MOST_SPLIT
                    )
                )
                return self.phases._replace(edges=split(edges, counts))
        ratios[edges.searchsorted(self._kinks) - 1] = 1.0
        graded = are_graded(edges, known)
        least = np.maximum(self._least_shares, np.where(graded, 0.0, 1 / bordered.MOST_MERGED))
        edges = bordered.equidistributed(tableau, edges, np.where(graded, 0.0, ratios), knots, least)
        return Phases(tableau, enclosed(edges, knots, self._kinks), knots, self._kinks)

    # As a point of the curve.

    @cached_property
    def seed(self) -> Seed:
        better, own = self.better_mesh, self.phases
        strained = max(self._local.max(), self.excess(self.errors)) > 1.5 * AIM
        following = better if strained or len(better.edges) <= SPARE * len(own.edges) else own
        modes = self._floquet[1] * self._scale[:, None]
        return Seed(self.request, own, following, self.extent, modes, self.margin)

    @cached_property
    def weights(self) -> Array:
        return np.append(self._seed.weights(self.phases, self.extent), np.ones(len(self.p)))

    @cached_property
    def tangent(self) -> Array:
        tangent = np.append(*self.solution.derivative())
        return tangent / np.sqrt(self.weights @ tangent**2)

    def adopt(self, other: "Solved") -> tuple[Array, Array]:
        def carried(x: Array) -> Array:
            return np.append(
                other.phases.carry(x[: other.u.size].reshape(other.u.shape), self.phases), x[other.u.size :]
            )

        return carried(other.x), carried(other.tangent)

    def solve(self, guess: Array, normal: Array) -> "Solved":
        return self.seed.solve(guess, normal)

    def solve_at(self, guess: Array, onward: float) -> "Solved":
        return self.seed.solve(guess, None, onward)

    @cached_property
    def oscillation(self) -> Array:
        """u less its mean."""
        return self.u - np.tensordot(self.phases.quadrature, self.u, 2)

    @cached_property
    def reach(self) -> float:
        request, size = self.request, self.u.size
        rate = abs(self.stretch @ self.tangent[size:]) * self._lasting.min() / MODE_TURN
        if request.kind is Kind.CYCLE:
            weighted = self.weights[:size] * self.oscillation.ravel()
            rate = max(
                rate, -(weighted @ self.tangent[:size]) / (weighted @ self.oscillation.ravel()) / SHRINK
            )
        return 1 / max(rate, 1e-9)

    # Stability.

    @cached_property
    def _floquet(self) -> tuple[Any, Array]:
        forced = self.request.kind is Kind.FORCED
        velocity = None if forced else self.phases.velocity(self.u)[:, -1] / self._scale
        values, modes = floquet.multipliers(self.solution.linear, velocity, self._modes)
        if self.request.kind is Kind.BACKBONE:  # a change of energy leads to the next orbit
            values = np.delete(values, abs(values - 1).argmin())
        return values, modes

    @property
    def multipliers(self) -> Any:
        return self._floquet[0]

    @property
    def margin(self) -> float:
        """The least |log|μ||."""
        return float(abs(floquet.growth(self.multipliers)).min(initial=1.0))

    @property
    def unstable(self) -> int:
        """The number of multipliers outside the unit circle."""
        return int((floquet.growth(self.multipliers) > floquet.NEUTRAL).sum())

    @cached_property
    def watched(self) -> Array:
        """The tests for 1 and −1, and the growth of the multipliers just inside and outside the circle."""
        values, growth = self.multipliers, floquet.growth(self.multipliers)
        # Where one has crossed, others are the nearest. A change of sign says that no secant holds there.
        sign = (-1) ** int(((growth > 100 * floquet.NEUTRAL) & (values.imag >= 0)).sum())
        growth = growth[abs(growth) > 100 * floquet.NEUTRAL]
        nearest = (
            sign * growth[growth < 0].max(initial=-LASTING),
            sign * growth[growth > 0].min(initial=LASTING),
        )
        turning = self.tangent[-1] if self.request.kind is Kind.BACKBONE else 1.0
        return np.array([floquet.passing(values, 1), floquet.passing(values, -1), *nearest, turning])
