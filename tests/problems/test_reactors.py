"""Reacting gases, against Cantera's own reactors and against differences."""

import warnings

import numpy as np
import pytest

from nairm_cli import InputError, from_cantera, solve_point, spectrum, trajectory

cantera = pytest.importorskip("cantera")

AIR = {"H2": 2, "O2": 1, "N2": 3.76}
FIRST_T = {"adiabatic": 1150, "isothermal": 1900}


def burnt(reactor, *times, mechanism="h2o2.yaml"):
    """The problem, and its states at these times."""
    gas = cantera.Solution(mechanism, transport_model=None)
    gas.TPX = FIRST_T[reactor], 2e5, AIR
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        vessel = cantera.IdealGasConstPressureReactor(gas, energy="on" if reactor == "adiabatic" else "off")
    network, states = cantera.ReactorNet([vessel]), []
    network.rtol, network.atol = 1e-12, 1e-25
    for t in times:
        network.advance(t)
        _, T, *Y = network.get_state()
        states.append(np.array(Y + [T] * (reactor == "adiabatic")))
    return from_cantera(mechanism, reactor=reactor, T=FIRST_T[reactor], P=2e5, X=AIR), *states


@pytest.mark.parametrize("reactor", FIRST_T)
def test_the_jacobian_matches_differences(reactor):
    problem, u = burnt(reactor, 5e-5)
    u = u + 1e-4  # argon too
    steps = np.diag(1e-5 * u)
    differences = (problem.rates(0 * u, u + steps) - problem.rates(0 * u, u - steps)).T / 2e-5
    scaled = problem.jac(0, u) * u
    assert (np.abs(scaled - differences) <= 1e-6 * np.abs(scaled).max(axis=1, keepdims=True)).all()


@pytest.mark.parametrize(
    ("reactor", "given"), [("adiabatic", "H2O"), ("adiabatic", "T"), ("isothermal", "OH")]
)
def test_one_value_gives_the_state_after_ignition(reactor, given):
    problem, u = burnt(reactor, 8e-5)
    point = solve_point(problem, values={given: u[problem.variables.index(given)]})
    assert point.status == "converged"
    np.testing.assert_allclose(point.u, u, rtol=2e-6, atol=1e-25)
    assert ("enthalpy" in point.conserved) == (reactor == "adiabatic")
    assert point.conserved["element H"] == pytest.approx(problem.start[0])


def test_the_species_of_an_absent_element_are_zero_and_rare_ones_are_right():
    problem, u = burnt("adiabatic", 1e-4, mechanism="gri30.yaml")
    point = solve_point(problem, values={name: u[problem.variables.index(name)] for name in ("H2O", "NO")})
    assert point.status == "converged"
    assert not any(value for name, value in zip(point.variables, point.u, strict=True) if "C" in name)
    np.testing.assert_allclose(point.u, u, rtol=3e-6, atol=1e-22)


@pytest.mark.parametrize("given", ["H2O", "T"])
def test_a_trajectory_follows_the_reactor(given):
    problem, first, last = burnt("adiabatic", 8e-5, 1e-4)
    path = trajectory(problem, values={given: first[problem.variables.index(given)]}, t_end=2e-5)
    assert path.status == "converged"
    np.testing.assert_allclose(path.u[-1], last, rtol=2e-5, atol=1e-25)
    np.testing.assert_allclose(path.full[-1], last, rtol=2e-5, atol=1e-25)


def test_the_spectrum_is_that_of_the_equilibrium():
    problem, rest = burnt("isothermal", 1.0)
    found = spectrum(problem)
    values = np.sort(np.linalg.eigvals(problem.jac(0, rest)).real)[::-1][4:]  # after the four elements'
    np.testing.assert_allclose(found.exponents, values, rtol=1e-3)
    assert found.suggested_variables == ("H2O",)


def test_a_mixture_may_be_text_and_an_impossible_state_is_nan():
    problem = from_cantera("h2o2.yaml", T=1150, X="H2:2, O2:1, N2:3.76")
    assert problem.start[0] == pytest.approx(0.0285, rel=1e-2)
    assert np.isnan(problem.f(0, np.append(problem.start[:-1], -5.0))).all()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"X": {"h2": 1}}, "Did you mean H2"),
        ({"X": {"H2": -1}}, "not negative"),
        ({"X": "H2:0,5 O2:1"}, "each species once"),
        ({"X": {"H2": 0}}, "is empty"),
        ({"Y": {"H2": 1}}, "not both"),
        ({"P": 1}, "pascals"),
        ({"T": 25}, "kelvin"),
        ({"reactor": "closed"}, "adiabatic or isothermal"),
        ({"phase": "ohmech-RK"}, "ideal gas"),
        ({"phase": "solid"}, "cantera.phase"),
    ],
)
def test_bad_settings_are_named(settings, words):
    with pytest.raises(InputError, match=words):
        from_cantera("h2o2.yaml", **{"T": 1200, "X": AIR} | settings)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("chem.inp", "ELEMENTS H O END", "ck2yaml"),
        ("m.yaml", "phases: []\nextensions: [{type: python, name: rates}]", "extensions, which are code"),
        ("m.yaml", "phases: [{name: g, species: [{mine.yaml/species: all}]}]", "another file"),
        ("m.yaml", 'phases: [{name: "g', "damaged"),
        ("m.yaml", "phases: [{name: g, thermo: ideal-gas, species: [H2]}]", "Cantera cannot read"),
    ],
)
def test_bad_mechanisms_are_named(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=words):
        from_cantera(tmp_path / name, T=1200, X=AIR)
