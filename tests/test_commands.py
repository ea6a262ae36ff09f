"""The records of commands and sections."""

import subprocess
import sys

import pytest

from nairm_cli.commands import COMMANDS, SECTIONS, load, part


@pytest.mark.parametrize("name", COMMANDS)
def test_a_commands_record_names_what_exists(name):
    command = COMMANDS[name]
    for role in "function", "screen", "drawing", "check", "saved":
        assert callable(part(name, role)) == bool(getattr(command, role))
    assert not command.job or load(command.job).command == name
    assert set(command.built_on) <= COMMANDS.keys()
    assert set(command.varies) <= SECTIONS.keys()
    if command.asked_by:
        section, _, setting = command.asked_by.partition(".")
        assert not setting or setting in load(SECTIONS[section].options).model_fields
        assert command.job or command.check


@pytest.mark.parametrize("name", SECTIONS)
def test_a_sections_record_names_its_own_settings(name):
    record = SECTIONS[name]
    options = load(record.options)
    assert options.section == name
    assert {*record.states, *record.coordinates, record.time} - {""} <= options.model_fields.keys()
    assert not record.check or callable(load(record.check))


def test_the_records_import_nothing_that_they_name():
    code = "import sys, nairm_cli.commands; print(*sorted(m for m in sys.modules if 'nairm_cli' in m))"
    assert subprocess.check_output([sys.executable, "-c", code]).split() == [
        b"nairm_cli",
        b"nairm_cli.commands",
    ]
