"""The next-generation matrix at a resident, and its spectral radius, as formulas."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import combinations

import sympy as sp

from symred.algebra.expressions import rewrite_sides, substitute, symbols_in, symbols_of, written_size
from symred.algebra.fraction import ONE, ZERO, Frac
from symred.algebra.graph import components
from symred.algebra.linear import Elimination, characteristic
from symred.algebra.poly import Poly
from symred.algebra.regions import fewest
from symred.algebra.residues import PRIME
from symred.algebra.ring import compose
from symred.analysis.formulas.equations import Named
from symred.analysis.formulas.form import Tests
from symred.analysis.formulas.means import mean
from symred.analysis.formulas.residents import Face, Resident
from symred.analysis.formulas.spelling import Speller
from symred.analysis.formulas.threshold import Threshold
from symred.errors import ModelError
from symred.model.mapping import SymbolMap
from symred.printing.names import listing
from symred.reduction.fast.equilibria import Matrix

LARGEST_BLOCK = 6  # of the next-generation matrix
MATCHED = 10  # terms of an entry, among whose sums the new infections are looked for


def never_cleared(infected: Sequence[sp.Symbol]) -> ModelError:
    return ModelError(
        f"Without new infections {listing(infected)} would not die out, so there is no next-generation matrix. "
        "Leave out classes that nothing leaves, or say what is new with new=."
    )


class NextGeneration:
    def __init__(self, face: Face, resident: Resident, period: sp.Expr | None = None) -> None:
        self.face, self.resident, self.period = face, resident, period
        self.transmission, self.ring, self.equations = face.transmission, face.ring, face.equations
        self.classes, self.discrete = self.transmission.infected, face.model.discrete
        self.region = face.region.given(resident.provided)
        self._spell = Speller(self.ring, self.equations.taken)
        self._zeros = dict.fromkeys([*face.absent, *(x for x, value in resident.state.items() if not value)], sp.S.Zero)
        self._slopes = self._linearised(self.transmission.rates)

    def threshold(self, splits: Iterable[Named], is_basic: bool) -> Threshold:
        """With the first of the splits that may be valid. If none is, there is no number."""
        new, gains, losses = next(filter(None, map(self._split, splits)), ({}, None, None))
        parts = self._parts(gains, losses) if gains and losses else None
        radii = list(dict.fromkeys(radius for radius in (parts or {}).values() if radius != 0)) or [sp.S.Zero]
        number = None if parts is None else sp.Max(*radii, evaluate=not symbols_in(radii)) if radii[1:] else radii[0]
        exponent, state = self._exponent(gains, losses), self.resident.state
        resident = {x: self._write(state[x]) if x in state else self._zeros.get(x, x) for x in self.equations.variables}
        periodic = {
            x: rate + self.ring.convert(x) if self.discrete else rate for x, rate in self.resident.periodic.items()
        }
        collected = Speller(self.ring, self.equations.taken, periodic)
        fields = {
            "F": gains and self._matrix(gains),
            "V": losses and self._matrix(losses),
            "conditions": self._conditions(number, exponent),
            "provided": self._provided(
                [row.get(x, ZERO) for x, row in losses.items()] if losses and self.period is None else []
            ),
            "periodic": SymbolMap({x: self._final(collected.formula(rate)) for x, rate in periodic.items()}),
            "levels": SymbolMap(
                {x: self._final(self.face.level(x)) for x in self.equations.constants} | self.face.starts
            ),
        }
        constraints = SymbolMap({x: self._final(value) for x, value in self._spell.constraints.items()})
        radicals = {x: self._final(value) for x, value in self._spell.radicals.items()}
        return Threshold(
            self.classes,
            number,
            new=SymbolMap(self.transmission.as_written(new)),
            resident=SymbolMap(resident),
            definitions=SymbolMap(self.equations.definitions | radicals),
            time=self.face.model.time,
            discrete=self.discrete,
            is_basic=is_basic,
            exponent=exponent,
            period=self.period,
            constraints=constraints,
            totals=SymbolMap({self.face.levels[mark]: total for mark, total in self.face.totals.items()}),
            parts=SymbolMap(parts or {}),
            **fields,  # type: ignore[arg-type]
        )

    def _final(self, formula: sp.Basic) -> sp.Expr:
        return rewrite_sides(formula, partial(substitute, values=self.face.levels))

    def _write(self, value: Frac) -> sp.Expr:
        return self._final(self._spell.formula(value))

    def _matrix(self, rows: Matrix) -> sp.ImmutableMatrix:
        return sp.ImmutableMatrix([[self._write(rows[i].get(j, ZERO)) for j in self.classes] for i in self.classes])

    # The split

    def _linearised(self, sides: Mapping[sp.Symbol, sp.Expr]) -> Matrix:
        def entry(i: sp.Symbol, j: sp.Symbol) -> Frac:
            return self.ring.convert(substitute(self.transmission.slope(sides[i], j), self._zeros))

        return {i: {j: entry(i, j) for j in self.classes if j in symbols_of(sides[i])} for i in self.classes}

    def _at_resident(self, rows: Matrix) -> Matrix:
        place = partial(self.ring.substitute, values=self.resident.state)
        return {i: {j: value for j, entry in row.items() if (value := place(entry))} for i, row in rows.items()}

    def _split(self, new: Named) -> tuple[Named, Matrix, Matrix] | None:
        """F and V; None if it is proved that one has a wrong sign, or that V is singular."""
        ring, gains, losses = self.ring, self._linearised(new), {}
        for i, row in self._slopes.items():
            gains[i] = {j: self._in_names(entry, row.get(j, ZERO)) for j, entry in gains[i].items()}
            losses[i] = {j: self._shorter(gains[i].get(j, ZERO) - row.get(j, ZERO)) for j in {**row, **gains[i]}}
            losses[i][i] = losses[i].get(i, ZERO) + (ONE if self.discrete else ZERO)
        gains, losses = self._at_resident(gains), self._at_resident(losses)
        positive = [
            *(entry for row in gains.values() for entry in row.values()),
            *(losses[i].get(i, ZERO) for i in losses),
        ]
        if any(self.region.sign(entry) == -1 for entry in positive):
            return None
        return (
            (new, gains, losses)
            if Elimination(list(losses.values()), ring.add, ring.is_zero).rank == len(losses)
            else None
        )

    def _in_names(self, part: Frac, whole: Frac) -> Frac:
        """Those terms of the whole that add up to the part, if some do. They have the named coefficients."""
        if len(whole.num) > MATCHED or not any(self.ring[g].sealed for g in whole.gens):
            return part
        terms = [Frac(Poly.monomial(*term)) * Frac(ONE.num, whole.den) for term in whole.num.terms()]
        residues, wanted = list(map(self.ring.residue, terms)), self.ring.residue(part)
        subsets = (subset for size in range(1, len(terms) + 1) for subset in combinations(range(len(terms)), size))
        found = next((subset for subset in subsets if sum(residues[k] for k in subset) % PRIME == wanted), None)
        return part if found is None else Frac.sum(terms[k] for k in found)

    def _shorter(self, value: Frac) -> Frac:
        """A name for births less deaths is opened where the births then cancel."""
        for g in [g for g in value.num.gens if self.ring[g].sealed]:
            value = min(value, compose(value, {g: Frac.sum(self.ring[g].terms)}), key=lambda option: option.size)
        return value

    # The number

    def _parts(self, gains: Matrix, losses: Matrix) -> Named | None:
        """The spectral radius of each irreducible block of F*V^-1; None if one has no closed form."""
        ring, classes = self.ring, self.classes
        if self.period is not None:
            number = self._over_period(gains, losses) if len(classes) == 1 else None
            return None if number is None else {classes[0]: number}
        transposed = Elimination(
            [{i: losses[i].get(j, ZERO) for i in classes} for j in classes], ring.add, ring.is_zero
        )
        rows = {i: transposed.solve([row.get(j, ZERO) for j in classes]) for i, row in gains.items() if row}
        rows = {
            i: {j: ring.expand(entry) for j, entry in row.items() if j in rows and entry} for i, row in rows.items()
        }
        found = {b[0]: self._radius([[rows[i].get(j, ZERO) for j in b] for i in b]) for b in components(rows)}
        known = {x: radius for x, radius in found.items() if radius is not None}
        return known if len(known) == len(found) else None

    def _radius(self, block: list[list[Frac]]) -> sp.Expr | None:
        """The Perron root of an irreducible block, where its characteristic polynomial is a quadratic in a power."""
        ring = self.ring

        def write(value: Frac) -> sp.Expr:
            return self._final(self._spell.product(value))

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

    def _over_period(self, gains: Matrix, losses: Matrix) -> sp.Expr | None:
        (x,) = self.classes
        gain, loss = (self._write(rows[x].get(x, ZERO)) for rows in (gains, losses))
        if self.discrete:  # with survivors, the number solves an equation in a product over the period
            return sp.exp(self._mean(sp.log(gain))) if loss == 1 else None
        return self._mean(gain) / self._mean(loss)

    def _mean(self, formula: sp.Expr) -> sp.Expr:
        if self.period is None:
            return formula
        time = self.face.model.time
        varying = {time, *self.resident.periodic}
        varying |= {name for name in self.equations.definitions if time in self.ring.depends(self.ring.convert(name))}
        return mean(formula, varying, time, self.period, self.discrete)

    def _exponent(self, gains: Matrix | None, losses: Matrix | None) -> sp.Expr | None:
        x, *others = self.classes
        if others:
            return None
        rate = self._write(self._growth())
        if gains and losses and not self.discrete:
            net = self._write(gains[x].get(x, ZERO)) - self._write(losses[x].get(x, ZERO))
            rate = net if self.period is not None else min(net, rate, key=written_size)
        return self._mean(sp.log(rate) if self.discrete else rate)

    def _growth(self) -> Frac:
        (x,) = self.classes
        return self._at_resident(self._slopes)[x].get(x, ZERO)

    def _conditions(self, number: sp.Expr | None, exponent: sp.Expr | None) -> Tests | None:
        if self.period is not None:
            terms = sp.Add.make_args(exponent) if exponent is not None else ()
            gain = sp.Add(*[term for term in terms if not term.could_extract_minus_sign()])
            return None if exponent is None else (sp.Gt(gain, gain - exponent, evaluate=False),)
        if exponent is None:
            return None if number is None else (sp.Gt(number, 1, evaluate=False),)
        found = fewest(self.region, [self._growth() - (ONE if self.discrete else ZERO)])
        return (sp.false,) if found is None else tuple(map(self._final, self._spell.tests(found)))

    def _provided(self, removals: list[Frac]) -> Tests:
        """With the conditions of a reduction's branch at the resident, and those for each class to be left."""
        ring, own = self.ring, self.equations
        admissible = self.face.region.with_facts([]).assuming(map(ring.convert, own.assumed))
        gaps = [substitute(gap, self._zeros) for gap in own.validity]
        valid = [ring.substitute(ring.convert(gap), self.resident.state) for gap in gaps if not gap.has(sp.nan, sp.zoo)]
        found = fewest(
            admissible, [*map(Frac, self.resident.provided), *(v for v in (*valid, *removals) if not ring.is_zero(v))]
        )
        return (sp.false,) if found is None else tuple(map(self._final, self._spell.tests(found)))
