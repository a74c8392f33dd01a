"""Warnings for names that look like slips of the pen."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence, Set

import sympy as sp

from symred.algebra.expressions import nodes
from symred.errors import warn
from symred.model.base import BaseModel
from symred.notation.statements import Source, Statement, tokens
from symred.notation.vocabulary import Vocabulary
from symred.printing.lettering import LETTERS


def warn_of_typos(model: BaseModel, statements: Sequence[Statement], words: Vocabulary, given: Collection[str]) -> None:
    names = [(s, token) for s in statements for token in tokens(s.tree) if token.type == "NAME"]
    counts = Counter(words.spelling(token) for _, token in names)
    valueless = {p.name for p in model.parameters if p not in model.params and p != model.eps} - set(given)
    established = [name for name, count in counts.items() if count > 1 or name in words.declared]
    # Where few names have values, k1 beside k2 or a beside b is ordinary, and only a misspelt word stands out.
    strict = len(valueless) <= len(model.params) / 2
    series = Counter(re.sub(r"[\d_]+$", "#", name) for name in valueless)  # r1, r2, r3, ... are meant
    states = {x.name: x for x in model.states}
    glued = {name: _as_product(name, model, states, counts.keys()) for name in valueless & counts.keys()}
    for statement, token in names:
        name = words.spelling(token)
        if parts := glued.pop(name, []):
            message = f"{name} is read as one name, and has no value. For the product write {'*'.join(parts)}."
            warn(str(statement.error(message, token)))
        elif name in valueless and counts[name] == 1 and series[re.sub(r"[\d_]+$", "#", name)] < 3:
            near = [n for n in established if _one_edit(name, n) and (strict or not _siblings(name, n))]
            near = [n for n in near if n.rstrip("'") != name.rstrip("'")]  # k' is meant to stand beside k
            if near:
                message = f"{name} appears only once and has no value. Did you mean {max(near, key=len)}?"
                warn(str(statement.error(message, token)))
    _warn_of_marks(statements[0].source)
    if words.powers_of_e and "e" in valueless:
        warn("e is a parameter here, like any other name. For the exponential function write exp(...).")


def _warn_of_marks(source: Source) -> None:
    """Of `R* - R` and of the constants `k+1, k-1`, where nothing declares such a name."""
    for found in re.finditer(r"(?<![\w.])([^\W\d]\w*)([*+]) - ", source.code):
        remedy = f"If {found[1]}{found[2]} is a name, give it a value with `param`."
        warn(str(source.error(f"This is read as {found[1]} {found[2]} (-...). {remedy}", found.start())))
    for found in re.finditer(r"(?m)(?:->|<=>|[→⇌⇄↔])[^:\n]*:(?:[^,\n]*,)?\s*(k([-+]\d+))\s*(?=[,;]|$)", source.code):
        warn(str(source.error(f"{found[1]} is read as a sum. For a name write k_{{{found[2]}}}.", found.start(1))))


def _as_product(name: str, model: BaseModel, states: Mapping[str, sp.Symbol], known: Set[str]) -> list[str]:
    """bSI as b, S and I, unless it multiplies one of those states, as a rate kAB does A."""
    parts: list[str] = []
    rest = name
    while ends := [rest[i:] for i in range(0 if parts else 1, len(rest)) if rest[i:] in states]:
        parts, rest = [ends[0], *parts], rest.removesuffix(ends[0])
    factors = [rest] if rest in known else list(rest)
    if not parts or not (known >= set(factors) or len(factors) == 1 < len(parts)):
        return []
    products = [{f.as_base_exp()[0] for f in node.args} for node in nodes(model.expressions) if node.is_Mul]
    beside = set().union(*(bases for bases in products if sp.Symbol(name) in bases))
    return [] if any(states[part] in beside for part in parts) else factors + parts


def _siblings(left: str, right: str) -> bool:
    if "_" in left and "_" in right and left.split("_")[0] == right.split("_")[0]:  # as mu_h and mu_v
        return True
    left, right = (re.sub("[-+*'_]", "", name) for name in (left, right))
    return (
        {left, right} <= LETTERS.keys()
        or max(len(left), len(right)) <= 2
        or re.sub(r"\d", "", left) == re.sub(r"\d", "", right)
    )


def _one_edit(left: str, right: str) -> bool:
    """One character added, dropped or changed, or two swapped."""
    if left == right or abs(len(left) - len(right)) > 1:
        return False
    i = next((i for i, (a, b) in enumerate(zip(left, right, strict=False)) if a != b), min(len(left), len(right)))
    a, b = left[i:], right[i:]
    return a[1:] == b or a == b[1:] or a[1:] == b[1:] or (a[:2] == b[1::-1] and a[2:] == b[2:])
