"""Simplifying with generators that are known to add up to 1, such as stationary fractions."""

from collections.abc import Sequence

from symred.algebra.fraction import ONE, ZERO, Frac
from symred.algebra.poly import Poly
from symred.algebra.ring import compose

Partition = Sequence[int]


def completed(terms: Sequence[Frac], partitions: Sequence[Partition]) -> list[Frac]:
    """The terms with c*nu1 + c*nu2 + ... replaced by c."""
    if partitions and all(len(term.num) <= 8 for term in terms):
        single = [Frac(Poly.monomial(*pair)) * Frac(ONE.num, term.den) for term in terms for pair in term.num.terms()]
        if len(shorter := _completed(single, partitions)) < len(single):
            return shorter
    return _completed(terms, partitions)


def _completed(terms: Sequence[Frac], partitions: Sequence[Partition]) -> list[Frac]:
    kept = list(terms)
    present = {g for term in terms for g in term.num.gens}
    for partition in (p for p in partitions if present.issuperset(p)):
        members: dict[Frac, dict[int, int]] = {}
        for i, term in enumerate(kept):
            for g in set(term.num.gens).intersection(partition):
                members.setdefault(term / Frac(Poly.generator(g)), {})[g] = i
        for cofactor, places in members.items():
            if len(places) == len(partition) and cofactor.gens.isdisjoint(partition):
                for i in places.values():
                    kept[i] = ZERO
                kept[min(places.values())] = cofactor
    return [term for term in kept if term]


def is_weighted_mean(value: Frac, partitions: Sequence[Partition]) -> bool:
    """Whether all its terms have one degree in the members of each partition."""
    return all(len({sum(e for _, e in monomial) for monomial in value.num.collect(p)}) <= 1 for p in partitions)


def rewritings(value: Frac, partition: Partition) -> list[Frac]:
    """Equal values: with one member replaced by 1 minus the others, and with all terms of one degree in them."""
    members = {g: Frac(Poly.generator(g)) for g in partition}
    one = Frac.sum(members.values())
    swaps = [{g: ONE + member - one} for g, member in members.items()]
    parts = [(sum(e for _, e in m), Frac(c * Poly.monomial(m))) for m, c in value.num.collect(partition).items()]
    top = max((degree for degree, _ in parts), default=0)
    even = Frac.sum(part * one ** (top - degree) for degree, part in parts) * Frac(ONE.num, value.den)
    return [_by_factor(option, swaps) for option in (even, *(compose(value, swap) for swap in swaps))]


def _by_factor(value: Frac, swaps: list[dict[int, Frac]]) -> Frac:
    content, factors = value.num.factor()
    parts = [
        min([Frac(f), *(compose(Frac(f), swap) for swap in swaps)], key=lambda part: len(part.num)) ** power
        for f, power in factors
    ]
    return Frac.product([Frac(Poly.constant(content), value.den), *parts])
