"""The model with its small parameter in plain sight: out of the values, and to the first power."""

from collections.abc import Collection
from functools import partial

import sympy as sp

from symred.algebra.expressions import children, nodes, substitute, symbols_in, symbols_of, transform
from symred.errors import ModelError, warn
from symred.evaluation.routine import in_order
from symred.model.inputs import Key
from symred.model.mapping import SymbolMap, name_of
from symred.model.values import definer, floats
from symred.notation.vocabulary import SMALL
from symred.printing.names import fresh, listing
from symred.printing.text import text
from symred.reduction.timescales.slowfast import AnyModel

LARGEST = 0.3  # up to here models are reduced on purpose, to see what the corrections gain


def with_eps_exposed(model: AnyModel, eps: Key | None) -> tuple[AnyModel, list[str]]:
    """The model in which `eps`, or else its own small parameter, shows in the equations; and notes on what changed."""
    names = {name_of(eps or model.eps)} if eps or model.eps else set(SMALL) - model.spent
    opened, hidden = _opened(model, names)
    unseen = hidden and names.isdisjoint(p.name for p in model.parameters)
    if eps is not None or (model.eps is None and (model.spent or unseen)):
        opened = opened.with_small(eps)
    if opened.eps is None:
        return model, []
    notes = [f"The result rests on how {opened.eps} stands in the value of {listing(hidden)}."] if hidden else []
    if (power := _common_power(opened)) != 1:
        old, opened = text(opened.eps**power), _in_power(opened, power)
        notes.append(f"The small parameter is {opened.eps} = {old}. Order k is right through {opened.eps}^k.")
    if eps is None:
        _check_size(opened)
        if opened.time_unit != model.time_unit:
            notes.append(
                f"Slow time t is {text(opened.time_unit / model.time_unit)} times the t of the model's own runs."
            )
    return opened.with_horizon_of(model), notes


def check_no_new_eps(model: AnyModel) -> None:
    """For a model that is reduced already, and then given other values."""
    if model.eps is not None and (hidden := _opened(model, {model.eps.name, *model.spent})[1]):
        raise ModelError(
            f"The new value of {listing(hidden)} holds the small parameter, and the reduction was derived without "
            "it. Pass that value to `reduce`."
        )


def _opened(model: AnyModel, names: Collection[str]) -> tuple[AnyModel, list[sp.Symbol]]:
    """Each value that holds one of the names becomes an abbreviation, and each such function is written out."""
    define, own = definer(model), {p: v for p, v in model.params.items() if p.name not in names and p != model.eps}
    small = {s for s in symbols_in([*own.values(), *model.functions.values()]) if s.name in names}
    if not small:
        return model, []
    for name, value in in_order({p: define(v) for p, v in own.items()}).items():
        small |= {name} if symbols_of(value) & small else set()
    functions = {f: g for f, g in model.functions.items() if (symbols_of(define(g.expr)) - set(g.variables)) & small}
    plain = model.rewritten(definer(model._replace(functions=SymbolMap(functions))))
    used = symbols_in([*plain.expressions, *plain.limits.values()])
    values: dict[sp.Symbol, sp.Expr] = {}
    for name, value in in_order({p: plain.params[p] for p in own if p in small}).items():
        values[name] = substitute(value, values)
    values = {name: value for name, value in values.items() if name in used}
    if not values and plain.expressions == model.expressions:
        return model, []
    written = plain.rewritten(partial(substitute, values=values))
    return written._replace(
        **{field: getattr(plain, field) for field in plain._dynamics},
        definitions=SymbolMap(values | dict(plain.definitions)),
        params=SymbolMap({p: v for p, v in written.params.items() if p not in values}),
        functions=SymbolMap({f: g for f, g in written.functions.items() if f not in functions}),
        limits=SymbolMap({f: g for f, g in written.limits.items() if f not in functions}),
    ), [*values, *functions]


def _common_power(model: AnyModel) -> sp.Expr:
    """The lowest power of eps in the equations, if all others are multiples of it; and otherwise 1."""
    eps, closed = model.eps, model.free_of_eps
    sides = [model.written_out(side, closed) for field in model._dynamics for side in getattr(model, field).values()]
    holders = [node for node in nodes([sp.Tuple(*sides, *model.limits.values())]) if eps in children(node)]
    powers = {abs(node.exp) if node.is_Pow and node.exp.is_Rational else sp.S.One for node in holders}
    lowest = min(powers, default=sp.S.One)
    return lowest if 1 not in powers and all((power / lowest).is_Integer for power in powers) else sp.S.One


def _in_power(model: AnyModel, power: sp.Expr) -> AnyModel:
    """With eps^power as the small parameter, under a name of its own. Its value follows that of eps."""
    eps, base = model.eps, sp.Dummy(positive=True)  # positive, so that powers of powers combine
    new = sp.Symbol(fresh([f"{eps}{power}" if power.is_Integer else "delta", "mu"], model.names))
    root = transform(lambda node: base ** (1 / power) if node == eps else node)
    model = model.rewritten(lambda expr: substitute(root(expr), {base: new}))
    return model._replace(eps=new, params=SymbolMap({**model.params, new: eps**power}), spent=model.spent | {eps.name})


def _check_size(model: AnyModel) -> None:
    if not getattr(model, "formal", False) and (value := floats(model).get(model.eps, 0.0)) > LARGEST:
        warn(
            f"{model.eps} = {value:g} is not small, yet it is taken as the small parameter. If it is an ordinary "
            "parameter, write `small none`, or name the small one with `small`."
        )
