"""`reduce` and `branches`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp

from symred import bounds
from symred.algebra.expressions import nodes, symbols_of
from symred.errors import ModelError, NoReductionError, ReductionError, recording, warn
from symred.model.base import BaseModel
from symred.model.flow import Model
from symred.model.general import any_size
from symred.model.orders import joined, split
from symred.printing.names import listing
from symred.printing.text import text
from symred.reduction.aggregated import aggregated_model
from symred.reduction.blocks import Blocks, options_of
from symred.reduction.branch import Branch, Branches
from symred.reduction.conservation import without_laws
from symred.reduction.fast.global_variables import with_dependent_species
from symred.reduction.general import reduce as general
from symred.reduction.observation import Observer, stray_rate, transfer_rates
from symred.reduction.presentation.compact import Compact
from symred.reduction.renaming import renamed, renamed_branch, substituted
from symred.reduction.result import Reduction
from symred.reduction.selection import Candidate, Name, all_observed, choose
from symred.reduction.small_states import check_uniform, uniform_form
from symred.reduction.stages import after
from symred.reduction.timescales.asymptotic import TAU, with_limits_checked
from symred.reduction.timescales.slowfast import AnyModel, SlowFast
from symred.reduction.timescales.small_parameter import with_eps_exposed

METHODS = ("series", "fraser-roussel", "conservation")
Values = Mapping[Any, Any] | None


@bounds.shallow
@any_size(general.branches)
def branches(
    model: AnyModel,
    *,
    keep: Iterable[Name] = (),
    params: Values = None,
    initial: Values = None,
    eps: Name | None = None,
) -> tuple[Branch, ...]:
    """List every fast equilibrium, with its conditions and its verdict.

    Args:
        model: A flow or a map with two time scales.
        keep: States to use as slow variables.
        params: {name: value} in place of the model's own, at which each branch is tested.
        initial: {state: value} in place of the model's own.
        eps: The name of the small parameter, if it is not the model's.

    Returns:
        The branches, first those that can attract. Each has `index`, `manifold`, `verdict` and `conditions`.

    Example:
        >>> import symred as sr
        >>> [(b.manifold["x"], b.verdict) for b in sr.branches(sr.parse("eps*x' = x*(y - x)\\ny' = 1 - x"))]
        [(y, 'attracting'), (0, 'not attracting')]
    """
    form, _ = _prepared(_model(model).with_values(params, initial), eps)
    options, observer = options_of(form, keep), Observer(form)
    found = options.listed(observer) if isinstance(options, Blocks) else all_observed(options, observer)
    return Branches(renamed_branch(b, {form.scaling.unit: form.eps}) if form.scaling else b for b in found)


@bounds.shallow
@any_size(general.reduce)
def reduce(
    model: AnyModel | Reduction,
    order: int = 0,
    method: str = "series",
    *,
    keep: Iterable[Name] = (),
    branch: int | Branch | None = None,
    params: Values = None,
    initial: Values = None,
    eps: Name | None = None,
    names: Values = None,
) -> Reduction:
    """Derive the slow manifold and the aggregated model on it.

    Args:
        model: A flow or a map with two time scales, or a reduction to reduce again.
        order: The power of eps through which the result is right.
        method: "series" or "fraser-roussel"; or "conservation", which only eliminates linear conservation laws.
        keep: States to use as slow variables.
        branch: One of `branches(model)`, or its index. By default the assumptions and the values choose.
        params: {name: value} in place of the model's own. They go with the result, whose formulas keep their symbols.
        initial: {state: value} in place of the model's own.
        eps: The name of the small parameter, if it is not the model's.
        names: New names for what symred has named, as in {"A": "r_bar"}.

    Returns:
        A `Reduction`, with `manifold`, `equations`, `conditions`, and the ordinary model `aggregated`.

    Example:
        >>> import symred as sr
        >>> reduction = sr.reduce(sr.parse("eps*x' = y - x\\ny' = -k*x"), order=1)
        >>> reduction.manifold["x"], reduction.equations["y"]
        (eps*k*y + y, -eps*k**2*y - k*y)
    """
    keep = (keep,) if isinstance(keep, str | sp.Basic) else tuple(() if keep is None else keep)
    if method == "conservation":
        result = _exactly(model, keep, params, initial, asks_for_more=bool(order or eps) or branch is not None)
    elif isinstance(model, Reduction) and model.is_exact and model.before is not None:  # the two steps commute
        first = reduce(model.before, order, method, keep=keep, branch=branch, params=params, initial=initial, eps=eps)
        result = first if first.before else without_laws(first)
    else:
        earlier = model if isinstance(model, Reduction) else None
        if earlier and not earlier.are_variables(initial):
            earlier, initial = at_values(earlier, None, initial), None
        index = branch.index if isinstance(branch, Branch) else branch
        result = _in_eps(_model(earlier or model).with_values(params, initial), order, method, keep, index, eps)
        result = after(earlier, result) if earlier else result
    return result if names is None else renamed(result, names)


def at_values(reduction: Reduction, params: Values, initial: Values, until: float | None = None) -> Reduction:
    """Derived again, on the same branch."""
    if not params and not initial and until is None:
        return reduction
    if (before := reduction.before) is not None:
        change = partial(at_values, before) if isinstance(before, Reduction) else before.with_values
        return renamed(without_laws(change(params, initial, until), reduction.spared), dict(reduction.names))
    earlier, model = reduction.earlier, reduction.full
    if earlier and not earlier.are_variables(initial):
        earlier, initial = at_values(earlier, params, initial), None
        model = model._replace(initial=earlier.aggregated.initial)
    model = model.with_values(params, initial, until)
    again = reduce(model, reduction.order, reduction.method, keep=reduction.keep, branch=reduction.branch)
    again = after(earlier, again) if earlier else again
    return replace(renamed(again, dict(reduction.names)), decided_by=reduction.decided_by)


def _exactly(
    model: AnyModel | Reduction, keep: tuple[Name, ...], params: Values, initial: Values, asks_for_more: bool
) -> Reduction:
    if asks_for_more:
        raise ModelError("Conservation laws are exact, with no order, branch or eps. Reduce with those first.")
    if isinstance(model, Reduction):
        return without_laws(at_values(model, params, initial), keep)
    return without_laws(_model(model).with_values(params, initial), keep)


def _in_eps(
    model: AnyModel, order: int, method: str, keep: tuple[Name, ...], index: int | None, eps: Name | None
) -> Reduction:
    with recording() as warnings:
        form, notes = _prepared(model, eps)
        _check_request(form, order, method)
        result = _reduce(form, int(order), method, keep, index)
    check_uniform(result)
    result = substituted(result, {form.scaling.unit: form.eps}) if form.scaling else result
    return replace(result, notes=(*notes, *result.notes), warnings=tuple(warnings), keep=keep)


def _reduce(form: SlowFast, order: int, method: str, keep: Iterable[Name], index: int | None) -> Reduction:
    options, observer = options_of(form, keep), Observer(form)
    pick = options.choose if isinstance(options, Blocks) else partial(choose, options)
    candidate, chosen, decided_by = pick(observer, index)
    chart = candidate.aggregation.chart
    compact = _derive(candidate, chosen, order, method)
    ring = chart.ring
    transfers = {pair: ring.without_names(ring.write(ring.convert(r))) for pair, r in transfer_rates(chart).items()}
    _check_values(observer, chosen, transfers)
    _check_pulses(form)
    still = {y: y if form.kind != "flow" else 0 for y in compact.equations}
    constants = tuple(y for y, value in compact.equations.items() if value == still[y])
    aggregated = aggregated_model(form, chosen, compact, observer)
    notes = _caveats(form, order)
    if chosen.absent:
        notes.append(f"The model starts in the set {chosen.face} and never leaves it. The reduction holds within it.")
    return Reduction(order, method, chosen, decided_by, compact, aggregated, constants, tuple(notes), form, transfers)


def _model(system: AnyModel | Reduction) -> AnyModel:
    model = system.aggregated if isinstance(system, Reduction) else system
    if not isinstance(model, BaseModel):
        raise ModelError(f"Expected a model, not {type(model).__name__}. Use sr.load, sr.parse or sr.Model.")
    return model


def _prepared(model: AnyModel, eps: Name | None) -> tuple[SlowFast, list[str]]:
    model, notes = with_eps_exposed(model, eps)
    if isinstance(model, Model):
        model, added = with_dependent_species(model)
        notes += [f"A conservation law ties {x} to the fast species, so it is fast too." for x in added]
    return uniform_form(with_limits_checked(model)), notes


def _check_request(form: SlowFast, order: int, method: str) -> None:
    if method not in METHODS:
        raise ModelError(f"method must be {', '.join(map(repr, METHODS[:-1]))} or {METHODS[-1]!r}, not {method!r}.")
    if not hasattr(order, "__index__") or order < 0:
        raise ModelError(f"order must be a whole number, 0 or more, not {order!r}.")
    bounds.check("order", order, f"Order {order} was asked for", "Try a lower order.")
    if order and form.kind == "generation":
        raise ModelError(
            "A fast and a slow map have no small parameter, so there are no corrections: the error falls "
            "geometrically with `repeat`. Use order 0, or write one map in the fast time unit, with eps."
        )
    if order and form.kind == "step" and method != "series":
        raise ModelError("The Fraser-Roussel iteration is for differential equations. For a map use the series.")


def _derive(candidate: Candidate, branch: Branch, order: int, method: str) -> Compact:
    aggregation = candidate.aggregation
    presenter, chart = aggregation.presenter, aggregation.chart
    if chart.form.kind == "generation" and chart.kept:
        raise ReductionError(
            f"The fast map's fixed points are not fixed by the conserved quantities found: {listing(chart.kept)} "
            "stays free. Declare the missing invariant with `global`."
        )
    iterated = order and method != "series"
    try:
        manifold, equations = aggregation.fraser_roussel(order) if iterated else aggregation.series(order)
    except ZeroDivisionError:
        raise NoReductionError(
            f"On branch {branch.index} a term of the model, or a derivative that order {order} needs, is infinite: "
            "a denominator vanishes there. Choose another branch or a lower order."
        ) from None
    if chart.form.kind == "step":
        eps = chart.form.eps
        equations = {y: y + joined(split(rate, eps), eps, 1) for y, rate in equations.items()}
    others = [*branch.compact_conditions, *(branch.compact_jacobian or {}).values()]
    equations = {y: equations[y] for y in chart.coordinates}
    return presenter.compact(manifold, equations, "rate" if chart.form.kind == "flow" else "next", others)


def _check_values(observer: Observer, branch: Branch, transfers: Mapping[tuple[sp.Symbol, sp.Symbol], sp.Expr]) -> None:
    if transfers:
        point = observer.point(branch)
        state = observer.evaluate(branch.compact.definitions, list(branch.compact.manifold.values()), point)
        point |= dict(zip(branch.compact.manifold, state.tolist(), strict=True))
        if stray := stray_rate(list(transfers), observer.evaluate({}, list(transfers.values()), point)):
            warn(f"At the given values {stray}.")
    if broken := observer.broken_assumptions():
        warn(f"The given values break the assumption {listing(broken)}, on which the conditions rest.")


def _check_pulses(form: SlowFast) -> None:
    for x, terms in form.terms.items():
        tests = (node for node in nodes(body for power, body in terms if not power) if node.is_Relational)
        for test in [test for test in tests if {form.eps, form.model.time} <= symbols_of(test)][:1]:
            warn(
                f"The condition {text(test)} in a fast term of {x} is taken at {form.eps} = 0. "
                "What a pulse of that length does is lost."
            )


def _caveats(form: SlowFast, order: int) -> list[str]:
    notes = []
    if form.scaling:
        sizes = listing(f"{x} ~ {text(form.eps**k)}" for x, k in form.scaling.sizes.items())
        notes.append(
            f"A term is singular where small states vanish, so they are rescaled: {sizes}. Their orders count from "
            f"that size. In the slow-fast form it is written with {form.scaling.unit}, which equals {form.eps}."
        )
    if form.transient is not None:
        parts = list(nodes(body for terms in form.transient.values() for _, body in terms))
        decays = any(isinstance(node, sp.exp) and TAU in symbols_of(node) for node in parts)
        if not (decays and all(node.is_Mul or isinstance(node, sp.exp) for node in parts if TAU in node.args)):
            notes.append(
                "This is the reduction of the limit system. Its error has the stated order only if the terms in "
                "fast time reach their limits exponentially, which was not proved."
            )
    if form.kind == "generation" and form.model.limits:
        notes.append("The coefficients keep their dependence on the generation: the aggregation needs no limit.")
    if isinstance(form.model, Model) and form.model.formal and order:
        notes.append(f"{form.eps} only marks what is fast. It equals 1, and counts the orders.")
    return notes
