"""The paper's figures, on shortened runs, and what the manual says of the paper."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks import figure1
from nairm_cli import get_problem
from nairm_cli.plots import style
from nairm_cli.storage.reader import open_run
from nairm_cli.sweeps import paper

SHORT = {1: {"sweep.T": [1.7, 2.5]}, 2: {}, **{number: {"trajectory.t_end": 0.01} for number in (3, 4, 5, 6)}}


def test_one_command_draws_the_six_figures_from_the_papers_settings(nairm, tmp_path, monkeypatch):
    monkeypatch.setitem(style.STYLE, "savefig.dpi", 20)
    for number, short in SHORT.items():
        runs = [run._replace(changes={**run.changes, **short}) for run in paper.EXPERIMENTS[number]]
        monkeypatch.setitem(paper.EXPERIMENTS, number, runs)
    outcome = nairm("figures", "--json")
    folder = tmp_path / "runs/paper"
    assert outcome.json["figures"] == [str(folder / f"figure{number}.png") for number in range(1, 7)]

    monkeypatch.setattr(figure1, "WINDOWS", np.array([1.7]))
    with np.errstate(all="ignore"):  # the longer shots blow up
        _, (shot,) = figure1.boundary_values(figure1.FRAMES[0], 0, "v(0) = 1")
    solved, beyond = open_run(folder / "figure1-paper").summary["rows"]
    assert solved["error"] == pytest.approx(abs(shot), abs=2e-3)
    assert beyond["status"] == "failed"
    panels = [open_run(folder / f"figure6{panel}-paper").summary for panel in "abcd"]
    assert [(panel["status"], panel["p"]) for panel in panels] == [("converged", p) for p in (8, 8, 5, 12)]

    stored = (folder / "figure3-nearer/result.h5").stat().st_mtime_ns
    assert nairm("figures", 3, "--format=svg").stdout == "runs/paper/figure3.svg\n"
    assert (folder / "figure3-nearer/result.h5").stat().st_mtime_ns == stored
    assert nairm("figures", 7).code == 2


def test_the_formula_of_the_planar_problem_is_exact_only_without_forcing():
    def largest_residual(sigma):
        problem, t = get_problem("rotating2d", sigma=sigma), np.linspace(40, 47, 30)
        solution = solve_ivp(problem.f, (0, 47), [0.3, 0], "DOP853", t, rtol=1e-12, atol=1e-13)
        return abs(problem.reference(t, solution.y.T)).max()

    assert largest_residual(0) < 1e-10
    assert 3e-3 < largest_residual(0.1) < 1e-2


def test_the_two_layer_lorenz_model_has_no_fast_eigenvalues_at_the_origin():
    # The mean of each block of y and its x make λ² + 3λ + 4 = 0; every other direction decays at 1/ε.
    eigenvalues = np.linalg.eigvals(get_problem("lorenz2layer").jac(0, np.zeros(25)))
    pair = np.roots([1, 3, 4])
    for exact, count in [(-2, 15), (pair[0], 5), (pair[1], 5)]:
        assert np.isclose(eigenvalues, exact).sum() == count
