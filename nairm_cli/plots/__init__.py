"""Figures, drawn from stored runs alone: no model is executed, and no display is needed."""

from collections.abc import Sequence
from pathlib import Path

from nairm_cli.commands import part
from nairm_cli.errors import InputError
from nairm_cli.plots.style import Drawing, checked_formats, house_style, save
from nairm_cli.storage import RESULT
from nairm_cli.storage.reader import open_run


def plot_run(
    folder: Path, *, formats: Sequence[str] = ("png",), variables: Sequence[str] = (), out: Path | None = None
) -> list[Path]:
    """Draw every figure of a run into out, by default its own folder. Returns the files written.

    variables are the names of those to show; by default a few are chosen.
    """
    formats, run = checked_formats(formats), open_run(Path(folder))
    draw: Drawing | None = part(run.command, "drawing")
    if draw is None:
        raise InputError(f"{run.path} is a run of {run.command!r}, which cannot be drawn. Upgrade nairm.")
    if not run.has_result:
        raise InputError(f"{run.path} has no {RESULT} to draw. {run.summary['message']}")
    with house_style():
        with run.result() as file:
            figures = dict(draw(file, variables))
            status = str(file.attrs["status"])
        if not figures:
            raise InputError(f"{run.path} has no answer to draw. {run.summary['message']}")
        # A sweep marks each row that fell short. Any other figure must not pass for a converged result.
        remark = "" if run.command.startswith("sweep") or status == "converged" else f"status: {status}"
        return [
            path
            for name, figure in figures.items()
            for path in save(figure, (out or run.path) / name, formats, remark)
        ]
