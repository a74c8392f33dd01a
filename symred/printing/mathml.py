"""Boxes as MathML Core, which browsers set without a script."""

import re
from html import escape

from symred.printing.boxes import SPACES, Box, Math, Row
from symred.printing.lettering import LETTERS
from symred.printing.names import GREEK

_LETTERS = {LETTERS[name]: letter for letter, name in GREEK.items() if name != "omicron"} | {
    r"\epsilon": "ϵ", r"\phi": "ϕ", r"\varphi": "φ", r"\vartheta": "ϑ", r"\partial": "∂",
}  # fmt: skip
_SIGNS = {
    "-": "−", "*": "∗", r"\cdot": "⋅", r"\times": "×", r"\leq": "≤", r"\geq": "≥", r"\neq": "≠", r"\to": "→",
    r"\longrightarrow": "⟶", r"\rightleftharpoons": "⇌", r"\ldots": "…", r"\infty": "∞", r"\emptyset": "∅",
    r"\sum": "∑", r"\prod": "∏", r"\langle": "⟨", r"\rangle": "⟩",
    r"\lfloor": "⌊", r"\rfloor": "⌋", r"\lceil": "⌈", r"\rceil": "⌉", r"\bar": "¯", r"\hat": "^", r"\tilde": "~",
}  # fmt: skip
_HEIGHTS = {"big": 1.2, "Big": 1.8, "bigg": 2.4, "Bigg": 3.0}  # em
_SPACING = {"binary": (0.222, 0.222), "relation": (0.278, 0.278), "comma": (0, 0.167)}  # TeX's, in em


def inline(formula: Math) -> str:
    return f"<math>{_row(formula)}</math>"


def aligned(rows: list[list[Math]]) -> str:
    """A display, whose cells the page's style sheet sets flush right and flush left in turn."""
    body = "\n".join("<mtr>" + "".join(f"<mtd>{_row(cell)}</mtd>" for cell in row) + "</mtr>" for row in rows)
    return f'<math display="block"><mtable class="aligned" displaystyle="true">\n{body}\n</mtable></math>'


def _row(row: Row, tight: bool = False) -> str:
    parts = [_box(box, tight) for box in row]
    return parts[0] if len(parts) == 1 and parts[0] and row[0].role == "ordinary" else f"<mrow>{''.join(parts)}</mrow>"


def _box(box: Box, tight: bool) -> str:
    """`tight` is for scripts, where signs have no space around them."""
    if box.shape == "atom":
        return _atom(box, tight)
    if box.shape == "word":
        return _word(box)
    if box.shape == "scripts":
        return _scripts(_row(box.rows[0], tight), box.rows[1], box.rows[2])
    rows = [_row(row, tight) for row in box.rows]
    match box.shape:
        case "fraction":
            return f"<mfrac>{''.join(rows)}</mfrac>"
        case "root":
            return f"<msqrt>{rows[0]}</msqrt>"
        case "accent":
            return f'<mover accent="true">{rows[0]}<mo stretchy="false">{_SIGNS[box.head]}</mo></mover>'
        case "fence":
            return f"<mrow>{_bracket(box.head)}{rows[0]}{_bracket(box.tail)}</mrow>"
        case "table":
            return _table(box, rows)
    return rows[0]


def _scripts(base: str, lower: Row, upper: Row) -> str:
    if upper and upper[0].head.startswith("'"):  # the prime of a font is raised already
        return f"<mrow>{_scripts(base, lower, [])}{_row(upper)}</mrow>"
    tag = "msubsup" if lower and upper else "msub" if lower else "msup"
    scripts = "".join(_row(row, tight=True) for row in (lower, upper) if row)
    return f"<{tag}>{base}{scripts}</{tag}>" if scripts else base


def _operator(sign: str, attributes: str = 'stretchy="false"', spacing: tuple[float, float] = (0, 0)) -> str:
    return f'<mo lspace="{spacing[0]}em" rspace="{spacing[1]}em" {attributes}>{escape(_SIGNS.get(sign, sign))}</mo>'


def _bracket(token: str) -> str:
    sign = re.sub(r"^\\(left|right)", "", token)
    return _operator(sign) if sign == token else _operator(sign, 'stretchy="true" symmetric="true"')


def _atom(box: Box, tight: bool) -> str:
    token = box.head
    if token in SPACES:
        return f'<mspace width="{SPACES[token]}em"></mspace>' if SPACES[token] else ""
    if token[0].isdigit():
        return f"<mn>{token}</mn>"
    if token in _LETTERS or token.isalpha():
        upright = ' mathvariant="normal"' if token in _LETTERS and token[1].isupper() else ""
        return f"<mi{upright}>{_LETTERS.get(token, token)}</mi>"
    if box.role == "operator":
        return _function(token[1:])
    if sized := re.fullmatch(r"\\([bB]igg?)[lr]?(.+)", token):
        size = f'minsize="{_HEIGHTS[sized[1]]}em" maxsize="{_HEIGHTS[sized[1]]}em"'
        return _operator(sized[2], f'stretchy="true" symmetric="true" {size}')
    return _operator(token.replace("'", "′"), spacing=(0, 0) if tight else _SPACING.get(box.role, (0, 0)))


def _function(name: str) -> str:
    return f'<mspace width="0.1em"></mspace><mi>{escape(name)}</mi>'


def _word(box: Box) -> str:
    if box.role == "operator":
        return _function(box.tail)
    text = escape(box.tail.replace(" ", "\N{NO-BREAK SPACE}"))
    if box.head == r"\text":
        return f"<mtext>{text}</mtext>"
    font = {r"\mathtt": ' class="typed"', r"\mathbf": ' class="bold"'}.get(box.head, "")
    return f'<mi mathvariant="normal"{font}>{text}</mi>'


def _table(box: Box, cells: list[str]) -> str:
    rows = (
        "".join(f"<mtd>{cell}</mtd>" for cell in cells[i : i + box.columns]) for i in range(0, len(cells), box.columns)
    )
    body = "".join(f"<mtr>{row}</mtr>" for row in rows)
    if box.head == "cases":
        brace = _bracket(r"\left{")
        return f'<mrow>{brace}<mtable class="cases">{body}</mtable></mrow>'
    left, right = _bracket(r"\left("), _bracket(r"\right)")
    return f'<mrow>{left}<mtable class="matrix" displaystyle="true">{body}</mtable>{right}</mrow>'
