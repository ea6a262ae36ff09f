"""The mistakes that hide behind a config's first ones, so that one round of editing mends all.

What is left without the wrong settings is checked as a command would check it. Whatever may be only a
consequence of leaving them out is dropped.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from nairm_cli.algorithms.explain import Key
from nairm_cli.algorithms.point.options import WAYS_TO_GIVE_A_POINT
from nairm_cli.commands import load
from nairm_cli.config.draft import STAND_IN, Draft
from nairm_cli.config.limits import MAX_MISTAKES
from nairm_cli.config.problem import SOURCES, ProblemOptions
from nairm_cli.config.sections import SECTIONS, section_type
from nairm_cli.errors import InputError, Mistake
from nairm_cli.problems import Problem

POINT_SECTIONS = ("manifold", "point", "solver")


def look_further(draft: Draft) -> list[Mistake]:
    """The mistakes of the problem, and of settings that do not fit it or each other."""
    if len(draft.mistakes) > MAX_MISTAKES:
        return []  # no more would be shown
    wrong = {key for _, key in draft.mistakes if key}
    found: list[Mistake] = []
    sound: dict[str, Any] = {}
    for name in POINT_SECTIONS:
        with _into(found):
            sound[name] = draft.remainder(name)
    problem = None
    with _into(found):
        problem = _problem(draft, wrong)
    sweep = draft.data.get("sweep")
    if problem is not None and not (isinstance(sweep, dict) and sweep.get("over")):  # a grid changes settings
        if len(sound) == len(POINT_SECTIONS) and _is_complete(wrong, sound):
            with _into(found):
                _check_point(problem, sound, draft, wrong)
        for name, record in SECTIONS.items():
            options = draft.sections.get(name)
            if record.check and any(getattr(options, state, None) is not None for state in record.states):
                with _into(found):
                    load(record.check)(problem, options)
    if ("manifold", "kind") in wrong:
        wrong.add(("manifold", "about"))
    return [mistake for mistake in found if len(mistake.key) < 2 or mistake.key not in wrong]


@contextmanager
def _into(found: list[Mistake]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        found += error.mistakes


def _problem(draft: Draft, wrong: set[Key]) -> Problem | None:
    """The problem, if its variables are beyond doubt. Raises its own mistakes."""
    given = draft.data.get("problem")
    own = [key for key in wrong if key[0] == "problem"]
    if not isinstance(given, dict) or any(len(key) < 3 or key[1] != "parameters" for key in own):
        return None
    names = {key[2] for key in own}
    source = next((name for name in SOURCES if given.get(name) is not None), None)
    if source == "python" and names:
        return None
    parameters = {k: v for k, v in (given.get("parameters") or {}).items() if k not in names}
    if source == "equations":
        parameters |= dict.fromkeys(names, STAND_IN)
    problem = draft.problem_of(ProblemOptions.checked({**given, "parameters": parameters}))
    if problem is None:
        return None
    sized = any(isinstance(problem.parameters.get(str(name)), int) for name in names)
    return None if sized else problem


def _is_complete(wrong: set[Key], sound: dict[str, Any]) -> bool:
    """Whether there is a point and a known kind of manifold."""
    manifold = section_type("manifold").model_fields
    return (
        any(getattr(sound["point"], way) is not None for way in WAYS_TO_GIVE_A_POINT)
        and not any(
            key[0] not in SECTIONS or key[:2] in (("manifold",), ("manifold", "kind")) for key in wrong
        )
        and not any(key[0] == "manifold" and key[1] not in manifold for key in wrong)
    )


def _check_point(problem: Problem, sound: dict[str, Any], draft: Draft, wrong: set[Key]) -> None:
    from nairm_cli.algorithms.point import check_point
    from nairm_cli.algorithms.trajectory.plan import Plan

    manifold, point, solver = (sound[name] for name in POINT_SECTIONS)
    if ("manifold", "p") in wrong:
        manifold = manifold.model_copy(update={"p": "auto"})
    trajectory: Any = draft.sections.get("trajectory")
    if draft.data.get("trajectory") and trajectory is not None and ("point", "t") not in wrong:
        Plan(problem, manifold, point, solver, trajectory).check()
    else:
        check_point(problem, manifold, point, solver)
