"""nairm problems, examples and init: what there is to start from."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from nairm_cli.cli.running import JsonOption
from nairm_cli.cli.terminal import echo, echo_json, table, wrapped


def problems(as_json: JsonOption = False) -> None:
    """List the named problems, with their parameters and variables."""
    from nairm_cli.problems.registry import describe_problems

    found = describe_problems()
    if as_json:
        echo_json({"problems": [problem._asdict() for problem in found]})
        return
    for problem in found:
        defaults = ", ".join(name if v is None else f"{name}: {v}" for name, v in problem.parameters.items())
        facts = [("  parameters", defaults), ("  variables", problem.variables)]
        echo(problem.name, wrapped("  ", problem.summary))
        echo(*table((), [fact for fact in facts if fact[1]]), "")
    echo("Name one as problem.name. For your own, see 'nairm examples'.")


def examples(as_json: JsonOption = False) -> None:
    """List the example configs that init can copy."""
    from nairm_cli.storage.examples import describe_examples

    found = describe_examples()
    if as_json:
        echo_json({"examples": found})
        return
    width = max(map(len, found))
    lines = [wrapped(f"{name:{width}}  ", description) for name, description in found.items()]
    echo(*lines, "", "Copy one here with: nairm init NAME")


def init(
    example: Annotated[str, typer.Argument(metavar="EXAMPLE", help="A name that 'nairm examples' lists.")],
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where to copy it.")] = Path(),
) -> None:
    """Copy an example config, with the files it needs, to edit and run.

    No file is ever overwritten.
    """
    from nairm_cli.storage.examples import copy_example

    first, *others = copy_example(example, folder)
    echo(*(f"Wrote {path}" for path in (first, *others)))
    if first.suffix == ".yaml":
        echo(f"To see which commands can run it: nairm check {shlex.quote(str(first))}")
