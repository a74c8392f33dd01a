"""Input past a limit is refused, in a process whose memory and processor time are capped."""

import subprocess
import sys

import pytest
from support import model

import symred as sr

resource = pytest.importorskip("resource")
SCRIPT = """
import sys, symred as sr
def refused(action):
    try:
        action()
    except sr.LimitError as error:
        print(str(error).replace("\\n", " "))
for text in sys.stdin.read().split("\\0"):
    refused(lambda: sr.simulate(sr.reduce(sr.parse(text), 1)))
enzyme = sr.parse("s' = -k1*e0*s + (k1*s + k2)*c; eps*c' = k1*e0*s - (k1*s + k2 + k3)*c")
refused(lambda: sr.reduce(enzyme, 12, "fraser-roussel"))
"""
FAST = "\neps*y' = x - y"
HOSTILE = {
    "x' = 9^9^9^9": "exponent",
    "x' = 1e999999999": "exponent",
    "x' = ((x^999)^999)^999": "exponent",
    "x' = exp(exp(exp(exp(9))))": "exponent",
    "x' = factorial(10^9)": "exponent",
    "x' = a\nlet a = b^999, b = c^999, c = d^999, d = 9" + FAST: "exponent",
    "x' = a\nparam a = b^999, b = c^999, c = d^999, d = 9" + FAST: "exponent",
    "x' = " + "exp(" * 20000 + "x" + ")" * 20000: "nesting",
    "x' = " + "-" * 20000 + "x": "nesting",
    "x' = " + "x^" * 20000 + "x": "nesting",
    "n[i]' = -n[i] for i in 1..1000000000": "family",
    "x' = sum(sum(sum(1 for k in 1..999) for j in 1..999) for i in 1..999)": "family",
    "x' = a[60]\nlet a[0] = x, a[i] = a[i - 1]*(1 + sin(a[i - 1])) for i in 1..60" + FAST: "formula",
    "x' = -x\neps*y' = (a + b + c + d + f + g + x)^900 - y": "terms",
    "x' = -x" + " " * 21_000_000: "file_size",
}


def cap():
    resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))


def test_each_is_refused_by_name_and_says_how_to_raise_the_limit():
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], input="\0".join(HOSTILE), text=True, capture_output=True, preexec_fn=cap
    )
    assert done.returncode == 0, done.stderr[-2000:]
    messages = done.stdout.splitlines()
    assert len(messages) == len(HOSTILE) + 1
    for message, limit in zip(messages, [*HOSTILE.values(), "terms"], strict=True):
        assert f"--limit {limit}=" in message
    assert "lower order" in messages[-1]


def test_a_limit_can_be_lowered_and_raised():
    with sr.limits(terms=50), pytest.raises(sr.LimitError):
        sr.reduce(model("phage"), 3, "fraser-roussel")
    with pytest.raises(sr.LimitError):
        sr.parse("x' = x^1001")
    with sr.limits(exponent=2000):
        assert sr.parse("x' = x^1001").equations["x"].exp == 1001
    with sr.limits(steps=100), pytest.raises(sr.LimitError, match="steps"):
        sr.simulate(model("phage"))


def test_a_long_chain_of_abbreviations_is_an_error_and_not_a_crash():
    with pytest.raises(sr.LimitError, match="nest"):
        sr.reduce(sr.parse("x' = a[900]\nlet a[0] = y, a[i] = sin(a[i - 1]) for i in 1..900" + FAST), 1)


def test_numbers_for_parameters_shrink_the_formulas():
    red = sr.reduce(model("phage").with_numbers(), 2, "fraser-roussel")
    assert {s.name for s in red.manifold["v"].free_symbols} == {"x", "y", "eps"}
    symbolic = sr.reduce(model("phage"), 2, "fraser-roussel")
    assert sr.lambdify(red).rhs(0, [1, 2]) == pytest.approx(sr.lambdify(symbolic).rhs(0, [1, 2]), rel=1e-12)
