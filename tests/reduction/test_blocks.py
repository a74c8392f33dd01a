"""Independent fast blocks, each with its own branch."""

import numpy as np
import pytest
from pytest import approx

import symred as sr


def pairs(count, more=""):
    """A[i] is used up where i is even, and B[i] where it is odd."""
    return sr.parse(f"""fast A[i] + B[i] -> C[i]: k for i in 1..{count}
        C[i] -> 0: d for i in 1..{count}
        param k = 1000, d = 1; init A[i] = 1 + 2*mod(i, 2) for i in 1..{count}; init B = 2, C = 0; until 1
        {more}""")


def test_twenty_five_reactions_each_find_their_own_end():
    red = sr.reduce(pairs(25))
    run = sr.simulate(red)
    for i in range(1, 26):
        expected = (1, 0, 2 / np.e) if i % 2 else (0, 1, 1 / np.e)
        assert [run[f"{x}{i}"][-1] for x in "ABC"] == approx(expected, abs=1e-6)
    assert len(red.conditions) == 25 and red.verdict == "conditional" and sr.verify(red, points=1)
    assert sr.reduce(red.full, branch=red.branch.index).manifold == red.manifold


MODELS = {
    "epidemics": """S[i]' = -b[i]*S[i]*I[i] + I[i] + eps*(1 - S[i]) for i in 1..3
        I[i]' = b[i]*S[i]*I[i] - I[i] - eps*I[i] for i in 1..3
        param b = [2, 0.5, 3], eps = 0.01; init S = 0.9, I = 0.2, I[3] = 0; until 2""",
    "a shared slow variable": """eps*x[i]' = x[i]*(y - c[i] - x[i]) for i in 1..3
        y' = 2 - y - sum(x[i] for i in 1..3)/9; param c = [1, 4, 0.5], eps = 0.01; init x = 1, y = 1.5; until 2""",
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("order", [0, 1])
def test_it_is_the_reduction_that_the_whole_list_gives(name, order):
    model = sr.parse(MODELS[name])
    whole = sr.reduce(model, order)
    with sr.limits(branches=4):
        apart = sr.reduce(model, order)
        listed = sr.branches(model)
    assert apart.branch.among == 8 and not whole.branch.among and len(listed) == 4
    assert apart.manifold == whole.manifold and apart.equations == whole.equations
    assert apart.branch.absent == whole.branch.absent and sr.verify(apart)


def test_blocks_change_their_branches_one_after_another():
    red = sr.reduce(pairs(10, "0 -> A2: 2; 0 -> A4: 4; 0 -> A6: 4"))
    run = sr.simulate(red)
    assert [change.time for change in run.changes] == approx([0.25, 0.5], abs=1e-4)
    assert (run["A2"][-1], run["A6"][-1], run["B4"][-1], run["B8"][-1]) == approx((1, 3, 0, 1), abs=1e-4)
    assert "1024 in all" in " ".join(sr.latex(red, True).replace("$", "").split())


def test_without_values_the_block_in_doubt_is_named():
    model = sr.parse("fast A[i] + B[i] -> C[i]: k for i in 1..10")
    with pytest.raises(sr.ReductionError, match=r"(?s)block of A1, B1 and C1.*sum of one index from each"):
        sr.reduce(model)
    first, other = sr.reduce(model, branch=0).manifold, sr.reduce(model, branch=4).manifold
    assert {str(x) for x in first if first[x] != other[x]} == {"A3", "B3", "C3"}
