"""What a paper says about one branch of fast equilibria."""

from collections.abc import Mapping

import sympy as sp

from symred.algebra.expressions import symbols_of
from symred.export.documents.composition import JACOBIAN, Composer, number
from symred.printing.boxes import spaced
from symred.printing.names import at_order_zero
from symred.printing.passages import Equation, Paragraph, Passage
from symred.reduction.branch import Branch
from symred.reduction.presentation.compact import Compact

ARGUMENTS = 3  # that a coefficient shows at most


def formulas_in(compact: Compact) -> list[sp.Basic]:
    parts = (compact.definitions, compact.manifold, compact.equations, compact.constraints)
    return [side for formulas in parts for pair in formulas.items() for side in pair]


def formulas_of(branch: Branch, *compacts: Compact) -> list[sp.Basic]:
    """Everything in the branch that can hold a name."""
    coordinates = [side for pair in branch.coordinates.items() for side in pair]
    rest = [*branch.compact_conditions, *(branch.compact_jacobian or {}).values(), *coordinates]
    return [formula for compact in (branch.compact, *compacts) for formula in formulas_in(compact)] + rest


def starred(write: Composer, compact: Compact) -> dict[sp.Symbol, sp.Symbol]:
    """An implicit root keeps its state's name in a result. On paper x = x + eps*h would be false, so it gets a star."""
    given = {x: root for x, root in compact.roots.items() if not root.name.startswith(tuple(at_order_zero(x.name)))}
    return {x: given.get(x) or write.symbol(f"{x.name}_star") for x in compact.constraints}


def with_arguments(compact: Compact, names: Mapping[sp.Symbol, sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
    """`names`, and each coefficient with the variables that it depends on, as in A(t)."""
    shown: dict[sp.Symbol, sp.Expr] = dict(names)
    variables = [*compact.variables, *compact.roots]
    arguments = {x: {x} for x in variables}
    for name, value in compact.definitions.items():
        arguments[name] = {x for symbol in symbols_of(value) for x in arguments.get(symbol, ())}
        if name not in compact.steps and 0 < len(arguments[name]) <= ARGUMENTS:
            args = [names.get(x, x) for x in variables if x in arguments[name]]
            shown[name] = sp.Function(names.get(name, name).name)(*args)
    return shown


class BranchWriter:
    def __init__(self, write: Composer, branch: Branch, compact: Compact, apart: bool = False) -> None:
        """`compact` has the coefficients. With `apart` they are renamed where the document has used their names."""
        self.write, self.branch, self.constraints = write, branch, compact.constraints
        self.roots = starred(write, compact)
        self._unexplained = bool(self.roots)
        renamed = {name: write.symbol(name.name) for name in (compact.definitions if apart else ())}
        write.defining(compact.definitions, with_arguments(compact, self.roots | renamed))

    def totals(self) -> list[Passage]:
        write = self.write
        totals = {y: quantity for y, quantity in self.branch.coordinates.items() if y != quantity}
        rows = [Equation(write.style(y), spaced("=", write.style(quantity))) for y, quantity in totals.items()]
        lead = write.say("The fast dynamics conserve the global variable" + ("s" if len(rows) > 1 else ""))
        return [lead, *write.display(rows, packed=True)] if rows else []

    def equilibrium(self, lead: str) -> list[Passage]:
        return self.states(self.write.say(lead), self.branch.compact)

    def states(self, lead: Paragraph, compact: Compact) -> list[Passage]:
        write = self.write
        moving = {x: value for x, value in compact.manifold.items() if x not in self.branch.coordinates}
        return [lead, *write.display(write.equal(moving), packed=True), *self.implicit()]

    def implicit(self) -> list[Passage]:
        """What the starred unknowns are, unless that has been said."""
        if not self._unexplained:
            return []
        write, self._unexplained = self.write, False
        return [
            write.say("Here {} (solves|solve)", list(self.roots.values())),
            *write.display(write.zeros(self.constraints)),
            write.say("If there are several solutions, the one that the fast dynamics reach is followed."),
        ]

    def stability(self) -> list[Passage]:
        write, branch = self.write, self.branch
        found: list[Passage] = []
        if branch.compact_jacobian is not None and branch.fast:
            rows, whole = write.jacobian(branch.compact_jacobian, len(branch.fast))
            of = f"of the fast {'map' if branch.discrete else 'dynamics'} in {{}}, with the slow variables held fixed"
            if whole:
                lead = write.say(f"The Jacobian {of}, is", branch.fast)
            else:
                lead = write.say(f"The Jacobian {{}} {of}, has, besides zeros, the entries", JACOBIAN, branch.fast)
            found += [lead, *write.display(rows, packed=True)]
        return found + self.verdict("The equilibrium") + self.observed()

    def verdict(self, subject: str) -> list[Passage]:
        """Whether it attracts, and under what conditions."""
        write, branch = self.write, self.branch
        tests = branch.compact_conditions
        root = " at a root that is not negative" if self.roots else ""
        claim = {
            "attracting": f"attracts for all admissible values{root}",
            "conditional": "is feasible and attracts" if tests else "is feasible and attracts under conditions",
            "undecided": "may or may not attract: this is not decided",
            "not attracting": "does not attract",
            "infeasible": "is not feasible",
        }[branch.verdict]
        link = " if" if branch.verdict == "conditional" else ". It is necessary that"
        found: list[Passage] = [write.say(f"{subject} {claim}{link if tests else '.'}")]
        found += write.display(write.relations(tests), packed=True)
        if reason := branch.reason:
            english = reason.startswith(("it ", "the ", "no "))
            found.append(write.remark((reason[0].upper() + reason[1:] if english else reason) + "."))
        return found

    def observed(self) -> list[Passage]:
        observed = self.branch.observed
        if observed.holds and observed.eigenvalues:
            sentence = "At the given values it attracts, and its slowest eigenvalue is {}."
            return [self.write.say(sentence, number(observed.eigenvalues[0]))]
        return [self.write.remark(f"At the given values {observed.finding}.")] if observed.finding else []

    def brief(self) -> list[Passage]:
        return self.equilibrium("The equilibrium is") + self.verdict("It") + self.observed()
