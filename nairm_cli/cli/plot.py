"""nairm plot and figures."""

from pathlib import Path
from typing import Annotated

import typer

from nairm_cli.cli.progress import shown_progress
from nairm_cli.cli.running import JsonOption, QuietOption, RunArgument
from nairm_cli.cli.terminal import echo, echo_json, short_path

PAPER = Path("runs/paper")

FormatOption = Annotated[
    list[str] | None,
    typer.Option("--format", metavar="FORMAT", help="png (the default), pdf or svg. Repeatable."),
]


def plot(
    folder: RunArgument,
    formats: FormatOption = None,
    variables: Annotated[
        list[str] | None,
        typer.Option("--variable", metavar="NAME", help="Show this variable; by default a few. Repeatable."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Where to draw; by default the run's folder.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Draw a stored run, and print the figures' paths.

    Earlier figures of the same names are replaced. The run's model is never executed.

    \b
    Example:
      nairm plot runs/kse --format pdf --variable b1 --variable b9
    """
    from nairm_cli.plots import plot_run

    _list(plot_run(folder, formats=formats or ["png"], variables=variables or (), out=out), as_json)


def figures(
    numbers: Annotated[
        list[int] | None,
        typer.Argument(metavar="NUMBER", min=1, max=6, help="Which figures; default all."),
    ] = None,
    formats: FormatOption = None,
    out: Annotated[
        Path, typer.Option("--out", metavar="DIR", help="Where the figures and their runs go.")
    ] = PAPER,
    as_json: JsonOption = False,
    quiet: QuietOption = False,
) -> None:
    """Regenerate the paper's six figures.

    Each is drawn from ordinary run folders beside it, which a second call reuses. Some of the paper's
    settings have no solution; the figure then says so, and the exit code is still 0.
    """
    from nairm_cli.plots.paper import draw_figure
    from nairm_cli.plots.style import checked_formats
    from nairm_cli.sweeps.paper import EXPERIMENTS, run_figure

    formats, paths = checked_formats(formats or ["png"]), []
    with shown_progress(quiet) as progress:
        for number in dict.fromkeys(numbers or EXPERIMENTS):
            paths += draw_figure(number, run_figure(number, out, progress), out, formats)
    _list(paths, as_json)


def _list(paths: list[Path], as_json: bool) -> None:
    if as_json:
        echo_json({"figures": [path.absolute() for path in paths]})
    else:
        echo(*map(short_path, paths))
