"""A check of the invariance equation that shares nothing with the derivation but its result.

The formulas are evaluated with mpmath at random points, at two tiny values of eps. Derivatives are
difference quotients at high precision. No part of the exact kernel is used.
"""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import mpmath
import sympy as sp

from symred.algebra.expressions import calls_in
from symred.errors import ModelError, NoReductionError, NumericalError, ignoring
from symred.evaluation.compiled import Compiled
from symred.evaluation.routine import Routine
from symred.model.flow import Model
from symred.model.general import General, GeneralModel, any_size
from symred.model.mapping import SymbolMap
from symred.model.values import definer, floats
from symred.printing.names import listing, natural
from symred.reduction.result import Reduction

Number: TypeAlias = mpmath.mpf
Vector = list[Number]
DECADES = 20  # eps is 10^-20, and then a tenth of that
AHEAD = 4  # orders beyond the claimed one at which a residual can still be seen
EXTREME = 1e80  # as exp(-E/(R*T)) gives at a random T; beside such terms a residual is only rounding
NUDGES = 6  # short fast steps, by which a residual passes down a chain of small states
SIZES, LAST_SIZE = 4, 12  # how many sizes a general result is checked at, and where the search for them ends
ATTEMPTS = 40  # at real points, and then at complex ones


@dataclass(frozen=True, repr=False)
class Verification:
    """`order` is the power of eps at which the residual starts, or infinity if none is seen."""

    ok: bool
    order: float
    expected: float
    points: int
    failure: str = ""
    sizes: tuple[str, ...] = ()  # at which a general result was checked

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        if not self.ok:
            return f"NOT verified: {self.failure}."
        found = "no residual is seen" if self.order == math.inf else f"the residual starts at eps^{self.order}"
        sizes = f" ({'; '.join(self.sizes)})" if self.sizes else ""
        return f"Verified at {self.points} random points{sizes}: {found}."


def _at_several_sizes(general: General, *, points: int = 3, seed: int = 0) -> Verification:
    """At the least sizes that the model allows, and at larger ones that differ from each other."""
    if isinstance(general, GeneralModel):
        return NotImplemented
    names, checks = [size.name for size in general.full.sizes], dict[str, Verification]()
    free = replace(general, full=general.full.without_values())  # type: ignore[type-var]
    for base in range(1, LAST_SIZE):
        sizes = {name: base if k == base % len(names) or not checks else min(base, 2) for k, name in enumerate(names)}
        try:
            with ignoring():  # the points are random, whatever the model's own values show
                fixed = free.with_sizes(**sizes)
        except (ModelError, NoReductionError):  # its statements overlap, or its network falls apart
            continue
        checks[listing(f"{name} = {size}" for name, size in sizes.items())] = verify(fixed, points=points, seed=seed)
        if len(checks) == SIZES:
            break
    if not checks:
        raise ModelError(f"The model could not be written out at any size below {LAST_SIZE}. Verify `with_sizes(...)`.")
    failure = "; ".join(f"at {sizes}, {check.failure}" for sizes, check in checks.items() if not check)
    worst = min(checks.values(), key=lambda check: check.order)
    return Verification(not failure, worst.order, worst.expected, points * len(checks), failure, tuple(checks))


@any_size(_at_several_sizes)
def verify(reduction: Reduction, *, points: int = 3, seed: int = 0) -> Verification:
    """Test that the manifold is invariant, and the flow on it right, through the reduction's order.

    Args:
        reduction: The result of `reduce`.
        points: The number of random points at which the formulas are evaluated.
        seed: Fixes those points.

    Returns:
        A `Verification`, true if it holds. Its `order` is the power of eps at which the residual starts.

    Example:
        >>> import symred as sr
        >>> sr.verify(sr.reduce(sr.parse("eps*x' = y - x\\ny' = -k*x"), order=1))
        Verified at 3 random points: the residual starts at eps^2.
    """
    if not isinstance(reduction, Reduction) or points < 1:
        raise ModelError("verify takes the result of sr.reduce, and at least one point.")
    expected = math.inf if reduction.form.kind == "generation" or reduction.is_exact else reduction.order + 1
    with mpmath.workdps(2 * DECADES * (reduction.order + AHEAD + 2)):
        probe = _Probe(reduction, random.Random(seed))
        samples = [probe.orders() for _ in range(points)]
    worst = {what: min(orders[what] for orders in samples) for what in samples[0]}
    where = f" at eps^{{}}, where order {reduction.order} needs eps^{expected}" if expected < math.inf else ""
    failures = [f"{what} fails{where.format(order)}" for what, order in worst.items() if order < expected]
    return Verification(not failures, min(worst.values()), expected, points, "; ".join(failures))


class _Probe:
    def __init__(self, reduction: Reduction, source: random.Random) -> None:
        self.reduction, self.source = reduction, source
        model, compact = reduction.limit or reduction.full, reduction.compact
        self.model, self.eps = model, reduction.form.eps
        self.slow, self.roots = list(compact.equations), list(compact.constraints)
        named = {name: model.in_slow_time(value) for name, value in model.definitions.items()}
        moves = model.rates if isinstance(model, Model) else {x: model.in_slow_time(v) for x, v in model.slow.items()}
        fast = list(getattr(model, "fast", {}).values())
        coordinates = [reduction.branch.coordinates[y] for y in self.slow]
        outer = [Routine.of(named, formulas) for formulas in (moves.values(), fast, coordinates)]
        parts = {x: compact.manifold[x] for x in model.states}, compact.equations, compact.constraints
        inner = [Routine.of(compact.definitions, formulas.values()) for formulas in parts]
        everything = [expr for routine in outer + inner for expr in routine.expressions]
        inputs = frozenset().union(*(routine.inputs for routine in outer + inner))
        self.parameters = sorted(inputs - {model.time, self.eps, *model.states, *self.slow}, key=natural)
        self._define = definer(model._replace(functions=self._test_functions(everything)))
        self.move, self.fast, self.project = (self._function(r, model.states) for r in outer)
        self._lift, self._flow, self._residual = (self._function(r, self.slow + self.roots) for r in inner)
        self._own = floats(reduction.full) | floats(reduction.equations_only)
        self._own_first = False
        self.values: Vector = []
        self.guess: Vector = []

    def _test_functions(self, exprs: list[sp.Expr]) -> SymbolMap[sp.Lambda]:
        """A different smooth, positive function for each unspecified one."""

        def wave(args: Sequence[sp.Symbol]) -> sp.Expr:
            a, b, *weights = (sp.Rational(self.source.randint(30, 99), 100) for _ in range(len(args) + 2))
            return a * sp.exp(sp.sin(b + sum(w * arg for w, arg in zip(weights, args, strict=True))))

        arguments = {call.name: sp.symbols(f"u:{len(call.args)}", cls=sp.Dummy) for call in calls_in(exprs)}
        functions = {sp.Symbol(name): sp.Lambda(args, wave(args) + wave(args)) for name, args in arguments.items()}
        return SymbolMap(functions)

    def _function(self, routine: Routine, variables: Iterable[sp.Symbol]) -> Callable[[Number, Number, Vector], Vector]:
        steps = tuple((name, self._define(value)) for name, value in routine.steps)
        defined = Routine(steps, tuple(map(self._define, routine.outputs)))
        compiled = Compiled(defined, [self.eps, self.model.time, *variables, *self.parameters]).precise()
        return lambda eps, t, x: compiled([eps, t, *x, *self.values])

    def _draw(self, count: int) -> Vector:
        return [mpmath.mpf(self.source.uniform(0.3, 1.7)) for _ in range(count)]

    def _near(self, own: Mapping[sp.Symbol, float], symbols: Sequence[sp.Symbol]) -> Vector:
        """Within 7% of the model's own values, where a root is known to exist. Without one, anywhere."""
        drawn = self._draw(len(symbols))
        return [own[s] * (0.9 + d / 10) if own.get(s) else d for s, d in zip(symbols, drawn, strict=True)]

    def orders(self) -> dict[str, float]:
        """At one random point: the order in eps at which each identity first fails."""
        for attempt in range(ATTEMPTS):
            own, real = self._own if (attempt + self._own_first) % 2 else {}, attempt < ATTEMPTS / 2
            self.values, (t, *y) = self._near(own, self.parameters), self._draw(1) + self._near(own, self.slow)
            self.guess = self._near(own, self.roots)
            if not real:  # off the real line, where a difference quotient would straddle the cut of a root
                y, self.guess = [v * (1 + 0.3j) for v in y], [g * (1 + 1j) for g in self.guess]
            try:
                with mpmath.workdps(45):  # most starts fail, so the root is first sought at few digits
                    self._with_roots(mpmath.mpf(10) ** -DECADES, t, y)
                large, small = (self._residuals(mpmath.mpf(10) ** -d, t, y) for d in (DECADES, DECADES + 1))
            except (ArithmeticError, ValueError, TypeError):
                continue  # a pole, a root that Newton's method missed, or a comparison of complex numbers
            numbers = [value for values in large.values() for value in values]
            if all(mpmath.isfinite(value) and not (real and isinstance(value, mpmath.mpc)) for value in numbers):
                self._own_first = bool(own)
                return {what: self._order(large[what], small[what]) for what in large}
        raise NumericalError(
            "No random point was found at which the formulas can be evaluated, so nothing is verified."
        )

    def _order(self, large: Vector, small: Vector) -> float:
        noise = mpmath.mpf(10) ** -((DECADES + 1) * (self.reduction.order + AHEAD + 1))
        seen = [(abs(a), abs(b)) for a, b in zip(large, small, strict=True) if abs(b) > noise]
        return min((round(float(mpmath.log10(max(a, noise) / b))) for a, b in seen), default=math.inf)

    def _with_roots(self, eps: Number, t: Number, y: Vector) -> Vector:
        if self.roots:
            self.guess = _newton(lambda roots: self._residual(eps, t, y + self._sized(eps, roots)), self.guess)
        return y + self._sized(eps, self.guess)

    def _sized(self, eps: Number, roots: Vector) -> Vector:
        """A root of size eps is sought in that unit, or no guess would come near it."""
        scaling = self.reduction.form.scaling
        return (
            [r * eps ** scaling.sizes.get(x, 0) for x, r in zip(self.roots, roots, strict=True)] if scaling else roots
        )

    def lift(self, eps: Number, t: Number, y: Vector) -> Vector:
        return self._lift(eps, t, self._with_roots(eps, t, y))

    def _residuals(self, eps: Number, t: Number, y: Vector) -> dict[str, Vector]:
        z, g = self.lift(eps, t, y), self._flow(eps, t, self._with_roots(eps, t, y))
        if max(map(abs, self.move(eps, t, [value * 1.01 for value in z]))) > EXTREME or max(map(abs, z)) > EXTREME:
            raise OverflowError
        residuals = {"the definition of the slow variables": _minus(self.project(eps, t, z), y)}
        if self.reduction.form.kind == "generation" and not self.reduction.is_exact:
            anywhere = self._draw(len(z))
            before, after = self.project(eps, t, anywhere), self.project(eps, t, self.fast(eps, t, anywhere))
            return residuals | {
                "the fixed point of the fast map": _minus(self.fast(eps, t, z), z),
                "the conservation of the slow variables": _minus(after, before),
                "the aggregated map": _minus(self.project(eps, t + 1, self.move(eps, t, z)), g),
            }
        if self.model.discrete:
            residual = _minus(self.lift(eps, t + eps, g), self.move(eps, t, z))
        else:
            along = _derivative(lambda point: self.lift(eps, point[0], point[1:]), [t, *y], [1, *g])
            residual = [eps * r for r in _minus(along, self.move(eps, t, z))]
        if self.reduction.is_exact:
            return residuals | {"the reduced system": residual}
        nearby = self._nudged(eps, t, z, residual)
        drift = [r / eps for r in self._along_manifold(eps, t, y, z, [residual, nearby])]
        return residuals | {"the invariance of the manifold": residual + nearby, "the flow on the manifold": drift}

    def _increment(self, eps: Number, t: Number, state: Vector) -> Vector:
        moved = self.move(eps, t, state)
        return _minus(moved, state) if self.model.discrete else [eps * rate for rate in moved]

    def _nudged(self, eps: Number, t: Number, z: Vector, residual: Vector) -> Vector:
        """The residual a little way towards the true manifold. Its order drops if a term is not uniform there."""
        motion = [r + change for r, change in zip(residual, self._increment(eps, t, z), strict=True)]
        for _ in range(min(NUDGES, len(z))):
            damping = 10 * max(1, max(map(abs, residual)) / eps ** (self.reduction.order + 1))
            z = _minus(z, [r / damping for r in residual])
            residual = _minus(motion, self._increment(eps, t, z))
        return residual

    def _along_manifold(self, eps: Number, t: Number, y: Vector, z: Vector, residuals: list[Vector]) -> Vector:
        """The part of each residual that the fast dynamics do not absorb: eps times the error of the flow."""
        if len(self.reduction.branch.conserved) == len(y):
            return [d for r in residuals for d in _derivative(lambda state: self.project(eps, t, state), z, r)]
        top = _columns(lambda state: self._increment(eps, t, state), z)
        top += _columns(lambda point: self.lift(eps, t, point), y)
        bottom = _columns(lambda state: self.project(eps, t, state), z) + [[0] * len(y)] * len(y)
        matrix = mpmath.matrix([a + b for a, b in zip(top, bottom, strict=True)]).T
        return [d for r in residuals for d in list(mpmath.lu_solve(matrix, r + [0] * len(y)))[len(z) :]]


def _minus(left: Vector, right: Vector) -> Vector:
    return [a - b for a, b in zip(left, right, strict=True)]


def _derivative(function: Callable[[Vector], Vector], point: Vector, direction: Vector) -> Vector:
    step = mpmath.mpf(10) ** -(mpmath.mp.dps // 3) / (max(map(abs, direction), default=0) or 1)
    ahead, behind = (function([p + h * d for p, d in zip(point, direction, strict=True)]) for h in (step, -step))
    return [difference / (2 * step) for difference in _minus(ahead, behind)]


def _columns(function: Callable[[Vector], Vector], point: Vector) -> list[Vector]:
    return [_derivative(function, point, [int(i == j) for i in range(len(point))]) for j in range(len(point))]


def _newton(function: Callable[[Vector], Vector], point: Vector) -> Vector:
    tolerance = mpmath.mpf(10) ** -(mpmath.mp.dps * 2 // 3)
    for _ in range(50):
        step = list(mpmath.lu_solve(mpmath.matrix(_columns(function, point)).T, function(point)))
        size = max(abs(s) / max(1, abs(p)) for s, p in zip(step, point, strict=True))
        point = _minus(point, [s / max(1, size / 2) for s in step])
        if size < tolerance:
            return point
    raise ArithmeticError
