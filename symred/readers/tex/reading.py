"""From LaTeX source to the model language: the chosen system, the definitions that it needs, and the statements."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from symred.errors import ModelError, ParseError, warn
from symred.model.flow import Model
from symred.model.reactions import contributions
from symred.notation.marks import ARROW
from symred.notation.statements import Piece, Source
from symred.readers.tex.document import Display, Document, document_of
from symred.readers.tex.formulas import Text
from symred.readers.tex.statements import Line, Translator
from symred.readers.tex.systems import Block, Choice, block_of, chosen, systems_in


def read_tex(source: Source, system: Choice, given: Collection[str], read: Callable[[Source], Any]) -> Any:
    """`read` makes the model from its translation, and `given` has the names that the caller gives values."""
    document = document_of(source)
    blocks = _blocks(document, document.displays)
    if not any(block.states for block in blocks) and not document.is_paper:
        blocks = _blocks(document, sorted(document.displays + document.inline, key=lambda display: display.start))
    own = chosen(systems_in(blocks, document), system, source)
    if problem := next((block.problem for block in own), None):
        raise problem
    if not own and document.is_paper:
        raise ModelError("No display has a derivative or a next step on its left. \\input is not followed.")
    model = read(source.translated(_Selection(document, blocks, own, given).pieces()))
    if isinstance(model, Model) and any(re.search(ARROW, text) for text, _ in document.directives):
        flows = contributions(model.reactions)  # which the displayed equations have in them already
        return model._replace(equations={x: rate - flows.get(x, 0) for x, rate in model.equations.items()})
    return model


def _blocks(document: Document, displays: list[Display]) -> list[Block]:
    """A speed holds for the next display with dynamics, and for those that only continue it."""
    blocks, speeds = [block_of(display, document.source) for display in displays], list(document.speeds)
    last: Block | None = None
    for block in (block for block in blocks if block.states and not block.display.speed):
        is_continued = last and not any(last.display.end <= t.at < block.display.start for t in document.prose)
        if last and is_continued and not set(last.states) & set(block.states):
            block.display = block.display._replace(speed=last.display.speed)
        elif speeds and speeds[0][1] < block.display.start:
            block.display = block.display._replace(speed=speeds.pop(0)[0])
        last = block
    if speeds:
        raise document.source.error(f"No display with equations follows this `{speeds[0][0]}`.", speeds[0][1])
    return blocks


class _Selection:
    def __init__(self, document: Document, blocks: list[Block], own: list[Block], given: Collection[str]) -> None:
        self.document, self.source, self.own = document, document.source, own
        self.others = [block for block in blocks if not block.states]
        self.inline = [block_of(display, self.source) for display in document.inline]
        self.beside = self._beside(blocks) if document.is_paper and not document.names else self.others
        self.translator = Translator(document, own, [*self.beside, *self.inline], given)

    def _beside(self, blocks: list[Block]) -> list[Block]:
        """In a paper, the displays of the system's section, up to any other system."""
        places, found = [k for k, block in enumerate(blocks) if block in self.own], list[Block]()
        for step, start in ((1, min(places)), (-1, min(places))):
            for k in range(start + step, len(blocks) if step > 0 else -1, step):
                pair = sorted([blocks[k].display, blocks[k - step].display], key=lambda display: display.start)
                is_apart = self.document.words_between(*pair) == len(self.source.text)
                if k > max(places) or k < start:
                    if is_apart or blocks[k].states:
                        break
                found += [] if blocks[k].states else [blocks[k]]
        return found

    def pieces(self) -> Iterator[Piece]:
        lines = self._lines()
        text = self.translator.translated(lines)
        self._warn_of_unused(lines)
        if self.source.title and not self.document.is_paper:
            yield f"# {self.source.title}\n", 0
        yield from text
        for statement, at in self.document.statements:
            yield from ((statement, at), ("\n", at + len(statement)))

    def _lines(self) -> list[Line]:
        """In a paper, only those beside the system that define what it uses, and values from anywhere."""
        whole = self.own if self.document.is_paper else [*self.own, *self.others]
        lines = [line for block in whole for line in self.translator.lines(block, strictly=True)]
        offers = [line for block in self.others if block not in whole for line in self.translator.lines(block)]
        self._check_constraints()
        while True:
            defined, used = {line.key for line in lines}, self.translator.used(lines)
            wanted = [o for o in offers if o.name in used and o.key not in defined and (o.is_value or o.block in self.beside)]
            if not (new := [o for o in wanted if self._is_only(o, wanted)]):
                return lines
            lines += {line.key: line for line in new}.values()

    def _is_only(self, line: Line, wanted: list[Line]) -> bool:
        """A definition goes before a value. Of several values none is taken, and two definitions are an error."""
        rivals = [other for other in wanted if other.key == line.key and other.spelling != line.spelling]
        if formulas := [other for other in rivals if not other.is_value and not line.is_value]:
            number = self.source.text.count("\n", 0, formulas[0].at) + 1
            remedy = f"Give it with `% symred: let {line.name} = ...`."
            raise self.source.error(f"{line.name} is defined here and on line {number}. {remedy}", line.at)
        return not (line.is_value and rivals)

    def _check_constraints(self) -> None:
        if not any(text.split()[:1] == ["solve"] for text, _ in self.document.statements):
            after = [b for b in self.beside if self.own and b.display.start > self.own[-1].display.start][:1]
            for row in (row for block in after for row in block.rows if row.relations == ["="]):
                if [token.text for token in row.sides[0]] == ["0"]:
                    message = "This equation is not taken. If it determines an unknown, add `% symred: solve x: ... = 0`."
                    warn(str(self.source.error(message, row.tokens[0].at)))

    def _warn_of_unused(self, lines: list[Line]) -> None:
        """Of a parameter that the text defines elsewhere, in the states."""
        translator, defined = self.translator, {line.name for line in lines}
        free = translator.used(lines) - defined - translator.states
        for block in [*self.inline, *self.others] if not self.document.names else ():
            for line in translator.lines(block):
                if line.name in free and line.keyword == "let" and translator.used([line]) & translator.states:
                    free.remove(line.name)
                    remedy = f"If this defines it, display it beside the system, or add `% symred: let {line.name} = ...`."
                    warn(str(self.source.error(f"{line.name} is read as a parameter. {remedy}", line.at)))
