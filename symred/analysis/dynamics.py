"""A system at its values, with its conserved totals fixed and its implicit roots as further unknowns."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import compress

import numpy as np
import sympy as sp

from symred import bounds
from symred.algebra.expressions import substitute, symbols_in
from symred.analysis.conservation import changes, declared_totals, hosts_last, linear_totals, rational, written
from symred.analysis.subspaces import independent, pivots, restricted
from symred.analysis.systems import Names, cannot_be_absent, in_the_long_run, is_forced, signed_names, variables_named
from symred.errors import LimitError, MissingValueError, ModelError, NumericalError
from symred.evaluation.routine import Routine
from symred.model.orders import split
from symred.model.values import routine_of
from symred.numerics.description import Description, System, describe
from symred.numerics.functions import NumericSystem, Values, lambdify
from symred.reduction.observation import number
from symred.solvers.spectra import attracts, eigenvalues_of, slowest_first
from symred.solvers.tolerances import NEGLIGIBLE, ROUNDING, TINY

FLOOR = 1e-3  # of a variable's scale: added to its size, so that a step or a gap can be measured at 0


def dynamics_of(
    system: System, params: Values = None, initial: Values = None, repeat: int | None = None, absent: Names = ()
) -> Dynamics:
    numeric = lambdify(in_the_long_run(system, params), params=params, initial=initial, repeat=repeat)
    return Dynamics(numeric, variables_named(system, absent))


class Dynamics:
    """A point `u` holds the variables and then the roots; it may have a further axis. `absent` variables stay 0.

    `varied` is a parameter whose value will change, so that nothing may rest on the one it has now.
    """

    def __init__(self, numeric: NumericSystem, absent: Iterable[sp.Symbol] = (), varied: sp.Symbol | None = None):
        self.numeric, self.description, self.varied = numeric, numeric.description, varied
        self.variables, self.discrete, self.reduction = numeric.variables, numeric.discrete, numeric.reduction
        self.unknowns, self.size = self.variables + self.description.roots, len(self.variables)
        self.absent = tuple(absent)
        self.present = np.array([x not in self.absent for x in self.unknowns], dtype=bool)
        real = signed_names(numeric.system) | numeric.model.signed
        self.signed = np.array([x.name in real for x in self.unknowns], dtype=bool)
        self._signed_states = np.array([x.name in real for x in numeric.states], dtype=bool)
        self._check_absent()
        self._find_totals()

    @property
    def step(self) -> float | None:
        """The time that a step of a map takes; None for a flow."""
        return self.numeric.step if self.discrete else None

    def at(self, value: float) -> Dynamics:
        """A copy with another value of the varied parameter, initial state or global variable."""
        assert self.varied is not None
        other = self.with_params({self.varied: value})
        other.__dict__.pop("levels", None)
        return other

    def with_params(self, values: Mapping[sp.Symbol, float | np.ndarray]) -> Dynamics:
        """A copy with other values, or arrays of them. It keeps the scales and levels that are known already."""
        other = copy.copy(self)
        other.numeric = self.numeric.with_params(values)
        return other

    def has_the_space_of(self, other: Dynamics) -> bool:
        """Whether both have the same signs, and the same linear totals at the same levels."""
        if self.totals != other.totals or (self.signed != other.signed).any():
            return False
        normals = self.normals(self.somewhere()), other.normals(self.somewhere(1))
        return not self.totals or np.array_equal(*normals) and np.allclose(self.levels, other.levels, ROUNDING, 0)

    def numbers(self, general: bool = False) -> dict[sp.Symbol, sp.Expr]:
        """The parameters as exact numbers; if `general`, but for those that change with the varied one."""
        values = self.numeric.values
        moving: set[sp.Symbol] = set()
        if general and self.varied is not None and self.varied in values:
            other = self.numeric.with_params({self.varied: 1.1 * values[self.varied] + 0.123}).values
            moving = {p for p in values if other[p] != values[p]}
        fixed = (p for p in values if p not in moving and p not in self.numeric.states and p not in self.unknowns)
        return {p: rational(values[p]) for p in fixed if np.isfinite(values[p])}

    def require_autonomous(self, remedy: str) -> None:
        d = self.description
        if is_forced(d):
            numbers = self.numbers(general=True)
            sides = [*changes(d, numbers).values(), *written(d.residuals, numbers)]
            if d.model.time in symbols_in(sides):
                raise ModelError(f"The equations depend on {d.model.time}, so they have no equilibria. {remedy}")

    # Values and derivatives

    def change(self, t: float, u: np.ndarray) -> np.ndarray:
        """The rates, or the change in one step."""
        value = self.numeric.rhs(t, u)
        return value - u[: self.size] if self.discrete else value

    def change_and_constraints(self, t: float, u: np.ndarray) -> np.ndarray:
        change, d = self.change(t, u), self.description
        return np.concatenate([change, self.numeric.evaluate(d.residuals, t, u)]) if d.roots else change

    def residual(self, u: np.ndarray) -> np.ndarray:
        """Zero at an equilibrium. Each conserved total takes the place of an equation that the others imply."""
        found = self.change_and_constraints(0.0, u)
        if self.totals:
            found[self.replaced] = self.drift(u)
        found[~self.present] = u[~self.present]
        return found

    def residual_jacobian(self, u: np.ndarray) -> np.ndarray:
        if (d := self.description).roots:
            found = np.concatenate([self.numeric.bound(routine).jacobian(0.0, u) for routine in (d.rhs, d.residuals)])
        else:
            found = self.numeric.jacobian(0.0, u)
        if self.discrete:
            found[range(self.size), range(self.size)] -= 1
        if self.totals:
            found[self.replaced] = self.numeric.bound(self._totals).jacobian(0.0, u)
        if self.absent:
            found[~self.present] = found[:, ~self.present] = 0
            found[~self.present, ~self.present] = 1
        return found

    # The initial state

    def _initial(self) -> np.ndarray:
        """NaN where the model gives none."""
        if self.reduction is None:
            return np.array([self.numeric.values.get(x, np.nan) for x in self.variables])
        try:
            return np.array(self.numeric.start)
        except (MissingValueError, NumericalError):
            return np.array([self.numeric.given_totals.get(y, np.nan) for y in self.variables])

    @cached_property
    def guess(self) -> np.ndarray:
        """The initial state, with 1 for what is not known. It only starts searches and sets scales."""
        y = np.nan_to_num(self._initial(), nan=1.0)
        try:
            return self.numeric.with_roots(0.0, y)
        except (NumericalError, MissingValueError):
            return np.concatenate([y, np.ones(len(self.description.roots))])

    @cached_property
    def scale(self) -> np.ndarray:
        sizes = abs(self.guess)
        return np.where(sizes > 0, sizes, sizes[sizes > 0].min() if sizes.any() else 1.0)

    @cached_property
    def start(self) -> np.ndarray:
        """The initial state without the absent variables, whose share of each total goes to the others."""
        u = self.guess * self.present
        for _ in range(20 if self.absent and self.totals else 0):
            weights = np.sqrt(abs(u) + NEGLIGIBLE * self.scale) * self.present
            gradients = self.numeric.bound(self._totals).jacobian(0.0, u) * weights
            u = u - weights * np.linalg.lstsq(gradients, self.drift(u), rcond=None)[0]
        return u

    def somewhere(self, seed: int = 0) -> np.ndarray:
        """A point near the initial state that is special in no way."""
        return self.scale * np.random.default_rng(seed).uniform(0.6, 1.0, len(self.scale))

    def _check_absent(self) -> None:
        for t in (0.0, 1.0) if self.absent else ():
            u = self.somewhere() * self.present
            if self.description.roots:
                u = self.numeric.with_roots(t, (self.guess * self.present)[: self.size])
            rates = abs(self.change(t, u))
            supplied = ~self.present[: self.size] & (rates > 1e-11 * abs(self.change(t, self.somewhere())))
            if supplied.any():
                raise cannot_be_absent(compress(self.variables, supplied), self.absent)

    # Conserved totals

    def _find_totals(self) -> None:
        """`totals` starts with the `conserved` ones; the rest hold only while the absent variables are 0."""
        candidates = self._whole_totals()
        whole = len(candidates)
        self._whole = self._routine(candidates)
        if self.absent:
            numbers, d = self.numbers(general=True), self.description
            rates = changes(d, numbers | dict.fromkeys(self.absent, sp.S.Zero))
            rates = {x: rate for x, rate in rates.items() if x not in self.absent}
            if not any(rate.has(sp.nan, sp.zoo) for rate in rates.values()):
                candidates += hosts_last(self._linear(d, rates), changes(d, numbers), self.absent)
        gradient = self._gradient(candidates)
        kept = independent(gradient * self.present[: self.size], range(len(candidates)))
        self.totals, self.conserved = [candidates[i] for i in kept], sum(i < whole for i in kept)
        self._totals = self._routine(self.totals)
        self.replaced = pivots(gradient[kept] * self.present[: self.size])

    def _whole_totals(self) -> list[sp.Expr]:
        if self._is_regular():
            return []
        d, numbers = self.description, self.numbers(general=True)
        rates = changes(d, numbers)
        found = self._linear(d, rates)
        if self.reduction is None:
            return found + declared_totals(d, rates, numbers)
        # In kept states, or on an implicit branch, a total of the full model is no longer linear.
        full = describe(d.model)
        manifold = dict(self.reduction.compact.manifold)
        eps = d.model.eps if not self.reduction.order else None  # order 0 conserves only a total's leading part
        totals = self._linear(full, changes(full, {p: value for p, value in numbers.items() if p != eps}))
        lifted = [substitute(_leading(total, eps), manifold) for total in totals]
        while len(found) < len(lifted):
            known, offered = self._gradient(found), self._gradient(lifted)
            offered /= np.linalg.norm(offered, axis=1, keepdims=True) + TINY
            novelty = np.linalg.norm(offered - offered @ np.linalg.pinv(known) @ known, axis=1)
            if not novelty.max() > 1e-6:
                break
            found.append(lifted[int(novelty.argmax())])
        return found

    def _is_regular(self) -> bool:
        """A Jacobian of full rank rules out linear totals at little cost."""
        if self.description.roots or self.description.model.globals and self.reduction is None or not self.size:
            return not self.size
        if self.reduction is not None and len(self.reduction.branch.conserved) < self.size:
            return False
        matrix = self.numeric.jacobian(0.0, self.somewhere())
        if self.discrete:
            matrix -= np.eye(self.size)
        return bool(np.isfinite(matrix).all() and np.linalg.cond(matrix * self.scale) < 1e10)

    def _linear(self, description: Description, rates: dict[sp.Symbol, sp.Expr]) -> list[sp.Expr]:
        try:
            with bounds.limits(terms=20_000):
                return linear_totals(rates, [description.model.time, *description.roots])
        except LimitError:  # a total that is missed shows as an eigenvalue 0, and is reported as such
            return [x for x, rate in rates.items() if rate == 0]
        except ZeroDivisionError:
            raise ModelError("At these values the equations divide by 0. Change the values.") from None

    def _routine(self, totals: Sequence[sp.Expr]) -> Routine:
        named = self.reduction.compact.definitions if self.reduction else {}
        return routine_of(self.numeric.model, named, totals)

    def _gradient(self, totals: Sequence[sp.Expr]) -> np.ndarray:
        if not totals:
            return np.zeros((0, self.size))
        u = self.guess if self.description.roots else self.somewhere()
        return self.numeric.differentiate(self._routine(totals), 0.0, u)

    @cached_property
    def levels(self) -> np.ndarray:
        """The value of each of `totals`, from the initial state."""
        y, used = self._initial(), self._totals.inputs
        if missing := [x for x, value in zip(self.variables, y, strict=True) if np.isnan(value) and x in used]:
            if self.reduction is not None:
                self.numeric.start  # noqa: B018  (says what is missing)
            self.numeric.require(missing)
        u = np.concatenate([np.nan_to_num(y), np.zeros(len(self.description.roots))])
        if not used.isdisjoint(self.description.roots):
            u = self.numeric.with_roots(0.0, y)
        levels = self.numeric.evaluate(self._totals, 0.0, u)
        if not np.isfinite(levels).all():
            raise NumericalError("A conserved total is not a number at the initial state. Start from another one.")
        return levels

    def drift(self, u: np.ndarray) -> np.ndarray:
        return (self.numeric.evaluate(self._totals, 0.0, u).T - self.levels).T

    def total_equations(self, numbers: dict[sp.Symbol, sp.Expr]) -> list[sp.Expr]:
        levels = map(rational, self.levels) if self.totals else ()
        return [total - level for total, level in zip(written(self._totals, numbers), levels, strict=True)]

    def normals(self, u: np.ndarray, within: bool = False) -> np.ndarray:
        """The directions in which the state cannot move; `within` counts the absent variables among them."""
        found = self.numeric.differentiate(self._totals if within else self._whole, 0.0, u)
        return np.vstack([found, np.eye(self.size)[~self.present[: self.size]]]) if within else found

    # What a point is like

    def eigenvalues(self, u: np.ndarray, within: bool = False) -> np.ndarray:
        """Without those that only stand for a conserved total. Many points, in rows, need the totals to be linear."""
        matrix = np.moveaxis(self.numeric.jacobian(0.0, u.T), (0, 1), (-2, -1))
        if u.ndim == 1 and not np.isfinite(matrix).all():
            return np.full(self.size - (len(self.totals) + len(self.absent) if within else self.conserved), np.nan)
        if self.totals or within:
            normals = self.normals(u.T, within)
            matrix = restricted(matrix, normals if u.ndim == 1 else normals[..., 0])
        return eigenvalues_of(matrix)

    def lifted(self, u: np.ndarray) -> np.ndarray:
        """The full state; for a fast and a slow map, at the end of a generation."""
        if self.description.after is None:
            return self.numeric.lift(0.0, u)
        return self.numeric.advance(0.0, u)

    def admissible(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """The end of a step, held back where a variable that cannot be negative would be."""
        signed = self.signed[: old.shape[-1]]
        return np.where(signed | (new >= 0), new, np.where(new > -0.05 * old, 0.0, 0.1 * old))

    def is_feasible(self, u: np.ndarray, slack: float = 1e-10) -> np.ndarray:
        """For a point, or for many in rows."""
        feasible = ~((u < -slack * self.scale) & ~self.signed).any(axis=-1)
        if self.reduction is None or not feasible.any():
            return feasible
        state = self.numeric.lift(0.0, u.T)
        least = -slack * np.maximum(abs(state).max(axis=0), min(self.scale, default=0.0))
        return feasible & ~(state < least)[~self._signed_states].any(axis=0)

    def repulsion(self, u: np.ndarray) -> str:
        """Why a reduction does not hold at u, if its fast dynamics do not attract there."""
        if self.reduction is None:
            return ""
        fast = self.numeric.fast_eigenvalues(0.0, u)
        return self.why_repelled(fast) if np.isfinite(fast).all() and not attracts(fast, self.discrete) else ""

    def why_repelled(self, fast: np.ndarray) -> str:
        fate = "map does not settle" if self.discrete else "dynamics do not attract"
        return f"the fast {fate} here (eigenvalue {number(slowest_first(fast, self.discrete)[0])})"

    def is_off_branch(self, u: np.ndarray) -> bool:
        """Whether u lies on a root of the implicit equations that does not attract."""
        return bool(self.description.roots and self.repulsion(u))

    def is_overcorrected(self, u: np.ndarray) -> np.ndarray | np.bool_:
        """Whether a correction is as large as the term that it corrects: just inside, if u is on the boundary.

        Without implicit roots, u may be many points in rows.
        """
        if self.reduction is None or not self.reduction.order:
            return np.False_
        y = np.where(u == 0, 1e-4 * self.scale, u).T[: self.size]
        try:
            inside = self.numeric.restart(0.0, u).with_roots(0.0, y)
            leading, whole = self.numeric.equilibrium(0.0, inside), self.numeric.lift(0.0, inside)
        except NumericalError:  # at a fold every correction is infinite
            return np.True_
        return ((abs(whole - leading) > 0.9 * leading) & (leading > 0))[~self._signed_states].any(axis=0)

    def objection(self, u: np.ndarray) -> str:
        """Why a reduction says nothing about the full model at u, if it does not."""
        overcorrected = "a correction is as large as the term that it corrects"
        return self.repulsion(u) or (overcorrected if self.is_overcorrected(u) else "")


def _leading(total: sp.Expr, eps: sp.Symbol | None) -> sp.Expr:
    if eps is None:
        return total
    terms = split(total, eps)
    lowest = min(power for power, _ in terms)
    return sp.Add(*[substitute(body, {eps: sp.S.Zero}) for power, body in terms if power == lowest])
