"""A model, and its reduction if there is one, as JSON."""

from symred.export.json.records import Record, attributes, dumps, plain, ranges_record, reduction_record
from symred.model.flow import Model
from symred.model.general import General, GeneralModel, as_public, general_model
from symred.numerics.description import System, model_of
from symred.printing.text import Text
from symred.reduction.general.result import GeneralReduction
from symred.reduction.result import Reduction
from symred.reduction.timescales.slowfast import AnyModel


def json_text(system: System) -> str:
    """Write the record of the model, and that of the reduction if there is one."""
    reduction = reduction_record(system) if isinstance(system, Reduction | GeneralReduction) else None
    model = _general_record(general_model(system)) if isinstance(system, General) else _model_record(model_of(system))
    return dumps("export", {"model": model, "reduction": reduction}) + "\n"


def _general_record(model: GeneralModel) -> Record:
    fields = attributes(model, "title discrete time in_fast_time eps sizes states equations")
    fields |= {"fast": as_public(model.fast) or None, "ranges": ranges_record(model.families)}
    return plain(fields | attributes(model, "assumptions until"), model.sheet().text_style())


def _model_record(model: AnyModel) -> Record:
    if isinstance(model, Model):
        equations, fast, repeat = model.equations, None, None
    else:
        equations, fast, repeat = model.slow, model.fast or None, model.repeat
    functions = {name: {"arguments": f.variables, "value": f.expr} for name, f in model.functions.items()}
    fields = attributes(model, "title discrete time in_fast_time eps states parameters")
    fields |= {"equations": equations, "fast": fast, "repeat": repeat}
    fields |= attributes(model, "definitions constraints assumptions params")
    fields |= {"functions": functions, "initial": model.initial, "until": model.until}
    return plain(fields, Text(model.states, model.eps))
