"""Lines as statements of the model language. They are read twice, since a name's use in one decides it in another."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from symred.errors import ParseError, warn
from symred.notation.marks import protected
from symred.readers.tex.formulas import DERIVED, Formulas, Text
from symred.readers.tex.lines import Line
from symred.readers.tex.references import Context, Facts
from symred.readers.tex.setting import Stated
from symred.readers.tex.systems import every


def facts_of(lines: Iterable[Line], context: Context, stated: Stated) -> Facts:
    """From a first reading. What stops that is reported by the last."""
    trial = replace(context, facts=Facts(families=stated.lists | context.known.families))
    for line in lines:
        with suppress(ParseError):
            _statement(line, trial)
    return trial.facts


def translated(lines: list[Line], context: Context, stated: Stated) -> Text:
    known = facts_of(lines, context, stated)
    called = {line.name for line in lines if line.keyword == "let" and line.left[-1].text == ")"}
    timeless = {name for name in called if known.calls.get(name, set()) <= {context.clock}}
    context = replace(
        context,
        is_final=True,
        known=known,
        facts=Facts(),
        timeless=timeless,
        functions=context.functions | called - timeless,
    )
    text = [piece for line in lines for piece in (*_statement(line, context), ("\n", line.at))]
    for message, at in dict(reversed(context.facts.doubts)).items() if not context.spellings.is_complete else ():
        warn(str(context.source.error(message, at)))
    _check_products(lines, context, stated)
    return text + [(f"function {name}\n", 0) for name in sorted(context.facts.functions - context.functions)]


def _check_products(lines: list[Line], context: Context, stated: Stated) -> None:
    """A name with a value, such as Ca, that the formulas have only as a product of its letters."""
    tokens = [token for line in lines for token in every(line.right)]
    letters = "".join(token.text if len(token.text) == 1 else " " for token in tokens)
    for name in sorted(stated.defined - context.facts.used):
        stem = name.rstrip("0123456789")
        if stem[1:].isalpha() and stem in letters and not stated.defined.union(context.states).issuperset(stem):
            message = f"This could be the name {name} or the product {'*'.join(stem)}. Write \\mathrm{{{stem}}}."
            raise context.source.error(message, tokens[letters.index(stem)].at)


def _statement(line: Line, context: Context) -> Text:
    formulas, at = Formulas(context), line.at
    if line.keyword == "assume":
        return [("assume ", at), *formulas.condition(line.left, at)]
    loops, is_next = formulas.loops(line.ranges, at), line.head is not None and line.head.kind == "next"
    with context.binding(line.ranges):
        left = [token for token in line.left if not (is_next and token.text == "^" and token.args[0][0].text == "+")]
        head = formulas(left, at)
        if any(text == DERIVED for text, _ in head):  # then any other prime there is part of a name
            head = [(protected(text) if not text.strip("'") else text, place) for text, place in head]
        sides = [*head, (" <- " if is_next else " = ", at), *formulas(line.right, at)]
    keyword = line.keyword or line.block.display.speed
    return [(f"{keyword} " if keyword else "", at), *sides, *loops]
