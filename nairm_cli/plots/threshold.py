"""The figures of threshold: the solutions on its two sides, the critical one between them, and the edge."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import h5py
import numpy as np
from matplotlib.figure import Figure

from nairm_cli.numerics.arrays import Array
from nairm_cli.plots import states
from nairm_cli.plots.style import BLUE, GREY, RED, WIDTH, literal, panels

CHOSEN = 4  # variables drawn unless the user names some
SETTLED = 0.01  # of a panel's height: a solution this near its first or last value is not moving
MARGIN = 0.08  # of the height, and of the time
BEYOND = 0.5  # heights: how far a solution that escapes is shown
ESCAPES = 20.0  # a side that ends this many heights from the other solutions does not set the limits
POINTS = 4  # drawn for each step of a solution
STYLES: dict[str, dict[str, Any]] = {
    "below": {"color": BLUE, "linewidth": 2.2},
    "above": {"color": RED, "linewidth": 1.3},
    "critical": {"color": "black", "linewidth": 0.9, "linestyle": (0, (4, 2))},
}


def draw(file: h5py.File, variables: Sequence[str]) -> Iterator[tuple[str, Figure]]:
    names = states.names_of(file)
    places = states.named(names, variables or names[:CHOSEN])
    paths = {name: _smooth(file[f"{name}_t"][()], file[name][()][:, places]) for name in STYLES}
    edge = file["edge"][()][places] if "edge" in file else None
    limits, labels = _limits(paths), _labels(file)

    figure, used, lowest = states.stacked(
        [literal(names[i]) for i in places], 2.4 if len(places) == 1 else 1.6
    )
    for k, axes in enumerate(used):
        for name, (t, u) in paths.items():
            axes.plot(t, u[:, k], label=labels[name], **STYLES[name])
        if edge is not None:
            axes.axhline(edge[k], color=GREY, linewidth=0.8, linestyle=":", label="edge state", zorder=0)
        axes.set(ylim=limits[:, k], xlim=_times(paths, limits))
    for axes in lowest:
        axes.set_xlabel("$t$")
    figure.legend(*used[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    yield "threshold", figure

    if len(places) > 1:
        figure, ((axes,),) = panels(1, 1, 4, 0.8 * WIDTH)
        for name, (_, u) in paths.items():
            axes.plot(*u.T[:2], label=labels[name], **STYLES[name])
        axes.plot(*paths["below"][1][0, :2], "s", color="black", label="start")
        if edge is not None:
            axes.plot(
                *edge[:2], "o", color="black", markerfacecolor="white", markersize=6, label="edge state"
            )
        x, y = (literal(names[i]) for i in places[:2])
        axes.set(xlabel=x, ylabel=y, xlim=limits[:, 0], ylim=limits[:, 1])
        figure.legend(loc="outside lower center", ncols=3)
        yield "plane", figure


def _smooth(t: Array, u: Array) -> tuple[Array, Array]:
    """With points between the steps, on a curve that overshoots none of them."""
    from scipy.interpolate import PchipInterpolator

    known = np.isfinite(u).all(axis=1)  # algebraic equations may have no solution at the end of an escape
    (t, kept), u = np.unique(t[known], return_index=True), u[known]
    if not 1 < len(t) < states.MOST_TIMES:
        return t, u[kept]
    finer = np.interp(np.arange(POINTS * (len(t) - 1) + 1) / POINTS, np.arange(len(t)), t)
    with np.errstate(all="ignore"):
        return finer, PchipInterpolator(t, u[kept])(finer)


def _limits(paths: dict[str, tuple[Array, Array]]) -> Array:
    """Of each variable, (2, k)."""
    critical = paths["critical"][1]
    height = np.ptp(critical, axis=0)
    shown = [u for _, u in paths.values()]
    bounded = [u for u in shown if ((abs(u[-1] - critical[-1]) <= ESCAPES * height) | (height == 0)).all()]
    low, high = np.vstack(bounded).min(axis=0), np.vstack(bounded).max(axis=0)
    reach = BEYOND * (high - low)
    low, high = (
        np.maximum(np.vstack(shown).min(axis=0), low - reach),
        np.minimum(np.vstack(shown).max(axis=0), high + reach),
    )
    margin = MARGIN * np.where(high > low, high - low, np.maximum(abs(high), 1))
    return np.array([low - margin, high + margin])


def _times(paths: dict[str, tuple[Array, Array]], limits: Array) -> Array:
    """From a little before the first solution stirs, until the last has settled or left the picture."""
    firsts, lasts, still = [], [], SETTLED * np.ptp(limits, axis=0)
    for t, u in paths.values():
        firsts.append(t[(abs(u - u[0]) > still).any(axis=1)].min(initial=t[-1]))
        lasts.append(t[(abs(u - u[-1]) > still).any(axis=1)].max(initial=t[min(1, len(t) - 1)]))
    first, last = min(*firsts, *lasts), max(lasts)
    start, end = t[0], max(t[-1] for t, _ in paths.values())
    return np.clip([first - 3 * MARGIN * (last - first), last + MARGIN * (last - first)], start, end)


def _labels(file: h5py.File) -> dict[str, str]:
    """Each solution's value, in just enough digits to tell it from the critical one."""
    name, values = literal(file.attrs["parameter"]), {each: file.attrs[f"{each}_value"] for each in STYLES}
    apart = (values["above"] - values["below"]) / max(abs(values["above"]), abs(values["below"]))
    digits = max(3, math.ceil(1.5 - math.log10(apart)))
    texts = {each: f"{name} = {x:.{digits}g}".replace("= -", "= −") for each, x in values.items()}
    return texts | {"critical": f"critical, {texts['critical']}"}
