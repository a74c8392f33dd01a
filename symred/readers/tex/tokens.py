"""TeX source as tokens, with the author's own macros written out."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from symred import bounds
from symred.notation.statements import Source, plain
from symred.printing.lettering import LETTERS
from symred.printing.names import GREEK

_TOKEN = re.compile(
    r"(?P<gap>\s+)|(?P<comment>%.*|#(?![1-9#]).*|\\verb(?P<fence>\W).*?(?P=fence)"
    r"|(?s:\\begin\{(?P<raw>verbatim|comment|lstlisting)\}.*?(?:\\end\{(?P=raw)\}|\Z)|\\iffalse\b.*?(?:\\fi\b|\Z)))"
    r"|\\(?:begin|end)\s*\{[^{}]*\}|\\[A-Za-z]+|\\(?s:.)|\$\$|#[1-9]|."
)
_DEFINERS = (r"\newcommand", r"\renewcommand", r"\providecommand", r"\def", r"\DeclareMathOperator")


class Token(NamedTuple):
    text: str
    at: int  # in the source
    spaced: bool = False  # whether there is space before it
    args: tuple[tuple[Token, ...], ...] = ()


Tokens = Sequence[Token]


def lexed(text: str) -> Iterator[Token]:
    spaced = False
    for found in _TOKEN.finditer(plain(text)):
        if found["gap"] or found["comment"]:
            spaced = True
            continue
        word = LETTERS[GREEK[found[0]]] if found[0] in GREEK else re.sub(r"(?<=...)[\s*]", "", found[0])
        yield Token(word, found.start(), spaced)
        spaced = False


def spelling(tokens: Iterable[Token]) -> str:
    return "".join(token.text + "".join(f"{{{spelling(arg)}}}" for arg in token.args) for token in tokens)


def words(tokens: Iterable[Token]) -> str:
    """As they read in running text."""
    return "".join(" " * token.spaced + token.text for token in tokens if token.text not in ("{", "}")).strip()


class Stream:
    """Tokens to take one at a time. Whatever is put back is taken first."""

    def __init__(self, tokens: Iterable[Token], source: Source, end: int = 0) -> None:
        self._rest, self.source = list(tokens)[::-1], source
        self._end = Token("", self._rest[0].at if self._rest else end)

    def __bool__(self) -> bool:
        return bool(self._rest)

    def peek(self, ahead: int = 0) -> Token:
        return self._rest[-1 - ahead] if ahead < len(self._rest) else self._end

    def take(self) -> Token:
        return self._rest.pop() if self._rest else self._end

    def rest(self) -> list[Token]:
        rest, self._rest = self._rest[::-1], []
        return rest

    def skip(self, *texts: str) -> bool:
        return self.peek().text in texts and bool(self.take())

    def put(self, tokens: Tokens) -> None:
        self._rest += reversed(tokens)

    def until(self, opening: Token, closing: str, *others: str) -> list[Token]:
        """Up to the token that closes one already taken. `others` open and close in turn, and nest with it."""
        inside, depth = list[Token](), 1
        while token := self.take():
            if not token.text:
                break
            closes = token.text == closing or token.text in others[1::2]
            depth += -1 if closes else token.text == opening.text or token.text in others[::2]
            if not depth:
                if token.text != closing:
                    raise self.source.error(f"This '{token.text}' cannot close '{opening.text}'.", token.at)
                return inside
            inside.append(token)
        raise self.source.error(f"This '{opening.text}' is never closed.", opening.at)

    def argument(self) -> list[Token]:
        """One token, or a group without its braces."""
        if not self:
            raise self.source.error("The formula ends too early: an argument is missing.", self._end.at)
        token = self.take()
        return self.until(token, "}") if token.text == "{" else [token]

    def option(self) -> list[Token] | None:
        return self.until(self.take(), "]") if self.peek().text == "[" else None


class Macro(NamedTuple):
    arity: int
    default: list[Token] | None  # of the first, if that is optional
    body: list[Token]


class Macros:
    def __init__(self) -> None:
        self.known: dict[str, Macro] = {}
        self._written = 0

    def define(self, token: Token, stream: Stream) -> bool:
        """Whether the token began a definition, which is then taken from the stream."""
        if token.text == r"\let":
            alias, _ = stream.take(), stream.skip("=")
            other = stream.take()
            self.known[alias.text] = self.known.get(other.text, Macro(0, None, [other._replace(text=other.text + " ")]))
        elif token.text in _DEFINERS:
            stream.skip("*")
            name, count = spelling(stream.argument()), 0
            while token.text == r"\def" and stream and stream.peek().text != "{":
                count += stream.take().text.startswith("#")
            digit, default = spelling(stream.option() or ()), stream.option()
            body = stream.argument()
            if token.text == _DEFINERS[-1]:
                body = [Token(r"\operatorname", token.at), Token("{", token.at), *body, Token("}", token.at)]
            self.known[name] = Macro(int(digit) if re.fullmatch("[0-9]", digit) else count, default, body)
        return token.text in (r"\let", *_DEFINERS)

    def shapes_text(self, token: Token) -> bool:
        """Whether it opens or closes a display, as `\\be` often does. No other macro matters outside one."""
        body = self.known[token.text].body if token.text in self.known else ()
        return any(part.text.startswith((r"\begin{", r"\end{", r"\[", r"\]")) for part in body)

    def expand(self, token: Token, stream: Stream) -> bool:
        """Whether the token is a macro, whose text is then next in the stream."""
        if (macro := self.known.get(token.text)) is None:
            return False
        args = [] if macro.default is None else [macro.default if (given := stream.option()) is None else given]
        args += [stream.argument() for _ in range(macro.arity - len(args))]
        given_as = {f"#{k}": arg for k, arg in enumerate(args, 1)}
        body = [new for old in macro.body for new in given_as.get(old.text, [old._replace(at=token.at)])]
        self._written += len(body) + 1
        bounds.check("family", self._written, f"The macros, with {token.text}, write {self._written:,} tokens")
        stream.put([part._replace(spaced=token.spaced) for part in body[:1]] + body[1:])
        return True
