"""The ranges of indices, beside an equation or below a sum."""

from typing import NamedTuple

from symred.readers.tex.rows import COMPARISONS, split, unbracketed
from symred.readers.tex.tokens import Token, Tokens, spelling


class Range(NamedTuple):
    first: Tokens
    last: Tokens

    @property
    def text(self) -> tuple[str, str]:
        return spelling(self.first), spelling(self.last)


def is_letter(tokens: Tokens) -> bool:
    return len(tokens) == 1 and len(tokens[0].text) == 1 and tokens[0].text.isalpha()


def letters_of(tokens: Tokens) -> list[str]:
    """Of `i, j`; none if it is anything else."""
    parts = split(tokens, ",")
    return [part[0].text for part in parts] if all(map(is_letter, parts)) else []


def ranges_in(tokens: Tokens) -> dict[str, Range]:
    """Of `i = 1, \\dots, n`, `i \\in \\{1, 2\\}` or `1 \\le i \\le n`; none if it is anything else."""
    if len(parts := split(tokens, "<=")) == 3 and parts[0] and parts[2] and spelling(parts[0]).isdigit():
        return dict.fromkeys(letters_of(parts[1]), Range(parts[0], parts[2]))
    if len(parts := split(tokens, "=", r"\in")) != 2 or any(token.text in COMPARISONS for token in tokens):
        return {}
    *leading, last = [item for item in split(unbracketed(parts[1]), ",", r"\dots") if item] or [[]]
    has_dots = any(token.text == r"\dots" for token in parts[1])
    numbers = [spelling(item) for item in (leading if has_dots else [*leading, last])]
    if not leading or not all(
        n.isdigit() and len(n) < 10 and int(n) == int(numbers[0]) + k for k, n in enumerate(numbers)
    ):
        return {}
    return dict.fromkeys(letters_of(parts[0]), Range(leading[0], last))


class Summation(NamedTuple):
    ranges: dict[str, Range | None]  # None where it runs over the whole family
    tests: list[Tokens]


def summation(lower: Tokens, upper: Tokens) -> Summation | None:
    """From the limits of a sum; None if they cannot be read."""
    if found := ranges_in(lower):
        return None if upper else Summation(dict(found), [])
    ranges: dict[str, Range | None] = {}
    tests: list[Tokens] = []
    for part in split(lower, ",", ":", ";"):
        index, *start = split(part, "=")
        if is_letter(index) and len(start) == 1 and upper and not any(ranges.values()):
            ranges = dict.fromkeys([*ranges, index[0].text], Range(start[0], upper))
        elif is_letter(part):
            ranges[part[0].text] = None
        elif part:
            tests.append(part)
    if not ranges and tests and is_letter(tests[0][:1]) and tests[0][1:] and tests[0][1].text in COMPARISONS:
        ranges[tests[0][0].text] = None
    if upper and not any(ranges.values()):
        ranges = dict.fromkeys(ranges, Range([Token("1", upper[0].at)], upper))
    return Summation(ranges, tests) if ranges else None
