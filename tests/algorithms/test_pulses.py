"""Points, trajectories and spectra under brief inputs, against exact answers."""

import math

import numpy as np
import pytest
from scipy.integrate import odeint, solve_ivp
from scipy.special import erfc

from nairm_cli import AccuracyWarning, Problem, from_equations, solve_point, spectrum, trajectory


def after_box(rate, tau, on, off):
    """y(τ) for y' = −rate·y + (1 from on to off)."""
    on, off = min(on, tau), min(off, tau)
    return -math.exp(-rate * (tau - off)) * math.expm1(-rate * (off - on)) / rate


def after_gaussian(rate, tau, centre, width):
    late = math.exp(-rate * (tau - centre) + (rate * width) ** 2 / 4)
    return width * math.sqrt(math.pi) / 2 * late * erfc(rate * width / 2 - (tau - centre) / width)


def pulses(seed, briefest, count=12):
    """The rate, τ, and a pulse's start, width and height: in the window, across τ, or beyond the far end."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        rate, tau = 10 ** random.uniform(-1, 3), random.choice([0, random.uniform(-50, 50)])
        width = 10 ** random.uniform(math.log10(briefest), 0.3) / rate
        start = tau - random.uniform(-0.5, 25) * random.choice([1, 0.2]) / rate
        yield rate, tau, start, width, 10 ** random.uniform(-2, 2.5) / width


def assert_right(point, exact):
    assert point.status == "converged"
    np.testing.assert_allclose(point.u, exact, rtol=1e-6, atol=1e-9)


def driven(forcing, rate=1.0, **parameters):
    return from_equations({"x": "-k*x/10", "y": f"-k*y + {forcing}"}, {"k": rate, **parameters})


def sampled(forcing, rate=1.0, **options):
    return Problem(lambda t, u: [-rate * u[0] / 10, -rate * u[1] + forcing(t)], variables=2, **options)


@pytest.mark.parametrize("form", ["heaviside(t - a) - heaviside(t - b)", "a <= t < b", "a < t <= b"])
def test_a_typed_box_of_any_width(form):
    for rate, tau, on, width, height in pulses(len(form), 1e-9):
        problem = driven(f"A*({form})", rate, A=height, a=on, b=on + width)
        assert_right(
            solve_point(problem, t=tau, values=[1]), [1, height * after_box(rate, tau, on, on + width)]
        )


def test_a_typed_gaussian():
    for rate, tau, centre, width, height in pulses(1, 1e-4):
        problem = driven("A*exp(-((t - c)/w)^2)", rate, A=height, c=centre, w=width)
        exact = height * after_gaussian(rate, tau, centre, width)
        assert_right(solve_point(problem, t=tau, values=[1]), [1, exact])


def test_a_python_box_down_to_a_hundredth_of_the_fast_time():
    for rate, tau, on, width, height in pulses(2, 1e-2):
        problem = sampled(lambda t, a=on, b=on + width, A=height: A * (a <= t < b), rate)
        assert_right(
            solve_point(problem, t=tau, values=[1]), [1, height * after_box(rate, tau, on, on + width)]
        )


def test_a_pulse_briefer_than_the_rounding_of_its_distance_from_tau():
    point = solve_point(driven("1e20*(0 < t < 1e-20)"), t=1, values=[1])
    assert_right(point, [1, math.exp(-1)])


def test_a_strong_pulse_just_beyond_the_usual_window_lengthens_it():
    assert_right(
        solve_point(driven("1e12*(-22 < t < -21.9999)"), values=[1]),
        [1, 1e12 * after_box(1, 0, -22, -21.9999)],
    )


@pytest.mark.parametrize("breaks", [[0.3], [0.3 - 2e-6, 0.3 + 2e-6]])
def test_given_breaks_serve_where_the_scan_is_too_coarse(breaks):
    problem = sampled(lambda t: 1e6 * math.exp(-(((t - 0.3) / 1e-6) ** 2)), breaks=breaks)
    assert_right(solve_point(problem, t=1, values=[1]), [1, 1e6 * after_gaussian(1, 1, 0.3, 1e-6)])


def test_a_flank_that_the_state_cuts_short_is_seen_from_the_break_at_its_peak():
    problem = from_equations({"x": "0", "y": "-y + 1e4*max(0, x - 1e4*abs(t))"})
    assert_right(solve_point(problem, t=1, values=[1]), [1, math.exp(-1)])


@pytest.mark.parametrize("shape", ["x*heaviside(t)*exp(-t/w)/w", "exp(-t/w)*x*max(t, 0)/w^2"])
def test_a_switch_turns_off_an_exponential_that_overflows(shape):
    point = solve_point(from_equations({"x": "0", "y": f"-y + {shape}"}, {"w": 1e-7}), t=1, values=[1])
    assert_right(point, [1, math.exp(-1)])


@pytest.mark.parametrize("before", [0.5, 2.6, 3.9, 4.7, 6])
def test_a_pulse_too_strong_for_newtons_method(before):
    """It throws y to 20, where y' = −y − y³ is 1,200 times as stiff."""
    problem = driven("-y^3 + 2e6*(0 < t < 1e-5)")
    y = solve_ivp(lambda t, y: 2e6 - y - y**3, (0, 1e-5), [0], "DOP853", rtol=1e-12).y[0, -1]
    decay = math.exp(1e-5 - before)
    assert_right(
        solve_point(problem, t=before, values=[1]), [1, y * decay / math.sqrt(1 + y * y * (1 - decay**2))]
    )


def test_a_stable_manifold_feels_a_pulse_in_its_future():
    problem = from_equations({"x": "x + 1e4*y*(1.3 < t < 1.3001)", "y": "-y"})
    exact = -1e4 * math.exp(-2.6) * -math.expm1(-2e-4) / 2
    assert_right(solve_point(problem, kind="stable", values={"y": 1}), [exact, 1])


def test_a_pulse_beyond_a_window_at_rest_is_not_taken_for_rounding():
    rate, on, off = 187.3233, 0.0565683, 0.0566018
    problem = from_equations({"x": f"k*x + 298804*y*({on} < t < {off})", "y": "-k*y"}, {"k": rate})
    point = solve_point(problem, kind="stable", values={"y": 1}, atol=1e-8)
    assert point.status == "converged"
    assert point.u[0] == pytest.approx(-298804 * after_box(2 * rate, 0, -off, -on), abs=1e-8)


@pytest.mark.parametrize("frame", ["qr", "householder"])
def test_the_frame_feels_a_pulse_in_the_jacobian(frame):
    """The manifold is the line y = m x, whose slope the pulse has made."""
    slope = 1e4 * after_box(0.9, 1, 0.2, 0.2001)
    point = solve_point(driven("1e4*x*(0.2 < t < 0.2001)"), t=1, near=[1, 0], p=1, frame=frame)
    assert_right(point, np.array([1, slope]) / (1 + slope**2))


def test_warm_starts_slide_over_a_pulse():
    problem, point = driven("1e3*(0.25 <= t < 0.251)"), None
    for tau in [0, 0.2, 0.25, 0.2505, 0.251, 0.3, 2, 0.1, 30]:
        point = solve_point(problem, t=tau, values=[1], guess=point)
        assert_right(point, [1, 1e3 * after_box(1, tau, 0.25, 0.251)])


def test_a_model_may_raise_outside_the_window():
    def recorded(t):
        if not 0 <= t <= 2:
            raise ValueError("no data")
        return math.sin(t)

    problem = sampled(recorded, 10.0)
    assert_right(solve_point(problem, t=2, values=[1]), [1, (10 * math.sin(2) - math.cos(2)) / 101])
    with pytest.warns(AccuracyWarning, match="leaves the model's domain.*ValueError"):
        solve_point(problem, t=0.5, values=[1])


@pytest.mark.parametrize("method", ["dopri5", "full"])
@pytest.mark.parametrize("in_python", [False, True])
def test_a_trajectory_at_rest_does_not_step_over_a_pulse(method, in_python):
    problem = from_equations({"x": "-x/10 + 1e8*(50.1 < t < 50.1 + 1e-8)", "y": "10*(x - y)"})
    exact = 1e8 * after_box(0.1, 60, 50.1, 50.1 + 1e-8)
    if in_python:
        problem = Problem(
            lambda t, u: [100 * (50.1 < t < 50.11) - u[0] / 10, 10 * (u[0] - u[1])], variables=2
        )
        exact = 100 * after_box(0.1, 60, 50.1, 50.11)
    path = trajectory(problem, values=[0], t_end=60, method=method, rtol=1e-5)
    assert path.status == "converged"
    assert path.u[-1, 0] == pytest.approx(exact, rel=2e-5)
    assert method == "full" or path.full[-1, 0] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("heun", 2), ("rk4", 4), ("ab2", 2), ("ab3", 3)])
def test_fixed_steps_keep_their_order_across_a_jump(method, order):
    """The jump is a third of the way through a step of either length."""
    problem = from_equations({"x": "if(t < a, -x, 2 - 3*x)", "y": "-50*y"}, {"a": 1 / 3})
    exact = 2 / 3 + (math.exp(-1 / 3) - 2 / 3) * math.exp(-3 * (0.8 - 1 / 3))
    coarse, fine = (
        abs(trajectory(problem, values=[1], t_end=0.8, method=method, dt=dt, compare=False).u[-1, 0] - exact)
        for dt in (0.1, 0.025)
    )
    assert math.log(coarse / fine, 4) > order - 0.35


def test_the_exponents_count_a_train_of_brief_pulses():
    """Even where the run would have settled long before the first."""
    problem = from_equations({"x": "-x*(1 + 1e4*(mod(t - 300, 500) < 0.01))", "y": "-10*y"})
    assert spectrum(problem, start=[1, 1]).exponents == pytest.approx([-1.2, -10], rel=1e-3)


def test_the_spectrum_is_that_of_the_state_that_a_pulse_tips_into():
    problem = from_equations({"x": "x - x^3 + 0.2 + 300*exp(-((t - 500)/0.01)^2)", "y": "-10*y"})
    upper = np.roots([-1, 0, 1, 0.2]).real.max()
    found = spectrum(problem, start=[-1, 0], transient=600, duration=50)
    assert found.exponents == pytest.approx([1 - 3 * upper**2, -10], rel=1e-5)


def test_the_spectrum_of_a_model_that_calls_odeint():
    def f(t, u):
        return [-u[0] * odeint(lambda y, s: -y, [1.0], [0, 1], rtol=1e-11, atol=1e-11)[-1, 0], -5 * u[1]]

    found = spectrum(Problem(f, lambda t, u: np.diag([-1 / np.e, -5]), variables=2), start=[1, 1], duration=3)
    assert found.u == pytest.approx(np.exp([-4 / np.e, -20]), rel=1e-4, abs=1e-8)
