"""Tasks on the workers of a Dask scheduler.

Each Dask thread hands its rows to a process of its own. Left to itself, Dask would answer a crashing
row by running it on one worker after another, and take their other rows down with it.
"""

import multiprocessing
import os
import threading
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from itertools import islice
from typing import Any

from nairm_cli import __version__
from nairm_cli.algorithms.progress import Notice, Progress
from nairm_cli.errors import InputError, SolveError
from nairm_cli.jobs.worker import TICK_SECONDS, Lost, Patience, Task, Worker, packed
from nairm_cli.sweeps.sweep import Workers

CONNECT_SECONDS = 10
MOST_SUBMITTED = 4096  # rows that the scheduler knows of at a time
POLL_SECONDS = 0.01  # between looks for a finished row
CENSUS_SECONDS = 2.0  # without one, between counts of the workers
IDLE_SECONDS = 5.0  # a process without a row for this long has outlived its sweep


@contextmanager
def connected(address: str) -> Iterator[Workers]:
    """The workers of the scheduler at this address, or in this scheduler file."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install it with pip install "distributed>=2024.4".'
        ) from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler is empty. Give an address such as tcp://127.0.0.1:8786.")
    where = {"scheduler_file" if os.path.isfile(address) else "address": address}
    try:
        client = Client(**where, timeout=CONNECT_SECONDS, set_as_default=False, name="nairm")
    except (OSError, ValueError, LookupError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers there ({error}). "
            "Give the address that `dask scheduler` prints, or its scheduler file."
        ) from None
    try:
        yield lambda plan, progress: nullcontext(_Cluster(client, plan.patience, progress))
    finally:
        with suppress(OSError):
            client.close()


class _Cluster:
    """The Runner of batch.sweep on a Dask client."""

    def __init__(self, client: Any, patience: Patience, progress: Progress) -> None:
        self._client, self._patience, self._progress = client, patience, progress
        self._deserted = False

    def run(self, tasks: Iterable[tuple[int, Task]]) -> Generator[tuple[int, Any], None, None]:
        from distributed import as_completed

        sweep, coming = os.urandom(8).hex(), iter(tasks)
        submitted: dict[Any, int] = {}
        finished = as_completed(loop=self._client.loop, with_results=True, raise_errors=False)
        try:
            while True:
                for index, task in islice(coming, MOST_SUBMITTED - len(submitted)):
                    # The priority keeps the grid's order, and the rows that share a problem together.
                    with _failures_named():
                        future = self._client.submit(
                            solve_apart,
                            *(__version__, sweep, tuple(self._patience), packed(task)),
                            key=f"nairm-{sweep}-{index}",
                            priority=-index,
                        )
                    submitted[future] = index
                    finished.add(future)
                if not submitted:
                    return
                with _failures_named():
                    future, result = self._next(finished)
                future.release()
                yield submitted.pop(future), result
        finally:
            for future in submitted:
                future.release()

    def _next(self, finished: Any) -> tuple[Any, Any]:
        """The next future to finish and its outcome. While waiting, say if no worker is there."""
        from distributed import KilledWorker

        census = time.monotonic() + CENSUS_SECONDS
        while not finished.has_ready():
            time.sleep(POLL_SECONDS)
            if time.monotonic() >= census and self._client.status == "running":
                self._note_desertion(not self._client.nthreads())
                census = time.monotonic() + CENSUS_SECONDS
        future, result = next(finished)
        self._note_desertion(self._deserted and future.status != "finished")
        try:
            return future, result if future.status == "finished" else future.result()
        except KilledWorker:
            return future, Lost("Every Dask worker that took this row died.")

    def _note_desertion(self, deserted: bool) -> None:
        if deserted != self._deserted:
            text = "The scheduler has no workers; waiting for one." if deserted else "A worker has come."
            self._progress(Notice(text), None)
        self._deserted = deserted


@contextmanager
def _failures_named() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise SolveError(
            f"The Dask cluster failed ({type(error).__name__}: {error}). Check that the scheduler runs, and "
            f"that it and its workers have nairm {__version__}. Then add --resume, with this folder as --out."
        ) from error


# The rest runs on a Dask worker.

_idle: dict[tuple[str, int], tuple[Worker, threading.Timer]] = {}  # by sweep and thread


def solve_apart(version: str, sweep: str, patience: tuple[float, float], message: bytes) -> Any:
    """Compute a row in this thread's process, starting one if need be."""
    if version != __version__:
        raise SolveError(f"a worker has nairm {__version__}")
    owner = (sweep, threading.get_ident())
    worker, timer = _idle.pop(owner, (None, None))
    if timer is not None:
        timer.cancel()
    if worker is None or not worker.process.is_alive():
        # A daemon may have no children, lest they be orphaned. Ours end with their parent.
        multiprocessing.current_process().daemon = False
        worker = Worker("spawn", one_thread=True, patience=Patience(*patience))
    worker.send(message)
    while not (outcomes := worker.outcomes()):
        if _is_abandoned():
            worker.stop()
            return Lost("The sweep was stopped.")
        worker.connection.poll(TICK_SECONDS)
    if not worker.stopped:
        timer = threading.Timer(IDLE_SECONDS, _retire, [owner])
        _idle[owner] = worker, timer
        timer.start()
    return outcomes[0]


def _is_abandoned() -> bool:
    """Whether nobody waits for this thread's task. Dask marks such a task, but lets it run on."""
    from distributed import get_worker

    dask_worker = get_worker()
    task = dask_worker.state.tasks.get(dask_worker.get_current_task())
    return task is None or task.state == "cancelled"


def _retire(owner: tuple[str, int]) -> None:
    if idle := _idle.pop(owner, None):
        idle[0].stop()
