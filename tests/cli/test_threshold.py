"""nairm threshold, on a pulse whose critical height is exactly k (k + 1)."""

from pathlib import Path

import h5py
import pytest

CONFIG = """\
problem:
  equations: {x: x^2 - k^2 + a/cosh(t)^2, y: x - y}
  parameters: {a: 1, k: 1}
  start: {x: -k, y: -k}
threshold: {parameter: a, between: [0.5, 7], t: [-20, 20]}
sweep: {command: threshold, over: {problem.parameters.k: [0.1, 1, 1.5, 2]}}
"""


@pytest.fixture
def config(nairm):
    Path("c.yaml").write_text(CONFIG)
    return "c.yaml"


def test_a_run_is_stored_shown_and_drawn(nairm, config):
    summary = nairm("threshold", config, "--json", "--out", "run", "--plot").json
    assert abs(summary["value"] - 2) <= summary["error_estimate"] < 2e-6
    assert summary["edge"] == pytest.approx([1, 1])
    assert "Threshold at a = 2" in nairm("show", "run").stdout.replace("1.99999", "2")
    assert {path.name for path in Path("run").glob("*.png")} == {"threshold.png", "plane.png"}
    with h5py.File("run/result.h5") as file:
        assert file["below"][-1] == pytest.approx([-1, -1], abs=0.01)
        assert file["critical"][-1] == pytest.approx([1, 1], abs=0.01)


def test_the_same_fate_fails_and_says_so(nairm, config):
    outcome = nairm("threshold", config, "--json", "--set", "threshold.between=[0, 1]")
    assert (outcome.code, outcome.json["value"]) == (1, None)
    assert "same fate" in outcome.json["message"]


def test_a_tipping_diagram(nairm, config):
    rows = nairm("sweep", config, "--json", "--out", "run", "--plot").json["rows"]
    assert [row["value"] for row in rows] == [None, *map(pytest.approx, (2, 3.75, 6))]
    assert "threshold" in nairm("show", "run").stdout
    assert Path("run/diagram.png").exists()
    with h5py.File("run/result.h5") as file:
        assert file["edge"][1:, 0] == pytest.approx([1, 1.5, 2])
