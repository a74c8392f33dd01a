"""Which states are of size eps on the branch, and have to be rescaled for the terms to be uniform in them."""

from collections.abc import Collection

import sympy as sp

from symred.algebra.expressions import nodes, substitute, symbols_in, symbols_of
from symred.algebra.ring import Ring
from symred.errors import ModelError, NoReductionError, ReductionError, ignoring, warn
from symred.model.values import floats
from symred.printing.names import listing
from symred.printing.text import text
from symred.reduction.branch import Branch
from symred.reduction.observation import Observer
from symred.reduction.result import Reduction
from symred.reduction.selection import candidates, choose
from symred.reduction.timescales.sizes import measure, singular
from symred.reduction.timescales.slowfast import AnyModel, SlowFast, checked, in_powers

RESCALINGS = 3  # so a state may be as small as eps^3


def uniform_form(model: AnyModel) -> SlowFast:
    """The slow-fast form, rescaled if a term is singular on the branch that the assumptions and the values choose."""
    plain = form = best = in_powers(model)
    sizes: dict[sp.Symbol, int] = {}
    if form.kind == "generation" or not _is_suspect(form):
        return checked(form)
    found = _chosen(form)  # none if the fast terms themselves are singular on the branch
    for _ in range(RESCALINGS):
        if not (small := _to_rescale(form, _can_be_small(form).intersection(*map(_vanishing, found)))):
            break
        sizes = sizes | {x: sizes.get(x, 0) + 1 for x in small}
        found = _chosen(form := in_powers(model, sizes))
        slow = [symbols_of(y).intersection(model.states) for branch in found for y in branch.coordinates.values()]
        if found and not any(states <= small for states in slow):  # a slow variable does not stay small
            best = form
    _check_start(plain, best)
    return checked(best)


def check_uniform(reduction: Reduction) -> None:
    """Refuse a result that is undefined, or that took a term such as u/(eps + u) at u = 0."""
    eps, branch, compact = reduction.form.eps, reduction.branch, reduction.compact
    formulas = [*compact.manifold.values(), *compact.equations.values(), *compact.definitions.values()]
    if not {sp.nan, sp.zoo}.isdisjoint(nodes(formulas)):
        raise NoReductionError(f"On branch {branch.index} a term of the model is undefined: it divides by 0 there.")
    for node in nodes(_bodies(reduction.form)):
        if node.is_Pow and node.exp.is_negative and eps in symbols_of(node):
            divisor = substitute(node.base, {**branch.compact.manifold, eps: sp.S.Zero})
            if not Ring().convert(divisor):
                raise NoReductionError(
                    f"On branch {branch.index} the denominator {text(node.base)} is of size {eps}, so its term has no "
                    "limit there. Make what is small in it a state, with values or `assume` that select this branch."
                )


def _bodies(form: SlowFast) -> list[sp.Expr]:
    return [body for terms in form.terms.values() for _, body in terms]


def _is_suspect(form: SlowFast) -> bool:
    """A test without solving. It passes over a share such as I/(S + I), unless something of size eps feeds it."""
    if not _to_rescale(form, small := _can_be_small(form)):
        return False
    size = measure(dict.fromkeys(small, 1))
    fed = any(size(body) <= 0 for x in small for _, body in form.terms[x])
    return fed or any(p < 0 or form.eps in symbols_of(body) for terms in form.terms.values() for p, body in terms)


def _can_be_small(form: SlowFast) -> set[sp.Symbol]:
    """The largest set of fast states whose rates are of size eps when they themselves are."""
    small = {x for x, terms in form.terms.items() if any(power <= 0 for power, _ in terms)}
    while singular(_bodies(form), small, form.eps) and (driven := _driving_terms(form, small)):
        small -= driven.keys()
    return small


def _driving_terms(form: SlowFast, small: Collection[sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
    """For each of the states that has one, a term that drives it away from size eps."""
    size = measure(dict.fromkeys([form.eps, *small], 1))
    return {x: body for x in small for power, body in form.terms[x] if power + size(body) < 1}


def _to_rescale(form: SlowFast, vanishing: set[sp.Symbol]) -> set[sp.Symbol]:
    """Those of the states that stand in a singular term, with those that feed them."""
    size = measure(dict.fromkeys([form.eps, *vanishing], 1))
    steep = [body for terms in form.terms.values() for power, body in terms if power < 0 <= power + size(body)]
    small = vanishing & symbols_in([*singular(_bodies(form), vanishing, form.eps), *steep])
    while feeding := vanishing & symbols_in(_driving_terms(form, small).values()) - small:
        small |= feeding
    return small


def _chosen(form: SlowFast) -> list[Branch]:
    """The branch, or those that are left open. Errors and warnings are for the reduction proper to give."""
    options = []
    with ignoring():
        try:
            options = candidates(checked(form))
            return [choose(options, Observer(form), None)[1]]
        except (NoReductionError, ModelError):
            return []
        except ReductionError:
            return [option.branch for option in options if option.branch.can_attract]


def _vanishing(branch: Branch) -> set[sp.Symbol]:
    return {x for x, value in branch.compact.manifold.items() if value == 0}


def _check_start(plain: SlowFast, form: SlowFast) -> None:
    """A fast term in a small state is slow once that is rescaled, which is not so while the state is still large."""
    values = floats(plain.model)
    for x, k in form.scaling.sizes.items() if form.scaling and plain.eps in values else ():
        if abs(values.get(x, 0.0)) > values[plain.eps] ** (k - 0.5):
            slow = [y for y in plain.terms if not form.fast(y) and x in symbols_in(plain.fast(y))]
            if slow:
                warn(f"{x} starts far above its size on the branch. What it does to {listing(slow)} at first is lost.")
