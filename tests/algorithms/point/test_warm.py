"""A warm start gives the cold answer, for less work."""

import pickle

import numpy as np
import pytest

from nairm_cli import InputError, get_problem, solve_point
from nairm_cli.algorithms.point import PointSolver
from nairm_cli.algorithms.point.guess.warm_start import WarmStart
from nairm_cli.algorithms.point.options import ManifoldOptions, SolverOptions
from tests.algorithms.point.systems import (
    TIGHT,
    attractor,
    davis_skodje,
    flow,
    forced_saddle,
    markus_yamabe,
    system,
)

KSE, LOOSE = get_problem("kse"), {"rtol": 1e-7, "atol": 1e-7}


@pytest.mark.parametrize("later", [1e-3, 0.02, 0.3])
@pytest.mark.parametrize("same_time", [True, False])
def test_a_later_state_of_the_attractor(later, same_time):
    u = attractor()[0]
    v = flow(KSE, u, [0, later])[0][-1]
    first = solve_point(KSE, values=u[:8], **LOOSE)
    point = solve_point(KSE, values=v[:8], t=0 if same_time else later, guess=first, **LOOSE)
    assert point.status == "converged" and np.abs(point.u - v).max() <= point.error_estimate


def test_a_nearby_point_needs_no_factorisation_and_leaves_the_guess_alone():
    problem = davis_skodje()
    first = point = solve_point(problem, values=[1.0], **TIGHT)
    for z in np.arange(1.01, 1.5, 0.01):
        point = solve_point(problem, values=[z], guess=point, **TIGHT)
        assert abs(point.u[1] - z / (1 + z)) <= max(point.error_estimate, 1e-15) < 1e-9
    assert "factorisations" not in solve_point(problem, values=[1.001], guess=first, **TIGHT).statistics
    assert first.window.u[-1] == pytest.approx([1, 0.5])


def test_a_loose_guess_does_not_pass_for_a_tight_answer():
    problem = davis_skodje(0.3)
    rough = solve_point(problem, values=[1.0], rtol=1e-2, atol=1e-2)
    assert solve_point(problem, values=[1.0], guess=rough, **TIGHT).u[1] == pytest.approx(0.5, abs=1e-9)
    short = solve_point(problem, values=[1.0], T=0.1)
    assert solve_point(problem, values=[1.0], guess=short, **TIGHT).u[1] == pytest.approx(0.5, abs=1e-9)


@pytest.mark.parametrize("T", [0.05, 2.0])
def test_a_fixed_T_is_kept_whatever_the_guess(T):
    problem, settings = davis_skodje(0.3), {"values": [1.0], "far_end": {"householder": 0.2}, **TIGHT}
    for guess in (solve_point(problem, T=0.5, **settings), solve_point(problem, values=[1.1])):
        warm = solve_point(problem, T=T, guess=guess, **settings)
        assert warm.T == T and warm.u == pytest.approx(solve_point(problem, T=T, **settings).u, abs=2e-9)


def test_a_guess_from_other_parameters_times_or_kinds():
    first = solve_point(davis_skodje(0.01), values=[1.0])
    assert solve_point(davis_skodje(0.2), values=[2.0], guess=first, **TIGHT).u[1] == pytest.approx(
        2 / 3, abs=1e-9
    )
    assert solve_point(markus_yamabe(), t=1.0, values=[1.0], guess=first).u[1] == pytest.approx(
        -np.tan(1), abs=1e-5
    )
    stable = solve_point(forced_saddle(), kind="stable", values=[1.0], guess=first)
    again = solve_point(forced_saddle(), kind="stable", t=np.pi / 2, values=[1.0], guess=stable)
    assert (stable.u[1], again.u[1]) == pytest.approx((-0.3, 0.1), abs=1e-6)


def test_the_guess_picks_the_sheet_of_a_folded_manifold():
    folded = system(a="-a/100", b="a + b - b^3")
    for sign in (1, -1):
        guess = solve_point(folded, near=[0.1, sign], p=1)
        assert solve_point(folded, values=[0.05], guess=guess).u[1] == pytest.approx(sign + 0.025, abs=0.01)


def test_stored_memory_repeats_a_solve_to_the_last_bit():
    u = attractor()[1]
    first = solve_point(KSE, values=u[:8])
    solver, state = PointSolver(KSE, ManifoldOptions(), SolverOptions()), flow(KSE, u, [0, 0.01])[0][-1]
    stored = WarmStart.from_arrays(first._warm_start.to_arrays())
    live, restored = (solver.project(0.01, state, first.Q, guess) for guess in (first._warm_start, stored))
    assert live.u.tolist() == restored.u.tolist() and live.u == pytest.approx(state, abs=1e-8)


def test_a_point_pickles_with_its_window():
    point = solve_point(davis_skodje(), values=[1.0])
    copy = pickle.loads(pickle.dumps(point))
    assert copy.window.u.tolist() == point.window.u.tolist()
    assert solve_point(davis_skodje(), values=[3.0], guess=copy).u[1] == pytest.approx(0.75, abs=1e-6)


@pytest.mark.parametrize(
    ("guess", "cause"), [([1.0, 0.5, 2.0], "full state of 2"), (None, "has 15 variables")]
)
def test_a_wrong_guess_is_refused(guess, cause):
    with pytest.raises(InputError, match=cause):
        solve_point(davis_skodje(), values=[1.0], guess=guess or solve_point(KSE, values=attractor()[0][:8]))
