"""The figures of solve-point: the window, the point with its errors, and the frame."""

from collections.abc import Iterator, Sequence

import h5py
import numpy as np
from matplotlib.figure import Figure

from nairm_cli.plots import states
from nairm_cli.plots.style import RED, panels


def draw(file: h5py.File, variables: Sequence[str]) -> Iterator[tuple[str, Figure]]:
    if len(file["variable"]) >= states.LARGE and not variables:
        yield "window", states.fields(file, {"u": _title(file)})
    else:
        yield "window", _window(file, variables)
    yield "point", _point(file)
    yield "frame", states.frame(file)


def _title(file: h5py.File) -> str:
    return f"the window, $T$ = {file.attrs['T']:.3g}"


def _window(file: h5py.File, variables: Sequence[str]) -> Figure:
    names, shown = states.names_of(file), states.chosen(file, variables)
    figure, panel = states.variable_panels([names[place] for place in shown])
    for axes, place in zip(panel, shown, strict=True):
        axes.plot(*states.sampled(file, "u", place), label=_title(file), **states.markers(file))
        axes.plot(file.attrs["tau"], file["point"][place], "o", color=RED, label="the point of the manifold")
    figure.legend(*panel[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def _point(file: h5py.File) -> Figure:
    names, u, errors = states.names_of(file), file["point"][()], file["errors"][()]
    numbers, style = np.arange(1, len(u) + 1), "-" if len(u) >= states.LARGE else "o"
    if decades := states.spans_decades(u):
        style = "o"
    figure, ((above,), (below,)) = panels(2, 1, 3.8, sharex=True)
    if style == "o" and not decades:
        above.vlines(numbers, 0, u, linewidth=0.8)
        above.axhline(0, color="black", linewidth=0.6)
    above.plot(numbers, u, style)
    if decades:
        states.logarithmic(above)
    above.set_ylabel(f"$u$ at $t$ = {file.attrs['tau']:.6g}")
    # The error of a variable that was given is far below rounding, and would squash the others.
    telling = np.isfinite(errors) & (errors > np.spacing(abs(u)) / 2)
    below.plot(numbers, np.where(telling, errors, np.nan), style, color=RED)
    below.set(ylabel="estimated error", xlim=(0.5, len(u) + 0.5))
    if np.isinf(errors).any():
        below.set_title("where none is drawn, the error is unbounded or zero")
    states.logarithmic(below)
    states.label_variables(below.xaxis, names)
    if sum(map(len, names[: states.MOST_NAMED])) > 3 * states.MOST_NAMED >= 3 * len(names):
        below.tick_params(axis="x", labelrotation=90)
    figure.align_ylabels()
    return figure
