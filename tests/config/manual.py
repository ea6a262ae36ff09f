"""The generated tables of docs/config.md. `python -m tests.config.manual` rewrites them."""

import re
from pathlib import Path

from nairm_cli.algorithms import decoupling
from nairm_cli.algorithms.explain import alternatives, describe, is_model, settings_of
from nairm_cli.algorithms.spectrum import request as spectrum
from nairm_cli.algorithms.trajectory import options as trajectory
from nairm_cli.config import limits, sweep
from nairm_cli.config.sections import SECTIONS, section_type
from nairm_cli.config.states import STATE_KEYS
from nairm_cli.problems import kse, problem, sparsity
from nairm_cli.problems.equations import graph, parser, reading, tokens

PAGE = Path(__file__).parents[2] / "docs" / "config.md"

LIMITS = {
    "bytes in a config or a model file": limits.MAX_FILE_BYTES,
    "bytes in a state file or an input table": limits.MAX_TABLE_BYTES,
    "numbers in a state file": limits.MAX_STATE,
    "cells in a state file or an input table": limits.MAX_CELLS,
    "names and values in a config, with its aliases written out": limits.MAX_VALUES,
    "aliases": limits.MAX_ALIASES,
    "levels of nested lists and mappings": limits.MAX_DEPTH,
    "entries in one list or mapping of a config": limits.MAX_ENTRIES,
    "variables": problem.MAX_DIMENSION,
    "modes of `kse`": kse.MAX_MODES,
    "variables of a Python model without `jac`, if f is sparse": problem.MAX_DIFFERENCED,
    "variables of a Python model without `jac`, if f is dense": sparsity.MAX_DENSE,
    "names in `equations`, `definitions` and `parameters`": reading.MAX_NAMES,
    "characters in one expression": tokens.MAX_LENGTH,
    "characters in all expressions": reading.MAX_TOTAL_LENGTH,
    "nested brackets and powers in an expression": parser.MAX_NESTING,
    "operations in the equations and their derivatives": graph.MAX_OPERATIONS,
    "steps of a trajectory": trajectory.MOST_STEPS,
    "entries of a spectrum's frame, d × `count`": spectrum.MOST_FRAME_ENTRIES,
    "variables with `output.decoupled`": decoupling.MOST_VARIABLES,
    "rows of a sweep, counting each T": sweep.MAX_ROWS,
    "settings that a sweep varies": sweep.MAX_AXES,
}


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |\n" for line in lines)


def default_of(field):
    if field.is_required() or field.default_factory or field.default is None:
        return ""
    return f"`{str(field.default).lower() if isinstance(field.default, bool) else field.default}`"


def briefly(takes):
    """A message's words for what a setting takes, cut to fit a table's cell."""
    takes = re.sub(r"(a mapping )?\{.*?\}", "mapping", takes).replace("list of numbers", "list")
    takes = re.sub(r"(of )?at least", "≥", takes).replace("above", ">").replace("and below", "and <")
    return re.sub(r"\ba ", "", takes).replace("whole number", "integer")


def rows_of(section, prefix=""):
    for field, (name, annotation) in zip(
        section.model_fields.values(), settings_of(section).items(), strict=True
    ):
        takes = describe(annotation) + (", or a file" if (section.section, name) in STATE_KEYS else "")
        yield [f"`{prefix}{name}`", briefly(takes), default_of(field), field.description]
        for bare, _ in alternatives(annotation):
            if is_model(bare):
                yield from rows_of(bare, f"{prefix}{name}.")


def current(page):
    """The page with its tables made afresh."""
    header = ["setting", "takes", "default", "meaning"]
    parts = {
        "settings": "\n".join(
            f"### {name}\n\n{table(header, rows_of(section_type(name)))}" for name in SECTIONS
        ),
        "limits": table(["what", "at most"], [[what, f"{most:,}"] for what, most in LIMITS.items()]),
    }
    return re.sub(
        r"(<!-- (\w+): .*? -->\n).*?(<!-- end -->)",
        lambda match: f"{match[1]}\n{parts[match[2]]}\n{match[3]}",
        page,
        flags=re.DOTALL,
    )


if __name__ == "__main__":
    PAGE.write_text(current(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
