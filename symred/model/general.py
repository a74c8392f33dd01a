"""A model whose families have symbolic sizes, and how the rest of symred is given one at fixed sizes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from itertools import chain, count
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar

import numpy as np
import sympy as sp

from symred.algebra.expressions import Call, calls_in, nodes, rewrite_sides, substitute, symbols_of, transform
from symred.algebra.indexed import (
    Family,
    Formulas,
    Key,
    Over,
    Span,
    free,
    index,
    index_count,
    keys_of,
    public,
    put,
    relettered,
)
from symred.errors import MissingValueError, ModelError
from symred.model.inputs import Given, Inputs, exact
from symred.model.mapping import SymbolMap, name_of
from symred.model.orders import Term, by_power, split
from symred.printing.names import listing
from symred.printing.sheet import Kind, Line, Printable, Section, Sheet, conditions

P = ParamSpec("P")
R = TypeVar("R")


def lines_for(kind: Kind, formulas: Formulas) -> tuple[Line, ...]:
    return tuple(Line(kind, family.member, value, family.spans) for family, value in formulas.items())


def as_public(formulas: Formulas, kind: Kind | None = None) -> SymbolMap[sp.Expr]:
    return SymbolMap({family.member: public(value) for family, value in formulas.items()}, kind)


@dataclass(frozen=True, repr=False, eq=False)
class GeneralModel(Printable):
    """Abbreviations and global variables are written out in the equations. `named` keeps them for their names."""

    sizes: tuple[sp.Symbol, ...]
    sides: Formulas  # the rates as written, a single map, or the slow step
    fast: Formulas  # the fast step of a map
    discrete: bool
    eps: sp.Symbol | Any  # or None
    named: Formulas
    assumptions: tuple[sp.Basic, ...]
    real: frozenset[str]
    stated: Mapping[str, sp.Lambda]  # the file's values and initial states, in the indices and then the arguments
    options: Mapping[str, sp.Expr]  # "until" and "repeat"
    title: str
    at_sizes: Callable[..., Any]  # reads the text again, with these numbers and the values of these names
    is_kept_general: bool = False
    given: Mapping[str, Any] = field(default_factory=dict)  # the caller's values: numbers, formulas or arrays
    shaping: frozenset[str] = frozenset()  # the names in loops, which at fixed sizes are numbers
    formal: bool = False  # whether eps only marks what is fast, and equals 1
    lists: Mapping[str, np.ndarray] = field(default_factory=dict)  # those of `stated` that are lists of numbers

    time = sp.Symbol("t")

    @property
    def until(self) -> float | None:
        value = self.worked_out(self.options["until"]) if "until" in self.options else None
        return None if value is None else float(value)

    @property
    def repeat(self) -> int | None:
        value = self.worked_out(self.options["repeat"]) if "repeat" in self.options else None
        return None if value is None else int(value)

    @property
    def tables(self) -> dict[str, np.ndarray]:
        return {name: values for name, values in self.lists.items() if name not in self.given}

    @cached_property
    def families(self) -> tuple[Family, ...]:
        return tuple({**self.fast, **self.sides})

    @property
    def states(self) -> tuple[sp.Expr, ...]:
        return tuple(family.member for family in self.families)

    @property
    def equations(self) -> SymbolMap[sp.Expr]:
        return as_public(self.sides, "next" if self.discrete else "rate")

    @cached_property
    def keys(self) -> frozenset[Key]:
        formulas = [*self.sides.values(), *self.fast.values(), *self.states, *(f.expr for f in self.formulas.values())]
        return frozenset({(self.time.name, 0), *keys_of(sp.Tuple(*formulas, *self.sizes))})

    @cached_property
    def functions(self) -> dict[str, Call]:
        formulas = [*self.sides.values(), *self.fast.values(), *(f.expr for f in self.stated.values())]
        return {call.name: call for call in calls_in(formulas)}

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset({*(name for name, _ in self.keys), *self.functions, *self.stated})

    @cached_property
    def formulas(self) -> dict[str, sp.Lambda]:
        """The values that are formulas, in the indices and then the arguments."""
        found = {name: value for name, value in self.stated.items() if name not in self.given}
        return found | {name: value for name, value in self.given.items() if isinstance(value, sp.Lambda)}

    def in_powers(self, expr: sp.Expr) -> list[Term]:
        """As terms in powers of eps, which leave the sums that hold them."""

        def rule(node: sp.Basic) -> sp.Basic:
            if type(node) is not Over or self.eps not in symbols_of(node):
                return node
            bodies = by_power(split(node.args[0], self.eps))
            return sp.Add(*[self.eps**power * Over(body, *node.span) for power, body in bodies.items()])

        return split(transform(rule)(expr), self.eps)

    @cached_property
    def in_fast_time(self) -> bool:
        if self.eps is None or self.fast:
            return False
        return all(term.power >= 0 for rate in self.sides.values() for term in self.in_powers(rate))

    def letters(self, span: Span) -> Iterator[sp.Symbol]:
        """For an index with this range: first the user's own."""
        own = [other.symbol for other in self.spans if other[1:] == span[1:] and other.symbol.name[0] != "#"]
        taken = self.names | {other.symbol.name for other in self.spans}
        return chain(own, (index(name) for name in chain("ijkluvw", map("i{}".format, count(2))) if name not in taken))

    def lettered(self, expr: sp.Basic, spans: Sequence[Span] = ()) -> sp.Expr:
        outer = frozenset(span.symbol for span in spans)
        return rewrite_sides(expr, lambda side: relettered(side, self.letters, outer))

    @cached_property
    def spans(self) -> list[Span]:
        """Every range that it has, with the index that it goes by."""
        sums = [node.span for node in nodes([*self.sides.values(), *self.fast.values()]) if isinstance(node, Over)]
        return list(dict.fromkeys([*(span for family in self.families for span in family.spans), *sums]))

    def with_values(self, params: Given = None, initial: Given = None, until: float | None = None) -> GeneralModel:
        """A family takes one value for all its members, or a list, an array or a sparse matrix."""
        values = {**(params or {}), **(initial or {})}
        if unknown := [name_of(key) for key in values if not self.has(key)]:
            raise ModelError(f"The model has no {listing(unknown)}. Give a family's values together, as a list.")
        if until is not None and not (isinstance(until, Real) and 0 < float(until) < math.inf):
            raise ModelError(f"until must be a positive number, not {until!r}.")
        new = {_bare(key): self._value(key, value) for key, value in values.items()}
        options = self.options if until is None else {**self.options, "until": exact(until)}
        return replace(self, given={**self.given, **new}, options=options)

    def without_values(self) -> GeneralModel:
        """But for those that shape it."""
        stated, given = ({k: v for k, v in part.items() if k in self.shaping} for part in (self.stated, self.given))
        return replace(self, stated=stated, given=given, options={})

    def has(self, key: object) -> bool:
        return _bare(key) in self.names

    def _value(self, key: Any, value: Any) -> Any:
        """A formula becomes a function of the arguments, the same at every index."""
        call, inputs = self.functions.get(_bare(key)), Inputs([])
        is_table = isinstance(value, list | tuple | np.ndarray) or hasattr(value, "tocsr")
        if isinstance(value, Real) or (is_table and not (call and not index_count(call))):
            return value
        if call:
            return inputs.function(key, value, [self.time])
        return found if (found := inputs.formula(value)).is_Rational else sp.Lambda((), found)

    def with_repeat(self, repeat: int | None) -> GeneralModel:
        if repeat is not None and not (self.fast and isinstance(repeat, Integral) and repeat > 0):
            raise ModelError("repeat is a positive whole number of fast steps, for a model with a fast map.")
        return self if repeat is None else replace(self, options={**self.options, "repeat": exact(repeat)})

    def with_small(self, eps: object) -> GeneralModel:
        if (name_of(eps), 0) not in self.keys:
            raise ModelError(f"The small parameter {name_of(eps)} is not a parameter of the equations.")
        return replace(self, eps=sp.Symbol(name_of(eps)))

    def size_values(self, needed: bool = True) -> dict[sp.Symbol, int]:
        found: dict[sp.Symbol, int] = {}
        for size in self.sizes:
            value = self.given.get(size.name)
            if size.name in self.formulas:
                value = self.worked_out(self.formulas[size.name].expr)
            if value is not None and not (str(value).removesuffix(".0").isdigit() and int(float(value)) > 0):
                raise ModelError(f"The size {size} must be a positive whole number, not {value}.")
            found |= {} if value is None else {size: int(float(value))}
        if needed and (missing := [size for size in self.sizes if size not in found]):
            raise MissingValueError(
                f"This needs a value for the size {listing(missing)}. "
                f"Add `param {missing[0]} = 3`, or pass params= or --set {missing[0]}=3."
            )
        return found

    def value_of(self, name: str, indices: Sequence[sp.Expr]) -> sp.Expr | None:
        """Of a parameter or a member, in the other parameters."""
        if name in self.formulas:
            return put(self.formulas[name].expr, dict(zip(self.formulas[name].variables, indices, strict=False)))
        if name not in self.given:
            return None
        table, place = np.asarray(_listed(self.given[name]), dtype=object), tuple(int(k) - 1 for k in indices)
        inside = all(0 <= k < size for k, size in zip(place, table.shape, strict=False))
        return exact(table[place[: table.ndim]]) if inside else None

    def worked_out(self, formula: sp.Expr) -> sp.Expr | None:
        known = {name: f.expr for name, f in self.formulas.items()}
        known |= {name: exact(value) for name, value in self.given.items() if isinstance(value, Real)}
        for _ in known:
            formula = substitute(formula, {sp.Symbol(name): value for name, value in known.items()})
        return formula if formula.is_number else None

    def with_sizes(self, **sizes: int) -> Any:
        """The ordinary model at these sizes, and at its own values for the others."""
        if unknown := [name for name in sizes if sp.Symbol(name) not in self.sizes]:
            raise ModelError(f"{listing(unknown)} is no size. The sizes are {listing(self.sizes)}.")
        model = self.with_values(sizes)
        early = {k: _listed(v) for k, v in model.given.items() if k in self.shaping or isinstance(v, Real)}
        early |= {str(size): value for size, value in model.size_values().items()}
        ordinary = self.at_sizes(early, self.stated.keys() - (model.given.keys() - self.shaping))
        shared = {k: f for k, f in self.stated.items() if k in self.functions and not free(sp.Tuple(*f.variables))}
        given = {k: f for k, f in shared.items() if index_count(self.functions[k]) and f.variables} | dict(model.given)
        values = dict(member_values(ordinary, {k: v for k, v in given.items() if sp.Symbol(k) not in self.sizes}))
        initial = {name: values.pop(name) for name in map(str, ordinary.states) if name in values}
        if self.eps is not None and self.eps != ordinary.eps and self.eps in ordinary.parameters:
            ordinary = ordinary.with_small(self.eps)
        ordinary = ordinary.with_repeat(self.repeat) if self.fast else ordinary
        return ordinary.with_values(values, initial, self.until)

    def sheet(self) -> Sheet:
        kind: Kind = "next" if self.discrete else "rate"
        sections = [
            Section("Fast step", lines_for(kind, self.fast)),
            Section("Slow step" if self.fast else "Equations", lines_for(kind, self.sides)),
            Section("Assumptions", conditions(self.assumptions)),
        ]
        variables = tuple(sp.Symbol(family.name) for family in self.families)
        return Sheet(tuple(section for section in sections if section.lines), variables, self.eps)


def _listed(value: Any) -> Any:
    return value.toarray().tolist() if hasattr(value, "toarray") else np.asarray(value, dtype=object).tolist()


def _bare(key: object) -> str:
    return name_of(key).partition("(")[0].partition("[")[0]


def member_values(model: Any, given: Mapping[str, Any]) -> Iterable[tuple[str, Any]]:
    """The values of those members of the families that the ordinary model has."""
    for family, value in given.items():
        value = value.expr if isinstance(value, sp.Lambda) and not value.variables else value
        table = value.toarray() if hasattr(value, "toarray") else np.asarray(value, dtype=object)
        stem = family + "_" * family[-1].isdigit()
        for name in model.names:
            place = name.removeprefix(stem).split("_")
            if name == family and not table.ndim:
                yield name, value
            elif name.startswith(stem) and all(map(str.isdigit, place)) and name not in given:
                indices = tuple(int(k) - 1 for k in place)
                if table.ndim and (
                    len(indices) != table.ndim or not all(0 <= k < n for k, n in zip(indices, table.shape, strict=True))
                ):
                    raise ModelError(f"The values of {family} have the shape {table.shape}, which lacks {name}.")
                yield name, table[indices] if table.ndim else value


class GeneralResult(Printable):
    """What is derived from a general model."""

    full: GeneralModel

    def with_values(self, params: Given = None, initial: Given = None, until: float | None = None) -> Any:
        raise NotImplementedError

    def with_sizes(self, **sizes: int) -> Any:
        raise NotImplementedError


General = GeneralModel | GeneralResult


def general_model(system: General) -> GeneralModel:
    return system if isinstance(system, GeneralModel) else system.full


def any_size(general: Callable[..., Any] | None = None) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Let a function take a general model or reduction: through `general`, or else at the sizes that are given.

    `general` may return NotImplemented to ask for the latter.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        first = function.__wrapped__ if hasattr(function, "__wrapped__") else function

        @wraps(function)
        def dispatch(*args: Any, **kwargs: Any) -> R:
            args = args or ((kwargs.pop(name),) if (name := first.__code__.co_varnames[0]) in kwargs else ())
            if not (args and isinstance(args[0], General)):
                return function(*args, **kwargs)
            if general is not None and (found := general(*args, **kwargs)) is not NotImplemented:
                return found
            model = general_model(args[0])
            whole: dict[Any, Any] = {}
            for option in ("params", "initial"):
                values = kwargs.get(option) or {}
                whole |= {key: value for key, value in values.items() if model.has(key)}
                kwargs |= {option: {key: v for key, v in values.items() if key not in whole}} if values else {}
            return function(args[0].with_values(whole).with_sizes(), *args[1:], **kwargs)

        return dispatch

    return decorate
