"""What differential equations and maps have in common: names, values and assumptions."""

import difflib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, Self, TypeAlias

import sympy as sp

from symred import bounds
from symred.algebra.expressions import Call, by_name, calls_in, nodes, substitute, symbols_in, symbols_of, written_size
from symred.errors import ModelError
from symred.evaluation.routine import in_order, needed
from symred.model.inputs import Given, Inputs, Key
from symred.model.mapping import SymbolMap, name_of
from symred.notation.vocabulary import SMALL, spread
from symred.printing.names import listing, natural
from symred.printing.sheet import Printable

Formulas = SymbolMap[sp.Expr]
Keys: TypeAlias = Key | Iterable[Key]


def _several(given: Keys) -> Iterable[Key]:
    return [given] if isinstance(given, str | sp.Basic) else given


@dataclass(frozen=True, init=False, repr=False, eq=False)
class BaseModel(Printable):
    discrete: ClassVar[bool]
    _dynamics: ClassVar[tuple[str, ...]]  # the fields that hold the right-hand sides

    states: tuple[sp.Symbol, ...]
    time: sp.Symbol
    eps: sp.Symbol | Any  # or None, which most callers have ruled out in ways that mypy cannot follow
    definitions: Formulas  # named formulas, in order
    constraints: Formulas  # {implicit unknown: the expression that it makes 0}
    globals: Formulas
    params: Formulas  # the values
    functions: SymbolMap[sp.Lambda]  # the definitions of unspecified functions
    limits: SymbolMap[sp.Lambda]
    initial: Formulas
    until: float | None
    assumptions: tuple[sp.Basic, ...]
    real: frozenset[str]
    title: str
    spent: frozenset[str]  # small parameters of earlier reductions, which are now plain parameters

    def _set(self, **values: Any) -> None:
        for field in values.keys() & self._dynamics:
            values[field] = SymbolMap(values[field], "next" if self.discrete else "rate")
        self.__dict__.update(values)

    def _replace(self, **changes: Any) -> Self:
        model = object.__new__(type(self))
        model._set(**{field.name: getattr(self, field.name) for field in fields(self)} | changes)
        return model

    def _key(self) -> tuple[object, ...]:
        return tuple(getattr(self, f.name) for f in fields(self) if f.name not in ("title", "spent", "marked_by_sbml"))

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash((self.states, self.eps))

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _declare(
        self, inputs: Inputs, states: Iterable[sp.Symbol], globals: Given, definitions: Given, constraints: Given
    ) -> None:
        """Set the variables and the named formulas."""
        self._set(states=tuple(states), time=inputs.time, constraints=SymbolMap(inputs.formulas(constraints)))
        totals, named = inputs.formulas(globals), inputs.formulas(definitions)
        self._check_names([*self.states, *self.constraints, *totals, *named])
        self._set(definitions=SymbolMap(in_order(named | totals)))
        self._set(globals=SymbolMap({name: self.written_out(value) for name, value in totals.items()}))

    def _assume(self, inputs: Inputs, assume: Keys, real: Keys) -> None:
        tests = [test for assumption in _several(assume) for test in inputs.condition(assumption)]
        self._set(assumptions=tuple(tests), real=frozenset(map(name_of, _several(real))))

    def _finish(self, inputs: Inputs, eps: Key | bool | None, limits: Given, title: str) -> None:
        """Check the dynamics, once they are in place, and set all else. The values start out empty."""
        if not self.states and not self.definitions:
            raise ModelError("The model has no equations. Write one for each state, as in x' = -x.")
        for node in nodes(self.expressions):
            if isinstance(node, sp.Derivative) and not calls_in([node]) or isinstance(node, sp.Integral | sp.Sum):
                raise ModelError(f"{node} cannot stand on the right of an equation. Work it out first.")
            if node is sp.I:
                raise ModelError('The equations contain the imaginary unit. For a variable, use sympy.Symbol("I").')
        self._set(title=str(title), spent=frozenset(), until=None)
        self._set(eps=self._small(eps, inputs), params=SymbolMap(), functions=SymbolMap(), initial=SymbolMap())
        limits = {name_of(k).partition("(")[0]: inputs.function(k, v, [self.time]) for k, v in (limits or {}).items()}
        self._set(limits=SymbolMap({sp.Symbol(name): self._closed(limit) for name, limit in limits.items()}))

    def _check_names(self, names: list[sp.Symbol]) -> None:
        seen = {self.time.name}
        for name in names:
            if name.name in seen:
                what = "is time" if name == self.time else "is declared twice"
                raise ModelError(f"{name} {what}. Give each state, global and abbreviation its own name.")
            seen.add(name.name)

    def _small(self, eps: Key | bool | None, inputs: Inputs) -> sp.Symbol | None:
        if eps is False:
            return None
        if eps is None:
            found = [p for p in self.parameters if p.name in SMALL and p.name not in self.spent]
            if len(found) > 1:
                raise ModelError(f"Both {listing(found)} appear. Say which is small, with `small` or eps=.")
            return found[0] if found else None
        if (symbol := inputs.find(eps)) not in self.parameters:
            remedy = "If it stands only in a value, give that with `let`."
            raise ModelError(f"The small parameter {name_of(eps)} is not a parameter of the equations. {remedy}")
        return symbol

    @property
    def expressions(self) -> list[sp.Expr]:
        """The right-hand sides, with the constraints and the definitions that they use."""
        sides = [value for field in self._dynamics for value in getattr(self, field).values()]
        sides += self.constraints.values()
        return [*sides, *needed(dict(self.definitions), sides).values()]

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """Every symbol in the equations that is not a variable, with or without a value."""
        taken = {self.time, *self.states, *self.definitions, *self.constraints}
        return tuple(sorted(symbols_in(self.expressions) - taken, key=lambda p: natural(p.name)))

    @cached_property
    def names(self) -> frozenset[str]:
        """Every name in use."""
        return frozenset(self.inputs().known) | {f.name for f in self.functions}

    def inputs(self) -> Inputs:
        lambdas = [*self.functions.values(), *self.limits.values()]
        free = [symbol for f in lambdas for symbol in symbols_of(f.expr) - set(f.variables)]
        calls = [call.expr() for f in lambdas for call in calls_in([f.expr])]
        named = [self.definitions, self.params, self.initial, self.constraints]
        rest = [part for mapping in named for pair in mapping.items() for part in pair]
        seen = [self.time, *self.states, *self.expressions, *rest, *free, *self.assumptions]
        inputs = Inputs(seen, [state.name for state in self.states])
        for call in calls_in(calls):
            inputs.add(call.name, call.function)
        inputs.time = self.time
        return inputs

    @cached_property
    def _varying(self) -> frozenset[sp.Symbol]:
        return frozenset((self.time, *self.states))

    @cached_property
    def _calls(self) -> dict[str, list[Call]]:
        """The calls of each unspecified function in the equations."""
        calls: dict[str, list[Call]] = {}
        for call in calls_in(self.expressions):
            calls.setdefault(call.name, []).append(call)
        return calls

    @cached_property
    def _defined(self) -> frozenset[sp.Symbol]:
        return frozenset(self.definitions)

    @cached_property
    def free_of_eps(self) -> frozenset[sp.Symbol]:
        """The abbreviations that do not hold the small parameter."""
        holders = {self.eps}
        for name, value in self.definitions.items():
            if not holders.isdisjoint(symbols_of(value)):
                holders.add(name)
        return frozenset(self.definitions) - holders

    @cached_property
    def _written(self) -> dict[frozenset[sp.Symbol], dict[sp.Symbol, sp.Expr]]:
        return {}

    def written_out(self, expr: sp.Expr, but: frozenset[sp.Symbol] = frozenset()) -> sp.Expr:
        """The expression without the model's abbreviations and global variables, `but` for these."""
        written, definitions = self._written.setdefault(but, {}), self.definitions
        stack = [expr]
        while stack:  # a chain of abbreviations may be longer than recursion allows
            inside = definitions[stack[-1]] if stack[1:] else expr
            if unknown := [s for s in symbols_of(inside) if s not in written and s not in but and s in self._defined]:
                stack += by_name(unknown)
            elif (name := stack.pop()) is not expr or stack:
                size = written_size(inside, {s: written_size(written[s]) for s in symbols_of(inside) if s in written})
                bounds.check("formula", size, f"Written out, {name} has {size:,} symbols")
                written[name] = substitute(inside, written)
        return substitute(expr, written)

    def _closed(self, function: sp.Lambda) -> sp.Lambda:
        hidden = {v: sp.Dummy() for v in function.variables if v in self.definitions}
        body = self.written_out(substitute(function.expr, hidden))
        return sp.Lambda(function.variables, substitute(body, {d: v for v, d in hidden.items()}))

    def with_values(self, params: Given = None, initial: Given = None, until: float | str | None = None) -> Self:
        """A copy with other values. The equations keep their symbols."""
        if not params and not initial and until is None:
            return self
        model = self._replace()
        model._assign(params, initial, until, strict=True)
        return model

    def _assign(self, params: Given, initial: Given, until: float | str | None, strict: bool) -> None:
        for given in (params, initial):
            if given is not None and not isinstance(given, Mapping):
                raise ModelError(f"Values are given as a mapping, such as {{'a': 1}}, not as {given!r}.")
        inputs = self.inputs()
        values, functions, start = dict(self.params), dict(self.functions), dict(self.initial)
        for key, value in self._members(params, inputs):
            name = name_of(key).partition("(")[0].strip()
            if strict and inputs.find(name) is None and name not in self.functions:
                raise ModelError(f"The model has no parameter {name}.{self._suggestion(name, self.names)}")
            if inputs.is_function(key) or name in self.functions or isinstance(value, sp.Lambda):
                function = self._function(name, inputs.function(key, value, self._formals(name)), inputs)
                functions[self.functions.symbol(name) or sp.Symbol(name_of(inputs.find(name) or name))] = function
            else:
                values[inputs.symbol(key)] = self._constant(inputs.symbol(key), inputs.formula(value))
        variables = SymbolMap(dict.fromkeys([*self.states, *self.constraints]))
        for key, value in self._members(initial, inputs):
            if key not in variables:
                hint = self._suggestion(name_of(key), map(str, variables)) or f" The states are {listing(self.states)}."
                raise ModelError(f"{name_of(key)} is not a state, so it takes no initial value.{hint}")
            start[variables.symbol(key)] = self.written_out(inputs.formula(value))
        self._set(params=SymbolMap(values), functions=SymbolMap(functions), initial=SymbolMap(start))
        self.__dict__.pop("names", None)
        in_order(values | start)
        if until is not None:
            horizon = substitute(self.written_out(inputs.formula(until)), self.numbers)
            if not (horizon.is_number and horizon.is_positive and horizon < 1e300):
                raise ModelError(f"`until` must be a positive number, not {until}.")
            self._set(until=float(horizon))

    def _members(self, given: Given, inputs: Inputs) -> Iterator[tuple[Key, Any]]:
        """The items, with a list for a family spread over its members."""
        for key, value in (given or {}).items():
            value = value.tolist() if getattr(value, "ndim", 0) or isinstance(value, sp.MatrixBase) else value
            if isinstance(value, list | tuple) and not inputs.is_function(key):
                is_matrix = any(isinstance(row, list | tuple) for row in value)  # with 0 where there is no link
                members = spread(name_of(key), value)
                yield from ((name, v) for name, v in members if not is_matrix or v != 0 or inputs.find(name))
            else:
                yield key, value

    def _suggestion(self, name: str, names: Iterable[str]) -> str:
        close = difflib.get_close_matches(name, sorted(names), 1)
        return f" Did you mean {close[0]}?" if close else ""

    def _formals(self, name: str) -> list[sp.Symbol]:
        if name in self.functions:
            return list(self.functions[name].variables)
        if name not in self._calls:
            return [self.time]
        args = [self.time if self.time in symbols_of(arg) else arg for arg in self._calls[name][0].args]
        return [arg if arg.is_Symbol else sp.Symbol(f"x{i}") for i, arg in enumerate(args, 1)]

    def _function(self, name: str, function: sp.Lambda, inputs: Inputs) -> sp.Lambda:
        if isinstance(inputs.find(name), sp.Symbol):
            raise ModelError(f"{name} is a constant in the equations. To let it vary, write {name}(t) there.")
        function = self._closed(function)
        if hidden := (symbols_of(function.expr) - set(function.variables)) & self._varying:
            raise ModelError(f"The definition of {name} uses {listing(by_name(hidden))}: add it to its arguments.")
        for call in self._calls.get(name, ()):
            if len(call.args) != len(function.variables):
                raise ModelError(f"{name} has {len(call.args)} argument(s) in the equations; define it so too.")
        return function

    def _constant(self, name: sp.Symbol, value: sp.Expr) -> sp.Expr:
        if name in self._varying or name in self.definitions:
            remedy = "Use `init` or initial= for it." if name in self.states else "It cannot be given a value."
            raise ModelError(f"{name} is not a parameter. {remedy}")
        value = self.written_out(value)
        if moving := symbols_of(value) & self._varying:
            args = ", ".join(map(str, by_name(moving)))
            raise ModelError(
                f"The value of {name} depends on {args}, but a parameter is constant. "
                f"Write {name}({args}) in the equations and in its definition, or use `let`."
            )
        return value

    @property
    def numbers(self) -> dict[sp.Symbol, sp.Expr]:
        """The parameters and initial states whose values work out to numbers, exactly."""
        found: dict[sp.Symbol, sp.Expr] = {}
        for name, value in in_order({**self.params, **self.initial}).items():
            if written_size(value := substitute(value, found)) < 100 and value.is_number:
                found[name] = value
        return found

    @cached_property
    def signed(self) -> frozenset[str]:
        """The names that may be negative: declared `real`, or shown so by their own value or assumptions."""
        negative = {name.name for name, value in self.numbers.items() if value.is_negative}
        negative |= {name.name for name, f in self.functions.items() if f.expr.is_number and f.expr.is_negative}
        symbols = symbols_in([*self.expressions, *self.states])
        declared = {s.name for s in symbols if s.is_real and not s.is_nonnegative}
        below = {str(a.lts) for a in self.assumptions if a.lts.is_Symbol and a.gts.is_number and a.gts <= 0}
        below |= {str(a.gts) for a in self.assumptions if a.gts.is_Symbol and a.lts.is_number and a.lts < 0}
        return self.real | negative | declared | below

    def with_numbers(self, *names: Key) -> Self:
        """A copy with the values of these parameters put into the equations; of all but eps, if none is named."""
        numbers = SymbolMap({p: v for p, v in self.numbers.items() if p in self.params and p != self.eps})
        if missing := [name_of(name) for name in names if name not in numbers]:
            raise ModelError(f"There is no number to put in for {listing(missing)}.")
        values = {numbers.symbol(name): numbers[name] for name in names or numbers}
        params = SymbolMap({p: v for p, v in self.params.items() if p not in values})
        return self._replace(params=params).rewritten(lambda formula: substitute(formula, values))

    def rewritten(self, rewrite: Callable[[sp.Basic], sp.Expr]) -> Self:
        """A copy with every formula rewritten."""
        named = ("definitions", "constraints", "globals", "params", "initial", "functions", "limits")
        changes = {
            field: SymbolMap({key: rewrite(value) for key, value in getattr(self, field).items()})
            for field in (*self._dynamics, *named)
        }
        tests = [test for a in self.assumptions if (test := rewrite(a)) not in (sp.true, sp.false)]
        return self._replace(**changes, assumptions=tuple(tests))

    def with_small(self, eps: Key | None = None) -> Self:
        """A copy in which `eps` is the small parameter; without a name, the one that is called so."""
        small = self._small(eps, self.inputs())
        if small is None or small == self.eps:
            return self
        return self._rebased(small).with_horizon_of(self)

    def with_horizon_of(self, other: "BaseModel") -> Self:
        """A copy whose run is as long as that of the same equations with another small parameter."""
        if self.time_unit == other.time_unit:
            return self if self.until == other.until else self._replace(until=other.until)
        new, old = (substitute(m.time_unit, m.numbers) for m in (self, other))
        known = new.is_number and old.is_number and old != 0
        return self._replace(until=other.until * float(new / old) if other.until and known else None)

    @property
    def time_unit(self) -> sp.Expr:
        """The slow time that passes in one unit of the equations' own time."""
        return self.eps if self.in_fast_time else sp.S.One

    def for_numerics(self, expr: sp.Expr) -> sp.Expr:
        """An expression of the model in slow time, as floating point should evaluate it."""
        return self.in_slow_time(expr)

    def in_slow_time(self, expr: sp.Expr) -> sp.Expr:
        """An expression of the model, with t as slow time."""
        return substitute(expr, {self.time: self.time / self.eps}) if self.in_fast_time else expr

    @property
    def in_fast_time(self) -> bool:
        raise NotImplementedError

    def _rebased(self, eps: sp.Symbol) -> Self:
        raise NotImplementedError
