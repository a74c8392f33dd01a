"""Any model in one form: in each unit of fast time a state changes by f + eps*s."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import sympy as sp

from symred.algebra.expressions import by_name, nodes, substitute, symbols_in, symbols_of, transform, written_size
from symred.algebra.forms import LONG
from symred.errors import ModelError, NoReductionError, ReductionError
from symred.evaluation.routine import needed
from symred.model.flow import Model
from symred.model.mapping import SymbolMap
from symred.model.maps import DiscreteModel
from symred.model.orders import Term, joined, split
from symred.model.reactions import contributions
from symred.printing.names import fresh
from symred.printing.text import text
from symred.reduction.timescales.asymptotic import TAU, FastTime
from symred.reduction.timescales.sizes import Scaling, Sizes

AnyModel = Model | DiscreteModel
Kind = Literal["flow", "step", "generation"]  # equations; a map in the fast unit; a fast and a slow map
Terms = dict[sp.Symbol, list[Term]]
NO_EPS = sp.Symbol("#eps")  # for a fast and a slow map, which have no small parameter


@dataclass(frozen=True)
class SlowFast:
    model: AnyModel
    kind: Kind
    eps: sp.Symbol
    terms: Mapping[sp.Symbol, list[Term]]  # of f + eps*s, with limits taken and t as slow time
    transient: Mapping[sp.Symbol, list[Term]] | None  # the same before the limits, if there were any
    definitions: Mapping[sp.Symbol, sp.Expr]  # the abbreviations and kinetic laws that hide no eps, in slow time
    own: Mapping[sp.Symbol, list[Term]]  # `terms`, with those names in them
    scaling: Scaling | None = None  # of the states that are of size eps

    def fast(self, state: sp.Symbol, transient: bool = False, own: bool = False) -> list[sp.Expr]:
        """The terms of f."""
        terms = self.own if own else self.transient if transient and self.transient else self.terms
        return [substitute(body, {self.eps: sp.S.Zero}) for power, body in terms[state] if power == 0]

    def bindings(self, members: Collection[sp.Symbol]) -> Counter[sp.Symbol]:
        """How often each member of a total meets a state from outside it in f, as a free enzyme does."""
        inside = frozenset(members)
        meetings = (term for term in self._meetings if not term <= inside)
        return Counter(x for term in meetings for x in term & inside)

    @cached_property
    def _meetings(self) -> set[frozenset[sp.Symbol]]:
        states = frozenset(self.model.states)
        products = (n for n in nodes(term for x in self.model.states for term in self.fast(x)) if n.is_Mul)
        return {found for product in products if len(found := states.intersection(product.args)) > 1}

    def limit_system(self) -> AnyModel | None:
        """The model with its terms in fast time replaced by their limits."""
        if self.transient is None:
            return None
        model, time = self.model, self.model.time
        unit = {self.scaling.unit: self.eps} if self.scaling else {}
        if isinstance(model, Model):
            rates = {x: substitute(joined(terms, self.eps, -1), unit) for x, terms in self.terms.items()}
            return model._replace(equations=SymbolMap(rates), reactions=(), fast_species=())
        steps = {x: x + substitute(joined(t, self.eps), {time: self.eps * time, **unit}) for x, t in self.terms.items()}
        return model._replace(slow=SymbolMap(steps))


def slow_fast(model: AnyModel) -> SlowFast:
    return checked(in_powers(model))


def in_powers(model: AnyModel, sizes: Sizes | None = None) -> SlowFast:
    """The form, whatever powers of eps it has. `sizes` has the states to rescale."""
    if model.constraints:
        raise ReductionError(
            "A model with implicit unknowns cannot be reduced. Give each one a fast equation in place of `solve`."
        )
    if model.eps is None and not (isinstance(model, DiscreteModel) and model.fast):
        raise _no_small_parameter(model)
    eps, scaling = model.eps or NO_EPS, None
    if sizes:
        spare = {p.name for p, value in model.params.items() if value == eps and p not in model.parameters}
        scaling = Scaling(sizes, sp.Symbol(fresh([f"{eps}_unit"], model.names - spare)))  # as on another branch
        model = model._replace(params=SymbolMap({**model.params, scaling.unit: eps}))
    marked, terms = _terms(model, eps, frozenset(), scaling)
    named = _with_named_laws(model) if isinstance(model, Model) else model
    definitions = _closed(named, {eps, *(sizes or ())})
    own = _terms(named, eps, frozenset(definitions), scaling)[1] if definitions else terms
    terms = {x: [Term(p, b if p else with_states_outside(b, model)) for p, b in found] for x, found in terms.items()}
    varies = TAU in symbols_in(body for found in marked.values() for _, body in found)
    kind: Kind = "flow" if not model.discrete else "generation" if eps == NO_EPS else "step"
    return SlowFast(model, kind, eps, terms, marked if varies else None, definitions, own, scaling)


def _terms(
    model: AnyModel, eps: sp.Symbol, closed: frozenset[sp.Symbol], scaling: Scaling | None
) -> tuple[Terms, Terms]:
    """The terms of each state, before and after the limits in fast time. The `closed` abbreviations stay."""
    if isinstance(model, DiscreteModel) and model.fast:
        changes = {x: split(model.written_out(value, closed) - x, eps) for x, value in model.fast.items()}
        return changes, changes
    clock = FastTime(model, eps)
    if isinstance(model, Model):
        rates = {x: model.written_out(rate, closed) for x, rate in model.rates_in(closed).items()}
        increments = {x: sp.Add(*[eps * t for t in sp.Add.make_args(rate)]) for x, rate in rates.items()}
    else:
        increments = {x: model.in_slow_time(model.written_out(v, closed) - x) for x, v in model.slow.items()}
    marked = {x: clock.terms(scaling.increment(x, v, eps) if scaling else v) for x, v in increments.items()}
    return marked, {x: clock.settled(found, x) for x, found in marked.items()}


def _with_named_laws(model: Model) -> Model:
    """With each long kinetic law as an abbreviation, under the name of its reaction."""
    long = [r for r in model.reactions if written_size(r.rate) > LONG and r.name.isidentifier()]
    laws = {r.name: r for r in long if r.name not in model.names}
    if not laws:
        return model
    named = {name: reaction.replace(rate=sp.Symbol(name)) for name, reaction in laws.items()}
    old, new = contributions(laws.values()), contributions(named.values())
    return model._replace(
        equations={x: rate - old.get(x, 0) + new.get(x, 0) for x, rate in model.equations.items()},
        reactions=tuple(named[r.name] if laws.get(r.name) is r else r for r in model.reactions),
        definitions=SymbolMap({**model.definitions, **{sp.Symbol(name): r.rate for name, r in laws.items()}}),
    )


def _closed(model: AnyModel, small: set[sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
    """The abbreviations that need not be opened for a power of eps or a limit in fast time."""
    found: dict[sp.Symbol, sp.Expr] = {}
    opened: dict[sp.Symbol, sp.Expr] = {}
    for name, value in needed(dict(model.definitions), model.expressions).items():
        value = substitute(model.in_slow_time(value), opened)
        (opened if name in model.globals or small & symbols_of(value) else found)[name] = value
    return found


def with_states_outside(rate: sp.Expr, model: AnyModel) -> sp.Expr:
    """With each switch between polynomials as a polynomial with switching coefficients, which can be solved."""
    if not any(isinstance(node, sp.Piecewise) for node in nodes([rate])):
        return rate
    return transform(lambda node: _with_states_outside(node, frozenset(model.states)))(rate)


def _with_states_outside(node: sp.Basic, states: frozenset[sp.Symbol]) -> sp.Basic:
    if not isinstance(node, sp.Piecewise) or not states.isdisjoint(symbols_in(test for _, test in node.args)):
        return node
    present = by_name(symbols_of(node) & states)
    if not present or written_size(node) > 60 or not all(value.is_polynomial(*present) for value, _ in node.args):
        return node
    pieces = [sp.Poly(value, *present, domain="EX").as_dict() for value, _ in node.args]
    terms = []
    for powers in dict.fromkeys(powers for piece in pieces for powers in piece):
        cases = [(piece.get(powers, 0), test) for piece, (_, test) in zip(pieces, node.args, strict=True)]
        terms.append(sp.Mul(*map(sp.Pow, present, powers)) * sp.Piecewise(*cases))
    return sp.Add(*terms)


def _no_small_parameter(model: AnyModel) -> NoReductionError:
    if model.discrete:
        remedy = "Mark the steps `fast` and `slow`, or write the slow terms with eps."
    else:
        remedy = "Call it eps, or name it with `small` or eps=. "
        remedy += "Or mark reactions or species as fast; `suggest` proposes which."
    return NoReductionError(f"The model has no small parameter. {remedy}")


def checked(form: SlowFast) -> SlowFast:
    """The form, if it is a power series in eps."""
    eps = form.eps
    for state, terms in form.terms.items():
        for power, body in terms:
            if power < 0:
                raise ReductionError(
                    f"The equation of {state} has a term in 1/{eps}^{1 - power}: more than two time scales. "
                    "Give the fastest its own small parameter, reduce, and reduce the result again."
                )
            if eps in symbols_of(body) and not _is_smooth(body, eps):
                raise ModelError(
                    f"The term {text(body)} in the equation of {state} is not a power series in {eps}. "
                    f"Choose a small parameter in which it is, such as the root of {eps} that appears."
                )
    return form


def _is_smooth(body: sp.Expr, eps: sp.Symbol) -> bool:
    for node in nodes([body]):
        if isinstance(node, sp.Expr) and eps in symbols_of(node):
            root = node.is_Pow and not node.exp.is_Integer and substitute(node.base, {eps: sp.S.Zero}) == 0
            if root or substitute(node, {eps: sp.S.Zero}).has(sp.zoo, sp.nan, sp.oo, -sp.oo):
                return False
    return True
