"""What nairm offers: a record for each command, and one for each section of a config.

Every layer reads these tables, so a new command is its records here and files of its own. Code is named
as "module:attribute" within this package and imported by load(), so a command pays only for what it runs.
"""

from importlib import import_module
from typing import Any, NamedTuple


class Command(NamedTuple):
    """Where the parts of a command live. One that stores no run has only its function."""

    function: str  # the command line's entry, with typer's annotations
    screen: str = ""  # (summary) -> the lines that the command and `show` print
    drawing: str = ""  # a plots.style.Drawing, for --plot and `plot`
    job: str = ""  # a jobs.Job: config in, summary and stored run out
    check: str = ""  # (config) -> None, for `check`, where there is no fixed job to ask
    saved: str = ""  # (folder) -> entries of the summary, from what a killed run had saved; for `show`
    asked_by: str = ""  # the section or setting whose presence tells `check` that this command is meant
    built_on: tuple[str, ...] = ()  # the commands whose settings it needs as well
    varies: tuple[str, ...] = ()  # the sections that a sweep of it may vary; none if it cannot be a row


class ConfigSection(NamedTuple):
    """Where a section's settings are declared, and which of them a file or an earlier run may give."""

    options: str  # an algorithms.settings.Section
    states: tuple[str, ...] = ()  # lists of the problem's variables, whose entries --set can name
    coordinates: tuple[str, ...] = ()  # lists in another basis: a file may give them, a run may not
    starts: tuple[str, ...] = ()  # lists of whole states, each of which a file or a run may give
    runs: tuple[str, ...] = ()  # settings that name a run folder
    time: str = ""  # the setting that takes the time of a state from a run of a forced problem
    check: str = ""  # (problem, options) -> None: tried beside other sections' mistakes if a state is given


SECTIONS = {
    "problem": ConfigSection("config.problem:ProblemOptions", states=("start",)),
    "manifold": ConfigSection("algorithms.point.options:ManifoldOptions", states=("about",)),
    "point": ConfigSection(
        "algorithms.point.options:PointOptions",
        states=("values", "guess", "near", "tracks"),
        coordinates=("y", "x"),
        time="t",
    ),
    "solver": ConfigSection("algorithms.point.options:SolverOptions"),
    "trajectory": ConfigSection("algorithms.trajectory.options:TrajectoryOptions", runs=("model",)),
    "spectrum": ConfigSection(
        "algorithms.spectrum.options:SpectrumOptions",
        states=("start",),
        time="t",
        check="algorithms.spectrum.request:check_spectrum",
    ),
    "response": ConfigSection("algorithms.periodic.options:ResponseOptions"),
    "reduce": ConfigSection("algorithms.reduce.options:ReduceOptions", starts=("along",)),
    "threshold": ConfigSection("algorithms.threshold.options:ThresholdOptions"),
    "sweep": ConfigSection("config.sweep:SweepOptions", states=("reference",)),
    "output": ConfigSection("config.output:OutputOptions"),
}

_OF_A_POINT = ("problem", "manifold", "point", "solver", "spectrum")

COMMANDS = {
    "solve-point": Command(
        "cli.point:solve_point",
        screen="cli.point:screen",
        drawing="plots.point:draw",
        job="jobs.point:JOB",
        asked_by="point",
        varies=_OF_A_POINT,
    ),
    "trajectory": Command(
        "cli.trajectory:trajectory",
        screen="cli.trajectory:screen",
        drawing="plots.trajectory:draw",
        job="jobs.trajectory:JOB",
        saved="cli.trajectory:saved",
        asked_by="trajectory",
        built_on=("solve-point",),
        varies=(*_OF_A_POINT, "trajectory"),
    ),
    "spectrum": Command(
        "cli.spectrum:spectrum",
        screen="cli.spectrum:screen",
        drawing="plots.spectrum:draw",
        job="jobs.spectrum:JOB",
        asked_by="spectrum",
        varies=("problem", "manifold", "point", "spectrum"),
    ),
    "response": Command(
        "cli.response:response",
        screen="cli.response:screen",
        drawing="plots.response:draw",
        job="jobs.response:JOB",
        saved="cli.trajectory:saved",
        asked_by="response",
        varies=("problem", "solver", "response"),
    ),
    "reduce": Command(
        "cli.reduce:reduce",
        screen="cli.reduce:screen",
        drawing="plots.reduce:draw",
        job="jobs.reduce:JOB",
        asked_by="reduce",
    ),
    "threshold": Command(
        "cli.threshold:threshold",
        screen="cli.threshold:screen",
        drawing="plots.threshold:draw",
        job="jobs.threshold:JOB",
        asked_by="threshold",
        varies=("problem", "solver", "threshold"),
    ),
    "sweep-T": Command(
        "cli.sweep:sweep_T",
        screen="cli.sweep:screen_T",
        drawing="plots.sweep:draw_windows",
        check="cli.sweep:check_sweep_T",
        saved="cli.sweep:saved",
        asked_by="sweep.T",
        built_on=("solve-point",),
        varies=(*_OF_A_POINT, "sweep"),
    ),
    "sweep": Command(
        "cli.sweep:sweep",
        screen="cli.sweep:screen",
        drawing="plots.sweep:draw_grid",
        check="cli.sweep:check_sweep",
        saved="cli.sweep:saved",
        asked_by="sweep.over",
    ),
    "merge": Command("cli.sweep:merge"),
    "show": Command("cli.show:show"),
    "plot": Command("cli.plot:plot"),
    "figures": Command("cli.plot:figures"),
    "problems": Command("cli.catalogue:problems"),
    "examples": Command("cli.catalogue:examples"),
    "init": Command("cli.catalogue:init"),
    "check": Command("cli.check:check"),
    "schema": Command("cli.check:schema"),
}


def load(place: str) -> Any:
    """The object named as "module:attribute"."""
    module, _, attribute = place.partition(":")
    return getattr(import_module(f"{__package__}.{module}"), attribute)


def part(command: str, role: str) -> Any:
    """What plays this role, a field of Command, for the command; None if it has none, or is unknown."""
    place = getattr(COMMANDS[command], role) if command in COMMANDS else ""
    return load(place) if place else None
