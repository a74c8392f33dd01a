"""Printed conditions hold exactly where the numbers show a feasible, stable equilibrium on a branch that holds."""

import random
from dataclasses import replace

import numpy as np
import pytest
import support
import sympy as sp

import symred as sr

pytestmark = pytest.mark.filterwarnings("ignore::symred.SymredWarning")
GROWTH = [
    "{r}*{x}*(1 - {x}/{k})",
    "{r} - {k}*{x}",
    "{r}*{x}*({x} - {k})*(1 - {x})",
    "{x}*({r} - {k} - {x})",
    "-{r}*{x}",
]
RESPONSE = ["a*x*y", "a*x*y/(1 + h*x)", "a*x*y^2", "a*x*y/(1 + h*y)", "a*x^2*y"]
PAIRS = [
    "x' = {gx} - {f}\ny' = c*{f} - m*y",
    "x' = {gx} - {f}\ny' = {gy} + c*{f}",
    "x' = {gx} - a*x*y\ny' = {gy} - c*x*y",
    "x' = {gx} - {f}\ny' = {f} - (m + c)*y\nz' = c*y - s*z",
    "x <- r*x/(1 + k*x + a*y)\ny <- s*y/(1 + q*y + c*x)",
    "x <- x*exp(r - k*x - a*y)\ny <- y*exp(c*x - m)",
    "x <- x + {gx}",
    "x1' = (u*x2 - v*x1)/eps + {g1} - a*x1*y\nx2' = (v*x1 - u*x2)/eps + w*x2*(1 - x2)\ny' = c*x1*y - m*y",
    "S' = (g*I - b*S*I)/eps + r - k*S\nI' = (b*S*I - g*I)/eps - m*I - a*I*y\ny' = c*I*y - s*y",
    "x' = {gx} - z*y\neps*z' = a*x - h*z - z^2\ny' = c*z*y - m*y",
]


def drawn(seed):
    source = random.Random(seed)
    growth = {"gx": ("x", "r", "k"), "gy": ("y", "s", "q"), "g1": ("x1", "r", "k")}
    terms = {key: source.choice(GROWTH).format(x=x, r=r, k=k) for key, (x, r, k) in growth.items()}
    return source.choice(PAIRS).format(f=source.choice(RESPONSE), **terms)


def holds(tests, values):
    """None near a border, where neither the conditions nor the numbers can be held to a verdict."""
    if sp.false in tests:
        return False
    sides = [[complex(side.xreplace(values)) for side in (test.gts, test.lts)] for test in tests]
    if any(abs(a - b) < 1e-5 * (abs(a) + abs(b)) for a, b in sides):
        return None
    return all(not a.imag and not b.imag and a.real > b.real for a, b in sides)


def states(points, values):
    found = [[complex(sp.S(v).xreplace(values)).real for v in (p.lifted or p.state).values()] for p in points]
    return sorted(found, key=lambda state: [float(f"{v:.6g}") for v in state])


def check(model, draws, seed):
    """The number of draws at which the table could be compared with the numbers."""
    reduces = model.eps is not None or getattr(model, "fast", None)
    system = replace(sr.reduce(model, branch=0), decided_by="nothing") if reduces else model
    table, source, compared = sr.outcomes(system), np.random.default_rng(seed), 0
    for _ in range(draws):
        values = {p: sp.Float(f"{np.exp(source.normal() * 1.2):.3g}") for p in model.parameters}
        if not all(test.xreplace(values) for test in model.assumptions):
            continue
        found = sr.equilibria(system, params={p: float(v) for p, v in values.items()})
        for point in found:
            if point.conditions is not None and (verdict := holds(point.conditions, values)) is not None:
                assert verdict == bool(point.stable and point.holds), (point, values)
        verdicts = [holds(row.conditions, values) for row in table]
        rows = [row for row, verdict in zip(table, verdicts, strict=True) if verdict]
        assert rows or None in verdicts or not table.complete, values
        for row in rows:
            plain = all(point.formulas is not None and not point.centre for point in row.stable)
            if plain and not row.undecided and found.complete and not any("other equilibria" in n for n in table.notes):
                stable = [point for point in found if point.stable and point.holds]
                np.testing.assert_allclose(states(row.stable, values), states(stable, values), 1e-6, 1e-9)
                compared += 1
    return compared


@pytest.mark.parametrize("block", range(4))
def test_random_models(block):
    assert sum(check(sr.parse(drawn(seed)), 6, seed) for seed in range(8 * block, 8 * block + 8)) >= 15


@pytest.mark.parametrize("name", ["hawk_dove", "beverton_holt", "awareness", "isola", "allee", "two_strains"])
def test_models_with_branches_and_roots(name):
    assert check(support.without_values(name), 60 if name in ("allee", "beverton_holt") else 25, 1) >= 3
