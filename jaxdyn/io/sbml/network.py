"""Sorts an SBML model's quantities into states, parameters and definitions."""

import math
from collections import Counter
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from jaxdyn.errors import InputError, unknown_name
from jaxdyn.io.expressions.formulas import Expression, Linker
from jaxdyn.io.expressions.syntax import Postfix
from jaxdyn.io.expressions.writing import ONE, divided, filled, signed_sum, times
from jaxdyn.io.sbml.document import place_of
from jaxdyn.io.sbml.mathml import LIBRARY, TIME, expression_of, function_of

MAX_STATES = 300


@dataclass
class State:
    """`scale` times the state changes by the sum of `changes`, each a multiple of an independent flux."""

    rate: Expression
    scale: Postfix = ONE
    changes: dict[Hashable, Fraction] = field(default_factory=dict)


def at_start(name: str) -> str:
    """The name of a quantity's value at time 0."""
    return f"{name}(0)"


def unused_name(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name


class Network:
    """The differential equations of a libsbml model, before any conservation law is removed.

    A species stands for its concentration, or for its amount where SBML says so.
    """

    def __init__(self, model: Any) -> None:
        self.species = {species.getId(): species for species in model.getListOfSpecies()}
        self.compartments = {compartment.getId() for compartment in model.getListOfCompartments()}
        self.definitions = LIBRARY | dict(map(function_of, model.getListOfFunctionDefinitions()))
        self._model = model
        self._values: dict[str, Expression | None] = {}
        self.assigned: dict[str, Expression] = {}
        self._terms: dict[str, list[tuple[float, Postfix]]] = {}
        self._require_unique_names()
        self._declare_quantities()
        for reaction in model.getListOfReactions():
            self._add_reaction(reaction)
        self.rate_rules, initial_assignments = self._read_rules()
        self.states = self._states()
        starts = self._starts(initial_assignments)
        values = Linker((), self.definitions | starts, str).link(starts.values()).evaluate({})
        #: Every quantity's value at time 0.
        self.initial = dict(zip(self._values, values, strict=False))
        fixed = [name for name in self._values if name not in self.assigned and name not in self.states]
        self.parameters = {name: self.initial[name] for name in fixed if name not in initial_assignments}
        # An initial assignment stays a formula, so that it follows the parameters that are swept.
        self.definitions |= starts | self.assigned
        self.definitions |= {at_start(name): Expression((name,), name) for name in self.parameters}
        self.definitions |= {name: starts[at_start(name)] for name in fixed if name in initial_assignments}
        self._refuse_assigned_volumes()

    @property
    def names(self) -> set[str]:
        return {*self.states, *self.parameters, *self.definitions}

    def linker(self) -> Linker:
        return Linker([*self.states, *self.parameters, TIME], self.definitions, str)

    def _require_unique_names(self) -> None:
        model = self._model
        kinds = model.getListOfCompartments, model.getListOfSpecies, model.getListOfParameters
        named = [element.getId() for kind in (*kinds, model.getListOfReactions) for element in kind()]
        self._taken = set(named)
        ruled = [rule.getVariable() for rule in model.getListOfRules()]
        for names, problem in ((named, "is declared twice"), (ruled, "has two rules")):
            for name, count in Counter(names).items():
                if count > 1:
                    raise InputError(f"{name!r} {problem}.")

    def _declare(self, name: str, element: Any, value: Postfix | None) -> None:
        self._taken.add(name)
        self._values[name] = Expression(value, place_of(element)) if value else None

    def _declare_quantities(self) -> None:
        for parameter in self._model.getListOfParameters():
            self._declare(parameter.getId(), parameter, _value_of(parameter))
        for compartment in self._model.getListOfCompartments():
            size = (compartment.getSize(),) if compartment.isSetSize() else ONE
            self._declare(compartment.getId(), compartment, size)
        for name, species in self.species.items():
            volume = self._volume(species)
            if species.isSetInitialConcentration():
                to_amount = (species.getCompartment(),) if volume == ONE else ONE
                value = times((species.getInitialConcentration(),), to_amount)
            else:
                value = divided(
                    (species.getInitialAmount() if species.isSetInitialAmount() else 0.0,), volume
                )
            self._declare(name, species, value)

    def _volume(self, species: Any) -> Postfix:
        """What turns the species' value into an amount."""
        compartment = self._model.getCompartment(species.getCompartment())
        if compartment is None:
            raise InputError(f"{place_of(species)}: Its compartment is not declared.")
        is_amount = species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0
        return ONE if is_amount else (compartment.getId(),)

    def _add_reaction(self, reaction: Any) -> None:
        name, law = reaction.getId(), reaction.getKineticLaw()
        if law is None:
            raise InputError(f"{place_of(reaction)}: The reaction has no kinetic law.")
        local = {}
        for parameter in map(law.getParameter, range(law.getNumParameters())):
            local[parameter.getId()] = unused_name(f"{name}_{parameter.getId()}", self._taken)
            self._declare(local[parameter.getId()], parameter, _value_of(parameter))
        self._values[name], self.assigned[name] = None, expression_of(law, reaction, local)
        for sign, references in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
            for reference in references:
                if (species := reference.getSpecies()) not in self.species:
                    raise InputError(
                        f"{place_of(reaction)}: {unknown_name('species', species, self.species)}"
                    )
                number, factor = self._stoichiometry(reference)
                self._terms.setdefault(species, []).append((sign * number, times(factor, (name,))))

    def _stoichiometry(self, reference: Any) -> tuple[float, Postfix]:
        """A number, and a factor that is 1 unless a formula sets the stoichiometry."""
        if reference.isSetStoichiometryMath():
            return 1.0, expression_of(reference.getStoichiometryMath()).postfix
        number = (reference.getStoichiometry() if reference.isSetStoichiometry() else 1.0) / max(
            reference.getDenominator(), 1
        )
        if not math.isfinite(number):
            raise InputError(f"{place_of(reference)}: The stoichiometry must be a finite number.")
        if name := reference.getId():
            self._declare(name, reference, (number,))
            if self._model.getRuleByVariable(name) or self._model.getInitialAssignment(name):
                return 1.0, (name,)
            self.assigned[name] = Expression((number,), place_of(reference))
        return number, ONE

    def _read_rules(self) -> tuple[dict[str, Expression], dict[str, Expression]]:
        rate_rules: dict[str, Expression] = {}
        initial_assignments: dict[str, Expression] = {}
        rules = [
            (rule, rule.getVariable(), rate_rules if rule.isRate() else self.assigned)
            for rule in self._model.getListOfRules()
        ]
        starts = [(a, a.getSymbol(), initial_assignments) for a in self._model.getListOfInitialAssignments()]
        for element, name, table in rules + starts:
            if name not in self._values:
                raise InputError(f"{place_of(element)}: {unknown_name('name', name, self._values)}")
            table[name] = expression_of(element)
        return rate_rules, initial_assignments

    def _states(self) -> dict[str, State]:
        states = {}
        for name, species in self.species.items():
            reacts = name in self._terms and not (species.getBoundaryCondition() or species.getConstant())
            if name in self.rate_rules or name in self.assigned:
                if reacts:
                    raise InputError(f"{place_of(species)}: Both a rule and reactions change the species.")
                if name in self.rate_rules:
                    states[name] = State(self.rate_rules[name])
            elif reacts or self._volume(species)[0] in self.rate_rules:
                states[name] = self._reacting(species, self._terms[name] if reacts else [])
        states |= {name: State(rate) for name, rate in self.rate_rules.items() if name not in states}
        if len(states) > MAX_STATES:
            raise InputError(f"The model has {len(states)} states, more than the limit of {MAX_STATES}.")
        return states

    def _reacting(self, species: Any, terms: list[tuple[float, Postfix]]) -> State:
        volume = self._volume(species)
        factor = species.getConversionFactor() or self._model.getConversionFactor()
        scale = divided(volume, (factor,) if factor else ONE)
        rate = divided(signed_sum(terms), scale)
        if growth := self.rate_rules.get(str(volume[0])):
            parts = {"x": (species.getId(),), "growth": growth.postfix, "volume": volume}
            rate = filled("rate - x*growth/volume", rate=rate, **parts)
        changes: dict[Hashable, Fraction] = {}
        for number, flux in terms:
            changes[flux] = changes.get(flux, Fraction()) + Fraction(repr(number))
        return State(Expression(rate, place_of(species)), scale, changes)

    def _starts(self, initial_assignments: dict[str, Expression]) -> dict[str, Expression]:
        """Each quantity at time 0, in terms of the others at time 0."""
        starts = {}
        for name, declared in self._values.items():
            expression = self.assigned.get(name) or initial_assignments.get(name) or declared
            if expression is None:
                raise InputError(f"The parameter {name!r} has no value. Give it one.")
            for term in expression.postfix:
                if isinstance(term, str) and term != TIME and term not in self._values:
                    raise InputError(f"{expression.place}: {unknown_name('name', term, self._values)}")
            terms = (at_start(term) if isinstance(term, str) else term for term in expression.postfix)
            starts[at_start(name)] = Expression(tuple(terms), expression.place)
        return starts | {at_start(TIME): Expression((0.0,), "time")}

    def _refuse_assigned_volumes(self) -> None:
        """Dilution needs the rate at which a compartment grows, and an assignment rule gives none."""
        linker = self.linker()
        unruled = self.species.keys() - self.rate_rules.keys() - self.assigned.keys()
        for name in sorted({str(self._volume(self.species[name])[0]) for name in unruled}):
            rule = self.assigned.get(name)
            if rule and set(linker.link([rule]).inputs) - self.parameters.keys():
                raise InputError(
                    f"{rule.place}: A compartment whose size varies by an assignment rule is not supported. "
                    "Give it a rate rule, or its species hasOnlySubstanceUnits."
                )


def _value_of(parameter: Any) -> Postfix | None:
    return (parameter.getValue(),) if parameter.isSetValue() else None
