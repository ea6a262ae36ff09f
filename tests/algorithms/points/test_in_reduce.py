"""The sampler of a reduction solves many sites as a batch."""

import numpy as np

from nairm_cli import from_equations, reduce
from nairm_cli.algorithms.reduce import sampling


def test_a_model_fitted_to_batches_is_right(monkeypatch):
    batched, solve = [], sampling.BatchTask.solve

    def counted(batch):
        samples = solve(batch)
        batched.append(len(samples.found))
        return samples

    monkeypatch.setattr(sampling, "LEAST_BATCH", 16)
    monkeypatch.setattr(sampling.BatchTask, "solve", counted)
    problem = from_equations({"x": "-x/2", "y": "-y/3", "z": "-20*(z - sin(x + y)) - (x/2 + y/3)*cos(x + y)"})
    model = reduce(problem, over={"x": [-1, 1], "y": [-1, 1]}, tol=1e-6)
    assert model.status == "converged"
    assert sum(batched) >= 16
    for y in np.random.default_rng(0).uniform(-1, 1, (20, 2)):
        assert abs(model.lift(0.0, y)[2] - np.sin(y.sum())) < 1e-6
