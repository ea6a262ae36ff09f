"""Conservation laws against stoichiometry, and restricted problems against the full ones."""

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.sparse import diags_array

from nairm_cli import InputError, Problem, solve_point
from nairm_cli.problems.conservation import OverRanges, TiedError, laws_of, restrict
from nairm_cli.problems.equations import from_equations
from nairm_cli.problems.structure import Energy, Structure

ENZYME = {"S": "-bind", "E": "cat - bind", "C": "bind - cat", "P": "cat"}
STEPS = {"bind": "1e7*S*E - 50*C", "cat": "1e-4*C"}


def labels(problem, state=None):
    return laws_of(problem, 0.0, np.ones(problem.d) if state is None else np.array(state, float)).labels


def as_function(problem):
    """The same f, with nothing known about it."""
    return Problem(problem.f, variables=problem.variables)


@pytest.mark.parametrize("disguise", [lambda problem: problem, as_function])
@pytest.mark.parametrize(
    ("equations", "definitions", "wanted"),
    [
        (ENZYME, STEPS, {"S + C + P", "E + C"}),
        ({"A2": "-r", "A": "2*r - s", "B": "s"}, {"r": "100*(A2 - A^2)", "s": "A - B"}, {"2 A2 + A + B"}),
        ({"x": "-0.04*x + 1e4*y*z", "y": "0.04*x - 1e4*y*z - 3e7*y^2", "z": "3e7*y*y"}, {}, {"x + y + z"}),
        ({"a": "-2*a/(1 + a)", "b": "a/(1 + a)/1e-15"}, {}, {"a + 2e-15 b"}),
        ({"a": "-0.3*a", "b": "0.1*a + 0.2*a", "c": "0"}, {}, {"a + b", "c"}),
        ({"a": "-a*b", "b": "-a*b"}, {}, {"a - b"}),
        ({"a": "b - a", "b": "a - b - 1e-9*b"}, {}, set()),
        ({"a": "b - a + sin(t)", "b": "a - b"}, {}, set()),
    ],
)
def test_laws_are_found_and_named(disguise, equations, definitions, wanted):
    found = labels(disguise(from_equations(equations, {}, definitions)))
    assert set(found) == wanted


def test_a_brief_input_breaks_a_law():
    dose = "heaviside(t - 7.1)*heaviside(7.1001 - t)"
    assert labels(from_equations({"a": f"b - a + {dose}", "b": "a - b"})) == []


def test_a_law_may_depend_on_the_parameters():
    equations = {"a": "b - a - leak*a", "b": "a - b"}
    assert labels(from_equations(equations, {"leak": 0})) == ["a + b"]
    assert labels(from_equations(equations, {"leak": 1e-8})) == []


@pytest.mark.parametrize("seed", range(8))
def test_random_networks_have_the_laws_of_their_stoichiometry(seed):
    random = np.random.default_rng(seed)
    d, reactions = 12, 8
    N = random.integers(-2, 3, (d, reactions)) * (random.random((d, reactions)) < 0.3)
    constants, units = 10 ** random.uniform(-5, 5, reactions), 10 ** random.uniform(-6, 6, d)
    orders = np.maximum(-N, 0) + np.eye(d, reactions)

    def f(t, u):
        return units * (N @ (constants * np.prod((u / units)[:, None] ** orders, axis=0)))

    found = laws_of(Problem(f, variables=d), 0.0, units).matrix * units
    assert len(found) == null_space(N.T).shape[1]
    assert np.abs(found @ N / np.abs(found).max(axis=1)[:, None]).max() < 1e-10


CALCIUM = {"Ca": "-4*r - 0.5*Ca", "M": "-r", "B": "r", "Out": "0.5*Ca"}, {}, {"r": "1e28*Ca^4*M - 200*B"}


@pytest.mark.parametrize("disguise", [lambda problem: problem, as_function])
def test_molar_units_make_no_false_law(disguise):
    problem = disguise(from_equations(*CALCIUM)).adjusted(start=[1e-6, 1e-7, 0, 0], conserved="auto")
    assert labels(problem, problem.start) == ["Ca + 4 B + Out", "M + B"]
    point = solve_point(problem, values={"Out": 5.844185780628216e-07}, atol=1e-16)
    np.testing.assert_allclose(point.u[:3], [3e-7, 7.11046445e-8, 2.88953555e-8], rtol=1e-5)  # by Radau


@pytest.mark.parametrize("slow", [1e-3, 1e-12, 1e-30])
def test_a_leak_counts_however_fast_the_rest_is(slow):
    equations = {"a": "1e12*(b - a) - slow*a", "b": "1e12*(a - b)"}
    assert labels(from_equations(equations, {"slow": slow})) == []
    assert labels(from_equations(equations | {"c": "slow*a"}, {"slow": slow})) == ["a + b + c"]


def test_constants_that_a_change_of_units_has_rounded_keep_their_law():
    equations = {"a": f"{7 / 3}*b - {11 / 3}*a", "b": f"{11 / 7e9}*a - {7 / 7e9}*b"}
    assert labels(from_equations(equations)) == ["4.28571e-10 a + b"]


def test_a_forward_solution_refutes_what_samples_about_the_start_cannot():
    """b overflows only once c, which starts at 1e-9, has grown."""

    def f(t, u):
        a, b, c = u
        return [b - a, a - b - b * max(c - 0.5, 0), c * (1 - c)]

    assert labels(Problem(f, variables=3, conserved="auto"), [1, 0, 1e-9]) == []


@pytest.mark.parametrize("disguise", [lambda problem: problem, as_function])
@pytest.mark.parametrize("name", ["leak", "k"])
def test_a_law_over_ranges_holds_throughout(disguise, name):
    """leak = 0 closes the system, and k = 0 parts a from b. The volume V is in the law that lasts."""
    equations = {"a": "k*(b - a)", "b": "k*(a - b)/V", "c": "1 - c - leak*d", "d": "c - 1"}

    def build(changes):
        problem = disguise(from_equations(equations, {"leak": 1, "k": 1, "V": 1} | changes))
        return problem.adjusted(start=[1, 0, 1, 1], conserved="auto")

    assert len(labels(build({name: 0}))) == 2
    over = OverRanges(build, {name: (-1, 1), "V": (1, 3)})
    for value in (0, 1):
        assert labels(over({name: value, "V": 2})) == ["a + 2 b"]


def test_a_law_of_most_of_a_range_is_not_kept():
    problem = from_equations({"a": "b - a - max(k - 0.99, 0)*a", "b": "a - b"}, {"k": 0})
    over = OverRanges(problem.adjusted(conserved="auto").with_parameters, {"k": (0, 1)})
    assert labels(over({"k": 0.5})) == []


def test_the_restricted_problem_is_the_full_one_within_its_class():
    full, home = from_equations(ENZYME, {}, STEPS), np.array([5.0, 1.0, 0.1, 0.0])
    restriction = restrict(full, home)
    assert restriction.problem.variables == ("C", "P")  # the abundant ones are solved for
    v = np.array([0.3, 2.0])
    np.testing.assert_allclose(u := restriction.expand(v), [2.8, 0.8, 0.3, 2.0])
    np.testing.assert_array_equal(restriction.problem.f(0, v), full.f(0, u)[2:])
    differenced = Problem(restriction.problem.f, variables=2).jac(0, v)
    np.testing.assert_allclose(restriction.problem.jac(0, v), differenced, rtol=1e-7)
    np.testing.assert_allclose(restriction.errors(v, np.array([1e-3, 1e-6])), [1.001e-3, 1e-3, 1e-3, 1e-6])
    assert restrict(full, home, keep=[0, 1]).problem.variables == ("S", "E")
    with pytest.raises(TiedError, match="tie E and C"):
        restrict(full, home, keep=[1, 2])


def test_a_total_of_zero_removes_its_concentrations():
    full = from_equations(ENZYME, {}, STEPS)
    full.structure = Structure(full.structure.directions, concentrations=(0, 1, 2, 3))
    assert restrict(full, np.array([5.0, 0, 0, 0])).kept.tolist() == [3]


def test_a_sparse_jacobian_stays_sparse():
    d = 200
    ends = np.r_[-1.0, np.full(d - 2, -2.0), -1.0]
    A = diags_array([np.ones(d - 1), ends, np.ones(d - 1)], offsets=[-1, 0, 1]).tocsc()
    small = restrict(Problem(lambda t, u: A @ u, A, variables=d), np.linspace(1, 2, d)).problem
    J = small.jac(0, np.ones(d - 1))
    assert J.nnz < 4 * d
    wanted = -4 * np.sin(np.pi * np.arange(1, d) / (2 * d)) ** 2
    np.testing.assert_allclose(np.sort(np.linalg.eigvals(J.toarray()).real), np.sort(wanted), rtol=1e-8)


@pytest.mark.parametrize("keep", [[], [2]])
def test_an_energy_takes_one_more_variable(keep):
    """a ⇌ b heats a body whose energy is a + T²."""
    full = from_equations({"a": "-r", "b": "r", "T": "r/(2*T)"}, {}, {"r": "a*T - b"})

    def energy(u):
        return u[:, 0] + u[:, 2] ** 2, np.column_stack([np.ones(len(u)), np.zeros(len(u)), 2 * u[:, 2]])

    full.structure = Structure(full.structure.directions, energy=Energy("energy", energy, 2))
    restriction = restrict(full, np.array([3.0, 0.0, 1.0]), keep=keep)
    state = np.array([1.75, 1.25, 1.5])
    v = state[restriction.kept]
    np.testing.assert_allclose(restriction.expand(v), state, rtol=1e-14)
    differenced = Problem(restriction.problem.f, variables=1).jac(0, v)
    np.testing.assert_allclose(restriction.problem.jac(0, v), differenced, rtol=1e-8)


def test_conserved_takes_two_words():
    with pytest.raises(InputError, match='"auto" or "none"'):
        Problem(lambda t, u: -u, variables=2, conserved="yes")
