"""The spectrum from Python, with its suggested p tried by the point solver."""

import warnings
from typing import Any

from nairm_cli.algorithms.progress import Progress, silent
from nairm_cli.algorithms.settings import from_keywords, with_settings
from nairm_cli.algorithms.spectrum.compute import compute_spectrum
from nairm_cli.algorithms.spectrum.options import SpectrumOptions
from nairm_cli.algorithms.spectrum.result import Spectrum
from nairm_cli.algorithms.spectrum.trial import try_p
from nairm_cli.errors import AccuracyWarning
from nairm_cli.problems import Problem, require_problem


@with_settings(SpectrumOptions)
def spectrum(problem: Problem, *, progress: Progress | None = None, **settings: Any) -> Spectrum:
    """The leading Lyapunov exponents of a solution, by the QR method, and which p to take.

    progress(text, fraction) is told how far the run is. Raises InputError for bad arguments, and
    SolveError where the solution cannot be followed; a limited result issues an AccuracyWarning.
    """
    require_problem(problem)
    (options,) = from_keywords(settings, SpectrumOptions)
    result = compute_spectrum(problem, options, progress or silent, trial=try_p)
    if result.status == "limited":
        warnings.warn(result.message, AccuracyWarning, stacklevel=2)
    return result
