"""Writes the files beside it. They come from nairm 0.1.0 (commit f4aeec8): run it with no other version.

Every one is of x' = −x/10, y' = −y + x², whose inertial manifold is y = x²/0.8 and whose stable manifold is
x = 0.
"""

import json
import os
import pickle
import signal
from pathlib import Path

from nairm_cli import Problem, solve_point, spectrum, trajectory
from nairm_cli.cli.app import run
from nairm_cli.jobs.trajectory import _Keeper
from nairm_cli.sweeps import sweep


def stopping_at(call, function):
    """The function, followed on this call by a SIGTERM."""
    calls = iter(range(1, 1000))

    def stopping(*arguments):
        result = function(*arguments)
        if next(calls) == call:
            signal.raise_signal(signal.SIGTERM)
        return result

    return stopping


os.chdir(Path(__file__).parent)
_Keeper.mark = stopping_at(4, _Keeper.mark)
sweep.as_row = stopping_at(3, sweep.as_row)
for command in "trajectory", "sweep":
    run([command, "parabola.yaml", "--out", command, "--quiet"])
    summary = Path(command, "summary.json")
    summary.write_text(summary.read_text().replace(json.dumps(str(Path(command).absolute())), f'"{command}"'))

problem = Problem(lambda t, u: [-u[0] / 10, u[0] ** 2 - u[1]], variables=["x", "y"], autonomous=True)
results = {
    "inertial": solve_point(problem, values={"x": 0.5}),
    "stable": solve_point(problem, kind="stable", values={"y": 0.5}),
    "trajectory": trajectory(problem, values={"x": 0.5}, t_end=1),
    "spectrum": spectrum(problem, start=[0.5, 0], transient=20, duration=20, vectors=True),
}
for name, result in results.items():
    Path(f"{name}.pickle").write_bytes(pickle.dumps(result))
