"""A flow, full or reduced, in SBML's terms: species, parameters, rules and reactions."""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

import symred
from symred.algebra.expressions import substitute, symbols_in
from symred.errors import ExportError
from symred.evaluation.radicals import without_cancellation
from symred.evaluation.routine import Routine, in_order
from symred.export.code.remarks import origin
from symred.export.sbml.roots import Formulas, check_for_fold, root_rates
from symred.model.flow import Model
from symred.model.inputs import exact
from symred.model.reactions import Reaction, contributions
from symred.model.values import Binding, definer, routine_of
from symred.numerics.description import System, model_of
from symred.numerics.functions import lambdify
from symred.printing.names import listing, natural
from symred.reduction.result import Reduction


class Contents:
    """Time is slow time. Every formula has the model's functions defined."""

    def __init__(self, system: System) -> None:
        model = model_of(system)
        if not isinstance(model, Model):
            raise ExportError("SBML describes continuous time, and this is a map. Export it to another target.")
        self.system, self.model, self._define = system, model, definer(model)
        self.rules = self._defined({name: model.in_slow_time(value) for name, value in model.definitions.items()})
        self.values = self._defined(model.params)
        self.rates: Formulas = {}
        self.reactions: list[Reaction] = []
        self.constants: tuple[sp.Symbol, ...] = ()  # variables that never change
        self.species = list(model.states)
        if isinstance(system, Reduction):
            self._reduced(system)
        else:
            self._full()
        self.rules, self.rates = self._stable()
        self.parameters = self._parameters()

    def _defined(self, formulas: Mapping[sp.Symbol, sp.Expr]) -> Formulas:
        return {name: self._define(value) for name, value in formulas.items()}

    def _full(self) -> None:
        model = self.model
        self.remarks = [f"The full model, written by symred {symred.__version__}."]
        self.values |= self._defined(model.initial)
        if model.formal:
            fast = listing([*model.fast_species, *(r.name for r in model.reactions if r.fast)], 30)
            self.remarks.append(f"Marked as fast in symred, and written as ordinary here: {fast}.")
        if model.in_fast_time or model.constraints or (model.formal and model.numbers.get(model.eps) != 1):
            self.rates = self._defined(model.rates)
        else:
            self._network()
        if model.constraints:
            self._implicit(self._defined({x: model.in_slow_time(value) for x, value in model.constraints.items()}))
            self.species += model.constraints

    def _network(self) -> None:
        """A species cannot have both reactions and a rate rule, so what they leave becomes one more reaction."""
        reactions, flows = list(self.model.reactions), contributions(self.model.reactions)
        for x, rate in self.model.equations.items():
            if x not in flows:
                self.rates[x] = self._define(rate)
            elif (rest := rate - flows[x]) != 0:
                reactions.append(Reaction({}, {x: 1}, rate=rest, name=f"{x}_other"))
        self.reactions = [
            r.replace(
                rate=self._define(r.rate), reactants=self._defined(r.reactants), products=self._defined(r.products)
            )
            for r in reactions
        ]

    def _reduced(self, reduction: Reduction) -> None:
        compact, start = reduction.compact, reduction.aggregated.initial
        self.remarks = origin(reduction)
        self.constants = reduction.constants
        self.species += [y for y in compact.equations if y not in self.model.states and y not in self.constants]
        self.species += [x for x in compact.manifold if x not in self.species]
        named = {name: value for name, value in self.rules.items() if name not in compact.equations}
        self.rules = self._defined(compact.definitions)
        self.rates = self._defined({y: rate for y, rate in compact.equations.items() if y not in self.constants})
        self.values |= self._defined({y: start[y] for y in compact.equations if y in start})
        if settled := [y for y in compact.equations if y not in reduction.branch.conserved]:
            self.remarks.append(f"The initial value of {listing(settled)} is the one after the fast transient.")
        if compact.constraints:
            self._implicit(self._defined(compact.constraints))
        manifold = self._defined({x: value for x, value in compact.manifold.items() if x != value})
        # With corrections a species differs from the root that has its name.
        apart = {x: sp.Dummy(f"{x}_root") for x in compact.constraints if x in manifold}
        # And the user's abbreviation of a fast state differs from its value at the fast equilibrium.
        moved = [
            name for name in self.rules if reduction.order and named.get(name, self.rules[name]) != self.rules[name]
        ]
        apart |= {name: sp.Dummy(f"{name}_0") for name in moved}
        rules = {apart.get(name, name): value for name, value in self.rules.items()} | manifold
        self.rules = {name: substitute(value, apart) for name, value in rules.items()}
        self.rates = {apart.get(x, x): substitute(rate, apart) for x, rate in self.rates.items()}
        self.values = {apart.get(x, x): value for x, value in self.values.items()}
        self.rules = named | self.rules

    def _implicit(self, constraints: Formulas) -> None:
        numeric = lambdify(self.system)
        roots = dict(zip(constraints, numeric.roots(0.0, numeric.start).tolist(), strict=True))
        self.values |= {x: exact(value) for x, value in roots.items()}

        def at_start(exprs: list[sp.Expr], steps: Formulas) -> list[float]:
            return numeric.evaluate(routine_of(self.model, self.rules | steps, exprs), 0.0, numeric.start).tolist()

        rates, steps = root_rates(constraints, {self.model.time: sp.S.One, **self.rates}, self.rules, at_start)
        self.rates, self.rules = self.rates | rates, self.rules | steps
        if self.model.until is not None:
            binding = Binding(
                self.model, {**numeric.values, **dict(zip(numeric.variables, numeric.start, strict=True)), **roots}
            )
            field = binding.function(Routine.of(self.rules, self.rates.values()), list(self.rates))
            check_for_fold(field, binding.require(self.rates), self.model.until)
        self.remarks.append(
            f"Rate rules follow the implicit root for {listing(constraints, 30)}, up to any fold. Its initial value "
            "holds for the values in this file only: to change one, export again."
        )

    def _stable(self) -> tuple[Formulas, Formulas]:
        """The rules in order and the rates, with square roots in a form that does not cancel."""
        outputs = (*self.rules, *self.rates.values())
        routine = without_cancellation(Routine(tuple(in_order(self.rules).items()), outputs))
        return dict(routine.steps), dict(zip(self.rates, routine.outputs[len(self.rules) :], strict=True))

    def _parameters(self) -> list[sp.Symbol]:
        parts = [part for r in self.reactions for part in (r.rate, *r.reactants.values(), *r.products.values())]
        used = symbols_in([*parts, *self.rules.values(), *self.rates.values(), *self.values.values()])
        given = self.values.keys() - ({self.model.eps} if self.model.formal else set())
        plain = {*used, *given, *self.constants} - {self.model.time, *self.species, *self.rules, *self.rates}
        return [*sorted(plain, key=natural), *(x for x in (*self.rates, *self.rules) if x not in self.species)]
