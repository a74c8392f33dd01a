"""The model language itself, so that a model or a reduced one can be saved and loaded again."""

from collections.abc import Mapping

import sympy as sp

from symred.algebra.expressions import substitute
from symred.evaluation.routine import in_order, needed
from symred.export.code import remarks
from symred.export.code.languages.renaming import with_readable_names
from symred.export.code.start import anchor_of
from symred.model.inputs import exact
from symred.model.mapping import SymbolMap
from symred.numerics.description import System, model_of
from symred.printing.names import fresh, listing
from symred.reduction.result import Reduction
from symred.reduction.timescales.slowfast import AnyModel


def source(system: System) -> str:
    """Write a model, or the aggregated model of a reduction, in the model language."""
    model, notes = model_of(system), []
    if isinstance(system, Reduction):
        model = _with_lift(system)
        lifted = [x for x in system.full.states if x in model.definitions]
        notes = remarks.origin(system)
        if lifted:
            notes.append(f"The lift is in the `let` of {listing(lifted)}.")
    model, changed = with_readable_names(model)
    # The notes come last, since a comment that opens the file is its title.
    closing = "\n".join(remarks.commented(notes + remarks.renamings(changed), "#"))
    return "\n\n".join(filter(None, [repr(model), closing])) + "\n"


def _with_lift(reduction: Reduction) -> AnyModel:
    """The aggregated model, with an abbreviation for each state that it has lost."""
    model, compact, full = reduction.aggregated, reduction.compact, reduction.full
    # An implicit root goes by its state's name, which a corrected lift needs for itself.
    taken = {*full.names, *model.names, *(name.name for name in compact.definitions)}
    corrected = [x for x in compact.constraints if compact.manifold[x] != x]
    moved = {x: sp.Symbol(fresh([f"{x.name}_root"], taken)) for x in corrected}
    timed = moved | ({full.time: full.eps * full.time} if full.discrete and full.in_fast_time else {})

    def put(formulas: Mapping[sp.Symbol, sp.Expr], values: Mapping[sp.Symbol, sp.Expr]) -> SymbolMap[sp.Expr]:
        return SymbolMap({moved.get(name, name): substitute(value, values) for name, value in formulas.items()})

    lift = {x: substitute(value, timed) for x, value in compact.manifold.items() if x != value}
    equations, constraints = put(model.equations, moved), put(compact.constraints, timed)
    named = needed(dict(put(compact.definitions, timed)), [*equations.values(), *constraints.values(), *lift.values()])
    unknown = [x for x in compact.constraints if x not in model.initial]
    anchor = anchor_of(reduction).point if unknown else {}
    guesses = {x: exact(float(f"{anchor[x]:.12g}")) for x in unknown if anchor[x] is not None}
    return model._replace(
        **{"slow" if model.discrete else "equations": equations},
        definitions=SymbolMap(in_order(named | lift)),
        constraints=constraints,
        initial=put({**model.initial, **guesses}, {}),
        real=(model.real - {x.name for x in moved})
        | {moved.get(x, x).name for x in compact.constraints if x.name in full.signed},
    )
