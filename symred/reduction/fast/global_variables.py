"""The global variables of a model: those it declares, checked, and the rest, found and named."""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from symred.algebra.expressions import differentiate, substitute, symbols_of, transform, written_size
from symred.algebra.forms import Forms
from symred.algebra.fraction import ONE, Frac
from symred.algebra.ring import Ring
from symred.errors import ModelError
from symred.model.flow import Model
from symred.notation.vocabulary import ELEMENTARY, SMALL
from symred.printing.names import fresh, natural
from symred.printing.text import text
from symred.reduction.fast.integrals import Integrals, Span, Weights
from symred.reduction.timescales.slowfast import SlowFast


@dataclass(frozen=True)
class Global:
    """A first integral of the fast dynamics. A state that they leave alone is one, under its own name."""

    name: sp.Symbol
    quantity: sp.Expr
    gradient: Weights
    linear: bool

    @property
    def is_state(self) -> bool:
        return bool(self.name == self.quantity)

    @cached_property
    def weights(self) -> dict[sp.Symbol, sp.Expr]:
        """The gradient, in the quantity's own terms."""
        weights: dict[sp.Symbol, sp.Expr] = dict.fromkeys(self.gradient, sp.S.Zero)
        for term in sp.Add.make_args(self.quantity):
            for x in (x for x in symbols_of(term) if x in weights):
                weights[x] += differentiate(term, {x: sp.S.One})
        return weights


def global_variables(form: SlowFast, ring: Ring) -> list[Global]:
    """An independent set, in the order of the states."""
    model = form.model
    integrals = Integrals(ring, {x: form.fast(x) for x in model.states})
    declared = [_declared(form, ring, integrals, name) for name in model.globals]
    span = Span()
    found = [g for g in declared if g is not None and g.linear and span.add(integrals.vector(g.gradient))]
    basis = integrals.basis(span)
    found += [g for g in declared if g is not None and not g.linear and span.add(integrals.vector(g.gradient))]
    return with_names(basis, found, model.names, form, ring)


def with_names(
    basis: Sequence[Weights], declared: Sequence[Global], in_use: Iterable[str], form: SlowFast, ring: Ring
) -> list[Global]:
    """The declared totals and those of the basis, in the order of the states."""
    model, found, taken = form.model, list(declared), set(in_use)
    forms = Forms(ring, model.states, naming=False)
    totals = [weights for weights in basis if len(weights) > 1]
    for weights in basis:
        known = (*totals, *(g.gradient for g in found if not g.is_state))
        others = [x for other in known if other is not weights for x in other]
        weights = _shorter(weights, forms)
        name = next(iter(weights)) if len(weights) == 1 else sp.Symbol(_name(weights, others, taken, form))
        taken.add(name.name)
        found.append(Global(name, sp.Add(*[forms.fraction(w) * x for x, w in weights.items()]), weights, True))
    place = {x: i for i, x in enumerate(model.states)}
    return sorted(found, key=lambda g: min(map(place.__getitem__, g.gradient)))


def _declared(form: SlowFast, ring: Ring, integrals: Integrals, name: sp.Symbol) -> Global | None:
    model, states = form.model, frozenset(form.model.states)
    quantity = model.in_slow_time(model.globals[name])
    if symbols_of(quantity).isdisjoint(states):
        raise ModelError(f"The global {name} contains no state. For an abbreviation use `let`.")
    value = ring.convert(substitute(quantity, {form.eps: sp.S.Zero}))
    gradient = {x: entry for x in model.states if x in symbols_of(quantity) and (entry := ring.derivative(value, x))}
    linear = not any(ring.involving(entry, states) for entry in gradient.values())
    if form.kind == "flow" or linear:
        change = None if integrals.is_conserved(gradient) else integrals.rate(gradient)
    else:
        step = {x: x + sp.Add(*form.fast(x)) for x in gradient}
        change = ring.convert(substitute(ring.write(value), step)) - value
    if change is not None and not ring.is_zero(change):
        amount = text(Forms(ring, states, naming=False).fraction(ring.expand(change)))
        raise ModelError(
            f"The global {name} = {text(model.globals[name])} is not conserved by the fast dynamics: it changes by "
            f"{amount}. Correct it, or remove it and symred finds the conserved quantities. "
            "For an abbreviation use `let`."
        )
    return Global(name, quantity, gradient, linear) if gradient and form.eps not in symbols_of(quantity) else None


def _shorter(weights: Weights, forms: Forms) -> Weights:
    """V1*c1 + V2*c2 + V3*c3 rather than c1 + V2*c2/V1 + V3*c3/V1."""

    def length(option: Weights) -> int:
        return sum(written_size(forms.fraction(weight) * x) for x, weight in option.items())

    scales = {Frac(weight.denominator()) for weight in weights.values() if weight.den}
    return min([weights, *({x: w * scale for x, w in weights.items()} for scale in scales)], key=length)


def _name(weights: Weights, elsewhere: Sequence[sp.Symbol], taken: set[str], form: SlowFast) -> str:
    """n for n1 + n2, n2 for n12 + n22, N1 for S1 + I1, N for the only total, and E_total for one of several."""
    names = [member.name for member in weights]
    stem = os.path.commonprefix(names)
    ending = os.path.commonprefix([name[len(stem) :][::-1] for name in names])[::-1]
    indexed = all(re.fullmatch(r"[\d_]+|_\w+|[a-z]{1,2}", name[len(stem) :]) for name in names) or stem.endswith("_")
    prefix = re.fullmatch(r"([^\W\d].*?)[\d_]*", stem)
    candidates = []
    if prefix and indexed and all(weight == ONE for weight in weights.values()):
        family = stem.rstrip("_") + ending.lstrip("_") if re.fullmatch(r"[\d_]*", ending) else stem.rstrip("_")
        shared = any(x.name.startswith(prefix[1]) for x in elsewhere)
        candidates = [family] if shared else [prefix[1], family]
    elif re.fullmatch(r"_?\d+", ending) and elsewhere and not getattr(form.model, "reactions", ()):
        candidates = [f"N{ending}"]
    binds = form.bindings(weights)
    own = [x.name for x in sorted(weights, key=lambda x: (x in elsewhere, -binds[x], len(x.name), natural(x)))]
    enzyme = len(binds) == 1 and isinstance(form.model, Model) and bool(form.model.reactions)
    letters = [] if elsewhere or enzyme else ["N"] if candidates or stem else ["N", "T", "M"]
    last = (candidates or own)[0]
    last = f"{last.removesuffix('_total')}_all" if last.endswith("_total") else f"{last}_total"
    return fresh([*candidates, *letters, last], taken | set(ELEMENTARY) | {"pi", *SMALL})


def collector(totals: Iterable[Global]) -> Callable[[sp.Expr], sp.Expr]:
    """A function that writes each total by its name wherever a sum contains all of its members."""
    linear = [g for g in totals if g.linear and not g.is_state and len(g.gradient) > 1]
    weights = {g.name: g.weights for g in linear}
    offsets = {g.name: substitute(g.quantity, dict.fromkeys(g.gradient, sp.S.Zero)) for g in linear}

    def rule(node: sp.Basic) -> sp.Basic:
        for name, members in weights.items():
            if node.is_Add and len(node.args) >= len(members) and symbols_of(node) >= members.keys():
                node = _collect(node, name - offsets[name], members)
        return node

    return transform(rule)


def _collect(total: sp.Add, name: sp.Expr, weights: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    groups: dict[sp.Expr, dict[sp.Symbol, sp.Expr]] = {}
    for term in total.args:
        for x in (factor for factor in sp.Mul.make_args(term) if factor in weights):
            groups.setdefault(term / x / weights[x], {})[x] = term
    for factor, terms in groups.items():
        if len(set(terms.values())) == len(weights) and set(terms.values()) <= set(sp.Add.make_args(total)):
            total = sp.Add(total, factor * name, *[-term for term in terms.values()])
    return total


def with_dependent_species(model: Model) -> tuple[Model, list[sp.Symbol]]:
    """Also mark as fast a species that a conservation law ties to fast species alone, as it does a free enzyme.

    A complex needs one such law to bound it. So a substrate or an inhibitor stays slow, as is customary.
    """
    if not model.fast_species:
        return model, []
    added = tied_species(conserved_sets(model), set(model.fast_species))
    return model.with_fast([*model.fast_species, *added], [r.name for r in model.reactions if r.fast]), added


def conserved_sets(model: Model) -> list[frozenset[sp.Symbol]]:
    """The members of each conservation law: the longest law first, and then the scarcest."""
    field = {x: sp.Add.make_args(model.written_out(rate)) for x, rate in model.equations.items()}
    laws, start = [frozenset(law) for law in Integrals(Ring(), field).basis(Span()) if len(law) > 1], model.numbers
    return sorted(laws, key=lambda law: (-len(law), math.fsum(float(start.get(x, 0)) for x in law)))


def tied_species(laws: Sequence[frozenset[sp.Symbol]], fast: set[sp.Symbol]) -> list[sp.Symbol]:
    added: list[sp.Symbol] = []
    bounded = {x for law in laws if law <= fast for x in law}
    for law in laws:
        if len(law - fast) == 1 and not bounded.issuperset(law & fast):
            added += law - fast
            bounded.update(law)
    return added
