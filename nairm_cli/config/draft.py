"""Settings on their way from plain data to validated sections, gathering every mistake."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from nairm_cli.algorithms.explain import Key, unknown_setting
from nairm_cli.algorithms.settings import Section
from nairm_cli.algorithms.spelling import doubt, read_number
from nairm_cli.config.attachments import Attachments, attach, attached
from nairm_cli.config.inputs import in_full
from nairm_cli.config.limits import MAX_MISTAKES
from nairm_cli.config.overrides import Override, assign, check_name, displaced
from nairm_cli.config.places import Places
from nairm_cli.config.problem import ProblemOptions, build_problem
from nairm_cli.config.sections import BY_VARIABLE, SECTIONS, STATE_KEYS, all_settings, section_type
from nairm_cli.config.starts import read_starts
from nairm_cli.config.states import read_state
from nairm_cli.config.tables.state import State
from nairm_cli.config.text import find
from nairm_cli.errors import InputError, Mistake
from nairm_cli.problems import Problem
from nairm_cli.quoting import nearest, shown, typed_primes

START, INPUTS = ("problem", "start"), ("problem", "inputs")
STAND_IN = 1.0  # for a wrong number, so that what surrounds it can still be checked


class _NoProblem(Exception):
    """The problem cannot be built, for a reason already among the mistakes."""


@dataclass
class Draft:
    """data's nested values are shared with other Configs: replace them, never change them."""

    data: dict[str, Any]
    places: Places
    folder: Path
    sections: dict[str, Section] = field(default_factory=dict)  # those that are valid so far
    files: Attachments = ()  # those that the problem names
    mistakes: list[Mistake] = field(default_factory=list)

    def settle(self, overrides: Sequence[Override]) -> None:
        """Make the overrides, read the files named, and validate whatever is new."""
        # The problem goes first, since other settings may name its variables. So may its start.
        for override in sorted(overrides, key=lambda override: override.key[:2] == START):
            if override.key[0] == "problem":
                self._override(override, overrides)
        if "problem" not in self.sections:
            self._settle_problem()
        for override in overrides:
            if override.key[0] != "problem":
                self._override(override, overrides)
        for key in STATE_KEYS:
            if key[0] not in self.sections:
                with self._gathering():
                    self._read_state(key)
        for section, record in SECTIONS.items():
            for name in () if section in self.sections else record.starts:
                with self._gathering():
                    self._read_starts(section, name)
            for name in () if section in self.sections else record.runs:
                with self._gathering():
                    self._find_run(section, name)
        for name in self.data:
            if name not in SECTIONS and len(self.mistakes) <= MAX_MISTAKES:
                self.mistakes.append(unknown_setting((name,), SECTIONS, all_settings()))
            elif name in SECTIONS and name not in self.sections and name != "problem":
                self._validate(name)

    def remainder(self, name: str) -> Any:
        """The section without its wrong settings. A state with a wrong entry keeps its length."""
        given = self.data.get(name)
        kept = dict(given) if isinstance(given, dict) else {}
        for _, key in self.mistakes:
            if len(key) > 1 and key[0] == name:
                value = kept.pop(key[1], None)
                if key[:2] in STATE_KEYS and len(key) == 3 and isinstance(value, list | dict):
                    entries = dict(enumerate(value)) if isinstance(value, list) else value
                    mended = {k: STAND_IN if k == key[2] else v for k, v in entries.items()}
                    kept[key[1]] = list(mended.values()) if isinstance(value, list) else mended
        return section_type(name).checked(kept)

    @contextmanager
    def _gathering(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.mistakes += error.mistakes
        except _NoProblem:
            pass

    def _validate(self, name: str) -> None:
        given: Any = self.data.get(name)
        with self._gathering():
            self.sections[name] = section_type(name).checked({} if given is None else given, all_settings)

    def _settle_problem(self) -> None:
        first_names = list(self.data)[:MAX_MISTAKES]
        if "problem" not in self.data and any(nearest(name, SECTIONS) == "problem" for name in first_names):
            return  # it is misspelt, and is reported as that
        with self._gathering():
            self._read_state(START)
        self._validate("problem")
        options = self.sections.get("problem")
        if isinstance(options, ProblemOptions):
            self._refuse_unused_names(options)
            self.mistakes += self._attach(options)

    def _attach(self, options: ProblemOptions) -> list[Mistake]:
        """Read those of the problem's files that have not been read. Returns why some cannot be."""
        files, mistakes = [], []
        for named in options.named_files():
            file = attached(self.files, *named.key)
            try:
                files.append(
                    file if file and file.named == named else attach(named, self._folders(named.key))
                )
            except InputError as error:
                mistakes += error.mistakes
        self.files = tuple(file for file in files if file)
        return mistakes

    def problem_of(self, options: ProblemOptions) -> Problem | None:
        """The Problem with these options. None if one of its files cannot be read."""
        return None if self._attach(options) else build_problem(options, self.files)

    def _refuse_unused_names(self, options: ProblemOptions) -> None:
        """A misspelt override would add a name that no equation reads, and change nothing."""
        named = {"parameters": options.parameters, "definitions": options.definitions}
        for key in self.places.overridden:
            if len(key) < 3 or key[0] != "problem" or key[:3] in self.places.lines or not options.equations:
                continue
            name, known = str(key[2]), named.get(str(key[1]), {})
            texts = " ".join([*options.equations, *options.equations.values(), *options.definitions.values()])
            used = set(re.findall(r"\w+", texts))
            stem = re.split(r"\W", name)[0]  # of g(v) or k'
            if name in known and stem not in used and f"{stem.rstrip('0123456789_')}[" not in texts:
                close = nearest(name, used & known.keys())
                fix = f"Did you mean {shown(close)}?" if close else "Check its spelling."
                self.mistakes.append(Mistake(f"no equation uses {shown(name)}. {fix}", key))

    def _problem(self) -> Problem:
        """The problem without its start, which can be read only once the variables are known."""
        given = self.data.get("problem")
        try:
            options = ProblemOptions.checked({**given, "start": None} if isinstance(given, dict) else {})
        except InputError:
            raise _NoProblem from None
        try:
            problem = self.problem_of(options)
        except InputError as error:
            self.mistakes += error.mistakes
            raise _NoProblem from None
        if problem is None:
            raise _NoProblem
        return problem

    def _override(self, override: Override, overrides: Sequence[Override]) -> None:
        section = override.key[0]
        self.sections.pop(section, None)
        if len(override.key) == 3 and override.key[:2] in BY_VARIABLE:
            override = override._replace(key=(*override.key[:2], self._variable(override.key[2])))
        try:
            if override.value is None:
                check_name(override.key, self.data)
            if len(override.key) > 2 and override.key[:2] in STATE_KEYS:
                self._read_state(override.key[:2])
            if override.key[:2] == INPUTS and len(override.key) > 3:
                self._spell_out_input(override.key[2])
            self.data, key = assign(self.data, override, lambda: self._problem().variables)
        except InputError as error:
            self.mistakes += [Mistake(f"{override.place}: {text}", at) for text, at in error.mistakes]
            return
        except _NoProblem:
            return
        if rivals := displaced(override, overrides):
            self.data[section] = {k: v for k, v in self.data[section].items() if k not in rivals}
        earlier = {at: place for at, place in self.places.overridden.items() if at[: len(key)] != key}
        self.places = replace(self.places, overridden={**earlier, key: override.place})

    def _spell_out_input(self, name: str) -> None:
        """So that an override of its column or interpolation keeps a file that is given by name alone."""
        problem = self.data.get("problem")
        if isinstance(problem, dict) and isinstance(inputs := problem.get("inputs"), dict) and name in inputs:
            self.data["problem"] = {**problem, "inputs": {**inputs, name: in_full(inputs[name])}}

    def _folders(self, key: Key) -> list[Path]:
        """Where to look for a file: beside the config, and for a --set also where the user is."""
        return [self.folder, Path()] if self.places.of(key).startswith("--set ") else [self.folder]

    def _read_state(self, key: tuple[str, ...]) -> None:
        """Put the numbers in the place of a file's name."""
        section, name = key
        given = self.data.get(section)
        value = given.get(name) if isinstance(given, dict) else None
        if isinstance(given, dict) and isinstance(value, dict):
            typed = {self._variable(variable): number for variable, number in value.items()}
            self.data[section] = {**given, name: typed if len(typed) == len(value) else value}
            if key in BY_VARIABLE and key not in (("point", "values"), START):  # those stay mappings
                self.data[section] = {k: v for k, v in given.items() if k != name}
                try:
                    self.data[section][name] = self._in_order(State([*typed.values()], [*typed]), key)
                except InputError as error:
                    raise InputError(f"{section}.{name}: {error}", key) from None
        if not isinstance(value, str) or read_number(value) is not None or doubt(value):
            return
        assert isinstance(given, dict)
        self.data[section] = {k: v for k, v in given.items() if k != name}
        try:
            state = read_state(find(value, self._folders(key)), lambda: self._names(key))
            numbers = self._from_run(state, key) if state.run else self._in_order(state, key)
        except InputError as error:
            raise InputError(f"{section}.{name}: {error}", key) from None
        self.data[section] = {**given, **self._time_of(state, section), name: numbers}

    def _find_run(self, section: str, name: str) -> None:
        """Make the folder's name absolute, so that it holds in the run folder's config too."""
        given = self.data.get(section)
        if isinstance(given, dict) and isinstance(given.get(name), str):
            try:
                folder = find(given[name], [self.folder, Path()])
            except InputError as error:
                raise InputError(f"{section}.{name}: {error}", (section, name)) from None
            self.data[section] = {**given, name: str(folder.absolute())}

    def _read_starts(self, section: str, name: str) -> None:
        given = self.data.get(section)
        if isinstance(given, dict) and name in given:
            self.data[section] = {k: v for k, v in given.items() if k != name}
            try:
                starts = read_starts(given[name], self._problem, self._folders((section, name)))
            except InputError as error:
                raise InputError(f"{section}.{name}: {error}", (section, name)) from None
            self.data[section] = {**given, name: starts}

    def _variable(self, name: str) -> str:
        """Equations call x′ and x’ the variable x', so a state may too."""
        given = self.data.get("problem")
        return typed_primes(name) if isinstance(given, dict) and given.get("equations") else name

    def _names(self, key: tuple[str, ...]) -> Sequence[str]:
        """What a file may call this setting's entries: the variables, or y1, y2… for the coordinates y."""
        variables = self._problem().variables
        return variables if key in BY_VARIABLE else [f"{key[1]}{k + 1}" for k in range(len(variables))]

    def _in_order(self, state: State, key: tuple[str, ...]) -> Any:
        """The numbers in the order of the problem's variables, if the file names those."""
        if not state.names:
            return state.numbers
        by_name = dict(zip(state.names, state.numbers, strict=True))
        if state.run is None and key in (("point", "values"), START):
            return by_name
        variables = self._names(key)[: None if key in BY_VARIABLE else len(by_name)]
        if odd := sorted(by_name.keys() ^ set(variables)):
            side = "has no" if odd[0] in variables else "has the unknown variable"
            raise InputError(f"that state {side} {shown(odd[0])}. Name one with this problem's variables.")
        return [by_name[variable] for variable in variables]

    def _from_run(self, state: State, key: tuple[str, ...]) -> list[float]:
        """What this setting takes of an earlier run's last state."""
        assert state.run is not None
        if key not in BY_VARIABLE:
            raise InputError("a run gives a state, not frame coordinates. Use point.near or point.values.")
        u = self._in_order(state, key)
        if key[1] == "values":
            manifold = self.remainder("manifold")
            p = manifold.p if isinstance(manifold.p, int) else state.run.get("p")
            if not isinstance(p, int | float) or not 0 < p < len(u):
                raise InputError(f"set manifold.p, from 1 to {len(u) - 1}, to say how many of them to take.")
            u = u[: int(p) if manifold.kind == "inertial" else len(u) - int(p)]
        return u

    def _time_of(self, state: State, section: str) -> dict[str, float]:
        """A forced system's state belongs to its time, unless the section gives another."""
        time = SECTIONS[section].time
        stated = (section, time) in self.places.lines or (section, time) in self.places.overridden
        if state.t is None or not time or stated or self._problem().autonomous:
            return {}
        return {time: state.t}
