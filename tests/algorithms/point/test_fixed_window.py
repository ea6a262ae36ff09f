"""The finite-T problem, against shooting and solve_bvp."""

import numpy as np
import pytest
from scipy.optimize import brentq

from benchmarks import baselines
from nairm_cli import AccuracyWarning, SolveError, get_problem, solve_point
from nairm_cli.algorithms.point.bvp.conditions import FixedChart, Plane
from nairm_cli.algorithms.point.bvp.inertial import InertialProblem
from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.numerics.curve import Mesh
from nairm_cli.numerics.householder import apply_transpose, frame_of, integrate_reflectors
from nairm_cli.numerics.radau import radau
from nairm_cli.numerics.tolerance import Accuracy
from tests.algorithms.point.systems import TIGHT, attractor, flow, forced_saddle, system

KSE, ROTATING = get_problem("kse"), get_problem("rotating2d")
FIRST = frame_of(np.array([[1.0], [0.3]]))


def shot(T, v):
    """The rotating problem's point, from the far end's line for ŵ = 0.3."""

    def end(along):
        return flow(ROTATING, along * FIRST[:, 0], [-T, 0.0])[0][-1]

    return end(brentq(lambda along: end(along)[0] - v, -0.4, 0.4, xtol=1e-15))


@pytest.mark.parametrize(("s", "n"), [(3, 32), (5, 12), (6, 14)])
def test_the_collocation_has_order_2s_minus_1(s, n):
    """a = e^(−t) and b = sin 7t solve this system."""
    problem = system(a="-a", b="-(b - sin(7*t))*(a + b^2) + 7*cos(7*t)")
    scaled, errors = ScaledSystem(problem, 1, Accuracy(1e-15, 1e-15), scale=np.ones(2)), []
    plane, chart = (
        Plane(np.array([0, np.sin(-14)]), np.eye(2)),
        FixedChart(W=np.eye(2, 1), centre=np.array([1.0, 0.0])),
    )
    for count in (n, 2 * n):
        mesh = Mesh(radau(s), 0.0, np.linspace(-2, 0, count + 1))
        window = InertialProblem(scaled, mesh, np.ones((count * s + 1, 2)), plane, chart)
        assert window.solve(exact=True, iterations=40)
        errors.append(abs(window.point[1]))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2 * s - 1, abs=0.5)


@pytest.mark.parametrize("start", ["continuation", "ivp"])
def test_values_against_shooting(start):
    point = solve_point(
        ROTATING, values={"v": 0.1}, T=1.7, far_end={"householder": 0.3}, start=start, **TIGHT
    )
    assert (point.status, point.T, point.start) == ("converged", 1.7, start)
    assert point.u == pytest.approx(shot(1.7, 0.1), abs=1e-10)
    assert "exceeds the tolerance" in point.message


@pytest.mark.parametrize("settings", [{}, {"frame": "householder", "start": "ivp"}])
def test_figure_5_against_the_papers_own_unknowns(settings):
    y, T = baselines.FIGURE_5_Y, baselines.FIGURE_5_WINDOW
    point = solve_point(KSE, y=y, T=T, far_end={"householder": 0}, rtol=1e-8, atol=1e-9, **settings)
    assert point.u == pytest.approx(baselines.paper_point(KSE, y, T, nodes=30, tol=1e-4), abs=3e-8)
    assert point.start == settings.get("start", "continuation")
    window = point.window
    assert window.y[-1] == pytest.approx(y, abs=1e-8) and np.abs(window.x[0]).max() < 1e-12
    assert window.Q[0] == pytest.approx(-np.eye(15, 6), abs=1e-14)


def test_an_attractor_state_is_given_back():
    for u in attractor():
        assert solve_point(KSE, values=u[:8], T=0.2, **TIGHT).u == pytest.approx(u, abs=1e-8)


@pytest.mark.parametrize("frame", ["qr", "householder"])
def test_the_window_is_a_solution_with_the_variational_flows_frame(frame):
    problem = get_problem("lorenz2layer", K=4, J=1)
    w_hat = [[0.2] * 7, [-0.5] * 6, [1.5] * 5]
    window = solve_point(
        problem, y=[1, -1, 2], T=0.2, far_end={"householder": w_hat}, frame=frame, **TIGHT
    ).window
    u, Q = flow(problem, window.u[0], window.t, window.Q[0])
    assert window.u == pytest.approx(u, abs=1e-5) and window.u[-1] == pytest.approx(u[-1], abs=1e-8)
    assert window.Q == pytest.approx(Q, abs=1e-7)
    assert window.Q.swapaxes(1, 2) @ window.Q == pytest.approx(
        np.broadcast_to(np.eye(3), (len(u), 3, 3)), abs=1e-13
    )
    assert window.householder[0][3:, 2] == pytest.approx(1.5)
    z = apply_transpose(window.householder, window.u)
    assert np.abs(z[:, :3]) == pytest.approx(np.abs(window.y)) and z[:, 3:] == pytest.approx(window.x)


def test_the_frames_agree_through_several_reembeddings():
    settings = {"y": [0.1], "T": 9.0, "far_end": {"householder": 0.3}, **TIGHT}
    by_qr, by_householder = (
        solve_point(ROTATING, frame=frame, **settings) for frame in ("qr", "householder")
    )
    assert by_qr.u == pytest.approx(by_householder.u, abs=1e-9)
    assert by_qr.Q == pytest.approx(by_householder.Q, abs=1e-8)
    assert len(by_householder.window.reembeddings) == len(by_qr.window.reembeddings) >= 3


@pytest.mark.parametrize(("point", "enters"), [({"y": [0.1]}, True), ({"values": [0.1]}, False)])
def test_the_householder_equations_enter_the_solve_where_the_conditions_use_a_frame(
    monkeypatch, point, enters
):
    """A fault planted in those equations must move the frame, and with y the point as well."""
    settings = {"T": 1.0, "far_end": {"householder": 0.3}, "frame": "householder", **point, **TIGHT}
    right = solve_point(ROTATING, **settings)
    right_frame = right.Q

    def too_fast(jacobian, *arguments):
        return integrate_reflectors(lambda offset: 1.01 * jacobian(offset), *arguments)

    monkeypatch.setattr("nairm_cli.algorithms.point.frames.integrate_reflectors", too_fast)
    wrong = solve_point(ROTATING, **settings)
    assert np.abs(wrong.Q - right_frame).max() > 1e-4
    assert (np.abs(wrong.u - right.u).max() > 1e-5) == enters


def test_a_forward_solution_that_blows_up_is_not_reported_as_the_start():
    point = solve_point(system(a="a^2", b="-10*(b - a)"), values=[1.0], T=3.0, start="ivp")
    assert point.start == "continuation"


def test_max_seconds_bounds_the_householder_equations(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("time.perf_counter", lambda: now[0])
    settings = {"y": [0.1], "T": 1.0, "far_end": {"householder": 0.3}}

    def slow(frames):
        now[0] = 10.0
        return frames.integrated

    monkeypatch.setattr("nairm_cli.algorithms.point.driver.with_householder_chart", slow)
    with pytest.warns(AccuracyWarning, match="max_seconds"):
        point = solve_point(ROTATING, frame="householder", max_seconds=5, **settings)
    assert point.u == pytest.approx(solve_point(ROTATING, **settings).u)
    assert point.window.y[-1] == pytest.approx(0.1)


def test_near_is_projected_along_the_frames_normal():
    near = attractor()[0] + 0.01
    point = solve_point(KSE, near=near, p=8, T=0.05, far_end={"householder": 0}, **TIGHT)
    Q = flow(KSE, point.window.u[0], [-0.05, 0.0], -np.eye(15, 8))[1][-1]
    assert np.abs(Q.T @ (point.u - near)).max() < 1e-9 < 1e-3 < np.abs(point.u - near).max()


@pytest.mark.parametrize("point", [{"x": [0.7]}, {"values": [0.7]}, {"near": [0.7, 0.1], "p": 1}])
def test_the_stable_problem_with_a_given_frame(point):
    about, problem = np.array([0.1, 0.2]), forced_saddle()
    found = solve_point(
        problem, kind="stable", about=about, T=1.5, far_end={"householder": 0.3}, **point, **TIGHT
    )
    (_, end), (_, Q) = flow(problem, found.u, [0, 1.5], FIRST)
    assert abs(Q.T @ (end - flow(problem, about, [0, 1.5])[0][-1])) < 1e-8
    assert found.Q == pytest.approx(FIRST)
    if "x" in point:
        assert found.window.x[0] == pytest.approx(point["x"])


def test_an_undamped_wave_is_resolved_over_a_long_window():
    wave = system(a="0", b="-c + a", c="b")
    point = solve_point(wave, values=[1.0], T=200.0, far_end={"householder": 0}, rtol=1e-7, atol=1e-7)
    assert point.u == pytest.approx([1, np.sin(200), 1 - np.cos(200)], abs=3e-7)
    assert point.error_estimate > 0.3


def test_the_continuation_gets_close_to_a_pole():
    point = solve_point(ROTATING, values=[1.0], T=2.0, far_end={"householder": 0.3}, **TIGHT)
    assert flow(ROTATING, point.window.u[0], [-2.0, 0.0])[0][-1] == pytest.approx(point.u, abs=1e-3)
    assert point.u[1] < -8


def test_a_window_past_the_ceiling_fails_with_a_remedy():
    with pytest.raises(SolveError, match=r"T = 5.*blows up beyond T = 0\.9.*T: auto"):
        solve_point(system(a="-a^2", b="-10*(b - a)"), values=[1.0], T=5.0)
