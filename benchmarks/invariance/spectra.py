"""Lyapunov exponents of published models, with the default settings, against those of the unchanged model."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.invariance.changes import CHANGES, Change, draw_for, unchanged
from benchmarks.invariance.outcome import Outcome
from benchmarks.published.model import Model
from benchmarks.states import Array
from nairm_cli import SolveError
from nairm_cli.algorithms.spectrum.compute import compute_spectrum
from nairm_cli.algorithms.spectrum.options import SpectrumOptions

SECONDS = 30  # for each run
# An exponent is wrong beyond so many uncertainties, which are at 95%, plus this share of its size.
UNCERTAINTIES, SHARE = 2.0, 0.03


class Found(NamedTuple):
    status: str
    exponents: Array = np.empty(0)  # in the old time, without that of the uncoupled variable
    uncertainties: Array = np.empty(0)


def outcomes(models: Sequence[Model], changes: Sequence[str] | None, seed: int) -> Iterator[Outcome]:
    for model in models:
        before = _found(model, unchanged(tuple(model.equations)))
        for kind in (kind for kind in changes or CHANGES if kind in CHANGES):
            after = _found(model, draw_for(model, kind, seed))
            agrees, wrong = True, False
            if len(before.exponents) and len(after.exponents):
                apart, allowed = (
                    abs(after.exponents - before.exponents),
                    after.uncertainties + before.uncertainties,
                )
                agrees = bool((apart <= allowed).all())
                far = (apart > UNCERTAINTIES * allowed + SHARE * abs(before.exponents)).any()
                wrong = after.status == "converged" and bool(far)
            detail = (
                f"{after.exponents} ± {after.uncertainties}, not {before.exponents} ± {before.uncertainties}"
            )
            yield Outcome("spectra", kind, model.name, before.status, after.status, agrees, wrong, detail)


def _found(model: Model, change: Change) -> Found:
    problem = change.problem(model, with_start=True)
    options = SpectrumOptions.checked({"t": -model.settle * change.time, "max_seconds": SECONDS})
    try:
        result = compute_spectrum(problem, options)
    except SolveError:
        return Found("failed")
    except Exception:
        return Found("crashed")
    exponents, uncertainties = result.exponents * change.time, result.uncertainties * change.time
    own = np.arange(len(exponents))
    if change.bystander:
        own = np.delete(own, np.argmin(abs(exponents + change.bystander[1])))
    return Found(result.status, exponents[own], uncertainties[own])
