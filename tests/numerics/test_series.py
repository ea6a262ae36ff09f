import numpy as np
from numpy.polynomial.chebyshev import chebval

from nairm_cli.numerics.regions import Cloud, box_avoiding, cover
from nairm_cli.numerics.series import Series, fit, linear_terms, values_at

PERIODIC = (True, False, False)


def points(count, seed):
    unit = np.random.default_rng(seed).random((count, 3))
    return np.column_stack([2 * np.pi * unit[:, 0], np.cos(np.pi * unit[:, 1:])])


def test_a_term_is_its_product_and_its_derivative_a_difference():
    series, x = Series(PERIODIC, np.array([[4, 3, 0], [1, 0, 2]]), np.array([[2.0], [-1.0]])), points(20, 0)
    expected = 2 * np.sin(2 * x[:, 0]) * chebval(x[:, 1], [0, 0, 0, 1]) - np.cos(x[:, 0]) * (
        2 * x[:, 2] ** 2 - 1
    )
    assert np.allclose(series(x)[:, 0], expected, atol=1e-14)
    direction = points(20, 1)
    difference = (series(x + 1e-6 * direction) - series(x - 1e-6 * direction)) / 2e-6
    assert np.allclose(series(x, direction), difference, atol=1e-7)


def test_a_sparse_function_takes_few_terms():
    """A downward closed set would need some 400 for this."""

    def f(x):
        return np.sin(x[:, 0] + x[:, 1] * x[:, 2])[:, None]

    x, new = points(400, 0), points(2000, 1)
    series = fit(PERIODIC, linear_terms(PERIODIC), values_at(PERIODIC, x), f(x), np.array([1e-7]), 200)
    pruned = series.pruned(np.array([1e-6]))
    assert abs(pruned(new) - f(new)).max() < 2e-6
    assert len(pruned.terms) < 50


def test_terms_that_new_data_show_to_be_idle_are_dropped():
    x, noise = points(300, 0), 1e-3 * np.random.default_rng(2).standard_normal((300, 1))
    terms = np.vstack([linear_terms(PERIODIC), [[0, 2, 0], [0, 0, 5], [3, 4, 0]]])
    series = fit(PERIODIC, terms, values_at(PERIODIC, x), x[:, 1:2] ** 2 + noise, np.array([0.1]), 50)
    assert series.terms[5:].tolist() == [[0, 2, 0]]


def test_ellipsoids_cover_a_circle_but_not_its_middle():
    angles, margin = np.linspace(0, 2 * np.pi, 500), np.array([0.05, 50.0])
    circle = np.column_stack([np.cos(angles), 1000 * np.sin(angles)])
    tube = cover(Cloud(circle, circle[:, :0], angles[:, None]), margin, 64)
    for scale in (0.97, 1, 1.03):
        assert tube.radii(scale * circle).min(axis=1).max() <= 1
    assert tube.radii(0.7 * circle).min() > 1
    assert (
        tube.radii(tube.draw(2, np.empty((300, 0)), np.random.default_rng(0))).min(axis=1).max() <= 1 + 1e-12
    )


def test_a_box_gives_up_only_the_side_with_the_bad_points():
    square = np.random.default_rng(0).random((400, 2))
    bad = square[:, 1] > 0.8
    low, high = box_avoiding(square[~bad], square[bad])
    assert list(low) == [0, 0] and high[0] == 1 and 0.7 < high[1] < 0.8
