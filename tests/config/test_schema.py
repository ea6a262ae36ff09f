"""The schema and the manual say what the sections accept."""

import json
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from nairm_cli.config import json_schema, load_config
from nairm_cli.config.reader import read_yaml
from tests.config import manual

CONFIGS = Path(__file__).parents[2] / "configs"
KSE = "problem: {name: kse}\n"


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(json.dumps(json_schema(), allow_nan=False))
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


@pytest.mark.parametrize("path", sorted(CONFIGS.rglob("*.yaml")), ids=lambda path: path.stem)
def test_shipped_configs_and_their_resolved_forms_fit(validator, path):
    validator.validate(read_yaml(path.read_text(encoding="utf-8")).data)
    validator.validate(load_config(path).resolved())


@pytest.mark.parametrize(
    "text",
    [
        "problem: {equations: {a: 1, b: -b}, parameters: null}\nsolver:\npoint: {values: 0.5}",
        KSE + "x-tolerance: &tol 1e-3\nsolver: {rtol: *tol}\npoint: {near: u.txt}",
        KSE + "sweep: {T: {from: 1, to: 2, count: 3}, over: {solver.rtol: [1e-3], point: {t: [0, 1]}}}",
    ],
)
def test_both_accept(validator, load, tmp_path, text):
    (tmp_path / "u.txt").write_text("1 2")
    assert load(text).has("problem")
    validator.validate(read_yaml(text).data)


@pytest.mark.parametrize(
    "text",
    ["solver: {rtoll: 1}", "solver: {T: 0}", "spectrum: {rtol: 1}", "trajectory: {method: rk5}", "solvr: {}"],
)
def test_both_refuse(validator, refuse, text):
    assert refuse(KSE + text)
    assert not validator.is_valid(read_yaml(KSE + text).data)


def test_the_manual_is_current():
    page = manual.PAGE.read_text(encoding="utf-8")
    assert page == manual.current(page), "run python -m tests.config.manual"


def test_a_short_config_gives_its_exact_manifold(nairm, tmp_path):
    equations = "{z: -z, y: 100*(z/(1 + z) - y) - z/(1 + z)^2}"
    (tmp_path / "c.yaml").write_text(f"problem: {{equations: {equations}}}\npoint: {{values: {{z: 1}}}}\n")
    point = nairm("solve-point", "c.yaml", "--json", "--out", "first").json
    assert point["u"] == pytest.approx([1, 1 / 2], abs=1e-8)  # Davis and Skodje: y = z/(1 + z)
    again = nairm("solve-point", "c.yaml", "--json", "--set", "point.values=first").json
    assert again["u"] == point["u"]
