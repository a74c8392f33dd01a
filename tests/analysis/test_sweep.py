import io
import os
import pickle
import runpy
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import support

import symred as sr
from symred.analysis.sweeps import outcomes as sweep_outcomes
from symred.export.plots.sweeps import plot_sweep

LOGISTIC = sr.parse("x' = r*x*(1 - x/K)\nparam r = 1, K = 2*r\ninit x = 0.1\nuntil 3")
COMPETITION = sr.parse(
    "x' = x*(1 - x - a*y)\ny' = y*(1 - y - b*x)\nparam a = 1, b = 1\ninit x = 0.3, y = 0.4\nuntil 20"
)
BLOWING = sr.parse("x' = x^2\ninit x = 1\nuntil 1")
EPIDEMIC = sr.parse("""
    S' = -beta*S*I + gamma*I - eps*mu*S
    I' = beta*S*I - gamma*I - eps*mu*I
    global N = S + I
    param beta = 4, gamma = 1, mu = 1, eps = 0.01
    init S = 0.9, I = 0.1
    until 1
""")


def logistic(r, x, t=3):
    return 2 * r / (1 + (2 * r / x - 1) * np.exp(-r * t))


def last(system, **values):
    return sr.simulate(system, **values)["x"][-1]


def dying(system, params, initial):
    return os._exit(1) if params["r"] == 3 else params["r"]


def test_a_grid_of_parameters_and_states_is_run_together_and_matches_the_exact_solution(monkeypatch):
    monkeypatch.delattr(sweep_outcomes, "from_the_start")
    r, x = np.linspace(0.5, 2, 13), np.geomspace(1e-6, 5, 11)
    found = sr.sweep(LOGISTIC, {"r": r, "x": x})
    assert found.shape == (13, 11) and dict(found.point((1, 0)))[next(iter(found.axes))] == r[1]
    np.testing.assert_allclose(found["x"], logistic(r[:, None], x), rtol=1e-7)


@pytest.mark.parametrize("reduce", [False, True])
@pytest.mark.parametrize(
    "name, grid, options",
    [
        ("phage", {"K": [20, 30], "eps": [0.001, 0.01]}, {"until": 2}),
        ("refuge", {"n1": [1, 2, 3]}, {"until": 1}),
        ("rapid_binding", {"S": [0.5, 2]}, {}),
        ("source_sink", {"d2": [1.4, 1.5], "x1": [0.5, 1]}, {"until": 7}),
    ],
)
def test_final_states_are_those_of_simulate(name, grid, options, reduce):
    system = support.reduced(name) if reduce else support.model(name)
    found, states = sr.sweep(system, grid, **options), support.model(name).states
    for index in [(0,) * len(grid), (1,) * len(grid)]:
        point = found.point(index)
        initial = {k: v for k, v in point.items() if k in states}
        run = sr.simulate(
            system, params={k: v for k, v in point.items() if k not in states}, initial=initial, **options
        )
        for x in found.quantities:
            assert found[x][index] == pytest.approx(run[x][-1], rel=1e-6, abs=1e-12)


def test_axes_that_cannot_be_vectorised():
    step = sr.parse("x <- x - eps*x\nparam eps = 0.1\ninit x = 1\nuntil 1")
    np.testing.assert_allclose(sr.sweep(step, {"eps": [0.1, 0.5]})["x"], [0.9**10, 0.25])
    forced = sr.parse("x' = -r(t)*x\ninit x = 1\nuntil 1")
    np.testing.assert_allclose(sr.sweep(forced, {"r": [1, 2]})["x"], np.exp([-1, -2]), rtol=1e-8)
    halving = sr.parse("fast x <- x/2\nslow x <- 3*x\ninit x = 1\nuntil 1")
    np.testing.assert_allclose(sr.sweep(halving, {"repeat": [1, 3]})["x"], [1.5, 0.375])


def test_a_failed_point_loses_nothing_else():
    with pytest.warns(sr.SymredWarning, match="2 of 5 points failed. At x = 2: x blows up at t = 0.5"):
        found = sr.sweep(BLOWING, {"x": [0.2, 2, -3, 4, 0.9]})
    assert list(found.failures) == [(1,), (3,)] and found.failed.tolist() == [False, True, False, True, False]
    np.testing.assert_allclose(found["x"], [0.25, np.nan, -0.75, np.nan, 9], rtol=1e-6)
    rooted = sr.parse("x <- sqrt(x - a)\ninit x = 1\nuntil 2")
    with pytest.warns(sr.SymredWarning, match="not a number"):
        np.testing.assert_allclose(sr.sweep(rooted, {"a": [0, 2, -3]})["x"], [1, np.nan, 5**0.5])


def test_persistence_gives_the_outcomes_of_competition_and_waits_for_slow_ones():
    found = sr.sweep(COMPETITION, {"a": [0.5, 1.05], "b": [0.5, 1.5]}, "persistence")
    assert found.values.tolist() == [["x, y", "x"], ["y", "x"]]
    assert found["y"].tolist() == [[True, False], [True, False]]


def test_a_rare_invader_persists_and_a_neutral_case_is_undecided():
    with pytest.warns(sr.SymredWarning, match="not plain"):
        found = sr.sweep(COMPETITION, {"b": [0.8, 1]}, "persistence", params={"a": 0.5}, initial={"y": 1e-12})
        neutral = sr.sweep(COMPETITION, {"b": [0.8, 1]}, "persistence", params={"a": 0.5})
    assert found.values[0] == "x, y"
    assert neutral.values.tolist() == ["x, y", "undecided"] and neutral["y"].tolist() == [True, None]


def test_persistence_in_cycles_and_chaos():
    seasonal = sr.parse("x' = x*(r + sin(t) - x)\ninit x = 1\nuntil 50")
    assert sr.sweep(seasonal, {"r": [-0.03, 0.3]}, "persistence").values.tolist() == ["none", "x"]
    ricker = sr.parse("x <- x*exp(r - x)\ninit x = 0.3\nuntil 50")
    assert sr.sweep(ricker, {"r": [-0.1, 1, 2.3, 3.0]}, "persistence").values.tolist() == ["none", "x", "x", "x"]


def test_basins_over_a_global_variable():
    allee = sr.parse("""
        n1' = n2 - n1 + eps*n1*(n - 1)*(3 - n)
        n2' = n1 - n2 + eps*n2*(n - 1)*(3 - n)
        global n = n1 + n2
        until 10
    """)
    assert sr.sweep(sr.reduce(allee), {"n": [0.99, 1.01]}, "persistence").values.tolist() == ["none", "n"]


def test_points_where_the_branch_stops_attracting_carry_a_warning():
    with pytest.warns(sr.SymredWarning, match="1 of 3 points gave warnings"):
        found = sr.sweep(sr.reduce(EPIDEMIC), {"mu": [0.5, 1, 2]})
    assert list(found.warnings) == [(2,)] and f"t = {np.log(4) / 2:.4f}" in found.warnings[2,][0]
    np.testing.assert_allclose(found["N"], np.exp([-0.5, -1, -2]), rtol=1e-7)


def test_the_error_is_that_of_compare():
    red = support.reduced("michaelis_menten")
    found = sr.sweep(red, {"eps": [0.001, 0.01]}, "error")
    assert found.values[1] == pytest.approx(sr.compare(red, params={"eps": 0.01}).error, rel=1e-3)
    assert 8 < found.values[1] / found.values[0] < 12


def test_stability_finds_the_hopf_bifurcation_of_the_phage_model():
    found = sr.sweep(support.model("phage"), {"K": [35.28, 35.29]}, "stability")
    assert found.values.tolist() == [1, 0] and found["margin"][0] > 0 > found["margin"][1]


BUDWORM = "x' = r*x*(1 - x/K) - x^2/(1 + x^2)\ninit x = 1"
CUSP = "real x\nx' = a + b*x - x^3\ninit x = 1"
BACKWARD = "S' = m*I - b*S*I*(1 + 4*I)\nI' = b*S*I*(1 + 4*I) - m*I\ninit S = 0.9, I = 0.1"
FERTILE = {"alpha1": 100, "alpha2": 45}


@pytest.mark.filterwarnings("ignore::symred.SymredWarning")
@pytest.mark.parametrize(
    "source, ranges, params",
    [
        (BUDWORM, {"r": (0.1, 0.8), "K": (1, 20)}, {}),
        (CUSP, {"a": (-2, 2), "b": (-1, 3)}, {}),
        (BACKWARD, {"b": (0, 2), "m": (0, 2)}, {}),
        ("age_structured", {"b1": (0, 1), "b2": (0, 1)}, FERTILE),
    ],
)
def test_stability_in_batches_is_that_of_single_points(source, ranges, params, monkeypatch):
    system = support.reduced(source) if source.isidentifier() else sr.parse(source)
    grid = {name: np.linspace(*ends, 9) for name, ends in ranges.items()}
    alone = sr.sweep(system, grid, "stability", params=params)
    monkeypatch.setattr(sweep_outcomes, "FEW", 16)
    found = sr.sweep(system, grid, "stability", params=params)
    assert found["complete"].sum() < 30 < alone["complete"].sum() and found["equilibria"].max() >= 3
    assert found.warnings == alone.warnings
    for name in ("stable", "equilibria", "margin"):
        np.testing.assert_allclose(found[name], alone[name], rtol=1e-7, atol=1e-12)


def test_totals_that_change_over_a_large_grid_are_respected(monkeypatch):
    monkeypatch.setattr(sweep_outcomes, "FEW", 4)
    model = sr.parse("S' = I - S*I\nI' = S*I - I\nparam N = 1\ninit S = N, I = 0")
    totals = np.linspace(0.15, 2.05, 20)
    np.testing.assert_allclose(sr.sweep(model, {"N": totals}, "stability")["margin"], abs(totals - 1))


@pytest.mark.filterwarnings("ignore::symred.SymredWarning")
def test_a_batch_of_maps_gives_the_warnings_of_single_runs(monkeypatch):
    red, starts = support.reduced("age_structured"), [0.5, 2.5, 4, 30]
    options = {"params": {"b1": 0.1}, "initial": {"y2": 2}, "until": 900}
    alone = [sr.sweep(red, {"y1": [y]}, **options).warnings.get((0,)) for y in starts]
    monkeypatch.delattr(sweep_outcomes, "from_the_start")
    found = sr.sweep(red, {"y1": starts}, **options)
    assert [found.warnings.get((i,)) for i in range(4)] == alone and len(set(alone)) > 2


def test_a_species_in_a_source_and_a_sink_stays_in_its_batch_unless_it_can_return(monkeypatch):
    model = sr.parse("x' = 20*(y - x) + x\ny' = 20*(x - y) - d*y\ninit x = 1, y = 1\nuntil 460")
    returning = sr.parse("x' = a*(t - 1)*x\ninit x = 1\nuntil 2")
    np.testing.assert_allclose(sr.sweep(returning, {"a": [100, 920]})["x"], 1, rtol=1e-5)
    monkeypatch.delattr(sweep_outcomes, "from_the_start")
    assert sr.sweep(model, {"d": [2, 3]}, "persistence").values.tolist() == ["none", "none"]


def test_a_function_may_return_labels_or_several_quantities_and_may_raise():
    def outcome(system, params, initial):
        return {"inverse": 1 / params["r"], "side": "up" if params["r"] > 0 else "down"}

    with pytest.warns(sr.SymredWarning, match="ZeroDivisionError"):
        found = sr.sweep(LOGISTIC, {"r": [-1, 0, 2]}, outcome)
    np.testing.assert_array_equal(found["inverse"], [-1, np.nan, 0.5])
    assert found["side"].tolist() == ["down", None, "up"]
    assert sr.sweep(LOGISTIC, {"r": [1]}, sr.simulate, until=2).values[0].t[-1] == 2


def check_executor(executor):
    r = np.linspace(0.5, 2, 130)
    assert (sr.sweep(LOGISTIC, {"r": r}, executor=executor)["x"] == sr.sweep(LOGISTIC, {"r": r})["x"]).all()
    grid = {"a": np.linspace(0.1, 2, 50), "b": np.linspace(0.1, 2, 50)}
    shared, own = (sr.sweep(COMPETITION, grid, "stability", executor=e)["margin"] for e in (executor, None))
    assert (shared == own).all()
    with pytest.warns(sr.SymredWarning, match="1 of 3 points failed"):
        found = sr.sweep(BLOWING, {"x": [0.5, 2, -1]}, last, executor=executor)
    np.testing.assert_allclose(found.values, [1, np.nan, -0.5], rtol=1e-7)


def test_on_a_process_pool():
    with ProcessPoolExecutor(2) as pool:
        check_executor(pool)
        with sr.limits(steps=5), pytest.warns(sr.SymredWarning, match="limit steps = 5"):
            sr.sweep(LOGISTIC, {"r": [1]}, executor=pool)
        with pytest.raises(sr.ModelError, match="top level"):
            sr.sweep(LOGISTIC, {"r": [1]}, lambda system, **values: 0, executor=pool)


def test_on_threads():
    with ThreadPoolExecutor(3) as pool:
        check_executor(pool)


def test_a_worker_that_dies_does_not_lose_what_was_done():
    with ProcessPoolExecutor(1) as pool, pytest.warns(sr.SymredWarning, match="BrokenProcessPool"):
        found = sr.sweep(LOGISTIC, {"r": [1, 2, 3]}, dying, executor=pool)
    np.testing.assert_array_equal(found.values, [1, 2, np.nan])


def test_on_a_local_dask_cluster():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "threads_per_worker": 1}
    local |= {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=1, **local) as cluster, distributed.Client(cluster) as client:
        check_executor(client.get_executor())
        workers = sr.sweep(LOGISTIC, {"r": [1, 2]}, lambda system, **values: os.getpid(), executor=client)
    assert os.getpid() not in workers.values and workers.values.dtype.kind == "i"


def test_a_terminal_gets_a_progress_bar(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr("symred.progress.PATIENCE", -1)
    monkeypatch.setenv("TERM", "xterm")
    for progress in (True, False):
        monkeypatch.setattr("sys.stderr", screen := Terminal())
        sr.sweep(LOGISTIC, {"r": [1, 2]}, progress=progress)
        assert ("Sweeping" in screen.getvalue()) == progress


@pytest.mark.parametrize(
    "arguments, options, message",
    [
        (({"q": [1]},), {}, "no parameter or state q"),
        (({"r": 1},), {}, "list of finite numbers"),
        (({"r": [np.nan]},), {}, "list of finite numbers"),
        (({},), {}, "maps names to lists"),
        (({"r": [1]}, "size"), {}, "outcome must be"),
        (({"r": [1]}, "error"), {}, "that of a reduction"),
        (({"r": [1]},), {"variables": ["z"]}, "variables must name"),
        (({"r": [1]},), {"executor": 4}, "Executor"),
        (({"r": [1]},), {"params": {"q": 1}}, "no parameter q"),
    ],
)
def test_what_is_wrong_at_every_point_is_an_error(arguments, options, message):
    with pytest.raises(sr.ModelError, match=message):
        sr.sweep(LOGISTIC, *arguments, **options)


def test_a_sweep_pickles_prints_and_draws():
    found = pickle.loads(pickle.dumps(sr.sweep(LOGISTIC, {"r": [2, 1, 3], "x": [1, 2]})))
    assert "over r (3 from 2 to 3) and x (2 from 1 to 2)" in repr(found) and not found.values.flags.writeable
    mesh = plot_sweep([found]).axes[0].collections[0]
    np.testing.assert_array_equal(mesh.get_array(), found["x"][[1, 0, 2]].T)
    line = sr.sweep(COMPETITION, {"a": [0.5, 1.5]}, "persistence", params={"b": 0.5})
    assert [tick.get_text() for tick in plot_sweep([line]).axes[0].get_yticklabels()] == ["y", "x, y"]
    with pytest.raises(sr.ModelError, match="one axis"):
        plot_sweep([line, found])


def test_the_gradostat_has_the_four_outcomes_of_lotka_volterra(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recipe = runpy.run_path(str(support.RECIPES / "gradostat_competition.py"))
    assert list(recipe["survivors"].values()) == [{"n1, n2"}, {"n1"}, {"n2"}, {"n1", "n2"}]
    for name, params in recipe["CASES"].items():
        starts, options = {"n11": [0.02, 3], "n12": [0.02, 3]}, {"params": params, "initial": {"n21": 0, "n22": 0}}
        full = sr.sweep(recipe["model"], starts, "persistence", variables=["n1", "n2"], **options)
        assert set(full.values.flat) == recipe["survivors"][name]


def test_an_implicit_branch_is_swept_point_by_point():
    cubic = sr.reduce(sr.parse("x' = 1\neps*y' = a*x - y^3 - y\nparam a = 1, eps = 0.01\ninit x = 0, y = 0\nuntil 2"))
    np.testing.assert_allclose(sr.sweep(cubic, {"a": [1, 5, 15]})["y"], [1, 2, 3], rtol=1e-8)
