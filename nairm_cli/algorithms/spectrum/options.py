"""The settings of the section spectrum."""

from typing import Annotated, Literal

from pydantic import Field

from nairm_cli.algorithms.settings import AsNumber, Auto, Count, Number, Positive, Section, Vector

NonNegative = Annotated[float, Field(ge=0), AsNumber]


class BoundOptions(Section):
    """The constants of the gap condition (H3) and of Theorem 5.1. Those left out are estimated."""

    section = "spectrum.bound"

    p: Count | None = Field(None, description="The split to test. Default: manifold.p, or the suggested p.")
    alpha: Number | None = Field(None, description="α: fast directions grow no faster than K e^(αt).")
    beta: Number | None = Field(None, description="β: slow directions decay no faster than e^(βt)/K.")
    K: Annotated[float, Field(ge=1), AsNumber] | None = Field(
        None, description="The constant of both estimates."
    )
    L: NonNegative | None = Field(None, description="A Lipschitz constant of the nonlinear terms (F, G).")
    size: Positive | None = Field(None, description="‖x₀‖, the size of the given coordinates.")
    tol: Positive = Field(1e-6, description="The error that the bound on T, and each starting T, is for.")


class SpectrumOptions(Section):
    """Which solution's Lyapunov exponents, how many, and over how long."""

    section = "spectrum"

    start: Vector | None = Field(None, description="The first state. Default: the problem's own, if any.")
    t: Number = Field(0.0, description="The time of the first state.")
    transient: NonNegative | Auto = Field(
        "auto", description="How long state and frame settle first; auto is a third of the duration."
    )
    duration: Positive | Auto = Field(
        "auto", description="How long to average; auto goes on until the exponents settle."
    )
    along: Literal["start"] | None = Field(
        None,
        description="start: judge an experiment of this duration, and not where the solution ends.",
    )
    count: Count | None = Field(
        None, description="How many leading exponents. Default: all, but 8 for a large sparse problem."
    )
    rtol: Annotated[float, Field(ge=1e-10, le=0.01), AsNumber] = Field(
        1e-4, description="The relative error allowed in the growth factors of each time step."
    )
    window: Positive | None = Field(
        None, description="The window of the growth rates and Sacker–Sell intervals. Default: duration/10."
    )
    vectors: bool = Field(False, description="Also compute and store the Lyapunov vectors.")
    seed: Annotated[int, Field(ge=0), AsNumber] = Field(0, description="The seed of the random first frame.")
    max_seconds: Positive | None = Field(
        None, description="Stop after this long, and return the averages so far."
    )
    bound: BoundOptions = Field(
        default_factory=lambda: BoundOptions.checked({}),
        description="α, β, K and L for the gap condition and the bound on T.",
    )
