"""What the figures of windows and trajectories share: states and frames against time, at any dimension."""

import math
from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.plots.style import GREY, literal, panels
from nairm_cli.quoting import shown, suggestion

CHOSEN = 6  # variables drawn unless the user names some
MOST_NAMED = 24  # variables that the user may name, and that an axis can label one by one
LARGE = 40  # from this many variables on they are taken for a field, and drawn as a picture
MOST_TIMES = 10_000  # read from a run; more than a page can resolve
MOST_NUMBERS = 5_000_000  # read from one dataset
MOST_PIXELS = 600  # along either side of a picture
INVISIBLE = 1e-3  # of the largest value, on a linear scale
FRAME_COLUMNS = 4
FEW_TIMES = 40  # up to this many, each gets a marker: the lines between them are not the solution


def names_of(file: h5py.File) -> list[str]:
    """The run's variables."""
    return list(file["variable"].asstr()[()])


def named(names: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """The places of the variables that the user asked for."""
    for name in wanted:
        if name not in names:
            raise InputError(f"This run has no variable {shown(name)}.{suggestion(name, names, 'It has')}")
    if len(set(wanted)) > MOST_NAMED:
        raise InputError(f"A figure has room for {MOST_NAMED} variables. Name fewer.")
    return [names.index(name) for name in dict.fromkeys(wanted)]


def chosen(file: h5py.File, wanted: Sequence[str]) -> list[int]:
    """Those asked for; or else the first few, and the first few after the p that are usually given."""
    names = names_of(file)
    if wanted or len(names) <= CHOSEN:
        return named(names, wanted or names)
    half = CHOSEN // 2
    later = min(max(int(file.attrs["p"]), half), len(names) - half)
    return [*range(half), *range(later, later + half)]


def sampled(file: h5py.File, name: str, *index: Any, most: int | None = None) -> tuple[Array, Array]:
    """Times and a dataset's values there, thinned evenly but for the last, which is always kept."""
    dataset = file[name]
    count = len(dataset)
    step = math.ceil(count / max(min(most or MOST_TIMES, MOST_NUMBERS // dataset[0, *index].size), 2))
    parts = [slice(0, count - 1, step), slice(count - 1, count)]
    times = np.concatenate([file["t"][part] for part in parts])
    return times, np.concatenate([dataset[part, *index] for part in parts])


def markers(file: h5py.File) -> dict[str, Any]:
    """The style of a curve against the run's times."""
    return {"marker": "o", "markersize": 2.5} if len(file["t"]) <= FEW_TIMES else {}


def stacked(labels: Sequence[str], height: float) -> tuple[Figure, list[Any], list[Any]]:
    """A panel of this height for each label, on one x axis. Returns the figure, panels, and lowest."""
    columns = 1 if len(labels) <= 3 else 2
    rows = math.ceil(len(labels) / columns)
    figure, table = panels(rows, columns, 0.8 + height * rows, sharex=True)
    used = list(table.T.flat[: len(labels)])
    for spare in table.T.flat[len(labels) :]:
        spare.remove()
    for axes, label in zip(used, labels, strict=True):
        axes.set_ylabel(label)
    used[-1].tick_params(labelbottom=True)
    figure.align_ylabels()
    return figure, used, [used[rows - 1], used[-1]]


def variable_panels(names: Sequence[str]) -> tuple[Figure, list[Any]]:
    """A panel against time for each variable, since their sizes may differ by many orders."""
    figure, used, lowest = stacked([literal(name) for name in names], 1.25)
    for axes in lowest:
        axes.set_xlabel("$t$")
    return figure, used


def label_variables(axis: Any, names: Sequence[str]) -> None:
    """Label an axis on which variable i stands at i, counting from 1."""
    if len(names) <= MOST_NAMED:
        axis.set_ticks(range(1, len(names) + 1), [literal(name) for name in names])
    else:
        axis.set_major_locator(MaxNLocator(integer=True))
        axis.set_label_text("variable's number")


def spans_decades(values: Array) -> bool:
    """Whether values (…, d) are like a flame's species: not negative, and mostly lost on a linear scale."""
    sizes = values.reshape(-1, values.shape[-1]).max(axis=0)
    return bool(values.min() >= 0 and sizes.any() and np.median(sizes[sizes > 0]) < INVISIBLE * sizes.max())


def picture(axes: Any, t: Array, values: Array, names: Sequence[str], limit: float | None = None) -> Any:
    """values (n, d) as colours over time and the variables. Returns what a colour bar needs."""
    step = math.ceil(len(names) / MOST_PIXELS)
    values = values[:, ::step]
    signed = limit is not None or np.nanmin(values) < 0 < np.nanmax(values)
    limit = limit or float(np.nanmax(abs(values)))
    colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit} if signed else {"cmap": "viridis"}
    if not signed and spans_decades(values):
        colours = {"cmap": "viridis", "norm": "log"}
    numbers = np.arange(1, len(names) + 1, step)
    mesh = axes.pcolormesh(t, numbers, values.T, shading="nearest", rasterized=True, **colours)
    if len(t) > 1:
        axes.set_xlim(t[0], t[-1])
    label_variables(axes.yaxis, names)
    return mesh


def fields(file: h5py.File, titles: dict[str, str]) -> Figure:
    """A picture of each of these datasets (n, d), side by side."""
    figure, (row,) = panels(1, len(titles), 3.2, sharey=True)
    for axes, (name, title) in zip(row, titles.items(), strict=True):
        mesh = picture(axes, *sampled(file, name, most=MOST_PIXELS), names_of(file))
        axes.set(title=title, xlabel="$t$")
        axes.label_outer()
        figure.colorbar(mesh, ax=axes, location="bottom" if len(titles) > 1 else "right", aspect=25)
    return figure


def frame(file: h5py.File) -> Figure:
    """The first slow columns of Q(t), above the lengths of their Householder variables."""
    names, count = names_of(file), min(file["Q"].shape[2], FRAME_COLUMNS)
    figure, (above, below) = panels(2, count, 4.4, sharex=True, sharey="row", height_ratios=[3, 1.2])
    most = MOST_TIMES if len(names) <= CHOSEN else MOST_PIXELS
    t, Q = sampled(file, "Q", slice(None), slice(count), most=most)
    for column, axes in enumerate(above):
        axes.set_title(f"column {column + 1} of $Q(t)$")
        if len(names) <= CHOSEN:
            axes.plot(t, Q[:, :, column], label=[literal(name) for name in names], **markers(file))
        else:
            mesh = picture(axes, t, Q[:, :, column], names, limit=float(abs(Q).max()))
            axes.label_outer()
    if len(names) <= CHOSEN:
        figure.legend(*above[0].get_legend_handles_labels(), loc="outside right upper")
    else:
        figure.colorbar(mesh, ax=above, aspect=30)

    t, w = sampled(file, "householder", slice(None), slice(count))
    for column, axes in enumerate(below):
        axes.axhline(1, color=GREY, linewidth=0.6, linestyle=":")  # where ŵ is re-embedded
        axes.plot(t, np.linalg.norm(w[:, column + 1 :, column], axis=1), color="black")
        axes.set(xlabel="$t$", ylim=(0, 1.1))
    below[0].set_ylabel(r"$\|\hat w_i\|$")
    return figure


def logarithmic(axes: Any) -> None:
    """Make the y axis logarithmic, once its lines are drawn; zeros are left out, unless there is no other."""
    if any((np.asarray(line.get_ydata(), dtype=float) > 0).any() for line in axes.lines):
        axes.set_yscale("log", nonpositive="mask")
    axes.grid(axis="y", color="0.92")
