"""The job of reduce, and reading its model back."""

from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from nairm_cli.algorithms.reduce.api import check_reduction, finished_reduction
from nairm_cli.algorithms.reduce.attempts import Attempt
from nairm_cli.algorithms.reduce.experiment import NothingFast
from nairm_cli.algorithms.reduce.export import WRITERS, sources
from nairm_cli.algorithms.reduce.request import Request
from nairm_cli.algorithms.reduce.sampling import Chain, Samples, in_this_process
from nairm_cli.algorithms.reduce.verdict import KEYS
from nairm_cli.config import Config
from nairm_cli.errors import SolveError
from nairm_cli.jobs import Job, Run, Summary
from nairm_cli.jobs.pool import Pool, may_fork
from nairm_cli.jobs.worker import Lost
from nairm_cli.problems import Problem
from nairm_cli.storage.atomic import atomic_path
from nairm_cli.storage.points import POINTS, SavedPoints
from nairm_cli.storage.reduced import write_model

if TYPE_CHECKING:
    from nairm_cli.storage.hdf5 import ResultWriter

PATHS_STORED = 3
VARIABLES_STORED = 200  # of those paths, evenly spread: a large state at 300 times would outweigh the model


@dataclass
class _Builder:
    """The config's problem with other parameters. Unlike a closure, it reaches a worker."""

    config: Config

    def __reduce__(self) -> tuple[Any, ...]:
        return _Builder, (self.config,)

    @cached_property
    def problem(self) -> Problem:
        return self.config.build_problem()

    def __call__(self, parameters: Mapping[str, float]) -> Problem:
        return self.problem.with_parameters(parameters)


@lru_cache(maxsize=1)  # a run is checked and then computed, and a slow f makes the checks long
def _request(config: Config) -> Request:
    return check_reduction(_Builder(config), config.reduce, config.manifold)


def check(config: Config) -> None:
    _request(config)


def _on_pool(pool: Pool, chains: list[Chain]) -> Iterator[Samples]:
    """In order, and each as soon as those before it are there."""
    done, wanted = {}, 0
    for place, outcome in pool.run((place, chain.solve) for place, chain in enumerate(chains)):
        if isinstance(outcome, Lost):
            raise SolveError(f"A worker failed: {outcome.reason}")
        done[place] = outcome
        while wanted in done:
            yield done.pop(wanted)
            wanted += 1


def compute(config: Config, run: Run, jobs: int = 1) -> Summary:
    saved = None if run.folder is None else SavedPoints(run.folder.path / POINTS, Samples)
    with Pool(jobs, fork=may_fork(config)) if jobs > 1 else nullcontext() as pool:
        try:
            attempt = finished_reduction(
                _request(config),
                _Builder(config),
                config.reduce,
                config.manifold,
                config.solver,
                run.progress,
                spectrum=config.spectrum if config.has("spectrum") else None,
                workers=in_this_process if pool is None else partial(_on_pool, pool),
                saved=saved,
            )
        except NothingFast as error:
            run.known.update(settle=error.scales.settle, removable=error.scales.removable)
            raise
    model = attempt.model
    if run.folder is not None:
        for name, text in sources(model, model.report, model.name).items():
            with atomic_path(run.folder.path / name) as path:
                path.write_text(text, encoding="utf-8")
        with run.folder.result(model.status, model.message) as result:
            write_model(result, model)
            _store_validation(result, attempt)
        (run.folder.path / POINTS).unlink(missing_ok=True)
    return dict(model.report)


def _store_validation(result: "ResultWriter", attempt: Attempt) -> None:
    model, found, tol = attempt.model, attempt.validation, attempt.model.tol
    result.axis("column", ["t", *model.coordinates, *model.parameters])
    if len(found.manifold):
        result.add("validation_sites", found.manifold.rows, ("site", "column"), "where the model was checked")
        meaning = "largest distance from the manifold there, as a share of the variable's size"
        result.add("validation_errors", found.manifold.ratios * tol, ("site",), meaning)
    if not (shown := found.comparisons[:PATHS_STORED]):
        return
    d = len(model.variables)
    kept = np.union1d(model.chart, np.arange(0, d, 1 + (d - 1) // VARIABLES_STORED)).astype(int)
    result.axis("path_variable", [model.variables[i] for i in kept])
    result.add(
        "path", np.repeat(np.arange(len(shown)), [len(each.full) for each in shown]), ("step",), "its number"
    )
    result.add("path_t", np.concatenate([each.t for each in shown]), ("step",), "time")
    for name, meaning in (("lifted", "the reduced model's solution"), ("full", "the full system's solution")):
        states = np.vstack([getattr(each, name)[:, kept] for each in shown])
        result.add(f"path_{name}", states, ("step", "path_variable"), meaning)
    errors = np.concatenate([(abs(each.lifted - each.full) / attempt.allowed).max(axis=1) for each in shown])
    result.add(
        "path_errors", errors * tol, ("step",), "their largest difference, as a share of the variable's size"
    )


JOB = Job("reduce", KEYS, check, compute, files=(*WRITERS, POINTS))


def with_jobs(jobs: int) -> Job:
    """The job, solving on this many processes."""
    return replace(JOB, compute=partial(compute, jobs=jobs))
