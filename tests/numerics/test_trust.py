"""Seeded random models with hard starts: a reduction's run is near the full model's, or it has warned."""

import os
import random
import warnings

import numpy as np
import pytest
from random_models import flow, generation, network, step

import symred as sr

# The fast part of x and y. The slow variable p, and the constants a and b, set its thresholds.
FAST = {
    "migration": ("b*y - a*x", "a*x - b*y"),
    "flight": ("b*y - a*p*x", "a*p*x - b*y"),
    "epidemic": ("b*y - a*x*y", "a*x*y - b*y"),
    "vector": ("a*p*(1 - x) - b*x", "x - y"),
    "logistic": ("x*(a*p - b - x)", "x - y"),
    "binding": ("b*y - a*x*x", "(a*x*x - b*y)/2"),
    "titration": ("-a*x*y", "-a*x*y"),
    "game": ("x*(1 - x)*(a*p - b)", "x - y"),
    "bistable": ("(a - x)*(x - a*b/3)*x", "p*x - y"),
    "decay": ("-a*x", "a*x - b*y"),
    "competition": ("x*(a - x - p*y)", "y*(b - y - x/2)"),
}
SLOW = ["0", "c", "-c*{v}", "c*{v}*(1 - {v})", "c*(1 - {v})", "-c*{v}*p", "c*sin(t)*{v}", "c*p/(1 + {v})"]
DRIFT = ["c", "-c*p", "c*(1 - p)", "p*(y - c)", "x - c*p", "c*cos(t)*p", "c*y*(1 - p) - p/5", "-c"]
INPUTS = ["", "", "", "", " + exp(-t/eps)/eps", " + (2 if t > 1 and t < 1.05 else 0)"]


def random_model(seed):
    draw = random.Random(seed)
    kind = draw.choice(list(FAST))
    a, b, c = (round(draw.uniform(0.3, 2), 2) for _ in "abc")
    starts = [draw.choice([0, 1, 1e-3, *(round(draw.uniform(0.05, 1.5), 2) for _ in range(4))]) for _ in "xyp"]
    if draw.random() < 0.2:  # just beside a threshold
        starts[2] = round(b / a * draw.choice([0.97, 1.03]), 4)
    if kind == "decay" and draw.random() < 0.5:
        starts[0] = f"{starts[0]}/eps"
    x, y = (f"({rate})/eps + {draw.choice(SLOW).format(v=v)}" for rate, v in zip(FAST[kind], "xy", strict=True))
    return f"""
        x' = {x}{draw.choice(INPUTS)}
        y' = {y}
        p' = {draw.choice(DRIFT)}
        let a = {a}, b = {b}, c = {c}
        param eps = 1e-5
        init x = {starts[0]}, y = {starts[1]}, p = {starts[2]}
        until 3
    """


def outcome(seed, generator=random_model):
    """A jump comes at slightly different times, so a few points may differ."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = sr.parse(generator(seed))
        caught.clear()
        try:
            run = sr.simulate(sr.reduce(model, 0 if generator is generation else seed % 2))
        except (sr.ReductionError, sr.NumericalError):
            return "refused"
    if any(issubclass(warning.category, sr.SymredWarning) for warning in caught):
        return "warned"
    try:
        full = sr.simulate(model, rtol=1e-8)
    except sr.NumericalError:
        return "wrong"
    size = max(abs(full[x][max(len(full.t) // 100, 1) :]).max() for x in model.states) + 0.1
    gaps = np.max([abs(run[x] - full[x]) for x in model.states], axis=0)
    return "near" if np.mean(gaps > 0.02 * size) < 0.03 else "wrong"


@pytest.mark.parametrize(
    ("seed", "words"),
    [(1, "singular near t = 0.58"), (41, "singular near t = 0.30"), (135, "come earlier")],
)
def test_the_warning_names_the_cause(seed, words):
    with pytest.warns(sr.SymredWarning, match=words):
        sr.simulate(sr.reduce(sr.parse(random_model(seed)), 1))


def test_a_slow_rate_that_outgrows_the_fast_ones_is_seen_at_order_0():
    text = "x' = (1 - x)/eps - {}*x\np' = p\nparam eps = 1e-4\ninit x = 1, p = 1\nuntil 12"
    with pytest.warns(sr.SymredWarning, match="From about t = 6.2"):  # where eps*p is a twentieth
        sr.simulate(sr.reduce(sr.parse(text.format("p"))))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sr.simulate(sr.reduce(sr.parse(text.format("2"))))


@pytest.mark.parametrize("first", range(0, int(os.environ.get("SYMRED_RANDOM_MODELS", 80)), 20))
def test_a_run_is_near_the_full_model_or_has_warned(first):
    outcomes = {seed: outcome(seed) for seed in range(first, first + 20)}
    assert [seed for seed in outcomes if outcomes[seed] == "wrong"] == []
    assert list(outcomes.values()).count("near") >= 8


@pytest.mark.parametrize(("generator", "count"), [(flow, 25), (step, 8), (generation, 60), (network, 25)])
def test_so_is_a_run_of_each_other_kind(generator, count):
    """Flow 2 and network 0 are left out: a fast rate is so small there that they need a smaller eps."""
    outcomes = {seed: outcome(seed, generator) for seed in range(3, count + 3)}
    assert [seed for seed in outcomes if outcomes[seed] == "wrong"] == []
    assert list(outcomes.values()).count("near") >= count / 2


@pytest.mark.parametrize(
    "seed", [50253, 50384, 50447], ids=["a pulse after decay", "a pulse on a frequency", "a state that is absent"]
)
def test_the_full_run_is_right_too(seed):
    assert outcome(seed) == "near"


def test_a_rescaled_model_may_change_its_branch():
    assert outcome(70103, flow) in ("near", "warned")


@pytest.mark.parametrize(
    ("seed", "expected"),
    [(60072, "warned"), (60110, "warned"), (60272, "warned"), (60386, "near")],
    ids=["a rescaled state that runs away", "a pulse as short as eps", "fed through another", "rare beside a pulse"],
)
def test_traps_in_flows(seed, expected):
    assert outcome(seed, flow) == expected
