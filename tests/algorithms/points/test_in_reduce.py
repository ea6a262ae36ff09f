"""The sampler of a reduction solves many sites as a batch."""

import numpy as np
import pytest

from nairm_cli import from_equations, reduce
from nairm_cli.algorithms.reduce import sampling


@pytest.fixture
def batched(monkeypatch):
    """How many points each batch has settled."""
    batched, solve = [], sampling.Chain.solve

    def counted(batch):
        samples = solve(batch)
        batched.append(len(samples.found))
        return samples

    monkeypatch.setattr(sampling.BatchTask, "solve", counted)
    return batched


def test_a_model_fitted_to_batches_is_right(batched):
    problem = from_equations({"x": "-x/2", "y": "-y/3", "z": "-20*(z - sin(x + y)) - (x/2 + y/3)*cos(x + y)"})
    model = reduce(problem, over={"x": [-1, 1], "y": [-1, 1]}, tol=1e-6)
    assert model.status == "converged"
    assert sum(batched) >= 16
    for y in np.random.default_rng(0).uniform(-1, 1, (20, 2)):
        assert abs(model.lift(0.0, y)[2] - np.sin(y.sum())) < 1e-6


def test_a_forced_model_with_a_parameter_gets_most_of_its_points_from_batches(batched):
    problem = from_equations({"x": "-x", "z": "-20*(z - k*x*cos(t)) - k*x*(cos(t) + sin(t))"}, {"k": 1})
    model = reduce(problem, over={"x": [-1, 1]}, parameters={"k": [1, 2]}, period="2*pi", tol=1e-5)
    assert model.status == "converged"
    assert sum(batched) >= 0.9 * model.report["solves"]
    assert abs(model.lift(0.7, [0.5], k=1.3)[1] - 0.65 * np.cos(0.7)) < 1e-5
