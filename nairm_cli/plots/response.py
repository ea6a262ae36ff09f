"""The figures of response: the curve, and the orbits that were asked for."""

from collections.abc import Iterator, Sequence
from itertools import cycle, groupby
from typing import Any

import h5py
import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

from nairm_cli.numerics.arrays import Array
from nairm_cli.plots import states
from nairm_cli.plots.style import BLUE, COLOURS, GREEN, RED, WIDTH, literal, panels

MARKERS = {
    "fold": ("o", RED),
    "period doubling": ("s", GREEN),
    "torus": ("D", COLOURS[3]),
    "branch point": ("^", COLOURS[4]),
    "Hopf": ("*", "black"),
}
DASHES = (0, (4, 2))
BETWEEN = 12  # points drawn from one orbit to the next
CROWDED = 1e-4  # of the panel: closer points would make the spline swing
DECADES = 100  # a parameter whose values differ by this factor gets a logarithmic axis
MOST_ORBITS = 6


def draw(file: h5py.File, variables: Sequence[str]) -> Iterator[tuple[str, Figure]]:
    yield "response", _curve(file)
    if file["marked"][()].any() or variables:
        yield "orbits", _orbits(file, variables)


def _curve(file: h5py.File) -> Figure:
    """A backbone is drawn against its frequency, so that it can be laid over a forced response."""
    kind, name = file.attrs["kind"], literal(file.attrs["parameter"])
    value, period, kinds = file["value"][()], file["period"][()], file["kind"].asstr()[()]
    x, label = (2 * np.pi / period, r"angular frequency $2\pi/T$") if kind == "backbone" else (value, name)
    shown = {f"largest {literal(file.attrs['output'])}": file["amplitude"][()]}
    shown |= {"period": period} if kind == "limit cycle" else {}
    figure, table = panels(len(shown), 1, 1.3 + 2 * len(shown), 0.75 * WIDTH, sharex=True)
    logarithmic = bool(x.min() > 0 and x.max() > DECADES * x.min())
    for axes, (text, y) in zip(table[:, 0], shown.items(), strict=True):
        _branches(axes, x, y, file["stable"][()].astype(bool), logarithmic)
        for each, (marker, colour) in MARKERS.items():
            if (at := kinds == each).any():
                axes.plot(
                    x[at], y[at], marker, color=colour, markersize=7 if marker == "*" else 4.5, label=each
                )
        axes.set(ylabel=text, xscale="log" if logarithmic else "linear")
    table[-1, 0].set_xlabel(label)
    handles, labels = table[0, 0].get_legend_handles_labels()
    legend = dict(zip(labels, handles, strict=True))
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=min(len(legend), 4))
    return figure


def _branches(axes: Any, x: Array, y: Array, stable: Any, logarithmic: bool) -> None:
    """A spline through the orbits, dashed between two of which neither is stable."""
    if len(x) == 1:
        axes.plot(x, y, ".", color=BLUE, label="stable" if stable[0] else "unstable")
        return
    points = np.column_stack([np.log(x) if logarithmic else x, y])
    spans = np.ptp(points, axis=0)
    along = np.append(
        0, np.cumsum(np.linalg.norm(np.diff(points, axis=0) / np.where(spans, spans, 1), axis=1) ** 0.75)
    )
    apart = np.append(True, np.diff(along) > CROWDED)
    if apart.sum() < 2:
        along, apart = np.arange(len(x), dtype=float), np.ones(len(x), dtype=bool)
    spline = CubicSpline(along[apart], points[apart])
    for is_stable, run in groupby(range(len(x) - 1), key=lambda k: stable[k] or stable[k + 1]):
        u, v = spline(np.concatenate([np.linspace(along[k], along[k + 1], BETWEEN) for k in run])).T
        style = (
            {"linestyle": "-", "label": "stable"} if is_stable else {"linestyle": DASHES, "label": "unstable"}
        )
        axes.plot(np.exp(u) if logarithmic else u, v, color=BLUE, **style)


def _orbits(file: h5py.File, variables: Sequence[str]) -> Figure:
    """Over one period: the marked orbits, or else the largest."""
    names, owners, t = states.names_of(file), file["node_orbit"][()] - 1, file["t"][()]
    places = states.named(names, variables or [file.attrs["output"]])
    chosen = np.flatnonzero(file["marked"][()])[:MOST_ORBITS].tolist() or [
        int(file["amplitude"][()].argmax())
    ]
    figure, used, lowest = states.stacked(
        [literal(names[place]) for place in places], 2.4 if len(places) == 1 else 1.6
    )
    for k, colour in zip(chosen, cycle(COLOURS)):
        first, last = owners.searchsorted([k, k + 1])
        u, stable = file["u"][first:last], file["stable"][k]
        label = f"{literal(file.attrs['parameter'])} = {file['value'][k]:.6g}{'' if stable else ', unstable'}"
        for axes, place in zip(used, places, strict=True):
            axes.plot(
                t[first:last], u[:, place], color=colour, linestyle="-" if stable else DASHES, label=label
            )
    for axes in lowest:
        axes.set_xlabel("$t$")
    figure.legend(*used[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
