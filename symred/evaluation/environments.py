"""Coefficients that cycle through a list of values, or follow a seeded Markov chain."""

import random
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate

import sympy as sp

from symred import bounds
from symred.errors import ModelError


class Environment(sp.Function):
    """`Environment(t, transition, seed)`: the state, from 0, of a Markov chain in generation t."""


def cycling(values: Sequence[sp.Expr], time: sp.Expr) -> sp.Expr:
    return _select(values, sp.Mod(sp.floor(time), len(values)))


def markov_chain(
    values: Sequence[sp.Expr], transition: Sequence[Sequence[sp.Expr]], seed: sp.Expr, time: sp.Expr
) -> sp.Expr:
    if len(transition) != len(values) or any(len(row) != len(values) for row in transition):
        raise ModelError(f"The transition matrix must be {len(values)} by {len(values)}: one row for each value.")
    for i, row in enumerate(transition, 1):
        if not all(p.is_Rational and p >= 0 for p in row) or abs(sum(row) - 1) > 1e-9:
            raise ModelError(
                f"Row {i} of the transition matrix must be numbers that add up to 1: "
                f"the chances of each environment after environment {i}."
            )
    if not seed.is_Integer:
        raise ModelError(f"The seed of a Markov chain must be a whole number, not {seed}.")
    return _select(values, Environment(time, sp.Tuple(*[sp.Tuple(*row) for row in transition]), seed))


def _select(values: Sequence[sp.Expr], index: sp.Expr) -> sp.Expr:
    pieces = [(value, sp.Eq(index, i, evaluate=False)) for i, value in enumerate(values[:-1])]
    return sp.Piecewise(*pieces, (values[-1], True))


@lru_cache(maxsize=64)
def _chain(transition: tuple[tuple[float, ...], ...], seed: int) -> tuple[list[int], random.Random]:
    return [0], random.Random(seed)  # Python keeps this stream the same in every version


def environment(time: float, transition: tuple[tuple[float, ...], ...], seed: int) -> int:
    """The chain starts in its first state. One matrix and one seed always give the same path."""
    path, source = _chain(transition, seed)
    generation = max(int(time), 0)
    bounds.check("steps", generation, f"The environment of generation {generation:,} was asked for")
    while len(path) <= generation:
        draw = source.random()
        path.append(sum(draw >= edge for edge in accumulate(transition[path[-1]][:-1])))
    return path[generation]
