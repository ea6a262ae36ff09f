"""The attractor's own sheet, against states of settled forward solutions."""

import pickle
from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.published.tuning import TUNING
from nairm_cli import AccuracyWarning, InputError, get_problem, solve_point, trajectory
from tests.algorithms.point.systems import attractor, davis_skodje, system

SEARCH = "Following a solution to the attractor"


def neuron(start=None):
    """FitzHugh's. Its limit cycle passes each w twice, and jumps between its slow branches."""
    return system(v="v - v^3/3 - w + 0.5", w="0.08*(v + 0.7 - 0.8*w)").adjusted(start=start)


def lorenz():
    return system(x="10*(y - x)", y="28*x - y - x*z", z="x*y - 8*z/3")


def settled(problem, start, t):
    return solve_ivp(problem.f, (0, t), start, "DOP853", rtol=1e-12, atol=1e-13, dense_output=True).sol


@cache
def cycle():
    return settled(neuron(), [0, 0], 260)


def published(name, t):
    """A model of the literature, its p, and its state at t."""
    model = next(each for each in TUNING if each.name == name)
    problem = system(dict(model.parameters or {}), dict(model.definitions or {}), **model.equations)
    return problem, model.p, settled(problem, model.start, t)(t)


def assert_right(point, u):
    assert point.status == "converged" and point.u == pytest.approx(u, rel=1e-6, abs=1e-8)


def logged(problem, **settings):
    lines = []
    return solve_point(problem, progress=lambda text, _: lines.append(text), **settings), lines


@pytest.mark.parametrize("t", np.linspace(200, 232, 5))
def test_a_state_of_a_limit_cycle_is_its_own_projection(t):
    point = solve_point(neuron(), near=cycle()(t), p=1)
    assert_right(point, cycle()(t))
    assert point.moved < 2e-6


def test_a_state_near_the_cycle_moves_no_further_than_the_cycle_is():
    during_a_jump = next(u for u in cycle()(np.arange(200, 240, 0.1)).T if abs(u[0]) < 0.5)
    assert solve_point(neuron(), near=during_a_jump + np.array([0, 1e-3]), p=1).moved < 1.01e-3


def test_the_start_shows_the_sheet_and_the_message_names_the_other():
    times = np.arange(200, 240, 1e-3)
    v, w = cycle()(times)
    crossings = np.flatnonzero(np.diff(np.sign(w - 1.3)))
    visits = sorted(
        np.interp(1.3, *(pair[:: int(np.sign(w[k + 1] - w[k]))] for pair in (w[k : k + 2], v[k : k + 2])))
        for k in crossings
    )
    point = solve_point(neuron([0, 0]), values={"w": 1.3})
    assert point.start == "solution" and np.abs(np.subtract(visits, point.u[0])).min() < 2e-6
    assert "Several sheets fit" in point.message and "point.guess" in point.message
    for visit in (visits[0], visits[-1]):
        chosen = solve_point(neuron(), values={"w": 1.3}, guess=[round(visit, 1), 1.3])
        assert chosen.u[0] == pytest.approx(visit, abs=2e-6)


def test_close_sheets_of_a_chaotic_attractor_are_told_apart_by_their_pasts():
    problem = lorenz().adjusted(start=[0, 1, 0])
    u = settled(problem, problem.start, 6)(6)
    assert_right(solve_point(problem, values={"x": u[0], "z": u[2]}), u)
    assert "Several sheets fit" in solve_point(problem, values={"x": 1.0, "z": 20.0}).message


def test_values_with_no_start_fall_back_on_any_solution():
    problem, _, u = published("repressilator", 60)
    point = solve_point(problem, values={"m1": u[0], "m2": u[1]})
    assert_right(point, u)
    assert point.start == "solution"


@pytest.mark.parametrize(("name", "t"), [("two-well-duffing", 100), ("glacial-oscillator", 1040)])
def test_where_no_pass_has_the_right_past_the_states_own_serves(name, t):
    problem, p, u = published(name, t)
    assert_right(solve_point(problem, near=[float(f"{x:.8g}") for x in u], p=p, t=t), u)


@pytest.mark.parametrize(
    ("name", "u"),
    [
        ("lorenz-63", [12.3743437559354, 5.033227898007643, 38.612974360721296]),  # 5e-5 from another sheet
        ("lorenz-84", [1.3316277980933622, 0.4649617906822978, 1.102756579422549]),  # after a rare excursion
    ],
)
def test_a_settled_state_of_a_chaotic_flow_is_not_moved_to_a_close_sheet(name, u):
    problem, p, _ = published(name, 0.1)
    assert_right(solve_point(problem, near=u, p=p), u)


def test_a_p_that_the_attractor_lacks_is_not_answered_from_a_far_curve():
    u = settled(lorenz(), [-5, 3, 30], 12)(12)
    with pytest.warns(AccuracyWarning, match="direction 2 does not decay|no gap at p = 1"):
        point, lines = logged(lorenz(), near=u, p=1)
    assert point.moved < 3 and sum("known solution" in line for line in lines) <= 2


def test_no_sheet_is_sought_where_there_can_be_no_other():
    assert SEARCH not in logged(davis_skodje(), near=[1.0, 0.6], p=1)[1]
    assert SEARCH not in logged(get_problem("kse"), values=attractor()[0][:8])[1]
    assert SEARCH in logged(get_problem("kse").adjusted(start=attractor()[1]), values=attractor()[0][:8])[1]


def test_a_kept_solution_does_not_change_the_point():
    problem = neuron([0, 0])
    solve_point(problem, values={"w": 0.2})
    again, fresh = (solve_point(each, values={"w": 0.9}) for each in (problem, neuron([0, 0])))
    assert again.u.tolist() == fresh.u.tolist()


def test_a_pickled_point_keeps_its_sheet_as_a_guess():
    t = next(t for t in np.arange(200, 240, 0.1) if abs(cycle()(t)[0]) < 0.5)
    guess = pickle.loads(pickle.dumps(solve_point(neuron(), near=cycle()(t), p=1)))
    point = solve_point(neuron(), near=cycle()(t + 0.05), p=1, guess=guess)
    assert_right(point, cycle()(t + 0.05))
    assert point.start == "guess"


def test_a_trajectory_follows_the_cycle_through_a_jump():
    path = trajectory(neuron(), near=cycle()(200), p=1, t_end=20, rtol=1e-4, atol=1e-6)
    assert path.status == "converged" and path.u[-1] == pytest.approx(cycle()(220), abs=3e-3)


def test_near_takes_no_guess():
    with pytest.raises(InputError, match="picks its own sheet"):
        solve_point(neuron(), near=[1, 1], p=1, guess=[1, 1])


@pytest.mark.parametrize(
    "equations",
    [{"x": "-x/10", "y": "-2*y + 20*sin(20*t)"}, {"x": "x/2 - x*y^2/100", "y": "-y - y*x^2 + x/10"}],
)
def test_a_state_off_a_restless_or_ever_stiffer_manifold_starts_no_search(equations):
    point, lines = logged(system(**equations), near=[0.3, -0.9], p=1)
    assert point.status == "converged" and SEARCH not in lines


@pytest.mark.parametrize(
    ("name", "t", "state"),
    [
        # Its past escapes without a pause, but only through the integrator's errors.
        (
            "hodgkin-huxley",
            0.0,
            [-16.186943075459045, 0.9564375223958266, 0.08878699477009858, 0.742281735076581],
        ),
        # Its past pauses on the way, as it would not off every sheet.
        ("two-well-duffing", 1137.3491794632885, [-1.2577600148961956, 0.5823742207896337]),
        # Its past never escapes, though it leaves that of the continued sheet.
        ("forced-brusselator", 79.48856555512229, [0.5149778504374203, 3.0256054490685114]),
    ],
)
def test_a_state_of_the_attractor_is_not_taken_for_one_off_every_sheet(name, t, state):
    problem, p, _ = published(name, 1e-3)
    assert_right(solve_point(problem, t=t, p=p, near=state), state)


def test_a_pass_between_other_pulses_is_not_taken_for_this_one():
    """The cell has v = 0.28 both while it is excited and while it recovers, and f is the same at both."""
    problem = system(
        u="-8*u*(u - 0.15)*(u - 1) - u*v + 5*heaviside(0.1 - mod(t, 60))",
        v="(0.002 + 0.2*v/(u + 0.3))*(-v - 8*u*(u - 1.15))",
    ).adjusted(start=[0, 0.5])
    state = [0.9581488123972441, 0.2796494586841645]  # by SciPy's integrators, after ten pulses
    assert_right(solve_point(problem, t=8.76483253823584, values={"v": state[1]}), state)


def test_a_gap_that_lies_in_the_last_spike_counts():
    problem = system(a="0.1*(65 + c) - a*b^2 - a", b="(a*b^2 + a - b)/0.005", c="(b - c)/0.02")
    state = [0.0919803566719089, 3.121149056584478, 15.876100937632248]  # of the settled solution
    assert_right(solve_point(problem, p=2, near=state), state)


def test_a_start_whose_solution_breaks_off_is_not_ignored_in_silence():
    point = solve_point(system(x="x^2", y="-50*y + x").adjusted(start=[1, 0]), values={"x": -1})
    assert point.status == "converged" and "could not be followed beyond t = 1," in point.message


def test_a_pass_far_across_the_tangent_plane_shows_another_sheet_without_a_solve():
    point, lines = logged(neuron([0, 0]), values={"w": 0.5})
    assert "Several sheets" in point.message
    assert sum("from the past of a known solution" in line for line in lines) == 1


@pytest.mark.filterwarnings("ignore::nairm_cli.AccuracyWarning")
@pytest.mark.parametrize("t", [12, 18])
def test_a_pass_serves_though_f_is_undefined_before_the_start(t):
    problem = system(v="(v - v^3/3 - w + 0.5)*(1 + 1e-9*sqrt(t))", w="0.08*(v + 0.7 - 0.8*w)")
    point = solve_point(problem.adjusted(start=[0, 0]), t=t, values={"w": cycle()(t)[1]})
    assert point.u == pytest.approx(cycle()(t), abs=1e-6) and point.findings.other_sheet is not None
