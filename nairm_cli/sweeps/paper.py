"""The runs behind the paper's six figures. Their settings are in configs/paper/."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from nairm_cli.algorithms.progress import Progress
from nairm_cli.config import Config, load_config
from nairm_cli.errors import SolveError
from nairm_cli.jobs import get_job
from nairm_cli.jobs.runner import run_job
from nairm_cli.storage import UNFINISHED
from nairm_cli.storage.examples import EXAMPLES
from nairm_cli.sweeps.grid import Grid
from nairm_cli.sweeps.sweep import Plan, on_processes, sweep_job

# The paper's v(0) = 1 is out of reach: its past on the manifold blows up. This one changes nothing else.
NEARER = {"point.values.v": 0.1}
AUTOMATIC = {"solver.T": "auto", "solver.far_end": "auto", "trajectory.restart": False}  # nairm's defaults
FINE = {"solver.rtol": 1e-10, "solver.atol": 1e-10}  # at 1e-3 these windows have too few nodes to draw


class Experiment(NamedTuple):
    """A config of configs/paper/, the command to run on it, and any departures from it."""

    config: str
    command: str
    name: str = "paper"
    changes: Mapping[str, Any] = {}


def _stepping(config: str) -> list[Experiment]:
    return [
        Experiment(config, "trajectory"),
        Experiment(config, "trajectory", "nearer", NEARER),
        Experiment(config, "trajectory", "automatic", {**NEARER, **AUTOMATIC}),
    ]


EXPERIMENTS = {
    1: [
        Experiment("figure1", "sweep-T"),
        Experiment(
            "figure1", "sweep-T", "nearer", {**NEARER, "sweep.T": {"from": 0.1, "to": 10, "count": 100}}
        ),
    ],
    2: [
        Experiment("figure2", "solve-point"),
        Experiment("figure2", "solve-point", "nearer", {**NEARER, **FINE}),
    ],
    3: _stepping("figure3"),
    4: _stepping("figure4"),
    5: [Experiment("figure5", "trajectory")],
    6: [Experiment(f"figure6{panel}", "trajectory") for panel in "abcd"],
}


def _runs(experiment: Experiment) -> Iterator[tuple[str, Config]]:
    """A folder's name and a config for each run. A row of a grid gets a whole run, to keep its curves."""
    config = load_config(EXAMPLES / "paper" / f"{experiment.config}.yaml").with_settings(experiment.changes)
    name = f"{experiment.config}-{experiment.name}"
    if config.sweep.over is None:
        yield name, config
        return
    grid = Grid.of("sweep", config)
    for row in range(len(grid)):
        yield f"{name}-{row + 1}", config.with_settings(grid.settings(row))


def run_figure(number: int, out: Path, progress: Progress) -> list[Path]:
    """Make the figure's runs under out, keeping those that are there. Returns their folders, in order."""
    folders = []
    for experiment in EXPERIMENTS[number]:
        for name, config in _runs(experiment):
            if experiment.command == "sweep-T":
                job = sweep_job(Plan.of("sweep-T", config), on_processes(1))
            else:
                job = get_job(experiment.command)
            summary = run_job(job, config, out / name, resume=True, progress=progress)
            if (out / name / UNFINISHED).exists():  # a full disk must not be drawn as "no solution"
                raise SolveError(f"{out / name} did not finish. {summary['message']}")
            folders.append(out / name)
    return folders
