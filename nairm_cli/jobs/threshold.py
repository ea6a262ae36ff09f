"""The job of threshold."""

from typing import TYPE_CHECKING

from nairm_cli.algorithms.threshold.compute import check_threshold, compute_threshold
from nairm_cli.algorithms.threshold.result import Threshold
from nairm_cli.config import Config
from nairm_cli.jobs import Job, Run, Summary

if TYPE_CHECKING:
    from nairm_cli.storage.hdf5 import ResultWriter

ATTRIBUTES = ("parameter", "value", "error_estimate", "edge_rate", "method")
KEYS = (*ATTRIBUTES, "values", "edge", "fates", "variables", "solutions")
PATHS = {
    "below": "a solution just below the threshold",
    "above": "one just above",
    "critical": "the one at it",
}


def check(config: Config) -> None:
    check_threshold(config.build_problem().with_parameters, config.threshold)


def compute(config: Config, run: Run) -> Summary:
    problem, solver = config.build_problem(), config.solver
    run.known.update(parameter=config.threshold.parameter, variables=problem.variables)
    found = compute_threshold(
        problem.with_parameters, config.threshold, solver.rtol, solver.max_seconds, run.progress
    )
    if run.folder is not None:
        with run.folder.result(found.status, found.message) as result:
            _store(result, found)
    return {key: getattr(found, key) for key in ("status", "message", "solve_seconds", *KEYS)}


def _store(result: "ResultWriter", found: Threshold) -> None:
    result.attributes(**{key: getattr(found, key) for key in ATTRIBUTES})
    result.axis("variable", found.variables)
    result.add("thresholds", found.values, ("threshold",), "every threshold that was seen")
    if found.edge is not None:
        result.add("edge", found.edge, ("variable",), "the saddle that the critical solution approaches")
    for name, meaning in PATHS.items():
        value, t, u = getattr(found, name)
        result.attributes(**{f"{name}_value": value})
        result.axis(f"{name}_t", t, "time")
        result.add(name, u, (f"{name}_t", "variable"), meaning)


JOB = Job("threshold", KEYS, check, compute)
