"""What might be fast: species and reactions that stay close to their own equilibrium along the trajectory."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import sympy as sp

from symred.algebra.expressions import symbols_of, written_size
from symred.algebra.ring import Ring
from symred.analysis.suggest.trials import DECAYED, LAYER, Marking, Reference
from symred.model.flow import Model
from symred.model.mapping import SymbolMap
from symred.model.reactions import Reaction
from symred.printing.names import fresh
from symred.reduction.fast.integrals import Integrals, Span

GAP = 5.0  # ratio between neighbouring rates that separates two time scales


class Move(NamedTuple):
    marking: Marking
    lag: float  # behind its own equilibrium, relative to the states' sizes
    rate: float  # of relaxation


def with_shared_terms(model: Model) -> Model:
    """A model without reactions, with each term that several equations share read as one, such as a migration."""
    if model.reactions:
        return model
    rates = {x: _distributed(model.written_out(rate)) for x, rate in model.equations.items()}
    shared: dict[sp.Expr, dict[sp.Symbol, sp.Expr]] = {}
    for x, rate in rates.items():
        for number, term in (term.as_coeff_Mul() for term in sp.Add.make_args(rate)):
            shared.setdefault(term, {})[x] = number
    reactions: list[Reaction] = []
    for term, numbers in shared.items():
        if len(numbers) > 1 and not symbols_of(term).isdisjoint(model.states):
            unit = min(map(abs, numbers.values()))
            left, right = ({x: n / unit * side for x, n in numbers.items() if n * side > 0} for side in (-1, 1))
            name = fresh([f"R{len(reactions) + 1}"], model.names)
            reactions.append(Reaction(left, right, rate=unit * term, name=name))
    return model._replace(equations=SymbolMap(rates), reactions=tuple(reactions)) if reactions else model


def _distributed(rate: sp.Expr) -> sp.Expr:
    """With products multiplied into their sums, one level deep, where that stays short."""
    terms = []
    for term in sp.Add.make_args(rate):
        sums = [factor for factor in sp.Mul.make_args(term) if factor.is_Add]
        short = np.prod([len(factor.args) for factor in sums], dtype=float) <= 16 and written_size(term) < 200
        terms.append(sp.expand_mul(term, deep=False) if short else term)
    return sp.Add(*terms)


def single_moves(reference: Reference) -> list[Move]:
    """Each species, and each reaction together with its reverse, that relaxes quickly. The least lagging come first."""
    size, unit = reference.size, np.eye(reference.outputs.shape[1])
    options = [(Marking(species=frozenset([i])), unit[i, :size], unit[i]) for i in range(size)]
    parallel: dict[tuple[float, ...], dict[int, float]] = {}
    for j, column in enumerate(reference.stoichiometry.T):
        if column.any():
            leading = column[np.flatnonzero(column)[0]]
            parallel.setdefault(tuple(float(f"{n:.12g}") + 0.0 for n in column / leading), {})[j] = leading
    for direction, members in parallel.items():
        subsets = [members, *({j: n} for j, n in members.items() if len(members) > 1)]
        for subset in subsets if np.count_nonzero(direction) > 1 else ():  # one species alone is a move already
            net = sum(number * unit[size + j] for j, number in subset.items())
            options.append((Marking(reactions=frozenset(subset)), np.array(direction), net))
    moves = [_move(reference, *option) for option in options]
    return sorted((move for move in moves if move), key=lambda move: move.lag)


def _move(reference: Reference, marking: Marking, direction: np.ndarray, net: np.ndarray) -> Move | None:
    direction, later = direction / reference.scale, reference.times >= LAYER * reference.times[-1]
    used = np.flatnonzero(net)
    decay = -(net[used] @ reference.gradients[:, used] @ direction)[later]
    if not (decay > 0).all() or np.median(decay) * LAYER * reference.times[-1] < DECAYED / 2:
        return None
    lag = float((abs(reference.outputs[:, used] @ net[used])[later] / decay).max() * abs(direction).max())
    return Move(marking, lag, float(np.median(decay))) if lag <= max(4 * reference.tolerance, 0.02) else None


def group_moves(reference: Reference, singles: list[Move]) -> list[Marking]:
    """Sets that may work only as a whole: the forms of an enzyme, and all that is faster than some gap."""
    model, quick = reference.model, {i for move in singles for i in move.marking.species}
    field = {x: sp.Add.make_args(model.written_out(rate)) for x, rate in model.equations.items()}
    laws = [frozenset(map(model.states.index, law)) for law in Integrals(Ring(), field).basis(Span())]
    groups = [Marking(law & quick) for law in sorted(laws, key=len) if len(law & quick) > 1 >= len(law - quick)]
    for kind in ("reactions", "species"):
        ranked = sorted((move for move in singles if getattr(move.marking, kind)), key=lambda move: -move.rate)
        together = Marking()
        for move, following in zip(ranked, [*(move.rate for move in ranked[1:]), 0.0], strict=False):
            together = together.plus(move.marking)
            if move.rate > GAP * following and together != move.marking:
                groups.append(together)
    return list(dict.fromkeys([*groups, *_pointed(reference)]))


def _pointed(reference: Reference) -> list[Marking]:
    """The species with the largest share in the modes beyond each gap of the Jacobian's spectrum."""
    votes: Counter[Marking] = Counter()
    for jacobian in reference.jacobians[reference.times >= LAYER * reference.times[-1]][::8]:
        values, vectors = np.linalg.eig(jacobian)
        order = np.argsort(values.real)
        rates, shares = -values.real[order], np.cumsum((vectors * np.linalg.pinv(vectors).T).real[:, order], axis=1)
        for count in range(2, len(rates) + 1):
            following = abs(values[order[count:]]).max(initial=0.0)
            if rates[count - 1] > max(GAP * following, DECAYED / (LAYER * reference.times[-1])):
                votes[Marking(frozenset(np.argsort(-shares[:, count - 1])[:count].tolist()))] += 1
    return [marking for marking, _ in votes.most_common(6)]


def time_scales(reference: Reference) -> tuple[float, ...]:
    """1/|eigenvalue| of the Jacobian half way through the run, the shortest first, without conserved totals."""
    middle = int(np.argmin(abs(reference.times - reference.times[-1] / 2)))
    basis = reference.directions(np.eye(reference.size, reference.outputs.shape[1]))
    rates = np.sort(abs(np.linalg.eigvals(basis.T @ reference.jacobians[middle] @ basis)))[::-1]
    return tuple(float(1 / rate) for rate in rates if rate > 1e-13 * rates[0])
