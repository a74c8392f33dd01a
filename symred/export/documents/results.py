"""Equilibria, outcomes and thresholds as passages."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress

import sympy as sp

from symred.algebra.expressions import symbols_in, written_size
from symred.analysis.equilibria.listing import Equilibria
from symred.analysis.equilibria.outcomes import Outcome, Outcomes, outcomes
from symred.analysis.equilibria.point import Equilibrium
from symred.analysis.formulas.equations import Equations, used_by
from symred.analysis.formulas.form import Form
from symred.analysis.formulas.terms import vanishes
from symred.analysis.formulas.threshold import Threshold
from symred.analysis.systems import Names
from symred.analysis.thresholds.invasion import Invasion
from symred.analysis.thresholds.question import Question
from symred.errors import LimitError, ModelError, NumericalError, ignoring
from symred.export.documents.composition import Composer, names_in, number
from symred.printing.boxes import Math, characters, scripted, spaced
from symred.printing.lettering import word
from symred.printing.passages import Chapter, Equation, Paragraph, Passage, Table
from symred.printing.sheet import Line, Section
from symred.reduction.result import Reduction

Result = Equilibria | Equilibrium | Form | Outcomes | Threshold | Invasion
INLINE = 14  # symbols, up to which formulas stay within their sentence
MOST_INVADERS = 4  # variables, up to which a document says when each can invade


def result_passages(result: Result, room: float) -> list[Passage]:
    formulas = list(_formulas(result))
    writer = ResultWriter(Composer(room, names_in(formulas)))
    if isinstance(result, Outcomes):
        return writer.outcomes(result)
    if isinstance(result, Threshold | Invasion):
        return writer.threshold(result)
    if isinstance(result, Form):
        return writer.form(result, [], "The equilibrium is")
    return writer.equilibria(result) if isinstance(result, Equilibria) else writer.point(result, "The equilibrium")


def _formulas(result: Result) -> Iterable[sp.Basic]:
    if isinstance(result, Equilibria | Outcomes):
        for point in result.equilibria if isinstance(result, Outcomes) else result:
            yield from _formulas(point)
    elif isinstance(result, Equilibrium):
        yield from (*result.state, *result.lifted, *(_formulas(result.compact) if result.compact else ()))
    elif isinstance(result, Form):
        yield from (*result.formulas, *result.lifted, *result.parts, *result.definitions.values())
    else:
        own = result.compact if isinstance(result, Invasion) else result
        yield from (*own.classes, *own.resident, *own.new.values(), *own.definitions, *own.definitions.values())


def results_chapter(
    reduction: Reduction, write: Composer, known: Mapping[sp.Symbol, sp.Expr], infected: Names | None
) -> Chapter:
    """What can be said without values. `known` has the definitions that the document has given already."""
    writer, own, passages = ResultWriter(write, known), Equations(reduction), list[Passage]()
    forced = own.model.time in symbols_in([*own.rates.values(), *used_by(own.definitions, own.rates.values()).values()])
    period = write.symbol("T", "T_p") if forced else None
    with ignoring():
        if infected:
            passages += writer.threshold(Question(reduction, infected, period, formulas_only=True).threshold())
        with suppress(ModelError, LimitError):
            passages += writer.outcomes(outcomes(reduction, infected=infected)) if own.moving else []
        rare = [x for x, rate in own.changes.items() if vanishes(rate, [x])]
        for x in rare if len(own.moving) <= MOST_INVADERS and (forced or len(own.moving) > 1) else ():
            with suppress(ModelError, NumericalError, LimitError):
                found = Question(reduction, [x], period, is_basic=False, formulas_only=True).threshold()
                passages += writer.growth(found)
    return Chapter("Equilibria and thresholds", passages)


class ResultWriter:
    def __init__(self, write: Composer, known: Mapping[sp.Symbol, sp.Expr] = {}) -> None:
        self.write, self._known = write, dict(known)

    def _take_up(self, definitions: Mapping[sp.Symbol, sp.Expr], shown: Iterable[sp.Basic]) -> bool:
        """Define those that the formulas to be shown use, unless that has been done. Returns whether there are any."""
        new = {name: value for name, value in used_by(definitions, shown).items() if self._known.get(name) != value}
        self.write.defining(new, {})
        self._known |= new
        return bool(new)

    def _stated(
        self, lead: Paragraph, lines: Sequence[Line], definitions: Mapping[sp.Symbol, sp.Expr]
    ) -> list[Passage]:
        sides = [side for line in lines for side in (line.left, line.right)]
        shown = [entry for side in sides for entry in (side if isinstance(side, sp.MatrixBase) else [side])]
        plain = all(line.kind in ("equals", "condition") and not line.right.is_Matrix for line in lines)
        if not self._take_up(definitions, shown) and plain and sum(map(written_size, shown)) <= INLINE:
            formulas = [spaced(row.left, row.right) for line in lines for row in self._rows(line)]
            return [Paragraph((*lead.parts, " ", *self.write.say("{}.", formulas).parts))]
        return [lead, *self.write.display([row for line in lines for row in self._rows(line)], packed=True)]

    def _rows(self, line: Line) -> list[Equation]:
        write = self.write
        if line.kind == "condition":
            return write.relations([line.left])
        if line.kind == "rate":
            return write.rates({line.left: line.right}, sp.Symbol("t"))
        if line.kind == "next":
            return write.steps({line.left: line.right})
        if isinstance(line.right, sp.MatrixBase):
            return write.jacobian(line.right.todok(), line.right.rows, word(line.left.name[0], r"\mathbf"))[0]
        return write.equal({line.left: line.right}, ":" if line.kind == "gives" else "=")

    # Equilibria

    def _label(self, count: int) -> Math:
        return scripted(word("E", r"\mathrm"), characters(str(count)))

    def equilibria(self, found: Equilibria) -> list[Passage]:
        lead = self.write.say(f"There {'is' if len(found) == 1 else 'are'} {found.heading}.")
        points = [self.point(point, self._label(k), found.scope != "") for k, point in enumerate(found, 1)]
        return [lead, *(passage for point in points for passage in point)]

    def point(self, point: Equilibrium, name: Math | str, branch: bool = False) -> list[Passage]:
        write, where = self.write, f", on branch {point.branch}," if branch else ""
        if point.hyperbolic is None and point.compact:
            return self.form(point.compact, [name], "{}" + where + " is")
        values = [spaced(write.style(x), "=", number(value)) for x, value in point.state.items()]
        verdict = "a centre" if point.centre else point.verdict
        found: list[Passage] = [write.say("{}" + where + " has {}, and is {}.", name, values, verdict)]
        found += map(write.remark, point.notes)
        return found + (self.form(point.compact, [], "In general it is") if point.compact else [])

    def form(self, form: Form, items: list[Math | str], lead: str) -> list[Passage]:
        write, named = self.write, {**form.totals, **form.definitions}
        states = {x: value for x, value in form.formulas.items() if x != value}
        lines = [Line("equals", x, value) for x, value in states.items()]
        lines += [Line("equals", sp.S.Zero, value) for value in form.constraints.values()]
        found = self._stated(write.say(lead, *items), lines, named)
        if form.shown_states and any(states.values()):
            lines = [Line("equals", x, value) for x, value in form.shown_states.items()]
            found += self._stated(write.say("In the original states, that is"), lines, named)
        for words, tests in form.statements():
            sentence = _SENTENCES.get(words) or words[0].upper() + words[1:].rstrip(":")
            lines = [Line("condition", test) for test in tests]
            found += self._stated(write.say(sentence), lines, named) if tests else [write.remark(sentence + ".")]
        return found

    def outcomes(self, table: Outcomes) -> list[Passage]:
        write = self.write
        rows = tuple((self._region(row), self._stable(table, row)) for row in table)
        found: list[Passage] = [write.say("The table gives the equilibria that are stable in each region.")]
        found += [*map(write.remark, table.notes), Table(("If", "Stable"), rows)]
        named = {name: value for row in table for name, value in row.definitions.items()}
        if new := {name: value for name, value in named.items() if self._known.get(name) != value}:
            self._known |= new
            found += self._stated(write.say("Here"), [Line("equals", name, value) for name, value in new.items()], {})
        for k, point in enumerate(table.equilibria, 1):
            found += self.point(point, self._label(k), table.has_branches)
        return found

    def _region(self, row: Outcome) -> Paragraph:
        return self.write.say("{}", list(row.compact) or "always")

    def _stable(self, table: Outcomes, row: Outcome) -> Paragraph:
        entries = table.entries(row)
        sentence = "; ".join("{}" + words for _, words in entries)
        return self.write.say(sentence or "none", *(self._label(k) for k, _ in entries))

    # Thresholds

    def threshold(self, result: Threshold | Invasion) -> list[Passage]:
        write, own = self.write, result.compact if isinstance(result, Invasion) else result
        found = self._averaging(own)
        name = "basic reproduction number" if own.is_basic else "invasion number"
        forms = [form for form in (own.number, own.in_basic) if form is not None and not form.is_Float]
        if forms:
            lines = [Line("equals", own.symbol, form) for form in forms]
            found += self._stated(write.say(f"The {name} of {{}} is", own.classes), lines, self._names(own))
            self._known[own.symbol] = forms[0]
        if own.value is not None:
            found.append(write.say(f"At the given values the {name} is {{}}.", number(own.value)))
        if not own.is_basic:
            found += self._invades(own)
        return found + self._grounds(own, own.grounds([])) + list(map(write.remark, own.notes))

    def growth(self, own: Threshold) -> list[Passage]:
        """When it invades, and on what, without the split."""
        if own.conditions is None or own.provided == (sp.false,):
            return []
        return self._averaging(own) + self._invades(own) + self._grounds(own, own.residence())

    def _averaging(self, own: Threshold) -> list[Passage]:
        if own.period is None or _MEANS in self._known:
            return []
        self._known[_MEANS] = own.period
        return [
            self.write.say(
                "Let the coefficients have the period {}, over which angle brackets denote the mean.", own.period
            )
        ]

    def _invades(self, own: Threshold) -> list[Passage]:
        if own.conditions is None:
            return []
        if own.conditions in ((), (sp.false,)):
            return [
                self.write.say(
                    "While rare, {} " + ("never" if own.conditions else "always") + " (grows|grow).", own.classes
                )
            ]
        lines = [Line("condition", test) for test in own.conditions]
        return self._stated(self.write.say("While rare, {} (grows|grow) if", own.classes), lines, self._names(own))

    def _names(self, own: Threshold) -> dict[sp.Symbol, sp.Expr]:
        return {name: total for name, total in own.totals.items() if name != total} | dict(own.definitions)

    def _grounds(self, own: Threshold, sections: Collection[Section]) -> list[Passage]:
        found: list[Passage] = []
        for section in sections:
            lead = next((words for start, words in _GROUNDS.items() if section.heading.startswith(start)), None)
            lines = section.lines
            if section.heading.startswith("new infections") and own.F is not None and own.V is not None:
                lines = tuple(Line("equals", sp.Symbol(name), m) for name, m in zip("FV", (own.F, own.V), strict=True))
            if lead is not None:
                found += self._stated(self.write.say(lead), lines, self._names(own))
        return found


_MEANS = sp.Symbol("#means")
_GROUNDS = {
    "at the disease-free": "The disease-free state is",
    "at the resident": "The resident is",
    "with the positive": "That is the positive periodic solution, which is taken to exist and to attract, of",
    "provided": "This supposes that",
    "counted": "The terms that count as new are",
    "new infections": "The new infections and the transitions are then",
}
_SENTENCES = {
    "feasible if": "It is feasible if",
    "feasible and stable if": "It is feasible and stable if",
    "a centre": "It is a centre",
    "a centre if": "It is a centre if",
    "stable for all admissible values": "It is stable for all admissible values",
    "stable for no values": "It is never stable",
}
