"""The state on which rare classes are introduced, as formulas: an equilibrium, or a named periodic solution."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import sympy as sp

from symred.algebra.expressions import as_call, differentiate, nodes, substitute, symbols_of
from symred.algebra.fraction import Frac
from symred.algebra.graph import components
from symred.algebra.regions import Conditions, fewest
from symred.algebra.systems import Solver
from symred.analysis.conservation import hosts_last, linear_totals, written
from symred.analysis.formulas.criteria import criteria
from symred.analysis.formulas.equations import Named, region_of
from symred.analysis.formulas.transmission import Transmission
from symred.analysis.systems import cannot_be_absent
from symred.errors import LimitError, MissingValueError
from symred.evaluation.routine import Routine, in_order
from symred.printing.names import at_order_zero
from symred.reduction.fast.integrals import Sample, Span

JUDGED = 6  # variables, up to which a resident's own stability is worked out


class Resident(NamedTuple):
    state: dict[sp.Symbol, Frac]  # of the variables that are neither absent nor constant
    provided: Conditions = ()  # it is feasible, and stable without the rare classes
    periodic: Mapping[sp.Symbol, Frac] = {}  # {the name of a periodic solution: its rate, or its change in a step}
    chosen: bool = False  # whether another state is the resident at other values


class Face:
    """The system with the `absent` variables at 0. `known` has names for conserved totals."""

    def __init__(
        self, transmission: Transmission, absent: Sequence[sp.Symbol], known: Mapping[sp.Symbol, sp.Expr] = {}
    ):
        self.transmission, self.absent, self.equations = transmission, absent, transmission.equations
        own, self.model = self.equations, transmission.model
        self.region = region_of(own.definitions, own.real, [*own.assumed, *own.branch_assumptions])
        self.ring, self._known = self.region.ring, {**self.model.globals, **known}
        sides = {x: rate for x, rate in transmission.rates.items() if x in own.moving}
        self.rates = {x: side - x if self.model.discrete else side for x, side in sides.items()}
        self.unknowns = [x for x in self.rates if x not in absent]
        self.levels: Named = {}  # for each total that stays a symbol, its final name
        self.totals: Named = {}  # and what it stands for
        self.starts: Named = {}  # for those names, the value that the initial state gives

    def equilibria(self) -> list[Resident]:
        """Those that may be feasible. With coefficients that vary, they are those of a frozen time."""
        ring, (dependent, rates) = self.ring, self._free()
        found = []
        for solution in Solver(self.region).solve(list(rates.values()), list(rates)) if rates else [{}]:
            if len(solution) == len(rates):
                state = {x: ring.substitute(value, solution) for x, value in dependent.items()} | solution
                radicals = [ring[g] for g in ring.ancestry(g for value in state.values() for g in value.gens)]
                real = [ring.convert(r.expr.base) for r in radicals if r.expr.is_Pow and r.expr.exp == sp.S.Half]
                signed = [v for x, v in state.items() if x.name not in self.equations.real and not ring.is_zero(v)]
                if (provided := fewest(self.region, [*real, *signed])) is not None:
                    found.append(Resident(state, provided))
        return found

    def likeliest(self, hosts: bool, frozen: bool = False) -> Resident:
        """Of those that may be stable, the one in which most classes are present. If `hosts`, it must have some."""
        wanted = [x for x in self.transmission.susceptible if x in self.unknowns] if hosts else []
        found = [r for r in self.equilibria() if all(r.state[x] for x in wanted)]
        if hosts and not wanted:
            found = [r for r in found if any(r.state.values())] or found
        if not frozen and (len(found) > 1 or not hosts):
            found = [judged for resident in found if (judged := self.judged(resident))]
        counts = [sum(map(bool, resident.state.values())) for resident in found]
        if counts.count(max(counts, default=0)) != 1:
            what = "disease-free state" if hosts else "resident state"
            raise MissingValueError(
                (f"There are {len(found)} {what}s. " if found else f"No {what}{' with hosts' * hosts} was found. ")
                + "Give values to the parameters and the initial state, or give the state, as in at={'S': 'K'}."
            )
        return found[counts.index(max(counts))]._replace(chosen=len(found) > 1)

    def periodic(self, hosts: bool, zeros: Collection[sp.Symbol] | None = None) -> Resident:
        """A variable keeps its value at a frozen time if that, and all that drives it, is the same at every time.

        `zeros` are the variables that are 0 on the orbit, if that is known.
        """
        ring, (dependent, rates), frozen = self.ring, self._free(), {}
        with suppress(LimitError, MissingValueError):
            if zeros is None:
                frozen = self.likeliest(hosts, frozen=True).state
            else:
                states = [resident.state for resident in self.equilibria()]
                states = [s for s in states if all(bool(value) != (x in zeros) for x, value in s.items())]
                frozen = states[0] if len(states) == 1 else {}
        still: dict[sp.Symbol, Frac] = {}
        needs = {x: ring.depends(rate).intersection(rates) for x, rate in rates.items()}
        for block in components(needs):
            fixed = all(x in frozen and self.model.time not in ring.depends(frozen[x]) for x in block)
            if fixed and all(y in still or y in block for x in block for y in needs[x]):
                still |= {x: frozen[x] for x in block}
        names = {x: self.equations.new_name(*at_order_zero(x.name)) for x in rates if x not in still}
        point = still | {x: ring.convert(name) for x, name in names.items()}
        state = {x: ring.substitute(value, point) for x, value in dependent.items()} | point
        provided = fewest(self.region, [v for x, v in still.items() if v and x.name not in self.equations.real]) or ()
        return Resident(state, provided, {name: ring.substitute(rates[x], point) for x, name in names.items()})

    def judged(self, resident: Resident) -> Resident | None:
        """With the conditions for its stability; None if it never is stable."""
        ring, (_, rates) = self.ring, self._free()
        if len(rates) > JUDGED:
            return resident
        try:
            entries = {
                i: {j: ring.substitute(ring.derivative(f, j), resident.state) for j in rates} for i, f in rates.items()
            }
        except ZeroDivisionError:
            return None
        matrix = {i: {j: entry for j, entry in row.items() if not ring.is_zero(entry)} for i, row in entries.items()}
        demands = criteria(matrix, self.region, self.model.discrete).demands
        provided = fewest(self.region, [*map(Frac, resident.provided), *demands])
        return None if provided is None else resident._replace(provided=provided)

    def _free(self) -> tuple[dict[sp.Symbol, Frac], dict[sp.Symbol, Frac]]:
        """The variables that the totals give, if possible susceptible ones, and the rates of the rest."""
        if "_split" not in self.__dict__:
            ring, face, dependent = self.ring, self._on_face(), dict[sp.Symbol, Frac]()
            for total in self._totals(face):
                equation = ring.substitute(ring.convert(total), dependent)
                members = [x for x in self.unknowns if x in ring.depends(equation)]
                x = min(members, key=lambda x: x not in self.transmission.susceptible)
                value = ring.convert(x) - equation / ring.derivative(equation, x)
                dependent = {y: ring.substitute(v, {x: value}) for y, v in dependent.items()} | {x: value}
            rates = {
                x: ring.substitute(ring.convert(rate), dependent) for x, rate in face.items() if x not in dependent
            }
            self._split = dependent, rates
        return self._split

    def _on_face(self) -> Named:
        zeros = dict.fromkeys(self.absent, sp.S.Zero)
        face = {x: substitute(rate, zeros) for x, rate in self.rates.items()}
        rare = [x for x in self.absent if x in face]
        # An unspecified incidence f(S, I) vanishes with I, or there would be no disease-free state.
        vanishing = {node: sp.S.Zero for node in nodes(face[x] for x in rare) if _has_zero_argument(node)}
        face = {x: rate.xreplace(vanishing) for x, rate in face.items()}
        if fed := [x for x in rare if not face[x].has(sp.nan) and not self.ring.is_zero(self.ring.convert(face[x]))]:
            raise cannot_be_absent(fed, self.absent)
        return {x: face[x] for x in self.unknowns}

    def _totals(self, face: Named) -> list[sp.Expr]:
        """Equations that fix the totals of the whole system, and then those that only the face conserves."""
        time, zeros = [self.model.time], dict.fromkeys(self.absent, sp.S.Zero)
        whole = linear_totals(self.rates, time, self.ring)
        span, sample, found = Span(), Sample(self.ring), []
        for total in [*whole, *hosts_last(linear_totals(face, time, self.ring), self.rates, self.absent)]:
            gradient = [self.ring.convert(differentiate(total, {x: sp.S.One})) for x in self.unknowns]
            if span.add({i: sample(slope) for i, slope in enumerate(gradient) if slope}):
                found.append(substitute(total, zeros) - self.level(total, total in whole))
        return found

    def level(self, total: sp.Expr, conserved: bool = True) -> sp.Expr:
        """The name that the user gave it, or else a new one. That of one variable, or of the face, is its value."""
        model, reduction, hosts = self.model, self.equations.reduction, self.transmission.susceptible
        quantity = substitute(total, dict(reduction.branch.coordinates)) if reduction else total
        for name, declared in self._known.items() if conserved else ():
            if any(not self.ring.convert(declared - form) for form in (quantity, total)):
                return self._named(name, total)
        start = written(Routine(tuple(in_order(dict(model.initial)).items()), (quantity,)), {})[0]
        members = [x for x in self.transmission.variables if x in symbols_of(total)]
        exact = not reduction or set(members) <= set(reduction.branch.conserved)
        is_given = symbols_of(start).isdisjoint(model.states) and exact
        if is_given and (total.is_Symbol or not conserved):
            return start
        if not conserved and symbols_of(total).isdisjoint(hosts):
            return sp.S.Zero
        stem = f"{min(members, key=lambda x: x not in hosts)}_total"
        names = [stem] if self.levels else ["N", stem]
        name = total if total.is_Symbol else self.equations.new_name(*names)
        self.starts |= {name: start} if is_given else {}
        return self._named(name, total)

    def stand_in(self, variable: sp.Symbol, number: sp.Float) -> Frac:
        """For a value that has no formula, which the kernel is not to work with."""
        self.levels[mark := sp.Symbol(f"#{variable}=")] = number
        return self.ring.convert(mark if number else sp.S.Zero)

    def _named(self, name: sp.Symbol, total: sp.Expr) -> sp.Symbol:
        """A stand-in, since the name may be that of a variable."""
        mark = sp.Symbol(f"#{name}")
        self.levels[mark], self.totals[mark] = name, total
        return mark


def _has_zero_argument(node: sp.Basic) -> bool:
    return bool((call := as_call(node)) and 0 in call.args)
