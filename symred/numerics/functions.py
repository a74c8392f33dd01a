"""`lambdify`: any system as numeric functions."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from symred import bounds
from symred.algebra.expressions import symbols_in
from symred.errors import MissingValueError, ModelError, NumericalError
from symred.evaluation.routine import Routine, in_order
from symred.model.general import any_size
from symred.model.mapping import SymbolMap, name_of
from symred.model.maps import DiscreteModel
from symred.model.values import Binding, Function, definer, floats
from symred.numerics.description import Description, System, describe, model_of
from symred.numerics.start import start_of
from symred.printing.names import listing
from symred.reduction.result import Reduction
from symred.reduction.timescales.asymptotic import with_limits_checked
from symred.reduction.timescales.layer import Settled
from symred.reduction.timescales.slowfast import AnyModel
from symred.reduction.timescales.small_parameter import check_no_new_eps
from symred.solvers.roots import Anchor, Follower, follow, root_near
from symred.solvers.spectra import attracts, eigenvalues_of
from symred.solvers.tolerances import ON_BRANCH, SAME

Values = Mapping[Any, Any] | None


@bounds.shallow
@any_size()
def lambdify(
    system: System, *, params: Values = None, initial: Values = None, repeat: int | None = None
) -> NumericSystem:
    """Numeric functions of a model or a reduction, in slow time.

    Args:
        system: a model or a reduction.
        params, initial: other values for parameters, and for states or a reduction's global variables.
        repeat: another number of fast steps in each generation of a map.

    Returns:
        An object with `rhs`, `jacobian`, `lift` and `project`, and with the `variables` and their `start`.

    Example:
        >>> import symred as sr
        >>> sr.lambdify(sr.parse("x' = -k*x"), params={"k": 2}).rhs(0, [3])
        array([-6.])
    """
    model, start = model_of(system), {}
    if isinstance(system, Reduction) and isinstance(initial, Mapping):
        start = {system.globals.symbol(key): float(value) for key, value in initial.items() if key in system.globals}
        initial = {key: value for key, value in initial.items() if key not in system.globals}
    earlier = None
    if isinstance(system, Reduction) and system.earlier and (params or initial):
        new = model.names - system.earlier.full.names
        shared = {key: value for key, value in (params or {}).items() if name_of(key) not in new}
        earlier = lambdify(system.earlier, params=shared, initial=initial)
        if not system.earlier.are_variables(initial):
            initial = dict(zip(earlier.variables, earlier.start.tolist(), strict=True))
    model = model.with_values(params, initial)
    if params and isinstance(system, Reduction):
        check_no_new_eps(model)
    if repeat is not None and not (isinstance(model, DiscreteModel) and model.fast):
        raise ModelError("repeat counts fast steps, and this model has no fast map.")
    model = model.with_repeat(repeat) if isinstance(model, DiscreteModel) else model
    model = with_limits_checked(model) if params or not isinstance(system, Reduction) else model
    numeric = numeric_system(system, model, start).checked()
    if earlier:
        numeric.earlier = earlier
    return numeric


def numeric_system(system: System, model: AnyModel, totals: Mapping[sp.Symbol, float] | None = None) -> NumericSystem:
    """At the values of `model`, which is the system's own or a copy of it."""
    return NumericSystem(describe(system, model), model, floats(model), totals or {})


class NumericSystem(Binding):
    """In every method `y` has one entry for each of `variables`, and `z` one for each of `states`.

    Both may be arrays with further axes, which broadcast with `t`. On an implicit branch `y` may be followed by the
    roots. Otherwise they are followed from the initial state, along a straight line. No call affects another.
    """

    model: AnyModel

    def __init__(
        self,
        description: Description,
        model: AnyModel,
        values: Mapping[sp.Symbol, Any],
        given_totals: Mapping[sp.Symbol, Any],
        anchor: Anchor | None = None,
    ) -> None:
        super().__init__(model, values)
        self.description, self.given_totals, self._given_anchor = description, given_totals, anchor
        self.reduction, self.system = description.reduction, description.reduction or description.model
        self.variables, self.states, self.discrete = description.variables, description.states, model.discrete
        self.repeat = (model.repeat or 0) if description.fast and isinstance(model, DiscreteModel) else 0  # fast steps
        self._bound: dict[tuple[int, bool], Function] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_bound": {}}

    def checked(self) -> NumericSystem:
        """Itself, unless a value is missing."""
        for routine in filter(None, (self.description.rhs, self.description.residuals, self.description.fast)):
            self.bound(routine)
        if self.description.fast and not self.repeat:
            raise MissingValueError(
                "The number of fast steps is missing. Add `repeat 20`, or pass repeat= or --repeat."
            )
        return self

    def bound(self, routine: Routine, of_states: bool = False) -> Function:
        """A routine in the variables and the roots, or in the full model's states."""
        key = id(routine), of_states
        if key not in self._bound:
            self._bound[key] = self.function(routine, self.states if of_states else self.description.unknowns)
        return self._bound[key]

    def on(self, system: System) -> NumericSystem:
        """The full model, or a reduction of it, at the same values."""
        return NumericSystem(describe(system, self.model), self.model, self.values, {})

    @cached_property
    def full(self) -> NumericSystem:
        return self.on(self.reduction.full) if self.reduction else self

    @cached_property
    def earlier(self) -> NumericSystem | None:
        """For a reduction of a reduction, the first one at the same parameter values."""
        if self.reduction is None or (first := self.reduction.earlier) is None:
            return None
        model = first.full._replace(functions=SymbolMap({**first.full.functions, **self.model.functions}))
        return NumericSystem(describe(first, model), model, {**floats(model), **self.params}, {})

    @cached_property
    def limit(self) -> NumericSystem | None:
        limit = self.description.limit
        return NumericSystem(limit, self.model, self.values, {}) if limit else None

    @cached_property
    def params(self) -> SymbolMap[float]:
        """The value of each parameter."""
        states = set(self.model.initial)
        return SymbolMap({p: v for p, v in self.values.items() if p not in states})

    def with_params(self, params: Mapping[Any, Any]) -> NumericSystem:
        """A copy with other numbers, or arrays of them, for parameters or initial values. Nothing is recompiled."""
        known, formulas = self._changeable
        if unknown := [name_of(key) for key in params if key not in known]:
            raise ModelError(f"The model has no parameter {listing(unknown)}.")
        changed = {known.symbol(key): value for key, value in params.items()}
        totals = {y: changed.pop(y) for y in list(changed) if known[y]}
        values = {**self.values, **changed}
        for name, formula in formulas.items():
            if name not in changed and name in values and not formula.inputs.isdisjoint(changed):
                changed[name] = values[name] = Binding(self.model, values).function(formula)(0.0, ())[0]
        other = NumericSystem(self.description, self.model, values, {**self.given_totals, **totals})
        other._changeable = self._changeable
        return other

    @cached_property
    def _changeable(self) -> tuple[SymbolMap[bool], dict[sp.Symbol, Routine]]:
        """Each name that takes a value, with whether it is a global variable; and the values that follow others."""
        define, given = definer(self.model), {**self.model.params, **self.model.initial}
        formulas = in_order({name: define(value) for name, value in given.items() if not value.is_Rational})
        totals = dict.fromkeys(self.reduction.globals if self.reduction else (), True)
        known = SymbolMap(dict.fromkeys([*self.states, *self.values], False) | totals)
        return known, {name: Routine((), (formula,)) for name, formula in formulas.items()}

    @property
    def step(self) -> float:
        """The time that one step of a map takes: 1, or eps for a map in the fast time unit."""
        step = self.description.step
        return self.require([step])[0] if step is not None and step.is_Symbol else 1.0

    def evaluate(self, routine: Routine, t: ArrayLike, y: ArrayLike) -> np.ndarray:
        return self.bound(routine)(t, self.with_roots(t, y))

    def differentiate(self, routine: Routine, t: ArrayLike, y: ArrayLike) -> np.ndarray:
        """In the variables, with the roots following them. NaN at a fold."""
        u, size = self.with_roots(t, y), len(self.variables)
        outer = self.bound(routine).jacobian(t, u)
        if not self.description.roots:
            return outer
        inner = np.moveaxis(self.bound(self.description.residuals).jacobian(t, u), (0, 1), (-2, -1))
        try:
            shift = np.moveaxis(np.linalg.solve(inner[..., size:], inner[..., :size]), (-2, -1), (0, 1))
        except np.linalg.LinAlgError:
            return np.full_like(outer[:, :size], np.nan)
        return outer[:, :size] - _times(outer[:, size:], shift)

    def rhs(self, t: ArrayLike, y: ArrayLike) -> np.ndarray:
        """The rates, or the next value of a map: for a fast and a slow map, after a whole generation."""
        if self.description.fast:
            fast = self.bound(self.description.fast, of_states=True)
            for _ in range(self.repeat):
                y = fast(t, y)
        return self.evaluate(self.description.rhs, t, y)

    def jacobian(self, t: ArrayLike, y: ArrayLike) -> np.ndarray:
        """The exact derivative of `rhs` in y."""
        if not self.description.fast:
            return self.differentiate(self.description.rhs, t, y)
        product, fast = None, self.bound(self.description.fast, of_states=True)
        for _ in range(self.repeat):
            factor = fast.jacobian(t, y)
            product, y = factor if product is None else _times(factor, product), fast(t, y)
        return _times(self.differentiate(self.description.rhs, t, y), product)

    def lift(self, t: ArrayLike, y: ArrayLike) -> np.ndarray:
        """The full state on the manifold."""
        return self.evaluate(self.description.lift, t, y)

    def equilibrium(self, t: ArrayLike, y: ArrayLike) -> np.ndarray:
        """The full state at the fast equilibrium: the lift without its corrections."""
        return self.evaluate(self.description.equilibrium, t, y)

    def project(self, t: ArrayLike, z: ArrayLike) -> np.ndarray:
        """The slow variables of a full state."""
        return self.bound(self.description.project, of_states=True)(t, _checked(z, self.states))

    def advance(self, t: Any, y: ArrayLike) -> np.ndarray:
        """For a map, the full state one step later. With a fast and a slow map it lies off the manifold."""
        if self.description.after:
            return self.bound(self.description.after, of_states=True)(t, self.lift(t, y))
        return self.lift(t + self.step, self.rhs(t, y))

    def fast_eigenvalues(self, t: ArrayLike, y: ArrayLike) -> np.ndarray:
        """Of a reduction's fast dynamics, or its fast map, at the fast equilibrium over y; NaN where undefined."""
        if self.reduction is None:
            raise ModelError("Only a reduction has fast eigenvalues.")
        branch, entries = self.reduction.branch, self.evaluate(self.description.fast_jacobian, t, y)
        size, shape = len(branch.fast), entries.shape[1:]
        if branch.compact_jacobian is None or not size:
            return np.full((size, *shape), np.nan)
        columns = entries.reshape(len(entries), int(np.prod(shape)))
        if (columns == columns[:, :1]).all():  # as for migration at constant rates, where the matrix may be large
            spectrum = _constant_spectrum(size, tuple(branch.compact_jacobian), tuple(columns[:, 0].tolist()))
            return np.repeat(spectrum, columns.shape[1]).reshape(size, *shape)
        return _spectra(size, branch.compact_jacobian, entries)

    # The initial state

    @property
    def initial(self) -> np.ndarray:
        """The initial value of each of `states`."""
        return _stacked(self.require(self.states))

    @cached_property
    def settled(self) -> Settled:
        """Where a reduction's fast dynamics take the initial state."""
        return self.description.layer.settle(self.initial, self.values)

    @cached_property
    def start(self) -> np.ndarray:
        """The initial value of each of `variables`."""
        return start_of(self) if self.reduction else self.initial

    def projected(self, state: np.ndarray | None) -> np.ndarray:
        """The slow variables of a state, or of the initial one, but for those that are given."""
        assert self.reduction is not None
        given, coordinates = self.given_totals, self.reduction.branch.coordinates
        if state is None:
            self.require(symbols_in(coordinates[y] for y in self.variables if y not in given).intersection(self.states))
            state = _stacked([self.values.get(x, np.nan) for x in self.states])
        return _stacked([given.get(y, v) for y, v in zip(self.variables, self.project(0.0, state), strict=True)])

    # Implicit branches

    def with_roots(self, t: ArrayLike, y: ArrayLike) -> np.ndarray:
        """The variables, and then the roots."""
        d, y = self.description, np.asarray(y, dtype=float)
        if y.shape[:1] == (len(d.variables) + len(d.roots),):
            return y
        points = _stacked([t, *_checked(y, self.variables), np.zeros(y.shape[1:])])[:-1]
        columns = [
            np.append(p[1:], self.anchor_at(p[0], p[1:]).root if np.isfinite(p).all() else [np.nan] * len(d.roots))
            for p in points.reshape(len(points), -1).T
        ]
        return np.array(columns).T.reshape(-1, *points.shape[1:])

    def roots(self, t: ArrayLike, y: ArrayLike) -> np.ndarray:
        """The implicit unknowns."""
        return self.with_roots(t, y)[len(self.variables) :]

    def restart(self, t: float = 0.0, u: np.ndarray | None = None) -> NumericSystem:
        """A copy that follows the roots from those in u; by default, from the initial state."""
        if not self.description.roots:
            return self
        anchor = None if u is None else self.anchor_at(t, u)
        other = NumericSystem(self.description, self.model, self.values, self.given_totals, anchor)
        other._bound = self._bound
        return other

    def follower(self, t: float, y: ArrayLike) -> Follower | None:
        """For a run that starts at this point."""
        return Follower(self._equations, self.anchor_at(t, y)) if self.description.roots else None

    def anchor_at(self, t: float, y: ArrayLike) -> Anchor:
        y, size = np.asarray(y, dtype=float), len(self.variables)
        point = np.append(t, y[:size])
        if len(y) == size:
            return follow(self._equations, self._anchor or self._only_root(point), point)
        if anchor := root_near(self._equations, point, y[size:]):
            return anchor
        raise NumericalError(f"No root of the implicit equations was found at t = {t:.6g}.")

    def _equations(self, point: np.ndarray, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (routine, places), size = self.description.root_equations, len(roots)
        if (function := self.bound(routine)).varies:
            raise ModelError("An implicit branch is followed for one set of parameter values at a time.")
        values = np.array(function.at_one_point(point[0], np.concatenate([point[1:], roots])))
        jacobian = np.zeros((size, size))
        jacobian[places] = values[size:]
        return values[:size], jacobian

    @cached_property
    def _anchor(self) -> Anchor | None:
        """The root that the initial state gives or settles on, if there is one."""
        roots = self.description.roots
        if self._given_anchor or not all(x in self.values for x in (*self.states, *roots)):
            return self._given_anchor
        if self.reduction is None:
            return root_near(self._equations, np.append(0.0, self.start), np.array(self.require(roots)))
        end = self.settled.state
        guess = np.array([end[self.states.index(x)] for x in roots])
        anchor = root_near(self._equations, np.append(0.0, self.project(0.0, end)), guess)
        return anchor if anchor and abs(anchor.root - guess).max() <= ON_BRANCH * abs(end).max() else None

    def _only_root(self, point: np.ndarray) -> Anchor:
        options = list(self._admissible_roots(point))
        if not options or any(not np.allclose(other.root, options[0].root, rtol=SAME) for other in options):
            many = "several admissible roots" if options else "no admissible root that could be found"
            raise NumericalError(
                f"The equations for {listing(self.description.roots)} have {many}. "
                "Give an initial state near the one you mean."
            )
        return options[0]

    def _admissible_roots(self, point: np.ndarray) -> Iterator[Anchor]:
        roots, t = self.description.roots, point[0]
        signed = np.array([x.name in self.model.signed for x in roots])
        for size, side in itertools.product(np.logspace(-6, 4, 21), (1, -1) if signed.any() else (1,)):
            if anchor := root_near(self._equations, point, np.where(signed, side * size, size)):
                u = np.append(point[1:], anchor.root)
                state = zip((*self.states, *roots), np.append(self.equilibrium(t, u), anchor.root), strict=True)
                feasible = all(value >= -1e-12 or x.name in self.model.signed for x, value in state)
                if feasible and (not self.reduction or attracts(self.fast_eigenvalues(t, u), self.discrete)):
                    yield anchor

    def __repr__(self) -> str:
        kind = "map" if self.discrete else "flow"
        return f"Numeric functions of a {kind} in {listing(self.variables) or 'no variables'}"


def _spectra(size: int, places: Iterable[tuple[int, int]], entries: np.ndarray) -> np.ndarray:
    matrices = np.zeros((*entries.shape[1:], size, size))
    for (i, j), entry in zip(places, entries, strict=True):
        matrices[..., i, j] = entry
    return eigenvalues_of(matrices)


@lru_cache(maxsize=1)
def _constant_spectrum(size: int, places: tuple[tuple[int, int], ...], entries: tuple[float, ...]) -> np.ndarray:
    return _spectra(size, places, np.array(entries))


def _checked(y: ArrayLike, names: tuple[sp.Symbol, ...]) -> np.ndarray:
    y = np.asarray(y, dtype=float)
    if y.shape[:1] != (len(names),):
        raise ModelError(
            f"Expected one entry for each of {listing(names)} along the first axis, not the shape {y.shape}."
        )
    return y


def _stacked(values: list[Any]) -> np.ndarray:
    plain = all(isinstance(value, float) for value in values)
    return np.array(values if plain else np.broadcast_arrays(*values), dtype=float)


def _times(left: np.ndarray, right: Any) -> np.ndarray:
    """The matrix product in the first two axes."""
    return np.einsum("ij...,jk...->ik...", left, right)
