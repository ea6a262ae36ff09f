"""The state and its frame, carried forward a stretch of equal steps at a time.

The state is integrated first, by a method with steps of its own. The Jacobians of a whole stretch are
then evaluated at once, and the frame's step size answers to the frame's own error, so it is right for a
state at rest too.
"""

from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from nairm_cli.algorithms.simulate import explain
from nairm_cli.algorithms.spectrum.metric import Metric
from nairm_cli.algorithms.spectrum.pilot import Pilot, dense_jacobian, refuse_run_out
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.compiled import backend
from nairm_cli.numerics.flow import STEP_SECONDS, Flow, anchor_of
from nairm_cli.numerics.frozen import eigenvalue_noise
from nairm_cli.numerics.integrators import MOST_STEPS, RESOLUTION, Stuck, Tolerance, on_grid
from nairm_cli.numerics.lyapunov_exponentials import ordered_schur
from nairm_cli.numerics.lyapunov_steps import Steps, graded_steps, plain_steps, rational_steps
from nairm_cli.numerics.operators import Operator, entries, similar
from nairm_cli.numerics.qr import positive_qr
from nairm_cli.numerics.sizes import Bounded, Extent, own_tolerance, undipped
from nairm_cli.problems.breaks import NO_BREAKS
from nairm_cli.problems.jumps import SINGULAR_JUMP
from nairm_cli.problems.piece import Piece
from nairm_cli.problems.scan import SHARE_OF_SPAN

EPS = float(np.finfo(float).eps)
SHORTEST_PLAN = 1e3 * RESOLUTION  # relative to the time; only an error makes a step shorter
LARGE = 100  # with more variables than this, a few columns are carried by solves instead of matrices
ORDER = 5  # of a step's local error
REJECT = 8.0  # times the tolerance. Two steps are up to 15 times better than the one that they are held to.
MANY_PAIRS = 64  # the worst error of so many is seldom doubled by the next, so it may aim at REJECT / 2
STATE_SHARE = 1e-3  # the state's tolerance, as a share of rtol
LARGE_STATE_SHARE = 1e-2  # of a large problem, where the state would otherwise cost more than the frame
JACOBIAN_SHARE = 0.1  # of rtol, by which the state's error may move h J
TIGHTEST = 1e-12  # tolerance of the state
# In the user's own units, a variable that crosses zero shares the tolerance of one up to so much larger.
# Holding each mode of a field to its own size takes three times as many calls of f.
SHARED_SCALE = 300.0
SHADOW_MARGIN = 3.0  # once errors are amplified beyond one, the frame is as far off as its shadow is from it
NUDGE = 1e-7  # of the state, to see how the Jacobian answers
ROUNDING = 32 * EPS  # of a step's logs, relative to h ‖J‖
MOST_GROWTH, MOST_SHRINKAGE = 4.0, 0.2
FEWEST_PAIRS, MOST_PAIRS = 2, 1024  # of steps in a stretch
CACHED_ENTRIES = 200_000  # of a stretch's Jacobians, which should stay in the cache
LARGE_ENTRIES = 3_000_000  # of a large problem's, with its frames
ROUNDING_SHARE = 0.05  # of rtol, that a plain step may lose of its fastest direction
GRADED_COST = 8.0  # of a graded step, in plain ones
FIRST_PATIENCE = 16  # plain steps held back by rounding, before graded ones are tried
WORTH_A_TRIAL = 0.1  # with a larger error, the other variant of the graded step is tried on the worst pair
CALLS_PER_STEP = 20  # calls of f that count as the work of one step
STAGE_CALLS = 7  # of f in a step of Radau: two iterations on three stages, and its error
MOST_CALLS = 2000  # of f for each step; beyond that, longer steps would save nothing
BRIEFEST = 0.01  # over ‖J‖: a Python model is not scanned for briefer inputs
STIFF_MARGIN = 10.0  # an exponent answers to the state at most this many times as much as its eigenvalue
ELSEWHERE = "Try a spectrum.start nearer the attractor; a linear system has the same exponents from zero."


def is_large(d: int, count: int) -> bool:
    """Whether count columns are few enough among d to be carried without any d × d matrix."""
    return d > LARGE and 4 * count <= d


@dataclass(frozen=True)
class Stretch:
    """n accepted steps."""

    t: Array  # (n + 1,)
    u: Array  # (n + 1, d)
    logs: Array  # (n, count + 1): the logarithms of each column's growth, and of the whole volume's
    probes: Array  # (n + 1, d): J times a fixed vector, which shows whether J does anything new
    steps: Steps  # of which the first n count


class TangentFlow:
    """The present time, state and frame. The frame is orthonormal in the variables u / units(u)."""

    def __init__(self, start: Pilot, count: int, rtol: float, seed: int) -> None:
        problem, t, u = start.system.problem, start.t, start.u
        self.problem, self.t, self.u, self._metric, self.rtol = problem, t, u, Metric.fixed(start.scale), rtol
        self.rest, self._extent = start.rest, Extent(u, u)
        self.large = is_large(problem.d, count)
        self._origin, self._horizon, self._breaks = t, t, NO_BREAKS  # the breaks are known up to the horizon
        self._piece, self.breaks_passed = Piece(problem, NO_BREAKS, t, t), 0
        # The identity could sit in an invariant subspace, and miss a leading exponent.
        random = np.random.default_rng(seed)
        self.frame = np.linalg.qr(random.standard_normal((problem.d, count)))[0]
        self._probe = random.standard_normal(problem.d)

        J = problem.jac(t, u)
        self.sparse = not isinstance(J, np.ndarray)
        self.knows_trace = not (self.large and isinstance(J, Operator))  # that would take d products
        J = self._jacobians(np.array([t]), u[None])[0]
        self.norm = _norm(J) or 1.0  # of J, lately
        self.h = max(0.1 / self.norm, SHORTEST_PLAN * abs(t))
        self.steps, self.work = 0, 0.0
        self._skipped: Any = 0.0  # the logs of jumps that no step has taken up yet
        self._error = np.zeros(count)  # the sum of what each step may have got wrong in the logs
        self._shadow, self._drift = self.frame, np.zeros(count)  # its summed logs less the frame's

        room = CACHED_ENTRIES / problem.d**2
        if self.large:
            room = LARGE_ENTRIES / (abs(J).size + problem.d * count)
        self._most_pairs = int(np.clip(room / 4, FEWEST_PAIRS, MOST_PAIRS))
        self._pairs = FEWEST_PAIRS
        self._rates = np.zeros(count)  # of the last step
        self._spread = self.norm  # the widest difference of rates, lately
        self._graded, self._held, self._patience = False, 0, FIRST_PATIENCE
        self._blend = True
        self._measure_blur(J)

    def units(self, u: Array) -> Array:
        """Of the variables in the frames at these states (…, d)."""
        return self._metric.units(u)

    def snapshot(self) -> Self:
        """A copy that stays behind. Arrays are replaced, never changed, so it may share them."""
        return copy(self)

    def error_since(self, earlier: Self) -> Array:
        """What the steps since that snapshot may have left in the summed logs, (count,)."""
        return self._error - earlier._error + SHADOW_MARGIN * np.abs(self._drift - earlier._drift)

    def advance(self, until: float, longest: float) -> Stretch:
        """Go some way towards the time until, in steps no longer than longest, and not past a break."""
        self._enter(until)
        until, units = self._piece.end, self.units(self.u)
        within = min(self.t + self.h, (self.t + until) / 2)  # at a break itself, an input may still be off
        self._metric = self._metric.adapted(self.problem, within, self.u, self._extent)
        if ((ratios := units / self.units(self.u)) != 1).any():
            self.frame = self._shadow = positive_qr(ratios[:, None] * self.frame)[0]
        while True:
            h = self._plan(min(self.h, max(longest, SHORTEST_PLAN * abs(self.t))))
            end = self.t + 2 * h * self._pairs
            pairs = self._pairs
            if end > until - h / 100:
                end, pairs = until, max(1, min(pairs, int(np.ceil((until - self.t) / (2 * h)))))
            if stretch := self._attempt(np.linspace(self.t, end, 4 * pairs + 1), h):
                return self._with_jump(stretch) if self.problem.jumps else stretch
            if self.h < RESOLUTION * abs(self.t) or self.h * self.norm < EPS**2:
                raise SolveError(
                    f"The Jacobian changes too abruptly to be followed at t = {self.t:.6g}. Smooth any "
                    "singularity in the equations there, or loosen spectrum.rtol."
                )

    def _enter(self, until: float) -> None:
        """Find the next piece between breaks."""
        if until != self._horizon:
            width = max(SHARE_OF_SPAN * (until - self._origin), BRIEFEST / self.norm)
            self._horizon, self._breaks = until, self.problem.breaks_between(self.t, until, self.u, width)
        while True:
            self._piece = piece = Piece(self.problem, self._breaks, self.t, until)
            self.breaks_passed += piece.begins_at_break
            if piece.end == until or piece.end - self.t > SHORTEST_PLAN * max(abs(self.t), 1 / self.norm):
                return
            # Too few floats to take steps in: it is an impulse.
            self.t, self.u = piece.end, self.u + (piece.end - self.t) * piece.f(self.t, self.u)
            self._skipped = self._skipped + self._jump()

    def _with_jump(self, stretch: Stretch) -> Stretch:
        """The stretch, with any jump at its end as part of its last step."""
        stretch.logs[-1] += self._skipped + self._jump()
        stretch.u[-1], self._skipped = self.u, 0.0
        return stretch

    def _jump(self) -> Any:
        """Pass the jump at the present time, if there is one. Returns its logs, as those of a step."""
        if not (jumps := self.problem.jumps):
            return 0.0
        before = self.units(self.u)
        M, self.u = jumps.jacobian(self.t, self.u), jumps.after(self.t, self.u)
        self._extent = self._extent.including(self.u[None])
        ratios = before / self.units(self.u)
        if M is None and (ratios == 1).all():
            return 0.0
        M = np.eye(len(ratios)) if M is None else similar(M, before)
        if np.linalg.matrix_rank(M, SINGULAR_JUMP) < len(M):
            raise SolveError(
                f"The event at t = {self.t:.6g} overwrites a variable, which makes an exponent −∞. "
                "Let spectrum.t be later, or leave transient and duration to auto."
            )
        M = ratios[:, None] * M
        (self.frame, R), (self._shadow, shadow_R) = (positive_qr(M @ Q) for Q in (self.frame, self._shadow))
        self._drift = self._drift + np.log(shadow_R.diagonal() / R.diagonal())
        return np.append(np.log(R.diagonal()), np.linalg.slogdet(M)[1])

    def _plan(self, h: float) -> float:
        """Choose between plain steps, which rounding holds below a ceiling, and the dearer graded ones."""
        ceiling = self._ceiling()
        if self.large or h <= ceiling:
            self._graded = False
        elif h >= GRADED_COST * ceiling:
            self._graded, self._patience = True, FIRST_PATIENCE
        elif self._held >= self._patience:
            self._graded, self._held, self._patience = True, 0, 2 * self._patience
            self._pairs = FEWEST_PAIRS
            return GRADED_COST * ceiling
        else:
            self._graded, self._held = False, self._held + 2 * self._pairs
            return ceiling
        return h

    def _ceiling(self) -> float:
        """The longest time over which one matrix may carry the frame."""
        return np.log(ROUNDING_SHARE * self.rtol / EPS) / self._spread if self._spread else np.inf

    def _attempt(self, times: Array, planned: float) -> Stretch | None:
        """Take the steps, keep those before the first bad pair, and choose the next size."""
        h = 2 * (times[-1] - times[0]) / (len(times) - 1)
        rtol = self._state_rtol(h)
        states, calls = self._states(times, rtol)
        J = self._jacobians(times, states)
        self._require_finite(times, states, J)
        steps = self._march(J, h)
        rounding = h * self._noise
        errors = steps.errors(self.rtol, np.inf if self.rest else rounding)  # exact for a constant J
        good = int(np.argmax(np.append(errors, np.inf) > REJECT))
        self.work += 2 * len(errors) + calls / CALLS_PER_STEP

        i = int(np.argmax(errors[: good + 1]))
        if self._graded and errors[i] > WORTH_A_TRIAL:
            rival = graded_steps(J[4 * i : 4 * i + 5], h, steps.frames[2 * i], None, not self._blend)
            self._blend ^= bool(2 * rival.errors(self.rtol, rounding)[0] < errors[i])
        aim = REJECT / 2 if good >= MANY_PAIRS else 1.0
        growth = float(np.clip(max(errors[i] / aim, EPS) ** (-1 / ORDER), MOST_SHRINKAGE, MOST_GROWTH))
        if good < len(errors):
            self.h, self._pairs = h * growth, max(FEWEST_PAIRS, good)
        else:
            # Stretches stay short while the step is free to grow quickly.
            if growth < MOST_GROWTH or planned < self.h:
                self._pairs = min(2 * self._pairs, self._most_pairs)
            growth = min(growth, 1.0) if calls > MOST_CALLS * 2 * good else growth
            # A step that was cut short to land on a time says nothing against the planned one.
            self.h = max(h * growth, planned) if growth >= 1 else h * growth
        if not good:
            return None
        blur = rounding + h * rtol * self._sensitivity  # of each step's logs, by rounding and the state
        self._error = self._error + steps.slips[:good].sum(axis=0) + 2 * good * blur
        kept = slice(4 * good + 1)
        return self._accept(times[kept], states[kept], J[kept], steps, h)

    def _accept(self, times: Array, states: Array, J: Any, steps: Steps, h: float) -> Stretch:
        """Move to the last of these times, which the first of the steps reach."""
        n, good = len(times) // 2, len(times) // 4
        logs = steps.logs[:n]
        self.t, self.u, self.frame = float(times[-1]), states[-1].copy(), steps.frames[n].copy()
        self.norm, self._rates, self.steps = _norm(J[-1]) or self.norm, logs[-1] / h, self.steps + n
        self._spread = float((logs.max(axis=1, initial=0) - logs.min(axis=1, initial=0)).max() / h)
        self._metric = self._metric if self.large else self._metric.noting(states, self._extent)
        self._extent = self._extent.including(states)
        refuse_run_out(self.problem, self.t, self.u, self._extent.peak)
        self._measure_blur(J[-1])
        drift = (steps.shadow_logs - steps.pair_logs)[:good].sum(axis=0)
        if np.isfinite(drift).all():
            self._shadow, self._drift = steps.shadows[good - 1].copy(), self._drift + drift
        else:
            self._shadow = self.frame
        if isinstance(J, np.ndarray):
            traces, probes = np.einsum("nii->n", J), np.einsum("nij,j->ni", J[::2], self._probe, order="F")
        else:
            traces = np.array([A.trace() if self.knows_trace else 0.0 for A in J])
            probes = np.array([A @ self._probe for A in J[::2]])
        volumes = h / 6 * (traces[:-1:2] + 4 * traces[1::2] + traces[2::2])
        return Stretch(times[::2], states[::2], np.vstack([logs.T, volumes]).T, probes, steps)

    def _states(self, times: Array, rtol: float) -> tuple[Array, int]:
        """The states (n, d) at the times (n,), and about how many calls of f they took."""
        if self.rest:
            return np.tile(self.u, (len(times), 1)), 0
        piece, span, dense = self._piece, (times[0], times[-1]), not (self.sparse and self.large)
        jac = partial(dense_jacobian, piece) if self.sparse and dense else piece.jac
        if dense:
            system = Bounded(piece.f, jac, self.u, self._extent.peak)
            atol = own_tolerance(system.f, jac(self.t, self.u), span, self.u, self._extent, rtol)[0]
            (lowest, highest), peak = self._extent, self._extent.peak
            if not np.ptp(self._metric.scale):
                shared = np.minimum(SHARED_SCALE * peak, peak.max())
                atol = np.maximum(atol, rtol * shared * (np.minimum(highest, -lowest) > rtol * peak))
            # The barrier costs time at every call. Should it be missed after all, the Flow below has it.
            f = system.f if (abs(self.u) <= rtol * peak).any() else piece.f
            found = self._compiled_states(times, (rtol, atol))
            if found := found or on_grid(f, system.jac, times, self.u, (rtol, atol), self.norm):
                return undipped(found[0], system.depths(times, found[0], (rtol, atol))), found[1]
        anchor = anchor_of(self.t, self.u, self._extent)
        flow = Flow(piece.f, jac, anchor, times[-1], (rtol, None), patience=MOST_STEPS // CALLS_PER_STEP)
        try:
            return flow.through(times), STAGE_CALLS * flow.steps
        except Stuck as stuck:  # perhaps a rounding away from zero
            peak = flow.extent.peak
            refuse_run_out(self.problem, stuck.t, stuck.u * (abs(stuck.u) > TIGHTEST * peak), peak)
            raise explain(self.problem, stuck, ELSEWHERE) from None

    def _compiled_states(self, times: Array, tolerance: Tolerance) -> tuple[Array, int] | None:
        if not (self.problem.tape and backend.chosen()):
            return None
        from nairm_cli.numerics.compiled import paths

        return paths.on_grid(self.problem.tape(), self._piece.sampled, times, self.u, tolerance)

    def _state_rtol(self, h: float) -> float:
        """Such that the state's error moves a step's logs by much less than the frame's rtol allows."""
        share = LARGE_STATE_SHARE if self.large else STATE_SHARE
        leverage = float(np.max(h * self._sensitivity / (1 + h * abs(self._rates))))
        return max(min(share, JACOBIAN_SHARE / (leverage or EPS)) * self.rtol, TIGHTEST)

    def _measure_blur(self, J: Any) -> None:
        """How far each column's rate is moved by rounding, and for each relative change of the state.

        The norm of the present Jacobian J bounds both. Where it is stiff that would swamp the slow rates,
        so there each eigenvalue is asked, as the graded step finds it.
        """

        def jacobian(u: Array) -> Any:
            return self._jacobians(np.array([self.t]), u[None])[0]

        def rates(A: Array) -> Array:
            return ordered_schur(A)[0].diagonal()[: self.frame.shape[1]]

        nudged = jacobian(self.u * (1 - NUDGE * np.abs(self._probe)))
        change = _norm(nudged - J) / NUDGE
        self._noise: Any = ROUNDING * self.norm
        self._sensitivity: Any = change if np.isfinite(change) else self.norm
        if self._graded and np.isfinite(change):
            # Neighbouring columns share their errors, so each has at least those of the slower ones.
            self._noise = np.maximum.accumulate(eigenvalue_noise(jacobian, self.u, rates))
            moved = np.maximum.accumulate(abs(rates(nudged) - rates(J)))
            self._sensitivity = np.minimum(change, STIFF_MARGIN * moved / NUDGE)

    def _jacobians(self, times: Array, states: Array) -> Any:
        """In the scaled variables; sparse only if the problem is large."""
        if self.rest:
            return np.tile(similar(self.rest.jacobian, self._metric.scale), (len(times), 1, 1))
        J = None
        if len(times) > 1 and self.problem.tape and backend.chosen():
            from nairm_cli.numerics.compiled.evaluate import many

            J = many(
                self.problem.tape(), times.clip(*self._piece.sampled), np.ascontiguousarray(states), True
            )[1]
        if J is None or not np.isfinite(J.sum()):  # there may be a limit
            J = self._piece.jacobians(times, states)
        if self.large:
            return J
        J = np.array([A.toarray() for A in J]) if self.sparse else J
        return self._metric.jacobians(J, states, partial(self._piece.rates, times, states))

    def _require_finite(self, times: Array, states: Array, J: Any) -> None:
        finite = np.isfinite(
            J.sum(axis=(1, 2)) if isinstance(J, np.ndarray) else [entries(A).sum() for A in J]
        )
        if not finite.all():
            t, u = times[np.argmin(finite)], states[np.argmin(finite)]
            reason = self.problem.explain_nonfinite(t, u) or f"The Jacobian overflows at t = {t:.6g}."
            raise SolveError(f"{reason} Exponents need the Jacobian there; try another spectrum.start.")

    def _march(self, J: Any, h: float) -> Steps:
        if self.large:
            return rational_steps(J, h, self.frame, (self._rates.max() + self._rates.min()) / 2)
        if self._graded:
            return graded_steps(J, h, self.frame, self._shadow, self._blend)
        parts = 1 if 2 * h <= self._ceiling() else 2
        if backend.chosen(STEP_SECONDS * (len(J) // 2)):
            from nairm_cli.numerics.compiled import frames

            return frames.plain_steps(J, h, self.frame, self._shadow, parts)
        return plain_steps(J, h, self.frame, self._shadow, parts)


def _norm(J: Any) -> float:
    """The largest row sum."""
    return float(abs(J).sum(axis=1).max())
