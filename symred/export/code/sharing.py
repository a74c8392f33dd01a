"""Common subexpressions as steps of their own, and long formulas cut to a length that a compiler takes.

SymPy's `cse` knows no named steps, cannot bound a statement's length, and is quadratic in the number of sums.
"""

from collections import Counter
from collections.abc import Iterable

import sympy as sp

from symred.algebra.expressions import children, rebuild
from symred.evaluation.routine import Routine

PIECES = 4  # of one conditional formula


def shared(routine: Routine, longest: int, stem: str = "tmp") -> Routine:
    """Name the common subexpressions, and cut statements to `longest` symbols, numbers and operations."""
    return _Sharer(routine, longest, stem).routine()


def _is_slight(node: sp.Basic) -> bool:
    """Whether a node is not worth a name: a condition, or only a multiple or a reciprocal of something."""
    if node.is_Mul:
        return len(node.args) == 2 and bool(node.args[0].is_Number)
    return not isinstance(node, sp.Expr) or bool(node.is_Pow and node.exp.is_Number and node.exp.is_negative)


def _uses(exprs: Iterable[sp.Basic]) -> Counter[sp.Basic]:
    uses: Counter[sp.Basic] = Counter()
    stack = list(exprs)
    while stack:
        node = stack.pop()
        if not node.is_Atom:
            if not _is_slight(node):
                uses[node] += 1
            if uses[node] < 2:
                stack += children(node)
    return uses


class _Sharer:
    def __init__(self, routine: Routine, longest: int, stem: str) -> None:
        self.given, self.longest, self.stem = routine, longest, stem
        self.uses = _uses(routine.expressions)
        self.named = {value: name for name, value in reversed(routine.steps) if self.uses[value] > 1}
        self.steps: dict[sp.Symbol, sp.Expr] = {}
        self.done: dict[sp.Basic, sp.Basic] = {}
        self.sizes: dict[sp.Basic, int] = {}
        self.count = 0

    def routine(self) -> Routine:
        for name, value in self.given.steps:
            twin = not value.is_Atom and self.named.get(value, name) != name  # equal by chance: it keeps its formula
            self.steps.setdefault(name, self.shortened(value) if twin else self.visit(value))
        outputs = tuple(map(self.visit, self.given.outputs))
        return Routine(tuple(self.steps.items()), outputs)

    def visit(self, node: sp.Basic) -> sp.Basic:
        if node.is_Atom:
            return node
        if node not in self.done:
            short = self.shortened(node)
            if node in self.named:
                self.steps[self.named[node]] = short
            self.done[node] = self.named.get(node) or (self.step(short) if self.uses[node] > 1 else short)
        return self.done[node]

    def shortened(self, node: sp.Basic) -> sp.Basic:
        parts = [*map(self.visit, children(node))]
        if node.is_Mul and len(parts) == 2 and parts[0].is_Number and parts[1].is_Add:
            return self.fitted(sp.Mul(*parts, evaluate=False))  # SymPy would spread the number over the sum
        return self.fitted(rebuild(node, parts))

    def step(self, node: sp.Basic) -> sp.Basic:
        """Give a name to the formula, or to the formulas in a condition."""
        if node.is_Atom:
            return node
        if not isinstance(node, sp.Expr):
            return rebuild(node, map(self.step, children(node)))
        self.count += 1
        self.steps[name := sp.Dummy(f"{self.stem}{self.count}")] = node
        return name

    def size(self, node: sp.Basic) -> int:
        if node not in self.sizes:
            self.sizes[node] = 1 + sum(map(self.size, children(node)))
        return self.sizes[node]

    def fitted(self, node: sp.Basic) -> sp.Basic:
        if not isinstance(node, sp.Expr) or self.size(node) <= self.longest:
            return node
        if isinstance(node, sp.Add | sp.Mul | sp.Min | sp.Max):
            return self.fitted(node.func(*[self.step(node.func(*run)) for run in self.runs(node.args)]))
        if isinstance(node, sp.Piecewise) and len(node.args) > PIECES:
            rest = sp.nan
            for i in reversed(range(0, len(node.args), PIECES - 1)):
                rest = self.step(self.fitted(sp.Piecewise(*node.args[i : i + PIECES - 1], (rest, True))))
            return rest
        return rebuild(node, map(self.step, children(node)))

    def runs(self, args: Iterable[sp.Basic]) -> list[list[sp.Basic]]:
        runs: list[list[sp.Basic]] = []
        room = 0
        for arg in args:
            if self.size(arg) > room:
                runs.append([])
                room = self.longest - 1
            runs[-1].append(arg)
            room -= self.size(arg)
        return runs
