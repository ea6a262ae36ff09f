from pathlib import Path

import numpy as np
import pytest
import xarray

from nairm_cli.algorithms.periodic import curve
from tests.conftest import ROOT

CONFIG = ROOT / "configs/duffing.yaml"
FOLDS = [1.5224480290449027, 1.2520149591072423]  # by benchmarks/response/shooting.py


def test_the_run_folder_holds_the_curve(nairm):
    summary = nairm("response", CONFIG, "--json", "--out", "run", "--plot", "--set", "solver.rtol=1e-5").json
    assert np.abs(np.subtract(summary["folds"], FOLDS)).max() <= summary["error_estimate"] < 1e-4
    assert [each["stable"] for each in summary["marked"]] == [True, False, True]
    with xarray.open_dataset("run/result.h5", engine="h5netcdf") as data:
        assert data.value[data.kind == "fold"].values.tolist() == summary["folds"]
        first = data.orbit[data.marked == 1][0]
        x = data.u.sel(variable="x")[data.node_orbit == first]
        assert x.max() == pytest.approx(summary["marked"][0]["amplitude"], rel=1e-3)
    assert {path.name for path in Path("run").glob("*.png")} == {"response.png", "orbits.png"}
    assert nairm("response", "run/config.yaml", "--json").json["marked"] == summary["marked"]


def test_an_interrupted_curve_is_kept_and_resumed(nairm, monkeypatch):
    def interrupted(so_far, arc, walk=curve._walk):
        if any(orbit.kind for orbit in so_far.orbits):
            raise KeyboardInterrupt
        return walk(so_far, arc)

    with monkeypatch.context() as patch:
        patch.setattr(curve, "_walk", interrupted)
        stopped = nairm("response", CONFIG, "--json", "--out", "run")
    assert stopped.code == 130 and stopped.json["folds"] == pytest.approx(FOLDS[:1])
    assert nairm("plot", "run").code == 0
    monkeypatch.delattr(curve, "first_orbit")
    resumed = nairm("response", CONFIG, "--json", "--out", "run", "--resume").json
    assert resumed["status"] == "converged" and resumed["folds"] == pytest.approx(FOLDS, abs=1e-7)
    assert len(resumed["marked"]) == 3 and not Path("run/checkpoint.npz").exists()


def test_a_sweep_gives_the_folds_over_another_parameter(nairm):
    grid = "sweep={command: response, over: {problem.parameters.force: [0.02, 0.2]}}"
    outcome = nairm("sweep", CONFIG, "--set", grid, "--set", "solver.rtol=1e-4", "--out", "run", "--plot")
    assert outcome.code == 0 and "1.52245" in outcome.stdout and Path("run/sweep.png").exists()
    with xarray.open_dataset("run/result.h5", engine="h5netcdf") as data:
        assert np.isnan(data.folds[0]).all() and data.folds[1].values == pytest.approx(FOLDS, abs=1e-6)
