"""The command line, and how each command ends. Only the module of the command in hand is imported."""

import functools
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Annotated, Any

import typer

from nairm_cli import __version__
from nairm_cli.cli.terminal import OutputError, discard, echo, note, reserved_output
from nairm_cli.commands import COMMANDS, part
from nairm_cli.errors import InputError, NairmError
from nairm_cli.storage.signals import interruptible, signal_of

FAILED_EXIT, BAD_INPUT_EXIT = 1, 2
SIGNAL_EXIT = 128  # plus the signal's number, as shells report it


HELP = """Points and trajectories on inertial manifolds of forced dissipative systems.

\b
To begin:
  nairm init kse              copy an example config here
  nairm solve-point kse.yaml  compute its point into a folder under runs/

Exit codes: 0 converged, 1 failed, 2 bad input, 3 limited (short of the tolerance).
"""


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with each way of ending turned into a message and an exit code."""

    @functools.wraps(command)
    def guarded(**arguments: Any) -> None:
        try:
            with interruptible(), reserved_output():
                return command(**arguments)
        except KeyboardInterrupt as interruption:
            code = SIGNAL_EXIT + signal_of(interruption)
        except InputError as error:
            note(str(error))
            code = BAD_INPUT_EXIT
        except (NairmError, OutputError) as error:
            note(str(error))
            code = FAILED_EXIT
        except OSError as error:
            note(f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror or error}.")
            code = FAILED_EXIT
        raise typer.Exit(code)

    return guarded


def _print_version(wanted: bool) -> None:
    if wanted:
        echo(f"nairm {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """The options that come before a command."""


def build_app(commands: Iterable[str] = COMMANDS) -> typer.Typer:
    """The application with these commands."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback(help=HELP)(_options)
    for name in commands:
        command = part(name, "function")
        app.command(name, short_help=(command.__doc__ or "").partition("\n")[0])(_guarded(command))
    return app


def run(arguments: Sequence[str]) -> int:
    """Run a command line in this process, and return its exit code."""
    first = arguments[0] if arguments else ""
    app = build_app([first] if first in COMMANDS else [] if first == "--version" else COMMANDS)
    try:
        typer.main.get_command(app).main(list(arguments), prog_name="nairm")
    except SystemExit as end:
        return int(end.code or 0)
    except (OSError, OutputError) as error:  # from printing --help or --version
        discard(sys.stdout)
        note(str(error))
        return FAILED_EXIT
    return 0
