"""The spectrum's compiled steps against NumPy's."""

from dataclasses import fields

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nairm_cli import from_equations, spectrum
from nairm_cli.numerics import lyapunov_steps
from nairm_cli.numerics.compiled import backend, frames


@pytest.mark.parametrize(("d", "count"), [(1, 1), (2, 2), (3, 3), (3, 1), (4, 4), (9, 5)])
@pytest.mark.parametrize("parts", [1, 2])
@pytest.mark.parametrize("h", [0.01, 0.7])
def test_the_twins_agree(d, count, parts, h):
    random = np.random.default_rng(d)
    J = random.normal(size=(13, d, d)) - np.diag(np.arange(d))
    frame, shadow = np.linalg.qr(random.normal(size=(2, d, count)))[0]
    found, known = (module.plain_steps(J, h, frame, shadow, parts) for module in (frames, lyapunov_steps))
    for name in {each.name for each in fields(known)} - {"stage_factors"}:
        assert_allclose(getattr(found, name), getattr(known, name), atol=1e-9, err_msg=name)
    assert_allclose(found.unit_triangles(), known.unit_triangles(), atol=1e-9)


def test_lorenz():
    """The exponents are J. C. Sprott's, as in test_exponents.py."""
    problem = from_equations({"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"})
    with backend.pinned("numba"):
        found = spectrum(problem, start=[1, 1, 20], transient=10, duration=5000)
    assert (abs(found.exponents - [0.906, 0, -14.572]) < np.minimum(2 * found.uncertainties, 0.01)).all()
    assert found.exponents.sum() == pytest.approx(-41 / 3, rel=1e-12)
