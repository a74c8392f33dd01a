"""`verify` must fail on a result that is wrong."""

from dataclasses import replace

import pytest
from formulas import formula
from support import model, reduced

import symred as sr
from symred.model.mapping import SymbolMap


def spoiled(red, part, name, slip):
    formulas = getattr(red.compact, part)
    changed = SymbolMap({**formulas, formulas.symbol(name): formulas[name] + formula(slip)})
    return replace(red, compact=replace(red.compact, **{part: changed}))


@pytest.mark.parametrize(
    ("name", "order", "method", "part", "variable", "slip", "starts"),
    [
        ("michaelis_menten", 2, "series", "manifold", "c", "eps^2*s/1000000", 2),
        ("michaelis_menten", 2, "series", "manifold", "c", "eps*s", 1),
        ("michaelis_menten", 2, "series", "equations", "s", "eps^2*s", 2),
        ("phage", 0, "series", "equations", "x", "x*y", 0),
        ("phage", 1, "fraser-roussel", "manifold", "v", "eps*x", 1),
        ("refuge", 1, "series", "definitions", "B", "1/1000", 0),
        ("rapid_binding", 1, "series", "manifold", "S", "eps", 1),
        ("source_sink", 0, "series", "equations", "y", "y/1000", 0),
        ("host_parasitoid", 0, "series", "definitions", "nu_p1", "1/1000", 0),
    ],
)
def test_a_spoiled_result_fails_at_the_order_of_the_slip(name, order, method, part, variable, slip, starts):
    check = sr.verify(spoiled(reduced(name, order, method), part, variable, slip), points=1)
    assert not check.ok
    assert check.order == starts
    assert "NOT verified" in str(check)


def test_a_slip_beyond_the_order_passes():
    assert sr.verify(spoiled(reduced("michaelis_menten", 1), "manifold", "c", "eps^2*s")).ok


def test_the_classic_slip_of_putting_the_equilibrium_into_a_kept_equation_is_caught():
    red = sr.reduce(model("rapid_binding"), keep=["S"])
    wrong = replace(red, compact=replace(red.compact, equations=SymbolMap({formula("S"): formula("0")})))
    assert sr.verify(red).ok
    assert "the flow on the manifold" in sr.verify(wrong).failure


@pytest.mark.parametrize(
    ("name", "order", "method"), [("michaelis_menten", 8, "series"), ("phage", 3, "fraser-roussel")]
)
def test_high_orders(name, order, method):
    assert sr.verify(reduced(name, order, method), points=1).order == order + 1


@pytest.mark.parametrize("capacity", ["K", "K/100"])  # the root is real at some random points, or at next to none
@pytest.mark.parametrize("seed", range(3))
def test_a_root_that_is_not_real_everywhere_raises_no_false_alarm(capacity, seed):
    text = f"eps*x' = x*(1 - x/({capacity})) - (y + 1)*x/(1 + x)\ny' = y*(b*x/(1 + x) - d)"
    branch = next(b for b in sr.branches(sr.parse(text)) if b.manifold["x"] != 0 and b.can_attract)
    red = sr.reduce(sr.parse(text), 1, branch=branch)
    assert sr.verify(red, seed=seed).order == 2
    assert sr.verify(spoiled(red, "manifold", "x", "eps*y"), seed=seed).order == 1
