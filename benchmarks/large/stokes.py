"""Stokes flow in the unit square, by Taylor–Hood elements: index 2, with a constant constraint."""

from typing import Any

import numpy as np
from scipy.sparse import bmat, csc_array
from scipy.sparse.linalg import eigs

from benchmarks.states import Array
from nairm_cli import Problem


def stokes(refinements: int = 3) -> tuple[Problem, Any]:
    """M u' = A u for the velocities and the pressures, one of which is held at zero; and A."""
    import skfem
    from skfem.helpers import dot
    from skfem.models.general import divergence
    from skfem.models.poisson import vector_laplace

    velocity = skfem.Basis(skfem.MeshTri().refined(refinements), skfem.ElementVector(skfem.ElementTriP2()))
    inner = velocity.complement_dofs(velocity.get_dofs())
    K, M = (
        form.assemble(velocity)[inner][:, inner]
        for form in (vector_laplace, skfem.BilinearForm(lambda u, v, _: dot(u, v)))
    )
    B = divergence.assemble(velocity, velocity.with_element(skfem.ElementTriP1()))[1:, inner]
    A, mass = csc_array(bmat([[-K, B.T], [B, None]])), bmat([[M, None], [None, csc_array((B.shape[0],) * 2)]])
    return Problem(lambda t, u: A @ u, A, variables=A.shape[0], mass=mass, autonomous=True), A


def first_mode(A: Any, mass: Any) -> tuple[float, Array]:
    """Its rate and its shape, by ARPACK."""
    (rate,), vectors = eigs(A, 1, mass, sigma=0.0, v0=np.random.default_rng(0).random(A.shape[0]))
    mode = vectors[:, 0]
    return float(rate.real), (mode / mode[np.argmax(np.abs(mode))]).real
