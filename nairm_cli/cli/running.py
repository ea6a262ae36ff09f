"""What the commands that compute share: their options, and running a job. cli.point is the plainest example.

An InputError raised anywhere in a command is printed, and exits 2. Within a command, print() goes to
standard error; cli.terminal.echo() and echo_json() write to standard output.
"""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from nairm_cli.cli.progress import shown_progress
from nairm_cli.cli.terminal import Screen, echo_json, echo_result, note, short_path
from nairm_cli.cli.threads import threads_for
from nairm_cli.commands import part
from nairm_cli.jobs import Job, Summary, get_job

if TYPE_CHECKING:
    from nairm_cli.config import Config

EXIT_CODES = {"converged": 0, "failed": 1, "limited": 3}

ConfigArgument = Annotated[
    Path, typer.Argument(metavar="CONFIG", help="A YAML config; 'nairm examples' lists some to start from.")
]
RunArgument = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, as in solver.rtol=1e-9. Repeatable."),
]
OutOption = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="The run folder; by default a new one under runs/."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
PlotOption = Annotated[bool, typer.Option("--plot", help="Draw the run into its folder at the end.")]
ResumeOption = Annotated[
    bool, typer.Option("--resume", help="Carry on the unfinished run in --out, or the latest under runs/.")
]
QuietOption = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]


def command(name: str, manual: str) -> Callable[..., None]:
    """The command line's entry for a job with no options of its own. manual is what --help prints."""

    def entry(
        config: ConfigArgument,
        overrides: SetOption = None,
        out: OutOption = None,
        as_json: JsonOption = False,
        plot: PlotOption = False,
        resume: ResumeOption = False,
        quiet: QuietOption = False,
    ) -> None:
        job, screen = get_job(name), part(name, "screen")
        run_command(
            job, screen, config, overrides, out, as_json=as_json, plot=plot, resume=resume, quiet=quiet
        )

    entry.__doc__ = manual
    return entry


def run_command(
    job: Job,
    screen: Screen,
    config: "Path | Config",
    overrides: Sequence[str] | None = None,
    out: Path | None = None,
    *,
    as_json: bool = False,
    plot: bool = False,
    resume: bool = False,
    quiet: bool = False,
) -> NoReturn:
    """Run the job into a folder, print its result, and exit with the code of its status.

    config is a file, or a Config already loaded, whose problem is then built only if the job builds it.
    """
    from nairm_cli.config import load_config
    from nairm_cli.jobs.runner import Stopped, run_job

    dimension = 0
    if isinstance(config, Path):
        config = load_config(config, overrides or ())
        with config.located():
            dimension = config.build_problem().d
    out = out and Path(os.path.expanduser(out))  # a shell leaves the ~ of --out=~/run alone
    try:
        with threads_for(dimension), shown_progress(quiet) as progress:
            summary = run_job(job, config, out, resume=resume, progress=progress)
    except Stopped as stop:
        report(stop.summary, screen, as_json)
        raise
    report(summary, screen, as_json)
    if plot:
        _draw(Path(summary["run_dir"]), quiet)
    raise typer.Exit(EXIT_CODES[summary["status"]])


def report(summary: Summary, screen: Screen, as_json: bool) -> None:
    """Print a run's result."""
    if not as_json:
        echo_result(summary, list(screen(summary)))
        return
    echo_json(summary)
    if summary["status"] != "converged":
        note(f"{summary['status']}: {summary['message']}")


def _draw(folder: Path, quiet: bool) -> None:
    """The run is stored by now, so a figure that cannot be drawn does not change its status."""
    from nairm_cli.plots import plot_run

    try:
        figures = plot_run(folder)
    except Exception as error:
        note(f"Nothing was drawn: {error}")
        return
    for figure in [] if quiet else figures:
        note(f"figure: {short_path(figure)}")
