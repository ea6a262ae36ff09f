"""SBML models, levels 2 and 3, read into the equation graph. A file is data: it runs no code.

document opens the file and refuses what is not an ordinary differential equation, mathml turns formulas
into nodes, symbols says what each id means, events and schedule say what happens when, and system makes the
Problem.
"""

from nairm_cli.problems.sbml.system import from_sbml, from_sbml_bytes

__all__ = ["from_sbml", "from_sbml_bytes"]
