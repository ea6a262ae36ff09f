"""Small SBML files, written as text with formulas in libSBML's infix notation."""

import re

import pytest

libsbml = pytest.importorskip("libsbml")

NAMESPACES = {
    (2, 4): "http://www.sbml.org/sbml/level2/version4",
    (3, 1): "http://www.sbml.org/sbml/level3/version1/core",
    (3, 2): "http://www.sbml.org/sbml/level3/version2/core",
}
LISTS = {
    "functionDefinition": "FunctionDefinitions",
    "compartment": "Compartments",
    "species": "Species",
    "parameter": "Parameters",
    "initialAssignment": "InitialAssignments",
    "(assignment|rate|algebraic)Rule": "Rules",
    "reaction": "Reactions",
    "event": "Events",
}


def math(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).split("?>")[1]


def compartment(name="cell", size=1, dimensions=3):
    sized = "" if size is None else f'size="{size}"'
    return f'<compartment id="{name}" {sized} spatialDimensions="{dimensions}" constant="false"/>'


def species(name, first, place="cell", amounts=False, boundary=False, more=""):
    flags = f'hasOnlySubstanceUnits="{amounts}" boundaryCondition="{boundary}"'.replace("True", "true")
    first = first if isinstance(first, str) else f'initialConcentration="{first}"'
    flags = flags.replace("False", "false")
    return f'<species id="{name}" compartment="{place}" {first} {flags} constant="false" {more}/>'


def parameter(name, value=None):
    return f'<parameter id="{name}" {"" if value is None else f"value={str(value)!r}"} constant="false"/>'


def rule(kind, name, formula):
    return f'<{kind}Rule variable="{name}">{math(formula)}</{kind}Rule>'


def initial(name, formula):
    return f'<initialAssignment symbol="{name}">{math(formula)}</initialAssignment>'


def function(name, formula):
    return f'<functionDefinition id="{name}">{math(formula)}</functionDefinition>'


def reaction(name, reactant, product, law, local=None, gain='stoichiometry="1" constant="true"/>', more=""):
    """reactant → product; gain ends the product's element."""
    own = "".join(f'<localParameter id="{k}" value="{v}"/>' for k, v in (local or {}).items())
    return (
        f'<reaction id="{name}" reversible="false" {more}><listOfReactants>'
        f'<speciesReference species="{reactant}" stoichiometry="1" constant="true"/></listOfReactants>'
        f'<listOfProducts><speciesReference species="{product}" {gain}</listOfProducts>'
        f"<kineticLaw>{math(law)}"
        f"{own and f'<listOfLocalParameters>{own}</listOfLocalParameters>'}</kineticLaw></reaction>"
    )


def document(*elements, level=(3, 2), model="", root=""):
    lists = ""
    for tag, plural in LISTS.items():
        if members := "".join(each for each in elements if re.match(f"<{tag} ?[ >]", each)):
            lists += f"<listOf{plural}>{members}</listOf{plural}>\n"
    if level[0] == 2:
        lists = re.sub(r'(<speciesReference [^>]*) constant="\w+"', r"\1", lists)
        lists = lists.replace("LocalParameters", "Parameters").replace("localParameter", "parameter")
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<sbml xmlns="{NAMESPACES[level]}" level="{level[0]}" '
        f'version="{level[1]}" {root}>\n<model id="m" {model}>\n{lists}</model></sbml>'
    )


def event(trigger, delay=None, priority=None, at_trigger=True, before=True, persistent=True, **assignments):
    def flag(value):
        return f'"{str(value).lower()}"'

    parts = [f"<trigger initialValue={flag(before)} persistent={flag(persistent)}>{math(trigger)}</trigger>"]
    for tag, formula in ("priority", priority), ("delay", delay):
        parts += [] if formula is None else [f"<{tag}>{math(formula)}</{tag}>"]
    made = (f'<eventAssignment variable="{k}">{math(v)}</eventAssignment>' for k, v in assignments.items())
    parts.append(f"<listOfEventAssignments>{''.join(made)}</listOfEventAssignments>")
    return f"<event useValuesFromTriggerTime={flag(at_trigger)}>{''.join(parts)}</event>"
