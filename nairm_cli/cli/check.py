"""nairm check and schema: a config's validity, without running it."""

import shlex
from typing import TYPE_CHECKING

from nairm_cli.cli.running import ConfigArgument, JsonOption, SetOption
from nairm_cli.cli.terminal import echo, echo_json
from nairm_cli.cli.totals import totals
from nairm_cli.commands import COMMANDS, part
from nairm_cli.errors import InputError, Mistake

if TYPE_CHECKING:
    from nairm_cli.config import Config


def check(config: ConfigArgument, overrides: SetOption = None, as_json: JsonOption = False) -> None:
    """Validate a config without running it, and name the commands that it serves.

    A model named by problem.python is loaded, which runs its file.
    """
    import numpy as np

    from nairm_cli.config import load_config
    from nairm_cli.problems.conservation import gained, kept_laws

    loaded = load_config(config, overrides or ())
    with loaded.located():
        problem = loaded.build_problem()
        variables, commands, conserved = problem.variables, served_commands(loaded), None
        state = (loaded.point.state or loaded.spectrum.start) if problem.start is None else problem.start
        if state is not None and len(state) == problem.d:
            home = np.array(state) + (0 if problem.start is None else gained(problem, loaded.point.t))
            conserved = kept_laws(problem, loaded.point.t, home).named_totals(home)
    if as_json:
        echo_json(
            {"commands": commands, "variables": variables} | ({"conserved": conserved} if conserved else {})
        )
        return
    words = [str(config), *(word for override in overrides or () for word in ("--set", override))]
    echo(
        f"{config} is valid: {len(variables)} variables. Run it with",
        *(f"  nairm {command} {shlex.join(words)}" for command in commands),
        *(table.reading for table in problem.inputs if table.reading),
        *totals(conserved),
    )


def served_commands(config: "Config") -> list[str]:
    """The commands that the config has sections for. Raises one InputError with the mistakes of all."""
    # Only the spectrum needs nothing but a problem.
    meant = [name for name, command in COMMANDS.items() if _is_given(command.asked_by, config)] or [
        "spectrum"
    ]
    # A grid may supply what its command lacks, and checking the sweep checks every row.
    of_rows = config.sweep.command
    completed_by_grid = (of_rows, *COMMANDS[of_rows].built_on) if "sweep" in meant else ()

    served: list[str] = []
    mistakes: list[Mistake] = []
    for command in meant:
        try:
            (part(command, "check") or part(command, "job").check)(config)
        except InputError as error:
            if command not in completed_by_grid:
                mistakes += error.mistakes
        else:
            served.append(command)
    if mistakes:
        raise InputError.of(dict.fromkeys(mistakes))
    return served


def _is_given(name: str, config: "Config") -> bool:
    """Whether the config has this setting, or any setting of this section."""
    section, _, setting = name.partition(".")
    return config.has(section) and bool(getattr(getattr(config, section), setting or "model_fields_set"))


def schema() -> None:
    """Print the config's JSON Schema, for editors."""
    from nairm_cli.config import json_schema

    echo_json(json_schema(), indent=2)
