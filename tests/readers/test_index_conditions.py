"""Conditions on indices keep the members that Python's own arithmetic keeps, and only those count as members."""

from fractions import Fraction

import pytest
import sympy as sp

import symred as sr

CHAIN = """
param q = 400
n[i]' = sum(m[j, i]*n[j] - m[i, j]*n[i] for j in 1..q if abs(i - j) == 1) + eps*r[i]*n[i]*(1 - n[i]/K[i]) for i in 1..q
param m = 1, r = 2, K[i] = 2*i for i in 1..q
init n = 0.1, n[1] = 1
"""
CONDITIONS = {
    "abs(i - j) == 1": lambda i, j: abs(i - j) == 1,
    "j == i + 1 or j == i - 1": lambda i, j: abs(i - j) == 1,
    "abs(i - j) <= 2 and j != i": lambda i, j: 0 < abs(i - j) <= 2,
    "mod(i - j, q) == 1 or mod(j - i, q) == 1": lambda i, j: (i - j) % 7 in (1, 6),
    "mod(i, -3) == -j": lambda i, j: i % -3 == -j,
    "i < j ≤ 2i": lambda i, j: i < j <= 2 * i,
    "floor((i - 1)/3) == ceil(j/3) - 1": lambda i, j: (i - 1) // 3 == (j - 1) // 3,
    "0.1*i + 0.2*j == 0.3*3": lambda i, j: i + 2 * j == 9,
    "i/j > q/4": lambda i, j: Fraction(i, j) > Fraction(7, 4),
    "-(i - j)² > -2^2 and (min(i, j) > 2 or max(i, j) < 2)": lambda i, j: abs(i - j) < 2 and (i + j == 2 or i > 2 < j),
    "10^30*i + j - 10^30*i == 2": lambda i, j: j == 2,
    "j > i and sqrt(i*j) < 3": lambda i, j: j > i and i * j < 9,
    "2^j == i or link[j] == i": lambda i, j: i in (2**j, 8 - j),
    "i > 5": lambda i, j: i > 5,
    "i > q and j > 0": lambda i, j: False,
}


@pytest.mark.parametrize("condition", CONDITIONS)
def test_a_condition_keeps_the_right_members(condition):
    sizes = "param q = 7" + (", link = [7, 6, 5, 4, 3, 2, 1]" if "link" in condition else "")
    model = sr.parse(f"{sizes}\nn[i]' = sum(n[j] for j in 1..q if {condition}) for i in 1..q")
    for i in range(1, 8):
        kept = [sp.Symbol(f"n{j}") for j in range(1, 8) if CONDITIONS[condition](i, j)]
        assert model.equations[f"n{i}"] == sp.Add(*kept)


def test_a_long_chain_has_its_neighbours_and_values():
    model = sr.parse(CHAIN)
    expected = "m199_200*n199 + m201_200*n201 - (m200_199 + m200_201)*n200 + eps*r200*n200*(1 - n200/K200)"
    assert sp.expand(model.equations["n200"] - sp.sympify(expected)) == 0
    assert len(model.states) == 400 and len(model.params) == 2 * 399 + 2 * 400
    assert (model.params["K400"], model.initial["n1"], model.initial["n2"]) == (800, 1, sp.Rational(1, 10))


def test_a_grid_counts_only_the_members_that_are_kept():
    text = "n[i, j]' = sum(n[k, l] for k in 1..8, l in 1..8 if abs(i - k) + abs(j - l) == 1) for i in 1..8, j in 1..8"
    with sr.limits(family=500):
        model = sr.parse(text)
    assert model.equations["n1_1"] == sp.sympify("n1_2 + n2_1")
    assert model.equations["n4_8"] == sp.sympify("n3_8 + n5_8 + n4_7")


def test_a_range_may_depend_on_an_earlier_index():
    rate = sr.parse("x' = sum(a[i, j] for i in 1..4, j in i..4 if i + j == 5)").equations["x"]
    assert rate == sp.sympify("a1_4 + a2_3")


def test_a_users_own_function_is_not_taken_for_the_built_in_one():
    rate = sr.parse("let mod(a, b) = a + b\nx' = sum(c[j] for j in 1..5 if mod(j, 2) == 3)").equations["x"]
    assert rate == sp.Symbol("c1")


@pytest.mark.parametrize(
    "loops",
    [
        "j in 1..10^12 if j == 1",
        "j in 1..10^5, k in 1..0 if j == k",
        "j in 1..2000 if j > 0",
        "j in 1..2000 if sin(j) > 2",
    ],
)
def test_the_work_is_bounded(loops):
    with sr.limits(family=1000), pytest.raises(sr.LimitError, match="limit family"):
        sr.parse(f"x' = sum(x for {loops})")


@pytest.mark.parametrize(
    ("condition", "message"),
    [("1/(j - 2) > 0", "divides by zero"), ("j > x", "numbers alone"), ("1/2j > 9", "could be"), ("j", "comparison")],
)
def test_a_faulty_condition_is_explained(condition, message):
    with pytest.raises(sr.ParseError, match=message):
        sr.parse(f"x' = sum(x for j in 1..3 if {condition})")
