"""Paths of ever smaller proposals, each grown greedily from the estimates alone."""

import heapq
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from symred.analysis.suggest.estimates import Estimate
from symred.analysis.suggest.marking import Marking

Preference = Callable[[Marking], int]  # the moves with the lowest come first
LAST = 3  # a rank after that of any preference


def plainest(move: Marking) -> int:
    return 2 if move.totals else 1 if move.reactions else 0


def most_accurate(move: Marking) -> int:
    return 0


def reactions_first(move: Marking) -> int:
    return 0 if move.reactions else 2 if move.totals else 1


def groups_first(move: Marking) -> int:
    return -len(move.species) if len(move.species) > 1 else plainest(move)


PREFERENCES = plainest, most_accurate, reactions_first, groups_first


class Step(NamedTuple):
    move: Marking
    estimate: Estimate  # of all the moves so far


def path(
    estimate: Callable[[Marking], Estimate], moves: Sequence[Marking], ranks: Mapping[Marking, int], limit: float
) -> Iterator[Step]:
    """Of the moves of the lowest rank, take the one that adds the least error for what it removes, and so on.

    Costs are rounded, so that of the moves that add next to nothing the earliest is taken.
    One that counts on a corrected start goes last, unless its rank is negative.
    A move seldom gets cheaper as others are taken, so only the one that was cheapest is estimated again.
    """
    last = Estimate(Marking(), 0, 0.0, 0.0)
    waiting = sorted((ranks[move], -float("inf"), place) for place, move in enumerate(moves))
    while waiting:
        rank, _, place = heapq.heappop(waiting)
        marking = last.marking.plus(moves[place])
        if marking == last.marking or len(set(marking.named)) < len(marking.named):
            continue
        new = estimate(marking)
        if new.removed <= last.removed or not new.error <= limit:
            continue
        cost = round((new.strain**2 - last.strain**2) / limit**2 / (new.removed - last.removed), 2)
        rank = max(rank, LAST) if new.dosed and rank >= 0 else rank
        if waiting and (rank, cost, place) > waiting[0]:
            heapq.heappush(waiting, (rank, cost, place))
        else:
            yield Step(moves[place], last := new)
