"""The order in which a person writes terms and factors, shared by text and LaTeX."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from decimal import Context, Decimal
from operator import itemgetter
from typing import Any, Generic, NamedTuple, TypeVar

import sympy as sp

from symred.algebra.expressions import Call, as_call, symbols_of
from symred.algebra.indexed import Along, Over, Span, When, guarded, keys_of, private
from symred.printing.names import natural

SHOWN = 12  # digits
Written = TypeVar("Written")
Rank = tuple[int, int, list[tuple[str, int]]]  # of a factor: its kind, its place among the variables, its spelling


class Product(NamedTuple):
    negative: bool
    number: sp.Rational  # positive
    above: list[sp.Expr]
    below: list[sp.Expr]


def decimal(number: sp.Rational, alone: bool = True) -> Decimal | None:
    """The number as a decimal, if it ends and is not better known as a fraction or an integer."""
    if (not alone and number.q in (2, 4, 8) and abs(number.p) == 1) or (number.q == 1 and number.p % 10**7):
        return None
    places = number.q.bit_length()
    digits, remainder = divmod(number.p * 10**places, number.q)
    if remainder or not digits:
        return None
    while digits % 10 == 0:
        digits, places = digits // 10, places - 1
    return Decimal((int(digits < 0), Decimal(abs(digits)).as_tuple().digits, -places))


class Style(ABC, Generic[Written]):
    """Parameters come before variables, and terms rise in `eps` and then in the variables."""

    rounds = False  # for a reader, who has no use for a fraction of two long numbers

    def __init__(self, variables: Collection[sp.Symbol] = (), eps: sp.Symbol | None = None) -> None:
        self.variables = {symbol: i for i, symbol in enumerate(variables)}
        self.eps = eps
        self._printed: dict[sp.Basic, Written] = {}
        self._ranks: dict[sp.Basic, Rank] = {}

    def __call__(self, expr: sp.Basic) -> Written:
        if expr not in self._printed:
            self._printed[expr] = self._dispatch(expr)
        return self._printed[expr]

    def _dispatch(self, expr: sp.Basic) -> Written:
        if expr.is_Symbol:
            return self.symbol(expr.name)
        if isinstance(expr, sp.Indexed):
            return self.member(str(expr.base), expr.indices)
        if isinstance(expr, sp.Sum | sp.Product) and expr.limits[0][0].is_integer:
            return self(private(expr))
        if isinstance(expr, Over):
            test, body = (sp.true, expr.args[0]) if isinstance(expr, Along) else guarded(expr.args[0])
            return self.series(isinstance(expr, Along), body, expr.span, test)
        if expr.is_Add:
            return self.sum(expr)
        if expr.is_Mul or expr.is_Rational or (expr.is_Pow and expr.exp.is_negative and expr.exp.is_Number):
            return self.signed([self.factors(expr)])
        if expr.is_Pow:
            return self.power(expr.base, expr.exp)
        call = as_call(expr)
        return self.call(call) if call else self.other(expr)

    def sum(self, expr: sp.Add) -> Written:
        if (common := self.common_denominator(expr)) > 1:
            return self.product(Product(False, sp.Rational(1, common), [expr * common], []))
        return self.signed(self.terms(expr))

    def common_denominator(self, expr: sp.Add) -> int:
        """SymPy spreads the half of (a + b)/2 over the sum; this finds it again."""
        below = [getattr(term.as_coeff_Mul()[0], "q", 1) for term in expr.args]
        return below[0] if len(set(below)) == 1 and below[0] in (2, 3, 4, 6, 8) else 1

    def terms(self, expr: sp.Expr) -> list[Product]:
        products = map(self.factors, sp.Add.make_args(expr))
        ranked = sorted(((self._term_rank(p), p) for p in products), key=itemgetter(0))
        if len(ranked) == 2 and any(term.is_Symbol and term.is_integer for term in expr.args):  # i + 1
            ranked.sort(key=lambda pair: not pair[1].above)
        lowest = [i for i, (rank, p) in enumerate(ranked) if rank[0] == ranked[0][0][0] and not p.negative]
        if lowest:  # a sum opens with a plus if it can
            ranked.insert(0, ranked.pop(lowest[0]))
        return [product for _, product in ranked]

    def factors(self, expr: sp.Expr) -> Product:
        number, rest = expr.as_coeff_Mul(rational=True)
        if self.rounds and min(abs(number.p), number.q) >= 10**SHOWN:
            number = sp.Rational(*Context(SHOWN).divide(Decimal(number.p), Decimal(number.q)).as_integer_ratio())
        above, below = [], []
        for factor in sp.Mul.make_args(rest):
            if factor.is_Pow and factor.exp.is_Number and factor.exp.is_negative:
                below.append(factor.base if factor.exp == -1 else sp.Pow(factor.base, -factor.exp))
            elif factor is not sp.S.One:
                above.append(factor)
        above = self._with_saturations(self._arranged(above), below)
        return Product(bool(number.p < 0), abs(number), above, self._arranged(below))

    def _with_saturations(self, above: list[sp.Expr], below: list[sp.Expr]) -> list[sp.Expr]:
        """Keep s/K together over 1 + s/K + ..., as enzyme kinetics are written. K is taken out of `below`."""
        for total in [factor for factor in below if factor.is_Add and sp.S.One in factor.args]:
            for term in (term for term in total.args if term.is_Mul and len(term.args) == 2):
                ligand, constant = term.as_numer_denom()
                if ligand in above and constant.is_Atom and constant in below:
                    below.remove(constant)
                    above = [term if factor == ligand else factor for factor in above]
        return above

    def _arranged(self, factors: list[sp.Expr]) -> list[sp.Expr]:
        factors = sorted(factors, key=self._factor_rank)
        if len(factors) == 2 and factors[0] in self.variables and factors[1].is_Add:
            return factors[::-1]  # (A - B*n)*n
        return factors

    def _factor_rank(self, factor: sp.Expr) -> Rank:
        if factor not in self._ranks:
            base = factor.base if factor.is_Pow and factor.exp.is_Number else factor
            if base == self.eps or base.is_NumberSymbol:
                kind = 0
            elif isinstance(base, Over | When):
                kind = 9 if isinstance(base, Over) else 8
            elif not self._varies(base):
                kind = 1 if base.is_Atom else 3 if base.is_Add else 2
            else:
                kind = 5 if base.is_Atom else 4 if as_call(base) else 7 if base.is_Add else 6
            spelling = str(self(base)).lstrip("\\").lower()[:80]
            self._ranks[factor] = kind, self.variables.get(base, 0), natural(spelling)
        return self._ranks[factor]

    def _varies(self, expr: sp.Expr) -> bool:
        symbols = symbols_of(expr)
        if any(symbol.is_integer for symbol in symbols):  # a member goes by its family's name
            symbols = frozenset(sp.Symbol(name) for name, _ in keys_of(expr))
        return any(symbol in self.variables for symbol in symbols)

    def _term_rank(self, term: Product) -> tuple[Any, ...]:
        order = sum(_exponent(f, self.eps) for f in term.above) - sum(_exponent(f, self.eps) for f in term.below)
        moving = [f for f in term.above if self._varies(f)]
        degree = sum(f.exp if f.is_Pow and f.exp.is_Integer else 1 for f in moving if not f.is_Add)
        radical = any(f.is_Pow and f.exp == sp.S.Half for f in term.above)
        square = any(f.is_Pow and f.base.is_Add and f.exp == 2 for f in term.above)
        return (
            order,
            radical,
            not square,
            any(map(self._varies, term.below)),
            bool(moving),
            int(degree),
            [self._factor_rank(f) for f in moving],
            term.negative,
            bool(term.below),
            [self._factor_rank(f) for f in term.above + term.below],
        )

    @abstractmethod
    def symbol(self, name: str) -> Written: ...

    @abstractmethod
    def member(self, name: str, indices: Sequence[sp.Expr]) -> Written: ...

    @abstractmethod
    def series(self, is_product: bool, body: sp.Expr, span: Span, test: sp.Basic) -> Written: ...

    @abstractmethod
    def signed(self, terms: list[Product]) -> Written:
        """The terms in a row, with their signs."""

    @abstractmethod
    def product(self, product: Product) -> Written:
        """Without its sign."""

    @abstractmethod
    def power(self, base: sp.Expr, exponent: sp.Expr) -> Written: ...

    @abstractmethod
    def call(self, call: Call) -> Written: ...

    @abstractmethod
    def other(self, expr: sp.Basic) -> Written: ...


def _exponent(factor: sp.Expr, symbol: sp.Symbol | None) -> int:
    if factor.is_Pow and factor.base == symbol and factor.exp.is_Integer:
        return int(factor.exp)
    return int(factor == symbol)
