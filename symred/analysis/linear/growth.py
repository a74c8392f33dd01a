"""`growth`: the long-run behaviour of a linear map, full and aggregated."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp

from symred import bounds
from symred.algebra.expressions import differentiate, is_linear
from symred.analysis.findings import by_symbol, paragraph
from symred.analysis.linear.models import linear_model
from symred.analysis.linear.products import BATCHES, Cycle, Matrices, batch_growth, dominant, product, standard_error
from symred.errors import MissingValueError, ModelError, ReductionError, warn
from symred.model.general import any_size
from symred.model.mapping import SymbolMap
from symred.model.maps import DiscreteModel
from symred.numerics.description import System, model_of
from symred.numerics.functions import Values, lambdify
from symred.numerics.integration import orbit
from symred.numerics.validity import concerns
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
    _batches: np.ndarray | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for matrix in (*self.matrices, self.matrix):
            if matrix is not None:
                matrix.flags.writeable = False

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
            error = f" ± {self.difference_error:.2g}" if self.difference_error else ""
            blocks.append(f"The rates differ by {self.difference:.3g}{error}.")
        small = self.aggregated
        if small and small.matrix is not None and len(small.variables) <= SHOWN:
            rows = np.array2string(small.matrix, precision=6, max_line_width=200).splitlines()
            span = "" if small.period == 1 else ", over a cycle"
            blocks.append("\n  ".join([f"Aggregated matrix in {listing(small.variables, SHOWN)}{span}", *rows]))
        elif not small and self.reduction:
            blocks.append(self.reduction.compact.sheet().text())
        if self.notes:
            blocks.append(paragraph("Notes", self.notes))
        return "\n\n".join(blocks)


def _table(sides: dict[str, Projection]) -> str:
    maps = list(sides.values())
    averaged = any(p.period is None for p in maps)
    rates = [f"{p.rate:.7g}" if p.period else f"{p.rate:.7g} ± {p.standard_error:.2g}" for p in maps]
    rows = [["", *sides]] if any(sides) else []
    rows.append(["long-run growth rate" if averaged else "growth rate", *rates])
    if not averaged and any(p.period != 1 for p in maps):
        steps = math.lcm(*[p.period or 1 for p in maps])
        with np.errstate(over="ignore"):
            rows.append([f"over a cycle of {steps}", *[f"{np.float64(p.rate) ** steps:.7g}" for p in maps]])
    for heading, name in (("stable structure", "lifted_structure"), ("reproductive value", "lifted_values")):
        columns = [getattr(p, name) or {} for p in maps]
        states = list(next(filter(None, columns), ()))
        rows += [[f"{heading}, {x}", *[f"{c[x]:.7g}" if c else "none" for c in columns]] for x in states[:SHOWN]]
        if len(states) > SHOWN:
            rows.append([f"and {len(states) - SHOWN} more", *[""] * len(maps)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


@bounds.shallow
@any_size()
def growth(system: System, *, params: Values = None, repeat: int | None = None, until: float | None = None) -> Growth:
    """Find the growth rate, stable structure and reproductive values of a linear map and of its aggregated map.

    Args:
        system: A linear map, such as `linear_model` builds, or its reduction.
        params: {name: value} in place of the model's own values.
        repeat: The number of fast steps in each generation, in place of the model's.
        until: Where the matrices do not repeat, as in a random environment, the rate is an average up to this time.

    Returns:
        A `Growth`. Its `full` and `aggregated` each have `rate`, `structure` and `reproductive_values`.

    Example:
        >>> import symred as sr
        >>> model = sr.linear_model([[0.5, 0.5], [0.5, 0.5]], [[2, 0], [0, 1]], repeat=10)
        >>> round(sr.growth(model).aggregated.rate, 6)
        1.5
    """
    model = model_of(system)
    if not isinstance(model, DiscreteModel):
        raise ModelError("growth is for linear maps. For a flow, sr.equilibria gives the eigenvalues at 0.")
    horizon = None if until is None else model.with_values(until=until).until
    notes: list[str] = []
    full = _matrices(model, params, repeat, notes)
    reduction = system if isinstance(system, Reduction) else _reduction(model, params, notes)
    aggregated = _matrices(reduction, params, repeat, notes if full else []) if reduction else None
    if not (full or aggregated or reduction and _is_linear(reduction.equations)):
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


def _reduction(model: DiscreteModel, params: Values, notes: list[str]) -> Reduction | None:
    if not model.fast and model.eps is None:
        return None
    try:
        return reduce(model, params=params)
    except ReductionError as problem:
        notes.append(f"There is no aggregated map. {problem}")
        warn(notes[-1])
        return None


def _is_linear(equations: SymbolMap[sp.Expr]) -> bool:
    return all(is_linear(value, equations.keys()) for value in equations.values())


def _projection(matrices: Matrices, until: float | None) -> Projection:
    if not matrices.size:
        raise ModelError("The fast map conserves nothing, so the aggregated map has no variables and no growth rate.")
    cycle = matrices.cycle()
    return _cyclic(matrices, cycle) if cycle else _averaged(matrices, until)


def _cyclic(matrices: Matrices, cycle: Cycle) -> Projection:
    numeric, steps = matrices.numeric, list(matrices.over(*cycle))
    matrix, logarithm = product(steps)
    modulus, w, v, remark = dominant(matrix)
    notes = [remark] if remark else []
    if cycle.start:
        notes.append("the coefficients settle, and these are the figures of their limit")
    with np.errstate(over="ignore", invalid="ignore"):
        rate, factor = modulus ** (1 / cycle.period) * math.exp(logarithm / cycle.period), np.exp(logarithm)
        matrix, cycle_rate = matrix * factor, float(modulus * factor)
    rates = Projection(numeric.variables, rate, 0.0, cycle.period, tuple(steps), matrix, cycle_rate, notes=tuple(notes))
    if w is None or v is None:
        return rates
    state, values = w, v
    if numeric.reduction is not None:  # the full state comes from the step before, and not from the lift
        last = product([np.eye(len(w)), *steps[:-1]])[0] @ w
        state = numeric.advance(matrices.time(cycle.start + cycle.period - 1), last)
        state = state / (state.sum() or 1.0)
        values = v @ numeric.project(matrices.time(cycle.start), np.eye(len(state)))
        values = values / (values @ state)
    return replace(
        rates,
        structure=by_symbol(numeric.variables, w),
        reproductive_values=by_symbol(numeric.variables, v),
        lifted_structure=by_symbol(numeric.states, state),
        lifted_values=by_symbol(numeric.states, values),
    )


def _averaged(matrices: Matrices, until: float | None) -> Projection:
    step = matrices.numeric.step
    count = round(min(UNTIL / step, MOST_STEPS) if until is None else until / step)
    bounds.check("steps", count, f"The average would take {count:,} steps", "Lower until.")
    if count < 10 * (BATCHES + 1):
        raise ModelError(f"An average needs {10 * (BATCHES + 1)} steps or more, and until gives {count}. Raise it.")
    batches, seen = batch_growth(matrices, count)
    rate, error = math.exp(batches.mean()), standard_error(batches)
    notes = [] if matrices.random else ["no period was found, and the rate is an average over time"]
    swing = error * math.sqrt(BATCHES) * count / BATCHES  # of the logarithm over a batch; small if quasi-periodic
    if swing > 2 and np.corrcoef(batches[1:], batches[:-1])[0, 1] > 0.6:
        notes.append("the growth drifts or changes slowly, so the standard error is too small")
        warn(f"Up to t = {count * step:g} {notes[-1]}. Raise until.")
    variables = matrices.numeric.variables
    return Projection(variables, rate, rate * error, None, tuple(seen), notes=tuple(notes), _batches=batches)
