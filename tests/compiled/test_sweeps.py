"""The compiled sweep and relaxation give what their twins do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nairm_cli import from_equations, solve_point
from nairm_cli.numerics.compiled import backend
from nairm_cli.numerics.decoupling_sweep import DecouplingSweep
from nairm_cli.numerics.radau import radau
from nairm_cli.numerics.relaxation import relaxed
from nairm_cli.numerics.stages import factor

N, S = 5, 4


def on_both(work):
    for name in "numpy", "numba":
        with backend.pinned(name):
            yield work()


@pytest.mark.parametrize(("d", "columns", "p"), [(2, 2, 1), (7, 7, 3), (30, 6, 3)])
def test_a_sweep(d, columns, p):
    random = np.random.default_rng(d)
    jacobians = random.standard_normal((N, S, d, d)) - np.diag(np.geomspace(1, 300, d))
    steps = [factor(radau(S), 0.1, J, 0.0) for J in jacobians]
    frame = np.linalg.qr(random.standard_normal((d, columns)))[0]
    v, residuals, last = (random.standard_normal(shape) for shape in (d, (N, S * d), p))

    def work():
        sweep = DecouplingSweep(steps, frame, p)
        swept = sweep.forward(v, residuals)
        norms = *sweep.fast_to_end, sweep.fast_from_start, sweep.slow_from_end, *sweep.slow_to_start
        return sweep.frames, sweep.carried, sweep.R, *swept, sweep.change(v, swept, last), *norms

    for plain, compiled in zip(*on_both(work), strict=True):
        assert_allclose(compiled, plain, rtol=1e-9, atol=1e-10)


def test_a_relaxation():
    random = np.random.default_rng(0)
    J, f = random.standard_normal((5, 5)) - np.diag([0, 1, 4, 6, 9]), random.standard_normal(5)
    frame = np.linalg.qr(random.standard_normal((5, 5)))[0]
    for plain, compiled in zip(*on_both(lambda: relaxed(J, f, 0.7, frame, 2)), strict=True):
        assert_allclose(compiled, plain, rtol=1e-9, atol=1e-12)


def test_a_point_of_a_planted_manifold():
    problem = from_equations({"z": "-z", "y": "1e6*(z/(1 + z) - y) - z/(1 + z)^2"})
    for point in on_both(lambda: solve_point(problem, values={"z": 1}, rtol=1e-10)):
        assert point.status == "converged"
        assert abs(point.u[1] - 0.5) <= point.errors[1] + 1e-16
