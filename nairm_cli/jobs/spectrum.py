"""The job of spectrum."""

from dataclasses import asdict
from typing import TYPE_CHECKING

from nairm_cli.algorithms.spectrum.compute import compute_spectrum
from nairm_cli.algorithms.spectrum.request import check_spectrum
from nairm_cli.algorithms.spectrum.result import Spectrum
from nairm_cli.algorithms.spectrum.trial import try_p
from nairm_cli.config import Config
from nairm_cli.jobs import Job, Run, Summary

if TYPE_CHECKING:
    from nairm_cli.storage.hdf5 import ResultWriter

NUMBERS = ("suggested_p", "kaplan_yorke", "divergence", "transient", "duration", "window", "steps")
# The arrays of the summary, with their axes and meanings in result.h5.
ARRAYS = {
    "exponents": (("exponent",), "Lyapunov exponents"),
    "uncertainties": (("exponent",), "uncertainty of each exponent, at about 95%"),
    "sacker_sell": (("exponent", "end"), "least and greatest mean growth rate over a window"),
    "gaps": (("p",), "difference of exponents p and p + 1"),
    "least_gaps": (("p",), "least gap in any window of about 1/|exponent p + 1|"),
    "starting_T": (("p",), "a window T to start from"),
}


def check(config: Config) -> None:
    check_spectrum(config.build_problem(), config.spectrum)


def compute(config: Config, run: Run) -> Summary:
    p = config.manifold.p if isinstance(config.manifold.p, int) else None
    spectrum = compute_spectrum(config.build_problem(), config.spectrum, run.progress, p=p, trial=try_p)
    if run.folder is not None:
        with run.folder.result(spectrum.status, spectrum.message) as result:
            _store(result, spectrum)
    summary = {
        key: getattr(spectrum, key) for key in ("status", "message", "solve_seconds", *ARRAYS, *NUMBERS)
    }
    return summary | {
        "bound": spectrum.bound and asdict(spectrum.bound),
        "suggested_variables": spectrum.suggested_variables,
        "conserved": spectrum.conserved,
        "experiment": spectrum.experiment,
    }


def _store(result: "ResultWriter", spectrum: Spectrum) -> None:
    result.attributes(**{key: getattr(spectrum, key) for key in NUMBERS})
    result.axis("t", spectrum.t, "time at the window's end")
    result.axis("variable", spectrum.variables)
    result.axis("end", ("lower", "upper"))
    for name, (axes, meaning) in ARRAYS.items():
        result.add(name, getattr(spectrum, name), axes, meaning)
    result.add("growth_rates", spectrum.growth_rates, ("t", "exponent"), "mean growth rates over a window")
    result.add("running_exponents", spectrum.running_exponents, ("t", "exponent"), "mean growth rates so far")
    result.add("point", spectrum.u, ("variable",), "the last state")
    if lyapunov := spectrum.lyapunov:
        result.axis("vector_t", lyapunov.t, "time")
        result.add("vector_u", lyapunov.u, ("vector_t", "variable"), "state")
        result.add("vectors", lyapunov.vectors, ("vector_t", "variable", "exponent"), "Lyapunov vectors")


JOB = Job(
    "spectrum", (*ARRAYS, *NUMBERS, "bound", "suggested_variables", "conserved", "experiment"), check, compute
)
