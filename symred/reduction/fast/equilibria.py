"""The equilibria of the fast dynamics, block by block."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from symred import bounds
from symred.algebra.expressions import written_size
from symred.algebra.forms import Forms
from symred.algebra.fraction import ZERO, Frac
from symred.algebra.graph import components
from symred.algebra.sums import solve_in_sums
from symred.algebra.systems import Solution, Solver, linear_form
from symred.errors import LimitError
from symred.reduction.fast import fractions
from symred.reduction.fast.chart import Chart
from symred.reduction.fast.faces import Face, next_faces
from symred.reduction.fast.global_variables import Global
from symred.reduction.fast.networks import OUTSIDE, Network, hidden_total

Matrix = dict[sp.Symbol, dict[sp.Symbol, Frac]]  # sparse
LONG_ENTRY = 1000  # terms, in one entry of a Jacobian


@dataclass(frozen=True)
class Equilibrium:
    chart: Chart
    values: dict[sp.Symbol, Frac] = field(default_factory=dict)  # of the states that are not slow variables
    settled: frozenset[sp.Symbol] = frozenset()  # states of networks, which attract if `provisos` are positive
    provisos: tuple[Frac, ...] = ()
    partitions: tuple[tuple[int, ...], ...] = ()  # named fractions that add up to 1
    aliases: tuple[tuple[str, Frac], ...] = ()  # the labels of fractions that go by another's name
    unnamed: dict[sp.Symbol, Frac] = field(default_factory=dict)  # values from before their fractions got names

    def for_corrections(self) -> Equilibrium:
        """Fractions of a nonlinear equilibrium obey relations that names would hide, and nothing would cancel."""
        return replace(self, values=self.values | self.unnamed) if self.unnamed else self

    def at(self, value: Frac) -> Frac:
        return self.chart.ring.substitute(value, self.values)

    @cached_property
    def has_roots(self) -> bool:
        return any(self.chart.ring[g].partners for value in self.values.values() for g in value.gens)

    @cached_property
    def roots(self) -> list[tuple[int, ...]]:
        """The radicals and implicit roots in the values, in the groups that are defined together, oldest first."""
        ring = self.chart.ring
        gens = ring.ancestry(g for value in self.values.values() for g in value.gens)
        return list(dict.fromkeys(ring[g].partners for g in gens if ring[g].partners))

    @cached_property
    def zeros(self) -> Face:
        return frozenset(x for x, value in self.values.items() if not value)

    def gradient(self, value: Frac) -> dict[sp.Symbol, Frac]:
        """The derivatives in the unknowns, on the branch."""
        chart, ring = self.chart, self.chart.ring
        if self.has_roots and len(value.num) > 1:  # only the factor that vanishes need be differentiated
            zeros = [(f, power) for f, power in value.num.factor()[1] if ring.is_zero(self.at(Frac(f)))]
            if len(zeros) == 1 == zeros[0][1] and not (rest := value / Frac(zeros[0][0])).is_number:
                return {x: self.at(rest) * entry for x, entry in self.gradient(Frac(zeros[0][0])).items()}
        present = ring.depends(value)
        unknowns = sorted(filter(chart.places.__contains__, present), key=chart.places.__getitem__)
        found = {x: [self.at(ring.derivative(value, x))] for x in unknowns}
        for dependent, gradient in chart.dependent_gradients.items():
            if dependent in present:
                derivative = self.at(ring.derivative(value, dependent))
                for x, entry in gradient.items():
                    found.setdefault(x, []).append(derivative * self.at(entry))
        return {x: ring.add(terms) for x, terms in found.items()}

    def equation(self, state: sp.Symbol) -> Frac:
        """The state's component of f, in the unknowns that have no value yet."""
        chart, rate = self.chart, self.chart.fast(state)
        needs = chart.needs(rate)
        open_states = {x: self.at(v) for x, v in chart.dependent.items() if x not in self.values and x in needs}
        return chart.ring.substitute(rate, self.values | open_states)

    @cached_property
    def jacobian(self) -> Matrix:
        """D_x f_x - Dh*D_x f_y, whose eigenvalues are those of the fast dynamics across the manifold."""
        chart, ring = self.chart, self.chart.ring
        rows = {x: self.gradient(chart.fast(x)) for x in chart.unknowns}
        for y in chart.kept:
            drift = self.gradient(chart.fast(y))
            for x, row in rows.items():
                if derivative := ring.derivative(self.values[x], y):
                    row.update({j: row.get(j, ZERO) - derivative * entry for j, entry in drift.items()})
        return {x: {j: entry for j, entry in row.items() if not ring.is_zero(entry)} for x, row in rows.items()}

    @cached_property
    def short_jacobian(self) -> Matrix | None:
        """None where long rate laws make it too long to study or to read."""
        try:
            with bounds.limits(terms=min(bounds.current().terms, 5 * LONG_ENTRY)):
                rows = self.jacobian
        except LimitError:
            return None
        return rows if all(entry.size <= LONG_ENTRY for row in rows.values() for entry in row.values()) else None


def equilibria(chart: Chart) -> list[Equilibrium]:
    """In a chart of conserved variables. A state that stays free becomes a further slow variable."""
    found = _on_face(chart, frozenset())
    tried = {equilibrium.zeros for equilibrium in found}
    rates = {x: rate for x, rate in chart.field.items() if x not in chart.coordinates}
    for equilibrium in found:  # which grows. An implicit root is positive, but its equations may hold on a face too
        implicit = any(chart.ring[partners[0]].is_implicit for partners in equilibrium.roots)
        for face in next_faces(rates, equilibrium.zeros) if implicit else ():
            if face not in tried:
                listed = {other.zeros for other in found}
                found += [new for new in _on_face(chart.across(face), face) if new.zeros not in listed]
                tried.add(face)
        bounds.check("branches", len(found), f"The fast dynamics have {len(found):,} equilibria or more")
    return found


def _on_face(chart: Chart, face: Face) -> list[Equilibrium]:
    if not face.issubset(chart.unknowns):  # a total would have to be 0
        return []
    needs = {x: chart.needs(chart.fast(x)) for x in chart.unknowns if x not in face}
    found = [Equilibrium(chart, {x: ZERO for x in chart.unknowns if x in face})]
    for block in components(needs):
        found = [further for partial in found for further in _extended(partial, block)]
        bounds.check("branches", len(found), f"The fast dynamics have {len(found):,} equilibria or more")
    return [whole for partial in found if (whole := _completed(partial))]


def equilibria_over(chart: Chart, known: Equilibrium) -> list[Equilibrium]:
    """Those that are graphs over a chart with kept states, given one in a chart of conserved variables."""
    ring, old = chart.ring, known.chart
    if old.kept and not known.has_roots:  # on a continuum the fast equations are too many, and its own formulas serve
        totals = {
            total.name: ring.convert(total.quantity) for total in old.totals if total.name not in chart.coordinates
        }
        relations = [ring.substitute(ring.convert(x) - known.values[x], totals) for x in old.unknowns]
        equations = [ring.substitute(relation, chart.dependent) for relation in relations]
    else:
        equations = [Equilibrium(chart).equation(x) for x in (*old.unknowns, *old.kept)]
    solutions = Solver(chart.signs, chart.names.total).solve(equations, chart.unknowns)
    return [whole for values in solutions if (whole := _completed(Equilibrium(chart, values)))]


def _extended(partial: Equilibrium, block: list[sp.Symbol]) -> list[Equilibrium]:
    chart = partial.chart
    try:
        equations = [partial.equation(x) for x in block]
    except ZeroDivisionError:
        return []
    if (form := linear_form(chart.ring, equations, block)) and (found := _as_network(partial, block, *form)):
        return [found]
    solutions = None if form or len(block) == 1 else _with_totals(partial, block)
    if solutions is None:
        solutions = Solver(chart.signs, chart.names.total).solve(equations, block)
    solutions = _continuum(chart, equations, block, solutions) or solutions
    return [replace(partial, values=partial.values | solution) for solution in solutions]


def _continuum(chart: Chart, equations: list[Frac], block: list[sp.Symbol], found: list[Solution]) -> list[Solution]:
    """The solutions anew, if an implicit root among those found hides a state that stays free."""
    solver = Solver(chart.signs, chart.names.total)
    if len(block) == 1 or not solver.count_implicit(found):
        return []
    solutions = solve_in_sums(solver, equations, block)
    return solutions if any(len(solution) < len(block) for solution in solutions) else []


def _with_totals(partial: Equilibrium, block: list[sp.Symbol]) -> list[dict[sp.Symbol, Frac]] | None:
    """Solve with the totals as equations. Mass action then gives complexes from free species, without subtracting."""
    chart, ring = partial.chart, partial.chart.ring
    used = frozenset().union(*(ring.depends(chart.fast(x)) for x in block))
    states = [x for x in chart.dependent if x in used and x not in partial.values]
    tied = [x for x in states if not ring.depends(chart.dependent[x]).isdisjoint(block)]
    if not tied:
        return None
    known = partial.values | {x: partial.at(chart.dependent[x]) for x in states if x not in tied}
    equations = [chart.fast(x) for x in block] + [ring.convert(x) - chart.dependent[x] for x in tied]
    equations = [ring.substitute(equation, known) for equation in equations]
    solutions = Solver(chart.signs, chart.names.total).solve(equations, block + tied)
    return solutions if all(len(solution) == len(equations) for solution in solutions) else None


def _completed(partial: Equilibrium) -> Equilibrium | None:
    chart = partial.chart
    free = [x for x in chart.unknowns if x not in partial.values]
    try:
        rest = {x: partial.at(value) for x, value in chart.dependent.items() if x not in partial.values}
        whole = replace(partial, chart=chart.keeping(free), values=partial.values | rest)
        below = {factor for x in chart.form.model.states for factor in chart.fast(x).den}
        if any(chart.ring.is_zero(whole.at(Frac(factor))) for factor in below):
            return None
    except ZeroDivisionError:
        return None
    whole = replace(whole, values=_with_scaled_roots(whole))
    return replace(whole, settled=frozenset(), provisos=()) if free else whole


def _as_network(
    partial: Equilibrium, block: list[sp.Symbol], rows: list[dict[sp.Symbol, Frac]], constants: list[Frac]
) -> Equilibrium | None:
    chart, ring = partial.chart, partial.chart.ring
    discrete = chart.form.kind != "flow"
    owned = [x for x, g in chart.owners.items() if g.linear and g.gradient.keys() == {x, *block}]
    owner = chart.owners[owned[0]] if owned and len(_sharing(chart, block)) == 1 else None
    scale = owner.gradient if owner else {}
    matrix = {
        x: {j: e * scale[x] / scale[j] if owner else e for j, e in row.items()}
        for x, row in zip(block, rows, strict=True)
    }
    sources = {x: b * scale[x] if owner else b for x, b in zip(block, constants, strict=True)}
    if owner:
        offset = ring.substitute(ring.convert(owner.quantity), dict.fromkeys(scale, ZERO))
        total: Frac | None = ring.convert(owner.name) - offset
    elif len(block) < 3:
        return None
    else:
        total = hidden_total(matrix, sources, chart.signs)
    network = Network.of(matrix, sources, total, ring.add)
    if not network.is_irreducible or (doubtful := network.doubtful(chart.signs, discrete, ring.add)) is None:
        return None
    certified = not doubtful or (owner is not None and len(block) > (1 if discrete else 2))
    if not certified and not owner:
        return None
    proved = all(chart.signs.sign(rate) == 1 for targets in network.rates.values() for rate in targets.values())
    try:
        weights = network.weights(chart.names, proved)
        weights = {x: weights[x] for x in block} | {owned[0] if owner else OUTSIDE: weights[OUTSIDE]}
        if owner and len(set(scale.values())) > 1 and len({weight / scale[x] for x, weight in weights.items()}) == 1:
            shares = fractions.Fractions({x: scale[x] / ring.add(list(scale.values())) for x in weights})  # all equal
        else:
            shares = fractions.Fractions(weights) if total is None else fractions.normalised(chart, weights, proved)
    except ZeroDivisionError:
        return None
    values = {x: share if total is None else share * total for x, share in shares.values.items() if x != OUTSIDE}
    provisos = doubtful if total is None else [*doubtful, total]
    return replace(
        partial,
        values=partial.values | {x: value / scale[x] if owner else value for x, value in values.items()},
        settled=partial.settled.union(values if certified else ()),
        provisos=(*partial.provisos, *(provisos if certified else ())),
        partitions=partial.partitions + shares.partitions,
        aliases=partial.aliases + shares.aliases,
    )


def _sharing(chart: Chart, block: list[sp.Symbol]) -> list[Global]:
    return [total for total in chart.totals if not total.gradient.keys().isdisjoint(block)]


def with_names(equilibrium: Equilibrium) -> Equilibrium:
    """Name the stationary fractions that no network gave, and the long constant values."""
    chart, ring = equilibrium.chart, equilibrium.chart.ring
    values, partitions, aliases = dict(equilibrium.values), equilibrium.partitions, equilibrium.aliases
    forms = Forms(ring, chart.variables, naming=False)
    unnamed: dict[sp.Symbol, Frac] = {}
    for total in chart.totals:
        if not total.linear or any(x not in values or x in equilibrium.settled for x in total.gradient):
            continue
        if len({values[x] for x in total.gradient}) == 1:
            continue
        shares = {x: weight * values[x] / ring.convert(total.name) for x, weight in total.gradient.items()}
        plain = not any(ring[g].label or ring[g].depends & chart.variables for s in shares.values() for g in s.gens)
        plain = plain and max(written_size(forms.fraction(share)) for share in shares.values()) > 3
        if plain and len(_sharing(chart, list(shares))) == 1 and Frac.sum(shares.values()).is_number:
            unnamed |= {x: values[x] for x in shares}
            found = fractions.named(chart, _with_named_denominator(chart, shares), False)
            values |= {x: share * ring.convert(total.name) / total.gradient[x] for x, share in found.values.items()}
            partitions, aliases = partitions + found.partitions, aliases + found.aliases
    for x, value in values.items():
        if not ring.involving(value, chart.variables) and written_size(forms.fraction(value)) > 5:
            values[x] = ring.name([value], f"{x}_star")
    return replace(equilibrium, values=values, partitions=partitions, aliases=aliases, unnamed=unnamed)


def _with_scaled_roots(equilibrium: Equilibrium) -> dict[sp.Symbol, Frac]:
    """A radical that is a fixed fraction of a total is written so. Then nothing is 0/0 where the total is 0."""
    chart, ring, values = equilibrium.chart, equilibrium.chart.ring, dict(equilibrium.values)
    for root in [ring[partners[0]] for partners in equilibrium.roots]:
        for total in (ring.convert(g.name) for g in chart.totals if not g.is_state and root.radical is not None):
            share = (root.radical or ZERO) / total
            if not ring.involving(share, chart.variables - chart.constants) and ring.depends(total) - chart.constants:
                unknown = sp.Symbol(f"nu_{root.label}#")
                equation = ring.substitute(root.relation or ZERO, {root.expr: total * ring.convert(unknown)})
                (fraction,) = ring.roots([Frac((Frac(equation.num) / total**2).num)], [unknown])
                ring[fraction.num.gens[0]].radical, ring[fraction.num.gens[0]].label = share, unknown.name[:-1]
                values = {x: ring.substitute(value, {root.expr: total * fraction}) for x, value in values.items()}
                break
    return values


def _with_named_denominator(chart: Chart, shares: dict[sp.Symbol, Frac]) -> dict[sp.Symbol, Frac]:
    for factor in {factor for share in shares.values() for factor in share.den if len(factor) > 2}:
        sign = factor.prevailing_sign
        ratio = Frac(factor.scaled(sign)) / chart.ring.name([Frac(factor.scaled(sign))], "W")
        shares = {x: share * ratio ** share.den.get(factor, 0) for x, share in shares.items()}
    return shares
