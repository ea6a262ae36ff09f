"""From a mechanism, a kind of reactor and a first mixture to a Problem."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal, localcontext
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.extras import file_name
from nairm_cli.problems.family import member
from nairm_cli.problems.parameters import as_number, unknown
from nairm_cli.problems.problem import ExactProblem, Problem
from nairm_cli.problems.reactors.gas import Gas
from nairm_cli.problems.reactors.mechanism import open_mechanism, refuse, self_contained, shipped_folders
from nairm_cli.problems.reactors.vessel import HELD, Vessel
from nairm_cli.problems.structure import EXACT, Direction, Energy, Structure
from nairm_cli.quoting import quoted, shown, suggestion

ATMOSPHERE = 101325.0
ATOL = 1e-50  # so that rtol rules even the rarest species; with 1e-9 they come out negative
# Each parameter's setting and lower bound. A lower T or P is surely meant in other units.
LIMITS = {
    "T0": ("T", 100.0, "is in kelvin, and "),
    "P": ("P", 1.0, "is in pascals, and "),
    "phi": ("phi", 0.0, ""),
}
OXYGEN_NEEDED = {
    "C": 2.0,
    "H": 0.5,
    "S": 2.0,
    "O": -1.0,
}  # atoms of it, for an atom to end in CO2, H2O or SO2

Mixture = Mapping[str, float] | str


def from_cantera(
    mechanism: str | os.PathLike[str],
    *,
    T: float,
    P: float = ATMOSPHERE,
    X: Mixture | None = None,
    Y: Mixture | None = None,
    reactor: str = "adiabatic",
    phase: str | None = None,
    conserved: str = "auto",
    doses: Sequence[Mapping[str, Any]] | None = None,
    fuel: Mixture | None = None,
    oxidizer: Mixture | None = None,
    phi: float | None = None,
    balance: bool = False,
) -> Problem:
    """An ideal gas that reacts in a well-stirred vessel. It needs the extra cantera.

    mechanism is a YAML file, or one that Cantera ships. The first state is T in K, P in Pa, and one of: mole
    fractions X; mass fractions Y; or the mole fractions of a fuel and an oxidizer, mixed at the equivalence
    ratio phi. reactor is adiabatic or isothermal, both at constant pressure, or constant-volume. The
    variables are the mass fractions of all species, and then T if it varies. The parameters are T0, P, phi.

    With conserved="none", the elements and the energy count as slow directions. balance=True mends reactions
    whose rounded coefficients do not conserve an element.
    """
    name = file_name(mechanism, "problem.cantera.mechanism")
    paths = [folder / name for folder in (Path(), *shipped_folders())]
    path = next(filter(os.path.exists, paths), paths[0])
    try:
        content = path.read_bytes()
    except (OSError, ValueError) as error:
        refuse("mechanism", f": {name} cannot be read: {getattr(error, 'strerror', None) or error}.")
    first: dict[str, Any] = {"T": T, "P": P, "X": X, "Y": Y, "fuel": fuel, "oxidizer": oxidizer, "phi": phi}
    content = self_contained(content, path)
    build = partial(from_mechanism, content, name, reactor=reactor, phase=phase, balance=balance, **first)
    return member(build, {}).adjusted(conserved=conserved, doses=doses)


def from_mechanism(
    content: bytes,
    path: str,
    parameters: Mapping[str, Any],
    *,
    reactor: str,
    phase: str | None,
    balance: bool,
    **first: Any,
) -> Problem:
    """The same for a self-contained file that has been read. path is only for messages.

    first holds the settings of the first state, of which parameters may override T, P and phi.
    """
    if reactor not in tuple(HELD):
        refuse("reactor", f" must be adiabatic or isothermal, or constant-volume, not {quoted(reactor)}.")
    if not isinstance(phase, str | None):
        refuse("phase", f" must be a name, not {quoted(phase)}.")
    values = _parameters(first, parameters)
    gas = open_mechanism(content, path, phase, bool(balance))
    species, masses = gas.solution.species_names, _masses(gas, first, values.get("phi"))
    vessel = Vessel(gas, reactor, masses / masses.sum(), values["T0"], values["P"])
    problem = ExactProblem(
        vessel.f,
        vessel.jac,
        variables=[*species, "T"][: len(vessel.start)],
        autonomous=True,
        start=vessel.start,
        name=os.path.basename(path),
        conserved="auto",
    )
    problem.parameters = values
    energy = "internal energy" if vessel.closed else "enthalpy"
    problem.structure = Structure(
        directions=lambda: _directions(gas, problem.d),
        named_laws=_elements(gas, problem.d),
        energy=None
        if vessel.isothermal
        else Energy(energy, vessel.energy, len(species), vessel.temperatures),
        concentrations=tuple(range(len(species))),
        rest=vessel.rest,
        path=vessel.path,
        simulator=lambda: ("Cantera's CVODES", vessel.simulate),
        atol=ATOL,
    )
    return problem


def _parameters(first: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, float]:
    """T0, P, and phi if the mixture has one."""
    values = {"T0": first["T"], "P": first["P"]}
    if any(first[setting] is not None for setting in ("fuel", "oxidizer", "phi")):
        values["phi"] = 1.0 if first["phi"] is None else first["phi"]
    if mistakes := [unknown(name, list(values), "this reactor") for name in given if name not in values]:
        raise InputError.of(mistakes)
    values |= {name: as_number(name, value) for name, value in given.items()}
    for name, value in values.items():
        setting, least, unit = LIMITS[name]
        if not (_is_number(value) and value > least):
            key = ("problem", "parameters", name) if name in given else ("problem", "cantera", setting)
            raise InputError(
                f"{'.'.join(key)} {unit}must be a number above {least:g}, not {quoted(value)}.", key
            )
    return {name: float(value) for name, value in values.items()}


def _masses(gas: Gas, first: Mapping[str, Any], phi: float | None) -> Array:
    """Those (n,) of the first mixture's species, in proportion."""
    if sum(way is not None for way in (first["X"], first["Y"], phi)) != 1:
        ways = "as in X: {H2: 2, O2: 1}; or else fuel, oxidizer and phi"
        refuse("X", f" or Y, but not both, must give the first mixture, {ways}.")
    names = ["fuel", "oxidizer"] if phi else ["X" if first["Y"] is None else "Y"]
    amounts = [_amounts(name, first[name], gas.solution.species_names) for name in names]
    if phi is None:
        return amounts[0] * (gas.masses if first["Y"] is None else 1.0)
    need = np.array([OXYGEN_NEEDED.get(name, 0.0) for name in gas.solution.element_names]) @ gas.atoms
    fuel, oxidizer = amounts
    if not need @ fuel > 0:
        refuse("fuel", " needs no oxygen to burn its C, H and S, so it has no equivalence ratio. Give X.")
    if not need @ oxidizer < 0:
        refuse("oxidizer", " has no oxygen to spare, so there is no equivalence ratio. Give X.")
    return (phi * fuel / (need @ fuel) - oxidizer / (need @ oxidizer)) * gas.masses


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _amounts(setting: str, mixture: Any, species: list[str]) -> Array:
    """A number for each species, (n,), from a mapping or from Cantera's "H2:2, O2:1" or "H2"."""
    if isinstance(mixture, str) and re.fullmatch(r"[^\s:]+", mixture):
        mixture = {mixture: 1.0}
    elif isinstance(mixture, str):
        pair = r"[\s,;]*([^\s:,;][^\s:]*)\s*:\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?=[\s,;]|$)"
        pairs = re.findall(pair, mixture)
        if not re.sub(pair, "", mixture).strip(" ,;") and len(dict(pairs)) == len(pairs):
            mixture = {name: float(amount) for name, amount in pairs}
    if not isinstance(mixture, Mapping):
        refuse(setting, f" must give each species once, as in {{H2: 2, O2: 1}}, not {quoted(mixture)}.")
    amounts = np.zeros(len(species))
    for name, amount in mixture.items():
        if name not in species:
            hint = suggestion(name, species, "Its species are")
            refuse(setting, f".{shown(name)} is not a species of the mechanism.{hint}")
        if not (_is_number(amount) and amount >= 0):
            refuse(setting, f".{name} must be a number that is not negative, not {quoted(amount)}.")
        amounts[species.index(name)] = amount
    if not amounts.any():
        refuse(setting, " is empty. Give at least one species an amount above 0.")
    return amounts


def _directions(gas: Gas, d: int) -> list[Direction]:
    """The change of Y by each reaction, and any change of T."""
    masses, found = list(map(Decimal, gas.masses.tolist())), []
    with localcontext(EXACT):
        for column, equation in zip(gas.changes.T, gas.solution.reaction_equations(), strict=True):
            changes = {i: masses[i] * Decimal(column[i]) for i in np.flatnonzero(column).tolist()}
            found.append(Direction(changes, name=equation))
    return found + [Direction({i: Decimal(1)}) for i in range(len(masses), d)]


def _elements(gas: Gas, d: int) -> dict[str, Array]:
    """The law (d,) of each element, whose total is that element's mass fraction."""
    laws = gas.solution.atomic_weights[:, None] * np.pad(
        gas.atoms / gas.masses, [(0, 0), (0, d - len(gas.masses))]
    )
    return {f"element {name}": law for name, law in zip(gas.solution.element_names, laws, strict=True)}
