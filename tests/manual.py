"""Follows a page of the manual as a reader would, and holds the screens that it shows to the real ones.

A page starts in an empty folder with a copy of configs/, and its blocks are taken in order:

- A block whose first line is `# NAME.EXT` is saved as that file. A ```yaml block must be such a one, and
  gets `nairm check` if no command runs it. Any other ```python block is run.
- In a ```sh block every statement is run, but those that install nairm, or start benchmarks or a cluster.
- A command must exit 0, unless its comment says `exits N`.
- A command whose comment says `needs a cluster` or `takes a minute` is only parsed here; others test it.
- A ```text block that directly follows a ```sh or ```python block shows what that prints, on a terminal of
  80 columns. Lines may be left out, but those shown must come in order.
- Nothing may warn.

`python -m tests.manual [PAGE...]` rewrites the screens' numbers with those that are printed now.
"""

import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from glob import glob
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import typer

from nairm_cli.cli.app import build_app, run
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
STATEMENT = re.compile(r"^for .*\bdone\b.*|^for (?s:.*?)^done\b.*|^.+", re.MULTILINE)
NOT_RUN = re.compile(r"(python3 -m venv|pip install|python -m benchmarks|dask)\b")
NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
COLUMNS = 80

# A result must agree to the solver's default tolerance, or to its last digit. An error estimate, which is
# printed like 3.9e-10, moves with a machine's rounding.
TOLERANCE, ROUNDING = 1e-6, 1e-12
ESTIMATE_DECIMALS, ESTIMATE_FACTOR = 2, 5


class Screen(NamedTuple):
    span: tuple[int, int]  # of the block's body in the page
    shown: list[str]
    printed: list[str]


class Terminal(io.StringIO):
    def fileno(self):
        return 1


@contextmanager
def terminal():
    with (
        patch("os.get_terminal_size", return_value=os.terminal_size((COLUMNS, 24))),
        redirect_stdout(Terminal()) as output,
        redirect_stderr(io.StringIO()) as errors,
    ):
        yield output, errors


def parse_only(arguments):
    command = typer.main.get_command(build_app(arguments[:1])).commands[arguments[0]]
    command.make_context(arguments[0], arguments[1:])


def run_statement(statement):
    """Returns the exit code, standard output and error. A plain command runs in this process, for speed."""
    words = shlex.split(statement, comments=True)
    if words[0] == "nairm" and not re.search(r"[$|<>;&]", re.sub(r"'.*?'|#.*", "", statement)):
        with terminal() as (output, errors):
            code = run([path for word in words[1:] for path in sorted(glob(word)) or [word]])
        return code, output.getvalue(), errors.getvalue()
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", statement],
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    return done.returncode, done.stdout, done.stderr


def run_shell(script):
    printed = ""
    for statement in STATEMENT.findall(script.replace("\\\n", " ")):
        if re.search(r"#.*(needs a cluster|takes a minute)", statement):
            if statement.startswith("nairm "):
                parse_only(shlex.split(statement, comments=True)[1:])
        elif not NOT_RUN.match(statement):
            wanted = re.search(r"#.*exits (\d)", statement)
            code, output, errors = run_statement(statement)
            assert code == (int(wanted[1]) if wanted else 0), f"{statement}\n{output}{errors}"
            assert "warning" not in (output + errors).lower(), f"{statement}\n{output}{errors}"
            printed += output
    return printed


def run_python(source, names):
    """As at Python's prompt, which imports from the working directory."""
    with terminal() as (output, _), patch("sys.path", [os.getcwd(), *sys.path]):
        exec(source, names)
    for name in [name for name in sys.modules if name.partition(".")[0] == "runs"]:
        del sys.modules[name]  # the next page has its own
    return output.getvalue()


def follow(page, names=None):
    """Do what the page says, in the working directory. Returns its screens; its Python fills names."""
    shutil.copytree(ROOT / "configs", "configs", dirs_exist_ok=True)
    text, screens, names = page.read_text("utf-8"), [], {} if names is None else names
    blocks = list(BLOCK.finditer(text))
    for block, after in zip(blocks, [*blocks[1:], None], strict=False):
        indent, language, body = block.groups()
        body = re.sub(f"(?m)^{indent}", "", body)
        shown = after and after[2] == "text" and not text[block.end() : after.start()].strip()
        if language == "sh":
            printed = run_shell(body)
        elif name := re.match(r"# ([\w./-]+\.\w+)\n", body):
            Path(name[1]).write_text(body, "utf-8")
            if language == "yaml" and not re.search(rf"nairm \S+ {name[1]}", text):
                run_shell(f"nairm check {name[1]}")
            continue
        elif language == "python":
            printed = run_python(body, names)
        else:
            assert language != "yaml", f"This config has no name, so nothing checks it:\n{body}"
            continue
        if shown:
            screens.append(Screen(after.span(3), after[3].splitlines(), printed.splitlines()))
    return screens


def same_number(shown, printed):
    mantissa, _, exponent = shown.partition("e")
    decimals = len(mantissa.partition(".")[2])
    a, b = float(shown), float(printed)
    if exponent and decimals <= ESTIMATE_DECIMALS:
        return abs(a - b) <= ROUNDING or (a * b > 0 and max(a / b, b / a) <= ESTIMATE_FACTOR)
    last_digit = 10.0 ** (int(exponent or 0) - decimals) if decimals > 1 else 0
    return abs(a - b) <= max(TOLERANCE * abs(a), 1.01 * last_digit, ROUNDING)


def same_words(shown, printed):
    return NUMBER.sub("0", shown).split() == NUMBER.sub("0", printed).split()


def same_line(shown, printed):
    numbers = NUMBER.findall(shown), NUMBER.findall(printed)
    return same_words(shown, printed) and all(map(same_number, *numbers))


def matches(screen, same=same_line):
    """For each line shown, the printed line that it stands for; None from where there is none."""
    printed = iter(screen.printed)
    return [line and next((other for other in printed if same(line, other)), None) for line in screen.shown]


def renew(page):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        screens = follow(page)
    text = page.read_text("utf-8")
    for screen in reversed(screens):
        lines = matches(screen)
        if None in lines:
            lines = matches(screen, same_words)
        if None in lines:
            lines = screen.printed  # the words have changed, so the writer must choose again
        text = text[: screen.span[0]] + "".join(f"{line}\n" for line in lines) + text[screen.span[1] :]
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        renew(page)
