"""A well-stirred ideal gas at constant pressure, with the chemistry of a Cantera mechanism.

mechanism opens the file, gas has the equations, and system makes the Problem from a first mixture.
"""

from nairm_cli.problems.reactors.system import from_cantera, from_mechanism

__all__ = ["from_cantera", "from_mechanism"]
