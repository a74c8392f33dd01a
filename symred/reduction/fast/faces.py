"""Invariant faces: sets of states that stay 0 once they all are."""

from collections.abc import Collection, Mapping
from contextlib import suppress

import sympy as sp

from symred.algebra.expressions import substitute, symbols_of

Face = frozenset[sp.Symbol]
Rates = Mapping[sp.Symbol, sp.Expr]


def staying_zero(rates: Rates, zeros: Collection[sp.Symbol]) -> Face:
    """The most of the `zeros` whose rates vanish when they all do."""
    face, users = dict.fromkeys(zeros, sp.S.Zero), {x: [] for x in zeros}  # type: ignore[var-annotated]
    for x in zeros:
        for used in symbols_of(rates[x]) & users.keys():
            users[used].append(x)
    pending = list(zeros)
    while pending:
        if (x := pending.pop()) in face and not _vanishes(rates[x], face):
            del face[x]
            pending += users[x]
    return frozenset(face)


def _vanishes(rate: sp.Expr, zeros: Rates) -> bool:
    with suppress(TypeError):  # a switch that compares 0/0
        return bool(substitute(rate, zeros) == 0)
    return False


def next_faces(rates: Rates, face: Face) -> list[Face]:
    """For each further state that can stay 0, a least set of zeros that holds it and those of `face`."""
    widest, found = staying_zero(rates, rates), []
    for x in (x for x in rates if x in widest - face):
        least = widest
        for other in rates:
            if other in least - face - {x} and x in (fewer := staying_zero(rates, least - {other})):
                least = fewer
        found.append(least | face)
    return list(dict.fromkeys(found))
