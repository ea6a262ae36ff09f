"""nairm show."""

import typer

from nairm_cli.cli.running import EXIT_CODES, JsonOption, RunArgument
from nairm_cli.cli.terminal import echo_json, echo_result
from nairm_cli.commands import COMMANDS, part
from nairm_cli.errors import InputError
from nairm_cli.storage import SUMMARY
from nairm_cli.storage.atomic import plain


def show(folder: RunArgument, as_json: JsonOption = False) -> None:
    """Print a stored run's result again.

    The exit code is that of the run's status; a run that did not finish reads as failed. The run's
    model is never executed.
    """
    from nairm_cli.storage.reader import open_run, reading

    run = open_run(folder)
    if run.finished and not (run.command in COMMANDS and COMMANDS[run.command].screen):
        raise InputError(f"{run.path} is a run of {run.command!r}, a command unknown here. Upgrade nairm.")
    summary, killed = run.summary, not (run.path / SUMMARY).exists()
    with reading(run.path, "what it had saved" if killed else SUMMARY):
        if killed and (saved := part(run.command, "saved")):
            summary = summary | plain(saved(run.path)) | {key: summary[key] for key in ("status", "message")}
        screen = part(run.command, "screen")
        lines = list(screen(summary)) if screen else []
    if as_json:
        echo_json(summary)
    else:
        echo_result(summary, lines)
    raise typer.Exit(EXIT_CODES[summary["status"]])
