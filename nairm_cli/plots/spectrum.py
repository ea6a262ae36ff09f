"""The figures of spectrum: the exponents with their gap, and how they settled."""

from collections.abc import Iterator, Sequence
from typing import Any

import h5py
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from nairm_cli.numerics.arrays import Array
from nairm_cli.plots import states
from nairm_cli.plots.style import BLUE, COLOURS, GREEN, GREY, RED, SKY, panels

WIDE_RANGE = 15.0  # exponents this many times the leading ones would flatten those on a linear axis
MOST_LABELLED = 4  # of more exponents, only the two beside the gap have room for their values
MOST_TICKS = 12


def draw(file: h5py.File, variables: Sequence[str]) -> Iterator[tuple[str, Figure]]:
    yield "spectrum", _spectrum(file)
    yield "settling", _settling(file)


def _spectrum(file: h5py.File) -> Figure:
    exponents, intervals, p = file["exponents"][()], file["sacker_sell"][()], file.attrs.get("suggested_p")
    numbers = np.arange(1, len(exponents) + 1)
    figure, ((left, right),) = panels(1, 2, 3.5, width_ratios=[3, 2])
    width = min(6, 120 / len(numbers))
    left.vlines(numbers, *intervals.T, color=SKY, alpha=0.6, linewidth=width, label="Sacker–Sell interval")
    errors = np.nan_to_num(file["uncertainties"][()], posinf=0)
    left.errorbar(numbers, exponents, errors, fmt="o", color=BLUE, markersize=3, label="Lyapunov exponent")
    beside_gap = [] if p is None else [p, p + 1]
    for i in numbers if len(numbers) <= MOST_LABELLED else beside_gap:
        place = (i, exponents[i - 1])
        label = _rounded(exponents[i - 1], errors[i - 1])
        left.annotate(label, place, (5, 0), textcoords="offset points", va="center", fontsize=7)
    left.set(xlabel="$i$", ylabel=r"exponent $\lambda_i$", xlim=(0.4, 1.08 * len(numbers) + 0.6))
    right.plot(numbers[:-1], file["gaps"][()], "o-", color="black", markersize=3, label="mean gap")
    right.plot(
        numbers[:-1], file["least_gaps"][()], "s-", color=RED, markersize=3, label="least gap in a window"
    )
    right.set(
        xlabel="$p$", ylabel=r"gap $\lambda_p - \lambda_{p+1}$", xlim=(0.4, max(len(numbers) - 0.4, 1.6))
    )
    if p is None:
        left.set_title("no p is suggested")
    else:
        left.axhspan(
            *exponents[p - 1 : p + 1], color=GREEN, alpha=0.15, linewidth=0, label=f"gap at $p$ = {p}"
        )
        right.axvspan(p - 0.4, p + 0.4, color=GREEN, alpha=0.15, linewidth=0)
    for axes in (left, right):
        axes.axhline(0, color=GREY, linewidth=0.6, zorder=0)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        _widen_near_zero(axes, exponents, p)
    left.set_xticks([i for i in left.get_xticks() if 1 <= i <= len(numbers)])
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def _widen_near_zero(axes: Any, exponents: Array, p: int | None) -> None:
    """Dissipative exponents grow like a power of i, so go logarithmic beyond the leading ones."""
    count = min(len(exponents) // 2, 4, (p or 4) + 1)  # no further than the gap, which must be seen
    leading = abs(exponents[: max(count, 1)]).max()
    if abs(exponents).max() > WIDE_RANGE * leading > 0:
        threshold = 10 ** np.ceil(np.log10(max(leading, 1e-6 * abs(exponents).max())))
        axes.set_yscale("symlog", linthresh=threshold)
        axes.autoscale_view()
        axes.set_yticks(_ticks(threshold, *axes.get_ylim()))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}".replace("-", "−")))


def _ticks(threshold: float, low: float, high: float) -> Array:
    """Round numbers from low to high, as many as there is room for, on an axis linear up to threshold."""
    decades = threshold * 10.0 ** np.arange(np.log10(max(-low, high, threshold) / threshold) + 1)
    for sizes in (np.append(np.outer(decades, [1, 2, 5]), threshold / 2), decades):
        ticks = np.sort([*-sizes, 0, *sizes])
        ticks = ticks[(low <= ticks) & (ticks <= high)]
        if len(ticks) <= MOST_TICKS:
            break
    return ticks


def _rounded(exponent: float, uncertainty: float = 0.0) -> str:
    """Three digits, or 0 for an exponent that cannot be told from it."""
    return "0" if abs(exponent) <= uncertainty else f"{float(f'{exponent:.3g}'):g}".replace("-", "−")


def _settling(file: h5py.File) -> Figure:
    t, running = states.sampled(file, "running_exponents", slice(len(COLOURS)))
    figure, ((axes,),) = panels(1, 1, 3)
    for number, values in enumerate(running.T, start=1):
        axes.plot(t, values, label=rf"$\lambda_{number}$: {_rounded(values[-1])}")
    axes.set(xlabel="$t$", ylabel="mean growth rate so far")
    _widen_near_zero(axes, running[-1], file.attrs.get("suggested_p"))
    figure.legend(loc="outside right upper")
    return figure
