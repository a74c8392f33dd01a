"""A sheet of headed sections of formulas: what a result says, apart from how it is set."""

import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import sympy as sp

from symred.algebra.expressions import written_size
from symred.algebra.indexed import Span
from symred.printing.boxes import table
from symred.printing.latex import Latex
from symred.printing.lettering import word
from symred.printing.text import Text

Kind = Literal["equals", "rate", "next", "gives", "condition"]
WIDTH = 100
SHOWN = 4000  # symbols; a longer formula is no use on a screen


class Line(NamedTuple):
    kind: Kind
    left: sp.Basic  # the whole relation, for a condition
    right: sp.Basic = sp.S.Zero  # an expression or a matrix
    spans: tuple[Span, ...] = ()  # of the indices that it holds for


class Section(NamedTuple):
    heading: str
    lines: tuple[Line, ...] = ()
    remarks: tuple[str, ...] = ()
    about: tuple[sp.Expr, ...] = ()  # the unknowns, if its lines are their equations


def lines(kind: Kind, formulas: Mapping[sp.Symbol, sp.Expr]) -> tuple[Line, ...]:
    return tuple(Line(kind, left, right) for left, right in formulas.items())


def conditions(relations: Iterable[sp.Basic]) -> tuple[Line, ...]:
    return tuple(Line("condition", relation) for relation in relations)


@dataclass(frozen=True)
class Sheet:
    sections: tuple[Section, ...]
    variables: tuple[sp.Symbol, ...] = ()
    eps: sp.Symbol | None = None

    def text_style(self) -> Text:
        style = Text(self.variables, self.eps)
        style.rounds = True
        return style

    def text(self, longest: float = SHOWN) -> str:
        style = self.text_style()
        blocks = []
        for section in self.sections:
            body = [wrap("  " + _text_line(style, line, longest) + style.loops(line.spans)) for line in section.lines]
            body += [textwrap.fill(r, WIDTH, initial_indent="  ", subsequent_indent="  ") for r in section.remarks]
            blocks.append("\n".join([section.heading, *body]))
        return "\n\n".join(blocks)

    def notebook(self) -> str:
        """One display for MathJax, whose text mode knows no escapes."""
        style = Latex(self.variables, self.eps)
        rows = []
        for section in self.sections:
            rows.append(rf"& \textbf{{{_plain(section.heading)}}}")
            rows += [r"& \quad " + _latex_line(style, line) + str(style.loops(line.spans)) for line in section.lines]
            wrapped = [part for remark in section.remarks for part in textwrap.wrap(remark, 90)]
            rows += [rf"& \quad \text{{{_plain(part)}}}" for part in wrapped]
        return "$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$"


class Printable:
    """Prints its `sheet` in a terminal and in Jupyter."""

    def sheet(self) -> Sheet:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.sheet().text()

    def _repr_latex_(self) -> str:
        return self.sheet().notebook()


def _plain(words: str) -> str:
    return "".join(" " if c in "\\{}$<>&%#" else c for c in words)


def _omitted(line: Line, longest: float) -> str:
    size = 0 if isinstance(line.right, sp.MatrixBase) else written_size(line.right)
    return f"a formula of {size:,} symbols, not shown" if size > longest else ""


def _text_line(style: Text, line: Line, longest: float) -> str:
    if line.kind == "condition":
        return style(line.left)
    if isinstance(line.right, sp.MatrixBase):
        rows = [f"[{', '.join(map(style, row))}]" for row in line.right.tolist()]
        return f"{style(line.left)} = [" + f",\n{' ' * (len(style(line.left)) + 6)}".join(rows) + "]"
    sign = {"equals": " = ", "rate": "' = ", "next": " <- ", "gives": ": "}[line.kind]
    omitted = _omitted(line, longest)
    return style(line.left) + sign + (f"({omitted})" if omitted else style(line.right))


def _latex_line(style: Latex, line: Line) -> str:
    left = str(style.next_value(line.left) if line.kind == "next" else style(line.left))
    if line.kind == "condition":
        return left
    if line.kind == "rate":
        left = rf"\frac{{d{left}}}{{dt}}"
    if isinstance(line.right, sp.MatrixBase):
        return f"{left} = {table('pmatrix', [list(map(style, row)) for row in line.right.tolist()] or [[]])}"
    sign, omitted = r":\;" if line.kind == "gives" else "=", _omitted(line, SHOWN)
    return f"{left} {sign} {word(omitted) if omitted else style(line.right)}"


def wrap(formula: str, width: int = WIDTH) -> str:
    """Break before the outermost plus and minus signs, so that the lines read back as one statement."""
    out = []
    for rest in formula.split("\n"):
        start, depth, indent = 0, 0, ""
        while len(indent) + len(rest) - start > width:
            cuts: list[tuple[int, int]] = []
            level, i = depth, start
            while i < len(rest) and (not cuts or len(indent) + i - start < width):
                level += (rest[i] in "([") - (rest[i] in ")]")
                if i > start + 20 and rest[i : i + 3] in (" + ", " - "):
                    cuts.append((level, -i))
                i += 1
            if not cuts:
                break
            depth, cut = min(cuts)
            out.append(indent + rest[start:-cut])
            start, indent = 1 - cut, " " * (6 + 2 * min(depth, 6))
        out.append(indent + rest[start:])
    return "\n".join(out)
