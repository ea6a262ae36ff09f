"""Switches and sharp features that the state sets off, against quadrature of y' = −10 y + g(x)."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad

from nairm_cli import from_equations, solve_point, solve_points

WIDTH = 1e-3
FEATURES = {
    "exp(-(x/w)^2)/w": lambda x: np.exp(-((x / WIDTH) ** 2)) / WIDTH,
    "(0 < x < w)/w": lambda x: (0 < x < WIDTH) / WIDTH,
    "max(0, 1 - abs(x)/w)/w": lambda x: max(0, 1 - abs(x) / WIDTH) / WIDTH,
    "10*abs(x)": lambda x: 10 * abs(x),
    "heaviside(x)": lambda x: float(x > 0),
}


def clock(feature):
    return from_equations({"x": "1", "y": f"-10*y + {feature}"}, {"w": WIDTH})


def exact(feature, x):
    edges = [-8, *(WIDTH * np.array([-9, -1, 0, 1, 9])), x]
    return sum(
        quad(lambda s: np.exp(10 * (s - x)) * FEATURES[feature](s), *piece, epsabs=1e-14, epsrel=1e-12)[0]
        for piece in pairwise(edges)
    )


def is_right(y, truth):
    return abs(y - truth) <= 1e-9 + 1e-6 * abs(truth)


# At 0.69 the feature lies between two nodes of the first window, and at 1.38 beyond its far end.
@pytest.mark.parametrize("x", [0.691275, 1.38])
@pytest.mark.parametrize("feature", FEATURES)
def test_a_feature_in_the_states_past_is_not_missed(feature, x):
    point = solve_point(clock(feature), p=1, values={"x": x})
    assert point.status == "converged"
    assert is_right(point.u[1], exact(feature, x))


def test_nor_by_a_warm_start_from_before_it():
    problem, feature = clock("(0 < x < w)/w"), "(0 < x < w)/w"
    before = solve_point(problem, p=1, values={"x": -0.02})
    assert is_right(solve_point(problem, p=1, values={"x": 0.04}, guess=before).u[1], exact(feature, 0.04))


@pytest.mark.parametrize("feature", ["exp(-(x/w)^2)/w", "10*abs(x)"])
def test_nor_by_a_batch(feature):
    xs = np.linspace(0.2, 1.6, 40)
    points = solve_points(clock(feature), p=1, values={"x": xs})
    converged = np.asarray(points.status) == "converged"
    assert converged.mean() > 0.9
    assert all(is_right(u[1], exact(feature, u[0])) for u in points.u[converged])


def test_nor_among_conserved_totals():
    equations = {"x": "1", "y": "-5*y + 5*z + (0 < x < w)/w", "z": "5*y - 5*z - (0 < x < w)/w"}
    problem = from_equations(equations, {"w": WIDTH}).adjusted(start=[0, 0, 0], conserved="auto")
    point = solve_point(problem, p=1, values={"x": 0.4})
    assert point.status == "converged"
    assert is_right(point.u[1], exact("(0 < x < w)/w", 0.4))
