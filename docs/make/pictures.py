"""Draws the pictures of the README, the ideas and the gallery: python -m docs.make.pictures [NAME...].

The gallery's are drawn from the runs that its own commands leave. The full system's solutions are SciPy's.
"""

import shutil
import sys
import tempfile
from contextlib import chdir
from inspect import signature

import numpy as np
import xarray
import yaml
from scipy.integrate import solve_ivp

from nairm_cli import from_cantera, from_equations, from_sbml, load_reduced, solve_point, solve_points
from nairm_cli.plots.style import BLUE, COLOURS, GREY, house_style, panels
from tests.conftest import ROOT
from tests.manual import BLOCK, follow

IMAGES = ROOT / "docs/images"
DPI = 130
FULL = {"color": "0.78", "linewidth": 3.5, "solid_capstyle": "round"}  # under the reduced model's line


def config(page, name):
    """The section problem of the page's config of this name."""
    blocks = BLOCK.findall((ROOT / "docs" / page).read_text("utf-8"))
    (text,) = [body for _, _, body in blocks if body.startswith(f"# {name}.yaml")]
    return yaml.safe_load(text)["problem"]


def solution(f, start, times, **options):
    """The states at those times, (d, n)."""
    options = {"method": "LSODA", "rtol": 1e-10, "atol": 1e-13} | options
    return solve_ivp(f, (times[0], times[-1]), start, t_eval=times, **options).y


def stored(run):
    return xarray.load_dataset(f"runs/{run}/result.h5", engine="h5netcdf")


def arrow(axes, x, y, at, colour):
    style = {"arrowstyle": "-|>", "color": colour, "linewidth": 0, "mutation_scale": 10}
    axes.annotate("", (x[at + 1], y[at + 1]), (x[at], y[at]), arrowprops=style)


def enzyme():
    return from_equations(**config("tutorial.md", "enzyme") | {"start": None})


def draw_manifold(axes, problem, low, high):
    curve = solve_points(problem, values={"S": np.linspace(low, high, 100)}).u.T
    axes.plot(*curve, color=BLUE, linewidth=2.5, zorder=3)
    axes.set(xlabel="substrate S (slow)", ylabel="complex C (fast)")


def falling():
    problem = enzyme()
    figure, ((axes,),) = panels(1, 1, 2.6)
    times = np.linspace(0, 1.5, 601)
    for S in np.linspace(0.2, 1.8, 7):
        for start in ([S + 0.1, 0], [S - 0.1, 0.2]):
            path = solution(problem.f, start, times)
            axes.plot(*path, color=GREY, linewidth=0.9)
            axes.plot(*start, "o", color=GREY, markersize=3)
            arrow(axes, *path, np.argmax(abs(path[1] - start[1]) > 0.022), GREY)
    draw_manifold(axes, problem, 0, 2)
    slow = solution(problem.f, [2, 0.16], np.linspace(0, 20, 401))
    for S in (0.3, 0.85, 1.4):
        style = {"arrowstyle": "-|>", "color": BLUE, "linewidth": 0, "mutation_scale": 20}
        at = np.argmax(slow[0] < S)
        axes.annotate("", slow[:, at + 1], slow[:, at], arrowprops=style)
    axes.text(2.03, 0.16, "the manifold:\nslow motion", color=BLUE, va="center")
    axes.text(1.93, 0.05, "other solutions\nfall onto it fast", color="0.35", va="center")
    axes.set(xlim=(0, 2.45), xticks=np.arange(0, 2.1, 0.5), yticks=[0, 0.1, 0.2])
    return figure


def window():
    """The far end is put at C = 0, so that its error can be seen."""
    problem = enzyme()
    figure, ((left, right),) = panels(1, 2, 2.7, width_ratios=[3, 2])
    exact = solve_point(problem, values={"S": 1}, rtol=1e-12, atol=1e-14)

    def point(T):
        return solve_point(problem, values={"S": 1}, T=T, far_end={"householder": 0}, rtol=1e-10, atol=1e-12)

    past = solution(problem.f, exact.u, np.linspace(0, -0.6, 50))
    left.plot(np.linspace(0, -0.6, 50), past[1], color=BLUE, linewidth=2.5)
    left.text(-0.6, 0.146, "on the manifold", color=BLUE)
    lengths = np.linspace(0.05, 1, 20)
    right.semilogy(lengths, [abs(point(T).u[1] - exact.u[1]) for T in lengths], color=GREY)
    for T, colour in zip((0.1, 0.25, 0.5), COLOURS[1:], strict=False):
        found = point(T)
        times = np.linspace(-T, 0, 100)
        left.plot(times, solution(problem.f, found.window.u[0], times)[1], color=colour)
        left.plot(-T, found.window.u[0, 1], "s", 0, found.u[1], "o", color=colour)
        left.text(-T + 0.015, found.window.u[0, 1], f"T = {T}", color=colour, va="center")
        right.plot(T, abs(found.u[1] - exact.u[1]), "o", color=colour)
    left.set(xlabel="time t; S = 1 at t = 0", ylabel="complex C", ylim=(None, 0.16))
    left.set_title("■ the far end, guessed     ● the point")
    right.set(xlabel="length T of the window", ylabel="error of the point")
    return figure


def ocean():
    model, times = load_reduced("runs/ocean"), np.linspace(0, 12, 241)
    figure, ((axes,),) = panels(1, 1, 2.7)
    for i, melt in enumerate((0.25, 0.32, 0.34, 0.5)):
        problem = from_equations(**config("gallery.md", "ocean") | {"parameters": {"melt": melt}})
        full = solution(problem.f, model.lift(0, [0.24], melt=melt), times)
        reduced = solution(lambda t, y, melt=melt: model.rhs(t, y, melt=melt), [0.24], times, method="RK45")
        axes.plot(times, full[1], **FULL, label=None if i else "full system", zorder=1)
        axes.plot(times, reduced[0], color=COLOURS[i], label=f"melt = {melt}")
    axes.fill_between(times, 0, 0.15 * np.exp(-((times - 4) ** 2) / 2), color=BLUE, alpha=0.15, linewidth=0)
    axes.text(4, 0.03, "the pulse", ha="center", color="0.35")
    axes.set(xlabel="t", ylabel="salinity difference", ylim=(0, None))
    figure.legend(loc="outside right upper")
    return figure


def flame():
    problem, points = from_cantera(**config("gallery.md", "flame")["cantera"]), stored("flame").u
    times = np.append(0, np.geomspace(1e-5, 1e-2, 2000))
    full = dict(zip(problem.variables, solution(problem.f, problem.start, times, rtol=1e-8), strict=True))
    figure, (row,) = panels(1, 3, 2.4)
    for axes, name, label in zip(row, ("H", "OH", "T"), ("H", "OH", "T (K)"), strict=True):
        axes.plot(full["H2O"], full[name], color=GREY, label="the igniting mixture")
        water, values = points.sel(variable="H2O"), points.sel(variable=name)
        axes.plot(water, values, "o", color=BLUE, markersize=3, label="points of the manifold")
        axes.set(xlabel="H₂O", ylabel=label)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def beside(row, times, names, model, runs):
    """Each run's label, full states (d, n) and parameters, drawn with the model's, a variable to a panel."""
    for i, (label, full, parameters) in enumerate(runs):
        reduced = model.simulate(times, **parameters).T
        for axes, j in zip(row, map(model.variables.index, names), strict=True):
            axes.plot(times, full[j], **FULL, label=None if i else "full system", zorder=1)
            axes.plot(times, reduced[j], color=COLOURS[i], label=label)
    row[0].figure.legend(*row[0].get_legend_handles_labels(), loc="outside right center")


def drug():
    follow(ROOT / "README.md")
    settings, times, runs = config("../README.md", "drug"), np.arange(1121) / 40, []
    for dose in 5, 12, 20:
        f, u, weeks = from_equations(**settings | {"parameters": {"dose": dose}}).f, [0, 3.3, 0], []
        for week in range(4):
            weeks.append(solution(f, np.add(u, [dose * (week < 3), 0, 0]), times[280 * week :][:281]))
            u = weeks[-1][:, -1]
        runs.append((f"dose = {dose}", np.column_stack([*(x[:, :-1] for x in weeks), u]), {"dose": dose}))
    figure, (row,) = panels(1, 2, 2.4)
    beside(row, times, "LR", load_reduced("runs/drug"), runs)
    row[0].set(xlabel="day", ylabel="free drug L", xticks=range(0, 29, 7))
    row[1].set(xlabel="day", ylabel="free target R", xticks=range(0, 29, 7))
    return figure


def experiment():
    follow(ROOT / "docs/tutorial.md")
    times, runs = 25 * np.linspace(0, 1, 400) ** 2, []
    for k in 0.5, 1, 1.5:
        full = solution(enzyme().with_parameters({"k_cat": k}).f, [2, 0], times)
        runs.append((f"k_cat = {k}", full, {"k_cat": k}))
    figure, (row,) = panels(1, 2, 2.4)
    beside(row, times, "SC", load_reduced("runs/enzyme"), runs)
    row[0].set(xlabel="t", ylabel="substrate S")
    row[1].set(xlabel="t", ylabel="complex C")
    return figure


def warming(scenarios):
    problem, times, runs = from_equations(**config("gallery.md", "warming")), np.arange(2001) / 20, []
    figure, ((left, right),) = panels(1, 2, 2.6, width_ratios=[1, 2])
    for name, G in scenarios.items():
        left.plot(times, G(times))
        full = solution(
            lambda t, u, G=G: problem.f(t, u) + np.array([G(t) / 0.3, 0, 0]), problem.start, times, rtol=1e-7
        )
        runs.append((name, full, {"G": G}))
    beside([right], times, ["air"], load_reduced("runs/warming"), runs)
    left.set(xlabel="year", ylabel="G (W/m²)")
    right.set(xlabel="year", ylabel="air (K)")
    return figure


def inhibitor(times, data, fit):
    model, fine = load_reduced("runs/inhibitor"), np.linspace(0, 60, 301)
    fitted, P = dict(zip(model.parameters, fit.x, strict=True)), model.variables.index("P")
    figure, ((left, right),) = panels(1, 2, 2.7)
    left.plot(times, data, "o", color="black", markersize=3, label="data")
    left.plot(fine, model.simulate(fine, k_cat=0.7, ki_off=30)[:, P], "--", color=GREY, label="first guess")
    left.plot(fine, model.simulate(fine, **fitted)[:, P], color=BLUE, label="fit", zorder=1)
    left.set(xlabel="t", ylabel="product P")
    left.legend()
    problem = from_sbml("inhibitor.xml", fitted)
    beside([right], fine, ["ES"], model, [("reduced", solution(problem.f, problem.start, fine), fitted)])
    right.set(xlabel="t", ylabel="complex ES")
    return figure


def rod():
    problem, model = from_equations(**config("gallery.md", "rod")), load_reduced("runs/rod")
    x = np.linspace(0, np.pi, len(problem.variables) + 2)[1:-1]
    times, middle = np.linspace(0, 8, 161), problem.variables.index("u100")
    full = solution(problem.f, 0.1 * np.sin(x) + 0.3 * np.sin(2 * x) - 0.2 * np.sin(5 * x), times)
    figure, ((left, right),) = panels(1, 2, 2.7)
    for at in (0, 40, 80, 160):
        left.plot(x, full[:, at], **FULL, zorder=1)
        left.plot(x, model.lift(0, [full[middle, at]]), label=f"t = {times[at]:g}")
    right.plot(times, full[middle], **FULL, label="full system")
    right.plot(times[20:], solution(model.rhs, [full[middle, 20]], times[20:])[0], "k", label="reduced model")
    left.set(xlabel="x", ylabel="u")
    right.set(xlabel="t", ylabel="u100, at the middle")
    figure.legend(loc="outside right center")
    return figure


IDEAS, GALLERY = (falling, window, drug, experiment), (ocean, warming, flame, inhibitor, rod)


def main(names):
    chosen = [draw for draw in (*IDEAS, *GALLERY) if not names or draw.__name__ in names]
    left = {}  # what the gallery's Python has defined, which a drawing may take by name
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        if set(chosen) & set(GALLERY):
            follow(ROOT / "docs/gallery.md", left)
            shutil.copy("runs/manifold/manifold.png", IMAGES)
            shutil.copy("runs/neuron/threshold.png", IMAGES / "neuron.png")
            shutil.rmtree("configs")
            follow(ROOT / "docs/thresholds.md")
            shutil.copy("runs/diagram/diagram.png", IMAGES)
            shutil.rmtree("configs")
            follow(ROOT / "docs/response.md")
            shutil.copy("runs/spring/response.png", IMAGES)
        with house_style():
            for draw in chosen:
                draw(*map(left.get, signature(draw).parameters)).savefig(
                    IMAGES / f"{draw.__name__}.png", dpi=DPI
                )


if __name__ == "__main__":
    main(sys.argv[1:])
