"""A branch of fast equilibria, as the user sees it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import sympy as sp

from symred.algebra.expressions import symbols_of, written_size
from symred.evaluation.routine import needed
from symred.model.mapping import SymbolMap
from symred.printing.names import listing
from symred.printing.sheet import Line, Printable, Section, Sheet, conditions, lines
from symred.reduction.fast.stability import Verdict
from symred.reduction.presentation.compact import ClosedForms, Compact, Formulas

SHOWN_JACOBIAN = 60  # symbols


@dataclass(frozen=True)
class Observation:
    """What the model's values show, at t = 0 and after the initial layer. `holds` is None if they cannot tell."""

    holds: bool | None = None
    finding: str = ""
    eigenvalues: tuple[complex, ...] = ()  # of the fast dynamics or map, the slowest first


class ClosedOnDemand:
    """The closed forms of a result that has a `compact` one."""

    compact: Compact

    @cached_property
    def _closed(self) -> ClosedForms:
        return ClosedForms(self.compact.definitions, self.compact.equations)

    def _written_out(self, formulas: Mapping[sp.Symbol, sp.Expr]) -> Formulas:
        kind = getattr(formulas, "kind", None)
        return SymbolMap({name: self._closed(value) for name, value in formulas.items()}, kind)

    @cached_property
    def manifold(self) -> Formulas:
        """Every original state in the slow variables."""
        return self._written_out(self.compact.manifold)

    @cached_property
    def constraints(self) -> tuple[sp.Expr, ...]:
        """Expressions equal to 0 that define the implicit unknowns, which keep their states' names."""
        return tuple(map(self._closed, self.compact.constraints.values()))

    def __getstate__(self) -> dict[str, object]:
        return {name: self.__dict__[name] for name in self.__dataclass_fields__}  # type: ignore[attr-defined]


@dataclass(frozen=True, repr=False)
class Branch(ClosedOnDemand, Printable):
    index: int  # for `reduce(model, branch=index)`
    verdict: Verdict
    reason: str
    compact: Compact  # without equations
    coordinates: Formulas  # each slow variable in terms of the states
    conserved: tuple[sp.Symbol, ...]  # the slow variables that the fast dynamics leave alone
    fast: tuple[sp.Symbol, ...]  # the states that the Jacobian is taken in
    discrete: bool
    compact_conditions: tuple[sp.Basic, ...]
    compact_jacobian: Mapping[tuple[int, int], sp.Expr] | None = field(hash=False)  # without its zeros
    observed: Observation = Observation()
    linear: bool = False  # the fast dynamics are linear and proved to attract, so from every start
    absent: tuple[sp.Symbol, ...] = ()  # states that start at 0 and stay so. Attraction is judged within that set
    among: int = 0  # the number of branches, if they are too many to list and each block's is chosen by itself

    @cached_property
    def conditions(self) -> tuple[sp.Basic, ...]:
        """Relations under which the branch is feasible and attracts. For an undecided one, only some of them."""
        return tuple(map(self._closed, self.compact_conditions))

    @cached_property
    def jacobian(self) -> sp.ImmutableMatrix:
        """The Jacobian of the fast dynamics or map, in the states `fast`, with the slow variables held fixed."""
        return self._matrix(self._closed)

    def _matrix(self, write: Callable[[sp.Expr], sp.Expr]) -> sp.ImmutableMatrix:
        size = len(self.fast)
        if self.compact_jacobian is None:
            return sp.ImmutableMatrix(size, size, lambda i, j: sp.nan)
        entries = {place: write(entry) for place, entry in self.compact_jacobian.items()}
        return sp.ImmutableMatrix(sp.SparseMatrix(size, size, entries))

    @cached_property
    def frequencies(self) -> Formulas:
        """Each state that belongs to a total, as its fraction of that total."""
        return self._written_out(self.compact_frequencies)

    @property
    def compact_frequencies(self) -> dict[sp.Symbol, sp.Expr]:
        shares = {}
        for total, quantity in self.coordinates.items():
            for term in sp.Add.make_args(quantity) if quantity.is_Add else ():
                members = [x for x in symbols_of(term) if x in self.compact.manifold]
                if len(members) == 1 and members[0] not in shares and members[0] not in symbols_of(term / members[0]):
                    shares[members[0]] = term / members[0] * self.compact.manifold[members[0]] / total
        return {x: shares[x] for x in self.compact.manifold if x in shares}

    @property
    def kept(self) -> list[sp.Symbol]:
        """The slow variables that the fast dynamics do not conserve."""
        return [y for y in self.coordinates if y not in self.conserved]

    @property
    def can_attract(self) -> bool:
        return self.verdict in ("attracting", "conditional", "undecided")

    @property
    def face(self) -> str:
        return " = ".join([*map(str, self.absent), "0"])

    def stability(self) -> Section:
        """The Jacobian, the verdict and the conditions."""
        size = sum(map(written_size, (self.compact_jacobian or {}).values()))
        shown = self.compact_jacobian is not None and len(self.fast) <= 6 and size <= SHOWN_JACOBIAN
        taken = {s.name for entry in (self.compact_jacobian or {}).values() for s in symbols_of(entry)}
        name = sp.Symbol("J_fast" if "J" in taken or "J" in self.compact.definitions else "J")
        matrix = (Line("equals", name, self._matrix(lambda entry: entry)),) if shown else ()
        where = ", at any positive root" if self.compact.constraints else ""
        verdict = {
            "attracting": f"attracting for all admissible values{where}",
            "conditional": "feasible and attracting under these conditions",
            "undecided": "undecided" + ("; these conditions are needed" if self.compact_conditions else ""),
        }.get(self.verdict, self.verdict)
        remarks = [f"{name} is the Jacobian in {listing(self.fast)}."] if shown else []
        if self.reason:
            remarks.append(_sentence(self.reason))
        if self.observed.finding:
            remarks.append(f"At the given values {self.observed.finding}.")
        within = f" within the set {self.face}" if self.absent else ""
        return Section(f"Stability{within}: {verdict}", conditions(self.compact_conditions) + matrix, tuple(remarks))

    def sheet(self) -> Sheet:
        moving = {x: value for x, value in self.compact.manifold.items() if x != value}
        sections = [Section(f"Branch {self.index}", lines("equals", moving) + zeros(self.compact)), self.stability()]
        return Sheet(with_definitions(sections, self.compact), self.compact.varying(self.coordinates))


class Branches(tuple[Branch, ...]):
    """A tuple that prints its branches one below the other."""

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self)) or "No fast equilibrium."

    def _repr_latex_(self) -> str:
        return "\n".join(branch._repr_latex_() for branch in self)


def zeros(compact: Compact) -> tuple[Line, ...]:
    return tuple(Line("equals", sp.S.Zero, value) for value in compact.constraints.values())


def with_definitions(sections: list[Section], compact: Compact) -> tuple[Section, ...]:
    """The sections, each followed by the named coefficients that it is the first to use."""
    remaining, result = dict(compact.definitions), []
    for section in sections:
        parts = [part for line in section.lines for part in (line.left, line.right)]
        used = needed(remaining, [e for part in parts for e in (part if isinstance(part, sp.MatrixBase) else [part])])
        remaining = {name: value for name, value in remaining.items() if name not in used}
        result += [section, Section("where", lines("equals", used))] if used else [section]
    return tuple(result)


def _sentence(words: str) -> str:
    return (words[0].upper() + words[1:] if words.startswith(("it ", "the ", "no ")) else words) + "."
