import numpy as np
import pytest

from nairm_cli.numerics.curve import Mesh, redistribute, residual, split
from nairm_cli.numerics.radau import radau
from nairm_cli.numerics.stages import factor
from nairm_cli.numerics.window.defect import defect


def test_three_stages_are_the_published_method():
    root = np.sqrt(6)
    assert radau(3).c == pytest.approx([(4 - root) / 10, (4 + root) / 10, 1], abs=1e-15)
    assert radau(3).b == pytest.approx([(16 - root) / 36, (16 + root) / 36, 1 / 9], abs=1e-15)


@pytest.mark.parametrize("s", [2, 3, 5, 6])
def test_the_quadrature_has_order_2s_minus_1_and_no_more(s):
    errors = [abs(radau(s).b @ radau(s).c ** k - 1 / (k + 1)) for k in range(2 * s)]
    assert max(errors[:-1]) < 1e-14 < 1e-8 < errors[-1]


@pytest.mark.parametrize("s", [3, 5, 6])
def test_the_eigenbasis_gives_back_the_matrix(s):
    method = radau(s)
    rebuilt = (method.from_eigenbasis * method.eigenvalues) @ method.to_eigenbasis
    assert rebuilt.real == pytest.approx(method.A_inverse, abs=1e-10)


def test_a_mesh_interpolates_polynomials_of_its_degree():
    mesh = Mesh(radau(5), 7.0, np.array([-2.0, -1.5, -0.2, 0.0]))
    offsets = np.concatenate([np.linspace(-2, 0.05, 23), mesh.offsets])
    found = mesh.interpolate(mesh.offsets[:, None] ** 5, offsets, hold=False)
    assert found[:, 0] == pytest.approx(offsets**5, abs=1e-12)


def test_new_edges_keep_the_span():
    edges = np.array([0.0, 1.0, 3.0])
    assert split(edges, np.array([2, 1])).tolist() == [0, 0.5, 1, 3]
    assert redistribute(edges, np.array([0.5, 1.5])) == pytest.approx([0, 5 / 3, 3])


@pytest.mark.parametrize("s", [3, 5, 6])
def test_the_defect_gives_the_local_error(s):
    def rates(t, u):
        return -u + 3 * np.cos(3 * t)[:, None] + np.sin(3 * t)[:, None]

    h = 0.06 * s
    mesh, step = Mesh(radau(s), 0.3, np.array([0.0, h])), factor(radau(s), h, -np.ones((s, 1, 1)), 0.0)
    u = np.full((s + 1, 1), np.sin(0.9))
    u[1:, 0] += step.respond(residual(mesh, u, rates(mesh.times[1:], u[1:])).ravel())
    slopes = rates(mesh.times[1:], u[1:])[None]
    missed = defect(
        mesh.tableau,
        mesh.h,
        mesh.pieces(u),
        slopes,
        lambda at, states: rates(mesh.times_within(at), states[0])[None],
        mesh.at_break,
    )
    estimate = step.respond(missed.ravel())[-1]
    assert estimate == pytest.approx(np.sin(3 * (0.3 + h)) - u[-1, 0], rel=0.3, abs=0)
