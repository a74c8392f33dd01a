"""Other names for what symred has named: totals, coefficients, steps and implicit roots."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import sympy as sp

from symred.algebra.expressions import rewrite_sides, substitute
from symred.errors import ModelError
from symred.model.mapping import SymbolMap, name_of
from symred.notation.vocabulary import ELEMENTARY
from symred.printing.names import listing, spelled
from symred.reduction.aggregated import aggregated_model
from symred.reduction.branch import Branch
from symred.reduction.observation import Observer
from symred.reduction.presentation.compact import Compact, Formulas
from symred.reduction.result import Reduction

Names = Mapping[sp.Symbol, sp.Symbol]


def made_up(reduction: Reduction) -> SymbolMap[sp.Symbol]:
    """The names in a reduction that are not the model's own."""
    compacts = reduction.compact, reduction.branch.compact
    names = [*reduction.globals, *(name for c in compacts for name in (*c.definitions, *c.roots.values()))]
    return SymbolMap({name: name for name in names if name.name not in reduction.full.names})


def renamed(reduction: Reduction, names: Mapping[object, object]) -> Reduction:
    new = checked_names(made_up(reduction), reduction.full.names, names)
    return replace(substituted(reduction, new), names=SymbolMap(new)) if new else reduction


def substituted(reduction: Reduction, new: Names) -> Reduction:
    observer, compact = Observer(reduction.form), _compact(reduction.compact, new)
    branch = renamed_branch(reduction.branch, new)
    branch = replace(branch, observed=observer.observe(branch)) if branch.fast else branch
    return replace(
        reduction,
        branch=branch,
        compact=compact,
        equations_only=aggregated_model(reduction.form, branch, compact, observer),
        constants=_symbols(reduction.constants, new),
        before=substituted(reduction.before, new) if isinstance(reduction.before, Reduction) else reduction.before,
        laws=_formulas(reduction.laws, new),
        transfers={pair: substitute(rate, new) for pair, rate in reduction.transfers.items()},
    )


def checked_names(
    own: SymbolMap[sp.Symbol], in_use: Iterable[str], names: Mapping[object, object]
) -> dict[sp.Symbol, sp.Symbol]:
    """The caller's new names for those that are symred's `own`."""
    if not isinstance(names, Mapping):
        raise ModelError(f"names is a mapping, such as {{'A': 'r_bar'}}, not {names!r}.")
    if unknown := [name_of(old) for old in names if old not in own]:
        there = f"It has named {listing(own, 30)}." if own else "It has named nothing."
        raise ModelError(f"symred did not name {listing(unknown)} in this reduction, so it cannot rename it. {there}")
    new = {own[old]: sp.Symbol(name_of(name)) for old, name in names.items()}
    taken = {*map(spelled, in_use), *ELEMENTARY, "pi", *(old.name for old in own if old not in new)}
    for old, name in new.items():
        if not re.fullmatch(r"[^\W\d_]\w*", name.name):
            raise ModelError(f"{name.name!r} cannot be the name of {old}. Use letters, digits and _, as in r_bar.")
        if spelled(name.name) in taken:
            raise ModelError(f"{old} cannot be called {name}, since that name is in use. Choose another.")
        taken.add(spelled(name.name))
    return new


def renamed_branch(branch: Branch, new: Names) -> Branch:
    tests = [rewrite_sides(test, lambda side: substitute(side, new)) for test in branch.compact_conditions]
    entries = branch.compact_jacobian
    return replace(
        branch,
        compact=_compact(branch.compact, new),
        coordinates=_formulas(branch.coordinates, new),
        conserved=_symbols(branch.conserved, new),
        compact_conditions=tuple(tests),
        compact_jacobian=entries and {place: substitute(entry, new) for place, entry in entries.items()},
    )


def _compact(compact: Compact, new: Names) -> Compact:
    fields = ("definitions", "manifold", "equations", "constraints", "roots")
    formulas: dict[str, Any] = {field: _formulas(getattr(compact, field), new) for field in fields}
    steps, variables = frozenset(_symbols(compact.steps, new)), _symbols(compact.variables, new)
    return replace(compact, **formulas, steps=steps, variables=variables)


def _formulas(formulas: Formulas, new: Names) -> Formulas:
    return SymbolMap({new.get(name, name): substitute(value, new) for name, value in formulas.items()}, formulas.kind)


def _symbols(symbols: Iterable[sp.Symbol], new: Names) -> tuple[sp.Symbol, ...]:
    return tuple(new.get(symbol, symbol) for symbol in symbols)
