"""solve_points against exact manifolds, and against single solves where several sheets fit."""

import pickle

import numpy as np
import pytest

from nairm_cli import AccuracyWarning, InputError, Problem, from_equations, solve_point, solve_points

# z = a x² + b x y is invariant for a = 1/(10 − 2) and b = 1/(10 − 1 − 1/2).
QUADRIC = from_equations({"x": "-x", "y": "-y/2", "z": "-10*z + x^2 + x*y"})


def grid(count):
    return np.stack(np.meshgrid(*[np.linspace(-1, 1, count)] * 2), axis=-1).reshape(-1, 2)


def assert_right(many, exact, rtol=1e-6, atol=1e-9):
    """Within the tolerance, and a batch's points within their estimates too."""
    errors = abs(many.u - exact)
    assert (many.status == "converged").all()
    assert (errors <= atol + rtol * abs(exact)).all()
    assert (errors <= 3 * many.errors + 1e-14)[many.batched].all()


def test_a_grid_lies_on_the_manifold_and_has_its_slopes():
    x, y = (values := grid(20)).T
    many = solve_points(QUADRIC, values=values, rtol=1e-9, atol=1e-9, slopes=True)
    assert_right(many, np.column_stack([x, y, x * x / 8 + x * y / 8.5]), 1e-9)
    assert many.batched.mean() > 0.95
    assert many.u[:, :2].tolist() == values.tolist()
    np.testing.assert_allclose(many.slopes[:, 2], np.column_stack([x / 4 + y / 8.5, x / 8.5]), atol=1e-5)
    np.testing.assert_allclose(many.slopes[:, :2] - np.eye(2), 0, atol=1e-12)
    assert (many.p, many.variables, many.error_estimate.shape) == (2, ("x", "y", "z"), (400,))
    assert pickle.loads(pickle.dumps(many)).u.tolist() == many.u.tolist()


def test_each_point_may_have_its_own_time_and_the_model_need_have_no_jacobian():
    problem = Problem(lambda t, u: [5 * (np.cos(t) * u[1] - u[0]), 0.0], variables=["n", "a"])
    a, t = np.random.default_rng(0).uniform(1, 2, (2, 60))
    many = solve_points(problem, values={"a": a}, t=t)
    assert_right(many, np.column_stack([a * (25 * np.cos(t) + 5 * np.sin(t)) / 26, a]))
    assert many.batched.mean() > 0.7


@pytest.mark.parametrize("t", [0.5, 4.0, 6.5])
def test_a_brief_pulse_counts_within_the_window_and_before_it(t):
    problem = from_equations({"a": "0", "n": "-4*n + 50*a*(t > 0)*(t < 0.02)"})
    a = np.linspace(-1, 1, 41)  # the seed, a = 0, feels no pulse
    many = solve_points(problem, values={"a": a}, t=t, atol=1e-9)
    assert_right(many, np.column_stack([a, 12.5 * a * np.exp(-4 * t) * np.expm1(0.08)]))
    assert many.batched.any()


def test_conserved_totals_are_kept():
    equations = {"a": "-a/5", "b": "20*(a^2/4 - b) - a^2/10", "c": "2*a^2/10 + a/5 - 40*(a^2/4 - b)"}
    a = np.linspace(0.1, 2, 50)
    many = solve_points(
        from_equations(equations, start=[1, 1, 2], conserved="auto"), values={"a": a}, slopes=True
    )
    assert_right(many, np.column_stack([a, a * a / 4, 5 - a - a * a / 2]))
    np.testing.assert_allclose(many.slopes[..., 0], np.column_stack([a**0, a / 2, -1 - a]), atol=1e-3)
    assert many.batched.mean() > 0.8
    assert len(many.conserved) == 1


def test_a_mass_matrix_is_honoured():
    mass = np.array([[2.0, 0.0], [1.0, 3.0]])
    problem = Problem(
        lambda t, u: mass @ [-u[0], u[0] ** 2 - 10 * u[1]], variables=2, mass=mass, autonomous=True
    )
    x = np.linspace(1, 2, 30)
    many = solve_points(problem, values=x[:, None])
    assert_right(many, np.column_stack([x, x * x / 8]))
    assert many.batched.any()


@pytest.mark.filterwarnings("ignore::nairm_cli.AccuracyWarning")
def test_over_a_fold_every_point_is_on_the_sheet_of_its_single_solve():
    problem = from_equations({"w": "0", "v": "10*(v - v^3/3 - w)"})  # three branches for |w| < 2/3
    w = np.linspace(-1.5, 1.5, 80)
    many = solve_points(problem, values={"w": w})
    v = many.u[:, 1]
    assert v.min() < -1 < 1 < v.max()
    np.testing.assert_allclose(v, [solve_point(problem, values=[x]).u[1] for x in w], rtol=3e-6)
    assert solve_points(problem, values={"w": w[w > 0.7]}).batched.mean() > 0.7


def test_a_guess_picks_the_sheet():
    problem = from_equations({"w": "0", "v": "10*(v - v^3/3 - w)"})
    many = solve_points(problem, values={"w": np.linspace(-0.3, 0.3, 16)}, guess=[0, -1.7])
    w, v = many.u.T
    np.testing.assert_allclose(v - v**3 / 3, w, atol=1e-5)
    assert (v < -1).all()


def test_points_out_of_reach_keep_the_status_of_their_single_solves():
    x = np.linspace(0.02, 0.3, 30)
    problem = from_equations(
        {"x": "-x^2", "y": "-10*(y - sqrt(x)) - x^1.5/2"}
    )  # y = √x; the past ends at −1/x
    with pytest.warns(AccuracyWarning, match="2 of 32 points did not converge"):
        many = solve_points(problem, values={"x": np.append(x, [5.0, -1.0])})
    assert many.status.tolist() == [*["converged"] * 30, "limited", "failed"]
    np.testing.assert_allclose(many.u[:30, 1], np.sqrt(x), rtol=1e-6)
    assert many.batched.sum() > 10
    assert np.isnan(many.u[-1]).all()
    assert "NaN" in many.message[-1]


def test_no_point_converges_where_a_wave_closes_the_gap():
    # The wave is undamped only near x = 1.3, where no witness lies. Long Radau steps would damp it.
    damping = "20*(1 - exp(-((x - 1.3)/0.1)^8))"
    problem = from_equations({"x": "0", "c": f"-({damping})*c - 40*s + 1", "s": f"40*c - ({damping})*s"})
    x = np.append(np.linspace(0, 2, 41)[abs(np.linspace(0, 2, 41) - 1.3) > 0.12], 1.3)
    with pytest.warns(AccuracyWarning):
        many = solve_points(problem, values={"x": x}, rtol=1e-3, atol=1e-3, max_seconds=1)
    assert (many.status == "converged").tolist() == [True] * (len(x) - 1) + [False]
    assert many.batched.sum() > 20


@pytest.mark.parametrize("settings", [{"T": 3.0}, {"kind": "stable"}])
def test_what_a_batch_does_not_serve_is_solved_singly(settings):
    values = np.linspace(0.1, 0.2, 16)[:, None] * np.ones(1 if "kind" in settings else 2)
    problem = (
        from_equations({"z": "-10*z + x^2", "x": "-x + z/5", "y": "-y/2"}) if "kind" in settings else QUADRIC
    )
    many = solve_points(problem, values=values, **settings)
    assert not many.batched.any()
    assert many.u[3].tolist() == solve_point(problem, values=values[3], **settings).u.tolist()


def test_rows_may_be_mappings_or_all_the_same():
    many = solve_points(QUADRIC, values=[{"y": 0, "x": 2}] * 20)
    np.testing.assert_allclose(many.u, [[2, 0, 0.5]] * 20, rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"values": [1, 2, 3]}, "a row for each point"),
        ({"values": [[1, 2, 3]]}, "a row for each point"),
        ({"values": np.empty((0, 2))}, "one for each point"),
        ({"values": [[1, 2], [3]]}, "differ in length"),
        ({"values": [[1, np.nan]]}, "finite"),
        ({"values": {"X": [1, 2]}}, "Did you mean x"),
        ({"values": {"x": np.ones((2, 2))}}, "meshgrid"),
        ({"values": [{"x": 1}, {"y": 1}]}, "same variables"),
        ({"values": [[1], [2]], "t": [1, 2, 3]}, r"t \(3,\)"),
        ({"values": [[1]], "p": 2}, "p = 2"),
        ({"values": [[1]], "rtoll": 1}, "rtol"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(InputError, match=words):
        solve_points(QUADRIC, **arguments)


def test_a_batch_says_that_the_start_is_lost_where_a_single_solve_does():
    problem = from_equations({"x": "x^2", "y": "-50*(y - x)"}, start=[1, 0])  # x = 1/(1 − t)
    many = solve_points(problem, values={"x": np.linspace(-1, -0.5, 100)})
    assert many.batched.sum() > 80
    assert [each.lost_at for each in many.findings] == pytest.approx([1.0] * 100, rel=1e-3)
    assert all("may not be on its sheet" in message for message in many.message)


@pytest.mark.parametrize("doses", [None, [{"to": "n", "amount": "s", "at": -0.3}]])
def test_a_parameter_may_move_a_switch_or_set_a_dose(doses):
    problem = from_equations({"a": "-a/5", "n": "10*(a*(t > -s) - n)"}, {"s": 1}).adjusted(doses=doses)
    a, s = np.tile(np.linspace(1, 2, 20), 3), np.repeat([0.1, 0.2, 9.0], 20)
    points = solve_points(problem, values={"a": a}, parameters={"s": s}, rtol=1e-8)
    exact = -a * np.expm1(-9.8 * s) / 0.98 + bool(doses) * s * np.exp(-3)
    assert points.batched.sum() >= 40
    assert (abs(points.u[:, 1] - exact) <= points.errors[:, 1] + 1e-14).all()


@pytest.mark.parametrize(
    ("parameters", "words"), [({"q": 1}, "q"), ({"k": [1, 2]}, r"k \(2,\)"), ([1], "must map names")]
)
def test_bad_parameters_are_named(parameters, words):
    problem = from_equations({"a": "-a", "n": "-k*n"}, {"k": 9})
    with pytest.raises(InputError, match=words):
        solve_points(problem, values={"a": [1, 2, 3]}, parameters=parameters)


@pytest.mark.parametrize(("fast", "singles"), [("20*(a^2 - n)", 1), ("20*(a + 3 - n^3 - n/9)", 4)])
def test_witnesses_are_spared_only_where_a_cold_start_contracts_to_the_batch(fast, singles):
    points = solve_points(
        from_equations({"a": "-a/5", "n": fast}), values={"a": np.linspace(-1, 1, 200)}, atol=1e-6
    )
    assert (~points.batched).sum() == singles


def test_a_few_scattered_points_are_reached_across_a_bend_that_is_no_fold():
    problem = from_equations({"x": "v", "v": "-x - s + cos(t)", "s": "30*(x^3 - s)"})
    x, v, t = np.random.default_rng(0).uniform(-1, 1, (3, 20))
    assert solve_points(problem, values={"x": x, "v": v}, t=9 * t, atol=1e-6).batched.sum() == 19
