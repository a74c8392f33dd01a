"""A model's values: its functions put into formulas, its parameters as floats, its formulas as functions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from symred.algebra.expressions import as_call, calls_in, differentiate, substitute, symbols_of, transform
from symred.errors import MissingValueError, ModelError
from symred.evaluation.compiled import Compiled
from symred.evaluation.exponentials import accurate_near_zero
from symred.evaluation.radicals import without_cancellation
from symred.evaluation.routine import Routine, in_order
from symred.model.base import BaseModel
from symred.printing.names import listing, natural

Places = tuple[np.ndarray, np.ndarray]


def definer(model: BaseModel) -> Callable[[sp.Basic], sp.Expr]:
    """A function that replaces each unspecified function, and its derivatives, by the model's definition."""
    if not model.functions:
        return lambda expr: expr
    open_calls: list[str] = []

    def rule(node: sp.Basic) -> sp.Basic:
        call = as_call(node)
        if call is None or call.name not in model.functions:
            return node
        function = model.functions[call.name]
        if call.name in open_calls or len(call.args) != len(function.variables):
            raise ModelError(f"The definition of {call.name} is circular, or it is called with other arguments.")
        open_calls.append(call.name)
        body = define(function.expr)
        open_calls.pop()
        for variable, order in zip(function.variables, call.orders, strict=True):
            for _ in range(order):
                body = differentiate(body, {variable: sp.S.One})
        return substitute(body, dict(zip(function.variables, call.args, strict=True)))

    define = transform(rule)
    return define


def floats(model: BaseModel) -> dict[sp.Symbol, float]:
    """Every parameter and initial state that has a value."""
    if "_floats" not in model.__dict__:
        define = definer(model)
        found: dict[sp.Symbol, float] = {}
        for name, value in in_order({k: define(v) for k, v in {**model.params, **model.initial}.items()}).items():
            if value.is_Rational:
                found[name] = float(value)
            elif all(s in found or s == model.time for s in symbols_of(value)) and not calls_in([value]):
                found[name] = Binding(model, found).function(Routine((), (value,)))(0.0, ()).item()
        model.__dict__["_floats"] = found
    return dict(model.__dict__["_floats"])


def routine_of(model: BaseModel, definitions: Mapping[sp.Symbol, sp.Expr], outputs: Iterable[sp.Expr]) -> Routine:
    """The formulas made ready for floating point, with the model's functions defined."""
    plain, define = Routine.of(definitions, outputs), definer(model)
    defined = Routine(tuple((name, define(v)) for name, v in plain.steps), tuple(map(define, plain.outputs)))
    return accurate_near_zero(without_cancellation(defined))


class Binding:
    """A model with a float, or an array of them, for each parameter. It turns formulas into numeric functions."""

    def __init__(self, model: BaseModel, values: Mapping[sp.Symbol, Any] | None = None) -> None:
        self.model, self.values = model, floats(model) if values is None else values

    def require(self, symbols: Iterable[sp.Symbol]) -> list[Any]:
        """The values of the symbols, or an error that names those at the root of what is missing."""
        model, values, symbols = self.model, self.values, list(symbols)
        stack, missing = [s for s in symbols if s not in values], set()
        given = {**model.params, **model.initial} if stack else {}
        while stack:
            symbol = stack.pop()
            causes = [s for s in symbols_of(given[symbol]) if s not in values] if symbol in given else []
            stack += causes
            missing |= set() if causes else {symbol}
        names = sorted(missing, key=natural)
        if others := [s for s in names if s not in model.states]:
            remedy = f"Add `param {others[0]} = ...`, or pass params= or --set {others[0]}=..."
            raise MissingValueError(f"There is no value for {listing(others)}. {remedy}")
        if names:
            remedy = f"Add `init {names[0]} = ...`, or pass initial= or --set {names[0]}=..."
            raise MissingValueError(f"There is no initial value for {listing(names)}. {remedy}")
        return [values[symbol] for symbol in symbols]

    def function(
        self, routine: Routine, variables: Sequence[sp.Symbol] = (), time: sp.Symbol | None = None
    ) -> Function:
        """The routine as a function of time and the variables. It is compiled once, whatever the values."""
        key = time or self.model.time, tuple(variables)
        if key not in routine.compiled:
            routine.compiled[key] = _Program(routine, *key)
        return Function(routine.compiled[key], self.require(routine.compiled[key].parameters))

    def formulas(
        self, definitions: Mapping[sp.Symbol, sp.Expr], outputs: Iterable[sp.Expr], variables: Sequence[sp.Symbol] = ()
    ) -> Function:
        return self.function(routine_of(self.model, definitions, outputs), variables)


class _Program:
    def __init__(self, routine: Routine, time: sp.Symbol, variables: tuple[sp.Symbol, ...]) -> None:
        if calls := calls_in(routine.expressions):
            head = f"{calls[0].name}({', '.join(str(a) if a.is_Symbol else 'x' for a in calls[0].args)})"
            remedy = f"Add `param {head} = ...`, or pass params= or --set '{head}=...'"
            names = dict.fromkeys(call.name for call in calls)
            raise MissingValueError(f"There is no definition of {listing(names)}. {remedy}")
        self.routine, self.time, self.variables = routine, time, variables
        self.parameters = tuple(sorted(routine.inputs - {time, *variables}, key=natural))

    @cached_property
    def outputs(self) -> Compiled:
        return Compiled(self.routine, [self.time, *self.variables], self.parameters)

    @cached_property
    def jacobian(self) -> tuple[Compiled, Places]:
        routine, places = self.routine.jacobian(self.variables)
        rows, columns = np.array(places, dtype=int).reshape(-1, 2).T
        return Compiled(routine, [self.time, *self.variables], self.parameters), (rows, columns)


class Function:
    """`y` has the variables along its first axis. Further axes broadcast with `t` and with the parameters."""

    def __init__(self, program: _Program, values: Sequence[Any]) -> None:
        self._program, self.routine = program, program.routine
        self.varies = any(isinstance(value, np.ndarray | list | tuple) and np.ndim(value) for value in values)
        self.values = list(values) if self.varies else list(map(float, values))
        self._bound: dict[tuple[Compiled, bool], Callable[[Any, np.ndarray], Any]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_bound": {}}

    def _bind(self, compiled: Compiled, single: bool) -> Callable[[Any, np.ndarray], Any]:
        if (compiled, single) not in self._bound:
            self._bound[compiled, single] = (compiled.floats if single else compiled.arrays)(self.values)
        return self._bound[compiled, single]

    def _evaluate(self, compiled: Compiled, t: ArrayLike, y: ArrayLike) -> np.ndarray:
        y = np.asarray(y, dtype=float)
        single = y.ndim == 1 and not self.varies and (isinstance(t, float) or not np.ndim(t))
        return np.asarray(self._bind(compiled, single)(t, y), dtype=float)

    @property
    def at_one_point(self) -> Callable[[float, np.ndarray], Any]:
        """Without checks, for a solver to call. It gives a list or an array."""
        return self._bind(self._program.outputs, True)

    def __call__(self, t: ArrayLike, y: ArrayLike) -> np.ndarray:
        return self._evaluate(self._program.outputs, t, y)

    @property
    def places(self) -> Places:
        """The rows and columns in which the Jacobian is not always 0."""
        return self._program.jacobian[1]

    def entries(self, t: ArrayLike, y: ArrayLike) -> np.ndarray:
        """Of the Jacobian, at its `places`."""
        return self._evaluate(self._program.jacobian[0], t, y)

    def jacobian(self, t: ArrayLike, y: ArrayLike) -> np.ndarray:
        """Shaped (outputs, variables), then any further axes."""
        entries = self.entries(t, y)
        matrix = np.zeros((len(self.routine.outputs), len(self._program.variables), *entries.shape[1:]))
        matrix[self.places] = entries
        return matrix
