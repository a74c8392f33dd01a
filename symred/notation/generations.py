"""Maps as they are printed, `x(t+1) = ...` or `x_{n+1} = ...`, put into the form `x <- ...`."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from symred.notation.statements import RULES, Source
from symred.printing.names import GREEK, fresh

_STEP = r"\s*(?P<{0}>[a-zτ])\s*(?P<{0}_shift>[-+]\s*\d{{1,9}})?\s*"
_LOW = dict(zip("ₙₜₖ₊₋₀₁₂₃₄₅₆₇₈₉", "ntk+-0123456789", strict=True))
_TIMED = re.compile(
    r"(?<![\w.]){name}(?P<index>(?:\[[^\[\]\n]*\]){{0,4}})(?:\({0}\)|\[{1}\]|_\({2}\)|_\{{(?:(?P<sub>[\w\s,]+),)?{3}\}}"
    r"|_(?P<bare>[a-zτ])(?![\w{{])|(?P<low>[ₙₜₖ])(?P<low_shift>[₊₋][₀-₉])?)".format(
        *map(_STEP.format, ("round", "square", "lowered", "curly")), name=r"\d*\.?\d*(?P<name>[^\W\d]\w{0,99}?)"
    )
)
_FORMS = ("round", "square", "lowered", "curly", "bare", "low")
_OPENING = re.compile(r"\s*(?:(\w+)\s+)?")


class Timed(NamedTuple):
    """A name at some step."""

    start: int
    end: int
    name: str
    indices: str
    clock: str
    shift: int
    form: str
    keyword: str | None  # of the statement that it opens as a left side, or None if it is no left side
    statement: tuple[int, int]


def with_arrows(source: Source) -> Source:
    """The source itself, if it has no printed map."""
    if not re.search(r"[-+]\s*\d\s*[)\]}]|[₊₋][₁-₉]", source.code):
        return source
    found = list(_timed(source))
    heads = [t for t in found if t.keyword in ("", "fast", "slow")]
    if not any(t.shift > 0 or any(u.name == t.name and u.shift < 0 for u in found) for t in heads):
        return source
    return source.edited(_Steps(source, heads, found).edits())


def _timed(source: Source) -> Iterator[Timed]:
    code = source.code
    for begin, end in source.spans():
        opening = _OPENING.match(code, begin, end)
        assert opening is not None
        keyword = opening[1] if opening[1] in (*RULES, "fast", "slow") else ""
        for found in _TIMED.finditer(code, begin, end):
            form = next(form for form in _FORMS if found[form])
            shift = "".join(_LOW.get(c, c) for c in found.groupdict().get(f"{form}_shift") or "0" if c != " ")
            name = "_".join([found["name"], *re.findall(r"\w+", found["sub"] or "")])
            before = code[max(begin, found.start() - 40) : found.start()].strip()
            is_left = re.match(r"\s*=(?!=)", code[found.end() : end]) and (before == keyword or before.endswith(","))
            clock, role = _LOW.get(found[form], found[form]), keyword if is_left else None
            yield Timed(
                found.start("name"), found.end(), name, found["index"], clock, int(shift), form, role, (begin, end)
            )


class _Steps:
    def __init__(self, source: Source, heads: list[Timed], found: list[Timed]) -> None:
        self.source, self.heads, self.first = source, heads, max(heads, key=lambda t: t.shift)
        self.found = [t for t in found if t.clock == self.first.clock]
        self.states = {t.name for t in heads}
        self.named = {t.name for t in self.found if t.keyword == "let"}
        self.constants = {t.name for t in self.found if t.keyword == "param" and t.form in ("bare", "curly", "low")}
        self.steps = {t.statement: t for t in heads}
        self.words = set(re.findall(r"[^\W\d]\w*", source.code))
        self.shifted: set[str] = set()  # functions of another step, whose calls look like products
        self.ahead: dict[Timed, str] = {}  # the left sides whose values are used, and the names that they get

    def edits(self) -> list[tuple[int, int, str]]:
        for head in self.heads:
            if (head.clock, head.shift) != (self.first.clock, self.first.shift) or head.shift not in (0, 1):
                remedy = "For an abbreviation use `let`; for a longer memory add a state, as in y(t+1) = x(t)."
                raise self.source.error(f"Every left side must be one step ahead, in one letter. {remedy}", head.start)
        self._check_clock()
        edits = [(t.start, t.end, text) for t in self.found if t not in self.heads and (text := self._plain(t))]
        for head in self.heads:
            sign, name = self.source.code.index("=", head.end), self.ahead.get(head)
            edits.append(
                (head.start, sign + 1, f"{head.name}{head.indices} <-" + (f" {name}; let {name} =" if name else ""))
            )
            if comma := re.search(r",\s*$", self.source.code[head.statement[0] : head.start]):
                edits.append((head.statement[0] + comma.start(), head.start, f"; {head.keyword} "))
        end = len(self.source.text)
        return [*edits, *self._starts(), *((end, end, f"\nfunction {name}") for name in sorted(self.shifted))]

    def _plain(self, timed: Timed) -> str:
        """What stands for it, or nothing if it stays as it is."""
        lag, name = self.first.shift - 1 - timed.shift, timed.name
        is_product = name[0] in GREEK and any(name.endswith(state) for state in self.states)  # as βS_n is
        if name in self.states and lag == -1:
            return self._next_value(timed)
        if name in self.states or name in self.named or is_product:
            if lag:
                remedy = f"Add a state for each step of memory, as in y(t+1) = {name}(t)."
                raise self.source.error(f"{name} is not at the step before the left side's. {remedy}", timed.start)
            return name + timed.indices
        if timed.form == "square" or name in (*self.constants, "Delta", "Δ") or timed.keyword == "param":
            return ""
        self.shifted |= {name} if lag else set()
        return f"{name}{timed.indices}(t{-lag:+d})" if lag else f"{name}{timed.indices}(t)"

    def _next_value(self, timed: Timed) -> str:
        """The updates of a step are simultaneous, so one that another uses becomes an abbreviation."""
        own = self.steps.get(timed.statement)
        heads = [t for t in self.heads if own and (t.name, t.keyword) == (timed.name, own.keyword) and t != own]
        if len(heads) != 1 or timed.indices or heads[0].indices:
            raise self.source.error(
                f"The next value of {timed.name} cannot stand here. Name it with `let`.", timed.start
            )
        if heads[0] not in self.ahead:
            self.ahead[heads[0]] = fresh([f"{timed.name}_next"], {*self.words, *self.ahead.values()})
        return self.ahead[heads[0]]

    def _check_clock(self) -> None:
        """Alone in a formula the letter is time only if it is t, and the left sides are at t + 1."""
        clock, code = self.first.clock, self.source.code
        is_declared = clock in self.states or re.search(rf"(?<![\w.(_]){clock}\s*=(?!=)", code)
        if (clock, self.first.shift) == ("t", 1) or is_declared:
            return
        inside = {k for t in self.found for k in range(t.start, t.end)}
        spans = [*self.steps, *(t.statement for t in self.found if t.keyword == "let")]
        for letter in (m for span in spans for m in re.compile(rf"(?<![^\W\d]){clock}(?!\w)").finditer(code, *span)):
            if letter.start() not in inside:
                remedy = (
                    "For the step write the map with x(t+1) and t; for a parameter give it a value or another name."
                )
                raise self.source.error(f"This could be the step {clock} or a parameter. {remedy}", letter.start())

    def _starts(self) -> Iterator[tuple[int, int, str]]:
        """`init x_0 = 1`."""
        for begin, end in self.source.spans():
            if self.source.code[begin:end].split()[0] == "init":
                for found in re.compile(r"(\w+?)(?:_0|_\{0\}|₀)(?=\s*=)").finditer(self.source.code, begin, end):
                    if found[1] in self.states and found[0] not in self.states:
                        yield found.start(), found.end(), found[1]
