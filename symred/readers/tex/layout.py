"""Mathematics without what only affects its look. Each command is given its arguments, and other braces vanish."""

import re
from collections.abc import Iterator

from symred import bounds
from symred.notation.statements import Source
from symred.notation.vocabulary import FUNCTIONS
from symred.readers.tex.tokens import Stream, Token, Tokens, spelling, words


def commands(names: str) -> list[str]:
    return ["\\" + name for name in names.split()]


WORD, TEXT, VERBATIM = "word", "text", "verbatim"  # upright letters, prose, and a name that is spelled exactly
CALL = r"\mathopen"  # says that the bracket after it holds arguments
OPERATOR = "operator"  # follows a word that is set as a function
ACCENTS = {
    r"\bar": "bar", r"\overline": "bar", r"\hat": "hat", r"\widehat": "hat", r"\tilde": "tilde",
    r"\widetilde": "tilde", r"\mathcal": "cal", r"\mathscr": "cal", r"\check": "check", r"\underline": "under",
}  # fmt: skip
_ARITY = dict.fromkeys([*ACCENTS, "^", "_", r"\dot", r"\ddot", r"\mathbb"], 1) | {r"\frac": 2}
_SPACES = commands(", ; : ! > / enspace thinspace medspace") + ["\\ ", "\\\n", "~"]
_SILENT = commands(
    "displaystyle textstyle scriptstyle limits nolimits nonumber notag allowbreak displaybreak mathstrut strut small "
    "footnotesize middle xspace protect relax hline forall mathclose qedhere boldmath qty "
    "IEEEyesnumber IEEEyessubnumber"
)
_SIZES = [size + side for size in commands("big Big bigg Bigg") for side in ("", "l", "r", "m")]
_SIZES += commands("left right mleft mright")
_WITH_ARGUMENT = commands("label tag color phantom vphantom hphantom vspace footnote")  # which goes with them
_TRANSPARENT = commands("boxed ensuremath mathbf boldsymbol bm pmb vec mathnormal smash mathop mathord lefteqn")
_UPRIGHT = commands("mathrm mathit mathsf operatorname ce")
_PROSE = commands("text textrm textit textnormal textup textbf mbox hbox")
_SAME = {
    r"\frac": "dfrac tfrac cfrac nicefrac sfrac", "*": "cdot times ast star", "/": "div slash", "'": "prime",
    "=": "equiv coloneqq eqqcolon triangleq doteq", "<=": "le leq leqslant", ">=": "ge geq geqslant", "!=": "ne neq",
    "<": "lt", ">": "gt", r"\dots": "ldots cdots dotsc dotsb", r"\quad": "qquad hfill eqno", r"\{": "lbrace",
    r"\}": "rbrace", "[": "lbrack", "]": "rbrack", "|": "vert", "\\\\": "cr newline", "T": "top intercal",
}  # fmt: skip
_SYNONYMS = {old: new for new, olds in _SAME.items() for old in commands(olds)} | {"≤": "<=", "≥": ">=", "≠": "!="}
_LEIBNIZ = commands("dv odv od diff derivative")
_CONNECTIVES = "and or if when for for all where with otherwise else all".split()


class Layout:
    def __init__(self, source: Source) -> None:
        self.source, self._depth = source, 0

    def __call__(self, tokens: Tokens, upright: bool = False) -> tuple[Token, ...]:
        self._depth += 1
        try:
            bounds.check("nesting", self._depth, f"Braces are nested more than {self._depth - 1} deep")
            return _with_fractions(list(self._cleaned(Stream(tokens, self.source), upright)))
        finally:
            self._depth -= 1

    def _cleaned(self, stream: Stream, upright: bool) -> Iterator[Token]:
        spaced = False
        while stream:
            token = stream.take()
            token = token._replace(text=_SYNONYMS.get(token.text.strip(), token.text.strip() or token.text))
            upright = upright or token.text in (r"\rm", r"\it", r"\sf")
            if token.text in _SPACES or token.text in (*_SILENT, r"\rm", r"\it", r"\sf", r"\bf", "\\"):
                spaced = spaced or token.spaced or token.text in _SPACES
                continue
            found = self._word(token, stream) if upright and token.text.isalpha() else self._one(token, stream, upright)
            yield from (first._replace(spaced=spaced or token.spaced) for first in found[:1])
            yield from found[1:]
            spaced = (spaced or token.spaced) and not found

    def _argument(self, stream: Stream, upright: bool = False) -> tuple[Token, ...]:
        """Without braces it is one token, with any arguments of its own, as in `x_\\mathrm{max}`."""
        text = _SYNONYMS.get(stream.peek().text, stream.peek().text)
        if text in (*ACCENTS, *_UPRIGHT, *_PROSE, *_TRANSPARENT, r"\frac", r"\sqrt"):
            command, braces = stream.take(), [Token(brace, stream.peek().at) for brace in "{}"]
            args = [[braces[0], *stream.argument(), braces[1]] for _ in range(_ARITY.get(text, 1))]
            return self([command, *(token for arg in args for token in arg)], upright)
        return self(stream.argument(), upright)

    def _one(self, token: Token, stream: Stream, upright: bool) -> Tokens:
        text = token.text
        if text == "{":
            if spelling(group := stream.until(token, "}")) == "," and stream.peek().text.isdigit():
                raise self.source.error("This comma could mark decimals or thousands. Write 0.5, or 1000.", token.at)
            return self(group, upright)
        if text in _ARITY:
            return [token._replace(args=tuple(self._argument(stream, upright) for _ in range(_ARITY[text])))]
        if text.startswith(r"\begin{"):
            return [self._environment(token, stream)]
        if text in _SIZES:
            return self._fence(token, stream)
        if text in _UPRIGHT or text in _TRANSPARENT:
            stream.skip("*")
            inside = self._argument(stream, upright or text in _UPRIGHT)
            is_own = (
                text == r"\operatorname"
                and len(inside) == 1
                and said(inside[0]) not in (*FUNCTIONS, "d", "e", "sgn", "diag")
            )
            return [*inside, Token(OPERATOR, token.at)] if is_own else inside
        if text in _PROSE or text == r"\mathtt":
            return self._prose(token, stream.argument())
        return self._particular(token, stream)

    def _particular(self, token: Token, stream: Stream) -> Tokens:
        text, d = token.text, Token(WORD, token.at, False, ((Token("d", token.at),),))
        if text in (*_WITH_ARGUMENT, r"\hspace", r"\intertext", r"\textcolor"):
            _ = stream.skip("*"), stream.argument()
            return {r"\hspace": [token._replace(text=r"\quad")], r"\intertext": [token._replace(text="\\\\")]}.get(
                text, []
            )
        if text in (r"\underbrace", r"\overbrace"):
            inside = self._argument(stream)
            _ = stream.skip("_", "^") and self._argument(stream)
            return inside
        if text in (r"\stackrel", r"\overset", r"\substack"):
            _ = text == r"\substack" or stream.argument()
            return [t._replace(text=",") if t.text == "\\\\" else t for t in self._argument(stream)]
        if text == r"\sqrt":
            degree = self(stream.option() or ())
            return [token._replace(args=(self._argument(stream), degree))]
        if text in _LEIBNIZ and stream.peek().text == "{":
            return [Token(r"\frac", token.at, args=((d, *self._argument(stream)), (d, *self._argument(stream))))]
        if text == "\\\\" and stream.peek().text == "[" and re.fullmatch(r"[-.\d]", stream.peek(1).text):
            stream.option()
        if text == "." and stream.skip("."):
            stream.skip(".")
            return [token._replace(text=r"\dots")]
        if (text, stream.peek().text) in ((":", "="), ("=", ":")):
            return [stream.take()._replace(text="=")]
        return [d] if text in (r"\dd", r"\diff") else [token]

    def _fence(self, size: Token, stream: Stream) -> Tokens:
        """A bar says by its size command whether it opens or closes."""
        if stream.peek().text in ("|", r"\vert") and size.text[-1] in "tlr":
            return [stream.take()._replace(text=r"\lvert" if size.text.endswith(("left", "l")) else r"\rvert")]
        stream.skip(".")
        return []

    def _environment(self, begin: Token, stream: Stream) -> Token:
        body = Stream(stream.until(begin, begin.text.replace("begin", "end", 1)), self.source, begin.at)
        if begin.text[7:-1] in ("array", "alignat", "alignedat", "IEEEeqnarray", "numcases", "empheq"):
            _ = body.option(), body.argument()
        elif body.peek().text == "[" and body.peek(2).text == "]" and not body.peek().spaced:
            body.option()
        return begin._replace(args=(self(body.rest()),))

    def _word(self, first: Token, stream: Stream) -> Tokens:
        letters = [first]
        while (stream.peek().text.isalnum() or stream.peek().text == r"\_") and not stream.peek().spaced:
            letters.append(stream.take())
        return [Token(WORD, first.at, args=((Token(spelling(letters).replace("\\", ""), first.at),),))]

    def _prose(self, command: Token, inside: Tokens) -> Tokens:
        """One word is a name. Any mathematics within running text is kept."""
        found: list[Token] = []
        stream = Stream(inside, self.source)
        while stream:
            run = [stream.take() for _ in iter(lambda: stream.peek().text in ("$", ""), True)]
            if said := words(t._replace(text=" ") if t.text in _SPACES else t for t in run).strip().replace(r"\_", "_"):
                is_name = re.fullmatch(r"[A-Za-z_]\w*", said) and said not in _CONNECTIVES
                kind = TEXT if not is_name else VERBATIM if command.text == r"\mathtt" else WORD
                found.append(Token(kind, run[0].at, args=((Token(said, run[0].at),),)))
            found += self(stream.until(stream.take(), "$")) if stream else ()
        return found


def _with_fractions(tokens: list[Token]) -> tuple[Token, ...]:
    """`{a \\over b}`."""
    for k, token in enumerate(tokens):
        if token.text == r"\over":
            return (Token(r"\frac", token.at, args=(tuple(tokens[:k]), tuple(tokens[k + 1 :]))),)
    return tuple(tokens)


def said(token: Token) -> str:
    """The letters of a word or of some text; and of any other token, itself."""
    return token.args[0][0].text if token.text in (WORD, TEXT, VERBATIM) else token.text
