"""The beam's whole curve, with stability and both folds: beside AUTO, and as the beam is refined."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.response import auto, beam
from nairm_cli import response
from nairm_cli.numerics.arrays import Array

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


def report() -> None:
    nairm(2, 1e-3)  # the imports
    runs = {"nairm, with the model in NumPy": [nairm(8, rtol) for rtol in RTOLS]}
    if auto.is_installed():
        with tempfile.TemporaryDirectory() as folder:
            auto.prepare(Path(folder), 8)
            runs["AUTO-07p, with the model in C"] = [auto.run(Path(folder), *each) for each in AUTO_SETTINGS]
    print("| 42 unknowns | seconds | error of the folds |\n| --- | --- | --- |")
    for name, found in runs.items():
        errors = [(seconds, abs(folds - beam.FOLDS).max()) for folds, seconds in found if len(folds) == 2]
        seconds, error = min(each for each in errors if each[1] <= ACCURACY)
        print(f"| {name} | {seconds:.2f} | {error:.0e} |", flush=True)
    print("\n| unknowns | seconds, at the default tolerance | times those of 42 |\n| --- | --- | --- |")
    least = None
    for elements in 8, 68:
        seconds = nairm(elements, 1e-6)[1]
        least = least or seconds
        print(f"| {6 * elements - 6} | {seconds:.1f} | {seconds / least:.1f} |", flush=True)
