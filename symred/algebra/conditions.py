"""Sets of strict inequalities, each a polynomial that must be positive: what is left of them once simplified."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from symred.algebra.fraction import Frac
from symred.algebra.poly import Poly
from symred.algebra.ring import Ring
from symred.algebra.samples import Samples
from symred.algebra.signs import Signs

MANY = 12  # conditions, past which they are not played off against each other


@dataclass(frozen=True)
class Demand:
    """Something that must be positive, and what it means if it is negative or zero."""

    value: Frac
    negative: str = "the conditions contradict each other"
    zero: str = ""


def simplified(signs: Signs, demands: Sequence[Demand], given: list[Poly]) -> tuple[list[Poly], str]:
    """The conditions that remain, none of which follows from the others; or why they cannot hold."""
    kept, reasons = list(given), dict.fromkeys(given, "")
    known = signs.assuming(map(Frac, kept))
    for demand in sorted(demands, key=lambda d: (_has_roots(signs.ring, d.value), d.value.size)):
        rest = _essence(known, demand.value)
        if not rest.gens and rest.leading <= 0:
            return kept, demand.negative if rest.leading < 0 or not demand.zero else demand.zero
        if rest.gens and rest not in reasons:
            kept.append(rest)
            reasons[rest] = demand.negative
            known = signs.assuming(map(Frac, kept)) if len(kept) <= MANY else known
    for condition in sorted(kept, key=len, reverse=True) if 1 < len(kept) <= MANY and kept != given else []:
        others = [other for other in kept if other != condition]
        rest = _essence(signs.assuming(map(Frac, others)), Frac(condition))
        if not rest.gens and rest.leading <= 0:
            return kept, next(filter(None, (reasons[condition], *reasons.values(), Demand.negative)))
        kept = [*others, rest] if rest.gens and rest not in others else others
    return sorted(kept, key=len) if kept != given else kept, ""


def by_cases(signs: Signs, kept: list[Poly]) -> tuple[list[Poly], str]:
    """Split conditions that are products, wherever only one sign of a factor can meet them all."""
    tried: set[Poly] = set()
    while 1 < len(kept) <= MANY and len(tried) < 4:
        products = [factors for condition in kept if len(factors := condition.factor()[1]) > 1]
        counts = Counter(factor for factors in products for factor, _ in factors if factor not in tried)
        if not counts:
            break
        tried.add(factor := counts.most_common(1)[0][0])
        demands = [Demand(Frac(condition), "it does not attract wherever it is feasible") for condition in kept]
        cases = [simplified(signs, demands, [side]) for side in (factor, -factor)]
        possible = [conditions for conditions, failure in cases if not failure]
        if not possible:
            return cases[0]
        kept = possible[0] if len(possible) == 1 else kept
    return kept, ""


def _has_roots(ring: Ring, value: Frac) -> bool:
    return any(ring[g].relation for g in value.gens)


def _essence(signs: Signs, value: Frac) -> Poly:
    if signs.ring.is_zero(value):
        return Poly.constant(0)
    options = [signs.essence(value)]
    if options[0].gens and _has_roots(signs.ring, value):
        options.append(signs.essence(signs.ring.reduce(value)))
    return min(options, key=lambda option: (bool(option.gens), len(option)))


def has_witness(signs: Signs, conditions: Sequence[Poly]) -> bool:
    """Whether the conditions hold at some random point."""
    # Many independent conditions are seldom met at once by chance.
    wanted = conditions[:1] if len(conditions) > MANY else [*conditions, *signs.facts]
    samples = Samples(signs.ring, signs.is_positive, 1000)
    return bool(samples.where(wanted).any())
