"""Which terms of the infected classes' equations are new infections, and which are transitions."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import sympy as sp

from symred.algebra.expressions import as_call, differentiate, substitute, symbols_in, symbols_of, transform
from symred.algebra.fraction import Frac
from symred.algebra.ring import Ring
from symred.analysis.conservation import written
from symred.analysis.equilibria.closed_forms import right_sides
from symred.errors import ModelError
from symred.evaluation.routine import Routine, needed
from symred.model.inputs import Inputs
from symred.model.mapping import SymbolMap, name_of
from symred.model.values import definer
from symred.numerics.description import System
from symred.printing.names import listing
from symred.printing.text import text
from symred.reduction.result import Reduction
from symred.reduction.timescales.slowfast import AnyModel

MOST_TERMS = 500  # of one product, multiplied out


class Piece(NamedTuple):
    term: sp.Expr
    saturates: bool  # it has a factor such as N - I, which counts the susceptibles


class Transmission:
    """`rates` are in the variables, the roots and the constant `definitions`; for a map they are next values."""

    def __init__(self, system: System, model: AnyModel, infected: Sequence[sp.Symbol]) -> None:
        self.model, self.infected, self.ring = model, tuple(infected), Ring()
        sides: Mapping[sp.Symbol, sp.Expr]
        if isinstance(system, Reduction):
            compact = system.compact
            named, sides, self.roots = dict(compact.definitions), compact.equations, tuple(compact.constraints)
            self._shut = set(needed(named, system.branch.compact.manifold.values()))
        else:
            named = {name: model.in_slow_time(value) for name, value in model.definitions.items()}
            sides, self.roots, self._shut = right_sides(model), tuple(model.constraints), set()
        self._partitions = _partitions(system) if isinstance(system, Reduction) else []
        self.variables = tuple(sides)
        self._moving = {*sides, *self.roots}
        self._inlined: dict[sp.Symbol, sp.Expr] = {}
        self.definitions: dict[sp.Symbol, sp.Expr] = {}
        for name, value in named.items():
            value = self._plain(value)
            (self.definitions if symbols_of(value).isdisjoint(self._moving) else self._inlined)[name] = value
        self.rates = {x: self._plain(side) for x, side in sides.items()}

    def _plain(self, expr: sp.Expr) -> sp.Expr:
        """With the variables in sight: abbreviations and defined functions that hide them are written out."""
        define = definer(self.model)

        def rule(node: sp.Basic) -> sp.Basic:
            hides = as_call(node) and not symbols_of(node).isdisjoint([*self.infected, *self.roots])
            return define(node) if hides else node

        return transform(rule)(substitute(expr, self._inlined))

    def formula(self, value: str | float | sp.Expr) -> sp.Expr:
        """What the user wrote, in this system's names."""
        reader = Inputs([*self.definitions, *self._inlined, *self._moving], [x.name for x in self.variables])
        reader.known, reader.time = self.model.inputs().known | reader.known, self.model.time
        return self._plain(self.model.in_slow_time(reader.formula(value)))

    def written_out(self, exprs: Sequence[sp.Expr]) -> list[sp.Expr]:
        return written(Routine.of(self.definitions, exprs), {})

    def slope(self, expr: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        return substitute(differentiate(expr, {variable: sp.S.One}), dict.fromkeys(self.infected, sp.S.Zero))

    # Terms

    @cached_property
    def pieces(self) -> dict[sp.Symbol, list[Piece]]:
        return {x: self._by_patch(self._pieces(rate, x)) for x, rate in self.rates.items()}

    def _by_patch(self, pieces: list[Piece]) -> list[Piece]:
        """The compact form may write a loss nu1 + 2*nu2 as 2 - nu1, which would read as a gain. Undo that."""
        fractions = [nu for partition in self._partitions for nu in partition]
        groups: dict[Piece, list[sp.Expr]] = {}
        for term, saturates in pieces:
            factors = sp.Mul.make_args(term)
            share = [f for f in factors if f.is_Number or (f.as_base_exp()[0] in fractions and f.is_polynomial())]
            rest = sp.Mul(*[f for f in factors if f not in share])
            groups.setdefault(Piece(rest, saturates), []).append(sp.Mul(*share))
        for shares in groups.values():
            for partition in self._partitions if len({s.could_extract_minus_sign() for s in shares}) > 1 else ():
                degrees = [sum(share.as_powers_dict().get(nu, 0) for nu in partition) for share in shares]
                raised = [s * sum(partition) ** (max(degrees) - k) for s, k in zip(shares, degrees, strict=True)]
                shares[:] = sp.Add.make_args(sp.expand(sp.Add(*raised)))
        return [Piece(share * rest, saturates) for (rest, saturates), shares in groups.items() for share in shares]

    def _pieces(self, expr: sp.Expr, row: sp.Symbol) -> list[Piece]:
        if expr.is_Add:
            return [piece for term in expr.args for piece in self._pieces(term, row)]
        if expr in self.definitions and expr not in self._shut and _is_difference(self.definitions[expr]):
            return self._pieces(self.definitions[expr], row)
        if not expr.is_Mul:
            return [Piece(expr, False)]
        plain = [factor for factor in expr.args if not factor.is_Number and factor != row]
        options = [
            [Piece(factor, False)] if len(plain) > 1 and self._is_share(factor) else self._pieces(factor, row)
            for factor in expr.args
        ]
        if sp.prod(map(len, options)) > MOST_TERMS:
            return [Piece(expr, False)]
        saturates = any(map(self._counts_susceptibles, expr.args))
        return [
            Piece(sp.Mul(*[part.term for part in parts]), saturates or any(part.saturates for part in parts))
            for parts in itertools.product(*options)
        ]

    def _is_share(self, factor: sp.Expr) -> bool:
        """As 1 - p, which is one positive coefficient and not a gain and a loss."""
        gains = [term for term in sp.Add.make_args(factor) if not term.could_extract_minus_sign()]
        return factor.is_Add and gains == [1] and symbols_of(factor).isdisjoint(self._moving)

    def _counts_susceptibles(self, factor: sp.Expr) -> bool:
        terms = sp.Add.make_args(factor)
        losses = [term for term in terms if term.could_extract_minus_sign() and symbols_of(term) & self._moving]
        whole = [term for term in terms if term not in losses]
        taken = not symbols_in(losses).isdisjoint(self.infected)
        return taken and len(whole) == 1 and symbols_of(whole[0]).isdisjoint(self.infected)

    @cached_property
    def _keys(self) -> dict[sp.Symbol, set[Frac]]:
        return {x: {self.ring.convert(piece.term) for piece in pieces} for x, pieces in self.pieces.items()}

    def _sources(self, term: sp.Expr, row: sp.Symbol) -> list[sp.Symbol]:
        """The other classes that lose what this term brings."""
        loss = self.ring.convert(-term)
        return [x for x in symbols_of(term) if x != row and loss in self._keys.get(x, ())]

    def _is_gain(self, term: sp.Expr) -> bool:
        """To first order in the infected."""
        if not symbols_of(term).isdisjoint(self.roots):
            return not term.could_extract_minus_sign()
        jacobian = [slope for x in self.infected if x in symbols_of(term) and (slope := self.slope(term, x)) != 0]
        if any(slope.has(sp.nan, sp.zoo) for slope in jacobian):
            raise ModelError(
                f"The term {text(term)} has no derivative where {listing(self.infected)} are 0, so their growth "
                "while rare is not linear. Name fewer classes, or analyse the reduced model."
            )
        return bool(jacobian) and not jacobian[0].as_coeff_Mul()[0] < 0

    def new_infections(self, given: Mapping[Any, Any] | None) -> dict[sp.Symbol, sp.Expr]:
        """A gain that no other infected class pays for, and that needs a susceptible or comes from the class itself.

        Where that leaves none, every gain that no infected class pays for is new.
        """
        if given is not None:
            return self._given(given)
        gains = [(x, piece) for x in self.infected for piece in self.pieces[x] if self._is_gain(piece.term)]
        unpaid = [(x, piece) for x, piece in gains if not self._is_transfer(piece.term, x)]
        across = [(x, piece) for x, piece in unpaid if x not in symbols_of(piece.term)]
        chosen = [(x, piece) for x, piece in unpaid if self._is_infection(piece, x)] or across or unpaid
        return {x: sp.Add(*[piece.term for row, piece in chosen if row == x]) for x in self.infected}

    def _is_transfer(self, term: sp.Expr, row: sp.Symbol) -> bool:
        sources = self._sources(term, row)
        return bool(sources) and all(x in self.infected for x in sources)

    def _is_infection(self, piece: Piece, row: sp.Symbol) -> bool:
        used = symbols_of(piece.term) & self._moving
        linear = len(used) == 1 and symbols_of(piece.term / next(iter(used))).isdisjoint(self._moving)
        return piece.saturates or not linear or (used == {row} and not self.model.discrete)

    def _given(self, given: Mapping[Any, Any]) -> dict[sp.Symbol, sp.Expr]:
        classes = SymbolMap(dict.fromkeys(self.infected, sp.S.Zero))
        if not isinstance(given, Mapping):
            raise ModelError('new= maps infected classes to their new infections, as in {"E": "beta*S*I"}.')
        if unknown := [name_of(key) for key in given if key not in classes]:
            raise ModelError(f"{listing(unknown)} in new= is not among the classes {listing(classes)}.")
        model = self.model
        unit = model.eps if model.in_fast_time and not model.discrete and self.variables == model.states else 1
        return dict(classes) | {classes.symbol(key): self.formula(value) / unit for key, value in given.items()}

    # Who else is there

    @cached_property
    def susceptible(self) -> tuple[sp.Symbol, ...]:
        """The other variables that the infected deplete."""

        def is_depleted(x: sp.Symbol, term: sp.Expr) -> bool:
            return x in symbols_of(term) and self._is_gain(-term) and self._vanishes(term, self.infected)

        others = [x for x in self.variables if x not in self.infected]
        return tuple(x for x in others if any(is_depleted(x, piece.term) for piece in self.pieces[x])) or tuple(
            x for x in others if self.model.discrete and any(self._is_gain(-piece.term) for piece in self.pieces[x])
        )

    def _vanishes(self, term: sp.Expr, absent: Collection[sp.Symbol]) -> bool:
        return bool(substitute(term, dict.fromkeys(absent, sp.S.Zero)) == 0)

    @cached_property
    def rivals(self) -> tuple[sp.Symbol, ...]:
        """The classes of other infections: they gain just what the same susceptibles lose, and can be absent."""
        others = [x for x in self.variables if x not in self.infected and x not in self.susceptible]

        def carriers(term: sp.Expr) -> set[sp.Symbol]:
            return {x for x in others if x in symbols_of(term) and self._vanishes(term, [x])}

        found: set[sp.Symbol] = set()
        for x in others:
            for term, _ in self.pieces[x]:
                caught = not set(self._sources(term, x)).isdisjoint(self.susceptible)
                if caught and not term.could_extract_minus_sign() and carriers(term):
                    found |= {x} | carriers(term)
        while feeds := [t for x in found for t, _ in self.pieces[x] if not self._vanishes(t, [*found, *self.infected])]:
            if not (more := set().union(*map(carriers, feeds)) - found):
                return ()
            found |= more
        return tuple(x for x in others if x in found)


def _partitions(reduction: Reduction) -> list[list[sp.Symbol]]:
    """For each total whose members have named stationary fractions, those names."""
    shares = {x: share for x, share in reduction.branch.compact_frequencies.items() if share != 0}
    found = [[shares[x] for x in shares if x in symbols_of(total)] for total in reduction.globals.values()]
    return [names for names in found if names and all(name in reduction.compact.definitions for name in names)]


def _is_difference(value: sp.Expr) -> bool:
    sums = [factor for factor in sp.Mul.make_args(value) if factor.is_Add]
    return value.could_extract_minus_sign() or any(t.could_extract_minus_sign() for s in sums for t in s.args)
