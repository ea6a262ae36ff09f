"""point.tracks, against fibrations and isochrons that are known exactly."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.tracking.command import examine
from benchmarks.tracking.families import FAMILIES
from benchmarks.tracking.fibrations import Heat
from nairm_cli import AccuracyWarning, InputError, SolveError, from_equations, solve_point, trajectory

SYSTEMS = {family.name: family for family in (*FAMILIES, Heat("heat", 200))}
# x + y²/19 decays like x alone, so (x, y) tracks (x + y²/19, 0).
PARABOLIC = from_equations({"x": "-x + y^2", "y": "-10*y"})


def assert_right(point, truth):
    assert point.status == "converged"
    assert (np.abs(point.u - truth) <= 1e-9 + 1e-6 * np.abs(truth)).all()
    assert np.abs(point.u - truth).max() <= max(point.error_estimate, 1e-11 * np.abs(truth).max())


@pytest.mark.parametrize(
    "name", ["bent-forced", "gap-2", "stiff", "oblique", "scaled", "pendulum", "pulse-soon", "heat", "cycle"]
)
def test_the_tracked_point_is_the_exact_one(name):
    family = SYSTEMS[name]
    t, state, truth = family.draw(np.random.default_rng(5))
    point = solve_point(family.problem, t=t, p=family.p, tracks=state)
    assert_right(point, truth)
    assert point.moved == pytest.approx(np.abs(state - truth).max(), rel=1e-5)


def test_a_spiral_isochron_leads_to_the_cycle():
    r, c = 2.2, SYSTEMS["cycle-sheared"].c
    point = solve_point(SYSTEMS["cycle-sheared"].problem, p=1, tracks=[r, 0])
    assert_right(point, np.array([np.cos(c * np.log(r)), -np.sin(c * np.log(r))]))


def test_the_phase_of_a_spiking_neuron():
    """Its solution turns too sharply for the fibre's new intervals, and its cycle attracts weakly."""
    family = SYSTEMS["hodgkin-huxley"]
    _, state, truth = family.draw(np.random.default_rng(0))
    point = solve_point(family.problem, p=1, tracks=state, rtol=1e-4)
    assert point.status == "converged"
    assert np.allclose(point.u, truth, rtol=1e-4, atol=0)


def test_an_encounter_beyond_the_first_window_is_seen():
    """As the clock c passes 7, y drives x: by 10⁴ √π w e^(−2.8·6 + (1.4 w)²) in all, for w = 0.1."""
    problem = from_equations({"x": "-x/5 + 1e4*exp(-(10*(c - 7))^2)*y", "c": "1", "y": "-3*y"})
    shift = 1000 * np.sqrt(np.pi) * np.exp(-2.8 * 6 + 0.14**2)
    assert_right(solve_point(problem, p=2, tracks=[1, 1, 1]), np.array([1 + shift, 1, 0]))


def test_a_weak_gap_in_a_stiff_system_is_reached_before_rounding():
    from nairm_cli import get_problem

    problem, x = get_problem("chafee_infante", n=60), np.linspace(0, np.pi, 62)[1:-1]
    state = np.sin(x) / 2 + np.sin(2 * x) + np.sin(3 * x) / 2
    point = solve_point(problem, p=1, tracks=state)
    ends = [
        solve_ivp(problem.f, (0, 4), u, "BDF", jac=problem.jac, rtol=1e-9, atol=1e-11).y[:, -1]
        for u in (state, point.u, solve_point(problem, p=1, near=state).u)
    ]
    assert point.status == "converged"
    assert point.statistics["factorisations"] < 1500  # a window that rounding has filled is refined in vain
    assert np.abs(ends[1] - ends[0]).max() < 0.05 * np.abs(ends[2] - ends[0]).max()


def test_the_state_chooses_among_manifolds_by_where_its_solution_goes():
    """It is nearest to y = 0, which repels. With x' = −x/10 + y − 1, x gains ∫ e^(t/10) (y − 1) dt."""
    problem = from_equations({"x": "-x/10 + y - 1", "y": "5*y*(1 - y^2)"})

    def gain(t, _):
        return [np.exp(t / 10) * np.expm1(-np.log1p(399 * np.exp(-10 * t)) / 2)]

    shift = solve_ivp(gain, (0, 6), [0], "DOP853", rtol=1e-12, atol=1e-14).y[0, -1]
    assert_right(solve_point(problem, p=1, tracks=[1, 0.05]), np.array([1 + shift, 1]))


def test_conserved_totals_are_those_of_the_state():
    """A linear chain A ⇌ B ⇌ C: the state loses its share of the fastest eigenvector."""
    K = np.array([[-30, 10, 0], [30, -11, 0.5], [0, 1, -0.5]])
    problem = from_equations({"A": "10*B - 30*A", "B": "30*A - 11*B + C/2", "C": "B - C/2"}, conserved="auto")
    rates, vectors = np.linalg.eig(K)
    state, fastest = np.array([2.0, 0.1, 0.3]), rates.argmin()
    truth = state - vectors[:, fastest] * np.linalg.solve(vectors, state)[fastest]
    assert_right(solve_point(problem, p=1, tracks=state), truth)


def test_a_given_window_reports_its_true_distance():
    family = SYSTEMS["bent-forced"]
    t, state, truth = family.draw(np.random.default_rng(1))
    point = solve_point(family.problem, t=t, p=1, tracks=state, T=0.4)
    assert point.T == pytest.approx(0.4)
    assert 1e-6 < np.abs(point.u - truth).max() <= point.error_estimate < 1e-2


def test_a_trajectory_starts_from_it():
    path = trajectory(PARABOLIC, p=1, tracks=[1, 2], t_end=1)
    assert path.u[-1] == pytest.approx([(1 + 4 / 19) / np.e, 0], abs=1e-5)
    assert path.moved == pytest.approx(2)


def test_without_a_gap_it_does_not_converge():
    with pytest.warns(AccuracyWarning, match="no gap"):
        assert solve_point(from_equations({"x": "-x", "y": "-y"}), p=1, tracks=[1, 1]).status == "limited"


@pytest.mark.parametrize(
    ("equations", "cause"),
    [
        ({"x": "2*x + y^2", "y": "y/2"}, "repels: its fast directions are unstable"),
        ({"x": "-x/10 + y^2", "y": "-5*y*(1 - y^2)"}, "solution cannot be followed .* blows up"),
        ({"x": "-sqrt(-x)", "y": "-10*y"}, "domain as point.tracks"),
    ],
)
def test_a_state_that_tracks_nothing_is_told_why(equations, cause):
    with pytest.raises(SolveError, match=cause):
        solve_point(from_equations(equations), p=1, tracks=[1, 1.5])


@pytest.mark.parametrize(
    ("settings", "mistake"),
    [
        ({"tracks": [1, 2]}, "point.tracks needs manifold.p"),
        ({"tracks": [1], "p": 1}, "point.tracks has 1 numbers"),
        ({"tracks": [1, 2], "p": 1, "kind": "stable"}, "not for the stable manifold"),
        ({"tracks": [1, 2], "near": [1, 2], "p": 1}, "Keep only one"),
    ],
)
def test_bad_settings_are_refused(settings, mistake):
    with pytest.raises(InputError, match=mistake):
        solve_point(PARABOLIC, **settings)


def test_a_past_that_ends_on_a_repeller_serves_only_while_it_decays():
    neuron = next(each for each in FAMILIES if each.name == "fitzhugh-nagumo")
    outcome = examine(neuron, 3, 1)
    assert outcome.status == "converged" and not outcome.wrong
