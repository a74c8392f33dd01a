"""The slow manifold as a series in eps, in closed form, from the invariance equation."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations_with_replacement
from math import factorial, prod

import sympy as sp
from flint import fmpq

from symred.algebra.fraction import ONE, ZERO, Frac
from symred.algebra.linear import Elimination
from symred.algebra.series import Coefficients, Expansion
from symred.errors import NoReductionError
from symred.model.orders import Term
from symred.progress import track
from symred.reduction.fast.equilibria import Equilibrium


def on_series(equilibrium: Equilibrium, manifold: Mapping[sp.Symbol, Sequence[Frac]]) -> Expansion:
    """Expands the model's terms, given the coefficients of each unknown."""
    chart = equilibrium.chart
    series = {x: [equilibrium.values[x]] for x in chart.dependent} | {chart.form.eps: [ZERO, ONE]}
    inputs: dict[sp.Symbol, Coefficients] = {
        x: {(k,): value for k, value in enumerate(values)} for x, values in (series | dict(manifold)).items()
    }
    definitions = {x: chart.ring.write(value) for x, value in chart.dependent.items()} | chart.abbreviations.moving
    return Expansion(chart.ring, inputs, Frac.sum, definitions)


def pieces(on: Expansion, terms: Sequence[Term], order: int) -> list[Frac]:
    """The coefficient of eps^order in each term."""
    return [value for power, body in terms if power <= order and (value := on(body, (order - power,)))]


class Series:
    """Solves the invariance equation order by order. Each is one linear system with the same matrix."""

    def __init__(self, equilibrium: Equilibrium) -> None:
        self.equilibrium, self.chart = equilibrium, equilibrium.chart
        self.manifold = {x: [equilibrium.values[x]] for x in self.chart.unknowns}
        self.on = on_series(equilibrium, self.manifold)
        # How far each slow variable moves in a unit of fast time.
        self._moves: dict[sp.Symbol, list[Frac]] = {y: [ZERO] for y in self.chart.coordinates}
        self._derivatives: dict[tuple[sp.Symbol, int, tuple[sp.Symbol, ...]], Frac] = {}

    def extend(self, order: int) -> None:
        chart = self.chart
        system = Elimination(list(self.equilibrium.jacobian.values()), Frac.sum, chart.ring.is_zero, chart.unknowns)
        if system.rank < len(chart.unknowns):
            raise NoReductionError("The fast Jacobian is singular on this branch, so it has no corrections.")
        for k in track(range(1, order + 1), "Series in eps"):
            self._move(k)
            for x, value in system.solve([-Frac.sum(self._residual(x, k)) for x in chart.unknowns]).items():
                self.manifold[x].append(ZERO if chart.ring.is_zero(value) else value)
                self.on.inputs[x][k,] = self.manifold[x][k]
            self.on.forget((k,))
            if chart.kept:
                self._move(k)

    def _move(self, k: int) -> None:
        for y, moves in self._moves.items():
            moves[k:] = [Frac.sum(pieces(self.on, self.chart.terms[y], k))]

    def _residual(self, x: sp.Symbol, k: int) -> Iterator[Frac]:
        """The coefficient of eps^k in F_x(h) minus the change of h as the slow variables and time move.

        A map moves by finite steps, so there the higher terms of h's Taylor series count too.
        """
        yield from pieces(self.on, self.chart.terms[x], k)
        moves = self._moves | {self.chart.form.model.time: [ZERO, ONE] + [ZERO] * (k - 1)}
        for degree in range(1, (k if self.chart.form.kind == "step" else 1) + 1):
            for directions in combinations_with_replacement(moves, degree):
                derivatives = [self._derivative(x, i, directions) for i in range(k - degree + 1)]
                if any(derivatives):
                    power = moves[directions[0]]
                    for y in directions[1:]:
                        power = [Frac.sum(power[j] * moves[y][n - j] for j in range(n + 1)) for n in range(k + 1)]
                    weight = fmpq(-1, prod(factorial(directions.count(y)) for y in set(directions)))
                    yield from ((d * power[k - i]).scaled(weight) for i, d in enumerate(derivatives))

    def _derivative(self, x: sp.Symbol, order: int, directions: tuple[sp.Symbol, ...]) -> Frac:
        if not directions:
            return self.manifold[x][order]
        key = x, order, directions
        if key not in self._derivatives:
            lower = self._derivative(x, order, directions[:-1])
            self._derivatives[key] = self.chart.ring.derivative(lower, directions[-1])
        return self._derivatives[key]
