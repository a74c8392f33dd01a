"""What a generated file computes, apart from its language."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import sympy as sp

from symred.algebra.expressions import Call, as_call, calls_in, nodes, substitute, symbols_of, transform
from symred.evaluation.environments import Environment, environment
from symred.evaluation.radicals import without_cancellation
from symred.evaluation.routine import Routine
from symred.export.code.start import Anchor, anchor_of, start_of
from symred.export.code.unrolling import Symbols, composed
from symred.model.mapping import SymbolMap
from symred.model.values import definer, floats
from symred.numerics.description import System, describe, model_of
from symred.printing.names import natural
from symred.reduction.result import Reduction
from symred.solvers.switches import time_marks

HORIZON = 10.0  # of the example, where the model has none
GENERATIONS = 1000  # of a Markov environment that a table holds, at the least


@dataclass(frozen=True)
class Function:
    """Straight-line code in time, a state and the parameters. Entries without a place are 0."""

    name: str
    summary: str
    routine: Routine
    state: Symbols
    shape: tuple[int, ...]
    places: tuple[tuple[int, ...], ...]
    solved: Mapping[str, Symbols] = field(default_factory=dict)  # {function of the same arguments: its results}


class Program:
    """The functions and values of a file.

    The routines are those of `lambdify`, with each defined function and derived parameter as a named step.
    """

    def __init__(self, system: System) -> None:
        self.system, self.model = system, model_of(system)
        self.reduction = system if isinstance(system, Reduction) else None
        self.time, self.discrete = self.model.time, self.model.discrete
        self.values = floats(self.model)
        self._define = definer(self.model)
        self._steps = {p: self._define(v) for p, v in self.model.params.items() if not self._is_free(p, v)}
        d = describe(system, self.model._replace(functions=SymbolMap())).with_original_states()
        self.variables, self.states, self.roots, self.step = d.variables, d.states, d.roots, d.step
        given = [r for r in (d.rhs, d.residuals, d.lift, d.project, d.fast, d.after) if r]
        self._uses = Counter(c.name for c in calls_in(e for r in given for e in r.expressions) if not any(c.orders))
        self._prepare = transform(lambda node: _guarded(self._named(node)))
        self.rhs, self.residuals, self.lift, self.project = map(self._ready, (d.rhs, d.residuals, d.lift, d.project))
        self.fast = self._ready(d.fast) if d.fast else None
        self.advance = composed(self._ready(d.after), self.states, self.lift) if d.after else None
        self.repeat = sp.Dummy("repeat") if self.fast else None

    def _is_free(self, name: sp.Symbol, value: sp.Expr) -> bool:
        return name in self.values and not symbols_of(self._define(value))

    def _named(self, node: sp.Basic) -> sp.Basic:
        call = as_call(node)
        if call is None or call.name not in self.model.functions:
            return node
        body = without_cancellation(Routine((), (self._define(node),))).outputs[0]
        if body == 0:
            return body
        where = [arg.name for arg in call.args if arg.is_Symbol and self._uses[call.name] > 1]
        name = sp.Dummy("_".join([label(call), *where]))
        self._steps[name] = transform(_guarded)(body)
        return name

    def _ready(self, routine: Routine) -> Routine:
        steps = {name: self._prepare(value) for name, value in routine.steps}
        outputs = [self._prepare(output) for output in routine.outputs]
        return Routine.of(self._steps | steps, outputs)

    @property
    def routines(self) -> list[Routine]:
        return [r for r in (self.rhs, self.residuals, self.lift, self.project, self.fast, self.advance) if r]

    @cached_property
    def parameters(self) -> dict[sp.Symbol, float | None]:
        """The parameters that can be set, in the model's order. None is a missing value."""
        used = frozenset().union(*(routine.inputs for routine in self.routines), symbols_of(self.tick))
        used -= {self.time, *self.variables, *self.states, *self.roots}
        order = [*(p for p in self.model.params if p in used), *sorted(used - set(self.model.params), key=natural)]
        found = {p: self.values.get(p) for p in order}
        return found | ({self.repeat: getattr(self.model, "repeat", None)} if self.repeat else {})

    @cached_property
    def tick(self) -> sp.Expr:
        """The time that one step of a map takes, in the parameters that can be set."""
        tick = sp.S.One if self.step is None else self.step
        while not symbols_of(tick).isdisjoint(self._steps):
            tick = substitute(tick, self._steps)
        return tick

    @cached_property
    def start(self) -> dict[sp.Symbol, float | None]:
        return start_of(self.system)

    @cached_property
    def anchor(self) -> Anchor:
        return anchor_of(self.system)

    @property
    def until(self) -> float:
        return self.model.until or HORIZON

    @property
    def count(self) -> int:
        """The steps of a map up to the horizon, at the model's values."""
        step = None if self.step is None else self.values.get(self.step)
        return int(self.until / (step or 1.0) + 1e-6)

    @cached_property
    def chains(self) -> list[tuple[sp.Tuple, sp.Integer]]:
        """The transition matrix and the seed of each Markov environment."""
        found = nodes(expr for routine in self.routines for expr in routine.expressions)
        return list(dict.fromkeys(node.args[1:] for node in found if isinstance(node, Environment)))

    def path(self, transition: sp.Tuple, seed: sp.Integer) -> list[int]:
        """The environments that `simulate` draws, for languages that have other random numbers."""
        rows = tuple(tuple(map(float, row)) for row in transition)
        eps = self.values.get(self.model.eps) if self.model.eps is not None and self.model.in_fast_time else None
        length = max(GENERATIONS, math.ceil(self.until / (eps or 1.0)) + 1)
        environment(length - 1, rows, int(seed))  # past the limit on steps, this says so at once
        return [environment(generation, rows, int(seed)) for generation in range(length)]

    @cached_property
    def marks(self) -> Routine | None:
        """Functions of time that change at the switches of a flow. None for a map, or a flow without any."""
        if self.discrete:
            return None
        return time_marks([self.rhs, self.residuals], self.time, self.variables + self.roots)

    @cached_property
    def functions(self) -> list[Function]:
        """The functions to write. With a fast map, `rhs` and `jacobian` are loops that come from a template."""
        result = []
        if self.fast:
            result += self._with_jacobian("fast_step", "fast_jacobian", "One fast step", self.fast)
            result += self._with_jacobian("slow_step", "slow_jacobian", "The slow step", self.rhs)
        else:
            summary = "The next value of each variable" if self.discrete else "The rate of each variable"
            result += self._with_jacobian("rhs", "jacobian", summary, self.rhs)
        result.append(self._vector("lift", "The state of the full model", self.lift, self.variables))
        result.append(self._vector("project", "The variables of a state of the full model", self.project, self.states))
        if self.advance:
            summary = "The state of the full model after the next slow step"
            result.append(self._vector("advance", summary, self.advance, self.variables))
        if self.marks:
            summary = "Numbers that stay the same between the switches in time"
            result.append(self._vector("switches", summary, self.marks, ()))
        if self.roots:
            point = self.variables + self.roots
            summary = "These vanish at the implicit roots, which here follow the variables in the state"
            result.append(self._vector("residuals", summary, self.residuals, point))
            routine, places = self.residuals.jacobian(point)
            shape, summary = (len(self.roots), len(point)), "The derivative of residuals in the variables and the roots"
            result.append(Function("residual_jacobian", summary, routine, point, shape, tuple(places)))
        return result

    def _vector(self, name: str, summary: str, routine: Routine, state: Symbols) -> Function:
        size = len(routine.outputs)
        solved = {"roots": self.roots} if routine.inputs & (set(self.roots) - set(state)) else {}
        return Function(name, summary, routine, state, (size,), tuple((i,) for i in range(size)), solved)

    def _with_jacobian(self, name: str, jacobian: str, summary: str, routine: Routine) -> list[Function]:
        """Build a function and its Jacobian. Implicit roots enter by the chain rule, through `root_slopes`."""
        size = len(self.variables)
        shifts = [[sp.Dummy(f"d{x.name}_d{y.name}") for y in self.variables] for x in self.roots]
        partials, places = routine.jacobian(self.variables + self.roots)
        terms: dict[tuple[int, int], list[sp.Expr]] = {}
        for (i, k), entry in zip(places, partials.outputs, strict=True):
            for j, factor in enumerate(shifts[k - size]) if k >= size else [(k, 1)]:
                terms.setdefault((i, j), []).append(entry * factor)
        total = Routine(partials.steps, tuple(sp.Add(*parts) for parts in terms.values()))
        solved = {"roots": self.roots, "root_slopes": tuple(shift for row in shifts for shift in row)}
        solved = {source: results for source, results in solved.items() if not total.inputs.isdisjoint(results)}
        about = f"The derivative of {name} in the variables"
        return [
            self._vector(name, summary, routine, self.variables),
            Function(jacobian, about, total, self.variables, (size, size), tuple(terms), solved),
        ]


def label(call: Call) -> str:
    """Name a call: U for the function, U_d2 for its derivative in its second argument, U_d1d2 for the mixed one."""
    slots = "".join(f"d{i}" * order for i, order in enumerate(call.orders, 1))
    return f"{call.name}_{slots}" if slots else call.name


def undefined(routines: Iterable[Routine]) -> dict[tuple[str, tuple[int, ...]], Call]:
    """One call of each function that has no definition, and of each of its derivatives."""
    calls = calls_in(expr for routine in routines for expr in routine.expressions)
    return {(c.name, c.orders): c for c in sorted(calls, key=lambda c: (natural(c.name), sum(c.orders), label(c)))}


def _guarded(node: sp.Basic) -> sp.Basic:
    """Make a choice by environment NaN where the environment is unknown (-1), so it cannot pass for the last one."""
    if not isinstance(node, sp.Piecewise):
        return node
    chains = [n for n in nodes(test for _, test in node.args) if isinstance(n, Environment)]
    return sp.Piecewise(*[(sp.nan, sp.Lt(chain, 0)) for chain in chains], *node.args) if chains else node
