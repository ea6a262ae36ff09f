"""Writes the files beside it. They come from nairm 0.2.0 (commit eaded0a): run it with no other version.

Most are of parabola.yaml, where y' = −y and the manifold is x = y² + k cos t + c.
"""

import gzip
import os
import pickle
import signal
import warnings
from pathlib import Path

import numpy as np

from nairm_cli import from_equations, load_reduced, solve_point, solve_points
from nairm_cli.algorithms.reduce.sampling import Chain
from nairm_cli.cli.app import run
from nairm_cli.jobs.trajectory import _Keeper

BOX, FORCED = ["reduce.over={y: [0, 1]}", "reduce.horizon=1"], "problem.parameters.k=0.5"
MODELS = {
    "box": BOX,
    "periodic": [*BOX, FORCED, "reduce.period=2*pi"],
    "span": [*BOX, FORCED, "reduce.t=[0, 3]", "problem.breaks=[1]"],
    "parameters": [*BOX, "reduce.parameters={c: [0, 1]}"],
    "along": ["reduce.along=[1, 1]", "reduce.horizon=1", "manifold.p=1"],
}


def write(command, folder, *settings):
    run([command, "parabola.yaml", "--out", folder, "--quiet", *(f"--set={each}" for each in settings)])
    for file in Path(folder, "summary.json"), Path(folder, "config.yaml"):
        file.write_text(file.read_text().replace(f"{Path.cwd()}/", "../" * (file.suffix == ".yaml")))


def stop(owner, name, call):
    """Have a SIGTERM follow this call of the method."""
    function, calls = getattr(owner, name), iter(range(1, 1000))

    def stopping(*arguments):
        result = function(*arguments)
        if next(calls) == call:
            signal.raise_signal(signal.SIGTERM)
        return result

    setattr(owner, name, stopping)


def keep(name, result):
    Path(f"{name}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(result), mtime=0))


os.chdir(Path(__file__).parent)
warnings.simplefilter("ignore")
for command in "solve-point", "trajectory", "spectrum", "sweep":
    write(command, command)
write("sweep-T", "sweep-T", "sweep.over={}", "sweep.T=[0.2, 0.4, 0.6]")
for name, settings in MODELS.items():
    write("reduce", name, *settings)
    model = load_reduced(name)
    model.report["run_dir"] = name
    keep(name, model)
    for file in Path(name).glob("reduced.*"):
        file.unlink()  # nairm never reads these; callers/ holds programs that were written against them

problem = from_equations({"y": "-y", "x": "-40*(x - y^2) - 2*y^2"})
keep("cold", solve_point(problem, values={"y": 0.5}))
keep("limited", solve_point(from_equations({"y": "-y - y^2", "x": "y^2 - 3*x"}), values={"y": 0.3}))
keep("points", solve_points(problem, values={"y": np.linspace(0, 1, 20)}, slopes=True))
cycle = from_equations({"x": "10*(x - x^3/3 - y)", "y": "x/10"}).adjusted(start=[2, 0])
keep("anchored", solve_point(cycle, values={"y": -0.6}))

stop(_Keeper, "mark", 3)
write("trajectory", "unfinished-trajectory", "trajectory.model=box")
stop(Chain, "solve", 3)
write("reduce", "unfinished-reduce", *MODELS["periodic"])
