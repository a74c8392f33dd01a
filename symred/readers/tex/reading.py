"""From LaTeX source to the model language: the chosen system, the definitions that it needs, and the statements."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import pairwise
from typing import Any

from symred.errors import ModelError, warn
from symred.model.flow import Model
from symred.model.reactions import contributions
from symred.notation.marks import ARROW, protected
from symred.notation.statements import Piece, Source
from symred.printing.names import listing
from symred.readers.formats import Choice
from symred.readers.tex.document import Display, Document, document_of
from symred.readers.tex.lines import Line, lines_of
from symred.readers.tex.names import begins_symbol, label_of
from symred.readers.tex.setting import Stated, context_of
from symred.readers.tex.statements import facts_of, translated
from symred.readers.tex.systems import Block, block_of, chosen, systems_in
from symred.readers.tex.tokens import spelling

_DEFINING = re.compile(r"|and|(where|with|here|in which|subject to|and the)\b[^.]*")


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
    if isinstance(model, Model) and not model.states:
        raise ModelError("No row has a derivative or a next step on its left, as in \\dot x = ... or x_{n+1} = ....")
    if isinstance(model, Model) and any(re.search(ARROW, text) for text, _ in document.directives):
        flows = contributions(model.reactions)  # which the displayed equations have in them already
        return model._replace(equations={x: rate - flows.get(x, 0) for x, rate in model.equations.items()})
    return model


def _blocks(document: Document, displays: list[Display]) -> list[Block]:
    """A speed holds for the next display with dynamics, and for those that only continue it."""
    blocks, speeds = [block_of(display, document.source) for display in displays], list(document.speeds)
    last: Block | None = None
    for block in (block for block in blocks if block.states and not block.display.speed):
        is_continued = last and not document.prose_between(last.display, block.display)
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
        self.document, self.source, self.own, self.stated = document, document.source, own, Stated.of(document)
        self.others = [block for block in blocks if not block.states]
        self.inline = [block_of(display, self.source) for display in document.inline]
        self.beside = _beside(blocks, own, document) if document.is_paper and not document.names else self.others
        self.context = context_of(document, self.stated, own, [*self.beside, *self.inline], given)

    def pieces(self) -> Iterator[Piece]:
        lines = self._chosen()
        text = translated(lines, self.context, self.stated)
        if not self.document.names:
            self._warn_of_constraint(lines)
            self._warn_of_definitions(lines)
        if self.source.title and not self.document.is_paper:
            yield f"# {self.source.title}\n", 0
        yield from text
        for statement, at in self.document.statements:
            yield from ((statement, at), ("\n", at + len(statement)))

    def _lines(self, blocks: Iterable[Block], strictly: bool = False) -> list[Line]:
        """A statement takes the place of a display that gives the same name."""
        lines = (line for block in blocks for line in lines_of(block, self.context, strictly))
        return [line for line in lines if line.head or line.name not in self.stated.defined]

    def _used(self, lines: Iterable[Line]) -> set[str]:
        return facts_of(lines, self.context, self.stated).used

    def _chosen(self) -> list[Line]:
        """Of a paper, the system, the definitions beside it of what it uses, and values from anywhere."""
        whole = self.own if self.document.is_paper else [*self.own, *self.others]
        lines, new = list[Line](), self._lines(whole, strictly=True)
        offers = [
            o for o in self._lines(b for b in self.others if b not in whole) if o.is_value or o.block in self.beside
        ]
        used = {protected(name) for name in (*self.stated.mentioned, *self.document.names)}
        while new:
            lines, used = lines + new, used | self._used(new)
            given = {line.key for line in lines} | {(line.name, "") for line in lines if line.keyword == "param"}
            formulas = {line.name for line in lines if line.keyword == "let"}
            wanted = [
                o for o in offers if o.name in used and o.key not in given and not (o.is_value and o.name in formulas)
            ]
            new = list({line.key: line for line in wanted if self._is_only(line, wanted)}.values())
        return lines

    def _is_only(self, line: Line, wanted: list[Line]) -> bool:
        """A definition goes before a value. Of several values none is taken, and two definitions are an error."""
        rivals = [
            other for other in wanted if other.name == line.name and spelling(other.right) != spelling(line.right)
        ]
        if line.is_value:
            return not any(other.key == line.key or not other.is_value for other in rivals)
        for other in (other for other in rivals if not other.is_value):
            number = self.source.text.count("\n", 0, other.at) + 1
            remedy = f"Give it with `% symred: let {line.name} = ...`."
            raise self.source.error(f"{line.name} is defined here and on line {number}. {remedy}", line.at)
        return True

    def _warn_of_constraint(self, lines: list[Line]) -> None:
        """Of a relation between states and a parameter in the next display, such as e + c = e_0."""
        after = [block for block in self.others if self.own and block.display.start > self.own[-1].display.start]
        for row in after[0].rows if after and self.document.is_paper and "solve" not in self.stated.mentioned else ():
            is_definition = any(line.left[0] in row.tokens for line in self._lines(after[:1]))
            stems = {label_of([token]) for token in row.tokens if begins_symbol(token)}
            free = stems & self._used(lines) - {line.name for line in lines} - self.stated.defined
            if row.relations == ["="] and not is_definition and free and stems & self.context.states:
                remedy = f"If it determines {min(free)}, add `% symred: let {min(free)} = ...`."
                warn(str(self.source.error(f"This equation is not taken. {remedy}", row.tokens[0].at)))

    def _warn_of_definitions(self, lines: list[Line]) -> None:
        """Of a parameter that another display defines, or an inline formula in the states; and of far values."""
        states = {line.name for line in lines if line.head}
        free = self._used(lines) - {line.name for line in lines} - self.stated.defined
        for line in self._lines([*self.inline, *self.others]):
            if (
                line.name in free
                and line.keyword == "let"
                and (line.block in self.others or self._used([line]) & states)
            ):
                free.remove(line.name)
                remedy = f"If this defines it, add `% symred: let {line.name} = ...`."
                warn(
                    str(self.source.error(f"{line.name} is read as a parameter, or as unspecified. {remedy}", line.at))
                )
        if far := [line for line in lines if line.block not in (*self.own, *self.beside)]:
            message = (
                f"The values of {listing(dict.fromkeys(line.name for line in far))} are taken from other displays."
            )
            warn(str(self.source.error(f"{message} To set your own, add `% symred: param ...`.", far[0].at)))


def _beside(blocks: list[Block], own: list[Block], document: Document) -> list[Block]:
    """The displays after the system that go on with "where" or "with". Later ones are usually derived from it."""
    places = [k for k, block in enumerate(blocks) if block in own]
    found = [block for block in blocks[places[0] : places[-1]] if not block.states]
    for near, far in pairwise(blocks[places[-1] :]):
        words = document.words_between(near.display, far.display)
        if far.states or words is None or not _DEFINING.fullmatch(" ".join(words)):
            break
        found.append(far)
    return found
