"""reduce(), and the computation that it shares with the command."""

import warnings
from collections.abc import Callable, Iterable, MutableMapping
from typing import TYPE_CHECKING, Any

import numpy as np

from nairm_cli.algorithms.point.options import ManifoldOptions, SolverOptions
from nairm_cli.algorithms.progress import Progress, silent
from nairm_cli.algorithms.reduce.attempts import Attempt, Outcome
from nairm_cli.algorithms.reduce.budget import Budget
from nairm_cli.algorithms.reduce.build import build
from nairm_cli.algorithms.reduce.experiment import reduce_experiment
from nairm_cli.algorithms.reduce.fingerprint import fingerprint
from nairm_cli.algorithms.reduce.inputs import first_request, reduce_with_inputs
from nairm_cli.algorithms.reduce.model import ReducedModel
from nairm_cli.algorithms.reduce.options import ReduceOptions
from nairm_cli.algorithms.reduce.request import Request, make_request
from nairm_cli.algorithms.reduce.sampling import Chain, Sampler, Samples, back_end, in_this_process
from nairm_cli.algorithms.reduce.speed import speed_of
from nairm_cli.algorithms.reduce.verdict import report
from nairm_cli.algorithms.settings import from_keywords, with_settings
from nairm_cli.errors import AccuracyWarning
from nairm_cli.numerics.clock import now, wall
from nairm_cli.numerics.compiled import backend
from nairm_cli.problems import Problem
from nairm_cli.problems.family import as_build
from nairm_cli.problems.problem import Build

if TYPE_CHECKING:
    from nairm_cli.algorithms.spectrum.options import SpectrumOptions


@with_settings(ReduceOptions)
def reduce(
    problem: Problem | Callable[..., Problem],
    *,
    p: int | str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> ReducedModel:
    """A reduced model of u' = f(t, u): y' = model.rhs(t, y), and u = model.lift(t, y).

    problem may also be a function that takes parameters and returns a Problem. With along, p is the number of
    coordinates; by default the spectrum gives it. Raises InputError for bad arguments and SolveError where
    there is no model; one that is short of tol, or of the domain, comes with an AccuracyWarning.
    """
    options, manifold = from_keywords({**settings, "p": p}, ReduceOptions, ManifoldOptions)
    source, solver = as_build(problem), SolverOptions.checked({})
    request = check_reduction(source, options, manifold)
    model = finished_reduction(request, source, options, manifold, solver, progress or silent).model
    if model.status == "limited":
        warnings.warn(model.message, AccuracyWarning, stacklevel=2)
    return model


def check_reduction(source: Build, options: ReduceOptions, manifold: ManifoldOptions) -> Request:
    """The first request that the settings lead to. Raises InputError, and solves no point."""
    return (first_request if options.inputs else make_request)(source, options, manifold)


def finished_reduction(
    request: Request,
    source: Build,
    options: ReduceOptions,
    manifold: ManifoldOptions,
    solver: SolverOptions,
    progress: Progress,
    **keywords: Any,
) -> Attempt:
    """From check_reduction's request to the attempt that is kept. The keywords are compute_reduction's."""
    began = now()

    def compute(request: Request) -> Attempt:
        return compute_reduction(request, solver, progress, **keywords).kept

    with np.errstate(all="ignore"), backend.pinned(back_end()):
        if options.inputs:
            attempt = reduce_with_inputs(request, source, options, manifold, compute, progress)
        else:
            attempt = compute(request)
            attempt.model.report = {**attempt.model.report, **speed_of(attempt)}
        model = attempt.model
        model.name, model.fingerprint = options.name, fingerprint(model, source)
    model.report = {**model.report, "solve_seconds": now() - began}
    return attempt


def compute_reduction(
    request: Request,
    solver: SolverOptions,
    progress: Progress,
    *,
    spectrum: "SpectrumOptions | None" = None,
    workers: Callable[[list[Chain]], Iterable[Samples]] = in_this_process,
    saved: MutableMapping[str, Samples] | None = None,
) -> Outcome:
    """The outcome, whose kept model has its report. solver's tolerances are not used: tol sets them."""
    options = request.options
    budget = Budget(options.max_solves or np.inf, options.max_seconds or np.inf, wall() - request.seconds)
    sampler = Sampler(solver, budget, progress, workers, saved)
    p = request.p
    if p is None and not options.is_experiment:
        from nairm_cli.algorithms.spectrum.compute import choose_p

        (start, *_) = request.starts(request.family.middle).tolist()
        p = choose_p(request.family(), spectrum, progress, start=start, t=request.first)
        progress(f"The spectrum suggests p = {p}", None)
    with np.errstate(all="ignore"):  # what is not finite counts as an infinite error
        outcome = (
            reduce_experiment(request, sampler) if options.is_experiment else build(request, sampler, p or 0)
        )
        outcome.kept.model.report = report(outcome)
    return outcome
