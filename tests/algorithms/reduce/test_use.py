"""Using a reduced model: as a problem, and for whole experiments."""

import numpy as np
import pytest
from scipy.integrate import odeint

from nairm_cli import (
    AccuracyWarning,
    InputError,
    SolveError,
    from_equations,
    reduce,
    simulate,
    solve_point,
    spectrum,
    trajectory,
)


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


def lagging(**more):
    """x follows the signal v at the rate 50, and drives y."""
    return from_equations({"y": "x - y", "x": "50*(v - x)"}, start=[0.5, 0], **more)


def wave(t):
    return 0.5 + 0.3 * np.sin(2 * t) + 0.2 * np.cos(0.7 * t)


@pytest.mark.parametrize(
    ("problem", "domain"),
    [
        (lambda: lagging(parameters={"v": 0}), {"over": {"y": [0, 1]}}),
        (lambda: lagging(inputs={"v": ([-9, 9], [0, 1])}), {"over": {"y": [0, 1]}}),
        (lambda: lagging(parameters={"v": 0}), {"along": "start", "duration": 10, "settle": 0.3}),
    ],
    ids=["parameter", "table", "experiment"],
)
def test_one_model_serves_any_signal_from_the_real_start(problem, domain):
    model = reduce(problem(), **domain, inputs={"v": {"range": [0, 1], "frequency": 2}}, tol=2e-4)
    assert (model.status, model.report["inputs"]) == ("converged", {"v": {"frequency": 2, "derivatives": 2}})
    assert model.variables == ("y", "x") and model.speedup_against == "SciPy's LSODA"
    times = np.arange(0, 8, 0.5)
    exact = odeint(lambda u, t: [u[1] - u[0], 50 * (wave(t) - u[1])], [0.5, 0], times, rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(model.simulate(times, v=wave)[1:], exact[1:], atol=2e-4)
    with pytest.raises(ValueError, match="The input v is outside"):
        model.simulate(times, v=lambda t: wave(3 * t))


def test_the_start_holds_where_a_signal_soon_leaves_the_box():
    """Each derivative of the signal is at its bound at the start, and the fast rate follows the signal."""
    equations = {"y": "x - y", "x": "30*(y - (1 + v)*x)"}
    problem, inputs = (
        from_equations(equations, {"v": 0}, start=[1, 0]),
        {"v": {"range": [0, 1], "frequency": 3}},
    )
    model = reduce(problem, over={"y": [0, 1.2]}, inputs=inputs, tol=3e-4)
    assert (model.status, model.message, model.orders) == ("converged", "", {"v": 2})

    def v(t):
        return (1 - np.exp(-3 * t)) / 2

    times = [0, 0.5, 1, 3]
    exact = odeint(lambda u, t: [u[1] - u[0], 30 * (u[0] - (1 + v(t)) * u[1])], [1, 0], times, rtol=1e-10)
    np.testing.assert_allclose(model.simulate(times, v=v)[1:], exact[1:], atol=3e-4)


def test_an_experiment_with_a_signal_takes_a_larger_p_and_may_start_below_zero():
    """x is fast by its rate, but outlasts settle. It starts behind z, and so tracks a negative value."""
    problem = from_equations({"y": "x - y", "x": "30*(z - x)", "z": "600*(v - z)"}, {"v": 0}, start=[0, 0, 0])
    model = reduce(
        problem, along="start", duration=10, inputs={"v": {"range": [0, 1], "frequency": 0.3}}, tol=5e-4
    )
    assert (model.status, model.coordinates, model.removable) == ("converged", ("y", "x"), 2)
    assert model.start(v=1)[1] == pytest.approx(-30 / 570, abs=2e-4)


def test_a_signal_that_no_order_can_follow_is_not_called_converged():
    with pytest.warns(AccuracyWarning, match="Lower its frequency to about"):
        inputs = {"v": {"range": [0, 1], "frequency": 40}}
        model = reduce(lagging(parameters={"v": 0}), over={"y": [0, 1]}, inputs=inputs)
    assert model.status == "limited" and model.relative_trajectory_error > 0.1


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"inputs": {"w": {"range": [0, 1], "frequency": 1}}}, "inputs.w is no parameter or input"),
        ({"inputs": {"v": {"range": [0, 1]}}}, "frequency"),
        ({"inputs": {"v": {"range": [0, 1], "frequency": 1}}, "parameters": {"v": [0, 1]}}, "Keep one"),
        ({"name": "my model"}, "name that C allows"),
    ],
)
def test_bad_inputs_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        reduce(lagging(parameters={"v": 0}), over={"y": [0, 1]}, **settings)


def test_a_trajectory_refuses_a_model_whose_problem_has_changed():
    rows = np.linspace(-5, 5, 11), np.zeros(11)

    def built(y="F - k*y", x="40*(y^2 - x)", table=rows, **more):
        return from_equations({"y": y, "x": x}, {"k": 1}, inputs={"F": table}, **more)

    def follow(problem, model):
        return trajectory(problem, model=model, values={"y": 0.9}, t_end=4.5).u[-1, 0]

    model = reduce(built(), over={"y": [0, 1]}, t=[0, 5], parameters={"k": [0.5, 2]}, tol=1e-3)
    assert follow(built(y="-y*k + F"), model) == pytest.approx(0.9 * np.exp(-4.5), abs=1e-3)
    for change, words in [
        ({"y": "F - k^2*y"}, "the equation of y has changed"),
        ({"x": "40*(y^2 - x) + 1e-4"}, "the equation of x has changed"),
        ({"table": (rows[0], 1e-4 * (rows[0] == 4))}, "of y has changed"),
        ({"doses": [{"to": "y", "amount": 0.1, "at": 4}]}, "other doses"),
    ]:
        with pytest.raises(InputError, match=words):
            follow(built(**change), model)

    steady = reduce(from_equations({"y": "-y", "x": "40*(y^2 - x)"}), over={"y": [0, 1]}, tol=1e-3)
    with pytest.raises(InputError, match="its forcing changes"):
        follow(from_equations({"y": "(t > 4)*(t < 4.01) - y", "x": "40*(y^2 - x)"}), steady)


def test_a_trajectory_takes_the_doses_of_its_model():
    def built(amount):
        doses = [{"to": "x", "amount": amount, "at": [1, 2]}]
        return from_equations({"y": "x - y", "x": "-50*x"}, start=[1, 0], doses=doses)

    model = reduce(built(5), over={"y": [0, 1.2]}, duration=3)
    path = trajectory(built(5), model=model, values={"y": 1}, t_end=2.5)
    assert path.u[-1, 0] == pytest.approx(np.exp(-2.5) + 5 / 49 * (np.exp(-1.5) + np.exp(-0.5)), abs=2e-4)
    with pytest.raises(InputError, match="the doses of x have changed"):
        trajectory(built(6), model=model, values={"y": 1}, t_end=2.5)
