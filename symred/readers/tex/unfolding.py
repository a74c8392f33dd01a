"""Rows that stand for several equations, or for a step: columns, lists of labels, and differences."""

import re
from collections.abc import Iterator
from itertools import pairwise

from symred import bounds
from symred.notation.statements import Source
from symred.readers.tex.layout import said
from symred.readers.tex.names import begins_symbol
from symred.readers.tex.ranges import is_letter
from symred.readers.tex.rows import MATRICES, Row, levels, split, unbracketed, with_derivatives
from symred.readers.tex.tokens import Token, Tokens, spelling

Table = list[list[Tokens]]
_COLUMNS = "Each term must be a column as long as the left side, or matrices times one, all written out."


def unfolded(rows: list[Row], source: Source) -> list[Row]:
    """With one form for derivatives on the left."""
    for row in rows:
        if labels := _labels(row):
            rows = [new for old in rows if old is not row for new in _for_each(old, row.tokens[0].text, labels)]
            bounds.check("family", len(rows), f"The lists of labels give {len(rows):,} equations")
    found = []
    for row in rows:
        left, *others = row.sides
        rest = row.tokens[len(left) :]
        if len(others) == 1 and any(token.text in MATRICES for token in left):
            found += [row._replace(tokens=tokens) for tokens in _by_entries(left, rest, source)]
        else:
            found.append(row._replace(tokens=_as_step(with_derivatives(left, source, True), rest)) if others else row)
    return found


def _labels(row: Row) -> list[Tokens]:
    """Of `i = H, L` or `i \\in \\{h, v\\}`."""
    index, *listed = split(row.tokens, "=", r"\in")
    items: list[Tokens] = list(split(unbracketed(listed[0]), ",")) if is_letter(index) and len(listed) == 1 else []
    is_list = len(items) > 1 and all(item and all(begins_symbol(token) for token in item) for item in items)
    return items if is_list else []


def _for_each(row: Row, letter: str, labels: list[Tokens]) -> list[Row]:
    """The letter is a subscript of the left side, or else its state, as x is for the gates m and h."""

    def put(tokens: Tokens, label: Tokens, is_script: bool) -> tuple[Token, ...]:
        new = (label if is_script and token.text == letter else [mapped(token, label, is_script)] for token in tokens)
        return tuple(token for part in new for token in part)

    def mapped(token: Token, label: Tokens, is_script: bool) -> Token:
        is_script = is_script or token.text == "_" or (token.text == "^" and is_letter(token.args[0]))
        args = tuple(put(argument, label, is_script) for argument in token.args)
        return token if said(token) != token.text else token._replace(args=args)

    left = tuple(row.sides[0])
    for everywhere in (False, True):
        if put(left, labels[0], everywhere) != left:
            return [row._replace(tokens=put(row.tokens, label, everywhere)) for label in labels]
    return [row]


def _as_step(left: Tokens, rest: Tokens) -> tuple[Token, ...]:
    """`x_{t+1} - x_t = f`, and `\\Delta x = f` with x in f, as the next value of x."""
    parts = split(left, "-")
    if len(parts) == 2 and spelling(parts[0]).replace("+1", "", 1) == spelling(parts[1]) != spelling(parts[0]):
        later, now = parts
    elif left[1:] and left[0].text == r"\Delta" and begins_symbol(left[1]) and spelling(left[1:]) in spelling(rest):
        now, at = list(left[1:]), left[0].at
        if re.search(r"[{,][ntk]}$", spelling(now)) and now[-1].text == "_":
            later = [*now[:-1], now[-1]._replace(args=((*now[-1].args[0], Token("+", at), Token("1", at)),))]
        else:
            later = [*now, Token("^", at, args=((Token("+", at),),))]
    else:
        return (*left, *rest)
    return (*later, rest[0], *now, Token("+", rest[0].at), *rest[1:])


def _by_entries(left: Tokens, rest: Tokens, source: Source) -> Iterator[tuple[Token, ...]]:
    """What stands beside a column on the left, such as d/dt or a step, goes with each of its entries."""
    left = _bare(left)
    place = next(k for k, token in enumerate(left) if token.text in MATRICES)
    entries, values = _table(left[place]), _column(_bare(rest[1:]), source, rest[0].at)
    if {len(row) for row in entries} != {1} or len(entries) != len(values):
        raise source.error(_COLUMNS, rest[0].at)
    for (entry,), value in zip(entries, values, strict=True):
        side = with_derivatives([*left[:place], *entry, *left[place + 1 :]], source, True)
        yield (*side, rest[0], *value)


def _bare(tokens: Tokens) -> list[Token]:
    """Without the brackets around an `array`."""
    tables = {
        k
        for k, token in enumerate(tokens[1:-1], 1)
        if token.text in MATRICES and len(unbracketed(tokens[k - 1 : k + 2])) == 1
    }
    return [token for k, token in enumerate(tokens) if k - 1 not in tables and k + 1 not in tables]


def _table(matrix: Token) -> Table:
    return [list(split(line, "&")) for line in split(matrix.args[0], "\\\\") if line]


def _column(tokens: Tokens, source: Source, at: int) -> list[list[Token]]:
    """A sum of terms, each of numbers times a product of matrices."""

    if len(tokens) > 1 and tokens[-2].text in MATRICES and re.fullmatch(r"_\{[ntk]\}", spelling(tokens[-1:])):
        tokens = tokens[:-1]  # its entries are at that step, as a bare state is
    starts = [k for k, (token, depth) in enumerate(levels(tokens)) if not k or (not depth and token.text in ("+", "-"))]
    terms = [_term(tokens[start:end], source) for start, end in pairwise([*starts, len(tokens)])]
    if len({len(term) for term in terms}) != 1:
        raise source.error(_COLUMNS, at)
    return [[token for entry in entries for token in entry] for entries in zip(*terms, strict=True)]


def _term(tokens: Tokens, source: Source) -> list[list[Token]]:
    at, tables = tokens[0].at, [_table(token) for token in tokens if token.text in MATRICES]
    plus, times = Token("+", at), Token("*", at)

    def bracketed(inside: Tokens) -> list[Token]:
        return [Token("(", at, True), *inside, Token(")", at)]

    if tokens[-1].text not in MATRICES or {len(row) for row in tables[-1]} != {1}:
        raise source.error(_COLUMNS, at)
    column = [row[0] for row in tables.pop()]
    for rows in reversed(tables):
        if {len(row) for row in rows} != {len(column)}:
            raise source.error(_COLUMNS, at)
        pairs = [zip(row, column, strict=True) for row in rows]
        column = [[token for a, b in row for token in (plus, *bracketed(a), times, *bracketed(b))] for row in pairs]
        bounds.check("family", sum(map(len, column)), "A product of matrices is long")
    factor = [token for token in tokens if token.text not in MATRICES]
    factor += [times] if factor and factor[-1].text not in ("+", "-", "*") else []
    return [[*factor, *bracketed(entry)] for entry in column]
