"""The commands of README.md and docs/ run, and print what the pages show. tests/manual.py has the rules."""

import json
import re

import pytest

from benchmarks.__main__ import benchmark_names
from tests.conftest import ROOT
from tests.manual import BLOCK, COLUMNS, PAGES, follow, matches, run_python, same_line


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_pages_commands_run_and_print_what_it_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    for screen in follow(page):
        printed = "\n".join(screen.printed)
        missing = [line for line, match in zip(screen.shown, matches(screen), strict=True) if match is None]
        assert not missing, f"{missing[0]!r} is not in\n{printed}\nRun python -m tests.manual {page}"
        assert not [line for line in screen.printed if len(line) > COLUMNS and "run folder" not in line]


def test_a_screen_may_differ_by_rounding_but_not_in_a_result():
    assert same_line("C   0.133707727109  3.9e-10", "C  0.13370772714  2.1e-10")
    assert not same_line("C  0.133707727109  3.9e-10", "C  0.133708727109  3.9e-10")
    assert not same_line("C  0.133707727109  3.9e-10", "C  0.133707727109  3.9e-08")
    assert not same_line("converged: p = 1", "limited: p = 1")
    assert not same_line("converged: p = 1", "converged: p = 2")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_pages_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text("utf-8"))
    links = re.findall(r"\]\((?!\w+:)([^)#\s]+)", re.sub(r"`.*?`", "", text))
    assert not [link for link in links if not (page.parent / link).exists()]


def test_the_benchmarks_that_the_pages_name_exist():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    assert set(re.findall(r"-m benchmarks\.(\w+)", text)) <= set(benchmark_names())


@pytest.mark.filterwarnings("error", "ignore:FigureCanvasAgg is non-interactive")
def test_the_notebook_runs_and_prints_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    cells, names = json.loads((ROOT / "docs/tour.ipynb").read_text("utf-8"))["cells"], {}
    for cell in [cell for cell in cells if cell["cell_type"] == "code"]:
        printed = run_python("".join(cell["source"]), names).splitlines()
        shown = "".join(line for output in cell["outputs"] for line in output.get("text", [])).splitlines()
        assert len(shown) == len(printed) and all(map(same_line, shown, printed)), printed
    names["plt"].close("all")
