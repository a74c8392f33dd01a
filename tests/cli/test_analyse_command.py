import json

import pytest
import support
from pytest import approx

from symred.cli.main import main


def analyse(capsys, name, options):
    status = main(["analyse", str(support.RECIPES / f"{name}.sr"), *options.split()])
    return status, *capsys.readouterr()


def systems(capsys, name, options):
    status, out, _ = analyse(capsys, name, options + " --format json")
    assert status == 0
    return json.loads(out)["systems"]


def test_equilibria_are_the_default(capsys, tmp_path):
    status, out, _ = analyse(capsys, "phage", f"--plot {tmp_path / 'points.svg'}")
    reduced, full = out.split("=== Full model ===")
    assert status == 0 and "x = 0.5, y = 0.4858996: stable" in reduced and "x = 0.5025126" in full
    assert "not stable" in (tmp_path / "points.svg").read_text()


def test_bifurcations_of_several_orders(capsys):
    found = systems(capsys, "phage", "--vary K 20 50 --order 0 1 --method fraser-roussel --equilibria")
    values = [[point["value"] for point in system["bifurcations"]["points"]] for system in found]
    assert values == [[], [approx(34.826576)], [approx(35.284108)]]
    assert found[0]["equilibria"]["points"][1]["formulas"]["x"] == "d*m/(alpha*sigma)"


def test_a_period_may_be_a_formula(capsys):
    (found,) = systems(capsys, "refuge", "--period T --orbit --invaders p --averages mu --only reduced")
    assert found["orbit"]["multipliers"][0] == {"re": approx(0.081346, abs=1e-6), "im": 0}
    assert found["invasion"]["invades"]
    assert found["averages"] == {"mu": approx({"mean": 0.51, "minimum": 0.01, "maximum": 1.01})}


def test_reproduction_numbers(capsys):
    assert analyse(capsys, "multistrain_sis", "--infected I1 --period 2*pi --only reduced")[1] == "R0 = 0.8380952\n"
    (found,) = systems(capsys, "phage", "--infected y --only reduced")
    assert found["reproduction_number"] == {"formula": "a*alpha*sigma/(b*d*m)", "value": approx(69.92)}


def test_what_only_one_model_has_is_a_warning(capsys):
    status, out, err = analyse(capsys, "predator_sirs", "--infected I")
    assert status == 0 and "Full model" in out and err.startswith("warning: Reduced model, order 0: No slow variable")


@pytest.mark.parametrize(
    "options, message",
    [
        ("", "--period"),
        ("--period 4", "do not repeat"),
        ("--period q", "takes a number"),
        ("--invaders p --plot a.png", "nothing to plot"),
    ],
)
def test_bad_requests(capsys, options, message):
    status, out, err = analyse(capsys, "refuge", options)
    assert (status, out) == (1, "") and message in err
