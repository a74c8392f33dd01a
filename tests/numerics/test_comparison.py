import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import FLOWS, MAPS, model, reduced

import symred as sr

TWO_PATCH = sr.load(Path(sr.__file__).parent / "examples" / "two_patch.sr")


def time_in(message):
    return float(re.search(r"t = ([\d.e+-]*\d)", str(message))[1])


@pytest.mark.parametrize("start", ["given", "manifold"])
@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("name", ["michaelis_menten", "phage", "two_patch"])
def test_the_error_falls_as_eps_to_the_next_order(name, order, start):
    red = sr.reduce(TWO_PATCH, order) if name == "two_patch" else reduced(name, order)
    options = {"until": 8, "initial": {"v": 3}} if name == "phage" else {}
    assert sr.convergence(red, start=start, **options).slope == pytest.approx(order + 1, abs=0.1)


def test_fraser_roussel_converges_at_its_order():
    assert sr.convergence(reduced("michaelis_menten", 1, "fraser-roussel")).slope == pytest.approx(2, abs=0.1)


def test_a_start_exactly_at_the_fast_equilibrium_still_has_a_layer():
    assert sr.convergence(reduced("phage", 1), until=8).slope == pytest.approx(2, abs=0.1)


def test_an_exact_reduction_has_no_slope():
    result = sr.convergence(reduced("davis_skodje"))
    assert np.isnan(result.slope)
    assert result.errors.max() < 1e-9


def test_simulation_matches_a_closed_form():
    result = sr.simulate(model("davis_skodje"), times=[0, 0.05, 1, 5])
    y = 4 * np.exp(-result.t)
    assert result["y"] == pytest.approx(y, rel=1e-8)
    assert result["z"] == pytest.approx(y / (1 + y) + (0.1 - 0.8) * np.exp(-result.t / 0.1), rel=1e-8)


def test_the_error_is_the_largest_relative_difference_from_an_independent_run():
    result = sr.compare(reduced("michaelis_menten"), start="manifold")
    options = {"t_span": (0, 10), "t_eval": result.full.t, "rtol": 1e-11, "atol": 1e-13, "method": "Radau"}
    s, c = solve_ivp(
        lambda t, z: [-z[0] + (z[0] + 0.625) * z[1], 10 * (z[0] - (z[0] + 1) * z[1])], y0=[1, 0.5], **options
    ).y
    (slow,) = solve_ivp(lambda t, s: -0.375 * s / (s + 1), y0=[1], **options).y
    expected = max(abs(s - slow).max() / s.max(), abs(c - slow / (1 + slow)).max() / c.max())
    assert result.error == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", FLOWS + MAPS)
def test_jacobians_agree_with_differences(name):
    for system in (model(name), reduced(name, 0 if name in MAPS else 1)):
        f = sr.lambdify(system)
        y = f.start + 0.05
        columns = [(f.rhs(0.3, y + 1e-6 * e) - f.rhs(0.3, y - 1e-6 * e)) / 2e-6 for e in np.eye(len(y))]
        assert f.jacobian(0.3, y) == pytest.approx(np.array(columns).T, rel=1e-6, abs=1e-7)


def test_functions_take_arrays_of_states_and_of_parameters():
    f = sr.lambdify(reduced("phage", 1))
    states = np.array([[1.0, 2.0, 3.0], [0.5, 0.1, 0.2]])
    assert f.rhs(0, states)[:, 1] == pytest.approx(f.rhs(0, states[:, 1]), rel=1e-14)
    assert f.project(0, f.lift(0, states)) == pytest.approx(states, rel=1e-14)
    varied = f.with_params({"K": np.array([10.0, 20.0, 30.0])})
    alone = sr.lambdify(reduced("phage", 1), params={"K": 20})
    assert varied.rhs(0, states)[:, 1] == pytest.approx(alone.rhs(0, states[:, 1]), rel=1e-14)
    assert pickle.loads(pickle.dumps(alone)).rhs(0, [1, 2]) == pytest.approx(alone.rhs(0, [1, 2]), rel=0)


def test_results_give_states_globals_and_abbreviations():
    for system in (model("refuge"), reduced("refuge")):
        result = sr.simulate(system, 5)
        assert result["n"] == pytest.approx(result["n1"] + result["n2"], rel=1e-13)
        assert result["season"] == pytest.approx(np.sin(2 * np.pi * result.t / 5), abs=1e-13)
    assert sr.simulate(reduced("refuge"), 1, initial={"n": 9})["n1"][0] == 4.5
    assert sr.compare(sr.reduce(TWO_PATCH)).full["n"][0] == pytest.approx(1.1)
    assert pickle.loads(pickle.dumps(result))["n"] == pytest.approx(result["n"], rel=0)


def test_the_aggregated_model_runs_as_the_reduction_does():
    for name in ("refuge", "rapid_binding", "gradostat_consumer_transient"):
        red = reduced(name, 1)
        variable = next(iter(red.equations))
        expected = sr.simulate(red, 3)[variable]
        assert sr.simulate(red.aggregated, 3)[variable] == pytest.approx(expected, rel=1e-9)
        assert sr.simulate(sr.parse(str(red.aggregated)), 3)[variable] == pytest.approx(expected, rel=1e-8)


def test_functions_can_be_given_as_text():
    result = sr.simulate(reduced("refuge"), params={"psi(t)": "0.1*phi(t)", "mu": "1.1 + 0.5*season"}, times=[0, 100])
    assert result["n"][1] == pytest.approx(8.109049, abs=1e-6)


def test_a_warning_gives_the_time_at_which_attraction_is_lost():
    red = sr.reduce(sr.parse("x' = 1\neps*y' = y*(x - 2 - y)\nparam eps = 0.01\ninit x = 0.5, y = 0.1\nuntil 2"))
    with pytest.warns(sr.SymredWarning, match="stops attracting") as caught:
        result = sr.compare(red)
    assert time_in(caught[0].message) == pytest.approx(1.5, abs=1e-5)
    assert "stops attracting" in str(result)


def test_a_warning_gives_the_time_at_which_a_radical_branch_folds():
    red = sr.reduce(
        sr.parse("x' = -1\neps*y' = x - (y - 3)^2\nreal x\nparam eps = 0.01\ninit x = 1, y = 4\nuntil 1.02")
    )
    with pytest.warns(sr.SymredWarning, match="folds") as caught:
        result = sr.compare(red)
    assert time_in(caught[0].message) == pytest.approx(1, abs=1e-5)
    assert result.reduced.t[-1] <= 1


def test_an_implicit_branch_jumps_at_its_fold_like_the_relaxation_oscillator():
    text = "x' = -y\neps*y' = x + y - y^3/3\nreal x, y\nparam eps = 0.001\ninit x = 2/3, y = 2\nuntil 2"
    with pytest.warns(sr.SymredWarning, match="folds") as caught:
        result = sr.compare(sr.reduce(sr.parse(text)), start="manifold")
    half_period = 1.5 - np.log(2)
    assert time_in(caught[0].message) == pytest.approx(half_period, abs=1e-5)
    assert np.interp(half_period + 0.01, result.reduced.t, result.reduced["y"]) == pytest.approx(-2, abs=0.01)


def test_a_warning_when_the_initial_state_is_drawn_to_another_branch():
    with pytest.warns(sr.SymredWarning, match="drawn to another branch"):
        result = sr.compare(reduced("predator_sirs"), 5, initial={"I": 0})
    assert result.error > 0.5


@pytest.mark.parametrize(
    ("text", "words", "when"),
    [
        ("x' = 1\nw' = w^2\ninit x = 0, w = 1\nuntil 2", "w blows up", 1),
        ("x' = -1\nw' = sqrt(x)\ninit x = 1, w = 0\nuntil 2", "rate of w is not a number", 1),
        ("x' = -1/x\ninit x = 1\nuntil 2", "rate of x is singular", 0.5),
        ("x <- x\nw <- w^2\ninit x = 1, w = 10\nuntil 20", "w blows up", 9),
        ("x <- x - 1\nw <- log(x)\ninit x = 1.5, w = 0\nuntil 20", "w is not a number", 3),
    ],
)
def test_a_failed_simulation_says_when_and_where(text, words, when):
    with pytest.raises(sr.NumericalError, match=words) as caught:
        sr.simulate(sr.parse(text))
    assert time_in(caught.value) == pytest.approx(when, abs=1e-5)


def test_plots_draw_the_results(tmp_path):
    results = [sr.compare(reduced("michaelis_menten", order)) for order in (0, 1)]
    figure = sr.plot(results, tmp_path / "out.png")
    assert [axis.get_ylabel() for axis in figure.axes] == ["$s$", "$c$", "$c$", "relative error"]
    assert figure.axes[0].lines[2].get_ydata() == pytest.approx(results[1].reduced["s"], rel=0)
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    fit = sr.convergence(reduced("michaelis_menten"), [0.02, 0.01])
    assert sr.plot(fit).axes[0].lines[0].get_ydata() == pytest.approx(fit.errors, rel=0)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x' = (1 if t > 500 and t < 500.01 else 0)\ninit x = 1\nuntil 1000", 1.01),
        ("x' = (1 if mod(t, 10) < 0.001 else 0)\ninit x = 0\nuntil 995", 0.1),
        ("x' = floor(t/2)\ninit x = 0\nuntil 7", 9),
        ("x' = (1000 if t > 5 else 0) - x\ny' = -y\ninit x = 0, y = 1\nuntil 6", 1000 * (1 - np.exp(-1))),
        ("x' = (1000 if y < 0.5 else 0)\ny' = -y\ninit x = 0, y = 1\nuntil 2", 1000 * (2 - np.log(2))),
        ("x' = 1 - x - (0.2 if x > 0.5 else 0)\ninit x = 0\nuntil 5", 0.8 - 0.6 * np.exp(-5)),
        ("x' = y^2.5\ny' = -50*y\ninit x = 0, y = 1\nuntil 100", 1 / 125),
        ("x' = sqrt(y)\ny' = -sqrt(y)\ninit x = 0, y = 1\nuntil 3", 1),
        ("x' = abs(exp(-t) - 0.5)\ninit x = 0\nuntil 2", np.exp(-2) + 1 - np.log(2)),
    ],
)
def test_pulses_switches_and_powers_of_vanishing_states(text, expected):
    assert sr.simulate(sr.parse(text))["x"][-1] == pytest.approx(expected, rel=1e-7)


def test_a_switch_in_a_fast_rate():
    red = sr.reduce(sr.parse("fast A -> B: rate = (k*A if k > 0 else k*B)\nlet k = 5.5 - t\ninit A = 3, B = 3"))
    assert red.verdict == "undecided"
    assert list(sr.simulate(red, times=[0, 5, 6, 10])["A"]) == [0, 0, 6, 6]


def test_sliding_along_a_switch_is_named():
    text = "p' = p*((1/3 if p > 1 else 5/6)*n - 1)\nn' = 0\ninit p = 0.5, n = 2\nuntil 10"
    with pytest.raises(sr.NumericalError, match="slides along the switch p > 1") as caught:
        sr.simulate(sr.parse(text))
    assert time_in(caught.value) == pytest.approx(1.5 * np.log(2), abs=1e-4)
