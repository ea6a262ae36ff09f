"""Forcing from tables: in equations, in points, and in run folders."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import CubicSpline

from nairm_cli import AccuracyWarning, InputError, from_equations, solve_point, spectrum, trajectory
from nairm_cli.config import load_config
from nairm_cli.jobs import get_job
from nairm_cli.jobs.runner import run_job

TIMES = np.arange(0, 10.5, 0.5)
VALUES = np.random.default_rng(0).normal(size=len(TIMES))
EQUATIONS = {"x": "-x/10", "y": "-10*y + F"}
CONFIG = "problem:\n  equations: {x: -x/10, y: -10*y + F}\n  inputs: {F: rain.csv}\n"
CURVES = {
    "linear": lambda t: np.interp(t, TIMES, VALUES),
    "cubic": CubicSpline(TIMES, VALUES),
    "step": lambda t: VALUES[int(2 * t)],
}


def forcing(problem, t):
    return problem.f(t, np.zeros(2))[1]


def rained(interpolation="linear"):
    return from_equations(EQUATIONS, inputs={"F": (TIMES, VALUES, interpolation)})


@pytest.mark.parametrize("interpolation", CURVES)
def test_a_point_is_the_tables_convolution(interpolation):
    def integrand(t):
        return math.exp(-10 * (8.2 - t)) * CURVES[interpolation](t)

    exact = quad(integrand, 4, 8.2, points=TIMES[9:17], epsabs=1e-13)[0]
    point = solve_point(rained(interpolation), t=8.2, values=[1], rtol=1e-9, atol=1e-11)
    assert point.status == "converged"
    assert abs(point.u[1] - exact) <= point.error_estimate < 1e-9


@pytest.mark.parametrize("settings", [{"t": 0}, {"t": 0.2}, {"t": 1}, {"t": 1, "T": 3}])
def test_a_point_that_needs_more_of_the_past_is_limited_and_its_estimate_covers_that(settings):
    with pytest.warns(AccuracyWarning, match="the table of F covers only t = 0 to 10"):
        point = solve_point(rained(), values=[1], **settings)
    for earlier in (VALUES.min(), VALUES.max()):
        longer = from_equations(EQUATIONS, inputs={"F": ([-9, 0, *TIMES], [earlier, earlier, *VALUES])})
        assert abs(solve_point(longer, values=[1], **settings).u[1] - point.u[1]) <= point.error_estimate


def test_nothing_is_computed_beyond_a_table():
    for compute in (
        lambda: solve_point(rained(), t=10.1, values=[1]),
        lambda: trajectory(rained(), t=5, values=[1], t_end=11),
        lambda: spectrum(rained(), start=[1, 1], duration=9),
    ):
        with pytest.raises(InputError, match="covers only t = 0 to 10"):
            compute()
    with pytest.warns(AccuracyWarning, match="covers only t = 0 to 10"):
        spectrum(rained(), start=[1, 1])


def test_a_comparison_does_not_hide_the_end_of_a_table_but_a_branch_may_extend_it():
    inputs = {"F": ([0, 1], [0, 2])}
    problem = from_equations({"x": "-x", "y": "if(t < 0, 7, if(F > 1, 1, 0))"}, inputs=inputs)
    assert [forcing(problem, t) for t in (-1.0, 0.2, 0.7)] == [7, 0, 1]
    assert math.isnan(forcing(problem, 1.1))
    assert problem.breaks_between(-1, 2, np.zeros(2))[:3] == pytest.approx([0, 0.5, 1])


def test_rows_that_lie_on_a_line_are_no_breaks_and_a_repeated_time_is_a_jump():
    problem = from_equations(EQUATIONS, inputs={"F": ([4, 3, 3, 2, 1, 0], [5, 5, 0, 0, 0, 0])})
    assert problem.breaks_between(0, 4, np.zeros(2)).tolist() == [0, 3, 4]
    assert [forcing(problem, t) for t in (2.9, 3.1)] == [0, 5]


def test_a_table_is_read_once_and_travels_with_the_config(load):
    Path("data").mkdir()
    Path("data/rain.csv").write_text("year;snow;rain\n0;9;0,5\n1;9;1,5\n2;7;0,5\n")
    config = load(CONFIG.replace("rain", "data/rain"), "problem.inputs.F.column=rain")
    Path("data/rain.csv").unlink()
    row = pickle.loads(pickle.dumps(config)).with_settings({"problem.inputs.F.interpolation": "step"})
    assert forcing(row.build_problem(), 0.5) == 0.5

    Path("run").mkdir()
    for name, content in (config.files() | {"config.yaml": config.resolved_yaml().encode()}).items():
        Path("run", name).write_bytes(content)
    assert forcing(load_config("run/config.yaml").build_problem(), 0.5) == 1


def test_a_run_says_its_columns_and_an_early_run_folder_keeps_its_choice(load):
    Path("rain.csv").write_text("year,rain,temp\n0,1,10\n9,1,11\n")
    text, said = CONFIG + "point: {t: 8, values: [1]}", []
    with pytest.raises(InputError, match="Give its name or number as the key column"):
        load(text).build_problem()
    config = load(text, "problem.inputs.F.column=rain")
    run_job(get_job("solve-point"), config, Path("run"), progress=lambda line, _: said.append(line))
    assert "F is column 2 (rain) against column 1 (year) of rain.csv." in said

    Path("run/config.yaml").write_text(text)
    assert forcing(load_config("run/config.yaml").build_problem(), 0.5) == 1


@pytest.mark.parametrize(
    ("table", "text", "cause"),
    [
        (
            "t,F\n0,1\n2,1\n1,1\n3,1\n",
            CONFIG,
            r"c.yaml:3: problem.inputs.F: rain.csv:4 has the time 1 after 2",
        ),
        ("t,F\n0,1\n1,1\n1,2\n1,3\n2,0\n", CONFIG, "rain.csv:5 repeats the time 1"),
        ("t,F\n0,1\n", CONFIG, "two or more times"),
        ("0,1\n1,1\n", CONFIG.replace("rain", "rein"), "no file or folder rein.csv. Did you mean rain.csv"),
        ("0 1\n1 1\n2 1\n", CONFIG.replace("{F:", "{x:"), "x is a variable already"),
        ("0 1\n1 1\n2 1\n", "problem: {name: kse, inputs: {F: rain.csv}}", "serves equations only"),
    ],
)
def test_a_table_that_cannot_serve_is_refused(load, table, text, cause):
    Path("rain.csv").write_text(table)
    with pytest.raises(InputError, match=cause):
        load(text).build_problem()
