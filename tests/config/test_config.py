"""A loaded config: its mistakes all at once, its model file, and its resolved copy."""

import pickle
import subprocess
import sys
import unicodedata

import numpy as np
import pytest
import yaml

from nairm_cli.config import load_config
from nairm_cli.errors import InputError

KSE = "problem:\n  name: kse\n"
MODEL = """\
from nairm_cli import Problem

def build(rate=1.0, label: str = ""):
    return Problem(lambda t, u: -rate * u, variables=["a", "b" + label])
"""


def places(lines):
    return [line.split(": ")[0] for line in lines if not line.startswith(" ")]  # not a quoted equation


def test_all_mistakes_at_once(refuse):
    lines = refuse(
        """\
problem:
  name: kse
  parameters: {modes: 4, xi: 0,03}
point:
  near: [1, 2, 3]
manifold:
\tp: 2
solver:
  t: 1
  rtol: 1e-3
  rtol: 1e-3
trajectory: {method: rk5}
---
solver: {}
""",
        "solver.atol=nan",
    )
    assert places(lines) == [
        *(f"c.yaml:{line}" for line in (3, 5, 7, 9, 11, 12, 13)),
        "--set solver.atol=nan",
    ]


def test_the_equations_own_mistakes_come_with_the_others(refuse):
    lines = refuse("problem:\n  equations:\n    a: -k*a\n    b: -bb\n  parameters: {k: 0,5}\nsolver: {T: 0}")
    assert places(lines) == ["c.yaml:4", "c.yaml:5", "c.yaml:6"]


def test_lengths_and_times_are_checked_behind_wrong_values(refuse):
    text = (
        KSE
        + "manifold: {p: 3}\npoint:\n  y:\n  - 1\n  - .nan\ntrajectory: {t_end: -1}\nspectrum: {start: [1]}"
    )
    assert places(refuse(text)) == ["c.yaml:5", "c.yaml:7", "c.yaml:8", "c.yaml:9"]


def test_a_conflict_is_reported_beside_a_wrong_value(refuse):
    assert places(refuse(KSE + "point:\n  t: now\n  y: [1]\n  near: [1]")) == ["c.yaml:4", "c.yaml:6"]


@pytest.mark.parametrize(
    "text",
    [
        "problm: {name: kse}",
        "problem: {equations: {a: -k*a, b: a}, paramters: {k: 1}}",
        "problem: {name: kse, parameters: {modes: 3,0}}\nmanifold: {p: 1}\npoint: {near: [1, 2, 3]}",
        KSE + "point: {valuse: [1]}",
        KSE + "manifold: {kind: stabel, about: [0]}\npoint: {x: [1]}",
        KSE + "manifld: {kind: stable}\npoint: {x: [1]}",
        f"{KSE}manifold: {{p: eight}}\npoint: {{near: {[0] * 15}}}",
        f"{KSE}manifold: {{P: 8}}\npoint: {{near: {[0] * 15}}}",
        f"{KSE}manifld: {{p: 8}}\npoint: {{near: {[0] * 15}}}",
        KSE + "point: {y: [0,5, 0,2]}\nmanifold: {p: 2}",
    ],
)
def test_one_slip_is_one_mistake(refuse, text):
    assert len(refuse(text)) == 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "needs one of name, equations, python, sbml and cantera"),
        ("problem: {name: kse, python: m.py:f}", "Keep only one"),
        ("problem: {name: kse, definitions: {g: 1}}", "serves equations only"),
        ("problem: {python: model.py}", "model.py:build"),
        ("problem: {python: model.py:build}", "no file or folder model.py"),
        ("- problem", "holds sections"),
    ],
)
def test_problem_section(refuse, text, words):
    assert words in refuse(text)[0]


def test_unreadable_config(tmp_path):
    (tmp_path / "kse.yaml").touch()
    with pytest.raises(InputError, match=r"does not exist. Did you mean kse\.yaml"):
        load_config(tmp_path / "kse.yml")
    with pytest.raises(InputError, match="folder, not a file"):
        load_config(tmp_path)


def test_empty_headings_have_defaults(load):
    config = load(KSE + "  parameters:\nsolver:\nspectrum:\n  bound:\n")
    assert (config.build_problem().d, config.solver.rtol, config.manifold.kind) == (15, 1e-6, "inertial")


def test_later_errors_get_their_line_once(load):
    config = load(KSE + "point:\n  y:\n  - 1\n  - 2", "solver.T=3")
    for key, place in [(("point", "y", 1), "c.yaml:6"), (("point", "t"), "c.yaml:3"), ((), "c.yaml")]:
        with pytest.raises(InputError, match=f"^{place}: wrong$"), config.located(), config.located():
            raise InputError("wrong", key)
    with pytest.raises(InputError, match=r"^--set solver\.T=3: wrong$"), config.located():
        raise InputError("wrong", ("solver", "T"))


@pytest.mark.parametrize("written", ["mes modèles/modèle 1.py", r"mes modèles\modèle 1.py"])
def test_a_model_travels_with_the_config(load, tmp_path, written):
    model = tmp_path / unicodedata.normalize("NFD", "mes modèles/modèle 1.py")
    model.parent.mkdir()
    model.write_text(MODEL)
    config = load(f"problem:\n  python: {written}:build\n  parameters: {{rate: '3', label: '1e5'}}")
    model.unlink()
    problem = pickle.loads(pickle.dumps(config)).build_problem()
    assert (problem.variables, problem.f(0, [1, 2]).tolist()) == (("a", "b1e5"), [-3, -6])

    copy = tmp_path / "copy"
    copy.mkdir()
    for name, content in (config.files() | {"config.yaml": config.resolved_yaml().encode()}).items():
        (copy / name).write_bytes(content)
    again = load_config(copy / "config.yaml").build_problem()
    assert (again.variables, again.f(0, [1, 2]).tolist()) == (("a", "b1e5"), [-3, -6])


def test_loading_runs_no_model(load, tmp_path):
    (tmp_path / "m.py").write_text("open('ran', 'w').close()")
    load("problem: {python: m.py:build}").resolved_yaml()
    assert not (tmp_path / "ran").exists()


def test_resolved_config_is_complete_and_exact(load):
    rng = np.random.default_rng(0)
    state = [*(rng.normal(size=10_000) * 10.0 ** rng.integers(-300, 300, 10_000)).tolist(), 5e-324, 1e22]
    text = load(KSE).with_settings({"point.near": state}).resolved_yaml()
    plain = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))  # as other programs read it
    assert plain["problem"]["parameters"] == {"modes": 15, "xi": 0.02991}
    assert (plain["solver"]["rtol"], plain["point"]["near"]) == (1e-6, state)
    assert load(text).point.near == state
    assert load(text).resolved_yaml() == text


def test_a_problem_is_built_once(load):
    config = load(KSE)
    assert config.with_settings({"solver.T": 1}).build_problem() is config.build_problem()
    assert config.with_settings({"problem.parameters.modes": 4}).build_problem().d == 4


def test_unused_sections_are_not_imported(load):
    load(KSE + "solver: {T: 1}")
    script = (
        "import sys; from nairm_cli.config import load_config; load_config('c.yaml').resolved_yaml(); "
        "print([name for name in sys.modules if name.endswith(('trajectory.options', 'config.sweep'))])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"
