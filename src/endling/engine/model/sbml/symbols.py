"""What each SBML id becomes: its name, its meaning in a formula, and its value at time 0.

A species is held as an amount under its own id. Where SBML means its concentration, that is
the amount over the compartment.
"""

import functools
from collections.abc import Mapping
from typing import Any

from endling.engine.model.calculus import ONE, ZERO, times
from endling.engine.model.expression import TIME, Expr, name, node
from endling.engine.model.parser import KEYWORDS
from endling.engine.model.sbml.mathml import MathReader, literal, replaced
from endling.errors import InputError, suggest

_RESERVED = ("t", *KEYWORDS)
_LONGEST_STEM = 90


class Symbols:
    def __init__(self, model: Any) -> None:
        self._math = MathReader(model)
        self.species = _by_id(model.getListOfSpecies())
        self.compartments = _by_id(model.getListOfCompartments())
        self.reactions = _by_id(model.getListOfReactions())
        references = [
            reference
            for reaction in self.reactions.values()
            for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
            if reference.isSetId() and model.getLevel() > 2
        ]
        valued = [*self.species.values(), *self.compartments.values()]
        self.quantities = _by_id([*valued, *model.getListOfParameters(), *references])
        rules = [rule for rule in model.getListOfRules() if rule.isSetMath()]
        self.assigned = self._formulas([(r.getVariable(), r) for r in rules if r.isAssignment()])
        self.driven = self._formulas([(r.getVariable(), r) for r in rules if r.isRate()])
        starts = [each for each in model.getListOfInitialAssignments() if each.isSetMath()]
        self._starts = self._formulas([(each.getSymbol(), each) for each in starts])
        self.reset = {
            self.known(assignment.getVariable(), "an event")
            for event in model.getListOfEvents()
            for assignment in event.getListOfEventAssignments()
        }
        for key in self.assigned.keys() & (self.driven.keys() | self.reset):
            raise InputError(f"'{key}' has an assignment rule and is also changed. Keep one.")

        self._taken = {*self.quantities, *_RESERVED}
        self.labels = {
            key: self.fresh(key) if key in _RESERVED or len(key) > _LONGEST_STEM else key
            for key in self.quantities
        }
        # A rate rule gives the slope of a concentration. Where the compartment varies, the slope
        # of the amount is not known, so the concentration is the variable.
        self.concentrations = {
            key: self.fresh(f"{key}_concentration")
            for key in self.species
            if key in self.driven and self.volume(key) is not ONE and self.varies(self.home(key))
        }
        self._owners = {label: key for key, label in self.labels.items()}
        self.locals: dict[str, Expr] = {}
        self._rates: dict[str, Expr] = {}

    def _formulas(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = {}
        for key, element in pairs:
            if self.known(key, f"line {element.getLine()}") in found:
                raise InputError(f"line {element.getLine()}: '{key}' is given twice. Keep one.")
            found[key] = element.getMath()
        return found

    def known(self, key: str, where: str, among: Mapping[str, Any] | None = None) -> str:
        among = self.quantities if among is None else among
        if key not in among:
            raise InputError(f"{where} uses '{key}', which is not declared. {suggest(key, among)}")
        return key

    def fresh(self, stem: str) -> str:
        """A name like this one that nothing else has."""
        label = stem = stem[:_LONGEST_STEM]
        copies = 0
        while label in self._taken:
            copies += 1
            label = f"{stem}_{copies if copies > 1 else ''}"
        self._taken.add(label)
        return label

    def varies(self, key: str) -> bool:
        return key in self.assigned or key in self.driven or key in self.reset

    def home(self, species: str) -> str:
        compartment = self.species[species].getCompartment()
        return self.known(compartment, f"species '{species}'", self.compartments)

    def volume(self, key: str) -> Expr:
        """What turns the id's value in a formula into the value that is held."""
        if key not in self.species or self.species[key].getHasOnlySubstanceUnits():
            return ONE
        if self.compartments[self.home(key)].getSpatialDimensionsAsDouble() == 0:
            return ONE
        return name(self.labels[self.home(key)])

    def read(self, tree: Any, where: str, shadows: Mapping[str, Expr] | None = None) -> Expr:
        def meaning(key: str) -> Expr:
            if shadows and key in shadows:
                return shadows[key]
            if key in self.reactions:
                return self.rate(key)
            held = name(self.labels[self.known(key, where)])
            return held if self.volume(key) is ONE else node("/", held, self.volume(key))

        return self._math(tree, meaning, where)

    def rate(self, reaction: str) -> Expr:
        """The kinetic law. Its local parameters are named after the reaction."""
        if reaction not in self._rates:
            where, law = f"reaction '{reaction}'", self.reactions[reaction].getKineticLaw()
            if law is None:
                raise InputError(f"{where} has no kinetic law. Give it one.")
            shadows = {}
            for each in map(law.getParameter, range(law.getNumParameters())):
                if not each.isSetValue():
                    raise InputError(f"{where}: '{each.getId()}' has no value. Give it one.")
                label = self.fresh(f"{reaction}_{each.getId()}")
                self.locals[label], shadows[each.getId()] = literal(each.getValue()), name(label)
            self._rates[reaction] = self.read(law.getMath(), where, shadows)
        return self._rates[reaction]

    def rule(self, key: str) -> Expr:
        """What an assignment rule holds the id at."""
        return times(self.read(self.assigned[key], f"the rule for '{key}'"), self.volume(key))

    def start(self, key: str) -> Expr | None:
        """The value held at time 0, if the file gives one."""
        element = self.quantities[key]
        if key in self.assigned:
            return self.rule(key)
        if key in self._starts:
            given = self.read(self._starts[key], f"the initial assignment of '{key}'")
            return times(given, self.volume(key))
        if key in self.species:
            if element.isSetInitialConcentration():
                size = name(self.labels[self.home(key)])
                return times(literal(element.getInitialConcentration()), size)
            return literal(element.getInitialAmount()) if element.isSetInitialAmount() else None
        if key in self.compartments:
            return literal(element.getSize()) if element.isSetSize() else ONE
        if element.getElementName() == "speciesReference":
            return literal(element.getStoichiometry()) if element.isSetStoichiometry() else ONE
        return literal(element.getValue()) if element.isSetValue() else None

    def frozen(self, expr: Expr) -> Expr:
        """The value at time 0, in terms of constants alone."""

        @functools.cache
        def at_start(label: str) -> Expr:
            key = self._owners.get(label)
            if label == TIME.label:
                return ZERO
            if key is None or not (key in self.species or self.varies(key)):
                return name(label)
            return replaced(self.required_start(key), at_start)

        return replaced(expr, at_start)

    def required_start(self, key: str) -> Expr:
        if (start := self.start(key)) is None:
            raise InputError(f"'{key}' has no value. Give it one, or an initial assignment.")
        return start


def _by_id(elements: Any) -> dict[str, Any]:
    found = {}
    for element in elements:
        if element.getId() in found:
            raise InputError(f"the id '{element.getId()}' is used twice. Rename one.")
        found[element.getId()] = element
    return found
