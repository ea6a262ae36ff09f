"""What threshold returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

from nairm_cli.algorithms.progress import Status
from nairm_cli.numerics.arrays import Array


class Path(NamedTuple):
    """The solution for one value of the parameter."""

    value: float
    t: Array  # (m,)
    u: Array  # (m, d)


@dataclass(frozen=True, eq=False)
class Threshold:
    """A critical value of a parameter. If there are several, all but `values` is of the lowest.

    Attributes:
        status: converged, or limited: by the accuracy, or because there are several thresholds.
        message: Why it is limited.
        parameter: Its name.
        value: The critical value.
        error_estimate: Of value.
        values: Every threshold that was seen, ascending.
        edge: The saddle (d,) that the critical solution approaches, or None.
        edge_rate: The rate at which solutions leave that saddle, or None.
        fates: In words, just below and just above value.
        below: A solution just below value, with the fields value, t (m,) and u (m, d).
        above: One just above it.
        critical: The one between them, as far as it is known.
        variables: The names of the d variables.
        method: "connection" for a boundary value problem that ends on the edge, or "bisection".
        solutions: How many forward solutions were computed.
        solve_seconds: The time taken.
    """

    status: Status
    message: str
    parameter: str
    value: float
    error_estimate: float
    values: list[float]
    edge: Array | None
    edge_rate: float | None
    fates: tuple[str, str]
    below: Path = field(repr=False)
    above: Path = field(repr=False)
    critical: Path = field(repr=False)
    variables: tuple[str, ...] = field(repr=False)
    method: str
    solutions: int
    solve_seconds: float
