"""A bad mass matrix, and a preconditioner that does not fit f, are refused by name."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from nairm_cli import InputError, NairmError, Problem, solve_point
from tests.large.forms import Rod

ROD = Rod(200)
VALUES = {"u50": 0.8, "u150": 0.7}


def decay(t, u):
    return -u


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix])
@pytest.mark.parametrize(
    ("mass", "words"),
    [
        (np.zeros((3, 3)), "is zero"),
        ([[1, 0], [0, 1]], r"3 × 3 matrix, dense or sparse, but its shape is \(2, 2\)"),
        (np.diag([1, np.nan, 1]), "not finite"),
        (np.diag([1, 1j, 1]), "complex"),
    ],
)
def test_a_bad_mass_matrix_is_refused(form, mass, words):
    with pytest.raises(InputError, match=f"mass .*{words}"):
        Problem(decay, variables=["x", "y", "z"], mass=form(mass))


def test_a_large_mass_matrix_that_is_singular_only_to_rounding_makes_an_algebraic_equation():
    floating = ROD.L - sparse.diags(ROD.L @ np.ones(ROD.n))
    start = Problem(decay, variables=ROD.n, mass=floating, start=np.linspace(0, 2, ROD.n)).start
    np.testing.assert_allclose(start, np.linspace(-1, 1, ROD.n), atol=1e-9)  # the sum of f's rows is zero


@pytest.mark.parametrize("mass", [np.diag([1e-20, 1.0]), [[0, 2], [4, 0]], [3.0, 5.0]])
def test_units_order_and_a_plain_diagonal_are_no_fault(mass):
    M = np.diag(mass) if np.ndim(mass) == 1 else np.array(mass)
    u = np.array([1.0, 2.0])
    np.testing.assert_allclose(M @ Problem(decay, variables=2, mass=mass).f(0.0, u), -u)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"mass": decay}, "mass must be a constant"),
        ({"linear": np.eye(3)}, "linear must be a constant real 2 × 2"),
        ({"precondition": np.eye(2)}, "use linear"),
        ({"linear": np.eye(2), "jac": np.eye(2)}, "stand in for jac"),
    ],
)
def test_arguments_of_the_wrong_kind_are_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        Problem(decay, variables=2, **arguments)


def test_the_jacobian_is_that_of_f_without_the_mass():
    wrong = ROD.problem("mass and jac", jac=ROD.explicit().jac)
    with pytest.raises(InputError, match="does not match f"):
        solve_point(wrong, values=VALUES)


def with_matrix(L):
    return lambda z: splu(sparse.csc_matrix(z * ROD.M - L)).solve


SLOWEST = ROD.M @ np.sin(ROD.x)
MISFITS = {
    "no stiff part": with_matrix(0 * ROD.L),
    "far too stiff": with_matrix(1e4 * ROD.L),
    "too stiff in one slow mode": with_matrix(ROD.L - 1e4 * np.outer(SLOWEST, SLOWEST)),
    "the sign of L": with_matrix(-ROD.L),
    "the sign of the whole": lambda z: lambda r: -ROD.shifted(z)(r),
    "no mass": lambda z: splu(z * sparse.identity(ROD.n, format="csc") - ROD.L).solve,
    "real": lambda z: lambda r: ROD.shifted(z)(r).real,
    "a mask": lambda z: lambda r: ROD.shifted(z)(r) * (ROD.x < 2),
    "the identity": lambda z: lambda r: r,
    "another shape": lambda z: lambda r: r[1:],
    "no function": lambda z: z * ROD.M - ROD.L,
    "an exception": lambda z: splu(ROD.M).solve,
}


@pytest.mark.parametrize("name", MISFITS)
def test_a_preconditioner_that_does_not_fit_gets_a_message(name):
    with pytest.raises(NairmError, match="precondition"):
        solve_point(ROD.problem("precondition", precondition=MISFITS[name]), values=VALUES)


@pytest.mark.parametrize("factor", [0.3, 4.0])
def test_a_rough_preconditioner_only_takes_longer(factor):
    rod = Rod(60)
    (u,) = rod.forward([0.0])
    problem = rod.problem("linear", linear=factor * rod.L)
    point = solve_point(problem, values={"u15": u[14], "u45": u[44]}, rtol=1e-5, atol=1e-5)
    assert point.status == "converged" and np.abs(point.u - u).max() <= point.error_estimate
