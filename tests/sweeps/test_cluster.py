"""Sweeps on Dask."""

import os
import signal
import socket
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from nairm_cli.sweeps import cluster
from tests.sweeps.models import eventually, is_gone, numbers, parabola
from tests.sweeps.scheduler import dask_cluster


@pytest.mark.skipif(sys.platform != "linux", reason="finds a process's parent in /proc")
def test_dask_gives_the_same_rows_and_survives_its_workers_deaths(nairm, tmp_path):
    distributed = pytest.importorskip("distributed")
    config = parabola(tmp_path, "problem.parameters.act: [none, segfault, none], point.values.x: [1]")

    def once_a_row_hangs(action):
        """Act on the process that computes the row, and let later attempts at the row through."""

        def watch():
            mark = eventually(lambda: next(tmp_path.glob("hanging-*"), None))
            (tmp_path / "mended").touch()
            mark.unlink()
            action(int(mark.name.partition("-")[2]))

        (tmp_path / "mended").unlink(missing_ok=True)
        watcher = threading.Thread(target=watch)
        watcher.start()
        return watcher

    def kill_its_dask_worker(process):
        os.kill(int(Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[1]), signal.SIGKILL)
        eventually(lambda: is_gone(process))

    local = nairm("sweep", config, "--json").json
    with dask_cluster(tmp_path, [["--nanny"], ["--no-nanny"]]) as (address, processes):
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2)
        remote = nairm("sweep", config, "--json", "--scheduler", address).json
        assert [row["status"] for row in remote["rows"]] == ["converged", "failed", "converged"]
        assert numbers(remote) == numbers(local)

        hanging = ["sweep", config, "--json", "--set=sweep.over.problem.parameters.act=[hang]"]
        watcher = once_a_row_hangs(kill_its_dask_worker)
        assert nairm(*hanging, "--scheduler", "scheduler.json").json["rows"][0]["u"] == local["rows"][0]["u"]
        watcher.join()

        (tmp_path / "mended").unlink()
        stopped = subprocess.Popen([sys.executable, "-m", "nairm_cli", *hanging, "--scheduler", address])
        mark = eventually(lambda: next(tmp_path.glob("hanging-*"), None))
        mark.unlink()
        stopped.kill()
        stopped.wait()
        eventually(lambda: is_gone(int(mark.name.partition("-")[2])))

        watcher = once_a_row_hangs(lambda process: processes[0].terminate())
        stranded = nairm(*hanging, "--scheduler", address, "--out", "run")
        watcher.join()
    assert stranded.code == 1
    assert "--resume" in stranded.json["message"]
    assert nairm(*hanging, "--out", "run", "--resume").code == 0


def test_a_batch_log_says_that_the_scheduler_has_no_workers(tmp_path):
    pytest.importorskip("distributed")
    config = parabola(tmp_path, "point.values.x: [1]")
    with dask_cluster(tmp_path, []) as (address, _), open(tmp_path / "log", "w") as log:
        command = [sys.executable, "-m", "nairm_cli", "sweep", config, "--scheduler", address]
        with subprocess.Popen(command, cwd=tmp_path, stderr=log) as waiting:
            try:
                assert eventually(lambda: "has no workers" in (tmp_path / "log").read_text())
            finally:
                waiting.terminate()


def test_a_scheduler_that_is_not_there_is_bad_input(nairm, tmp_path, monkeypatch):
    config = parabola(tmp_path, "point.values.x: [1]")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:  # our own port, on which nothing listens
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        outcomes = {"Dask": nairm("sweep", config, "--scheduler", address)}
        outcomes["only one"] = nairm("sweep", config, "--scheduler", address, "--jobs", 2)
        monkeypatch.setitem(sys.modules, "distributed", None)
        outcomes["pip install"] = nairm("sweep", config, "--scheduler", address)
    for words, outcome in outcomes.items():
        assert (outcome.code, outcome.stdout) == (2, "")
        assert words in outcome.stderr
    assert not (tmp_path / "runs").exists()
