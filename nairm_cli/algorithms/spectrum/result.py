"""What the spectrum returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from nairm_cli.algorithms.progress import Status
from nairm_cli.algorithms.spectrum.bound import Bound
from nairm_cli.algorithms.spectrum.vectors import LyapunovVectors
from nairm_cli.numerics.arrays import Array


@dataclass(frozen=True)
class Spectrum:
    """The k leading Lyapunov exponents of one solution, and what they say about its manifold."""

    status: Status  # converged or limited
    message: str  # which p to take, or why there is none
    exponents: Array  # (k,), descending
    uncertainties: Array  # (k,): at about 95%, from the finite duration and the time steps
    kaplan_yorke: float | None  # None where the k exponents do not settle it
    suggested_p: int | None
    transient: float
    duration: float
    variables: tuple[str, ...] = field(repr=False)
    divergence: float = field(repr=False)  # the mean trace of J, the sum of all d exponents; NaN if unknown
    u: Array = field(repr=False)  # (d,): the last state, which is on the attractor

    # For p = 1 … k − 1, each (k − 1,).
    gaps: Array = field(repr=False)  # λ_p − λ_p+1
    least_gaps: Array = field(repr=False)  # the least gap in any window of about 1/|λ_p+1|
    starting_T: Array = field(repr=False)  # log(1/tol)/gap; NaN where the exponents cannot be told apart

    window: float = field(repr=False)
    sacker_sell: Array = field(repr=False)  # (k, 2): the least and greatest mean rate over such a window
    t: Array = field(repr=False)  # (n,): the ends of evenly spaced windows
    growth_rates: Array = field(repr=False)  # (n, k): the mean rates over them
    running_exponents: Array = field(repr=False)  # (n, k): the mean rates from the transient's end

    bound: Bound | None = field(repr=False)  # (H3) and Theorem 5.1
    lyapunov: LyapunovVectors | None = field(repr=False)  # with vectors=True
    steps: int = field(repr=False)
    solve_seconds: float = field(repr=False)
    suggested_variables: tuple[str, ...] | None = None  # whose values chart the manifold of suggested_p best
    conserved: Mapping[str, float] | None = field(
        default=None, repr=False
    )  # totals, which have no exponent here
    experiment: Mapping[str, Any] | None = field(default=None, repr=False)  # its time scales, with along
