"""A model whose manifold is known, and whose rows can be made to crash, hang or leave a trace."""

import os
import time

import pytest

MODEL = """\
import ctypes, os, pathlib, signal, time
from nairm_cli import Problem

HERE = pathlib.Path({folder!r})

def build(a=0.1, act="none"):
    traced = []

    def f(t, u):
        if not traced:
            traced.append(True)
            with open(HERE / "trace", "a") as trace:
                print(os.getpid(), a, file=trace)
        if not (HERE / "mended").exists():
            if act == "segfault":
                import faulthandler; faulthandler.disable()
                ctypes.string_at(0)
            if act == "raise":
                raise ConnectionError("the licence server is down")
            if act == "exit":
                os._exit(7)
            if act == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            if act == "hang" or act == "hang late" and a > 0.135:
                (HERE / f"hanging-{{os.getpid()}}").touch()
                time.sleep(600)
            if act == "hang compiled":
                ctypes.PyDLL(None).sleep(600)  # it keeps the interpreter, so no other thread runs
        if act == "slow" and len(traced) <= 25:
            traced.append(time.sleep(0.2))
        if act.startswith("="):
            raise RuntimeError(act)
        if act == "threads":
            from threadpoolctl import threadpool_info
            raise RuntimeError(f"threads: {{max(pool['num_threads'] for pool in threadpool_info())}}")
        return [-a * u[0], -u[1] + u[0] ** 2]

    return Problem(f, variables=["x", "y"], autonomous=True)
"""
PATIENCE_SECONDS = 120


def on_parabola(x, a=0.1):
    """The manifold of x' = −a x, y' = −y + x²."""
    return [x, x * x / (1 - 2 * a)]


def parabola(folder, over, more=""):
    """Write the model and a config with this grid. Returns the config's path."""
    (folder / "model.py").write_text(MODEL.format(folder=str(folder)))
    path = folder / "grid.yaml"
    path.write_text(
        "problem: {python: 'model.py:build'}\npoint: {values: {x: 0.5}}\n"
        f"{more}\nsweep:\n  over: {{{over}}}\n",
        "utf-8",
    )
    return path


def numbers(summary):
    """The rows without what differs from one run to the next."""
    return [{key: row[key] for key in row if key != "solve_seconds"} for row in summary["rows"]]


def eventually(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := condition()):
        if time.monotonic() > deadline:
            pytest.fail("waited in vain")
        time.sleep(0.02)
    return found


def is_gone(process):
    """Whether it has ended. An orphan stays a zombie where nothing collects it."""
    try:
        os.kill(process, 0)
        with open(f"/proc/{process}/stat") as status:
            return status.read().rpartition(")")[2].split()[0] == "Z"
    except ProcessLookupError:
        return True
    except FileNotFoundError:
        return False
