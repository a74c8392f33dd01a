import pickle

import numpy as np
import pytest
import support
import sympy as sp
from numpy.linalg import eigvals, matrix_power
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import symred as sr

F = block_diag([[2 / 3, 0.1], [1 / 3, 0.9]], [[0.7, 0.4], [1 - 0.7, 0.6]])
F2 = block_diag([[0.5, 0.3], [0.5, 0.7]], [[0.2, 0.4], [0.8, 0.6]])
S = np.array([[0, 0, 2, 0], [0, 0, 0, 1.1], [0.5, 0, 0.3, 0], [0, 0.2, 0, 0.6]])
S2 = np.diag([0.3, 2, 1, 0.5]) @ S
U = np.array([[1, 1, 0, 0], [0, 0, 1, 1]])
CHAIN = [[2 / 3, 1 / 3], [0.5, 0.5]]


def radius(matrix):
    return abs(eigvals(matrix)).max()


def aggregated(fast, slow):
    return U @ slow @ matrix_power(fast, 500)[:, [0, 2]]


def values(mapping):
    return np.array(list(mapping.values()))


def test_a_constant_model_against_numpy():
    found, whole = sr.growth(sr.linear_model(F, S, repeat=5)), S @ matrix_power(F, 5)
    for side, matrix in ((found.full, whole), (found.aggregated, aggregated(F, S))):
        w, v = values(side.structure), values(side.reproductive_values)
        assert_allclose(side.matrix, matrix, atol=1e-13)
        assert_allclose([side.rate, w.sum(), v @ w], [radius(matrix), 1, 1], rtol=1e-12)
        assert_allclose([matrix @ w, v @ matrix], [side.rate * w, side.rate * v], rtol=1e-12)
    assert found.formula == sp.Matrix([[0, "113/70"], ["7/26", "3/7"]])


@pytest.mark.parametrize("fast, slow", [(F, S), ([F, F2, F], [S, S2, S2])])
def test_lifted_vectors_are_the_limits_of_the_full_ones(fast, slow):
    found = sr.growth(sr.linear_model(fast, slow, repeat=80))
    assert_allclose(values(found.aggregated.lifted_structure), values(found.full.structure), rtol=1e-11)
    assert_allclose(values(found.aggregated.lifted_values), values(found.full.reproductive_values), rtol=1e-11)


def test_dominant_eigenvalues_differ_by_the_second_eigenvalue_to_the_power_k():
    red = sr.reduce(sr.linear_model(F, S))
    gaps = [sr.growth(red, repeat=k).difference for k in (20, 25)]
    assert_allclose(gaps, [radius(S @ matrix_power(F, k)) - radius(aggregated(F, S)) for k in (20, 25)], rtol=1e-6)
    assert (gaps[1] / gaps[0]) ** (1 / 5) == pytest.approx(sorted(abs(eigvals(F)))[1], rel=1e-4)


def test_in_the_fast_unit_they_differ_by_eps_squared():
    model, one = sr.linear_model(F, S, eps="eps"), np.eye(4)
    found = [sr.growth(model, params={"eps": eps}) for eps in (1e-3, 1e-4)]
    assert found[0].full.rate == pytest.approx(radius(F + 1e-3 * (S - one) @ F), abs=1e-14)
    assert_allclose(found[0].aggregated.matrix, np.eye(2) + 1e-3 * (aggregated(F, S) - np.eye(2)), atol=1e-14)
    assert np.log10(found[0].difference / found[1].difference) == pytest.approx(2, abs=0.005)
    corrected = sr.reduce(model, 1)
    gaps = [sr.growth(corrected, params={"eps": eps}).difference for eps in (1e-2, 1e-3)]
    assert np.log10(gaps[0] / gaps[1]) == pytest.approx(3, abs=0.03)


def test_a_periodic_environment():
    found = sr.growth(sr.linear_model([F, F2, F2], [S, S2, S], repeat=4))
    steps = [(F, S), (F2, S2), (F2, S)]
    for side, matrices in (
        (found.full, [s @ matrix_power(f, 4) for f, s in steps]),
        (found.aggregated, [aggregated(f, s) for f, s in steps]),
    ):
        cycle = matrices[2] @ matrices[1] @ matrices[0]
        assert_allclose([*side.matrices, side.matrix], [*matrices, cycle], atol=1e-12)
        assert_allclose([side.period, side.cycle_rate, side.rate**3], [3, radius(cycle), radius(cycle)], rtol=1e-12)


def test_in_the_fast_unit_an_environment_lasts_one_unit_of_slow_time():
    found = sr.growth(sr.linear_model(F, [S, S2], eps=1 / 49)).full
    first, second = (matrix_power(F + (s - np.eye(4)) @ F / 49, 49) for s in (S, S2))
    assert (found.period, found.cycle_rate) == (98, pytest.approx(radius(second @ first), rel=1e-12))


def test_totals_that_change_with_the_generation_are_taken_one_generation_later():
    fast = np.array([[[1, 0.2, 0], [0, 0.3, 0], [0, 0.5, 1]], [[1, 0.6, 0], [0, 0.3, 0], [0, 0.1, 1]]])
    slow = np.array([[0.1, 0, 0.3], [1.5, 0.2, 0.4], [0, 0.3, 0.2]])
    limits = [matrix_power(f, 100) for f in fast]
    found = sr.growth(sr.linear_model(fast, slow, repeat=3))
    totals = [sr.lambdify(found.reduction).project(n, np.eye(3)) for n in (0, 1, 2)]
    assert not np.allclose(totals[0], totals[1])
    for n, matrix in enumerate(found.aggregated.matrices):
        assert_allclose(matrix @ totals[n], totals[n + 1] @ slow @ limits[n], atol=1e-12)
    assert found.aggregated.cycle_rate == pytest.approx(radius(slow @ limits[1] @ slow @ limits[0]), rel=1e-12)


def test_the_stochastic_growth_rate_of_one_total_is_the_mean_logarithm():
    model = sr.linear_model(F[:2, :2], [np.diag([2, 1]), np.diag([0.5, 0.6])], repeat=3, transition=CHAIN, seed=4)
    found = sr.growth(model)
    good, bad = 16 / 13, 7.5 / 13
    error = np.log(good / bad) * np.sqrt(0.24 * (7 / 6) / (5 / 6) / 20_000)  # of the mean over a two-state chain
    assert abs(np.log(found.aggregated.rate) - 0.6 * np.log(good) - 0.4 * np.log(bad)) < 3 * error
    assert found.aggregated.standard_error / found.aggregated.rate == pytest.approx(error, rel=0.35)
    assert_allclose(np.ravel(found.aggregated.matrices), [good, bad])
    assert found.full.period is found.full.structure is None


def test_stochastic_growth_rates_agree_as_k_grows_and_follow_the_seed():
    def model(seed):
        return sr.linear_model([F, F2], [S, S2], repeat=5, transition=CHAIN, seed=seed)

    near, far = (sr.growth(model(1), repeat=k, until=620) for k in (25, 5))
    assert abs(far.difference) > 5 * far.difference_error and abs(near.difference) < 1e-4 * abs(far.difference)
    run = sr.simulate(model(1), 620)
    total = run["y1"] + run["y2"]
    assert far.full.rate == pytest.approx((total[620] / total[20]) ** (1 / 600), rel=1e-6)
    assert sr.growth(model(2), until=620).full.rate != far.full.rate


@pytest.mark.parametrize(
    "coefficient, period, rate",
    [
        ("cycle(2, 0.5, 8)", 3, 2),
        ("1.25 + 0.75*cos(pi*t)", 2, 1),
        ("1.1 + 1/(1 + t)", 1, 1.1),
        ("cycle(1, 4) + exp(-t/50)", 2, 2),
        ("(2 if t < 5000 else 3)", 1, 3),
        ("1.25 + 0.75*sin(t)", None, 1.125),
        ("markov([1, 4], [[0, 1], [1, 0]], 1)", None, 2),
    ],
)
def test_coefficients_in_the_model_language(coefficient, period, rate):
    text = f"fast x <- (x + y)/2\nfast y <- (x + y)/2\nslow x <- r(t)*x\nslow y <- r(t)*y\nparam r(t) = {coefficient}"
    found = sr.growth(sr.parse(text), repeat=2, until=3100)
    for side in (found.full, found.aggregated):
        assert (side.period, side.rate) == (period, pytest.approx(rate, rel=1e-8 if period else 1e-3))


def test_a_trend_is_not_passed_off_as_a_growth_rate():
    with pytest.warns(sr.SymredWarning, match="drifts"):
        sr.growth(sr.parse("x <- (1 + t/1000)*x"), until=1000)


def random_columns(size):
    matrix = np.random.default_rng(0).random((size, size))
    return matrix / matrix.sum(axis=0)


@pytest.mark.parametrize(
    "fast",
    [
        np.full((3, 3), 1 / 3),
        np.full((3, 3), 0.333333),
        random_columns(6),
        random_columns(3).astype(np.float32),
        sp.Matrix(random_columns(3)),
        [[1 - 0.9 - 0.1, 0.5, 0.25], [0.9, 0.25, 0.25], [0.1, 0.25, 0.5]],
    ],
)
def test_rounding_does_not_lose_the_total(fast):
    size = np.shape(fast)[0]
    model = sr.linear_model(fast, np.eye(size), repeat=2)
    assert sp.expand(sum(model.fast.values()) - sum(model.states)) == 0
    assert sr.growth(model).formula == sp.eye(1)
    assert_allclose(
        np.array(sp.Matrix([*model.fast.values()]).jacobian(model.states), float), np.array(fast, float), atol=2e-6
    )


def test_symbolic_matrices_keep_their_symbols_and_need_no_values():
    p, q, a, b = sp.symbols("p q a b", positive=True)
    model = sr.linear_model(sp.Matrix([[1 - p, q], [p, 1 - q]]), sp.diag(a, b), states=["u", "v"], initial=[1, 0])
    bare = sr.growth(model)
    assert sp.cancel(bare.formula[0] - (a * q + b * p) / (p + q)) == 0 and bare.full is bare.aggregated is None
    found = sr.growth(model, params={p: 0.1, q: 0.3, a: 2, b: 1})
    assert found.aggregated.rate == pytest.approx(1.75) and found.full is None and "repeat" in found.notes[0]


def test_structures_that_do_not_exist_are_not_given():
    assert "repeated" in repr(found := sr.growth(sr.parse("x <- 2*x\ny <- 2*y"))) and found.full.structure is None
    cycling = sr.growth(sr.parse("x <- 4*y\ny <- x")).full
    assert cycling.rate == pytest.approx(2) and "cycles" in cycling.notes[0]
    assert sr.growth(sr.parse("x <- 4*y\ny <- 0*x")).full.rate == 0


def test_a_fast_map_that_does_not_settle_has_no_aggregated_rate():
    with pytest.warns(sr.SymredWarning, match="-1"):
        found = sr.growth(sr.linear_model([[0, 1], [1, 0]], np.diag([1, 4]), repeat=3))
    assert found.aggregated is None and found.full.rate == pytest.approx(2)


@pytest.mark.parametrize(
    "fast, slow, options, message",
    [
        ([[0.5, 0.5], [0.499, 0.5]], np.eye(2), {}, "column 1 adds up to 0.999"),
        (F.T, S, {}, "transpose"),
        ([F, 0.9 * F], S, {}, "environment 2 is not stochastic"),
        ([["1 - p", "q"], ["q", "1 - q"]], np.eye(2), {}, "column 1 adds up to"),
        ([[1.5, 0.5], [-0.5, 0.5]], np.eye(2), {}, "-0.5 in row 2, column 1"),
        ([[1, 0], [0]], np.eye(2), {}, "square matrix"),
        (F, np.eye(2), {}, "4 by 4 and the slow one 2 by 2"),
        (F, S * np.nan, {}, "finite"),
        ([F, F2], [S, S, S], {}, "2 fast matrices and 3 slow"),
        ([F, np.eye(4)], S, {}, "environment 2 conserves 4 totals"),
        (F, S, {"transition": CHAIN}, "must be 1 by 1"),
        (F, [S, S2], {"transition": [[0.5, 0.4], [0.5, 0.5]]}, "Row 1"),
        (F, S, {"repeat": 2, "eps": 0.1}, "not both"),
        (F, S, {"eps": -1}, "eps must be"),
        (F, S, {"initial": [1, 2]}, "list of 4 values"),
        (F, S, {"globals": ["n"]}, r"x1 \+ x2 and x3 \+ x4"),
        ([[1]], [["x1"]], {}, "not linear"),
    ],
)
def test_bad_matrices_are_refused(fast, slow, options, message):
    with pytest.raises(sr.ModelError, match=message):
        sr.linear_model(fast, slow, **options)


def test_growth_refuses_what_is_not_a_linear_map():
    for model in (support.model("source_sink"), sr.parse("x <- x + 1"), sr.parse("x <- min(2*x, 1000000)")):
        with pytest.raises(sr.ModelError, match="not linear"):
            sr.growth(model)
    with pytest.raises(sr.ModelError, match="linear maps"):
        sr.growth(support.model("phage"))


def test_the_model_is_an_ordinary_one_and_the_result_pickles():
    model = sr.linear_model([F, F2], [S, S2], repeat=30, initial=[1, 2, 3, 4])
    assert sr.parse(repr(model)) == model and sr.compare(sr.reduce(model)).error < 1e-6
    assert_allclose(sr.simulate(model)["x3"][1], (S @ matrix_power(F, 30) @ [1, 2, 3, 4])[2])
    found = sr.growth(model)
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)
