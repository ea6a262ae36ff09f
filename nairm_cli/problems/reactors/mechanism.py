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
OTHER_FILE = re.compile(r"(.+)/[^/]+")  # as in gri30.yaml/species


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
def open_mechanism(content: bytes, path: str, phase: str | None, balance: bool) -> Gas:
    """The named phase of a self-contained file, or its first. path is only for messages."""
    cantera, file = library("cantera", "cantera"), shown(os.path.basename(path))
    text = _decoded(content)
    if not re.search(r"""\bphases["']?\s*:""", text):
        converter = CONVERTERS.get(os.path.splitext(path)[1].lower())
        way = f" Convert it with Cantera's {converter}." if converter else ""
        refuse("mechanism", f": {file} is not a mechanism in Cantera's YAML: it has no phases.{way}")
    _words(text, file)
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
    return Gas(solution, cantera, balance)


def self_contained(content: bytes, path: Path) -> bytes:
    """The file at path with whatever it imports, as one file: a run folder and a worker have no other."""
    if not _imports(content, path, {path.resolve()}):
        return content
    import yaml

    cantera, file = library("cantera", "cantera"), shown(path.name)
    writer, failures = cantera.YamlWriter(), []
    writer.precision = 17
    try:
        names = [str(phase["name"]) for phase in yaml.load(_decoded(content), yaml.BaseLoader)["phases"]]
    except (yaml.YAMLError, KeyError, TypeError):
        return content  # open_mechanism says what is wrong
    for name in names:
        try:
            writer.add_solution(cantera.Solution(str(path.absolute()), name, transport_model=None))
        except (cantera.CanteraError, ValueError) as error:
            failures.append(error)
    if failures:
        refuse("mechanism", f": Cantera cannot read {file}. {cause_of(failures[0])}.")
    return re.sub(r"(?m)^date: .*\n", "", writer.to_string()).encode()


def _imports(content: bytes, path: Path, seen: set[Path]) -> bool:
    """Whether the file names others. Each is found as Cantera finds it, and refused if it holds code."""
    if path.suffix.lower() in CONVERTERS:
        return False
    found = False
    for other in filter(None, map(OTHER_FILE.fullmatch, sorted(_words(_decoded(content), shown(path.name))))):
        places = [
            folder / os.path.expanduser(other[1]) for folder in (path.parent, Path(), *shipped_folders())
        ]
        if place := next(filter(os.path.isfile, places), None):
            found = True
            if place.resolve() not in seen:
                seen.add(place.resolve())
                _imports(place.read_bytes(), place.with_suffix(".yaml"), seen)
    return found


def _decoded(content: bytes) -> str:
    return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")


def _words(text: str, file: str) -> set[str]:
    """Every scalar of the YAML. Extensions are refused, since Cantera would import their Python modules."""
    import yaml

    try:
        tokens: Any = yaml.scan(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        words = {token.value for token in tokens if isinstance(token, yaml.ScalarToken)}
    except yaml.YAMLError as error:
        refuse("mechanism", f": {file} is not YAML, or is damaged: {' '.join(str(error).split())[:300]}.")
    if "extensions" in words:
        refuse("mechanism", f": {file} has extensions, which are code. Build it in a problem.python model.")
    return words
