import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

from tests.cli.examples import ON_PARABOLA, parabola, rotating
from tests.conftest import ROOT

KEYS = {"status", "message", "run_dir", "solve_seconds", "variables", "t", "u", "p", "T", "error_estimate"}


def test_the_point_and_its_window_lie_on_the_exact_manifold(nairm, tmp_path):
    outcome = nairm("solve-point", parabola(tmp_path), "--json", "--set", "point.t=2")
    summary = outcome.json
    assert (outcome.code, summary["status"], summary["p"], summary["t"]) == (0, "converged", 1, 2)
    np.testing.assert_allclose(summary["u"], ON_PARABOLA, rtol=1e-6)

    path = Path(summary["run_dir"], "result.h5")
    with xarray.open_dataset(path, engine="h5netcdf") as data:
        assert (data.attrs["command"], data.attrs["status"]) == ("solve-point", "converged")
        assert data.Q.dims == data.householder.dims == ("t", "variable", "slow")
        assert (np.diff(data.t) > 0).all()
        np.testing.assert_allclose(data.t[[0, -1]], [2 - summary["T"], 2])
        assert list(data.u[-1]) == list(data.point) == summary["u"]
        assert data.error_estimate == data.errors.max() == summary["error_estimate"]
        np.testing.assert_allclose((data.Q * data.u).sum("variable"), data.y, atol=1e-12)
        np.testing.assert_allclose(np.hypot(data.y[:, 0], data.x[:, 0]), np.linalg.norm(data.u, axis=1))
    with h5py.File(path) as file:
        assert not any(dataset.compression for dataset in file.values())  # MATLAB would need a plugin


def test_the_stored_config_gives_the_same_numbers_without_the_original_files(nairm, tmp_path):
    config = parabola(tmp_path)
    first = nairm("solve-point", config, "--json", "--out", "a é", "--set", "solver.rtol=1e-4").json
    config.unlink(), Path("model.py").unlink()
    assert nairm("solve-point", "a é/config.yaml", "--json").json["u"] == first["u"]


def test_a_limited_point_exits_3(nairm, tmp_path):
    outcome = nairm("solve-point", parabola(tmp_path, more="solver: {rtol: 1e-16, atol: 1e-30}"), "--json")
    assert (outcome.code, outcome.json["status"]) == (3, "limited")
    assert outcome.json["message"] in outcome.stderr


def test_the_terminal_says_when_a_fixed_window_is_too_short(nairm, tmp_path):
    outcome = nairm("solve-point", parabola(tmp_path, more="solver: {T: 2}"))
    assert outcome.code == 0
    assert "tolerance" in outcome.stdout


@pytest.mark.parametrize(
    ("first", "words"),
    [("1 / 0", "ZeroDivisionError"), ("return [1.0]", "shape"), ("return [0.0, float('nan')]", "NaN")],
)
def test_a_faulty_model_fails_with_what_and_where(nairm, tmp_path, first, words):
    outcome = nairm("solve-point", parabola(tmp_path, first), "--json", "--out", "out")
    assert (outcome.code, outcome.json["status"], outcome.json["u"]) == (1, "failed", None)
    assert outcome.json.keys() >= KEYS
    assert words in outcome.json["message"]
    assert "model.py" in outcome.json["message"]
    assert {path.name for path in Path("out").iterdir()} == {
        "config.yaml",
        "model.py",
        "run.log",
        "summary.json",
    }


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("solver: {rtoll: 1}", "rtol?"),
        ("solver: {T: -1}", "solver.T"),
        ("solver: {rtol: .nan}", "solver.rtol"),
        ("manifold: {p: 2}", "manifold.p"),
    ],
)
def test_bad_input_exits_2_and_leaves_nothing(nairm, tmp_path, more, words):
    outcome = nairm("solve-point", parabola(tmp_path, more=more).name, "--json")
    assert (outcome.code, outcome.stdout, Path("runs").exists()) == (2, "", False)
    assert outcome.stderr.startswith("parabola.yaml:3: ")
    assert words in outcome.stderr


def test_p_auto_comes_from_the_spectrum(nairm, tmp_path):
    Path("c.yaml").write_text(
        "problem: {equations: {a: b - a/10, b: -a - b/10, c: -9*c + a^2 + b^2}}\n"
        "manifold: {p: auto}\npoint: {near: [1, 1, 0]}\nspectrum: {transient: 2, duration: 20}\n"
    )
    summary = nairm("solve-point", "c.yaml", "--json").json
    a, b, c = summary["u"]
    assert (summary["p"], c) == (2, pytest.approx((a**2 + b**2) / 8.8, rel=1e-5))
    wrong = nairm("solve-point", "c.yaml", "--set", "spectrum.start=[1,1,0]", "--set", "point={values: [1]}")
    assert wrong.code == 2
    assert "auto chose p = 2" in wrong.stderr


def test_the_decoupled_system_is_stored_on_request(nairm, tmp_path):
    nairm("solve-point", parabola(tmp_path, more="output: {decoupled: true}"), "--out", "out")
    with xarray.open_dataset("out/result.h5", engine="h5netcdf") as data:
        np.testing.assert_allclose(data.A[:, 0, 0] + data.B[:, 0, 0], -1.1, rtol=1e-6)  # the divergence


def test_users_text_stays_text_and_paths_stay_whole(nairm, tmp_path):
    out = "\x1b[2J" + "long " * 30 + "path"
    outcome = nairm("solve-point", parabola(tmp_path, variables=["[mu]", ":smile:"]), "--out", out)
    assert "[mu]" in outcome.stdout
    assert ":smile:" in outcome.stdout
    assert out.replace("\x1b", "\\x1b") in outcome.stdout
    assert "\x1b" not in outcome.stdout + outcome.stderr


def test_plot_draws_into_the_folder_and_never_changes_the_outcome(nairm, tmp_path):
    assert nairm("solve-point", rotating(tmp_path), "--plot", "--json", "--out", "out").json["u"]
    assert list(Path("out").glob("*.png"))
    failed = nairm("solve-point", parabola(tmp_path, "1 / 0"), "--plot", "--json")
    assert (failed.code, failed.json["status"]) == (1, "failed")
    assert "Nothing was drawn" in failed.stderr


def test_quiet_is_quiet(nairm, tmp_path):
    assert nairm("solve-point", rotating(tmp_path), "--quiet").stderr == ""


def test_solve_point_imports_only_what_it_needs(tmp_path):
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "nairm_cli",
        "solve-point",
        ROOT / "configs/kse.yaml",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "h5py" in imported
    unwanted = {"sympy", "matplotlib", "scipy.integrate", "scipy.optimize", "rich.progress"}
    assert not imported & {*unwanted, "nairm_cli.sweeps", "nairm_cli.plots", "nairm_cli.jobs.trajectory"}


def test_a_full_state_may_be_given_by_name_in_any_order(nairm, tmp_path):
    config = tmp_path / "named.yaml"
    problem = "problem: {equations: {x: -x, y: -10*y}}\nmanifold: {p: 1}\n"
    config.write_text(f"{problem}point: {{near: {{y: 0.5, x: 2}}}}")
    assert nairm("solve-point", config, "--json").json["u"] == pytest.approx([2, 0], abs=1e-8)
    config.write_text(f"{problem}point: {{values: [2], guess: {{y: 0.5}}}}")
    refused = nairm("solve-point", config)
    assert refused.code == 2 and "point.guess: that state has no" in refused.stderr
