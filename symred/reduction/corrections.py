"""The slow manifold and the flow on it as series in eps, from the invariance equation."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations_with_replacement
from math import factorial, prod

import sympy as sp
from flint import fmpq

from symred.algebra.fraction import ONE, ZERO, Frac
from symred.algebra.linear import Elimination
from symred.algebra.series import Expansion, identity, multiply
from symred.errors import NoReductionError
from symred.model.orders import Term
from symred.progress import track
from symred.reduction.equilibria import Equilibrium

Pieces = list[Frac]  # a sum, kept in parts so that it can be written well


class Evaluation:
    """The model's terms on a manifold that is given by the series of each unknown."""

    def __init__(self, equilibrium: Equilibrium, series: Mapping[sp.Symbol, list[Frac]]) -> None:
        self.chart = chart = equilibrium.chart
        self.series = dict(series) | {x: [equilibrium.values[x]] for x in chart.dependent}
        self.expansion = Expansion(chart.ring, self.series | {chart.form.eps: identity()}, chart.names.total)
        self._dependent = {x: chart.ring.write(value) for x, value in chart.dependent.items()}
        for order in range(1, max(map(len, series.values()), default=0)):
            self.update(order)

    def update(self, order: int) -> None:
        """Take in the unknowns' coefficients of this order, or zeros for them if they have none yet."""
        self.expansion.forget(order)
        for x, value in self._dependent.items():
            self.series[x][order:] = [self.expansion(value, order)]
        self.expansion.forget(order)

    def pieces(self, terms: Sequence[Term], order: int) -> Pieces:
        return [value for power, body in terms if power <= order and (value := self.expansion(body, order - power))]


class Series:
    """Solves the invariance equation order by order. Each is one linear system with the same matrix."""

    def __init__(self, equilibrium: Equilibrium) -> None:
        self.equilibrium, self.chart = equilibrium, equilibrium.chart
        self.pieces = {x: [[equilibrium.values[x]]] for x in self.chart.unknowns}
        self.manifold = {x: [equilibrium.values[x]] for x in self.chart.unknowns}
        self._on = Evaluation(equilibrium, self.manifold)
        # How far each slow variable, and time, moves in a unit of fast time.
        self._moves: dict[sp.Symbol, list[Frac]] = {y: [ZERO] for y in self.chart.coordinates}
        self._derivatives: dict[tuple[sp.Symbol, int, tuple[sp.Symbol, ...]], Frac] = {}

    def extend(self, order: int) -> None:
        chart = self.chart
        if not order:
            return
        rows = [{x: chart.ring.tamed(entry) for x, entry in row.items()} for row in self.equilibrium.jacobian.values()]
        system = Elimination(rows, self._total, chart.ring.is_zero, chart.unknowns)
        if system.rank < len(chart.unknowns):
            raise NoReductionError("The fast Jacobian is singular on this branch, so it has no corrections.")
        for k in track(range(1, order + 1), "Series in eps"):
            self._on.update(k)
            moves = self._move(k)
            residuals = [self._residual(x, k, moves) for x in chart.unknowns]
            solutions = [system.solve([-chart.names.total(r) for r in group]) for group in self._groups(residuals, k)]
            for x in chart.unknowns:
                self.pieces[x].append([solution[x] for solution in solutions if solution[x]])
                value = chart.names.total(self.pieces[x][k])
                self.manifold[x].append(ZERO if chart.ring.is_zero(value) else value)
                self.pieces[x][k] = self.pieces[x][k] if self.manifold[x][k] else []
            self._on.update(k)
            if chart.kept:
                self._move(k)

    def _total(self, terms: Sequence[Frac]) -> Frac:
        """Little cancels between several roots, so there each step of the solve gets a name."""
        ring, value = self.chart.ring, self.chart.names.total(terms)
        if len(self.chart.unknowns) == 1 or value.size <= 10 or not self.equilibrium.has_roots:
            return value
        roots = [ring[g] for g in ring.ancestry(value.gens) if ring[g].partners]
        return ring.name([value]) if len(roots) > 1 else value

    def _move(self, k: int) -> dict[sp.Symbol, Pieces]:
        moves = {y: self._on.pieces(self.chart.terms[y], k) for y in self.chart.coordinates}
        for y, pieces in moves.items():
            self._moves[y][k:] = [self.chart.names.total(pieces)]
        return moves

    def _groups(self, residuals: list[Pieces], k: int) -> list[list[Pieces]]:
        """At first order, terms with different denominators in the variables are solved for apart."""

        def key(term: Frac) -> frozenset[object]:
            return frozenset(f for f in term.den if self.chart.ring.involving(Frac(f), self.chart.variables))

        keys = list(dict.fromkeys(key(term) for terms in residuals for term in terms)) if k == 1 else []
        if not 1 < len(keys) <= 4:
            return [residuals]
        return [[[term for term in terms if key(term) == wanted] for terms in residuals] for wanted in keys]

    def _residual(self, x: sp.Symbol, k: int, moves: Mapping[sp.Symbol, Pieces]) -> Pieces:
        """The coefficient of eps^k in F_x(h) minus the change of h as the slow variables and time move."""
        terms = self._on.pieces(self.chart.terms[x], k)
        time, tamed = self.chart.form.model.time, self.chart.ring.tamed
        for i in range(k):
            for y in self.chart.coordinates:
                if slope := tamed(self._derivative(x, i, (y,))):
                    terms += [-slope * tamed(move) for move in (moves[y] if k == 1 else [self._moves[y][k - i]])]
        terms.append(-self._derivative(x, k - 1, (time,)))
        if self.chart.form.kind == "step":
            terms += self._curvature(x, k)
        return terms

    def _curvature(self, x: sp.Symbol, k: int) -> Iterator[Frac]:
        """A map moves by finite steps, so the higher terms of h's Taylor series count too."""
        moves = self._moves | {self.chart.form.model.time: [ZERO, ONE] + [ZERO] * (k - 1)}
        for degree in range(2, k + 1):
            for directions in combinations_with_replacement(moves, degree):
                slopes = [self._derivative(x, i, directions) for i in range(k - degree + 1)]
                if any(slopes):
                    power = moves[directions[0]]
                    for y in directions[1:]:
                        power = multiply(power, moves[y], self.chart.names.total)
                    weight = fmpq(-1, prod(factorial(directions.count(y)) for y in set(directions)))
                    yield from ((slope * power[k - i]).scaled(weight) for i, slope in enumerate(slopes))

    def _derivative(self, x: sp.Symbol, order: int, directions: tuple[sp.Symbol, ...]) -> Frac:
        if not directions:
            return self.manifold[x][order]
        key = x, order, directions
        if key not in self._derivatives:
            self._derivatives[key] = self.chart.ring.derivative(
                self._derivative(x, order, directions[:-1]), directions[-1]
            )
        return self._derivatives[key]
