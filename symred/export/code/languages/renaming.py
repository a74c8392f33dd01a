"""A model with names that the model language reads back as they were. In Python a name can be any text."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import sympy as sp

from symred.algebra.expressions import as_call, calls_in, nodes, transform
from symred.export.code.names import Names, Rules
from symred.export.code.remarks import printable
from symred.model.flow import Model
from symred.model.mapping import SymbolMap
from symred.notation.statements import RULES
from symred.notation.vocabulary import ELEMENTARY, FUNCTIONS
from symred.printing.names import spelled
from symred.printing.text import Text
from symred.reduction.timescales.slowfast import AnyModel

_FIELDS = "definitions constraints globals params functions limits initial".split()
_WORDS = frozenset([*ELEMENTARY, *"t if else for in and or".split()])


def _is_name(name: str) -> bool:
    """Whether the name reads back as itself, which Greek letters, a dot above and modifier letters do not."""
    marks = any(c == "\u0307" or unicodedata.category(c) == "Lm" for c in unicodedata.normalize("NFD", name))
    return bool(re.fullmatch(r"[^\W\d]\w*", name)) and spelled(name) == name and not marks


_RULES = Rules(_WORDS, longest=10_000, allows=_is_name)


def with_readable_names(model: AnyModel) -> tuple[AnyModel, dict[str, str]]:
    """Rename what the model language cannot read back. Returns the model, and {new name: old name}."""
    reactions = model.reactions if isinstance(model, Model) else ()
    parts = [model.time, *model.states, *model.assumptions, *(reaction.rate for reaction in reactions)]
    mappings = [getattr(model, field) for field in (*model._dynamics, *_FIELDS)]
    mappings += [side for reaction in reactions for side in (reaction.reactants, reaction.products)]
    found = list(nodes([*parts, *(part for mapping in mappings for pair in mapping.items() for part in pair)]))
    symbols = [node for node in found if node.is_Symbol]

    marked = _marked(model, symbols)
    names = Names(replace(_RULES, reserved=_reserved(model, found), allows=lambda n: n in marked or _is_name(n)))
    labels = Names(replace(_RULES, reserved=frozenset(["rate"])))
    names.given[model.time.name] = "t"
    changed = names.claim({s.name: s.name for s in symbols} | {call.name: call.name for call in calls_in(found)})
    changed |= labels.claim({reaction.name: reaction.name for reaction in reactions})
    if changed or model.time.name != "t":
        model = _renamed(model, names, labels)
    signed = model.real | {s.name for s in symbols if s.is_real and not s.is_nonnegative and names[s.name] != "t"}
    real = frozenset(names.given[name] for name in signed if name in names.given)
    return model._replace(real=real, title=printable(model.title)), changed


def _marked(model: AnyModel, symbols: list[sp.Symbol]) -> set[str]:
    """The names with a mark that read back: `T*` and `H+` where a statement declares them, and `k'` if k is still."""
    moving = {name.name for name in (model.time, *model.states, *model.definitions, *model.functions)}
    declared = moving | {name.name for name in model.params}
    forms = filter(None, (re.fullmatch(r"(\w+)(\*|'+|\++|-+)", symbol.name) for symbol in symbols))
    readable = (m for m in forms if (m[1] not in moving and m[0] not in moving if "'" in m[2] else m[0] in declared))
    return {found[0] for found in readable if _is_name(found[1])}


def _reserved(model: AnyModel, found: list[sp.Basic]) -> frozenset[str]:
    """List the words that this model's file needs for their built-in meaning. The others stay the user's."""
    built_in = [node for node in found if node.is_Function and not as_call(node)]
    style = _Nameless()
    used = {word for node in built_in for word in re.findall(r"(\w+)\(", style(node))} & FUNCTIONS.keys()
    declared = {name.name for name in (*model.states, *model.params, *model.definitions, *model.constraints)}
    constants = {"pi": sp.pi in found, "undefined": any(isinstance(n, sp.Piecewise) or n is sp.nan for n in found)}
    used |= {word for word, needed in constants.items() if needed or word not in declared}
    used |= {"none"} if model.eps is not None and model.eps.name == "none" else set()
    used |= {x.name for x in model.states} & {*RULES, "fast", "slow"} if getattr(model, "reactions", ()) else set()
    return _WORDS | used


class _Nameless(Text):
    def name(self, name: str) -> str:
        return "x"


def _renamed(model: AnyModel, names: Names, labels: Names) -> AnyModel:
    def rule(node: sp.Basic) -> sp.Basic:
        if call := as_call(node):
            return call._replace(function=sp.Function(names[call.name])).expr()
        return sp.Symbol(names[node.name]) if node.is_Symbol else node

    rename = transform(rule)

    def mapping(formulas: Mapping[sp.Symbol, sp.Basic]) -> SymbolMap[sp.Basic]:
        return SymbolMap({rename(key): rename(value) for key, value in formulas.items()})

    changes: dict[str, Any] = {field: mapping(getattr(model, field)) for field in (*model._dynamics, *_FIELDS)}
    changes |= {field: tuple(map(rename, getattr(model, field))) for field in ("states", "assumptions")}
    if isinstance(model, Model):
        changes["fast_species"] = tuple(map(rename, model.fast_species))
        changes["reactions"] = tuple(
            r.replace(
                reactants=mapping(r.reactants), products=mapping(r.products), rate=rename(r.rate), name=labels[r.name]
            )
            for r in model.reactions
        )
    return model._replace(**changes, time=rename(model.time), eps=model.eps and rename(model.eps))
