"""The beam's whole curve, with stability and both folds: beside AUTO, and as the beam is refined."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.response import auto, beam
from nairm_cli import response
from nairm_cli.numerics.arrays import Array

REPEATS = 5  # in turns; the least time counts
ACCURACY = 1e-6  # of the folds
# Each takes its fastest setting that reaches it. AUTO's are its intervals, degree, longest step and
# tolerance.
RTOLS = 1e-2, 1e-3
AUTO_SETTINGS = [
    (intervals, degree, step, 1e-5) for intervals, degree in ((7, 4), (8, 4), (5, 5)) for step in (0.5, 1.0)
]


def nairm(elements: int, rtol: float) -> tuple[Array, float]:
    """The folds, and the processor time."""
    began = time.process_time()
    problem = partial(beam.build, elements)
    result = response(problem, parameter="Om", period="2*pi/Om", range=beam.RANGE, output="x", rtol=rtol)
    assert result.status == "converged", result.message
    return np.array(result.folds), time.process_time() - began


def _timed(run: Callable[[], tuple[Array, float]]) -> tuple[float, float]:
    """The seconds, which are infinite if it misses the accuracy; and the error."""
    folds, seconds = run()
    error = abs(folds - beam.FOLDS).max() if len(folds) == 2 else np.inf
    return seconds if error <= ACCURACY else np.inf, error


def report() -> None:
    nairm(2, 1e-3)  # the imports
    with tempfile.TemporaryDirectory() as folder:
        settings = {"nairm, with the model in NumPy": [partial(nairm, 8, rtol) for rtol in RTOLS]}
        if auto.is_installed():
            auto.prepare(Path(folder), 8)
            settings["AUTO-07p, with the model in C"] = [
                partial(auto.run, Path(folder), *each) for each in AUTO_SETTINGS
            ]
        fastest = [min(runs, key=lambda run: _timed(run)[0]) for runs in settings.values()]
        turns = [[_timed(run) for run in fastest] for _ in range(REPEATS)]
    print("| 42 unknowns | seconds | error of the folds |\n| --- | --- | --- |")
    for name, *found in zip(settings, *turns, strict=True):
        seconds, error = min(found)
        print(f"| {name} | {seconds:.2f} | {error:.0e} |", flush=True)
    print("\n| unknowns | seconds, at the default tolerance | times those of 42 |\n| --- | --- | --- |")
    least = None
    for elements in 8, 68:
        seconds = nairm(elements, 1e-6)[1]
        least = least or seconds
        print(f"| {6 * elements - 6} | {seconds:.1f} | {seconds / least:.1f} |", flush=True)
