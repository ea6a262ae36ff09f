"""The figures of reduce: the manifold, its error, and reduced beside full solutions."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import h5py
import matplotlib
import numpy as np
from matplotlib.figure import Figure

from nairm_cli.algorithms.reduce.model import ReducedModel
from nairm_cli.numerics.arrays import Array
from nairm_cli.plots import states
from nairm_cli.plots.style import BLUE, COLOURS, RED, literal, panels
from nairm_cli.storage.reduced import read_model

SHOWN = 4  # variables, unless the user names some
CURVES = 5  # times or values of a parameter, where there is one coordinate
GRID = 60
DECADES = 5  # of error, below tol


def draw(file: h5py.File, variables: Sequence[str]) -> Iterator[tuple[str, Figure]]:
    model = read_model(file)
    stored = list(file["path_variable"].asstr()[()]) if "path" in file else list(model.variables)
    others = [name for name in stored if name not in model.coordinates]
    if len(others) > SHOWN:  # the ends of a field are its dullest part
        others = [others[int((i + 0.5) * len(others) / SHOWN)] for i in range(SHOWN)]
    shown = states.named(model.variables, variables or others)
    if "validation_sites" in file:
        yield "manifold", _manifold(model, shown, file["validation_sites"][()])
        yield "errors", _errors(file, model)
    if "path" in file:
        names = [name for name in variables if name in stored] or [
            *model.coordinates[:2],
            *others[: SHOWN - 1],
        ]
        yield "solutions", _solutions(file, names, [stored.index(name) for name in names])


def _grid_of(count: int, height: float, **options: Any) -> tuple[Figure, list[Any]]:
    columns = min(count, 2 if count <= 4 else 3)
    figure, table = panels(rows := math.ceil(count / columns), columns, 0.5 + height * rows, **options)
    for spare in table.flat[count:]:
        spare.remove()
    return figure, list(table.flat[:count])


def _manifold(model: ReducedModel, shown: list[int], sites: Array) -> Figure:
    """Each variable over the first coordinates, with the rest of the domain at its middle."""
    figure, panel = _grid_of(len(shown), 3.2 if len(shown) == 1 else 2.3)
    p, names = len(model.coordinates), ["t", *model.coordinates, *model.parameters]
    span = (model.edges[0], model.edges[-1]) if model.edges else (0.0, max(model.periods, default=0.0))
    low, high = np.append(span[0], model.low), np.append(span[1], model.high)
    middle = (low + high) / 2
    if p == 1:
        varied = 0 if span[1] > span[0] else 2 if model.parameters else None
        levels = (
            [0.0]
            if varied is None
            else np.linspace(low[varied], high[varied], CURVES, endpoint=bool(varied) or not model.periods)
        )
        for i, level in enumerate(levels):
            line = np.tile(middle, (4 * GRID, 1))
            line[:, 1], line[:, varied or 0] = np.linspace(low[1], high[1], len(line)), level
            u, colour = (
                model.states(line),
                BLUE if varied is None else matplotlib.colormaps["viridis"](i / CURVES),
            )
            if model.centres is not None:
                z = np.transpose(model.warped(list(line.T[1 : 1 + model.centres.shape[1]])))
                radii = np.linalg.norm(model.shapes @ (z[:, None] - model.centres)[..., None], axis=(2, 3))
                u[radii.min(axis=1) > 1] = np.nan
            for axes, place in zip(panel, shown, strict=True):
                axes.plot(
                    line[:, 1],
                    u[:, place],
                    color=colour,
                    label=f"{literal(names[varied or 0])} = {level:.3g}",
                )
                axes.set(xlabel=literal(names[1]), ylabel=literal(model.variables[place]))
        if varied is not None:
            figure.legend(*panel[0].get_legend_handles_labels(), loc="outside lower center", ncols=CURVES)
        return figure

    if model.centres is None:
        sites = np.tile(middle, (GRID**2, 1))
        sites[:, 1:3] = np.stack(np.meshgrid(*np.linspace(low[1:3], high[1:3], GRID).T), axis=-1).reshape(
            -1, 2
        )
        held = [
            f"{literal(names[i])} = {middle[i]:.3g}"
            for i in range(len(names))
            if i > 2 or (not i and span[1] > span[0])
        ]
        figure.supxlabel(f"at {', '.join(held)}" if held else "", fontsize=8, wrap=True)
    values = np.vstack(
        [model.states(block)[:, shown] for block in np.array_split(sites, 1 + len(sites) // 200)]
    )
    for axes, place, column in zip(panel, shown, values.T, strict=True):
        if model.centres is None:
            drawn = axes.contourf(*(x.reshape(GRID, GRID) for x in (sites[:, 1], sites[:, 2], column)), 20)
        else:
            drawn = axes.scatter(sites[:, 1], sites[:, 2], 3, column, linewidths=0, rasterized=True)
        figure.colorbar(drawn, ax=axes, label=literal(model.variables[place]))
        axes.set(xlabel=literal(names[1]), ylabel=literal(names[2]))
    return figure


def _errors(file: h5py.File, model: ReducedModel) -> Figure:
    """The error at each site of the validation, against each axis of the domain."""
    names, sites, tol = file["column"].asstr()[()], file["validation_sites"][()], file.attrs["tol"]
    errors = file["validation_errors"][()].clip(tol / 10**DECADES, 1e3)
    if len(model.periods) == 1:
        sites[:, 0] %= model.periods[0]
    columns = list(range(0 if model.edges or len(model.periods) == 1 else 1, len(names)))
    figure, panel = _grid_of(len(columns), 2.6 if len(columns) < 3 else 1.9, sharey=True)
    for axes, column in zip(panel, columns, strict=True):
        axes.scatter(sites[:, column], errors, 3, BLUE, linewidths=0, alpha=0.6, rasterized=True)
        axes.axhline(tol, color=RED, linewidth=0.8)
        axes.set(xlabel=literal(names[column]), yscale="log")
    panel[0].annotate("tol", (0.01, tol), (0, 2), ("axes fraction", "data"), "offset points", color=RED)
    figure.supylabel("distance from the manifold / size", fontsize=9)
    return figure


def _solutions(file: h5py.File, names: list[str], places: list[int]) -> Figure:
    figure, panel = states.variable_panels([*names, "difference / size"])
    which, t, lifted, full, errors = (file[f"path{x}"][()] for x in ("", "_t", "_lifted", "_full", "_errors"))
    tol = file.attrs["tol"]
    # Several periods make the starts lie far apart in time.
    elapsed = "periods" in file and len(file["periods"]) > 1
    for path, colour in zip(np.unique(which), COLOURS[:1] + COLOURS[2:], strict=False):
        rows = which == path
        times = t[rows] - elapsed * t[rows][0]
        for axes, place in zip(panel, places, strict=False):
            axes.plot(times, full[rows, place], color="0.8", linewidth=3.5, zorder=1, label="full system")
            axes.plot(times, lifted[rows, place], color=colour, label="reduced model")
        panel[-1].semilogy(times, errors[rows].clip(tol / 10**DECADES, 1e3), color=colour)
    line = panel[-1].axhline(tol, color=RED, linewidth=0.8)
    handles, labels = panel[0].get_legend_handles_labels()
    figure.legend([*handles[:2], line], [*labels[:2], "tol"], loc="outside lower center", ncols=3)
    return figure
