"""A solution of the full system by SciPy's integrators, and the variational flow along a path."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.integrators import Cause, Stuck, Tolerance, method_for, quiet, steps
from nairm_cli.numerics.pieces import confined, next_break
from nairm_cli.numerics.qr import orthonormal
from nairm_cli.numerics.radau import radau
from nairm_cli.numerics.stages import factor

LEG_STEPS, LEG_NUMBERS = 1000, 200_000  # a leg holds at most this many steps, and states times d
STEPS_AT_ONCE = 300_000  # a solution that needs more to reach the next time asked for has got stuck
FIRST_SEARCH = 1 / 64  # of the span, for breaks; the part searched then doubles
FRAME_STAGES = 5
FRAME_STEP = 1.5  # the most that the frame's own rates, times a step, may come to
FRAME_ACCURACY = 1e-9  # of iterative stage solves
MOST_FRAME_STEPS = 1024


class Flow:
    """The solution through a state, computed as far as it is asked for, in bounded memory.

    It is integrated in legs of a fixed number of steps, or up to the next break, and each leg starts the
    integrator afresh. So a Flow made from another's anchor() gives the same numbers, and two Flows never
    interleave their calls, which older versions of LSODA forbid.

    anchor is (d + 1,): the first time, then the state. breaks are ascending, as Problem.breaks_between
    gives them; or they are a function of a span's two ends, which is asked only as far as is needed.
    jump(t, u) is the state at a break t, or at t_end, from the state u just before it.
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
    ) -> None:
        self._f, self._jac, self._jump, self._t_end = f, jac, jump, t_end
        self._find = breaks if callable(breaks) else None
        self.breaks = breaks if isinstance(breaks, np.ndarray) else np.empty(0)  # those found so far
        self._first, self._searched = float(anchor[0]), float(anchor[0])
        self._tolerance, self._longest_step = tolerance, longest_step or np.inf
        self._legs: list[tuple[Array, Any, Array]] = []  # each one's anchor, OdeSolution and states
        self._next = anchor
        self.obstacle: Stuck | None = None  # why it can be followed no further

    def at(self, t: float, *, forget: bool = False) -> Array:
        """The state (d,) at t. With forget, no earlier time will be asked for."""
        self._reach(t, forget)
        k = self._leg_after(t)
        return self._legs[k][1](t) if k < len(self._legs) else self._next[1:]

    def through(self, times: Array) -> Array:
        """The states (m, d) at ascending times (m,), forgetting each leg once it is passed."""
        states, done = np.empty((len(times), len(self._next) - 1)), 0
        while done < len(times):
            states[done] = self.at(times[done], forget=True)
            reached = max(done + 1, int(times.searchsorted(self._next[0])))
            states[done + 1 : reached], done = self.sample(times[done + 1 : reached]), reached
        return states

    def legs(self) -> Iterator[tuple[Array, Array]]:
        """Integrate to the end or an obstacle, giving each leg's times (m,) and states (m, d)."""
        while self._next[0] < self._t_end and not self.obstacle:
            count = len(self._legs)
            with quiet():
                self._add_leg()
            if len(self._legs) > count:
                yield self._legs[-1][1].ts[1:], self._legs[-1][2]

    def sample(self, times: Array) -> Array:
        """The states (m, d) at times (m,) that have been reached."""
        starts = np.array([leg[0][0] for leg in self._legs])
        owners = np.maximum(starts.searchsorted(times, "right" if self._jump else "left") - 1, 0)
        states = np.empty((len(times), len(self._next) - 1))
        for k in np.unique(owners):
            states[owners == k] = self._legs[k][1](times[owners == k]).T
        if self._jump:
            states[times == self._next[0]] = self._next[1:]
        return states

    def edge(self, t: float, count: int) -> float:
        """The end of the integrator's count-th step after t, or of the leg if that comes first."""
        self._reach(np.nextafter(t, np.inf), forget=False)
        edges = self._legs[self._leg_after(t)][1].ts
        return float(edges[edges > t][:count][-1])

    def anchor(self, t: float) -> Array:
        """Forget what lies before t, which has been reached, and return where to take the solution up."""
        del self._legs[: self._leg_after(t)]
        return self._legs[0][0] if self._legs else self._next

    def _leg_after(self, t: float) -> int:
        return bisect_right(self._legs, t, key=lambda leg: leg[1].t_max)

    def _reach(self, t: float, forget: bool) -> None:
        taken = 0
        while self._next[0] < t:
            if taken > STEPS_AT_ONCE:
                self.obstacle = Stuck(self._next[0], self._next[1:], Cause.CRAWL)
            if self.obstacle or self._next[0] >= self._t_end:
                raise self.obstacle or Stuck(self._next[0], self._next[1:], Cause.END)
            if forget:
                self._legs.clear()
            with quiet():
                taken += self._add_leg()

    def _next_break(self, t: float) -> float:
        while self._find and self._searched < self._t_end and not (len(self.breaks) and self.breaks[-1] > t):
            length = max(self._searched - self._first, FIRST_SEARCH * (self._t_end - self._first))
            start, self._searched = self._searched, min(self._searched + length, self._t_end)
            self.breaks = np.union1d(self.breaks, self._find(start, self._searched))
        return next_break(self.breaks, t, self._t_end)

    def _add_leg(self) -> int:
        """Returns the number of steps, or 0 if they reached a break, which shows that they are not stuck."""
        from scipy.integrate import OdeSolution

        anchor, f, jac = self._next, self._f, self._jac
        start = float(anchor[0])
        end = self._next_break(start)
        if broken := len(self.breaks) > 0:
            f, jac = confined(f, start, end), confined(jac, start, end)
        u, taken = anchor[1:], []
        try:
            method = method_for(jac(start, u), end - start if broken else np.inf)
            ahead = steps(f, jac, (start, end), u, self._tolerance, method, self._longest_step)
            for step in islice(ahead, min(LEG_STEPS, 10 + LEG_NUMBERS // len(u))):
                taken.append(step)
        except SolveError as error:  # a leg looks ahead, and may meet what the caller never needs
            t, u = taken[-1][:2] if taken else (start, u)
            self.obstacle = error if isinstance(error, Stuck) else Stuck(t, u, error)
        if taken and self._jump and taken[-1].t == end:
            taken[-1] = taken[-1]._replace(u=self._jump(end, taken[-1].u))
        if taken:
            edges = [start, *(step.t for step in taken)]
            self._legs.append(
                (
                    anchor,
                    OdeSolution(edges, [step.interpolant for step in taken]),
                    np.array([step.u for step in taken]),
                )
            )
            self._next = np.append(taken[-1].t, taken[-1].u)
        return 0 if self._next[0] == end else len(taken)


def carry_frame(jacobians: Callable[[Array], Any], Q: Array, start: float, end: float) -> Array:
    """The Q factor at end of the variational flow from the frame Q (d, p) at start.

    jacobians(times) gives them along the path, as an array (m, d, d) or a list of sparse matrices.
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
        if np.isfinite(frame).all():
            return frame
        count *= 4  # the iteration for large systems needs a Jacobian that changes little
    raise SolveError(f"The Jacobian is not finite between t = {start:.6g} and {end:.6g}.")
