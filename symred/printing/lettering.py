"""Names as mathematical letters, and a user's words as text that TeX cannot take for commands."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import count

from symred.printing.names import GREEK, spelled

LETTERS = {name: "\\" + name for name in GREEK.values()} | {
    "eps": r"\varepsilon", "epsilon": r"\epsilon", "omicron": "o", "lamda": r"\lambda",
    "varepsilon": r"\varepsilon", "varphi": r"\varphi", "vartheta": r"\vartheta",
}  # fmt: skip
LONGEST = 24  # characters; a longer name is a label, and reads better without subscripts
_ACCENTS = {"bar": r"\bar", "hat": r"\hat", "tilde": r"\tilde"}
_GREEK = "|".join(LETTERS)
_COMPOUNDS = (  # a letter and its subscript, as they are commonly typed without an underscore
    r"(d)([A-Za-z]\d*)",
    r"([A-Za-z]+)(\d+)",
    rf"([a-z]|{_GREEK})(\d+[a-z])",
    rf"([A-Za-z]|{_GREEK})(max|min|tot)",
    rf"({_GREEK})([A-Z]\d*)",
    r"(k)(on|off|cat)",
    r"(K)([dim])",
)
# Only what the Computer Modern fonts have, which every installation of TeX has as outlines.
_ESCAPES = (
    {c: "\\" + c for c in "#%&_{}"}
    | {letter: rf"\ensuremath{{{LETTERS[name]}}}" for letter, name in GREEK.items()}
    | {
        "\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "<": r"\textless{}",
        ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "$": r"\ensuremath{\$}", "`": "{`}",
        '"': r"\texttt{\char34}", "–": r"\textendash{}", "—": r"\textemdash{}", "−": r"\ensuremath{-}", "’": "{'}",
        "‘": r"\textquoteleft{}", "“": "{``}", "”": "{''}", "×": r"\ensuremath{\times}", "·": r"\ensuremath{\cdot}",
        "→": r"\ensuremath{\to}", "≤": r"\ensuremath{\leq}", "≥": r"\ensuremath{\geq}", "±": r"\ensuremath{\pm}",
        "∂": r"\ensuremath{\partial}", "°": r"\ensuremath{^\circ}", "ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}",
        "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "ł": r"\l{}", "Ł": r"\L{}", "ı": r"\i{}",
    }
)  # fmt: skip
_MARKS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_ESCAPED = re.compile(
    "|".join([*map(re.escape, _ESCAPES.values()), r"\{\(U\+[0-9A-F]+\)\}", r"\\[`'^~=u.\"rHvc]\{[A-Za-z]\}", r"-\{\}"])
)
_ORIGINALS = {escaped: letter for letter, escaped in _ESCAPES.items()} | {"-{}": "-"}


def escape(words: str) -> str:
    """Any text as ASCII that LaTeX sets as text. A letter that its fonts lack is given by its Unicode number."""
    plain = unicodedata.normalize("NFKC", " ".join(words.split()))
    return re.sub("-(?=-)", "-{}", "".join(map(_escaped, plain)))


def _escaped(letter: str) -> str:
    if letter in _ESCAPES or (letter.isascii() and letter.isprintable()):
        return _ESCAPES.get(letter, letter)
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _MARKS:
        return f"\\{_MARKS[marks[0]]}{{{base}}}"
    return f"{{(U+{ord(letter):04X})}}"


def unescape(escaped: str) -> str:
    """The text that `escape` was given."""

    def original(found: re.Match[str]) -> str:
        code = found[0]
        if code in _ORIGINALS:
            return _ORIGINALS[code]
        if code.startswith("{"):
            return chr(int(code[4:-2], 16))
        return unicodedata.normalize("NFC", code[3] + next(mark for mark in _MARKS if _MARKS[mark] == code[1]))

    return _ESCAPED.sub(original, escaped)


def settings(name: str) -> Iterator[str]:
    """Ways to set a name: the usual one, and then others, for when another name has taken that."""
    usual = _usual(name)
    yield usual
    if _is_identifier(name):
        yield rf"\mathtt{{{escape(name)}}}"
    yield from (f"{{{usual}}}^{{[{i}]}}" for i in count(2))


def appearance(setting: str) -> str:
    """The same for two settings that a reader cannot tell apart."""
    return re.sub(r"^\\text\{\\ensuremath\{(\\?[A-Za-z]+)\}\}$", r"\1", setting).replace(r"\text{", r"\mathrm{")


def _is_identifier(name: str) -> bool:
    return bool(re.fullmatch(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*", name))


def _usual(name: str) -> str:
    if not _is_identifier(spelled(name)):
        return rf"\text{{{escape(name) or '?'}}}"
    head, *subscripts = spelled(name).split("_")
    if len(name) > LONGEST:
        return rf"\mathrm{{{escape(spelled(name))}}}"
    star = "^{*}" * (subscripts[-1:] == ["star"])
    subscripts = subscripts[:-1] if star else subscripts
    if compound := next(filter(None, (re.fullmatch(pattern, head) for pattern in _COMPOUNDS)), None):
        head, subscripts = compound[1], [compound[2], *subscripts]
    backward = head == "k" and re.fullmatch(r"m(\d+)", "_".join(subscripts))  # as k₋₁ is spelled
    lower = f"-{backward[1]}" if backward else ",".join(map(_subscript, subscripts))
    return _word(head) + (f"_{{{lower}}}" if lower else "") + star


def _subscript(part: str) -> str:
    if part == "inf":
        return r"\infty"
    return _usual(part) if part[0].isalpha() else part if re.fullmatch(r"\d+[a-z]?", part) else _word(part)


def _word(word: str) -> str:
    if word in LETTERS:
        return LETTERS[word]
    for suffix, accent in _ACCENTS.items():
        stem = word.removesuffix(suffix)
        if stem != word and (len(stem) == 1 or stem in LETTERS):
            return f"{accent}{{{_word(stem)}}}"
    return word if len(word) == 1 else rf"\mathrm{{{word}}}"
