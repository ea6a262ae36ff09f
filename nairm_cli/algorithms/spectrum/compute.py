"""From settings to a Spectrum, and from a Spectrum to p."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nairm_cli.algorithms.progress import Progress, silent
from nairm_cli.algorithms.simulate import explain
from nairm_cli.algorithms.spectrum.averages import at
from nairm_cli.algorithms.spectrum.bound import bound_on_T
from nairm_cli.algorithms.spectrum.free import Free
from nairm_cli.algorithms.spectrum.gaps import (
    SHORTEST_WINDOW,
    STEADY,
    judge_gaps,
    kaplan_yorke,
    suggest,
    windowed,
    zeroed,
)
from nairm_cli.algorithms.spectrum.measure import fewest_steps, measure, measure_rest
from nairm_cli.algorithms.spectrum.options import SpectrumOptions
from nairm_cli.algorithms.spectrum.pilot import ACCURACY, Pilot, pilot
from nairm_cli.algorithms.spectrum.request import SPARSE_COUNT, check_spectrum, column_count, first_state
from nairm_cli.algorithms.spectrum.result import Spectrum
from nairm_cli.algorithms.spectrum.tangent import ELSEWHERE, TangentFlow, is_large
from nairm_cli.algorithms.spectrum.vectors import LyapunovVectors, lyapunov_vectors
from nairm_cli.algorithms.time_scales.experiment import time_scales
from nairm_cli.errors import InputError, ModelError, SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.clock import now
from nairm_cli.numerics.integrators import Stuck
from nairm_cli.problems import Problem
from nairm_cli.problems.algebraic.state_space import StateSpace

WINDOW_SHARE = 0.1  # of the duration, for the Sacker–Sell intervals
LEAST_SECONDS = 0.1  # for trying p, when max_seconds has all but run out
STORED_TIMES = 500
MOST_SEARCHED = 32  # exponents of a large problem, in search of a gap


def choose_p(
    problem: Problem,
    options: SpectrumOptions | None = None,
    progress: Progress = silent,
    *,
    start: Sequence[float] | Array | None = None,
    t: float = 0.0,
    stable: bool = False,
) -> int:
    """The suggested p, or a SolveError that says why there is none.

    start, at time t, stands in for options.start. A stable manifold belongs to that solution, by default
    the origin; it need not hold an attractor, so its p may be below the Kaplan–Yorke dimension.
    """
    options = options or SpectrumOptions.checked({})
    changes: dict[str, Any] = {"vectors": False}
    if stable and start is None:
        start = np.zeros(problem.d)
    if start is not None and (stable or options.start is None):
        changes |= {"start": [float(value) for value in start], "t": t}
    searching = options.count is None and is_large(problem.d, SPARSE_COUNT)
    count = SPARSE_COUNT if searching else options.count
    while True:
        settings = options.model_copy(update=changes | {"count": count})
        result = compute_spectrum(problem, settings, progress, stable=stable)
        if result.status == "limited":
            raise SolveError(f"manifold.p: auto has no settled spectrum to go by. {result.message}")
        if result.suggested_p is not None:
            progress(result.message, None)
            return result.suggested_p
        count = 2 * len(result.exponents)
        if not searching or count > MOST_SEARCHED:
            raise SolveError(f"{result.message} Run nairm spectrum to see the gaps, and set manifold.p.")


def compute_spectrum(
    problem: Problem,
    options: SpectrumOptions,
    progress: Progress = silent,
    *,
    p: int | None = None,
    stable: bool = False,
    trial: Callable[[Sequence[TangentFlow], int, Progress, float | None], str] | None = None,
) -> Spectrum:
    """As spectrum(), with no warning. p is the split for the bound, where options.bound names none.

    trial, such as trial.try_p, tries the suggested p and returns a warning or nothing.
    """
    check_spectrum(problem, options)
    if space := problem.algebra:
        inner = space.contracted(options, "start")
        found = compute_spectrum(space.problem, inner, progress, p=p, stable=stable, trial=trial)
        return _lifted(found, space, options.t, stable)
    if options.along:
        return _over_experiment(problem, options, progress)
    began, start = now(), first_state(problem, options)
    problem.verify(options.t, start := problem.after_jump(options.t, start))
    problem, start, t0 = _past_jumps(problem, start, options)
    waited, options = t0 - options.t, options.model_copy(update={"t": t0})
    # Steps that overflow are rejected, and a solution that does is reported, so NumPy need not warn.
    with np.errstate(all="ignore"):
        if not np.isfinite(problem.f(options.t, start)).all():
            raise SolveError(f"{problem.explain_nonfinite(options.t, start)} Try another spectrum.start.")
        count, deadline = column_count(problem, options), began + (options.max_seconds or np.inf)
        first = _first(problem, start, options, count, deadline)
        system = first.system
        problem, start, count = system.problem, system.start, min(count, system.problem.d)
        flow = TangentFlow(first, count, options.rtol, options.seed)
        run = measure_rest(flow, first.rest, options) if first.rest else measure(flow, options, progress)
        means = run.averages.means[:-1]
        order = np.argsort(-means, kind="stable")
        exponents, uncertainties = means[order], run.uncertainties[order]
        t, sums = run.record.arrays()
        sums, duration = sums[:, order], float(t[-1] - t[0])

        gaps = judge_gaps(exponents, uncertainties, run.record.least_gaps(means), t[-1])
        rounded = zeroed(exponents, uncertainties)
        dimension = kaplan_yorke(rounded, problem.d)
        if stable:
            suggested, advice = suggest(gaps, (rounded >= 0).sum(), problem.d, run.swing)
        else:
            suggested, advice = system.suggest(rounded, gaps, dimension, run.swing)
        names = None if suggested is None else _coordinates(system, run.samples, order[:suggested])
        advice = system.advice(advice, None if stable else names)

        # Where the Jacobian is steady, the gap is the linear one, and there is nothing more to learn.
        if trial and suggested and not run.shortfall and run.swing > STEADY * gaps.mean[suggested - 1]:
            left = options.max_seconds and max(began + options.max_seconds - now(), LEAST_SECONDS)
            advice = f"{advice} {trial(run.samples, suggested, progress, left)}".strip()

        window = float(np.clip(options.window or WINDOW_SHARE * duration, SHORTEST_WINDOW * t[-1], duration))
        rates = windowed(t, sums, window)
        intervals = np.column_stack([rates.min(axis=0), rates.max(axis=0)])
        ends = np.unique(np.linspace(min(t[0] + window, t[-1]), t[-1], STORED_TIMES))

        split = options.bound.p or (p if p is not None and p < count else suggested)
        if split is None and count > 1 and options.bound != SpectrumOptions.checked({}).bound:
            split = int(np.argmax(gaps.mean)) + 1
        bound = bound_on_T(options.bound, split, intervals, t, sums, run.record.tail, run.last, start)

        vectors, shortfall = None, run.shortfall
        if options.vectors and not shortfall:
            progress("Lyapunov vectors", None)
            longest, apart = duration / fewest_steps(problem.d), gaps.mean[gaps.distinct].min(initial=np.inf)
            vectors, shortfall = lyapunov_vectors(run.first, t[0], duration, longest, means, apart, deadline)

        return Spectrum(
            status="limited" if shortfall else "converged",
            message=f"{shortfall} {advice}".strip(),
            exponents=exponents,
            uncertainties=uncertainties,
            kaplan_yorke=dimension,
            suggested_p=suggested,
            transient=float(t[0]) + waited,
            duration=duration,
            variables=system.full.variables,
            divergence=float(run.averages.means[-1]) if run.last.knows_trace else np.nan,
            u=system.expand(run.last.u, run.last.t),
            gaps=gaps.mean,
            least_gaps=gaps.least,
            starting_T=np.where(gaps.distinct, max(-np.log(options.bound.tol), 1) / gaps.mean, np.nan),
            window=window,
            sacker_sell=intervals,
            t=options.t + ends,
            growth_rates=windowed(t, sums, window, ends - window),
            running_exponents=(at(t, sums, ends) - sums[0]) / (ends - t[0])[:, None],
            bound=bound,
            lyapunov=vectors and _expanded(system, vectors),
            steps=run.last.steps,
            suggested_variables=names,
            conserved=system.totals,
            solve_seconds=now() - began,
        )


def _over_experiment(problem: Problem, options: SpectrumOptions, progress: Progress) -> Spectrum:
    """The mean rates over the experiment, with the p that its time scales allow."""
    duration, settle = float(options.duration), None if options.transient == "auto" else options.transient
    scales = time_scales([problem], options.t, duration, settle, [first_state(problem, options)])
    times = {"along": None, "transient": scales.settle, "duration": duration - scales.settle}
    try:
        found = compute_spectrum(problem, options.model_copy(update=times), progress)
    except ModelError:
        raise
    except SolveError as error:
        raise SolveError(f"{scales.message} {error}") from None
    p = min(scales.candidates, default=None)
    choices = scales.coordinates(p) if p else ()
    return replace(
        found,
        message=scales.message if found.status == "converged" else f"{found.message} {scales.message}",
        suggested_p=p,
        suggested_variables=choices[-1].names if choices else None,
        experiment={
            "settle": scales.settle,
            "removable": scales.removable,
            "candidates": list(scales.candidates),
            "fast": list(scales.fast),
            "coordinates": list(choices[0].names) if choices else None,
            "rates": np.column_stack([scales.rates.min(axis=0), scales.rates.max(axis=0)]).tolist(),
        },
    )


def _lifted(found: Spectrum, space: StateSpace, first: float, stable: bool) -> Spectrum:
    """That of the differential variables, told in all. The algebraic directions have no exponents."""
    if (
        found.suggested_p is None
        and not stable
        and len(found.exponents) == space.k - len(found.conserved or ())
    ):
        advice = f"Take p = {len(found.exponents)}: only the algebraic equations reduce this system."
        message = advice if found.status == "converged" else found.message
        found = replace(found, suggested_p=len(found.exponents), message=message)
    if names := found.suggested_variables:  # a sum is stood for by its first term
        found = replace(
            found,
            suggested_variables=tuple(
                space.full.variables[space.form.free[space.names.index(name)]] for name in names
            ),
        )
    if vectors := found.lyapunov:
        lifted = space.vectors(vectors.t, u := space.require(vectors.t, vectors.u), vectors.vectors)
        vectors = replace(vectors, u=u, vectors=lifted / np.linalg.norm(lifted, axis=1)[:, None])
    u = space.expand(first + found.transient + found.duration, found.u)
    return replace(found, variables=space.full.variables, u=u, lyapunov=vectors)


def _past_jumps(problem: Problem, start: Array, options: SpectrumOptions) -> tuple[Problem, Array, float]:
    """The problem, state and time to go on from. Jumps that end only decide the attractor, so auto waits."""
    if not problem.jumps:
        return problem, start, options.t
    last = problem.jumps.last(options.t)
    if last == options.t or (last < np.inf and options.transient == options.duration == "auto"):
        try:
            start = problem.flow(options.t, start, last, (ACCURACY, None)).at(last, forget=True)
        except Stuck as stuck:
            raise explain(problem, stuck, ELSEWHERE) from None
        return problem.undosed(), start, last
    if options.vectors and not problem.jumps.additive:
        message = "spectrum.vectors are not carried through events that assign variables. Leave them out."
        raise InputError(message, ("spectrum", "vectors"))
    return problem, start, options.t


def _first(problem: Problem, start: Array, options: SpectrumOptions, count: int, deadline: float) -> Pilot:
    """Where the frame starts. With automatic times, that is where the solution comes to rest, if it does."""
    if is_large(problem.d, count):
        system = Free(problem, options.t, start)
        first = Pilot(system, options.t, system.start, np.ones(system.problem.d))
    else:
        span = np.inf if options.duration == "auto" else options.duration
        first = pilot(
            problem, options.t, start, span, options.transient == options.duration == "auto", deadline
        )
    if not first.rest and (reason := first.system.problem.explain_nonfinite(first.t, first.u)):
        raise SolveError(f"{reason} Try another spectrum.start.")
    return first


def _coordinates(system: Free, samples: Sequence[TangentFlow], columns: Any) -> tuple[str, ...]:
    """The variables that best chart the span of these columns of the samples' frames."""
    samples = samples[-1:] if samples[-1].rest else samples
    t, v, frames = zip(
        *(
            (
                each.rest.t if each.rest else each.t,
                each.u,
                each.frame[:, columns] * each.units(each.u)[:, None],
            )
            for each in samples
        ),
        strict=True,
    )
    return system.coordinates(np.array(t), np.array(v), np.array(frames))


def _expanded(system: Free, found: LyapunovVectors) -> LyapunovVectors:
    vectors = system.tangents(found.u, found.vectors)
    return replace(
        found, u=system.expand(found.u, found.t), vectors=vectors / np.linalg.norm(vectors, axis=1)[:, None]
    )
