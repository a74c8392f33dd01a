"""From a file's text to parsed statements that remember where they stood."""

from __future__ import annotations

import re
import unicodedata
from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files
from itertools import accumulate
from typing import Any

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedInput, UnexpectedToken

from symred import bounds
from symred.errors import ParseError
from symred.notation.marks import ARROW, restored, with_marks_protected

Node = Tree[Token] | Token
Piece = tuple[str, int]  # of a translation: its text, and the position in the original that it comes from
RULES = {
    "param": "bindings", "init": "bindings", "let": "bindings", "global": "bindings", "limit": "bindings",
    "until": "items", "repeat": "items", "assume": "items", "real": "items", "function": "items",
    "small": "items", "solve": "solve",
}  # fmt: skip
_LOOKALIKES = {
    **dict.fromkeys("−–—‐‑", "-"), **dict.fromkeys("·⋅∙•×∗", "*"), **dict.fromkeys("′’‘´ʹʼ`", "'"),
    **dict.fromkeys("÷∕⁄", "/"), "ˆ": "^", "∆": "Δ", "⟶": "→",
}  # fmt: skip
_INVISIBLE = re.compile("[\u200b-\u200f\u2060-\u2064\ufeff\u00ad]")
_KEYWORD = re.compile(r"\s*(\w+)\s+(?=[\w.(\[∅]|->|→|-\s*[\w.])")
_MAP = re.compile(r"\s*\w+\s*(\[[^\]]*\]\s*)*(<-(?!>)|←)")
_ARROW = re.compile(ARROW)
_PAIRS = {")": "(", "]": "[", "}": "{"}
SECOND_DERIVATIVE = "Write a second derivative as two equations: x' = v and v' = ...."
DECIMAL_COMMA = "This looks like a decimal comma. Write decimals with a point, as in 0.5."


@dataclass(frozen=True)
class Statement:
    kind: str  # a keyword, or "equation", "map" or "reaction"
    speed: str  # "fast", "slow" or ""
    tree: Tree[Token]
    source: Source
    offset: int

    def error(self, message: str, node: Node | None = None) -> ParseError:
        return self.source.error(message, self.offset + (start(self.tree if node is None else node) or 0))


def children(node: Node) -> list[Any]:
    """Trees and tokens, in the order that the grammar gives them."""
    return list(node.children) if isinstance(node, Tree) else []


def kind(node: Node) -> str:
    return str(node.data) if isinstance(node, Tree) else node.type


def entries(group: Node) -> list[Node]:
    """The items between a pair of brackets."""
    return children(children(group)[1])


def start(node: Node) -> int | None:
    return next((token.start_pos for token in tokens(node)), None)


def tokens(node: Node) -> Iterator[Token]:
    stack = [node]
    while stack:
        if isinstance(top := stack.pop(), Token):
            yield top
        else:
            stack.extend(reversed(top.children))


@cache
def _parser() -> Lark:
    grammar = files(__package__).joinpath("grammar.lark").read_text(encoding="utf-8")
    starts = ["bindings", "items", "solve", "reaction"]
    return Lark(grammar, parser="lalr", start=starts, lexer_callbacks={"NAME": restored})


def plain(text: str) -> str:
    return re.sub(r"[^\n -~]", lambda letter: _plain(letter[0]), text)


def _plain(letter: str) -> str:
    """One character for one, so that columns stay where they were."""
    if letter in _LOOKALIKES:
        return _LOOKALIKES[letter]
    if letter.isspace():
        return " "
    folded = unicodedata.normalize("NFKC", letter)
    raised = unicodedata.decomposition(letter).startswith(("<super>", "<sub>"))
    return _LOOKALIKES.get(folded, folded) if len(folded) == 1 and not raised else letter


class Source:
    def __init__(self, text: str, name: str = "", known: Collection[str] = ()) -> None:
        """`known` has the names of a model that the text adds to."""
        bounds.check("file_size", len(text), f"The model has {len(text):,} characters")
        text = re.sub("\r\n?|[\x85\u2028\u2029]", "\n", _INVISIBLE.sub("", text)).rstrip("\x1a")
        if not text.isascii():  # a dot above is a time derivative
            text = unicodedata.normalize("NFC", unicodedata.normalize("NFD", text).replace("\u0307", "'"))
        self.text, self.name, self._known = text, name, tuple(known)

    @cached_property
    def code(self) -> str:
        """The text, column for column, without comments and in plain characters."""
        code = plain(re.sub("#.*", lambda comment: " " * len(comment[0]), self.text))
        return with_marks_protected(code, self._known, self.error)

    @property
    def title(self) -> str:
        """The comment that opens the file."""
        opening = re.match(r"\s*#+(.*)", self.text)
        return opening[1].strip() if opening else ""

    def error(self, message: str, position: int) -> ParseError:
        begin = self.text.rfind("\n", 0, position) + 1
        row, column = self.text.count("\n", 0, begin) + 1, position - begin + 1
        line = self.text[begin:].split("\n", 1)[0]
        first = max(0, column - 80)
        shown = "".join(c if c.isprintable() else " " for c in line[first : first + 120])
        place = f"{self.name + ', ' if self.name else ''}line {row}, column {column}"
        return ParseError(f"{place}: {message}\n  {shown}\n  {' ' * (column - 1 - first)}^", row, column)

    def translated(self, pieces: Iterable[Piece]) -> Source:
        """A text in the model language that stands for this one, and whose errors point into this one."""
        return _Translation(self, list(pieces))

    def edited(self, edits: Iterable[tuple[int, int, str]]) -> Source:
        """With each span replaced."""
        pieces, position = [], 0
        for begin, end, text in sorted(edits):
            pieces += [(self.text[position:begin], position), (text, begin)]
            position = end
        return self.translated([*pieces, (self.text[position:], position)])

    def statements(self) -> list[Statement]:
        return [self._statement(begin, end) for begin, end in self.spans()]

    def formula(self) -> Statement:
        """The whole text as one list of formulas."""
        self.spans()
        return Statement("formula", "", self._parse(self.code, "items", 0), self, 0)

    def spans(self) -> list[tuple[int, int]]:
        """Where each statement begins and ends."""
        spans: list[tuple[int, int]] = []
        opened: list[int] = []
        begin = 0
        for mark in re.finditer(r"[()\[\]{};\n]|\Z", self.code):
            if mark[0] in _PAIRS:
                if not opened or self.code[opened.pop()] != _PAIRS[mark[0]]:
                    raise self.error(f"This '{mark[0]}' has no '{_PAIRS[mark[0]]}' to close.", mark.start())
            elif mark[0] in _PAIRS.values():
                opened.append(mark.start())
                bounds.check("nesting", len(opened), f"Brackets are nested more than {len(opened) - 1} deep")
            elif not opened:
                if piece := self.code[begin : mark.start()].strip():
                    joined = spans and self._continues(spans[-1], begin, piece)
                    spans.append((spans.pop()[0] if joined else begin, mark.start()))
                begin = mark.end()
        if opened:
            raise self.error(f"This '{self.code[opened[-1]]}' is never closed.", opened[-1])
        return spans

    def _continues(self, previous: tuple[int, int], begin: int, piece: str) -> bool:
        if ";" in self.code[previous[1] : begin]:
            return False
        if self.code[max(previous[0], previous[1] - 4096) : previous[1]].rstrip().endswith(tuple("+-*/^=,:\\")):
            return not re.match(r"[\w*]+'\s*=|(param|init|let|global|until)\s+\w", piece)
        alone = _ARROW.match(piece) or re.match(r"[^=:]*('|/\s*d[tτ])[^=:]*(?<![!<>])=(?!=)", piece)  # -x' = y
        return bool(re.match(r"[-+*/^=]|for\s+\w+\s+in\s|(if|else)\s", piece)) and not alone

    def _statement(self, begin: int, end: int) -> Statement:
        code = re.sub(r"\\(?=\s*\n)", " ", self.code[begin:end])
        word = _KEYWORD.match(code)
        kind = word[1] if word and word[1] in (*RULES, "fast", "slow") else ""
        if word and kind:
            begin, code = begin + word.end(), code[word.end() :]
        speed, rule = kind if kind in ("fast", "slow") else "", RULES.get(kind, "bindings")
        if kind not in RULES:
            if arrow := _MAP.match(code):
                kind, code = "map", code[: arrow.start(2)] + "=".ljust(len(arrow[2])) + code[arrow.end() :]
            elif _ARROW.search(code):
                kind, rule, code = "reaction", "reaction", code.replace("∅", "0")
            elif speed == "fast" and not re.search("(?<![=!<>])=(?!=)", code):
                rule = "items"
            else:
                kind = "equation"
        return Statement(kind, speed, self._parse(code, rule, begin), self, begin)

    def _parse(self, code: str, rule: str, offset: int) -> Tree[Token]:
        try:
            tree = _parser().parse(code, start=rule)
        except UnexpectedInput as failure:
            message, position = _explain(failure, code, rule)
            raise self.error(message, offset + position) from None
        level, depth = [tree], 0
        while level:  # signs and powers nest without brackets
            level = [child for node in level for child in node.children if isinstance(child, Tree)]
            depth += any(node.data in ("signed", "power", "choice", "root") for node in level)
            bounds.check("nesting", depth / 3, "Signs, powers or conditions are nested too deeply")
        return tree


class _Translation(Source):
    def __init__(self, original: Source, pieces: list[Piece]) -> None:
        super().__init__("".join(text for text, _ in pieces), original.name)
        self._original, self._pieces = original, pieces
        self._starts = list(accumulate((len(text) for text, _ in pieces), initial=0))

    def error(self, message: str, position: int) -> ParseError:
        k = min(bisect_right(self._starts, position), len(self._pieces)) - 1
        text, origin = self._pieces[k] if self._pieces else ("", 0)
        is_copy = (
            self._original.text.startswith(text, origin)
            or plain(self._original.text[origin : origin + len(text)]) == text
        )
        return self._original.error(message, origin + (position - self._starts[k] if is_copy else 0))


def _explain(failure: UnexpectedInput, code: str, rule: str) -> tuple[str, int]:
    at_end = isinstance(failure, UnexpectedToken) and failure.token.type == "$END"
    position = len(code.rstrip()) if at_end else failure.pos_in_stream or 0
    outside = code
    while (shorter := re.sub(r"[(\[][^()\[\]]*[)\]]", lambda m: "_" * len(m[0]), outside)) != outside:
        outside = shorter
    if comma := re.search(r"(?<![\w.])\d+(,)\d", outside):
        return DECIMAL_COMMA, comma.start(1)
    if rule == "reaction" and ":" not in code:
        return ("A reaction needs its constants or its rate, as in `A + B -> C: k` or `A -> B: rate = V*A`.", position)
    if at_end and rule == "bindings" and "=" not in code.rsplit(",", 1)[-1]:
        keywords = ", ".join(RULES)
        return (f"Expected '=' and a formula. A statement is an equation, or starts with one of {keywords}.", position)
    if at_end:
        return "The statement ends too early: a formula is missing or incomplete.", position
    found = code[position] if isinstance(failure, UnexpectedCharacters) else str(getattr(failure, "token", ""))
    if found == "\\":
        return "A TeX command cannot stand in this statement. Write a/(b) for \\frac{a}{b}.", position
    if not (found.isascii() and found.isprintable()):
        name = unicodedata.name(found[0], f"U+{ord(found[0]):04X}").lower()
        return f"Unexpected {found[:20]!r} ({name}). Remove it, or save the file as plain text in UTF-8.", position
    return f"Unexpected {found[:20]!r}. Check the operator or bracket at this place.", position
