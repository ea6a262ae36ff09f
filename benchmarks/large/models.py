"""The models, each written as a user would write it, and once more in its modes for the truth."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, sparse
from scipy.linalg import eigh

from benchmarks.large.truth import Modal
from nairm_cli import Problem


class Case(NamedTuple):
    problem: Problem
    given: list[int]  # the variables whose values name the point
    modal: Callable[[], Modal]


def second_difference(n: int) -> Any:
    return sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (n, n))


def allen_cahn(n: int) -> Case:
    """u_t = Δu + 3u − u³ + forcing on (0, π)², zero at the edge, with a sparse Jacobian; p = 3."""
    spacing = np.pi / (n + 1)
    x, y = np.meshgrid(*[spacing * np.arange(1, n + 1)] * 2)
    D = second_difference(n) / spacing**2
    A = (sparse.kronsum(D, D) + 3 * sparse.identity(n * n)).tocsc()
    shape = np.sin(2 * x) * np.sin(y) + 0.5 * np.sin(2 * x) * np.sin(3 * y)

    def f(t: float, u: Any) -> Any:
        return A @ u - u * u * u + np.cos(t) * shape.ravel()

    def jac(t: float, u: Any) -> Any:
        return A - sparse.diags(3 * u * u)

    def modal() -> Modal:
        def sines(u: Any) -> Any:
            return fft.dstn(u, 1, norm="ortho")

        def rest(t: float, w: Any) -> Any:
            u = sines(w)
            return sines(np.cos(t) * shape - u * u * u)

        one = -4 * np.sin(x[0] / 2) ** 2 / spacing**2
        first = sines(np.sin(x) * (0.5 * np.sin(y) + np.sin(2 * y)))
        return Modal(one + one[:, None] + 3, rest, first, lambda w: sines(w).ravel(), 4.0, 400)

    places = ((0.3, 0.3), (0.3, 0.7), (0.7, 0.5))
    return Case(Problem(f, jac, variables=n * n), [int(a * n) * n + int(b * n) for a, b in places], modal)


def burgers(n: int) -> Case:
    """u_t = u_xx / 2 − u u_x + forcing, periodic and pseudo-spectral, with f alone; p = 3."""
    x, k = 2 * np.pi * np.arange(n) / n, fft.fftfreq(n, 1 / n)
    rates, half = -0.5 * k**2, slice(n // 2 + 1)
    slope, shapes = -0.5j * k[half] * (abs(k[half]) < n / 3), fft.rfft([np.sin(x), np.cos(2 * x)])

    def rest(t: float, u: Any) -> Any:
        return slope * fft.rfft(u * u) + 0.4 * np.cos(t) * shapes[0] + 0.5 * shapes[1]

    def f(t: float, u: Any) -> Any:
        return fft.irfft(rates[half] * fft.rfft(u) + rest(t, u))

    def shifted(z: complex) -> Callable[[Any], Any]:
        gains = 1 / (z - rates)
        return lambda r: fft.ifft(gains * fft.fft(r))

    def modal() -> Modal:
        first = fft.rfft(0.2 + np.cos(x))
        return Modal(rates[half], lambda t, w: rest(t, fft.irfft(w)), first, fft.irfft, 12.0, 1200)

    return Case(Problem(f, variables=n, precondition=shifted), [0, n // 3, 2 * n // 3], modal)


def navier_stokes(n: int) -> Case:
    """The vorticity of a forced flow on a periodic square, pseudo-spectral, with f alone; p = 8."""
    x, y = np.meshgrid(*[2 * np.pi * np.arange(n) / n] * 2, indexing="ij")
    k = np.array(np.meshgrid(*[fft.fftfreq(n, 1 / n)] * 2, indexing="ij"))
    squares = (k**2).sum(axis=0)
    squares[0, 0] = 25  # the mean vorticity is zero, and is made to decay
    rates, half, kept = -0.5 * squares, np.s_[..., : n // 2 + 1], (abs(k) < n / 3).all(axis=0)
    gradients = (1j * kept * np.array([k[1] / squares, -k[0] / squares, k[0], k[1]]))[half]
    steady, swaying = np.cos(2 * y) + 0.3 * np.sin(x + y), 0.5 * np.sin(x) + 0.4 * np.cos(x - 2 * y)

    def rest(t: float, w: Any) -> Any:
        u, v, along_x, along_y = fft.irfft2(gradients * w)
        return kept[half] * fft.rfft2(steady + np.cos(t) * swaying - u * along_x - v * along_y)

    def f(t: float, vorticity: Any) -> Any:
        w = fft.rfft2(vorticity.reshape(n, n))
        return fft.irfft2(rates[half] * w + rest(t, w)).ravel()

    def shifted(z: complex) -> Callable[[Any], Any]:
        gains = 1 / (z - rates)
        return lambda r: fft.ifft2(gains * fft.fft2(r.reshape(n, n))).ravel()

    def modal() -> Modal:
        first = fft.rfft2(np.cos(y) + np.sin(x - y))
        return Modal(rates[half], rest, first, lambda w: fft.irfft2(w).ravel(), 12.0, 1200)

    thirds = [(i * n // 3, j * n // 3) for i in range(3) for j in range(3)][1:]
    return Case(Problem(f, variables=n * n, precondition=shifted), [i * n + j for i, j in thirds], modal)


def finite_elements(refinements: int, *, with_jacobian: bool) -> Case:
    """Allen–Cahn again, on scikit-fem's linear triangles with their full mass matrix; p = 3."""
    from skfem import Basis, ElementTriP1, MeshTri
    from skfem.models import laplace, mass

    basis = Basis(MeshTri.init_symmetric().refined(refinements).scaled([np.pi, np.pi]), ElementTriP1())
    inner = basis.complement_dofs(basis.get_dofs())
    M, K = (form.assemble(basis)[inner][:, inner] for form in (mass, laplace))
    x, y = basis.doflocs[:, inner]
    shape = np.sin(2 * x) * np.sin(y) + 0.5 * np.sin(2 * x) * np.sin(3 * y)

    def reaction(t: float, u: Any) -> Any:
        return M @ (u * (3 - u * u) + np.cos(t) * shape)

    def f(t: float, u: Any) -> Any:
        return reaction(t, u) - K @ u

    def jac(t: float, u: Any) -> Any:
        return M @ sparse.diags(3 - 3 * u * u) - K

    def modal() -> Modal:
        values, V = eigh(K.toarray(), M.toarray())
        first = (M @ (np.sin(x) * (0.5 * np.sin(y) + np.sin(2 * y)))) @ V
        return Modal(3 - values, lambda t, w: reaction(t, V @ w) @ V - 3 * w, first, V.dot, 4.0, 400)

    problem = Problem(f, variables=len(x), mass=M, **({"jac": jac} if with_jacobian else {"linear": -K}))
    places = np.pi * np.array([(0.3, 0.3), (0.3, 0.7), (0.7, 0.5)])
    return Case(problem, [int(np.argmin(np.hypot(x - a, y - b))) for a, b in places], modal)


def chain(n: int, damping: float = 0.01, frequency: float = 1.4, cubic: float = 3.0) -> Case:
    """n masses between walls, one of them forced and held by a cubic spring, with a sparse Jacobian; p = 2.

    The first mode has frequency 1, and this share of critical damping, which is mostly in the springs.
    """
    j, unit = n // 3, 2 - 2 * np.cos(np.pi / (n + 1))
    K, identity = -second_difference(n) / unit, sparse.identity(n)
    A = sparse.bmat([[None, identity], [-K, -damping * (0.2 * identity + 1.8 * K)]], "csc")
    spring = sparse.csc_matrix(([n / 20], ([n + j], [j])), A.shape)

    def force(t: float, x: float) -> float:
        return n / 20 * (0.7 * np.cos(frequency * t) - cubic * x**3)

    def f(t: float, u: Any) -> Any:
        rates = A @ u
        rates[n + j] += force(t, u[j])
        return rates

    def jac(t: float, u: Any) -> Any:
        return A - 3 * cubic * u[j] ** 2 * spring

    def modal() -> Modal:
        values, V = np.linalg.eig(A.toarray())
        pushed, seen = np.linalg.solve(V, np.eye(2 * n)[n + j]), V[j]

        def rest(t: float, w: Any) -> Any:
            return pushed * force(t, seen.dot(w).real)

        return Modal(values, rest, 0 * values, lambda w: (V @ w).real, 5 / damping, int(200 / damping))

    return Case(Problem(f, jac, variables=2 * n), [j, n + j], modal)
