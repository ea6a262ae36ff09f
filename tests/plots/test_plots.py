"""Every kind of run is drawn, with the stored numbers, and from the run folder alone."""

import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

from nairm_cli import plots
from nairm_cli.plots import states, style
from nairm_cli.storage.reader import open_run
from tests.cli import examples
from tests.conftest import ROOT
from tests.sweeps.models import on_parabola, parabola

SMALL_GRID = "{from: -1, to: 1, count: 4}"


@pytest.fixture
def drawn(nairm, monkeypatch):
    """drawn(command, …) runs the command and returns its figures by name, rendered small."""

    def keep(figure, stem, formats, remark):
        figure.savefig("seen.png", dpi=20)
        figure.remark = remark
        return [(stem.name, figure)]

    def draw(*arguments, variables=()):
        with monkeypatch.context() as patch:
            patch.setattr(plots, "save", keep)
            return dict(plots.plot_run(nairm(*arguments, "--json").json["run_dir"], variables=variables))

    return draw


def curve(axes, label):
    (line,) = [line for line in axes.lines if line.get_label().startswith(label)]
    return np.array(line.get_data(), dtype=float)


def test_a_window_is_the_past_of_its_point(drawn, tmp_path):
    figures = drawn("solve-point", parabola(tmp_path, ""))
    assert list(figures) == ["window", "point", "frame"]
    t, x = curve(figures["window"].axes[0], "the window")
    np.testing.assert_allclose(x, 0.5 * np.exp(-0.1 * t), rtol=1e-3)
    assert curve(figures["window"].axes[1], "the point")[1] == pytest.approx(on_parabola(0.5)[1])
    tangent = [curve(figures["frame"].axes[0], name)[1, -1] for name in "xy"]
    assert tangent[1] / tangent[0] == pytest.approx(2 * 0.5 / 0.8, rel=1e-3)


def test_a_trajectory_stands_beside_the_full_system(drawn, tmp_path, monkeypatch):
    monkeypatch.setattr(states, "MOST_TIMES", 4)
    more = "trajectory: {method: euler, dt: 0.1, t_end: 1}\nsolver: {rtol: 1e-3}"
    figures = drawn("trajectory", parabola(tmp_path, "", more), variables=["x"])
    (axes,) = figures["trajectory"].axes
    t, x = curve(axes, "full system")
    assert (t[0], t[-1]) == (0, 1)
    assert len(t) <= 5
    np.testing.assert_allclose(x, 0.5 * np.exp(-0.1 * t), rtol=1e-5)
    assert 0 < curve(figures["errors"].axes[0], "difference")[1].max() < 1e-2


def test_a_spectrum_shows_its_gap(drawn, tmp_path):
    config = parabola(tmp_path, "", "spectrum: {start: [0, 0], transient: 20, duration: 40}")
    (gap,) = drawn("spectrum", config)["spectrum"].axes[0].patches
    heights = gap.get_patch_transform().transform(gap.get_path().vertices)[:, 1]
    assert [heights.min(), heights.max()] == pytest.approx([-1, -0.1], rel=1e-2)


def test_a_failed_window_is_marked_among_the_errors(drawn, tmp_path):
    windows = ["--set=sweep.T=[1.7, 2.5, 1]", "--set=point.values.v=1"]
    (axes,) = drawn("sweep-T", ROOT / "configs/paper/figure1.yaml", *windows)["convergence"].axes
    assert curve(axes, "error")[0].tolist() == [1, 1.7, 2.5]
    assert curve(axes, "failed")[0].tolist() == [2.5]
    assert axes.get_yscale() == "log"


def test_a_grid_over_points_is_a_curve_or_a_surface(drawn, tmp_path):
    loose = "solver: {rtol: 1e-3, atol: 1e-4}"
    config = parabola(tmp_path, "point.values.x: [1, -1, 0.5], problem.parameters.a: [0.1, 0.2]", loose)
    axes, lowest = drawn("sweep", config)["manifold"].axes
    x, y = curve(axes, "a = 0.2")
    assert (lowest.get_xlabel(), axes.get_ylabel(), x.tolist()) == ("x", "y", [-1, 0.5, 1])
    np.testing.assert_allclose(y, on_parabola(x, 0.2)[1], rtol=2e-3)

    config = parabola(tmp_path, f"point.t: [0, 1, 2, 3], point.values.x: {SMALL_GRID}", loose)
    figures = drawn("sweep", config)
    (box,) = figures["manifold"].axes
    assert (box.name, box.get_zlabel()) == ("3d", "y")
    assert box.get_zlim()[1] == pytest.approx(on_parabola(1)[1], rel=2e-3)
    assert "accuracy" in figures


@pytest.mark.parametrize(
    ("command", "over", "label"),
    [
        ("solve-point", "solver.frame: [qr, householder], problem.parameters.act: [none, =fails]", "y"),
        ("spectrum", "problem.parameters.a: [0.1, 0.2]", r"$\lambda_{1}$"),
        ("sweep-T", "point.values.x: [1]", "best $T$"),
    ],
)
def test_other_grids_are_drawn_too(drawn, tmp_path, command, over, label):
    config = parabola(tmp_path, over, "solver: {T: 2}\nspectrum: {start: [0, 0], transient: 9, duration: 9}")
    figures = drawn("sweep", config, f"--set=sweep.command={command}", "--set=sweep.T=[1, 2]")
    assert label in [axes.get_ylabel() for axes in figures["sweep"].axes]


def test_many_variables_make_a_picture_and_a_shortfall_is_stamped(drawn):
    config = ROOT / "configs/chafee_infante.yaml"
    figure = drawn("solve-point", config, "--set=solver.rtol=1e-3", "--set=solver.atol=1e-3")["window"]
    assert len(figure.axes[0].collections[0].get_array()) <= states.MOST_PIXELS
    assert figure.remark == ""
    beyond = drawn("solve-point", ROOT / "configs/rotating2d.yaml", "--set=point.values.v=1")
    assert beyond["window"].remark == "status: limited"


def test_names_stay_text_in_every_format_and_the_model_never_runs(nairm, tmp_path, monkeypatch):
    names = ["_$\\frac$", "<b>$"]
    nairm("solve-point", examples.parabola(tmp_path, variables=names), "--out", "run")
    (tmp_path / "run/model.py").write_text("raise SystemExit('the model ran')")
    monkeypatch.setitem(matplotlib.rcParams, "text.usetex", True)  # as a user's matplotlibrc might
    monkeypatch.setitem(style.STYLE, "svg.fonttype", "none")
    monkeypatch.setitem(style.STYLE, "savefig.dpi", 20)
    outcome = nairm("plot", "run", "--format=svg", "--format=PDF", "--format=png", "--out=figures", "--json")
    assert sorted(map(Path, outcome.json["figures"])) == sorted((tmp_path / "figures").iterdir())
    assert (tmp_path / "figures/frame.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "figures/frame.png").read_bytes().startswith(b"\x89PNG")
    for figure in ("window", "point", "frame"):
        texts = {
            text.lstrip("\u200b") for text in ElementTree.parse(f"figures/{figure}.svg").getroot().itertext()
        }
        assert {"_$\\frac$", "<b>$"} <= texts
    assert style.literal("a\x1b\nb") == r"a\x1b\nb"


def test_what_cannot_be_drawn_is_explained_and_harms_no_figure(nairm, tmp_path, monkeypatch):
    config = parabola(tmp_path, "point.values.x: [1, 2]", "solver: {T: 1}")
    nairm("solve-point", config, "--out", "run")
    nairm("solve-point", config, "--out", "failed", "--set=problem.parameters.act==fails")
    nairm("sweep", config, "--out", "shard", "--shard", "1/2")
    (tmp_path / "run/window.png").write_bytes(b"earlier")

    def full_disk(figure, path, **options):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Figure, "savefig", full_disk)
    for arguments, words in [
        (["run", "--format=gif"], "png, pdf, svg"),
        (["run", "--variable=yy"], "Did you mean y?"),
        (["failed"], "no result.h5"),
        (["shard"], "nairm merge"),
        (["run"], "No space left"),
    ]:
        outcome = nairm("plot", *arguments)
        assert (outcome.code, outcome.stdout) == (2, "")
        assert words in outcome.stderr
    assert [path.read_bytes() for path in (tmp_path / "run").glob("*png*")] == [b"earlier"]
    assert open_run(tmp_path / "run").finished


def test_plot_at_the_end_of_a_run_needs_no_pyplot(tmp_path):
    script = (
        "import sys; from nairm_cli.cli.app import run; "
        "sys.exit(run(sys.argv[1:]) or 'matplotlib.pyplot' in sys.modules)"
    )
    arguments = ["sweep-T", examples.rotating(tmp_path), "--set=sweep.T=[1, 2]", "--plot", "--out", "run"]
    subprocess.run([sys.executable, "-c", script, *arguments], cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "run/convergence.png").exists()
