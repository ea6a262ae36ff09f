"""reduced.py: the package `standalone`, and then the model's numbers."""

import re
from dataclasses import fields
from importlib.resources import files
from typing import Any

import numpy as np

from nairm_cli.algorithms.reduce import standalone
from nairm_cli.algorithms.reduce.export.text import Report, header, joined, nested
from nairm_cli.algorithms.reduce.standalone import Model, Sum

USAGE = """\
from reduced import lift, project, rhs, simulate, start
simulate(times, y0=None, **parameters) is the full states, a row for each time, from start or y0 at times[0]
Arrays of parameters or starts give an ensemble. An input is a function of t, or a pair (times, values).
start(**parameters) is the coordinates y whose solution the problem's own start approaches
rhs(t, y, **parameters) is y', for scipy.integrate.solve_ivp or any other integrator
lift(t, y, **parameters) is the full state u
project(t, u, **parameters) is its coordinates y
Each raises a ValueError outside the domain. This file needs only NumPy."""
IMPORT = re.compile(r"^(?:# ruff: .*|import \w.*|from \S+ import (?:\([^)]*\)|.*))\n", re.MULTILINE)


def _code() -> str:
    """The package's modules as one, with their imports first and their docstrings as comments."""
    imports, bodies = dict[str, set[str]](), []
    for name in standalone.FILES:
        _, about, body = files(standalone).joinpath(name).read_text(encoding="utf-8").split('"""', 2)
        for line in IMPORT.findall(body):
            head, _, names = line.strip().partition(" import ")
            if standalone.__name__ not in head:
                imports.setdefault(head, set()).update(filter(None, names.split(", ")))
        comment = "".join(f"# {line}".rstrip() + "\n" for line in about.splitlines())
        bodies.append(f"{comment}\n{IMPORT.sub('', body).strip()}\n")
    lines = (
        f"{head} import {', '.join(sorted(names))}" if names else head for head, names in imports.items()
    )
    return "\n\n".join(["\n".join(sorted(lines)) + "\n", *bodies])


def _literal(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{joined(map(repr, value), 8)}]"
    if isinstance(value, list) and value and isinstance(value[0], Sum):
        pairs = (f"({nested(each.terms, '[]', 8)}, {nested(each.coefficients, '[]', 8)})" for each in value)
        return "[\n" + "".join(f"        {pair},\n" for pair in pairs) + "    ]"
    return nested(value, "[]", 4) if np.ndim(value) else repr(value)


def source(model: Model, report: Report) -> str:
    values = ((each.name, getattr(model, each.name)) for each in fields(Model))
    listed = "".join(f"    {name}={_literal(value)},\n" for name, value in values if value is not None)
    return (
        f"{header(model, report, '#', USAGE)}\n\n{_code()}\n\nMODEL = Model(\n{listed})\n"
        "rhs, lift, project = MODEL.rhs, MODEL.lift, MODEL.project\n"
        "start, simulate = MODEL.start, MODEL.simulate\n"
        "coordinates, variables = MODEL.coordinates, MODEL.variables\n"
    )
