"""Conserved totals in points, trajectories and spectra, against linear algebra and forward solutions."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from nairm_cli import InputError, Problem, SolveError, from_equations, solve_point, spectrum, trajectory
from nairm_cli.algorithms.progress import silent
from nairm_cli.algorithms.settings import from_keywords
from nairm_cli.algorithms.trajectory.api import SECTIONS
from nairm_cli.algorithms.trajectory.follow import begin, follow
from nairm_cli.algorithms.trajectory.plan import Plan
from nairm_cli.algorithms.trajectory.state import State
from nairm_cli.problems.structure import Structure

# A ⇌ B ⇌ C, whose manifold is the equilibrium plus the slow eigenvector.
K = np.array([[-100.0, 50, 0], [100, -51, 1], [0, 1, -1]])
VALUES, VECTORS = (part.real[..., np.argsort(-np.linalg.eig(K)[0].real)] for part in np.linalg.eig(K))
REST, SLOW, FAST = VECTORS[:, 0] / VECTORS[:, 0].sum(), VECTORS[:, 1], VECTORS[:, 2]
ON = REST + 0.1 * SLOW
TIGHT = {"rtol": 1e-9, "atol": 1e-12}


def chain(start=(1, 0, 0), conserved="auto"):
    return Problem(lambda t, u: K @ u, K, variables=["A", "B", "C"], start=start, conserved=conserved)


@pytest.mark.parametrize("i", range(3))
def test_any_variable_may_be_given(i):
    point = solve_point(chain(), values={"ABC"[i]: ON[i]}, **TIGHT)
    assert (point.status, point.p, point.conserved) == ("converged", 1, {"A + B + C": 1.0})
    assert point.u[i] == ON[i]
    assert (np.abs(point.u - ON) <= point.errors + 1e-15).all()
    assert abs(point.Q[:, 0] @ SLOW) == pytest.approx(1)
    np.testing.assert_allclose(point.window.u.sum(axis=1), 1, rtol=1e-13)
    np.testing.assert_allclose(point.window.y[-1], point.u @ point.window.Q[-1])


@pytest.mark.parametrize("start", [None, (1, 0, 0), (0, 0, 1)])
def test_near_is_projected_orthogonally_and_tracks_along_the_fast_direction(start):
    state = ON + 0.05 * FAST
    near = solve_point(chain(start), near=state, p=1, **TIGHT)
    np.testing.assert_allclose(near.u, REST + SLOW * (SLOW @ (state - REST)), atol=1e-9)
    assert "total" not in near.message
    np.testing.assert_allclose(solve_point(chain(start), tracks=state, p=1, **TIGHT).u, ON, atol=1e-9)


def test_a_total_that_moves_is_said():
    assert "moves A + B + C from 2 to 1" in solve_point(chain(), near=2 * ON, p=1).message
    free = chain(None, "none")
    assert "conserved total of the given state: A + B + C" in solve_point(free, near=[1, 0, 0], p=2).message
    assert "conserved" not in solve_point(free, near=ON, p=2).message
    assert "total of the start" in solve_point(chain(conserved="none"), values=2 * ON[1:]).message


def test_the_stable_manifold_has_the_totals_of_its_solution():
    point = solve_point(chain(None), kind="stable", about=ON, values={"A": (ON + 0.1 * FAST)[0]}, **TIGHT)
    assert point.p == 1
    np.testing.assert_allclose(point.u, ON + 0.1 * FAST, atol=1e-9)


def test_any_earlier_point_serves_as_a_guess():
    problem = chain()
    first = solve_point(problem, values={"C": 0.3})
    plain = solve_point(chain(conserved="none"), values=ON[1:], p=2)
    for guess in (first, pickle.loads(pickle.dumps(first)), plain, REST):
        for i in range(3):
            point = solve_point(problem, values={"ABC"[i]: ON[i]}, guess=guess, **TIGHT)
            np.testing.assert_allclose(point.u, ON, atol=1e-9)
    again = solve_point(chain(conserved="none"), values={"B": ON[1], "C": ON[2]}, guess=first)
    np.testing.assert_allclose(again.u, ON, atol=1e-6)


def test_a_species_that_has_become_rare_keeps_its_digits():
    """A starts with all of the total, but is 1e-13 of it on the manifold."""
    equations = {"A": "1e-10*B - 1000*A", "B": "1000*A - 1e-10*B - B", "C": "B"}
    problem = from_equations(equations, start=[1, 0, 0], conserved="auto")
    point = solve_point(problem, values={"C": 0.5}, atol=1e-30)
    assert point.status == "converged"
    assert point.u[0] == pytest.approx(0.5e-10 / 999, rel=1e-6, abs=0)


def test_a_negative_concentration_is_said():
    problem = chain()
    problem.structure = Structure(concentrations=(0, 1, 2))
    assert "concentration of B is negative" in solve_point(problem, values={"C": 1.2}).message
    assert "negative" not in solve_point(problem, values={"C": 0.9}).message


def test_a_law_that_sampling_found_falsely_is_no_wrong_point():
    def f(t, u):
        return K @ u - [0, 0, max(0, 1e-4 - abs(u[2] - ON[2]))]

    with pytest.raises(SolveError, match=r"A \+ B \+ C is conserved wherever f was sampled"):
        solve_point(
            Problem(f, variables=["A", "B", "C"], start=[1, 0, 0], conserved="auto"), values={"C": ON[2]}
        )


@pytest.mark.parametrize(
    ("problem", "settings", "words"),
    [
        (chain(None), {"values": [0.3]}, "problem.start, which is missing"),
        (chain(), {"values": [0.3, 0.3]}, "leave 2 variables free"),
        (chain(), {"y": [0.3]}, "Use values"),
        (chain(), {"values": [0.3], "far_end": {"householder": 0}}, "Use auto"),
        (chain(), {"values": [0.3], "kind": "stable"}, "manifold.about, which is missing"),
    ],
)
def test_settings_that_do_not_suit_totals(problem, settings, words):
    with pytest.raises(InputError, match=words):
        solve_point(problem, **settings)


@pytest.mark.parametrize("method", ["dopri5", "full"])
def test_a_long_trajectory_and_its_frame_keep_the_total(method):
    path = trajectory(chain(), values={"C": ON[2]}, t_end=40, times=[1.0], method=method)
    np.testing.assert_allclose(path.u[1], expm(K) @ ON, atol=2e-6)
    np.testing.assert_allclose(path.u.sum(axis=1), 1, rtol=1e-12)
    np.testing.assert_allclose(np.abs(path.Q[:, :, 0] @ SLOW), 1, rtol=1e-6)


def test_a_trajectory_resumes_to_the_last_bit():
    settings = {"near": ON, "p": 1, "t_end": 1.0, "compare": False}
    plan, states = Plan(chain(None), *from_keywords(settings, *SECTIONS)), []
    last = follow(plan, begin(plan, silent), lambda row: None, states.append, silent)
    afresh, stored = replace(plan, problem=chain(None)), State.from_arrays(states[1].to_arrays())
    again = follow(afresh, stored, lambda row: None, lambda state: None, silent)
    assert again.node.u.tolist() == last.node.u.tolist()


def test_a_nonlinear_trajectory_keeps_its_order():
    equations = {"A2": "-r", "A": "2*r - s", "B": "s"}
    problem = from_equations(
        equations, {}, {"r": "100*(A2 - A^2)", "s": "A - B"}, start=[1, 0, 0], conserved="auto"
    )
    errors = []
    for dt in (0.1, 0.05):
        path = trajectory(problem, values={"B": 0.3}, t_end=0.4, method="rk4", dt=dt, rtol=1e-12, atol=1e-13)
        end = solve_ivp(problem.f, (0, 0.4), path.u[0], "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
        errors.append(np.abs(path.u[-1] - end).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.5)


def test_the_spectrum_leaves_the_totals_out_or_goes_past_them():
    kept = spectrum(chain(), vectors=True)
    np.testing.assert_allclose(kept.exponents, VALUES[1:], rtol=1e-3)
    assert (kept.suggested_p, kept.suggested_variables) == (1, ("ABC"[np.argmax(np.abs(SLOW))],))
    np.testing.assert_allclose(kept.u, REST, atol=1e-6)
    np.testing.assert_allclose(np.abs(kept.lyapunov.vectors[0].T @ VECTORS[:, 1:]).diagonal(), 1, rtol=1e-5)
    counted = spectrum(chain(conserved="none"))
    assert counted.suggested_p == 2
    assert "counts 1 conserved total" in counted.message


def test_a_network_gets_the_first_gap_that_is_wide():
    rates = np.array([1, 1.5, 2.5, 20, 30])
    problem = Problem(
        lambda t, u: -rates * u, -np.diag(rates), variables=5, start=np.ones(5), conserved="auto"
    )
    found = spectrum(problem)
    assert (found.suggested_p, found.suggested_variables) == (3, ("u1", "u2", "u3"))
