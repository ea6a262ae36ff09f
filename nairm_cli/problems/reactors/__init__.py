"""A well-stirred ideal gas, with the chemistry of a Cantera mechanism.

mechanism opens the file, gas has its heats and rates, vessel the equations, and
system makes the Problem.
"""

from nairm_cli.problems.reactors.system import from_cantera, from_mechanism

__all__ = ["from_cantera", "from_mechanism"]
