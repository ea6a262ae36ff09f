"""The status, the message and the figures that go with a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nairm_cli.algorithms.point.findings import Cause
from nairm_cli.algorithms.reduce.attempts import Attempt, Outcome
from nairm_cli.algorithms.reduce.model import count_terms
from nairm_cli.algorithms.reduce.validation import Errors
from nairm_cli.algorithms.spelling import is_number

# Of a report, beyond status and message.
KEYS = tuple(
    """coordinates p d domain periods ellipsoids tol method modes terms pieces error_estimate relative_error
    worst trajectory_error relative_trajectory_error trajectory_worst trajectories horizon speedup solves
    validation_solves validated fixed_parameters speedup_against inputs
    settle removable""".split()  # noqa: SIM905
)
EVERYWHERE = 0.9  # trouble at more than this share of the sites has no place worth naming
USABLE = 0.03  # a model with a relative error below this may still serve
TRACE = 1e-6  # a variable below this share of the largest may well not matter


def report(outcome: Outcome) -> dict[str, Any]:
    attempt = outcome.kept
    fitter, model, found = attempt.fitter, attempt.model, attempt.validation
    domain, tol = fitter.domain, fitter.request.options.tol
    compared = bool(found.comparisons)
    return {
        "status": "converged" if found.passed and outcome.covers_request else "limited",
        "message": " ".join(filter(None, [_shortfall(outcome), *outcome.remarks, _method(attempt)])),
        "coordinates": model.coordinates,
        "p": domain.p,
        "d": len(model.variables),
        "domain": domain.ranges(),
        "periods": list(domain.periods),
        "ellipsoids": len(domain.tube or ()),
        "tol": tol,
        "method": "invariance" if attempt.by_invariance else "points",
        "modes": None if fitter.space.exact else len(fitter.space.kept),
        "terms": {"rhs": count_terms(model.rates), "lift": count_terms(model.lifts)},
        "pieces": len(model.rates),
        "error_estimate": float(found.manifold.distances.max()) if len(found.manifold) else np.inf,
        "relative_error": found.manifold.worst * tol if len(found.manifold) else np.inf,
        "worst": _place(attempt, found.manifold),
        "trajectory_error": float(found.trajectories.distances.max()) if compared else np.inf,
        "relative_trajectory_error": found.trajectories.worst * tol if compared else np.inf,
        "trajectory_worst": _place(attempt, found.trajectories),
        "trajectories": len(found.comparisons),
        "horizon": found.comparisons[0].duration if compared else None,
        "speedup": None,
        "speedup_against": None,
        "inputs": {},
        "solves": fitter.budget.solves,
        "validation_solves": len(found.samples),
        "validated": found.passed,
        "settle": fitter.request.settle,
        "removable": outcome.scales.removable if outcome.scales else None,
        "fixed_parameters": {
            name: value
            for name, value in fitter.space.family().parameters.items()
            if is_number(value) and name not in model.parameters
        },
    }


def _place(attempt: Attempt, errors: Errors) -> dict[str, Any] | None:
    if not len(errors):
        return None
    i = int(np.argmax(errors.ratios))
    return {
        "variable": attempt.model.variables[errors.variables[i]],
        "at": attempt.fitter.domain.describe(errors, i),
    }


def named(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in values.items())


def _method(attempt: Attempt) -> str:
    fitter = attempt.fitter
    limited = len(fitter.samples) - len(fitter.resolved)
    if not (limited and attempt.by_invariance and attempt.validation.passed):
        return ""
    return (
        f"{limited} of {len(fitter.samples)} single points fell short of tol, as they do where the gap is "
        "weak, so the invariance equation was solved instead. The model is a smooth, attracting invariant "
        "manifold, but there may be others close to it."
    )


def _shortfall(outcome: Outcome) -> str:
    kept, whole, domain = outcome.kept, outcome.whole, outcome.kept.fitter.domain
    if kept is whole:
        return "" if whole.validation.passed else f"{_cause(whole)} {_advice(whole)}"
    if outcome.covers_request:
        return "The solutions begin off the manifold, and the domain leaves out some of that transient."
    part = ", ".join(f"{name} in [{low:.6g}, {high:.6g}]" for name, (low, high) in domain.ranges().items())
    if domain.tube and (tube := whole.fitter.domain.tube):
        part = f"{len(domain.tube)} of the region's {len(tube)} ellipsoids, within {part}"
    covers = "the model covers only that, and meets tol there"
    return f"{_cause(whole)} The good part of the domain is {part}: {covers}."


def _cause(attempt: Attempt) -> str:
    fitter, found, samples = attempt.fitter, attempt.validation, attempt.fitter.samples
    domain, tol, ratios = fitter.domain, fitter.tol, samples.error_ratio(fitter.allowed)
    if len(obstacles := fitter.obstacles):
        return f"At {named(domain.describe(obstacles, 0))} there is no point to tol. {obstacles.reasons[0]}."
    if count := len(found.gapless):
        near = f" near {named(domain.describe(found.gapless, 0))}" * (count < EVERYWHERE * len(found.scanned))
        return f"There is no gap at p = {domain.p}{near}: the manifold folds there, or none attracts."
    i = int(np.argmax(ratios)) if len(samples) else 0
    if found.manifold.worst > 1 and (place := _place(attempt, found.manifold)):
        size = f"{found.manifold.worst * tol:.1e} of its size"
        error = f"{place['variable']} is off by {size}, not {tol:g}, at {named(place['at'])}."
        if attempt.by_invariance and len(samples) and np.isinf(ratios[i]):
            near = named(domain.describe(samples, i))
            return f"The manifold may fold or end near {near} ({samples.reasons[i]}). {error}"
        stalls = "The fit stalls, as where the manifold folds or is not smooth: "
        return error if fitter.budget.stopped_by else stalls + error
    if found.failure:
        return f"The model could not run the experiment. {found.failure}"
    if found.excess > 1:
        error = f"{found.trajectories.worst * tol:.1e}"
        return f"The manifold meets tol, but solutions on it differ from the full system's by {error}."
    if found.undetermined:
        return (
            f"The manifold is not determined to tol near {named(domain.describe(samples, i))}: single points "
            f"are limited there ({samples.reasons[i]}), and with no attractor in the domain, many manifolds "
            "are invariant."
        )
    if not found.comparisons and not fitter.budget.stopped_by:
        return "Every solution leaves the domain at once, so none could be compared with the full system."
    if not len(found.manifold):
        return "Nothing of the model has been validated."
    return "The validation is incomplete, though what there is of it meets tol."


def _outlasts_settle(attempt: Attempt) -> bool:
    """Whether the manifold is right, and an experiment is worst where the model must begin to hold."""
    found, request = attempt.validation, attempt.fitter.request
    if not (found.experiments and request.settle) or found.manifold.worst > 1 or found.experiments.worst <= 1:
        return False
    worst = found.experiments.largest(1)
    return bool((worst.t[0] == request.kicks(worst.parameters[0]) + request.settle).any())


def _advice(attempt: Attempt) -> str:
    fitter, found, no_part = attempt.fitter, attempt.validation, "No part of the domain was found good."
    if fitter.budget.stopped_by:
        return f"reduce.{fitter.budget.stopped_by} ran out, and this is the best model so far. Allow more."
    if len(found.gapless) and not fitter.request.options.is_experiment:
        return f"{no_part} Try other variables; `nairm spectrum` shows where the gaps are."
    if fitter.obstacles.has_cause(Cause.TABLE).any():
        return f"{no_part} Begin reduce.t later, or give a longer table."
    if _outlasts_settle(attempt):
        return "A transient outlasts reduce.settle. Lengthen that, or loosen tol."
    if fitter.request.options.is_experiment:
        return "Try narrower ranges, a smaller reduce.margin, a looser tol, or reduce.observe."
    if found.undetermined:
        return "Take a box that holds the attractor, or a looser tol."
    if found.worst * fitter.tol >= USABLE or len(fitter.obstacles):
        return f"{no_part} Try a smaller domain, or other variables."
    is_trace = (attempt.allowed[found.manifold.largest(1).variables] < TRACE * attempt.allowed.max()).any()
    spare = ", or reduce.atol to spare so small a variable" if is_trace else ""
    return f"The model covers the whole domain with that error. Try a smaller domain or a looser tol{spare}."
