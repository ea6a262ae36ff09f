"""Changing one setting by its dotted name, as --set and a sweep's rows do."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from nairm_cli.algorithms.explain import Key, settings_of, unknown_setting
from nairm_cli.algorithms.spelling import dotted, is_number
from nairm_cli.config.limits import MAX_DEPTH
from nairm_cli.config.reader import read_yaml
from nairm_cli.config.sections import BY_VARIABLE, SECTIONS, STATE_KEYS, all_settings, section_type
from nairm_cli.config.text import clean
from nairm_cli.errors import InputError, Mistake
from nairm_cli.quoting import nearest, shown

# Setting one of a group replaces whichever of the others the file has.
RIVALS = (
    ("problem", {"name", "equations", "python", "sbml", "cantera"}),
    ("problem", {"name", "definitions"}),
    ("problem", {"python", "definitions"}),
    ("problem", {"sbml", "definitions"}),
    ("problem", {"cantera", "definitions"}),
    ("point", {"values", "y", "x", "near", "tracks"}),
    ("trajectory", {"times", "every"}),
    ("reduce", {"over", "along"}),
    ("reduce", {"period", "t"}),
)
RANGE_KEYS = ("from", "to", "count", "scale")


class Override(NamedTuple):
    """One setting's new value; None unsets it."""

    key: tuple[str, ...]
    value: Any
    place: str  # how a message about it starts


def split_name(name: str) -> tuple[str, ...]:
    """point.values[0] and point.values.0 as ("point", "values", "0")."""
    key = tuple(part.strip() for part in re.sub(r"\[(\w+)\]", r".\1", name).split("."))
    if not all(key) or len(key) > MAX_DEPTH:
        raise InputError(
            f"{shown(name)} is not a setting's name. Write one as section.name, such as solver.T."
        )
    return key


def read_override(argument: str) -> Override:
    """One --set name=value, whose value is YAML as in a file."""
    name, equals, text = clean(argument).partition("=")
    place = f"--set {shown(argument)}"
    if not equals:
        raise InputError(f"{place}: there is no =. Write name=value, such as --set solver.T=0.2.")
    try:
        key = split_name(name)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    document = read_yaml(text.strip(), key)
    if document.mistakes:
        raise InputError.of(Mistake(f"{place}: {message}", at) for _, message, at in document.mistakes)
    if document.data is None and text.strip().lower() not in ("null", "~"):
        raise InputError(f"{place}: {dotted(key)} has no value. Give one, or null for the default.", key)
    return Override(key, document.data, place)


def displaced(override: Override, all_overrides: Sequence[Override]) -> list[str]:
    """The settings of its section that this override replaces. Two overrides never replace each other."""
    if len(override.key) != 2 or override.value is None or override.key[1] == "definitions":
        return []
    section, name = override.key
    rivals = {rival for home, group in RIVALS if home == section and name in group for rival in group}
    return [rival for rival in rivals if all(other.key[:2] != (section, rival) for other in all_overrides)]


def assign(
    data: Mapping[str, Any], override: Override, variables: Callable[[], Sequence[str]]
) -> tuple[dict[str, Any], Key]:
    """A copy of data with the override made, and the key of what changed. data is left as it was."""
    path = _axis_key(override.key, data) if override.key[:2] == ("sweep", "over") else override.key
    changed: list[str | int] = []

    def inside(holder: Any) -> Any:
        if len(changed) == len(path):
            return override.value
        part: str | int = path[len(changed)]
        if tuple(changed) in STATE_KEYS and is_number(holder):
            holder = [holder]
        if isinstance(holder, list):
            holder, part = _entry(holder, tuple(changed), str(part), variables)
        changed.append(part)
        unset = override.value is None and len(changed) == len(path)
        if isinstance(part, int):
            if unset and part < len(holder) - 1:
                name = dotted(changed[:-1])
                raise InputError(f"that would shift the later entries of {name}. Set all of it instead.")
            return [*holder[:part], *([] if unset else [inside(holder[part])]), *holder[part + 1 :]]
        if not isinstance(holder, dict):
            if override.value is None:
                return holder
            holder = {}
        if unset or (override.value is None and part not in holder):
            return {name: value for name, value in holder.items() if name != part}
        return {**holder, part: inside(holder.get(part))}

    return inside(dict(data)), tuple(changed)


def check_name(key: tuple[str, ...], data: Mapping[str, Any]) -> None:
    """Refuse to unset a misspelt setting, which would leave no trace for validation to find."""
    section, given = key[0], data.get(key[0])
    if section not in SECTIONS:
        if section not in data:
            raise InputError.of([unknown_setting(key[:1], SECTIONS, all_settings())])
    elif len(key) > 1:
        names = settings_of(section_type(section))
        if key[1] not in names and not (isinstance(given, dict) and key[1] in given):
            raise InputError.of([unknown_setting(key[:2], names, all_settings())])


def _entry(items: list, key: Key, name: str, variables: Callable[[], Sequence[str]]) -> tuple[Any, str | int]:
    """The list, or the mapping that it must become, and the place of name in it."""
    if name.isascii() and name.isdecimal():
        if len(name) <= len(str(len(items))) and int(name) < len(items):
            return items, int(name)
        raise InputError(
            f"{dotted(key)} has {len(items)} entries, counted from 0, so none is {shown(name)}.", key
        )
    if key not in BY_VARIABLE:
        raise InputError(f"{dotted(key)} is a list. Set all of it, or one entry as {dotted(key)}.0.", key)
    names = variables()
    if name not in names:
        fix = (
            f"Did you mean {shown(close)}?"
            if (close := nearest(name, names))
            else f"The first is {names[0]}."
        )
        raise InputError(f"{dotted((*key, name))} names no variable of this problem. {fix}", key)
    if names.index(name) < len(items):
        return items, names.index(name)
    if key == ("point", "values"):
        return dict(zip(names, items, strict=False)), name
    raise InputError(f"{dotted(key)} has {len(items)} numbers, but needs all {len(names)}.", key)


def _axis_key(key: tuple[str, ...], data: Mapping[str, Any]) -> tuple[str, ...]:
    """Under sweep.over, the names have dots of their own."""
    sweep = data.get("sweep")
    over = sweep.get("over") if isinstance(sweep, dict) else None
    if len(key) == 2:
        return key
    if isinstance(over, dict) and ".".join(key[2:-1]) in over:
        return (*key[:2], ".".join(key[2:-1]), key[-1])
    if key[-1] in RANGE_KEYS or (isinstance(over, dict) and key[2] in over):
        return key  # the section reads nested names as dotted ones
    return (*key[:2], ".".join(key[2:]))
