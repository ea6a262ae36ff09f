"""The figures of trajectory: the states beside the full system's, the errors, and the frame."""

from collections.abc import Iterator, Sequence

import h5py
from matplotlib.figure import Figure

from nairm_cli.plots import states
from nairm_cli.plots.style import BLUE, GREEN, RED, panels


def draw(file: h5py.File, variables: Sequence[str]) -> Iterator[tuple[str, Figure]]:
    alone = file.attrs["method"] == "full"
    way = "reduced model" if _follows_model(file) else f"on the manifold ({file.attrs['method']})"
    titles = {"u": "full system" if alone else way}
    if "full" in file and not alone:
        titles |= {"full": "full system"}
    if len(file["variable"]) >= states.LARGE and not variables:
        yield "trajectory", states.fields(file, titles)
    else:
        yield "trajectory", _states(file, variables, titles)
    if not alone:
        yield "errors", _errors(file)
    yield "frame", states.frame(file)


def _follows_model(file: h5py.File) -> bool:
    """A reduced model has no windows, and stores their length as 0."""
    return not file["T"][-1:].any()


def _states(file: h5py.File, variables: Sequence[str], titles: dict[str, str]) -> Figure:
    names, shown = states.names_of(file), states.chosen(file, variables)
    figure, panel = states.variable_panels([names[place] for place in shown])
    for axes, place in zip(panel, shown, strict=True):
        axes.plot(*states.sampled(file, "u", place), label=titles["u"], **states.markers(file))
        if "full" in titles:
            full = states.sampled(file, "full", place)
            axes.plot(*full, color="0.8", linewidth=3.5, zorder=1, label=titles["full"])
    figure.legend(*panel[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def _errors(file: h5py.File) -> Figure:
    heights = [2.5] if _follows_model(file) else [2.5, 1]
    figure, table = panels(len(heights), 1, 0.5 + sum(heights), sharex=True, height_ratios=heights)
    above, below = table[[0, -1], 0]
    for name, label, colour in [
        ("difference", "difference from the full system", BLUE),
        ("error_estimate", "estimated distance from the manifold", RED),
        ("residual", "residual of the formula", GREEN),
    ]:
        if name in file:
            t, values = states.sampled(file, name)
            above.plot(
                t,
                abs(values).reshape(len(t), -1).max(axis=1),
                color=colour,
                label=label,
                **states.markers(file),
            )
    above.set_ylabel("largest component")
    states.logarithmic(above)
    below.set_xlabel("$t$")
    if below is not above:
        below.plot(*states.sampled(file, "T"), color="black", **states.markers(file))
        below.set(ylabel="window $T$", ylim=(0, 1.1 * below.get_ylim()[1]))
    figure.legend(loc="outside lower center", ncols=3, columnspacing=1, handlelength=1.5)
    figure.align_ylabels()
    return figure
