"""From a mechanism, a kind of reactor and a first mixture to a Problem."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.extras import file_name
from nairm_cli.problems.problem import ExactProblem, Problem
from nairm_cli.problems.reactors.gas import Adiabatic, Gas, Isothermal
from nairm_cli.problems.reactors.mechanism import open_mechanism, refuse, shipped_folders
from nairm_cli.problems.structure import Energy, Structure
from nairm_cli.quoting import quoted, shown, suggestion

REACTORS = ("adiabatic", "isothermal")
ATMOSPHERE = 101325.0
ATOL = 1e-50  # so that rtol rules even the rarest species; with 1e-9 they come out negative
LEAST_T, LEAST_P = 100.0, 1.0  # in K and Pa: anything less is surely meant in other units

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
) -> Problem:
    """An ideal gas that reacts at constant pressure. It needs the extra nairm[cantera].

    mechanism is a YAML file, or one that Cantera ships. The first state is T in K, P in Pa, and either mole
    fractions X or mass fractions Y, in any proportion. reactor is adiabatic or isothermal. The variables
    are the mass fractions of all species, and then T if it varies. With conserved="none", the
    elements and the enthalpy count as slow directions.
    """
    name = file_name(mechanism, "problem.cantera.mechanism")
    paths = [folder / name for folder in (Path(), *shipped_folders())]
    path = next(filter(os.path.exists, paths), paths[0])
    try:
        content = path.read_bytes()
    except (OSError, ValueError) as error:
        refuse("mechanism", f": {name} cannot be read: {getattr(error, 'strerror', None) or error}.")
    problem = from_mechanism(content, name, T=T, P=P, X=X, Y=Y, reactor=reactor, phase=phase)
    return problem.adjusted(conserved=conserved, doses=doses)


def from_mechanism(
    content: bytes,
    path: str,
    *,
    T: float,
    P: float,
    X: Mixture | None,
    Y: Mixture | None,
    reactor: str,
    phase: str | None,
) -> Problem:
    """The same for a file that has been read. path is only for messages."""
    if reactor not in REACTORS:
        refuse("reactor", f" must be adiabatic or isothermal, not {quoted(reactor)}.")
    for setting, value, least, unit in (("T", T, LEAST_T, "kelvin"), ("P", P, LEAST_P, "pascals")):
        if not (_is_number(value) and value > least):
            refuse(setting, f" is in {unit}, and must be a number above {least:g}, not {quoted(value)}.")
    if (X is None) == (Y is None):
        refuse("X", " or Y, but not both, must give the first mixture, as in X: {H2: 2, O2: 1}.")
    if not isinstance(phase, str | None):
        refuse("phase", f" must be a name, not {quoted(phase)}.")
    gas = open_mechanism(content, path, phase)
    species, adiabatic = gas.solution.species_names, reactor == "adiabatic"
    masses = _amounts("Y", Y, species) if X is None else _amounts("X", X, species) * gas.masses
    model = Adiabatic(gas, float(P)) if adiabatic else Isothermal(gas, float(T), float(P))
    problem = ExactProblem(
        model.f,
        model.jac,
        variables=[*species, *["T"] * adiabatic],
        autonomous=True,
        start=[*masses / masses.sum(), *[T] * adiabatic],
        name=os.path.basename(path),
        conserved="auto",
    )
    problem.structure = Structure(
        directions=lambda: _directions(gas, problem.d),
        named_laws=_elements(gas, problem.d),
        energy=Energy("enthalpy", model.enthalpy, len(species), model.temperatures)
        if isinstance(model, Adiabatic)
        else None,
        concentrations=tuple(range(len(species))),
        rest=model.rest,
        path=model.path,
        atol=ATOL,
    )
    return problem


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _amounts(setting: str, mixture: Any, species: list[str]) -> Array:
    """A number for each species, (n,), from a mapping or from Cantera's "H2:2, O2:1"."""
    if isinstance(mixture, str):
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


def _directions(gas: Gas, d: int) -> Array:
    """The change of Y by each reaction, and any change of T, as columns (d, reactions + 1)."""
    changes = gas.solution.product_stoich_coeffs - gas.solution.reactant_stoich_coeffs
    n, reactions = changes.shape
    columns = np.zeros((d, reactions + 1))
    columns[:n, :-1] = gas.masses[:, None] * (
        changes if isinstance(changes, np.ndarray) else changes.toarray()
    )
    columns[n:, -1] = 1.0
    return columns


def _elements(gas: Gas, d: int) -> dict[str, Array]:
    """The law (d,) of each element, whose total is that element's mass fraction."""
    solution, laws = gas.solution, {}
    for element in solution.element_names:
        atoms = np.array([solution.n_atoms(name, element) for name in solution.species_names])
        shares = atoms * solution.atomic_weight(element) / gas.masses
        laws[f"element {element}"] = np.append(shares, np.zeros(d - len(shares)))
    return laws
