"""released_0_2/ holds run folders, pickles and callers of nairm 0.2.0. Never regenerate them.

Most are of its parabola.yaml, where y' = −y and the manifold is x = y² + k cos t + c.
"""

import dataclasses
import gzip
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from nairm_cli import from_equations, load_reduced, solve_point
from nairm_cli.storage.reader import open_run

RELEASED = Path(__file__).parent / "released_0_2"
MODELS = {"box": 0, "periodic": 0.5, "span": 0.5, "parameters": 0, "along": 0}  # and k
END = 0.5 * np.exp(-1)


def unpickled(name):
    """The result, once every public field and property of today's class has been read from it."""
    result = pickle.loads(gzip.decompress((RELEASED / f"{name}.pickle.gz").read_bytes()))
    fields = dataclasses.fields(result) if dataclasses.is_dataclass(result) else ()
    for attribute in {*dir(type(result)), *(field.name for field in fields)}:
        if not attribute.startswith("_"):
            getattr(result, attribute)
    return pickle.loads(pickle.dumps(result))


@pytest.mark.parametrize(
    ("folder", "dataset", "last"),
    [
        ("solve-point", "u", [0.5, 0.25]),
        ("trajectory", "u", [END, END**2]),
        ("spectrum", "exponents", [-1, -40]),
        ("sweep-T", "u", [0.5, 0.25]),
        ("sweep", "u", [0.5, 0.25]),
        ("periodic", "periods", [2 * np.pi]),
        ("along", "low", [0]),
    ],
)
def test_the_folder_is_read_shown_and_drawn(nairm, folder, dataset, last):
    run = open_run(RELEASED / folder)
    values = run.arrays(dataset)[dataset].ravel()
    np.testing.assert_allclose(values[-len(last) :], last, rtol=1e-2, atol=1e-9)
    assert "converged" in nairm("show", run.path).stdout
    assert run.command in nairm("check", run.path / "config.yaml", "--json").json["commands"]
    assert nairm("plot", run.path, "--format", "svg", "--out", "figures").code == 0


@pytest.mark.parametrize("name", MODELS)
def test_its_models_load_whole_and_are_followed(nairm, name):
    k, given = MODELS[name], {"c": 0.3} if name == "parameters" else {}
    exact = [0.5, 0.25 + k * np.cos(2) + given.get("c", 0)]
    for model in load_reduced(RELEASED / name), unpickled(name):
        assert (model.status, model.coordinates, model.tol) == ("converged", ("y",), 1e-4)
        np.testing.assert_allclose(model.lift(2, [0.5], **given), exact, atol=1e-4)
        np.testing.assert_allclose(model.rhs(2, model.project(2, exact, **given), **given), -0.5, atol=1e-4)
        with pytest.raises(ValueError, match="outside"):
            model.rhs(2, [1.5])
        model.export("exported")
    run = nairm(
        "trajectory", RELEASED / name / "config.yaml", f"--set=trajectory.model={RELEASED / name}", "--json"
    )
    np.testing.assert_allclose(run.json["u"], [END, END**2 + k * np.cos(1)], atol=1e-4)


def test_its_points_load_whole():
    points = unpickled("points")
    y = np.linspace(0, 1, 20)
    assert (points.status == "converged").all() and len(points.message) == 20
    np.testing.assert_allclose(points.u, np.c_[y, y**2], atol=1e-6)
    np.testing.assert_allclose(points.slopes[:, 1, 0], 2 * y, atol=1e-4)


def on_the_cycle(y):
    def crossing(t, u):
        return u[1] - y

    crossing.direction = 1
    f = lambda t, u: [10 * (u[0] - u[0] ** 3 / 3 - u[1]), u[0] / 10]  # noqa: E731
    return solve_ivp(f, (0, 20), [2, 0], "LSODA", events=crossing, rtol=1e-10, atol=1e-10).y_events[0][-1]


@pytest.mark.parametrize(
    ("name", "status", "equations", "y", "exact"),
    [
        ("cold", "converged", {"y": "-y", "x": "-40*(x - y^2) - 2*y^2"}, 0.51, lambda y: [y, y**2]),
        ("limited", "limited", {"y": "-y - y^2", "x": "y^2 - 3*x"}, -0.5, lambda y: [y, 1.5 - np.log(4)]),
        ("anchored", "converged", {"x": "10*(x - x^3/3 - y)", "y": "x/10"}, -0.59, on_the_cycle),
    ],
)
def test_its_point_loads_whole_and_serves_as_a_guess(name, status, equations, y, exact):
    point = unpickled(name)
    assert point.status == status and point.message
    np.testing.assert_allclose(point.window.u[-1], point.u)
    near = solve_point(from_equations(equations), values={"y": y}, guess=point)
    assert near.status == "converged"
    np.testing.assert_allclose(near.u, exact(y), rtol=1e-5)


def resumed(nairm, command):
    for folder in "box", f"unfinished-{command}":
        shutil.copytree(RELEASED / folder, folder)
    config = Path(folder, "config.yaml")  # which was stored with its model's absolute path
    config.write_text(config.read_text().replace("../box", str(Path("box").resolve())))
    outcome = nairm(command, shutil.copy(config, "."), "--out", folder, "--resume", "--json")
    assert outcome.code == 0, outcome.stderr
    return outcome.json


def test_its_unfinished_reduction_resumes(nairm):
    assert resumed(nairm, "reduce")["status"] == "converged"
    lifted = load_reduced("unfinished-reduce").lift(2, [0.5])
    np.testing.assert_allclose(lifted, [0.5, 0.25 + 0.5 * np.cos(2)], atol=1e-4)


def test_its_unfinished_trajectory_of_a_model_resumes(nairm):
    np.testing.assert_allclose(resumed(nairm, "trajectory")["u"], [END, END**2], atol=1e-4)
    assert "Going on from" in Path("unfinished-trajectory/run.log").read_text("utf-8")


@pytest.mark.parametrize(
    "commands",
    [
        [[sys.executable, "caller.py"]],
        [["cc", "caller.c", "reduced.c", "-lm"], ["./a.out"]],
        [["cc", "-DINCLUDED", "caller.c", "-lm"], ["./a.out"]],
        [["octave-cli", "--norc", "--quiet", "caller.m"]],
    ],
    ids=["python", "c", "included c", "matlab"],
)
def test_callers_of_its_files_work_with_new_ones(tmp_path, commands):
    if not shutil.which(commands[0][0]):
        pytest.skip(f"needs {commands[0][0]}")
    shutil.copytree(RELEASED / "callers", tmp_path, dirs_exist_ok=True)
    load_reduced(RELEASED / "parameters").export(tmp_path)
    (tmp_path / "reduced.h").unlink(missing_ok=True)  # a project that copies reduced.c alone
    for command in commands:
        printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    np.testing.assert_allclose(
        np.array(printed.split(), float), [-0.5, 0.5, 0.5, 0.5, 0.5, 0.25, 1], atol=1e-4
    )
