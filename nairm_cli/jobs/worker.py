"""A process that computes tasks. Whatever a model does to it, only the task in hand is lost."""

import ctypes
import gc
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, NamedTuple, NoReturn

from threadpoolctl import threadpool_limits

from nairm_cli.jobs import explain
from nairm_cli.jobs.watchdog import Watchdog
from nairm_cli.storage.signals import STOP_SIGNALS

PR_SET_PDEATHSIG = 1  # from Linux's prctl.h
STANDARD_ERROR = 2
EXIT_SECONDS = 5.0  # for a worker that has closed its pipe to be gone
TICK_SECONDS = 0.5  # between a busy worker's signs of life, and between its parent's looks at it
PATIENCE_SECONDS = 60.0  # for one call of the model, unless the user says otherwise
SILENCE_FACTOR = 2  # times the patience; nairm's own calls of LAPACK can silence a worker too

Task = Callable[[], Any]  # it and its result must pickle, as a functools.partial of a module's function does


class Lost(NamedTuple):
    """What stands for a task's result if it raised, or if its worker died or hung."""

    reason: str  # whole sentences


class Patience(NamedTuple):
    """The seconds after which one call into the user's code counts as hung."""

    call: float = PATIENCE_SECONDS  # of f or its Jacobian
    loading: float = PATIENCE_SECONDS  # of running the model's file, or of building its Problem


class Worker:
    """The parent's handle on one process, which answers the tasks in the order they were sent."""

    def __init__(self, start_method: str, *, one_thread: bool, patience: Patience) -> None:
        context = multiprocessing.get_context(start_method)
        self.connection, far_end = context.Pipe()
        # Not a daemon, so that a model may start processes of its own.
        self.process = context.Process(target=_serve, args=(far_end, one_thread, patience))  # type: ignore[attr-defined]
        self.process.start()
        far_end.close()
        self._most_silence = SILENCE_FACTOR * patience.call
        self._silence: float | None = None  # not counted while a new interpreter starts
        self._looked = time.monotonic()

    def send(self, message: bytes) -> None:
        """Hand over a task made by packed(). If the worker is dead, outcomes() will say so."""
        with suppress(OSError):
            self.connection.send_bytes(message)

    def outcomes(self) -> list[Any]:
        """The results that have arrived; to be asked every tick while the worker holds a task.

        If the worker has died or hangs, it is stopped, and a Lost ends the list.
        """
        # A tick counts once however long it took, or Ctrl-Z and a sleeping laptop would pass for a hang.
        now = time.monotonic()
        found: list[Any] = []
        if self._silence is not None:
            self._silence += min(now - self._looked, 2 * TICK_SECONDS)
        self._looked = now
        alive = self.process.is_alive()  # the model's own children may hold the pipe open after its death
        try:
            while self.connection.poll():
                kind, content = self.connection.recv()
                self._silence = 0.0
                if kind == "hung":
                    self.stop()
                    return [*found, Lost(content)]
                found += [content] if kind == "result" else []
        except (EOFError, OSError):
            alive = False
        if not alive:
            self.process.join(EXIT_SECONDS)
            self.stop()
            found.append(Lost(_obituary(self.process.exitcode)))
        elif (self._silence or 0) > self._most_silence:
            self.stop()
            found.append(Lost(_hung("A call of compiled code", self._most_silence)))
        return found

    @property
    def stopped(self) -> bool:
        return self.connection.closed

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.connection.close()


def packed(task: Task) -> bytes:
    """A task, ready to be sent."""
    return pickle.dumps(task, pickle.HIGHEST_PROTOCOL)


def _obituary(code: int) -> str:
    cause = f"it exited with code {code}"
    if code < 0:
        cause = f"it was ended by signal {-code}, {signal.strsignal(-code)}"
    return f"The worker died: {cause}. The model may have crashed or run out of memory."


def _hung(what: str, seconds: float) -> str:
    return f"{what} had not returned after {seconds:g} s, so its worker was stopped."


def _serve(connection: Connection, one_thread: bool, patience: Patience) -> NoReturn:
    gc.freeze()  # or the collector would touch, and so copy, every page shared with the parent
    _end_with_parent()
    for number in STOP_SIGNALS:  # a terminal signals the whole group, and the parent decides
        signal.signal(number, signal.SIG_DFL if number == signal.SIGTERM else signal.SIG_IGN)
    # The parent's streams may belong to its progress bar, whose lock a fork can catch held.
    sys.stdout = sys.stderr = open(STANDARD_ERROR, "w", 1, errors="backslashreplace", closefd=False)  # noqa: SIM115
    warnings.simplefilter("ignore")
    if one_thread:
        _limit_threads()
    sending, busy = threading.Lock(), threading.Event()

    def send(kind: str, content: Any = None) -> None:
        with sending:
            connection.send((kind, content))

    threading.Thread(target=_keep_watch, args=(send, busy, patience), daemon=True).start()
    with suppress(EOFError, OSError):
        send("alive")
        while True:
            message = connection.recv_bytes()
            busy.set()
            try:
                result = pickle.loads(message)()
            except (Exception, SystemExit) as error:
                result = Lost(explain(error))
            busy.clear()
            send("result", result)
    os._exit(0)


def _keep_watch(send: Callable[..., None], busy: threading.Event, patience: Patience) -> None:
    """Report a call of the model that hangs. One that holds the interpreter shows as silence instead."""
    watchdog = Watchdog()
    with suppress(OSError):
        while busy.wait():
            time.sleep(TICK_SECONDS)
            watchdog.look()
            limit = patience.loading if watchdog.loading else patience.call
            if watchdog.looks * TICK_SECONDS >= limit:
                send("hung", _hung(f"One call of the model{watchdog.place()}", limit))
                return
            send("alive")


def _limit_threads() -> None:
    import scipy.linalg  # noqa: F401  (it brings a second BLAS, which must be loaded to be found)

    threadpool_limits(1)


def _end_with_parent() -> None:
    """A parent that is killed outright cannot stop its workers, so they watch it."""
    if sys.platform == "linux":  # works even while compiled code keeps the thread below from running
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
