"""released/ holds unfinished runs and pickled results of nairm 0.1.0. Never regenerate them.

All are of x' = −x/10, y' = −y + x²: the inertial manifold is y = x²/0.8, and the stable one x = 0.
"""

import dataclasses
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

from nairm_cli import Point, Problem, Spectrum, Trajectory, solve_point
from nairm_cli.storage.reader import open_run

RELEASED = Path(__file__).parent / "released"
PROBLEM = Problem(lambda t, u: [-u[0] / 10, u[0] ** 2 - u[1]], variables=["x", "y"], autonomous=True)


def on_manifold(x):
    return np.stack([x, np.square(x) / 0.8], axis=-1)


def resumed(nairm, command, *more):
    shutil.copytree(RELEASED / command, "run", dirs_exist_ok=True)
    return nairm(command, RELEASED / "parabola.yaml", "--out", "run", "--resume", "--json", *more)


def test_its_unfinished_trajectory_resumes(nairm):
    before = open_run(RELEASED / "trajectory").arrays("u")["u"]
    outcome = resumed(nairm, "trajectory")
    assert outcome.code == 0, outcome.stderr
    after = open_run(Path("run")).arrays("t", "u")
    np.testing.assert_allclose(after["t"], np.linspace(0, 2, 9))
    np.testing.assert_allclose(after["u"], on_manifold(0.5 * np.exp(-after["t"] / 10)), rtol=1e-5)
    assert after["u"][:4].tolist() == before.tolist()
    assert "Going on from t = 0.75" in Path("run/run.log").read_text("utf-8")


def test_its_unfinished_sweep_resumes(nairm):
    before = open_run(RELEASED / "sweep").summary["rows"]
    outcome = resumed(nairm, "sweep")
    assert outcome.code == 0, outcome.stderr
    assert outcome.json["rows"][:2] == before
    u = open_run(Path("run")).arrays("u")["u"]
    np.testing.assert_allclose(u, on_manifold([0.1, 0.2, 0.3, 0.4]), rtol=1e-6)


@pytest.mark.parametrize("command", ["trajectory", "sweep"])
def test_a_changed_config_does_not_resume_its_runs(nairm, command):
    outcome = resumed(nairm, command, "--set=solver.rtol=1e-3")
    assert (outcome.code, "(solver.rtol)" in outcome.stderr) == (2, True)


def loaded(name, kind):
    """The pickled result, once every public field and property of today's class has been read from it."""
    result = pickle.loads((RELEASED / f"{name}.pickle").read_bytes())
    assert type(result) is kind
    for attribute in {*dir(kind), *(field.name for field in dataclasses.fields(kind))}:
        if not attribute.startswith("_"):
            getattr(result, attribute)
    assert "converged" in repr(result)
    return pickle.loads(pickle.dumps(result))


@pytest.mark.parametrize(
    ("kind", "given", "exact"),
    [("inertial", "x", on_manifold), ("stable", "y", lambda y: np.stack([0 * y, y], axis=-1))],
)
def test_its_points_load_whole_and_serve_as_a_guess(kind, given, exact):
    point = loaded(kind, Point)
    np.testing.assert_allclose(point.u, exact(0.5), rtol=1e-6, atol=1e-9)
    window = point.window
    np.testing.assert_allclose(window.u[np.argmin(abs(window.t))], point.u)
    np.testing.assert_allclose(np.hypot(window.x, window.y)[:, 0], np.hypot(*window.u.T))
    assert np.linalg.norm(point.Q) == pytest.approx(1)

    near = solve_point(PROBLEM, kind=kind, values={given: 0.51}, guess=point)
    assert near.status == "converged"
    np.testing.assert_allclose(near.u, exact(0.51), rtol=1e-6, atol=1e-9)


def test_its_trajectory_loads_whole():
    result = loaded("trajectory", Trajectory)
    np.testing.assert_allclose(result.u, on_manifold(0.5 * np.exp(-result.t / 10)), rtol=1e-5)
    np.testing.assert_allclose(np.hypot(result.x, result.y)[:, 0], np.hypot(*result.u.T))
    assert abs(result.difference).max() < 1e-5


def test_its_spectrum_loads_whole():
    result = loaded("spectrum", Spectrum)
    np.testing.assert_allclose(result.exponents, [-0.1, -1], rtol=1e-2)
    assert (result.suggested_p, result.bound.p) == (1, 1)
    assert abs(result.lyapunov.vectors[0, :, 1]) == pytest.approx([0, 1], abs=1e-4)
