"""The compiled integrator, against exact solutions and its twin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nairm_cli import SolveError, from_equations, simulate
from nairm_cli.numerics.compiled import backend
from nairm_cli.numerics.compiled.paths import Path

SYSTEMS = {
    "Robertson": (
        {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"},
        [1, 0, 0],
        1e7,
    ),
    "the same in odd units": (
        {"a": "-4e7*a + 1e-2*b*c", "b": "4e31*a - 1e22*b*c - 3e-8*b^2", "c": "3e-41*b^2"},
        [1, 0, 0],
        1e-2,
    ),
    "van der Pol": ({"x": "y", "y": "100*(1 - x^2)*y - x"}, [2, 0], 130),
    "a population's trough": ({"x": "x*(1 - y)", "y": "y*(x - 1)"}, [1, 40], 60),
    "a spring with a stop": ({"x": "v", "v": "-x - 5*max(x - 0.5, 0)"}, [1, 0], 20),
    "a square wave": ({"x": "-x + sign(sin(t))"}, [0], 20),
}


def on_both(*arguments, **keywords):
    for name in "numpy", "numba":
        with backend.pinned(name):
            yield simulate(*arguments, **keywords)


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_twins_agree(name, monkeypatch):
    equations, start, end = SYSTEMS[name]
    paths, of = [], Path.of
    monkeypatch.setattr(Path, "of", lambda *arguments: paths.append(of(*arguments)) or paths[-1])
    plain, compiled = on_both(from_equations(equations), np.linspace(0, end, 50), start, rtol=1e-10)
    sizes = abs(plain).max(axis=0)
    assert_allclose(compiled / sizes, plain / sizes, atol=1e-6)
    assert paths and all(paths)


@pytest.mark.parametrize("rate", [1, 1e3, 1e9])
@pytest.mark.parametrize("rtol", [1e-5, 1e-10])
def test_a_variable_that_follows_a_forcing_is_right_between_the_steps(rate, rtol):
    problem, times = (
        from_equations({"x": "-k*(x - 2 - sin(t)) + cos(t)"}, {"k": rate}),
        np.linspace(0, 50, 999),
    )
    with backend.pinned("numba"):
        assert_allclose(simulate(problem, times, [2], rtol=rtol)[:, 0], 2 + np.sin(times), rtol=50 * rtol)


def test_doses():
    problem = from_equations({"x": "-x"}).adjusted(doses=[{"to": "x", "amount": 1, "at": [0, 2]}])
    for u in on_both(problem, [0, 1, 2, 3], [0]):
        assert_allclose(u[:, 0], [1, np.exp(-1), 1 + np.exp(-2), np.exp(-1) + np.exp(-3)], rtol=1e-6)


def test_a_tank_that_runs_dry_is_left_to_the_twin():
    with backend.pinned("numba"):
        u = simulate(from_equations({"x": "-sqrt(x)"}), [0, 1, 3], [1])
    assert_allclose(u[:, 0], [1, 0.25, 0], atol=1e-7)


def test_the_twin_names_a_blow_up():
    with backend.pinned("numba"), pytest.raises(SolveError, match="blows up at t = 1"):
        simulate(from_equations({"x": "x^2"}), [0, 2], [1])


def test_a_flow_ends_where_it_is_told():
    with backend.pinned("numba"):
        flow = from_equations({"x": "-x"}).flow(0.0, np.ones(1), 50.0, (1e-8, None))
        times, states = list(flow.legs(lambda t, u: u[0] < 0.01))[-1]
    assert states[-1] < 0.01 <= states[-2]
    assert_allclose(flow.at(times[-1]), np.exp(-times[-1]), rtol=1e-6)
