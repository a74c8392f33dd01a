"""A general model or reduction as the source of one Python function, which binds the values and returns the rest."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from textwrap import indent
from typing import Any

import sympy as sp

from symred.algebra.expressions import as_call, children, nodes, substitute, transform
from symred.algebra.indexed import (
    Along,
    Family,
    Formulas,
    Key,
    Over,
    Scalars,
    Solved,
    Span,
    derivative,
    free,
    index_count,
    key_of,
    keys_of,
    member,
    needed,
    put,
)
from symred.errors import ModelError
from symred.evaluation.array_source import ArraySource, Step
from symred.evaluation.routine import Routine
from symred.model.general import General, GeneralModel, general_model
from symred.reduction.general.result import GeneralReduction
from symred.solvers.switches import time_marks

TIME: Key = ("t", 0)
Signature = tuple[Sequence[Family], Formulas]  # of a function: its variables after time, and what it gives


class Program:
    def __init__(self, system: General) -> None:
        self.model = model = general_model(system)
        self.reduction = system if isinstance(system, GeneralReduction) else None
        self.states = list(model.families)
        self.variables = list(self.reduction.rates) if self.reduction else self.states
        self._define = _definer(model, {family.key for family in self.states})
        self.steps: dict[Family, sp.Expr] = {}
        self.systems: list[Solved] = []
        if self.reduction:
            # A product along a chain leaves the range of floats, and its linear system does not.
            long = {
                n.fractions: n.system for n in self.reduction.networks if _may_overflow(self.reduction, n.fractions)
            }
            self.steps = self.defined({f: value for f, value in self.reduction.steps.items() if f not in long})
            self.systems = [Solved(*map(self.defined, s)) for s in (*self.reduction.systems, *long.values())]

    def defined(self, formulas: Formulas) -> dict[Family, sp.Expr]:
        return {family: self.model.lettered(self._define(value), family.spans) for family, value in formulas.items()}

    @cached_property
    def full(self) -> dict[str, Signature]:
        """The full model in slow time."""
        model, eps = self.model, self.model.eps
        rates = self.defined(model.sides)
        if model.in_fast_time:
            unit = 1 if model.discrete else 1 / eps
            rates = {x: unit * substitute(rate, {model.time: model.time / eps}) for x, rate in rates.items()}
        found = {"slow_step": rates, "fast_step": self.defined(model.fast)} if model.fast else {"rhs": rates}
        return {name: (self.states, formulas) for name, formulas in found.items()}

    @cached_property
    def initial(self) -> dict[str, Signature]:
        define = _definer(self.model, set())
        return {"initial": ((), {x: substitute(define(x.member), {self.model.time: sp.S.Zero}) for x in self.states})}

    @cached_property
    def reduced(self) -> dict[str, Signature]:
        assert self.reduction
        found: dict[str, Signature] = {
            "rhs": (self.variables, self.defined(self.reduction.rates)),
            "lift": (self.variables, self.defined(self.reduction.lift)),
            "project": (self.states, self.defined({y: self.reduction.block.coordinates[y] for y in self.variables})),
        }
        return found | {f"root{k}": (self.states, system.guess) for k, system in enumerate(self.roots)}

    @property
    def roots(self) -> list[Solved]:
        return [system for system in self.systems if system.guess]

    def uses(self, formulas: Formulas) -> list[Step]:
        return needed(self.steps, self.systems, formulas.values())

    def varying(self, formulas: Formulas, *also: Key) -> list[Step]:
        """Those of the steps that they use which depend on the variables."""
        moving, found = {*also, *(family.key for family in self.variables)}, []
        for step in self.uses(formulas):
            if (isinstance(step, Solved) and step.guess) or any(keys_of(v) & moving for _, v in _formulas(step)):
                moving |= {family.key for family in (step.balances if isinstance(step, Solved) else [step[0]])}
                found.append(step)
        return found

    def marks(self, formulas: Formulas, variables: Sequence[Family]) -> dict[Family, sp.Expr]:
        """Formulas in time that are constant between the switches of these."""
        every = [*formulas.items(), *(pair for step in self.uses(formulas) for pair in _formulas(step))]
        moving = {family.key for family in (*variables, *(family for family, _ in every))}
        found: dict[tuple[tuple[Span, ...], sp.Expr], None] = {}
        for part, spans in (pair for family, value in every for pair in _timed(value, family.spans, moving)):
            scalars = Scalars(frozenset(name for name, count in keys_of(part) if not count))
            if routine := time_marks([Routine((), (scalars(part),))], self.model.time, (), smooth=True):
                for mark in routine.outputs:
                    for name, value in reversed(routine.steps):
                        mark = substitute(mark, {name: value})
                    mark = scalars.back(mark)
                    found[tuple(span for span in spans if span.symbol in free(mark)), mark] = None
        return {Family(f"#mark{k}", spans): mark for k, (spans, mark) in enumerate(found)}

    def parameters(self, functions: dict[str, Signature]) -> list[Key]:
        found = {(size.name, 0) for size in self.model.sizes}
        for variables, outputs in functions.values():
            pairs = [*outputs.items(), *(pair for step in self.uses(outputs) for pair in _formulas(step))]
            ends = [end for family in (*variables, *outputs) for span in family.spans for end in span[1:]]
            own = {family.key for family in (*variables, *self.steps, *(f for s in self.systems for f in s.balances))}
            found |= keys_of(sp.Tuple(*ends, *(value for _, value in pairs))) - own
        return sorted(found - {TIME, ("#missing", 0)})

    def source(self, functions: dict[str, Signature], name: Callable[[Key], str], label: Callable[[str], str]) -> str:
        """`name` gives an identifier, and `label` the key under which the values have a parameter."""
        parameters, outputs = self.parameters(functions), dict[Family, sp.Expr]()
        write = ArraySource(name, set(parameters) - {family.key for family in self.states})
        sizes = {size.name for size in self.model.sizes}
        lines = ["total = Sums()"]
        for key in parameters:
            convert = "family" if key[1] else "int" if key[0] in sizes else "np.float64"
            lines.append(f"{name(key)} = {convert}(values[{label(key[0])!r}])")
        for k, (_, formulas) in enumerate(functions.values()):
            outputs |= {family._replace(name=f"{k}{family.name}"): value for family, value in formulas.items()}
        constants = [step for step in self.uses(outputs) if step not in self.varying(outputs, TIME)]
        for step in self.uses(outputs):
            lines += (
                [f"{write.solver(step)} = System({write.shapes(step.balances)})"] if isinstance(step, Solved) else []
            )
            lines += write.step(step) if step in constants else []
        for title, (variables, formulas) in functions.items():
            body = [f"[{write.names(variables)}] = unpack(state, {write.shapes(variables)})"] if variables else []
            body += [line for step in self.uses(formulas) if step not in constants for line in write.step(step)]
            body += ["return pack([", *write.values(formulas)[1:-1], "])"]
            lines += ["", f"def {title}({name(TIME)}, state):", indent("\n".join(body), "    ")]
        used = [f"({write.solver(s)}, root{k})" for k, s in enumerate(self.roots) if s in self.uses(outputs)]
        found = [f"{title}={title}" for title in functions if not title.startswith("root")]
        found += [f"roots=[{', '.join(used)}]", f"shapes={write.shapes(self.variables)}"]
        lines += ["", f"return SimpleNamespace({', '.join(found)})"]
        return "def bind(values):\n" + indent("\n".join(lines), "    ")

    @cached_property
    def values(self) -> dict[str, Any]:
        """Those that are numbers, arrays or sparse matrices. The others are written into the formulas."""
        model = self.model
        plain = {name: f.expr for name, f in model.formulas.items() if f.expr.is_number}
        given = {name: value for name, value in model.given.items() if not isinstance(value, sp.Lambda)}
        found = plain | model.tables | given | {str(size): n for size, n in model.size_values(needed=False).items()}
        return {name: float(value) if isinstance(value, sp.Basic) else value for name, value in found.items()}


def _formulas(step: Step) -> list[tuple[Family, sp.Expr]]:
    return [*step.balances.items(), *step.totals.items()] if isinstance(step, Solved) else [step]


def _may_overflow(reduction: GeneralReduction, fractions: Family) -> bool:
    parts = nodes([reduction.steps.get(fractions, sp.S.One)])
    return any(isinstance(node, Along) or (node.is_Pow and free(node.exp)) for node in parts)


def _timed(expr: sp.Basic, spans: tuple[Span, ...], moving: set[Key]) -> Iterator[tuple[sp.Expr, tuple[Span, ...]]]:
    """The largest parts that depend on time and on no variable, with the ranges of their indices."""
    if TIME not in keys_of(expr):
        return
    if isinstance(expr, Over):
        yield from _timed(expr.args[0], (*spans, expr.span), moving)
    elif keys_of(expr).isdisjoint(moving) and not expr.has(Over) and (expr.is_Relational or isinstance(expr, sp.Expr)):
        yield expr, spans
    else:
        for child in children(expr):
            yield from _timed(child, spans, moving)


def _definer(model: GeneralModel, kept: set[Key]) -> Callable[[sp.Basic], sp.Expr]:
    """Writes the values that are formulas in place. A function whose values are numbers becomes a family."""
    opened: list[str] = []

    def rule(node: sp.Basic) -> sp.Basic:
        call, key = as_call(node), key_of(node)
        if not call and (key is None or key in kept or key not in model.keys):
            return node
        name, parts = call.name if call else key[0], children(node)  # type: ignore[index]
        count = index_count(call) if call else len(parts)
        formula = None if name in model.tables else model.formulas.get(name)
        if formula is None or formula.expr.is_number or sp.Symbol(name) in model.sizes:
            return sp.S.Zero if call and any(call.orders) else member(name, parts[:count])
        indices = [v for v in formula.variables if v.is_integer]
        arguments = formula.variables[len(indices) :]
        if name in opened or len(indices) not in (0, count) or len(arguments) not in (0, len(parts) - count):
            raise ModelError(f"The value of {name} is circular, or has other indices or arguments than its uses.")
        opened.append(name)
        body = define(formula.expr)
        opened.pop()
        orders = call.orders[count:] if call else ()
        for variable, order in zip(arguments or [model.time] * len(orders), orders, strict=True):
            for _ in range(order):
                body = derivative(body, {Family(variable.name): sp.S.One})
        body = put(body, dict(zip(indices, parts, strict=False)))
        return substitute(body, dict(zip(arguments, parts[count:], strict=False)))

    define = transform(rule)
    return define
