"""The figures of sweeps: the error against T, and results over a grid as curves or surfaces."""

from collections.abc import Iterator, Sequence
from typing import Any

import h5py
import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from nairm_cli.numerics.arrays import Array
from nairm_cli.plots import states
from nairm_cli.plots.grids import StoredGrid
from nairm_cli.plots.style import BLUE, COLOURS, GREY, RED, WIDTH, literal, panels
from nairm_cli.plots.surfaces import accuracy_map, surfaces

CHOSEN = 4  # panels, unless the user names variables
MOST_LABELLED = 12  # curves in a legend
MOST_MARKED = 60  # rows along a curve that get a marker each
LEAST_FOR_SURFACE = 4  # values along either axis
SAME = 1e-12  # a variable that changes by less than this share of its size was given, not computed
# A trajectory's estimate leaves out the error of time stepping, so it is never called just the error.
ERRORS = {
    "error_estimate": "estimated distance\nfrom the manifold",
    "difference": "difference from\nthe full system",
}


def draw_windows(file: h5py.File, variables: Sequence[str]) -> Iterator[tuple[str, Figure]]:
    grid = StoredGrid(file)
    if np.isin(grid.status, ("converged", "limited")).any():
        figure, ((axes,),) = panels(1, 1, 3.6, 0.8 * WIDTH)
        errors_against_T(axes, grid)
        figure.legend(loc="outside lower center", ncols=3)
        yield "convergence", figure


def errors_against_T(axes: Any, grid: StoredGrid, label: str = "error", *, plain: bool = False) -> None:
    """Draw a sweep-T in one panel, and unless plain its estimate, best T and rate."""
    T, found = grid.axes[0].positions, grid.file.attrs
    measured = grid.read(found["measure"])
    if found["measure"] == "error":
        _curve(axes, T, measured, grid.status, color=BLUE, label=label)
    if not plain:
        _curve(axes, T, grid.read("error_estimate"), grid.status, color=RED, label="estimated error")
    _mark_shortfalls(axes, T, grid.status)
    states.logarithmic(axes)
    axes.set(xlabel="window $T$", ylabel="error")
    if not plain and "best_T" in found:
        best = int(np.argmin(abs(T - found["best_T"])))
        axes.axvline(T[best], color=GREY, linewidth=0.8, linestyle=":", label=f"best $T$ = {T[best]:.4g}")
    if not plain and "rate" in found:
        # The line is a guide to the slope, laid through the curve.
        with np.errstate(divide="ignore", invalid="ignore"):
            heights = (np.log(measured) + found["rate"] * T)[: best + 1]
        guide = np.exp(np.median(heights[np.isfinite(heights)]) - found["rate"] * T[[0, best]])
        name = rf"$\propto \exp({-found['rate']:.3g}\,T)$"
        axes.plot(T[[0, best]], guide, "--", color=GREY, linewidth=0.8, label=name, scaley=False, zorder=1)


def draw_grid(file: h5py.File, variables: Sequence[str]) -> Iterator[tuple[str, Figure]]:
    grid = StoredGrid(file)
    if not np.isin(grid.status, ("converged", "limited")).any():
        return
    if file.attrs["row_command"] == "threshold":
        yield "diagram", _diagram(grid)
        return
    if file.attrs["row_command"] == "response":
        yield "sweep", _responses(grid)
        return
    charted = any(axis.setting.startswith("point.") for axis in grid.axes)
    name = "manifold" if charted and file.attrs["row_command"] == "solve-point" else "sweep"
    if len(grid.axes) == 2 and all(a.numeric and len(a.values) >= LEAST_FOR_SURFACE for a in grid.axes):
        yield name, surfaces(grid, _results(grid, variables, CHOSEN))
        if "error_estimate" in file:
            yield "accuracy", accuracy_map(grid)
    else:
        estimated = {label: grid.read(name) for name, label in ERRORS.items() if name in file}
        yield name, _curves(grid, _results(grid, variables, CHOSEN - len(estimated)), estimated)


def _diagram(grid: StoredGrid) -> Figure:
    """The critical value over the grid. Along one axis, a row's further thresholds are marked too."""
    names = dict.fromkeys(filter(None, grid.read("parameter").flat))
    figure = _curves(grid, {f"critical {literal(' or '.join(names))}": grid.read("value")}, {}, 2.6)
    if len(grid.axes) == 1:
        further = grid.read("values")[:, 1:]
        for values in further.T:
            _curve(figure.axes[0], grid.axes[0].positions, values, grid.status, color=BLUE)
    return figure


def _responses(grid: StoredGrid) -> Figure:
    """The folds over the grid; without any, the amplitudes that were asked for."""
    name, output = (literal(max(grid.read(key).flat)) for key in ("parameter", "output"))
    labels = {"folds": f"{name} at a fold", "amplitudes": f"largest {output}"}
    key = next((key for key in labels if key in grid.file and np.isfinite(grid.read(key)).any()), None)
    values = grid.read(key) if key else grid.read("orbits")[..., None]
    figure = _curves(grid, {labels[key] if key else "orbits": values[..., 0]}, {}, 2.6)
    for further in values.T[1:] if len(grid.axes) == 1 else ():
        _curve(figure.axes[0], grid.axes[0].positions, further, grid.status, color=BLUE)
    return figure


def _results(grid: StoredGrid, wanted: Sequence[str], most: int) -> dict[str, Array]:
    """What to draw over the grid, by label: the variables that the rows computed, or else their findings."""
    file = grid.file
    if "exponents" in file:
        count = min(file["exponents"].shape[-1], most)
        return {rf"$\lambda_{{{i + 1}}}$": grid.read("exponents", i) for i in range(count)}
    if "u" not in file:
        return {"best $T$": grid.read("best_T"), "rate of convergence": grid.read("rate")}
    names, settings = states.names_of(file), [axis.setting for axis in grid.axes]
    places = states.named(names, wanted)
    if not places:
        given = file.attrs["row_command"] == "solve-point"
        free = [
            place
            for place, name in enumerate(names)
            if not (given and {f"point.values.{name}", f"point.values.{place}"} & set(settings))
        ]
        varying = (place for place in free if _varies(grid.read("u", place)))
        places = [place for _, place in zip(range(most), varying, strict=False)] or free[-most:] or [0]
    return {literal(names[place]): grid.read("u", place) for place in places}


def _varies(values: Array) -> bool:
    known = values[np.isfinite(values)]
    return bool(known.size and np.ptp(known) > SAME * abs(known).max())


def _curves(
    grid: StoredGrid, results: dict[str, Array], estimated: dict[str, Array], height: float = 1.6
) -> Figure:
    """Each result along the longest numeric axis, with a curve for each combination of the others."""
    along = max(range(len(grid.axes)), key=lambda n: (grid.axes[n].numeric, len(grid.axes[n].values), n))
    axis, others = grid.axes[along], grid.axes[:along] + grid.axes[along + 1 :]
    combinations = list(np.ndindex(*(len(other.values) for other in others)))
    shades = colormaps["viridis"](np.linspace(0, 0.9, len(combinations)))
    colours = COLOURS if len(combinations) <= len(COLOURS) else shades
    shown, status = [*results.items(), *estimated.items()], np.moveaxis(grid.status, along, -1)

    figure, used, lowest = states.stacked([label for label, _ in shown], height)
    for axes, (_, values) in zip(used, shown, strict=True):
        for places, colour in zip(combinations, colours, strict=False):
            name = ", ".join(f"{a.label} = {a.text(place)}" for a, place in zip(others, places, strict=True))
            style = {"color": colour, "label": name if len(combinations) <= MOST_LABELLED else ""}
            curve = np.moveaxis(values, along, -1)[places]
            _curve(axes, axis.positions, curve, status[places], linestyle="-" * axis.numeric, **style)
        _mark_shortfalls(axes, axis.positions, status)
    for axes in used[len(results) :]:
        states.logarithmic(axes)
    for axes in lowest:
        axis.furnish(axes)
    if (legend := used[0].get_legend_handles_labels())[0]:
        figure.legend(*legend, loc="outside lower center", ncols=3 if len(others) < 2 else 2)
    return figure


def _curve(axes: Any, x: Array, y: Array, status: np.ndarray, **style: Any) -> None:
    """A line through the rows, with a hollow marker at each that is short of its tolerance."""
    marked = len(x) <= MOST_MARKED or style.get("linestyle") == ""
    axes.plot(x, y, marker="o" * marked, markersize=3, **style)
    limited = status == "limited"
    axes.plot(x[limited], y[limited], "o", color=style["color"], markerfacecolor="white", markeredgewidth=0.8)


def _mark_shortfalls(axes: Any, x: Array, status: np.ndarray) -> None:
    """A cross at the foot of the panel for each row without an answer, and the legend's entries."""
    if (status == "limited").any():
        axes.plot([], [], "o", color="black", markerfacecolor="white", markeredgewidth=0.8, label="limited")
    for name, marker in (("failed", "x"), ("missing", "|")):
        if (there := x[(status == name).reshape(-1, len(x)).any(axis=0)]).size:
            foot = axes.get_xaxis_transform()
            axes.plot(
                there, 0 * there + 0.03, marker, color="black", label=name, transform=foot, scaley=False
            )
