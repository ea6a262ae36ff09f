"""Python models as people write them: for odeint, with a 0/0, with a sparse Jacobian, shared by threads."""

import math
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pytest
from scipy import sparse

from nairm_cli import Problem, solve_point
from nairm_cli.errors import InputError, ModelError
from nairm_cli.numerics.scales import leading_eigenvalues
from nairm_cli.problems.model import from_python


@pytest.mark.parametrize(
    "f", [lambda y, t: -y + np.cos(t), lambda state, _: -state, lambda Y, tau: -Y, lambda z, time, k=1: -z]
)
def test_odeints_order_is_refused(f):
    with pytest.raises(InputError, match="state first"):
        Problem(f, variables=2)
    with pytest.raises(InputError, match="state first"):
        Problem(lambda t, u: -u, f, variables=2)


@pytest.mark.parametrize(
    ("f", "words"),
    [
        (lambda w, s: [-w[0], -w[1]], "state first"),
        (lambda w, s: -w.sum() * np.ones(np.shape(w)) if np.ndim(w) else 0.0, "state first"),
        (lambda t, u, a, b: -u, r"lambda t, u: f\(t, u, a, b\)"),
        (lambda u: -u, "take the time too"),
    ],
)
def test_a_failed_call_names_its_cause(f, words):
    with pytest.raises(ModelError, match=words):
        Problem(f, variables=2).f(0.0, np.ones(2))


def test_a_complex_model_is_named():
    assert "imaginary parts" in Problem(lambda t, u: 1j * u, variables=2).explain_nonfinite(0, np.ones(2))
    with pytest.raises(InputError, match="imaginary parts"):
        Problem(lambda t, u: -u, variables=2, start=np.array([1j, 1]))


@pytest.mark.parametrize("exp", [np.exp, math.exp])
def test_zero_over_zero_takes_its_limit(exp):
    def f(t, u):
        V, m, c = u.tolist() if exp is math.exp else u
        return [0.1 * (V + 40) / (1 - exp(-(V + 40) / 10)), -m, math.sqrt(c)]

    problem, u = Problem(f, variables=3), np.array([-40.0, 0.3, 0.0])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(problem.f(0, u), [1, -0.3, 0], rtol=1e-12)
        assert problem.jac(0, u)[0, 0] == pytest.approx(0.05, rel=1e-7)
        assert Problem(lambda t, u: np.sin(t) / t * u, variables=1).f(0.0, [2.0]) == pytest.approx(
            2, rel=1e-12
        )


@pytest.mark.parametrize(
    "rate",
    [
        lambda x, y: 1 / x,
        lambda x, y: 1 / x**2,
        lambda x, y: x / abs(x),
        lambda x, y: x / (x + y),
        lambda x, y: np.log(abs(x)),
        lambda x, y: 1 + 1e-9 / x,
    ],
)
def test_what_has_no_limit_gets_none(rate):
    with np.errstate(all="ignore"):
        assert not np.isfinite(Problem(lambda t, u: [rate(*u), 0], variables=2).f(0, np.zeros(2))[0])


def test_near_with_a_small_sparse_jacobian():
    def jac(t, u):
        return sparse.csc_array([[-1.0, 0], [14 * u[0], -9]])

    problem = Problem(lambda t, u: [-u[0], 7 * u[0] ** 2 - 9 * u[1]], jac, variables=2)
    point = solve_point(problem, p=1, near=[0.5, 0.9])
    assert point.status == "converged"
    assert point.u[1] == pytest.approx(point.u[0] ** 2, rel=1e-6)


def test_sparse_eigenvalues_do_not_raise():
    nilpotent = sparse.diags_array([np.ones(199)], offsets=[1], format="csc")
    assert np.abs(leading_eigenvalues(nilpotent, 2)).max() < 1e-9
    assert np.isnan(leading_eigenvalues(nilpotent * np.nan, 2)).all()


def test_threads_that_begin_together_both_find_the_sparsity():
    together, waited = Barrier(2), []

    def f(t, u):
        if len(waited) < 2:
            waited.append(True)
            together.wait(10)
        return np.roll(u, 1) - u**2

    problem = Problem(f, variables=200)
    problem.rates = lambda t, u: np.roll(u, 1, axis=1) - u**2  # so that they meet inside the search
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(lambda _: problem.jac(0, np.ones(200)), range(2)))
    assert all(sparse.issparse(J) for J in [*found, problem.jac(0, np.ones(200))])


@pytest.mark.parametrize("rate", ["u.mean() - u", "np.r_[u.sum(), -u[1:]]"])
def test_a_large_dense_model_is_refused_on_loading(rate):
    source = "import numpy as np\nfrom nairm_cli import Problem\nm = Problem(lambda t, u: {}, variables=3001)"
    from_python(source.format("np.roll(u, 1) - u"), "m.py", "m")
    with pytest.raises(InputError, match="not sparse"):
        from_python(source.format(rate), "m.py", "m")
