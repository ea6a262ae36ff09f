"""Progress variables, on a reaction whose start and end both follow a parameter."""

import runpy
import shutil
import subprocess

import numpy as np
import pytest

from nairm_cli import InputError, ReducedModel, SolveError, from_equations, reduce, trajectory

SETTINGS = {"over": {"a": [0, 1]}, "scaled": True, "parameters": {"k": [1, 2]}, "tol": 1e-3}
STATE = [1.5 + 0.25 * (np.exp(1.5) - 1.5), 0]  # a quarter of the way, at k = 1.5


def problem(end="exp(k)"):
    """a goes from k to the end at the rate 1, and x = a² attracts."""
    equations = {"a": f"{end} - a", "x": f"2*a*({end} - a) - 80*(x - a^2)"}
    return from_equations(equations, {"k": 1}, start={"a": "k", "x": 0})


@pytest.fixture(scope="module")
def model():
    return reduce(problem(), **SETTINGS)


@pytest.fixture
def folder(model, tmp_path):
    model.export(tmp_path)
    return tmp_path


def test_progress_runs_from_the_start_to_the_end_for_every_parameter(model):
    assert (model.status, model.coordinates) == ("converged", ("progress(a)",))
    t = np.array([0, 0.5, 2, 30])
    for k in 1, 1.3, 2:
        a = np.exp(k) + (k - np.exp(k)) * np.exp(-t)
        np.testing.assert_allclose(model.simulate(t, k=k), np.column_stack([a, a**2]), rtol=1e-3, atol=0.01)
        assert [model.project(0, [x, 0], k=k)[0] for x in a] == pytest.approx(1 - np.exp(-t), abs=3e-3)
    path = trajectory(problem(), model=model, values={"a": 2}, t_end=1)
    assert path.u[-1, 0] == pytest.approx(np.e + (2 - np.e) / np.e, rel=1e-3)


def test_the_scale_is_stored_and_exported(model, folder):
    arrays = {name: np.array(values) for name, values, *_ in model.arrays()}
    names = {"coordinate": model.coordinates, "variable": model.variables, "parameter": ["k"]}
    for project in (
        ReducedModel.from_arrays(arrays | names).project,
        runpy.run_path(folder / "reduced.py")["project"],
    ):
        assert project(0, STATE, k=1.5) == pytest.approx([0.25], abs=3e-3)


@pytest.mark.parametrize("tool", ["cc", "octave-cli"])
def test_other_languages_project_alike(model, folder, tool):
    if not shutil.which(tool):
        pytest.skip(f"needs {tool}")
    command = [tool, "--norc", "--eval", f"printf('%.17g', reduced('project', 0, [{STATE[0]}, 0], 1.5))"]
    if tool == "cc":
        body = (
            f'double u[] = {{{STATE[0]}, 0}}, k = 1.5, y; reduced_project(0, u, &k, &y); printf("%.17g", y);'
        )
        (folder / "main.c").write_text(
            f'#include <stdio.h>\n#include "reduced.c"\nint main(void) {{{body}}}\n'
        )
        subprocess.run([tool, "main.c", "-o", "main", "-lm"], cwd=folder, check=True)
        command = [folder / "main"]
    printed = subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout
    assert [float(printed)] == pytest.approx(model.project(0, STATE, k=1.5), rel=1e-12)


def test_a_variable_that_may_rise_or_fall_is_no_progress_variable():
    with pytest.raises(SolveError, match="a is no progress variable"):
        reduce(problem("1.2"), **SETTINGS)


def test_progress_needs_a_box():
    with pytest.raises(InputError, match="scaled is for the ranges"):
        reduce(problem(), along="start", duration=1, scaled=True)
