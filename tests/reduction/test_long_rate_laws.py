"""Models as they come from metabolism and signalling: long rate laws, nested calls, extreme constants."""

import numpy as np
import pytest
import sympy as sp
from sbml_support import compartment, reaction, sbml, species
from scipy.optimize import fsolve

import symred as sr
from symred.algebra.expressions import written_size

MANY = " + ".join(f"a{i}/(b{i} + c{i})" for i in range(9))


def saturating(name, a, b, c, d):
    """A reversible rate law in two substrates and two products."""
    below = f"(1 + {a}/{name}a + {c}/{name}c)*(1 + {b}/{name}b + {d}/{name}d) + {a}*{c}/{name}i + {b}^2/{name}j"
    return f"{name}V*({a}*{b} - {c}*{d}/{name}q)/({below})"


def with_ones(text, **values):
    model = sr.parse(text)
    return model.with_values({p: 1 + i / 17 for i, p in enumerate(sorted(model.parameters, key=str))} | values)


def test_a_pathway_of_long_rate_laws_has_the_eigenvalues_of_the_full_model():
    model = with_ones(
        f"""
        let v1 = {saturating("K", "s", "u", "x", "w")}
        let v2 = {saturating("L", "x", "w", "y", "u")}
        let v3 = {saturating("M", "y", "u", "p", "x")}
        let v4 = {saturating("N", "x", "y", "p", "s")}
        eps*x' = v1 - v2 + v3 - v4 - x
        eps*y' = v2 - v3 - v4 - y
        s' = 1 - v1 + v4
        p' = v3 + v4 - p
        init x = 1, y = 1, s = 2, p = 0.5
        until 3
        """,
        eps=1e-4,
    )
    red, full = sr.reduce(model), sr.lambdify(model)
    rest = fsolve(lambda z: full.rhs(0, [*z, 2, 0.5])[:2], [1, 1], xtol=1e-12)
    expected = np.linalg.eigvals(1e-4 * full.jacobian(0, [*rest, 2, 0.5])[:2, :2])
    assert np.sort_complex(red.branch.observed.eigenvalues) == pytest.approx(np.sort_complex(expected), rel=1e-7)
    assert sr.verify(red).ok
    assert 1e-7 < sr.compare(red).error < 1e-4
    assert sr.simulate(sr.parse(sr.code(red, "sr")))["s"] == pytest.approx(sr.simulate(red)["s"], rel=1e-7)


def test_nested_minima_of_long_formulas_stay_short():
    lets = ["let m0 = V*(c + sqrt((c + K*(1 + O/L))^2 + 4*R*(c - G)/g))/(K + c/g + R)"]
    lets += [f"let m{i} = (m{i - 1} + J{i}/(c + H{i}) - abs(m{i - 1} - J{i}/(c + H{i})))/2" for i in (1, 2, 3)]
    red = sr.reduce(sr.parse("\n".join([*lets, "eps*x' = 1 - m3*x", "y' = x - y"])))
    assert sum(map(written_size, red.compact.definitions.values())) < 10_000  # multiplied out, a million
    assert sr.verify(red).ok


def test_an_arrhenius_factor_is_verified_at_the_model_s_own_temperature():
    red = sr.reduce(
        sr.parse("""
        let k(E) = exp(E*(T - T0)/(R*T*T0))
        eps*c' = k(84000)*s/(1 + s) - k(50000)*c - k(70000)*c*s
        s' = k(50000)*c - k(60000)*s
        param R = 8.3, T0 = 296, T = 300
        """)
    )
    assert all(sr.verify(red, seed=seed).ok for seed in range(4))


def test_a_square_root_over_many_denominators_can_be_simulated():
    model = with_ones(f"x' = sqrt(1 + x*({MANY})) - 1 - x*({MANY})\ninit x = 1")
    total = float(sp.sympify(MANY).subs({str(p): value for p, value in model.params.items()}))
    assert sr.lambdify(model).rhs(0, [1.0])[0] == pytest.approx((1 + total) ** 0.5 - 1 - total, rel=1e-13)


def test_a_reproduction_number_with_many_denominators_inside_a_call():
    model = sr.parse(f"S' = L*sqrt({MANY}) - beta*S*I - mu*S\nI' = beta*exp(-({MANY}))*S*I - g*I")
    L, beta, mu, g = sp.symbols("L beta mu g")
    total, point = sp.sympify(MANY), {p: 1 + i / 7 for i, p in enumerate(model.parameters)}
    expected = beta * sp.exp(-total) * L * sp.sqrt(total) / (mu * g)
    assert float(sr.reproduction_number(model, ["I"]).subs(point)) == pytest.approx(float(expected.subs(point)))


def test_long_statements_are_read_back():
    left, right = (" + ".join(f"{side}_of_the_reaction_{i}" for i in range(6)) for side in ("reactant", "product"))
    model = sr.parse(f"{left} -> {right}: k\nx' = -c\nsolve c: c^5 + {MANY} - x = 0")
    assert str(model).count("\n      + ") >= 3
    assert sr.parse(str(model)) == model


def test_a_line_that_starts_with_a_minus_can_still_be_an_equation():
    assert sr.parse("x' = y\n-y' = x") == sr.parse("x' = y\ny' = -x")


def test_level_2_with_a_layout_declared_as_in_level_3():
    root = 'xmlns:layout="http://www.sbml.org/sbml/level3/version1/layout/version1" layout:required="false"'
    text = sbml(compartment(), species("A", 2), reaction("r", "A", "", "cell*A", level=2), level=(2, 4), root=root)
    assert sr.simulate(sr.parse(text), 1)["A"][-1] == pytest.approx(2 / np.e, rel=1e-8)


def test_order_0_keeps_the_leading_part_of_a_total():
    """C1 + C2 + eps*E is conserved. The reduced model conserves C1 + C2, though not term by term."""
    red = sr.reduce(
        sr.parse("""
        eps*A' = 1 - A*E - A
        eps*E' = C1 + C2 - A*E - B*E
        B' = 1 - B*E - B
        C1' = A*E - C1
        C2' = B*E - C2
        param eps = 0.3
        init A = 1, E = 1, B = 3, C1 = 0.5, C2 = 0.25
        """)
    )
    (point,), end = sr.equilibria(red), sr.simulate(red, 80)
    assert list(point.state.values()) == pytest.approx([end[x][-1] for x in point.state], rel=1e-7)


def test_corrections_between_implicit_roots_stay_short():
    cascade = with_ones(
        """
        let v1 = k1*s*A/(K1 + A), v2 = k2*s*B/(K2 + B), v3 = V3*C/(K3 + C), v4 = V4*B/(K4 + B)
        eps*A' = v4 - v1
        eps*B' = v1 - v2 + v3 - v4
        eps*C' = v2 - v3
        s' = V0/(1 + C/Ki) - d*s
        init A = 2, B = 0.5, C = 0.1, s = 1
        until 3
        """,
        eps=0.01,
    )
    red = sr.reduce(cascade, 1)
    assert sum(map(written_size, red.compact.definitions.values())) < 2000
    assert sr.verify(red).order == 2
    assert sr.convergence(red).slope == pytest.approx(2, abs=0.1)


def test_a_root_whose_equation_has_many_denominators_has_corrections():
    uptake = " + ".join(f"c/({i} + c)" for i in range(1, 9))
    assert sr.verify(sr.reduce(sr.parse(f"eps*c' = s - ({uptake})\ns' = 1 - c"), 1)).order == 2


def test_a_call_under_a_radical_in_a_condition():
    red = sr.reduce(sr.parse("eps*y' = y*(sqrt(pi + exp(-x)) - d)\nx' = y - x"), branch=0)
    x, d = sp.symbols("x d")
    (condition,) = red.conditions
    assert [bool(condition.subs({x: 0, d: value})) for value in (2.03, 2.04)] == [False, True]  # sqrt(pi + 1)


def test_a_switch_on_a_ratio_that_is_infinite_at_the_boundary():
    model = sr.parse("x' = x*(1 - x) - x*y*(1 if 1/x > 3 else 0.5)\ny' = y*(x - 0.5)\ninit x = 1, y = 1")
    assert pytest.approx([0.5, 1]) in [list(point.state.values()) for point in sr.equilibria(model)]


def test_a_value_given_to_the_formal_eps_is_kept():
    enzyme = sr.parse("E + S <-> C: 1, 1\nC -> E + P: 1\nfast C\ninit E = 1, S = 1, C = 0, P = 0\nuntil 3")
    direct = sr.compare(sr.reduce(enzyme), params={"eps": 0.01}).error
    assert sr.compare(sr.reduce(enzyme, params={"eps": 0.01})).error == pytest.approx(direct)
