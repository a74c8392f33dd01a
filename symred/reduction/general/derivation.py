"""The fast equilibrium block by block, the slow flow on it, and the first correction."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import sympy as sp

from symred.algebra.expressions import nodes
from symred.algebra.graph import components
from symred.algebra.indexed import Family, Formulas, Over, Solved, canonical, derivative, key_of, keys_of, replaced
from symred.errors import NoReductionError
from symred.model.general import GeneralModel
from symred.reduction.general.coupled import Coupled
from symred.reduction.general.ledger import Block, Ledger
from symred.reduction.general.local import Local, Option
from symred.reduction.general.scales import Scales, in_the_way
from symred.reduction.general.transfer import Transfer, is_transfer
from symred.reduction.general.trials import vanishes
from symred.reduction.selection import RANKS

TIME = Family("t")


class Equilibrium(NamedTuple):
    ledger: Ledger
    block: Block  # all of them together


def equilibria(model: GeneralModel, form: Scales, by_cases: bool = False) -> list[Equilibrium]:
    """Every branch, first those that can attract. `by_cases` joins two that a threshold parts."""
    still = [x for x, rate in form.fast.items() if rate == 0]
    if len(still) == len(form.fast):
        raise NoReductionError("Nothing is fast: all states move on one time scale.")
    start = Block({x: x.member for x in still}, {x: x.member for x in still})
    found = [Equilibrium(Ledger(model, [x.key for x in still]), start)]
    for families in _blocks({x: rate for x, rate in form.fast.items() if rate != 0}):
        found = [new for old in found for new in _extended(old, families, form, by_cases)]
    return sorted(found, key=lambda equilibrium: RANKS[equilibrium.block.verdict])


def _blocks(rates: Formulas) -> list[list[Family]]:
    """Each after those that it needs. Families that feed each other at an index may share a total, so they are one."""
    needs = {x: {y for y in rates if y.key in keys_of(rate)} for x, rate in rates.items()}
    local = [x for x, rate in rates.items() if not is_transfer(x, rate)]
    for x, y in ((x, y) for x in local for y in local if x in needs[y]):
        needs[x].add(y)
    return components(needs)


def _extended(old: Equilibrium, families: list[Family], form: Scales, by_cases: bool) -> Iterator[Equilibrium]:
    rates = {x: old.block.at(form.fast[x]) for x in families}
    for option in _options(old.ledger, rates, form.kind != "flow", by_cases):
        ledger = old.ledger.copy()
        new = option(ledger)
        _check_conserved(ledger.model, form, new.coordinates)
        worst = max(old.block, new, key=lambda block: (RANKS[block.verdict], bool(block.reason)))
        coordinates, manifold = {**old.block.coordinates, **new.coordinates}, {**old.block.manifold, **new.manifold}
        conditions, cases = old.block.conditions + new.conditions, old.block.cases + new.cases
        shared = {**old.block.shared, **new.shared}
        yield Equilibrium(ledger, Block(coordinates, manifold, conditions, worst.verdict, worst.reason, cases, shared))


def _options(ledger: Ledger, rates: Formulas, discrete: bool, by_cases: bool) -> Sequence[Option]:
    (state, rate), *others = rates.items()
    if not others and is_transfer(state, rate) and (weight := Transfer(ledger, state, rate).weight()) is not None:
        return [lambda own: Transfer(own, state, rate).block(weight)]
    members = {node for node in nodes(map(canonical, rates.values())) if key_of(node) in {x.key for x in rates}}
    if len({x.spans for x in rates}) > 1 or not members <= {x.member for x in rates}:
        return Coupled(ledger, rates, discrete).options()
    local = Local(ledger, rates, discrete)
    return [joined] if by_cases and (joined := local.by_cases()) else local.options()


def _check_conserved(model: GeneralModel, form: Scales, coordinates: Formulas) -> None:
    """A local total was found with the earlier blocks at rest, and must hold while they move too."""
    for y, quantity in coordinates.items():
        if not quantity.has(Over) and not vanishes(model, derivative(quantity, form.fast), y.spans, y.spans):
            raise in_the_way(model, quantity, "the fast terms conserve it only once others have settled")


class Aggregation:
    def __init__(self, form: Scales, equilibrium: Equilibrium) -> None:
        self.form, self.ledger, self.block = form, equilibrium.ledger.copy(), equilibrium.block
        self.fast = [x for x, rate in form.fast.items() if rate != 0]

    def slow_rates(self, terms: Formulas, timed: bool = True) -> dict[Family, sp.Expr]:
        """What these terms do to each slow variable, in the states."""
        seeds = {**terms, TIME: sp.S.One} if timed else terms
        return {y: derivative(quantity, seeds) for y, quantity in self.block.coordinates.items()}

    def leading(self) -> dict[Family, sp.Expr]:
        if self.form.kind == "generation":
            later = {**self.form.slow, TIME: TIME.member + 1}
            rates = {y: replaced(quantity, later) for y, quantity in self.block.coordinates.items()}
        else:
            rates = self.slow_rates(self.form.slow)
        return {y: self.ledger.collected(self.block.at(rate), y.spans) for y, rate in rates.items()}

    def corrections(self, leading: Formulas) -> tuple[Formulas, Formulas, Formulas]:
        """The slow rates by name, and the corrections of the manifold and of the flow, from L*h = dx0 - s."""
        ledger, rates = self.ledger, {}
        for y, rate in leading.items():
            rates[y] = rate if rate.is_Atom else ledger.define(ledger.family([f"d{y.name}"], y.spans), rate)
        motion = self._motion(rates)
        right = {x: self.block.at(self.form.slow[x]) - motion[x] for x in self.fast}
        lag = self._solved("h_{}", right, {}, dict.fromkeys(rates, sp.S.Zero))
        first, second = self.slow_rates(self.form.slow), self.slow_rates(self.form.second, timed=False)
        flow = {y: self.block.at(derivative(first[y], lag) + second[y]) for y in rates}
        return rates, lag, {y: ledger.collected(value, y.spans, naming=False) for y, value in flow.items()}

    def _motion(self, rates: Formulas) -> Formulas:
        """How the fast equilibrium moves. Where its names vary, that is a linear system with the same matrix."""
        seeds = {**rates, TIME: sp.S.One}
        moving = self.ledger.variables | {TIME.key}
        steps = [*self.ledger.definitions.items(), *(pair for s in self.ledger.systems for pair in s.balances.items())]
        for _ in steps:
            moving |= {family.key for family, value in steps if keys_of(value) & moving}
        hidden = moving - {family.key for family in seeds}
        if all(keys_of(self.block.manifold[x]).isdisjoint(hidden) for x in self.fast):
            return {x: derivative(self.block.manifold[x], seeds) for x in self.fast}
        drivers = {x: seeds[x] for x in seeds if x == TIME or (x in self.form.fast and x not in self.fast)}
        return self._solved("d{}_star", dict.fromkeys(self.fast, sp.S.Zero), drivers, rates)

    def _solved(self, pattern: str, constants: Formulas, drivers: Formulas, totals: Formulas) -> Formulas:
        """A change of the fast states, with which f changes by -`constants` and the slow variables by `totals`."""
        unknowns = {x: self.ledger.family([pattern.format(x.name)], x.spans) for x in self.fast}
        self.ledger.variables.update(unknown.key for unknown in unknowns.values())
        found = {x: unknown.member for x, unknown in unknowns.items()}

        def change(expr: sp.Expr) -> sp.Expr:
            hidden = {x: Family(f"#{x.name}", x.spans) for x in drivers}  # so that the manifold is not put into them
            linear = self.block.at(derivative(expr, found | {x: name.member for x, name in hidden.items()}))
            return replaced(linear, {name: drivers[x] for x, name in hidden.items()})

        balances = {unknown: change(self.form.fast[x]) + constants[x] for x, unknown in unknowns.items()}
        sums = {
            y: change(q) - totals[y]
            for y, q in self.block.coordinates.items()
            if y not in self.form.fast or y in self.fast
        }
        self.ledger.systems.append(Solved(balances, sums))
        return found
