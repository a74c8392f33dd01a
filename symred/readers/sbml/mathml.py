"""The meaning of SBML's MathML, as SymPy expressions."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import libsbml
import sympy as sp
from libsbml import ASTNode

from symred import bounds
from symred.algebra.expressions import absolute, nodes, written_size
from symred.algebra.magnitudes import check_argument, power, product
from symred.errors import LimitError
from symred.model.inputs import exact
from symred.notation.formulas import number
from symred.readers.sbml.document import Document

Scope = Mapping[str, sp.Basic]
AVOGADRO = number("6.02214179e23")  # the specification fixes this value
LONGEST_DENOMINATOR = 100  # of an exponent that is taken as a root


def double(value: float) -> sp.Expr:
    return exact(repr(value)) if math.isfinite(value) else sp.Float(value)  # which is oo, -oo or nan


def _numeric(value: sp.Basic) -> sp.Expr:
    return value if isinstance(value, sp.Expr) else sp.Piecewise((1, value), (0, True))


def _inverse(x: sp.Expr) -> sp.Expr:
    return sp.oo if x == 0 else 1 / x  # SBML's numbers are IEEE's


def _quotient(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """Rounded towards zero."""
    ratio = a * _inverse(b)
    return ratio if ratio is sp.nan else sp.Piecewise((sp.floor(ratio), ratio >= 0), (sp.ceiling(ratio), True))


def _log(x: sp.Expr) -> sp.Expr:
    return -sp.oo if x == 0 else sp.log(x)


def _of_inverse(function: Callable[[sp.Expr], sp.Expr]) -> Callable[[sp.Expr], sp.Expr]:
    return lambda x: function(_inverse(x))


def _by_type(prefix: str, table: Mapping[str, Any]) -> dict[int, Any]:
    return {getattr(libsbml, f"AST_{prefix}_{name.upper()}"): value for name, value in table.items()}


_CIRCULAR = "sin cos tan sinh cosh tanh".split()
_RECIPROCAL = dict(zip("csc sec cot csch sech coth".split(), _CIRCULAR, strict=True))
_UNARY = _by_type(
    "FUNCTION",
    {name: getattr(sp, name) for name in [*_CIRCULAR, *_RECIPROCAL, "exp", "floor", "ceiling", "factorial"]}
    | {f"arc{name}": getattr(sp, f"a{name}") for name in _CIRCULAR}
    | {f"arc{name}": _of_inverse(getattr(sp, f"a{other}")) for name, other in _RECIPROCAL.items()}
    | {"abs": absolute, "ln": _log},
)
_BINARY = _by_type(
    "FUNCTION",
    {
        "log": lambda base, x: _log(x) * _inverse(_log(base)),
        "quotient": _quotient,
        "rem": lambda a, b: a - b * _quotient(a, b),
    },
)
_EXTREMES = _by_type("FUNCTION", {"min": sp.Min, "max": sp.Max})
_RELATIONS = _by_type("RELATIONAL", {"eq": sp.Eq, "neq": sp.Ne, "gt": sp.Gt, "geq": sp.Ge, "lt": sp.Lt, "leq": sp.Le})
_CONNECTIVES = _by_type("LOGICAL", {"and": sp.And, "or": sp.Or, "xor": sp.Xor})
_CONSTANTS = _by_type("CONSTANT", {"e": sp.E, "pi": sp.pi, "true": sp.true, "false": sp.false})
_GROWING = _by_type("FUNCTION", dict.fromkeys("exp sinh cosh csch sech factorial".split()))
_SUMS, _PRODUCTS = (libsbml.AST_PLUS, libsbml.AST_MINUS), (libsbml.AST_TIMES, libsbml.AST_DIVIDE)
_POWERS = (libsbml.AST_POWER, libsbml.AST_FUNCTION_POWER, libsbml.AST_FUNCTION_ROOT)


def _children(node: ASTNode) -> list[ASTNode]:
    return [node.getChild(i) for i in range(node.getNumChildren())]


class Mathematics:
    """Reads the formulas of one document. Function definitions are written out where they are called."""

    def __init__(
        self,
        document: Document,
        time: sp.Symbol,
        symbol: Callable[[str], sp.Symbol | None],
        rate_of: Callable[[sp.Symbol], sp.Expr],
        named: Callable[[str, sp.Expr], sp.Symbol],
    ) -> None:
        """`symbol` looks up an id, `rate_of` stands for a derivative, and `named` gives a value a name."""
        self.document, self.time = document, time
        self.symbol, self.rate_of, self.named = symbol, rate_of, named
        self.functions = {f.getId(): f for f in document.model.getListOfFunctionDefinitions()}
        self._element: libsbml.SBase = None
        self._calls: list[str] = []
        self._depth = self._work = 0

    def formula(self, element: libsbml.SBase, scope: Scope | None = None) -> sp.Expr:
        """The element's mathematics. `scope` holds the local parameters."""
        self._element = element
        try:
            return self._value(element.getMath(), scope or {})
        except LimitError as problem:
            raise LimitError(f"{self.document.where(element)}: {problem}") from None

    def _error(self, message: str) -> Exception:
        inside = f" This is in the function {self._calls[-1]}." if self._calls else ""
        return self.document.error(self._element, message + inside)

    def _value(self, node: ASTNode, scope: Scope) -> sp.Expr:
        return _numeric(self._any(node, scope))

    def _logical(self, value: sp.Basic) -> sp.Basic:
        return sp.Ne(self._compared(value), 0) if isinstance(value, sp.Expr) else value

    def _compared(self, value: sp.Expr) -> sp.Expr:
        """Inside a condition SymPy multiplies out the cases of every piecewise, so several stay behind a name."""
        several = sum(isinstance(node, sp.Piecewise) for node in nodes([value])) > 2
        return self.named("switch", value) if several else value

    def _any(self, node: ASTNode, scope: Scope) -> sp.Basic:
        self._depth += 1
        if self._calls:
            self._work += 1
        bounds.check("nesting", self._depth, "The formula nests too deeply")
        bounds.check("family", self._work, "The function definitions are too long when written out")
        result = self._node(node, scope)
        self._depth -= 1
        return result

    def _node(self, node: ASTNode, scope: Scope) -> sp.Basic:
        kind = node.getType()
        if kind == libsbml.AST_NAME:
            return self._name(node.getName(), scope)
        if kind in _SUMS:
            return sp.Add(*[-x if minus else x for x, minus in self._chain(node, _SUMS, scope)])
        if kind in _PRODUCTS:
            return product([_inverse(x) if below else x for x, below in self._chain(node, _PRODUCTS, scope)])
        if kind == libsbml.AST_NAME_TIME:
            return self.time
        if kind == libsbml.AST_NAME_AVOGADRO:
            return self.named("avogadro", AVOGADRO)
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if node.isNumber():
            return self._number(node)
        if kind == libsbml.AST_FUNCTION_PIECEWISE:
            return self._piecewise(node, scope)
        if kind == libsbml.AST_FUNCTION_DELAY:
            raise self._error("A delay is not supported. Replace it by a chain of intermediate species.")
        args = [self._any(child, scope) for child in _children(node)]
        if kind == libsbml.AST_FUNCTION:
            return self._call(node.getName(), args)
        try:
            return self._operator(node, args)
        except (TypeError, ValueError):
            raise self._error(f"<{node.getName()}> is applied to something that is not a real number.") from None

    def _name(self, name: str, scope: Scope) -> sp.Basic:
        if name in scope:
            return scope[name]
        if self._calls:
            raise self._error(f"{name} is not an argument, and a function can use nothing else. Add it as one.")
        if (symbol := self.symbol(name)) is None:
            raise self._error(f"{name} is not a species, parameter, compartment or reaction. Declare it.")
        return symbol

    def _number(self, node: ASTNode) -> sp.Expr:
        if node.isInteger():
            return sp.Integer(node.getInteger())
        if node.isRational():
            return node.getNumerator() * _inverse(sp.Integer(node.getDenominator()))
        return double(node.getMantissa()) * number(f"1e{node.getExponent()}")

    def _chain(self, node: ASTNode, kinds: tuple[int, int], scope: Scope) -> list[tuple[sp.Expr, bool]]:
        """The operands of a nest of sums or of products, and whether each is subtracted or divides."""
        found, stack = [], [(node, False)]
        while stack:
            node, inverted = stack.pop()
            if node.getType() not in kinds:
                found.append((self._value(node, scope), inverted))
                continue
            operands = [(child, inverted) for child in _children(node)]
            if node.getType() == kinds[1]:
                if len(operands) != 2 and (kinds, len(operands)) != (_SUMS, 1):
                    raise self._arity("minus" if kinds == _SUMS else "divide", 2, operands)
                operands[-1] = operands[-1][0], not inverted
            stack += operands
        return found

    def _piecewise(self, node: ASTNode, scope: Scope) -> sp.Expr:
        pieces, rest = [], _children(node)
        while rest:
            if len(rest) == 1 and rest[0].isPiecewise():
                rest = _children(rest[0])
                continue
            test = self._logical(self._any(rest[1], scope)) if rest[1:] else sp.true
            pieces.append((self._value(rest[0], scope), test))
            rest = rest[2:]
        pieces = [piece for piece in pieces if piece[1] != sp.false]
        return sp.Piecewise(*pieces) if pieces else sp.nan

    def _arity(self, name: str, wanted: int, args: Sequence[object]) -> Exception:
        return self._error(f"{name} takes {wanted} argument(s), not {len(args)}.")

    def _call(self, name: str, args: list[sp.Basic]) -> sp.Basic:
        function = self.functions.get(name)
        if function is None or function.getBody() is None:
            raise self._error(f"The function {name} has no definition. Add a <functionDefinition> with its formula.")
        if name in self._calls:
            raise self._error(f"The definition of the function {name} is circular.")
        formals = [function.getArgument(i).getName() for i in range(function.getNumArguments())]
        if len(formals) != len(args):
            raise self._arity(name, len(formals), args)
        # Before Level 3 Version 2, tools wrote rateOf as a function that is NaN and carries this annotation.
        if len(args) == 1 and function.getBody().isNaN() and "wiki/Derivative" in function.getAnnotationString():
            return self._rate(args[0])
        self._calls.append(name)
        result = self._any(function.getBody(), dict(zip(formals, args, strict=True)))
        self._calls.pop()
        bounds.check("formula", written_size(result), f"The function {name} is very long when written out")
        return result

    def _rate(self, argument: sp.Basic) -> sp.Expr:
        if not argument.is_Symbol or argument == self.time:
            raise self._error("rateOf takes the id of a species, a parameter or a compartment, not a formula.")
        return self.rate_of(argument)

    def _operator(self, node: ASTNode, args: list[sp.Basic]) -> sp.Basic:
        kind, name = node.getType(), node.getName() or "power"
        if kind in _CONNECTIVES:
            return _CONNECTIVES[kind](*map(self._logical, args))
        values = [_numeric(arg) for arg in args]
        if kind in _RELATIONS:
            if sp.nan in values:
                return sp.true if _RELATIONS[kind] is sp.Ne else sp.false
            return sp.And(*[_RELATIONS[kind](a, b) for a, b in pairwise(map(self._compared, values))])
        if kind in _EXTREMES and values:
            return _EXTREMES[kind](*values)
        unary = kind in _UNARY or kind in (libsbml.AST_LOGICAL_NOT, libsbml.AST_FUNCTION_RATE_OF)
        if not (unary or kind in _BINARY or kind in _POWERS or kind == libsbml.AST_LOGICAL_IMPLIES):
            raise self._error(f"<{name}> is not supported here. Write the formula with the operators of core SBML.")
        if len(args) != (arity := 1 if unary else 2):
            raise self._arity(name, arity, args)
        if kind == libsbml.AST_LOGICAL_NOT:
            return sp.Not(self._logical(args[0]))
        if kind == libsbml.AST_LOGICAL_IMPLIES:
            return sp.Or(sp.Not(self._logical(args[0])), self._logical(args[1]))
        if kind == libsbml.AST_FUNCTION_RATE_OF:
            return self._rate(args[0])
        if kind == libsbml.AST_FUNCTION_ROOT:
            return self._power(values[1], _inverse(values[0]))
        if kind in _POWERS:
            return self._power(*values)
        if kind in _GROWING:
            check_argument(values[0])
        return (_UNARY if unary else _BINARY)[kind](*values)

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        if exponent.is_Rational and exponent.q > LONGEST_DENOMINATOR:
            # Exact algebra would take the fitted 0.7391852 for a root of degree 2,500,000.
            return base ** self.named("exponent", exponent)
        return sp.oo if base == 0 and exponent.is_negative else power(base, exponent)
