"""Passages as LaTeX source: a fragment that needs only amsmath, or a document."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from itertools import dropwhile

from symred.printing.boxes import Math, source
from symred.printing.breaking import broken, is_indentation
from symred.printing.lettering import escape
from symred.printing.passages import Chapter, Display, Document, Paragraph, Passage, Table, laid_out
from symred.printing.widths import text_width, width

ROWS = 200  # of one `align`, all of which TeX holds in its memory
FEW_ROWS = 8  # that can move to the next page together
PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage{amsmath}
\usepackage[textwidth=%.0fpt,vmargin=25mm]{geometry}
\setlength{\jot}{5pt}
\sloppy
"""


def document(content: Document, room: float) -> str:
    title = rf"{{\Large {_words(content.title.strip().removesuffix('.'))}\par}}"
    subtitle = [r"\medskip", _words(content.subtitle)] if content.subtitle else []
    parts = [
        PREAMBLE % (10 * room) + r"\begin{document}",
        "\n".join([r"\begin{center}", title, *subtitle, r"\end{center}"]),
    ]
    parts += [part for chapter in content.chapters for part in _chapter(chapter, room, "section")]
    return "\n\n".join([*parts, r"\end{document}"]) + "\n"


def _chapter(chapter: Chapter, room: float, level: str) -> list[str]:
    if not (chapter.passages or chapter.parts):
        return []
    heading = f"\\{level}{{{_words(chapter.heading)}}}\n" if chapter.heading else ""
    parts = [text for part in chapter.parts for text in _chapter(part, room, "subsection*")]
    return [(heading + _body(chapter.passages, room)).strip(), *parts]


def fragment(passages: Sequence[Passage], room: float) -> str:
    """`sloppypar` lets spaces stretch rather than a line overrun, in a document whose text width is not known."""
    body = _body(passages, room)
    prose = any(isinstance(passage, Paragraph) for passage in passages)
    return f"\\begin{{sloppypar}}\n{body}\n\\end{{sloppypar}}" if prose else body


def formula(rows: list[list[Math]]) -> str:
    """For use in mathematics mode."""
    return _environment("aligned", rows)


def _body(passages: Sequence[Passage], room: float) -> str:
    return "\n".join(_passage(passage, room) for passage in passages)


def _passage(passage: Passage, room: float) -> str:
    if isinstance(passage, Table):
        return _table(passage, room)
    return _display(passage, room) if isinstance(passage, Display) else _paragraph(passage, room)


def _table(table: Table, room: float) -> str:
    """Each row is a table of its own, so that a page can break between them."""
    spans = 0.62 * room, 0.26 * room

    def row(cells: Iterable[str]) -> str:
        boxes = [
            rf"\parbox[t]{{{span:.1f}em}}{{\raggedright\strut {c}\strut}}" for c, span in zip(cells, spans, strict=True)
        ]
        return "\\begin{tabular}{ll}\n  " + " &\n  ".join(boxes) + " \\\\[3pt]\n  \\hline\n\\end{tabular}"

    rows = [row(map(_words, table.header)), *(row(map(_paragraph, cells, spans)) for cells in table.rows)]
    return "\\begin{center}\n" + " \\\\[3pt]\n".join(rows) + "\n\\end{center}"


def _display(display: Display, room: float) -> str:
    rows = laid_out(display, room)
    body = "\n".join(_environment("align*", rows[i : i + ROWS]) for i in range(0, len(rows), ROWS))
    few = body.count("\\\\") < FEW_ROWS
    return body if few else f"\\begingroup\\allowdisplaybreaks\n{body}\n\\endgroup"


def _environment(name: str, rows: list[list[Math]]) -> str:
    lines = [" & ".join(f"{left} &{right}".strip() for left, right in zip(r[::2], r[1::2], strict=True)) for r in rows]
    return f"\\begin{{{name}}}\n  " + " \\\\\n  ".join(lines) + f"\n\\end{{{name}}}"


def _paragraph(paragraph: Paragraph, room: float) -> str:
    text = "".join(_inline(part, room) if isinstance(part, Math) else _words(part) for part in paragraph.parts)
    return textwrap.fill(text, 110, break_long_words=False, break_on_hyphens=False)


def _inline(formula: Math, room: float) -> str:
    lines = broken(formula, 0.7 * room) if width(formula) > 0.7 * room else [formula]
    return " ".join(f"${source(list(dropwhile(is_indentation, line)))}$" for line in lines)


def _words(text: str) -> str:
    """Escaped, with places to break in any word that is long enough to overrun a line."""

    def word(letters: str) -> str:
        return escape(letters) if text_width(letters) < 11 else r"\allowbreak{}".join(map(escape, letters))

    return " ".join(map(word, re.split(r"\s+", text)))
