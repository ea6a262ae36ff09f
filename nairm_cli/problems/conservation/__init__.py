"""Conserved totals: finding them, and the smaller system that is left once they are fixed.

A law l has l·f(t, u) = 0 for all t and u, so every solution keeps its total l·u. The states that share
their totals are a compatibility class. `laws` finds the laws: by `exact` from a stoichiometry, and else by
`sampled` from values of f. Both test a law against the terms of its own members, so no unit matters.
`ranges` keeps the laws that hold for a range of parameters. `restriction` solves each for one variable,
which leaves a Problem in the others.
"""

from nairm_cli.problems.conservation.laws import Laws, kept_laws, laws_of, unstated_laws
from nairm_cli.problems.conservation.ranges import OverRanges
from nairm_cli.problems.conservation.restriction import Restriction, TiedError, gained, restrict

__all__ = [
    "Laws",
    "OverRanges",
    "Restriction",
    "TiedError",
    "gained",
    "kept_laws",
    "laws_of",
    "restrict",
    "unstated_laws",
]
