"""When the kernels are used, and what happens where they cannot be."""

import json
import os
import subprocess
import sys

import pytest

from nairm_cli.numerics.compiled import backend

POINT = "problem: {equations: {x: -x, y: 10*(x^2 - y)}}\nmanifold: {p: 1}\npoint: {values: {x: 1}}\n"
LORENZ = """
import sys
from nairm_cli import from_equations, simulate
problem = from_equations({"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"})
for end in 1, 150:
    assert abs(simulate(problem, [0, end], [1, 1, 20])).max() < 60
    print(sys.modules.get("numba") is not None)
"""
MANY = """
import numpy as np
from nairm_cli import from_equations
from nairm_cli.numerics.compiled.evaluate import many
print(many(from_equations({"x": "x^2"}).tape(), np.zeros(1), np.full((1, 1), 3.0), False)[0].item())
"""


def printed(code, **variables):
    environment = {**os.environ, backend.VARIABLE: "auto", **variables}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


def test_numba_is_imported_only_once_the_work_is_worth_it():
    assert printed(LORENZ) == ["False", "True"]


def test_a_numba_that_cannot_be_imported_leaves_numpy(tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('Numba needs another NumPy')")
    assert printed(f"import sys; sys.path.insert(0, {str(tmp_path)!r})\n{LORENZ}") == ["False", "False"]


def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path):
    (file := tmp_path / "file").touch()  # permissions would not stop root
    assert printed(LORENZ + MANY, NUMBA_CACHE_DIR=str(file)) == ["False", "False", "9.0"]


def test_a_damaged_cache_costs_only_time(tmp_path):
    assert printed(MANY, NUMBA_CACHE_DIR=str(tmp_path)) == ["9.0"]
    files = list(tmp_path.rglob("*.nb?"))
    assert len(files) == 2
    for file in files:
        file.write_bytes(file.read_bytes()[:20])
    assert printed(MANY, NUMBA_CACHE_DIR=str(tmp_path)) == ["9.0"]


@pytest.mark.parametrize("name", ["numpy", "numba"])
def test_a_run_records_its_back_end(name, nairm, tmp_path, monkeypatch):
    monkeypatch.setenv(backend.VARIABLE, name)
    (tmp_path / "a.yaml").write_text(POINT + "spectrum: {start: [1, 1]}\nsweep: {over: {point.t: [0, 1]}}")
    for command in "spectrum", "sweep":
        assert nairm(command, "a.yaml", "--json", "--out", command).json["backend"] == name
        assert json.loads((tmp_path / command / "summary.json").read_text())["backend"] == name


def test_the_verdict_that_nothing_is_fast_waits_for_no_kernel(nairm, tmp_path, monkeypatch):
    monkeypatch.setenv(backend.VARIABLE, "auto")
    problem = "problem: {equations: {x: -x, y: x - 2*y}, start: {x: 1, y: 0}}"
    (tmp_path / "a.yaml").write_text(problem + "\nreduce: {along: start, duration: 3}")
    found = nairm("reduce", "a.yaml", "--json").json
    assert (found["removable"], found["backend"]) == (0, "numpy")


def test_a_wrong_name_is_refused(nairm, tmp_path, monkeypatch):
    monkeypatch.setenv(backend.VARIABLE, "fortran")
    (tmp_path / "a.yaml").write_text(POINT)
    outcome = nairm("solve-point", "a.yaml")
    assert outcome.code == 2 and "NAIRM_BACKEND must be auto, numpy or numba" in outcome.stderr
