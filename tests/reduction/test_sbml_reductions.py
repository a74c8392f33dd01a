"""Rapid equilibrium and the quasi-steady state, from SBML, against closed forms."""

import json

import numpy as np
import pytest
import sympy as sp
from sbml_support import TIMES, assert_close, assigned, compartment, parameter, reaction, run, sbml, species

import symred as sr
from symred.cli.main import main

CELL = compartment()
PAIR = [CELL, species("A", 2), species("B", 3)]


def level_3_1(*parts):
    return sbml(*parts, level=(3, 1))


def enzyme(fast=False, speed=1):
    return level_3_1(
        CELL,
        *[species(name, value) for name, value in {"E": 0.5, "S": 4, "C": 0, "P": 0}.items()],
        *[parameter(name, value) for name, value in {"kon": 3 * speed, "koff": 2 * speed, "kcat": 1}.items()],
        reaction("binding", "E S", "C", "cell*(kon*E*S - koff*C)", fast=fast),
        reaction("turnover", "C", "E P", "cell*kcat*C", fast=False),
    )


def test_the_quasi_steady_state_is_michaelis_menten():
    reduction = sr.reduce(sr.parse(enzyme(), fast_species=["C"]))
    (total,) = reduction.constants
    S, kon, koff, kcat = sp.symbols("S kon koff kcat")
    assert sp.cancel(reduction.equations["P"] - kcat * total * S / ((koff + kcat) / kon + S)) == 0
    assert sr.simulate(reduction, 1, initial={"E": 0.2, "C": 0.1})[total][-1] == pytest.approx(0.3)


@pytest.mark.parametrize("order", [0, 1])
def test_rapid_equilibrium_is_the_limit_of_the_file(order):
    """The error against libroadrunner's full model falls as the speed to the power order + 1."""

    def error(speed):
        full = run(enzyme(speed=speed), [0, 1, 2])
        reduction = sr.reduce(sr.parse(enzyme(True, speed)), order)
        start = {x: full[x][1] for x in "ESCP"}  # past the fast transient
        return abs(sr.simulate(reduction, 1, initial=start)["P"][-1] - full["P"][2])

    assert np.log2(error(20) / error(40)) == pytest.approx(order + 1, abs=0.05)


def test_arguments_replace_the_files_marks():
    assert sr.parse(enzyme(), fast_reactions=["binding"]) == sr.parse(enzyme(True))
    assert sr.parse(enzyme(True), fast_reactions=[]) == sr.parse(enzyme())
    assert sr.parse(enzyme(True), fast_species=["C"]) == sr.parse(enzyme(), fast_species=["C"])
    assert sr.parse(enzyme(True)) != sr.parse(enzyme())
    with pytest.raises(sr.ModelError, match="no reaction bind. There are: binding and turnover"):
        sr.parse(enzyme(), fast_reactions=["bind"])


def test_a_fast_exchange_between_compartments_conserves_the_amount():
    text = level_3_1(
        CELL,
        compartment("nucleus", 0.5),
        species("A", 2),
        species("N", amount=1, inside="nucleus"),
        reaction("carry", "A", "N", "3*A - N", fast=True),
        reaction("decay", "N", "", "nucleus*N", fast=False),
    )
    outside = 6 / (2.5 + 3 * 0.5) * np.exp(-1.5 / 4 * TIMES)
    assert_close(sr.simulate(sr.reduce(sr.parse(text)), times=TIMES), {"A": outside, "N": 3 * outside})


def test_a_model_that_is_all_fast_stays_at_its_equilibrium():
    parts = [species("C", 1, conversionFactor="five"), parameter("five", 5)]
    text = level_3_1(*PAIR, *parts, reaction("r", "C", "B", "C/100", fast=True))
    assert_close(sr.simulate(sr.reduce(sr.parse(text)), times=TIMES), {"A": 2, "B": 3.2, "C": 0})


def test_a_fast_reaction_that_turns_round():
    turning = reaction("r", "A", "B", "piecewise(k*A, k > 0, k*B)", fast=True)
    text = level_3_1(*PAIR, parameter("k", constant=False), assigned("k", "1.1 - time"), turning)
    reduction = sr.reduce(sr.parse(text))
    expected = {"A": 5.0 * (TIMES > 1.1), "B": 5.0 * (TIMES < 1.1)}
    assert_close(sr.simulate(reduction, times=TIMES), expected)


def test_a_formula_that_uses_a_fast_rate_earns_a_warning():
    parts = [*PAIR, parameter("flux", constant=False), assigned("flux", "r")]
    text = level_3_1(*parts, reaction("r", "A", "B", "A - B", fast=True))
    with pytest.warns(sr.SymredWarning, match="the rate of r"):
        sr.parse(text)
    assert sr.parse(text, fast_reactions=[]).eps is None


def test_the_flags_of_the_command(tmp_path, capsys):
    (path := tmp_path / "enzyme.xml").write_text(enzyme(True))

    def slow(*flags):
        assert not main(["reduce", str(path), "--format", "json", *flags])
        return list(json.loads(capsys.readouterr().out)["reductions"][0]["equations"])

    assert "S" not in slow() and slow() == slow("--fast-reactions", "binding")
    assert "S" in slow("--fast-species", "C")
    assert main(["reduce", str(path), "--ignore-fast"])
    assert "no small parameter" in capsys.readouterr().err
