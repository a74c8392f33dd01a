"""A reduction of a reduction, with the original states in its manifold."""

from dataclasses import replace

import sympy as sp

from symred.algebra.expressions import substitute, symbols_in
from symred.evaluation.routine import needed
from symred.model.mapping import SymbolMap
from symred.printing.names import fresh, listing
from symred.reduction.result import Reduction


def clock(earlier: Reduction, later: Reduction) -> sp.Expr:
    """The earlier reduction's slow time in one unit of the later one's. A map's aggregated model counts steps."""
    return (earlier.form.eps if earlier.form.kind == "step" else sp.S.One) / later.full.time_unit


def after(earlier: Reduction, later: Reduction) -> Reduction:
    """`later` is a reduction of the aggregated model of `earlier`."""
    first, second, time = earlier.compact, later.compact, later.full.time
    lift = {x: value for x, value in first.manifold.items() if x not in second.manifold}
    uses = {x: symbols_in([value, *needed(dict(first.definitions), [value]).values()]) for x, value in lift.items()}
    implicit = [x for x in lift if not uses[x].isdisjoint(first.constraints)]
    lift = {x: value for x, value in lift.items() if x not in implicit}
    values, definitions = {**second.manifold, time: time * clock(earlier, later)}, dict(second.definitions)
    own = {**later.branch.compact.definitions, **second.definitions, **second.equations, **second.manifold}
    for name, value in needed(dict(first.definitions), lift.values()).items():
        value = substitute(value, values)
        if own.get(name, value) != value:
            values[name] = sp.Symbol(fresh([name.name], {*earlier.full.names, *map(str, (*own, *first.definitions))}))
        definitions[values.get(name, name)] = value
    manifold = {**second.manifold, **{x: substitute(value, values) for x, value in lift.items()}}
    compact = replace(second, definitions=SymbolMap(definitions), manifold=SymbolMap(manifold))
    notes = [f"It follows a reduction of the model in {listing(earlier.compact.manifold)}, and holds where that does."]
    notes += [f"{listing(implicit)} rest on an implicit root of that one, so only runs give them."] if implicit else []
    return replace(later, compact=compact, earlier=earlier, notes=(*later.notes, *notes))
