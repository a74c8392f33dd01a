"""The exact elimination of linear conservation laws, from a model or from a reduction."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import sympy as sp

from symred import bounds
from symred.algebra.expressions import differentiate, rewrite_sides, substitute, symbols_of, written_size
from symred.algebra.forms import Forms
from symred.algebra.ring import Ring
from symred.errors import LimitError, ModelError, ReductionError
from symred.evaluation.routine import in_order, needed
from symred.model.flow import Model
from symred.model.mapping import SymbolMap, name_of
from symred.model.maps import DiscreteModel
from symred.model.orders import Term
from symred.printing.names import listing
from symred.reduction.aggregated import aggregated_model
from symred.reduction.branch import Branch
from symred.reduction.fast.chart import Chart
from symred.reduction.fast.global_variables import Global, collector, with_names
from symred.reduction.fast.integrals import Integrals, Span, Weights
from symred.reduction.observation import Observer
from symred.reduction.presentation.compact import Compact
from symred.reduction.result import Reduction
from symred.reduction.timescales.slowfast import NO_EPS, AnyModel, Kind, SlowFast

Formulas = Mapping[sp.Symbol, sp.Expr]
LONGEST = 20_000  # symbols of a reduction's rates written out, up to which the kernel searches them in about a second
MARK = sp.Symbol("#mark")
NO_LAW = "No linear conservation law was found. If a parameter stands for a total, define it with `let`."
UNSOUGHT = "The rates are too long to write out, so a law that the full model does not have may have been missed."


def integrals_of(ring: Ring, rates: Formulas, moving: Iterable[sp.Symbol]) -> Integrals:
    """No weight of theirs depends on the further symbols in `moving`."""
    field = {x: sp.Add.make_args(rate) for x, rate in rates.items()}
    return Integrals(ring, field | {x: (MARK ** (k + 2),) for k, x in enumerate([MARK, *moving])})


def without_laws(system: AnyModel | Reduction, keep: Sequence[object] = ()) -> Reduction:
    """Each law becomes a constant total, in the place of one variable that is not in `keep`."""
    before = system if isinstance(system, Reduction) else _unreduced(system)
    variables = SymbolMap({y: y for y in before.compact.equations})
    if unknown := [name_of(y) for y in keep if y not in variables]:
        raise ModelError(f"Cannot keep {listing(unknown)}: the variables are {listing(variables, 30)}.")
    ring, form = Ring(), _as_fast(before)
    totals, notes = _totals(before, form, ring)
    # Equations lose their last class, as R in SIR. In a network the chart prefers a free enzyme.
    order = [] if getattr(before.full, "reactions", ()) else list(variables)
    early = [y for total in totals for y in [y for y in order if y in total.gradient][:-1]]
    chart = Chart.of(form, ring, totals, [variables[y] for y in keep], early)
    if unused := [total.quantity for total in totals if total not in chart.totals]:
        raise ReductionError(f"The conserved {unused[0]} must take the place of one of its members. Keep fewer.")
    write = Forms(ring, chart.variables, naming=False).fraction
    values = {y: ring.without_names(write(value)) for y, value in chart.dependent.items()}
    places = {total.name: y for y, total in chart.owners.items()} | {g.name: g.name for g in totals if g.is_state}
    result = _in_totals(before, places, totals, values)
    notes += [] if totals else [NO_LAW]
    laws = SymbolMap({total.name: total.quantity for total in totals})
    return replace(result, notes=(*before.notes, *notes), before=system, laws=laws, spared=tuple(keep))


def _unreduced(model: AnyModel) -> Reduction:
    """A model as the reduction in which nothing is fast."""
    if model.constraints:
        raise ReductionError("A model with implicit unknowns cannot be reduced. Write each one out with `let`.")
    if isinstance(model, DiscreteModel) and model.fast:
        raise ReductionError("A fast and a slow map have two sets of equations. Reduce the model first.")
    model = model.with_fast() if isinstance(model, Model) else model
    sides = model.rates if isinstance(model, Model) else {x: model.for_numerics(v) for x, v in model.slow.items()}
    named = needed({name: model.for_numerics(v) for name, v in model.definitions.items()}, sides.values())
    kind: Kind = "flow" if not model.discrete else "step" if model.in_fast_time else "generation"
    none: dict[sp.Symbol, list[Term]] = {x: [] for x in model.states}
    form = SlowFast(model, kind, model.eps if kind == "step" else NO_EPS, none, None, {}, none)
    same, empty = SymbolMap({x: x for x in model.states}), SymbolMap[sp.Expr]()
    plain = Compact(empty, same, empty, empty, model.eps, empty, frozenset(), (model.time, *model.states))
    equations = SymbolMap(sides, "next" if model.discrete else "rate")
    compact = replace(plain, definitions=SymbolMap(named), equations=equations)
    branch = Branch(0, "attracting", "", plain, same, model.states, (), model.discrete, (), {}, linear=True)
    constants = tuple(x for x, side in sides.items() if side == (x if model.discrete else 0))
    aggregated = aggregated_model(form, branch, compact, Observer(form))
    return Reduction(0, "conservation", branch, "the assumptions", compact, aggregated, constants, (), form, {})


def _changes(reduction: Reduction) -> dict[sp.Symbol, sp.Expr]:
    sides = {y: side for y, side in reduction.compact.equations.items() if y not in reduction.constants}
    return {y: side - y if reduction.discrete else side for y, side in sides.items()}


def _as_fast(reduction: Reduction) -> SlowFast:
    """With all of its terms as the fast ones, so that totals are named and solved as those of fast dynamics are."""
    model, changes = reduction.equations_only, _changes(reduction)
    terms = {y: [Term(0, term) for term in sp.Add.make_args(changes.get(y, sp.S.Zero))] for y in model.states}
    if isinstance(reduction.full, Model):
        model = model._replace(reactions=reduction.full.reactions)
    return replace(reduction.form, model=model, terms=terms, own=terms)


def _totals(reduction: Reduction, form: SlowFast, ring: Ring) -> tuple[list[Global], list[str]]:
    """An independent set: those that the user has named, those of the full model, and then any others."""
    compact, changes, full = reduction.compact, _changes(reduction), reduction.full
    moving = [full.time, *reduction.constants, *compact.constraints]
    # A law may hold only where the implicit roots are roots, so their equations can join it, as rates of their own.
    rates = changes | {sp.Symbol(f"#{x}"): value for x, value in compact.constraints.items()}
    try:
        with bounds.limits(formula=bounds.current().formula if reduction.is_exact else LONGEST):
            write = reduction.equations_only._replace(definitions=compact.definitions).written_out
            written = {y: write(rate) for y, rate in rates.items()}
            bounds.check("formula", sum(map(written_size, written.values())), "The rates are long")
        own, notes = integrals_of(ring, written, moving), []
    except LimitError:
        own, notes = integrals_of(ring, rates, [*moving, *compact.definitions]), [UNSOUGHT]
    candidates, span = own.basis(Span()), Span()
    declared = [g for g in _declared(reduction, ring) if own.is_conserved(g.gradient)]
    declared = [g for g in declared if span.add(own.vector(g.gradient))]
    laws = [{y: w for y, w in law.items() if y in changes} for law in (*_inherited(reduction, ring), *candidates)]
    laws = [law for law in laws if law and span.add(own.vector(law))]
    taken = {*full.names, *map(str, (*compact.equations, *compact.definitions, *reduction.branch.compact.definitions))}
    return with_names(laws, declared, taken | set(map(str, compact.manifold)), form, ring), notes


def _declared(reduction: Reduction, ring: Ring) -> Iterable[Global]:
    """The model's linear global variables, and its abbreviations for sums of states."""
    full, changes = reduction.full, _changes(reduction)
    sums = {name: v for name, v in full.definitions.items() if v.is_Add and all(x in full.states for x in v.args)}
    for name, quantity in {**full.globals, **sums}.items() if reduction.is_exact else ():
        slopes = {x: differentiate(quantity, {x: sp.S.One}) for x in changes if x in symbols_of(quantity)}
        fixed = all(symbols_of(slope).isdisjoint([full.time, *full.states]) for slope in slopes.values())
        if len(slopes) > 1 and fixed and full.time not in symbols_of(quantity):
            yield Global(name, quantity, {x: ring.convert(slope) for x, slope in slopes.items()}, True)


def _inherited(reduction: Reduction, ring: Ring) -> list[Weights]:
    """The laws of the full flow that are sums of slow variables. Its rates are short, however long the reduced ones."""
    full, branch = reduction.full, reduction.branch
    if reduction.is_exact or not isinstance(full, Model):
        return []
    rates = {x: full.written_out(rate) for x, rate in full.equations.items()}
    changes = {}
    for y in (y for y in branch.conserved if y not in reduction.constants):
        slopes = {x: differentiate(branch.coordinates[y], {x: sp.S.One}) for x in symbols_of(branch.coordinates[y])}
        if full.time not in slopes:
            terms = (slope * term for x, slope in slopes.items() for term in sp.Add.make_args(rates.get(x, sp.S.Zero)))
            changes[y] = sp.Add(*terms)
    if not reduction.order:  # the rate of a fast species is then 0, so it can complete a law
        changes |= {sp.Symbol(f"#{x}"): rates[x] for x in full.fast_species}
    return integrals_of(ring, changes, [full.time, *(x for x in full.states if x not in changes)]).basis(Span())


def _in_totals(
    before: Reduction, places: Mapping[sp.Symbol, sp.Symbol], totals: list[Global], values: Formulas
) -> Reduction:
    """`places` has the variable that each total replaces. A total that is replaced stays, as an abbreviation."""
    old, quantities = before.branch, {total.name: total.quantity for total in totals}
    states = {x: value for x, value in values.items() if x in before.full.states}
    named, collect = {y: value for y, value in values.items() if y not in states}, collector(totals)
    successors = {y: total for total, y in places.items()}
    order = [successors.get(y, y) for y in before.compact.equations]

    def put(expr: sp.Expr) -> sp.Expr:
        return substitute(collect(expr), states)

    def moved(compact: Compact) -> Compact:
        manifold, roots = ({x: put(v) for x, v in part.items()} for part in (compact.manifold, compact.constraints))
        sides = {y: put(side) for y, side in compact.equations.items() if y not in values}
        sides |= {total: total if before.discrete else sp.S.Zero for total in places}
        definitions = named | {name: put(v) for name, v in compact.definitions.items() if name not in places}
        return replace(
            compact,
            definitions=SymbolMap(in_order(definitions)),
            manifold=SymbolMap(manifold),
            equations=SymbolMap({y: sides[y] for y in order if compact.equations}, compact.equations.kind),
            constraints=SymbolMap(roots),
            variables=tuple(y for y in compact.variables if y not in values),
        )

    branch = replace(
        old,
        compact=moved(old.compact),
        coordinates=SymbolMap({y: substitute(quantities.get(y, y), dict(old.coordinates)) for y in order}),
        conserved=tuple(y for y in order if symbols_of(quantities.get(y, y)).isdisjoint(old.kept)),
        compact_conditions=tuple(rewrite_sides(test, put) for test in old.compact_conditions),
        compact_jacobian=old.compact_jacobian and {place: put(entry) for place, entry in old.compact_jacobian.items()},
    )
    compact = moved(before.compact)
    return replace(
        before,
        branch=branch,
        compact=compact,
        equations_only=aggregated_model(before.form, branch, compact, Observer(before.form)),
        constants=tuple(y for y in order if y in places or y in before.constants),
        names=SymbolMap(),
    )
