"""The time that `reduce` takes on small forced models with a parameter, against another release.

That release, and this one on each back end, run in processes of their own. Each reduces one model before the
timing begins, so that imports do not count. Times are CPU times. Every reduced model is then checked against
forward solutions by SciPy.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
FORWARD = 12  # solutions, whose ends within the domain are truths
E_FOLDS = 20.0  # of the fast decay, before those ends
TURN = 2 * np.pi


class Model(NamedTuple):
    equations: dict[str, str]
    settings: dict[str, Any]
    decay: float  # the rate of the slowest fast direction


def _model(equations: dict[str, str], decay: float, over: dict, parameters: dict, **settings: Any) -> Model:
    return Model(equations, {"over": over, "parameters": parameters, "tol": 1e-5} | settings, decay)


MODELS = {
    "Davis–Skodje, forced": _model(
        {"z": "-z + 1 + sin(t)/2", "y": "g*(z/(1 + z) - y) - z/(1 + z)^2"},
        20, {"z": [0.5, 2]}, {"g": [20, 40]}, period=TURN,
    ),
    "enzyme with a periodic feed": _model(
        {"s": "0.05*(1 + cos(t)/2) - 0.1*(k*s*(1 - c) - 10*c)", "c": "k*s*(1 - c) - 11*c"},
        12, {"s": [0.3, 2]}, {"k": [8, 16]}, period=TURN,
    ),
    "Stommel's boxes, with seasons": _model(
        {"y": "F + 0.2*sin(t) - y*(1 + 6.2*(x - y)^2)", "x": "-400*(x - 1) - x*(1 + 6.2*(x - y)^2)"},
        400, {"y": [0.1, 1.3]}, {"F": [0.9, 1.3]}, period=TURN, tol=1e-6,
    ),
    "Duffing with a lag": _model(
        {"x": "v", "v": "-v/5 - x - s + A*cos(1.2*t)", "s": "30*(x^3 - s)"},
        28, {"x": [-1, 1], "v": [-1, 1]}, {"A": [0.1, 0.5]}, period=TURN / 1.2, tol=1e-4,
    ),
    "two masses": _model(
        {"x": "v", "v": "-x - v/10 - k*x^3 + y/2", "y": "w", "w": "-400*y - 30*w + 20*x^2 + 10*cos(t)"},
        15, {"x": [-1, 1], "v": [-1, 1]}, {"k": [0.2, 0.6]}, period=TURN, tol=1e-4,
    ),
    "a gene under a daily light": _model(
        {
            "P": "m - P/2",
            "m": "25*(a*g*(1 + sin(t)/3) - m)",
            "g": "60*(1 - g) - 60*g*P^2",
        },
        24, {"P": [0.3, 2]}, {"a": [1, 2]}, period=TURN,
    ),
    "a ramp": _model(
        {"y": "-y + x/2 + tanh(t - 2)", "x": "40*(sin(b*y) + tanh(t - 2)/2 - x)"},
        38, {"y": [-1, 1]}, {"b": [0.5, 1.5]}, t=[0, 4], tol=1e-4,
    ),
}  # fmt: skip


def error_of(model: Model, reduced: Any) -> float:
    """The largest distance from the ends of forward solutions, as a share of each variable's size."""
    from scipy.integrate import solve_ivp

    from nairm_cli import from_equations

    random, ranges, p = np.random.default_rng(0), model.settings["over"].values(), len(model.settings["over"])
    low, high = np.array(list(ranges)).T
    ends, lifted = [], []
    while len(ends) < FORWARD:
        values = {name: random.uniform(*span) for name, span in model.settings["parameters"].items()}
        problem, t = from_equations(model.equations, values), random.uniform(0, 4)
        start = np.append(random.uniform(low, high), np.zeros(problem.d - p))
        u = solve_ivp(problem.f, (t - E_FOLDS / model.decay, t), start, "LSODA", rtol=1e-11, atol=1e-13).y[
            :, -1
        ]
        if ((low < u[:p]) & (u[:p] < high)).all():
            ends.append(u)
            lifted.append(reduced.lift(t, u[:p], **values))
    return float((abs(np.subtract(lifted, ends)) / np.abs(ends).max(axis=0)).max())


def measure(name: str) -> dict[str, Any]:
    """With whichever nairm this process imports."""
    from nairm_cli import from_equations, reduce

    model = MODELS[name]
    middle = {key: float(np.mean(span)) for key, span in model.settings["parameters"].items()}
    began = time.process_time()
    reduced = reduce(from_equations(model.equations, middle), **model.settings)
    seconds = time.process_time() - began
    return {"seconds": seconds, "status": reduced.status, "error": error_of(model, reduced)}


def measured_in(checkout: Path, backend: str = "numpy") -> list[dict[str, Any]]:
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    environment = os.environ | threads | {"PYTHONPATH": str(checkout), "NAIRM_BACKEND": backend}
    command = [sys.executable, "-P", __file__, "--here", str(checkout)]
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def checkout_of(release: str, scratch: Path) -> Path:
    if Path(release, "nairm_cli").is_dir():
        return Path(release).resolve()
    archive = subprocess.run(["git", "archive", release, "nairm_cli"], cwd=ROOT, stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(f"{release} is neither a checkout of nairm nor a git revision.")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(scratch, filter="data")
    return scratch


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.reduce_time", description=__doc__)
    parser.add_argument("release", nargs="?", default="eaded0a", help="its checkout, or a git revision")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.here:
        import nairm_cli

        assert Path(nairm_cli.__file__).is_relative_to(options.release), nairm_cli.__file__
        measure("Stommel's boxes, with seasons")
        print(json.dumps([measure(name) for name in MODELS]))
        return
    with tempfile.TemporaryDirectory() as scratch:
        theirs = measured_in(checkout_of(options.release, Path(scratch)))
    ours = {name: measured_in(ROOT, name) for name in ("numpy", "numba") if find_spec(name)}
    gains = {
        name: [a["seconds"] / b["seconds"] for a, b in zip(theirs, ours[name], strict=True)] for name in ours
    }
    print(
        f"| model | tol | that release | {' | '.join(ours)} | largest error |\n"
        + "| --- " * (4 + len(ours))
        + "|"
    )
    for i, (name, model) in enumerate(MODELS.items()):
        runs = [theirs[i], *(each[i] for each in ours.values())]
        cells = [f"{run['seconds']:.2f} s" + ", limited" * (run["status"] != "converged") for run in runs]
        cells[1:] = (f"{cell}, {own[i]:.1f}×" for cell, own in zip(cells[1:], gains.values(), strict=True))
        error = max(run["error"] for run in runs)
        print(f"| {name} | {model.settings['tol']:.0e} | {' | '.join(cells)} | {error:.0e} |")
    print(f"| median | | | {' | '.join(f'{np.median(own):.1f}×' for own in gains.values())} | |")


if __name__ == "__main__":
    main()
