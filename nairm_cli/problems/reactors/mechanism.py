"""Opening a Cantera mechanism, as data that is complete in itself."""

import os
import re
from functools import lru_cache
from pathlib import Path
from typing import Any, NoReturn

from nairm_cli.errors import InputError
from nairm_cli.problems.extras import library
from nairm_cli.problems.reactors.gas import Gas
from nairm_cli.quoting import shown

KEPT_MECHANISMS = 4  # a sweep over mixtures reads its mechanism once
CONVERTERS = {".cti": "cti2yaml", ".xml": "ctml2yaml"} | dict.fromkeys(
    (".inp", ".dat", ".ck", ".mech", ".chmech", ".txt"), "ck2yaml"
)
OTHER_FILE = re.compile(r"(.+\.ya?ml)/[\w-]+")  # as in gri30.yaml/species


def shipped_folders() -> list[Path]:
    """Where Cantera looks for h2o2.yaml, gri30.yaml and the like, apart from the current folder."""
    return [Path(name) for name in library("cantera", "cantera").get_data_directories() if name != "."]


def refuse(setting: str, text: str) -> NoReturn:
    """Raise an InputError about one setting of problem.cantera."""
    raise InputError(f"problem.cantera.{setting}{text}", ("problem", "cantera", setting)) from None


def cause_of(error: Exception) -> str:
    """Cantera's message, without its frame of stars and the names of its functions."""
    lines = [line.strip() for line in str(error).splitlines()]
    kept = [line for line in lines if line.strip("*") and " thrown by " not in line and line[0] not in "|>^"]
    return " ".join(kept)[:400].rstrip(".")


@lru_cache(KEPT_MECHANISMS)
def open_mechanism(content: bytes, path: str, phase: str | None) -> Gas:
    """The named phase of the file, or its first. path is only for messages."""
    cantera, file = library("cantera", "cantera"), shown(os.path.basename(path))
    text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    if not re.search(r"""\bphases["']?\s*:""", text):
        converter = CONVERTERS.get(os.path.splitext(path)[1].lower())
        way = f" Convert it with Cantera's {converter}." if converter else ""
        refuse("mechanism", f": {file} is not a mechanism in Cantera's YAML: it has no phases.{way}")
    _require_plain_data(text, file)
    try:
        solution = cantera.Solution(yaml=text, name=phase or "", transport_model=None)
    except (cantera.CanteraError, ValueError) as error:
        setting = "phase" if phase and f"'{phase}'" in str(error) else "mechanism"
        refuse(setting, f": Cantera cannot read {file}. {cause_of(error)}.")
    if solution.thermo_model != "ideal-gas":
        kind = f"{shown(solution.name)} of {file} is {solution.thermo_model}"
        refuse("phase", f" must name an ideal gas, but {kind}. Name another phase.")
    if solution.kinetics_model == "none" or not solution.n_reactions:
        refuse("mechanism", f": the phase {shown(solution.name)} of {file} has no reactions.")
    return Gas(solution, cantera)


def _require_plain_data(text: str, file: str) -> None:
    """Cantera would import the Python modules that a file lists, and read the files that it names."""
    import yaml

    try:
        tokens: Any = yaml.scan(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        words = {token.value for token in tokens if isinstance(token, yaml.ScalarToken)}
    except yaml.YAMLError as error:
        refuse("mechanism", f": {file} is not YAML, or is damaged: {' '.join(str(error).split())[:300]}.")
    if "extensions" in words:
        refuse("mechanism", f": {file} has extensions, which are code. Build it in a problem.python model.")
    for other in filter(None, map(OTHER_FILE.fullmatch, sorted(words))):
        if not any(os.path.isfile(folder / other[1].lstrip("/")) for folder in shipped_folders()):
            refuse(
                "mechanism",
                f": {file} takes {shown(other[0])} from another file, which the run folder would lack. "
                "Make one file of them, with Cantera's Solution.write_yaml.",
            )
