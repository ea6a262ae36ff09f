"""Solutions of the reduced model and of the full system, side by side."""

from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nairm_cli.algorithms.reduce.domain import Domain
from nairm_cli.algorithms.reduce.model import ReducedModel
from nairm_cli.algorithms.reduce.recording import can_record, rate_tape
from nairm_cli.algorithms.reduce.sites import Sites
from nairm_cli.errors import ModelError, SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.clock import wall
from nairm_cli.numerics.compiled.tape import Tape
from nairm_cli.numerics.flow import Flow
from nairm_cli.numerics.integrators import Stuck, Tolerance
from nairm_cli.numerics.pieces import next_break
from nairm_cli.problems import Problem
from nairm_cli.problems.algebraic.flow import lifted_flow

MOST_STEPS = 3000  # of a path that validates a model
STRIDE = 2  # steps of the integrator from one of a path's sites to the next
LONGEST_MOVE, HALVINGS = 0.1, 30  # of a range, from one site to the next; and the tries to get below it
EXIT_HALVINGS = 2  # of the step on which a path leaves the domain
MOST_GROWTH = 10  # a path ends once it has magnified a perturbation this much, as chaos soon does
NUDGE = 1e-7  # of a range: the step of a difference
OVERHANG = 0.05  # of a range: further outside than this, g is held constant
RTOL, ATOL = 1e-13, 1e-4  # of a path's integrator, the second as a share of the error allowed
# A path's neighbour starts this many errors allowed away, far above the integrator's noise; but no further
# than this share of a range.
NEIGHBOUR, NEAR = 10, 1e-3


class OutOfSeconds(SolveError):
    """The deadline has passed."""


def full_flow(
    problem: Problem, t: float, u: Array, end: float, tolerance: Tolerance, deadline: float
) -> Flow:
    """The full system's solution. It meets an obstacle at the deadline, however slow f is."""
    if space := problem.algebra:
        return lifted_flow(space, partial(full_flow, space.problem, deadline=deadline), t, u, end, tolerance)

    def f(t: float, u: Array) -> Array:
        if wall() > deadline:
            raise OutOfSeconds("reduce.max_seconds ran out in a solution of the full system. Allow more.")
        return problem.f(t, u)

    timed = copy(problem)
    vars(timed)["f"] = f
    return (timed if np.isfinite(deadline) else problem).flow(t, u, end, tolerance)


def steps_of(flow: Flow, t: float, u: Array, most: int) -> tuple[Array, Array]:
    """The times (n,) and states (n, d) of a flow's steps from its first state, up to any obstacle."""
    times, states, count = [np.array([t])], [u[None]], 0
    for leg in flow.legs():
        times.append(leg[0])
        states.append(leg[1])
        if (count := count + len(leg[0])) >= most:
            break
    return np.concatenate(times)[: most + 1], np.vstack(states)[: most + 1]


def reduced_flow(
    model: ReducedModel,
    anchor: Array,
    parameters: Sequence[float] | Array,
    end: float,
    tolerance: tuple[float, Any],
    longest_step: float | None = None,
) -> Flow:
    """The solution of y' = g from anchor, which is t and then y, stopping at the edges of the pieces.

    The domain is the caller's to watch. Beyond it, g is held at its value a little outside.
    """
    p, values = len(model.coordinates), list(parameters)
    widths = np.subtract(model.high, model.low)[:p]
    reach = OVERHANG * np.where(
        model.knees[:p], np.abs([model.low, model.high])[:, :p] + model.knees[:p], widths
    )
    low, high, moves = model.low[:p] - reach[0], model.high[:p] + reach[1], NUDGE * widths

    def rate(t: float, y: Array) -> Array:
        piece, x = model.arguments(t, np.minimum(np.maximum(y, low), high).tolist() + values)
        return model.rates[piece](x)

    def jacobian(t: float, y: Array) -> Array:
        return (np.array([rate(t, y + move) for move in np.diag(moves)]) - rate(t, y)).T / moves

    breaks = model.breaks(anchor[0], end, model.clock(model.scaled([*anchor[1:], *values])))

    def tape() -> Tape:
        t, after = flow.reached, next_break(breaks, flow.reached, end)
        return rate_tape(model, (t + after) / 2 if model.edges else t, np.array([low, high]), values)

    recorder = tape if can_record(model) else None
    flow = Flow(rate, jacobian, anchor, end, tolerance, longest_step, breaks, None, MOST_STEPS // 4, recorder)
    return flow


@dataclass(frozen=True)
class Path(Sites):
    """A solution of the reduced model at its steps, for as long as it stays in the domain."""

    growth: Array  # (n,): the most that a perturbation of the start has been magnified so far, at least 1

    @property
    def duration(self) -> float:
        return float(self.t[-1] - self.t[0])


def reduced_path(model: ReducedModel, domain: Domain, site: Sites, horizon: float, allowed: Array) -> Path:
    """From one site. allowed (p,) is the error allowed in y, against which the integrator's is small."""
    t, y, parameters, widths = site.t, site.y, site.parameters[0], domain.widths
    end = min(t[0] + horizon, domain.finite_span[1] if domain.finite_span else np.inf)
    nudge = np.minimum(NEIGHBOUR * allowed, NEAR * widths) * np.random.default_rng(0).uniform(
        0.5, 1, domain.p
    )
    nudge *= np.where(y[0] > domain.low[: domain.p] + widths / 2, -1, 1)
    flow, neighbour = (
        reduced_flow(model, np.append(t[0], start), parameters, end, (RTOL, ATOL * allowed))
        for start in (y[0], y[0] + nudge)
    )
    growth = np.ones(1)
    for times, states in flow.legs():
        count = len(t) + np.arange(len(times))
        taken = (count <= 4 * STRIDE) | (count % STRIDE == 0) | (times == times[-1])
        leg = Sites.along(np.append(t[-1], times[taken]), np.vstack([y[-1], states[taken]]), parameters)
        leg = _within(domain, flow, leg)[1:]
        others = np.full(leg.y.shape, np.inf)
        with suppress(Stuck):
            neighbour.through(leg.t, others)
        apart = (abs(others - leg.y) / allowed).max(axis=1) / (abs(nudge) / allowed).max()
        kept = min(int(np.cumprod(apart <= MOST_GROWTH).sum()), MOST_STEPS // STRIDE - len(t))
        t, y, growth = (
            np.append(t, leg.t[:kept]),
            np.vstack([y, leg.y[:kept]]),
            np.append(growth, apart[:kept]),
        )
        if t[-1] < times[-1]:
            break
    return Path(*Sites.along(t, y, parameters).place, np.maximum.accumulate(growth))


def _within(domain: Domain, flow: Flow, leg: Sites) -> Sites:
    """The sites of a leg up to where it leaves the domain, with more wherever they are far apart.

    A simple rate allows steps across the whole domain.
    """
    for halvings in range(HALVINGS):
        inside = 1 + int(np.cumprod(domain.holds(leg[1:])).sum())
        leg = leg[: inside + 1]
        long = (abs(np.diff(leg.y, axis=0)) / domain.widths).max(axis=1) > LONGEST_MOVE
        long[-1] |= inside < len(leg) and (inside == 1 or halvings < EXIT_HALVINGS)
        if not long.any():
            break
        middles, places = (leg.t[:-1] + leg.t[1:])[long] / 2, np.flatnonzero(long) + 1
        t, y = np.insert(leg.t, places, middles), np.insert(leg.y, places, flow.sample(middles), axis=0)
        leg = Sites.along(t, y, leg.parameters[0])
    return leg[: 1 + int(np.cumprod(domain.holds(leg[1:])).sum())]


def full_states(flow: Flow, times: Array, d: int) -> Array | None:
    """The states (n, d), infinite from where they cannot be followed; None if the time ran out."""
    states = np.full((len(times), d), np.inf)
    try:
        return flow.through(times, states)
    except Stuck as stuck:
        if isinstance(stuck.cause, ModelError):
            raise stuck.cause from None
        return None if isinstance(stuck.cause, OutOfSeconds) else states
