"""The job of response: it saves as it goes, and resumes."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from nairm_cli.algorithms.periodic.curve import Curve, End, trace
from nairm_cli.algorithms.periodic.request import Request, make_request
from nairm_cli.algorithms.periodic.result import Orbit, Response
from nairm_cli.algorithms.periodic.saved import from_arrays, orbits_to_arrays, to_arrays
from nairm_cli.config import Config
from nairm_cli.errors import NairmError
from nairm_cli.jobs import Job, Run, Summary
from nairm_cli.storage.folder import RunFolder
from nairm_cli.storage.reader import reading
from nairm_cli.storage.signals import uninterrupted
from nairm_cli.storage.steps import CHECKPOINT, JOURNAL, Journal, Pace, read_checkpoint

NAMES = ("kind", "parameter", "output")
KEYS = (*NAMES, "orbits", "folds", "bifurcations", "marked", "amplitudes", "error_estimate")
ERRORS = ("value_error", "amplitude_error", "period_error")
# The datasets with an entry for each orbit.
MEANINGS = {
    "value": "the parameter",
    "amplitude": "the output's largest value",
    "period": "the period",
    "stable": "1 if no multiplier lies outside the unit circle",
    "kind": "of bifurcation, if the orbit is one",
    "marked": "1 if the value is one of response.at",
    **{name: f"estimated error of the {name.removesuffix('_error')}" for name in ERRORS},
}


def _request(config: Config) -> Request:
    return make_request(config.build_problem().with_parameters, config.response, config.solver)


def check(config: Config) -> None:
    _request(config)


def compute(config: Config, run: Run) -> Summary:
    curve, folder = Curve(_request(config)), run.folder
    if folder is None:
        return _summary(trace(curve, run.progress))
    if run.resumed and (checkpoint := read_checkpoint(folder.path)):
        with reading(folder.path, CHECKPOINT):
            curve = from_arrays(curve.request, checkpoint.state)
        run.progress(f"Going on after {len(curve.orbits)} orbits", None)
    journal, pace, latest = Journal(folder.path), Pace(), Curve(curve.request)

    def save() -> None:
        if latest.orbits:
            so_far = latest.result(End.UNFINISHED)
            run.known.update(_summary(so_far))
            with uninterrupted():
                journal.save(0, run.known, to_arrays(latest))
            _store(folder, replace(so_far, status="failed"))

    def keep(whole: Curve) -> None:
        nonlocal latest
        latest = replace(whole, orbits=list(whole.orbits))
        pace.run(save)

    try:
        result = trace(curve, run.progress, keep)
    except BaseException:
        with suppress(OSError, NairmError):  # the first error is the one to report
            save()
        raise
    _store(folder, result)
    journal.remove()
    return _summary(result)


def _summary(result: Response) -> Summary:
    def entries(orbit: Orbit, name: str) -> Summary:
        return {key: getattr(orbit, key) for key in (name, "value", "amplitude", "period", *ERRORS)}

    plain = "status", "message", "solve_seconds", *NAMES, "folds", "error_estimate"
    return {key: getattr(result, key) for key in plain} | {
        "orbits": len(result.orbits),
        "bifurcations": [entries(orbit, "kind") for orbit in result.bifurcations],
        "marked": [entries(orbit, "stable") for orbit in result.marked],
        "amplitudes": [orbit.amplitude for orbit in result.marked],
    }


def _store(folder: RunFolder, response: Response) -> None:
    arrays = orbits_to_arrays(response.orbits)
    with folder.result(response.status, response.message) as result:
        result.attributes(**{name: getattr(response, name) for name in NAMES})
        result.axis("variable", response.variables)
        result.axis("part", ("real", "imaginary"))
        for name, meaning in MEANINGS.items():
            values = arrays[name]
            result.add(name, values.astype(np.int8) if values.dtype == bool else values, ("orbit",), meaning)
        parts = np.stack([arrays["multipliers"].real, arrays["multipliers"].imag], axis=-1)
        result.add("multipliers", parts, ("orbit", "multiplier", "part"), "the largest Floquet multipliers")
        result.add("node_orbit", arrays["node_orbit"], ("node",), "the orbit that the node belongs to")
        result.add("t", arrays["t"], ("node",), "time")
        result.add("u", arrays["u"], ("node", "variable"), "state")


JOB = Job("response", KEYS, check, compute, files=(JOURNAL, CHECKPOINT))
