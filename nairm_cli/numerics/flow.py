"""A solution of the full system, and the variational flow along a path."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.compiled import backend
from nairm_cli.numerics.compiled.tape import Tape
from nairm_cli.numerics.integrators import Cause, Step, Stuck, Tolerance, Until, method_for, quiet, steps
from nairm_cli.numerics.pieces import confined, next_break, sampled
from nairm_cli.numerics.qr import orthonormal
from nairm_cli.numerics.radau import radau
from nairm_cli.numerics.sizes import Bounded, Extent, fastest_rate, own_tolerance, undipped
from nairm_cli.numerics.stages import factor

LEG_STEPS, LEG_NUMBERS = 1000, 200_000  # a leg holds at most this many steps, and states times d
FIRST_LEG_STEPS = 150  # of a leg whose tolerances are chosen before the variables have shown their sizes
# A solution has got stuck if, at the pace of so many steps, the next time asked for is so many times as far.
STEPS_AT_ONCE, HOPELESS = 300_000, 30
FIRST_SEARCH = 1 / 64  # of the span, for breaks; the part searched then doubles
STEP_SECONDS = 5e-5  # about what SciPy takes for a step of a small system
FRAME_STAGES = 5
FRAME_STEP = 1.5  # the most that the frame's own rates, times a step, may come to
FRAME_ACCURACY = 1e-9  # of iterative stage solves
MOST_FRAME_STEPS = 1024


class Leg(NamedTuple):
    """One run of the integrator, of m steps."""

    anchor: Array
    solution: Any  # SciPy's OdeSolution, or a compiled Path
    states: Array  # (m, d), at the steps' ends
    depths: Array  # (d,): see Bounded.depths

    def at(self, t: Any) -> Array:
        return undipped(self.solution(t).T, self.depths)


class Flow:
    """The solution through a state, computed as far as it is asked for, in bounded memory.

    It is integrated in legs of a fixed number of steps, or up to the next break, and each leg starts the
    integrator afresh. So a Flow made from another's anchor() gives the same numbers, and two Flows never
    interleave their calls, which older versions of LSODA forbid.

    anchor is (d + 1,): the first time, then the state. breaks are ascending, as Problem.breaks_between
    gives them; or they are a function of a span's two ends, which is asked only as far as is needed.
    jump(t, u) is the state at a break t, or at t_end, from the state u just before it.
    tape() gives the same f, for the next leg, in the form that the compiled integrator runs.

    An atol of None follows each variable's own size (sizes.py). Its anchors are (3, d + 1), with each
    variable's least and greatest value so far below its present one.
    """

    def __init__(
        self,
        f: Callable[[float, Array], Array],
        jac: Callable[[float, Array], Any],
        anchor: Array,
        t_end: float,
        tolerance: Tolerance,
        longest_step: float | None = None,
        breaks: Array | Callable[[float, float], Array] | None = None,
        jump: Callable[[float, Array], Array] | None = None,
        patience: int = STEPS_AT_ONCE,
        tape: Callable[[], Tape] | None = None,
    ) -> None:
        self._f, self._jac, self._jump, self._t_end, self._tape = f, jac, jump, t_end, tape
        self._find = breaks if callable(breaks) else None
        self.breaks = breaks if isinstance(breaks, np.ndarray) else np.empty(0)  # those found so far
        self._tolerance, self._longest_step, self._patience = tolerance, longest_step or np.inf, patience
        self._legs: list[Leg] = []
        rows = np.broadcast_to(anchor, (3, anchor.shape[-1]))
        self._next: Array = rows[0].copy()
        self.extent = Extent(*rows[1:, 1:])  # up to the end of the last leg
        self._first = self._searched = float(self._next[0])
        self.steps = 0
        self.obstacle: Stuck | None = None  # why it can be followed no further

    @property
    def reached(self) -> float:
        """The time from which the next leg starts."""
        return float(self._next[0])

    def at(self, t: float, *, forget: bool = False) -> Array:
        """The state (d,) at t. With forget, no earlier time will be asked for."""
        self._reach(t, forget)
        k = self._leg_after(t)
        return self._legs[k].at(t) if k < len(self._legs) else self._next[1:]

    def through(self, times: Array, out: Array | None = None) -> Array:
        """The states (m, d) at ascending times (m,), forgetting each leg once it is passed.

        out receives them, and so keeps those before an obstacle.
        """
        states, done = np.empty((len(times), len(self._next) - 1)) if out is None else out, 0
        while done < len(times):
            states[done] = self.at(times[done], forget=True)
            reached = max(done + 1, int(times.searchsorted(self._next[0])))
            states[done + 1 : reached], done = self.sample(times[done + 1 : reached]), reached
        return states

    def legs(self, until: Until | None = None) -> Iterator[tuple[Array, Array]]:
        """Go on to the end, an obstacle or until(t, u), giving each leg's times (m,) and states (m, d)."""
        while self._next[0] < self._t_end and not self.obstacle:
            if until and until(self._next[0], self._next[1:]):
                return
            count = len(self._legs)
            with quiet():
                self._add_leg(until)
            if len(self._legs) > count:
                yield self._legs[-1].solution.ts[1:], self._legs[-1].states

    def sample(self, times: Array) -> Array:
        """The states (m, d) at times (m,) that have been reached."""
        starts = np.array([leg.solution.t_min for leg in self._legs])
        owners = np.maximum(starts.searchsorted(times, "right" if self._jump else "left") - 1, 0)
        states = np.empty((len(times), len(self._next) - 1))
        for k in np.unique(owners):
            states[owners == k] = self._legs[k].at(times[owners == k])
        if self._jump:
            states[times == self._next[0]] = self._next[1:]
        return states

    def edge(self, t: float, count: int) -> float:
        """The end of the integrator's count-th step after t, or of the leg if that comes first."""
        self._reach(np.nextafter(t, np.inf), forget=False)
        edges = self._legs[self._leg_after(t)].solution.ts
        return float(edges[edges > t][:count][-1])

    def anchor(self, t: float) -> Array:
        """Forget what lies before t, which has been reached, and return where to take the solution up."""
        del self._legs[: self._leg_after(t)]
        return self._legs[0].anchor if self._legs else self._next_anchor()

    def _next_anchor(self) -> Array:
        return (
            anchor_of(self._next[0], self._next[1:], self.extent)
            if self._tolerance[1] is None
            else self._next
        )

    def _leg_after(self, t: float) -> int:
        return bisect_right(self._legs, t, key=lambda leg: leg.solution.t_max)

    def _reach(self, t: float, forget: bool) -> None:
        taken, since = 0, self._next[0]
        while self._next[0] < t:
            if taken > self._patience:
                if t - self._next[0] > HOPELESS * (self._next[0] - since):
                    self.obstacle = Stuck(self._next[0], self._next[1:], Cause.CRAWL)
                taken, since = 0, self._next[0]
            if self.obstacle or self._next[0] >= self._t_end:
                raise self.obstacle or Stuck(self._next[0], self._next[1:], Cause.END)
            if forget:
                self._legs.clear()
            with quiet():
                taken += self._add_leg()

    def _next_break(self, t: float) -> float:
        while self._find and self._searched < self._t_end and not (len(self.breaks) and self.breaks[-1] > t):
            length = max(self._searched - self._first, FIRST_SEARCH * (self._t_end - self._first))
            length = max(length, abs(float(np.spacing(self._searched))))
            further = max(self._searched + length, np.nextafter(self._searched, np.inf))
            start, self._searched = self._searched, min(further, self._t_end)
            self.breaks = np.union1d(self.breaks, self._find(start, self._searched))
        return next_break(self.breaks, t, self._t_end)

    def _add_leg(self, until: Until | None = None) -> int:
        """Returns the number of steps, or 0 if they reached a break, which shows that they are not stuck."""
        start, u, f, jac = float(self._next[0]), self._next[1:], self._f, self._jac
        end = self._next_break(start)
        if broken := len(self.breaks) > 0:
            f, jac = confined(f, start, end), confined(jac, start, end)
        system, (rtol, atol), span = Bounded(f, jac, u, self.extent.peak), self._tolerance, (start, end)
        taken: list[Step] = []
        try:
            J, most = jac(start, u), min(LEG_STEPS, 10 + LEG_NUMBERS // len(u))
            if atol is None:
                atol, foreseen = own_tolerance(system.f, J, span, u, self.extent, rtol)
                if foreseen or not np.ptp(self.extent, axis=0).any():
                    most = min(most, FIRST_LEG_STEPS)
            if (count := self._add_compiled(system, end, (rtol, atol), most, until)) is not None:
                return 0 if self._next[0] == end else count
            method, rate = method_for(J, end - start if broken else np.inf), fastest_rate(abs(J))
            ahead = steps(system.f, system.jac, span, u, (rtol, atol), method, self._longest_step, rate)
            for step in islice(ahead, most):
                taken.append(step)
                if until and until(step.t, step.u):
                    break
        except Stuck as stuck:
            # From there the tolerances may be others, which let a variable reach zero or leave it.
            again = taken and self._tolerance[1] is None and stuck.cause is not Cause.BLOW_UP
            self.obstacle = None if again else stuck
        except SolveError as error:  # a leg looks ahead, and may meet what the caller never needs
            self.obstacle = Stuck(taken[-1].t, taken[-1].u, error) if taken else Stuck(start, u, error)
        if taken:
            from scipy.integrate import OdeSolution

            solution = OdeSolution([start, *(step.t for step in taken)], [step.interpolant for step in taken])
            self._keep(solution, np.array([u, *(step.u for step in taken)]), system, (rtol, atol), end)
            backend.charge(STEP_SECONDS * len(taken) if self._tape else 0.0)
        return 0 if self._next[0] == end else len(taken)

    def _add_compiled(
        self, system: Bounded, end: float, tolerance: Tolerance, most: int, until: Until | None
    ) -> int | None:
        """Add a leg by the kernel, and return the number of its steps; None if it is left to SciPy."""
        if not (self._tape and backend.chosen()):
            return None
        from nairm_cli.numerics.compiled.paths import Path

        span = self._next[0], end
        times = sampled(*span) if len(self.breaks) else (-np.inf, np.inf)
        path = Path.of(self._tape(), span, times, self._next[1:], tolerance, self._longest_step, most)
        if path is None:
            return None
        states = path(path.ts).T
        if until:
            ends = enumerate(zip(path.ts[1:].tolist(), states[1:], strict=True), 2)
            count = next((k for k, at in ends if until(*at)), len(states))
            path.ts, states = path.ts[:count], states[:count]
        self._keep(path, states, system, tolerance, end)
        return len(states) - 1

    def _keep(self, solution: Any, states: Array, system: Bounded, tolerance: Tolerance, end: float) -> None:
        """Add a leg with these states at its edges, and any jump at its piece's end if it gets there."""
        edges, depths = solution.ts, system.depths(solution.ts, states, tolerance)
        states = undipped(states[1:], depths)
        self._legs.append(Leg(self._next_anchor(), solution, states, depths))
        self.extent = self.extent.including(states)
        if self._jump and edges[-1] == end:
            states[-1] = self._jump(end, states[-1])
            self.extent = self.extent.including(states[-1:])
        self._next, self.steps = np.append(edges[-1], states[-1]), self.steps + len(states)


def anchor_of(t: float, u: Array, extent: Extent) -> Array:
    """The anchor (3, d + 1) of a solution that has had this extent."""
    return np.column_stack([np.full(3, t), [u, *extent]])


def carry_frame(
    jacobians: Callable[[Array], Any],
    Q: Array,
    start: float,
    end: float,
    mend: Callable[[float, Array], Array] | None = None,
) -> Array:
    """The Q factor at end of the variational flow from the frame Q (d, p) at start.

    jacobians(times) gives them along the path, as an array (m, d, d) or a list of sparse matrices.
    mend(t, frame) may correct the frame after each step.
    """
    tableau, (d, _) = radau(FRAME_STAGES), Q.shape
    whole = jacobians(start + (end - start) * tableau.c)
    # A solution at rest takes long steps, but its frame may still turn.
    own = Q.T @ (whole[-1] @ Q)
    rate = abs(np.linalg.eigvals(own)).max() if np.isfinite(own).all() else 0.0
    count = int(min(1 + (end - start) * rate / FRAME_STEP, MOST_FRAME_STEPS))
    while count <= MOST_FRAME_STEPS:
        frame, h = Q, (end - start) / count
        for k in range(count):
            stages = whole if count == 1 else jacobians(start + h * (k + tableau.c))
            frame = orthonormal(factor(tableau, h, stages, FRAME_ACCURACY).carry(frame)[-d:])
            frame = mend(start + h * (k + 1), frame) if mend and k + 1 < count else frame
        if np.isfinite(frame).all():
            return frame
        count *= 4  # the iteration for large systems needs a Jacobian that changes little
    raise SolveError(f"The Jacobian is not finite between t = {start:.6g} and {end:.6g}.")
