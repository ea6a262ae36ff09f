"""Tasks on processes of this machine.

with Pool(jobs, fork=may_fork(config)) as pool:
    for key, outcome in pool.run((key, partial(function, config, key)) for key in keys):
        ...                                  # in the order of finishing; outcome may be a Lost
    outcomes = pool.map(function, items)     # in order; the same workers serve again
"""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from functools import partial
from itertools import islice
from multiprocessing.connection import wait
from typing import Any, Self, TypeVar

from nairm_cli.config import Config
from nairm_cli.jobs.worker import TICK_SECONDS, Patience, Task, Worker, packed
from nairm_cli.problems.problem import ExactProblem
from nairm_cli.storage.signals import uninterrupted

Key = TypeVar("Key")

# A worker holds its next task, so that it never waits for the parent. Only a task that surely fits the
# pipe is sent ahead, or both ends could block in writing; and none near the end, where the last tasks
# should go to whoever is free.
AHEAD_BYTES = 8000
AHEAD_TASKS_PER_WORKER = 4


class Pool:
    """Up to jobs workers, started when needed. One that dies or hangs is replaced."""

    def __init__(self, jobs: int, *, fork: bool = False, patience: Patience | None = None) -> None:
        self._jobs, self._fork, self._patience = jobs, fork, patience or Patience()
        self._held: dict[Worker, deque[tuple[Any, bytes]]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop(list(self._held))

    def run(self, tasks: Iterable[tuple[Key, Task]]) -> Generator[tuple[Key, Any], None, None]:
        """Each key with its task's result, or with a Lost. Tasks are drawn only shortly before their turn."""
        coming = ((key, packed(task)) for key, task in tasks)
        waiting: deque[tuple[Key, bytes]] = deque()
        try:
            while True:
                waiting += islice(coming, max((AHEAD_TASKS_PER_WORKER + 2) * self._jobs - len(waiting), 0))
                self._supply(waiting)
                busy = {worker: held for worker, held in self._held.items() if held}
                if not busy:
                    return
                wait([worker.connection for worker in busy], TICK_SECONDS)
                finished = []
                for worker, held in busy.items():
                    finished += [(held.popleft()[0], outcome) for outcome in worker.outcomes() if held]
                    if worker.stopped:
                        waiting.extendleft(self._held.pop(worker))
                yield from finished
        finally:
            self._stop([worker for worker, held in self._held.items() if held])

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        """function(item) for each item, or a Lost, in the items' order."""
        outcomes = dict(self.run(enumerate(partial(function, item) for item in items)))
        return [outcomes[place] for place in range(len(outcomes))]

    def _supply(self, waiting: deque[tuple[Any, bytes]]) -> None:
        def hand_over(worker: Worker) -> None:
            self._held[worker].append(waiting.popleft())
            worker.send(self._held[worker][-1][1])

        for worker, held in self._held.items():
            if waiting and not held:
                hand_over(worker)
        started: list[Worker] = []
        while len(started) < len(waiting) and len(self._held) < self._jobs:
            with uninterrupted():
                method = start_method() if self._fork else "spawn"
                started.append(Worker(method, one_thread=self._jobs > 1, patience=self._patience))
                self._held[started[-1]] = deque()
        for worker in started:  # only now, since a large task waits until its worker has started
            hand_over(worker)
        for worker, held in self._held.items():
            plenty = len(waiting) > AHEAD_TASKS_PER_WORKER * self._jobs
            if len(held) == 1 and plenty and len(waiting[0][1]) <= AHEAD_BYTES:
                hand_over(worker)

    def _stop(self, workers: list[Worker]) -> None:
        with uninterrupted():
            for worker in workers:
                del self._held[worker]
                worker.stop()


def may_fork(config: Config) -> bool:
    """Whether the config's model is all nairm's own code.

    A fork keeps only the calling thread, and shares the offsets of open files. A user's model may own either.
    """
    return config.problem.python is None and isinstance(config.build_problem(), ExactProblem)


def start_method() -> str:
    """fork where it is safe: it takes milliseconds, and a new interpreter as long as fifty rows.

    A library with threads of its own (JAX, OpenMP) would wait for them for ever in a fork.
    OpenBLAS alone prepares for forks.
    """
    if sys.platform != "linux" or not os.path.isdir("/proc/self/task"):
        return "spawn"
    foreign = len(os.listdir("/proc/self/task")) - threading.active_count()
    if foreign > 0:
        from threadpoolctl import threadpool_info

        pools = [pool for pool in threadpool_info() if pool.get("threading_layer") == "pthreads"]
        foreign -= sum(pool["num_threads"] - 1 for pool in pools)
    return "spawn" if foreign > 0 else "fork"
