"""Solutions of the reduced model and of the full system, side by side."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np

from nairm_cli.algorithms.reduce.domain import Domain
from nairm_cli.algorithms.reduce.model import ReducedModel
from nairm_cli.algorithms.reduce.standalone import Model
from nairm_cli.errors import ModelError, SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.integrators import Step, quiet, steps
from nairm_cli.numerics.pieces import confined
from nairm_cli.problems import Problem

MOST_STEPS = 3000  # of a path that validates a model
MOST_GROWTH = 10  # a path ends once it has magnified a perturbation this much, as chaos soon does
NUDGE = 1e-7  # of a range: the step of a difference


def full_solution(
    problem: Problem, t: float, u: Array, end: float, tolerance: tuple[float, Array], most_steps: int
) -> tuple[Array, Array]:
    """The times (n,) and states (n, d) of the integrator's steps, as far as the solution can be followed."""
    flow, times, states = problem.flow(t, u, end, tolerance), [t], [u]  # type: ignore[arg-type]
    with suppress(SolveError):
        while times[-1] < end and len(times) <= most_steps:
            reached = flow.edge(times[-1], 1)
            states.append(flow.at(reached))
            times.append(reached)
    return np.array(times), np.array(states)


def reduced_steps(
    model: Model, site: Array, end: float, tolerance: tuple[float, Array], longest_step: float = np.inf
) -> Iterator[Step]:
    """The steps of y' = g from the site (t, y, parameters), stopping at the edges of the pieces.

    The domain is the caller's to watch. Trial stages beyond it see g held at its value a little outside.
    """
    p = len(model.chart)
    parameters, widths = site[1 + p :].tolist(), np.subtract(model.high, model.low)[:p]
    low, high = model.low[:p] - widths / 20, model.high[:p] + widths / 20

    def rate(t: float, y: Array) -> Array:
        piece, x = model.arguments(t, np.minimum(np.maximum(y, low), high).tolist() + parameters)
        return model.rates[piece](x)

    def jacobian(t: float, y: Array) -> Array:
        return (np.array([rate(t, y + move) for move in np.diag(NUDGE * widths)]) - rate(t, y)).T / (
            NUDGE * widths
        )

    y = site[1 : 1 + p].copy()
    for start, stop in pairwise(_stops(model, float(site[0]), end)):
        f, jac = (confined(each, start, stop) if model.edges else each for each in (rate, jacobian))
        for step in steps(f, jac, (start, stop), y, tolerance, longest_step):  # type: ignore[arg-type]
            yield step
            y = step.u


def _stops(model: Model, start: float, end: float) -> Iterator[float]:
    yield start
    period = model.periods[0] if model.periods and model.edges else 0.0
    cycles = range(int(start // period), int(end // period) + 1) if period else [0]
    rounding = 1e-12 * max(abs(start), abs(end))
    for cycle in cycles:
        edges = (edge + cycle * period for edge in model.edges[:-1])
        yield from (edge for edge in edges if start + rounding < edge < end - rounding)
    yield end


@dataclass(frozen=True)
class Path:
    """A solution of the reduced model, for as long as it stays in the domain."""

    sites: Array  # (n, 1 + p + parameters), at its steps
    growth: Array  # (n,): the most that a perturbation of the start has been magnified so far, at least 1

    @property
    def duration(self) -> float:
        return float(self.sites[-1, 0] - self.sites[0, 0])


def reduced_path(model: Model, domain: Domain, site: Array, horizon: float, allowed: Array) -> Path:
    """From the site. allowed (p,) is the error allowed in y, against which the integrator's is small."""
    end = site[0] + horizon
    if domain.span and not domain.periods:
        end = min(end, domain.span[1])
    tolerance, widths = (1e-13, allowed * 1e-4), (domain.high - domain.low)[: domain.p]
    taken: list[Step] = []
    with quiet(), suppress(SolveError):
        for step in islice(reduced_steps(model, site, end, tolerance), MOST_STEPS if end > site[0] else 0):
            if not domain.holds(step.u[None])[0]:
                break
            taken.append(step)
    sites = np.tile(site, (len(taken) + 1, 1))
    sites[1:, : 1 + domain.p] = np.reshape([[step.t, *step.u] for step in taken], (-1, 1 + domain.p))
    growth = np.ones(len(sites))
    if taken:
        # A neighbour, ten times the allowed error away: far above the integrator's noise, and still close.
        nudge = np.minimum(10 * allowed, widths / 1000) * np.random.default_rng(0).uniform(0.5, 1, domain.p)
        nudge *= np.where(site[1 : 1 + domain.p] > domain.low[: domain.p] + widths / 2, -1, 1)
        neighbour, done = site.copy(), 1
        neighbour[1 : 1 + domain.p] += nudge
        with quiet(), suppress(SolveError):
            for step in islice(reduced_steps(model, neighbour, sites[-1, 0], tolerance), 2 * MOST_STEPS):
                rows = slice(done, done := int(np.searchsorted(sites[:, 0], step.t, side="right")))
                if rows.stop > rows.start:
                    apart = step.interpolant(sites[rows, 0]).T - domain.y(sites[rows])
                    growth[rows] = (abs(apart) / allowed).max(axis=1) / (abs(nudge) / allowed).max()
    growth = np.maximum.accumulate(growth)
    return Path(sites[growth <= MOST_GROWTH], growth[growth <= MOST_GROWTH])


def full_states(problem: Problem, times: Array, u: Array, allowed: Array) -> Array:
    """The full system's solution from u at times[0], (n, d); infinite from where it cannot be followed."""
    flow = problem.flow(times[0], u, times[-1], (1e-13, allowed * 1e-4))  # type: ignore[arg-type]
    states = np.full((len(times), len(u)), np.inf)
    try:
        for i, t in enumerate(times):
            states[i] = flow.at(t, forget=True)
    except ModelError:
        raise
    except SolveError:
        pass
    return states


def speed_up(model: ReducedModel, problem: Problem, path: Path, allowed: Array) -> float:
    """The processor time of the full system over that of the model, on this path at the same tolerance."""
    site, end, u = path.sites[0], path.sites[-1, 0], model.states(path.sites[:1])[0]
    tolerance = 1e-13, allowed / 10

    def reduced() -> None:
        for _ in reduced_steps(model, site, end, (tolerance[0], tolerance[1][model.chart])):
            pass

    def full() -> None:
        problem.flow(site[0], u, end, tolerance).at(end, forget=True)  # type: ignore[arg-type]

    seconds = []
    for run in (full, reduced):
        began, repeats = time.process_time(), 0
        while not repeats or time.process_time() - began < 0.05:
            with quiet():
                run()
            repeats += 1
        seconds.append((time.process_time() - began) / repeats)
    return seconds[0] / seconds[1]
