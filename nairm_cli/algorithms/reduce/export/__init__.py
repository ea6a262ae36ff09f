"""A reduced model as source files that need nothing of nairm.

Each language has a template here, beside the module that fills in its header and its numbers. Users' names
reach the files only as quoted text, so no name can become code.
"""

from nairm_cli.algorithms.reduce.export import c, matlab, python
from nairm_cli.algorithms.reduce.export.text import Report
from nairm_cli.algorithms.reduce.standalone import Model

WRITERS = {"reduced.py": python.source, "reduced.c": c.source, "reduced.m": matlab.source}


def sources(model: Model, report: Report) -> dict[str, str]:
    """The text of each file, by name."""
    return {name: write(model, report) for name, write in WRITERS.items()}
