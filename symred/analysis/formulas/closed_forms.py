"""Equilibria as formulas: the fast equilibria of a model in which everything is fast, and their conditions."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from symred import bounds
from symred.algebra.expressions import differentiate, substitute, symbols_in, symbols_of, written_size
from symred.algebra.forms import Forms
from symred.algebra.fraction import ONE, ZERO, Frac
from symred.algebra.quadratics import Radicals
from symred.algebra.regions import Conditions, fewest
from symred.algebra.ring import Ring
from symred.analysis.formulas.criteria import (
    LARGEST_CENTRE,
    Criteria,
    criteria,
    damping,
    has_real_on_border,
    without_roots,
)
from symred.analysis.formulas.equations import Equations, Named, region_of, used_by
from symred.analysis.formulas.form import Form, Verdict
from symred.analysis.formulas.roots import Explicit, Root
from symred.analysis.formulas.spelling import Speller
from symred.errors import LimitError, ReductionError
from symred.evaluation.routine import needed
from symred.model.mapping import SymbolMap
from symred.model.orders import Term
from symred.reduction.alternatives import at_order
from symred.reduction.fast.chart import Chart
from symred.reduction.fast.equilibria import Equilibrium, equilibria
from symred.reduction.fast.global_variables import global_variables
from symred.reduction.fast.stability import LONGEST as LONGEST_CONDITION, feasibility, may_rest_at_zero
from symred.reduction.timescales.slowfast import NO_EPS, Kind, SlowFast

MOST_VARIABLES = 6
MOST_NAMES = 200
ASSESSED = 120  # terms in a Jacobian whose stability is worked out
LONGEST = 400  # symbols in the equations or in one equilibrium, and terms in a polynomial on the way
Put = Callable[[Frac], Frac]


def closed_forms(equations: Equations) -> tuple[list[Form], bool]:
    """The equilibria that may be feasible and have short formulas, and whether no others can be feasible."""
    names = needed(equations.definitions, [*equations.rates.values(), *equations.constraints.values()])
    varies = equations.model.time in symbols_in([*equations.rates.values(), *names.values()])
    two_maps = equations.reduction is None and getattr(equations.model, "fast", None)
    if len(equations.moving) > MOST_VARIABLES or len(equations.definitions) > MOST_NAMES or varies or two_maps:
        return [], False
    try:
        with bounds.limits(terms=LONGEST, branches=32, formula=10 * LONGEST):
            return _Analysis(equations).forms()
    except (LimitError, ZeroDivisionError):
        return [], False


class _Analysis:
    def __init__(self, equations: Equations) -> None:
        self.equations, self.discrete = equations, equations.model.discrete
        self.admissible = region_of(equations.definitions, equations.real, equations.assumed)
        self.ring = self.admissible.ring
        self.region = self.admissible.assuming(map(self.ring.convert, equations.branch_assumptions))
        self.rational = Radicals(equations.moving)
        self.roots, self.complete = equations.roots, True

    def forms(self) -> tuple[list[Form], bool]:
        form = self._all_fast()
        chart = Chart.of(form, self.ring, global_variables(form, self.ring))
        self.equations.real |= set(chart.signs.real)
        if not symbols_in(total.quantity for total in chart.totals).isdisjoint(self.roots):
            return [], False
        found: list[Form] = []
        for equilibrium in equilibria(chart):
            self.region.renew()
            try:
                found += _Point(self, equilibrium).forms()
            except LimitError:
                self.complete = False
        return found, self.complete

    def _all_fast(self) -> SlowFast:
        """A root is solved for as a state is, with its equation for a rate."""
        equations, ring, reduction = self.equations, self.ring, self.equations.reduction
        sides = equations.changes | equations.constraints
        sides = {x: self.rational(side) for x, side in sides.items()} | self.rational.equations
        self.roots = (*equations.roots, *self.rational.equations)
        self.rational.is_closed = True
        if sum(map(written_size, sides.values())) > LONGEST:
            bounds.check("formula", sum(map(written_size, sides.values())) // 10, "The equations are long")
            sides = {x: Forms(ring, sides, naming=False).fraction(ring.convert(side)) for x, side in sides.items()}
            bounds.check("terms", sum(map(written_size, sides.values())), "The equations are long")
        model = reduction.equations_only if reduction else equations.model
        whole = SymbolMap({name: total for name, total in model.globals.items() if _is_constant(ring, total, sides)})
        tests = [test.func(*map(model.written_out, test.args), evaluate=False) for test in model.assumptions]
        tests += [sp.Gt(gap, 0, evaluate=False) for gap in equations.branch_assumptions]
        model = model._replace(states=tuple(sides), globals=whole, definitions=SymbolMap(), assumptions=tuple(tests))
        model.__dict__["names"] = frozenset(equations.taken)  # which a total must not be called
        terms = {x: [Term(0, term) for term in sp.Add.make_args(side)] for x, side in sides.items()}
        kind: Kind = "generation" if self.discrete else "flow"
        return SlowFast(model, kind, NO_EPS, terms, None, {}, terms)

    @cached_property
    def corrected(self) -> dict[sp.Symbol, Frac] | None:
        """The rates at order 1, where that may decide a centre."""
        own, reduction = self.equations, self.equations.reduction
        if reduction is None or reduction.order or self.discrete or self.roots or len(own.moving) > LARGEST_CENTRE:
            return None
        with suppress(ReductionError):
            other = Equations(at_order(reduction, 1), own.definitions)
            new: Named = {}
            for name, value in other.definitions.items():
                new |= {} if name in own.definitions else {name: substitute(value, new)}
            if set(other.changes) == set(own.changes):
                return {x: self.ring.convert(substitute(rate, new)) for x, rate in other.changes.items()}
        return None


def _is_constant(ring: Ring, total: sp.Expr, sides: Mapping[sp.Symbol, sp.Expr]) -> bool:
    linear = all(symbols_of(differentiate(total, {x: sp.S.One})).isdisjoint(sides) for x in sides)
    return (
        linear and not symbols_of(total).isdisjoint(sides) and ring.is_zero(ring.convert(differentiate(total, sides)))
    )


class _Located(NamedTuple):
    exists: Conditions  # free of the root, if that is unique
    facts: list[Frac]  # positive at the root
    sufficient: Conditions | None
    certain: bool


class _Point:
    """One solution of the equations. With an implicit root it may stand for several equilibria."""

    def __init__(self, analysis: _Analysis, equilibrium: Equilibrium) -> None:
        self.analysis, self.equilibrium = analysis, equilibrium
        self.equations, self.ring, self.region = analysis.equations, analysis.ring, analysis.region
        self.implicit = [g for partners in equilibrium.roots for g in partners if self.ring[g].is_implicit]
        self.rooted = bool(self.implicit)
        roots = [g for partners in equilibrium.roots for g in partners]
        single = len(roots) == 1 and self.ring[roots[0]].label not in self.equations.real
        self.root = Root(self.region, roots[0]) if single else None

    def forms(self) -> Iterator[Form]:
        feasible = [demand.value for demand in feasibility(self.equilibrium)]
        explicit = self.root.explicit() if self.root and self.implicit else None
        if explicit:
            self.root, self.implicit = None, []
        for put, demands in explicit or [Explicit(lambda value: value, [])]:
            if form := self._form(put, [*demands, *map(put, feasible)]):
                yield form

    def _at(self, formula: sp.Expr, put: Put) -> Frac | None:
        """None where it is 0/0 or infinite."""
        try:
            return put(self.equilibrium.at(self.ring.convert(self.analysis.rational(formula))))
        except ZeroDivisionError:
            return None

    def _form(self, put: Put, feasible: list[Frac]) -> Form | None:
        switches = [value for value in feasible if may_rest_at_zero(self.region, value)]
        if (present := fewest(self.region, [value for value in feasible if value not in switches])) is None:
            return None
        if self.equilibrium.chart.kept:  # a continuum
            self.analysis.complete = False
            return None
        gaps = [self._at(gap, put) for gap in self.equations.validity]
        valid = [gap for gap in gaps if gap is not None and not self.ring.is_zero(gap)]
        spell = Speller(self.ring, self.equations.taken)
        if (exists := fewest(self.region, [*map(Frac, present), *valid])) is None:
            return self._written(spell, put, (sp.false,), (sp.false,), "off the branch")
        if (located := self._located(exists)) is None:
            return None
        exists, facts, sufficient, certain = located
        found = self._criteria(put, facts)
        missing = found.missing or self._doubt(put, bool(switches), None in gaps)
        stable = fewest(self.region, [*map(Frac, exists), *found.demands])
        if stable and max(map(len, stable)) > LONGEST_CONDITION:
            stable, missing = tuple(c for c in stable if len(c) <= LONGEST_CONDITION), "the criteria are too long"
        tests = (sp.false,) if stable is None else self._stated(spell, stable)
        verdict: Verdict = (
            "undecided" if missing else "centre" if found.centre else "conditional" if tests else "stable"
        )
        form = self._written(spell, put, self._stated(spell, exists), tests, "unstable" if stable is None else verdict)
        form = replace(form, reason=missing, certain=certain)
        form = replace(form, sufficient=None if sufficient is None else self._stated(spell, sufficient))
        if form.verdict == "centre":
            form = replace(form, at_order_one=self._by_order_one(spell, stable or ()))
        return self._finished(spell, form)

    def _stated(self, spell: Speller, conditions: Conditions) -> tuple[sp.Basic, ...]:
        """With the branch's own, which the region has taken for granted."""
        granted = self.region.facts[len(self.analysis.admissible.facts) :]
        whole = fewest(self.analysis.admissible, list(map(Frac, [*granted, *conditions]))) if granted else conditions
        return (sp.false,) if whole is None else spell.tests(whole)

    def _located(self, exists: Conditions) -> _Located | None:
        """None if there is no feasible root."""
        plain = _Located(exists, list(map(Frac, exists)), None, not self.implicit)
        if self.root is None or not self.implicit:
            return plain
        bounding = [condition for condition in exists if self.root.occurs_in(Frac(condition))]
        if (crossing := self.root.existence(bounding)) is None:
            return plain
        free = fewest(self.region, [*(Frac(c) for c in exists if c not in bounding), *crossing.demands])
        if crossing.slope is None:
            return plain._replace(sufficient=free)
        return None if free is None else _Located(free, [*plain.facts, crossing.slope], None if free else (), True)

    def _criteria(self, put: Put, facts: Sequence[Frac]) -> Criteria:
        equilibrium, ring, roots = self.equilibrium, self.ring, self.analysis.roots
        try:
            matrix = equilibrium.short_jacobian
            entries = [entry for row in (matrix or {}).values() for entry in row.values()]
            if matrix is None or sum(ring.expand(entry).size for entry in entries) > ASSESSED:
                return Criteria([], missing="the criteria are too long to work out")
            settled = () if roots or equilibrium.provisos else equilibrium.settled
            found = criteria(without_roots(ring, matrix, roots), self.region, self.analysis.discrete, settled)
            demands = list(map(put, found.demands))
        except ZeroDivisionError:
            return Criteria([], missing="the equations have no derivative there, or it is a multiple root")
        except LimitError:
            return Criteria([], missing="the criteria are too long to work out")
        if self.root:
            demands = [self.root.simplest(demand, facts) for demand in demands]
        return found._replace(demands=demands)

    def _doubt(self, put: Put, switched: bool, at_pole: bool) -> str:
        """Why the conditions may not suffice, apart from the criteria."""
        branch = self.equations.reduction.branch if self.equations.reduction else None
        if switched:
            return "whether it is feasible depends on a switch in the rates"
        if branch and (branch.verdict == "undecided" or at_pole):
            return "it is not known when the branch holds"
        if branch and branch.compact_jacobian is not None and not branch.linear and len(branch.fast) <= LARGEST_CENTRE:
            matrix = {x: {x: -ONE} if branch.discrete else {} for x in branch.fast}
            for (i, j), entry in branch.compact_jacobian.items():
                if (value := self._at(self.equations.plain(entry), put)) is None:
                    return ""
                row = matrix[branch.fast[i]]
                row[branch.fast[j]] = row.get(branch.fast[j], ZERO) + value
            if has_real_on_border(self.ring, matrix, list(branch.fast), branch.discrete):
                return "the fast dynamics are not hyperbolic there"
        return ""

    def _by_order_one(self, spell: Speller, centre: Conditions) -> tuple[sp.Basic, ...] | None:
        with suppress(LimitError, ZeroDivisionError):
            if self.equilibrium.chart.totals or self.rooted or (rates := self.analysis.corrected) is None:
                return None
            damped = damping(self.ring, rates, self.equations.model.eps, self.equilibrium.values)
            if not self.ring.is_zero(damped):
                stable = fewest(self.region, [*map(Frac, centre), self.ring.expand(damped)])
                return (sp.false,) if stable is None else self._stated(spell, stable)
        return None

    def _written(
        self, spell: Speller, put: Put, exists: tuple[sp.Basic, ...], stable: tuple[sp.Basic, ...], verdict: Verdict
    ) -> Form:
        equations, chart = self.equations, self.equilibrium.chart

        def formulas(given: Mapping[sp.Symbol, sp.Expr]) -> SymbolMap[sp.Expr]:
            values = {x: self._at(formula, put) for x, formula in given.items()}
            return SymbolMap({x: spell.formula(value) for x, value in values.items() if value is not None})

        own = equations.variables if equations.reduction else (*equations.variables, *equations.roots)
        state = formulas({x: x for x in own})
        lifted, manifold = SymbolMap[sp.Expr](), equations.lifted
        if sum(map(written_size, manifold.values())) <= 10 * LONGEST:
            with suppress(LimitError):
                lifted = formulas(manifold)
        zeros = {x: value for x, value in state.items() if value == 0}
        through = {x: substitute(value, zeros) for x, value in manifold.items()}
        through = {
            x: min(value, through[x], key=_length) if x not in equations.roots else value for x, value in lifted.items()
        }
        totals = SymbolMap({y: total for y, total in chart.coordinates.items() if y != total})
        index = equations.reduction.branch.index if equations.reduction else None
        parts = state, lifted, SymbolMap(through), SymbolMap[sp.Expr](), totals, SymbolMap[sp.Expr]()
        return self._finished(spell, Form(*parts, exists, stable, verdict, branch=index))

    def _finished(self, spell: Speller, form: Form) -> Form:
        form = replace(form, constraints=SymbolMap(spell.constraints), own=frozenset(spell.radicals))
        form = replace(form, definitions=used_by(self.equations.definitions | spell.radicals, form.parts))
        size = sum(map(written_size, [*form.formulas.values(), *spell.radicals.values(), *spell.constraints.values()]))
        bounds.check("terms", size, "An equilibrium is long")
        return form


def _length(formula: sp.Expr) -> float:
    return float("inf") if formula.has(sp.nan, sp.zoo) else written_size(formula)
