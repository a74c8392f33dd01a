"""Routines as Python functions, on floats, on arrays and at high precision.

The source is made only of this module's own words and numbered variables. No name or other text of a
user's is ever part of it.
"""

import math
import operator
import random
import re
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from types import CodeType
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from symred.algebra.expressions import as_call
from symred.errors import MissingValueError, ModelError
from symred.evaluation.environments import Environment, environment
from symred.evaluation.routine import Routine
from symred.evaluation.wide import gathered

_ELEMENTARY = "exp log sqrt sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh atan2 floor".split()
FUNCTIONS = {getattr(sp, name): name for name in _ELEMENTARY} | {
    sp.ceiling: "ceil", sp.Abs: "abs", sp.sign: "sign", sp.Mod: "mod", sp.erf: "erf", sp.gamma: "gamma",
    sp.Not: "negate", sp.ITE: "choose", sp.polygamma: "polygamma", expm1: "expm1", log1p: "log1p",
}  # fmt: skip
_FOLDS = {sp.Min: "least", sp.Max: "most", sp.And: "both", sp.Or: "either", sp.Xor: "differ"}
_RECIPROCALS = {
    sp.sec: sp.cos,
    sp.csc: sp.sin,
    sp.cot: sp.tan,
    sp.sech: sp.cosh,
    sp.csch: sp.sinh,
    sp.coth: sp.tanh,
}
_MOVING = re.compile(r"\b[xv]\d")
_CHUNK = 100  # operands in one statement; Python's compiler recurses on longer ones
MOST_LIMITS = 1000  # in one call, since each takes a hundred times as long as a value
Bound = Callable[[Any, Any], list[Any]]
_PRECISE = mpmath.mp.clone()  # its own, since the precision of mpmath's is shared by all threads
_PRECISE.dps = 250


def _scalar_names(module: Any) -> dict[str, Any]:
    return {name: getattr(module, name) for name in [*_ELEMENTARY, "ceil", "erf", "gamma", "expm1", "log1p"]} | {
        "abs": abs, "sign": lambda x: (x > 0) - (x < 0), "mod": operator.mod, "least": min, "most": max,
        "both": operator.and_, "either": operator.or_, "differ": operator.xor, "negate": operator.not_,
        "choose": lambda test, a, b: a if test else b, "environment": environment,
        "polygamma": lambda n, x: float(mpmath.psi(int(n), x)) if module is math else module.psi(int(n), x),
        "power": math.pow if module is math else module.power,
    }  # fmt: skip


def _array_names() -> dict[str, Any]:
    def special(name: str) -> Callable[..., Any]:
        def call(*args: Any) -> Any:
            import scipy.special  # slow to import, and seldom needed

            return getattr(scipy.special, name)(*args)

        return call

    same = [*_ELEMENTARY, "ceil", "abs", "sign", "mod", "power", "expm1", "log1p"]
    return {name: getattr(np, "arc" + name[1:] if name[:2] in ("as", "ac", "at") else name) for name in same} | {
        "erf": special("erf"), "gamma": special("gamma"), "polygamma": special("polygamma"),
        "least": np.minimum, "most": np.maximum,
        "both": np.logical_and, "either": np.logical_or, "differ": np.logical_xor, "negate": np.logical_not,
        "choose": np.where, "environment": np.vectorize(environment, excluded={1, 2}),
    }  # fmt: skip


class _Writer:
    """One statement for each distinct subexpression. Those in the parameters alone are worked out once, beforehand."""

    def __init__(self, inputs: Sequence[sp.Symbol], parameters: Sequence[sp.Symbol]) -> None:
        self.names: dict[sp.Basic, str] = {symbol: f"x{i}" for i, symbol in enumerate(inputs)}
        self.names |= {symbol: f"p{i}" for i, symbol in enumerate(parameters)}
        self.fixed = [f"[{', '.join(f'p{i}' for i in range(len(parameters)))}] = parameters"]
        self.lines = [f"[{', '.join(f'x{i}' for i in range(1, len(inputs)))}] = rest"]
        self.constants: list[sp.Basic] = []

    def emit(self, code: str) -> str:
        lines, letter = (self.lines, "v") if _MOVING.search(code) else (self.fixed, "f")
        lines.append(f"{letter}{len(lines)} = {code}")
        return f"{letter}{len(lines) - 1}"

    def __call__(self, node: sp.Basic) -> str:
        if node not in self.names:
            self.names[node] = self.write(node)
        return self.names[node]

    def join(self, sign: str, operands: list[str], inverse: str, others: list[str], unit: str) -> str:
        fixed = [operand for operand in operands if not _MOVING.match(operand)]
        if 1 < len(fixed) < len(operands):
            operands = [self.join(sign, fixed, inverse, [], unit), *filter(_MOVING.match, operands)]
        first, *rest = operands or [unit]
        parts = [sign + operand for operand in rest] + [inverse + operand for operand in others]
        for i in range(0, len(parts), _CHUNK):
            first = self.emit(first + "".join(parts[i : i + _CHUNK]))
        return first

    def write(self, node: sp.Basic) -> str:
        if node is sp.true or node is sp.false:
            return str(bool(node))
        if node.is_Symbol or (call := as_call(node)):
            name = node.name if node.is_Symbol else call.name if call else node
            raise MissingValueError(f"There is no value for {name}.")
        if node.is_Atom or isinstance(node, sp.Tuple):
            self.constants.append(node)
            return f"c{len(self.constants) - 1}"
        if node.is_Add:
            minus = dict.fromkeys(term for term in node.args if term.is_Mul and term.args[0] is sp.S.NegativeOne)
            plus = [self(term) for term in node.args if term not in minus]
            return self.join(" + ", plus, " - ", [self(term._new_rawargs(*term.args[1:])) for term in minus], "0.0")
        if node.is_Mul:
            below = [factor for factor in node.args if factor.is_Pow and factor.exp is sp.S.NegativeOne]
            above = [self(factor) for factor in node.args if factor not in below]
            return self.join(" * ", above, " / ", [self(factor.base) for factor in below], "1.0")
        if node.is_Pow:
            if node.exp.is_Integer:
                return self.emit(f"{self(node.base)} ** {int(node.exp)}")
            half = node.exp == sp.S.Half
            return self.emit(f"sqrt({self(node.base)})" if half else f"power({self(node.base)}, {self(node.exp)})")
        if node.is_Relational:
            return self.emit(f"{self(node.lhs)} {node.rel_op} {self(node.rhs)}")
        if isinstance(node, sp.Piecewise):
            result = self(sp.nan)
            for value, test in reversed(node.args):
                result = self.emit(f"choose({self(test)}, {self(value)}, {result})")
            return result
        return self.call(node)

    def call(self, node: sp.Basic) -> str:
        if node.func in FUNCTIONS:
            return self.emit(f"{FUNCTIONS[node.func]}({', '.join(map(self, node.args))})")
        if node.func in _FOLDS:
            return reduce(lambda a, b: self.emit(f"{_FOLDS[node.func]}({a}, {b})"), map(self, node.args))
        if node.func in _RECIPROCALS:
            return self(sp.Pow(_RECIPROCALS[node.func](*node.args), -1, evaluate=False))
        if isinstance(node, sp.Heaviside):
            return self(node.rewrite(sp.Piecewise))
        if isinstance(node, sp.factorial):
            return self.emit(f"gamma({self(node.args[0] + 1)})")
        if isinstance(node, Environment):
            return self.emit(f"environment({self(node.args[0])}, {self(node.args[1])}, {int(node.args[2])})")
        raise ModelError(f"symred cannot evaluate {node.func.__name__}. Write it with elementary functions.")


class Compiled:
    """A function of a first input, such as time, and of the rest. Outside its domain it gives NaN or infinity.

    At a single point where a formula is 0/0, it gives the limit if there is one.
    """

    def __init__(self, routine: Routine, inputs: Sequence[sp.Symbol], parameters: Sequence[sp.Symbol] = ()) -> None:
        writer = _Writer(inputs, parameters)
        for name, value in routine.steps:
            writer.names[name] = writer(value)
        outputs = [writer(output) for output in routine.outputs]
        lines = [*writer.lines, f"return [{', '.join(outputs)}]"]
        bodies = [["def routine(x0, rest):", *(f"    {line}" for line in lines), "return routine"]]
        bodies += filter(None, [gathered(writer.lines[1:], outputs, len(inputs) - 1)])
        self._sources = ["\n    ".join(["def bind(parameters):", *writer.fixed, *body]) for body in bodies]
        self._constants = writer.constants

    def __getstate__(self) -> dict[str, Any]:
        return {"_sources": self._sources, "_constants": self._constants}

    @cached_property
    def _code(self) -> CodeType:
        return compile(self._sources[0], "<symred>", "exec")

    def _binder(
        self, names: dict[str, Any], number: Callable[[sp.Expr], Any], code: CodeType | None = None
    ) -> Callable[[Any], Bound]:
        for i, constant in enumerate(self._constants):
            table = isinstance(constant, sp.Tuple)
            names[f"c{i}"] = tuple(tuple(map(float, row)) for row in constant.args) if table else number(constant)
        exec(code or self._code, names)
        return names["bind"]

    @cached_property
    def _floats(self) -> Callable[[Any], Bound]:
        return self._binder(_scalar_names(math), _float)

    @cached_property
    def _arrays(self) -> Callable[[Any], Bound]:
        return self._binder(_array_names(), lambda constant: np.float64(_float(constant)))

    @cached_property
    def _wide(self) -> Callable[[Any], Bound]:
        names = _array_names() | {"array": np.array, "hstack": np.hstack, "zeros": np.zeros}
        return self._binder(names, lambda c: np.float64(_float(c)), compile(self._sources[1], "<symred>", "exec"))

    @cached_property
    def _digits(self) -> Callable[[Any], Bound]:
        return self._binder(_scalar_names(_PRECISE), lambda c: _PRECISE.convert(c._to_mpmath(_PRECISE.prec, False)))

    def floats(self, parameters: Sequence[float]) -> Callable[[float, np.ndarray], Any]:
        """For one point, on Python floats, which are several times faster than NumPy's. It gives a list or an array."""
        if len(self._sources) > 1:
            return self._at_once(parameters)
        try:
            routine = self._floats(parameters)
        except (ArithmeticError, ValueError):
            arrays = self.arrays(parameters)
            return lambda first, rest: arrays(first, rest).tolist()

        def function(first: float, rest: np.ndarray) -> list[float]:
            try:
                return routine(float(first), rest.tolist())
            except (ArithmeticError, ValueError):
                return self.arrays(parameters)(first, rest).tolist()

        return function

    def _at_once(self, parameters: Sequence[float]) -> Callable[[float, np.ndarray], Any]:
        with np.errstate(all="ignore"):
            routine = np.errstate(all="ignore")(self._wide(np.array(parameters)))

        def function(first: float, rest: np.ndarray) -> Any:
            result = routine(first, rest)
            return (
                self.arrays(parameters)(first, rest) if np.isnan(result).any() and np.isfinite(rest).all() else result
            )

        return function

    def arrays(self, parameters: Sequence[Any]) -> Callable[[Any, np.ndarray], np.ndarray]:
        """For arrays that broadcast. The other inputs, and the outputs, lie along the first axis."""
        parameters = [np.asarray(value, dtype=float) for value in parameters]
        shapes = {value.shape for value in parameters}
        with np.errstate(all="ignore"):
            routine = self._arrays(parameters)

        def function(first: Any, rest: np.ndarray) -> np.ndarray:
            first = np.asarray(first, dtype=float)
            with np.errstate(all="ignore"):
                outputs = routine(first, rest)
            result = np.empty((len(outputs), *np.broadcast_shapes(first.shape, rest.shape[1:], *shapes)))
            for i, output in enumerate(outputs):
                result[i] = output
            if np.isnan(result).any():
                self._take_limits(result, [first, *rest], parameters)
            return result

        return function

    def _take_limits(self, result: np.ndarray, inputs: list[np.ndarray], parameters: Sequence[np.ndarray]) -> None:
        undefined = np.isnan(result).any(axis=0)
        points = np.array([np.broadcast_to(value, undefined.shape)[undefined] for value in (*inputs, *parameters)]).T
        finite = np.isfinite(points).all(axis=1)
        for place, point in zip(np.argwhere(undefined)[finite][:MOST_LIMITS], points[finite].tolist(), strict=False):
            values = result[(slice(None), *place)]
            if self._divides_by_zero(point, len(inputs)):
                for moved in (len(inputs), len(point)):  # the parameters too, as where two rates are equal
                    if np.isnan(values).any():
                        np.copyto(values, self._limit(point, len(inputs), moved), where=np.isnan(values))

    def _divides_by_zero(self, point: list[float], count: int) -> bool:
        try:
            self._floats(point[count:])(point[0], point[1:count])
        except (ArithmeticError, ValueError) as problem:
            return isinstance(problem, ZeroDivisionError)
        return False

    def _limit(self, point: list[float], count: int, moved: int) -> np.ndarray | float:
        """The values that are reached from two directions, and otherwise NaN. A 0 is approached from above."""
        sides, source = [], random.Random(0)
        for sign in (1, -1):
            shifts = [_PRECISE.mpf(1e-60) * source.uniform(1, 2) * (sign * x or 1) for x in point[:moved]]
            near = [x + shift for x, shift in zip(point, shifts + [_PRECISE.zero] * len(point), strict=False)]
            try:
                sides.append(np.array(self._digits(near[count:])(near[0], near[1:count]), dtype=float))
            except (ArithmeticError, ValueError, TypeError):  # it is undefined or complex there too
                return math.nan
        with np.errstate(all="ignore"):
            vanishes = np.maximum(*map(abs, sides)) < 1e-40
            return np.where(abs(sides[0] - sides[1]) <= 1e-15 * abs(sides[0]), sides[0], np.where(vanishes, 0, np.nan))

    def precise(self) -> Callable[[Sequence[Any]], list[Any]]:
        """A function of all inputs as mpmath numbers, with constants at the precision now in force."""
        routine = self._binder(_scalar_names(mpmath), lambda c: c._to_mpmath(mpmath.mp.prec, False))(())
        return lambda values: routine(values[0], values[1:])


def _float(constant: sp.Expr) -> float:
    return float(constant) if constant.is_extended_real else math.nan
