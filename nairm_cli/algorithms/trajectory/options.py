"""The settings of Algorithm 2: the section trajectory."""

from typing import Annotated, Literal

from pydantic import Field

from nairm_cli.algorithms.settings import AnyCase, Count, Number, Positive, Section, Vector

MOST_STEPS = 10_000_000  # more than a day of boundary value solves

Method = Literal["dopri5", "euler", "heun", "rk4", "ab2", "ab3", "ab4", "full"]


class TrajectoryOptions(Section):
    """How far to follow the point, with which method, and what to keep."""

    section = "trajectory"

    t_end: Number | None = Field(None, description="The last time, not a duration; later than point.t.")
    method: Annotated[Method, AnyCase] = Field(
        "dopri5",
        description="dopri5 chooses its steps from solver.rtol and solver.atol; euler, heun, rk4 and "
        "ab2 to ab4 need dt; full integrates only the full system, from the manifold's point.",
    )
    dt: Positive | None = Field(None, description="The step; for dopri5 and full, the longest step.")
    times: Vector | None = Field(
        None, description="Keep these times, and the first and last, instead of every step."
    )
    every: Positive | None = Field(None, description="Keep times this far apart, instead of every step.")
    compare: bool = Field(
        True, description="Also integrate the full system from the first point, and keep the difference."
    )
    restart: bool = Field(
        False,
        description="The paper's variant, which restarts the frame in every window and does not follow "
        "the system. Needs a fixed solver.T and solver.far_end.",
    )
    model: str | None = Field(
        None, description="A run of `nairm reduce`: follow its model, instead of solving at each stage."
    )
    max_steps: Annotated[Count, Field(le=MOST_STEPS)] = Field(
        1_000_000, description="A run that needs more steps than this is refused, or fails on reaching it."
    )
