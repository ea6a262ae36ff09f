"""Jumps of the state at known times: u(t) = Φ_t(u(t⁻)). Doses and SBML's timed events are of this kind."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.breaks import NO_BREAKS
from nairm_cli.problems.differences import difference_jacobians
from nairm_cli.problems.doses import Dose

SINGULAR_JUMP = 1e-9  # a smaller singular value of DΦ counts as zero: its differences have some twelve digits
FOR_EVER = 1e100
TIMES_KEPT = 4096  # whose doses are remembered, since Newton's method asks for a window's again and again


class Events(Protocol):
    """Jumps that need not be doses."""

    changed: tuple[int, ...]  # the variables that may jump
    assigned: tuple[int, ...]  # those that may do so by an amount which depends on the state

    def times(self, start: float, end: float) -> Array:
        """Those in [start, end], ascending."""

    def after(self, t: float, u: Array) -> Array:
        """Φ_t of one state (d,), for one of those times."""


@dataclass(frozen=True, eq=False)
class Jumps:
    """All those of a problem with d variables. Where an event and a dose coincide, the event comes first."""

    d: int
    doses: tuple[Dose, ...] = ()
    events: Events | None = None
    _dosed: dict[float, list[Dose]] = field(default_factory=dict, init=False, repr=False)  # by time

    @property
    def changed(self) -> set[int]:
        """The variables that may jump."""
        return {*(dose.to for dose in self.doses), *(self.events.changed if self.events else ())}

    @property
    def assigned(self) -> tuple[int, ...]:
        """The variables that may jump by an amount which depends on the state."""
        return self.events.assigned if self.events else ()

    @property
    def additive(self) -> bool:
        """Whether every Φ_t(u) is u + amount(t)."""
        return not self.assigned

    def times(self, start: float, end: float) -> Array:
        """Those in [start, end], ascending."""
        times = [dose.times(start, end) for dose in self.doses]
        return np.unique(np.concatenate([self._event_times(start, end), *times]))

    def last(self, t: float) -> float:
        """The last of t and the times after it; infinity if the jumps never end."""
        try:
            return float(self.times(t, FOR_EVER).max(initial=t))
        except SolveError:
            return np.inf

    def _event_times(self, start: float, end: float) -> Array:
        return self.events.times(start, end) if self.events else NO_BREAKS

    def after(self, t: float, u: Array) -> Array:
        """Φ_t(u), for u (…, d). That is u where nothing happens at t."""
        if self.events and len(self._event_times(t, t)):
            u = np.array([self.events.after(t, state) for state in u.reshape(-1, self.d)]).reshape(u.shape)
        if (doses := self._dosed.get(t)) is None:
            if len(self._dosed) >= TIMES_KEPT:
                self._dosed.clear()
            doses = self._dosed[t] = [dose for dose in self.doses for _ in dose.times(t, t)]
        u = np.array(u, dtype=float)
        for dose in doses:
            u[..., dose.to] += dose.amount
        return u

    def amount(self, t: float) -> Array:
        """What the variables that are not assigned gain at t, (d,); 0 for the others."""
        return self.amounts(np.array([t]))[0]

    def gain(self, start: float, end: float) -> Array:
        """The same, summed over the times in (start, end]. It is a loss if end comes first."""
        if end < start:
            return -self.gain(end, start)
        return self.amounts(self.times(np.nextafter(start, np.inf), end)).sum(axis=0)

    def amounts(self, times: Array) -> Array:
        """amount at each of the ascending times (n,), as (n, d)."""
        amounts = self.changes(times, np.zeros(self.d))
        amounts[:, list(self.assigned)] = 0.0
        return amounts

    def changes(self, times: Array, u: Array) -> Array:
        """Φ_t(u) − u at each of the ascending times (n,), as (n, d)."""
        changes = np.zeros((len(times), self.d))
        if len(times):
            for k in np.flatnonzero(np.isin(times, self._event_times(times[0], times[-1]))):
                assert self.events
                changes[k] = self.events.after(times[k], u) - u
            for dose in self.doses:
                own = np.sort(dose.times(times[0], times[-1]))
                changes[:, dose.to] += dose.amount * (
                    own.searchsorted(times, "right") - own.searchsorted(times)
                )
        return changes

    def jacobian(self, t: float, u: Array) -> Array | None:
        """DΦ_t (d, d) at u (d,), or None where that is the identity."""
        if self.additive or not len(self._event_times(t, t)):
            return None
        rows = list(self.assigned)
        change = difference_jacobians(
            lambda _, states: self.after(t, states), np.array([t]), u[None], self.after(t, u)[None]
        )
        matrix = np.eye(self.d)
        matrix[rows] = change[0, rows]
        return matrix
