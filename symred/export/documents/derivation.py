"""What a paper says about a model, a branch or a reduction. The LaTeX and the HTML report both set this."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import sympy as sp

from symred.algebra.expressions import substitute, symbols_of
from symred.analysis.systems import Names
from symred.errors import SymredError, ignoring
from symred.export.documents import statement
from symred.export.documents.composition import Composer, names_in
from symred.export.documents.equilibria import BranchWriter, formulas_of
from symred.export.documents.results import results_chapter
from symred.model import orders
from symred.model.flow import Model
from symred.model.mapping import SymbolMap
from symred.printing.boxes import characters, fenced, joined, scripted, spaced
from symred.printing.lettering import word
from symred.printing.passages import Chapter, Document, Passage
from symred.reduction.alternatives import at_order, every_branch
from symred.reduction.branch import Branch
from symred.reduction.change_of_variables import ChangeOfVariables
from symred.reduction.renaming import made_up, renamed, renamed_branch
from symred.reduction.result import Reduction
from symred.reduction.timescales.slowfast import AnyModel

OTHERS = 8  # branches that are shown beside the chosen one


def model_document(model: AnyModel, room: float) -> Document:
    write = Composer(room, names_in(statement.formulas_of(model)), model.states, model.eps)
    stated = statement.stated(write, model, model.time)
    chapters = [Chapter("The model", stated), Chapter("Values", statement.values(write, model))]
    return Document(model.title.strip() or "A model", "", chapters)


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
        # The user's names come first, so that they keep their usual setting beside a coefficient that looks alike.
        names = names_in(statement.formulas_of(self.model)) + names_in(formulas_of(reduction.branch, compact))
        definitions = SymbolMap({**reduction.branch.compact.definitions, **compact.definitions})
        self.whole = replace(compact, definitions=definitions, steps=compact.steps | reduction.branch.compact.steps)
        self.write = Composer(room, names, self.whole.varying(reduction.sheet().variables), self.model.eps)

    def summary(self) -> list[Passage]:
        """The result, with all that it takes to read it."""
        write, branch = self.write, self.reduction.branch
        about = BranchWriter(write, branch, self.whole)
        if self.reduction.is_exact:
            return self._exact(about)
        found = [*self._preparations(), *about.totals()]
        if self.reduction.discrete and (y := next(iter(branch.coordinates), None)):
            found.append(write.say("Write {} for the next value of {}.", write.style.next_value(y), y))
        found += [
            *self._aggregated(),
            *about.implicit(),
            *self._manifold(about),
            *self._originals(),
            *about.verdict("The fast equilibrium"),
        ]
        found += about.observed() if branch.observed.holds is False else []
        model = self.model
        abbreviations = {name: value for name, value in model.definitions.items() if name not in model.globals}
        write.defining(abbreviations, {model.time: model.in_slow_time(model.time)})
        return [*found, *statement.assumptions(write, model), *map(write.remark, self.reduction.notes)]

    def document(self, infected: Names | None = None) -> Document:
        reduction, write = self.reduction, self.write
        tau = write.symbol("tau", "theta", "sigma", "t_f")
        stated = statement.stated(write, self.model, tau if self.model.in_fast_time else self.model.time)
        if reduction.is_exact:
            laws = Chapter("Conservation laws", self._exact(BranchWriter(write, reduction.branch, self.whole)))
            values = Chapter("Values", statement.values(write, self.model))
            parts = [Chapter("The model", stated), laws, self._results(infected), values]
            return Document(self.model.title.strip() or "A model", "Elimination of its conservation laws", parts)
        chapters = [Chapter("The model", stated), Chapter("Slow–fast form", self._slow_fast(tau))]
        changed = self._changed(tau)
        about = BranchWriter(write, reduction.branch, self.whole)
        chapters += [
            Chapter("Global variables", self._globals(about) + changed),
            Chapter(
                "Fast equilibrium",
                about.equilibrium("With the slow variables fixed, the equilibrium is") + self._choice(),
            ),
            Chapter("Jacobian and stability", about.stability() + self._settling()),
            Chapter(
                "Aggregated system", self._leading() if reduction.order else self._aggregated() + self._originals()
            ),
            Chapter("Corrections", self._manifold(about) + self._aggregated() if reduction.order else []),
            self._results(infected),
            Chapter("Notes", list(map(write.remark, reduction.notes))),
            self._others(),
            Chapter("Values", statement.values(write, self.model)),
        ]
        return Document(self.model.title.strip() or "A model with two time scales", self._subtitle(), chapters)

    def _exact(self, about: BranchWriter) -> list[Passage]:
        reduction, write = self.reduction, self.write
        found: list[Passage] = []
        if reduction.globals:
            found += [write.say("The model conserves"), *write.display(write.equal(reduction.globals))]
            found += about.states(write.say("The states that these totals replace are"), reduction.compact)
        system = self._system(write.say("Exactly, the reduced system is"), reduction.compact.equations.items())
        return [*found, *system, *map(write.remark, reduction.notes)]

    def _subtitle(self) -> str:
        order = self.reduction.order
        method = "series to order" if self.reduction.method == "series" else "Fraser–Roussel iterate"
        return f"Reduction by {method} {order}" if order else "Derivation of the aggregated system"

    def _slow_fast(self, tau: sp.Symbol) -> list[Passage]:
        write, form, time = self.write, self.reduction.form, self.model.time
        if self.kind == "generation":
            k = write.symbol("k", "m", "N")
            z, fast, slow = (word(letter, r"\mathbf") for letter in "zFS")
            sentence = (
                "With {} for the states, {} for the fast step and {} for the slow one, a generation is {}. "
                "The aggregated system is the limit of large {}, in which the fast steps reach their equilibrium."
            )
            after_fast = joined(scripted(fast, upper=write.style(k)), fenced(z))
            generation = spaced(scripted(z, upper=characters("+")), "=", joined(slow, fenced(after_fast)))
            return [write.say(sentence, z, fast, slow, generation, k)]
        clock = sp.Eq(time, self.eps * tau, evaluate=False)
        write.defining({}, {})
        if self.model.in_fast_time and form.transient is None:  # the same equations again would say nothing
            sentence = "The model is in this form already, with {} as slow time. At {}, the fast dynamics are"
            changes = {x: sp.Add(*form.fast(x)) for x in form.terms}
            return [write.say(sentence, clock, self._at_zero()), *self._changes(changes, tau)]
        return [
            *self._preparations(),
            write.say("In the fast time {}, with {} as slow time, the system is", tau, clock),
            *self._changes({x: orders.joined(terms, self.eps) for x, terms in form.terms.items()}, tau),
            write.say("The fast dynamics are what is left at {}, with {} held fixed.", self._at_zero(), time),
        ]

    def _changes(self, changes: dict[sp.Symbol, sp.Expr], tau: sp.Symbol) -> list[Passage]:
        write, steps = self.write, {x: x + change for x, change in changes.items()}
        return write.display(write.rates(changes, tau) if self.kind == "flow" else write.steps(steps))

    def _preparations(self) -> list[Passage]:
        found: list[Passage] = []
        if isinstance(self.model, Model) and self.model.formal:
            found.append(self.write.say("A formal parameter {}, which equals 1, separates the time scales.", self.eps))
        if self.reduction.form.transient is not None:
            found.append(self.write.say("The terms that vary in fast time are replaced by their limits."))
        return found

    def _at_zero(self) -> sp.Basic:
        return sp.Eq(self.eps, 0, evaluate=False)

    def _globals(self, about: BranchWriter) -> list[Passage]:
        write, branch = self.write, self.reduction.branch
        found = about.totals()
        if still := [y for y in branch.conserved if branch.coordinates[y] == y]:
            found.append(write.say("The fast dynamics leave {} unchanged.", still))
        if free := branch.kept:
            found.append(write.say("They do not conserve {}, which (serves|serve) to locate their equilibria.", free))
        if not branch.coordinates:
            return [write.say("The fast dynamics conserve nothing, so there is no slow variable.")]
        slow = "The slow variable is {}." if len(branch.coordinates) == 1 else "The slow variables are {}."
        return [*found, write.say(slow, branch.coordinates)]

    def _changed(self, tau: sp.Symbol) -> list[Passage]:
        """The full model in the global variables."""
        write, reduction = self.write, self.reduction
        if not reduction.globals:
            return []
        model, shares = ChangeOfVariables(reduction.form, reduction.with_laws.branch).in_frequencies(write.names)
        write.names |= model.names
        write.style.variables |= {x: len(write.style.variables) + i for i, x in enumerate(shares)}
        time = tau if self.model.in_fast_time else model.time
        new = {name: value for name, value in model.definitions.items() if name not in self.model.definitions}
        write.defining(new, {model.time: time})
        if shares:
            ratios = [sp.Eq(share, ratio, evaluate=False) for share, ratio in shares.items()]
            lead = write.say(
                "In these variables and the frequencies {}, the full model is",
                ratios if len(ratios) <= 4 else [*ratios[:2], "so on"],
            )
        else:
            lead = write.say("In these variables and the remaining states, the full model is")
        if isinstance(model, Model):
            return [lead, *write.display(write.rates(model.equations, time))]
        fast = write.display(write.steps({x: value for x, value in model.fast.items() if x != value}))
        slow = write.display(write.steps(model.slow))
        return [lead, *fast, *([write.say("That is the fast step. The slow one is")] if fast else []), *slow]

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
            lead = self.write.say("With an error of order {}, the slow manifold is", self._error())
        else:
            sentence = "Iterate {} of the Fraser–Roussel method gives the slow manifold, with an error of order {}, as"
            lead = self.write.say(sentence, reduction.order, self._error())
        return about.states(lead, reduction.compact)

    def _originals(self) -> list[Passage]:
        """The states that an earlier reduction eliminated. With corrections they stand in the slow manifold."""
        reduction, write = self.reduction, self.write
        lift = {x: value for x, value in reduction.compact.manifold.items() if x not in self.model.states}
        shown = lift and not reduction.order
        return [write.say("The states of the original model are"), *write.display(write.equal(lift))] if shown else []

    def _error(self) -> sp.Expr:
        return self.eps ** (self.reduction.order + 1)

    def _aggregated(self) -> list[Passage]:
        reduction, write, time = self.reduction, self.write, self.model.time
        if self.kind == "generation":
            lead = write.say("From one generation to the next, the aggregated system is")
        elif self.kind == "step":
            sentence = (
                "In one fast step, which adds {} to the slow time {}, and with an error of order {}, "
                "the aggregated system is"
            )
            lead = write.say(sentence, self.eps, time, self.eps * self._error())
        elif reduction.order:
            lead = write.say(
                "In the slow time {}, and with an error of order {}, the aggregated system is", time, self._error()
            )
        else:
            lead = write.say("In the slow time {}, the aggregated system is", time)
        return self._system(lead, reduction.compact.equations.items())

    def _system(self, lead: Passage, formulas: Iterable[tuple[sp.Symbol, sp.Expr]]) -> list[Passage]:
        write, constants = self.write, self.reduction.constants
        moving = {y: value for y, value in formulas if y not in constants}
        rows = write.steps(moving) if self.reduction.discrete else write.rates(moving, self.model.time)
        still = write.say("Everything is fast: the model stays at its equilibrium.")
        found: list[Passage] = [lead, *write.display(rows)] if rows else [still]
        if constants:
            found.append(write.say("The whole model conserves {}, which the initial state fixes.", constants))
        return found

    def _leading(self) -> list[Passage]:
        """Order 0 is no part of a corrected reduction, so it is derived again."""
        write, reduction = self.write, self.reduction
        if self.kind != "flow":
            return [write.say("It is the corrected system below, without its terms beyond order {}.", self.eps)]
        plain = at_order(reduction, 0)
        compact = renamed(plain, {old: new for old, new in reduction.names.items() if old in made_up(plain)}).compact
        own: dict[sp.Symbol, sp.Symbol] = {}  # the names that mean something else in the corrections, or nothing
        for name, value in compact.definitions.items():
            if self.whole.definitions.get(name) != value or not symbols_of(value).isdisjoint(own):
                own[name] = sp.Dummy(write.symbol(name.name).name)
        write.also_defining({own[name]: substitute(compact.definitions[name], own) for name in own})
        lead = write.say("In the slow time {}, and at {}, the aggregated system is", self.model.time, self._at_zero())
        return self._system(lead, [(y, substitute(rate, own)) for y, rate in compact.equations.items()])

    def _results(self, infected: Names | None) -> Chapter:
        reduction, write = self.reduction, self.write
        if not reduction.order:
            return results_chapter(reduction, write, self.whole.definitions, infected)
        chapter = results_chapter(at_order(reduction, 0), write, self.whole.definitions, infected)
        lead = write.say(
            "These are the results at order 0. A name that is defined again has its new meaning here alone."
        )
        return chapter._replace(passages=chapter.passages and [lead, *chapter.passages])

    def _others(self) -> Chapter:
        """The branches that were not taken. They are not part of a reduction, so they are found again."""
        own, write, heading = self.reduction.with_laws.branch, self.write, "Other fast equilibria"
        if own.among:
            sentence = "There are {} in all, since the fast dynamics have independent blocks. They are not listed."
            return Chapter(heading, [write.say(sentence, sp.Integer(own.among))])
        try:
            with ignoring():
                every = every_branch(self.reduction)
        except SymredError as problem:
            return Chapter(heading, [write.say("They could not be listed. {}", str(problem))])
        totals = {old: new for old, new in self.reduction.with_laws.names.items() if new in own.coordinates}
        every = tuple(renamed_branch(branch, totals) for branch in every)
        if len(every) <= own.index or every[own.index].coordinates != own.coordinates:
            return Chapter(heading, [write.say("They are not listed, since they have other slow variables.")])
        others = every[: own.index] + every[own.index + 1 :]
        parts = [
            Chapter(f"Branch {branch.index}", BranchWriter(write, branch, branch.compact, apart=True).brief())
            for branch in others[:OTHERS]
        ]
        cut = write.say("These are the first {} of {}. Those that can attract come first.", OTHERS, len(others))
        return Chapter(heading, [cut] if len(others) > OTHERS else [], tuple(parts))
