"""The three files against the series that they stand for, on made-up models of every shape."""

import ctypes
import runpy
import shutil
import subprocess
from itertools import pairwise

import numpy as np
import pytest

from nairm_cli import ReducedModel
from nairm_cli.algorithms.reduce.domain import Domain
from nairm_cli.numerics.series import Series

NAMES = ["x'); exit(3) %{", '*/ "y" ??/', "θ\\", '"""; raise SystemExit #$header']
SHAPES = {
    "autonomous": {},
    "two periods and a parameter": {"periods": [2.0, 7.1], "parameters": {"lambda": 0.3}},
    "pieces and modes": {
        "edges": [1.0, 1.5, 4.0],
        "modes": np.arange(12.0).reshape(4, 3),
        "offset": np.ones(4),
    },
    "a period in pieces, in a tube": {
        "periods": [3.0],
        "edges": [0.0, 1.0, 3.0],
        "centres": np.array([[0.2, 2.0], [0.7, 2.4]]),
        "shapes": np.array([[[2.0, 0.3], [-0.5, 3.0]]] * 2),
    },
}


@pytest.fixture(params=SHAPES)
def made(request, tmp_path):
    """A model exported to tmp_path, its rows (t, y, parameters), and the rates and states there."""
    given, random = (
        {"periods": [], "edges": [], "parameters": {}} | SHAPES[request.param],
        np.random.default_rng(0),
    )
    edges, k = given["edges"], len(given["parameters"])
    low, high = np.array([0, 1, 0.2])[: 2 + k], np.array([1, 3, 0.6])[: 2 + k]
    domain = Domain(
        ("a", "b"), ("k",) * k, low, high, tuple(given["periods"]), (edges[0], edges[-1]) if edges else None
    )
    pieces = list(pairwise(edges)) or [None]
    rates, lifts = (
        [
            Series(
                domain.periodic, random.integers(0, 6, (n, len(domain.periodic))), random.normal(size=(n, q))
            )
            for _ in pieces
        ]
        for n, q in ((9, 2), (60, 3 if "modes" in given else 4))  # short sums and long ones differ in Python
    )
    sums = {
        name: [(s.terms, s.coefficients) for s in each] for name, each in (("rates", rates), ("lifts", lifts))
    }
    model = ReducedModel(
        coordinates=[NAMES[2], NAMES[0]], variables=NAMES, low=low, high=high, **sums, **given
    )
    model.report = {"status": "limited", "message": NAMES[1] + NAMES[2], "tol": 1e-4}
    model.export(tmp_path)

    sites, expected = [], []
    for piece, rate, lift in zip(pieces, rates, lifts, strict=True):
        some = domain.draw(3, piece, random) + domain.corners(2, piece, random)
        if "centres" in given:
            some.t[:] -= 30
            some.y[:] = given["centres"][[0, 1, 0, 1, 1]] + 0.1 * random.random((5, 2))
        u = lift(domain.x(some, piece))
        u = given["offset"] + u @ given["modes"].T if "modes" in given else u
        u[:, [2, 0]] = some.y
        sites.append(some.rows)
        expected.append(np.hstack([rate(domain.x(some, piece)), u, some.y]))
    return model, np.vstack(sites), np.vstack(expected)


def outside(model, site):
    """Rows outside the domain, with C's code for each and a word of the message."""
    yield [site[0], site[1], 3.2, *site[3:]], 2, "exit(3)"
    yield [site[0], np.nan, *site[2:]], 1, "θ"
    if model.parameters:
        yield [*site[:3], 0.601], 3, "lambda"
    if model.edges and not model.periods:
        yield [4.2, *site[1:]], -1, "t = 4.2"
    if model.centres is not None:
        yield [site[0], 0.9, 1.1], -2, "solutions cover"


def test_python(made, tmp_path):
    model, sites, expected = made
    file = runpy.run_path(tmp_path / "reduced.py")
    assert "nairm_cli" not in (tmp_path / "reduced.py").read_text("utf-8")
    assert file["variables"] == tuple(NAMES)

    def call(name, site, state=None):
        return file[name](
            site[0], site[1:3] if state is None else state, **dict(zip(["lambda_"], site[3:], strict=False))
        )

    found = [[*call("rhs", site), *(u := call("lift", site)), *call("project", site, u)] for site in sites]
    assert np.allclose(found, expected, rtol=1e-11, atol=1e-11)
    assert np.allclose(model.states(sites), expected[:, 2:6], rtol=1e-11, atol=1e-11)
    for site, _, word in outside(model, sites[0]):
        for name in ("rhs", "lift"):
            with pytest.raises(ValueError, match="outside") as error:
                call(name, site)
            assert word in str(error.value)
    with pytest.raises(TypeError, match="no parameter 'q'"):
        file["rhs"](sites[0, 0], sites[0, 1:3], q=1)
    if model.centres is None:  # an integrator's trial stage
        assert np.isfinite(call("rhs", [sites[0, 0], -0.005, 3.01, *sites[0, 3:]])).all()


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_c(made, tmp_path):
    model, sites, expected = made
    strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["cc", *strict, "reduced.c", "-o", "reduced.so", "-lm"], cwd=tmp_path, check=True)
    library = ctypes.CDLL(str(tmp_path / "reduced.so"))
    assert [name.decode() for name in (ctypes.c_char_p * 4).in_dll(library, "reduced_variables")] == NAMES

    def call(name, site, size, state=None):
        arrays = [np.array(site[1:3] if state is None else state), np.array(site[3:], float), np.zeros(size)]
        pointers = [ctypes.c_void_p(array.ctypes.data if len(array) else None) for array in arrays]
        return library[f"reduced_{name}"](ctypes.c_double(site[0]), *pointers), arrays[2]

    for site, row in zip(sites, expected, strict=True):
        codes, values = zip(
            call("rhs", site, 2), call("lift", site, 4), call("project", site, 2, row[2:6]), strict=True
        )
        assert codes == (0, 0, 0)
        assert np.allclose(np.concatenate(values), row, rtol=1e-11, atol=1e-11)
    for site, code, _ in outside(model, sites[0]):
        assert call("rhs", site, 2)[0] == call("lift", site, 4)[0] == code


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_matlab(made, tmp_path):
    model, sites, expected = made
    beyond = list(outside(model, sites[0]))
    np.savetxt(tmp_path / "sites.txt", [*sites, *(site for site, _, _ in beyond)])
    script = """
        m = reduced();
        for s = load('sites.txt')'
          try
            u = reduced('lift', s(1), s(2:3), s(4:end));
            printf('%.17g ', m.rhs(s(1), s(2:3)', s(4:end)), u, m.project(s(1), u, s(4:end)));
          catch fault
            printf('%s', fault.message);
          end
          printf('\\n');
        end
        printf('%s\\n', m.variables{:});
    """
    command = ["octave-cli", "--norc", "--quiet", "--eval", script]
    lines = subprocess.run(
        command, cwd=tmp_path, capture_output=True, encoding="utf-8", check=True
    ).stdout.splitlines()
    assert np.allclose(np.loadtxt(lines[: len(sites)]), expected, rtol=1e-11, atol=1e-11)
    for line, (_, _, word) in zip(lines[len(sites) : -4], beyond, strict=True):
        assert "outside" in line and word in line
    assert lines[-4:] == NAMES
