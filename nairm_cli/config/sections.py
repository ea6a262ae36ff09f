"""The sections of a config. Each is imported on first use, so that a command pays only for its own."""

from collections.abc import Iterator
from functools import cache

from nairm_cli.algorithms.explain import settings_of
from nairm_cli.algorithms.settings import Section
from nairm_cli.commands import SECTIONS, load

# The settings whose entries are the problem's variables, in order; and all those that a file may give.
BY_VARIABLE = tuple((section, name) for section, record in SECTIONS.items() for name in record.states)
STATE_KEYS = (
    *BY_VARIABLE,
    *((section, name) for section, record in SECTIONS.items() for name in record.coordinates),
)


@cache
def section_type(name: str) -> type[Section]:
    """The class that declares this section."""
    return load(SECTIONS[name].options)


def all_settings() -> Iterator[str]:
    """The dotted name of every section's every setting."""
    return (f"{section}.{name}" for section in SECTIONS for name in settings_of(section_type(section)))
