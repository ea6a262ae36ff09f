"""Config in, stored run out."""

import time
import traceback
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from nairm_cli import __version__
from nairm_cli.algorithms.progress import Notice, Progress, silent
from nairm_cli.errors import InputError, NairmError, SolveError
from nairm_cli.jobs import Job, Run, Summary, completed, explain
from nairm_cli.jobs.resume import as_begun, difference, inputs_of, latest_unfinished
from nairm_cli.numerics.compiled.backend import watched
from nairm_cli.storage import CONFIG, FORMAT_VERSION, SUMMARY, UNFINISHED
from nairm_cli.storage.folder import RunFolder, holds_run, named_folder, new_folder, unwritable
from nairm_cli.storage.reader import open_run, read_summary
from nairm_cli.storage.signals import Interrupted, signal_of, uninterrupted

if TYPE_CHECKING:
    from nairm_cli.config import Config

COMPILING = Notice("Compiling kernels, which later runs will find in the cache.")
LOG_SECONDS = 1.0  # between lines of a progress bar in the log


class Stopped(Interrupted):
    """A signal ended the run. Its folder is in order, and summary is what was stored."""

    summary: Summary


def run_job(
    job: Job,
    config: "Config",
    out: Path | None = None,
    *,
    resume: bool = False,
    progress: Progress = silent,
) -> Summary:
    """Check the config, claim a folder, compute, and store the run. Returns what summary.json holds.

    Without out, the folder is a new one under runs/, named after the config. With resume, a run that
    is unfinished or failed is taken up again, a finished one is only read, and an empty out is begun.

    Raises InputError, leaving no trace, for bad input and for a folder that is taken or unwritable;
    and Stopped after a signal. Every other failure is a summary with the status failed.
    """
    job = _checked(job, config)
    if resume:
        out = out or latest_unfinished(job, config)
        config = as_begun(out, config)
    inputs = inputs_of(config)
    if resume and out and holds_run(out):
        _refuse_another_run(out, job, inputs)
        if _has_answer(out):
            with suppress(OSError):
                (out / UNFINISHED).unlink()  # left by a run killed in its very last moment
            return open_run(out).summary

    run, start, summary = Run(), time.perf_counter(), None
    try:
        with uninterrupted():
            folder = _begin(job, inputs, run, out, config.path.stem, resume)
        run.progress = _logged(folder, progress)
        run.progress(f"{'Resuming' if run.resumed else 'Starting'} {job.command} in {folder.path}", None)
        _say_columns(config, run.progress)
        entries, finished = _compute(job, config, run, folder)
        with uninterrupted():
            summary = _end(job, run, entries, start, finished=finished)
    except KeyboardInterrupt as interruption:
        if run.folder is None:
            raise
        stop = Stopped(signal_of(interruption))
        message = f"The run was stopped by {signal_of(stop).name}. Repeat the command with --resume."
        with uninterrupted():
            stop.summary = summary or _end(
                job, run, {"status": "failed", "message": message}, start, finished=False
            )
        raise stop from None
    return summary


def _checked(job: Job, config: "Config") -> Job:
    """The job, once its check has passed. A model that fails during the check makes a run that fails."""
    try:
        with config.located():
            job.check(config)
    except SolveError as error:

        def fail(config: "Config", run: Run, error: SolveError = error) -> Summary:
            raise error

        return replace(job, compute=fail)
    return job


def _say_columns(config: "Config", progress: Progress) -> None:
    """Which columns of its tables the problem reads, unless the rows of a sweep choose them."""
    if config.problem.inputs and not any("inputs" in name for name in config.sweep.over or ()):
        with suppress(InputError):
            for table in config.build_problem().inputs:
                progress(Notice(table.reading), None)


def _has_answer(folder: Path) -> bool:
    return (folder / SUMMARY).exists() and read_summary(folder)["status"] != "failed"


def _refuse_another_run(folder: Path, job: Job, inputs: dict[str, bytes]) -> None:
    if cause := difference(folder, job, inputs):
        raise InputError(
            f"Cannot resume {folder}: {cause}. Repeat the command that began it, "
            "or start afresh in another folder with --out."
        )


def _begin(
    job: Job, inputs: dict[str, bytes], run: Run, out: Path | None, label: str, resume: bool
) -> RunFolder:
    """Claim the folder and store the inputs, which proves that it is writable."""
    if out is None:
        folder = new_folder(label, job.command)
    else:
        folder = named_folder(out, job.command, [*inputs, *job.files], take_over=resume)
    try:
        run.resumed = (folder.path / CONFIG).exists()
        if run.resumed:
            _refuse_another_run(folder.path, job, inputs)  # again, now that nobody can change it
            if _has_answer(folder.path):
                raise InputError(f"Another process has just finished {folder.path}; 'nairm show' prints it.")
        folder.claim.sign(job.command, job.variant, job.keys)
        folder.clear_remains()
        if not run.resumed:
            folder.write_inputs(inputs)
    except (OSError, InputError) as error:
        folder.take_back()
        raise unwritable(folder.path, error) if isinstance(error, OSError) else error from None
    folder.log(f"nairm {__version__}")
    run.folder = folder
    return folder


def _compute(job: Job, config: "Config", run: Run, folder: RunFolder) -> tuple[Summary, bool]:
    """The job's entries for the summary, and whether it came to an end of its own."""
    before = set(folder.path.iterdir())
    try:
        with (
            warnings.catch_warnings(),
            config.located(),
            watched(partial(run.progress, COMPILING, None)) as used,
        ):
            warnings.showwarning = lambda text, kind, *_, **__: folder.log(f"{kind.__name__}: {text}")
            try:
                return job.compute(config, run), True
            finally:
                run.known.setdefault("backend", used())
    except (Exception, SystemExit) as error:
        # Some mistakes, such as a wrong Jacobian, show only once the model is evaluated.
        if isinstance(error, InputError) and not run.resumed and set(folder.path.iterdir()) <= before:
            folder.take_back()
            raise
        if not isinstance(error, NairmError):
            folder.log(traceback.format_exc())
        return {"status": "failed", "message": explain(error)}, isinstance(error, NairmError)


def _end(job: Job, run: Run, entries: Summary, start: float, *, finished: bool) -> Summary:
    """Store the summary, which is what makes a run read as finished, and give up the claim."""
    assert run.folder is not None
    summary = completed(job, run, entries, time.perf_counter() - start)
    summary |= {"backend": run.known.get("backend"), "command": job.command, "format_version": FORMAT_VERSION}
    if job.variant:
        summary["variant"] = job.variant
    try:
        run.folder.write_summary(summary)
    except OSError as error:
        finished = False
        if summary["status"] != "failed":
            summary |= {"status": "failed", "message": explain(error)}
        with suppress(OSError):
            (run.folder.path / SUMMARY).unlink(missing_ok=True)
    run.folder.log(f"{summary['status']}: {summary['message']}".removesuffix(": "))
    run.folder.claim.release(remove=finished)
    return summary


def _logged(folder: RunFolder, progress: Progress) -> Progress:
    next_line = 0.0

    def report(text: str, fraction: float | None) -> None:
        nonlocal next_line
        if fraction is None:
            folder.log(text)
        elif time.monotonic() >= next_line:
            next_line = time.monotonic() + LOG_SECONDS
            folder.log(f"{fraction:4.0%}  {text}")
        progress(text, fraction)

    return report
