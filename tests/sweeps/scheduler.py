"""A real `dask scheduler` and workers on loopback, for the tests and the benchmark."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager

from tests.sweeps.models import eventually

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def dask_cluster(folder, workers):
    """Yields the scheduler's address and the processes: the scheduler's, then each worker's."""
    file, processes = folder / "scheduler.json", []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        processes.append(
            subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL, start_new_session=True)
        )

    try:
        start("scheduler", "--port", "0", "--scheduler-file", file)
        eventually(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        for options in workers:
            start("worker", address, "--nthreads", "1", "--local-directory", folder, *options)
        yield address, processes
    finally:
        for process in processes:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
