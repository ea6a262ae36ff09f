"""The settings of the section reduce."""

import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    WrapValidator,
    field_validator,
    model_validator,
)

from nairm_cli.algorithms.settings import (
    AsConstant,
    AsList,
    AsNumber,
    Auto,
    Count,
    Number,
    Positive,
    Section,
    Vector,
    constant,
)
from nairm_cli.algorithms.spelling import doubt, is_number
from nairm_cli.errors import InputError

TIGHTEST = 1e-12  # the points must be some thirty times more accurate still


def _period(value: Any, as_number: Callable[[Any], float]) -> Any:
    """A formula with names in it stays text, for the problem to evaluate."""
    try:
        return as_number(value)
    except ValueError:
        if isinstance(value, str) and not doubt(value) and _has_names(value):
            return value
        raise


def _has_names(text: str) -> bool:
    try:
        constant(text)
    except ValueError:
        return True
    return False


def _range(ends: list[float]) -> list[float]:
    if len(ends) != 2:
        raise ValueError(f"must be a range [low, high], not {len(ends)} numbers")
    low, high = ends
    if not low < high:
        raise ValueError(f"is an empty range: [{low:g}, {high:g}]. Give [low, high] with low below high")
    if not 1e-12 * max(abs(low), abs(high)) < high - low < 1e150:
        raise ValueError(f"is too narrow or too large a range to compute with: [{low!r}, {high!r}]")
    return ends


def _one_or_more(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return value if isinstance(value, list | tuple) else [value]


def _one_start_or_more(value: Any) -> Any:
    if isinstance(value, str) and value == "start":
        return value
    value = _one_or_more(value)
    return [value] if value and all(map(is_number, value)) else value


Range = Annotated[list[Annotated[Number, AsConstant]], AsList, AfterValidator(_range)]
Duration = Annotated[Positive, AsConstant]


def _identifier(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name):
        raise ValueError("must be a name that C allows: up to 40 letters, digits and _, the first a letter")
    return name


class FreeInput(Section):
    """The signals that a model must serve."""

    section = "reduce.inputs"

    range: Range = Field(description="That the signal stays within.")
    frequency: Duration = Field(description="The highest angular frequency in the signal.")


class ReduceOptions(Section):
    """Where the reduced model must hold, and how well: exactly one of over and along."""

    section = "reduce"

    over: dict[str, Range] | None = Field(
        None,
        description="The slow variables or sums, with ranges, as {x: [0, 1]}. Implies manifold.p.",
    )
    scaled: bool | None = Field(
        None,
        description="Whether those ranges are of progress: 0 at problem.start, and 1 where its solution "
        "ends, for each set of parameters.",
    )
    along: Annotated[list[Vector] | Literal["start"], BeforeValidator(_one_start_or_more)] | None = Field(
        None,
        description="start, for the problem's own experiment; or starts, each a state, a file or a run. The "
        "model holds in the region that the solutions cover, and nairm picks its coordinates.",
    )
    duration: Positive | Auto = Field(
        "auto", description="Of the solutions of along; auto goes on until they cover nothing new."
    )
    settle: Positive | None = Field(
        None,
        description="With along: start, how long after the start or a dose the model need not hold. "
        "Default: 2% of duration.",
    )
    observe: Annotated[list[str], BeforeValidator(_one_or_more)] | None = Field(
        None, description="The variables that tol applies to. Default: all."
    )
    relative: dict[str, Positive] | None = Field(
        None,
        description="With along: start, variables that fall by decades, each with a floor: {L: 1e-6}. Down "
        "to that, tol is a share of the variable's own value.",
    )
    margin: Annotated[float, Field(ge=1e-4, le=0.5), AsNumber] = Field(
        0.03,
        description="With along: how far the region reaches beyond the solutions, as a share of their range.",
    )
    period: (
        Annotated[
            list[Annotated[Duration, WrapValidator(_period), PlainSerializer(lambda x: x)]],
            BeforeValidator(_one_or_more),
        ]
        | None
    ) = Field(None, description="Of the forcing, such as 2*pi/omega; a list if it has several.")
    t: Range | None = Field(None, description="The span of a forcing that does not repeat.")
    parameters: dict[str, Range] = Field(
        default_factory=dict, description="Ranges of the problem's parameters that the model must cover."
    )
    inputs: dict[str, FreeInput] = Field(
        default_factory=dict,
        description="Parameters or tables that may be any signal, chosen when the model is used: "
        "{G: {range: [0, 8], frequency: 0.2}}. The frequency is the highest angular one.",
    )
    tol: Annotated[float, Field(ge=TIGHTEST, lt=1), AsNumber] = Field(
        1e-4, description="The error allowed in each variable, as a share of its largest size in the domain."
    )
    atol: Annotated[float, Field(ge=0), AsNumber] = Field(
        0.0, description="An absolute error allowed beside that, which spares variables too small to matter."
    )
    horizon: Positive | Auto = Field(
        "auto", description="How long the model must follow the full system; auto is 20 slow time scales."
    )
    max_solves: Count | None = Field(
        None, description="Stop after this many points, and return the best model so far."
    )
    max_seconds: Positive | None = Field(
        None, description="Stop after about this long, and return the best model so far."
    )
    name: Annotated[str, AfterValidator(_identifier)] = Field(
        "reduced", description="The prefix of the names in C, so that two models can be linked."
    )

    @property
    def is_experiment(self) -> bool:
        return self.along == "start"

    @field_validator("over", "along", "period", "observe", "relative")
    @classmethod
    def _not_empty(cls, given: Any) -> Any:
        if given is not None and not given:
            raise ValueError("is empty. Give at least one entry")
        return given

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        """Neither over nor along is check_reduce's to refuse: other commands need no such section."""
        for first, second in (("over", "along"), ("period", "t"), ("inputs", "relative")):
            if getattr(self, first) and getattr(self, second):
                raise InputError(
                    f"reduce has {first} and {second}. Keep only one of them.", ("reduce", second)
                )
        return self
