"""A trajectory in odd units, against Davis and Skodje's exact solution."""

import numpy as np
import pytest

from nairm_cli import from_equations, trajectory


@pytest.mark.parametrize(("a", "b", "c"), [(1e-20, 1e15, 1e-7), (1e18, 1e-19, 1e8)])
def test_each_variable_keeps_its_own_accuracy(a, b, c):
    rates = {"z": f"-z/{c}", "y": f"{b / c}*(100*(s/(1 + s) - y/{b}) - s/(1 + s)^2)"}
    found = trajectory(from_equations(rates, {}, {"s": f"z/{a}"}), values={"z": 2 * a}, t_end=5 * c)
    z = 2 * np.exp(-found.t / c)
    assert found.status == "converged"
    np.testing.assert_allclose(found.u / [a, b], np.transpose([z, z / (1 + z)]), rtol=1e-5)
