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


def on_text(capsys, tmp_path, text, *options):
    (tmp_path / "model.sr").write_text(text)
    return main(["analyse", str(tmp_path / "model.sr"), *options]), *capsys.readouterr()


def test_without_values_the_outcomes_come_first_on_every_branch(capsys, tmp_path):
    text = (support.RECIPES / "predator_sirs.sr").read_text().split("param")[0]
    status, out, _ = on_text(capsys, tmp_path, text, "--only", "reduced")
    assert status == 0 and out.startswith("Outcomes") and "E4, on branch 1" in out
    (found,) = json.loads(on_text(capsys, tmp_path, text, "--only", "reduced", "--format", "json")[1])["systems"]
    assert {"beta > delta", "b*K > A"} in [set(region["compact"]) for region in found["outcomes"]["regions"]]


def test_the_split_is_shown_and_can_be_given(capsys, tmp_path):
    text = "T' = s - T - k*T*V\nI' = k*T*V - a*I\nV' = p*I - c*V\nparam s = 2, k = 2, a = 1, p = 4, c = 1"
    out = on_text(capsys, tmp_path, text, "--infected", "I", "V")[1]
    assert out.startswith("R0 = k*p*s/(a*c) = 16\n") and "F_new = [[0, k*s]," in out
    out = on_text(capsys, tmp_path, text, "--infected", "I", "V", "--new", "I=k*T*V", "--new", "V=p*I")[1]
    assert out.startswith("R0 = sqrt(k*p*s/(a*c)) = 4\n")
    assert "--infected or --invaders" in on_text(capsys, tmp_path, text, "--new", "I=k*T*V")[2]


def test_a_named_period_gives_means(capsys):
    assert "mean(F*n0) > mean(mu(t))" in analyse(capsys, "refuge", "--invaders p --period T --only reduced")[1]
