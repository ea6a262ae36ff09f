"""A model from scikit-fem (pip install scikit-fem): M u' = f, with a sparse mass matrix and Jacobian."""

import numpy as np
from scipy import sparse
from skfem import Basis, ElementTriP1, MeshTri
from skfem.models import laplace, mass

from nairm_cli import Problem


def build(refinements: int = 4, growth: float = 14.0, forcing: float = 5.0) -> Problem:
    """u_t = Δu + growth · u − u³ + forcing · x cos 5t on an L-shaped plate, zero at its edge."""
    basis = Basis(MeshTri.init_lshaped().refined(refinements), ElementTriP1())
    # The boundary's values are fixed, so they are no variables. Left in, they would make M singular.
    inner = basis.complement_dofs(basis.get_dofs())
    M, K = (form.assemble(basis)[inner][:, inner] for form in (mass, laplace))
    x, y = basis.doflocs[:, inner]

    def f(t, u):
        return M @ (u * (growth - u * u) + forcing * np.cos(5 * t) * x) - K @ u

    def jac(t, u):
        return M @ sparse.diags(growth - 3 * u * u) - K

    names = [f"u{i + 1}" for i in range(len(x))]
    for name, (a, b) in {"west": (-0.5, 0.5), "corner": (-0.5, -0.5), "south": (0.5, -0.5)}.items():
        names[np.argmin(np.hypot(x - a, y - b))] = name
    return Problem(f, jac, variables=names, mass=M, start=np.ones(len(x)))
