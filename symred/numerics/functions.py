"""`lambdify`: any system as numeric functions."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from symred import bounds
from symred.algebra.expressions import symbols_of
from symred.errors import MissingValueError, ModelError, NumericalError
from symred.evaluation.routine import Routine, in_order
from symred.model.mapping import SymbolMap, name_of
from symred.model.maps import DiscreteModel
from symred.model.values import Evaluator, arguments, definer, floats, require, routine_of
from symred.numerics.description import System, describe, model_of
from symred.numerics.roots import Anchor, follow, newton
from symred.printing.names import listing
from symred.reduction.observation import attracts
from symred.reduction.result import Reduction
from symred.reduction.timescales.asymptotic import with_limits_checked
from symred.reduction.timescales.layer import Layer, Settled

Values = Mapping[Any, Any] | None


@bounds.shallow
def lambdify(
    system: System, *, params: Values = None, initial: Values = None, repeat: int | None = None
) -> NumericSystem:
    """Numeric functions of a model or a reduction, in slow time, at its own values or at these."""
    return NumericSystem(system, params, initial, repeat)


class NumericSystem:
    """In every method `y` has one entry for each of `variables`, and `z` one for each of `states`.

    Both may be arrays with further axes, which broadcast with `t`. An implicit branch is followed from the
    initial state, and from each call to the next.
    """

    def __init__(self, system: System, params: Values, initial: Values, repeat: int | None) -> None:
        self.system = system
        self.reduction = system if isinstance(system, Reduction) else None
        model, self.given_totals = self._with_values(params, initial, repeat)
        self.model, self.description = model, describe(system, model)
        d = self.description
        self.variables, self.states, self.discrete = d.variables, d.states, model.discrete
        inputs = d.variables + d.roots
        self._rhs, self._residuals, self._lift = (
            Evaluator(r, model.time, inputs) for r in (d.rhs, d.residuals, d.lift)
        )
        self._project = Evaluator(d.project, model.time, d.states)
        self._fast, self._after = (Evaluator(r, model.time, d.states) if r else None for r in (d.fast, d.after))
        self._bind(floats(model))
        self._derived: dict[sp.Symbol, Evaluator] = {}
        for evaluator in filter(None, (self._rhs, self._residuals, self._fast)):
            evaluator.compiled, self._arguments(evaluator)  # noqa: B018  (missing values are reported now)
        if self._fast and model.repeat is None:
            raise MissingValueError(
                "The number of fast steps is missing. Add `repeat 20`, or pass repeat= or --repeat."
            )

    def _with_values(self, params: Values, initial: Values, repeat: int | None) -> tuple[Any, dict[sp.Symbol, float]]:
        """The model with these values, and the initial values given for global variables."""
        model = model_of(self.system)
        totals = self.reduction.globals if self.reduction else SymbolMap()
        start = {}
        if isinstance(initial, Mapping):
            start = {totals.symbol(key): float(value) for key, value in initial.items() if key in totals}
            initial = {key: value for key, value in initial.items() if key not in totals}
        model = model.with_values(params, initial)
        if repeat is not None and not (isinstance(model, DiscreteModel) and model.fast):
            raise ModelError("repeat counts fast steps, and this model has no fast map.")
        model = model.with_repeat(repeat) if isinstance(model, DiscreteModel) else model
        return with_limits_checked(model) if params or not self.reduction else model, start

    def _bind(self, values: dict[sp.Symbol, Any]) -> None:
        self.values = values
        self._bound: dict[Evaluator, list[Any]] = {}
        for name in ("start", "settled", "params"):
            self.__dict__.pop(name, None)

    _anchor: Anchor | None = None

    def _arguments(self, evaluator: Evaluator) -> list[Any]:
        if evaluator not in self._bound:
            self._bound[evaluator] = arguments(require(self.model, evaluator.parameters, self.values))
        return self._bound[evaluator]

    @cached_property
    def params(self) -> SymbolMap[float]:
        """The value of each parameter."""
        return SymbolMap({p: v for p, v in self.values.items() if p not in self.model.initial})

    def with_params(self, params: Mapping[Any, Any]) -> NumericSystem:
        """A copy with other numbers, or arrays of them, for parameters or initial states. Nothing is recompiled."""
        known = SymbolMap({**dict.fromkeys(self.model.states), **self.values})
        if unknown := [name_of(key) for key in params if key not in known]:
            raise ModelError(f"The model has no parameter {listing(unknown)}.")
        changed = {known.symbol(key): value for key, value in params.items()}
        values = self.values | changed
        for name, formula in self._formulas.items():
            if name not in changed and name in values and not symbols_of(formula).isdisjoint(changed):
                if name not in self._derived:
                    self._derived[name] = Evaluator(Routine((), (formula,)), self.model.time, ())
                rule = self._derived[name]
                changed[name] = values[name] = rule(0.0, (), arguments([values[p] for p in rule.parameters]))[0]
        other = copy.copy(self)
        other._bind(values)
        return other

    @cached_property
    def _formulas(self) -> dict[sp.Symbol, sp.Expr]:
        define = definer(self.model)
        given = {**self.model.params, **self.model.initial}
        return in_order({name: define(value) for name, value in given.items() if not value.is_Rational})

    def evaluator(
        self, exprs: list[sp.Expr], definitions: Mapping[sp.Symbol, sp.Expr]
    ) -> Callable[[Any, Any], np.ndarray]:
        """Further formulas in the variables and the implicit unknowns, as a function of t and y."""
        found = Evaluator(routine_of(self.model, definitions, exprs), self.model.time, self._rhs.variables)
        return lambda t, y: self._evaluate(found, t, y)

    @property
    def step(self) -> float:
        """The time that one step of a map takes: 1, or eps for a map in the fast time unit."""
        step = self.description.step
        return require(self.model, [step], self.values)[0] if step is not None and step.is_Symbol else 1.0

    def rhs(self, t: Any, y: Any) -> np.ndarray:
        """The rates, or the next value of a map: for a fast and a slow map, after a whole generation."""
        if self._fast:
            for _ in range(self.model.repeat):
                y = self._fast(t, y, self._arguments(self._fast))
        return self._evaluate(self._rhs, t, y)

    def field(self) -> Callable[[float, np.ndarray], Any]:
        """`rhs` for one point at a time and without checks, for a solver to call."""
        compiled, p = self._rhs.compiled, self._arguments(self._rhs)
        if self._fast:
            return self.rhs
        if self.description.roots:
            return lambda t, y: compiled([float(t), *y.tolist(), *self.roots(t, y).tolist(), *p])
        return lambda t, y: compiled([float(t), *y.tolist(), *p])

    def jacobian(self, t: Any, y: Any) -> np.ndarray:
        """The exact derivative of `rhs` in y."""
        if not self._fast:
            return self._differentiate(self._rhs, t, y)
        product, p = None, self._arguments(self._fast)
        for _ in range(self.model.repeat):
            slope = self._fast.jacobian(t, y, p)
            product, y = slope if product is None else _times(slope, product), self._fast(t, y, p)
        return _times(self._differentiate(self._rhs, t, y), product)

    def lift(self, t: Any, y: Any) -> np.ndarray:
        """The full state on the manifold."""
        return self._evaluate(self._lift, t, y)

    def equilibrium(self, t: Any, y: Any) -> np.ndarray:
        """The full state at the fast equilibrium: the lift without its corrections."""
        return self._evaluate(self._equilibrium, t, y)

    @cached_property
    def _equilibrium(self) -> Evaluator:
        if self.reduction is None or not self.reduction.order:
            return self._lift
        compact = self.reduction.branch.compact
        return Evaluator(
            routine_of(self.model, compact.definitions, compact.manifold.values()),
            self.model.time,
            self._rhs.variables,
        )

    def project(self, t: Any, z: Any) -> np.ndarray:
        """The slow variables of a full state."""
        return self._project(t, self._checked(z, self.states), self._arguments(self._project))

    def advance(self, t: Any, y: Any) -> np.ndarray:
        """For a map, the full state one step later. With a fast and a slow map it lies off the manifold."""
        if self._after:
            return self._after(t, self.lift(t, y), self._arguments(self._after))
        return self.lift(t + self.step, self.rhs(t, y))

    def fast_eigenvalues(self, t: Any, y: Any) -> np.ndarray:
        """Of a reduction's fast dynamics, or its fast map, at the fast equilibrium over y; NaN where undefined."""
        if self.reduction is None:
            raise ModelError("Only a reduction has fast eigenvalues.")
        branch, entries = self.reduction.branch, self._evaluate(self._slopes, t, y)
        matrices = np.zeros((*entries.shape[1:], len(branch.fast), len(branch.fast)))
        for (i, j), entry in zip(branch.compact_jacobian or (), entries, strict=True):
            matrices[..., i, j] = entry
        known = np.asarray(np.isfinite(matrices).all(axis=(-2, -1)) & (branch.compact_jacobian is not None))
        eigenvalues = np.linalg.eigvals(np.where(known[..., None, None], matrices, 0.0))
        return np.moveaxis(np.where(known[..., None], eigenvalues, np.nan), -1, 0)

    @cached_property
    def _slopes(self) -> Evaluator:
        assert self.reduction is not None
        entries = (self.reduction.branch.compact_jacobian or {}).values()
        return Evaluator(
            routine_of(self.model, self.reduction.compact.definitions, entries),
            self.model.time,
            self._rhs.variables,
        )

    # The initial state

    @cached_property
    def _layer(self) -> Layer:
        assert self.reduction is not None
        return Layer(self.reduction.form, self.model)

    @property
    def initial(self) -> np.ndarray:
        """The initial value of each of `states`."""
        return np.array(np.broadcast_arrays(*require(self.model, self.states, self.values)), dtype=float)

    @cached_property
    def settled(self) -> Settled:
        """Where a reduction's fast dynamics take the initial state."""
        return self._layer.settle(self.initial, self.values)

    @cached_property
    def start(self) -> np.ndarray:
        """The initial value of each of `variables`, to leading order."""
        if self.reduction is None:
            return self.initial
        given, coordinates = dict(self.given_totals), self.reduction.branch.coordinates
        whole = all(x in self.values for x in self.states)
        if whole and len(self.reduction.branch.conserved) < len(self.variables):
            return np.array(
                [given.get(y, v) for y, v in zip(self.variables, self.project(0.0, self.settled.state), strict=True)]
            )
        used = [
            x for y in self.variables if y not in given for x in symbols_of(coordinates[y]) if x in self.model.states
        ]
        require(self.model, used, self.values)
        state = np.array(np.broadcast_arrays(*[self.values.get(x, np.nan) for x in self.states]), dtype=float)
        found = [given.get(y, value) for y, value in zip(self.variables, self.project(0.0, state), strict=True)]
        return np.array(np.broadcast_arrays(*found), dtype=float)

    # Implicit branches

    def _checked(self, y: Any, names: tuple[sp.Symbol, ...]) -> np.ndarray:
        y = np.asarray(y, dtype=float)
        if y.shape[:1] != (len(names),):
            raise ModelError(
                f"Expected one entry for each of {listing(names)} along the first axis, not the shape {y.shape}."
            )
        return y

    def _evaluate(self, evaluator: Evaluator, t: Any, y: Any) -> np.ndarray:
        y, p = self._checked(y, self.variables), self._arguments(evaluator)
        return evaluator(t, self._with_roots(t, y) if self.description.roots else y, p)

    def _differentiate(self, evaluator: Evaluator, t: Any, y: Any) -> np.ndarray:
        y, p, size = self._checked(y, self.variables), self._arguments(evaluator), len(self.variables)
        if not self.description.roots:
            return evaluator.jacobian(t, y, p)
        point = self._with_roots(t, y)
        outer, inner = (
            evaluator.jacobian(t, point, p),
            self._residuals.jacobian(t, point, self._arguments(self._residuals)),
        )
        inner = np.moveaxis(inner, (0, 1), (-2, -1))
        shift = np.moveaxis(np.linalg.solve(inner[..., size:], inner[..., :size]), (-2, -1), (0, 1))
        return outer[:, :size] - _times(outer[:, size:], shift)

    def _with_roots(self, t: Any, y: np.ndarray) -> np.ndarray:
        if any(map(np.ndim, self._arguments(self._residuals))):
            raise ModelError("An implicit branch is followed for one set of parameter values at a time.")
        if y.ndim == 1 and not np.ndim(t):
            return np.concatenate([y, self.roots(t, y)])
        points = np.array(np.broadcast_arrays(t, *y, np.zeros(y.shape[1:]))[:-1])
        columns = [self._with_roots(column[0], column[1:]) for column in points.reshape(len(points), -1).T]
        return np.array(columns).T.reshape(-1, *points.shape[1:])

    @cached_property
    def _newton(self) -> tuple[Evaluator, tuple[np.ndarray, ...]]:
        """The residuals and their derivatives in the roots as one routine, and the places of the derivatives."""
        residuals = self.description.residuals
        slopes, places = residuals.jacobian(self.description.roots)
        both = Routine.of(dict(residuals.steps + slopes.steps), residuals.outputs + slopes.outputs)
        return Evaluator(both, self.model.time, self._rhs.variables), tuple(
            np.array(places, dtype=int).reshape(-1, 2).T
        )

    def _equations(self, point: np.ndarray, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (evaluator, places), size = self._newton, len(roots)
        values = np.array(evaluator.compiled([*point.tolist(), *roots.tolist(), *self._arguments(evaluator)]))
        slope = np.zeros((size, size))
        slope[places] = values[size:]
        return values[:size], slope

    def roots(self, t: float, y: Any) -> np.ndarray:
        """The implicit unknowns at one point."""
        point = np.array([t, *y], dtype=float)
        if not np.isfinite(point).all():
            return np.full(len(self.description.roots), np.nan)
        self._anchor = follow(self._equations, self._anchor or self._first_root(point), point)
        return self._anchor.root

    def restart(self, t: float | None = None, y: Any = None, roots: Any = None) -> None:
        """Follow the implicit branch from near these roots at this point; by default, from the initial state again."""
        self._anchor = None
        if roots is not None and len(roots):
            self._anchor = newton(self._equations, np.array([t, *y], dtype=float), roots, patient=True)
            if self._anchor is None:
                raise NumericalError(f"No root of the implicit equations was found at t = {t:.6g}.")

    def jump(self, t: float, y: np.ndarray, gap: float) -> np.ndarray:
        """From the end of a branch: the slow variables a time `gap` later, on the root that the fast dynamics reach."""
        held = [*(y + gap * self.rhs(t, y)), *self.roots(t, y)]  # only the slow variables move past the fold
        t += gap
        end = self._layer.settle(self._equilibrium(t, held, self._arguments(self._equilibrium)), self.values, t).state
        y = self.project(t, end)
        self.restart(t, y, [end[self.states.index(x)] for x in self.description.roots])
        if abs(self.equilibrium(t, y) - end).max() > 1e-5 * abs(end).max():
            raise NumericalError("The fast dynamics leave for another branch.")
        return y

    def _first_root(self, point: np.ndarray) -> Anchor:
        roots = self.description.roots
        if self.reduction is None and all(x in self.values for x in (*self.states, *roots)):
            guess = np.array([self.values[x] for x in roots])
            if found := newton(self._equations, np.array([0.0, *self.start]), guess, patient=True):
                return found
        elif self.reduction is not None and all(x in self.values for x in self.states):
            end = self.settled.state
            guess = np.array([end[self.states.index(x)] for x in roots])
            found = newton(self._equations, np.array([0.0, *self.project(0.0, end)]), guess, patient=True)
            if found and abs(found.root - guess).max() <= 1e-5 * abs(end).max():
                return found
        options = list(self._admissible_roots(point))
        if not options or any(not np.allclose(other.root, options[0].root, rtol=1e-6) for other in options):
            many = "several admissible roots" if options else "no admissible root that could be found"
            raise NumericalError(
                f"The equations for {listing(roots)} have {many}. Give an initial state near the one you mean."
            )
        return options[0]

    def _admissible_roots(self, point: np.ndarray) -> Iterator[Anchor]:
        roots = self.description.roots
        signed = np.array([x.name in self.model.signed for x in roots])
        for size, side in itertools.product(np.logspace(-6, 4, 21), (1, -1)[: 1 + bool(signed.any())]):
            self._anchor = found = newton(self._equations, point, np.where(signed, side * size, size), patient=True)
            if found is None:
                continue
            state = dict(
                zip(
                    self.states,
                    self.equilibrium(point[0], point[1:]) if self.reduction else point[1:],
                    strict=True,
                )
            )
            state |= dict(zip(roots, found.root, strict=True))
            feasible = all(value >= -1e-12 or x.name in self.model.signed for x, value in state.items())
            if feasible and (
                not self.reduction or attracts(list(self.fast_eigenvalues(point[0], point[1:])), self.discrete)
            ):
                yield found
        self._anchor = None

    def __repr__(self) -> str:
        kind = "map" if self.discrete else "flow"
        return f"Numeric functions of a {kind} in {listing(self.variables) or 'no variables'}"


def _times(left: np.ndarray, right: Any) -> np.ndarray:
    """The matrix product in the first two axes."""
    return np.einsum("ij...,jk...->ik...", left, right)
