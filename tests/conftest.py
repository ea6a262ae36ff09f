"""What all tests share: one BLAS thread, and the nairm command run in this process."""

import json
import os
from pathlib import Path
from typing import NamedTuple

import pytest

from nairm_cli.cli.threads import VARIABLES

for _name in VARIABLES:  # before NumPy is imported; parallel test workers would fight for the cores
    pytest.MonkeyPatch().setenv(_name, "1")
os.environ.setdefault("NAIRM_BACKEND", "numpy")  # left to itself, it would depend on the tests before

ROOT = Path(__file__).resolve().parent.parent


class Outcome(NamedTuple):
    code: int
    stdout: str
    stderr: str

    @property
    def json(self):
        """Standard output, which must be strict JSON and nothing else."""
        return json.loads(self.stdout, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.fixture
def nairm(tmp_path, monkeypatch, capsys):
    """nairm("solve-point", config, "--json") runs the command in tmp_path, and returns an Outcome."""
    from nairm_cli.cli.app import run

    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        capsys.readouterr()
        code = run([str(argument) for argument in arguments])
        return Outcome(code, *capsys.readouterr())

    return command
