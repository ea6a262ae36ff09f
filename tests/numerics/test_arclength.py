from dataclasses import dataclass
from typing import Any

import numpy as np
import pytest

from nairm_cli.errors import SolveError
from nairm_cli.numerics.arclength import follow


@dataclass
class OnGraph:
    """A point (y, q) of the curve q = g(y), for a polynomial g."""

    g: Any
    y: float
    weights = np.ones(2)
    reach = np.inf

    def __post_init__(self):
        self.x, slope = np.array([self.y, self.g(self.y)]), self.g.deriv()(self.y)
        self.tangent, self.watched = np.array([1, slope]) / np.hypot(1, slope), np.array([slope])

    def adopt(self, other):
        return other.x, other.tangent

    def solve(self, guess, normal):
        plane = normal[0] * (np.polynomial.Polynomial([0, 1]) - guess[0]) + normal[1] * (self.g - guess[1])
        roots = plane.roots()
        y = roots[abs(roots - guess[0]).argmin()]
        if y.imag or y.real > 5:
            raise SolveError("No point.")
        return OnGraph(self.g, y.real)

    def solve_at(self, guess, onward):
        return self.solve(guess, np.array([0.0, 1.0]))


@pytest.mark.parametrize("half_width", [0.3, 0.003])
def test_both_folds_are_found_however_close(half_width):
    g = np.polynomial.Polynomial([0.5, -(half_width**2), 0, 1 / 3])
    arcs = list(follow(OnGraph(g, g.roots().real.min())))
    turning = [arc for arc in arcs if arc.a.tangent[1] * arc.b.tangent[1] < 0]
    folds = [arc.root(lambda point: point.tangent[1], 1e-8)[0].y for arc in turning]
    assert folds == pytest.approx([-half_width, half_width], abs=1e-7)
    assert arcs[-1].b.x[1] == pytest.approx(1, abs=1e-12)


def test_a_curve_that_ends_is_followed_to_its_end():
    reached = []
    with pytest.raises(SolveError):
        reached.extend(arc.b.y for arc in follow(OnGraph(np.polynomial.Polynomial([0, 0.1]), 0.0)))
    assert reached[-1] == pytest.approx(5, abs=1e-5)
