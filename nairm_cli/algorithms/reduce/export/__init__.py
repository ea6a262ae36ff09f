"""A reduced model as source files that need nothing of nairm.

Each language has a module here that fills in its header and its numbers. Users' names reach the files only as
quoted text, or where they are plain identifiers, so no name can become code.
"""

from nairm_cli.algorithms.reduce.export import c, matlab, python, sbml
from nairm_cli.algorithms.reduce.export.text import Report
from nairm_cli.algorithms.reduce.standalone import Model

WRITERS = ("reduced.py", "reduced.c", "reduced.h", "reduced.m", "reduced.xml")


def sources(model: Model, report: Report, prefix: str) -> dict[str, str]:
    """The text of each file, by name. SBML cannot take a signal, so free inputs leave that file out."""
    texts = [python.source(model, report), *c.sources(model, report, prefix), matlab.source(model, report)]
    texts += [] if model.inputs else [sbml.source(model, report, prefix)]
    return dict(zip(WRITERS, texts, strict=False))
