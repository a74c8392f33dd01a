"""Regions of parameter space, described by as few inequalities as can be proved to suffice.

Samples choose which proofs to try and show that a region is not empty. Only proofs remove a condition.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import sympy as sp

from symred import bounds
from symred.algebra.conditions import Demand, simplified
from symred.algebra.fraction import ONE, Frac
from symred.algebra.poly import Poly
from symred.algebra.ring import Ring, compose
from symred.algebra.samples import Samples
from symred.algebra.signs import DEPTH, EFFORT, Budget, Signs
from symred.errors import LimitError

SAMPLES = 12_000  # four conditions of a typical model hold together at some hundreds of them
LOOKED_AT = 600  # samples, before a proof is tried
ONE_PROOF, ALL_PROOFS = 3_000, 30_000  # terms handled; all of them take about a second
LONG = 60  # terms, past which only the signs of the coefficients are looked at
SPLITS = 2  # nested distinctions of cases in a proof that a region is empty
COMBINATIONS = 60  # multiples of facts that are tried in one proof
MOST_REGIONS = 200
SIGNED_ROOT = "#signed"
Conditions = tuple[Poly, ...]  # each is positive


class Region(Signs):
    """A prover that first looks at the samples in its region, and can see behind sealed names."""

    def __init__(self, ring: Ring, real: Collection[str], facts: Sequence[Poly] = (), within: Region | None = None):
        super().__init__(ring, real, facts, within.budget if within else Budget(0))
        plain = Signs(ring, real)
        self.samples: Samples = within.samples if within else Samples(ring, plain.is_positive, SAMPLES)
        self.reserve: Budget = within.reserve if within else Budget(ALL_PROOFS)
        self.inside = self.samples.where(facts)
        self._some = np.flatnonzero(self.inside)[:LOOKED_AT]
        self._family: dict[frozenset[Poly], Region] = within._family if within else {}
        if within and set(within.facts) <= set(facts):
            self._generators = {g: sign for g, sign in within._generators.items() if sign}
            self._proved = {value: sign for value, sign in within._proved.items() if sign}

    def with_facts(self, facts: Sequence[Poly]) -> Region:
        if (key := frozenset(facts)) not in self._family:
            self._family[key] = Region(self.ring, self.real, facts, self)
        return self._family[key]

    def renew(self) -> None:
        """Allow the whole of the work again, so that a hard question does not starve the next."""
        self.reserve.left = ALL_PROOFS

    def given(self, conditions: Sequence[Poly]) -> Region:
        return self.with_facts(list(dict.fromkeys([*self.facts, *conditions])))

    def seen(self, value: Poly) -> set[int]:
        """The signs that it takes at some samples in this region. They say nothing of an implicit root."""
        if any(self.ring[g].is_implicit for g in value.gens):
            return set()
        signs = self.samples.signs(value, self._some)
        return {side for side in (1, -1) if (signs == side).any()}

    def parts_by_radical(self, value: Poly) -> Sequence[Frac]:
        """Values free of its square root, whose signs give its own."""
        written = self._written_out(value) or Frac(value)
        return [part for factor in (written.num, *written.den) for part in self._radical_parts(factor) or ()]

    def _bounded_search(self, value: Poly, depth: int) -> int | None:
        if len(value) > LONG or len(self.seen(value)) > 1:
            return None
        return super()._bounded_search(value, depth)

    def _sign(self, value: Poly, depth: int) -> int | None:
        if self.budget.nesting:
            return super()._sign(value, depth)
        self.budget.left = allowed = min(ONE_PROOF, self.reserve.left)
        found = super()._sign(value, depth)
        self.reserve.left -= allowed - self.budget.left
        self.budget.left = min(ONE_PROOF, self.reserve.left)
        return found

    def _search(self, value: Poly, depth: int) -> int | None:
        found = self._by_combining(value) or super()._search(value, depth)
        return found or self._along_root(value) or self._behind_names(value)

    def _by_combining(self, value: Poly) -> int | None:
        """A sum of multiples of the facts and of positive terms."""
        if all(map(self.is_positive, value.gens)):
            facts = [fact for fact in self.facts if all(map(self.is_positive, fact.gens))]
            for side in self.seen(value) or (1, -1):
                tries = [COMBINATIONS]
                if _is_combination(value.scaled(side), facts, tries):
                    return side
                self.budget.left -= (COMBINATIONS - tries[0]) * (1 + len(value) // 8)
        return None

    def _along_root(self, value: Poly) -> int | None:
        """A root is free once a parameter in which its equation is linear is replaced, here and in the facts."""
        roots = {g for part in (value, *self.facts) for g in part.gens if self.ring[g].partners == (g,)}
        if len(roots) != 1 or self.budget.nesting > 1:
            return None
        ring, root = self.ring, roots.pop()
        known = list(map(Frac, self.facts))
        if ring[root].radical is not None:  # which of the two roots it is
            slope = Frac((ring[root].relation or ONE).num.derivative(root))
            known.append(slope.scaled(self.sign(self._written_out(slope.num) or slope, 1) or 0))
        for g, image in parametrisations(ring, root):
            free = {root: ring.convert(sp.Symbol("#root" if self.is_positive(root) else SIGNED_ROOT))}
            inner = Signs(ring, {*self.real, SIGNED_ROOT}, budget=self.budget)
            with suppress(ZeroDivisionError):
                for fact in [*known, *([Frac(Poly.generator(g))] if self.is_positive(g) else [])]:
                    inner = inner.assuming([compose(compose(fact, {g: image}), free)])
                if found := inner.sign(compose(compose(Frac(value), {g: image}), free), DEPTH - 1):
                    return found
        return None

    def _is_positive(self, index: int) -> bool:
        name = self.ring[index]
        return super()._is_positive(index) or (name.sealed and self._behind_names(Poly.generator(index)) == 1)

    def _behind_names(self, value: Poly) -> int | None:
        """Write out the names layer by layer, in the facts too."""
        parts = [Frac(part) for part in (value, *self.facts)]
        if len(self.seen(value)) > 1:
            return None
        try:
            while self.budget.left > 0 and (layer := self._outermost({g for part in parts for g in part.gens})):
                with bounds.limits(terms=EFFORT):
                    parts = [compose(part, layer) for part in parts]
                    inner = Signs(self.ring, self.real, budget=self.budget)
                    for fact in parts[1:]:
                        inner = inner.assuming([fact])
                    if found := inner.sign(parts[0], DEPTH - 1):
                        return found
        except LimitError:
            pass
        return None

    def _outermost(self, gens: set[int]) -> dict[int, Frac]:
        names = [g for g in gens if self.ring[g].sealed]
        inner = set(self.ring.ancestry(parent for g in names for parent in self.ring.parents(g)))
        return {g: Frac.sum(self.ring[g].terms) for g in names if g not in inner}

    def _simplest(self, value: Poly) -> Poly:
        """Also free of a logarithm or a power, and of names where that is shorter."""
        if len(value) > LONG:
            return value
        if (inner := self._compared_with_one(value)) is not None:
            return self.essence(inner)
        found = super()._simplest(value)
        if any(self.ring[g].radical for g in value.gens) and has_roots(self.ring, Frac(found)):
            return value  # in the root's name, which is shorter than its radical
        try:
            with bounds.limits(terms=EFFORT):
                opened = Frac(found)
                while len(found) > 1 and (layer := self._outermost(opened.gens)):
                    opened = compose(opened, layer)
                    factors = [f for f, power in [*opened.num.factor()[1], *opened.den.items()] if power % 2]
                    if sum(Frac(f).size for f in factors if not self._evident(f)) < Frac(found).size - 1:
                        return self.essence(opened)
        except LimitError:
            pass
        return found

    def _compared_with_one(self, value: Poly) -> Frac | None:
        """log(u) has the sign of u - 1, and u^p - 1 that of p*(u - 1)."""
        call = self.ring[value.gens[0]].expr if len(value.gens) == 1 else None
        if isinstance(call, sp.log) and len(value) == 1 and value.degree(value.gens[0]) == 1:
            return (self.ring.convert(call.args[0]) - ONE).scaled(value.leading)
        if call is not None and call.is_Pow and Frac(value) == (self.ring.convert(call) - ONE).scaled(value.leading):
            return ((self.ring.convert(call.base) - ONE) * self.ring.convert(call.exp)).scaled(value.leading)
        return None


def has_roots(ring: Ring, value: Frac) -> bool:
    """Also behind its names."""
    return any(ring[g].relation for g in ring.ancestry(value.gens))


def parametrisations(ring: Ring, root: int) -> list[tuple[int, Frac]]:
    """Generators in which a root's equation is linear, each with its value in the root and the others."""
    equation = (ring[root].relation or ONE).num
    found = []
    for g in equation.gens:
        if g != root and equation.degree(g) == 1:
            constant, coefficient = map(Frac, equation.coefficients(g))
            found.append((g, -constant / coefficient))
    return found[:4]


def _is_combination(value: Poly, facts: Sequence[Poly], tries: list[int], depth: int = 3) -> bool:
    """Cancel the first negative term against one of a fact, until none is left. All generators are positive."""
    negative = next((term for term in value.terms() if term[1] < 0), None)
    if negative is None:
        return True
    for fact in facts if depth else ():
        for term in (term for term in fact.terms() if term[1] < 0):
            if tries[0] <= 0:
                return False
            tries[0] -= 1
            ratio = Frac(Poly.monomial(*negative)) / Frac(Poly.monomial(*term))
            if _is_combination((Frac(value) - ratio * Frac(fact)).num, facts, tries, depth - 1):
                return True
    return False


def fewest(region: Region, demands: Sequence[Frac]) -> Conditions | None:
    """Conditions that say the same as the demands within the region; None if those are proved never to hold.

    A proof takes roots to be real, so a condition on a root never removes one that is free of roots.
    """
    rooted = [demand for demand in demands if has_roots(region.ring, demand)]
    plain = _fewest(region, [demand for demand in demands if demand not in rooted])
    if plain is None or not rooted:
        return plain
    if (rest := _fewest(region.given(plain), rooted)) is None:
        return None
    freed = [condition for condition in rest if not has_roots(region.ring, Frac(condition))]
    plain = _fewest(region, list(map(Frac, [*plain, *freed]))) if freed else plain
    return None if plain is None else (*plain, *(condition for condition in rest if condition not in freed))


def _fewest(region: Region, demands: Sequence[Frac]) -> Conditions | None:
    kept, failure = simplified(region, list(map(Demand, demands)), [])
    tried: set[Poly] = set()
    while not failure and (atom := next((a for a in _atoms(region, kept) if a not in tried), None)):
        tried.add(atom)
        for side in (atom, -atom):
            if is_empty(region, [-side, *kept], SPLITS - 1):
                kept, failure = simplified(region, [Demand(Frac(condition)) for condition in kept], [side])
                break
    return None if failure or is_empty(region, kept) else tuple(kept)


def is_empty(region: Region, conditions: Sequence[Poly], splits: int = SPLITS) -> bool:
    """Whether it is proved that they never hold together."""
    if region.given(conditions).inside.any() or region.reserve.left <= 0:
        return False
    kept, failure = simplified(region, [Demand(Frac(condition)) for condition in conditions], [])
    if failure:
        return True
    atoms = _atoms(region, kept)[:3] if splits else []
    return any(all(is_empty(region, [side, *kept], splits - 1) for side in (atom, -atom)) for atom in atoms)


def _atoms(region: Region, conditions: Sequence[Poly]) -> list[Poly]:
    """The factors whose signs would settle those conditions that are products or hold a square root."""
    counts: Counter[Poly] = Counter()
    for condition in conditions:
        parts = [Frac(condition)] if len(condition.factor()[1]) > 1 else region.parts_by_radical(condition)
        counts.update(f for part in parts for f, power in part.num.factor()[1] if power % 2)
    known = {*conditions, *(-condition for condition in conditions)}
    atoms = [atom for atom in counts if atom not in known and not region.sign(Frac(atom))]
    return sorted(atoms, key=lambda atom: (has_roots(region.ring, Frac(atom)), -counts[atom], len(atom)))


class Cell(NamedTuple):
    conditions: Conditions
    holding: frozenset[int]  # the cases whose conditions hold throughout; those of the others fail throughout


def cells(region: Region, cases: Sequence[Conditions]) -> tuple[list[Cell], bool]:
    """The region, divided by which of the cases hold; and whether it is proved that no cell is left out."""
    found: list[Cell] = []
    complete = True
    for cell in _divided(region, cases, ()):
        bounds.check("branches", len(found) * bounds.current().branches // MOST_REGIONS, "There are too many regions")
        if region.given(cell.conditions).inside.any():
            found.append(cell)
        else:
            complete = False
    merged = []
    for holding in dict.fromkeys(cell.holding for cell in found):
        region.renew()
        merged += _merged(region, cases, [cell for cell in found if cell.holding == holding])
    return merged, complete


def _merged(region: Region, cases: Sequence[Conditions], group: list[Cell]) -> list[Cell]:
    """As few cells as cover those of the group, in all of which the same cases hold."""
    holding = group[0].holding
    alike = np.all([region.inside, *(region.samples.where(case) == (i in holding) for i, case in enumerate(cases))], 0)

    def is_alike(conditions: Conditions) -> bool:
        if (region.given(conditions).inside & ~alike).any():
            return False
        return is_empty(region, conditions) or all(c.holding == holding for c in _divided(region, cases, conditions))

    offered = [*(c for i in sorted(holding) for c in cases[i]), *(c for cell in group for c in cell.conditions)]
    shared = tuple(c for c in dict.fromkeys(offered) if all(_implies(region, cell.conditions, c) for cell in group))
    found: list[Conditions] = []
    for kept in [shared] if is_alike(shared) else sorted((cell.conditions for cell in group), key=len):
        for condition in sorted(kept, key=lambda c: (has_roots(region.ring, Frac(c)), len(c)), reverse=True):
            others = tuple(other for other in kept if other != condition)
            rooted = [has_roots(region.ring, Frac(c)) for c in (condition, *others)]
            if (rooted[0] or not any(rooted)) and is_alike((*others, -condition)):  # else it may make a root real
                kept = others
        found.append(kept)
    for kept in sorted(found, key=len, reverse=True):
        if any(other is not kept and all(_implies(region, kept, c) for c in other) for other in found):
            found = [other for other in found if other is not kept]
    return [Cell(kept, holding) for kept in found]


def _implies(region: Region, conditions: Conditions, other: Poly) -> bool:
    if other in conditions:
        return True
    return region.samples.where([other])[region.given(conditions).inside].all() and is_empty(
        region, [*conditions, -other], 1
    )


def _divided(region: Region, cases: Sequence[Conditions], path: Conditions) -> Iterator[Cell]:
    here = region.given(path)
    rests = [_remaining(here, case) for case in cases]
    counts = Counter(atom for rest in rests if rest for atom in _deciding(here.ring, rest))
    if not counts:
        yield Cell(path, frozenset(i for i, rest in enumerate(rests) if rest is not None))
        return
    atom = min(counts, key=lambda atom: (has_roots(here.ring, Frac(atom)), -counts[atom], len(atom)))
    for side in (atom, -atom):
        if not is_empty(region, [*path, side]):
            yield from _divided(region, cases, (*path, side))


def _remaining(region: Region, conditions: Conditions) -> list[Poly] | None:
    """Those that the region does not settle; None if it rules one out."""
    rests = [region.essence(Frac(condition)) for condition in conditions]
    return None if any(not rest.gens and rest.leading <= 0 for rest in rests) else [r for r in rests if r.gens]


def _deciding(ring: Ring, conditions: Sequence[Poly]) -> list[Poly]:
    """Their factors. A root waits for the conditions without one, among which are those that make it real."""
    plain = [condition for condition in conditions if not has_roots(ring, Frac(condition))]
    return [factor for condition in plain or conditions for factor, power in condition.factor()[1] if power % 2]
