"""Formulas and sentences put together into passages, with each named coefficient defined where it is first used."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain, count
from string import Formatter
from typing import Any

import sympy as sp

from symred.algebra.expressions import calls_in, nodes, rewrite_sides, substitute, symbols_in
from symred.errors import ModelError
from symred.evaluation.routine import in_order, needed
from symred.notation.expression import read_formula
from symred.printing.boxes import Math, atom, characters, fenced, fraction, joined, scripted, spaced, table
from symred.printing.latex import PI, Latex, is_word, power_of_ten
from symred.printing.lettering import LETTERS, word
from symred.printing.names import natural
from symred.printing.passages import Display, Equation, Paragraph, Passage
from symred.printing.widths import width

MOST_COLUMNS = 10  # that amsmath's matrices take
JACOBIAN = word("J", r"\mathbf")  # bold, so that it is none of the user's names
_OPERAND = r"[-(]*\w(?:[\w'*/^()]|[.,](?=\w)|(?<=[e(])-(?=[\d(])|(?<=\d)[-+](?=\d))*"
_FORMULA = re.compile(rf"(?<![\w'#-])({_OPERAND}(?: [-+<>]=? {_OPERAND})*)")


def names_in(exprs: Sequence[sp.Basic]) -> list[str]:
    """In the order in which they get their usual setting: the number pi, Greek letters as such, and shorter names."""
    names = {symbol.name for symbol in symbols_in(exprs)} | {call.name for call in calls_in(exprs)}
    ordered = sorted(names, key=lambda name: (len(name), natural(name), name))
    return [PI, *ordered] if any(node is sp.pi for node in nodes(exprs)) else ordered


def _matrix(style: Latex, entries: sp.MatrixBase, room: float) -> Math | None:
    """None if it does not fit."""
    if max(entries.shape) > MOST_COLUMNS:
        return None
    if 0 in entries.shape:
        return fenced(())
    cells = [[style(entry) for entry in row] for row in entries.tolist()]
    tall = any(r"\frac" in str(cell) for row in cells for cell in row)
    rows = [[spaced(r"\displaystyle", cell) if r"\frac" in str(cell) else cell for cell in row] for row in cells]
    written = table("pmatrix", rows, "[2ex]" if tall else "")
    return written if width(written) <= room else None


def _entry(matrix: Math, row: int, column: int) -> Math:
    return scripted(matrix, characters(f"{row + 1},{column + 1}"))


class Composer:
    """Writes one document: it keeps the names apart, and remembers which of them it has defined."""

    def __init__(
        self, room: float, names: Sequence[str], variables: Collection[sp.Symbol] = (), eps: sp.Symbol | None = None
    ) -> None:
        self.room, self.names = room, set(names)
        self.style = Latex(variables, eps, names)
        self._undefined: dict[sp.Symbol, sp.Expr] = {}
        self._used: list[sp.Basic] = []
        self._renamed: dict[sp.Symbol, sp.Expr] = {}

    def symbol(self, *candidates: str) -> sp.Symbol:
        """A name for the document's own use, which looks like no other. The last one is numbered if need be."""
        stem, star, _ = candidates[-1].partition("_star")
        numbered = (f"{stem}_{i}{star}" for i in count(2))
        name = next(n for n in chain(candidates, numbered) if n not in self.names and self.style.is_free(n))
        self.names.add(name)
        self.style.symbol(name)
        return sp.Symbol(name)

    def defining(self, definitions: Mapping[sp.Symbol, sp.Expr], renamed: Mapping[sp.Symbol, sp.Expr]) -> None:
        """Take up the coefficients of the formulas to come, and other names for some of their symbols."""
        self._undefined, self._renamed, self._used = dict(definitions), dict(renamed), []
        variables = self.style.variables
        variables |= {new: variables[old] for old, new in renamed.items() if old in variables}

    def also_defining(self, definitions: Mapping[sp.Symbol, sp.Expr]) -> None:
        self._undefined |= definitions

    def formula(self, expr: sp.Basic) -> Math:
        self._used.append(expr)
        return self.style(rewrite_sides(expr, lambda side: substitute(side, self._renamed)))

    def equal(self, formulas: Mapping[sp.Symbol, sp.Expr], sign: str = "=") -> list[Equation]:
        return [Equation(self.style(name), spaced(sign, self.formula(value))) for name, value in formulas.items()]

    def zeros(self, constraints: Mapping[sp.Symbol, sp.Expr]) -> list[Equation]:
        return [Equation(atom("0"), spaced("=", self.formula(value))) for value in constraints.values()]

    def rates(self, rates: Mapping[sp.Symbol, sp.Expr], time: sp.Symbol) -> list[Equation]:
        """A rate that is all over eps is written with eps on the left."""
        eps, found = self.style.eps, []
        for state, rate in rates.items():
            left = self._derivative(self.style(state), time)
            if eps is not None and rate.is_Mul and 1 / eps in rate.args:
                left, rate = spaced(self.style(eps), left), sp.Mul(*(f for f in rate.args if f != 1 / eps))
            found.append(Equation(left, spaced("=", self.formula(rate))))
        return found

    def _derivative(self, state: Math, time: sp.Symbol) -> Math:
        d = word("d", r"\mathrm") if "d" in self.names else atom("d")
        if width(state) > 0.3 * self.room:
            return spaced(fraction(d, joined(d, self.style(time))), state)
        return fraction(joined(d, r"\," if is_word(state) else "", state), joined(d, self.style(time)))

    def steps(self, values: Mapping[sp.Symbol, sp.Expr]) -> list[Equation]:
        return [Equation(self.style.next_value(x), spaced("=", self.formula(value))) for x, value in values.items()]

    def relations(self, tests: Iterable[sp.Basic]) -> list[Equation]:
        return [Equation(Math(), self.formula(test)) for test in tests]

    def matrix(self, entries: sp.MatrixBase, stop: str = "") -> Display:
        """Whole if it fits, and otherwise entry by entry."""
        if whole := _matrix(self.style, entries, self.room - 1):
            return Display((Equation(Math(), whole),), stop)
        name, filled = word("M", r"\mathbf"), sorted(entries.todok().items())
        rows = [Equation(_entry(name, *place), spaced("=", self.style(entry))) for place, entry in filled]
        if len(rows) < len(entries):
            rows.append(Equation(scripted(name, characters("i,j")), spaced("=", "0", word(" otherwise"))))
        return Display(tuple(rows), stop, True)

    def jacobian(
        self, entries: Mapping[tuple[int, int], sp.Expr], size: int, name: Math = JACOBIAN
    ) -> tuple[list[Equation], bool]:
        """The matrix if it fits, and otherwise its entries that are not zero; and whether it fits."""
        written = {place: self.formula(entry) for place, entry in sorted(entries.items()) if entry != 0}
        if size == 1 or not written:
            return [Equation(name, spaced("=", written.get((0, 0), "0")))], True
        renamed = {place: substitute(entry, self._renamed) for place, entry in entries.items()}
        if whole := _matrix(self.style, sp.SparseMatrix(size, size, renamed), self.room - 3):
            return [Equation(name, spaced("=", whole))], True
        return [Equation(_entry(name, *place), spaced("=", entry)) for place, entry in written.items()], False

    def display(self, equations: Iterable[Equation], packed: bool = False) -> list[Passage]:
        """The equations, and then those of their coefficients that are new. This ends a sentence."""
        shown = tuple(equations)
        used = in_order(needed(self._undefined, self._used))
        self._undefined = {name: value for name, value in self._undefined.items() if name not in used}
        definitions = tuple(self.equal({self._renamed.get(name, name): value for name, value in used.items()}))
        self._used = []
        if not definitions:
            return [Display(shown, ".", packed)] if shown else []
        return [Display(shown, ",", packed), Paragraph(("where",)), Display(definitions, ".", True)]

    def say(self, sentence: str, *items: Any) -> Paragraph:
        """Each {} takes a formula, words, or a list of them. Then (s|p) is singular or plural as the last list is."""
        parts: list[str | Math] = []
        remaining, plural = iter(items), False
        for words, field, _, _ in Formatter().parse(sentence):
            parts.append(re.sub(r"\((\w*)\|(\w*)\)", r"\2" if plural else r"\1", words))
            if field is not None:
                item = next(remaining)
                several = isinstance(item, list | tuple | Mapping) and not isinstance(item, Math)
                listed = list(item) if several else [item]
                parts += self._listing(listed)
                plural = len(listed) != 1
        return Paragraph(tuple(filter(None, parts)))

    def _listing(self, items: list[object]) -> Iterator[str | Math]:
        for i, item in enumerate(items):
            if i:
                yield " and " if i == len(items) - 1 else ", "
            yield self.style(item) if isinstance(item, sp.Basic) else item if isinstance(item, Math) else str(item)

    def remark(self, sentence: str) -> Paragraph:
        """A plain sentence from the reduction, with the names, numbers and formulas in it set as mathematics."""
        parts = _FORMULA.split(sentence)
        return Paragraph(tuple(self._quoted(part) if i % 2 else part for i, part in enumerate(parts) if part))

    def _quoted(self, words: str) -> str | Math:
        english = words in ("a", "A") or (words.isalpha() and len(words) > 1 and words not in LETTERS)
        if english or not self.names.issuperset(re.findall(r"(?<![\w.])[^\W\d]\w*", words)):
            return words
        if re.fullmatch(r"-?[\d.]+", words):
            return characters(words)
        called = re.findall(r"(\w+)'*\(", words)
        known = {n: sp.Function(n) if n in called else sp.Symbol(n) for n in self.names if n in words}
        try:
            formula = read_formula(words, known, condition=bool(re.search("[<>]", words)))
        except ModelError:
            return words  # it only looked like a formula
        return self.formula(formula)


def number(value: complex) -> Math:
    """To four digits."""

    def real(x: float) -> Math:
        digits, _, exponent = f"{x:.4g}".partition("e")
        return spaced(characters(digits), r"\times", power_of_ten(int(exponent))) if exponent else characters(digits)

    if not value.imag:
        return real(value.real)
    imaginary = joined(real(abs(value.imag)), r"\,", word("i", r"\mathrm"))
    return spaced(real(value.real), "-" if value.imag < 0 else "+", imaginary)
