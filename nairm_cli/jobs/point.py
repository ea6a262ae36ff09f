"""The job of solve-point."""

from typing import TYPE_CHECKING

from nairm_cli.algorithms.point import Point, PointSolver, check_point
from nairm_cli.algorithms.point.options import ManifoldOptions
from nairm_cli.algorithms.point.request import with_chosen_p
from nairm_cli.algorithms.progress import Progress
from nairm_cli.config import Config
from nairm_cli.jobs import Job, Run, Summary
from nairm_cli.problems import Problem

if TYPE_CHECKING:
    from nairm_cli.storage.hdf5 import ResultWriter

KEYS = ("variables", "t", "u", "p", "T", "error_estimate", "kind", "errors", "start", "moved", "conserved")


def check(config: Config) -> None:
    problem = config.build_problem()
    check_point(problem, config.manifold, config.point, config.solver)
    if config.output.decoupled:
        from nairm_cli.algorithms.decoupling import check_decoupling

        check_decoupling(problem)


def resolved_manifold(config: Config, progress: Progress) -> ManifoldOptions:
    """The section manifold, with p: auto replaced by what the config's spectrum suggests."""
    problem = config.build_problem()
    spectrum = config.spectrum if config.manifold.p == "auto" else None
    return with_chosen_p(problem, config.manifold, config.point, config.solver, spectrum, progress)


def compute(config: Config, run: Run) -> Summary:
    problem = config.build_problem()
    run.known.update(variables=problem.variables, t=config.point.t, kind=config.manifold.kind)
    manifold = resolved_manifold(config, run.progress)
    run.known.update(p=manifold.p)
    point = PointSolver(problem, manifold, config.solver, run.progress).solve(
        config.point, alone=not config.output.decoupled
    )
    if run.folder is not None:
        with run.folder.result(point.status, point.message) as result:
            _store(result, point)
            if config.output.decoupled:
                _store_decoupled(result, problem, point)
    return {key: getattr(point, key) for key in ("status", "message", "solve_seconds", *KEYS)}


def _store(result: "ResultWriter", point: Point) -> None:
    window = point.window
    result.attributes(
        kind=point.kind, p=point.p, T=point.T, tau=point.t, start=point.start, **point.statistics
    )
    if point.moved is not None:
        result.attributes(moved=point.moved)
    result.axis("t", window.t, "time")
    result.axis("variable", point.variables)
    result.add("u", window.u, ("t", "variable"), "state")
    result.add("y", window.y, ("t", "slow"), "slow frame coordinates")
    result.add("x", window.x, ("t", "fast"), "fast frame coordinates")
    result.add("Q", window.Q, ("t", "variable", "slow"), "slow columns of the frame")
    result.add("householder", window.householder, ("t", "variable", "slow"), "Householder vectors")
    result.add("reembeddings", window.reembeddings, ("reembedding",), "times of re-embedding")
    result.add("point", point.u, ("variable",), "the point of the manifold")
    result.add("errors", point.errors, ("variable",), "estimated distance from the manifold")
    result.add("error_estimate", point.error_estimate, (), "largest estimated distance from the manifold")


def _store_decoupled(result: "ResultWriter", problem: Problem, point: Point) -> None:
    from nairm_cli.algorithms.decoupling import decouple

    window = point.window
    system = decouple(problem, window.t, window.u, window.householder, window.Q)
    for name, (values, axes) in system.datasets().items():
        result.add(name, values, ("t", *axes))


JOB = Job("solve-point", KEYS, check, compute)
