"""A guess picks a sheet, and nothing more."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from nairm_cli import from_equations, solve_point, solve_points


@pytest.mark.parametrize("off", [-0.1, -3e-4, -1e-5, 1e-5, 0.02])
def test_a_past_that_blows_up_proves_no_sheet(off):
    unstable_manifold = 0.5 * np.sqrt(1 + 0.5**2 / 2)
    saddle = from_equations({"x": "v", "v": "x + x^3"})
    point = solve_point(saddle, values={"x": 0.5}, guess=[0.5, unstable_manifold + off])
    assert point.u[1] == pytest.approx(unstable_manifold, rel=1e-6)


@pytest.mark.parametrize("factor", [0.98, 1.02, 1.05])
def test_a_guess_beside_a_cycle_means_the_cycle(factor):
    neuron = from_equations({"v": "v - v^3/3 - w + 0.5", "w": "0.08*(v + 0.7 - 0.8*w)"})
    run = solve_ivp(
        neuron.f, (0, 300), [0, 0], "LSODA", rtol=1e-12, atol=1e-12, events=lambda t, u: u[0] - 1.8
    )
    on_cycle = max(run.y_events[0][-2:], key=lambda u: u[1])  # on its way down, just after the jump
    point = solve_point(neuron, values={"v": 1.8}, guess=on_cycle * factor)
    assert point.u == pytest.approx(on_cycle, rel=1e-6)
    assert point.findings.other_sheet is not None


def test_a_guess_tells_two_branches_apart_however_close_they_are():
    # Both 299 and 301 attract, and the start's solution stays on the lower.
    bistable = from_equations({"x": "-x/10", "T": "20*(T - 300)*(1 - (T - 300)^2)"}, start=[2, 298])
    assert solve_point(bistable, values={"x": 0.1}, guess=[0.1, 301.2]).u[1] == pytest.approx(301, rel=1e-6)


@pytest.mark.parametrize("odd", [7, 20])
def test_a_batch_follows_a_guess_that_differs_from_its_neighbours(odd):
    problem = from_equations({"w": "0", "v": "10*(v - v^3/3 - w)"})
    w, signs = np.linspace(-0.3, 0.3, 30), np.where(np.arange(30) == odd, 1, -1)
    many = solve_points(problem, values={"w": w}, guess=np.column_stack([w, 1.7 * signs]))
    v = many.u[:, 1]
    np.testing.assert_allclose(v - v**3 / 3, w, atol=1e-5)
    assert (v * signs > 1).all()


def test_a_point_far_from_its_guess_says_so():
    problem = from_equations({"x": "-x", "y": "-10*(y - 1)"})
    assert "near the guess: there y is 5" in solve_point(problem, values=[1], guess=[1, 5]).message
    assert "guess" not in solve_point(problem, values=[1], guess=[1, 1.1]).message
