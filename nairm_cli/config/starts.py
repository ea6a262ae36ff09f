"""A list of whole states, each given as numbers, by name, as a file or as an earlier run."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from nairm_cli.algorithms.spelling import doubt, is_number
from nairm_cli.config.states import read_state
from nairm_cli.config.text import find
from nairm_cli.errors import InputError
from nairm_cli.problems import Problem


def read_starts(given: Any, problem: Callable[[], Problem], folders: Sequence[Path]) -> Any:
    """The list with numbers in the place of names and files. Anything else is left for its setting to judge.

    A run gives its last state; a trajectory gives its first as well, so that its whole solution is meant.
    """
    if isinstance(given, str | Mapping) and given != "start":
        given = [given]
    if not isinstance(given, list):
        return given

    def by_name(values: Mapping[str, float]) -> list[float]:
        return problem().adjusted(start=values).start.tolist()  # type: ignore[union-attr]

    starts: list[Any] = []
    for entry in given:
        if isinstance(entry, Mapping):
            starts.append(by_name(entry))
        elif isinstance(entry, str) and not is_number(entry) and not doubt(entry):
            path = find(entry, folders)
            state = read_state(path, lambda: problem().variables)
            if state.run and state.names and set(state.names) != set(problem().variables):
                raise InputError(f"{path} is a run of a problem with other variables.")
            is_trajectory = state.run is not None and state.run.get("command") == "trajectory"
            for numbers in (*(_first_state(path) if is_trajectory else ()), state.numbers):
                starts.append(
                    by_name(dict(zip(state.names, numbers, strict=True))) if state.names else numbers
                )
        else:
            starts.append(entry)
    return starts


def _first_state(run: Path) -> list[list[float]]:
    import h5py

    folder = run if run.is_dir() else run.parent
    with suppress(OSError, LookupError), (folder / "result.h5").open("rb") as raw, h5py.File(raw) as file:
        return [file["u"][0].tolist()]
    return []
