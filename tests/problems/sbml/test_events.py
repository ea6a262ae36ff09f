"""Timed events, against values worked out from the specification."""

import numpy as np
import pytest

from nairm_cli import InputError, SolveError, from_sbml, simulate
from nairm_cli.problems.conservation import gained, laws_of
from tests.problems.sbml.writing import compartment, document, event, parameter, reaction, rule, species

# x = 1 + t, and y is the integral of k.
CLOCK = (parameter("x", 1), rule("rate", "x", "1"), parameter("y", 0), rule("rate", "y", "k"))
CONSTANTS = (parameter("k", 0), parameter("on", 2))


@pytest.fixture
def read(tmp_path):
    def read(*elements, **settings):
        (path := tmp_path / "m.xml").write_text(document(*elements))
        return from_sbml(path, **settings)

    return read


CASES = {
    "a parameter": ([event("time >= on", k="3")], 11, 24),
    "it takes the time": ([event("time > on", k="time")], 11, 16),
    "it takes the state": ([event("time > on", k="x")], 11, 24),
    "a variable": ([event("time >= on", x="x^2", y="x")], 17, 3),
    "true from the start": ([event("time >= 0", k="1")], 11, 0),
    "set off at the start": ([event("time >= 0", before=False, k="1", x="5")], 15, 10),
    "just after the start": ([event("time > 0", k="1", x="5")], 15, 10),
    "never": ([event("on > 3", before=False, x="0")], 11, 0),
    "for an instant": ([event("time == on", x="0")], 8, 0),
    "periodic": ([event("time > 1 && rem(time, 3) == 0", k="k + 1", x="x + 10")], 41, 12),
    "values at the trigger": ([event("time >= 1", "on", y="x")], 11, 2),
    "values when due": ([event("time >= 1", "on", at_trigger=False, y="x")], 11, 4),
    "several are pending": ([event("sin(pi*time) > 0", "5", k="floor(time + 0.5)")], 11, 8),
    "it persists": ([event("time > 1 && time < 2", "3", k="1")], 11, 6),
    "it lapses": ([event("time > 1 && time < 2", "3", persistent=False, k="1")], 11, 0),
    "all take values first": (
        [event("time >= 2", None, "2", x="7"), event("time >= 2", None, "1", y="x")], 15, 3
    ),
    "in order of priority": (
        [event("time >= 2", None, "1", at_trigger=False, y="x"), event("time >= 2", None, "2", x="7")], 15, 7
    ),
    "a priority of the state": (
        [event("time >= 2", None, "2", k="1"), event("time >= 2", None, "x", k="5")], 11, 8
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_events(read, name):
    events, x, y = CASES[name]
    end = simulate(read(*CLOCK, *CONSTANTS, *events), [0, 10])[-1]
    np.testing.assert_allclose(end[:2], [x, y], atol=1e-9)


def test_a_parameter_that_the_state_does_not_reach_is_only_forcing(read):
    problem = read(*CLOCK, *CONSTANTS, event("time >= on", k="k + on"))
    assert problem.variables == ("x", "y") and problem.jumps is None
    assert simulate(problem.with_parameters({"on": 4, "k": 1}), [0, 10])[-1, 1] == pytest.approx(34)


def test_a_resized_compartment_keeps_the_amounts(read):
    mixture = (
        species("A", 3),
        species("B", 0),
        species("E", 8, boundary=True),
        species("N", 2, amounts=True),
    )
    flux = (reaction("R", "A", "B", "E*cell"), rule("rate", "N", "0"))
    problem = read(compartment(), *mixture, *flux, event("time >= 0.25", cell="4"))
    np.testing.assert_allclose(simulate(problem, [0, 0.25, 0.35])[1:], [[0.25, 0.5, 2], [0.05, 0.7, 2]])
    np.testing.assert_allclose(problem.jumps.jacobian(0.25, np.ones(3)), np.diag([0.25, 0.25, 1]), atol=1e-11)


def test_doses_join_a_files_events(read):
    doses = [{"to": "x", "amount": "dose", "at": "on"}]
    problem = read(*CLOCK, *CONSTANTS, event("time >= on", x="2*x"), parameters={"dose": 10}, doses=doses)
    assert simulate(problem.with_parameters({"on": 3, "dose": 20}), [0, 3])[-1, 0] == pytest.approx(28)


def test_only_a_shift_counts_as_additive(read):
    for formula, assigned in ("x + on*time", ()), ("x + floor(x)", (0,)), ("x + y", (0,)), ("5", (0,)):
        assert read(*CLOCK, *CONSTANTS, event("time >= on", x=formula)).jumps.assigned == assigned


def test_events_that_repeat_are_never_dropped_in_silence(read):
    for assignment in {"k": "1"}, {"x": "0"}:
        with pytest.raises((InputError, SolveError), match=r"only .*t = "):
            simulate(read(*CLOCK, *CONSTANTS, event("sin(time) > 0", **assignment)), [0, 1e9])


@pytest.mark.parametrize(
    ("refused", "words"),
    [
        (event("x > 3", x="0"), "which the state sets off: its trigger depends on x"),
        (event("time > 3", "x", k="1"), "its delay depends on x"),
        (event("time > on", on="on + 2"), "no fixed time: its trigger depends on on"),
        (event("time > 3", "-1", k="1"), "the delay -1"),
        (event("time > 3", z="1"), "assigns z, which is undefined"),
        (event("sin(time) > 0", "7", y="x"), "still wait for its delay"),
    ],
)
def test_refusals(read, refused, words):
    with pytest.raises(InputError, match=words):
        read(*CLOCK, *CONSTANTS, refused)


def test_a_total_that_jumps_by_an_unknown_amount_is_no_law(read):
    pairs = (species(name, 1) for name in "ABCD")
    network = (compartment(), *pairs, reaction("R", "A", "B", "A"), reaction("S", "C", "D", "C"))
    problem = read(*network, event("time >= 1", A="A + 2", C="5"))
    assert laws_of(problem, 0, problem.start).named_totals(problem.start + gained(problem, 1)) == {"A + B": 4}
