"""Each safeguard of the solver, on a problem that goes wrong without it."""

import numpy as np
import pytest
from scipy.integrate import quad

from benchmarks.baselines import FIGURE_5_WINDOW, FIGURE_5_Y
from benchmarks.calibration.cases import draw_cases
from benchmarks.calibration.outcome import examine
from nairm_cli import AccuracyWarning, Problem, get_problem, solve_point
from nairm_cli.algorithms.point.bvp.conditions import FixedChart, Plane
from nairm_cli.algorithms.point.bvp.inertial import InertialProblem
from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.algorithms.point.estimate.refine import solve_adaptively
from nairm_cli.algorithms.point.window_length.steps import _resolved
from nairm_cli.numerics.curve import Mesh
from nairm_cli.numerics.tolerance import Accuracy
from tests.algorithms.point.systems import attractor, flow, system


def case(name, index, seed=0):
    return next(each for each in draw_cases(seed, [name]) if each.index == index)


def window_at_rest(problem, state, edges):
    """Unit scales, the first variable given, and a far end along its axis."""
    scaled, state = (
        ScaledSystem(problem, 1, Accuracy(1e-6, 1e-9), scale=np.ones(problem.d)),
        np.array(state, float),
    )
    mesh = Mesh(scaled.tableau, 0.0, np.array(edges, float))
    chart = FixedChart(W=np.eye(problem.d, 1), centre=state)
    return InertialProblem(
        scaled, mesh, np.tile(state, (len(mesh.times), 1)), Plane(state, np.eye(problem.d)), chart
    )


@pytest.mark.parametrize(
    "drawn",
    [
        pytest.param(("non-normal", 7), id="a given T is reached directly, past a pole"),
        pytest.param(("non-normal", 12), id="a turning far end is followed"),
        pytest.param(("unstable", 11), id="another start is tried"),
        pytest.param(("stable-blow-up", 5), id="shorter windows are tried"),
        pytest.param(("stable-blow-up", 5, 20), id="the last interval's stiff error is raised"),
    ],
)
def test_a_case_that_converges_only_so(drawn):
    outcome = examine(case(*drawn))
    assert outcome.status == "converged" and outcome.estimate >= outcome.error


@pytest.mark.parametrize(
    ("drawn", "least", "most"),
    [
        pytest.param(("blow-up", 14), 1, 100, id="a window just short of a blow-up is trusted less"),
        pytest.param(("blow-up", 4), 1, 100, id="the frame is kept where the gap closes for a moment"),
        pytest.param(("rotating-blow-up", 9), 1, 100, id="the error's rate of fall is fitted"),
        pytest.param(("rotating-blow-up", 0, 23), 1 / 3, 100, id="a past that is blowing up is no solution"),
        pytest.param(("past-pulse", 9), 1, 100, id="a given T is held against a longer one"),
        pytest.param(("rotating2d", 15, 13), 1, 100, id="no error is far above the point's size"),
        pytest.param(("fast-forcing", 6, 12), 1, 100, id="a fast forcing is relaxed finely"),
        pytest.param(("turning-fast", 12, 13), 1, 100, id="a turning far end is linearised at the origin"),
        pytest.param(("stable-turning", 4, 12), 1, 100, id="a stable window starts from a forward solution"),
    ],
)
def test_a_case_that_is_misjudged_otherwise(drawn, least, most):
    assert least <= examine(case(*drawn)).ratio <= most


def test_a_kink_just_after_an_edge_is_seen():
    """In a Python model, whose formula does not show it."""
    problem = Problem(lambda t, u: [1, -10 * (u[1] - abs(u[0]))], variables=2)
    point = solve_point(problem, values=[0.935], rtol=1e-9, atol=1e-11)
    assert abs(point.u[1] - (0.835 + 0.2 * np.exp(-9.35))) <= point.error_estimate < 1e-9


@pytest.mark.parametrize("x", [0.37, 0.8])
def test_the_interval_of_a_jump_is_cut_as_its_low_order_asks(x):
    point = solve_point(system(x="1", y="-10*y + heaviside(x)"), values=[x])
    assert point.status == "converged" and point.u[1] == pytest.approx(-np.expm1(-10 * x) / 10, rel=1e-6)


def test_the_move_that_a_pulse_makes_is_no_change_of_branch():
    problem = system(x="-x/10 + y/100", y="-y*(1 + x^2) - y^2/5 + 1.042e4*(0 < t < 0.0024)")
    assert solve_point(problem, t=2.58, values=[1]).status == "converged"


def test_refining_stops_where_it_does_not_help():
    with pytest.warns(AccuracyWarning):
        point = solve_point(system(x="1", y="-10*y + x^2"), values=[0.3], rtol=1e-15, atol=1e-18)
    assert point.u[1] == pytest.approx(0.005, rel=1e-12)
    assert point.statistics["newton_iterations"] < 50


def test_free_variables_are_run_to_rest_before_newtons_method():
    drawn = case("far-away", 9, 12)
    assert solve_point(drawn.system.problem, **drawn.settings).statistics["factorisations"] < 300


def test_a_uniform_gap_lets_a_warm_start_do_without_its_anchor():
    problem = system(x="v", v="-x + (1 - x^2)*v/5", z="-20*z + x^2").adjusted(start=[2, 0, 0])
    first = solve_point(problem, values=[2, 0])
    assert first.start == "solution"
    assert solve_point(problem, values=[1.99, 0], guess=first).statistics.get("factorisations", 0) < 5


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


def test_a_carried_estimate_is_raised_with_the_move():
    problem = system(x="-x/3", y="-10*x^3*(y - sin(3*x)) - x*cos(3*x)")
    point = solve_point(problem, values=[0.98], guess=solve_point(problem, values=[1]))
    assert "factorisations" not in point.statistics
    assert abs(point.u[1] - np.sin(3 * 0.98)) <= point.error_estimate


def test_the_transient_from_the_papers_far_end_is_graded_at_once():
    settings = {"y": FIGURE_5_Y, "T": FIGURE_5_WINDOW, "far_end": {"householder": 0}, "atol": 1e-6}
    assert solve_point(get_problem("kse", modes=15), **settings).statistics["newton_iterations"] <= 8


def test_a_tolerance_below_rounding_ends_the_search():
    assert "Rounding" in examine(case("stable-lorenz-63", 5)).message


def test_a_long_newton_step_is_tested_with_new_factors(monkeypatch):
    def work():
        points = [solve_point(get_problem("kse"), values=u[:8], rtol=1e-8) for u in attractor()]
        return sum(point.statistics["factorisations"] for point in points)

    with_it = work()
    monkeypatch.setattr("nairm_cli.numerics.newton.BOLD_CONTRACTION", 0.0)
    assert with_it < work()
