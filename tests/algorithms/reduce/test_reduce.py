import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.sparse import diags_array, identity

from benchmarks.reduction.catalogue import CASES, ROBERTSON, SHAW_PIERRE, planted, shaw_pierre, typed
from benchmarks.reduction.honesty import true_error
from nairm_cli import AccuracyWarning, InputError, Problem, from_equations, get_problem, reduce, trajectory
from nairm_cli.algorithms.point.options import ManifoldOptions, SolverOptions
from nairm_cli.algorithms.progress import silent
from nairm_cli.algorithms.reduce.api import compute_reduction
from nairm_cli.algorithms.reduce.options import ReduceOptions
from nairm_cli.algorithms.reduce.request import make_request

SLAVED = {"y": "-y", "x": "-40*(x - y^2) - 2*y^2"}  # x = y²
BOX = {"y": [0, 1]}


@pytest.mark.parametrize("name", ["stiff coupling", "scales", "two periods", "step input", "limit cycle"])
def test_a_converged_model_is_within_tol_and_knows_its_error(name):
    case = CASES[name]()
    model = reduce(case.problem(), **case.settings)
    error = true_error(case, model, 0.1)[0]
    assert (model.status, model.method) == ("converged", "points")
    assert error <= 1 and error / 2 <= model.relative_error / model.tol <= 1


def test_the_rate_of_a_stiff_system_is_the_true_one():
    """The slow row of f at the fitted state would be off by 30,000 times its error."""
    case = planted({"y": "-y + 3e4*(x - exp(y))"}, {"x": ("exp(y)", 1e5)}, over=BOX, tol=1e-4)
    model = reduce(case.problem(), **case.settings)
    assert max(abs(model.rhs(0, [y])[0] + y) for y in np.linspace(0, 1, 50)) < 1e-3


def test_a_steady_drift_is_validated_though_one_step_would_cross_the_box():
    model = reduce(from_equations({"y": "0.1", "x": "30*(y - x)"}), over=BOX, tol=1e-6)
    assert model.status == "converged" and model.horizon > 5
    assert model.lift(0, [0.5])[1] == pytest.approx(0.5 - 0.1 / 30, abs=1e-6)


@pytest.mark.parametrize("kind", ["mass", "linear", "conserved"])
def test_large_problems_of_every_kind(kind):
    """Heat on a rod, whose slowest mode is known: a sine, or with closed ends a cosine about the mean."""
    d, closed = 110, kind == "conserved"
    diagonal = np.full(d, -2.0)
    diagonal[[0, -1]] += closed
    L = 1000 * diags_array([np.ones(d - 1), diagonal, np.ones(d - 1)], offsets=[-1, 0, 1], format="csc")
    keys = {
        "mass": {"jac": L, "mass": 2 * identity(d, format="csc")},
        "linear": {"linear": L},
        "conserved": {"jac": L, "conserved": "auto", "start": np.ones(d)},
    }
    model = reduce(
        Problem(lambda t, u: L @ u, variables=d, autonomous=True, **keys[kind]),
        over={"u30": [0.5, 1.5]},
        tol=1e-3,
    )
    mode = (
        np.cos(np.pi * (np.arange(d) + 0.5) / d) if closed else np.sin(np.pi * np.arange(1, d + 1) / (d + 1))
    )
    assert model.status == "converged"
    assert np.allclose(model.lift(0, [1.4]), closed + (1.4 - closed) * mode / mode[29], rtol=0, atol=1e-3)


def test_a_function_of_parameters_serves_as_the_problem():
    def build(k=2.0):
        return Problem(lambda t, u: [-k * u[0], -90 * (u[1] - u[0] ** 2)], variables=["y", "x"])

    model = reduce(build, over=BOX, parameters={"k": [1, 3]}, tol=1e-5)
    assert model.lift(0, [0.5], k=3)[1] == pytest.approx(0.25 * 90 / 84, abs=1e-5)
    assert model.rhs(0, [0.5])[0] == pytest.approx(-1, abs=1e-5)


def test_a_scarce_species_keeps_its_digits_and_the_total_holds():
    case = typed(ROBERTSON, 0.02, {"start": [1, 0, 0], "conserved": "auto"}, over={"A": [0.1, 0.9]}, tol=1e-6)
    model = reduce(case.problem(), **case.settings)
    assert model.status == "converged" and true_error(case, model, 0.1)[0] <= 1
    assert model.lift(0, [0.4]).sum() == pytest.approx(1, abs=1e-7)


def test_a_weak_gap_is_met_by_the_invariance_equation():
    problem = shaw_pierre()
    model = reduce(problem, **SHAW_PIERRE)
    assert (model.status, model.method) == (
        "converged",
        "invariance",
    ) and "invariance equation" in model.message
    times, options = np.linspace(0, 20 * np.pi, 100), {"method": "DOP853", "rtol": 1e-9, "atol": 1e-10}
    y = solve_ivp(model.rhs, times[[0, -1]], [0.2, 0.1], t_eval=times, **options).y.T
    full = solve_ivp(problem.f, times[[0, -1]], model.lift(0, y[0]), t_eval=times, **options).y.T
    assert abs([model.lift(*each) for each in zip(times, y, strict=True)] - full).max() < 1e-5


def test_a_large_system_is_reduced_in_a_subspace():
    problem = get_problem("chafee_infante", n=120, forcing=0)
    model = reduce(problem, over={"u60": [0.1, 1.0]}, tol=1e-4)
    assert model.status == "converged" and model.modes.shape[1] < 10
    u = solve_ivp(
        problem.f,
        (0, 3),
        0.04 * np.sin(np.pi * np.arange(1, 121) / 121),
        "LSODA",
        rtol=1e-8,
        atol=1e-10,
        lband=1,
        uband=1,
    ).y[:, -1]
    assert abs(model.lift(3, model.project(3, u)) - u).max() < 1e-4


def test_a_fold_leaves_the_good_part():
    problem = from_equations({"y": "-y/10", "x": "100*(y - x^2)"}, start=[1, 1])
    with pytest.warns(AccuracyWarning, match="good part of the domain is y in"):
        model = reduce(problem, over={"y": [-0.3, 2]}, tol=1e-3)
    assert model.status == "limited" and 0 < model.low[0] < 0.8 and model.high == [2]
    assert model.lift(0, [1.5])[1] == pytest.approx(np.sqrt(1.5), abs=2e-3)
    with pytest.raises(ValueError, match=r"y = -0\.1 is outside"):
        model.rhs(0, [-0.1])


@pytest.mark.parametrize(
    ("slow", "graph", "box", "status"),
    [
        ("-y - y**3", ("1/(1 + y)", 2.5), [0, 0.6], "converged"),
        ("-y - y**3/10", ("sin(y)", 8), [0.3, 2], "limited"),
    ],
)
@pytest.mark.filterwarnings("ignore::nairm_cli.AccuracyWarning")
def test_of_many_invariant_manifolds_the_smoothest_is_taken_or_none(slow, graph, box, status):
    """Both pasts blow up. With the equilibrium in the box, all other manifolds have a term in y^2.5."""
    case = planted({"y": slow}, {"x": graph}, over={"y": box}, tol=1e-5)
    model = reduce(case.problem(), **case.settings)
    assert model.status == status
    assert true_error(case, model, 0.1)[0] < 3 if model.validated else "not determined" in model.message


def test_an_estimate_without_a_proved_gap_vouches_for_nothing():
    """Every past blows up, and b = 0 makes each estimate tiny. Yet each b = c (a/(1 + a))³ is invariant."""
    problem, box = from_equations({"a": "-a - a^2", "b": "-3*b"}), {"a": [0.5, 1.5]}
    request = make_request(problem.with_parameters, ReduceOptions(over=box), ManifoldOptions())
    attempt = compute_reduction(request, SolverOptions(), silent).whole
    assert len(attempt.fitter.samples) and not len(attempt.fitter.resolved)
    assert not attempt.validation.passed


@pytest.mark.filterwarnings("ignore::nairm_cli.AccuracyWarning")
@pytest.mark.parametrize("name", ["chafee-infante", "repelling part"])
def test_what_is_validated_of_a_hard_case_is_right(name):
    """The first takes LSQR for its steps; the second a map of where points are limited."""
    case = CASES[name]()
    model = reduce(case.problem(), **case.settings)
    assert model.validated and true_error(case, model, 0.1)[0] <= 1


def test_periods_in_a_small_ratio_are_one():
    case = planted({"y": "-y"}, {"x": ("y*sin(2*t) + cos(3*t)", 40)}, over=BOX, period=["pi", "2*pi/3"])
    assert reduce(case.problem(), **case.settings).periods == pytest.approx([2 * np.pi], rel=1e-15)


def test_an_invariant_manifold_that_is_not_slow_is_refused():
    with pytest.warns(AccuracyWarning, match="no gap"):
        model = reduce(from_equations({"y": "-10*y", "x": "-x"}), over=BOX)
    assert model.status == "limited"


@pytest.mark.parametrize("limit", [{"max_solves": 20}, {"max_solves": 1}, {"max_seconds": 0.15}])
def test_a_limit_returns_the_best_model_so_far(limit):
    case = CASES["narrow bump"]()
    with pytest.warns(AccuracyWarning, match=f"{next(iter(limit))} ran out"):
        model = reduce(case.problem(), **case.settings | {"tol": 1e-9}, **limit)
    assert model.status == "limited" and model.solves <= limit.get("max_solves", np.inf)
    assert np.isfinite(model.lift(0, [0.5])).all()


FORCED = {"y": "-y + sin(t)", "x": "-40*(x - y)"}
WIDE = {f"y{i}": f"-y{i}" for i in range(12)}


@pytest.mark.parametrize(
    ("equations", "settings", "words"),
    [
        (FORCED, {"over": BOX}, "f depends on t"),
        (SLAVED | {"y": "-y + exp(-(100*(t - 37))^2)"}, {"over": BOX}, "f depends on t"),
        (FORCED, {"over": BOX, "period": 6.28}, "does not have the period 6.28"),
        (FORCED, {"over": BOX, "period": [1, np.sqrt(2)]}, "does not have these periods"),
        (SLAVED | {"y": "-y + sin(t) + heaviside(t - 40)"}, {"over": BOX, "period": "2*pi"}, "does not have"),
        (FORCED, {"over": BOX, "t": [0, 1e5]}, "too large"),
        (FORCED, {"over": BOX, "t": [0, 1], "period": 1}, "only one"),
        (SLAVED, {"over": {"y": [1, 1]}}, "empty range"),
        (SLAVED, {"over": {"z": [0, 1]}}, "not a variable"),
        (SLAVED, {"over": BOX | {"x": [0, 1]}}, "must have fewer"),
        (SLAVED, {"over": BOX, "parameters": {"k": [0, 1]}}, "not a parameter"),
        (SLAVED, {"along": [[1, 2, 3]], "p": 1}, "full state of 2"),
        (SLAVED, {}, "needs a domain"),
        (WIDE | {"x": "-40*x"}, {"over": dict.fromkeys(WIDE, (0, 1)), "tol": 1e-8}, "too large"),
    ],
)
def test_bad_input_is_refused_before_any_solve(equations, settings, words):
    with pytest.raises(InputError, match=words):
        reduce(from_equations(equations), progress=lambda *_: pytest.fail("work began"), **settings)


def test_a_trajectory_follows_a_model_only_of_its_own_problem():
    problem = from_equations(SLAVED)
    model = reduce(problem, over={"y": [0.1, 1]}, tol=1e-7)
    path = trajectory(problem, model=model, values={"y": 0.9}, t_end=2, every=0.5)
    y = 0.9 * np.exp(-path.t)
    assert path.status == "converged" and path.statistics["solves"] == 0
    assert np.allclose(path.u, np.column_stack([y, y**2]), rtol=0, atol=1e-6)
    assert abs(path.Q[-1, 1, 0] / path.Q[-1, 0, 0] - 2 * y[-1]) < 1e-4
    assert trajectory(problem, model=model, tracks=[0.9, 0], t_end=1).u[0, 1] == pytest.approx(0.81, abs=1e-6)
    with pytest.raises(RuntimeError, match="outside the reduced model's domain"):
        trajectory(problem, model=model, values=[0.9], t_end=5)
    with pytest.raises(InputError, match="does not cover"):
        trajectory(problem, model=model, values=[2], t_end=1)
    model.fingerprint = None  # as in a model of nairm 0.2
    with pytest.raises(RuntimeError, match="not this problem's"):
        trajectory(
            from_equations(SLAVED | {"y": "-1.1*y"}), model=model, values=[0.9], t_end=1, compare=False
        )
