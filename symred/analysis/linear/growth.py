"""`growth`: the long-run behaviour of a linear map, full and aggregated."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy as sp

from symred import bounds
from symred.algebra.expressions import differentiate, substitute, symbols_in
from symred.analysis.findings import by_symbol, paragraph
from symred.analysis.linear.models import linear_model
from symred.analysis.linear.products import BATCHES, Cycle, Matrices, batch_growth, dominant, product, standard_error
from symred.errors import MissingValueError, ModelError, ReductionError, warn
from symred.model.mapping import SymbolMap
from symred.numerics.description import System, model_of
from symred.numerics.functions import Values, lambdify
from symred.numerics.integration import orbit
from symred.numerics.watching import concerns
from symred.printing.names import listing
from symred.reduction.reduce import reduce
from symred.reduction.result import Reduction

__all__ = ["Growth", "Projection", "growth", "linear_model"]
UNTIL, MOST_STEPS = 20_000, 200_000  # of an average, unless the caller says otherwise
SHOWN = 12  # rows of a table


@dataclass(frozen=True, repr=False, eq=False)
class Projection:
    """One linear map. `rate` is the factor by which a population grows in each step, in the long run."""

    variables: tuple[sp.Symbol, ...]
    rate: float
    standard_error: float  # of `rate`; 0 unless it is an average
    period: int | None  # in steps; None if the matrices do not repeat
    matrices: tuple[np.ndarray, ...]  # of each step of the cycle; or the different ones, in the order first met
    matrix: np.ndarray | None = None  # their product over the cycle
    cycle_rate: float | None = None
    structure: SymbolMap[float] | None = None  # at the start of a cycle; adds up to 1
    reproductive_values: SymbolMap[float] | None = None  # their mean over the structure is 1
    lifted_structure: SymbolMap[float] | None = None  # the same two, for the states of the full model
    lifted_values: SymbolMap[float] | None = None
    notes: tuple[str, ...] = ()
    _batches: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for matrix in (*self.matrices, *[self.matrix] * (self.matrix is not None)):
            matrix.flags.writeable = False  # type: ignore[union-attr]

    def __repr__(self) -> str:
        return _table({"": self})


@dataclass(frozen=True, repr=False, eq=False)
class Growth:
    """`aggregated` is None if there is no reduction. Either is None if values are missing; `notes` says so."""

    full: Projection | None
    aggregated: Projection | None
    reduction: Reduction | None
    notes: tuple[str, ...]

    @property
    def formula(self) -> sp.ImmutableMatrix | None:
        """The aggregated matrix in the model's own symbols."""
        if self.reduction is None:
            return None
        equations = self.reduction.equations
        return sp.ImmutableMatrix([[differentiate(v, {y: sp.S.One}) for y in equations] for v in equations.values()])

    @property
    def difference(self) -> float | None:
        """The full model's growth rate less the aggregated one's."""
        return self.full.rate - self.aggregated.rate if self.full and self.aggregated else None

    @property
    def difference_error(self) -> float | None:
        """Its standard error. Both meet the same environments, so it is far below that of either rate."""
        if not (self.full and self.aggregated):
            return None
        runs = [p.rate * p._batches for p in (self.full, self.aggregated) if p._batches is not None and p.rate]
        return standard_error(runs[0] - sum(runs[1:])) if runs else 0.0

    def __repr__(self) -> str:
        sides = {name: side for name in ("full", "aggregated") if (side := getattr(self, name))}
        blocks = [_table(sides)] if sides else []
        if self.difference is not None:
            error = f" ± {self.difference_error:.2g}" * bool(self.difference_error)
            blocks.append(f"The rates differ by {self.difference:.3g}{error}.")
        found = self.aggregated
        if found and found.matrix is not None and len(found.variables) <= SHOWN:
            rows = np.array2string(found.matrix, precision=6, max_line_width=200).splitlines()
            heading = f"Aggregated matrix in {listing(found.variables, SHOWN)}" + ", over a cycle" * (found.period != 1)
            blocks.append("\n  ".join([heading, *rows]))
        elif not found and self.reduction:
            blocks.append(self.reduction.compact.sheet().text())
        return "\n\n".join(blocks + [paragraph("Notes", self.notes)] * bool(self.notes))


def _table(sides: dict[str, Projection]) -> str:
    maps = list(sides.values())
    averaged = any(p.period is None for p in maps)
    rates = [f"{p.rate:.7g}" + f" ± {p.standard_error:.2g}" * (p.period is None) for p in maps]
    rows = [["", *sides]] * any(sides) + [["long-run growth rate" if averaged else "growth rate", *rates]]
    if not averaged and any(p.period != 1 for p in maps):
        steps = math.lcm(*[p.period or 1 for p in maps])
        with np.errstate(over="ignore"):
            rows.append([f"over a cycle of {steps}", *[f"{np.float64(p.rate) ** steps:.7g}" for p in maps]])
    for heading, name in (("stable structure", "lifted_structure"), ("reproductive value", "lifted_values")):
        columns = [getattr(p, name) or {} for p in maps]
        states = list(next(filter(None, columns), ()))
        rows += [[f"{heading}, {x}", *[f"{c[x]:.7g}" if c else "none" for c in columns]] for x in states[:SHOWN]]
        rows += [[f"and {len(states) - SHOWN} more", *[""] * len(maps)]] * (len(states) > SHOWN)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


@bounds.shallow
def growth(system: System, *, params: Values = None, repeat: int | None = None, until: float | None = None) -> Growth:
    """The growth rate, stable structure and reproductive values of a linear map and of its aggregated map.

    Where the matrices do not repeat, as in a random environment, the rate is an average up to the time `until`.
    """
    model = model_of(system)
    if not model.discrete:
        raise ModelError("growth is for linear maps. For a flow, sr.equilibria gives the eigenvalues at 0.")
    horizon = None if until is None else model.with_values(until=until).until
    notes: list[str] = []
    full = _matrices(model, params, repeat, notes)
    reduction = system if isinstance(system, Reduction) else _reduction(model, params, notes)
    aggregated = _matrices(reduction, params, repeat, notes if full else []) if reduction else None
    if not (full or aggregated or reduction and _is_linear(reduction)):
        raise MissingValueError(notes[0])
    sides = [_projection(side, horizon) if side else None for side in (full, aggregated)]
    for name, side in zip(("full", "aggregated"), sides, strict=True):
        notes += [f"In the {name} map {note}." for note in side.notes] if side else []
    if aggregated:
        numeric = aggregated.numeric
        span = min((sides[1] and sides[1].period) or 200, 200) * numeric.step
        for message in concerns(orbit(numeric, numeric.project(0.0, np.ones(len(numeric.states))), span)):
            warn(message)
            notes.append(message)
    return Growth(sides[0], sides[1], reduction, tuple(dict.fromkeys(notes)))


def _matrices(system: System, params: Values, repeat: int | None, notes: list[str]) -> Matrices | None:
    try:
        return Matrices(lambdify(system, params=params, repeat=repeat))
    except MissingValueError as problem:
        notes.append(str(problem))
        return None


def _reduction(model: Any, params: Values, notes: list[str]) -> Reduction | None:
    if not model.fast and model.eps is None:
        return None
    try:
        return reduce(model, params=params)
    except ReductionError as problem:
        notes.append(f"There is no aggregated map. {problem}")
        warn(notes[-1])
        return None


def _is_linear(reduction: Reduction) -> bool:
    equations = reduction.equations
    slopes = [differentiate(value, {y: sp.S.One}) for value in equations.values() for y in equations]
    origin = dict.fromkeys(equations, sp.S.Zero)
    return symbols_in(slopes).isdisjoint(equations) and all(substitute(v, origin) == 0 for v in equations.values())


def _projection(matrices: Matrices, until: float | None) -> Projection:
    if not matrices.size:
        raise ModelError("The fast map conserves nothing, so the aggregated map has no variables and no growth rate.")
    cycle = matrices.cycle()
    return _cyclic(matrices, cycle) if cycle else _averaged(matrices, until)


def _cyclic(matrices: Matrices, cycle: Cycle) -> Projection:
    numeric, steps = matrices.numeric, list(matrices.over(*cycle))
    matrix, logarithm = product(steps)
    modulus, w, v, remark = dominant(matrix)
    notes = [remark] * bool(remark) + ["the coefficients settle, and these are the figures of their limit"] * bool(
        cycle.start
    )
    with np.errstate(over="ignore", invalid="ignore"):
        rate, factor = modulus ** (1 / cycle.period) * math.exp(logarithm / cycle.period), np.exp(logarithm)
        found = Projection(
            numeric.variables, rate, 0.0, cycle.period, tuple(steps), matrix * factor, float(modulus * factor)
        )
    if w is None or v is None:
        return replace(found, notes=tuple(notes))
    state, values = w, v
    if numeric.reduction is not None:  # the full state comes from the step before, and not from the lift
        last = product([np.eye(len(w)), *steps[:-1]])[0] @ w
        state = numeric.advance(matrices.time(cycle.start + cycle.period - 1), last)
        state = state / (state.sum() or 1.0)
        values = v @ numeric.project(matrices.time(cycle.start), np.eye(len(state)))
        values = values / (values @ state)
    return replace(
        found,
        structure=by_symbol(numeric.variables, w),
        reproductive_values=by_symbol(numeric.variables, v),
        lifted_structure=by_symbol(numeric.states, state),
        lifted_values=by_symbol(numeric.states, values),
        notes=tuple(notes),
    )


def _averaged(matrices: Matrices, until: float | None) -> Projection:
    step = matrices.numeric.step
    count = round(min(UNTIL / step, MOST_STEPS) if until is None else until / step)
    bounds.check("steps", count, f"The average would take {count:,} steps", "Lower until.")
    if count < 10 * (BATCHES + 1):
        raise ModelError(f"An average needs {10 * (BATCHES + 1)} steps or more, and until gives {count}. Raise it.")
    batches, seen = batch_growth(matrices, count)
    rate, error = math.exp(batches.mean()), standard_error(batches)
    notes = ["no period was found, and the rate is an average over time"] * (not matrices.random)
    swing = error * math.sqrt(BATCHES) * count / BATCHES  # of the logarithm over a batch; small if quasi-periodic
    if swing > 2 and np.corrcoef(batches[1:], batches[:-1])[0, 1] > 0.6:
        notes.append("the growth drifts or changes slowly, so the standard error is too small")
        warn(f"Up to t = {count * step:g} {notes[-1]}. Raise until.")
    variables = matrices.numeric.variables
    return Projection(variables, rate, rate * error, None, tuple(seen), notes=tuple(notes), _batches=batches)
