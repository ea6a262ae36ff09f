"""One reaction–diffusion model, M u' = f, in every form that a Problem takes."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from nairm_cli import Problem

FORMS = ["mass and jac", "mass alone", "linear", "precondition"]


class Rod:
    """u_t = u_xx + 2u − u³ + forcing on (0, π), by linear elements of uneven length."""

    def __init__(self, n, forcing=0.5):
        nodes = np.linspace(0, np.pi, n + 2)
        nodes += 0.2 * np.sin(2 * nodes)
        h, self.n, self.x, self.forcing = np.diff(nodes), n, nodes[1:-1], forcing
        self.M = sparse.diags([h[1:-1] / 6, (h[:-1] + h[1:]) / 3, h[1:-1] / 6], [-1, 0, 1], format="csc")
        self.L = sparse.diags([1 / h[1:-1], -1 / h[:-1] - 1 / h[1:], 1 / h[1:-1]], [-1, 0, 1], format="csc")
        self.start, self.shape = np.sin(self.x), np.sin(2 * self.x)

    def reaction(self, t, u):
        return u * (2 - u * u) + self.forcing * np.cos(t) * self.shape

    def f(self, t, u):
        return self.L @ u + self.M @ self.reaction(t, u)

    def jac(self, t, u):
        return self.L + self.M @ sparse.diags(2 - 3 * u * u)

    def shifted(self, z):
        return splu(z * self.M - self.L).solve

    def problem(self, form, **options):
        given = {
            "mass and jac": {"jac": self.jac},
            "mass alone": {},
            "linear": {"linear": self.L},
            "precondition": {"precondition": self.shifted},
        }
        return Problem(self.f, variables=self.n, mass=self.M, start=self.start, **given[form] | options)

    def explicit(self):
        """The same with M inverted by hand."""
        A = np.linalg.solve(self.M.toarray(), self.L.toarray())
        return Problem(
            lambda t, u: A @ u + self.reaction(t, u),
            lambda t, u: A + np.diag(2 - 3 * u * u),
            variables=self.n,
        )

    def forward(self, times):
        """States on the manifolds, (m, n), from SciPy alone: the solution has run since t = −6."""
        from scipy.integrate import odeint

        plain, tight = self.explicit(), {"rtol": 1e-11, "atol": 1e-12, "tfirst": True, "mxstep": 10**5}
        return odeint(plain.f, 0.01 * self.start, [-6, *times], Dfun=plain.jac, **tight)[1:]
