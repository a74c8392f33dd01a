"""A text taken apart: its displays, its inline formulas, and the statements of the model language beside them."""

from __future__ import annotations

import re
from bisect import bisect_left
from dataclasses import dataclass, field
from typing import NamedTuple

from symred.notation.statements import RULES, Piece, Source
from symred.printing.lettering import LETTERS
from symred.readers.tex.tokens import Macros, Stream, Token, lexed, spelling

DISPLAYS = (
    "equation align gather multline eqnarray alignat flalign displaymath dmath IEEEeqnarray numcases empheq "
    "cases dcases array aligned split"
).split()
_CLOSERS = {rf"\begin{{{name}}}": rf"\end{{{name}}}" for name in DISPLAYS} | {r"\[": r"\]", "$$": "$$"}
_INLINE = {"$": "$", r"\(": r"\)", r"\begin{math}": r"\end{math}"}
_OF_PAPERS = re.compile(r"\\(documentclass|(sub)*section|chapter|begin\{(document|sloppypar)\})")
_DIRECTIVE = re.compile(r"^[ \t]*%+[ \t]*symred:(.*)", re.MULTILINE)
_KEYWORD = re.compile(rf"\s*({'|'.join([*RULES, 'fast', 'slow'])})\b\s*")
_COMMAND = re.compile(r"\\([A-Za-z]+)")
_NAMES = {command[1:]: name for name, command in reversed(LETTERS.items())} | {"epsilon": "epsilon"}
SPEEDS = ("fast", "slow")


class Display(NamedTuple):
    tokens: list[Token]
    start: int
    end: int
    speed: str = ""

    @property
    def labels(self) -> list[str]:
        return re.findall(r"\\label\{([^{}]*)\}", spelling(self.tokens))


@dataclass
class Document:
    source: Source
    is_paper: bool = False  # then what is no part of the model is passed over
    displays: list[Display] = field(default_factory=list)
    inline: list[Display] = field(default_factory=list)
    statements: list[Piece] = field(default_factory=list)  # lines in the model language
    directives: list[Piece] = field(default_factory=list)  # those of them that stand in comments
    speeds: list[Piece] = field(default_factory=list)  # each marks the next display that has dynamics
    names: list[str] = field(default_factory=list)  # as they are spelled, where TeX shows only how they look
    prose: list[Token] = field(default_factory=list)

    def prose_between(self, one: Display, other: Display) -> list[Token]:
        ends = min(one.end, other.end), max(one.start, other.start)
        return self.prose[slice(*(bisect_left(self.prose, end, key=lambda token: token.at) for end in ends))]

    def words_between(self, one: Display, other: Display) -> list[str] | None:
        """None across the end of a section."""
        between = self.prose_between(one, other)
        if any(_OF_PAPERS.match(token.text) for token in between):
            return None
        text = "".join(" " * token.spaced + token.text for token in between)
        return re.findall(r"(?<![\\\w])[a-z]+", re.sub(r"\\\w+\s*\{[^{}]*\}", " ", text).lower())


def document_of(source: Source) -> Document:
    document, macros = Document(source), Macros()
    stream = Stream(lexed(source.text), source)
    while stream:
        token = stream.take()
        if closing := _CLOSERS.get(token.text) or _INLINE.get(token.text):
            inside = _mathematics(token, closing, stream, macros)
            found = Display(inside, token.at, stream.peek().at if stream else len(source.text))
            (document.inline if token.text in _INLINE else document.displays).append(found)
        elif not (macros.define(token, stream) or (macros.shapes_text(token) and macros.expand(token, stream))):
            document.prose.append(token)
    document.is_paper = any(_OF_PAPERS.match(token.text) for token in document.prose)
    _read_directives(document)
    _read_lines(document, macros)
    document.displays.sort(key=lambda display: display.start)
    document.displays = _rejoined(document) if document.names else document.displays
    document.speeds.sort(key=lambda piece: piece[1])
    return document


def _rejoined(document: Document) -> list[Display]:
    """symred cuts a very long display in two, wherever it has come to."""
    displays: list[Display] = []
    for display in document.displays:
        if displays and not document.prose_between(last := displays[-1], display):
            display = displays.pop()._replace(tokens=last.tokens + display.tokens, end=display.end)
        displays.append(display)
    return displays


def _mathematics(opening: Token, closing: str, stream: Stream, macros: Macros) -> list[Token]:
    """An environment keeps its two ends, since some take arguments."""
    inside, depth, braces = [opening], 1, 0
    while depth and stream:
        token = stream.take()
        if not macros.define(token, stream) and not macros.expand(token, stream):
            if token.text == "$$" and closing == "$":  # two inline formulas that touch
                stream.put([token := token._replace(text="$")])
            braces += (token.text == "{") - (token.text == "}")
            depth += (
                -1 if token.text == closing and braces <= 0 else bool(closing) and token.text == opening.text != closing
            )
            inside.append(token)
    if depth and closing:
        raise stream.source.error(f"This {opening.text} is never closed.", opening.at)
    return inside if opening.text.startswith(r"\begin{") else inside[1 : -1 if closing else None]


def _read_directives(document: Document) -> None:
    for found in _DIRECTIVE.finditer(document.source.text):
        first, *rest = found[1].replace(",", " ").split() or [""]
        if first == "names":
            document.names += rest
        elif first in SPEEDS and not rest:
            document.speeds.append((first, found.start()))
        else:
            document.directives.append((found[1], found.start(1)))
    document.statements += document.directives


def _read_lines(document: Document, macros: Macros) -> None:
    """Outside mathematics a line is a statement, prose, or TeX that was pasted without its environment."""
    text, lines = document.source.text, dict[int, list[Token]]()
    for token in (token for token in document.prose if not token.text.endswith("{subequations}")):
        start = next(reversed(lines), -1)
        is_same = start >= 0 and "\n" not in text[lines[start][-1].at : token.at]
        lines.setdefault(start if is_same else text.rfind("\n", 0, token.at) + 1, []).append(token)
    formulas, kind = {text.rfind("\n", 0, found.start) + 1 for found in document.inline}, ""
    for start, tokens in lines.items():
        line = text[tokens[0].at : tokens[-1].at + len(tokens[-1].text)].partition("\n")[0]
        last, kind = kind, "" if start in formulas else _kind(line, kind, document.is_paper)
        if kind == "speed":
            document.speeds.append((line.strip(), start))
        elif kind.startswith("statement"):
            document.statements.append((_in_language(line), tokens[0].at))
        elif kind == "mathematics":
            _add_bare(document, macros, tokens, line, joins=last == kind)


def _in_language(statement: str) -> str:
    statement = re.sub(r"\\Delta ([a-zA-Z])\b", r"Delta_\1", statement)
    return _COMMAND.sub(lambda command: _NAMES.get(command[1], command[0]), statement)


def _kind(line: str, last: str, is_paper: bool) -> str:
    """A statement that must run on has a kind of its own."""
    keyword, has_tex = _KEYWORD.match(line), bool(re.search(r"\\[A-Za-z\\]|&", line))
    statement = "statement, open" if line.rstrip().endswith(tuple(",+-*/=([")) else "statement"
    if line.strip() in SPEEDS:
        return "speed"
    if last == "statement, open" or (last == "statement" and re.match(r"[-+*/\])]|for \w+ in", line)):
        return statement
    if is_paper:
        return statement if re.match(r"(param|init)\s.*=|until\s+[\d.]+\s*$", line) else ""
    if keyword and ("=" in line or re.fullmatch(r"[^\s,]+(\s*,\s*[^\s,]+)*|.*[<>].*", line[keyword.end() :].strip())):
        return "mathematics" if has_tex and keyword[1] in ("let", *SPEEDS) and "=" in line else statement
    if "=" in line or re.search("->|<-|[→⇌]", line):
        return "mathematics" if has_tex else statement
    if last == "mathematics" and (has_tex or line[0] in "+-*/"):
        return last
    return statement if re.fullmatch(r"\w+\s+[\d.]+", line) else ""  # a misspelt keyword is no prose


def _add_bare(document: Document, macros: Macros, tokens: list[Token], line: str, joins: bool) -> None:
    keyword = _KEYWORD.match(line)
    speed = keyword[1] if keyword and keyword[1] in SPEEDS else ""
    rest = Stream(tokens[len(keyword[1]) if keyword and keyword[1] in ("let", *SPEEDS) else 0 :], document.source)
    body, start, end = _mathematics(Token("\\\\", 0), "", rest, macros), tokens[0].at, tokens[-1].at + 1
    if joins and ("=" not in line or speed == document.displays[-1].speed):
        last = document.displays.pop()
        body, start, speed = [*last.tokens, Token("\\\\", start), *body], last.start, last.speed
    document.displays.append(Display(body, start, end, speed))
