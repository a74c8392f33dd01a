"""Linear blocks that move mass between compartments: migration, enzyme states, flow through vessels.

Their equilibrium comes from state elimination (Grassmann, Taksar and Heyman), which never subtracts.
So each intermediate result is positive and can be given a name, and the formulas stay polynomial in size.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from symred.algebra.abbreviation import WIDE, Abbreviator, is_wide
from symred.algebra.fraction import ONE, ZERO, Frac
from symred.algebra.graph import components
from symred.algebra.linear import Total
from symred.algebra.poly import Poly
from symred.algebra.signs import Signs

OUTSIDE = sp.Symbol("#outside")  # the compartment that has no unknown of its own
Rows = Mapping[sp.Symbol, Mapping[sp.Symbol, Frac]]
SHORT = 30  # terms in a weight that is still written out


class _TooLong(Exception):
    pass


@dataclass(frozen=True)
class Network:
    rates: dict[sp.Symbol, dict[sp.Symbol, Frac]]  # rates[source][target]
    total: Frac | None  # of all compartments; None if the outside is a reservoir

    @staticmethod
    def of(rows: Rows, constants: Mapping[sp.Symbol, Frac], total: Frac | None, add: Total) -> Network:
        """Read x' = rows*x + constants as a network in which the outside holds `total` minus the rest."""
        inflow = {i: b if total is None else b / total for i, b in constants.items() if b}
        columns: dict[sp.Symbol, dict[sp.Symbol, Frac]] = {j: {} for j in rows}
        for i, row in rows.items():
            shift = ZERO if total is None else inflow.get(i, ZERO)
            for j in rows if shift else row:
                columns[j][i] = row.get(j, ZERO) + shift
        rates = {OUTSIDE: inflow}
        for j, column in columns.items():
            column[OUTSIDE] = -add(list(column.values()))
            rates[j] = {i: rate for i, rate in column.items() if i != j and rate}
        return Network(rates, total)

    @property
    def is_irreducible(self) -> bool:
        return len(components(self.rates)) == 1

    def doubtful(self, signs: Signs, discrete: bool, add: Total) -> list[Frac] | None:
        """What must still be positive for the network to settle; None if something is known not to be."""
        values = [rate for targets in self.rates.values() for rate in targets.values()]
        if discrete:  # some of each compartment stays, so that the chain has no period
            leaving = [t for j, t in self.rates.items() if j != OUTSIDE or self.total is not None]
            staying = [rest for targets in leaving if (rest := ONE - add(list(targets.values())))]
            values += staying or [ZERO]
        found = {value: signs.sign(value) for value in values}
        return None if {0, -1} & set(found.values()) else [value for value, sign in found.items() if sign is None]

    def weights(self, names: Abbreviator, positive: bool) -> dict[sp.Symbol, Frac]:
        """The equilibrium, up to a factor if the network is closed. Long intermediate results get names."""
        try:
            weights = self._eliminate(_short_sum, names)
            return weights if self.total is None else _without_denominators(weights)
        except _TooLong:
            return self._eliminate(lambda terms: names.named(terms, positive), names)

    def _eliminate(self, total: Callable[[Sequence[Frac]], Frac], names: Abbreviator) -> dict[sp.Symbol, Frac]:
        out = {j: {i: [rate] for i, rate in targets.items()} for j, targets in self.rates.items()}
        into: dict[sp.Symbol, dict[sp.Symbol, None]] = {j: {} for j in out}
        for j, targets in out.items():
            for i in targets:
                into[i][j] = None
        # Rates that depend on the variables go last, so that few intermediate results depend on them.
        late = {j: any(names.ring.involving(r, names.variables) for r in t.values()) for j, t in self.rates.items()}
        late |= {OUTSIDE: True} if self.total is None else {}
        steps, place = [], {j: i for i, j in enumerate(out)}
        nodes, pinned = list(out), OUTSIDE if self.total is None else None

        def cost(j: sp.Symbol) -> tuple[bool, int, int]:
            return late[j], len(out[j]) * len(into[j]), -place[j]

        queue = sorted(cost(j) for j in out if j != pinned)
        while len(out) > 1:
            least = heapq.heappop(queue)
            if (k := nodes[-least[2]]) not in out or least != cost(k):  # out of date
                continue
            leaving = {i: total(terms) for i, terms in out.pop(k).items()}
            stay = total(list(leaving.values())).inverse()
            arriving = {j: total(out[j].pop(k)) * stay for j in into.pop(k)}
            for i, rate in leaving.items():
                del into[i][k]
                for j in (j for j in arriving if j != i):
                    out[j].setdefault(i, []).append(arriving[j] * rate)
                    into[i][j] = None
            steps.append((k, arriving))
            for j in {*leaving, *arriving} - {pinned}:
                heapq.heappush(queue, cost(j))
        weights = dict.fromkeys(out, ONE)
        for k, arriving in reversed(steps):
            weights[k] = total([weights[j] * share for j, share in arriving.items()])
        return weights


def _short_sum(terms: Sequence[Frac]) -> Frac:
    if is_wide(terms) or len((value := Frac.sum(terms)).num) > SHORT:
        raise _TooLong
    return value


def _without_denominators(weights: dict[sp.Symbol, Frac]) -> dict[sp.Symbol, Frac]:
    common: dict[Poly, int] = {}
    for weight in weights.values():
        for factor, power in weight.den.items():
            common[factor] = max(common.get(factor, 0), power)
    if len({g for factor in common for g in factor.gens}) > WIDE or sum(len(f) > 1 for f in common) > 4:
        return weights
    multiplier = Frac.product(Frac(factor) ** power for factor, power in common.items())
    return {j: weight * multiplier for j, weight in weights.items()}


def hidden_total(rows: Rows, constants: Mapping[sp.Symbol, Frac], signs: Signs) -> Frac | None:
    """The E0 of a model that has E0 - C1 - C2 - ... in place of a free enzyme, if it looks so."""
    for i, row in rows.items():
        negative = [-entry for j, entry in row.items() if j != i and signs.sign(entry, 0) == -1]
        if constants[i] and negative:
            return constants[i] / min(negative, key=lambda entry: entry.size)
    return None
