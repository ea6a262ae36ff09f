"""Lightly damped structures, against forward solutions."""

import numpy as np
import pytest

from benchmarks.large.models import chain
from benchmarks.large.truth import truth
from nairm_cli import Problem, solve_point
from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.algorithms.point.bvp.swinging import swinging_past
from nairm_cli.algorithms.point.guess.slow_state import start_at
from nairm_cli.config import load_config
from nairm_cli.numerics.tolerance import Accuracy
from tests.conftest import ROOT


@pytest.mark.parametrize("form", ["sparse", "dense"])
def test_a_chain_too_large_for_direct_solves(form):
    problem, given, modal = chain(25, damping=0.05)
    u, _ = truth(modal(), 0.0)
    if form == "dense":
        jac = problem.jac
        problem = Problem(problem.f, lambda t, u: jac(t, u).toarray(), variables=50)
    point = solve_point(problem, values={f"u{i + 1}": u[i] for i in given}, rtol=1e-4, atol=1e-4)
    assert point.status == "converged"
    assert np.abs(point.u - u).max() <= point.error_estimate


def test_a_beams_first_plane_and_its_guess_at_the_past_are_its_first_mode():
    overrides = ["problem.parameters.spring=0", "problem.parameters.load=0"]
    problem = load_config(ROOT / "configs" / "beam.yaml", overrides).build_problem()
    values, vectors = np.linalg.eig(problem.jac(0.0, problem.start).toarray())
    first = np.argmax(values.real)
    times = np.linspace(0, -20, 200)
    exact = (np.exp(values[first] * times)[:, None] * vectors[:, first]).real
    start = start_at(ScaledSystem(problem, 2, Accuracy(1e-6, 1e-6)), 0.0, exact[0])
    past = swinging_past(start.system, times, exact[0], start.plane.frame)
    assert np.abs(past - exact[1:]).max() < 0.01 * np.abs(exact).max()


def test_that_guess_saves_newton_iterations(monkeypatch):
    problem, given, modal = chain(20, damping=0.02)
    u, _ = truth(modal(), 0.0)

    def work():
        point = solve_point(problem, values={f"u{i + 1}": u[i] for i in given}, rtol=1e-4, atol=1e-4)
        return point.statistics["factorisations"]

    with_it = work()
    monkeypatch.setattr("nairm_cli.algorithms.point.bvp.inertial.swinging_past", lambda *_: None)
    assert with_it < work()
