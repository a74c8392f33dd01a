"""A model that cannot be reduced gets an error that says why."""

import pytest
from support import model, reduced

import symred as sr


@pytest.mark.parametrize(
    ("text", "error", "words"),
    [
        ("x' = -x\ny' = x - y", sr.NoReductionError, "no small parameter"),
        ("x' = -eps*x\ny' = eps*(x - y)", sr.NoReductionError, "Nothing is fast"),
        ("x' = -x\neps*y' = y - x", sr.NoReductionError, "repels"),
        ("x' = -x\neps*u' = v\neps*v' = x - u\nreal u, v", sr.NoReductionError, "not hyperbolic"),
        ("x' = -x\neps*u' = u*(1 - v)\neps*v' = v*(u - x)", sr.NoReductionError, "not hyperbolic"),
        ("x' = -x\neps*y' = -y^3", sr.NoReductionError, "not hyperbolic"),
        ("x' = -x\neps*y' = -(y - x)^2", sr.NoReductionError, "not hyperbolic"),
        ("x' = -x\neps*y' = 1 + x", sr.NoReductionError, "no equilibrium"),
        ("x' = -x\neps*y' = -x - y", sr.NoReductionError, "real y"),
        ("x' = -x\neps*y' = -1 - x - y^2", sr.NoReductionError, "not real"),
        ("x' = -x\neps*y' = -1 - x - y - y^5", sr.NoReductionError, "negative"),
        ("x' = -x\neps*y' = (a - 1)*(y - x)\nparam a = 2", sr.NoReductionError, "eigenvalue 1"),
        ("x' = -x\neps*y' = a*(x - y)\nparam a = -2", sr.NoReductionError, "eigenvalue 2"),
        ("x' = -x\neps*y' = a*(x - y)\nparam a = 0", sr.NoReductionError, "eigenvalue 0"),
        ("x' = -x\neps*y' = y*(x - y)*(y - 1)", sr.ReductionError, "Several fast equilibria"),
        ("a' = b - 2*a + eps\nb' = a - b\nglobal n = a + b", sr.ModelError, "n = a \\+ b is not conserved"),
        ("x' = -x\neps^2*y' = x - y\neps*z' = y - z", sr.ReductionError, "more than two time scales"),
        ("x' = -x\neps*y' = x - y + sqrt(eps)", sr.ModelError, "not a power series"),
        ("x' = -eps*x\ny' = x*(2 + sin(t)) - y", sr.NoReductionError, r"sin\(t\) .* no limit"),
        ("x' = -eps*x*cos(t)\ny' = x - y", sr.NoReductionError, r"cos\(t\) .* no limit"),
        ("x' = -eps*x\ny' = x*t - y", sr.NoReductionError, "no limit"),
        ("x' = -eps*x\ny' = r(t)*x - y", sr.ReductionError, r"limit r\(t\)"),
        ("x' = -x\neps*y' = x*sin(t/eps) - y", sr.NoReductionError, "no limit"),
        ("x' = -x/y\neps*y' = -y", sr.NoReductionError, "infinite"),
        ("fast a <- b\nfast b <- a\nslow a <- 2*a", sr.NoReductionError, "-1, has modulus 1"),
        ("fast a <- b\nfast b <- c\nfast c <- a\nslow a <- 2*a", sr.NoReductionError, "modulus 1"),
        ("fast a <- 2*a - 1\nslow b <- a*b", sr.NoReductionError, "outside the unit circle"),
        ("fast a <- a\nslow a <- 2*a", sr.NoReductionError, "Nothing is fast"),
        ("x <- r*x*(1 - x)", sr.NoReductionError, "no small parameter"),
    ],
)
def test_reduce_says_why(text, error, words):
    with pytest.raises(error, match=words):
        sr.reduce(sr.parse(text))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"order": -1}, "order must be"),
        ({"order": 1.5}, "order must be"),
        ({"method": "fraser"}, "fraser-roussel"),
        ({"keep": ["w"]}, "Cannot keep w"),
        ({"keep": ["y", "v"]}, "cannot serve as slow variables"),
        ({"branch": 3}, "from 0 to 0"),
        ({"params": {"sigm": 1}}, "Did you mean sigma"),
        ({"params": {"x": 1}}, "not a parameter"),
        ({"params": {"a": "1 + t"}}, "a parameter is constant"),
        ({"params": {"a": float("nan")}}, "finite number"),
        ({"initial": {"a": 1}}, "not a state"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(sr.SymredError, match=words):
        sr.reduce(model("phage"), **arguments)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x' = -a*x\ninit x = 1\nuntil 1", "no value for a"),
        ("x' = -a*x\nparam a = 2*b\ninit x = 1\nuntil 1", "no value for b"),
        ("x' = -x\nuntil 1", "no initial value for x"),
        ("x' = -x\ninit x = 1", "horizon"),
        ("x' = -r(t)*x\ninit x = 1\nuntil 1", "no definition of r"),
        ("fast x <- x/2\ninit x = 1\nuntil 1", "repeat"),
    ],
)
def test_a_missing_value_is_named(text, words):
    with pytest.raises(sr.MissingValueError, match=words):
        sr.simulate(sr.parse(text))


def test_a_fast_and_a_slow_map_have_no_corrections():
    with pytest.raises(sr.ModelError, match="no corrections"):
        sr.reduce(model("source_sink"), 1)


@pytest.mark.parametrize("function", [sr.reduce, sr.branches, sr.verify, sr.lambdify, sr.simulate, sr.compare, sr.plot])
def test_a_wrong_type_is_a_symred_error(function):
    with pytest.raises(sr.SymredError):
        function("phage.sr")


def test_a_repelling_branch_is_given_only_on_request_and_with_a_warning():
    with pytest.warns(sr.SymredWarning, match="not attracting"):
        red = sr.reduce(sr.parse("x' = -x\neps*y' = y - x"), branch=0)
    assert "not attracting" in str(red)
    assert red.warnings
    assert not reduced("phage").warnings
