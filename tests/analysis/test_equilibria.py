import pickle

import numpy as np
import pytest
import support
import sympy as sp
from pytest import approx

import symred as sr

SIS = "S' = -b*S*I + g*I\nI' = b*S*I - g*I\nparam b = 1, g = 0.5\ninit S = 1.9, I = 0.1"


def example(name):
    return sr.load(support.ROOT / "tests" / "models" / f"{name}.sr")


def states(found):
    return np.array([list(point.state.values()) for point in found])


def test_a_conserved_total_is_fixed_and_adds_no_eigenvalue():
    found = sr.equilibria(sr.parse(SIS))
    assert found.complete
    assert states(found) == approx(np.array([[0.5, 1.5], [2, 0]]))
    assert [point.eigenvalues for point in found] == [approx((-1.5,)), approx((1.5,))]
    assert states(sr.equilibria(sr.parse(SIS), initial={"S": 0.2})) == approx(np.array([[0.3, 0]]))


def test_a_total_that_only_the_values_conserve():
    model = sr.parse("x' = b*y - x\ny' = x - d*y\nparam b = 1/3, d = 1/3\ninit x = 4, y = 0")
    (point,) = sr.equilibria(model)
    assert (point.state["x"], point.state["y"], *point.eigenvalues) == approx((1, 3, -4 / 3))


def test_a_declared_nonlinear_total():
    (point,) = sr.equilibria(sr.parse("x' = x*(y - x)\ny' = y*(x - y)\nglobal c = x*y\ninit x = 4, y = 1"))
    assert (point.state["x"], *point.eigenvalues) == approx((2, -4))


def test_a_total_that_a_kept_state_makes_nonlinear():
    text = "S' = -2*(1 - C)*S + C + eps*P\nC' = 2*(1 - C)*S - C - eps*C\nP' = eps*(C - P)\ninit S = 3, C = 0, P = 0"
    model = sr.parse(text + "\nparam eps = 0.01")
    (kept,), (plain,) = (sr.equilibria(sr.reduce(model, keep=keep)) for keep in (["S"], []))
    assert list(kept.lifted.values()) == approx(list(plain.lifted.values()))
    assert sum(kept.lifted.values()) == approx(3)
    assert kept.eigenvalues == approx(plain.eigenvalues)


def test_formulas_and_conditions_need_no_values():
    r, K, a, m = sp.symbols("r K a m")
    found = sr.equilibria(sr.parse("x' = r*x*(1 - x/K) - a*x*y\ny' = a*x*y - m*y"))
    by_prey = {point.state["x"]: point for point in found}
    assert found.complete and set(by_prey) == {0, K, m / a}
    assert by_prey[0].stable is False and by_prey[K].stable is None
    assert [test.gts - test.lts for test in by_prey[K].conditions] == [m - a * K]
    assert "formulas only" in repr(found)


def test_close_roots_of_a_quintic_are_told_apart():
    found = sr.equilibria(sr.parse("x' = -((x - 1)^2 - 1e-8)*(x^3 - 3*x^2 + 1)\nreal x"))
    expected = sorted([1 - 1e-4, 1 + 1e-4, *np.roots([1, -3, 0, 1])])
    assert found.complete and states(found)[:, 0] == approx(expected, rel=1e-12)
    assert [point.stable for point in found] == [True, False, True, False, True]


def test_two_conics():
    found = sr.equilibria(sr.parse("x' = x^2 + 2*y^2 - 9\ny' = x^2 + x*y + y^2 - 7\nreal x, y"))
    x, y = states(found).T
    assert found.complete and len(found) == 4
    assert x**2 + 2 * y**2 == approx(9) and x**2 + x * y + y**2 == approx(7)


def test_transcendental_equations_are_searched_and_say_so():
    found = sr.equilibria(sr.parse("x' = exp(x) - 3*x"))
    assert not found.complete and "there may be others" in repr(found)
    assert states(found)[:, 0] == approx([0.6190612867359451, 1.5121345516578424], rel=1e-11)
    assert len(sr.equilibria(sr.parse("x' = exp(-x)\ninit x = 10"))) == 0


@pytest.mark.parametrize(
    "text", ["x' = x - x*y\ny' = x*y - y", "x' = (x - 1/3)^2", "x' = -x^3\nreal x", "x <- 3*x*(1 - x)"]
)
def test_a_point_that_is_not_hyperbolic_is_not_called_stable(text):
    point = sr.equilibria(sr.parse(text))[-1]
    assert (point.hyperbolic, point.stable) == (False, False)
    assert "does not decide" in repr(point)


def test_a_continuum_is_reported():
    found = sr.equilibria(sr.parse("S' = -2*S*I\nI' = 2*S*I - I\nR' = I\ninit S = 0.99, I = 0.01, R = 0"))
    (point,) = found
    assert not found.complete and "not isolated" in found.notes[0]
    assert point.state["S"] == approx(0.99 * np.exp(-2 * point.state["R"]), rel=1e-3)  # the final size


def test_the_distance_to_the_full_model_has_the_order_of_the_reduction():
    for order in (0, 1):
        gaps = [
            sr.equilibria(support.reduced("phage", order), params={"eps": eps, "K": 5})[1].refine().distance
            for eps in (0.002, 0.001)
        ]
        assert np.log2(gaps[0] / gaps[1]) == approx(order + 1, abs=0.02)
    with pytest.raises(sr.ModelError, match="of a reduction"):
        sr.equilibria(sr.parse(SIS))[0].refine()


def test_an_implicit_branch_has_the_full_models_equilibria_on_its_attracting_roots():
    model = example("budworm")
    reduced, full = (sr.equilibria(system) for system in (sr.reduce(model), model))
    expected = sorted(point.state["B"] for point in full if point.stable)
    assert len(expected) == 2 and "Left out: 1" in reduced.notes[0]
    assert sorted(point.lifted["B"] for point in reduced if point.stable) == approx(expected)


def test_a_fixed_point_of_a_fast_and_a_slow_map_lifts_to_the_end_of_a_generation():
    point = sr.equilibria(support.reduced("host_parasitoid"))[-1]
    refined = point.refine()
    assert 0 < refined.distance < 1e-4
    assert refined.eigenvalues[0] == approx(point.eigenvalues[0], rel=1e-3)


def test_terms_in_fast_time_are_taken_to_their_limits():
    model = support.model("predator_sirs")
    (point,) = [point for point in sr.equilibria(model) if point.stable]
    end = sr.simulate(model, 120, rtol=1e-8)
    assert list(point.state.values()) == approx([end[x][-1] for x in point.state], rel=1e-6)


def test_a_large_network():
    lines = [f"X{i} + E <-> C{i}: 3, 2\nC{i} -> X{(i + 1) % 30} + E: {1 + i % 3}" for i in range(30)]
    model = sr.parse("\n".join([*lines, "init E = 1", *(f"init X{i} = 0.5, C{i} = 0" for i in range(30))]))
    (point,) = sr.equilibria(model)
    end = sr.simulate(model, 20_000, rtol=1e-8)
    assert point.stable and len(point.eigenvalues) == 61 - 2
    assert list(point.state.values()) == approx([end[x][-1] for x in point.state], rel=1e-6)


def test_results_pickle():
    found = sr.equilibria(support.reduced("phage"))
    copy = pickle.loads(pickle.dumps(found))
    assert repr(copy) == repr(found) and copy[1].refine().state == found[1].refine().state


def test_what_is_missing_is_named():
    with pytest.raises(sr.ModelError, match="depend on t.*periodic_orbit"):
        sr.equilibria(support.model("refuge"))
    with pytest.raises(sr.MissingValueError, match="no value for a"):
        sr.equilibria(sr.parse("x[i]' = a - x[i]^3 + x[8 - i] for i in 1..7"))
