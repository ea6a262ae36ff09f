"""The study of published models: does a point come back on the sheet that the attractor lies on?

States of settled forward solutions lie on the inertial manifold. Each is asked of nairm by `near` and
by `values`. The truths use SymPy and SciPy alone.
"""

from benchmarks.published.command import main

__all__ = ["main"]
