"""The same small system at each index, solved once by the ordinary derivation."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import sympy as sp

from symred.algebra.expressions import differentiate, rewrite_sides, substitute, symbols_in
from symred.algebra.indexed import Family, Formulas, Over, Scalars, Solved, Span, When, free, key_of, keys_of
from symred.algebra.ring import Ring
from symred.algebra.signs import Signs
from symred.errors import NoReductionError
from symred.model.flow import Model
from symred.model.maps import DiscreteModel
from symred.reduction.branch import Branch
from symred.reduction.general.ledger import Block, Condition, Ledger
from symred.reduction.general.scales import in_the_way
from symred.reduction.selection import candidates
from symred.reduction.timescales.slowfast import slow_fast

Option = Callable[[Ledger], Block]  # a branch, which names its steps once it is taken
_EPS = sp.Symbol("#small")


class AtAnyIndex:
    """Plain symbols for the members, with what the model says of their signs."""

    def __init__(self, ledger: Ledger) -> None:
        self.model = ledger.model
        self.scalars = Scalars(frozenset(name for name, indices in ledger.taken if not indices))

    @property
    def real(self) -> set[str]:
        """A sum may have either sign, unless all that it adds up is positive."""
        found = set(self.model.real)
        for symbol, meaning in self.scalars.meanings.items():
            if isinstance(meaning, Over):
                inner = AtAnyIndex(Ledger(self.model, ()))
                found |= set() if inner.sign(meaning.args[0]) == 1 else {symbol.name}
            elif (key := key_of(meaning)) and key[0] in self.model.real:
                found.add(symbol.name)
        return found

    def sign(self, expr: sp.Expr, given: Iterable[sp.Basic] = ()) -> int | None:
        ring, tests = Ring(), [*self.model.assumptions, *given]
        value, *facts = (ring.convert(self.scalars(e)) for e in (expr, *(test.gts - test.lts for test in tests)))
        return Signs(ring, self.real).assuming(facts).sign(value)


class Local(AtAnyIndex):
    """`rates` has the fast terms of families with the same indices. All else in them counts as a parameter."""

    def __init__(self, ledger: Ledger, rates: Formulas, discrete: bool) -> None:
        super().__init__(ledger)
        self.rates, self.spans = rates, next(iter(rates)).spans
        self.states = {self.scalars(x.member): x for x in rates}
        plain = {symbol: self.scalars(rates[x]) for symbol, x in self.states.items()}
        switches = {symbol for symbol, meaning in self.scalars.meanings.items() if isinstance(meaning, When)}
        for x, rate in plain.items():
            if switches & symbols_in(differentiate(rate, {y: sp.S.One}) for y in plain):
                raise in_the_way(self.model, rates[self.states[x]], "it is another system at some indices")
        known = keys_of(sp.Tuple(*rates.values()))
        tests = [self.scalars(test) for test in self.model.assumptions if keys_of(test) <= known]
        options: dict[str, Any] = {"assume": tests, "real": self.real}
        if discrete:
            small: Model | DiscreteModel = DiscreteModel(
                fast={x: x + f for x, f in plain.items()}, eps=False, **options
            )
        else:
            small = Model({x: rate / _EPS for x, rate in plain.items()}, _EPS, **options)
        try:
            self.branches = [candidate.branch for candidate in candidates(slow_fast(small))]
        except NoReductionError:
            self.branches = []
        if not self.branches:
            raise in_the_way(
                self.model, next(iter(rates.values())), "it has no isolated equilibrium at a general index"
            )
        if any(branch.kept for branch in self.branches if branch.can_attract):
            raise in_the_way(self.model, next(iter(rates.values())), "its equilibria form a continuum")

    def options(self) -> list[Option]:
        return [partial(self.block, branch) for branch in self.branches if not branch.kept]

    def totals(self, ledger: Ledger, branch: Branch) -> dict[sp.Symbol, tuple[Family, sp.Expr]]:
        found = {}
        for symbol, plain in branch.coordinates.items():
            quantity = self.scalars.back(plain)
            family = self.states.get(symbol) or ledger.given_name(quantity, self.spans)
            found[symbol] = family or ledger.family([symbol.name, f"{symbol}_tot"], self.spans), quantity
            ledger.variables.add(found[symbol][0].key)
        return found

    def block(
        self, branch: Branch, ledger: Ledger, totals: dict[sp.Symbol, tuple[Family, sp.Expr]] | None = None
    ) -> Block:
        compact, totals = branch.compact, self.totals(ledger, branch) if totals is None else totals
        roots = {x: ledger.family([f"{self.states[x].name}_star"], self.spans) for x in compact.constraints}
        ledger.variables.update(family.key for family in roots.values())
        names = {y: family.member for y, (family, _) in totals.items()} | {x: f.member for x, f in roots.items()}

        def back(expr: sp.Basic) -> sp.Expr:
            hidden = {symbol: sp.Dummy() for symbol in names}  # a total may have the name of a stand-in
            return substitute(self.scalars.back(substitute(expr, hidden)), {hidden[s]: v for s, v in names.items()})

        for name, value in compact.definitions.items():
            options = [name.name.rstrip("0123456789_"), "K", "L", "M"]
            is_state = name in compact.manifold.values()
            names[name] = back(value) if is_state else ledger.named(options, back(value), self.spans)
        if roots:
            balances = {roots[x]: back(value) for x, value in compact.constraints.items()}
            ledger.systems.append(Solved(balances, {}, {root: self.states[x].member for x, root in roots.items()}))
        tests = [rewrite_sides(test, back) for test in branch.compact_conditions]
        return Block(
            dict(totals.values()),
            {self.states[x]: back(value) for x, value in compact.manifold.items()},
            tuple(for_all(test, self.spans) for test in tests),
            branch.verdict,
            branch.reason,
        )

    def by_cases(self) -> Option | None:
        """Where a threshold parts two branches, each index is on its own side of it."""
        pair = [branch for branch in self.branches if branch.can_attract]
        if len(pair) != 2 or any(b.verdict != "conditional" or len(b.conditions) != 1 or b.constraints for b in pair):
            return None
        ring = Ring()
        first, second = (ring.convert(branch.conditions[0].gts - branch.conditions[0].lts) for branch in pair)
        if not ring.is_zero(first + second) or pair[0].coordinates != pair[1].coordinates:
            return None

        def option(ledger: Ledger) -> Block:
            totals = self.totals(ledger, pair[0])
            above, below = (self.block(branch, ledger, totals) for branch in pair)
            test = above.conditions[0].test
            cases = {x: sp.Piecewise((v, test), (below.manifold[x], True)) for x, v in above.manifold.items()}
            manifold = {x: ledger.named([f"{x.name}_star"], value, x.spans) for x, value in cases.items()}
            reason = "each index is on the branch that attracts there; at the threshold the fast dynamics are not fast"
            return Block(above.coordinates, manifold, (), "attracting", reason, above.conditions)

        return option


def for_all(test: sp.Basic, spans: Sequence[Span]) -> Condition:
    return Condition(test, tuple(span for span in spans if span.symbol in free(test)))
