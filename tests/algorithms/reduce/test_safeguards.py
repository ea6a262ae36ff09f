"""What a reduction does where its first attempt cannot succeed."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from nairm_cli import from_equations, get_problem, reduce
from nairm_cli.algorithms.reduce import build


def test_a_tube_leaves_out_a_transient_over_which_there_is_no_manifold():
    """The manifold ends at y = 2, which the solution leaves within its transient."""
    problem = from_equations({"y": "200*z + y/4", "z": "-200*z", "x": "90*(sqrt(2 - y - z) - x)"})
    model = reduce(problem, along=[3, -2.5, 1], p=1, duration=2, tol=1e-3)
    assert model.status == "converged" and "leaves out some of that transient" in model.message
    assert model.high[0] < 2 and model.lift(0, [0.7]) == pytest.approx([0.7, 0, 1.3**0.5], abs=2e-3)


def test_a_subspace_that_misses_the_manifold_is_enlarged(monkeypatch):
    """The first snapshots are only those of small solutions, which are nearly sines."""
    snapshots, said = build.snapshots, []

    def small(*arguments):
        found = snapshots(*arguments)
        return type(found)(*found.place, np.outer(found.y, np.sin(np.pi * np.arange(1, 121) / 121)))

    monkeypatch.setattr(build, "snapshots", small)
    problem = get_problem("chafee_infante", n=120, forcing=0)
    model = reduce(problem, over={"u60": [0.2, 1.2]}, tol=1e-3, progress=lambda text, _: said.append(text))
    assert model.status == "converged" and sum("in a subspace" in text for text in said) > 1


def test_a_free_input_is_followed_through_the_transient_after_a_switch():
    problem = from_equations({"y": "x - y", "x": "20*((t > 1)*v - x)"}, {"v": 0}, start=[0, 0])
    inputs = {"v": {"range": [0, 1], "frequency": 1}}
    model = reduce(problem, over={"y": [0, 1]}, t=[0, 2], inputs=inputs, tol=3e-3)
    times = [0, 1.02, 1.1, 2]
    exact = solve_ivp(
        lambda t, u: [u[1] - u[0], 20 * (np.sin(t) / 2 - u[1])], (1, 2), [0, 0], t_eval=times[1:], rtol=1e-9
    )
    assert model.status == "converged"
    np.testing.assert_allclose(model.simulate(times, v=lambda t: np.sin(t) / 2)[1:], exact.y.T, atol=3e-3)
