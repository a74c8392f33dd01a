"""A model, and its reduction if there is one, as JSON."""

from typing import Any

from symred.export.json.records import dumps, plain, reduction_record
from symred.model.flow import Model
from symred.numerics.description import System, model_of
from symred.printing.text import Text
from symred.reduction.result import Reduction
from symred.reduction.timescales.slowfast import AnyModel


def json_text(system: System) -> str:
    """Write the record of the model, and that of the reduction if there is one."""
    reduction = reduction_record(system) if isinstance(system, Reduction) else None
    return dumps("export", {"model": _model_record(model_of(system)), "reduction": reduction}) + "\n"


def _model_record(model: AnyModel) -> dict[str, Any]:
    if isinstance(model, Model):
        equations, fast, repeat = model.equations, None, None
    else:
        equations, fast, repeat = model.slow, model.fast or None, model.repeat
    fields = {
        "title": model.title,
        "discrete": model.discrete,
        "time": model.time,
        "in_fast_time": model.in_fast_time,
        "eps": model.eps,
        "states": model.states,
        "parameters": model.parameters,
        "equations": equations,
        "fast": fast,
        "repeat": repeat,
        "definitions": model.definitions,
        "constraints": model.constraints,
        "assumptions": model.assumptions,
        "params": model.params,
        "functions": {name: {"arguments": f.variables, "value": f.expr} for name, f in model.functions.items()},
        "initial": model.initial,
        "until": model.until,
    }
    return plain(fields, Text(model.states, model.eps))
