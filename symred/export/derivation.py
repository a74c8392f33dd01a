"""What a paper says about a model, a branch or a reduction. The LaTeX and the HTML report both set this."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import sympy as sp

from symred.algebra.expressions import substitute, symbols_of, written_size
from symred.errors import SymredError
from symred.evaluation.routine import needed
from symred.export import statement
from symred.export.composition import Composer, names_in
from symred.export.equilibria import BranchWriter, formulas_of
from symred.model.flow import Model
from symred.model.orders import joined
from symred.printing.passages import Chapter, Math, Passage
from symred.reduction.branch import Branch
from symred.reduction.compact import Compact
from symred.reduction.reduce import branches
from symred.reduction.result import Reduction
from symred.reduction.slowfast import AnyModel

SHORT = 150  # symbols; the most that a formula of order 0 may have if it is read off a higher order


class Document(NamedTuple):
    title: str
    subtitle: str
    chapters: list[Chapter]


def model_document(model: AnyModel, room: float) -> Document:
    write = Composer(room, names_in(statement.formulas_of(model)), model.states, model.eps)
    stated = [*statement.equations(write, model, model.time), *statement.assumptions(write, model)]
    chapters = [Chapter("The model", stated), Chapter("Values", statement.values(write, model))]
    return Document(model.title or "A model", "", chapters)


def branches_document(found: Sequence[Branch], room: float) -> Document:
    chapters = []
    names = names_in([formula for branch in found for formula in formulas_of(branch)])
    for branch in found:
        write = Composer(room, names, branch.compact.varying(branch.coordinates))
        about = BranchWriter(write, branch, branch.compact)
        passages = [*about.totals(), *about.equilibrium(f"Branch {branch.index} is"), *about.stability()]
        chapters.append(Chapter(f"Branch {branch.index}", passages))
    return Document("Fast equilibria", "", chapters)


class Derivation:
    """Use one instance for one text, since a coefficient is defined only where it first appears."""

    def __init__(self, reduction: Reduction, room: float) -> None:
        self.reduction, self.model, self.kind = reduction, reduction.full, reduction.form.kind
        compact, self.eps = reduction.compact, reduction.form.eps
        names = names_in([*statement.formulas_of(self.model), *formulas_of(reduction.branch, compact)])
        definitions = {**reduction.branch.compact.definitions, **compact.definitions}
        whole = Compact(
            type(compact.definitions)(definitions), compact.manifold, compact.equations, compact.constraints
        )
        self.write = Composer(room, names, whole.varying([*compact.equations, *self.model.states]), self.model.eps)
        self.whole = whole

    def summary(self) -> list[Passage]:
        """The result, with all that it takes to read it."""
        write, about = self.write, BranchWriter(self.write, self.reduction.branch, self.whole)
        found = [*about.totals(), *self._aggregated(), *self._manifold(about), *about.verdict("The fast equilibrium")]
        write.defining(self.model.definitions, {})
        return [*found, *statement.assumptions(write, self.model), *map(write.remark, self.reduction.notes)]

    def document(self) -> Document:
        reduction, write = self.reduction, self.write
        tau = write.symbol("tau", "theta", "sigma", "t_f")
        chapters = [Chapter("The model", self._model(tau)), Chapter("Slow–fast form", self._slow_fast(tau))]
        about = BranchWriter(write, reduction.branch, self.whole)
        chapters += [
            Chapter("Global variables", self._globals(about)),
            Chapter("Fast equilibrium", about.equilibrium(self._equilibrium_lead()) + self._choice()),
            Chapter("Jacobian and stability", about.stability() + self._settling()),
            Chapter("Aggregated system", self._leading() if reduction.order else self._aggregated()),
            Chapter("Corrections", self._manifold(about) + self._aggregated() if reduction.order else []),
            Chapter("Notes", list(map(write.remark, reduction.notes))),
            Chapter("Other fast equilibria", self._others()),
            Chapter("Values", statement.values(write, self.model)),
        ]
        return Document(self.model.title or "A model with two time scales", self._subtitle(), chapters)

    def _subtitle(self) -> str:
        order = self.reduction.order
        if not order:
            return "Derivation of the aggregated system"
        return f"Reduction by {'series to order' if self.reduction.method == 'series' else 'Fraser–Roussel iterate'} {order}"

    def _model(self, tau: sp.Symbol) -> list[Passage]:
        write, model = self.write, self.model
        found = statement.equations(write, model, tau if model.in_fast_time else model.time)
        if self.kind != "generation" and not (isinstance(model, Model) and model.formal):
            clock = (
                "{} counts the steps"
                if model.discrete
                else "{} is fast time"
                if model.in_fast_time
                else "{} is slow time"
            )
            found.append(
                write.say(f"Here {clock}, and {{}} is small.", tau if model.in_fast_time else model.time, self.eps)
            )
        return found + statement.assumptions(write, model)

    def _slow_fast(self, tau: sp.Symbol) -> list[Passage]:
        write, form, time = self.write, self.reduction.form, self.model.time
        if self.kind == "generation":
            maps = Math(
                r"\mathbf{z}^{+} = \mathbf{S}(\mathbf{F}^{k}(\mathbf{z}))".replace(
                    "k", write.style(write.symbol("k", "m", "N"))
                )
            )
            return [
                write.say(
                    "With {} for the states, {} for the fast step and {} for the slow one, a generation is {}. "
                    "The aggregated system is the limit of many fast steps, in which they reach their equilibrium.",
                    *(Math(rf"\mathbf{{{letter}}}") for letter in "zFS"),
                    maps,
                )
            ]
        found: list[Passage] = []
        if isinstance(self.model, Model) and self.model.formal:
            found.append(write.say("A formal parameter {}, which equals 1, marks what is slow.", self.eps))
        if form.transient is not None:
            found.append(write.say("The terms that vary in fast time are replaced by their limits."))
        slow = Math(write.style(sp.Eq(time, self.eps * tau, evaluate=False)))
        found.append(write.say("In the fast time {}, with {} as slow time, the system is", tau, slow))
        write.defining({}, {})
        changes = {x: joined(terms, self.eps) for x, terms in form.terms.items()}
        steps = {x: x + change for x, change in changes.items()}
        found += write.display(write.rates(changes, tau) if self.kind == "flow" else write.steps(steps))
        return [
            *found,
            write.say("The fast dynamics are what is left at {}, with {} held fixed.", self._at_zero(), time),
        ]

    def _at_zero(self) -> sp.Basic:
        return sp.Eq(self.eps, 0, evaluate=False)

    def _globals(self, about: BranchWriter) -> list[Passage]:
        write, branch = self.write, self.reduction.branch
        found = about.totals()
        if still := [y for y in branch.conserved if branch.coordinates[y] == y]:
            found.append(write.say("The fast dynamics leave {} unchanged.", still))
        if kept := [y for y in branch.coordinates if y not in branch.conserved]:
            found.append(write.say("They do not conserve {}, which (serves|serve) to locate their equilibria.", kept))
        if not branch.coordinates:
            return [write.say("The fast dynamics conserve nothing, so there is no slow variable.")]
        slow = "The slow variable is {}." if len(branch.coordinates) == 1 else "The slow variables are {}."
        return [*found, write.say(slow, branch.coordinates)]

    def _equilibrium_lead(self) -> str:
        return "With the slow variables held fixed, the fast dynamics are at rest at"

    def _choice(self) -> list[Passage]:
        reduction = self.reduction
        if reduction.decided_by in ("the assumptions", "the caller"):
            return []
        return [self.write.say("This is branch {}, chosen by {}.", reduction.branch.index, reduction.decided_by)]

    def _settling(self) -> list[Passage]:
        reduction, observed = self.reduction, self.reduction.branch.observed
        if not (reduction.discrete and observed.holds and observed.eigenvalues):
            return []
        sentence = "The number of fast steps that shrinks a departure from it a thousandfold is {}."
        return [self.write.say(sentence, sp.Integer(reduction.steps_needed(1e-3)))]

    def _manifold(self, about: BranchWriter) -> list[Passage]:
        reduction = self.reduction
        if not reduction.order:
            return about.equilibrium("The fast equilibrium is")
        if reduction.method == "series":
            lead = self.write.say("Up to terms of order {}, the slow manifold is", self._error())
        else:
            sentence = "Iterate {} of the Fraser–Roussel method gives the slow manifold, up to terms of order {}, as"
            lead = self.write.say(sentence, reduction.order, self._error())
        return about.states(lead, reduction.compact)

    def _error(self) -> sp.Expr:
        return self.eps ** (self.reduction.order + 1)

    def _aggregated(self) -> list[Passage]:
        reduction, write, time = self.reduction, self.write, self.model.time
        if self.kind == "generation":
            lead = write.say("From one generation to the next, the aggregated system is")
        elif self.kind == "step":
            sentence = "In one fast step, which takes {} of the slow time {}, and up to terms of order {}, the aggregated system is"
            lead = write.say(sentence, self.eps, time, self.eps * self._error())
        elif reduction.order:
            lead = write.say(
                "In the slow time {}, and up to terms of order {}, the aggregated system is", time, self._error()
            )
        else:
            lead = write.say("In the slow time {}, the aggregated system is", time)
        return self._system(lead, reduction.compact.equations.items())

    def _system(self, lead: Passage, formulas: Iterable[tuple[sp.Symbol, sp.Expr]]) -> list[Passage]:
        write, constants = self.write, self.reduction.constants
        moving = {y: value for y, value in formulas if y not in constants}
        rows = write.steps(moving) if self.reduction.discrete else write.rates(moving, self.model.time)
        found = (
            [lead, *write.display(rows)]
            if rows
            else [write.say("Everything is fast: the model stays at its equilibrium.")]
        )
        return found + [write.say("The whole model conserves {}, which the initial state fixes.", constants)] * bool(
            constants
        )

    def _leading(self) -> list[Passage]:
        """Order 0, read off the corrected system."""
        compact, zero = self.reduction.compact, {self.eps: sp.S.Zero}
        for name, value in needed(dict(compact.definitions), compact.equations.values()).items():
            if not symbols_of(value).isdisjoint(zero):
                zero[name] = substitute(value, zero)
        if self.kind != "flow":
            return [self.write.say("It is the corrected system below, up to its terms of order {}.", self.eps)]
        rates = {y: substitute(rate, zero) for y, rate in compact.equations.items()}
        clumsy = self.reduction.method != "series" and any(written_size(rate) > SHORT for rate in rates.values())
        if clumsy or any(rate.has(sp.nan, sp.zoo) for rate in rates.values()):
            return [self.write.say("It is the corrected system below, at {}.", self._at_zero())]
        lead = self.write.say(
            "In the slow time {}, and at {}, the aggregated system is", self.model.time, self._at_zero()
        )
        return self._system(lead, rates.items())

    def _others(self) -> list[Passage]:
        """The branches that were not taken. They are not part of a reduction, so they are found again."""
        own, found = self.reduction.branch, []
        try:
            every = branches(self.model, keep=[y for y in own.coordinates if y not in own.conserved])
        except SymredError as problem:
            return [self.write.remark(f"They could not be listed. {problem}")]
        if len(every) <= own.index or every[own.index].compact.manifold != own.compact.manifold:
            return [self.write.say("They depend on the choice of slow variables, and are not listed.")]
        for branch in every[: own.index] + every[own.index + 1 :]:
            found += BranchWriter(self.write, branch, branch.compact, apart=True).brief()
        return found
