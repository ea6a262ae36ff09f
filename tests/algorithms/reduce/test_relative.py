"""A drug's terminal phase, and the logarithmic axis that a saturated target gets."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest
from scipy.integrate import odeint

from benchmarks.reduction.experiments import stated
from nairm_cli import InputError, reduce

TIMES = np.linspace(0, 24, 13)
DRUG = stated("b := 400*(C*(2 - B) - 0.2*B); C = -b - 0.5*C; B = b - B", {}, {"C": 20}, 24, tol=2e-3)


@pytest.fixture(scope="module")
def model():
    return reduce(DRUG.problem(), along="start", relative={"C": 1e-9}, **DRUG.settings)


@pytest.fixture(scope="module")
def exact():
    problem = DRUG.problem()
    return odeint(problem.f, problem.start, TIMES, tfirst=True, rtol=1e-10, atol=1e-18, mxstep=10**5)[1:, 0]


def test_a_drug_keeps_its_digits_as_it_falls(model, exact):
    assert model.status == "converged" and exact[-1] < 1e-7
    np.testing.assert_allclose(model.simulate(TIMES)[1:, 0], exact, rtol=2e-3, atol=2e-12)


def test_the_axis_is_logarithmic_above_the_saturation(model):
    assert model.coordinates == ("C + B",) and 0 < model.knees[0] < 3


@pytest.mark.parametrize("tool", ["cc", "octave-cli"])
def test_other_languages_keep_them_too(model, exact, tmp_path, tool):
    if not shutil.which(tool):
        pytest.skip(f"needs {tool}")
    model.export(tmp_path)
    if tool == "cc":
        subprocess.run([tool, "-shared", "-fPIC", "reduced.c", "-o", "r.so", "-lm"], cwd=tmp_path, check=True)
        u = np.zeros((len(TIMES), 2))
        ctypes.CDLL(str(tmp_path / "r.so")).reduced_simulate(len(u), TIMES.ctypes, None, None, None, u.ctypes)
    else:
        command = [tool, "--norc", "--eval", "printf('%.17g %.17g\\n', reduced('simulate', 0:2:24, [])')"]
        u = np.loadtxt(
            subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout.splitlines()
        )
    np.testing.assert_allclose(u[1:, 0], exact, rtol=2e-3, atol=2e-12)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"along": "start", "relative": {"b": 1e-6}}, "something always feeds"),
        ({"along": "start", "relative": {"c": 1e-6}}, "not a variable"),
        ({"over": {"a": [0, 1]}, "relative": {"a": 1e-6}}, "for an experiment"),
    ],
)
def test_what_cannot_keep_its_digits_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        reduce(stated("a = -a; b = 99*(1 + a - b)", {}, {"a": 1}, 1).problem(), duration=9, **settings)
