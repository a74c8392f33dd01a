"""A model written in the model language, so that reading the text gives the model again."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING

import sympy as sp

from symred.algebra.expressions import calls_in
from symred.model.base import BaseModel
from symred.model.inputs import exact
from symred.model.reactions import Reaction, contributions
from symred.notation.vocabulary import SMALL
from symred.printing.sheet import WIDTH, wrap
from symred.printing.text import Text

if TYPE_CHECKING:
    from symred.model.flow import Model
    from symred.model.maps import DiscreteModel


def flow_source(model: Model) -> str:
    style = Text(model.states, model.eps)
    flows = contributions(model.reactions)
    rest = {state: rate - flows.get(state, 0) for state, rate in model.equations.items()}
    # Equations fix the order of the states, so they are left out only where the reactions give that order.
    listed = list(flows) == list(model.states) and all(rate == 0 for rate in rest.values())
    body = [] if listed else [_equation(state, rate, model.eps, style) for state, rate in rest.items()]
    body += [_reaction(reaction, i, style) for i, reaction in enumerate(model.reactions, 1)]
    body += _packed("fast", map(style, model.fast_species))
    return _source(model, body, style, marked=model.formal)


def map_source(model: DiscreteModel) -> str:
    style = Text(model.states, model.eps)
    body = [f"fast {style(state)} <- {style(value)}" for state, value in model.fast.items()]
    body += [f"{'slow ' if model.fast else ''}{style(x)} <- {style(value)}" for x, value in model.slow.items()]
    if model.repeat is not None:
        body.append(f"repeat {model.repeat}")
    return _source(model, body, style, marked=bool(model.fast))


def beside_equations(model: Model | DiscreteModel, shown: Callable[[sp.Symbol, sp.Expr], bool]) -> str:
    """What a model has besides its equations, but for the abbreviations and values that are `shown` with those."""
    style, formal = Text(model.states, model.eps), getattr(model, "formal", False)
    body = [_reaction(reaction, i, style) for i, reaction in enumerate(getattr(model, "reactions", ()), 1)]
    body += _packed("fast", map(style, getattr(model, "fast_species", ())))
    body += [f"repeat {repeat}"] if (repeat := getattr(model, "repeat", None)) else []
    return _source(model._replace(title=""), body, style, formal or bool(getattr(model, "fast", ())), shown)


def _equation(state: sp.Symbol, rate: sp.Expr, eps: sp.Symbol | None, style: Text) -> str:
    if eps is not None and rate.is_Mul and 1 / eps in rate.args and rate * eps / eps == rate:
        return f"{style(eps)}*{style(state)}' = {style(rate * eps)}"
    return f"{style(state)}' = {style(rate)}"


def _reaction(reaction: Reaction, place: int, style: Text) -> str:
    def side(numbers: Mapping[sp.Symbol, sp.Expr]) -> str:
        terms = [
            style(x) if n == 1 else f"{style(n) if style(n).isdigit() else f'({style(n)})'}*{style(x)}"
            for x, n in numbers.items()
        ]
        return " + ".join(terms) or "0"

    label = "rate" if reaction.name == f"R{place}" else style.name(reaction.name)
    arrow = f"{side(reaction.reactants)} -> {side(reaction.products)}"
    return f"{'fast ' if reaction.fast else ''}{arrow}: {label} = {style(reaction.rate)}"


def _source(
    model: BaseModel, body: list[str], style: Text, marked: bool, shown: Callable[..., bool] = lambda *_: False
) -> str:
    def bindings(formulas: Mapping[sp.Symbol, sp.Expr]) -> list[str]:
        return [f"{style(name)} = {style(value)}" for name, value in formulas.items() if not shown(name, value)]

    def defined(functions: Mapping[sp.Symbol, sp.Lambda]) -> list[str]:
        return [
            f"{style(name)}({', '.join(map(style, f.variables))}) = {style(f.expr)}" for name, f in functions.items()
        ]

    named = {name: value for name, value in model.definitions.items() if name not in model.globals}
    values = {p: v for p, v in model.params.items() if not (marked and p == model.eps)}
    bodies = [f.expr for f in (*model.functions.values(), *model.limits.values())]
    called = {call.name for call in calls_in([*model.expressions, *named.values(), *bodies, *model.assumptions])}
    out = [f"# {' '.join(model.title.split())}", *body] if model.title.strip() else body
    out += [f"let {binding}" for binding in bindings(named)]
    out += [f"solve {style(unknown)}: {style(value)} = 0" for unknown, value in model.constraints.items()]
    out += ["", *_packed("global", bindings({g: model.definitions[g] for g in model.globals}))]
    out += _packed("function", map(style.name, sorted(called - {f.name for f in model.functions})))
    out += _small(model, style, marked) + _packed("real", map(style.name, sorted(model.real)))
    out += _packed("assume", map(style, model.assumptions)) + _packed("limit", defined(model.limits))
    out += _packed("param", bindings(values) + defined(model.functions)) + _packed("init", bindings(model.initial))
    out += [f"until {style(exact(model.until))}"] if model.until is not None else []
    return "\n".join(line if line.startswith("#") else wrap(line) for line in out).strip()


def _small(model: BaseModel, style: Text, marked: bool) -> list[str]:
    usual = [p for p in model.parameters if p.name in SMALL]
    if marked or usual == ([] if model.eps is None else [model.eps]):
        return []
    return [f"small {'none' if model.eps is None else style(model.eps)}"]


def _packed(keyword: str, items: Iterable[str]) -> list[str]:
    rows: list[str] = []
    for item in items:
        if rows and len(rows[-1]) + len(item) + 2 <= WIDTH:
            rows[-1] += f", {item}"
        else:
            rows.append(f"{keyword} {item}")
    return rows
