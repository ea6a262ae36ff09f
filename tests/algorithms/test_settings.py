"""The keywords of the Python API: what they accept, and what they say when they refuse."""

import inspect

import numpy as np
import pytest

from nairm_cli.algorithms.point.options import ManifoldOptions, PointOptions, SolverOptions
from nairm_cli.algorithms.settings import from_keywords, with_settings
from nairm_cli.errors import InputError


def deal(**keywords):
    return from_keywords(keywords, ManifoldOptions, PointOptions, SolverOptions)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ((1, 2), [1, 2]),
        (range(2), [0, 1]),
        (np.array([0.5, 2], dtype=np.float32), [0.5, 2]),
        ([np.int8(1), np.array(2.0)], [1, 2]),
        ({np.str_("a"): np.float32(0.5)}, {"a": 0.5}),
        (np.float64(0.5), [0.5]),
    ],
)
def test_values_of_any_kind(given, expected):
    values = deal(values=given)[1].values
    assert values == expected
    assert all(type(number) is float for number in (values.values() if isinstance(values, dict) else values))


def test_keywords_go_to_their_sections():
    far_end = {"householder": (np.array([1, 2]), [np.float32(3)])}
    manifold, point, solver = deal(p=np.int64(2), kind="Stable", t=1, T=np.float32(0.5), far_end=far_end)
    assert (manifold.p, manifold.kind, point.t, solver.T) == (2, "stable", 1, 0.5)
    assert solver.far_end.householder == [[1, 2], [3]]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"rtoll": 1}, "rtoll is not a setting. Did you mean rtol?"),
        ({"T": 0}, "solver.T must be a number above 0, or auto, not 0."),
        ({"T": None}, "solver.T has no value. Give a number above 0, or auto."),
        ({"rtol": 1e6}, "solver.rtol must be a number above 0 and below 1, not 1000000.0."),
        ({"p": 2.5}, "manifold.p must be a whole number of at least 1, or auto, not 2.5."),
        ({"p": np.True_}, "manifold.p must be a whole number of at least 1, or auto, not true."),
        ({"frame": "qrr"}, "solver.frame must be qr or householder, not qrr. Did you mean qr?"),
        ({"near": np.array([1, np.nan])}, "point.near[1] must be finite, not NaN. Give a number."),
        ({"values": np.ones((1, 2))}, "point.values[0] must be a number, not a list."),
        ({"values": np.array([1j])}, "point.values[0] must be a number, not 1j."),
        ({"values": {"a": "x"}}, "point.values.a must be a number, not x."),
        ({"values": {0: 1.0}}, "point.values needs names as its keys, not 0."),
        ({"values": {1.0, 2.0}}, "point.values is a set, which has no order. Give a list."),
        ({"values": []}, "point.values is empty. Give at least one number."),
        ({"y": [1], "near": [1, 2]}, "point has y and near. Keep only one of them."),
        ({"far_end": 0.3}, "solver.far_end must be auto or {householder: …}, not 0.3."),
        ({"far_end": {}}, "solver.far_end.householder is missing. Give a number or a list of lists."),
        (
            {"about": [0, 0]},
            "manifold.about is for a stable manifold only. Remove it, or set kind to stable.",
        ),
    ],
)
def test_messages(keywords, message):
    with pytest.raises(InputError) as caught:
        deal(**keywords)
    assert str(caught.value) == message


def test_every_mistake_is_reported_with_its_key():
    with pytest.raises(InputError) as caught:
        deal(tol=1, p=0, y=[1, None], T=-1)
    keys = [mistake.key for mistake in caught.value.mistakes]
    assert keys == [("tol",), ("manifold", "p"), ("point", "y", 1), ("solver", "T")]


def test_with_settings_shows_real_keywords():
    @with_settings(PointOptions, SolverOptions)
    def solve(problem, *, guess=None, **settings):
        """Solve it."""
        return settings

    parameters = inspect.signature(solve).parameters
    assert list(parameters)[:3] == ["problem", "guess", "t"]
    assert (parameters["rtol"].default, "settings" in parameters) == (1e-6, False)
    assert solve.__doc__.startswith("Solve it.")
    assert "atol: Absolute tolerance;" in solve.__doc__
    assert solve(None, T=2) == {"T": 2}
