"""Greek letters, and the parts of a name."""

import re
import unicodedata
from collections.abc import Container, Iterable
from itertools import count

_SMALL = (
    "alpha beta gamma delta eps zeta eta theta iota kappa lambda mu nu xi omicron pi rho varsigma sigma tau "
    "upsilon phi chi psi omega"
).split()
GREEK = {chr(ord("α") + i): name for i, name in enumerate(_SMALL)}
GREEK |= {letter.upper(): GREEK[letter].capitalize() for letter in "γδθλξπσυφψω"}
_COMMAND = re.compile(rf"\\({'|'.join(GREEK.values())}|epsilon|varepsilon|varphi|vartheta)(?![A-Za-z])")
_SUBSCRIPT = re.compile(r"_\{(\s*[-+]?\w+(?:\s*,\s*\w+)*\s*)\}")
_MARKS = {"*": "star", "'": "prime", "+": "plus", "-": "minus"}
_INDICES = str.maketrans({"-": "m", "+": "plus", ",": "_"})


def spelled(name: str) -> str:
    """The name as it is typed plainly: `β₁` is `beta1`, `βmax` is `beta_max`, and TeX's `k_{-1}` is `k_m1`."""
    if "{" in name or "\\" in name:
        name = _SUBSCRIPT.sub(lambda m: "_" + re.sub(r"\s", "", m[1]).translate(_INDICES), _COMMAND.sub(r"\1", name))
    if name.isascii():
        return name
    name = unicodedata.normalize("NFKC", name.replace("₋", "_m"))
    return re.sub(f"([{''.join(GREEK)}])(?=([^\\W\\d_])?)", lambda m: GREEK[m[1]] + ("_" if m[2] else ""), name)


def unmarked(name: str) -> str:
    """With words for its marks: `T*` is `T_star`, and `Ca2+` is `Ca2_plus`."""
    if not re.fullmatch(r"\w+(?:[-+*']+\w*)+", name):
        return name
    return re.sub(r"([-+*'])(?=([^\W_])?)", lambda mark: f"_{_MARKS[mark[1]]}{'_' if mark[2] else ''}", name)


def natural(name: object) -> list[tuple[str, int]]:
    """A sort key under which n2 comes before n10."""
    return [(text, int(digits[:18] or -1)) for text, digits in re.findall(r"(\D*)(\d*)", str(name))]


def fresh(candidates: Iterable[str], taken: Container[str]) -> str:
    """The first candidate that is free; failing that, the last one with a suffix."""
    name = ""
    for name in candidates:
        name = unmarked(name) if re.search(r"[-+*']\w", name) else name  # a mark can only end a name
        if name not in taken:
            return name
    return next(new for i in count(2) if (new := f"{unmarked(name)}_{i}") not in taken)


def at_order_zero(name: str) -> list[str]:
    """What the value of a state at the fast equilibrium may be called, best first."""
    if unmarked(name) != name:
        return [f"{name[:-1]}_0_star" if name[-1] == "*" else f"{unmarked(name)}_0"]
    return [f"{name}_0", f"{name}_star"] if name[-1].isdigit() else [f"{name}0", f"{name}_star"]


def listing(items: Iterable[object], most: int = 8) -> str:
    """`a, b and c`, cut short if long."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
