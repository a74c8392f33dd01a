"""What the lower bounds in pyproject.toml are there for. `.ci/lowest` runs this at exactly those versions."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import symred as sr


def test_a_result_with_a_function_of_time_pickles():
    reduction = sr.reduce(sr.parse("eps*x' = K(t) - x\ny' = x - y"), 1)
    assert pickle.loads(pickle.dumps(reduction)).equations == reduction.equations


def test_simulations_in_threads_do_not_disturb_each_other():
    model = sr.parse("x' = k*y\ny' = -k*x\nreal x, y\nparam k = 1\ninit x = 1, y = 0\nuntil 100")
    rates = np.linspace(1, 2, 8)
    with ThreadPoolExecutor(4) as pool:
        ends = list(pool.map(lambda k: sr.simulate(model, params={"k": k})["x"][-1], rates))
    assert ends == pytest.approx(np.cos(100 * rates), abs=1e-3)


def test_a_model_goes_through_sbml_and_back(tmp_path):
    sr.code(sr.parse("x' = -k*x\nparam k = 2\ninit x = 1"), path=tmp_path / "decay.xml")
    assert sr.simulate(sr.load(tmp_path / "decay.xml"), 1)["x"][-1] == pytest.approx(np.exp(-2), rel=1e-5)
