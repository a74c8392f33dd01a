"""Seeded random models: the reduction is right, and names and order do not matter."""

import random

import pytest
import sympy as sp
from formulas import same

import symred as sr

eps, t = sp.symbols("eps t")


def random_model(seed):
    """Migration among two or three patches, a fast resource that depends on them, and a slow consumer."""
    source = random.Random(seed)
    n = sp.symbols(f"n1:{source.choice([3, 4])}")
    r, p = sp.symbols("r p")
    constants = [*sp.symbols("a b c"), sp.Integer(1), sp.Integer(2)]
    everything = [*n, r, p]

    def slow():
        terms = [
            source.choice([-1, 1]) * source.choice(constants) * sp.Mul(*source.choices(everything, k=k)) for k in (1, 2)
        ]
        return sp.Add(*terms) * source.choice([1, 1, 1 / (1 + p), 2 + sp.sin(t)])

    rates = dict.fromkeys(n, sp.S.Zero)
    for i, x in enumerate(n):
        for target in {n[(i + 1) % len(n)], source.choice(n)} - {x}:
            flux = constants[(i + n.index(target) + seed) % 5] * x * (p if (seed + i) % 4 == 0 else 1)
            rates[x], rates[target] = rates[x] - flux, rates[target] + flux
    rates[r] = source.choice(constants) * n[0] - (source.choice(constants) + source.choice([0, p])) * r
    return {x: f / eps + slow() for x, f in rates.items()} | {p: slow()}, n


@pytest.mark.parametrize("seed", range(12))
def test_corrections_verify(seed):
    model = sr.Model(random_model(seed)[0])
    order, method = [(1, "series"), (2, "series"), (1, "fraser-roussel")][seed % 3]
    assert sr.verify(sr.reduce(model, order, method), points=1).order == order + 1


@pytest.mark.parametrize("seed", range(8))
def test_renaming_and_reordering_change_nothing(seed):
    rates, patches = random_model(seed)
    source = random.Random(seed)
    names = sorted(set().union(*(rate.free_symbols for rate in rates.values())) - {eps, t} | set(rates), key=str)
    new = dict(
        zip(names, sp.symbols(source.sample("S I E N Q O beta gamma lambda e zz".split(), len(names))), strict=True)
    )
    shuffled = {new[x]: rates[x].xreplace(new) for x in source.sample(list(rates), len(rates))}
    first, second = sr.reduce(sr.Model(rates), 1), sr.reduce(sr.Model(shuffled), 1)
    ((total, quantity),), ((other, renamed),) = first.globals.items(), second.globals.items()
    assert quantity == sum(patches)
    assert renamed == quantity.xreplace(new)
    back = {v: k for k, v in new.items()} | {other: total}
    for part, variables in (("manifold", first.manifold), ("equations", first.equations)):
        for x in variables:
            assert same(getattr(second, part)[new.get(x, other)].xreplace(back), getattr(first, part)[x])


@pytest.mark.parametrize("seed", range(4))
def test_first_order_agrees_with_a_derivation_in_plain_sympy(seed):
    source = random.Random(seed)
    x, y, a, b = sp.symbols("x y a b")
    slow = source.choice([a * x - x * y, y**2 - b * x, y / (1 + x) - sp.sin(t)])
    gain, loss = source.choice([a * x, x**2 + sp.cos(t) + 2, b]), source.choice([1 + x, a, b + x**2])
    extra = source.choice([x * y, -a * y, 1])
    red = sr.reduce(sr.Model({x: slow, y: (gain - loss * y) / eps + extra}), 1)
    h0 = gain / loss
    h1 = (extra - h0.diff(x) * slow - h0.diff(t)).subs(y, h0) / loss
    assert same(red.manifold[y], h0 + eps * h1)
    assert same(red.equations[x], (slow + eps * slow.diff(y) * h1).subs(y, h0))
