"""`bifurcations`: curves of equilibria in one parameter, and the points at which their stability changes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import compress, pairwise

import numpy as np
import sympy as sp

from symred import bounds
from symred.analysis.bifurcations.continuation import Node, Path
from symred.analysis.bifurcations.crossings import Crossing, crossings
from symred.analysis.dynamics import Dynamics
from symred.analysis.equilibria.listing import FORCED
from symred.analysis.equilibria.rest_points import rest_points
from symred.analysis.findings import Findings, by_symbol, coordinates, paragraph
from symred.analysis.systems import LIMIT_NOTE, Name, in_the_long_run
from symred.errors import ModelError, warn
from symred.model.general import any_size
from symred.model.mapping import SymbolMap, name_of
from symred.model.values import floats
from symred.numerics.description import System, model_of
from symred.numerics.functions import Values, lambdify
from symred.printing.names import listing
from symred.progress import track
from symred.reduction.result import Reduction
from symred.reduction.timescales.slowfast import AnyModel
from symred.solvers.tolerances import SAME

SEEDS = (0.5113, 0.0037, 0.9961, 0.2591, 0.7577)  # places in the interval; none is round, as a bifurcation may be
BESIDE = 1.13e-4  # of the model's own value: how far to either side curves start, as it may be a bifurcation
MOST_CURVES = 200


@dataclass(frozen=True, repr=False)
class Bifurcation:
    kind: str
    parameter: sp.Symbol
    value: float
    state: SymbolMap[float]
    lifted: SymbolMap[float]  # every state of the full model
    eigenvalue: complex  # the one on the border
    period: float | None  # of the oscillation that sets in
    holds: bool  # whether a reduction is valid here

    def __repr__(self) -> str:
        period = f"; period {self.period:.6g}" if self.period else ""
        invalid = "" if self.holds else "; the reduction does not hold here"
        return f"{self.kind} at {self.parameter} = {self.value:.8g} ({coordinates(self.state)}{period}{invalid})"


@dataclass(frozen=True, repr=False, eq=False)
class Curve:
    """Equilibria at the parameter's `values`, all `stable` or all not. Index it by any variable or state."""

    values: np.ndarray
    series: SymbolMap[np.ndarray]
    stable: bool
    holds: bool  # whether a reduction is valid along most of it

    def __post_init__(self) -> None:
        for values in (self.values, *self.series.values()):
            values.flags.writeable = False

    def __getitem__(self, key: Name) -> np.ndarray:
        return self.series[key]

    def __repr__(self) -> str:
        span = f"from {self.values.min():.6g} to {self.values.max():.6g}"
        return f"Equilibria {span}, {'stable' if self.stable else 'not stable'}"


@dataclass(frozen=True, repr=False, eq=False)
class Bifurcations(Findings[Bifurcation]):
    """The bifurcations in order of the parameter, and the `curves` of the diagram."""

    parameter: sp.Symbol
    interval: tuple[float, float]
    curves: tuple[Curve, ...]
    system: System

    def __repr__(self) -> str:
        count = f"{len(self) or 'No'} bifurcation{'s' if len(self) > 1 else ''}"
        where = f"for {self.parameter} from {self.interval[0]:g} to {self.interval[1]:g}"
        return paragraph(f"{count} found {where}", [*map(repr, self), *self.notes])


@bounds.shallow
@any_size()
def bifurcations(
    system: System,
    parameter: Name,
    interval: tuple[float, float],
    *,
    params: Values = None,
    initial: Values = None,
    repeat: int | None = None,
) -> Bifurcations:
    """Follow the feasible equilibria while a parameter, or an initial value that sets a total, crosses an interval.

    Curves start from the equilibria at the model's own value and at five others, and from each branch point. A closed
    curve that lies between those values is missed, and so are two bifurcations that undo each other within one step.

    Args:
        system: a model or a reduction.
        parameter, interval: the name to vary, and its least and greatest value.
        params, initial, repeat: as in `simulate`.

    Returns:
        A sequence of points, each with `kind`, `value` and `state`, and the `curves` of the diagram.

    Example:
        >>> import symred as sr
        >>> sr.bifurcations(sr.parse("x' = x*(r - 1 - x)"), "r", (0, 3))[0]
        transcritical at r = 1 (x = 0)
    """
    low, high = _checked(interval)
    symbol, is_state = _parameter(system, parameter)
    own = _own_value(system, symbol, params, initial)
    middle = {symbol: float(f"{low + SEEDS[0] * (high - low):.12g}")}
    params, initial = (params, {**(initial or {}), **middle}) if is_state else ({**(params or {}), **middle}, initial)
    limit = in_the_long_run(system, params)
    dynamics = Dynamics(lambdify(limit, params=params, initial=initial, repeat=repeat), varied=symbol)
    dynamics.require_autonomous(FORCED)
    diagram = _Diagram(Path(dynamics, low, high))
    with np.errstate(all="ignore"):
        diagram.explore(_starting_values(diagram.path, own))
        points = sorted((_bifurcation(diagram.path, crossing) for crossing in diagram.points), key=lambda b: b.value)
    for problem in diagram.problems:
        warn(problem)
    notes = ([] if limit is system else [LIMIT_NOTE]) + diagram.notes + diagram.problems
    if not diagram.curves and not notes:
        notes.append("No feasible equilibrium was found.")
    return Bifurcations(tuple(points), tuple(dict.fromkeys(notes)), symbol, (low, high), tuple(diagram.curves), system)


def _checked(interval: tuple[float, float]) -> tuple[float, float]:
    try:
        low, high = sorted(map(float, interval))
    except (TypeError, ValueError):
        low = high = math.nan
    if isinstance(interval, str) or not -math.inf < low < high < math.inf:
        raise ModelError(f"The interval must be two different numbers, such as (20, 50), not {interval!r}.")
    return low, high


def _parameter(system: System, name: Name) -> tuple[sp.Symbol, bool]:
    model = model_of(system)
    parameters = SymbolMap(dict.fromkeys([*model.parameters, *model.params, *_free_in_values(model)]))
    states = SymbolMap(dict.fromkeys([*model.states, *(system.globals if isinstance(system, Reduction) else ())]))
    if name in parameters or name in states:
        return parameters.symbol(name) or states.symbol(name), name not in parameters
    hint = f" To vary the function {name}, put a parameter in its definition." if name in model.functions else ""
    raise ModelError(f"There is no parameter {name_of(name)} to vary. There are: {listing(parameters, 30)}.{hint}")


def _free_in_values(model: AnyModel) -> list[sp.Symbol]:
    """Parameters that only the values of others use."""
    inner = [f.expr.free_symbols - set(f.variables) for f in model.functions.values()]
    used = set().union(*inner, *(value.free_symbols for value in (*model.params.values(), *model.initial.values())))
    return sorted(used - {model.time, *model.states}, key=str)


def _own_value(system: System, symbol: sp.Symbol, params: Values, initial: Values) -> float:
    """What is varied, at the values of the model and of the call; NaN if they leave it open."""
    totals = system.globals if isinstance(system, Reduction) else SymbolMap()
    given = {totals.symbol(key): value for key, value in (initial or {}).items() if key in totals}
    states = {key: value for key, value in (initial or {}).items() if key not in totals}
    values = floats(model_of(system).with_values(params, states))
    value = sp.sympify(given.get(symbol, totals.get(symbol, symbol))).xreplace(values)
    return float(value) if sp.sympify(value).is_number else math.nan


def _starting_values(path: Path, own: float) -> list[float]:
    """Spread over the interval, and beside the model's own value, where an isola is likeliest to matter."""
    digits = 4 + int(np.log10(1 + abs(path.low) / (path.high - path.low)))
    spread = [float(f"{path.value(place):.{digits}g}") for place in SEEDS]
    shift = BESIDE * min(abs(own) or math.inf, path.high - path.low)
    return spread + [float(f"{x:.12g}") for x in (own - shift, own + shift) if path.low < x < path.high]


class _Diagram:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.followed: list[list[Node]] = []
        self.points: list[Crossing] = []
        self.curves: list[Curve] = []
        self.notes: list[str] = []
        self.problems: list[str] = []

    def explore(self, values: list[float]) -> None:
        """Curves on the boundary come first, since a branch point is regular within its face."""
        pending = sorted(self._seeds(values), key=lambda node: np.count_nonzero(node.x))
        for _ in track(range(MOST_CURVES), "Curves of equilibria"):
            while pending and self._is_known(pending[0]):
                pending.pop(0)
            if not pending:
                return
            pending += [node for node in self._add(pending.pop(0)) if self.path.is_inside(node)]
        self.problems.append(f"Only the first {MOST_CURVES} curves of equilibria were followed.")

    def _seeds(self, values: list[float]) -> list[Node]:
        path, points = self.path, []
        for value in values:
            found = rest_points(path.at(path.place(value)))
            points += [np.append(u, path.place(value)) for u in found.points]
            if found.continuum:
                self.problems[:] = ["Some equilibria are not isolated, and cannot be followed."]
        sizes = abs(np.array(points).reshape(len(points), len(path.floor) + 1)[:, :-1])
        least = np.where(sizes > 0, sizes, np.inf).min(axis=0, initial=np.inf)
        path.floor = np.where(np.isfinite(least), np.maximum(least, 1e-2 * sizes.max(axis=0, initial=0)), path.floor)
        nodes = [path.corrected(x, np.eye(len(x))[-1]) for x in points]
        if lost := [x for x, node in zip(points, nodes, strict=True) if node is None and not self.problems]:
            self.notes.append(f"The singular equilibrium at {self._where(lost[0])} is not followed.")
        return [node for node in nodes if node is not None and path.is_inside(node)]

    def _is_known(self, node: Node) -> bool:
        for nodes in self.followed:
            near = np.linalg.norm((np.array([n.x for n in nodes]) - node.x) / self.path.sizes(node.x), axis=1) < 0.2
            if any(self.path.passes(a, b, node.x) for a, b in compress(pairwise(nodes), near)):
                return True
        return False

    def _add(self, seed: Node) -> list[Node]:
        """Follow the curve through the seed both ways, and return seeds for those that cross it."""
        path = self.path
        ahead, stalled = path.follow(seed)
        closed = len(ahead) > 1 and ahead[-1] is seed
        behind, stalled_behind = ([seed], False) if closed else path.follow(replace(seed, tangent=-seed.tangent))
        for end in compress((ahead[-1], behind[-1]), (stalled, stalled_behind)):
            cause = "it is not smooth, or the fast branch folds" if path.dynamics.reduction else "it is not smooth"
            self.notes.append(f"A curve cannot be followed past {self._where(end.x)}, where {cause}.")
        nodes = [replace(node, tangent=-node.tangent) for node in behind[:0:-1]] + ahead
        self.followed.append(nodes)
        found = [(i, c) for i, c in crossings(path, nodes) if self._is_feasible(c.x)]
        for _, crossing in found:
            if path.at(crossing.x[-1]).is_overcorrected(_exact_zeros(path, crossing.x)):
                where = f"{crossing.kind} point at {path.dynamics.varied} = {path.value(crossing.x[-1]):.6g}"
                self.notes.append(f"Left out: the {where}, where a correction is as large as the term it corrects.")
            elif not any(self._is_same(crossing, other) for other in self.points):
                self.points.append(crossing)
        self._draw(nodes, found)
        return [node for _, crossing in found for node in crossing.branches]

    def _is_feasible(self, x: np.ndarray) -> bool:
        here = self.path.at(x[-1])
        return bool(here.is_feasible(x[:-1], SAME)) and not here.is_off_branch(x[:-1])

    def _is_same(self, a: Crossing, b: Crossing) -> bool:
        return self.path.gap(a.x, b.x) < 1e-4 and (a.kind == b.kind or not (a.eigenvalue.imag or b.eigenvalue.imag))

    def _where(self, x: np.ndarray) -> str:
        dynamics = self.path.dynamics
        return f"{dynamics.varied} = {self.path.value(x[-1]):.6g} ({coordinates(by_symbol(dynamics.variables, x))})"

    def _draw(self, nodes: list[Node], found: list[tuple[int, Crossing]]) -> None:
        """Cut the curve at its bifurcations, and at the edge of what is feasible."""
        path, pieces = self.path, [([], [])]  # type: ignore[var-annotated]
        for i, node in enumerate(nodes):
            inside = path.is_inside(node)
            if inside or len(nodes) > 1 and not any(j == min(i, len(nodes) - 2) for j, _ in found):
                node = node if inside else self._edge(nodes[i - 1 if i else 1], node)
                pieces[-1][0].append(node.x)
                pieces[-1][1].append(node.stable)
            for crossing in (c for j, c in found if j == i):
                pieces[-1][0].append(crossing.x)
                pieces.append(([crossing.x], []))
        if found and len(nodes) > 1 and nodes[-1] is nodes[0]:  # a closed curve is not cut where it was entered
            xs, flags = pieces.pop()
            pieces[0] = (xs + pieces[0][0][1:], flags + pieces[0][1])
        self.curves += [self._curve(xs, 2 * sum(flags) > len(flags)) for xs, flags in pieces if flags and len(xs) > 1]

    def _edge(self, inside: Node, outside: Node) -> Node:
        last = self.path.bracket(inside, outside, lambda node: 1.0 if self.path.is_inside(node) else -1.0)[0]
        if self.path.at(outside.x[-1]).is_off_branch(outside.x[:-1]):
            self.notes.append(f"The implicit branch stops attracting at {self._where(last.x)}, and a curve ends there.")
        return last

    def _curve(self, xs: list[np.ndarray], stable: bool) -> Curve:
        path, numeric = self.path, self.path.dynamics.numeric
        series = dict(zip(numeric.states, np.array([path.at(x[-1]).lifted(x[:-1]) for x in xs]).T, strict=True))
        series |= dict(zip(numeric.variables, np.array(xs).T, strict=False))
        invalid = [x for x in xs if path.at(x[-1]).objection(x[:-1])]
        if stable and invalid:
            first, last = (path.value(pick(x[-1] for x in invalid)) for pick in (min, max))
            span = f"near {first:.3g}" if f"{first:.3g}" == f"{last:.3g}" else f"from about {first:.3g} to {last:.3g}"
            where = f"{path.dynamics.varied} {span}"
            self.notes.append(f"The reduction does not hold at stable equilibria for {where}.")
        return Curve(np.array([path.value(x[-1]) for x in xs]), SymbolMap(series), stable, 2 * len(invalid) < len(xs))


def _exact_zeros(path: Path, x: np.ndarray) -> np.ndarray:
    return np.where(abs(x[:-1]) < 1e-7 * path.floor, 0.0, x[:-1])


def _bifurcation(path: Path, crossing: Crossing) -> Bifurcation:
    here, z = path.at(crossing.x[-1]), crossing.eigenvalue
    u, period = _exact_zeros(path, crossing.x), None
    if crossing.kind in ("hopf", "flip", "neimark-sacker"):
        period = 2 * math.pi / (float(np.angle(z)) / here.numeric.step if here.discrete else z.imag)
    state, lifted = by_symbol(here.variables, u), by_symbol(here.numeric.states, here.lifted(u))
    value = path.value(crossing.x[-1])
    value = 0.0 if abs(value) < 1e-11 * (path.high - path.low) and not path.logarithmic else value
    assert here.varied is not None
    return Bifurcation(crossing.kind, here.varied, value, state, lifted, z, period, not here.objection(u))
