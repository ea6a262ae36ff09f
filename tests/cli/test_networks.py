"""SBML files and mechanisms from the command line."""

import shutil
import sys
from pathlib import Path

import pytest

from nairm_cli.config import problem
from nairm_cli.problems.reactors import mechanism
from nairm_cli.problems.sbml import system
from tests.conftest import ROOT

EXAMPLES = {
    "inhibitor": ("libsbml", "sbml", "inhibitor.xml"),
    "hydrogen": ("cantera", "cantera", "h2o2.yaml"),
}


@pytest.mark.parametrize("example", EXAMPLES)
def test_the_run_folder_needs_nothing_else(nairm, example):
    module, _, file = EXAMPLES[example]
    pytest.importorskip(module)
    shutil.copytree(ROOT / "configs", "configs")
    first = nairm("solve-point", f"configs/{example}.yaml", "--json", "--out", "first").json
    shutil.rmtree("configs")
    assert Path("first", file).is_file()
    again = nairm("solve-point", "first/config.yaml", "--json", "--out", "again").json
    assert (again["status"], again["u"], again["errors"]) == ("converged", first["u"], first["errors"])
    shown = nairm("show", "first").stdout
    assert all(law in shown for law in first["conserved"])


@pytest.mark.parametrize("example", EXAMPLES)
def test_a_missing_extra_is_named_with_its_command(nairm, monkeypatch, example):
    module, extra, _ = EXAMPLES[example]
    for cached in (problem._adjusted, problem._build, system._contents, mechanism.open_mechanism):
        cached.cache_clear()
    monkeypatch.setitem(sys.modules, module, None)
    outcome = nairm("solve-point", ROOT / f"configs/{example}.yaml")
    assert outcome.code == 2
    assert f"pip install '.[{extra}]'" in outcome.stderr
    assert nairm("solve-point", ROOT / "configs/dimer.yaml").code == 0


def test_a_mixtures_parameters_are_swept(nairm):
    cantera = pytest.importorskip("cantera")
    Path("flame.yaml").write_text(
        "problem:\n"
        "  cantera: {mechanism: h2o2.yaml, reactor: constant-volume, T: 1000,\n"
        "    fuel: H2, oxidizer: {O2: 1, N2: 4}}\n"
        "  parameters: {T0: 1200}\n"
        "point: {values: {H2O: 0.165}}\n"
        "sweep: {over: {problem.parameters.phi: [0.8, 0.82]}}\n"
    )
    assert nairm("sweep", "flame.yaml").code == 0
    totals = nairm("solve-point", "flame.yaml", "--json", "--set", "problem.parameters.phi=0.8").json[
        "conserved"
    ]
    gas = cantera.Solution("h2o2.yaml")
    gas.set_equivalence_ratio(0.8, "H2", "O2:1, N2:4")
    gas.TP = 1200, 101325
    assert totals["internal energy"] == pytest.approx(gas.int_energy_mass)
    assert totals["element H"] == pytest.approx(gas.elemental_mass_fraction("H"))


def test_the_run_folder_holds_what_a_mechanism_imports(nairm):
    pytest.importorskip("cantera")
    Path("own").mkdir()
    shutil.copy(mechanism.shipped_folders()[0] / "h2o2.yaml", "own/parts.yaml")
    Path("own/whole.yaml").write_text(
        "phases: [{name: gas, thermo: ideal-gas, kinetics: gas, species: [{parts.yaml/species: all}],\n"
        "  reactions: [parts.yaml/reactions]}]"
    )
    Path("own/flame.yaml").write_text(
        "problem: {cantera: {mechanism: whole.yaml, T: 1100, X: {H2: 2, O2: 1, N2: 3.76}}}\n"
        "point: {values: {H2O: 0.18}}"
    )
    first = nairm("solve-point", "own/flame.yaml", "--json", "--out", "first").json
    shutil.rmtree("own")
    again = nairm("solve-point", "first/config.yaml", "--json").json
    assert (again["status"], again["u"]) == ("converged", first["u"])
