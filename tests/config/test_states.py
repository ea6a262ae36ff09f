"""A state from a file, or from an earlier run."""

import io
import json

import numpy as np
import pytest

from nairm_cli.config import load_config
from nairm_cli.config.limits import MAX_CELLS, MAX_ENTRIES

PROBLEM = "problem: {name: kse, parameters: {modes: 3}}\n"
STATE = [0.5, -1.25, 300.0]


def npy(array, **options):
    file = io.BytesIO()
    np.save(file, array, **options)
    return file.getvalue()


@pytest.fixture
def config_for(tmp_path):
    """Saves the content, and gives the text of a config that names the file."""

    def saved(content, key="near"):
        (tmp_path / "état 1.dat").write_bytes(content if isinstance(content, bytes) else content.encode())
        return f"{PROBLEM}point:\n  {key}: état 1.dat"

    return saved


@pytest.mark.parametrize(
    "content",
    [
        npy(STATE),
        npy(np.array([STATE], dtype=">f4").T),
        "   5.0000000e-01  -1.2500000e+00   3.0000000e+02\r\n",
        "   5.0000000e-01\n  -1.2500000e+00\n   3.0000000e+02\n\n",
        "% saved on 3 May, at t = 2\n0.5 % first\n-1.25\n3.d2",
        "# u\n0.5\n-1.25\n300\n",
        "u = \n\n [0.5; -1.25; 300];",
        "0.5,-1.25,300,,\n,,,,\n",
        '\ufeff"0.5","−1.25","300"',
        "sep=;\n0,5;-1,25;300\n",
        '"0,5"\n"-1,25"\n300\n',
        "0,5\t-1,25\t300\r\n".encode("utf-16"),
        "État, run 7\nb3,b1,b2\n300,0.5,-1.25".encode("cp1252"),
        "Var1,Var2,Var3\n0.5,-1.25,300",
        "name;value\nb2;-1,25\nb1;0,5\nb3;300",
        "\t0.5\n\t-1.25\n\t300",
    ],
    ids=lambda content: repr(content[-24:]),
)
def test_files(load, config_for, content):
    assert load(config_for(content)).point.near == STATE


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (npy(np.array([{}]), allow_pickle=True), "not real numbers"),
        (npy([1j]), "not real numbers"),
        (npy(np.eye(3)), "a table with 3 rows"),
        (npy([1, np.nan]), "at number 2"),
        (npy(STATE)[:-1], "cut short"),
        (npy(STATE)[:20], "damaged"),
        (npy(STATE).replace(b"(3,), }          ", b"(30000000000,), }"), "limit of 5,000,000"),
        (";" * (MAX_CELLS + 1), "limit of 5,000,000"),
        (b"MATLAB 5.0 MAT-file", "damaged .mat"),
        ("", "no numbers"),
        ("1 2\n3 4", ":1 is part of a table"),
        ("0,5\n1,25", ":1 is 0,5: a decimal comma?"),
        ("1,234;5,678", "or thousands?"),
        (",2,3", "an empty cell"),
        ("about 1,2,3", "has about 1"),
        ("n/a\n2\n3", ":1 has n/a"),
        ("１\n2\n3", ":1 has １"),
        ("b1,b2,b3\n1.5,2,", "2 numbers under 3 names"),
        ("1,,3", "an empty cell"),
        ("1\n\n3", ":2 is empty"),
        ("0.5.1\n2\n3", ":1 has 0.5.1"),
        ("#N/A\n2\n3", ":1 has #N/A"),
        ("1\n2%\n3", ":2 has 2%"),
        ("b1,b2,b4\n1,2,3", "unknown variable b4"),
        ("b1,b2\n1,2", "has no b3"),
        ("b1,b1,b2\n1,2,3", "a name twice"),
    ],
    ids=lambda content: repr(content[-24:]),
)
def test_refused_files(refuse, config_for, content, words):
    (message,) = refuse(config_for(content))
    assert message.startswith("c.yaml:3: point.near: ")
    assert words in message


def test_named_values(load, config_for):
    assert load(config_for("b3,b1\n7,8", "values")).point.values == {"b3": 7, "b1": 8}


def test_the_resolved_config_needs_no_file(load, config_for, tmp_path):
    state = np.random.default_rng(1).normal(size=3)
    text = load(config_for(npy(state)), "point.near.b2=7").resolved_yaml()
    (tmp_path / "état 1.dat").unlink()
    assert load(text).point.near == [state[0], 7, state[2]]


def test_paths_start_at_the_config_and_for_set_also_here(load, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/c.yaml").write_text(PROBLEM + "spectrum: {start: a.txt}")
    for name, content in {"sub/a.txt": "1 2 3", "a.txt": "0 0 0", "b.txt": "4 5 6"}.items():
        (tmp_path / name).write_text(content)
    config = load_config("sub/c.yaml", ["point.near=b.txt"])
    assert (config.spectrum.start, config.point.near) == ([1, 2, 3], [4, 5, 6])


def write_run(folder, **summary):
    folder.mkdir()
    (folder / "summary.json").write_text(
        json.dumps({"variables": ["b1", "b2", "b3"], "t": 2, "p": 2} | summary)
    )


def test_an_earlier_run(load, refuse, tmp_path):
    write_run(tmp_path / "run", u=STATE)
    write_run(tmp_path / "failed", u=None)
    write_run(tmp_path / "other", u=STATE, variables=["a", "b", "c"])
    assert load(PROBLEM, "point.near=run").point.model_dump(exclude_none=True) == {"t": 0, "near": STATE}
    assert load(PROBLEM, "point.values=run/summary.json").point.values == STATE[:2]
    assert load(PROBLEM, "point.values=run", "manifold.p=1").point.values == STATE[:1]
    assert load(PROBLEM, "point.values=run", "manifold.kind=stable").point.values == STATE[:1]
    assert "not frame coordinates" in refuse(PROBLEM, "point.y=run")[0]
    assert "holds no state" in refuse(PROBLEM, "point.near=failed")[0]
    assert "unknown variable a" in refuse(PROBLEM, "point.near=other")[0]
    assert "no summary.json" in refuse(PROBLEM, "point.near=.")[0]


def test_a_forced_systems_state_brings_its_time(load, tmp_path):
    write_run(tmp_path / "first", u=[1, 2], variables=["v", "w"])
    write_run(tmp_path / "second", u=[1, 2], variables=["v", "w"], t=0)
    config = load("problem: {name: rotating2d}\npoint: {near: first}")
    assert config.point.t == 2
    assert config.with_settings({"point.near": "second"}).point.t == 0
    assert load("problem: {name: rotating2d}\npoint: {near: first, t: 5}").point.t == 5


def test_a_state_too_long_for_a_config_lies_beside_it(load, tmp_path):
    state = np.random.default_rng(2).normal(size=MAX_ENTRIES + 1)
    np.save(tmp_path / "long.npy", state)
    problem = f"problem: {{name: chafee_infante, parameters: {{n: {len(state)}}}}}"
    config = load(problem + "\npoint: {near: long.npy}")
    (tmp_path / "long.npy").unlink()
    for name, content in config.files().items():
        (tmp_path / name).write_bytes(content)
    again = load(config.resolved_yaml())
    assert again.point.near == state.tolist()
    assert (again.resolved_yaml(), again.files()) == (config.resolved_yaml(), config.files())


def test_a_files_time_comes_along(load, tmp_path):
    (tmp_path / "s.csv").write_text("t,w,v\n2.5,1,3")
    point = load("problem: {name: rotating2d}\npoint: {near: s.csv}").point
    assert (point.t, point.near) == (2.5, [3, 1])


def test_a_velocity_by_any_prime(load):
    text = "problem: {equations: {x″: -x, z: -9*z}}\npoint: {values: {x: 1, x’: 2}}"
    assert load(text).point.values == {"x": 1, "x'": 2}
    assert load(text, "point.values.x′=3").point.values == {"x": 1, "x'": 3}
