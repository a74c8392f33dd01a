"""Models from engineering, economics, genetics and neuroscience, against reductions derived in the tests."""

import mpmath
import pytest
from formulas import formula, gap, same

import symred as sr

MOTOR = "J*w' = k*i - b*w\nL*i' = u(t) - k*w - R*i\nsmall L\nreal w, i\nparam J = 1, k = 2, b = 1, R = 1, L = 0.01"
NEURON = """
let am = 0.1*(V + 40)/(1 - exp(-(V + 40)/10)), bm = 4*exp(-(V + 65)/18)
C*V' = I - gNa*m^3*h*(V - ENa) - gK*n^4*(V - EK) - gL*(V - EL)
eps*m' = am*(1 - m) - bm*m
real V
param C = 1, I = 2, gNa = 120, gK = 36, gL = 0.3, ENa = 50, EK = -77, EL = -54.4, h = 0.6, n = 0.32, eps = 0.01
"""
NETWORK = "E' = 1/(1 + exp(b*I - a*E)) - E\neps*I' = 1/(1 + exp(d*I - c*E)) - I"


def test_a_gate_keeps_its_rate_functions_and_its_digits():
    red = sr.reduce(sr.parse(NEURON))
    assert "m = am/(am + bm)" in str(red)
    with mpmath.workdps(40):
        V = mpmath.mpf(-39.9999)  # next to the removable singularity of am
        am, bm = (V + 40) / 10 / (1 - mpmath.exp(-(V + 40) / 10)), 4 * mpmath.exp(-(V + 65) / 18)
        rate = 2 - 72 * (am / (am + bm)) ** 3 * (V - 50) - 36 * 0.32**4 * (V + 77) - 0.3 * (V + 54.4)
    assert sr.lambdify(red).rhs(0, [float(V)])[0] == pytest.approx(float(rate), rel=1e-9)
    assert sr.verify(sr.reduce(sr.parse(NEURON), 2), points=1).order == 3


def test_rates_written_in_place_keep_the_slow_equation_as_written():
    model = sr.parse(NEURON)
    red = sr.reduce(sr.Model({x: model.written_out(rate) for x, rate in model.equations.items()}, real="V"))
    assert "gK*n^4*(V - EK)" in str(red)


def test_an_iterate_is_finite_where_its_leading_term_vanishes():
    f = sr.lambdify(sr.reduce(sr.parse(MOTOR), 1, "fraser-roussel"), params={"u(t)": "sin(t)"})
    assert f.lift(0, [0])[1] == pytest.approx(-0.01 / (1 - 0.01 * 4), rel=1e-13)


def test_hill_functions_are_finite_at_zero():
    text = "eps*m' = a/(1 + q^n) - m\np' = m - p\nq' = a/(1 + p^n) - q\nparam a = 5, n = 2, eps = 0.05"
    symbolic, numeric = (sr.lambdify(sr.reduce(m, 2)) for m in (sr.parse(text), sr.parse(text).with_numbers("n")))
    for point in ([0, 1], [1, 0]):
        assert symbolic.rhs(0, point) == pytest.approx(numeric.rhs(0, point), rel=1e-13)


def test_iterates_inside_calls_verify_and_are_bounded():
    assert sr.verify(sr.reduce(sr.parse(NETWORK), 3, "fraser-roussel"), points=1).order == 4
    with pytest.raises(sr.LimitError, match="iterate 12"):
        sr.reduce(sr.parse(NETWORK), 12, "fraser-roussel")


@pytest.mark.parametrize("power", ["0.5", "0.3", "alpha"])
def test_solow_growth(power):
    red = sr.reduce(sr.parse(f"K' = s*A*K^{power} - d*K\nA' = eps*A\nparam s = 3, d = 2"))
    values = {"alpha": 0.4} if power == "alpha" else {}
    capital = sr.lambdify(red, params=values).lift(0, [2])[0]
    assert capital == pytest.approx(3 ** (1 / (1 - float(values.get(power, power)))), rel=1e-10)


def test_a_replicator_system_has_its_interior_point_in_closed_form():
    text = """
    let F = (a - b)*(x*y + y*z + z*x)/(x + y + z)
    x' = x*(a*z - b*y - F); y' = y*(a*x - b*z - F); z' = z*(a*y - b*x - F)
    a' = eps*(2 - a)
    """
    inner = next(b for b in sr.branches(sr.parse(text)) if all(b.manifold[s] != 0 for s in "xyz"))
    assert [inner.manifold[s] for s in "xyz"] == [formula("N/3")] * 3
    assert [gap(test) for test in inner.conditions] == [formula("a - b")]


def test_two_loci_settle_at_linkage_equilibrium():
    text = """
    let w = 1 + eps*s, W = w*(x1 + x2) + x3 + x4, D = w*(x1*x4 - x2*x3)/W^2
    x1 <- w*x1/W - r*D; x2 <- w*x2/W + r*D; x3 <- x3/W + r*D; x4 <- x4/W - r*D
    assume r < 1/2
    """
    red = sr.reduce(sr.parse(text))
    x1, x2, x3, x4 = red.manifold.values()
    assert len(red.equations) == 2
    assert same(x1 * x4, x2 * x3)
    assert same(x1 + x2 + x3 + x4, 1)
    assert sr.verify(red).ok


def test_migration_that_depends_on_a_predator_reads_in_its_fractions():
    text = """
    n1' = k*n2 - (m + a*p)*n1 + eps*(r1*n1*(1 - n1/K1) - c*n1*p)
    n2' = (m + a*p)*n1 - k*n2 + eps*r2*n2*(1 - n2/K2)
    p' = eps*(b*n1 - mu)*p
    """
    red = sr.reduce(sr.parse(text))
    assert "n' = nu1*r1*n*(1 - nu1*n/K1) + nu2*r2*n*(1 - nu2*n/K2) - c*nu1*n*p" in str(red)
    assert same(red.manifold["n1"], "k*n/(k + m + a*p)")
    assert sr.verify(sr.reduce(sr.parse(text), 2), points=1).order == 3


def test_allele_frequencies_that_mix_become_equal():
    text = "p1' = a*(p2 - p1) + eps*p1*(1 - p1)\np2' = b*(p1 - p2)\nglobal p = (b*p1 + a*p2)/(a + b)"
    assert list(sr.reduce(sr.parse(text)).compact.manifold.values()) == [formula("p")] * 2


def test_a_radical_branch_is_analysed_at_second_order():
    text = """
    fast L + R <-> P: 91, 10
    L -> 0: 0.15; 0 -> R: 0.11; R -> 0: 0.089; P -> 0: 0.3
    init L = 10, R = 1, P = 0
    """
    (rest,) = sr.equilibria(sr.reduce(sr.parse(text), 2))
    assert list(rest.lifted.values()) == pytest.approx([0, 0.11 / 0.089, 0], abs=1e-9)
