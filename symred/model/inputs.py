"""What a user passes in (numbers, strings, SymPy objects) as exact expressions."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction

from symred.algebra.expressions import as_call, nodes, transform
from symred.errors import ModelError
from symred.evaluation.environments import cycling, markov_chain
from symred.model.mapping import name_of
from symred.model.rounding import meant
from symred.notation.expression import read_formula
from symred.notation.vocabulary import Named
from symred.printing.names import spelled

Key: TypeAlias = str | sp.Basic  # a name, or the symbol or function that has it
Given = Mapping[Any, Any] | None  # from keys to numbers, strings, SymPy objects or lists of them


def exact(value: Any) -> sp.Basic:
    """A float becomes the number that was meant: 0.1 is 1/10, and 1/3 is a third."""
    if isinstance(value, sp.Basic):
        if value.is_Rational or not any(node.is_Float for node in nodes([value])):
            return value
        return transform(lambda node: exact(float(node)) if node.is_Float else node)(value)
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        return sp.Rational(int(value.numerator), int(value.denominator))
    try:
        return sp.Rational(meant(value) if isinstance(value, float) else Fraction(str(value)))
    except (ValueError, ZeroDivisionError):
        raise ModelError(f"Expected a finite number or a SymPy expression, not {value!r}.") from None


class Inputs:
    """Converts input in the light of the symbols and functions that a model already has."""

    def __init__(self, seen: Iterable[object], states: Iterable[str] = ()) -> None:
        self.known = {}
        self._states = set(states)
        for node in nodes(item for item in seen if isinstance(item, sp.Basic)):
            if node.is_Symbol:
                self._learn(node.name, node)
            elif call := as_call(node):
                self._learn(call.name, _as_state(call.function) if call.name in self._states else call.function)
        self.time = self.add("t", sp.Symbol("t"))
        self._plain = transform(self._resolve)

    @property
    def known(self) -> dict[str, Named]:
        return self._known

    @known.setter
    def known(self, things: dict[str, Named]) -> None:
        self._known = things
        self._spellings = {spelled(name): name for name in reversed(self._known)}  # the first with each spelling

    def add(self, name: str, thing: Named) -> Named:
        """What goes by this name, which is `thing` if the name is new."""
        self._spellings.setdefault(spelled(name), name)
        return self._known.setdefault(name, thing)

    def _learn(self, name: str, thing: Named) -> None:
        if self.add(name, thing) != thing and name not in self._states:
            raise ModelError(
                f"Two different things are called {name}: symbols with different assumptions, or a symbol "
                "and a function. Use one object for each name."
            )

    def _resolve(self, node: sp.Basic) -> sp.Basic:
        if isinstance(node, AppliedUndef) and name_of(node) in self._states:
            if node.args != (self.time,):
                raise ModelError(f"{node} is a state at another time. Delays are not supported.")
            return self.known[name_of(node)]
        if isinstance(node, sp.re | sp.im):  # every quantity is real
            return node.args[0] if isinstance(node, sp.re) else sp.S.Zero
        if node.is_Symbol and isinstance(self.known.get(node.name), sp.Symbol):
            return self.known[node.name]
        return node

    def find(self, key: object) -> Named | None:
        """The symbol or function that goes by this name, if there is one."""
        name = name_of(key)
        return self.known.get(name if name in self.known else self._spellings.get(spelled(name), name))

    def symbol(self, key: Key) -> sp.Symbol:
        if not isinstance(key, str | sp.Symbol | AppliedUndef):
            raise ModelError(f"Expected a symbol or a name, not {key!r}.")
        found = self.find(key)
        if found is None:
            found = self.add(name_of(key), key if isinstance(key, sp.Symbol) else sp.Symbol(name_of(key)))
        if not isinstance(found, sp.Symbol):
            raise ModelError(f"{name_of(key)} is a function here, where a plain symbol is needed.")
        return found

    def formula(self, value: object) -> sp.Expr:
        expr = self._plain(read_formula(value, self.known) if isinstance(value, str) else exact(value))
        if not isinstance(expr, sp.Expr) or isinstance(expr, sp.MatrixExpr | sp.Lambda):
            raise ModelError(f"Expected a number or a formula, not {value}.")
        return expr

    def condition(self, value: Any) -> list[sp.Basic]:
        test = read_formula(value, self.known, condition=True) if isinstance(value, str) else value
        if test is True or test is sp.true:
            return []
        parts = sp.And.make_args(self._plain(exact(test))) if isinstance(test, sp.Basic) else [test]
        if not all(isinstance(part, sp.Gt | sp.Ge | sp.Lt | sp.Le) for part in parts):
            raise ModelError(f"An assumption must be an inequality that can hold, such as a > b, not {value}.")
        return sorted(parts, key=sp.default_sort_key)

    def formulas(self, given: Given) -> dict[sp.Symbol, sp.Expr]:
        if given is not None and not isinstance(given, Mapping):
            raise ModelError(f"Expected a mapping from names to values, not {given!r}.")
        return {self.symbol(key): self.formula(value) for key, value in (given or {}).items()}

    def is_function(self, key: Key) -> bool:
        named = isinstance(key, UndefinedFunction | AppliedUndef) or "(" in name_of(key)
        return named or isinstance(self.find(key), UndefinedFunction)

    def function(self, key: Key, value: Any, formals: Sequence[sp.Symbol]) -> sp.Lambda:
        """A function's definition. `formals` name its arguments where neither key nor value does."""
        if isinstance(value, sp.Lambda):
            return sp.Lambda(tuple(map(self.formula, value.variables)), self.formula(value.expr))
        if isinstance(key, str) and "(" in key:
            formals = [self.symbol(name.strip()) for name in key.partition("(")[2].rstrip(") ").split(",")]
        elif isinstance(key, AppliedUndef):
            formals = [self.symbol(arg) for arg in key.args]
        if callable(value) and not isinstance(value, sp.Basic):
            try:
                value = value(*formals)
            except (TypeError, AttributeError) as problem:
                message = f"The definition of {name_of(key)} must work on SymPy symbols: use sympy.sin, not math.sin."
                raise ModelError(message) from problem
        if len(set(formals)) < len(formals):
            raise ModelError(f"The arguments of {name_of(key)} must have different names.")
        if isinstance(value, list | tuple):
            return sp.Lambda(tuple(formals), cycling([self.formula(v) for v in value], formals[0]))
        return sp.Lambda(tuple(formals), self.formula(value))


def _as_state(function: sp.FunctionClass) -> sp.Symbol:
    return sp.Symbol(function.__name__, **getattr(function, "_kwargs", {}))


def markov(values: Sequence[Any], transition: Sequence[Sequence[Any]], seed: int = 0) -> sp.Lambda:
    """A coefficient of a map that follows a Markov chain of environments, which starts in the first.

    Args:
        values: The coefficient in each environment.
        transition: `transition[i][j]` is the chance of environment j after i.
        seed: Coefficients with the same matrix and seed share one sequence of environments.
    Returns:
        A function of the generation, to give as a value in `params`.
    Example:
        >>> import symred as sr
        >>> model = sr.parse("x <- r(t)*x; init x = 1", params={"r": sr.markov([2, 3], [[0, 1], [1, 0]])})
        >>> sr.simulate(model, until=3)["x"].tolist()
        [1.0, 2.0, 6.0, 12.0]
    """
    time = sp.Symbol("t")
    rows = [[exact(p) for p in row] for row in transition]
    return sp.Lambda(time, markov_chain([exact(v) for v in values], rows, exact(seed), time))
