"""The list of branches, and the choice of one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import sympy as sp

from symred.algebra.expressions import symbols_in, symbols_of, written_size
from symred.algebra.forms import LONG
from symred.algebra.fraction import ONE, ZERO, Frac
from symred.algebra.linear import Total
from symred.algebra.ring import Ring
from symred.algebra.systems import linear_form
from symred.errors import ModelError, NoReductionError, ReductionError, warn
from symred.evaluation.routine import needed
from symred.model.mapping import SymbolMap, name_of
from symred.printing.names import listing
from symred.printing.text import text
from symred.progress import track
from symred.reduction.branch import Branch, Observation
from symred.reduction.corrections.aggregation import Aggregation
from symred.reduction.fast.chart import Chart
from symred.reduction.fast.equilibria import Equilibrium, Matrix, equilibria, equilibria_over, with_names
from symred.reduction.fast.global_variables import Global, global_variables
from symred.reduction.fast.integrals import Sample, Span
from symred.reduction.fast.stability import NO_DERIVATIVE, Assessment, assess
from symred.reduction.observation import Observer, number
from symred.reduction.timescales.slowfast import SlowFast

Name = str | sp.Symbol
Pair = tuple[sp.Symbol, sp.Symbol]
# Fast dynamics that are damped less than this can take more steps to settle than the initial layer is given.
DAMPING = 0.1  # the real part of an eigenvalue, over its modulus
CONTRACTION = 0.99  # the modulus, for a map
RANKS = {"attracting": 0, "conditional": 1, "undecided": 2, "not attracting": 3, "infeasible": 4}


class Candidate:
    """One equilibrium on its way to being a `Branch`."""

    def __init__(
        self, index: int, equilibrium: Equilibrium, assessment: Assessment, absent: tuple[sp.Symbol, ...] = ()
    ) -> None:
        self.index, self.assessment, self.equilibrium, self.absent = index, assessment, equilibrium, absent
        self.zeros, self.rank = equilibrium.zeros, RANKS[assessment.verdict]

    def within(self, absent: tuple[sp.Symbol, ...]) -> Candidate:
        """Judged without the directions in which the absent states would grow."""
        equilibrium = replace(self.equilibrium, chart=self.equilibrium.chart.across(absent))
        assessment = assess(replace(equilibrium, settled=equilibrium.settled.union(absent)))
        return Candidate(self.index, equilibrium, assessment, absent)

    def may_lack(self, states: Iterable[sp.Symbol], absent: Sequence[sp.Symbol]) -> bool:
        """Whether these states can be 0 on it, given that the slow variables made of absent states are."""
        chart, values = self.equilibrium.chart, self.equilibrium.values
        present = set(chart.form.model.states).difference(absent)
        empty = {y: ZERO for y, quantity in chart.coordinates.items() if present.isdisjoint(symbols_of(quantity))}
        try:
            return bool(chart.kept) or all(chart.ring.is_zero(chart.ring.substitute(values[x], empty)) for x in states)
        except ZeroDivisionError:
            return False

    def attracts_all(self, observed: Observation) -> bool:
        """Whether it draws every start by its structure: linear dynamics, or networks that drive each other."""
        equilibrium, proved = self.equilibrium, self.assessment.verdict == "attracting"
        if equilibrium.chart.form.transient:
            return False
        networks = equilibrium.settled.issuperset(equilibrium.chart.unknowns)
        return (proved and networks) or ((proved or bool(observed.holds)) and self.linear)

    @cached_property
    def linear(self) -> bool:
        """Whether the fast dynamics are linear once the totals are fixed."""
        chart = self.equilibrium.chart
        if chart.kept or not all(total.linear for total in chart.totals):
            return False
        if linear_form(chart.ring, list(map(chart.fast, chart.unknowns)), [*chart.unknowns, *chart.dependent]):
            return True  # without putting in the totals, which is slow for a long chain
        equations = list(map(Equilibrium(chart).equation, chart.unknowns))
        return linear_form(chart.ring, equations, chart.unknowns) is not None

    @cached_property
    def aggregation(self) -> Aggregation:
        return Aggregation(with_names(self.equilibrium))

    @cached_property
    def branch(self) -> Branch:
        presenter, chart = self.aggregation.presenter, self.equilibrium.chart
        tests = tuple(
            presenter.finish(dict(enumerate(map(presenter.plain.relation, self.assessment.conditions)))).values()
        )
        entries = self._jacobian()
        jacobian = None if entries is None else presenter.finish(entries)
        compact = presenter.compact(self.aggregation.leading.manifold, {}, None, [*tests, *(jacobian or {}).values()])
        return Branch(
            self.index,
            self.assessment.verdict,
            self.assessment.reason,
            compact,
            SymbolMap(chart.coordinates),
            tuple(total.name for total in chart.totals),
            tuple(chart.unknowns),
            chart.form.kind != "flow",
            tests,
            jacobian,
            linear=self.assessment.verdict == "attracting" and not self.absent and self.linear,
            absent=self.absent,
        )

    def _jacobian(self) -> dict[tuple[int, int], sp.Expr] | None:
        """In closed form if that is short, and otherwise from the model's own terms with nothing multiplied out."""
        chart, presenter = self.equilibrium.chart, self.aggregation.presenter
        try:
            rows = self.equilibrium.short_jacobian
            candidates = [] if rows is None else [self._entries(rows, Frac.sum, presenter.plain.fraction)]
            if rows is None or any(written_size(entry) > 2 * LONG for entry in candidates[0].values()):
                near = self.aggregation.near
                candidates.append(self._entries(near.fast_jacobian, near.steps.total, presenter.step))
        except ZeroDivisionError:
            return None
        place = chart.places
        return {(place[x], place[j]): entry for (x, j), entry in min(candidates, key=presenter.size).items()}

    def _entries(self, rows: Matrix, total: Total, write: Callable[[Frac], sp.Expr]) -> dict[Pair, sp.Expr]:
        if self.equilibrium.chart.form.kind != "flow":
            rows = {x: row | {x: total([row.get(x, ZERO), ONE])} for x, row in rows.items()}
        return {(x, j): write(entry) for x, row in rows.items() for j, entry in row.items()}


def chart_of(form: SlowFast) -> Chart:
    ring = Ring()
    with dividing():
        chart = Chart.of(form, ring, global_variables(form, ring))
    if not chart.unknowns:
        raise _nothing_fast(form)
    return chart


@contextmanager
def dividing() -> Iterator[None]:
    try:
        yield
    except ZeroDivisionError:
        raise ModelError("The fast equations divide by something that is always 0.") from None


def candidates(form: SlowFast, keep: Iterable[Name] | None = ()) -> list[Candidate]:
    """Every fast equilibrium: first those that can attract, and among them those with fewer states at 0."""
    chart = chart_of(form)
    with dividing():
        found = assessed(equilibria(chart))
        if wanted := kept_states(chart, () if keep is None else keep):
            found = assessed(_over_kept(chart, found, wanted))
    return [Candidate(index, *pair) for index, pair in enumerate(found)]


def assessed(found: Sequence[Equilibrium]) -> list[tuple[Equilibrium, Assessment]]:
    pairs = [(equilibrium, assess(equilibrium)) for equilibrium in track(found, "Stability of the branches")]
    return sorted(pairs, key=lambda p: (RANKS[p[1].verdict], len(p[0].zeros)))


def _nothing_fast(form: SlowFast) -> NoReductionError:
    if form.kind == "generation":
        return NoReductionError("Nothing is fast: the fast step changes no state. Write the fast process in it.")
    return NoReductionError(
        f"Nothing is fast: every term carries {form.eps}, so all states move on one time scale. "
        f"Write a fast equation as {form.eps}*y' = ..., or put {form.eps} on the slow terms only."
    )


def kept_states(chart: Chart, keep: Iterable[Name]) -> list[sp.Symbol]:
    """The variables to keep, unless they are slow variables already."""
    known = SymbolMap({x: x for x in (*chart.form.model.states, *chart.coordinates)})
    names = [keep] if isinstance(keep, str | sp.Basic) else list(keep)
    if unknown := [name_of(name) for name in names if name not in known]:
        raise ModelError(f"Cannot keep {listing(unknown)}: the states and global variables are {listing(known, 30)}.")
    wanted = list(dict.fromkeys(known[name] for name in names))
    if all(x in chart.coordinates for x in wanted):
        return []
    if chart.form.kind == "generation":
        raise ReductionError(
            "With a fast and a slow map the slow variables are the conserved quantities, since the slow step "
            "leaves the fast equilibrium. Name them with `global`, and read each state from the manifold."
        )
    return wanted


def _over_kept(chart: Chart, found: list[tuple[Equilibrium, Assessment]], wanted: list[sp.Symbol]) -> list[Equilibrium]:
    """Solve again, with slow variables that are independent along the first branch on which they can be."""
    for equilibrium, assessment in found:
        hopeful = RANKS[assessment.verdict] <= max(2, RANKS[found[0][1].verdict])
        if hopeful and (totals := _totals_beside(equilibrium, wanted)) is not None:
            kept = [x for x in wanted if all(x != total.name for total in totals)]
            return equilibria_over(Chart.of(chart.form, chart.ring, totals, kept), equilibrium)
    slow = listing(found[0][0].chart.coordinates if found else chart.coordinates) or "none"
    raise NoReductionError(
        f"{listing(wanted)} cannot serve as slow variables: on the fast equilibrium they are constant or tied to "
        f"each other. Keep fewer or other states. Without `keep` the slow variables are {slow}."
    )


def _totals_beside(equilibrium: Equilibrium, wanted: list[sp.Symbol]) -> list[Global] | None:
    chart, ring = equilibrium.chart, equilibrium.chart.ring
    sample, span = Sample(ring, 2), Span()

    def independent(name: sp.Symbol) -> bool:
        value = equilibrium.values.get(name, ring.convert(name))
        gradient = [ring.reduce(ring.derivative(value, y)) for y in chart.coordinates]
        return span.add({i: sample(entry) for i, entry in enumerate(gradient) if not ring.is_zero(entry)})

    if not all(map(independent, wanted)):
        return None
    rest = [total for total in chart.totals if total.name not in wanted]
    # A total that the whole model conserves is the last to give way, and one that holds a kept state the first.
    rest.sort(key=lambda total: (bool(chart.terms[total.name]), not total.gradient.keys().isdisjoint(wanted)))
    names = {*wanted, *(total.name for total in rest if independent(total.name))}
    return [total for total in chart.totals if total.name in names]


def observed(branch: Branch, observer: Observer) -> Branch:
    return replace(branch, observed=observer.observe(branch))


def all_observed(found: list[Candidate], observer: Observer) -> list[Branch]:
    """An implicit branch is not credited with a root that belongs to another."""
    implicit = [candidate for candidate in found if candidate.branch.compact.constraints]
    unseen = set(implicit).difference(_reached(found, observer) if implicit else ())
    return [candidate.branch if candidate in unseen else observed(candidate.branch, observer) for candidate in found]


def choose(found: list[Candidate], observer: Observer, index: int | None) -> tuple[Candidate, Branch, str]:
    """Choose by an index, the assumptions or the values. Returns the choice as observed, and what decided."""
    if not found:
        raise NoReductionError(
            "The fast dynamics have no equilibrium for general values, so there is nothing for them to settle to. "
            "Check which terms are marked as fast."
        )
    if index is not None and (not isinstance(index, int) or not 0 <= index < len(found)):
        raise ModelError(f"branch must be a whole number from 0 to {len(found) - 1}; sr.branches lists them.")
    options = {candidate.index: candidate for candidate in _within_face(found, observer) or found}
    if index is None:
        branch, decided_by = _decide(options, observer)
        if branch.absent:
            decided_by = f"the initial state, within the invariant set {branch.face}"
    else:
        options.setdefault(index, found[index])
        branch, decided_by = despite(observed(options[index].branch, observer)), "the caller"
    candidate = options[branch.index]
    if branch.can_attract and branch.observed.holds is not False and not candidate.attracts_all(branch.observed):
        _check_basin(branch, observer, pinned=index is not None)
    return candidate, branch, decided_by


def _within_face(found: list[Candidate], observer: Observer) -> list[Candidate]:
    """Those in the invariant set that the model starts in, judged within it. Empty if that changes nothing."""
    feasible = [candidate for candidate in found if candidate.assessment.verdict != "infeasible"]
    zeros = frozenset().union(*(candidate.zeros for candidate in feasible))
    if not zeros or not (lacking := zeros.intersection(absent := observer.absent)):
        return []
    inside = [c.within(absent) if c.zeros & lacking else c for c in feasible if c.may_lack(lacking, absent)]
    before, after = ([(c.index, c.assessment) for c in group if c.rank <= 2] for group in (found, inside))
    return [] if before == after else inside


def _decide(options: dict[int, Candidate], observer: Observer) -> tuple[Branch, str]:
    left = [observed(candidate.branch, observer) for candidate in options.values() if candidate.rank <= 2]
    if not left:
        table = _table([candidate.branch for candidate in options.values()])
        raise NoReductionError(f"No fast equilibrium is feasible and attracting.\n{table}")
    if len(left) == 1:
        return _sole(left[0], observer), "the assumptions"
    possible = [branch for branch in left if branch.observed.holds is not False]
    if not possible:
        remedy = "Try others, or pass branch=."
        raise NoReductionError(f"At the given values no fast equilibrium attracts. {remedy}\n{_table(left)}")
    if len(possible) == 1 and possible[0].observed.holds:
        return possible[0], "the parameter values"
    rivals = [options[branch.index] for branch in possible]
    reached = _reached(rivals, observer)
    if not reached and observer.settled:
        reached = _reached([rival for rival in rivals if not rival.branch.compact.constraints], observer.nudged)
    if len(reached) == 1:
        return possible[rivals.index(reached[0])], "the fast flow from the initial state"
    if not reached and len(smooth := [branch for branch in possible if branch.reason != NO_DERIVATIVE]) == 1:
        return smooth[0], "being the only one with a Jacobian"
    raise ReductionError(
        "Several fast equilibria can attract. Choose one with branch= or --branch, or give what decides: "
        f"`assume`, parameter values, an initial state. {observer.failure}\n{_table(possible)}"
    )


def _reached(options: Sequence[Candidate], observer: Observer) -> list[Candidate]:
    """The equations of an implicit root may also hold on an explicit branch, or on one with more states at 0."""
    reached = [candidate for candidate in options if observer.reaches(candidate.branch)]
    reached = [candidate for candidate in reached if not candidate.branch.compact.constraints] or reached
    return [candidate for candidate in reached if not any(candidate.zeros < other.zeros for other in reached)]


def _check_basin(branch: Branch, observer: Observer, pinned: bool) -> None:
    """A start from which the fast flow misses the branch is an error, or a warning if the caller chose the branch."""
    if (end := observer.settled) is None and observer.failure:
        fate = observer.failure
    elif end and observer.reaches(branch) is False and not observer.nudged.reaches(branch):
        fate = f"From there the fast dynamics end at {listing([f'{x} = {number(end[x])}' for x in branch.fast])}."
    else:
        return
    problem = f"The initial state lies outside the basin of branch {branch.index}. {fate}"
    if end is None and not observer.runaway and (observer.form.transient or not _settles_soon(branch)):
        warn(f"{fate} So it is not known whether the start leads to branch {branch.index}.")
    elif pinned:
        warn(f"{problem} The full model will not follow the reduction.")
    else:
        remedy = f"Try another start, or pass branch={branch.index} for its formulas."
        raise NoReductionError(f"{problem} {remedy}\n{_table([branch])}")


def _settles_soon(branch: Branch) -> bool:
    """Whether a run that came near the branch would have come to rest within its steps."""
    eigenvalues = branch.observed.eigenvalues
    damped = (abs(z) < CONTRACTION if branch.discrete else -z.real > DAMPING * abs(z) for z in eigenvalues)
    return bool(eigenvalues) and all(damped)


def _sole(branch: Branch, observer: Observer) -> Branch:
    """A failure that no slow variable can mend is an error; one at the initial state alone is a warning."""
    if branch.observed.holds is not False:
        return branch
    parts = [*(branch.compact_jacobian or {}).values(), *branch.compact_conditions]
    used = symbols_in([*parts, *needed(dict(branch.compact.definitions), parts).values()])
    if used.isdisjoint([*branch.coordinates, *branch.compact.constraints, observer.model.time]):
        raise NoReductionError(
            f"The only fast equilibrium that could attract fails at the given values. Try others, or pass "
            f"branch={branch.index} for its formulas.\n{_table([branch])}"
        )
    return despite(branch)


def despite(branch: Branch) -> Branch:
    if not branch.can_attract:
        warn(f"Branch {branch.index} is {branch.verdict}: {branch.reason}. The full model will not follow it.")
    elif branch.observed.holds is False:
        warn(f"The reduction is not valid at the given values and initial state, where {branch.observed.finding}.")
    return branch


def _table(branches: Sequence[Branch]) -> str:
    rows = []
    for branch in branches[:12]:
        values = [f"{x} = {text(v)}" for x, v in branch.compact.manifold.items() if x != v]
        values += [f"{text(value)} = 0" for value in branch.compact.constraints.values()]
        values += [f"{name} = {text(value)}" for name, value in branch.compact.definitions.items()]
        when = f" if {listing(map(text, branch.compact_conditions))}" if branch.compact_conditions else ""
        facts = [branch.verdict.replace("conditional", "attracting") + when, branch.reason]
        if branch.observed.finding:
            facts.append(f"at the given values {branch.observed.finding}")
        rows.append(f"  branch {branch.index}: {listing(values)}\n    {'; '.join(filter(None, facts))}")
    if len(branches) > 12:
        rows.append(f"  and {len(branches) - 12} more")
    return "\n".join(rows)
