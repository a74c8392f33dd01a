"""The way in: an .ode file as a model, with XPPAUT's horizon and without our assumptions on signs."""

import math
from typing import Any

from symred.algebra.expressions import substitute
from symred.errors import ModelError
from symred.model.flow import Model
from symred.model.maps import DiscreteModel
from symred.notation.statements import Source
from symred.notation.vocabulary import SMALL, spread
from symred.printing.names import spelled
from symred.readers.language import read_language
from symred.readers.xpp.declarations import Declarations, number
from symred.readers.xpp.lines import Tally, lines_of
from symred.readers.xpp.signs import unrestricted
from symred.readers.xpp.translation import Translation

TOTAL = 20  # XPPAUT's default


def read_xpp(source: Source, overrides: dict[str, Any]) -> Model | DiscreteModel:
    """The `overrides` are used here, in any letter case, and removed: signs and sums depend on them."""
    tally, given = Tally(), _members(overrides)
    overrides.clear()
    file = Declarations(lines_of(source, tally))
    if not file.of("state"):
        raise ModelError(f"{source.name or 'The text'} has no equations. Write one for each variable, as in x'=-x.")
    translation = Translation(file, tally, given)
    pieces = [(f"# {source.title}\nsmall none\n", 0), *translation.pieces()]
    model = read_language(source.translated(pieces), {})
    assert isinstance(model, Model | DiscreteModel)
    used = translation.sizes.keys() & file.of("parameter")
    values = {translation.names.get(k.lower(), k): value for k, value in given.items() if k.lower() not in used}
    initial = {x.name: values.pop(x.name) for x in (*model.states, *model.constraints) if x.name in values}
    model = _with_small(model.with_values(values, initial))
    until = _total(file) * float(substitute(model.time_unit, model.numbers))
    return model.with_values(until=until)._replace(real=unrestricted(model))


def _members(overrides: dict[str, Any]) -> dict[str, Any]:
    lists = {name: value.tolist() if getattr(value, "ndim", 0) else value for name, value in overrides.items()}
    return {spelled(member): value for name in lists for member, value in spread(name, lists[name])}


def _with_small(model: Model | DiscreteModel) -> Model | DiscreteModel:
    """Slow time is eps*t, so only a positive value will do."""
    numbers = model.numbers
    found = [p for p in model.parameters if p.name.lower() in SMALL]
    return model.with_small(found[0]) if len(found) == 1 and numbers.get(found[0], 0) > 0 else model


def _total(file: Declarations) -> float:
    step, total = file.options.get("dt"), file.options.get("total")
    if step and not file.discrete and step.text.startswith("-"):
        raise step.error("A negative dt runs time backwards, which is not supported. Change the signs of the rates.")
    if total is None:
        return TOTAL
    if not (1 if file.discrete else 1e-300) <= (length := float(number(total).text)) < 1e300:
        raise total.error("total must be a positive number, and at least 1 for a map.")
    return math.floor(length) if file.discrete else length
