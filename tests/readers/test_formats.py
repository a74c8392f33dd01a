"""What users stored with a release keeps its meaning."""

import json
import random
from pathlib import Path

import numpy as np
import pytest
from support import RECIPES

import symred as sr
from symred.cli.main import main

FOLDER = Path(__file__).parents[1] / "formats"


def test_a_version_1_flow():
    f = sr.lambdify(sr.load(FOLDER / "flow_1.sr"))
    rates = dict(zip(map(str, f.variables), f.rhs(0, f.start), strict=True))
    assert rates == pytest.approx({"n1": 10.75, "n2": -7.75, "V": 7, "A": -10, "B": -5, "C": 3}, rel=1e-13)


def test_a_version_1_map_and_its_seeded_environments():
    source, z, environment = random.Random(7), np.array([1.0, 2.0]), 0
    for t in range(6):
        z = np.linalg.matrix_power([[0.5, 0.25], [0.5, 0.75]], 3) @ z * [2 - t % 2, [1, 0.5][environment]]
        environment = int(source.random() >= [0.5, 0.25][environment])
    result = sr.simulate(sr.load(FOLDER / "map_1.sr"))
    assert [result["x"][-1], result["y"][-1]] == pytest.approx(z, rel=1e-13)


def test_version_1_json_keeps_its_fields_and_their_types(capsys):
    def fields(record, path=()):
        if isinstance(record, dict) and path[-1:] != ("definitions",):
            return {field for key, value in record.items() for field in fields(value, (*path, key))}
        if isinstance(record, list):
            return {field for value in record for field in fields(value, path)}
        return {(path, type(record))}

    main(["reduce", str(RECIPES / "predator_sirs.sr"), "--order=1", "--all-branches", "--verify", "--format=json"])
    assert fields(json.loads((FOLDER / "reduce_1.json").read_text())) <= fields(json.loads(capsys.readouterr().out))
