from dataclasses import dataclass

import numpy as np
import pytest
from scipy import sparse

from nairm_cli.numerics.bordered import Diverged, Field, Jump, node_times, solve
from nairm_cli.numerics.condensed import Chain, Conditions
from nairm_cli.numerics.radau import radau


@dataclass
class Linear:
    """u' = rates · u + p from u(0) = 0, with p such that the first variable ends at 1."""

    rates: np.ndarray
    edges: np.ndarray
    jumps: dict
    tableau = radau(5)

    @property
    def scale(self):
        return np.linspace(1, 3, len(self.rates))

    def increments(self, p):
        return np.array([1e-6])

    def field(self, p):
        J = sparse.diags(self.rates, format="csc")
        return Field(self.edges, lambda t, u: self.rates * u + p, lambda t, u: [J] * len(t), self.jumps)

    def conditions(self, u, p):
        return np.append(u[0, 0], u[-1, -1, 0] - 1)

    def derivatives(self, u, p):
        rows = np.zeros((1, *u.shape))
        rows[0, -1, -1, 0] = 1
        return Conditions(1.0, 0.0, rows)

    def solved(self):
        guess = np.zeros((len(self.edges) - 1, 6, len(self.rates)))
        return solve(self, guess, np.zeros(1), 1e-12)


@pytest.mark.parametrize("d", [2, 60])
def test_a_free_parameter_and_a_jump(d):
    doubling = Jump(lambda u: 2 * u, lambda u: 2 * np.eye(d))
    solution = Linear(-np.arange(1.0, d + 1), np.linspace(0, 2, 7), {3: doubling}).solved()
    assert solution.p[0] == pytest.approx(1 / ((1 - np.exp(-1)) * (1 + 2 * np.exp(-1))), rel=1e-9)


def test_the_estimate_is_the_size_of_the_error():
    bvp = Linear(np.array([-3.0]), np.linspace(0, 2, 4), {})
    solution, p = bvp.solved(), 3 / (1 - np.exp(-6))
    exact = p / 3 * (1 - np.exp(-3 * node_times(bvp.tableau, bvp.edges)))
    errors = solution.errors()
    assert abs(errors.u).max() == pytest.approx(abs(solution.u[..., 0] - exact).max(), rel=0.6)
    assert errors.p[0] == pytest.approx(p - solution.p[0], rel=0.3)


def test_a_chain_keeps_growing_and_decaying_modes_apart():
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    chain = Chain(np.tile(turn @ np.diag([np.e, 1 / np.e]) @ turn.T, (101, 1, 1)))
    j = np.arange(102.0)
    exact = (np.column_stack([np.exp(j - 101), np.exp(-j)]) @ turn.T)[..., None]
    assert abs(chain.left @ exact[0] + chain.right @ exact[-1]).max() < 1e-14
    assert abs(chain.expand(exact[[0, -1]]) - exact).max() < 1e-14


def test_no_solution_is_an_error():
    with pytest.raises(Diverged):
        Linear(np.array([np.nan]), np.linspace(0, 1, 3), {}).solved()
