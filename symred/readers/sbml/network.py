"""From the components of an SBML model to the arguments of `Model`.

Every id becomes the symbol of that name, and means what it means in the file's own formulas.
"""

import math
from collections import Counter
from collections.abc import Iterator

import libsbml
import sympy as sp

from symred.algebra.expressions import by_name, substitute, symbols_in, symbols_of
from symred.errors import warn
from symred.evaluation.routine import in_order, needed
from symred.model.flow import Model
from symred.model.reactions import Reaction, contributions
from symred.printing.names import fresh, listing
from symred.readers.sbml.document import Document, label
from symred.readers.sbml.mathml import Mathematics, double

Formulas = dict[sp.Symbol, sp.Expr]
_NO_STOICHIOMETRY = 'It has no stoichiometry, and Level 3 has no default. Add stoichiometry="1".'


class Network:
    def __init__(self, document: Document) -> None:
        self.document, self.source = document, document.model
        self.elements = self._by_id()
        self._locals = Counter(p.getId() for r in self.source.getListOfReactions() for p in _local_parameters(r))
        self._taken = {*self.elements, *self._locals}
        self.time = self._fresh("t", "time")
        self.math = Mathematics(document, self.time, self._symbol, self._rate_of, self._named)
        self.values: Formulas = {}  # at t = 0, of parameters and states alike
        self.definitions: Formulas = {}
        self.rate_rules: Formulas = {}
        self.starts: dict[sp.Symbol, sp.Symbol] = {}  # {state: the parameter that holds its initial value}
        self._derivatives: dict[sp.Symbol, sp.Symbol] = {}  # {argument of rateOf: the name of its rate}
        self._names: dict[tuple[str, sp.Expr], sp.Symbol] = {}
        self._mentioned: set[str] = set()
        self._read_rules()
        laws = {r.getId(): self._law(r) for r in self.source.getListOfReactions()}
        self._read_values()
        self.reactions = [self._reaction(r, laws[r.getId()]) for r in self.source.getListOfReactions()]
        self.definitions |= {sp.Symbol(name): law for name, law in laws.items() if name in self._mentioned}
        self.states = self._states()
        self._define_derivatives()
        self._check_compartments()
        self.states = self.states or self._stand_in()
        self._settle_values()

    def model(self) -> Model:
        # As equations, since only they can say that time is not called t.
        equations = [
            sp.Eq(sp.Derivative(sp.Function(x.name)(self.time), self.time), self.rate_rules.get(x, 0), evaluate=False)
            for x in self.states
        ]
        model = Model(
            equations,
            eps=False,
            reactions=self.reactions,
            definitions=self.definitions,
            params={name: value for name, value in self.values.items() if name not in self.states},
            initial={x: self.values[x] for x in self.states if x in self.values},
            real=[x for x in self.rate_rules if not isinstance(self.elements[x.name], libsbml.Species)],
            title=" ".join((self.source.getName() or self.source.getId()).split()),
        )
        return model._replace(marked_by_sbml=model.formal)

    # Names

    def _by_id(self) -> dict[str, libsbml.SBase]:
        source = self.source
        found: dict[str, libsbml.SBase] = {}
        lists = [source.getListOfCompartments(), source.getListOfSpecies(), source.getListOfParameters()]
        lists += [source.getListOfReactions(), source.getListOfFunctionDefinitions()]
        lists += [[part for r in source.getListOfReactions() for part in _participants(r) if self._has_meaning(part)]]
        for element in (element for elements in lists for element in elements):
            if not element.getId():
                raise self.document.error(element, "It has no id. Give it one.")
            if (first := found.setdefault(element.getId(), element)) is not element:
                raise self.document.error(element, f"{label(first)} has the same id. Rename one of them.")
        return found

    def _has_meaning(self, participant: libsbml.SpeciesReference) -> bool:
        """Whether its id stands for its stoichiometry."""
        return self.document.level >= 3 and participant.isSetId()

    def _fresh(self, *wishes: str) -> sp.Symbol:
        name = fresh(wishes, self._taken)
        self._taken.add(name)
        return sp.Symbol(name)

    def _symbol(self, name: str) -> sp.Symbol | None:
        if name not in self.elements or isinstance(self.elements[name], libsbml.FunctionDefinition):
            return None
        self._mentioned.add(name)
        return sp.Symbol(name)

    def _referred(self, element: libsbml.SBase, name: str, *kinds: type) -> libsbml.SBase:
        """The element that an attribute of this one names."""
        if not isinstance(self.elements.get(name), kinds):
            wanted = " or ".join(kind.__name__.lower() for kind in kinds[:3])
            raise self.document.error(element, f"There is no {wanted} with the id {name!r}. Declare it.")
        self._mentioned.add(name)
        return self.elements[name]

    def _named(self, wish: str, value: sp.Expr) -> sp.Symbol:
        if (wish, value) not in self._names:
            self._names[wish, value] = name = self._fresh(wish)
            (self.values if value.is_number else self.definitions)[name] = value
        return self._names[wish, value]

    def _rate_of(self, symbol: sp.Symbol) -> sp.Symbol:
        if symbol not in self._derivatives:
            self._derivatives[symbol] = self._fresh(f"{symbol}_rate")
        return self._derivatives[symbol]

    # Rules and values

    def _read_rules(self) -> None:
        """One without mathematics has no effect, by the specification."""
        kinds = libsbml.Species, libsbml.Parameter, libsbml.Compartment, libsbml.SpeciesReference
        for rule in (rule for rule in self.source.getListOfRules() if rule.isSetMath()):
            target, name = self._referred(rule, rule.getVariable(), *kinds), sp.Symbol(rule.getVariable())
            if name in self.definitions or name in self.rate_rules:
                raise self.document.error(rule, f"{name} has two rules. Keep one.")
            if target.getConstant() and self.document.level > 1:
                raise self.document.error(rule, f'{name} is declared constant. Give it constant="false".')
            (self.rate_rules if rule.isRate() else self.definitions)[name] = self.math.formula(rule)
        for assignment in (a for a in self.source.getListOfInitialAssignments() if a.isSetMath()):
            name = sp.Symbol(self._referred(assignment, assignment.getSymbol(), *kinds).getId())
            if name in self.definitions or name in self.values:
                raise self.document.error(assignment, f"{name} is assigned twice at t = 0. Keep one assignment.")
            self.values[name] = self.math.formula(assignment)

    def _read_values(self) -> None:
        for name, element in self.elements.items():
            if sp.Symbol(name) not in self.definitions and (value := self._declared_value(element)) is not None:
                self.values.setdefault(sp.Symbol(name), value)

    def _declared_value(self, element: libsbml.SBase) -> sp.Expr | None:
        if isinstance(element, libsbml.Parameter) and element.isSetValue():
            return double(element.getValue())
        if isinstance(element, libsbml.Compartment) and (element.isSetSize() or self.document.level == 1):
            return double(element.getSize())
        if isinstance(element, libsbml.Species) and element.isSetInitialAmount():
            if element.isSetInitialConcentration():
                raise self.document.error(element, "It has an initial amount and an initial concentration. Keep one.")
            return double(element.getInitialAmount()) / self._volume(element)
        if isinstance(element, libsbml.Species) and element.isSetInitialConcentration():
            size = sp.Symbol(element.getCompartment()) / self._volume(element)
            return double(element.getInitialConcentration()) * size
        if isinstance(element, libsbml.SpeciesReference) and element.getId() in self._mentioned:
            return double(element.getStoichiometry()) if _has_stoichiometry(element) else None
        return None

    def _volume(self, species: libsbml.Species) -> sp.Expr:
        """The amount of the species for each unit of its symbol."""
        compartment = self._referred(species, species.getCompartment(), libsbml.Compartment)
        size = sp.Symbol(compartment.getId())
        sized = compartment.isSetSize() or size in self.values or size in self.definitions
        point = compartment.getSpatialDimensionsAsDouble() == 0 and not sized
        return sp.S.One if point or species.getHasOnlySubstanceUnits() else size

    # Reactions

    def _law(self, reaction: libsbml.Reaction) -> sp.Expr:
        law = reaction.getKineticLaw()
        if law is None or not law.isSetMath():
            raise self.document.error(
                reaction, "It has no <kineticLaw> with a formula, so its rate is unknown. Add one."
            )
        scope: dict[str, sp.Symbol] = {}
        for parameter in _local_parameters(reaction):
            name = parameter.getId()
            if name in scope:
                raise self.document.error(law, f"It has two local parameters called {name}. Keep one.")
            unique = self._locals[name] == 1 and name not in self.elements
            scope[name] = sp.Symbol(name) if unique else self._fresh(f"{reaction.getId()}_{name}")
            if parameter.isSetValue():
                self.values[scope[name]] = double(parameter.getValue())
        return self.math.formula(law, scope)

    def _reaction(self, reaction: libsbml.Reaction, law: sp.Expr) -> Reaction:
        sides = [self._side(parts) for parts in (reaction.getListOfReactants(), reaction.getListOfProducts())]
        volumes = {x: self._volume(self.elements[x.name]) for side in sides for x in side}
        if len(set(volumes.values())) == 1:  # the rate is then one of concentration, and the numbers stay whole
            law = _divided(law, next(iter(volumes.values())))
        else:
            sides = [{x: number / volumes[x] for x, number in side.items()} for side in sides]
        return Reaction(sides[0], sides[1], rate=law, fast=reaction.getFast(), name=reaction.getId())

    def _side(self, participants: libsbml.ListOfSpeciesReferences) -> Formulas:
        side: Formulas = {}
        for participant in participants:
            species = self._referred(participant, participant.getSpecies(), libsbml.Species)
            name = sp.Symbol(species.getId())
            if species.getBoundaryCondition():
                continue
            if species.getConstant() or name in self.definitions or name in self.rate_rules:
                what = "is constant" if species.getConstant() else "has a rule"
                message = f'{name} {what}, so a reaction cannot change it. Give it boundaryCondition="true".'
                raise self.document.error(participant, message)
            side[name] = side.get(name, 0) + self._stoichiometry(participant) * self._conversion_factor(species)
        return side

    def _stoichiometry(self, participant: libsbml.SpeciesReference) -> sp.Expr:
        if participant.isSetStoichiometryMath() and participant.getStoichiometryMath().isSetMath():
            return self.math.formula(participant.getStoichiometryMath())
        if self._has_meaning(participant) and participant.getId() in self._mentioned:
            name = sp.Symbol(participant.getId())
            if not any(name in given for given in (self.values, self.definitions, self.rate_rules)):
                warn(f"{self.document.where(participant)}: {_NO_STOICHIOMETRY} Until then {name} has no value.")
            return name
        if self.document.level >= 3 and not _has_stoichiometry(participant):
            raise self.document.error(participant, _NO_STOICHIOMETRY)
        number = double(participant.getStoichiometry()) / participant.getDenominator()
        if self._has_meaning(participant):  # no formula uses the id, so the reaction can have the plain number
            self.definitions[sp.Symbol(participant.getId())] = number
        return number

    def _conversion_factor(self, species: libsbml.Species) -> sp.Expr:
        owner = species if species.isSetConversionFactor() else self.source
        if not owner.isSetConversionFactor():
            return sp.S.One
        return sp.Symbol(self._referred(owner, owner.getConversionFactor(), libsbml.Parameter).getId())

    # What changes in time, and what does not

    def _states(self) -> dict[sp.Symbol, None]:
        species = [s for s in self.source.getListOfSpecies() if not s.getBoundaryCondition() and not s.getConstant()]
        free = {sp.Symbol(s.getId()) for s in species} - self.definitions.keys()
        return dict.fromkeys(x for x in map(sp.Symbol, self.elements) if x in free or x in self.rate_rules)

    def _stand_in(self) -> dict[sp.Symbol, None]:
        """A model needs an equation, so where there is none one constant becomes a state with the rate 0."""
        if self.definitions and self.time.name == "t":
            return {}
        if not self.values:
            raise self.document.error(self.source, "It has no species, rule or parameter to simulate.")
        return {next(reversed(self.values)): None}

    def _define_derivatives(self) -> None:
        rates = contributions(self.reactions) | self.rate_rules if self._derivatives else {}
        for symbol, name in self._derivatives.items():
            if symbol in self.definitions:
                message = f"rateOf cannot be applied to {symbol}, which a formula defines. Write out the derivative."
                raise self.document.error(self.elements.get(symbol.name, self.source), message)
            self.definitions[name] = rates.get(symbol, sp.S.Zero)

    def _sources(self, expr: sp.Expr) -> frozenset[sp.Symbol]:
        return symbols_in([expr, *needed(self.definitions, [expr]).values()])

    def _check_compartments(self) -> None:
        for compartment in self.source.getListOfCompartments():
            if not self._sources(sp.Symbol(compartment.getId())).isdisjoint([self.time, *self.states]):
                raise self.document.error(
                    compartment,
                    "A rule makes its size vary, and only compartments of constant size are supported. "
                    "Make the size a parameter, and write the species as amounts.",
                )

    def _settle_values(self) -> None:
        """Write the values without rules and time, and those of parameters without states either."""
        at_start = {self.time: sp.S.Zero}
        for name, value in in_order(needed(self.definitions, self.values.values())).items():
            at_start[name] = substitute(value, at_start)
        self.values = {name: substitute(value, at_start) for name, value in self.values.items()}
        in_order(self.values)
        pending = [name for name in self.values if name not in self.states]
        for name in pending:
            for state in by_name(x for x in symbols_of(self.values[name]) if x in self.states and x not in self.starts):
                self.starts[state] = start = self._fresh(f"{state}_0", f"{state}_start")
                if state in self.values:
                    self.values[start] = self.values[state]
                    pending.append(start)
                self.values[state] = start
            self.values[name] = substitute(self.values[name], self.starts)

    def warn_of_fast_rates(self, model: Model) -> None:
        """A reduction takes a fast rate at its equilibrium, where it is 0, and not at the small value that it has."""
        quick = [reaction for reaction in model.reactions if reaction.fast]
        moved = {*model.fast_species, *contributions(quick)}
        used = [f"the rate of {reaction.name}" for reaction in quick if reaction.name in self._mentioned]
        used += [f"rateOf({x})" for x in self._derivatives if x in moved]
        if used:
            warn(
                f"The file's formulas use {listing(used)}, which the fast dynamics set. A reduction of order 0 "
                "counts their part as 0, so check whatever depends on it with `compare`."
            )


def _local_parameters(reaction: libsbml.Reaction) -> list[libsbml.Parameter]:
    law = reaction.getKineticLaw()
    return [law.getParameter(i) for i in range(law.getNumParameters())] if law is not None else []


def _has_stoichiometry(participant: libsbml.SpeciesReference) -> bool:
    """Some tools write NaN for one that is not set."""
    return participant.isSetStoichiometry() and not math.isnan(participant.getStoichiometry())


def _participants(reaction: libsbml.Reaction) -> Iterator[libsbml.SpeciesReference]:
    yield from reaction.getListOfReactants()
    yield from reaction.getListOfProducts()


def _divided(law: sp.Expr, volume: sp.Expr) -> sp.Expr:
    """law/volume, with the volume cancelled if every term has it."""
    quotient = _cancelled(law, volume)
    return law / volume if quotient is None else quotient


def _cancelled(law: sp.Expr, volume: sp.Expr) -> sp.Expr | None:
    if law == 0 or volume in sp.Mul.make_args(law):
        return law / volume
    if volume not in symbols_of(law):
        return None
    if law.is_Mul:
        found = ((i, _cancelled(factor, volume)) for i, factor in enumerate(law.args))
        return next((sp.Mul(*law.args[:i], q, *law.args[i + 1 :]) for i, q in found if q is not None), None)
    if law.is_Add:
        terms = [_cancelled(term, volume) for term in law.args]
        return None if None in terms else sp.Add(*terms)
    if isinstance(law, sp.Piecewise):
        pieces = [(_cancelled(value, volume), test) for value, test in law.args]
        return None if any(value is None for value, _ in pieces) else sp.Piecewise(*pieces)
    return None
