"""A validated config, and loading one."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nairm_cli.algorithms.spelling import is_number
from nairm_cli.config.attachments import copy_names
from nairm_cli.config.draft import Draft
from nairm_cli.config.overrides import Override, read_override, split_name
from nairm_cli.config.places import Places
from nairm_cli.config.problem import MECHANISM, ProblemOptions, build_problem, names_file
from nairm_cli.config.reader import read_yaml
from nairm_cli.config.sections import SECTIONS, section_type
from nairm_cli.config.states import STATE_KEYS, saved, too_long
from nairm_cli.config.text import decode, read_bytes
from nairm_cli.config.writer import write_yaml
from nairm_cli.errors import InputError, Mistake
from nairm_cli.problems import Problem
from nairm_cli.quoting import shown

if TYPE_CHECKING:
    from nairm_cli.algorithms.periodic.options import ResponseOptions
    from nairm_cli.algorithms.point.options import ManifoldOptions, PointOptions, SolverOptions
    from nairm_cli.algorithms.reduce.options import ReduceOptions
    from nairm_cli.algorithms.spectrum.options import SpectrumOptions
    from nairm_cli.algorithms.threshold.options import ThresholdOptions
    from nairm_cli.algorithms.trajectory.options import TrajectoryOptions
    from nairm_cli.config.output import OutputOptions
    from nairm_cli.config.sweep import SweepOptions


class Config:
    """Every section's settings, with the files that they name already read. It pickles, and never changes.

    A section that the file leaves out has its defaults.
    """

    problem: ProblemOptions
    manifold: ManifoldOptions
    point: PointOptions
    solver: SolverOptions
    trajectory: TrajectoryOptions
    spectrum: SpectrumOptions
    response: ResponseOptions
    reduce: ReduceOptions
    threshold: ThresholdOptions
    sweep: SweepOptions
    output: OutputOptions

    def __init__(self, path: Path, draft: Draft) -> None:
        self.path = path
        self._draft = draft

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name not in SECTIONS:
                raise AttributeError(name)
            if name not in self._draft.sections:
                self._draft.sections[name] = section_type(name).checked({})
            return self._draft.sections[name]

    def has(self, section: str) -> bool:
        """Whether the file or an override gives this section."""
        return section in self._draft.data

    def build_problem(self) -> Problem:
        """The Problem. With problem.python, this runs the user's code."""
        with self.located():
            return build_problem(self.problem, self._draft.files)

    def with_settings(self, settings: Mapping[str, Any]) -> Config:
        """A copy with these settings changed, as {"solver.T": 0.1}, by the rules of --set."""
        old = self._draft
        draft = Draft(dict(old.data), old.places, old.folder, dict(old.sections), old.files)
        overrides = []
        for name, value in settings.items():
            axis = ("sweep", "over", name)
            try:
                key = split_name(name)
            except InputError as error:
                raise old.places.error([Mistake(str(error), axis)]) from None
            overrides.append(Override(key, _plain(value), old.places.of(axis)))
        draft.settle(overrides)
        if draft.mistakes:
            raise draft.places.error(draft.mistakes)
        return Config(self.path, draft)

    @contextmanager
    def located(self) -> Iterator[None]:
        """Put the file and line, or the --set, before each mistake of an InputError raised inside."""
        try:
            yield
        except InputError as error:
            raise self._draft.places.error(error.mistakes) from error

    def resolved(self, *also: str) -> dict[str, Any]:
        """The settings as plain data, defaults included, of the sections given and those named in also."""
        wanted = {*self._draft.data, *also, *(("manifold", "solver") if self.has("point") else ())}
        data = {
            name: getattr(self, name).model_dump(by_alias=True, exclude_none=True)
            for name in SECTIONS
            if name in wanted
        }
        problem = data["problem"]
        if self.problem.name is not None:
            problem["parameters"] = _plain(self.build_problem().parameters)
        names = copy_names(self._draft.files)
        for (key, written, *_), path, _ in self._draft.files:
            holder = reduce(getitem, key[:-1], data)
            holder[key[-1]] = names[path] + holder[key[-1]].removeprefix(written)
        data["problem"] = {name: value for name, value in problem.items() if value != {}}
        over = data.get("sweep", {}).get("over", {})
        for name, axis in over.items():
            key = tuple(name.split("."))
            if key == MECHANISM and isinstance(axis, list):  # one that Cantera ships keeps its bare name
                over[name] = [path if os.path.exists(path := str(self._absolute(v))) else v for v in axis]
            elif (key in STATE_KEYS or names_file(key)) and isinstance(axis, list):
                over[name] = [self._absolute(value) for value in axis]
        return data

    def resolved_yaml(self, *also: str) -> str:
        """The same as a config that gives the same numbers, needing no file but those of files()."""
        data = self.resolved(*also)
        for name, (section, setting), _ in self._long_states():
            data[section][setting] = name
        return write_yaml(data)

    def _long_states(self) -> list[tuple[str, tuple[str, ...], Any]]:
        keys = (key for key in STATE_KEYS if self.has(key[0]))
        return too_long({key: getattr(getattr(self, key[0]), key[1]) for key in keys})

    def _absolute(self, value: Any) -> Any:
        """A file's name that holds in the run folder too. A sweep's rows read their files as they run."""
        return str(self._draft.folder / value) if isinstance(value, str) and not is_number(value) else value

    def files(self) -> dict[str, bytes]:
        """What must lie beside the resolved config, by name."""
        names = copy_names(self._draft.files)
        states = {name: saved(state) for name, _, state in self._long_states()}
        return {names[file.path]: file.content for file in self._draft.files} | states


def load_config(path: str | os.PathLike[str], overrides: Sequence[str] = ()) -> Config:
    """Read a config, with overrides as name=value. One InputError reports all its mistakes."""
    path = Path(path)
    document = read_yaml(decode(read_bytes(path)))
    places = Places(str(path), document.lines)
    mistakes = [Mistake(f"{places.at(line)}: {message}", key) for line, message, key in document.mistakes]
    read = []
    for argument in overrides:
        try:
            read.append(read_override(argument))
        except InputError as error:
            mistakes += error.mistakes
    data = {} if document.data is None else document.data
    if not isinstance(data, dict):
        mistakes.append(
            Mistake(f"{places.at(1)}: a config holds sections such as problem:, not {shown(data)}.")
        )
    if not document.complete or not isinstance(data, dict):
        raise places.error(mistakes)

    # A top-level key may exist only to hold anchors for the sections.
    data = {
        name: value for name, value in data.items() if name in SECTIONS or name not in document.anchor_holders
    }
    draft = Draft(data, places, path.absolute().parent, mistakes=list(mistakes))
    draft.settle(read)
    if draft.mistakes:
        from nairm_cli.config.further import look_further

        draft.mistakes += look_further(draft)
        # A value that could not be read as meant is wrong once, not twice.
        misread = {key for _, key in mistakes if len(key) > 1}
        later = [mistake for mistake in draft.mistakes[len(mistakes) :] if mistake.key not in misread]
        raise draft.places.error([*mistakes, *later])
    return Config(path, draft)


def _plain(value: Any) -> Any:
    """With Python's own numbers, lists and dicts for NumPy's and for tuples."""
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
