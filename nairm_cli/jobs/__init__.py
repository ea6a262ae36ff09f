"""Config in, summary and stored run out: what the commands and the sweeps share.

A command computes by a Job, which its record in nairm_cli.commands names:

    def check(config: Config) -> None: ...          # cheap; raises InputError; no folder exists yet

    def compute(config: Config, run: Run) -> Summary:
        point = ...(config.build_problem(), progress=run.progress)
        if run.folder is not None:                  # None for the row of a sweep
            with run.folder.result(point.status, point.message) as result:
                result.add(...)                     # see storage.hdf5
        return {"status": point.status, "message": point.message, "u": point.u}

    JOB = Job("solve-point", ("u",), check, compute)

summarise() computes without files, and jobs.runner.run_job() into a run folder. Both turn any
exception into the status failed, with None for each key that the job has not put in run.known.
"""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from nairm_cli.algorithms.progress import Progress, Status, silent
from nairm_cli.commands import COMMANDS, load
from nairm_cli.errors import ModelError, NairmError, SolveError
from nairm_cli.storage.atomic import plain

if TYPE_CHECKING:
    from nairm_cli.config import Config
    from nairm_cli.storage.folder import RunFolder

Summary = dict[str, Any]  # the JSON object of a run

BEST_TO_WORST: tuple[Status, ...] = ("converged", "limited", "failed")


class Mishap(Summary):
    """The summary of a run that the model or the machine ended, not the solver. Another try may succeed."""


@dataclass
class Run:
    """What compute() works with.

    Ctrl-C and SIGTERM arrive in compute() as KeyboardInterrupt. A job that saves as it goes catches
    BaseException, writes what it has to folder.result("failed"), updates known, and raises again.
    """

    progress: Progress = silent  # to the log and the terminal; call it as often as you like
    folder: "RunFolder | None" = None
    resumed: bool = False  # the folder holds an earlier attempt, which may have saved nothing
    known: Summary = field(default_factory=dict)  # entries for the summary even if compute() then raises


@dataclass(frozen=True)
class Job:
    """One command's computation."""

    command: str
    keys: tuple[str, ...]  # of its summary, beyond status, message, run_dir and solve_seconds
    check: Callable[["Config"], None]
    # Returns status, message and the keys; arrays are welcome. solve_seconds defaults to the whole call.
    compute: Callable[["Config", Run], Summary]
    files: tuple[str, ...] = ()  # what else it writes in the folder, so that none of the user's is replaced
    variant: str = ""  # what beyond the config must be unchanged to resume, such as "shard 2/8"


def get_job(command: str) -> Job:
    """The job that the command's record names."""
    return load(COMMANDS[command].job)


def worst(statuses: Iterable[Status]) -> Status:
    """The status of a whole, from those of its parts."""
    return max(statuses, key=BEST_TO_WORST.index, default="converged")


def explain(error: BaseException) -> str:
    """The message of a run that this exception ended."""
    if isinstance(error, NairmError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The computation ran out of memory. Try a smaller problem, or give it a sparse Jacobian."
    if isinstance(error, OSError):
        return (
            f"The run could not be saved: {error.strerror or error}. "
            "Free some space and add --resume, or choose another folder with --out."
        )
    if isinstance(error, SystemExit):
        return "The model called sys.exit(). It should return its value or raise an exception."
    return (
        f"nairm met an unexpected {type(error).__name__}: {error}. Please report it, with the config and log."
    )


def completed(job: Job, run: Run, entries: Summary, seconds: float | None) -> Summary:
    """The summary with every key of the job, in JSON's own types."""
    run_dir = None if run.folder is None else run.folder.path.absolute()
    common = {"status": "failed", "message": "", "run_dir": run_dir, "solve_seconds": seconds}
    return plain({**common, **dict.fromkeys(job.keys), **run.known, **entries})


def summarise(job: Job, config: "Config", progress: Progress = silent) -> Summary:
    """Compute with no run folder. Only KeyboardInterrupt escapes; job.check is the caller's to run."""
    run, start = Run(progress), time.perf_counter()
    try:
        entries = job.compute(config, run)
    except (Exception, SystemExit) as error:
        by_solver = isinstance(error, SolveError) and not isinstance(error, ModelError)
        entries = (dict if by_solver else Mishap)(status="failed", message=explain(error))
    return type(entries)(completed(job, run, entries, time.perf_counter() - start))
