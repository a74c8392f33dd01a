"""What each name in a file stands for."""

import re
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import sympy as sp

from symred import bounds
from symred.algebra.expressions import absolute, written_size
from symred.algebra.indexed import member_name
from symred.errors import ParseError
from symred.printing.names import GREEK, spelled

Named: TypeAlias = sp.Symbol | sp.FunctionClass
SMALL = ("eps", "epsilon", "ε")
OPERATIONS = 1000  # on indices, that take about as long as reading one member
ELEMENTARY = {
    name: (getattr(sp, name), 1) for name in "exp log sqrt sin cos tan sinh cosh tanh asin acos atan".split()
} | {"ln": (sp.log, 1), "abs": (absolute, 1)}
# These are functions only where a name is called and is not the user's own. An arity of 0 is any number.
FUNCTIONS: dict[str, tuple[Any, int]] = ELEMENTARY | {
    "sum": (sp.Add, 0), "prod": (sp.Mul, 0), "min": (sp.Min, 0), "max": (sp.Max, 0), "mod": (sp.Mod, 2),
    "floor": (sp.floor, 1), "ceil": (sp.ceiling, 1), "sign": (sp.sign, 1), "atan2": (sp.atan2, 2),
    "log10": (lambda x: sp.log(x, 10), 1), "arcsin": (sp.asin, 1), "arccos": (sp.acos, 1), "arctan": (sp.atan, 1),
    "cycle": (None, 0), "markov": (None, 0),
    **{name: (getattr(sp, name), 1) for name in "asinh acosh atanh sec csc cot sech csch coth erf factorial".split()},
}  # fmt: skip


def spread(family: str, values: Any, indices: tuple[int, ...] = ()) -> Iterator[tuple[str, Any]]:
    """The members that a nested list gives values to, counting from 1."""
    if isinstance(values, list | tuple):
        for i, value in enumerate(values, 1):
            yield from spread(family, value, (*indices, i))
    else:
        yield member_name(family, indices), values


class Abbreviation(NamedTuple):
    formals: list[str]
    read: Callable[[Mapping[str, sp.Expr]], sp.Expr]


class Vocabulary:
    def __init__(self, known: Mapping[str, Named] | None = None) -> None:
        self.known = known or {}  # the user's own SymPy symbols and functions
        self.declared: set[str] = set()  # has an equation or a value
        self.states: set[str] = set()
        self.plain: set[str] = set()  # written somewhere without brackets after it
        self.called: set[str] = set()  # written somewhere as only a function is
        self.functions: set[str] = set()
        self.arities: dict[str, int] = {}
        self.abbreviations: dict[str, Abbreviation] = {}
        self.small: set[str] = set(SMALL)
        self.sizes: set[str] = set()  # fix the shape of a family, so they are numbers everywhere
        self.ranges: set[str] = set()  # the names at the ends of ranges, with values or without
        self.shaping: set[str] = set()  # those, and the names in the conditions of loops
        self.fixed: set[str] = set()  # members of a list that is a size
        self.families: set[str] = set()
        self.closed: set[str] = set()  # families whose members are all declared
        self.valued: set[str] = set()  # families of plain parameters
        self.members: dict[str, set[str]] = {}
        self.shapes: dict[str, tuple[range, ...]] = {}  # the indices of the families that stand whole
        self.stand_ins: dict[str, list[str]] = {}  # the states that such a vector lists
        self.unsplit: set[str] = set()  # look like products, as βS does, and are names
        self.apart: set[str] = set()  # Greek names that are declared beside their spelled forms
        self.powers_of_e = False
        self._rounds = self._operations = 0
        self._open: list[str] = []
        self._expanded: dict[Hashable, sp.Expr] = {}

    def spelling(self, name: str) -> str:
        return str(name) if name in self.apart or name in self.known else spelled(str(name))

    def is_own(self, name: str) -> bool:
        """Whether the file uses this name for something of its own."""
        return name in self.plain or name in self.declared or name in self.functions

    def symbol(self, name: str) -> sp.Expr:
        if name in self.known:
            return self.known[name]
        if name in ("pi", "undefined") and name not in self.declared:
            return sp.pi if name == "pi" else sp.nan
        return sp.Symbol(name)

    def function(self, name: str) -> sp.FunctionClass:
        return self.known[name] if name in self.known else sp.Function(name)

    def split(self, token: str) -> list[str] | None:
        """`βSI` as the names it is made of, if it is not one name of the model and they all are."""
        if token.isascii() or self.spelling(token) in self.declared or self.spelling(token) in self.functions:
            return None
        if token in self.unsplit or not any(letter in GREEK for letter in token):
            return None
        names, rest = [], str(token)
        while rest:
            ends = [n for n in range(len(rest), 0, -1) if self._stands_alone(rest[:n], rest[n:], token)]
            if not ends:
                return None
            names.append(self.spelling(rest[: ends[0]]))
            rest = rest[ends[0] :]
        return names if len(names) > 1 else None

    def _stands_alone(self, name: str, after: str, whole: str) -> bool:
        if name == whole or not re.match(r"[^\W\d_₀-₉]|$", after):
            return False
        greek = re.fullmatch(f"[{''.join(GREEK)}][0-9₀-₉]*", name)
        return bool(greek) or name == "t" or self.spelling(name) in self.declared or spelled(name) in self.plain

    def count(self, members: int) -> None:
        self._rounds += members
        bounds.check("family", self._rounds, f"The families and sums have {self._rounds:,} members")

    def count_operations(self, operations: int) -> None:
        self._operations += operations
        what = f"The conditions on indices take {self._operations:,} operations, of which {OPERATIONS:,} count as one"
        bounds.check(
            "family", self._operations // OPERATIONS, what, "Narrow the ranges, as in `for j in i - 1..i + 1`."
        )

    def expand(
        self, name: str, args: list[sp.Expr], bound: Mapping[str, sp.Expr], error: Callable[[str], ParseError]
    ) -> sp.Expr:
        """An abbreviation, written out. One without arguments takes its t from the function it is used in."""
        formals, read = self.abbreviations[name]
        if len(args) != len(formals):
            raise error(f"{name} takes {len(formals)} argument(s), not {len(args)}.")
        if name in self._open:
            raise error(f"The definition of {name} is circular.")
        scope = dict(zip(formals, args, strict=True)) if formals else {"t": bound.get("t", self.symbol("t"))}
        key = name, tuple(scope.items())
        if key not in self._expanded:
            self.count(1)
            self._open.append(name)
            bounds.check("nesting", len(self._open), "Abbreviations are nested too deeply")
            self._expanded[key] = read(scope)
            self._open.pop()
            bounds.check("formula", written_size(self._expanded[key]), f"{name} is very long when written out")
        return self._expanded[key]
