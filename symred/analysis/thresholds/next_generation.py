"""The reproduction number as a formula: the disease-free state, and the spectral radius of F*V^-1 there."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import sympy as sp

from symred.algebra.expressions import as_call, differentiate, nodes, substitute, symbols_in, symbols_of, written_size
from symred.algebra.forms import Forms
from symred.algebra.fraction import ONE, ZERO, Frac
from symred.algebra.graph import components
from symred.algebra.linear import Elimination, characteristic
from symred.algebra.ring import Ring
from symred.algebra.signs import Signs
from symred.algebra.systems import Solver
from symred.analysis.conservation import hosts_last, linear_totals, written
from symred.analysis.systems import cannot_be_absent
from symred.analysis.thresholds.transmission import Transmission
from symred.errors import MissingValueError, ModelError
from symred.evaluation.routine import Routine, in_order
from symred.numerics.description import System
from symred.printing.names import fresh, listing
from symred.reduction.fast.integrals import Sample, Span
from symred.reduction.result import Reduction

State = dict[sp.Symbol, sp.Expr]
LARGEST_BLOCK = 6  # of the next-generation matrix


class DiseaseFree:
    """The explicit equilibria at which the `absent` variables are 0."""

    def __init__(self, system: System, transmission: Transmission, absent: Sequence[sp.Symbol], real: frozenset[str]):
        self.system, self.transmission, self.absent = system, transmission, absent
        self.model, self.ring = transmission.model, Ring()
        self.signs = Signs(self.ring, real)
        sides = zip(transmission.rates, transmission.written_out(list(transmission.rates.values())), strict=True)
        self.rates = {x: side - x if self.model.discrete else side for x, side in sides}
        self.unknowns = [x for x in self.rates if x not in absent]
        self.levels: State = {}  # for each total that stays a symbol, its final name
        self.totals: State = {}  # and what it stands for

    def states(self) -> list[State]:
        face = self._face()
        equations = [self.ring.convert(e) for e in [*self._totals(face), *face.values()]]
        found = []
        for solution in Solver(self.signs).solve([e for e in equations if e], self.unknowns):
            gens = self.ring.ancestry(g for value in solution.values() for g in value.gens)
            if len(solution) == len(self.unknowns) and not any(self.ring[g].is_implicit for g in gens):
                values = {x: self.ring.expand(value, radicals=True) for x, value in solution.items()}
                if all(self.signs.sign(v, 1) != -1 or x.name in self.signs.real for x, v in values.items()):
                    found.append({x: self.ring.without_names(self.ring.write(v)) for x, v in values.items()})
        return found

    def _face(self) -> State:
        zeros = dict.fromkeys(self.absent, sp.S.Zero)
        face = {x: substitute(rate, zeros) for x, rate in self.rates.items()}
        # An unspecified incidence f(S, I) vanishes with I, or there would be no disease-free state.
        vanishing = {node: sp.S.Zero for node in nodes(face[x] for x in self.absent) if _has_zero_argument(node)}
        face = {x: rate.xreplace(vanishing) for x, rate in face.items()}
        if fed := [x for x in self.absent if not face[x].has(sp.nan) and self.ring.convert(face[x])]:
            raise cannot_be_absent(fed, self.absent)
        return {x: face[x] for x in self.unknowns}

    def _totals(self, face: State) -> list[sp.Expr]:
        """Equations that fix the totals of the whole system, and then those that only the face conserves."""
        time, zeros = [self.model.time], dict.fromkeys(self.absent, sp.S.Zero)
        whole = linear_totals(self.rates, time)
        span, sample, found = Span(), Sample(1), []
        for total in [*whole, *hosts_last(linear_totals(face, time), self.rates, self.absent)]:
            jacobian = [self.ring.convert(differentiate(total, {x: sp.S.One})) for x in self.unknowns]
            if span.add({i: sample(slope) for i, slope in enumerate(jacobian) if slope}):
                found.append(substitute(total, zeros) - self._level(total, total in whole))
        return found

    def _level(self, total: sp.Expr, conserved: bool) -> sp.Expr:
        """The name that the user gave it, or else its initial value, or else a new name."""
        model, system = self.model, self.system
        reduced = isinstance(system, Reduction)
        quantity = substitute(total, dict(system.branch.coordinates)) if isinstance(system, Reduction) else total
        for name, declared in model.globals.items() if conserved else ():
            if not self.ring.convert(declared - quantity):
                return self._named(name, total)
        start = written(Routine(tuple(in_order(dict(model.initial)).items()), (quantity,)), {})[0]
        exact = not reduced or symbols_of(total).intersection(self.rates) <= set(system.branch.conserved)  # type: ignore[union-attr]
        if symbols_of(start).isdisjoint(model.states) and exact:
            return start
        if not conserved and symbols_of(total).isdisjoint(self.transmission.susceptible):
            return sp.S.Zero
        hosts = self.transmission.susceptible
        first = min(symbols_of(total).intersection(self.rates), key=lambda x: x not in hosts)
        taken = {*model.names, *(name.name for name in self.levels.values())}
        names = [f"{first}_total"] if self.levels else ["N", f"{first}_total"]
        return self._named(total if total.is_Symbol else sp.Symbol(fresh(names, taken)), total)

    def _named(self, name: sp.Symbol, total: sp.Expr) -> sp.Symbol:
        """A stand-in, since the name may be that of a variable."""
        mark = sp.Symbol(f"#{name}")
        self.levels[mark], self.totals[mark] = name, total
        return mark


def _has_zero_argument(node: sp.Basic) -> bool:
    return bool((call := as_call(node)) and 0 in call.args)


def only_one_with_hosts(states: Sequence[State], transmission: Transmission) -> State:
    hosts = transmission.susceptible
    alive = [s for s in states if not s or (all(s[x] != 0 for x in hosts) if hosts else any(s.values()))]
    if len(alive) != 1:
        what = f"There are {len(alive)} disease-free states" if alive else "No disease-free state with hosts was found"
        raise MissingValueError(
            f"{what}. Give values to the parameters and the initial state, or give the state, as in at={{'S': 'K'}}."
        )
    return alive[0]


def spectral_radius(transmission: Transmission, new: State, state: State) -> sp.Expr | None:
    """None if it has no closed form. Variables that `state` leaves out are 0."""
    ring, infected = Ring(), transmission.infected
    place = {x: state.get(x, sp.S.Zero) for x in transmission.variables if x not in infected}

    def matrix(sides: Mapping[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, dict[sp.Symbol, Frac]]:
        def entry(i: sp.Symbol, j: sp.Symbol) -> Frac:
            return ring.convert(substitute(transmission.slope(sides[i], j), place))

        return {i: {j: entry(i, j) for j in infected if j in symbols_of(sides[i])} for i in infected}

    gains, whole = matrix(new), matrix(transmission.rates)
    still = ONE if transmission.model.discrete else ZERO
    losses = [
        {i: gains[i].get(j, ZERO) - whole[i].get(j, ZERO) + (still if i == j else ZERO) for i in infected}
        for j in infected
    ]
    transposed = Elimination(losses, ring.add, ring.is_zero)
    if transposed.rank < len(infected):
        raise never_cleared(infected)
    rows = {i: transposed.solve([row.get(j, ZERO) for j in infected]) for i, row in gains.items() if any(row.values())}
    rows = {i: {j: ring.expand(entry) for j, entry in row.items() if j in rows and entry} for i, row in rows.items()}
    found = [_radius(ring, [[rows[i].get(j, ZERO) for j in block] for i in block]) for block in components(rows)]
    if None in found:
        return None
    nonzero = [ring.without_names(r) for r in found if r is not None and r != 0]
    radii = transmission.written_out(list(dict.fromkeys(nonzero)))
    return sp.Max(*radii, evaluate=not symbols_in(radii)) if len(radii) > 1 else radii[0] if radii else sp.S.Zero


def never_cleared(infected: Sequence[sp.Symbol]) -> ModelError:
    return ModelError(
        f"Without new infections {listing(infected)} would not die out, so there is no next-generation matrix. "
        "Leave out classes that nothing leaves, or say what is new with new=."
    )


def _radius(ring: Ring, block: list[list[Frac]]) -> sp.Expr | None:
    """The Perron root of an irreducible block, where its characteristic polynomial is a quadratic in a power."""
    write = Forms(ring, (), naming=False).fraction
    if len(block) > LARGEST_BLOCK:
        return None
    coefficients = characteristic(block)
    powers = [k for k, c in enumerate(coefficients) if k and not ring.is_zero(ring.reduce(c))]
    if not powers:
        return sp.S.Zero
    if len(powers) == 1:
        total = -coefficients[powers[0]]
        parts = [block[i][i] for i in range(len(block))] if powers == [1] else [total]
        return min(write(total), sp.Add(*map(write, parts)), key=written_size) ** sp.Rational(1, powers[0])
    if len(block) == 2:
        (a, b), (c, d) = ([write(entry) for entry in row] for row in block)
        return (a + d + sp.sqrt((a - d) ** 2 + 4 * b * c)) / 2
    if powers == [powers[0], 2 * powers[0]]:
        b, c = (write(-coefficients[k]) for k in powers)
        return ((b + sp.sqrt(b**2 + 4 * c)) / 2) ** sp.Rational(1, powers[0])
    return None
