"""Points of the inertial manifold from which to look for the one that a state tracks. Each picks a sheet."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.algorithms.point.findings import Stop
from nairm_cli.algorithms.point.guess.cold import stable_window
from nairm_cli.algorithms.point.guess.orbit import ACCURACY, STEPS_PER_INTERVAL, Orbit, orbits
from nairm_cli.algorithms.point.guess.slow_state import jacobian_if_defined
from nairm_cli.algorithms.point.guess.warm import warm_start_from
from nairm_cli.algorithms.point.guess.warm_start import WarmStart
from nairm_cli.algorithms.point.options import SolverOptions
from nairm_cli.algorithms.point.request import Request
from nairm_cli.algorithms.point.result import Point
from nairm_cli.algorithms.point.starts import Starts
from nairm_cli.algorithms.point.window_length.steps import Continuation
from nairm_cli.algorithms.progress import silent
from nairm_cli.errors import ModelError, SolveError

E_FOLDS = 14.0  # of the gap, in a window for the default tolerance
AHEAD = 0.25  # of a window: then a thirtieth of the state's distance from the manifold is left
RETREATS = 8  # each of half a window; a past that needs more is blowing up
APPROACH = 0.02  # of their first distance: from there on the two solutions differ as in the linearised flow
DOUBLINGS = 10  # of the time that they are given for it, from 1 / rate


class SolutionEnds(SolveError):
    """The state's own solution blows up, or leaves the domain of f."""


@dataclass
class FirstPoints:
    """request.near is the state, and solve(request, guess) an inertial solve."""

    system: ScaledSystem
    request: Request
    solve: Callable[[Request, Point | WarmStart | None], Point]
    T: float | None = None  # the window of the projected state, once that is known

    def ways(self, guess: Point | WarmStart | None) -> list[Callable[[], Point | None]]:
        """In the order in which to try them. A guess has chosen the sheet already."""
        projected = partial(self._projected, guess)
        if guess is not None or self.system.one_sheet or self.system.is_dear_to_follow:
            return [projected, self._from_ahead, self._on_cycle]
        return [self._on_cycle, projected, self._from_ahead]

    def _projected(self, guess: Point | WarmStart | None) -> Point:
        point = self.solve(self.request, guess)
        self.T = point.T
        return point

    def _on_cycle(self) -> Point | None:
        """The state after many whole periods, if its solution settles on a free cycle.

        There the projection is no guide: it may have any phase, or lie on a slow curve beside the cycle.
        """
        tau, state, system = self.request.t, self.request.near, self.system
        assert state is not None
        if not system.autonomous or jacobian_if_defined(system, tau, state) is None:
            return None
        system.verify(tau, state)
        orbit = next(orbits(system, tau, state, tau))
        if not orbit.period:
            return None
        whole_periods = orbit.times[-1] - orbit.times[-1] % orbit.period
        return self.solve(replace(self.request, near=orbit.at(np.array([whole_periods]))[0]), None)

    def _from_ahead(self) -> Point:
        """Project the state's solution once it is nearer the manifold, and follow that point's past to τ."""
        request, system = self.request, self.system
        assert request.near is not None
        t = request.t + AHEAD * (self.T or E_FOLDS / system.fitted(request.t, request.near).rate)
        try:
            u = system.flow(request.t, request.near, t, (ACCURACY, None)).at(t)
        except ModelError:
            raise
        except SolveError as error:
            raise SolutionEnds(f"Its solution {error}.") from None
        for _ in range(RETREATS):
            point = self.solve(replace(request, t=t, near=u), None)
            if t == request.t:
                return point
            t, window = max(request.t, t - point.T / 2), point.window  # the far half is less accurate
            u = np.array([np.interp(t, window.t, column) for column in window.u.T])
        raise SolveError(f"The past of its solution's projection reaches back only to t = {t:.4g}.")


def fibre_start(system: ScaledSystem, request: Request, options: SolverOptions) -> WarmStart | None:
    """A start for the fibre's window from the two forward solutions, if they do approach each other.

    Continuation from a short window folds where the fibre is strongly curved, as a spiral isochron is.
    """
    tau, about, near = request.t, request.about, request.near
    assert about is not None and near is not None
    window = stable_window(system, request, near)
    for T in 2.0 ** np.arange(DOUBLINGS) / window.system.rate:
        own, other = (Orbit(system, tau, state, tau + T) for state in (about, near))
        if min(own.times[-1], other.times[-1]) < tau + T:
            return None
        first, last = np.abs((own.states[[0, -1]] - other.states[[0, -1]]) / window.system.scale).max(axis=1)
        if last < APPROACH * first:
            steps = np.union1d(own.times, other.times) - tau
            window = window.resized(np.append(steps[:-1:STEPS_PER_INTERVAL], T))
            window = window.copy(u=other.at(window.mesh.times))
            if not window.solve(exact=False):
                return None
            found = Starts(system, request, options, silent).search(Continuation(window, silent, T))
            return warm_start_from(found, limited=False) if found and found.stop is Stop.DONE else None
    return None
