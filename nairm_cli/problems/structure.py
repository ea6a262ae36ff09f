"""What the source of a problem knows about it beyond f: a file of reactions says more than a function."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Context, Decimal
from typing import NamedTuple

from nairm_cli.numerics.arrays import Array

EXACT = Context(prec=80, traps=[])  # a sum of rate constants keeps every digit of one 1e60 times smaller


class Direction(NamedTuple):
    """What one reaction, or one term of the equations, adds to the variables' rates."""

    changes: Mapping[int, Decimal]  # by variable; none is zero
    finest: float = 1.0  # where a change is a sum of several constants, the least share of one
    name: str = ""


@dataclass(frozen=True)
class Energy:
    """A conserved quantity that is not linear in the state, such as an adiabatic reactor's enthalpy."""

    name: str
    evaluate: Callable[[Array], tuple[Array, Array]]  # u (m, d) → its values (m,) and gradients (m, d)
    variable: int  # the one to solve for, unless its value is given: the temperature
    # Quicker than Newton's method on evaluate: (u (m, d), the energy) → that variable (m,), from u's own.
    solve: Callable[[Array, float], Array] | None = None


@dataclass(frozen=True, eq=False)
class Structure:
    """Every field may be left out."""

    # These span every value of f, as the columns of a stoichiometric matrix do. Without them f is sampled.
    directions: Callable[[], list[Direction]] | None = None
    named_laws: Mapping[str, Array] = field(default_factory=dict)  # rows (d,) that ought to be conserved
    energy: Energy | None = None
    concentrations: tuple[int, ...] = ()  # the variables that mean nothing when negative
    rest: Callable[[Array], Array] | None = None  # roughly where the solution from a state (d,) ends
    # Rough states (n, d) of that solution, where the model has a far quicker integrator than nairm's.
    path: Callable[[Array], Array] | None = None
    # That integrator's name, and its states (n, d) as a function of times (n,), a first state and atol (d,).
    simulator: Callable[[], tuple[str, Callable[[Array, Array, Array], Array]] | None] | None = None
    atol: float | None = None  # the default of solver.atol, where 1e-9 would hide variables that matter

    def changing(self, variables: Sequence[int]) -> "Structure":
        """With these variables in no law, since something besides the directions changes them."""
        own, units = self.directions, [Direction({int(i): Decimal(1)}) for i in variables]
        return replace(self, directions=own and (lambda: own() + units))
