"""Which terms of the infected classes' equations are new infections, and which are transitions."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import sympy as sp

from symred.algebra.expressions import (
    as_call,
    calls_in,
    differentiate,
    is_affine,
    substitute,
    symbols_in,
    symbols_of,
    transform,
)
from symred.algebra.fraction import Frac
from symred.algebra.graph import components
from symred.algebra.ring import Ring
from symred.analysis.formulas.equations import Equations, Named, right_sides
from symred.analysis.formulas.terms import EVERY, Terms, vanishes
from symred.errors import ModelError
from symred.model.inputs import Inputs
from symred.model.mapping import SymbolMap, name_of
from symred.model.values import definer
from symred.printing.names import listing
from symred.printing.text import text
from symred.reduction.result import Reduction
from symred.reduction.timescales.slowfast import AnyModel

Gain = tuple[sp.Symbol, sp.Expr]  # a class, and a term of its equation


class Transmission:
    """Terms are told apart as the user wrote them, so for a reduction in the full model's states."""

    def __init__(self, equations: Equations, model: AnyModel, infected: Sequence[sp.Symbol]) -> None:
        """`model` has the values that the caller gave."""
        self.equations, self.model, self.infected = equations, model, tuple(infected)
        self.variables, self.roots, self.definitions = equations.variables, equations.roots, equations.definitions
        zeros = [*infected, *self.roots]
        self._carriers = {*infected, *(z for z, rest in equations.constraints.items() if vanishes(rest, zeros))}
        self.rates = {x: self._in_sight(rate) for x, rate in equations.rates.items()}
        self._ring = Ring()
        self._as_written: dict[tuple[sp.Expr, ...], Named] = {}

    def _in_sight(self, expr: sp.Expr, hidden: Sequence[sp.Symbol] = ()) -> sp.Expr:
        """With the defined functions that hide an infected class written out."""
        define = definer(self.model)

        def rule(node: sp.Basic) -> sp.Basic:
            hides = as_call(node) and not symbols_of(node).isdisjoint([*self.infected, *self.roots, *hidden])
            return define(node) if hides else node

        return transform(rule)(expr)

    def formula(self, value: str | float | sp.Expr) -> sp.Expr:
        """What the user wrote, in this system's names."""
        own = self.equations
        reader = Inputs([*own.definitions, *own.inlined, *self.variables, *self.roots], list(map(str, self.variables)))
        reader.known, reader.time = self.model.inputs().known | reader.known, self.model.time
        expr = own.plain(reader.formula(value))
        written = self.model.written_out(expr, frozenset([*own.definitions, *self.variables]))
        return self._in_sight(substitute(self.model.in_slow_time(written), own.manifold))

    def slope(self, expr: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        return substitute(differentiate(expr, {variable: sp.S.One}), dict.fromkeys(self.infected, sp.S.Zero))

    @cached_property
    def _writings(self) -> list[_Writing]:
        """The full model's terms, if the reduced equations are made of them; then the system's own."""
        own = {x: self._written_out(rate) for x, rate in self.rates.items()}
        found = [_Writing(self, own, {x: x for x in (*self.variables, *self.roots)}, {x: x for x in own})]
        reduction = self.equations.reduction
        if reduction and (sides := _slow_terms(reduction)) is not None:
            manifold = {x: self._in_sight(value) for x, value in self.equations.manifold.items()}
            carriers = [x for x, value in manifold.items() if vanishes(value, self._carriers)]
            sides = {y: self._in_sight(side, carriers) for y, side in sides.items()}
            found.insert(0, _Writing(self, sides, manifold, reduction.branch.coordinates))
        return found

    def _written_out(self, rate: sp.Expr) -> sp.Expr:
        """A `let` may hide a gain and a loss."""
        return rate if self.equations.reduction else self.model.in_slow_time(self.model.written_out(rate))

    def splits(self, given: Mapping[Any, Any] | None) -> Iterator[Named]:
        """The new infections of each class: the likeliest first, then those to fall back on if it is no valid split."""
        if given is not None:
            yield self._given(given)
            return
        seen = []
        for writing in self._writings:
            for gains in (gains for depth in (0, 1, EVERY) for gains in writing.new(depth)):
                written = {x: sp.Add(*[term for row, term in gains if row == x]) for x in self.infected}
                new = {x: writing.lifted(terms) for x, terms in written.items()}
                self._as_written.setdefault(tuple(new.values()), written)
                if gains and new not in seen:
                    seen.append(new)
                    yield new
        if not seen:
            yield dict.fromkeys(self.infected, sp.S.Zero)

    def as_written(self, new: Named) -> Named:
        """One of the splits, for a reduction in the full model's states."""
        return self._as_written.get(tuple(new.values()), new)

    def _given(self, given: Mapping[Any, Any]) -> Named:
        classes = SymbolMap(dict.fromkeys(self.infected, sp.S.Zero))
        if not isinstance(given, Mapping):
            raise ModelError('new= maps infected classes to their new infections, as in {"E": "beta*S*I"}.')
        if unknown := [name_of(key) for key in given if key not in classes]:
            raise ModelError(f"{listing(unknown)} in new= is not among the classes {listing(classes)}.")
        model = self.model
        unit = model.eps if model.in_fast_time and not model.discrete and self.variables == model.states else 1
        return dict(classes) | {classes.symbol(key): self.formula(value) / unit for key, value in given.items()}

    # Who else is there

    @cached_property
    def susceptible(self) -> tuple[sp.Symbol, ...]:
        """The other variables that the infected deplete."""
        writing, others = self._writings[0], [x for x in self.variables if x not in (*self.infected, *self._sharers)]
        losses = {x: [term for term in writing.every[x] if writing.is_gain(-term)] for x in others}
        carriers = writing.terms.infected
        depleted = [
            x for x in others if any(x in symbols_of(writing.lifted(t)) and vanishes(t, carriers) for t in losses[x])
        ]
        return tuple(depleted or [x for x in others if losses[x] and self.model.discrete])

    @cached_property
    def _sharers(self) -> list[sp.Symbol]:
        """The classes that spread among the same remainder, such as 1 - I1 - I2, and that the infected do not need."""
        writing = self._writings[0]
        gains = [term for x in self.infected for term in writing.of(x) if writing.is_gain(term)]
        pools = {pool for term in gains for pool in writing.terms.remainders(term)}
        return [
            x
            for x in self.variables
            if x not in self.infected
            and not any(vanishes(writing.lifted(term), [x]) for term in gains)
            and any(pools & writing.terms.remainders(t) and vanishes(writing.lifted(t), [x]) for t in writing.of(x))
        ]

    @cached_property
    def rivals(self) -> tuple[sp.Symbol, ...]:
        """The classes of other infections: they draw on the same susceptibles, and can be absent."""
        writing = self._writings[0]
        others = [x for x in self.variables if x not in self.infected and x not in self.susceptible]

        def carriers(term: sp.Expr) -> set[sp.Symbol]:
            lifted = writing.lifted(term)
            return {x for x in others if x in symbols_of(lifted) and vanishes(lifted, [x])}

        found = set(self._sharers)
        for x in others:
            caught = [term for term in writing.every[x] if set(writing.sources(term, x, EVERY)) & set(self.susceptible)]
            for term in caught:
                if not term.could_extract_minus_sign() and carriers(term):
                    found |= {x} | carriers(term)
        absent = [*self.infected, *found]
        while feeds := [t for x in found for t in writing.every[x] if not vanishes(writing.lifted(t), absent)]:
            if not (more := set().union(*map(carriers, feeds)) - found):
                return ()
            found |= more
            absent += more
        return tuple(x for x in others if x in found)


def _slow_terms(reduction: Reduction) -> Named | None:
    """The slow terms of each slow variable, if all are linear totals."""
    form, branch = reduction.form, reduction.branch
    if form.scaling or len(branch.conserved) < len(branch.coordinates):
        return None
    if form.kind == "generation":
        slow = {x: form.model.written_out(value) for x, value in right_sides(form.model).items()}
    else:
        unit = form.eps if form.kind == "step" else 1
        slow = {x: sp.Add(*[unit * body for power, body in terms if power == 1]) for x, terms in form.terms.items()}
    found = {}
    for y, quantity in branch.coordinates.items():
        weights = {x: differentiate(quantity, {x: sp.S.One}) for x in symbols_of(quantity) if x in slow}
        if any(not symbols_of(weight).isdisjoint(slow) for weight in weights.values()):
            return None
        found[y] = sp.Add(*[weight * term for x, weight in weights.items() for term in sp.Add.make_args(slow[x])])
    return found


class _Writing:
    """The variables' equations in some `states`, each of which has a formula in the variables."""

    def __init__(self, owner: Transmission, sides: Named, states: Named, members: Mapping[sp.Symbol, sp.Expr]) -> None:
        self.owner, self.sides, self.states = owner, sides, states
        self.terms = Terms(states, [x for x, value in states.items() if vanishes(value, owner._carriers)])
        self._members = {y: symbols_of(quantity) for y, quantity in members.items()}
        self._keys: dict[tuple[sp.Symbol, int], set[Frac]] = {}

    def lifted(self, term: sp.Expr) -> sp.Expr:
        return substitute(term, self.states)

    def of(self, variable: sp.Symbol, depth: int = 0) -> list[sp.Expr]:
        return self.terms.of(self.sides[variable], depth)

    @cached_property
    def every(self) -> dict[sp.Symbol, list[sp.Expr]]:
        return {x: self.of(x, EVERY) for x in self.sides}

    def sources(self, term: sp.Expr, row: sp.Symbol, depth: int) -> list[sp.Symbol]:
        """The other classes that lose what this term brings."""
        ring = self.owner._ring
        near = [x for x in self.sides if x != row and self._members[x] & symbols_of(term)]
        for x in near:
            if (x, depth) not in self._keys:
                self._keys[x, depth] = set(map(ring.convert, self.of(x, depth)))
        return [x for x in near if ring.convert(-term) in self._keys[x, depth]]

    def is_gain(self, term: sp.Expr) -> bool:
        """To first order in the infected."""
        infected = sorted(self.terms.infected & symbols_of(term), key=str)
        zeros = dict.fromkeys(self.terms.infected, sp.S.Zero)
        slopes = [slope for x in infected if (slope := substitute(differentiate(term, {x: sp.S.One}), zeros)) != 0]
        if any(slope.has(sp.nan, sp.zoo) for slope in slopes):
            if self.states.keys() != {*self.sides, *self.owner.roots}:  # the ratios of fast states may be finite
                return not term.could_extract_minus_sign()
            raise ModelError(
                f"The term {text(term)} has no derivative where {listing(self.owner.infected)} are 0, so their growth "
                "while rare is not linear. Name fewer classes, or analyse the reduced model."
            )
        return bool(slopes) and not slopes[0].as_coeff_Mul()[0] < 0

    def new(self, depth: int) -> list[list[Gain]]:
        """The gains that no other infected class pays for, in the selections that may be meant, the likeliest first."""
        gains = [(x, term) for x in self.owner.infected for term in self.of(x, depth) if self.is_gain(term)]
        unpaid = [(x, term) for x, term in gains if not self._is_transfer(term, x, depth)]
        own = [(x, term) for x, term in unpaid if self._members[x] & symbols_of(term) & self.terms.infected]
        across = [gain for gain in unpaid if gain not in own]
        infections = [(x, term) for x, term in unpaid if self._needs_hosts(term)]
        if not self.owner.model.discrete:
            return [list(dict.fromkeys(infections + own)) or across, unpaid]
        births = self._births(across)
        newborn = [(x, term) for x, term in own if x in dict(births)]
        kinds = {self._stems(term) for _, term in births} - {frozenset()}
        alike = [(x, term) for x, term in newborn if self._stems(term) in kinds]
        crowded = [(x, term) for x, term in own if not is_affine(term, self.terms.states)]
        changes = [(x, term) for x, term in unpaid if term != x]
        return [infections or births + alike or crowded or changes, births + newborn, unpaid]

    def _is_transfer(self, term: sp.Expr, row: sp.Symbol, depth: int) -> bool:
        sources = self.sources(term, row, depth)
        return bool(sources) and all(x in self.owner.infected for x in sources)

    def _needs_hosts(self, term: sp.Expr) -> bool:
        """It vanishes with some other state, or has a factor that counts the susceptible or may do so."""
        infected, others = self.terms.infected, self.terms.states - self.terms.infected
        calls = [symbols_in(call.args) for call in calls_in([term])]
        if self.terms.remainders(term) or any(used & others and used & infected for used in calls):
            return True
        variables = self.owner.equations.moving - self.owner._carriers
        return any(vanishes(term, [x]) for x in others & symbols_of(term)) or any(
            vanishes(self.lifted(term), [x]) for x in variables
        )

    def _stems(self, term: sp.Expr) -> frozenset[str]:
        """Its parameters without their indices, by which f1*x1 is known for a birth beside f2*x2."""
        return frozenset(re.sub(r"[\d_]+$", "", symbol.name) for symbol in symbols_of(term) - self.terms.states)

    def _births(self, across: list[Gain]) -> list[Gain]:
        """In a map of stages, the gains of the one that every life cycle passes; else those from later ones."""
        classes = self.owner.infected
        feeds = {
            x: {y for row, t in across if row == x for y in classes if self._members[y] & symbols_of(t)}
            for x in classes
        }
        stays = {x: any(self._members[x] & symbols_of(term) for term in self.of(x)) for x in classes}
        found = []
        for cycle in (cycle for cycle in components(feeds) if cycle[1:]):
            cuts = [x for x in cycle if all(len(c) == 1 for c in components({y: feeds[y] for y in cycle if y != x}))]
            if cuts:
                newborn = min(cuts, key=lambda x: (-len(feeds[x]), stays[x]))
                found += [gain for gain in across if gain[0] == newborn]
            else:
                later = {x: set().union(*(self._members[y] for y in cycle[i + 1 :])) for i, x in enumerate(cycle)}
                found += [(x, term) for x, term in across if later.get(x, set()) & symbols_of(term)]
        return found
