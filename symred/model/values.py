"""A model's values: its functions put into formulas, its parameters as floats, its formulas as functions."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from symred.algebra.expressions import as_call, calls_in, differentiate, substitute, symbols_of, transform
from symred.errors import MissingValueError, ModelError
from symred.evaluation.compiled import Compiled
from symred.evaluation.exponentials import accurate_near_zero
from symred.evaluation.radicals import without_cancellation
from symred.evaluation.routine import Routine, in_order
from symred.model.base import BaseModel
from symred.printing.names import listing, natural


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
    define = definer(model)
    found: dict[sp.Symbol, float] = {}
    for name, value in in_order({k: define(v) for k, v in {**model.params, **model.initial}.items()}).items():
        inputs = list(symbols_of(value))
        if value.is_Rational:
            found[name] = float(value)
        elif all(s in found or s == model.time for s in inputs) and not calls_in([value]):
            found[name] = Compiled(Routine((), (value,)), inputs)([found.get(s, 0.0) for s in inputs])[0]
    return found


def require(model: BaseModel, symbols: Iterable[sp.Symbol], values: Mapping[sp.Symbol, float]) -> list[float]:
    """The values of the symbols, or an error that names those at the root of what is missing."""
    symbols = list(symbols)
    stack, missing = [s for s in symbols if s not in values], set()
    given = {**model.params, **model.initial}
    while stack:
        symbol = stack.pop()
        causes = [s for s in symbols_of(given[symbol]) if s not in values] if symbol in given else []
        stack += causes
        missing |= set() if causes else {symbol}
    names = sorted(missing, key=natural)
    states, others = [s for s in names if s in model.states], [s for s in names if s not in model.states]
    if others:
        remedy = f"Add `param {others[0]} = ...`, or pass params= or --set {others[0]}=..."
        raise MissingValueError(f"There is no value for {listing(others)}. {remedy}")
    if states:
        remedy = f"Add `init {states[0]} = ...`, or pass initial= or --set {states[0]}=..."
        raise MissingValueError(f"There is no initial value for {listing(states)}. {remedy}")
    return [values[symbol] for symbol in symbols]


def routine_of(model: BaseModel, definitions: Mapping[sp.Symbol, sp.Expr], outputs: Iterable[sp.Expr]) -> Routine:
    """The formulas made ready for floating point, with the model's functions defined."""
    plain, define = Routine.of(definitions, outputs), definer(model)
    defined = Routine(tuple((name, define(v)) for name, v in plain.steps), tuple(map(define, plain.outputs)))
    return accurate_near_zero(without_cancellation(defined))


class Evaluator:
    """A routine as a function of time, of the variables and of the values of its `parameters`."""

    def __init__(self, routine: Routine, time: sp.Symbol, variables: Sequence[sp.Symbol]) -> None:
        self.routine, self.time, self.variables = routine, time, tuple(variables)
        self.parameters = tuple(sorted(routine.inputs - {time, *variables}, key=natural))
        self.undefined = list(dict.fromkeys(call.name for call in calls_in(routine.expressions)))

    def _compile(self, routine: Routine) -> Compiled:
        if self.undefined:
            call = calls_in(routine.expressions + self.routine.expressions)[0]
            head = f"{call.name}({', '.join(str(a) if a.is_Symbol else 'x' for a in call.args)})"
            remedy = f"Add `param {head} = ...`, or pass params= or --set '{head}=...'"
            raise MissingValueError(f"There is no definition of {listing(self.undefined)}. {remedy}")
        return Compiled(routine, [self.time, *self.variables, *self.parameters])

    @cached_property
    def compiled(self) -> Compiled:
        return self._compile(self.routine)

    @cached_property
    def _jacobian(self) -> tuple[Compiled, Any]:
        routine, places = self.routine.jacobian(self.variables)
        return self._compile(routine), tuple(np.array(places, dtype=int).reshape(-1, 2).T)

    def __call__(self, t: Any, y: Any, p: Sequence[Any]) -> np.ndarray:
        """`y` has the variables along its first axis. Further axes broadcast with `t` and `p`."""
        y = np.asarray(y, dtype=float)
        if y.ndim == 1 and not np.ndim(t) and not isinstance(p, _Arrays):
            return np.array(self.compiled([float(t), *y.tolist(), *p]), dtype=float)
        result = self.compiled.arrays([t, *y, *p])
        return result if len(y) else result + np.zeros(y.shape[1:])

    def jacobian(self, t: Any, y: Any, p: Sequence[Any]) -> np.ndarray:
        """Shaped (outputs, variables), then any further axes."""
        compiled, places = self._jacobian
        y = np.asarray(y, dtype=float)
        single = y.ndim == 1 and not np.ndim(t) and not isinstance(p, _Arrays)
        entries = np.array(compiled([float(t), *y.tolist(), *p])) if single else compiled.arrays([t, *y, *p])
        matrix = np.zeros((len(self.routine.outputs), len(self.variables), *entries.shape[1:]))
        matrix[places] = entries
        return matrix


class _Arrays(list[Any]):
    """Parameter values of which some are arrays."""


def arguments(values: Sequence[Any]) -> list[Any]:
    """Parameter values in the form that an `Evaluator` takes."""
    return _Arrays(values) if any(map(np.ndim, values)) else [float(value) for value in values]
