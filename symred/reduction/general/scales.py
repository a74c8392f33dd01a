"""A general model in powers of eps: in each unit of fast time a state changes by f + eps*s + eps^2*s2."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp

from symred.algebra.expressions import substitute, symbols_of
from symred.algebra.indexed import Formulas
from symred.errors import NoReductionError, ReductionError
from symred.model.general import GeneralModel
from symred.model.orders import by_power
from symred.printing.text import text
from symred.reduction.timescales.slowfast import Kind


class Scales(NamedTuple):
    kind: Kind
    fast: Formulas
    slow: Formulas  # for a fast and a slow map, the slow step's next values
    second: Formulas


def in_the_way(model: GeneralModel, term: sp.Basic, why: str) -> ReductionError:
    size = model.sizes[0]
    return ReductionError(
        f"With symbolic sizes the term {text(model.lettered(term))} is in the way: {why}. "
        f"Give the sizes values, as in `param {size} = 3`, params= or --set {size}=3."
    )


def scales(model: GeneralModel) -> Scales:
    if model.fast:
        return Scales("generation", {x: value - x.member for x, value in model.fast.items()}, model.sides, {})
    if (eps := model.eps) is None:
        remedy = "Write the slow terms with eps, or mark steps or reactions as `fast`."
        raise NoReductionError(f"The model has no small parameter. {remedy}")
    for name, value in model.formulas.items():
        if eps in symbols_of(value.expr):
            raise in_the_way(model, value.expr, f"it puts {eps} into the value of {name}")
    changes = {x: value - x.member * int(model.discrete) for x, value in model.sides.items()}
    clock = {model.time: model.time / eps} if model.in_fast_time else {}
    powers = {x: _powers(model, substitute(value, clock), int(not model.in_fast_time)) for x, value in changes.items()}
    parts = [{x: found.get(power, sp.S.Zero) for x, found in powers.items()} for power in range(3)]
    return Scales("step" if model.discrete else "flow", *parts)


def _powers(model: GeneralModel, rate: sp.Expr, shift: int) -> dict[int, sp.Expr]:
    found = {power + shift: body for power, body in by_power(model.in_powers(rate)).items()}
    for power, body in found.items():
        for term in sp.Add.make_args(body):
            if model.eps in symbols_of(term):
                raise in_the_way(model, term, f"it is in fast time, or has {model.eps} other than as a factor")
            if power < 0:
                raise in_the_way(model, term, "it makes a third time scale")
    return found
