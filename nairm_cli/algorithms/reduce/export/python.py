"""reduced.py: the module `standalone`, and then the model's numbers."""

from importlib.resources import files

from nairm_cli.algorithms.reduce.export.text import header, joined, nested
from nairm_cli.algorithms.reduce.model import ARRAYS, ReducedModel

USAGE = """\
from reduced import lift, project, rhs
rhs(t, y, **parameters) is y', for scipy.integrate.solve_ivp or any other integrator
lift(t, y, **parameters) is the full state u
project(t, u, **parameters) is its coordinates y
Each raises a ValueError outside the domain. This file needs only NumPy."""


def source(model: ReducedModel) -> str:
    code = files("nairm_cli.algorithms.reduce").joinpath("standalone.py").read_text(encoding="utf-8")
    arguments = {
        "coordinates": f"[{joined(map(repr, model.coordinates), 8)}]",
        "variables": f"[{joined(map(repr, model.variables), 8)}]",
        "parameters": repr(model.parameters),
    }
    arguments |= {
        name: nested(values, "[]", 4) for name in ARRAYS if (values := getattr(model, name)) is not None
    }
    for name in ("rates", "lifts"):
        pieces = [
            f"        ({nested(each.terms, '[]', 8)}, {nested(each.coefficients, '[]', 8)}),\n"
            for each in getattr(model, name)
        ]
        arguments[name] = f"[\n{''.join(pieces)}    ]"
    listed = "".join(f"    {name}={text},\n" for name, text in arguments.items())
    body = code.split('"""', 2)[2]
    return (
        f"{header(model, '#', USAGE)}{body}\n\nMODEL = Model(\n{listed})\n"
        "rhs, lift, project = MODEL.rhs, MODEL.lift, MODEL.project\n"
        "coordinates, variables = MODEL.coordinates, MODEL.variables\n"
    )
