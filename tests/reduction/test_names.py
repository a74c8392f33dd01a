"""Renaming what symred named, and how names are typeset."""

import pickle

import pytest
import support

import symred as sr
from symred.cli.main import main

SEMENOV = sr.load(support.ROOT / "tests" / "models" / "semenov.sr")


def test_new_names_reach_every_part_and_change_no_value():
    model = sr.parse((support.RECIPES / "refuge.sr").read_text().replace("global", "#"))
    plain = sr.reduce(model, 1)
    red = sr.reduce(model, 1, names={"A": "r_bar", "n": "N", "h1": "lag", "nu1": "nu2", "nu2": "nu1"})
    assert red.compact.definitions["nu2"] == plain.compact.definitions["nu1"]
    assert {"r_bar", "lag"} <= set(map(str, red.aggregated.definitions))
    assert not {"A", "h1"} & set(map(str, red.compact.definitions))
    assert sr.verify(pickle.loads(pickle.dumps(red)), points=1).order == 2
    assert sr.simulate(red, 2)["N"] == pytest.approx(sr.simulate(plain, 2)["n"], rel=1e-9)
    assert sr.simulate(red.slow_fast, 2)["N"] == pytest.approx(sr.simulate(plain.slow_fast, 2)["n"], rel=1e-9)
    assert r"r_{\mathrm{bar}}(t)" in sr.latex(red, document=True)


def test_an_implicit_root_can_be_renamed():
    red = sr.reduce(SEMENOV, 1, names={"T0": "theta"})
    assert "T = theta + eps*" in str(red)
    assert r"T &= \theta + \varepsilon" in sr.latex(red)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({"m1": "a"}, "did not name m1"),
        ({"A": "B"}, "in use"),
        ({"A": "m1"}, "in use"),
        ({"A": "x", "B": "x"}, "in use"),
        ({"A": "exp"}, "in use"),
        ({"A": "a b"}, "cannot be the name"),
        (["A"], "is a mapping"),
    ],
)
def test_a_name_that_cannot_be_given_is_refused(names, message):
    with pytest.raises(sr.ModelError, match=message):
        sr.reduce(support.model("refuge"), names=names)


def test_the_command_renames_in_the_orders_that_have_the_name(capsys):
    path = str(support.RECIPES / "phage.sr")
    assert main(["compare", path, "--order", "0", "1", "--until", "1", "--name", "h1=lag"]) == 0
    assert "v = sigma*y/m + eps*lag" in capsys.readouterr().out
    assert main(["reduce", path, "--name", "h1=lag"]) == 1


def test_latex_shows_what_a_coefficient_depends_on():
    assert r"A(t) &= \nu_{1} r_{1}(t) + \nu_{2} r_{2}(t)" in sr.latex(support.reduced("refuge"))
    assert r"\nu_{p_{1}}(h)" in sr.latex(support.reduced("host_parasitoid"))
