"""Each safeguard of the solver, on a problem that goes wrong without it."""

import numpy as np
import pytest
from scipy.integrate import quad

from benchmarks.calibration.cases import draw_cases
from benchmarks.calibration.outcome import examine
from nairm_cli import get_problem, solve_point
from nairm_cli.algorithms.point.bvp.conditions import FixedChart, Plane
from nairm_cli.algorithms.point.bvp.inertial import InertialProblem
from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.algorithms.point.continuation.steps import _resolved
from nairm_cli.algorithms.point.estimate.refine import solve_adaptively
from nairm_cli.numerics.curve import Mesh
from tests.algorithms.point.systems import attractor, flow, system


def case(name, index):
    return next(each for each in draw_cases(0, [name]) if each.index == index)


def window_at_rest(problem, state, edges):
    """Unit scales, the first variable given, and a far end along its axis."""
    scaled, state = ScaledSystem(problem, 1, 1e-6, 1e-9, scale=np.ones(problem.d)), np.array(state, float)
    mesh = Mesh(scaled.tableau, 0.0, np.array(edges, float))
    chart = FixedChart(W=np.eye(problem.d, 1), centre=state)
    return InertialProblem(
        scaled, mesh, np.tile(state, (len(mesh.times), 1)), Plane(state, np.eye(problem.d)), chart
    )


@pytest.mark.parametrize(
    ("name", "index"),
    [
        pytest.param("non-normal", 7, id="a given T is reached directly, past a pole"),
        pytest.param("non-normal", 12, id="a turning far end: at the origin, relaxed finely, and never far"),
        pytest.param("unstable", 11, id="another start is tried"),
        pytest.param("stable-blow-up", 5, id="shorter windows are tried"),
        pytest.param("rotating-blow-up", 15, id="the scales of a poor guess are renewed"),
        pytest.param("far-away", 15, id="the frame is kept where the gap closes for a moment"),
    ],
)
def test_a_case_that_converges_only_so(name, index):
    outcome = examine(case(name, index))
    assert outcome.status == "converged" and outcome.estimate >= outcome.error


@pytest.mark.parametrize(
    ("name", "index", "least"),
    [
        pytest.param("zero-forcing", 11, 1.0, id="the last interval's stiff error is raised"),
        pytest.param("blow-up", 14, 1.0, id="a window just short of a blow-up is trusted less"),
    ],
)
def test_a_case_that_is_underestimated_otherwise(name, index, least):
    assert examine(case(name, index)).ratio >= least


def test_a_kink_just_after_an_edge_is_seen():
    point = solve_point(system(x="1", y="-10*(y - abs(x))"), values=[0.935], rtol=1e-9, atol=1e-11)
    assert abs(point.u[1] - (0.835 + 0.2 * np.exp(-9.35))) <= point.error_estimate < 1e-9


def test_a_broad_strong_pulse_long_before_the_window_is_seen():
    exact = quad(lambda t: 1e8 * np.exp(t - ((t + 25) / 2) ** 2), -45, 0, points=[-25])[0]
    point = solve_point(system(x="-x/100", y="-y + 1e8*exp(-((t + 25)/2)^2)"), values=[1])
    assert point.u[1] == pytest.approx(exact, rel=1e-6)


def test_a_model_that_is_undefined_at_zero_gets_another_first_state():
    """log(b/a) = 0.1 / 10 on the manifold."""
    point = solve_point(system(a="-a/10", b="-10*b*log(b/a)"), values=[1])
    assert point.u[1] == pytest.approx(np.exp(0.01), rel=1e-6)


def test_the_mesh_resolves_a_wave_that_the_solution_does_not_stir():
    """Radau would damp it on long intervals, and so fake a gap."""
    solution = solve_adaptively(window_at_rest(system(a="0", b="-c", c="b"), [1, 0, 0], [-90, -60, -30, 0]))
    assert not solution.has_gap


def test_rates_are_renewed_where_newtons_method_did_not_need_them():
    """a moves by less than makes the factors stale, but b's rate falls from −4 to 0."""
    window = window_at_rest(system(a="0", b="-100*(1.04 - a)*b"), [1, 0], np.linspace(-3, 0, 7))
    assert window.solve(exact=True)
    moved = window.with_chart(FixedChart(W=np.eye(2, 1), centre=np.array([1.04, 0])), window.system)
    assert not solve_adaptively(moved).has_gap


def test_a_rough_window_is_at_least_resolved():
    window = _resolved(
        window_at_rest(system(a="0", b="-b + 5*sin(5*t)"), [1, 0], [-9, -6, -3, 0]), exact=False
    )
    assert window.point[1] == pytest.approx(-25 / 26, abs=0.01)


def test_the_next_state_of_a_series_is_found_by_a_shift_in_time():
    kse, u = get_problem("kse"), attractor()[0]
    later = flow(kse, u, [0, 1e-3])[0][-1]
    point = solve_point(kse, values=later[:8], guess=solve_point(kse, values=u[:8]))
    assert point.u == pytest.approx(later, abs=1e-6)
    assert point.statistics["newton_iterations"] <= 3 and "factorisations" not in point.statistics


def test_a_tolerance_below_rounding_ends_the_search():
    assert "Rounding" in examine(case("stable-lorenz-63", 5)).message


def test_a_long_newton_step_is_tested_with_new_factors(monkeypatch):
    def work():
        points = [solve_point(get_problem("kse"), values=u[:8], rtol=1e-8) for u in attractor()]
        return sum(point.statistics["factorisations"] for point in points)

    with_it = work()
    monkeypatch.setattr("nairm_cli.numerics.newton.BOLD_CONTRACTION", 0.0)
    assert with_it < work()
