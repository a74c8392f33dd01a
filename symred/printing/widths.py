"""How wide TeX sets a formula in Computer Modern, in em. Where it cannot be exact, it errs on the wide side."""

import re
from string import ascii_letters

from symred.printing.boxes import OPERATORS, SPACES, Box, Row
from symred.printing.lettering import escape

DISPLAY, TEXT, SCRIPT, TINY = range(4)  # TeX's styles
_SCALES = (1.0, 1.0, 0.82, 0.74)
SIZES = {"big": 0.46, "Big": 0.6, "bigg": 0.74, "Bigg": 0.8}  # of a bracket


def _table(keys: str | list[str], hundredths: str) -> dict[str, float]:
    return {key: int(size) / 100 for key, size in zip(keys, hundredths.split(), strict=True)}


_GREEK = (
    r"\alpha \beta \gamma \delta \epsilon \varepsilon \zeta \eta \theta \vartheta \iota \kappa \lambda \mu \nu \xi \pi "
    r"\rho \varsigma \sigma \tau \upsilon \phi \varphi \chi \psi \omega \Gamma \Delta \Theta \Lambda \Xi \Pi \Sigma "
    r"\Upsilon \Phi \Psi \Omega"
).split()
_MATH = (
    _table(
        ascii_letters,
        "53 43 43 52 47 60 51 58 34 47 55 32 88 60 48 50 48 48 47 36 57 52 74 57 53 51 "
        "75 81 79 86 80 78 79 91 52 65 92 68 108 91 79 78 79 77 67 72 79 81 108 91 80 75",
    )
    | _table(
        _GREEK,
        "64 62 57 48 41 47 51 53 50 59 35 58 58 60 56 48 61 52 44 61 55 58 60 65 63 69 66 "
        "63 83 78 69 67 75 72 78 72 78 72",
    )
    | dict.fromkeys(r"+ - = < > \times \leq \geq \neq".split(), 0.78)
    | dict.fromkeys(r", ; : . | [ ] \cdot".split(), 0.29)
    | _table(
        r"( ) * / \partial \emptyset \ldots \longrightarrow \big/ \bigg/".split(), "39 39 50 50 59 50 150 162 58 105"
    )
)
_ROMAN = (
    _table(
        ascii_letters,
        "50 56 44 56 44 38 51 56 28 31 53 28 83 56 50 56 53 39 39 39 56 54 74 53 54 44 "
        "75 71 72 76 68 65 78 75 36 51 78 63 92 75 78 68 78 74 56 72 75 76 104 75 78 61",
    )
    | dict.fromkeys("0123456789", 0.5)
    | dict.fromkeys(" _()[].,:;!'-", 0.4)
)
_AROUND = {"binary": 0.445, "relation": 0.556, "comma": 0.167, "operator": 0.167}


def text_width(text: str, font: str = r"\text") -> float:
    if font == r"\mathtt":
        return 0.53 * len(text)
    bold = 1.2 if font == r"\mathbf" else 1.0
    return bold * sum(_ROMAN.get(letter) or (5.6 if "U+" in escape(letter) else 1.0) for letter in text)


def width(row: Row, style: int = DISPLAY) -> float:
    total = 0.0
    for box in row:
        if style not in box.widths:
            box.widths[style] = _own(box, style)
        total += box.widths[style] + (_AROUND.get(box.role, 0.0) if style < SCRIPT else 0.0)
    return total


def _own(box: Box, style: int) -> float:
    scale, rows = _SCALES[style], box.rows
    match box.shape:
        case "atom":
            return SPACES[box.head] if box.head in SPACES else _atom(box.head, scale)
        case "word":
            return scale * text_width(box.tail, box.head)
        case "fraction":
            return max(width(row, min(style + 1, TINY)) for row in rows) + 0.24
        case "root":
            return width(rows[0], style) + 1.06 * scale
        case "scripts":
            small = SCRIPT if style < SCRIPT else TINY
            return width(rows[0], style) + max(width(rows[1], small), width(rows[2], small)) + 0.05
        case "fence":
            tall = any(mark in box.tex for mark in (r"\frac", r"\begin", r"\sqrt"))
            return width(rows[0], style) + (0.78 * scale if box.head == "(" else 1.95 if tall else 1.25)
        case "table":
            cells = [width(cell, DISPLAY if cell and cell[0].head == r"\displaystyle" else TEXT) for cell in rows]
            return sum(max(cells[j :: box.columns]) + 1.0 for j in range(box.columns)) + 1.1
    return width(rows[0], style)


def _atom(token: str, scale: float) -> float:
    if token in _MATH:
        return scale * _MATH[token]
    if token[:1].isdigit() or token.startswith("'"):
        return scale * len(token) * (0.3 if "'" in token else 0.5)
    if token in OPERATORS:
        return scale * text_width(token[1:])
    return SIZES.get(token[1:-2]) or scale * len(re.findall(r"\\[A-Za-z]+|[^\s{}^_]", token))  # an em for each sign
