"""An SBML model's elements as tables by id, with the differences between its levels ironed out."""

import math
from collections import Counter, defaultdict
from typing import Any

from nairm_cli.problems.sbml.document import Refusal


class Contents:
    """The formulas in these tables are libSBML's. One that level 3 leaves out counts as absent."""

    def __init__(self, document: Any) -> None:
        self._document = document  # the formulas die with it
        model = document.getModel()
        self.name: str = model.getId()
        self.ids: set[str] = set()  # that a formula may use
        self.values: dict[str, float] = {}  # as the elements themselves state them
        # For an initial amount that must become a concentration, or the reverse: ("/" or "*", compartment).
        self.conversions: dict[str, tuple[str, str]] = {}
        self.concentrations: dict[
            str, str
        ] = {}  # the species that mean concentrations, with their compartments
        self.factors: dict[str, str] = {}  # each species' conversion factor
        self.reactions: dict[str, tuple[Any, dict[str, str]]] = {}  # the law, and its local parameters' names
        # For each species that reactions change: (reaction, "+" or "-", a number, id or formula).
        self.changes: dict[str, list[tuple[str, str, Any]]] = defaultdict(list)
        self.locals: list[str] = []  # each as REACTION_PARAMETER

        rules = [rule for rule in model.getListOfRules() if rule.isSetMath()]
        _each_once([rule.getVariable() for rule in rules if not rule.isAlgebraic()], "has two rules for")
        self.assignments = {rule.getVariable(): rule.getMath() for rule in rules if rule.isAssignment()}
        self.rates = {rule.getVariable(): rule.getMath() for rule in rules if rule.isRate()}
        initial = [each for each in model.getListOfInitialAssignments() if each.isSetMath()]
        _each_once([each.getSymbol() for each in initial], "has two initial assignments for")
        self.initial = {each.getSymbol(): each.getMath() for each in initial}
        self.functions = {
            each.getId(): ([each.getArgument(i).getName() for i in range(each.getNumArguments())], body)
            for each in model.getListOfFunctionDefinitions()
            if (body := each.getBody()) is not None
        }

        for compartment in model.getListOfCompartments():
            self._declare(compartment.getId(), compartment.getSize() if compartment.isSetSize() else None)
        for parameter in model.getListOfParameters():
            self._declare(parameter.getId(), parameter.getValue() if parameter.isSetValue() else None)
        species = {each.getId(): each for each in model.getListOfSpecies()}
        for each in model.getListOfSpecies():
            self._add_species(each, model)
        for reaction in model.getListOfReactions():
            self._add_changes(reaction, species)
        for reaction in model.getListOfReactions():
            self._add_law(reaction)
        self.events = [
            each for each in model.getListOfEvents() if each.isSetTrigger() and each.getTrigger().isSetMath()
        ]
        parts = (part for each in self.events for part in each.getListOfEventAssignments())
        self.targets = list(dict.fromkeys(part.getVariable() for part in parts if part.isSetMath()))
        for name in self.targets:
            if name not in self.ids or name in self.reactions or name in self.assignments:
                raise Refusal(f"has an event that assigns {name}, which is undefined or given by a formula.")
        for name in (*self.assignments, *self.rates, *self.initial):
            if name not in self.ids or name in self.reactions:
                raise Refusal(f"has a rule or an initial assignment for {name}, but no such quantity.")
        changing = [name for name in species if name in self.changes or name in self.rates]
        self.variables = [*changing, *(name for name in self.rates if name not in species)]
        self.algebraic = self._matched(model, [rule.getMath() for rule in rules if rule.isAlgebraic()])
        self.variables += self.algebraic
        computed = {*self.variables, *self.assignments, *self.reactions}
        # The names that problem.parameters may have.
        self.constants = dict.fromkeys(
            name for name in (*sorted(self.ids), *self.locals) if name not in computed
        )

    def _matched(self, model: Any, rules: list[Any]) -> dict[str, Any]:
        """Each algebraic rule, by a quantity in it that may change, and that nothing else determines."""
        if not rules:
            return {}
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import maximum_bipartite_matching

        taken = {*self.variables, *self.assignments, *self.reactions, *self.targets}
        used = [self._names_in(rule) & self.ids - taken for rule in rules]
        free = [name for name in sorted(set().union(*used)) if not model.getElementBySId(name).getConstant()]
        found = maximum_bipartite_matching(
            csr_array([[name in each for name in [*free, ""]] for each in used]), "column"
        )
        if (found < 0).any():
            raise Refusal(
                "has an algebraic rule with no quantity left to determine. The model is overdetermined, or "
                "its index is 2 or more."
            )
        return {
            free[j]: rule
            for j, rule in sorted(zip(found.tolist(), rules, strict=True), key=lambda pair: pair[0])
        }

    def _names_in(self, formula: Any) -> set[str]:
        """Those that it uses, also by way of assignment rules and reactions."""
        names, pending = set(), [formula]
        while pending:
            if (part := pending.pop()) is not None:
                pending += map(part.getChild, range(part.getNumChildren()))
                if part.isName() and (name := part.getName()) not in names:
                    names.add(name)
                    pending += [self.assignments.get(name), self.reactions.get(name, [None])[0]]
        return names

    def _declare(self, name: str, value: float | None) -> None:
        if name in self.ids:
            raise Refusal(f"gives two elements the id {name}.")
        self.ids.add(name)
        if value is not None:
            self.values[name] = value

    def _add_species(self, species: Any, model: Any) -> None:
        name, place, as_amount = species.getId(), species.getCompartment(), species.isSetInitialAmount()
        as_concentration = species.isSetInitialConcentration() and not as_amount
        first = species.getInitialAmount() if as_amount else species.getInitialConcentration()
        self._declare(name, first if as_amount or as_concentration else None)
        if (compartment := model.getCompartment(place)) is None:
            raise Refusal(f"puts {name} in the compartment {place}, but does not define it.")
        sized = any(place in table for table in (self.values, self.initial, self.assignments))
        is_point = compartment.getSpatialDimensionsAsDouble() == 0 and not (sized and model.getLevel() > 2)
        if not (is_point or species.getHasOnlySubstanceUnits()):
            self.concentrations[name] = place
        if not is_point and as_amount == (name in self.concentrations):
            self.conversions[name] = ("/" if as_amount else "*", place)
        if factor := species.getConversionFactor() or model.getConversionFactor():
            self.factors[name] = factor

    def _add_changes(self, reaction: Any, species: dict[str, Any]) -> None:
        self._declare(name := reaction.getId(), None)
        for sign, references in (("-", reaction.getListOfReactants()), ("+", reaction.getListOfProducts())):
            for reference in references:
                stoichiometry, changed = self._stoichiometry(reference), reference.getSpecies()
                if changed not in species:
                    raise Refusal(f"lists {changed} in the reaction {name}, but has no such species.")
                if species[changed].getBoundaryCondition() or species[changed].getConstant():
                    continue
                if changed in self.assignments or changed in self.rates:
                    raise Refusal(
                        f"changes {changed} both by a rule and by the reaction {name}. "
                        "Make it a boundary species, or remove the rule."
                    )
                if stoichiometry is None:
                    raise Refusal(f"gives {changed} no stoichiometry in the reaction {name}.")
                self.changes[changed].append((name, sign, stoichiometry))

    def _stoichiometry(self, reference: Any) -> Any:
        formula = reference.getStoichiometryMath().getMath() if reference.isSetStoichiometryMath() else None
        number = reference.getStoichiometry() / reference.getDenominator()
        value = None if math.isnan(number) else number
        if not (name := reference.getId()):
            return value if formula is None else formula
        self._declare(name, value)
        if formula is not None:
            self.assignments[name] = formula
        return name

    def _add_law(self, reaction: Any) -> None:
        law, local = reaction.getKineticLaw(), {}
        for parameter in () if law is None else map(law.getParameter, range(law.getNumParameters())):
            name = f"{reaction.getId()}_{parameter.getId()}"
            while name in self.ids or name in self.values:
                name += "_"
            local[parameter.getId()] = name
            self.locals.append(name)
            if parameter.isSetValue():
                self.values[name] = parameter.getValue()
        self.reactions[reaction.getId()] = None if law is None else law.getMath(), local


def _each_once(names: list[str], fault: str) -> None:
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise Refusal(f"{fault} {name}.")
