"""With the default tolerance each variable is held to its own size, whatever the others' units."""

import numpy as np
import pytest

from nairm_cli import Problem, SolveError, from_cantera, from_equations, solve_point, solve_points, trajectory

UNITS = [(1, 1, 1), (1e-20, 1e20, 1), (1e15, 1e-18, 1e-3), (1e-19, 1e-12, 1e17)]


def chain(a, b, c, **keywords):
    """In the units a, b and c. The manifold is y = x²/8 and z = x⁴/1024: only y² drives z."""
    equations = {"x": "-x", "y": f"-10*y + {b}*(x/{a})^2", "z": f"-20*z + {c}*(y/{b})^2"}
    return from_equations(equations, **keywords)


def on_chain(x, units):
    return np.array([x, x**2 / 8, x**4 / 1024]).T * units


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("x", [1.0, 1e-5])
@pytest.mark.parametrize("asked", ["values", "start", "guess", "near", "python"])
def test_a_point_has_its_relative_accuracy_in_any_units(units, x, asked):
    exact, problem = on_chain(x, units), chain(*units, start=units if asked == "start" else None)
    settings = {"near": exact, "p": 1} if asked == "near" else {"values": exact[:1]}
    if asked == "python":
        problem = Problem(problem.f, variables=3, autonomous=True)
    point = solve_point(problem, **settings, guess=np.ones(3) if asked == "guess" else None)
    np.testing.assert_allclose(point.u, exact, rtol=1e-6)


@pytest.mark.parametrize("units", UNITS[1:3])
def test_a_batch_over_many_decades_has_it_too(units):
    x = np.geomspace(1e-4, 1, 40)
    many = solve_points(chain(*units), values={"x": units[0] * x}, slopes=True)
    np.testing.assert_allclose(many.u, on_chain(x, units), rtol=1e-6)
    np.testing.assert_allclose(many.slopes[:, 1, 0], x / 4 * units[1] / units[0], rtol=1e-3)


@pytest.mark.parametrize("units", UNITS[:3])
def test_so_has_a_trajectory(units):
    path = trajectory(chain(*units), values=[units[0]], t_end=3)
    assert path.status == "converged"
    np.testing.assert_allclose(path.u[-1], on_chain(np.exp(-3), units), rtol=3e-5)


def test_and_the_point_that_a_state_tracks():
    units = UNITS[2]
    point = solve_point(chain(*units), tracks=np.array([1, 1, 0.1]) * units, p=1)
    np.testing.assert_allclose(point.u, on_chain(1.0, units), rtol=1e-6)


def test_an_uncoupled_temperature_does_not_ruin_amounts_in_moles():
    equations = {"L": "-bind - 0.1*L", "C": "bind"}
    in_molecules = from_equations(equations, definitions={"bind": "10*L*(2 - C) - 10*C"}, start=[10, 0])
    in_moles = from_equations(
        equations | {"T": "40*(310 - T)"},
        definitions={"bind": "1e21*L*(2e-20 - C) - 10*C"},
        start=[1e-19, 0, 300],
    )
    wanted = solve_point(in_molecules, values=[1.0], rtol=1e-9, atol=1e-9).u
    np.testing.assert_allclose(solve_point(in_moles, values=[1e-20]).u, [*wanted * 1e-20, 310], rtol=1e-6)


def test_a_variable_that_dies_out_beside_a_cycle_needs_no_size():
    equations = {"x": "x - y - x*(x^2 + y^2)", "y": "x + y - y*(x^2 + y^2)", "z": "-7*z"}
    point = solve_point(from_equations(equations, start=[0.1, 0, 1]), values={"x": 0.6}, guess=[0.6, 0.7, 1])
    assert point.u == pytest.approx([0.6, 0.8, 0], abs=1e-6)


def test_a_fuel_that_has_run_out_is_not_negative(tmp_path):
    pytest.importorskip("cantera")
    (mechanism := tmp_path / "global.yaml").write_text("""
units: {length: cm, quantity: mol, activation-energy: cal/mol}
phases:
- {name: gas, thermo: ideal-gas, species: [{gri30.yaml/species: [CH4, O2, CO, CO2, H2O, N2]}], kinetics: gas}
reactions:
- equation: CH4 + 1.5 O2 => CO + 2 H2O
  rate-constant: {A: 8.0e+11, b: 0, Ea: 35000}
  orders: {CH4: 0.5, O2: 1}
- {equation: CO + 0.5 O2 <=> CO2, rate-constant: {A: 2.0e+07, b: 0, Ea: 12000}}
""")
    burner = from_cantera(mechanism, T=1500, X={"CH4": 1, "O2": 3, "N2": 11.3})
    with pytest.raises(SolveError, match="CH4 has run out"):
        solve_point(burner, values={"CO": 0.025})


def test_a_right_jacobian_is_not_refused_for_its_units():
    typed = from_equations({"s": "-s", "c": "1e-19*s/1e15 - 10*1e-20*c/(1e-20 + c)"})
    problem = Problem(typed.f, typed.jac, variables=2, autonomous=True)
    wanted = solve_point(from_equations({"s": "-s", "c": "10*s - 10*c/(1 + c)"}), values=[1e-4]).u
    assert solve_point(problem, values=[1e11]).u == pytest.approx(wanted * [1e15, 1e-20], rel=2e-6, abs=0)
