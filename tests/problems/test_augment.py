"""Inputs as slow variables, for typed equations, tables and Python alike."""

import numpy as np
import pytest

from nairm_cli import Problem, from_equations, simulate, solve_point
from nairm_cli.problems.augment import Augmented, driven
from nairm_cli.problems.conservation import kept_laws
from nairm_cli.problems.family import as_build

EQUATIONS = {"a": "k*b - v*a", "b": "v*a - k*b", "x": "50*(v - x)"}
SETTINGS = {"start": [1, 0, 0], "conserved": "auto"}


def in_python(k=1.0, v=0.0):
    def f(t, u):
        return [k * u[1] - v * u[0], v * u[0] - k * u[1], 50 * (v - u[2])]

    return Problem(f, variables=list(EQUATIONS), **SETTINGS)


SOURCES = {
    "parameter": lambda: from_equations(EQUATIONS, {"v": 0, "k": 1}, **SETTINGS),
    "table": lambda: from_equations(EQUATIONS, {"k": 1}, inputs={"v": ([0, 1], [0, 0])}, **SETTINGS),
    "python": lambda: in_python,
}


@pytest.mark.parametrize("source", SOURCES)
def test_the_manifold_is_exact_for_polynomial_signals(source):
    """x lags behind v: x = v − v′/50 + v″/50² − …. The last derivative is constant, but no law."""
    build = as_build(SOURCES[source]())
    problem = Augmented(build, {"v": 2}, {"v": 0.4}, {"v": [0, 1]})({"k": 2})
    assert kept_laws(problem, 0, problem.start).labels == ["a + b"]
    point = solve_point(problem, t=7, values={"a": 0.5, "v": 0.5, "v'": 1, "v''": 2})
    assert point.u[2] == pytest.approx(0.5 - 1 / 50 + 2 / 2500, abs=1e-6)

    full = driven(Augmented(build, {"v": 0}, {"v": 0.4})({}), [np.sin])
    assert simulate(full, [0, 3], [1, 0, 0])[1, 2] == pytest.approx(
        (np.sin(3) - np.cos(3) / 50) / 1.0004, abs=1e-6
    )


def test_other_tables_and_doses_stay():
    tables = {"v": ([0, 1], [0, 0]), "w": ([0, 9], [0, 9])}
    own = from_equations(
        {"x": "v + w*q"}, {"q": 1}, inputs=tables, doses=[{"to": "x", "amount": 10, "at": 1}]
    )
    problem = Augmented(as_build(own), {"v": 1, "q": 0}, {"v": 0, "q": 0})({})
    assert problem.variables == ("x", "v", "v'", "q")
    assert simulate(problem, [0, 2], [0, 1, 3, 5])[1] == pytest.approx([2 + 6 + 10 + 10, 7, 3, 5])
