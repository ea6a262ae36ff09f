"""The status, the message and the figures that go with a model."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from nairm_cli.algorithms.reduce.build import Attempt, Outcome
from nairm_cli.algorithms.reduce.fitting import RESOLVED
from nairm_cli.algorithms.reduce.model import count_terms
from nairm_cli.algorithms.reduce.paths import speed_up
from nairm_cli.algorithms.reduce.validation import Errors
from nairm_cli.algorithms.spelling import is_number
from nairm_cli.errors import SolveError

# Of a report, beyond status and message.
KEYS = (
    *(
        "coordinates",
        "p",
        "d",
        "domain",
        "periods",
        "ellipsoids",
        "tol",
        "method",
        "modes",
        "terms",
        "pieces",
    ),
    *("error_estimate", "relative_error", "worst", "trajectory_error", "relative_trajectory_error"),
    *("trajectory_worst", "trajectories", "horizon", "speedup", "solves", "validation_solves"),
    *("validated", "fixed_parameters"),
)


def report(outcome: Outcome) -> dict[str, Any]:
    attempt = outcome.kept
    fitter, model, found = attempt.fitter, attempt.model, attempt.validation
    domain, tol = fitter.domain, fitter.request.options.tol
    compared = bool(found.comparisons)
    return {
        "status": "converged" if found.passed and outcome.covers_request else "limited",
        "message": " ".join(filter(None, [_shortfall(outcome), _method(attempt)])),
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
        "error_estimate": float(found.manifold.distances.max()) if len(found.manifold.sites) else np.inf,
        "relative_error": found.manifold.worst * tol if len(found.manifold.sites) else np.inf,
        "worst": _place(attempt, found.manifold),
        "trajectory_error": float(found.trajectories.distances.max()) if compared else np.inf,
        "relative_trajectory_error": found.trajectories.worst * tol if compared else np.inf,
        "trajectory_worst": _place(attempt, found.trajectories),
        "trajectories": len(found.comparisons),
        "horizon": found.comparisons[0].path.duration if compared else None,
        "speedup": _speed_up(attempt),
        "solves": fitter.sampler.solves,
        "validation_solves": len(found.samples),
        "validated": found.passed,
        "fixed_parameters": {
            name: value
            for name, value in fitter.space.family().parameters.items()
            if is_number(value) and name not in model.parameters
        },
    }


def _place(attempt: Attempt, errors: Errors) -> dict[str, Any] | None:
    if not len(errors.sites):
        return None
    i = int(np.argmax(errors.shares))
    return {
        "variable": attempt.model.variables[errors.variables[i]],
        "at": attempt.fitter.domain.describe(errors.sites[i]),
    }


def _speed_up(attempt: Attempt) -> float | None:
    with suppress(SolveError, IndexError):
        path, fitter = attempt.validation.comparisons[0].path, attempt.fitter
        return speed_up(
            attempt.model, fitter.space.family(path.sites[0, 1 + fitter.domain.p :]), path, attempt.allowed
        )
    return None


def named(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in values.items())


def _method(attempt: Attempt) -> str:
    if not attempt.by_invariance or not attempt.validation.passed:
        return ""
    fitter = attempt.fitter
    limited = int((fitter.samples.doubt(fitter.allowed) > RESOLVED).sum())
    return (
        f"{limited} of {len(fitter.samples)} single points fell short of tol, as they do "
        "where the gap is weak, so "
        "the invariance equation was solved instead. The model is a smooth, attracting "
        "invariant manifold, but "
        "there may be others close to it."
    )


def _shortfall(outcome: Outcome) -> str:
    kept, whole = outcome.kept, outcome.whole
    if kept is whole:
        if whole.validation.passed:
            return ""
        return f"{_cause(whole)} {_advice(whole)}"
    domain = kept.fitter.domain
    if outcome.covers_request:
        return (
            "The solutions begin off the manifold, and the domain leaves out some of their first transient."
        )
    if domain.tube is not None:
        part = f"{len(domain.tube)} of the region's {len(whole.fitter.domain.tube or ())} ellipsoids, within "
    else:
        part = ""
    part += ", ".join(f"{name} in [{low:.6g}, {high:.6g}]" for name, (low, high) in domain.ranges().items())
    return (
        f"{_cause(whole)} The good part of the domain is {part}: the model covers only that, "
        "and meets tol there."
    )


def _cause(attempt: Attempt) -> str:
    fitter, found = attempt.fitter, attempt.validation
    domain, tol = fitter.domain, fitter.request.options.tol
    if len(found.gapless):
        where = (
            ""
            if len(found.gapless) > 0.9 * len(found.scanned)
            else f" near {named(domain.describe(found.gapless[len(found.gapless) // 2]))}"
        )
        return (
            f"There is no gap at p = {domain.p}{where}: the manifold folds there, or no such "
            "manifold attracts."
        )
    samples = fitter.samples
    doubt = samples.doubt(fitter.allowed)
    if found.manifold.worst > 1:
        place = _place(attempt, found.manifold)
        assert place is not None
        error = (
            f"{place['variable']} is off by {found.manifold.worst * tol:.1e} of its size, not "
            f"{tol:g}, at {named(place['at'])}."
        )
        if attempt.by_invariance and np.isinf(doubt).any():
            i = int(np.argmax(doubt))
            cause = str(samples.messages[i]).split(". ")[0].rstrip(".")
            return (
                f"The manifold may fold or end near {named(domain.describe(samples.sites[i]))} "
                f"({cause}). {error}"
            )
        return (
            error
            if fitter.sampler.stopped_by
            else f"The fit stalls, as where the manifold folds or is not smooth: {error}"
        )
    if found.excess > 1:
        return (
            "The manifold meets tol, but solutions on it differ from the full system's by "
            f"{found.trajectories.worst * tol:.1e}."
        )
    if found.undetermined:
        return (
            "The manifold is not determined to tol near "
            f"{named(domain.describe(samples.sites[np.argmax(doubt)]))}: "
            "single points are limited there, and with no attractor in the box, many manifolds are invariant."
        )
    if not found.comparisons:
        return "Every solution leaves the domain at once, so none could be compared with the full system."
    return "The validation is incomplete, though what there is of it meets tol."


def _advice(attempt: Attempt) -> str:
    fitter, found = attempt.fitter, attempt.validation
    if fitter.sampler.stopped_by:
        return f"reduce.{fitter.sampler.stopped_by} ran out, and this is the best model so far. Allow more."
    if len(found.gapless):
        return (
            "No part of the domain was found good. Try other variables; `nairm spectrum` shows "
            "where the gaps are."
        )
    if found.undetermined:
        return "Take a box that holds the attractor, or a looser tol."
    if found.worst * fitter.request.options.tol < 0.03:
        small = (
            attempt.allowed[found.manifold.variables[np.argmax(found.manifold.shares)]]
            < 1e-6 * attempt.allowed.max()
        )
        spare = ", or reduce.atol to spare so small a variable" if small else ""
        return (
            f"The model covers the whole domain with that error. Try a smaller domain or a looser tol{spare}."
        )
    return "No part of the domain was found good. Try a smaller domain, or other variables."
