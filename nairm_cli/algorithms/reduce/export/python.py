"""reduced.py: the module `standalone`, and then the model's numbers."""

from dataclasses import fields
from importlib.resources import files
from typing import Any

from nairm_cli.algorithms.reduce.export.text import Report, header, joined, nested
from nairm_cli.algorithms.reduce.standalone import Model, Sum

USAGE = """\
from reduced import lift, project, rhs
rhs(t, y, **parameters) is y', for scipy.integrate.solve_ivp or any other integrator
lift(t, y, **parameters) is the full state u
project(t, u, **parameters) is its coordinates y
Each raises a ValueError outside the domain. This file needs only NumPy."""


def _literal(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{joined(map(repr, value), 8)}]"
    if isinstance(value, list) and value and isinstance(value[0], Sum):
        pairs = (f"({nested(each.terms, '[]', 8)}, {nested(each.coefficients, '[]', 8)})" for each in value)
        return "[\n" + "".join(f"        {pair},\n" for pair in pairs) + "    ]"
    return repr(value) if isinstance(value, dict) else nested(value, "[]", 4)


def source(model: Model, report: Report) -> str:
    code = files("nairm_cli.algorithms.reduce").joinpath("standalone.py").read_text(encoding="utf-8")
    values = ((each.name, getattr(model, each.name)) for each in fields(Model))
    listed = "".join(f"    {name}={_literal(value)},\n" for name, value in values if value is not None)
    body = code.split('"""', 2)[2]
    return (
        f"{header(model, report, '#', USAGE)}{body}\n\nMODEL = Model(\n{listed})\n"
        "rhs, lift, project = MODEL.rhs, MODEL.lift, MODEL.project\n"
        "coordinates, variables = MODEL.coordinates, MODEL.variables\n"
    )
