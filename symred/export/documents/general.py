"""A general model or reduction, typeset with its sums."""

from __future__ import annotations

import sympy as sp

from symred.algebra.indexed import keys_of
from symred.export.documents.composition import Composer, names_in
from symred.model.general import General, GeneralModel, general_model
from symred.printing.boxes import spaced
from symred.printing.passages import Chapter, Display, Document, Equation, Passage
from symred.printing.sheet import Line, Section

_LEADS = {
    "Global": "The global variables are",
    "Fast equilibrium": "At the fast equilibrium",
    "Slow manifold": "To first order, the slow manifold is",
    "Aggregated": "The aggregated system is",
    "Fast step": "The fast step is",
    "Slow step": "The slow step is",
    "Equations": "The equations are",
    "Assumptions": "We assume that",
}


def general_document(system: General, room: float, whole: bool) -> Document:
    """`whole` puts the model before its reduction."""
    model = general_model(system)
    chapters = [Chapter("The model", _passages(model, room))] if whole or system is model else []
    chapters += [] if isinstance(system, GeneralModel) else [Chapter("The reduction", _passages(system, room))]
    return Document(model.title or "A model with two time scales", "", chapters)


def _passages(system: General, room: float) -> list[Passage]:
    sheet = system.sheet()
    parts = [part for section in sheet.sections for line in section.lines for part in (line.left, line.right)]
    names = sorted({name for name, _ in keys_of(sp.Tuple(*parts))}, key=lambda name: (len(name), name))
    write = Composer(room, list(dict.fromkeys([*names_in(parts), *names])), sheet.variables, sheet.eps)
    found: list[Passage] = []
    for section, after in zip(sheet.sections, [*sheet.sections[1:], Section("")], strict=True):
        found.append(write.say(*_lead(section)))
        if rows := tuple(_equation(write, line) for line in section.lines):
            found.append(Display(rows, "," if after.heading.startswith("where") else "."))
        found += map(write.remark, section.remarks)
    return found


def _lead(section: Section) -> tuple[str, *tuple[object, ...]]:
    heading = section.heading
    if section.about:
        return f"where {{}} solve(s|){' the linear system' if 'linear' in heading else ''}", section.about
    if heading.startswith("Stability"):
        verdict = heading.partition(": ")[2]
        return (
            f"Its stability is {verdict}."
            if verdict == "undecided"
            else f"It is {verdict}{':' if 'these' in verdict else '.'}",
        )
    return (next((lead for start, lead in _LEADS.items() if heading.startswith(start)), heading),)


def _equation(write: Composer, line: Line) -> Equation:
    if line.kind == "condition":
        (row,) = write.relations([line.left])
    elif line.kind == "rate":
        (row,) = write.rates({line.left: line.right}, sp.Symbol("t"))
    else:
        (row,) = (write.steps if line.kind == "next" else write.equal)({line.left: line.right})
    return Equation(row.left, spaced(row.right, write.style.loops(line.spans)))
