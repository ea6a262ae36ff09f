from functools import partial

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.special import ellipk

from benchmarks.response import beam
from benchmarks.response.calibration import CASES, computed
from nairm_cli import AccuracyWarning, InputError, Problem, SolveError, from_equations, reduce, response

pytestmark = pytest.mark.filterwarnings("error::nairm_cli.AccuracyWarning")

HARMONIC = {"parameter": "p", "period": "2*pi/p"}
# By benchmarks/response/shooting.py.
DUFFING_FOLDS = [1.5224480290449027, 1.2520149591072423]


def typed(start, **equations):
    return from_equations(equations, {"p": 1.0}, start=start)


def kinds(result):
    return [each.kind for each in result.bifurcations]


def test_a_linear_response_is_exact():
    result = response(
        typed([0, 0], x="v", v="-x - 0.2*v + cos(p*t)"), **HARMONIC, range=[0.2, 5], at=[0.2, 1]
    )
    assert [each.value for each in result.marked] == [0.2, 1] and result.orbits[-1].value == 5
    for orbit in result.orbits:
        exact = 1 / abs(1 - orbit.value**2 + 0.2j * orbit.value)
        assert abs(orbit.amplitude - exact) <= orbit.amplitude_error + 1e-11 <= 1e-6 * exact + 1e-11
        assert orbit.stable and orbit.multipliers.prod() == pytest.approx(
            np.exp(-0.2 * orbit.period), abs=1e-4
        )


@pytest.mark.parametrize("odd", [False, True])
def test_folds_and_stability_in_any_units(odd):
    status, found, _ = computed(CASES["Duffing"], 1e-6, odd)
    assert status == "converged"
    assert [each.kind for each, _ in found] == [
        "stable",
        "stable",
        "fold",
        "unstable",
        "fold",
        "stable",
        "stable",
    ]
    for (fold, errors), value in zip(found[2:5:2], DUFFING_FOLDS, strict=True):
        assert abs(fold.value - value) <= errors[0] + 1e-11 < 1e-6


@pytest.mark.parametrize("name", ["Bautin", "pendulum", "pitchfork"])
def test_the_estimates_cover_exact_cycles_and_backbones(name):
    status, found, _ = computed(CASES[name], 1e-6, True)
    assert status == "converged"
    for (own, errors), truth in zip(found, CASES[name].exact(CASES[name].at), strict=True):
        assert own.kind == truth.kind and (abs(np.subtract(own[1:], truth[1:])) <= errors + 1e-12).all()


@pytest.mark.parametrize(
    ("kind", "a", "b"),
    [
        ("torus", "(p - 0.3)*a - 1.37*b", "(p - 0.3)*b + 1.37*a"),
        ("branch point", "(p - 0.3)*a", "-b"),
        # Two directions that turn half round in a period, and grow at p − 0.3 and p − 2.3.
        ("period doubling", "(p - 1.3 + x)*a + (y - 0.5)*b", "(p - 1.3 - x)*b + (y + 0.5)*a"),
    ],
)
def test_a_planted_bifurcation(kind, a, b):
    problem = typed([1, 0, 0.1, 0], x="x*(1 - x^2 - y^2) - y", y="y*(1 - x^2 - y^2) + x", a=a, b=b)
    result = response(problem, parameter="p", range=[0, 1])
    (found,) = result.bifurcations
    assert found.kind == kind and abs(found.value - 0.3) <= found.value_error < 1e-6
    assert all(each.stable == (each.value < 0.3) for each in result.orbits if not each.kind)


def test_a_narrow_parametric_resonance_is_not_stepped_over():
    problem = typed([0, 0], x="v", v="-0.01*v - (1 + 0.03*cos(p*t))*x")
    result = response(problem, **HARMONIC, range=[1.5, 2.6])
    half_width = np.sqrt(0.015**2 - 0.01**2)  # by averaging
    assert kinds(result) == ["period doubling"] * 2
    assert [each.value for each in result.bifurcations] == pytest.approx(
        [2 - half_width, 2 + half_width], abs=2e-4
    )


def test_a_fast_mode_that_grows_is_not_damped_by_the_mesh():
    problem = typed([0, 0, 0], x="cos(t) - x", a="(p - 0.3)*a - 25.3*b", b="(p - 0.3)*b + 25.3*a")
    (found,) = response(problem, parameter="p", period="2*pi", range=[0, 1]).bifurcations
    assert found.kind == "torus" and abs(found.value - 0.3) <= found.value_error


@pytest.mark.parametrize(("rate", "rtol"), [(0.05, 1e-2), (0.08, 1e-3), (0.08, 1e-6)])
def test_a_fold_among_canards(rate, rtol):
    """FitzHugh and Nagumo's Hopf point is subcritical, and the cycles fold where they explode."""
    neuron = typed([1, 0], x="x - x^3/3 - y + p", y=f"{rate}*(x + 0.7 - 0.8*y)")
    result = response(neuron, parameter="p", range=[0.8, 0.2], rtol=rtol)
    assert (result.status, kinds(result)) == ("converged", ["fold", "Hopf"])
    x = -((1 - rate * 0.8) ** 0.5)
    assert result.orbits[-1].value == pytest.approx((x + 0.7) / 0.8 - x + x**3 / 3, rel=rtol)


def test_two_close_folds_are_not_taken_for_each_other():
    spring = typed([0, 0], x="v", v="-x - 0.1*v - x^3 + 0.0515*cos(p*t)")
    rough, fine = (
        response(spring, parameter="p", range=[0.9, 1.3], period="2*pi/p", rtol=rtol) for rtol in (1e-2, 1e-6)
    )
    assert kinds(rough) == ["fold", "fold"]
    for a, b in zip(rough.bifurcations, fine.bifurcations, strict=True):
        assert abs(a.amplitude - b.amplitude) < a.amplitude_error


def test_a_small_oscillation_about_a_large_mean_settles():
    """A seasonal epidemic, in the logarithm of the infected."""
    contact = "(1 + p*cos(2*pi*t))*s"
    epidemic = typed([-7.93, 1], x=f"50*{contact} - 50.02", s=f"0.2 - 0.02*s - 500*{contact}*exp(x)")
    assert response(epidemic, parameter="p", range=[0.005, 0.006], period=1, rtol=1e-3).status == "converged"


def test_a_start_whose_damping_is_all_rounding():
    oscillator = typed([1 + 3e-16, 0], x="p*(x - x^3/3 - y)", y="x/p")
    assert response(oscillator, parameter="p", range=[0.5, 0.6], rtol=1e-3).status == "converged"


def test_a_subharmonic_is_followed_to_where_it_is_born():
    problem = typed([0.1, 0], x="v", v="-0.1*v - (1 + p*cos(2*t))*x - x^3")
    result = response(problem, parameter="p", period="pi", range=[0.4, 0.1])
    assert result.orbits[0].period == pytest.approx(2 * np.pi) and "2 periods" in result.message
    assert kinds(result) == ["period doubling"] and result.orbits[-1].value == pytest.approx(0.2, abs=2e-3)


def test_doses_at_an_interval_that_varies():
    doses = [{"to": "x", "amount": 2, "at": 3, "every": "p"}]
    problem = from_equations({"x": "-0.3*x"}, {"p": 1.0}, start=[0], doses=doses)
    result = response(problem, parameter="p", period="p", range=[1, 5])
    assert result.status == "converged"
    for orbit in result.orbits:
        assert orbit.amplitude == pytest.approx(2 / (1 - np.exp(-0.3 * orbit.value)), rel=1e-6)


def test_a_dose_that_passes_another():
    doses = [{"to": "x", "amount": 1, "at": at, "every": 1} for at in (0.5, "p")]
    problem = from_equations({"x": "-x"}, {"p": 1.0}, start=[0], doses=doses)
    result = response(problem, parameter="p", period=1, range=[0.2, 0.7])
    assert result.status == "converged" and not result.bifurcations
    for orbit in result.orbits:
        assert orbit.amplitude == pytest.approx((1 + np.exp(-abs(orbit.value - 0.5))) / (1 - np.exp(-1)))


@pytest.mark.parametrize("source", ["typed", "python"])
def test_a_pulse_whose_width_varies(source):
    def python(p=0.5):
        return Problem(lambda t, u: [float(t % 1 < p) - u[0]], variables=["x"], start=[0])

    problem = typed([0], x="heaviside(p - mod(t, 1)) - x") if source == "typed" else python
    orbits = response(problem, parameter="p", period=1, range=[0, 0.9]).orbits
    assert orbits[-1].value == 0.9
    for orbit in orbits:
        assert orbit.amplitude == pytest.approx((1 - np.exp(-orbit.value)) / (1 - np.exp(-1)), abs=1e-7)


@pytest.mark.parametrize("source", ["typed", "python"])
def test_a_brief_smooth_pulse_whose_period_varies(source):
    def python(p=2.0):
        return Problem(lambda t, u: [np.exp(-(((t % p - 1) / 0.02) ** 2)) - u[0]], variables=1, start=[0])

    problem = typed([0], x="exp(-((mod(t, p) - 1)/0.02)^2) - x") if source == "typed" else python
    last = response(problem, parameter="p", period="p", range=[2, 2.3]).orbits[-1]
    kick = 0.02 * np.sqrt(np.pi) * np.exp(0.01**2)
    assert last.u[0, 0] == pytest.approx(kick * np.exp(-1.3) / (1 - np.exp(-2.3)), rel=1e-6)


def test_a_backbone_with_a_stop():
    result = response(typed([0, 0], x="v", v="-x - 3*max(x - 1, 0)"), mode=1, range=[0.5, 2], at=2, rtol=1e-7)
    # Beyond the stop it swings about 3/4, twice as fast.
    speed = 2 * np.sqrt(1.25**2 - 0.25**2)
    period = np.arccos(0.25 / 1.25) + 2 * np.pi - 2 * np.arctan(speed)
    assert result.status == "converged" and result.orbits[0].value == 0.5
    assert result.marked[0].period == pytest.approx(period, rel=1e-7)


@pytest.mark.parametrize("source", ["typed", "python"])
def test_a_stop_that_is_barely_touched(source):
    """The contact lasts a hundredth of the period, and may fall between the nodes."""

    def python(p=1.0):
        def f(t, u):
            return [u[1], p * np.cos(t + 1) - u[0] - u[1] - 100 * max(u[0] - 1, 0)]

        return Problem(f, variables=2, start=[0, 0])

    problem = (
        typed([0, 0], x="v", v="p*cos(t + 1) - x - v - 100*max(x - 1, 0)") if source == "typed" else python
    )
    last = response(problem, parameter="p", period="2*pi", range=[0.99, 1.0005]).orbits[-1]
    t = 20 * np.pi + np.linspace(0, 2 * np.pi, 20001)
    x = solve_ivp(python(1.0005).f, (0, t[-1]), last.u[0], "DOP853", t, rtol=1e-10, max_step=0.03).y[0]
    assert last.amplitude == pytest.approx(x.max(), abs=1e-6) and abs(x.max() - 1.0005) > 1e-5


def test_a_backbone_about_an_equilibrium_away_from_zero():
    result = response(typed([5.2, 0], x="v", v="-sin(x - 5)"), mode=1, range=[0, 7], at=[5, 7])
    assert [each.period for each in result.marked] == pytest.approx([2 * np.pi, 4 * ellipk(np.sin(1) ** 2)])


def test_a_large_sparse_problem_with_a_mass_matrix():
    """Duffing's oscillator drives a chain that does not act back."""
    d = 60
    mass, decay = np.linspace(1, 3, d), np.r_[0, 0.1, np.geomspace(0.3, 1e4, d - 2)]
    A = sparse.diags([-decay, np.r_[-1, decay[2:]], np.r_[1, np.zeros(d - 2)]], [0, -1, 1]).multiply(
        mass[:, None]
    )
    A, spring = A.tocsc(), sparse.csc_matrix(([mass[1]], ([1], [0])), (d, d))

    def build(p=1.0):
        def f(t, u):
            return (A @ u.T).T + np.outer(0.2 * np.cos(p * t) - u[:, 0] ** 3, mass * (np.arange(d) == 1))

        def jac(t, u):
            return [A - 3 * x**2 * spring for x in u[:, 0]]

        return Problem(
            f, jac, variables=d, batched=True, mass=mass, start=np.r_[-0.45, 0.17, np.zeros(d - 2)]
        )

    result = response(build, **HARMONIC, range=[1.258, 1.24], rtol=1e-4)
    assert result.folds == pytest.approx(DUFFING_FOLDS[1:], abs=1e-6)
    assert result.orbits[0].stable and not result.orbits[-1].stable and "turns back" in result.message


def test_a_beam_whose_middle_slope_is_all_rounding():
    result = response(
        partial(beam.build, 8),
        parameter="Om",
        period="2*pi/Om",
        range=[0.5, 0.51],
        output="x",
        rtol=1e-3,
        max_seconds=60,
    )
    assert result.orbits[0].amplitude == pytest.approx(0.09 / (384 * beam.STIFFNESS) / (1 - 0.5**2), rel=0.02)


def test_an_algebraic_variable_as_the_output():
    problem = from_equations({"x": "w - x"}, {"p": 1.0}, algebraic={"w": "2*w - x - p*cos(t)"}, start=[0, 0])
    last = response(problem, parameter="p", period="2*pi", range=[1, 1.1], output="w", rtol=1e-4).orbits[-1]
    assert last.amplitude == pytest.approx(1.1 * abs((1 + 1j) / (1 + 2j)), rel=1e-4)


def test_conserved_totals_are_kept():
    equations = {"a": "b - (2 + cos(p*t))*a", "b": "(2 + cos(p*t))*a - b"}
    whole = from_equations(equations, {"p": 1.0}, start=[3, 1], conserved="auto")
    by_hand = typed([3], a="4 - (3 + cos(p*t))*a")
    last, wanted = (response(each, **HARMONIC, range=[1, 2]).orbits[-1] for each in (whole, by_hand))
    assert last.amplitude == pytest.approx(wanted.amplitude) and last.u.sum(axis=1) == pytest.approx(4)


def test_a_reduced_model_has_its_systems_response():
    full = typed([0, 0], x="p*cos(t) - y", y="100*(x + x^3 - y)")
    model = reduce(full, over={"x": [-1, 1]}, period="2*pi", parameters={"p": [0.5, 1]}, tol=1e-4)
    own, wanted = (
        response(each, parameter="p", period="2*pi", range=[0.5, 1]).orbits[-1].amplitude
        for each in (model.problem(p=0.5).adjusted(start=[0]), full)
    )
    assert own == pytest.approx(wanted, abs=2e-4)


def test_canards_have_no_false_folds():
    result = response(
        typed([2, 0], x="(y + x - x^3/3)/0.02", y="p - x"), parameter="p", range=[0.99, 1.1], rtol=1e-4
    )
    assert kinds(result) == ["Hopf"] and result.orbits[-1].value == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("problem", "settings", "words", "last"),
    [
        (
            typed([1, 0], x="x*(1 - x^2 - y^2) - y*(p - y)", y="y*(1 - x^2 - y^2) + x*(p - y)"),
            {"range": [2, 0]},
            "homoclinic",
            1,
        ),
        (typed([0], x="sqrt(1.5 - p)*cos(t) - x"), {"range": [1, 2], "period": "2*pi"}, "NaN", 1.5),
        (
            typed([0], x="p*cos(t) - x - heaviside(x - 1)"),
            {"range": [1, 2], "period": "2*pi"},
            "f jumps",
            2**0.5,
        ),
        (typed([0], x="1 + cos(t) - (1.5 - p)*x"), {"range": [1, 2], "period": "2*pi"}, "without bound", 1.5),
    ],
)
def test_a_curve_that_ends_early_says_why_and_is_kept(problem, settings, words, last):
    with pytest.warns(AccuracyWarning, match=words):
        result = response(problem, parameter="p", **settings)
    assert result.status == "limited" and len(result.orbits) > 3
    assert result.orbits[-1].value == pytest.approx(last, abs=1e-3)


@pytest.mark.parametrize(
    ("v", "settings", "error", "words"),
    [
        ("cos(p*t) - x - v", {"parameter": "p", "period": "2*pi"}, InputError, "does not repeat"),
        ("cos(p*t) - x - v", {"parameter": "p"}, InputError, "Give response.period"),
        ("cos(p*t) - x - v", {"parameter": "q", "period": 1}, InputError, "no parameter"),
        ("cos(p*t) - x - v", {"parameter": "p", "period": "2*pi/w"}, InputError, "response.period"),
        ("cos(p*t) - x - v", HARMONIC | {"at": 3}, InputError, "outside"),
        ("-p*x - v", HARMONIC, InputError, "does not depend on t"),
        ("-p*x - v", {"parameter": "p"}, SolveError, "comes to rest"),
        ("-p*x - v", {"mode": 1}, SolveError, "damping ratio of 0.5"),
        ("-p*x", {"mode": 2}, SolveError, "has 1 oscillating"),
        ("-x - p*v^3", {"mode": 1}, SolveError, "gain or lose energy"),
        ("p*x^3", {"parameter": "p"}, SolveError, "blows up"),
    ],
)
def test_what_has_no_curve_is_refused(v, settings, error, words):
    with pytest.raises(error, match=words):
        response(typed([1, 0], x="v", v=v), range=[1, 2], **settings)
