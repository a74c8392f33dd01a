"""What might be fast: species and reactions that relax quickly, alone or in groups."""

from collections import Counter
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
import sympy as sp

from symred.algebra.expressions import written_size
from symred.analysis.suggest.estimates import DECAYED, LAYER
from symred.analysis.suggest.marking import Marking
from symred.analysis.suggest.reference import Reference
from symred.solvers.tolerances import INFEASIBLE

GAP = 5.0  # ratio between neighbouring rates that separates two time scales


class _Move(NamedTuple):
    marking: Marking
    rate: float  # of relaxation


def moves(
    reference: Reference, laws: Iterable[frozenset[sp.Symbol]], countable: Collection[sp.Symbol]
) -> list[Marking]:
    """The steps that make up proposals, the simplest first. `countable` species may be counted in totals."""
    states, exchanges = reference.model.states, _exchanges(reference)
    singles = [move for move in (*_species(reference), *_reactions(reference, exchanges)) if _quick(reference, move)]
    quick = frozenset(i for move in singles for i in move.marking.species)
    totals = [
        Marking(totals=frozenset([(i, min(members))]))
        for direction, members in exchanges.items()
        for i in sorted(quick)
        if direction[i] and states[i] in countable and _holds(reference, np.array(direction), i)
    ]
    members = [frozenset(map(states.index, law)) for law in laws]
    enzymes = [Marking(law & quick) for law in members if len(law & quick) > 1 >= len(law - quick)]
    groups = [*enzymes, *_beyond_gaps(singles), *_pointed(reference)]
    return _shortest_first(reference, dict.fromkeys([*(move.marking for move in singles), *totals, *groups]))


def _shortest_first(reference: Reference, markings: Iterable[Marking]) -> list[Marking]:
    """By the length of the rates that they set to 0, since short ones are quick to solve and fit to read."""
    model, named = reference.model, dict[sp.Symbol, int]()
    for name, value in model.definitions.items():
        named[name] = written_size(value, named)
    species = [written_size(model.equations[x], named) for x in model.states]
    reactions = [written_size(reaction.rate, named) for reaction in model.reactions]
    markings = sorted(markings, key=lambda m: reference.course[0, m.named].sum())  # a complex before its free enzyme
    return sorted(markings, key=lambda m: sum(species[i] for i in m.named) + sum(reactions[j] for j in m.reactions))


def _exchanges(reference: Reference) -> dict[tuple[float, ...], dict[int, float]]:
    """{direction: {reaction: its multiple of that}}, for the reactions that change more than one species."""
    parallel: dict[tuple[float, ...], dict[int, float]] = {}
    for j, column in enumerate(reference.stoichiometry.T):
        if np.count_nonzero(column) > 1:
            leading = column[np.flatnonzero(column)[0]]
            parallel.setdefault(tuple(float(f"{n:.12g}") + 0.0 for n in column / leading), {})[j] = leading
    return parallel


def _species(reference: Reference) -> list[_Move]:
    decays = -np.diagonal(reference.jacobians, axis1=1, axis2=2)
    return [_Move(Marking(frozenset([i])), _typical(reference, decay)) for i, decay in enumerate(decays.T)]


def _reactions(reference: Reference, exchanges: dict[tuple[float, ...], dict[int, float]]) -> list[_Move]:
    """Each together with its reverse, and each alone."""
    found = []
    for direction, members in exchanges.items():
        for subset in [members, *({j: n} for j, n in members.items() if len(members) > 1)]:
            net = sum(number * reference.gradients[:, reference.size + j] for j, number in subset.items())
            decay = -net @ (np.array(direction) / reference.scale)
            found.append(_Move(Marking(reactions=frozenset(subset)), _typical(reference, decay)))
    return found


def _holds(reference: Reference, direction: np.ndarray, i: int) -> bool:
    """Whether the totals always hold the species' equilibrium. One with a product that is yet to form does not."""
    direction = direction / reference.scale
    decay = -reference.jacobians[:, i] @ direction / direction[i]
    rates = reference.outputs[:, i] / reference.scale[i] / direction[i]
    # Newton's step along the direction is rates/decay, and it may overshoot.
    levels = np.outer(rates, direction) + decay[:, None] * (2 * reference.course + INFEASIBLE)
    return bool((levels[decay > 0][:, (direction != 0) & (np.arange(len(direction)) != i)] >= 0).all())


def _typical(reference: Reference, decay: np.ndarray) -> float:
    later = decay[reference.times >= LAYER * reference.until]
    return float(np.median(later)) if (later > 0).all() else 0.0


def _quick(reference: Reference, move: _Move) -> bool:
    return move.rate * LAYER * reference.until >= DECAYED / 2


def _beyond_gaps(singles: list[_Move]) -> list[Marking]:
    """All species, or all reactions, that are faster than some gap."""
    groups = []
    for kind in ("reactions", "species"):
        ranked = sorted((move for move in singles if getattr(move.marking, kind)), key=lambda move: -move.rate)
        together = Marking()
        for move, following in zip(ranked, [*(move.rate for move in ranked[1:]), 0.0], strict=False):
            together = together.plus(move.marking)
            groups += [together] if move.rate > GAP * following else []
    return groups


def _pointed(reference: Reference) -> list[Marking]:
    """The species with the largest share in the modes beyond each gap of the Jacobian's spectrum."""
    votes: Counter[Marking] = Counter()
    for jacobian in reference.jacobians[reference.times >= LAYER * reference.until][::8]:
        values, vectors = np.linalg.eig(jacobian)
        order = np.argsort(values.real)
        rates, shares = -values.real[order], np.cumsum((vectors * np.linalg.pinv(vectors).T).real[:, order], axis=1)
        for count in range(2, len(rates) + 1):
            following = abs(values[order[count:]]).max(initial=0.0)
            if rates[count - 1] > max(GAP * following, DECAYED / (LAYER * reference.until)):
                votes[Marking(frozenset(np.argsort(-shares[:, count - 1])[:count].tolist()))] += 1
    return [marking for marking, _ in votes.most_common(6)]
