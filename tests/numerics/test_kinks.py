import numpy as np
import pytest

from nairm_cli.numerics.kinks import GRADES, Jumping, enclosed, find_kinks

WINDOWS = np.array([[0.0, 0.25], [0.25, 0.5]])


def found(shape):
    return find_kinks(lambda t: (np.sin(7 * t) + shape(t - 0.3137))[:, None], WINDOWS)


@pytest.mark.parametrize("shape", [abs, lambda x: np.maximum(x, 0) ** 1.5])
def test_a_kink_is_found_and_enclosed(shape):
    (kink,) = found(shape)
    edges = enclosed(np.linspace(0, 1, 5), np.array([0.0, 1.0]), np.array([kink]))
    assert np.diff(edges)[edges.searchsorted(0.3137) - 1] < 3 * GRADES[0]


@pytest.mark.parametrize("shape", [np.cos, lambda x: np.tanh(1e4 * x), lambda x: 1e-3 * np.sin(1e13 * x**2)])
def test_a_sharp_turn_or_rounding_is_no_kink(shape):
    assert not len(found(shape))


def test_a_jump_is_refused():
    with pytest.raises(Jumping):
        found(np.sign)
