"""The kernels of a batch, against their twins."""

from dataclasses import replace

import numpy as np
import pytest

from nairm_cli import Problem, from_equations, solve_points
from nairm_cli.algorithms.points import batch
from nairm_cli.algorithms.points.estimate import estimate
from nairm_cli.algorithms.points.linear import linearise
from nairm_cli.algorithms.points.newton import chord
from nairm_cli.algorithms.points.systems import Instants, Systems
from nairm_cli.algorithms.points.windows import Windows
from nairm_cli.numerics.compiled import backend

X = np.linspace(0.2, 1.5, 120)
MASSES = {"x": "v", "v": "-x - k*x^3 + y/2", "y": "w", "w": "-400*y - 30*w + 20*x^2 + 10*cos(t)"}
ENZYME = {"S": "-k*E*S + 10*C", "E": "-k*E*S + 11*C", "C": "k*E*S - 11*C", "P": "C"}
DOSES = [{"to": "n", "amount": 2, "at": -0.5}, {"to": "a", "amount": 0.3, "at": 0}]
CASES = {
    "times and parameters": lambda: (
        from_equations(MASSES, {"k": 1}),
        {"values": {"x": X, "v": 0.3}, "t": X, "parameters": {"k": X / 4}},
    ),
    "totals that a parameter sets": lambda: (
        from_equations(ENZYME, {"k": 9}).adjusted(
            start={"S": 9, "E": "k/200", "C": 0, "P": 0}, conserved="auto"
        ),
        {"values": {"S": X}, "parameters": {"k": 8 + X}},
    ),
    "doses and a switch": lambda: (
        from_equations({"a": "-a/5", "n": "6*(a^2*(t > -1) - n)"}).adjusted(doses=DOSES),
        {"values": {"a": X}},
    ),
    "a kink, in odd units": lambda: (
        from_equations({"n": "30*(1e-6*abs(a - 0.8) - n)", "a": "1", "z": "-900*(z - 1e9*n)"}),
        {"values": {"a": X}},
    ),
}


def largest_group(monkeypatch, problem, arguments):
    """A batch's equations, factors and first guesses."""
    seen = []

    def recorded(shared, linear, windows, iterations):
        seen.append((shared, linear, Windows(windows.points, windows.far.copy(), windows.stages.copy())))
        return chord(shared, linear, windows, iterations)

    monkeypatch.setattr(batch, "chord", recorded)
    solve_points(problem, rtol=1e-6, **arguments)
    return max(seen, key=lambda each: each[2].points.size)


def compiled(shared):
    return replace(shared, manifold=replace(shared.manifold, systems=Systems(shared.systems.problems, True)))


def agree(ours, theirs, share):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=share * np.abs(theirs).max())


@pytest.mark.parametrize("name", CASES)
def test_each_kernel_does_what_its_twin_does(monkeypatch, name):
    plain, linear, guess = largest_group(monkeypatch, *CASES[name]())
    fast, leaders = compiled(plain), guess.some(slice(1))
    assert fast.tape and not plain.tape

    ours, theirs = (linearise(each, leaders, linear.frames[:, 0]) for each in (fast, plain))
    for field in "particular", "homogeneous", "green", "tangent", "influence":
        agree(getattr(ours, field), getattr(theirs, field), 1e-9)

    windows = Windows(guess.points, guess.far.copy(), guess.stages.copy())
    ours, theirs = chord(fast, linear, windows, 1), chord(plain, linear, guess, 1)
    agree(windows.stages, guess.stages, 1e-12)
    agree(ours.remainder, theirs.remainder, 1e-6)
    ours, theirs = chord(fast, linear, windows, 14), chord(plain, linear, guess, 14)
    assert (ours.converged == theirs.converged).all() and theirs.converged.any()

    ours, theirs = (estimate(each, linear, guess, theirs) for each in (fast, plain))
    assert (ours.trusted == theirs.trusted).all()
    tolerance = plain.manifold.accuracy.allowed(guess.point, plain.scale)
    assert (abs(ours.errors - theirs.errors) <= 1e-4 * (theirs.errors + tolerance))[theirs.trusted].all()
    np.testing.assert_allclose(ours.refinement[theirs.trusted], theirs.refinement[theirs.trusted], atol=0.3)


@pytest.mark.parametrize("name", CASES)
def test_both_back_ends_give_the_same_points_and_slopes(name):
    problem, arguments = CASES[name]()
    theirs = solve_points(problem, slopes=True, **arguments)
    with backend.pinned("numba"):
        ours = solve_points(problem, slopes=True, **arguments)
    assert ours.batched.sum() >= 0.9 * theirs.batched.sum() > 60
    assert (abs(ours.u - theirs.u) <= ours.errors + theirs.errors + 1e-15 * abs(ours.u)).all()
    agree(ours.slopes, theirs.slopes, 1e-4)


def test_a_python_model_gets_the_compiled_factors():
    problem = Problem(lambda t, u: [-u[0], 20 * (u[0] ** 2 - u[1])], variables=2)
    with backend.pinned("numba"):
        points = solve_points(problem, values=X[:, None], rtol=1e-8)
    assert points.batched.sum() > 100
    np.testing.assert_allclose(points.u[:, 1], X**2 / 0.9, rtol=1e-7)


def test_a_jacobian_that_is_zero_times_infinity_on_the_tape_comes_from_numpy():
    systems = Systems([from_equations({"x": "x*sqrt(x)", "y": "-y"})], True)
    J = systems.jacobians(Instants(np.zeros(1), np.zeros(1, int)), np.zeros((1, 2)))
    assert J.tolist() == [[[0, 0], [0, -1]]]
