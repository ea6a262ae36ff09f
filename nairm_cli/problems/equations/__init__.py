"""Equations from text. An equation is data: it is parsed into a graph of arithmetic, and never run.

tokens, keys, parser and reading take the text in, with scope for its names and hints for its slips. graph
holds it, derivatives extends the graph by the Jacobian, and program evaluates it. quotients finds where it
may be 0/0, and limits evaluates it there. system puts these together.
"""

from nairm_cli.problems.equations.system import from_equations

__all__ = ["from_equations"]
