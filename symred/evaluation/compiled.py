"""Routines as Python functions, on floats, on arrays and at high precision.

The source is made only of this module's own words and numbered variables. No name or other text of a
user's is ever part of it.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from symred.algebra.expressions import as_call
from symred.errors import MissingValueError, ModelError
from symred.evaluation.environments import Environment, environment
from symred.evaluation.routine import Routine

_ELEMENTARY = "exp log sqrt sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh atan2 floor".split()
_FUNCTIONS = {getattr(sp, name): name for name in _ELEMENTARY} | {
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
_CHUNK = 100  # operands in one statement; Python's compiler recurses on longer ones


def _scalar_names(module: Any) -> dict[str, Any]:
    return {name: getattr(module, name) for name in [*_ELEMENTARY, "ceil", "erf", "gamma", "expm1", "log1p"]} | {
        "abs": abs, "sign": lambda x: (x > 0) - (x < 0), "mod": operator.mod, "least": min, "most": max,
        "both": operator.and_, "either": operator.or_, "differ": operator.xor, "negate": operator.not_,
        "choose": lambda test, a, b: a if test else b, "environment": environment,
        "polygamma": lambda n, x: (float if module is math else mpmath.mpmathify)(mpmath.psi(int(n), x)),
        "power": math.pow if module is math else mpmath.power,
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
    """One statement for each distinct subexpression, which shares the common ones."""

    def __init__(self, inputs: Sequence[sp.Symbol]) -> None:
        self.names: dict[sp.Basic, str] = {symbol: f"x{i}" for i, symbol in enumerate(inputs)}
        self.lines = [f"[{', '.join(f'x{i}' for i in range(len(inputs)))}] = values"]
        self.constants: list[sp.Basic] = []

    def emit(self, code: str) -> str:
        self.lines.append(f"v{len(self.lines)} = {code}")
        return f"v{len(self.lines) - 1}"

    def __call__(self, node: sp.Basic) -> str:
        if node not in self.names:
            self.names[node] = self.write(node)
        return self.names[node]

    def join(self, sign: str, operands: list[str]) -> str:
        while len(operands) > 1:
            operands = [self.emit(sign.join(operands[i : i + _CHUNK])) for i in range(0, len(operands), _CHUNK)]
        return operands[0]

    def write(self, node: sp.Basic) -> str:
        if node is sp.true or node is sp.false:
            return str(bool(node))
        if node.is_Symbol or (call := as_call(node)):
            name = node.name if node.is_Symbol else call.name if call else node
            raise MissingValueError(f"There is no value for {name}.")
        if node.is_Atom or isinstance(node, sp.Tuple):
            self.constants.append(node)
            return f"c{len(self.constants) - 1}"
        if node.is_Add or node.is_Mul:
            return self.join(" + " if node.is_Add else " * ", [self(arg) for arg in node.args])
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
        if node.func in _FUNCTIONS:
            return self.emit(f"{_FUNCTIONS[node.func]}({', '.join(map(self, node.args))})")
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
    """Call it with one value for each input. Outside a formula's domain it gives NaN or infinity."""

    def __init__(self, routine: Routine, inputs: Sequence[sp.Symbol]) -> None:
        writer = _Writer(inputs)
        for name, value in routine.steps:
            writer.names[name] = writer(value)
        writer.lines.append(f"return [{', '.join([writer(output) for output in routine.outputs])}]")
        self._source = "def routine(values):\n    " + "\n    ".join(writer.lines)
        self._constants = writer.constants

    def __getstate__(self) -> dict[str, Any]:
        return {"_source": self._source, "_constants": self._constants}

    @cached_property
    def _code(self) -> Any:
        return compile(self._source, "<symred>", "exec")

    def _bind(self, names: dict[str, Any], number: Callable[[sp.Expr], Any]) -> Callable[[Any], list[Any]]:
        for i, constant in enumerate(self._constants):
            table = isinstance(constant, sp.Tuple)
            names[f"c{i}"] = tuple(tuple(map(float, row)) for row in constant) if table else number(constant)
        exec(self._code, names)
        return names["routine"]

    @cached_property
    def _floats(self) -> Callable[[Any], list[float]]:
        return self._bind(_scalar_names(math), _float)

    @cached_property
    def _arrays(self) -> Callable[[Any], list[Any]]:
        return self._bind(_array_names(), lambda constant: np.float64(_float(constant)))

    def __call__(self, values: Sequence[float]) -> list[float]:
        """On Python floats, which are several times faster than NumPy's."""
        try:
            return self._floats(values)
        except (ArithmeticError, ValueError):
            return self.arrays(values).tolist()

    def arrays(self, values: Sequence[Any]) -> np.ndarray:
        """On arrays that broadcast. The outputs lie along the first axis."""
        values = [np.asarray(value, dtype=float) for value in values]
        with np.errstate(all="ignore"):
            outputs = self._arrays(values)
        result = np.empty((len(outputs), *np.broadcast_shapes(*{value.shape for value in values})))
        for i, output in enumerate(outputs):
            result[i] = output
        return result

    def precise(self) -> Callable[[Sequence[Any]], list[Any]]:
        """A function on mpmath numbers, with constants at the precision now in force."""
        return self._bind(_scalar_names(mpmath), lambda constant: constant._to_mpmath(mpmath.mp.prec, False))


def _float(constant: sp.Expr) -> float:
    return float(constant) if constant.is_extended_real else math.nan
