"""`reduce`, `branches` and `verify`, where sizes are symbols."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import sympy as sp

from symred.algebra.indexed import Family, Formulas
from symred.errors import ModelError, NoReductionError, ReductionError, warn
from symred.model.general import General, GeneralModel
from symred.model.inputs import Given
from symred.model.mapping import SymbolMap
from symred.reduction.branch import Branches
from symred.reduction.general.derivation import Aggregation, Equilibrium, equilibria
from symred.reduction.general.result import GeneralReduction
from symred.reduction.general.scales import Scales, scales
from symred.reduction.renaming import checked_names

FIXED = "Give the sizes values, with `param`, params= or --set."


def _prepared(model: General, params: Given, initial: Given, eps: object) -> GeneralModel | None:
    """None if the caller's values fix the sizes."""
    if not isinstance(model, GeneralModel):
        return None
    values = {**(params or {}), **(initial or {})}
    sized = model.with_values({key: value for key, value in values.items() if model.has(key)})
    if not model.is_kept_general and len(sized.size_values(needed=False)) == len(model.sizes):
        return None
    model = model.with_values(values)
    return model if eps is None else model.with_small(eps)


def branches(
    model: General, *, keep: Iterable[Any] = (), params: Given = None, initial: Given = None, eps: object = None
) -> Any:
    if (general := _prepared(model, params, initial, eps)) is None:
        return NotImplemented
    if keep:
        raise ModelError(
            f"With symbolic sizes the slow variables are the conserved ones, so there is no `keep`. {FIXED}"
        )
    form = scales(general)
    found = enumerate(equilibria(general, form))
    return Branches(_result(general, form, equilibrium, 0, index, "the caller") for index, equilibrium in found)  # type: ignore[misc]


def reduce(
    model: General,
    order: int = 0,
    method: str = "series",
    *,
    keep: Iterable[Any] = (),
    branch: Any = None,
    params: Given = None,
    initial: Given = None,
    eps: object = None,
    names: Given = None,
) -> Any:
    if method == "conservation" or (general := _prepared(model, params, initial, eps)) is None:
        return NotImplemented
    if order not in (0, 1) or method != "series" or keep:
        raise ModelError(f"With symbolic sizes there is the series at orders 0 and 1, without `keep`. {FIXED}")
    form = scales(general)
    if order and form.kind == "generation":
        raise ModelError("A fast and a slow map have no small parameter, so there are no corrections. Use order 0.")
    if branch is None:
        result = _result(general, form, *_sole(general, form, int(order)), "the assumptions")
    else:
        index, found = branch.index if isinstance(branch, GeneralReduction) else branch, equilibria(general, form)
        if not isinstance(index, int) or not 0 <= index < len(found):
            raise ModelError(f"branch must be a whole number from 0 to {len(found) - 1}; sr.branches lists them.")
        result = _result(general, form, found[index], int(order), index, "the caller")
        if not result.can_attract:
            warn(f"Branch {index} is {result.verdict}: {result.block.reason}. The full model will not follow it.")
    return result if names is None else renamed(result, names)


def _sole(model: GeneralModel, form: Scales, order: int) -> tuple[Equilibrium, int, int | None]:
    found = equilibria(model, form, by_cases=True)
    left = [e for e in found if e.block.verdict in ("attracting", "conditional", "undecided")]
    if len(left) == 1:
        return left[0], order, None if left[0].block.cases else 0
    if left:
        raise ReductionError(
            f"Several fast equilibria can attract, and sr.branches or --all-branches lists them. Choose one for all "
            f"indices with branch= or --branch, or let each index have its own. {FIXED}"
        )
    raise NoReductionError(f"No fast equilibrium that has one formula at every index attracts. {FIXED}")


def _result(
    model: GeneralModel, form: Scales, equilibrium: Equilibrium, order: int, index: int | None, decided_by: str
) -> GeneralReduction:
    aggregation, block, eps = Aggregation(form, equilibrium), equilibrium.block, model.eps
    lift, rates = {x: block.manifold[x] for x in model.families}, aggregation.leading()
    lag: Formulas = {}
    if form.kind != "generation":
        named, lag, flow = aggregation.corrections(rates)
        if order:
            lift = {x: value + eps * lag.get(x, 0) for x, value in lift.items()}
            rates = {y: named[y] + eps * flow[y] for y in rates}
    if form.kind == "step":
        rates = {y: y.member + eps * rate for y, rate in rates.items()}
    ledger = aggregation.ledger
    steps = ledger.definitions, tuple(ledger.systems), tuple(ledger.networks)
    return GeneralReduction(model, order, index, decided_by, form, block, lift, rates, lag, *steps)


def _families(reduction: GeneralReduction) -> list[Family]:
    unknowns = [unknown for system in reduction.systems for unknown in system.balances]
    own = {family.key for family in reduction.full.named}
    return [family for family in (*reduction.totals, *reduction.steps, *unknowns) if family.key not in own]


def made_up(reduction: GeneralReduction) -> SymbolMap[sp.Symbol]:
    return SymbolMap({name: name for name in (sp.Symbol(family.name) for family in _families(reduction))})


def renamed(reduction: GeneralReduction, names: Mapping[Any, Any]) -> GeneralReduction:
    new = {old.name: name.name for old, name in checked_names(made_up(reduction), reduction.full.names, names).items()}
    return reduction.renamed({f: f._replace(name=new[f.name]) for f in _families(reduction) if f.name in new})
