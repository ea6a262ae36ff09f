"""The truths of the study of published models, held to another integrator and to known figures."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.published import main
from benchmarks.published.flow import functions, smooth_pieces
from benchmarks.published.held_out import HELD_OUT
from benchmarks.published.truths import ACCURACY, has_gap, is_visit, surveyed, truth
from benchmarks.published.tuning import TUNING
from tests.conftest import ROOT

MODELS = {model.name: model for model in TUNING + HELD_OUT}


@pytest.fixture(autouse=True)
def own_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_sympy_and_nairm_read_the_same_equations(model):
    u = np.array(model.start) + 0.0123
    for t in (0.37, *(sum(pulse) / 2 for pulse in model.pulses[:1])):
        assert np.allclose(functions(model)[0](t, u), model.problem(False).f(t, u), rtol=1e-11, atol=0)


def test_the_bibliography_accounts_for_every_model():
    study = (ROOT / "docs/bibliography.md").read_text("utf-8").partition("## Models of the study")[2]
    checked, modelled = (re.findall(r"`([\w-]+)`", part) for part in study.split("**modelled on**"))
    assert sorted(checked + modelled) == sorted(MODELS)
    assert f"these {len(checked)} of" in study and f"other {len(modelled)} are" in study


@pytest.mark.parametrize("name", ["two-layer-volcano", "hodgkin-huxley-shock"])
def test_a_pulsed_truth_is_the_solution_from_start(name):
    model = MODELS[name]
    state, u = truth(model, 0, 0), np.array(model.start, dtype=float)
    for a, b, f in smooth_pieces(model, -model.settle, state.t):
        u = solve_ivp(f, (a, b), u, "Radau", rtol=1e-11, atol=1e-14).y[:, -1]
    assert has_gap(model)
    assert (np.abs(u - state.u) < 10 * ACCURACY * surveyed(model).sizes).all()


def test_the_exponents_of_lorenz_are_the_published_ones():
    exponents = surveyed(replace(MODELS["lorenz-63"], settle=10, span=50)).exponents
    assert np.allclose(exponents, [0.906, 0, -14.572], atol=0.15)


def test_the_far_side_of_a_cycle_is_a_visit_and_a_state_beside_it_is_not():
    model = MODELS["rosenzweig-macarthur"]
    asked, f = truth(model, 0, 0), functions(model)[0]
    (i,) = asked.chart
    crossing = solve_ivp(
        f, (0, 60), asked.u, "DOP853", events=lambda t, u: u[i] - asked.u[i], rtol=1e-12, atol=1e-14
    )
    other = max(crossing.y_events[0], key=lambda u: np.abs(u - asked.u).max())
    assert np.abs(other - asked.u).max() > 0.01
    assert is_visit(model, asked, other, 1e-6 * other)
    assert not is_visit(model, asked, other * (1 + 1e-5 * (np.arange(2) != i)), 1e-6 * other)


def test_the_command_counts_every_solve(capsys):
    main(["--only", "michaelis-menten", "--states", "2"])
    assert "4/4 100%" in capsys.readouterr().out
