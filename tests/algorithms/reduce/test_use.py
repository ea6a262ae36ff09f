"""Using a reduced model: as a problem, and for whole experiments."""

import numpy as np
import pytest

from nairm_cli import SolveError, from_equations, reduce, simulate, solve_point, spectrum


def test_a_model_is_a_problem_for_every_other_function():
    problem = from_equations({"a": "-k*a", "b": "-8*(b - a^2)", "c": "-400*(c - b)"}, {"k": 1})
    model = reduce(problem, over={"a": [-1, 1], "b": [-1, 1]}, parameters={"k": [0.1, 2]}, horizon=1)
    slow = model.problem(k=0.5)
    assert simulate(slow, [0, 2], [0.8, 0])[1, 0] == pytest.approx(0.8 / np.e, rel=1e-4)
    assert spectrum(slow, transient=2, duration=10).exponents == pytest.approx([-0.5, -8], rel=1e-2)
    assert solve_point(slow, values={"a": 0.2}).u[1] == pytest.approx(0.04 * 8 / 7, abs=1e-4)
    assert slow.with_parameters({"k": 2}).f(0, [0.5, 0])[0] == pytest.approx(-1, abs=1e-3)
    with pytest.raises(SolveError, match="outside the reduced model's domain"):
        simulate(slow, [0, 1], [3, 0])
