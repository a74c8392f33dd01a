"""Names as mathematical letters, and a user's words as text that TeX cannot take for commands."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import count

from symred.printing.boxes import Box, Math, Role, atom, braced, characters, joined, scripted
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


def escape(words: str) -> str:
    """Any text as ASCII that LaTeX sets as text. A letter that its fonts lack is given by its Unicode number."""
    return _verbatim(unicodedata.normalize("NFKC", " ".join(words.split())))


def word(text: str, font: str = r"\text") -> Math:
    """Text within a formula. Spaces at its ends are kept."""
    role: Role = "operator" if font == r"\operatorname" else "ordinary"
    return Math([Box("word", f"{font}{{{_verbatim(text)}}}", font, tail=text, role=role)])


def _verbatim(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(map(_escaped, text)))


def _escaped(letter: str) -> str:
    if letter in _ESCAPES or (letter.isascii() and letter.isprintable()):
        return _ESCAPES.get(letter, letter)
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _MARKS:
        return f"\\{_MARKS[marks[0]]}{{{base}}}"
    return f"{{(U+{ord(letter):04X})}}"


def settings(name: str) -> Iterator[Math]:
    """Ways to set a name: the usual one, and then others, for when another name has taken that."""
    usual = _usual(name)
    yield usual
    if _is_identifier(name):
        yield word(name, r"\mathtt")
    yield from (scripted(braced(usual), upper=characters(f"[{i}]")) for i in count(2))


def appearance(setting: Math) -> str:
    """The same for two settings that a reader cannot tell apart."""
    return re.sub(r"^\\text\{\\ensuremath\{(\\?[A-Za-z]+)\}\}$", r"\1", str(setting)).replace(r"\text{", r"\mathrm{")


def _is_identifier(name: str) -> bool:
    return bool(re.fullmatch(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*", name))


def _usual(name: str) -> Math:
    if marked := re.fullmatch(r"([A-Za-z]\w*?)(\*|'+|\++|-+)", spelled(name), re.ASCII):
        return _ion(*marked.groups()) if marked[2][0] in "+-" else _marked(_usual(marked[1]), marked[2])
    if not _is_identifier(spelled(name)):
        return word(unicodedata.normalize("NFKC", " ".join(name.split())) or "?")
    if len(name) > LONGEST:
        return word(spelled(name), r"\mathrm")
    head, *subscripts = spelled(name).split("_")
    star = subscripts[-1:] == ["star"]
    subscripts = subscripts[:-1] if star else subscripts
    if compound := next(filter(None, (re.fullmatch(pattern, head) for pattern in _COMPOUNDS)), None):
        head, subscripts = compound[1], [compound[2], *subscripts]
    if head == "k" and (backward := re.fullmatch(r"m(\d+)", "_".join(subscripts))):  # as k₋₁ is spelled
        lower = joined("-", backward[1])
    else:
        lower = joined(*[part for subscript in subscripts for part in (atom(","), _subscript(subscript))][1:])
    return scripted(_letter(head), lower, atom("*") if star else ())


def _marked(stem: Math, mark: str) -> Math:
    return scripted(braced(stem) if "^" in str(stem) else stem, upper=atom(mark))


def _ion(formula: str, signs: str) -> Math:
    """A last digit is the charge after one element or another digit, as in Ca2+ and SO42-, and not in NH4+."""
    has_charge = len(signs) == 1 and re.fullmatch(r"(?:[A-Z][a-z]?|\w+\d)[2-9]", formula)
    formula, charge = (formula[:-1], formula[-1] + signs) if has_charge else (formula, signs)
    *groups, last = [(word(letters, r"\mathrm"), characters(n)) for letters, n in re.findall(r"(\D+)(\d*)", formula)]
    return joined(*(scripted(*group) for group in groups), scripted(*last, characters(charge)))


def _subscript(part: str) -> Math:
    if part == "inf":
        return atom(r"\infty")
    if part[0].isalpha():
        return _usual(part)
    return characters(part) if re.fullmatch(r"\d+[a-z]?", part) else _letter(part)


def _letter(name: str) -> Math:
    """A letter with any accent, or else an upright word."""
    if name in LETTERS:
        return atom(LETTERS[name])
    for suffix, accent in _ACCENTS.items():
        stem = name.removesuffix(suffix)
        if stem != name and (len(stem) == 1 or stem in LETTERS):
            return braced(_letter(stem), "accent", accent)
    return atom(name) if len(name) == 1 else word(name, r"\mathrm")
