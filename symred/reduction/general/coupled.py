"""Local systems that meet through sums, as substrates do through their enzyme.

Each is solved with what they share held fixed. That leaves a small system for the shared quantities themselves.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import product

import sympy as sp

from symred.algebra.collection import Collector, tidy
from symred.algebra.expressions import children, nodes, rebuild, written_size
from symred.algebra.indexed import (
    Family,
    Formulas,
    Over,
    Sized,
    Solved,
    Span,
    canonical,
    derivative,
    free,
    key_of,
    keys_of,
    replaced,
    summed,
)
from symred.algebra.residues import PRIME
from symred.algebra.ring import Ring
from symred.reduction.branch import Branch
from symred.reduction.general.ledger import Block, Ledger
from symred.reduction.general.local import AtAnyIndex, Local, Option
from symred.reduction.general.scales import in_the_way
from symred.reduction.general.transfer import axes_of
from symred.reduction.general.trials import vanishes

WEIGHTS = (0, 1, 2)  # of a family in a total that spans several
MOST_FAMILIES = 8  # since each choice of weights is tried


class Coupled:
    def __init__(self, ledger: Ledger, rates: Formulas, discrete: bool) -> None:
        self.model, self.rates, self.discrete = ledger.model, rates, discrete
        self.keys = {x.key for x in rates}
        self.outer = self._outer()
        self.hubs = [x for x in rates if x.spans == self.outer]
        self.totals: dict[Family, sp.Expr] = {}
        self.closures: dict[Family, sp.Expr] = {x: rates[x] for x in self.hubs}  # what is 0, for each shared quantity
        self.shared: dict[Family, sp.Expr] = {x: x.member for x in self.hubs}  # and what it stands for
        self.ledger = ledger = ledger.copy()
        self._find_totals()
        groups: dict[tuple[Span, ...], dict[Family, sp.Expr]] = {}
        for x in (x for x in rates if x not in self.hubs):
            groups.setdefault(x.spans, {})[x] = self._with_shared_names(rates[x], x.spans)
        self.levels = {x: ledger.family([f"{x.name}_star"], x.spans) for x in self.hubs}
        self.levels |= {x: x for x in self.shared if x not in self.hubs}
        ledger.variables.update(level.key for level in self.levels.values())
        hubs = {x: self.levels[x].member for x in self.hubs}
        self.locals = [Local(ledger, {x: replaced(f, hubs) for x, f in g.items()}, discrete) for g in groups.values()]

    def _outer(self) -> tuple[Span, ...]:
        """The indices that no sum runs over, such as the patch in which an enzyme meets its substrates."""
        kept = [set(x.spans).difference(axes_of(x, sp.Tuple(*self.rates.values()))) for x in self.rates]
        return tuple(span for span in next(iter(self.rates)).spans if all(span in own for own in kept))

    def _inner(self, family: Family) -> list[Span]:
        return [span for span in family.spans if span not in self.outer]

    def _find_totals(self) -> None:
        """Each takes the place of the equation of a single state in it, as the enzyme's total does."""
        if len(self.rates) > MOST_FAMILIES:
            raise in_the_way(self.model, next(iter(self.rates.values())), "it couples too many families")
        sums = {x: summed(rate, self._inner(x)) for x, rate in self.rates.items()}
        sized, ring = Sized(dict.fromkeys(self.model.sizes, 2)), Ring()
        place = next(sized.places(self.outer))
        residues = [ring.residue(ring.convert(sized(value, place))) for value in sums.values()]
        spent: list[Family] = []
        for weights in sorted(product(WEIGHTS, repeat=len(sums)), key=lambda w: (sum(map(bool, w)), w)):
            members = {x: w for x, w in zip(sums, weights, strict=True) if w}
            hubs = [x for x in members if x in self.hubs]
            if hubs and set(hubs).isdisjoint(spent) and not sum(map(int.__mul__, weights, residues)) % PRIME:
                axes = [span for x in members for span in self._inner(x)]
                if vanishes(self.model, sp.Add(*[w * sums[x] for x, w in members.items()]), self.outer, axes):
                    self._add_total(hubs[0], members)
                    spent += hubs

    def _add_total(self, hub: Family, weights: dict[Family, int]) -> None:
        quantity = sp.Add(*[summed(w * x.member, self._inner(x)) for x, w in weights.items()])
        total = self.ledger.given_name(quantity, self.outer) or self.ledger.family([f"{hub.name}_tot"], self.outer)
        self.ledger.variables.add(total.key)
        self.totals[total], self.closures[hub] = quantity, total.member - quantity

    def _with_shared_names(self, expr: sp.Basic, spans: tuple[Span, ...]) -> sp.Expr:
        """With a name for each largest part that is the same at every index and has a sum of these states."""
        if keys_of(expr).isdisjoint(self.keys):
            return expr
        if key_of(expr):
            if expr not in [x.member for x in self.rates if x.spans in (spans, self.outer)]:
                raise in_the_way(self.model, expr, "the fast terms are not linear transfer, yet reach another index")
            return expr
        inner = {span.symbol for span in spans} - {span.symbol for span in self.outer}
        if not (expr.has(Over) and free(expr).isdisjoint(inner) and (expr.is_Add or isinstance(expr, Over))):
            if isinstance(expr, Over):
                why = "the fast terms are not linear transfer with a total, and this sum differs from index to index"
                raise in_the_way(self.model, expr, why)
            return rebuild(expr, [self._with_shared_names(child, spans) for child in children(expr)])
        for family, value in self.shared.items():
            if canonical(value) == canonical(expr):
                return family.member
        family = self.ledger.given_name(expr, self.outer) or self.ledger.family(["sigma", "rho", "tau"], self.outer)
        self.shared[family], self.closures[family] = expr, expr - family.member
        return family.member

    def options(self) -> list[Option]:
        choices = product(*[[b for b in local.branches if b.can_attract] for local in self.locals])
        return [partial(_taken, *found) for choice in choices for found in self._blocks(choice)]

    def _blocks(self, choice: tuple[Branch, ...]) -> Iterator[tuple[Ledger, Block]]:
        ledger = self.ledger.copy()
        parts = [local.block(branch, ledger) for local, branch in zip(self.locals, choice, strict=True)]
        manifold = {x: self._in_constants(ledger, x, v) for part in parts for x, v in part.manifold.items()}
        manifold |= {x: self.levels[x].member for x in self.hubs}
        coordinates = self.totals | {y: quantity for part in parts for y, quantity in part.coordinates.items()}
        closures = {self.levels[x]: replaced(value, manifold) for x, value in self.closures.items()}
        conditions = tuple(condition for part in parts for condition in part.conditions)
        proved = self._is_negative_feedback(ledger, choice, closures, parts) or self._is_compartmental(choice)
        proved &= not self.discrete
        block = Block(coordinates, manifold, shared={x: v for x, v in self.shared.items() if x not in self.hubs})
        for own, solved in self._solutions(ledger, closures):
            needs = (*conditions, *solved.conditions)
            if solved.verdict == "infeasible" or (proved and solved.verdict == "not attracting"):
                yield own, block._replace(verdict=solved.verdict, reason=solved.reason)
            elif proved and solved.verdict != "undecided":
                yield own, block._replace(conditions=needs, verdict="conditional" if needs else "attracting")
            else:
                why = "attraction is not proved for every size, and a run tests it at its own"
                yield own, block._replace(conditions=conditions, verdict="undecided", reason=why)

    def _in_constants(self, ledger: Ledger, state: Family, value: sp.Expr) -> sp.Expr:
        """a*E*s/(b + k) is E*s/K."""
        fixed = sp.Mul(*[f for f in sp.Mul.make_args(value) if keys_of(f).isdisjoint(ledger.variables)])
        if written_size(fixed) < 2 or not any(f.is_Pow and f.exp == -1 for f in sp.Mul.make_args(fixed)):
            return value
        constant = ledger.named(["K", "L", "M", f"K_{state.name}"], tidy(1 / fixed), state.spans)
        ledger.constants += [family for family in ledger.definitions if family.key == key_of(constant)]
        return value / fixed / constant

    def _solutions(self, ledger: Ledger, closures: Formulas) -> Iterator[tuple[Ledger, Block]]:
        levels, opened = {x.key for x in closures}, _opened(ledger, closures)
        outside = {x: Collector(levels)(value, self.outer) for x, value in opened.items()}
        if any(isinstance(node, Over) and keys_of(node) & levels for node in nodes(outside.values())):
            guess = {self.levels[x]: value for x, value in self.shared.items()}
            ledger.systems.append(Solved(opened, {}, guess))
            yield ledger, Block({}, {})
            return
        local = Local(ledger, outside, False)
        for branch in local.branches:
            if branch.coordinates or branch.constraints:
                raise in_the_way(self.model, next(iter(self.rates.values())), "what its members share has no formula")
            own = ledger.copy()
            solved = local.block(branch, own)
            for level, value in solved.manifold.items():
                own.define(level, value)
            yield own, solved

    def _is_negative_feedback(
        self, ledger: Ledger, choice: tuple[Branch, ...], closures: Formulas, parts: list[Block]
    ) -> bool:
        """The Jacobian is then a negative diagonal plus a term of rank one, and similar to a negative definite one."""
        single = all(len(b.fast) == 1 and not b.constraints and b.verdict != "undecided" for b in choice)
        if len(closures) != 1 or not single or len(self.totals) < len(self.hubs):
            return False
        ((level, closure),) = _opened(ledger, closures).items()
        slope = derivative(closure, {level: sp.S.One})
        given = [condition.test for part in parts for condition in part.conditions]
        bodies = [node.args[0] if isinstance(node, Over) else node for node in sp.Add.make_args(_by_sums(slope))]
        return all(AtAnyIndex(ledger).sign(body, given) == -1 for body in bodies)

    def _is_compartmental(self, choice: tuple[Branch, ...]) -> bool:
        """Whether the block only moves one substance about, as an enzyme's states do, and all leads to one pool."""
        pools = [x for x, closure in self.closures.items() if closure is not self.rates.get(x)]
        if len(pools) != 1 or any(branch.verdict != "attracting" or branch.coordinates for branch in choice):
            return False
        named = Block({}, {}, shared={x: value for x, value in self.shared.items() if x not in self.hubs}).at
        rates = {x: named(rate) for x, rate in self.rates.items() if x != pools[0]}
        keys, sign = self.keys | {pools[0].key}, AtAnyIndex(self.ledger).sign
        for source in (*rates, pools[0]):
            flows = {x: flow for x, rate in rates.items() if (flow := derivative(rate, {source: sp.S.One})) != 0}
            if keys_of(sp.Tuple(*flows.values())) & keys or any(sign(flows[x]) != 1 for x in flows if x != source):
                return False
            if source != pools[0] and not (
                all(x.spans == source.spans for x in flows)
                and canonical(derivative(self.closures[pools[0]], {source: sp.S.One}))
                == canonical(-summed(sp.S.One, self._inner(source)))
                and sign(sp.Add(*flows.values())) in ((-1,) if source in self.hubs else (-1, 0))
            ):
                return False
        return True


def _by_sums(expr: sp.Expr) -> sp.Expr:
    """With every factor inside its sum."""
    found = []
    for term in sp.Add.make_args(expr):
        sums = [factor for factor in sp.Mul.make_args(term) if type(factor) is Over]
        found.append(Over(term / sums[0] * sums[0].args[0], *sums[0].span) if len(sums) == 1 else term)
    return sp.Add(*found)


def _opened(ledger: Ledger, closures: Formulas) -> dict[Family, sp.Expr]:
    """With the names written out that hide a shared quantity."""
    hiding: dict[Family, sp.Expr] = {}
    for family, value in ledger.definitions.items():
        if keys_of(value := replaced(value, hiding)) & {x.key for x in closures}:
            hiding[family] = value
    return {x: replaced(value, hiding) for x, value in closures.items()}


def _taken(own: Ledger, block: Block, ledger: Ledger) -> Block:
    vars(ledger).update(vars(own.copy()))
    return block
