"""SBML's meanings, against rates and solutions worked out by hand from the specification."""

import math as python
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from nairm_cli import InputError, Problem, from_sbml, simulate
from nairm_cli.problems.family import Family
from tests.problems.sbml.writing import (
    compartment,
    document,
    function,
    initial,
    math,
    parameter,
    reaction,
    rule,
    species,
)

A_AND_B = (species("A", 3), species("B", 0))
DECAY = (compartment(), *A_AND_B, reaction("R", "A", "B", "2*A"))


@pytest.fixture
def read(tmp_path):
    def read(*elements, parameters=None, text=None, encoding="utf-8", **options):
        (path := tmp_path / "m.xml").write_text(text or document(*elements, **options), encoding)
        return from_sbml(path, parameters)

    return read


def at_one(problem):
    end = solve_ivp(problem.f, (0, 1), problem.start, "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    np.testing.assert_allclose(
        problem.jac(1, end), Problem(problem.f, variables=problem.d).jac(1, end), rtol=1e-6, atol=1e-9
    )
    return dict(zip(problem.variables, end, strict=True))


def test_an_algebraic_rule_gives_the_quantity_that_nothing_else_does(read):
    rules = f"<algebraicRule>{math('x^3 + x - A^3 - A')}</algebraicRule>"
    problem = read(compartment(), *A_AND_B, parameter("x"), rules, reaction("R", "A", "B", "2*x"))
    assert problem.variables == ("A", "B", "x")
    a = 3 * np.exp(-2.0)
    np.testing.assert_allclose(simulate(problem, [0, 1]), [[3, 0, 3], [a, 3 - a, a]], rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "wanted"),
    [
        ("root(3, -8*x) + root(4, 16*x) + sqrt(9*x)", 3),
        ("log(2, 8*x) + log10(100*x) + ln(exponentiale*x)", 6),
        ("factorial(ceil(3.2*x)) + floor(-x/2) + abs(-x)", 24),
        ("quotient(-7*x, 2) + 10*rem(-7*x, 2)", -13),
        ("quotient(x, 0.1) + rem(x, 0.1) + 10*rem(1e17*x, -3)", 19.1),
        ("max(x, 4, 2) - min(3, x)", 3),
        ("arccot(2*x) + arcsec(2*x) + arccsc(2*x)", python.atan(0.5) + python.pi / 2),
        ("arccoth(2*x) + arcsech(x/2) + arccsch(x/2)", python.atanh(0.5) + python.acosh(2) + python.asinh(2)),
        ("sec(x)*cos(x) + cot(x)*tan(x) + csch(x)*sinh(x)", 3),
        ("piecewise(1, x > 2, 5, lt(0, x, 3) && !(x == 2), 9)", 5),
        ("xor(x > 0, true, x < 2) + 2*implies(x > 2, false) + 4*or() + 8*and()", 11),
        ("plus() + times() + avogadro/1e23 + time", 7.02214179),
        ("piecewise(ln(-x), x < 0, 2.5e-3)", 0.0025),
    ],
)
def test_mathml(read, formula, wanted):
    problem = read(parameter("x", 1), rule("rate", "x", formula))
    assert problem.f(0, problem.start) == pytest.approx([wanted], rel=1e-14)
    assert problem.rates(np.zeros(200), np.ones((200, 1))) == pytest.approx(wanted, rel=1e-14)


@pytest.mark.parametrize("level", [(2, 4), (3, 1), (3, 2)])
def test_amounts_concentrations_and_local_parameters(read, level):
    """6 units of A in a volume of 2 decay at the rate 1.5, into an amount in a point and a boundary."""
    fast = 'fast="false"' * (level != (3, 2))
    problem = read(
        *(compartment(size=2), compartment("dot", None, 0), parameter("k", 100)),
        *(species("A", 'initialAmount="6"'), species("B", 'initialAmount="1"', "dot")),
        *(species("C", 4, amounts=True), species("D", 5, boundary=True)),
        function("law", "lambda(k, A, k*A)"),
        reaction("R", "A", "B", "law(A, k)", {"k": 3}, more=fast),
        reaction("Q", "D", "C", "D + k", more=fast),
        level=level,
    )
    left = python.exp(-1.5)
    assert at_one(problem) == pytest.approx({"A": 3 * left, "B": 7 - 6 * left, "C": 8 + 105})


@pytest.mark.parametrize("growth", [rule("rate", "cell", "cell"), rule("assignment", "cell", "2*exp(time)")])
def test_a_growing_compartment_dilutes(read, growth):
    problem = read(
        *(compartment(size=2), *A_AND_B, species("D", 5, boundary=True), parameter("x", 0), growth),
        *(reaction("R", "A", "B", "A*cell"), rule("rate", "x", "D")),
    )
    found, e = at_one(problem), python.e
    assert [found[name] for name in "ABx"] == pytest.approx([3 / e**2, 3 / e - 3 / e**2, 5 - 5 / e])


def test_stoichiometry_that_varies(read):
    """B' = t · 2, in both levels' ways."""
    by_id = 'id="n" constant="false"/>'
    by_math = f"><stoichiometryMath>{math('time')}</stoichiometryMath></speciesReference>"
    third = read(
        compartment(), *A_AND_B, rule("assignment", "n", "time"), reaction("R", "A", "B", "2", gain=by_id)
    )
    second = read(compartment(), *A_AND_B, reaction("R", "A", "B", "2", gain=by_math), level=(2, 4))
    assert at_one(third) == at_one(second) == pytest.approx({"A": 1, "B": 1})


def test_conversion_factors(read):
    problem = read(
        *(compartment(), parameter("usual", 3), parameter("own", 5), reaction("R", "A", "B", "2")),
        *(species("A", 1), species("B", 0, more='conversionFactor="own"')),
        model='conversionFactor="usual"',
    )
    assert problem.f(0, problem.start).tolist() == [-6, 10]


def test_initial_assignments_rates_and_reactions_as_symbols(read):
    elements = (
        *(*DECAY, parameter("x"), parameter("k", 1), parameter("twice"), parameter("y")),
        *(initial("x", "rateOf(A) + y"), rule("assignment", "y", "twice + time"), initial("twice", "2*k")),
        *(initial("A", "twice"), rule("rate", "x", "R + 10*rateOf(B) + rateOf(k)")),
    )
    problem = read(*elements)
    assert problem.start.tolist() == [2, 0, -2]
    assert problem.f(0, problem.start).tolist() == [-4, 4, 44]
    assert read(*elements, parameters={"k": 2}).start.tolist() == [4, 0, -4]
    assert read(*elements, parameters={"twice": "1/2"}).start.tolist() == [0.5, 0, -0.5]


@pytest.mark.parametrize(
    ("given", "words"),
    [({"k": 1}, "Write R_k"), ({"A": 1}, "problem.start"), ({"R": 1}, "computed"), ({"cel": 1}, "mean cell")],
)
def test_parameters_name_constants(read, given, words):
    elements = (compartment(), *A_AND_B, reaction("R", "A", "B", "k*A", {"k": 2}))
    assert read(*elements, parameters={"R_k": 5, "cell": 3}).f(0, [3, 0]).tolist() == [-5, 5]
    with pytest.raises(InputError, match=words):
        read(*elements, parameters=given)


def test_a_chain_of_rules_may_be_longer_than_python_recurses(read):
    count = sys.getrecursionlimit()
    chain = [
        each
        for i in range(count)
        for each in (parameter(f"p{i}"), rule("assignment", f"p{i}", f"p{i + 1} + 1"))
    ]
    problem = read(*chain, parameter(f"p{count}", 0), rule("rate", f"p{count}", "p0"))
    assert problem.f(0, problem.start) == count


def test_a_switch_in_time_is_a_break(read):
    problem = read(parameter("x", 0), rule("rate", "x", "piecewise(1, time > 7 && time < 7.001, 0) - x"))
    assert problem.breaks_between(0, 100, problem.start) == pytest.approx([7, 7.001])


TRIGGER = f'<trigger initialValue="true" persistent="true">{math("A < 1")}</trigger>'
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
GOOD = document(*DECAY)
DISTRIB = COMP.replace("comp", "distrib")
DRAW = '<apply><csymbol definitionURL="http://www.sbml.org/sbml/symbols/distrib/normal"/><pi/><pi/></apply>'
OWN = 'xmlns:own="http://example.org/own" own:required="true"'
STUB = function("rateOf", "lambda(a, NaN)")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            document(*DECAY, f'<event id="dose" useValuesFromTriggerTime="true">{TRIGGER}</event>'),
            "event dose, which the state sets off",
        ),
        (
            document(*DECAY, f"<algebraicRule>{math('B - A')}</algebraicRule>"),
            "algebraic rule with no quantity left",
        ),
        (document(*DECAY[:3], reaction("R", "A", "B", "delay(A, 1)")), "delay in the rate of R"),
        (
            document(*DECAY[:3], reaction("R", "A", "B", "A", more='fast="true"'), level=(3, 1)),
            "fast reaction",
        ),
        (document(*DECAY, root=COMP).replace("</model>", "<comp:listOfPorts/></model>"), "package comp"),
        (document(*DECAY, root=OWN), "requires the SBML package http://example.org/own"),
        (document(*DECAY, root=COMP.replace("comp", "novel")), "requires the SBML package novel"),
        (document(*DECAY, root=DISTRIB).replace("<ci> A </ci>", DRAW), "rate of R, by distrib's normal"),
        (GOOD.replace("<ci> A </ci>", DRAW), "distrib"),
        (
            document(*DECAY, STUB).replace("<ci> A </ci>", "<apply><ci>rateOf</ci><ci>B</ci></apply>"),
            "calls rateOf in the rate of R.*COPASI",
        ),
        (GOOD.replace("<listOfSpecies>", "<notes>\n\n</notes><listOfSpecies><kind/>"), "at line 7"),
        (document(*DECAY, rule("assignment", "cell", "piecewise(1, time < 1, 2)")), "size of cell jump"),
        (document(*DECAY, rule("assignment", "cell", "A")), "by itself"),
        (document(*DECAY, rule("rate", "A", "1")), "both by a rule and by the reaction"),
        (document(*DECAY[:3], reaction("R", "A", "B", "k*A")), "uses k in the rate of R"),
        (document(*DECAY[:3], parameter("k"), reaction("R", "A", "B", "k*A")), "gives k no value"),
        (
            document(*DECAY[:3], function("g", "lambda(x, g(x + 1))"), reaction("R", "A", "B", "g(A)")),
            "itself",
        ),
        (document(parameter("x", 1)), "no variable"),
        (GOOD.replace("<sbml", '<!DOCTYPE sbml [<!ENTITY e SYSTEM "other.xml">]><sbml'), "not followed"),
        (GOOD.replace("<ci> A </ci>", "<apply><minus/>" * 2000 + "<pi/>" + "</apply>" * 2000), "too deeply"),
        (GOOD.replace("<times/>", "<laplacian/>"), "not valid SBML"),
        (GOOD.replace("<ci> A </ci>", "<cn>1,5</cn>"), "1,5 at line"),
        (GOOD.replace("<ci> A </ci>", '<cn type="integer">1.5</cn>'), "not a decimal number"),
        (GOOD.replace("<ci> A </ci>", '<cn base="2">10</cn>'), "not a decimal number"),
        (GOOD[:-40], "damaged"),
        ("<html/>", "not SBML"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_what_cannot_be_read_is_refused_by_name(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text=text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_any_encoding_and_an_unused_package_will_do(read, encoding):
    text = document(*DECAY, root=COMP, model='name="Müller"')
    assert read(text=text, encoding=encoding).f(0, [3, 0]).tolist() == [-6, 6]


def test_derived_constants_and_the_start_follow_a_changed_parameter(read, tmp_path):
    derived = (parameter("k", 1), parameter("g"), initial("g", "2*k"), initial("A", "k + g"))
    problem = read(compartment(), *A_AND_B, *derived, reaction("R", "A", "B", "g^2*A"))
    (tmp_path / "m.xml").unlink()
    changed = problem.with_parameters({"k": 5}).with_parameters({"cell": 1})
    assert (changed.parameters["g"], changed.start[0]) == (10, 15)
    slopes = Family(problem, ["k"]).derivatives([5], np.zeros(1), np.array([[3.0, 0.0]]))
    assert slopes.ravel().tolist() == [-120, 120]


@pytest.mark.parametrize("level", [(2, 4), (3, 1), (3, 2)])
@pytest.mark.parametrize("package", ["layout", "render", "fbc", "novel"])
def test_nothing_in_a_package_that_is_not_required_refuses_a_model(read, package, level):
    root = COMP.replace("comp", package).replace("true", "false")
    faulty = f'<{package}:listOfLayouts><unheardOf id="A"/></{package}:listOfLayouts>'
    elements = [
        each.replace('"false" >', '"false" fast="false">') if level < (3, 2) else each for each in DECAY
    ]
    text = document(*elements, STUB, root=root, model=f'{package}:strict="?"', level=level)
    assert read(text=text.replace("</model>", faulty + "</model>")).f(0, [3, 0]).tolist() == [-6, 6]
