"""A model's simulate, called from Python, against integrators of the full system at equal error."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml

from benchmarks.reduction.catalogue import CASES
from benchmarks.reduction.speed import OUTPUTS, cheapest
from nairm_cli import load_reduced, reduce

VALUES = 200
ENZYME = {
    "problem": {"sbml": str(Path(__file__).parents[2] / "configs/inhibitor.xml")},
    "reduce": {"along": "start", "duration": 10, "parameters": {"k_cat": [1, 3]}, "tol": 1e-4},
}


def catalogue(*names: str) -> None:
    """Each model's own `speedup`: LSODA takes the loosest tolerance at which it meets the model's."""
    print("| model | d | against | times as fast |\n| --- | --- | --- | --- |")
    gains = []
    for name in names or CASES:
        if (case := CASES[name]()).reducible:
            model = reduce(case.problem(), **case.settings)
            gains.append(model.speedup or 0.0)
            print(f"| {name} | {model.d} | {model.speedup_against} | {gains[-1]:.3g} |", flush=True)
    print(f"\nThe median is {np.median(gains):.3g} times, and the least {min(gains):.2g}.")


def scan(config: str | None = None) -> None:
    """An SBML file's experiment at many values of its one parameter, a call each, beside libRoadRunner."""
    from roadrunner import RoadRunner

    with tempfile.TemporaryDirectory() as folder:
        path = Path(config or f"{folder}/enzyme.yaml")
        if not config:
            path.write_text(yaml.safe_dump(ENZYME))
        settings, began = yaml.safe_load(path.read_text()), time.perf_counter()
        command = [sys.executable, "-m", "nairm_cli", "reduce", path, "--out", f"{folder}/run"]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        model, built = load_reduced(f"{folder}/run"), time.perf_counter() - began
    runner = RoadRunner(str(path.parent / settings["problem"]["sbml"]))
    runner.timeCourseSelections = [f"[{name}]" for name in model.variables]
    [(name, span)] = settings["reduce"]["parameters"].items()
    values, end = np.linspace(*span, VALUES).tolist(), settings["reduce"]["duration"]
    times = np.linspace(0, end, OUTPUTS)

    def full(tolerance: float) -> np.ndarray:
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = (
            tolerance,
            tolerance / 100,
        )
        states = []
        for value in values:
            runner[name] = value
            runner.reset()  # which makes the initial assignments again
            states.append(runner.simulate(0, end, OUTPUTS))
        return np.array(states)

    def reduced(_: float) -> np.ndarray:
        return np.array([model.simulate(times, **{name: value}) for value in values])

    exact = full(1e-11)

    def error(states: np.ndarray) -> float:
        return float((abs(states - exact) / abs(exact).max(axis=(0, 1)))[:, times > model.settle].max())

    rows = {
        "libRoadRunner": cheapest(full, error, model.tol),
        "simulate": cheapest(reduced, error, model.tol),
    }
    print(f"{model.d} variables as {', '.join(model.coordinates)}: {model.status} in {built:.0f} s.")
    print("| | µs a call | error | times as fast |\n| --- | --- | --- | --- |")
    for label, (seconds, reached) in rows.items():
        gain = rows["libRoadRunner"][0] / seconds
        print(f"| {label} | {1e6 * seconds / VALUES:.3g} | {reached:.1e} | {gain:.3g} |")
