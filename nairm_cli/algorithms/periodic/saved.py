"""A curve as plain arrays: its orbits for result.h5, and all that is needed to take it up again."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nairm_cli.algorithms.periodic.curve import Curve
from nairm_cli.algorithms.periodic.equations import Phases, tableau_for
from nairm_cli.algorithms.periodic.request import Request
from nairm_cli.algorithms.periodic.result import Orbit
from nairm_cli.algorithms.periodic.solved import Extent, Seed

NUMBERS = (
    "value",
    "amplitude",
    "period",
    "stable",
    "kind",
    "marked",
    "value_error",
    "amplitude_error",
    "period_error",
)
TALLIES = ("settled", "excess", "worst", "unresolved", "seconds")


def orbits_to_arrays(orbits: Sequence[Orbit]) -> dict[str, Any]:
    """The orbits' states follow one another; node_orbit numbers them from 1."""
    multipliers = np.full((len(orbits), max(len(each.multipliers) for each in orbits)), np.nan, dtype=complex)
    for row, each in zip(multipliers, orbits, strict=True):
        row[: len(each.multipliers)] = each.multipliers
    return {name: np.array([getattr(each, name) for each in orbits]) for name in NUMBERS} | {
        "multipliers": multipliers,
        "node_orbit": np.repeat(np.arange(len(orbits)) + 1, [len(each.t) for each in orbits]),
        "t": np.concatenate([each.t for each in orbits]),
        "u": np.vstack([each.u for each in orbits]),
    }


def _orbits(arrays: Mapping[str, Any]) -> list[Orbit]:
    orbits = []
    for k, values in enumerate(arrays["multipliers"]):
        own, numbers = arrays["node_orbit"] == k + 1, {name: arrays[name][k].item() for name in NUMBERS}
        orbits.append(
            Orbit(**numbers, multipliers=values[~np.isnan(values)], t=arrays["t"][own], u=arrays["u"][own])
        )
    return orbits


def to_arrays(curve: Curve) -> dict[str, Any]:
    last, request = curve.last, curve.request
    assert last is not None
    return {
        **orbits_to_arrays(curve.orbits),
        **{name: getattr(curve, name) for name in TALLIES},
        **{name: getattr(last.phases, name) for name in ("edges", "knots", "kinks")},
        "x": last.x,
        "tangent": last.tangent,
        "extent": np.array(last.extent),
        "modes": last.seed.modes,
        "multiple": request.multiple,
        "ends": request.ends,
    }


def from_arrays(request: Request, arrays: Mapping[str, Any]) -> Curve:
    request.multiple, request.ends = int(arrays["multiple"]), tuple(arrays["ends"].tolist())
    extent = Extent(*arrays["extent"])
    phases = Phases(tableau_for(len(extent.low)), arrays["edges"], arrays["knots"], arrays["kinks"])
    last = Seed(request, phases, phases, extent, arrays["modes"]).solve(arrays["x"], arrays["tangent"])
    return Curve(request, _orbits(arrays), last, **{name: arrays[name].item() for name in TALLIES})
