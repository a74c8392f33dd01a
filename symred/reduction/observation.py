"""What a model's values show about its branches."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from symred.algebra.expressions import differentiate, substitute, symbols_of
from symred.errors import MissingValueError, NumericalError
from symred.model.maps import DiscreteModel
from symred.model.values import Binding, Function, floats, routine_of
from symred.printing.names import listing
from symred.printing.text import text
from symred.reduction.branch import Branch, Observation
from symred.reduction.fast.chart import Chart
from symred.reduction.fast.faces import staying_zero
from symred.reduction.timescales.layer import Layer, RunawayError
from symred.reduction.timescales.slowfast import SlowFast
from symred.solvers.spectra import attracts, sides, slowest_first
from symred.solvers.tolerances import SAME, TINY

Values = Mapping[sp.Symbol, float]


def number(value: complex) -> str:
    return f"{value + 0:.6g}".replace("j", "i")


def transfer_rates(chart: Chart) -> dict[tuple[sp.Symbol, sp.Symbol], sp.Expr]:
    """For a fast map that is linear in the members of a total: the share of one member that goes to another."""
    rates: dict[tuple[sp.Symbol, sp.Symbol], sp.Expr] = {}
    for total in chart.totals if chart.form.kind != "flow" else ():
        members = total.gradient
        if not total.linear or len(members) == 1 or any(x.name in chart.signs.real for x in members):
            continue
        weights = {x: chart.ring.write(weight) for x, weight in members.items()}
        steps = {x: chart.collect(x + sp.Add(*chart.form.fast(x))) for x in members}
        found = {
            (j, i): differentiate(step, {j: sp.S.One}) * weights[i] / weights[j]
            for i, step in steps.items()
            for j in members
            if j in symbols_of(step)
        }
        linear = all(symbols_of(rate).isdisjoint(members) for rate in found.values())
        if linear and not any(total.name in sp.Mul.make_args(t) for s in steps.values() for t in sp.Add.make_args(s)):
            rates |= found
    return rates


def stray_rate(pairs: Sequence[tuple[sp.Symbol, sp.Symbol]], values: np.ndarray) -> str:
    """Names the share that lies furthest outside [0, 1], if one does."""
    excess = np.nan_to_num(np.maximum(-values, values - 1))
    if not len(excess) or excess.max() <= 1e-12:
        return ""
    source, target = pairs[int(excess.argmax())]
    share = f"that stays in {source}" if source == target else f"of {source} that moves to {target}"
    return f"the share {share} in one fast step is {number(values[excess.argmax()])}, outside [0, 1]"


class Observer:
    """Evaluates at t = 0. Whatever has no value is NaN, and leaves a question open."""

    def __init__(self, form: SlowFast) -> None:
        self.form, self.model = form, form.model
        self.values: dict[sp.Symbol, float] = floats(form.model)
        self.failure, self.runaway = "", False

    def evaluate(self, definitions: Mapping[sp.Symbol, sp.Expr], exprs: Sequence[sp.Expr], point: Values) -> np.ndarray:
        try:
            return self._function(definitions, exprs, point)(0.0, ())
        except MissingValueError:  # of a function
            return np.full(len(exprs), math.nan)

    def _function(
        self, definitions: Mapping[sp.Symbol, sp.Expr], exprs: Iterable[sp.Expr], point: Values, *variables: sp.Symbol
    ) -> Function:
        routine = routine_of(self.model, definitions, exprs)
        return Binding(self.model, {s: point.get(s, math.nan) for s in routine.inputs}).function(routine, variables)

    @cached_property
    def settled(self) -> dict[sp.Symbol, float] | None:
        """The values, with the states where the fast dynamics leave them."""
        if any(x not in self.values for x in self.model.states):
            return None
        try:
            layer = Layer(self.form)
            end = layer.settle(np.array([self.values[x] for x in self.model.states]), self.values)
            if self.form.transient and self.model.limits:  # the branches are those of the limits as declared
                end = layer.settle(end.state, self.values, TINY)
        except MissingValueError:
            return None
        except NumericalError as problem:
            self.failure, self.runaway = str(problem), isinstance(problem, RunawayError)
            return None
        return self.values | dict(zip(self.model.states, end.state.tolist(), strict=True))

    @cached_property
    def absent(self) -> tuple[sp.Symbol, ...]:
        """The states that start at 0 and that the full model keeps there."""
        form, model = self.form, self.model
        off = {p: sp.S.Zero for p in model.parameters if self.values.get(p) == 0 and p != form.eps}
        rates = {}
        for x in (x for x in model.states if self.values.get(x) == 0):
            parts = [sp.Dummy() * body for _, body in (form.transient or form.terms)[x]]  # so that none cancel
            if isinstance(model, DiscreteModel) and form.kind == "generation":
                parts.append(model.written_out(model.slow[x]))
            rates[x] = substitute(sp.Add(*parts), off)
        face = staying_zero(rates, rates)
        return tuple(x for x in rates if x in face)

    @cached_property
    def nudged(self) -> Observer:
        """From a start that the slow terms have moved a little, as they do off a repelling fast equilibrium."""
        form, states, other = self.form, self.model.states, Observer(self.form)
        slow = [sp.Add(*[body for power, body in form.terms[x] if power == 1]) for x in states]
        drift = np.nan_to_num(self.evaluate({}, slow, self.values | {form.eps: 0.0}), posinf=0.0, neginf=0.0)
        start = np.array([self.values[x] for x in states])
        seeded = [self.values[x] == 0 and x not in self.absent and x.name not in self.model.signed for x in states]
        direction = np.where(seeded, 1.0, drift / (abs(drift).max() or 1.0))
        other.values |= dict(zip(states, start + SAME * (abs(start).max() or 1.0) * direction, strict=True))
        return other

    def point(self, branch: Branch, settled: bool = False) -> dict[sp.Symbol, float]:
        """The parameters, the slow variables and the implicit unknowns."""
        moved = settled or branch.compact.constraints or len(branch.conserved) < len(branch.coordinates)
        states = set(self.model.states)
        parameters = {s: v for s, v in self.values.items() if s not in states}
        source = (self.settled or parameters) if moved else self.values
        if not moved and (transient := self.form.transient):  # terms in fast time can change a total
            driven = {x for x, terms in transient.items() if terms != self.form.terms[x]}
            source = self.settled or {s: v for s, v in source.items() if s not in driven}
        slow = self.evaluate({}, list(branch.coordinates.values()), source)
        roots = {x: source.get(x, math.nan) for x in branch.compact.constraints}
        return parameters | roots | dict(zip(branch.coordinates, slow.tolist(), strict=True))

    def reaches(self, branch: Branch) -> bool | None:
        if self.settled is None:
            return None
        point, compact = self.point(branch, settled=True), branch.compact
        end = np.array([self.settled[x] for x in self.model.states])
        scale = max(abs(end).max(), *(abs(self.values[x]) for x in self.model.states)) or 1.0
        lifted = self.evaluate(compact.definitions, list(compact.manifold.values()), point)
        if (abs(lifted - end) > SAME * scale).any() or not self._is_root(branch, point):
            return False
        return True if np.isfinite(lifted).all() else None

    def _is_root(self, branch: Branch, point: Values) -> bool:
        compact = branch.compact
        if not compact.constraints:
            return True
        residual = self._function(compact.definitions, compact.constraints.values(), point, *compact.constraints)
        roots = np.array([point[x] for x in compact.constraints])
        slack = abs(residual.jacobian(0.0, roots)) @ (SAME * abs(roots) + 1e-12 * abs(roots).max() + 1e-14)
        return bool((abs(residual(0.0, roots)) <= slack).all())

    def observe(self, branch: Branch) -> Observation:
        compact, point = branch.compact, self.point(branch)
        if compact.constraints and not self.reaches(branch):
            return Observation()
        entries = branch.compact_jacobian or {}
        gaps = [test.lhs - test.rhs for test in branch.compact_conditions]
        values = self.evaluate(compact.definitions, [*compact.manifold.values(), *gaps, *entries.values()], point)
        state, margins, derivatives = np.split(values, [len(compact.manifold), len(compact.manifold) + len(gaps)])
        broken = [text(test) for test, gap in zip(branch.compact_conditions, margins, strict=True) if gap < 0]
        floor = -1e-12 * np.nan_to_num(abs(state)).max(initial=0.0)
        negative = [
            x for x, v in zip(compact.manifold, state, strict=True) if v < floor and x.name not in self.model.signed
        ]
        if negative:
            return Observation(False, f"it is not feasible: {listing(negative)} would be negative")
        if branch.compact_jacobian is None or not np.isfinite(derivatives).all():
            if broken:
                return Observation(False, f"{listing(broken)} fails")
            decided = bool(gaps) and branch.verdict == "conditional" and np.isfinite(margins).all()
            return Observation(True, "the conditions hold") if decided else Observation()
        matrix = np.zeros((len(branch.fast), len(branch.fast)))
        for place, derivative in zip(entries, derivatives, strict=True):
            matrix[place] = derivative
        within = [i for i, x in enumerate(branch.fast) if x not in branch.absent]
        eigenvalues = slowest_first(np.linalg.eigvals(matrix[np.ix_(within, within)]), branch.discrete)
        which = f"the fast {'map has' if branch.discrete else 'dynamics have'} the eigenvalue"
        if not attracts(eigenvalues, branch.discrete):
            fate = "the fast map does not settle" if branch.discrete else "it does not attract"
            singular = compact.constraints and not branch.discrete and not sides(eigenvalues, False)[0]
            doubt = ", so the root may lie on a continuum" if singular and not eigenvalues[0].imag else ""
            return Observation(False, f"{fate}: {which} {number(eigenvalues[0])}{doubt}", eigenvalues)
        if broken and (not branch.reason or not np.isfinite(state).all()):  # with a reason they only suffice
            return Observation(False, f"{listing(broken)} fails", eigenvalues)
        slowest = f": its slowest eigenvalue is {number(eigenvalues[0])}" if eigenvalues else ""
        return Observation(True, f"it attracts{slowest}", eigenvalues)

    def broken_assumptions(self) -> list[str]:
        model = self.model
        gaps = [self.evaluate(model.definitions, [a.gts - a.lts], self.values)[0] for a in model.assumptions]
        return [text(a) for a, gap in zip(model.assumptions, gaps, strict=True) if gap < 0]
