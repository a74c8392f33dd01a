"""Names that end in a mark. `T*`, `H+` and `OH-` look like operations, and `k'` like a derivative."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable

from lark import Token, Tree

from symred.errors import ParseError

ARROW = "<->|->|<=>|[→⇌⇄↔]"
_LETTERS = "ꟻꟼꟽꟾ"  # stand for the marks while the text is parsed, one for one, so that columns stay
_PROTECT, _RESTORE = str.maketrans("*+-'", _LETTERS), str.maketrans(_LETTERS, "*+-'")
_STEM = r"(?<![\w.])([^\W\d]\w*(?:(?<=_)\{\w+\})?)"
_MARK = r"(\*|\++|-+)"
_DECLARED = re.compile(rf"{_STEM}{_MARK}(?='|[ \t]*(?:=(?!=)|<-(?!>)|←)|(\s*/\s*d\s*[tτ]\b))")
_SPECIES = re.compile(rf"{_STEM}{_MARK}(?=[ \t]*(?:\+|{ARROW}|:))")
_SIDES = re.compile(r"(?:^|;)([^:;\n]*:)", re.MULTILINE)
_ENDS = re.compile(rf"[ \t]*(?:$|[)\]}},;:/^=<>'+*⁰¹²³⁴-⁹←≤≥≠]|{ARROW}|!=)|[ \t]+(?:-|(?:for|if|else|and|or)\s)", re.M)
_CHARGE = re.compile(r"(?<=\w)[²³⁴-⁹]?[⁺⁻]+(?![⁰¹²³⁴-⁹])")
_CONCENTRATION = re.compile(
    r"(?m)((?:^|;)[ \t]*(?:fast +)?)(d(?=\S*/)|)\[([^\W\d]\w*[-+*]*)\](/d[tτ]\b|')(?=\s*=(?!=))"
)
Fail = Callable[[str, int], ParseError]


def protected(name: str) -> str:
    """The name as it can stand anywhere in a translation, whatever its neighbours."""
    return name.translate(_PROTECT)


def restored(token: Token) -> Token:
    return token if token.isascii() else token.update(value=token.translate(_RESTORE))


def with_marks_protected(code: str, known: Iterable[str], fail: Fail) -> str:
    """A mark belongs to a name where a reaction, a left side or a value shows that name, and no operator fits."""
    code = _CHARGE.sub(lambda charge: protected(unicodedata.normalize("NFKC", charge[0]).replace("−", "-")), code)
    code = _CONCENTRATION.sub(lambda m: f"{m[1]} {m[2]}{m[3]}{m[4]} ", code)
    names = _declared(code, fail) | {name for name in known if re.fullmatch(_STEM + _MARK, name)}
    if not names:
        return code
    words = {m[1].removeprefix("d" if m[2] == "/" else "") for m in re.finditer(rf"{_STEM}(?![\w*+-])(/?)", code)}
    words |= set(known)

    def read(found: re.Match[str]) -> str:
        name = next((n for k in range(len(found[2]), 0, -1) if (n := found[1] + found[2][:k]) in names), "")
        if name and _is_name(name, found[1] in words, code, found.start() + len(name), fail):
            return protected(name) + found[0][len(name) :]
        return found[0]

    return re.sub(_STEM + _MARK, read, code)


def _declared(code: str, fail: Fail) -> set[str]:
    names = set()
    for found in _DECLARED.finditer(code):
        names |= {found[1] + found[2], (found[1] + found[2]).removeprefix("d" if found[3] else "")}
    for sides in (sides for sides in _SIDES.finditer(code) if re.search(ARROW, sides[1])):
        if tight := re.search(r"(\w+)-->", sides[1]):
            readings = f"the ion {tight[1]}- and the arrow ->, or {tight[1]} and a long arrow"
            raise fail(
                f"This could be {readings}. Write `{tight[1]}- ->` or `{tight[1]} ->`.", sides.start(1) + tight.end(1)
            )
        names.update(map("".join, _SPECIES.findall(sides[1])))
    return names | {name.translate(_RESTORE) for name in re.findall(rf"\w+[{_LETTERS[:3]}]", code)}


def _is_name(name: str, has_stem: bool, code: str, end: int, fail: Fail) -> bool:
    """`has_stem` says whether the name without its mark is one too."""
    stem, mark, after = name.rstrip("*+-"), name[-1], code[end : end + 200]
    if after.startswith(">"):  # its minus begins an arrow
        return mark != "-"
    is_power = mark == "*" and re.match(r"\*\s*[\w(-]" if has_stem else r"\*\s*\d", after)
    is_signed = mark != "-" and has_stem and re.match(r"-\s*[\w(]", after)
    if not is_power and not is_signed:
        if _ENDS.match(code, end) or re.match(r"\(0\)\s*=(?!=)", after):
            return True
        if has_stem != (after[0] in " \t-") and not after.startswith("(t)"):
            return not has_stem
    operand = next(iter(re.findall(r"[\w.]+", after)), "...")
    if is_power:
        readings = f"({name})*{operand} or {stem}^{operand}"
    else:
        sign = "-" if after.startswith("-") else ""
        readings = f"({name}){sign or '*'}{operand} or {stem} {mark} {f'(-{operand})' if sign else operand}"
    raise fail(f"This could be {readings}. Write the one that you mean.", end - len(name))


def join_primes(trees: Iterable[Tree[Token]], declared: Collection[str], is_free: Callable[[str], bool]) -> None:
    """Make the primes of `k'` part of its name, in place: if that is declared, or k is free to have no derivative."""
    for reference in (node for tree in trees for node in tree.find_data("reference")):
        token, *rest = reference.children
        primes = next((k for k, part in enumerate(rest) if part != "'"), len(rest))
        if not primes or not isinstance(token, Token) or token.type != "NAME":
            continue
        name = token + "'" * primes
        if name in declared or (primes == len(rest) and is_free(token)):
            reference.children[: 1 + primes] = [token.update(value=name)]
