"""The meaning of a parsed formula, as a SymPy expression."""

import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import chain, islice, pairwise
from typing import Any, NamedTuple, NoReturn

import numpy as np
import sympy as sp
from lark import Token, Tree

from symred import bounds
from symred.algebra import magnitudes
from symred.algebra.expressions import Call
from symred.algebra.indexed import member_name
from symred.algebra.magnitudes import check_argument, power
from symred.errors import ModelError, ParseError
from symred.evaluation.environments import cycling, markov_chain
from symred.notation.indices import ORDERINGS, IndexArithmetic, NotRational, operations
from symred.notation.statements import DECIMAL_COMMA, Node, Statement, children, entries, kind, start, tokens
from symred.notation.vocabulary import ELEMENTARY, FUNCTIONS, Vocabulary

Bound = Mapping[str, sp.Expr]  # the indices of loops, and the arguments of a function being defined
_RELATIONS = ORDERINGS | {"==": sp.Eq, "!=": sp.Ne, "≠": sp.Ne}
_UNDEFINED = frozenset((sp.zoo, sp.oo, -sp.oo, sp.nan))
BLOCK = 1 << 14  # candidates that a condition is tested on at once
RANGE_COST = 200  # of working out the ends of a range, in operations on one candidate
INSIDE = " inside"  # bound while a function's body is read; no name can be spelled so


class Reference(NamedTuple):
    """A name with its indices resolved, and what follows it."""

    name: str
    family: str  # empty without indices
    primes: int
    groups: list[Tree[Token]]
    token: Token
    partials: list[int]
    indices: tuple[sp.Expr, ...] = ()


class Formulas:
    """Reads the formulas of one statement."""

    def __init__(self, statement: Statement, vocabulary: Vocabulary) -> None:
        self.statement, self.words = statement, vocabulary
        self._arithmetic = IndexArithmetic(vocabulary, self._constant)
        self._constants: dict[int, int | Fraction] = {}

    def error(self, message: str, node: Node) -> ParseError:
        return self.statement.error(message, node)

    def value(self, node: Node, bound: Bound) -> sp.Expr:
        result = self._any(node, bound)
        if not isinstance(result, sp.Expr):
            raise self.error("Expected a formula here, not a comparison or a list.", node)
        if result in _UNDEFINED and kind(node) != "reference":
            raise self.error("This divides by zero, or is undefined.", node)
        if result.is_number and result.has(sp.I):
            raise self.error("This is not a real number.", node)
        return result

    def test(self, node: Node, bound: Bound) -> sp.Basic:
        with suppress(ArithmeticError):
            return sp.true if self._arithmetic.holds(node, _integers(bound)) else sp.false
        result = self._any(node, bound)
        if isinstance(result, sp.Expr):
            raise self.error("Expected a comparison here, such as `a > b`.", node)
        return result

    def table(self, node: Node, bound: Bound) -> Any:
        """A formula, or a list of them, nested to any depth."""
        if kind(node) == "group" and children(node)[0] == "[":
            items = entries(node)
            if len(items) > 1 or len(children(items[0])) > 1 or kind(children(items[0])[0]) == "group":
                return [self.table(formula, inner) for formula, inner in self.each(items, bound)]
        return self.value(node, bound)

    def each(self, items: Sequence[Node], bound: Bound) -> Iterator[tuple[Node, Bound]]:
        for item in items:
            formula, *loops = children(item)
            for inner in self.rounds(loops, bound):
                yield formula, inner

    def rounds(self, loops: Sequence[Node], bound: Bound) -> Iterator[Bound]:
        """The values of the indices, for the `for` clause if there is one."""
        if not loops:
            yield bound
            return
        spans = [clause for clause in children(loops[0]) if kind(clause) == "span"]
        condition = next(iter(children(loops[0])[len(spans) :]), None)
        names = [self.words.spelling(children(span)[0]) for span in spans]
        candidates = self._candidates(spans, bound, 0 if condition is None else operations(condition))
        if condition is not None:
            candidates = self._screened(candidates, names, condition, bound)
        for values in candidates:
            inner = {**bound, **dict(zip(names, map(sp.Integer, values), strict=True))}
            passed = sp.true if condition is None else self.test(condition, inner)
            if passed not in (sp.true, sp.false):
                raise self.statement.error("A condition on an index must be decided by numbers alone.", condition)
            if passed:
                yield inner

    def _candidates(self, spans: list[Node], bound: Bound, cost: int) -> Iterator[tuple[int, ...]]:
        """Every combination of the indices. `cost` is that of testing one, and 0 if all are members."""
        index, *ends = children(spans[0])
        first, last = (self._whole(end, bound) for end in ends)
        size = max(last - first + 1, 0)
        if cost:
            self.words.count_operations(RANGE_COST + size * cost)
        else:
            self.words.count(size)
        if len(spans) == 1:
            yield from zip(range(first, last + 1))
            return
        for i in range(first, last + 1):
            inner = {**bound, self.words.spelling(index): sp.Integer(i)}
            yield from ((i, *rest) for rest in self._candidates(spans[1:], inner, cost))

    def _screened(
        self, candidates: Iterator[tuple[int, ...]], names: list[str], condition: Node, bound: Bound
    ) -> Iterator[tuple[int, ...]]:
        """The candidates that arithmetic on the indices does not rule out. Only these count as members."""
        while block := list(islice(candidates, BLOCK)):
            kept = np.fromiter(chain.from_iterable(block), dtype=object).reshape(len(block), -1)
            for part in children(condition) if kind(condition) == "both" else [condition]:
                with suppress(ArithmeticError):  # then this part is left to `test`
                    passed = self._arithmetic.holds(part, _integers(bound) | dict(zip(names, kept.T, strict=True)))
                    kept = kept[np.broadcast_to(passed, len(kept))]
            self.words.count(len(kept))
            yield from map(tuple, kept)

    def _constant(self, node: Node) -> int | Fraction:
        if id(node) not in self._constants:
            if not (value := product(self.factors(node, {}))).is_Rational:
                raise NotRational
            self._constants[id(node)] = value.p if value.is_Integer else Fraction(value.p, value.q)
        return self._constants[id(node)]

    def _whole(self, node: Node, bound: Bound) -> int:
        with suppress(ArithmeticError):
            if (index := self._arithmetic.value(node, _integers(bound))).denominator == 1:
                return int(index)
        value = self.value(node, bound)
        if not value.is_Integer:
            raise self.error("Expected a whole number. Give a size its value with `param q = 3`.", node)
        return int(value)

    def _any(self, node: Node, bound: Bound) -> sp.Basic:
        parts = children(node)
        match kind(node):
            case "sum":
                rest = [(sign, self.value(term, bound)) for sign, term in zip(parts[1::2], parts[2::2], strict=True)]
                return sp.Add(self.value(parts[0], bound), *[-v if sign == "-" else v for sign, v in rest])
            case "group":
                items = entries(node)
                if len(items) > 1 or len(children(items[0])) > 1:
                    self._misplaced_list(node)
                return self._any(children(items[0])[0], bound)
            case "choice":
                return self._choice(parts[0], parts[1], parts[2], bound)
            case "either" | "both":
                return (sp.Or if kind(node) == "either" else sp.And)(*[self.test(p, bound) for p in parts])
            case "comparison":
                return self._comparison(node, bound)
            case "term":
                return product(self.term(parts, bound))
        return product(self.factors(node, bound))

    def _misplaced_list(self, group: Node) -> NoReturn:
        for left, right in pairwise(tokens(group)):
            if left.isdigit() and right.type == "NUMBER" and right.start_pos == (left.end_pos or 0) + 1:
                raise self.error(DECIMAL_COMMA, right)
        raise self.error("A list can only be the value of a `param` or an `init`.", group)

    def _choice(self, chosen: Node, test: Node, otherwise: Node, bound: Bound) -> sp.Expr:
        passed = self.test(test, bound)
        if passed in (sp.true, sp.false):  # the other side may name a member that does not exist
            return self.value(chosen if passed else otherwise, bound)
        last = self.value(otherwise, bound)
        rest = last.args if isinstance(last, sp.Piecewise) else [] if last is sp.nan else [(last, True)]
        return sp.Piecewise((self.value(chosen, bound), passed), *rest)

    def _comparison(self, node: Node, bound: Bound) -> sp.Basic:
        parts = children(node)
        sides = [self.value(side, bound) for side in parts[::2]]
        try:
            return sp.And(*[_RELATIONS[sign](*sides[i : i + 2]) for i, sign in enumerate(parts[1::2])])
        except TypeError:
            raise self.error("Only real numbers can be compared.", node) from None

    def term(self, parts: Sequence[Node], bound: Bound) -> list[sp.Expr]:
        factors = self.factors(parts[0], bound)
        for sign, node in zip(parts[1::2], parts[2::2], strict=True):
            more = self.factors(node, bound)
            if sign == "/" and len(more) > 1:
                pieces = product(factors), product(more[:1]), product(more[1:])
                top, first, rest = (f"({x})" if x.is_Add else str(x) for x in pieces)
                readings = f"{top}/({first}*{rest}) or ({top}/{first})*{rest}".replace("**", "^")
                raise self.error(f"This could be {readings}. Write the one that you mean.", node)
            if sign == "/" and product(more) == 0:
                raise self.error("This divides by zero.", node)
            factors += [1 / product([f]) for f in self._divisors(node, more, bound)] if sign == "/" else more
        return factors

    def _divisors(self, node: Node, value: list[sp.Expr], bound: Bound) -> list[sp.Expr]:
        """The factors of x/(2*(1 + y)) apart, since SymPy would spread the 2 over the sum."""
        inside = children(entries(node)[0])[0] if kind(node) == "group" else node
        spread = kind(inside) == "term" and value[0].is_Add and len(children(inside)) == 3
        return self.term(children(inside), bound) if spread and kind(children(inside)[0]) == "NUMBER" else value

    def factors(self, node: Node, bound: Bound) -> list[sp.Expr]:
        """The factors that stand side by side. `r(1 - x)^2` has two, and the power goes with the last."""
        parts = children(node)
        match kind(node):
            case "NUMBER":
                return [number(str(node))]
            case "signed":
                first, *rest = self.factors(parts[1], bound)
                first = product([first]) if kind(parts[1]) == "signed" else first
                return [sp.Mul(-1, first, evaluate=False) if parts[0] == "-" else first, *rest]
            case "row":
                for part in parts[1:]:
                    if (token := next(tokens(part))).type == "NUMBER" and kind(part) != "root":
                        raise self.error("An operator is missing before this number.", token)
                return [factor for part in parts for factor in self.factors(part, bound)]
            case "power":
                *before, base = self.factors(parts[0], bound)
                exponent, *after = self.factors(parts[1], bound)
                if base == sp.Symbol("e"):
                    self.words.powers_of_e = True
                return [*before, power(base, product([exponent])), *after]
            case "SUPERSCRIPT":
                return [number(unicodedata.normalize("NFKC", str(node)).replace("−", "-"))]
            case "root":
                first, *rest = self.factors(parts[0], bound)
                return [power(first, sp.S.Half), *rest]
            case "reference":
                return self._named(self.reference(node, bound), bound)
        return [self.value(node, bound)]

    def reference(self, node: Node, bound: Bound, declaring: bool = False) -> Reference:
        parts = children(node)
        partials = [int(unicodedata.digit(p[1])) for p in parts if kind(p) == "PARTIAL"]
        token, *rest = parts[len(partials) :]
        name = self.words.spelling(token)
        self._check_subscript(token, name, rest, bound)
        indices: list[int] = []
        while rest and kind(rest[0]) == "group" and children(rest[0])[0] == "[":
            if name in bound or not (declaring or self._is_index(name, rest[0], bound)):
                break
            indices += [self._whole(formula, inner) for formula, inner in self.each(entries(rest.pop(0)), bound)]
        if any(index < 0 for index in indices):
            raise self.error(f"The index of {name} is negative here: {indices}.", token)
        groups = [part for part in rest if kind(part) == "group"]
        family, primes, whole = name if indices else "", len(rest) - len(groups), tuple(map(sp.Integer, indices))
        return Reference(member_name(name, indices), family, primes, groups, token, partials, whole)

    def _check_subscript(self, token: Token, name: str, rest: list[Node], bound: Bound) -> None:
        stem, *lower = name.split("_")
        opens = name.endswith("_") and rest and kind(rest[0]) == "group" and start(rest[0]) == token.end_pos
        if opens and (children(rest[0])[0] == "{" or name not in self.words.functions | self.words.families):
            remedy = f"Write a name such as {name}1, a member {stem}[i + 1], or a map as {stem}_{{n+1}} = ...."
            raise self.error(f"A subscript can only be part of a name. {remedy}", token)
        indices = [part for part in lower if part in bound and bound[part].is_Integer and INSIDE not in bound]
        if indices and ("{" in token or name not in self.words.declared) and name not in bound:
            remedy = f"For a member of a family write {stem}[{', '.join(lower)}]; otherwise rename it or the index."
            raise self.error(f"{name} is one name, whatever {indices[0]} is. {remedy}", token)

    def _is_index(self, name: str, group: Node, bound: Bound) -> bool:
        inside = list(tokens(group))
        names = [self.words.spelling(token) for token in inside if token.type == "NAME"]
        if all(n in self.words.sizes or (n in bound and bound[n].is_Integer) or n in FUNCTIONS for n in names):
            return all(token.isdigit() for token in inside if token.type == "NUMBER")
        if name in self.words.families and name not in self.words.plain:
            raise self.error(f"An index of {name} must be a whole number. Is a `for` missing?", group)
        return False

    def _named(self, ref: Reference, bound: Bound) -> list[sp.Expr]:
        groups = ref.groups
        if ref.name not in bound and self._is_call(ref, bound):
            first, groups = [self._call(ref, bound)], groups[1:]
        elif ref.primes or ref.partials:
            raise self.error("A derivative belongs on the left of its own equation.", ref.token)
        else:
            if groups and ref.name in self.words.states and self._arguments(groups[0]) == ["t"]:
                groups = groups[1:]
            first = self._symbols(ref, bound)
        return first + [self.value(group, bound) for group in groups]

    def _symbols(self, ref: Reference, bound: Bound) -> list[sp.Expr]:
        if ref.name in bound:
            return [bound[ref.name]]
        if ref.name in ELEMENTARY or ref.name in self.words.functions:
            raise self.error(f"{ref.name} is a function, so it needs its argument in brackets.", ref.token)
        if ref.family in self.words.closed and ref.name not in self.words.declared:
            members = f"{ref.name}, which is not one of the members of {ref.family}"
            raise self.error(f"This is {members}. Check the range, or add a condition on the index.", ref.token)
        if ref.family:
            self.words.members.setdefault(ref.family, set()).add(ref.name)
        names = self.words.split(ref.token) if not ref.family else None
        return [self._symbol(name, ref.token, bound) for name in names or [ref.name]]

    def _symbol(self, name: str, token: Token, bound: Bound) -> sp.Expr:
        size = name in self.words.sizes or name in self.words.fixed
        if name in self.words.abbreviations and (size or INSIDE in bound):
            return self.words.expand(name, [], bound, lambda message: self.error(message, token))
        return bound[name] if name in bound else self.words.symbol(name)

    def _arguments(self, group: Node) -> list[str | None]:
        """Each argument's name, or None for one that is more than a name."""
        found: list[str | None] = []
        for item in entries(group):
            formula = children(item)[0]
            suffixes = children(formula)[1:]
            simple = kind(formula) == "reference" and all(children(s)[:1] == ["["] for s in suffixes)
            found.append(self.words.spelling(children(formula)[0]) if simple else None)
        return found

    def _is_call(self, ref: Reference, bound: Bound) -> bool:
        words, name = self.words, ref.name
        if not ref.groups or name in words.states or name in ("t", "pi"):
            return False
        if name in words.functions or ref.family in words.functions or name in ELEMENTARY:
            return True
        plain = name in words.plain or name in words.declared or ref.family in words.valued
        if children(ref.groups[0])[0] != "(" or words.split(ref.token):
            return False
        if name in FUNCTIONS and not plain:
            return True
        arguments = self._arguments(ref.groups[0])
        names = {words.spelling(token) for token in tokens(ref.groups[0]) if token.type == "NAME"}
        scaled_time = kind(children(entries(ref.groups[0])[0])[0]) != "sum" and names - words.small == {"t"}
        simple = len(arguments) > 1 or None not in arguments or scaled_time or ref.primes or ref.partials
        spaced = self.statement.source.text[self.statement.offset + (start(ref.groups[0]) or 0) - 1].isspace()
        is_called = name in words.called or ref.family in words.called
        if (plain and (not simple or spaced)) or (spaced and not simple and not is_called):
            return False
        if plain and len(arguments) > 1:
            self._misplaced_list(ref.groups[0])
        if not plain and (simple or is_called):
            return True
        inside = str(self.value(ref.groups[0], bound)).replace("**", "^")
        remedy = f"{name} is also a plain symbol here" if plain else f"for the call, declare `function {name}`"
        message = f"This could be the product {name}*({inside}) or the call {name}({inside})."
        raise self.error(f"{message} For the product write the `*`; {remedy}.", ref.token)

    def _call(self, ref: Reference, bound: Bound) -> sp.Expr:
        name, words = ref.name, self.words
        pairs = list(self.each(entries(ref.groups[0]), bound))
        built_in = name in FUNCTIONS and name not in words.functions
        if built_in and name in ("cycle", "markov"):
            return self._sequence(ref, [self.table(*pair) for pair in pairs], bound.get("t", words.symbol("t")))
        args = [self.value(*pair) for pair in pairs]
        if (built_in or name in words.abbreviations) and (ref.primes or ref.partials):
            raise self.error("Only an unspecified function can carry a derivative.", ref.token)
        if name in words.abbreviations:
            return words.expand(name, args, bound, lambda message: self.error(message, ref.token))
        if built_in:
            return self._built_in(ref, args)
        if words.arities.setdefault(name, len(args)) != len(args):
            raise self.error(f"{name} has {words.arities[name]} argument(s) elsewhere.", ref.token)
        if (ref.primes and len(args) > 1) or any(i > len(args) for i in ref.partials) or not args:
            raise self.error(f"Say which of the {len(args)} arguments of {name} is meant, as in ∂1{name}.", ref.token)
        orders = tuple(ref.partials.count(i + 1) + ref.primes for i in range(len(args)))
        return Call(words.function(name), orders, tuple(args)).expr()

    def _built_in(self, ref: Reference, args: list[sp.Expr]) -> sp.Expr:
        function, arity = FUNCTIONS[ref.name]
        if arity and len(args) != arity:
            comma = " " + DECIMAL_COMMA if any(arg.is_Integer for arg in args[:-1]) else ""
            raise self.error(f"{ref.name} takes {arity} argument(s), not {len(args)}.{comma}", ref.token)
        for arg in args:
            if not arg.is_Rational or ref.name in ("exp", "sinh", "cosh", "factorial"):
                check_argument(arg * 1000 if ref.name == "factorial" else arg)
        try:
            return function(*args)
        except (ValueError, TypeError, ZeroDivisionError):
            raise self.error(f"{ref.name} is undefined for these arguments.", ref.token) from None

    def _sequence(self, ref: Reference, args: list[Any], time: sp.Expr) -> sp.Expr:
        def flat(values: Any) -> bool:
            return isinstance(values, list) and bool(values) and all(isinstance(v, sp.Expr) for v in values)

        try:
            if ref.name == "cycle" and (flat(args) or (len(args) == 1 and flat(args[0]))):
                return cycling(args if flat(args) else args[0], time)
            matrix = len(args) == 3 and isinstance(args[1], list) and all(map(flat, args[1]))
            if ref.name == "markov" and matrix and flat(args[0]) and flat(args[2:]):
                return markov_chain(args[0], args[1], args[2], time)
        except ModelError as problem:
            raise self.error(str(problem), ref.token) from None
        usage = "cycle(1.2, 0.8)" if ref.name == "cycle" else "markov([1.2, 0.8], [[0.9, 0.1], [0.5, 0.5]], 7)"
        raise self.error(f"Write it as in {usage}.", ref.token)


def _integers(bound: Bound) -> dict[str, int | None]:
    return {name: value.p if value.is_Integer else None for name, value in bound.items()}


def number(digits: str) -> sp.Rational:
    if len(digits) == 1 and not digits.isascii():
        return sp.Rational(Fraction(unicodedata.numeric(digits)).limit_denominator(10))
    exponent = digits.lower().partition("e")[2].lstrip("+-0")
    bounds.check("exponent", max(int(exponent[:12] or 0), len(digits)), f"The number {digits[:20]} is too long")
    return sp.Rational(Fraction(digits))


def product(factors: Sequence[sp.Expr]) -> sp.Expr:
    if len(factors) == 1 and factors[0].is_Symbol:
        return factors[0]
    for _ in range(2):  # a sign stays apart until here, so that -(a + b)*x is kept as written
        factors = [part for factor in factors for part in sp.Mul.make_args(factor)]
    return magnitudes.product(factors)
