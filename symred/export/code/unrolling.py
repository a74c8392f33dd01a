"""Loops written out as straight-line code."""

import sympy as sp

from symred.algebra.expressions import substitute, symbols_of
from symred.evaluation.routine import Routine

Symbols = tuple[sp.Symbol, ...]


def composed(outer: Routine, inputs: Symbols, inner: Routine, suffix: str = "") -> Routine:
    """Feed the outputs of `inner` to these inputs of `outer`, whose steps that depend on them get new symbols."""
    steps, moved = dict(inner.steps), {}
    for name, value in zip(inputs, inner.outputs, strict=True):
        moved[name] = value if value.is_Symbol else sp.Dummy(name.name + suffix)
        steps |= {} if value.is_Symbol else {moved[name]: value}
    for name, value in outer.steps:
        if any(symbol in moved for symbol in symbols_of(value)):
            moved[name] = sp.Dummy(name.name + suffix)
        steps[moved.get(name, name)] = substitute(value, moved)
    return Routine(tuple(steps.items()), tuple(substitute(output, moved) for output in outer.outputs))


def iterated(routine: Routine, inputs: Symbols, times: int) -> Routine:
    """Apply the routine `times` times, first to its inputs and then to its own outputs."""
    result = Routine((), inputs)
    for count in range(times):
        result = composed(routine, inputs, result, f"_{count}")
    return result


def newton_step(residuals: Routine, roots: Symbols) -> Routine:
    """Build one Newton step from the roots to better ones, by elimination with pivoting."""
    jacobian, places = residuals.jacobian(roots)
    steps, size = dict(residuals.steps + jacobian.steps), len(roots)

    def named(value: sp.Expr) -> sp.Expr:
        if not value.is_Atom:
            steps[name := sp.Dummy(f"u{len(steps)}")] = value
        return value if value.is_Atom else name

    def where(test: sp.Basic, first: list[sp.Expr], second: list[sp.Expr]) -> list[sp.Expr]:
        return [named(sp.Piecewise((a, test), (b, True))) for a, b in zip(first, second, strict=True)]

    entries = dict(zip(places, jacobian.outputs, strict=True))
    entries |= {(i, size): value for i, value in enumerate(residuals.outputs)}
    rows = [[named(entries.get((i, j), sp.S.Zero)) for j in range(size + 1)] for i in range(size)]
    pivots = []  # each without the columns that went before
    while rows:
        pivot, *others = rows
        for i, row in enumerate(others):
            if row[0] != 0:
                larger = sp.true if pivot[0] == 0 else abs(row[0]) > abs(pivot[0])
                pivot, others[i] = where(larger, row, pivot), where(larger, pivot, row)
        pivots.append(pivot)
        rows = [[named(a - row[0] * b / pivot[0]) for a, b in zip(row[1:], pivot[1:], strict=True)] for row in others]
    changes: list[sp.Expr] = []
    for first, *later, right in reversed(pivots):
        changes.insert(0, named((right - sp.Add(*[a * x for a, x in zip(later, changes, strict=True)])) / first))
    return Routine.of(steps, [x - change for x, change in zip(roots, changes, strict=True)])
