"""problem.start in each of its forms, and the files that travel with a config."""

import pickle
from pathlib import Path

import pytest

from nairm_cli.config.attachments import Attachment, NamedFile, copy_names

TWO = "problem:\n  equations: {x: -x, y: -y}\n"


@pytest.mark.parametrize(
    ("text", "overrides"),
    [
        ("  start: [1, 2]", []),
        ("  start: {y: 2, x: 1}", []),
        ("  start: state.csv", []),
        ("  start: [1, 5]", ["problem.start.y=2"]),
        ("", ["problem.start=state.csv"]),
        ("  start: other.csv", ["problem.start.y=2"]),
    ],
)
def test_a_start_is_a_list_a_mapping_or_a_file(load, text, overrides):
    Path("state.csv").write_text("y,x\n2,1\n")
    Path("other.csv").write_text("1\n7\n")
    config = pickle.loads(pickle.dumps(load(TWO + text, *overrides)))
    Path("state.csv").unlink()
    assert config.build_problem().start.tolist() == [1, 2]
    assert load(config.resolved_yaml()).build_problem().start.tolist() == [1, 2]


def test_a_start_by_name_changes_only_part_of_the_problems_own(load):
    own = load("problem: {name: kse}").build_problem().start.copy()
    changed = load("problem: {name: kse, start: {b2: 7}}").build_problem().start
    assert changed.tolist() == [own[0], 7, *own[2:]]
    assert load("problem: {name: kse}").build_problem().start.tolist() == own.tolist()


@pytest.mark.parametrize(
    ("start", "cause"),
    [("[1]", "2 finite numbers"), ("{x: 1}", "no value for 'y'"), ("{x: 1, Y: 2}", "mean y")],
)
def test_a_start_that_does_not_fit_is_refused_with_its_line(load, start, cause):
    with pytest.raises(Exception, match=f"c.yaml:3.*{cause}"):
        load(f"{TWO}  start: {start}").build_problem()


def test_copies_take_neither_each_others_names_nor_the_runs():
    paths = ["/a/rain.csv", "/b/Rain.csv", "/a/rain.csv", "/a/rows.csv"]
    names = copy_names(Attachment(NamedFile((), ""), path, b"") for path in paths)
    assert list(names.values()) == ["rain.csv", "Rain-2.csv", "rows-2.csv"]
