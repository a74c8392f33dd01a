"""One formula from text, for values that are given as strings."""

from collections.abc import Mapping

import sympy as sp

from symred.notation.formulas import Formulas
from symred.notation.marks import join_primes
from symred.notation.statements import DECIMAL_COMMA, Source, children
from symred.notation.vocabulary import Named, Vocabulary


def read_formula(text: str, known: Mapping[str, Named], condition: bool = False) -> sp.Basic:
    """`known` gives the symbols and functions that the names stand for."""
    statement = Source(text, known=known).formula()
    join_primes([statement.tree], known, lambda name: name not in known)
    words = Vocabulary(known)
    words.functions = {name for name, value in known.items() if not isinstance(value, sp.Basic)}
    words.declared = set(known) - words.functions
    first, *others = children(statement.tree)
    if others or len(children(first)) > 1:
        raise statement.error(f"Expected one formula. {DECIMAL_COMMA if others else ''}".strip())
    reader = Formulas(statement, words)
    return (reader.test if condition else reader.value)(children(first)[0], {})
