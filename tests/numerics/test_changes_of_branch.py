"""Following the attracting branch through a run, and saying where a reduction stops being valid."""

import re

import numpy as np
import pytest
from code_tools import FILES, example

import symred as sr
from symred.cli.main import main

TITRATION = "fast A + B -> C: 1000\n0 -> A: 1\ninit A = 0, B = 2, C = 0\nuntil 4"
OUTBREAK = "S' = (I - S*I)/eps + 1/2\nI' = (S*I - I)/eps\nparam eps = 0.001\ninit S = 0.4, I = 0.1\nuntil 3"
SEASONS = "S' = (I - S*I)/eps - sin(t)/2\nI' = (S*I - I)/eps\nparam eps = 0.001\ninit S = 1.2, I = 0.45\nuntil 9"
GAME = "a' = -1\neps*x' = a*x*(1 - x)\nreal a\nparam eps = 0.001\ninit a = 1, x = 0.5\nuntil 3"
GENERATIONS = """
fast S <- S - S*I/8 + I/8
fast I <- I + S*I/8 - I/8
slow S <- 0.9*S
slow I <- 0.9*I
repeat 3000
init S = 1.5, I = 0.5
until 12
"""
STEPS = "S <- S + (I - S*I)/4 + eps/2\nI <- I + (S*I - I)/4\nparam eps = 0.001\ninit S = 0.4, I = 0.1\nuntil 3"


def time_in(message):
    return float(re.search(r"t = ([\d.e+-]*\d)", str(message))[1])


def test_a_titration_passes_its_end_point():
    run = sr.simulate(sr.reduce(sr.parse(TITRATION)))
    assert [run[x][-1] for x in "ABC"] == pytest.approx([2, 0, 2], abs=1e-5)
    assert [(change.time, change.jump) for change in run.changes] == [(pytest.approx(2, abs=1e-5), False)]
    assert [line.get_xdata()[0] for line in sr.plot(run, kind="series").axes[0].lines[1:]] == [run.changes[0].time]


@pytest.mark.parametrize(("text", "times"), [(OUTBREAK, [2]), (GAME, [2]), (SEASONS, None), (STEPS, None)])
def test_an_invariant_branch_is_left_late_as_in_the_full_model(text, times):
    result = sr.compare(sr.reduce(sr.parse(text)))
    changes = np.array([change.time for change in result.reduced.changes])
    assert result.reduced.changes[-1 if times else 0].jump or text == SEASONS
    assert times is None or changes == pytest.approx(times, abs=1e-3)
    away = abs(result.full.t[:, None] - np.append(changes, 0)).min(axis=1) > 0.2
    assert max(difference[away].max() for difference in result.differences.values()) < 0.01


def test_an_epidemic_dies_out_between_generations():
    result = sr.compare(sr.reduce(sr.parse(GENERATIONS)))
    assert [change.time for change in result.reduced.changes] == [7]  # 2*0.9^7 < 1
    assert result.error < 1e-6


def test_what_starts_on_an_invariant_branch_stays_there():
    run = sr.simulate(sr.reduce(sr.parse(OUTBREAK)), initial={"I": 0})
    assert not run.changes and not run["I"].any()


def test_a_pinned_branch_is_not_left():
    model = sr.parse(TITRATION)
    with pytest.warns(sr.SymredWarning, match="stops being feasible|stops attracting"):
        assert sr.simulate(sr.reduce(model, branch=sr.reduce(model).branch))["B"][-1] == pytest.approx(-2)


def test_a_late_departure_with_complex_eigenvalues_stops_the_run():
    text = "a' = 1\neps*x' = a*x - y\neps*y' = x + a*y\nreal a, x, y\nparam eps = 0.01\ninit a = -1, x = 1, y = 0"
    with pytest.raises(sr.NumericalError, match="complex or multiple") as caught:
        sr.simulate(sr.reduce(sr.parse(text)), 3)
    assert time_in(caught.value) == pytest.approx(2, abs=1e-4)


def test_a_root_that_jumps_at_a_switch():
    text = "fast S1 -> S2: rate = (k*S1 if k > 0 else k*S2)\nk' = -1\nreal k\ninit S1 = 3, S2 = 3, k = 4.5"
    run = sr.simulate(sr.reduce(sr.parse(text)), times=[0, 4.4, 4.6, 10])
    assert run["S1"] == pytest.approx([0, 0, 6, 6], abs=1e-9)
    assert [change.time for change in run.changes] == pytest.approx([4.5], abs=1e-4)


@pytest.mark.parametrize(
    ("text", "words", "earliest", "latest"),
    [
        ("s' = 0.5 - s*y/(eps + s)\neps*y' = 1 - y\nparam eps = 0.001\nuntil 5", "s runs out", 1.9999, 2.0001),
        ("s' = -s\neps*y' = s*(1 + sin(t)/2 - y)\nparam eps = 0.01\nuntil 15", "no longer fast", 3, 6),
    ],
)
def test_simulate_says_when_the_reduction_stops_holding(text, words, earliest, latest):
    with pytest.warns(sr.SymredWarning, match=words) as caught:
        sr.simulate(sr.reduce(sr.parse(f"{text}\ninit s = 1, y = 1")))
    assert earliest < time_in(caught[0].message) < latest


@pytest.mark.external
@pytest.mark.parametrize("target", FILES)
def test_generated_code_follows_branches_that_meet(target, tmp_path):
    text = "fast A + B -> C: 1000\n0 -> A: 1\nA -> 0: 1\ninit A = 0, B = 2, C = 0\nuntil 4"
    assert example(sr.reduce(sr.parse(text)), target, tmp_path)[-1, 1] == pytest.approx(3 - np.exp(-2), rel=1e-5)


def test_generated_code_says_where_it_stops_being_valid():
    header = " ".join(sr.code(sr.reduce(sr.parse(OUTBREAK)), "python").replace("#", "").split())
    assert "valid only until the solution jumps to branch 0 at t = 2." in header


def test_the_command_shows_the_branches_as_one_model(tmp_path, capsys):
    (tmp_path / "m.sr").write_text(TITRATION)
    assert main(["reduce", str(tmp_path / "m.sr")]) == 0
    assert "B = (B_total - A_total if A_total < B_total else 0)" in capsys.readouterr().out
