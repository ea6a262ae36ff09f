"""The job of trajectory: it saves as it goes, and resumes."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from nairm_cli.algorithms.decoupling import AXES, check_decoupling, decouple
from nairm_cli.algorithms.trajectory.follow import begin, first_row, follow, verdict
from nairm_cli.algorithms.trajectory.plan import Plan
from nairm_cli.algorithms.trajectory.state import Row, State
from nairm_cli.config import Config
from nairm_cli.errors import InputError, NairmError
from nairm_cli.jobs import Job, Run, Summary, explain
from nairm_cli.jobs.point import resolved_manifold
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.compiled import backend
from nairm_cli.numerics.householder import apply_transpose, reflectors_of
from nairm_cli.problems.conservation import kept_laws
from nairm_cli.storage.folder import RunFolder
from nairm_cli.storage.reader import reading
from nairm_cli.storage.signals import uninterrupted
from nairm_cli.storage.steps import (
    BLOCK_BYTES,
    CHECKPOINT,
    JOURNAL,
    Checkpoint,
    Journal,
    Pace,
    read_checkpoint,
)

KEYS = (
    *("variables", "t", "u", "p", "T", "error_estimate", "kind", "errors", "method", "steps", "rejected"),
    *("solves", "largest_error_estimate", "difference", "largest_difference", "residual", "conserved"),
    "moved",
)
UNFINISHED_MESSAGE = "The run had not finished when this was written; these are its steps so far."

# The axes of each dataset after time, and its description.
DATASETS = {
    "u": (("variable",), "state"),
    "y": (("slow",), "slow frame coordinates"),
    "x": (("fast",), "fast frame coordinates"),
    "Q": (("variable", "slow"), "slow columns of the frame"),
    "householder": (("variable", "slow"), "Householder vectors"),
    "T": ((), "length of the window"),
    "error_estimate": ((), "estimated distance from the manifold; not the error of time stepping"),
    "full": (("variable",), "state of the full system, from the same first point"),
    "difference": (("variable",), "u minus full"),
    "residual": ((), "residual of the problem's reference formula"),
    **{name: (axes, "") for name, axes in AXES.items()},
}


def _plan(config: Config) -> Plan:
    return Plan(config.build_problem(), config.manifold, config.point, config.solver, config.trajectory)


def check(config: Config) -> None:
    plan = _plan(config)
    plan.check()
    if config.output.decoupled:
        check_decoupling(plan.problem, plan.least_rows())


def compute(config: Config, run: Run) -> Summary:
    with backend.pinned(backend.for_work(0.0)):  # so that a resumed run takes the same steps
        return _compute(config, run)


def _compute(config: Config, run: Run) -> Summary:
    plan = _plan(config)
    run.known.update(variables=plan.problem.variables, kind=plan.manifold.kind, method=plan.options.method)
    checkpoint = read_checkpoint(run.folder.path) if run.folder is not None and run.resumed else None
    if run.folder is not None and checkpoint is not None:
        with reading(run.folder.path, CHECKPOINT):
            state = State.from_arrays(checkpoint.state)
        run.progress(f"Going on from t = {state.node.t:.6g}, after {state.tally.steps} steps", None)
    else:
        state = begin(replace(plan, manifold=resolved_manifold(config, run.progress)), run.progress)
    if run.folder is None:
        run.known.update(_summary(plan, state))
        state = follow(
            plan, state, lambda row: None, lambda s: run.known.update(_summary(plan, s)), run.progress
        )
        return dict(zip(("status", "message"), verdict(plan, state.tally), strict=True))

    keeper = _Keeper(plan, run.folder, state, checkpoint, config.output.decoupled)
    try:
        keeper.mark(state)
        state = follow(plan, state, keeper.keep, keeper.mark, run.progress)
    except BaseException as error:
        run.known.update(_summary(plan, keeper.latest[0]))
        with suppress(OSError, NairmError):  # the first error is the one to report
            ended = isinstance(error, NairmError)
            keeper.store("failed", explain(error) if ended else UNFINISHED_MESSAGE, whole=ended)
        raise
    run.known.update(_summary(plan, state))
    status, message = verdict(plan, state.tally)
    keeper.store(status, message, whole=True)
    keeper.journal.remove()
    return {"status": status, "message": message}


def _summary(plan: Plan, state: State) -> Summary:
    node, tally, reference = state.node, state.tally, plan.problem.reference
    return {
        "variables": plan.problem.variables,
        "kind": plan.manifold.kind,
        "method": plan.options.method,
        "p": state.Q.shape[1],
        **{key: getattr(node, key) for key in ("t", "T", "errors")},
        "u": plan.problem.consistent(node.t, node.u),
        **{key: getattr(tally, key) for key in ("steps", "rejected", "solves", "difference", "moved")},
        "error_estimate": node.errors.max(),
        "largest_error_estimate": tally.largest_estimate,
        "largest_difference": tally.largest_difference,
        "conserved": kept_laws(plan.problem, node.t, node.u).named_totals(node.u),
        "residual": None if reference is None else reference(np.array([node.t]), node.u[None])[0],
        "solve_seconds": tally.seconds,
    }


class _Keeper:
    """Saves a trajectory: checkpoints to resume from, and a result.h5 that is whole at every moment."""

    def __init__(
        self, plan: Plan, folder: RunFolder, state: State, checkpoint: Checkpoint | None, decoupled: bool
    ) -> None:
        self._plan, self._folder, self._decoupled = plan, folder, decoupled
        self.journal = Journal(folder.path, checkpoint)
        if checkpoint is None:
            self.keep(first_row(plan, state))
        # One tuple, so that a signal never finds a state with another's count of rows.
        self.latest = state, self.journal.rows
        self._checkpoints, self._results = Pace(), Pace()

    def keep(self, row: Row) -> None:
        self.journal.append(row._asdict())

    def mark(self, state: State) -> None:
        """Note the end of a step, and save if it is time to."""
        self.latest = state, self.journal.rows
        if self._checkpoints.run(self._checkpoint):
            self._results.run(lambda: self._write_result("failed", UNFINISHED_MESSAGE, decoupled=False))

    def store(self, status: str, message: str, *, whole: bool) -> None:
        """Save everything now; the decoupled system too if whole."""
        self._checkpoint()
        if whole and self._decoupled:
            try:
                check_decoupling(self._plan.problem, self.latest[1])
            except InputError as error:  # the number of steps was not known beforehand
                self._folder.log(f"The decoupled system is left out. {error}")
                whole = False
        self._write_result(status, message, whole and self._decoupled)

    def _checkpoint(self) -> None:
        state, rows = self.latest
        summary = _summary(self._plan, state)
        with uninterrupted():
            self.journal.save(rows, summary, state.to_arrays())

    def _write_result(self, status: str, message: str, decoupled: bool) -> None:
        (state, rows), plan = self.latest, self._plan
        most = BLOCK_BYTES // (8 * plan.problem.d**2) if decoupled else rows
        with self._folder.result(status, message) as result:
            tally, p = state.tally, state.Q.shape[1]
            result.attributes(kind=plan.manifold.kind, p=p, method=plan.options.method, steps=tally.steps)
            result.attributes(restart=plan.options.restart, rejected=tally.rejected, solves=tally.solves)
            times = [block["t"].copy() for _, block in self.journal.blocks(rows, rows)]
            result.axis("t", np.concatenate(times), "time")
            result.axis("variable", plan.problem.variables)
            for place, block in self.journal.blocks(rows, most):
                for name, values in self._datasets(block, decoupled).items():
                    if place.start == 0:
                        axes, description = DATASETS[name]
                        result.reserve(name, (rows, *values.shape[1:]), ("t", *axes), description)
                    result.fill(name, place, values)

    def _datasets(self, block: Any, decoupled: bool) -> dict[str, Array]:
        datasets = {name: np.ascontiguousarray(block[name]) for name in block.dtype.names}
        t, u, Q = datasets.pop("t"), datasets["u"], datasets["Q"]
        w = datasets["householder"] = reflectors_of(Q)[0]
        datasets["y"] = np.einsum("ndp,nd->np", Q, u)
        datasets["x"] = apply_transpose(w, u)[:, Q.shape[2] :]
        if "full" in datasets:
            datasets["difference"] = u - datasets["full"]
        if decoupled:
            datasets |= vars(decouple(self._plan.problem, t, u, w, Q))
        return datasets


JOB = Job("trajectory", KEYS, check, compute, files=(JOURNAL, CHECKPOINT))
