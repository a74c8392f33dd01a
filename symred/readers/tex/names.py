"""A letter with its accents and scripts, and the name that it has in the model."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from symred.errors import ParseError
from symred.notation.statements import RULES, Source
from symred.notation.vocabulary import FUNCTIONS
from symred.printing.lettering import LETTERS, settings
from symred.printing.names import spelled
from symred.readers.tex.layout import ACCENTS, OPERATOR, VERBATIM, WORD, Layout, said
from symred.readers.tex.rows import END, split, unbracketed
from symred.readers.tex.tokens import Stream, Token, Tokens, lexed, spelling

SYMBOLS = {command: name for name, command in reversed(LETTERS.items()) if command != "o"} | {
    r"\varrho": "rho", r"\varkappa": "kappa", r"\varpi": "varpi", r"\ell": "ell",
}  # fmt: skip
_IN_SCRIPTS = SYMBOLS | {r"\infty": "inf", r"\max": "max", r"\min": "min", "+": "plus", "-": "m", "*": "star"}
_IN_SCRIPTS |= {r"\to": "to", r"\rightarrow": "to", r"\circ": "0", ",": "_", "'": "prime"}
_ALIKE = {"epsilon": "eps", "varepsilon": "eps", "varphi": "phi", "vartheta": "theta"}
_KEYWORDS = [*RULES, *FUNCTIONS, *"for in if else and or".split()]
_CHARGE = re.compile(r"[2-9]?[-+]+")


class Symbol(NamedTuple):
    at: int
    stem: str
    lower: tuple[Tokens, ...] = ()  # the parts of its subscripts
    mark: str = ""  # a star or a charge
    primes: int = 0
    upper: tuple[Tokens, ...] = ()  # any other superscripts, which are powers unless they are labels
    is_upright: bool = False
    is_exact: bool = False
    is_operator: bool = False

    def without(self, script: Tokens) -> Symbol:
        lower, upper = (tuple(part for part in parts if part is not script) for parts in (self.lower, self.upper))
        return self._replace(lower=lower, upper=upper)

    @property
    def label(self) -> str:
        """The name that it has unless the model spells it otherwise."""
        return "_".join([self.stem, *map(label_of, self.lower)]) + self.mark


def label_of(tokens: Tokens) -> str:
    """`k_{-1}` is `k_m1`, as in the model language."""

    def part(token: Token) -> str:
        if token.text in ("_", "^"):
            return "_" + label_of(token.args[0])
        if token.text in ACCENTS:
            return label_of(token.args[0]) + ACCENTS[token.text]
        return _IN_SCRIPTS.get(token.text, said(token))

    return "minus" if spelling(tokens) == "-" else "".join(map(part, unbracketed(tokens)))


def begins_symbol(token: Token) -> bool:
    return token.text in (*SYMBOLS, *ACCENTS, WORD, VERBATIM) or (len(token.text) == 1 and token.text.isalpha())


def read_symbol(stream: Stream, words: Collection[str] = ()) -> Symbol:
    """`words` are the names of several letters that may stand in italics."""
    token = stream.take()
    if token.text in ACCENTS:
        inner = Stream(token.args[0], stream.source, token.at)
        symbol = read_symbol(inner, words) if begins_symbol(inner.peek()) else None
        if symbol is None or inner:
            raise stream.source.error(f"{token.text} is read only over one name.", token.at)
        return _with_scripts(symbol._replace(stem=symbol.stem + ACCENTS[token.text]), stream)
    stem = SYMBOLS.get(token.text, said(token))
    for word in sorted(words, key=len, reverse=True) if token.text == stem else ():
        if word[0] == stem and all(
            (stream.peek(k).text, stream.peek(k).spaced) == (c, False) for k, c in enumerate(word[1:])
        ):
            stem += "".join(stream.take().text for _ in word[1:])
            break
    return _with_scripts(
        Symbol(
            token.at,
            stem,
            is_upright=token.text == WORD,
            is_exact=token.text == VERBATIM,
            is_operator=stream.skip(OPERATOR),
        ),
        stream,
    )


def _with_scripts(symbol: Symbol, stream: Stream) -> Symbol:
    while True:
        token = stream.peek(stream.peek().text == END)
        if token.text == WORD and not token.spaced and symbol.is_upright and _is_count(symbol):  # as in H_2 O
            symbol = symbol._replace(stem=symbol.label.replace("_", "") + said(token), lower=())
        elif token.text == "_":
            symbol = symbol._replace(lower=(*symbol.lower, *split(token.args[0], ",", ";")))
        elif token.text == "'":
            symbol = symbol._replace(primes=symbol.primes + 1)
        elif token.text == "^":
            symbol = _with_superscript(symbol, token.args[0])
        else:
            return symbol
        _ = stream.skip(END), stream.take()


def _is_count(symbol: Symbol) -> bool:
    return len(symbol.lower) == 1 and spelling(symbol.lower[0]).isdigit() and not symbol.upper and not symbol.mark


def _with_superscript(symbol: Symbol, tokens: Tokens) -> Symbol:
    text = spelling(tokens)
    if text and not text.strip("'"):
        return symbol._replace(primes=symbol.primes + len(text))
    if re.fullmatch(r"\*\d+", text):
        return _with_superscript(symbol._replace(mark="*"), tokens[1:])
    if text == "*" and not symbol.mark:
        return symbol._replace(mark="*")
    if _CHARGE.fullmatch(text) and not symbol.mark:
        stem = symbol.label.replace("_", "") if symbol.is_upright and _is_count(symbol) else ""
        return symbol._replace(stem=stem, lower=(), mark=text) if stem else symbol._replace(mark=text)
    return symbol._replace(upper=(*symbol.upper, tokens))


class Spellings:
    """A name that the model declares is found by how it looks, so `K_m` in TeX is a declared `Km`."""

    def __init__(self, declared: Iterable[str], listed: Sequence[str]) -> None:
        """Of two `listed` names that look alike, the first is set in the usual way."""
        own = dict.fromkeys(map(spelled, declared))
        self.declared, self.is_complete = {*own, *listed}, bool(listed)
        self._names = {_loosely(_look(name)): name for name in own} | {_look(name): name for name in own}
        self._glued = {name for name in own if name not in (*LETTERS, *_KEYWORDS)}  # as Iapp is, for I_app
        self._names |= {name: name for name in own} | {_look(name): name for name in reversed(listed)}

    def __call__(self, label: str) -> str | None:
        glued = label.replace("_", "")
        return self._names.get(label) or self._names.get(_loosely(label)) or (glued if glued in self._glued else None)


def _loosely(label: str) -> str:
    stem, bar, rest = label.partition("_")
    return _ALIKE.get(stem, stem) + bar + rest


def _look(name: str) -> str:
    """The label of the name as symred sets it."""
    source = Source(str(next(settings(name))))
    with suppress(ParseError):  # then it is set as text, which is no name
        stream = Stream(Layout(source)(list(lexed(source.text))), source)
        if begins_symbol(stream.peek()):
            symbol = read_symbol(stream)
            return symbol.label + "'" * symbol.primes
    return name
