"""start and simulate in every language, on made-up models, against SciPy on their formulas."""

import pickle
import runpy
import shutil
import subprocess
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from nairm_cli import ReducedModel
from nairm_cli.algorithms.reduce.paths import reduced_flow
from nairm_cli.algorithms.reduce.standalone import Model
from nairm_cli.numerics.compiled import backend
from nairm_cli.numerics.series import basis

TIMES = np.array([0, 0.4, 1.1, 1.1, 1.5, 2.2, 3.0, 4.7])
REPORT = {"status": "converged", "message": "", "tol": 1e-6}


def fitted(function, low, high, degrees, knees=0, phases=0):
    """The series of function(*values) on a box, with all terms up to these degrees."""
    random, knees = np.random.default_rng(0), np.broadcast_to(knees, len(low))
    terms = np.indices(np.add(degrees, 1)).reshape(len(low), -1).T
    x = np.cos(np.pi * random.random((4 * len(terms), len(low))))
    ends = np.where(knees, np.arcsinh(np.divide([low, high], knees + (knees == 0))), [low, high])
    z = ends[0] + (x + 1) / 2 * (ends[1] - ends[0])
    x[:, :phases] = z[:, :phases]
    values = np.column_stack(
        np.broadcast_arrays(*function(*np.where(knees, knees * np.sinh(z), z).T), x[:, 0])
    )
    design = basis(tuple(np.arange(len(low)) < phases), terms, x)
    return terms, np.linalg.lstsq(design, values[:, :-1], rcond=None)[0]


def dosed_rate(first_half, total, b, k):
    return -k * total, (total / 4 if first_half else 0.5) - b


@pytest.fixture(scope="module")
def dosed():
    """Coordinates a + b and b, switched twice in each period of 2/k, with doses at 0, k and 2k."""
    box = {"low": [0, 0, 0.5], "high": [6, 2, 1.5], "knees": [2, 0, 0]}

    def series(function, degrees, timed=False):
        terms, coefficients = fitted(function, **box, degrees=degrees)
        return np.pad(terms, ((0, 0), (timed, 0))), coefficients

    return ReducedModel(
        coordinates=["a + b", "b"],
        variables=["a", "b", "c"],
        parameters={"k": 1.0},
        **box,
        periods=[2],
        edges=[0, 1, 2],
        clocks=[series(lambda total, b, k: [k], [0, 0, 1])],
        rates=[series(lambda *v, i=i: dosed_rate(i, *v), [11, 1, 1], True) for i in (1, 0)],
        lifts=[series(lambda total, b, k: (total - b, b, b * k), [11, 1, 1], True)] * 2,
        weights=[[1, 1, 0], [0, 1, 0]],
        nonnegative=[0],
        centres=[[0.5, 0.5, 1], [1.2, 0.5, 1]],
        shapes=[np.diag([1, 1, 1])] * 2,
        starts=[series(lambda total, b, k: (1 + k, 0.2), [0, 0, 1])],
        start_time=0,
        end_time=5,
        dose_times=[series(lambda total, b, k: (0, k, 2 * k), [0, 0, 1])],
        jumps=[
            series(lambda total, b, k: (k, 0), [0, 0, 1]),
            series(lambda total, b, k: (1, b / 2), [0, 1, 0]),
        ],
        dose_jumps=[0, 0, 1],
        tol=1e-6,
        name="drug",
        report=REPORT,
    )


def dosed_truth(k, y=None):
    y, states = np.array([1 + k, 0.2] if y is None else y), {}
    for start, end in pairwise(np.unique([*TIMES, *np.arange(1, 4.7 * k) / k, k, 2 * k])):
        states[start] = y
        f = lambda t, y, half=(start + end) / 2 * k % 2 < 1: dosed_rate(half, *y, k)  # noqa: E731
        y = solve_ivp(f, (start, end), y, rtol=1e-11, atol=1e-11).y[:, -1]
        y = states[end] = y + np.array([k, 0]) * (end == k) + np.array([1, y[1] / 2]) * (end == 2 * k)
    return np.array([[max(total - b, 0), b, b * k] for total, b in map(states.get, TIMES)])


@pytest.fixture(scope="module")
def driven():
    """y' = v + v'/10 − k y + cos(t)/10 and u = (y, v'' + y), for v in [0, 1] and below the frequency 2."""
    low, high = [0, -1, 0, -1.05, -2.1, 1], [2 * np.pi, 2, 1, 1.05, 2.1, 2]
    rate = fitted(
        lambda t, y, v, w, _, k: [v + w / 10 - k * y + np.cos(t) / 10], low, high, [2, 1, 1, 1, 0, 1], 0, 1
    )
    return ReducedModel(
        coordinates=["y"],
        variables=["y", "x"],
        parameters={"v": 0.5, "v'": 0.0, "v''": 0.0, "µ": 1.0},
        inputs={"v": 2.0},
        low=low[1:],
        high=high[1:],
        periods=[2 * np.pi],
        rates=[rate],
        lifts=[fitted(lambda t, y, v, w, a, k: (y, a + y), low, high, [0, 1, 0, 0, 1, 0])],
        starts=[fitted(lambda y, v, w, a, k: [w], low[1:], high[1:], [0, 0, 1, 0, 0])],
        start_time=0,
        tol=1e-6,
        report=REPORT,
    )


def wave(t):
    """As large and as fast as is allowed."""
    return 0.5 + 0.5 * np.sin(2 * t)


def driven_truth(k=1.0):
    def f(t, y):
        return wave(t) + np.cos(2 * t) / 10 - k * y + np.cos(t) / 10

    y = solve_ivp(f, TIMES[[0, -1]], [1.0], rtol=1e-11, atol=1e-11, dense_output=True).sol(TIMES)[0]
    return np.column_stack([y, y - 2 * np.sin(2 * TIMES)])


ROWS = np.linspace(0, 5, 101)
BAD_SIGNALS = {  # as formulas that Python, C and MATLAB all read
    "0.7 + 0.4*sin(t)": "its range is",
    "0.5 + 0.45*sin(2.5*t)": "derivative of order",
    "0.5 + 1e-4*sin(40*t)": "wiggles",
    "0.1*(t > 2.35)": "a jump",
    "0.1*(t - 2.35)*(t > 2.35)": "a corner",
}


def test_python_takes_doses_breaks_and_ensembles(dosed, tmp_path):
    dosed.export(tmp_path)
    file = runpy.run_path(tmp_path / "reduced.py")
    assert file["start"](k=1.2) == pytest.approx([2.2, 0.2])
    assert file["project"](0, [1, 0.5, 9]) == pytest.approx([1.5, 0.5])
    for simulate in file["simulate"], pickle.loads(pickle.dumps(dosed)).simulate:
        np.testing.assert_allclose(simulate(TIMES, k=1.1), dosed_truth(1.1), atol=1e-6)  # doses on the times
    np.testing.assert_allclose(dosed.simulate([0]), [[1.8, 0.2, 0.2]], atol=1e-6)

    ks, starts = np.linspace(0.7, 1.4, 13), np.column_stack([np.linspace(1, 2, 13), np.full(13, 0.3)])
    assert dosed.start(k=ks)[:, 0] == pytest.approx(1 + ks)
    np.testing.assert_allclose(dosed.simulate(TIMES, k=ks)[5], dosed_truth(ks[5]), atol=1e-6)
    np.testing.assert_allclose(dosed.simulate(TIMES, y0=starts)[7], dosed_truth(1, starts[7]), atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"times": [0, 6]}, r"t = 6 is outside .* \[0, 5\]"),
        ({"times": [1, 2]}, "The start is at t = 0"),
        ({"times": [2, 1]}, "ascend"),
        ({"times": [0, 1], "k": [1] * 20 + [1.6]}, "k = 1.6 is outside"),
        ({"times": [0, 1], "y0": [1, 1.9]}, "At t = 0, k = 1: y is outside"),
        ({"times": [1.9, 2.1], "y0": [1, 1.4]}, "At t = 2, k = 1: "),
        ({"times": [0, 1], "y0": [1, 1, 1]}, "y0 must have"),
    ],
)
def test_python_refuses(dosed, arguments, words):
    with pytest.raises(ValueError, match=words):
        dosed.simulate(**arguments)


def test_python_takes_signals(driven):
    np.testing.assert_allclose(driven.simulate(TIMES, v=wave), driven_truth(), atol=1e-5)
    np.testing.assert_allclose(driven.simulate(TIMES, v=(ROWS, wave(ROWS))), driven_truth(), atol=1e-4)
    many = driven.simulate(TIMES, v=wave, µ=np.linspace(1, 2, 12))  # Python turns this µ into Greek's mu
    np.testing.assert_allclose(many[-1], driven_truth(2), atol=1e-5)
    assert driven.start(v=wave) == pytest.approx([1]) and driven.start(v=0.3) == pytest.approx([0])
    assert driven.lift(1, [0], v=wave)[1] == pytest.approx(-2 * np.sin(2))
    ramp = driven.simulate(TIMES, v=([0, 5], [0, 1]))
    np.testing.assert_allclose(ramp, driven.simulate(TIMES, v=lambda t: t / 5), atol=1e-9)
    spike = np.linspace(0, 5, 5001), 0.1 * (np.arange(5001) == 1234)
    signals = {eval(f"lambda t: {text}", {"sin": np.sin}): words for text, words in BAD_SIGNALS.items()}
    for signal, words in [*signals.items(), (spike, "a jump"), (([0, 4], [0, 1]), "covers only")]:
        with pytest.raises(ValueError, match=words) as error:
            driven.simulate(TIMES, v=signal)
        assert " v " in str(error.value)


@pytest.mark.parametrize(
    ("name", "times", "keywords"),
    [
        ("dosed", TIMES, {"k": 1.1}),
        ("dosed", TIMES, {"k": np.linspace(0.7, 1.4, 6).reshape(2, 3)}),
        ("dosed", TIMES[2:], {"y0": [[1, 0.3], [2, 0.4]]}),
        ("dosed", [0], {}),
        ("dosed", [0, 1, 1], {}),
        ("driven", TIMES, {"v": wave, "μ": [1, 2]}),
        ("driven", TIMES, {"v": (ROWS, wave(ROWS))}),
        ("driven", TIMES + 100, {"y0": 0.2}),
    ],
)
def test_the_kernel_agrees_with_its_twin(name, times, keywords, request, monkeypatch):
    pytest.importorskip("numba")
    model = request.getfixturevalue(name)
    known = Model.simulate(model, times, **keywords)
    monkeypatch.setattr(Model, "simulate", lambda *_, **__: pytest.fail("The kernel gave up."))
    with backend.pinned("numba"):
        found = model.simulate(times, **keywords)
    assert found.shape == known.shape
    np.testing.assert_allclose(found, known, atol=1e-8)


@pytest.mark.parametrize("name", ["dosed", "driven"])
def test_the_rate_as_a_tape_gives_the_same_solution(name, request):
    pytest.importorskip("numba")
    model, found = request.getfixturevalue(name), []
    values = {"dosed": [1.3], "driven": [0.4, 0.1, 0, 1.5]}[name]
    for each in "numpy", "numba":
        with backend.pinned(each):
            flow = reduced_flow(model, np.append(0.4, model.inside()), values, 4.7, (1e-10, 1e-10))
            found.append(flow.through(TIMES[1:]))
    np.testing.assert_allclose(*found, atol=1e-8)
    assert not np.array_equal(*found)


@pytest.mark.skipif(not (shutil.which("cc") and shutil.which("c++")), reason="needs C and C++ compilers")
def test_two_models_in_c_link_into_one_program_in_cpp(dosed, driven, tmp_path):
    strict = ["-pedantic", "-Wall", "-Wextra", "-Werror"]
    for name, model in ("a", dosed), ("b", driven):
        model.export(tmp_path / name)
        subprocess.run(
            ["cc", "-std=c99", *strict, "-c", f"{name}/reduced.c", "-o", f"{name}.o"],
            cwd=tmp_path,
            check=True,
        )
    signals = ", ".join(
        f"[](double t, void *) {{ return {text}; }}" for text in ["0.5 + 0.5*sin(2*t)", *BAD_SIGNALS]
    )
    (tmp_path / "main.cpp").write_text(f"""
        #include <math.h>
        #include <stdio.h>
        #include "a/reduced.h"
        #include "b/reduced.h"
        double times[] = {{{str(TIMES.tolist())[1:-1]}}}, u[8 * DRUG_D], rows[101], values[101], k = 1.1;
        void show(int code, int n) {{
            printf("%d", code);
            for (int i = 0; i < n && !code; i++) printf(" %.17g", u[i]);
            puts("");
        }}
        int main() {{
            double (*signals[])(double, void *) = {{{signals}}};
            for (int i = 0; i < 101; i++) values[i] = signals[0](rows[i] = i / 20.0, NULL);
            show(drug_simulate(8, times, NULL, &k, NULL, u), 8 * DRUG_D);
            show(drug_start(&k, NULL, u), DRUG_P);
            show(drug_simulate(7, times + 1, NULL, NULL, NULL, u), 0);
            reduced_input input = {{NULL, NULL, 101, rows, values}};
            show(reduced_simulate(8, times, NULL, NULL, &input, u), 8 * REDUCED_D);
            for (auto signal : signals) {{
                input.function = signal;
                show(reduced_simulate(8, times, NULL, NULL, &input, u), 8 * REDUCED_D);
            }}
        }}
    """)
    subprocess.run(["c++", *strict, "main.cpp", "a.o", "b.o"], cwd=tmp_path, check=True)
    printed = subprocess.run(["./a.out"], cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    lines = [np.array(line.split(), float) for line in printed.splitlines()]
    assert [line[0] for line in lines] == [0, 0, -3, 0, 0] + [2] * len(BAD_SIGNALS)
    np.testing.assert_allclose(lines[0][1:], dosed_truth(1.1).ravel(), atol=1e-6)
    np.testing.assert_allclose(lines[1][1:], [2.1, 0.2])
    np.testing.assert_allclose([lines[3][1:], lines[4][1:]], [driven_truth().ravel()] * 2, atol=1e-4)


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_matlab(dosed, driven, tmp_path):
    def run(model, script):
        model.export(tmp_path)
        prelude = f"m = reduced(); times = {TIMES.tolist()}; show = @(u) disp(sprintf('%.17g ', u'));"
        command = ["octave-cli", "--norc", "--quiet", "--eval", prelude + script]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines()

    lines = run(dosed, "show(m.simulate(times, [], struct('k', 1.1))); show(m.start(1.1))")
    np.testing.assert_allclose(np.loadtxt(lines[:1]), dosed_truth(1.1).ravel(), atol=1e-6)
    np.testing.assert_allclose(np.loadtxt(lines[1:]), [2.1, 0.2])
    script = """
        wave = @(t) 0.5 + 0.5*sin(2*t);
        show(m.simulate(times(1:3), [], struct('v', wave)));
        show(m.simulate(times(1:3), 1, struct('v', {{0:0.05:5, wave(0:0.05:5)}})));
    """ + "".join(
        f"try m.simulate([2.2, 2.5], 0, struct('v', @(t) {text})); catch fault; disp(fault.message); end\n"
        for text in list(BAD_SIGNALS)[1:]
    )
    lines = run(
        driven, script + "try m.rhs(1.5, 0, struct('v', @(t) t)); catch fault; disp(fault.message); end"
    )
    np.testing.assert_allclose(np.loadtxt(lines[:2]), [driven_truth()[:3].ravel()] * 2, atol=1e-4)
    for line, words in zip(lines[2:], np.roll(list(BAD_SIGNALS.values()), -1), strict=True):
        assert "input v" in line and words in line


def test_sbml_is_valid_and_libroadrunner_runs_it(dosed, tmp_path):
    libsbml = pytest.importorskip("libsbml")
    dosed.export(tmp_path)
    document = libsbml.readSBMLFromFile(str(tmp_path / "reduced.xml"))
    document.checkConsistency()
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0, document.getErrorLog().toString()
    runner = pytest.importorskip("roadrunner").RoadRunner(str(tmp_path / "reduced.xml"))
    runner.integrator.relative_tolerance = 1e-10
    runner["init(k)"] = 1.3
    runner.resetAll()
    found = runner.simulate(times=np.unique(TIMES).tolist(), selections=["a", "b", "c"])
    np.testing.assert_allclose(found, np.delete(dosed_truth(1.3), 2, axis=0), atol=1e-6)
