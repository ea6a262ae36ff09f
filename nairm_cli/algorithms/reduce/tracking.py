"""The point of a fitted manifold whose solution a full state's approaches.

It is found by shooting: y is moved until the full system's solutions from U(t, y) and from the state meet.
That asks nothing of the model at later times, when the solutions may have left its domain, as those under
a moving input soon do.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from nairm_cli.algorithms.reduce.budget import Phase
from nairm_cli.algorithms.reduce.fitting import Fitter
from nairm_cli.algorithms.reduce.model import ReducedModel
from nairm_cli.algorithms.reduce.paths import full_flow
from nairm_cli.algorithms.reduce.sites import Sites
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.flow import Flow
from nairm_cli.numerics.frozen import frozen_rates, slow_slopes

SETTLED = 0.01  # of tol: what the first wait should leave of a transient
WAITS = 4  # each twice as long as the last, until the two solutions have met
FULL_RTOL = 1e-3  # of tol, for the full system
SHOTS, LAST_STEP = 12, 0.1  # Broyden's steps end with one below this share of the error allowed
FAR = 0.5  # of a half-range: a state that is further outside a box is not expected to track a point in it
RIM = 0.1  # of a half-range or a radius: how far outside the domain the lift is still trusted
JUDGED = 40  # states that give the fast rate


class Tracker:
    def __init__(self, fitter: Fitter, model: ReducedModel) -> None:
        self.fitter, self.model, self.space, self.domain = fitter, model, fitter.space, fitter.domain
        self.own = self.domain.p - fitter.request.members.own.free  # an input's coordinates are the state's
        guides = (fitter.samples.found or fitter.guides)[:JUDGED]
        rates = -frozen_rates(self.space.linearise(guides, guides.v)[1])[:, self.domain.p]
        self.wait = -np.log(SETTLED * fitter.tol) / (np.median(rates[rates > 0]) if (rates > 0).any() else 1)

    def __call__(self, sites: Sites, states: Array) -> Array:
        """The y (m, p) that these full states track at the sites' times and parameters; NaN outside."""
        sites = replace(sites, y=self.space.coordinates(states, sites.parameters))
        near = replace(self.domain, tube=None).holds(sites, FAR) | self.fitter.request.options.is_experiment
        guesses, tracked = self.domain.drawn_in(sites), np.full(sites.y.shape, np.nan)
        for i in np.flatnonzero(near).tolist():
            try:
                tracked[i] = self._tracked(guesses[i], states[i])
            except (SolveError, np.linalg.LinAlgError):  # the full system need not be defined everywhere
                continue
        return np.where(self.domain.holds(replace(sites, y=tracked), RIM)[:, None], tracked, np.nan)

    def _flow(self, site: Sites, u: Array, end: float) -> Flow:
        fitter = self.fitter
        tolerance = FULL_RTOL * fitter.tol, FULL_RTOL * fitter.allowance.full
        problem, deadline = self.space.family(site.parameters[0]), fitter.budget.deadline(Phase.VALIDATION)
        return full_flow(problem, site.t[0], u, end, tolerance, deadline)

    def _tracked(self, site: Sites, u: Array) -> Array:
        """site holds the first guess. An experiment waits no longer than settle, whatever is left."""
        settle, span, t = self.fitter.request.settle, self.domain.finite_span, site.t[0]
        latest = min(t + (settle or np.inf), span[1] if span else np.inf)
        for end in np.unique(np.minimum(t + self.wait * 2.0 ** np.arange(WAITS), latest)).tolist():
            if self._shoot(site, self._flow(site, u, end).at(end), end):
                return site.y[0]
        return site.y[0] + (0 if settle else np.nan)

    def _shoot(self, site: Sites, target: Array, end: float) -> bool:
        """Move site.y until its solution has the target's coordinates at the end; and is it the target?"""
        space, allowed, n = self.space, self.fitter.allowed, self.own
        target = space.contract(target, site.parameters[0])
        (J,) = space.linearise(replace(site, t=np.array([end])), target[None])[1]
        if not np.isfinite(J).all():
            raise SolveError("The Jacobian is not finite.")
        slopes, slow = slow_slopes(J, space.slow, allowed)[:, :n] * allowed[space.slow[:n]], space.slow[:n]
        # In units of the errors allowed, `back` takes a change of y at the end to that at the beginning.
        back, step, before = expm((site.t[0] - end) * J[slow] @ slopes / allowed[slow, None]), None, None
        for _ in range(SHOTS):
            reached = self._flow(site, self.model.states(site.rows)[0], end).at(end)
            miss = target - space.contract(reached, site.parameters[0])
            gap = miss[slow] / allowed[slow]
            if step is not None:
                moved = back @ (before - gap)
                back = back + np.outer(step - moved, step @ back) / (step @ moved)
            step, before = back @ gap, gap
            site.y[0, :n] += step * allowed[slow]
            if not np.isfinite(step).all():
                break
            if abs(step).max() <= LAST_STEP:
                return bool((abs(miss - slopes @ gap) <= allowed).all())
        raise SolveError("The two solutions do not meet.")
