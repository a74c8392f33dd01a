"""A general model or reduction with its values, as functions of arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from symred.algebra.indexed import Family, Key, Sized, Solved, member_name
from symred.errors import MissingValueError, ModelError
from symred.evaluation import arrays
from symred.numerics.general.program import Program, Signature
from symred.numerics.integration import in_words
from symred.printing.names import listing
from symred.solvers.integration import integrate, iterate
from symred.solvers.problem import SPARSE, Problem, Settings, Solution
from symred.solvers.switches import changes

Rates = Callable[[Any, Any], Any]


class ArraySystem:
    """`functions` has an `rhs`, or a `fast_step` and a `slow_step`."""

    def __init__(self, program: Program, functions: dict[str, Signature]) -> None:
        self.program, self.model, self.discrete = program, program.model, program.model.discrete
        self.sized = Sized(self.model.size_values())
        self.variables, self._formulas = functions.get("rhs") or functions["slow_step"]
        self._marks = {} if self.discrete else program.marks(self._formulas, self.variables)
        self.functions = self._bound(functions | {"marks": ((), self._marks)})

    def _bound(self, functions: dict[str, Signature]) -> Any:
        """The source has only numbered names, and nothing of the user's text."""
        names: dict[Key, str] = {}
        parameters = self.program.parameters(functions)
        labels = {name: f"value{k}" for k, (name, _) in enumerate(parameters)}
        self._check_values(parameters)
        source = self.program.source(functions, lambda key: names.setdefault(key, f"v{len(names)}"), labels.__getitem__)
        scope = {**vars(arrays), "special": special, "SimpleNamespace": SimpleNamespace}
        exec(compile(source, "<arrays>", "exec"), scope)  # noqa: S102
        with np.errstate(all="ignore"):
            return scope["bind"]({label: self.program.values[name] for name, label in labels.items()})

    def _check_values(self, parameters: list[Key]) -> None:
        values, states = self.program.values, {family.name for family in self.program.states}
        if missing := [name for name, _ in parameters if name not in values]:
            first = next((name for name in missing if name not in states), missing[0])
            what, word, option = (
                ("initial value", "init", "initial") if first in states else ("value", "param", "params")
            )
            missing = [name for name in missing if (name in states) == (first in states)]
            remedy = f"Add `{word} {first} = ...`, or pass {option}= or --set {first}=..."
            raise MissingValueError(f"There is no {what} for {listing(missing)}. {remedy}")
        for name, count in parameters:
            try:
                value = values[name] if hasattr(values[name], "tocsr") else np.array(values[name], dtype=float)
            except (TypeError, ValueError):
                raise ModelError(f"The values of {name} must be numbers, in rows of equal length.") from None
            if value.ndim not in (0, count):
                raise ModelError(f"{name} has {count} indices, and its values have {value.ndim}.")

    def shape(self, family: Family) -> list[tuple[int, int]]:
        return [(int(self.sized(span.first, {})), int(self.sized(span.last, {}))) for span in family.spans]

    def members(self, family: Family) -> list[sp.Symbol]:
        places = (
            zip(*(axis.tolist() for axis in arrays.grid(self.shape(family))), strict=True) if family.spans else [()]
        )
        return [sp.Symbol(member_name(family.name, place)) for place in places]

    @cached_property
    def names(self) -> list[sp.Symbol]:
        return [x for family in self.variables for x in self.members(family)]

    @property
    def eps(self) -> float:
        if (value := self.model.worked_out(self.model.eps)) is None:
            eps = self.model.eps
            raise MissingValueError(f"There is no value for {eps}. Add `param {eps} = ...`, or pass params= or --set.")
        return float(value)

    @property
    def step(self) -> float:
        return self.eps if self.model.in_fast_time else 1.0

    @cached_property
    def rhs(self) -> Rates:
        functions = self.functions
        if hasattr(functions, "rhs"):
            return lambda t, y: functions.rhs(np.float64(t), y)
        if (repeat := self.model.repeat) is None:
            raise MissingValueError(
                "The number of fast steps is missing. Add `repeat 20`, or pass repeat= or --repeat."
            )

        def generation(t: float, y: np.ndarray) -> np.ndarray:
            for _ in range(repeat):
                y = functions.fast_step(np.float64(t), y)
            return functions.slow_step(np.float64(t), y)

        return generation

    def switches(self, until: float) -> np.ndarray:
        if not self._marks:
            return np.empty(0)
        return changes(lambda times, _: self.along(self.functions.marks, times, np.empty((0, len(times)))), until)

    @np.errstate(all="ignore")
    def along(self, function: Rates, times: np.ndarray, points: np.ndarray) -> np.ndarray:
        return np.array([function(t, np.ascontiguousarray(y)) for t, y in zip(times, points.T, strict=True)]).T

    def run(self, start: np.ndarray, times: np.ndarray, settings: Settings) -> tuple[Solution, str]:
        """The solution, and why it ends early if it does."""
        if self.discrete:
            solution = iterate(self.rhs, start, self.step, range(round(times[-1] / self.step)))
        else:
            solved = any(isinstance(step, Solved) for step in self.program.varying(self._formulas))
            unsigned = [family.name not in self.model.real for family in self.variables for _ in self.members(family)]
            problem = flow(self.rhs, len(start), not solved, self.switches(times[-1]), np.array(unsigned))
            solution = integrate(problem, start, (0.0, times[-1]), settings, times)
        return solution, in_words(solution.failure, self.names, self.discrete) if solution.failure else ""


def flow(rhs: Rates, size: int, differentiable: bool, switches: np.ndarray, unsigned: Any = False) -> Problem:
    """Where the rates solve equations, the solver takes differences: of a large system, only on the diagonal."""
    if size < SPARSE or not differentiable:
        return Problem(rhs, None, switches, None if size < SPARSE else 0, unsigned=unsigned)

    @np.errstate(all="ignore")
    def entries(t: float, y: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        matrix = arrays.linearised(lambda x: rhs(t, x), y)[1].tocoo()
        return matrix.data, (matrix.row, matrix.col)

    rows, columns = entries(0.0, np.linspace(1, 2, size))[1]
    return replace(Problem.large(rhs, entries, rows - columns, size), switches=switches, unsigned=unsigned)
