"""What response returns."""

from dataclasses import dataclass, field
from typing import Any

from nairm_cli.algorithms.progress import Status
from nairm_cli.numerics.arrays import Array

FOLD, DOUBLING, TORUS, BRANCH_POINT, HOPF = "fold", "period doubling", "torus", "branch point", "Hopf"


@dataclass(frozen=True, eq=False)
class Orbit:
    """One periodic orbit. The errors are absolute estimates."""

    value: float  # of the parameter
    amplitude: float  # the output's largest value
    period: float
    stable: bool  # no multiplier lies outside the unit circle
    kind: str  # of bifurcation, if it is one: fold, period doubling, torus, branch point or Hopf
    marked: bool = field(repr=False)  # its value is one of `at`
    value_error: float = field(repr=False)
    amplitude_error: float = field(repr=False)
    period_error: float = field(repr=False)
    multipliers: Any = field(repr=False)  # the largest, descending; without those that are always 1
    t: Array = field(repr=False)  # (m,), over one period
    u: Array = field(repr=False)  # (m, d)


@dataclass(frozen=True)
class Response:
    """A curve of periodic orbits."""

    status: Status  # converged or limited
    message: str  # where the curve ends, and why
    kind: str  # forced, limit cycle or backbone
    parameter: str
    output: str
    orbits: tuple[Orbit, ...] = field(repr=False)  # all of them, in order along the curve
    variables: tuple[str, ...] = field(repr=False)
    solve_seconds: float = field(repr=False)

    @property
    def bifurcations(self) -> list[Orbit]:
        return [orbit for orbit in self.orbits if orbit.kind]

    @property
    def folds(self) -> list[float]:
        """The parameter's values at the folds."""
        return [orbit.value for orbit in self.orbits if orbit.kind == FOLD]

    @property
    def marked(self) -> list[Orbit]:
        """The orbits at the values of `at`."""
        return [orbit for orbit in self.orbits if orbit.marked]

    @property
    def error_estimate(self) -> float:
        """The largest error of any value, amplitude or period on the curve."""
        return max(max(each.value_error, each.amplitude_error, each.period_error) for each in self.orbits)
