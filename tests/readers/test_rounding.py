"""Floats from Python must not break a conservation law."""

import numpy as np
import pytest
import sympy as sp
from formulas import same

import symred as sr

x, y, z, r, eps = sp.symbols("x y z r eps")


def test_thirds_and_sums_of_tenths_are_exact():
    steps = sr.DiscreteModel(fast={x: 2 / 3 * x + r * y, y: 1 / 3 * x + (1 - r) * y}, slow={x: 2 * x / (1 + x)})
    assert same(sr.reduce(steps).manifold[x], "3*r*N/(1 + 3*r)")
    flow = sr.Model({x: r * (y + z) - (0.1 + 0.2) * x + eps * x, y: 0.1 * x - r * y, z: 0.2 * x - r * z})
    assert flow.equations[x].coeff(x) == eps - sp.Rational(3, 10)


def test_other_floats_keep_every_digit():
    values = [0.1234567890123457, 1 + 1e-12, 6.02214076e23, 2**0.5]
    assert [float(sr.Model({x: value * x}).equations[x] / x) for value in values] == values


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("discrete", [False, True])
def test_a_random_matrix_gives_its_stationary_distribution(seed, discrete):
    shares = np.random.default_rng(seed).random((3, 3))
    shares /= shares.sum(axis=0)
    states = sp.Matrix([x, y, z])
    if discrete:
        model = sr.DiscreteModel(fast=dict(zip(states, sp.Matrix(shares) * states, strict=True)), slow={x: 2 * x})
    else:
        model = sr.Model(dict(zip(states, sp.Matrix(shares - np.eye(3)) * states / eps + states, strict=True)))
    red, stationary = sr.reduce(model), np.linalg.matrix_power(shares, 200)[:, 0]
    assert list(red.globals.values()) == [x + y + z]
    assert [float(share) for share in red.frequencies.values()] == pytest.approx(stationary, rel=1e-12)
    assert f"x = {stationary[0]:.12g}*N" in str(red)


def test_a_small_leak_is_no_rounding():
    leaky = sr.Model({x: r * y - (2**0.5 + 1e-12) * x + eps, y: 2**0.5 * x - r * y})
    assert not sr.reduce(leaky).globals
