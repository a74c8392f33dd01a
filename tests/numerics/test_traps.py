"""Small models on which a reduction could go wrong in silence. Any warning that is not expected is an error."""

import numpy as np
import pytest

import symred as sr

VALUES = "\nparam eps = 1e-5\nuntil 3"
INVASION = "fast x <- x + x*(p - 1 - x)/4; slow p <- p + 0.2; repeat 1000; until 8\n"


def reduced(text, order=0):
    return sr.simulate(sr.reduce(sr.parse(text), order))


@pytest.mark.parametrize(
    ("source", "time"),
    [
        ("0", 1.8),  # the integral of t - 0.9 is 0 again
        ("(1 if t > 0.4 and t < 0.5 else 0)", 1.3),  # the same from 0.5
        ("(1 if t > 1.2 and t < 1.201 else 0)", 1.2),
        ("y", 0.9 + np.sqrt(0.01 + 2 * 0.08)),  # x keeps to y's height -0.1*t until t = 0.8
    ],
)
def test_what_feeds_an_invariant_branch_shortens_the_delay(source, time):
    text = f"x' = x*(p - 1 - x)/eps + {source}; y' = -0.1*y/eps; p' = 1; init x = 1, y = 1, p = 0.1{VALUES}"
    assert [change.time for change in reduced(text).changes] == pytest.approx([time], abs=5e-3)


@pytest.mark.parametrize(("begin", "time"), [(0.4, 1.35), (1.2, 1.2), (2.5, 1.8)])
def test_the_full_model_follows_a_rare_species_that_a_pulse_feeds(begin, time):
    pulse = f"(1 if t > {begin} and t < {begin + 0.05} else 0)"
    run = sr.simulate(sr.parse(f"x' = x*(p - 1 - x)/eps + {pulse}; p' = 1; init x = 1, p = 0.1{VALUES}"))
    assert run.t[(run["x"] > 0.1) & (run.t > 0.1)][0] == pytest.approx(time, abs=0.01)


def test_an_input_in_fast_time_takes_a_start_off_an_invariant_branch():
    with pytest.warns(sr.SymredWarning, match="come earlier"):
        run = reduced(f"x' = (x*(p - 1 - x) + exp(-t/eps))/eps; p' = 1; init x = 0, p = 0.1{VALUES}")
    assert run["x"][-1] == pytest.approx(2.1)


@pytest.mark.parametrize(
    "rest", ["init x = 0.5, p = 0.5", "fast y <- 0.9*y; slow x <- x + y; slow y <- 1; init x = 0, y = 0, p = 0.5"]
)
def test_a_generation_leaves_an_invariant_branch_when_the_full_model_does(rest):
    model = sr.parse(INVASION + rest)
    run = sr.simulate(sr.reduce(model))
    assert run["x"] == pytest.approx(sr.simulate(model)["x"], abs=1e-3)
    assert run["x"][-1] == pytest.approx(0.9)


def test_a_dose_that_a_slow_term_squares():
    run = reduced(f"x' = -x/eps - x^2; p' = x; init x = 1/eps, p = 0{VALUES}")
    assert run["p"][-1] == pytest.approx(np.log(2), rel=1e-3)


def test_corrections_do_not_hide_a_blow_up():
    with (
        pytest.warns(sr.SymredWarning, match="singular|no longer fast"),
        pytest.raises(sr.NumericalError, match=r"up at t = (1|0\.99)"),
    ):
        reduced(f"y' = (p - y)/eps; p' = p*y; init y = 1, p = 1{VALUES}", 1)


def test_corrections_do_not_hold_a_run_at_a_threshold():
    text = f"x' = (y - x*y)/eps - x/4; y' = (x*y - y)/eps; init x = 1, y = 0.05{VALUES}"
    with pytest.warns(sr.SymredWarning, match="singular"):
        assert reduced(text, 1)["x"][-1] == pytest.approx(np.exp(-2.8 / 4), rel=1e-3)


def test_a_run_that_starts_on_a_switch():
    run = sr.simulate(
        sr.parse(f"x' = ((1 if p > 1 else 0) - x)/eps; p' = 0.5; init x = 1e-5, p = 1{VALUES}"), rtol=1e-12
    )
    assert [run["x"][-1], run["p"][-1]] == pytest.approx([1, 2.5])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x' = (p - x)*(x - 1)/eps - 1; p' = 1; init x = 1, p = 0", "misses the change of branch at t = 1"),
        (
            "x' = (x*(p - 1 - x) + (1 if t > 2 else 0))/eps; p' = 1; init x = 1, p = 0.1",
            "misses the change of branch at t = 0.9",
        ),
        (
            "x' = (a - x)*(x - a - 1)*(x - a - 2)/eps; p' = x; let a = (4 if t > 1 else 1); init x = 3, p = 0",
            "switch near t = 1 ",
        ),
        ("x' = (1 - x)/eps; p' = -8*p; q' = x*p/(eps + p); init x = 1, p = 1, q = 0", r"t = 1\.3.* rate of q"),
        ("x' = -p*x/eps; p' = -p/10; init x = 1, p = eps", "layer lasts"),
        ("x' = k*(p - x)/eps; p' = 1; param k = 1e-5; init x = 1, p = 1", "lag behind"),
    ],
)
def test_a_run_that_parts_from_the_full_model_says_why(text, words):
    with pytest.warns(sr.SymredWarning, match=words):
        reduced(text + VALUES)


@pytest.mark.parametrize(
    ("text", "last"),
    [
        ("x' = (p - x)*(x - 1)/eps + 2; p' = 1; init x = 1, p = 0", 3),
        ("x' = (a - x)*(x - a - 1)*(x - a - 2)/eps; p' = x; let a = (1.5 if t > 1 else 1); init x = 3, p = 0", 3.5),
        ("x' = (1 - x)/eps; p' = -8*p; q' = x*p^2/(eps + p); init x = 1, p = 1, q = 0", 1),
    ],
)
def test_their_harmless_twins_do_not_warn(text, last):
    assert reduced(text + VALUES)["x"][-1] == pytest.approx(last)


def test_a_slow_step_that_leaves_the_basin():
    text = (
        "fast x <- x + x*(1 - x)*(x - 0.4); slow x <- p*x; slow p <- p - 0.25; repeat 200; init x = 1, p = 1; until 4"
    )
    with pytest.warns(sr.SymredWarning, match="By t = 4 the slow step"):
        reduced(text)
    assert sr.simulate(sr.parse(text), 5)["x"][4:6] == pytest.approx([0.25, 0], abs=1e-9)


def test_a_change_of_branch_starts_from_where_the_slow_step_ends():
    text = "fast x <- x + x*(p - 1 - x)/4; slow x <- 9*x; slow p <- p/4; repeat 200; init x = 1, p = 2; until 3"
    with pytest.warns(sr.SymredWarning, match="t = 1"):  # from x = 9 the fast map overshoots 0, and runs away
        reduced(text)
