"""Algebraic equations, against planted manifolds, and against the same systems as ODEs."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.sparse import diags_array

from nairm_cli import (
    InputError,
    Problem,
    SolveError,
    from_equations,
    reduce,
    simulate,
    solve_point,
    solve_points,
    spectrum,
    trajectory,
)


def planted(**settings):
    """w = z/(1 + z) solves the last equation, and y = w is the manifold."""
    return from_equations(
        {"z": "-z", "y": "100*(w - y) - z/(1 + z)^2"},
        definitions={"h": "z/(1 + z)"},
        algebraic={"w": "w + w^3 - h - h^3"},
        **{"start": {"z": 2, "y": 0}} | settings,
    )


def on_manifold(z):
    return np.stack([z, z / (1 + z), z / (1 + z)], axis=-1)


def test_a_rough_start_is_made_consistent():
    np.testing.assert_allclose(planted(start=[2, 0, -50]).start, [2, 0, 2 / 3], rtol=1e-14)


@pytest.mark.parametrize("start", [None, {"z": 2, "y": 0}])
@pytest.mark.parametrize("values", [{"z": 1}, {"w": 0.5}, {"z": 1, "y": 0.5}])
def test_a_point_lists_every_variable(values, start):
    point = solve_point(planted(start=start), values=values)
    assert (point.status, point.variables, point.p) == ("converged", ("z", "y", "w"), len(values))
    assert (np.abs(point.u - [1, 0.5, 0.5]) <= point.errors + 1e-14).all()


def test_values_that_the_equations_tie_name_no_point():
    equations = {"z": "-z", "y": "100*(w - y)", "x": "y - 3*x"}
    with pytest.raises(SolveError, match="tie the values of z, w"):
        solve_point(from_equations(equations, algebraic={"w": "w + w^3 - z"}), values={"z": 2, "w": 1})


def test_p_from_the_spectrum():
    point = solve_point(planted(), p="auto", near=on_manifold(1.0))
    assert point.p == 1
    np.testing.assert_allclose(point.u, on_manifold(1.0), rtol=1e-6)


def test_a_batch_and_its_slopes():
    points = solve_points(planted(), values={"z": (z := np.linspace(0.5, 1.5, 40))}, slopes=True)
    assert points.batched.any()
    np.testing.assert_allclose(points.u, on_manifold(z), rtol=1e-6)
    np.testing.assert_allclose(points.slopes[:, 2, 0], 1 / (1 + z) ** 2, rtol=1e-4)


def test_the_algebraic_direction_has_no_exponent():
    found = spectrum(planted())
    np.testing.assert_allclose(found.exponents, [-1, -100], rtol=1e-3)
    assert (found.suggested_p, found.variables) == (1, ("z", "y", "w"))


def test_a_trajectory_and_a_solution_pass_a_dose():
    problem, times = planted(doses=[{"to": "z", "amount": 1, "at": 1}]), np.array([0, 0.5, 1, 2])
    z = np.exp(-times) + (times >= 1) * np.exp(1 - times)
    u = simulate(problem, times, {"z": 1, "y": 0.5})
    path = trajectory(problem, values={"z": 1}, t_end=2, times=times[1:3].tolist(), rtol=1e-4, compare=False)
    for each in (u, path.u):
        np.testing.assert_allclose(each[:, [0, 2]], on_manifold(z)[:, [0, 2]], rtol=1e-3)
    assert solve_point(problem, t=1, values={"z": 3}).u[2] == pytest.approx(0.75)


def test_a_reduced_model_may_have_an_algebraic_coordinate():
    model = reduce(planted(), over={"w": [0.4, 0.6]}, tol=1e-5)
    assert model.status == "converged"
    np.testing.assert_allclose(model.lift(0, [0.5]), [1, 0.5, 0.5], rtol=1e-4)
    np.testing.assert_allclose(model.rhs(0, [0.5]), [-0.25], rtol=1e-4)


def test_an_experiment_over_a_range_of_a_parameter():
    problem = from_equations(
        {"z": "-k*z", "y": "1e4*(w - y) - k*w"},
        {"k": 1},
        algebraic={"w": "w + w^3 - z - z^3"},
        start={"z": 1, "y": 1},
    )
    model = reduce(problem, along="start", duration=1, parameters={"k": [0.8, 1.2]}, tol=1e-3)
    assert model.status == "converged"
    np.testing.assert_allclose(model.lift(0, [0.5], k=1.1), [0.5] * 3, rtol=1e-3)
    np.testing.assert_allclose(model.rhs(0, [0.5], k=1.1), [-0.55], rtol=1e-3)


def test_a_stable_manifold():
    problem = from_equations({"a": "a - 3*w", "b": "-b"}, algebraic={"w": "exp(w) - exp(b^2)"})
    np.testing.assert_allclose(
        solve_point(problem, kind="stable", values={"b": 0.5}).u, [0.25, 0.5, 0.25], 1e-6
    )


def diode(v):
    return 1e-12 * np.expm1(v / 0.025)


def test_a_rectifier_has_no_fast_direction_but_the_algebraic_one():
    problem = from_equations(
        {"v": "((5*sin(t) - n)/10 - v/1000)/1e-2"},
        algebraic={"n": "(5*sin(t) - n)/10 - 1e-12*expm1((n - v)/0.025)"},
        start={"v": 0},
    )

    def node(t, v):
        return brentq(lambda n: (5 * np.sin(t) - n) / 10 - diode(n - v), -6, v + 1, xtol=1e-14)

    times = np.array([0, 1, 3, 7.5])
    rate = lambda t, v: ((5 * np.sin(t) - node(t, v[0])) / 10 - v / 1000) / 1e-2  # noqa: E731
    v = solve_ivp(rate, (0, 7.5), [0], "LSODA", times, rtol=1e-10, atol=1e-12).y[0]
    wanted = np.column_stack([v, list(map(node, times, v))])
    np.testing.assert_allclose(simulate(problem, times), wanted, rtol=1e-6, atol=1e-9)
    path = trajectory(problem, t=1, values={"v": v[1]}, t_end=3, compare=False, rtol=1e-5)
    np.testing.assert_allclose(path.u[[0, -1]], wanted[1:3], rtol=1e-4)


def test_a_floating_capacitor():
    """A source drives R, C and R in a row. The settled solution is a phasor's."""
    mass = [[1, -1, 0], [-1, 1, 0], [0, 0, 1]]

    def f(t, u):
        return [50 * (np.cos(t) - u[0]), -50 * u[1], -u[2]]

    def settled(t):
        current = np.exp(1j * t) / (2 / 50 + 1 / 1j)
        return [np.cos(t) - current.real / 50, current.real / 50, np.exp(-t)]

    problem = Problem(f, variables=["a", "b", "x"], mass=mass, start=[3, 2, 1])
    np.testing.assert_allclose(problem.start, [1, 0, 1], atol=1e-12)  # the capacitor keeps its voltage
    np.testing.assert_allclose(solve_point(problem, t=1, values={"x": np.exp(-1)}).u, settled(1), rtol=1e-6)
    np.testing.assert_allclose(simulate(problem, [0, 2])[1], settled(2), rtol=1e-6)


def test_robertsons_system_with_its_law_as_an_equation():
    rates = {"x": "-0.04*x + 1e4*y*z", "y": "0.04*x - 1e4*y*z - 3e7*y^2"}
    wanted = simulate(from_equations(rates | {"z": "3e7*y^2"}), [0, 40], [1, 0, 0], 1e-10)[1]
    sides = from_equations(rates | {"z": "x + y + z - 1"})
    problem = Problem(sides.f, variables=["x", "y", "z"], mass=[1, 1, 0], start=[1, 0, 0.3])
    np.testing.assert_allclose(solve_point(problem, values={"x": wanted[0]}).u, wanted, rtol=2e-6)


def test_boundary_values_as_equations_stay_sparse():
    d = 1500
    A = (
        diags_array(
            [np.r_[np.ones(d - 2), 0], np.full(d, -2.0), np.r_[0, np.ones(d - 2)]], offsets=[-1, 0, 1]
        )
        * (d - 1) ** 2
    )
    problem = Problem(lambda t, u: A @ u, A, variables=d, mass=np.r_[0, np.ones(d - 2), 0], autonomous=True)
    mode = np.sin(np.pi * np.linspace(0, 1, d))
    point = solve_point(problem, values={"u700": mode[699]})
    assert point.status == "converged"
    np.testing.assert_allclose(point.u, mode, atol=1e-6)


def test_stokes_flow_gives_its_first_eigenmode():
    pytest.importorskip("skfem")
    from benchmarks.large.stokes import first_mode, stokes

    problem, A = stokes()
    rate, mode = first_mode(A, problem.singular.matrix)
    assert problem.d > 500
    assert rate == pytest.approx(-52.3447, rel=5e-3)  # the unit square's
    i = int(np.argmax(np.abs(mode) * (problem.singular.matrix.diagonal() > 0)))
    point = solve_point(problem, values={problem.variables[i]: mode[i]})
    assert point.status == "converged"
    np.testing.assert_allclose(point.u, mode, atol=1e-6 * np.abs(mode).max())


def test_index_two_with_a_constant_constraint():
    problem = from_equations(
        {"a": "-a - q", "b": "-3*b - q", "c": "50*(a - c)"}, algebraic={"q": "a + b - 1"}
    )
    np.testing.assert_allclose(problem.adjusted(start=[3, 2, 0, 0]).start, [1, 0, 0, -0.5], atol=1e-14)
    a = 0.3  # a' = 1.5 − 2a
    wanted = [a, 1 - a, 0.75 + (a - 0.75) * 50 / 48, a - 1.5]
    np.testing.assert_allclose(solve_point(problem, values={"b": 1 - a}).u, wanted, rtol=1e-6)


@pytest.mark.parametrize(
    ("equations", "algebraic", "words"),
    [
        (
            {"x''": "-q*x", "y''": "-q*y - 1"},
            {"q": "x^2 + y^2 - 1"},
            "do not determine q.*index is 2 or more",
        ),
        ({"x''": "-q", "y": "-y"}, {"q": "x - 1"}, "index is 3 or more"),
        ({"x": "q", "y": "-y"}, {"q": "x - sin(t)"}, "not linear and constant"),
        ({"x": "q + r", "y": "-y"}, {"q": "q + r - y", "r": "2*q + 2*r - 2*y"}, "singular"),
        ({"x": "-x", "y": "-y"}, {"q": "q^2 + 1"}, "no solution near the start"),
        ({"x": "-x"}, {"x": "x - 1"}, "is a variable already"),
        ({"x": "-x"}, {"q'": "x - 1"}, "name of a variable"),
        ({"x": "-x + q'"}, {"q": "q - 1"}, "q'"),
    ],
)
def test_what_cannot_be_solved_is_named(equations, algebraic, words):
    with pytest.raises(InputError, match=words):
        problem = from_equations(equations, algebraic=algebraic)
        problem.adjusted(start=np.full(problem.d, 0.6))


def test_the_branch_is_the_starts_and_ends_at_its_fold():
    problem = from_equations({"x": "1"}, algebraic={"w": "w^3 - 3*w - x"}, start={"x": -2, "w": -1.9})
    assert simulate(problem, [0, 2])[1, 1] == pytest.approx(-np.sqrt(3))
    with pytest.raises(SolveError, match="algebraic equations are singular"):
        simulate(problem, [0, 5])


def test_a_universal_joint_counts_its_turns():
    """The equation holds for the driven shaft's angle plus any whole turn."""
    joint = from_equations(
        {"angle": "speed", "speed": "1 - speed", "load": "50*(driven - load)"},
        algebraic={"driven": "sin(driven)*cos(angle) - 0.6*cos(driven)*sin(angle)"},
        start={"angle": 0, "speed": 1, "load": 0},
    )

    def driven(angle):
        return angle - np.arctan(0.4 * np.sin(angle) * np.cos(angle) / (1 - 0.4 * np.sin(angle) ** 2))

    u = simulate(joint, np.linspace(0, 30, 4))
    np.testing.assert_allclose(u[:, 3], driven(u[:, 0]), rtol=1e-12)
    point = solve_point(joint, values={"angle": -20, "speed": 1.2}, start="ivp")
    assert point.u[3] == pytest.approx(driven(-20.0), rel=1e-12)


def test_a_phase_that_turns_with_the_time():
    problem = from_equations({"x": "phase - x"}, algebraic={"phase": "sin(phase - 3*t) - sin(t)/2"})
    t = np.linspace(0, 12, 3)
    np.testing.assert_allclose(simulate(problem, t, {"x": 0})[:, 1], 3 * t + np.arcsin(np.sin(t) / 2), 1e-12)


@pytest.mark.parametrize("count", [1, 5])
def test_a_drag_link_keeps_its_assembly_over_any_move(count):
    """Both its other links turn with the crank. The law of cosines gives the coupler's angle."""
    link = from_equations(
        {"crank": "1"},
        algebraic={
            "a": "3*cos(crank) + 3.2*cos(a) - 2.8*cos(b) - 1.5",
            "b": "3*sin(crank) + 3.2*sin(a) - 2.8*sin(b)",
        },
        start={"crank": 0, "a": 2.1, "b": 1.6},
    )
    for crank in np.random.default_rng(0).uniform(-12, 12, (20 // count, count)):
        diagonal = 3 - 1.5 * np.exp(-1j * crank)
        corner = np.arccos((3.2**2 + abs(diagonal) ** 2 - 2.8**2) / (2 * 3.2 * abs(diagonal)))
        found = link.consistent(0, np.column_stack([crank, 0 * crank, 0 * crank]))
        np.testing.assert_allclose(found[:, 1], crank + np.angle(diagonal) + np.pi - corner, atol=1e-12)


def test_an_equation_that_is_a_difference_of_large_rates():
    """The rounding of 1e12 y hides the first trials of Newton's line search."""

    def f(t, u):
        return [-1e12 * u[0], -1e12 * u[0] + u[1] + u[1] ** 3 - 2 * np.sin(u[0])]

    def jac(t, u):
        return [[-1e12, 0], [-1e12 - 2 * np.cos(u[0]), 1 + 3 * u[1] ** 2]]

    problem = Problem(f, jac, variables=2, mass=[[1, 0], [1, 0]], start=[0, 0])
    y, w = problem.consistent(0, np.column_stack([np.linspace(1, 9, 30), np.zeros(30)])).T
    np.testing.assert_allclose(w + w**3, 2 * np.sin(y), atol=0.02)
