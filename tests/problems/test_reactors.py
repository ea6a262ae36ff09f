"""Reacting gases, against Cantera's own reactors and against differences."""

import warnings
from pathlib import Path

import numpy as np
import pytest

from nairm_cli import InputError, Problem, from_cantera, reduce, solve_point, spectrum, trajectory
from nairm_cli.problems.conservation import laws_of

cantera = pytest.importorskip("cantera")

AIR = {"H2": 2, "O2": 1, "N2": 3.76}
FIRST_T = {"adiabatic": 1150, "isothermal": 1900, "constant-volume": 1150}
RATES = {
    "Blowers-Masel": "{equation: O + H2 <=> H + OH, type: Blowers-Masel, "
    "rate-constant: {A: 1.0e+9, b: 0, Ea0: 3.0e+7, w: 1.0e+9}}",
    "PLOG": "{equation: HO2 <=> H + O2, type: pressure-dependent-Arrhenius, rate-constants: "
    "[{P: 0.1 atm, A: 1.0e+5, b: 0, Ea: 0}, {P: 10 atm, A: 1.0e+7, b: 0.3, Ea: 2.0e+7}]}",
    "Chebyshev": "{equation: HO2 <=> H + O2, type: Chebyshev, temperature-range: [290, 3000], "
    "pressure-range: [0.01 atm, 100 atm], data: [[5.0, 1.1, -0.1], [1.9, 0.5, 0.02]]}",
    "linear-Burke": "{equation: H + OH (+M) <=> H2O (+M), type: linear-Burke, colliders: [{name: M, "
    "type: pressure-dependent-Arrhenius, rate-constants: [{P: 0.1 atm, A: 1.0e+8, b: 0, Ea: 0}, "
    "{P: 100 atm, A: 1.0e+10, b: 0, Ea: 0}]}, {name: H2O, efficiency: {A: 10, b: 0.1, Ea: 0}}]}",
}
ROUNDED = "{equation: H2O2 => 0.6667 H2O + 0.6667 OH + 0.3333 O2, rate-constant: {A: 1.0e+3, b: 0, Ea: 0}}"


def mechanism_of(folder, *reactions, imported=()):
    """A file with h2o2.yaml's species."""
    sections = ", ".join([*imported, *["reactions"] * bool(reactions)])
    (path := folder / "own.yaml").write_text(
        "phases: [{name: gas, thermo: ideal-gas, kinetics: gas, species: [{h2o2.yaml/species: all}], "
        f"reactions: [{sections}]}}]\nreactions: [{', '.join(reactions)}]\n"
    )
    return path


def burnt(reactor, *times, mechanism="h2o2.yaml"):
    """The problem, and its states at these times."""
    gas = cantera.Solution(mechanism, transport_model=None)
    gas.TPX = FIRST_T[reactor], 2e5, AIR
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        kind = cantera.IdealGasReactor if "volume" in reactor else cantera.IdealGasConstPressureReactor
        vessel = kind(gas, energy="off" if reactor == "isothermal" else "on")
    network, states = cantera.ReactorNet([vessel]), []
    network.rtol, network.atol = 1e-12, 1e-25
    for t in times:
        network.advance(t)
        T, *Y = network.get_state()[-gas.n_species - 1 :]
        states.append(np.array(Y + [T] * (reactor != "isothermal")))
    return from_cantera(mechanism, reactor=reactor, T=FIRST_T[reactor], P=2e5, X=AIR), *states


def assert_exact_jacobian(problem, u):
    steps = np.diag(1e-5 * u)
    differences = (problem.rates(0 * u, u + steps) - problem.rates(0 * u, u - steps)).T / 2e-5
    scaled = problem.jac(0, u) * u
    assert (np.abs(scaled - differences) <= 1e-6 * np.abs(scaled).max(axis=1, keepdims=True)).all()


@pytest.mark.parametrize("negative", [[], [1], [1, 4, 6]])
@pytest.mark.parametrize("reactor", FIRST_T)
def test_the_jacobian_matches_differences(reactor, negative):
    problem, u = burnt(reactor, 5e-5)
    u = u + 1e-4  # argon too
    u[negative] *= -1
    assert_exact_jacobian(problem, u)


@pytest.mark.parametrize("reactor", FIRST_T)
@pytest.mark.parametrize("rate", RATES)
def test_so_does_that_of_every_kind_of_rate(tmp_path, rate, reactor):
    if rate == "linear-Burke" and not hasattr(cantera, "LinearBurkeRate"):
        pytest.skip("from Cantera 3.1")
    mixture = dict.fromkeys(["H2", "H", "O", "O2", "OH", "H2O", "HO2", "H2O2", "AR", "N2"], 1)
    problem = from_cantera(mechanism_of(tmp_path, RATES[rate]), reactor=reactor, T=1500, X=mixture)
    assert_exact_jacobian(problem, problem.start)


def test_an_import_is_the_file_beside_the_mechanism(tmp_path):
    shipped = next(filter(Path.exists, (Path(each, "h2o2.yaml") for each in cantera.get_data_directories())))
    (tmp_path / "h2o2.yaml").write_text(shipped.read_text().replace("A: 3.87e+04", "A: 7.74e+04"))
    path = mechanism_of(tmp_path, imported=["h2o2.yaml/reactions"])
    gas = cantera.Solution(str(path), transport_model=None)
    gas.TPX = 1500, 101325, (mixture := {"H2": 1, "O": 1})
    own, usual = (from_cantera(file, T=1500, X=mixture) for file in (path, "h2o2.yaml"))
    rates = own.f(0, own.start)[:-1]
    np.testing.assert_allclose(rates, gas.net_production_rates * gas.molecular_weights / gas.density, 1e-12)
    assert rates[4] == pytest.approx(2 * usual.f(0, usual.start)[4])  # OH

    (tmp_path / "h2o2.yaml").write_text("extensions: [{type: python, name: rates}]")
    with pytest.raises(InputError, match="extensions, which are code"):
        from_cantera(path, T=1500, X=mixture)


def test_rounded_coefficients_make_no_false_law(tmp_path):
    path = mechanism_of(tmp_path, ROUNDED, imported=["h2o2.yaml/reactions"])
    with pytest.raises(InputError, match=r"element H is not conserved: H2O2 => .* balance by 2.5e-05"):
        solve_point(from_cantera(path, T=1100, X=AIR), values={"H2O": 0.18})
    counted = from_cantera(path, T=1100, X=AIR, conserved="none")
    assert laws_of(counted, 0, counted.start).labels == ["element O", "element Ar", "element N", "enthalpy"]
    point = solve_point(problem := from_cantera(path, T=1100, X=AIR, balance=True), values={"H2O": 0.18})
    assert point.status == "converged"
    assert point.u[-2] == pytest.approx(problem.start[-2], rel=1e-14)  # N2
    assert point.u[-1] == pytest.approx(2193.87, rel=1e-4)  # Cantera's reactor


def test_irreversible_steps_come_to_rest_short_of_equilibrium(tmp_path):
    steps = [
        "{equation: H2 + O2 => H2O2, rate-constant: {A: 1.0e+6, b: 0, Ea: 0}}",
        "{equation: H2O2 + H2 => 2 H2O, rate-constant: {A: 1.0e+8, b: 0, Ea: 0}}",
    ]
    mixture = {"H2": 3, "O2": 1, "N2": 4}
    problem = from_cantera(mechanism_of(tmp_path, *steps), reactor="isothermal", T=1100, X=mixture)
    hydrogen = 101325 / (7 * cantera.gas_constant * 1100)
    np.testing.assert_allclose(spectrum(problem).exponents, [-1e6 * hydrogen, -1e8 * hydrogen], rtol=1e-3)


@pytest.mark.parametrize("fuel", ["CH4", {"CH3OH": 1, "CO": 2, "N2": 1}])
def test_a_mixture_by_phi_is_canteras(fuel):
    problem = from_cantera("gri30.yaml", T=1200, fuel=fuel, oxidizer="O2:1, N2:3.76", phi=0.8)
    assert problem.parameters == {"T0": 1200, "P": 101325, "phi": 0.8}
    gas = cantera.Solution("gri30.yaml", transport_model=None)
    gas.set_equivalence_ratio(1.3, fuel, "O2:1, N2:3.76")
    gas.TP = 1400, 3e5
    changed = problem.with_parameters({"phi": 1.3, "T0": 1400}).with_parameters({"P": 3e5})
    np.testing.assert_allclose(changed.start, [*gas.Y, 1400], rtol=1e-13)
    rates = gas.net_production_rates * gas.molecular_weights / gas.density
    np.testing.assert_allclose(changed.f(0, changed.start)[:-1], rates, rtol=1e-10)
    with pytest.raises(InputError, match="T0"):
        problem.with_parameters({"T": 1400})


@pytest.mark.parametrize(
    ("reactor", "given"),
    [("adiabatic", "H2O"), ("adiabatic", "T"), ("isothermal", "OH"), ("constant-volume", "H2O")],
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


@pytest.mark.parametrize(
    ("mechanism", "mixture", "elements"), [("h2o2.yaml", AIR, 4), ("gri30.yaml", AIR, 5)]
)
def test_a_closed_vessel_in_python_has_only_the_elements_laws(mechanism, mixture, elements):
    known = from_cantera(mechanism, reactor="constant-volume", T=1100, X=mixture)
    problem = Problem(known.f, variables=known.variables, autonomous=True, conserved="auto")
    found, true = (laws_of(each, 0, known.start).matrix for each in (problem, known))
    assert len(found) == len(true) == elements
    np.testing.assert_allclose(found @ np.linalg.pinv(true) @ true, found, atol=1e-9)


def test_a_reduced_model_covers_a_range_of_first_temperatures():
    problem, u = burnt("constant-volume", 5e-5)  # it has no argon
    water = u[problem.variables.index("H2O")]
    model = reduce(problem, over={"H2O": [0.99 * water, water]}, parameters={"T0": [1140, 1180]}, tol=1e-3)
    assert model.status == "converged"
    np.testing.assert_allclose(model.lift(0, [water], T0=1150), u, rtol=3e-3, atol=1e-12)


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
        ({"phi": 1}, "not both"),
        ({"X": None, "fuel": "N2", "oxidizer": "O2"}, "needs no oxygen"),
        ({"X": None, "fuel": "H2"}, "oxidizer"),
        ({"X": None, "fuel": "H2", "oxidizer": "O2", "phi": 0}, "above 0"),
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
        (
            "m.yaml",
            "phases: [{name: g, thermo: ideal-gas, species: [{mine.yaml/species: all}]}]",
            "mine.yaml",
        ),
        ("m.yaml", 'phases: [{name: "g', "damaged"),
        ("m.yaml", "phases: [{name: g, thermo: ideal-gas, species: [H2]}]", "Cantera cannot read"),
    ],
)
def test_bad_mechanisms_are_named(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=words):
        from_cantera(tmp_path / name, T=1200, X=AIR)
