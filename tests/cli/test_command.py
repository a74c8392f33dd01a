import json
import os
import signal
import subprocess
import sys
import time

import pytest
from formulas import formula, same
from support import RECIPES, reduced

import symred as sr
from symred.cli.main import main

PHAGE = str(RECIPES / "phage.sr")
ENDLESS = "x' = y\ny' = -x\nreal x, y\neps*z' = 1 - z\nparam eps = 0.1\ninit x = 1, y = 0, z = 0\nuntil 1e7"


@pytest.fixture
def run(capsys):
    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        return (status, *capsys.readouterr())

    return call


def test_reduce_prints_the_reduction(run):
    status, out, err = run("reduce", PHAGE, "--order", 1, "--method", "fraser-roussel", "--verify")
    assert (status, err) == (0, "")
    assert out.startswith(str(reduced("phage", 1, "fraser-roussel")))
    assert "the residual starts at eps^2" in out


def test_reduce_prints_each_branch_that_can_attract(run, tmp_path):
    _, out, err = run("reduce", RECIPES / "predator_sirs.sr", "--set", "beta=0.5")
    assert err == ""
    assert out.index("=== Branch 1, chosen by the parameter values") < out.index("=== Branch 0 ===")
    assert out.count("Aggregated system") == 2
    (tmp_path / "m.sr").write_text("S' = -b*S*I + g*I + eps*S\nI' = b*S*I - g*I")
    status, out, _ = run("reduce", tmp_path / "m.sr")
    assert (status, out.count("Aggregated system")) == (0, 2)


def test_json_has_a_version_and_formulas_that_read_back(run):
    record = json.loads(run("reduce", RECIPES / "refuge.sr", "--format", "json")[1])
    assert (record["version"], record["kind"], record["chosen"]) == (1, "reduce", 0)
    (reduction,) = record["reductions"]
    functions = "r1 r2 K1 K2 phi psi mu".split()
    rate = formula(reduction["equations"]["n"], reduction["definitions"], functions)
    assert same(rate, reduced("refuge").equations["n"])
    assert reduction["branch"]["eigenvalues"] == [{"re": -2.0, "im": 0.0}]


def test_compare_takes_orders_values_and_a_plot(run, tmp_path):
    arguments = ["--order", 0, 1, 2, "--until", 5, "--set", "K=20", "--set", "v=2", "--plot", tmp_path / "out.png"]
    record = json.loads(run("compare", PHAGE, *arguments, "--format", "json")[1])
    expected = [sr.compare(reduced("phage", k), 5, params={"K": 20}, initial={"v": 2}).error for k in range(3)]
    assert [c["error"] for c in record["comparisons"]] == pytest.approx(expected, rel=1e-9)
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_every_example_prints_and_compares(run, tmp_path):
    names = [line.split()[0] for line in run("example")[1].splitlines()]
    assert run("example", "phage")[1] == (RECIPES / "phage.sr").read_text()
    for name in names:
        (tmp_path / "m.sr").write_text(run("example", name)[1])
        status, out, err = run("compare", tmp_path / "m.sr", "--until", 8, "--format", "json")
        assert (status, err) == (0, "")
        assert 0 < json.loads(out)["comparisons"][0]["error"] < 0.1


def test_set_changes_the_size_of_a_family(run, tmp_path):
    (tmp_path / "m.sr").write_text(run("example", "patches")[1])
    assert "n = n1 + n2 + n3 + n4 + n5 + n6\n" in run("reduce", tmp_path / "m.sr", "--set", "q=6")[1]


def test_warnings_go_to_standard_error(run):
    status, out, err = run("reduce", RECIPES / "age_structured.sr", "--set", "alpha1=100", "--format", "json")
    assert status == 0
    assert err.startswith("warning: ")
    assert "does not settle" in json.loads(out)["reductions"][0]["warnings"][0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["reduce", "absent.sr"], "Cannot read absent.sr"),
        (["reduce", RECIPES], "Cannot read"),
        (["reduce", PHAGE, "--set", "a=0,5"], "decimal comma"),
        (["reduce", PHAGE, "--set", "zeta=1"], "no parameter zeta"),
        (["reduce", PHAGE, "--limit", "term=1"], "no limit called"),
        (["reduce", PHAGE, "--order", 1000], "--limit order="),
        (["compare", PHAGE, "--until", 1, "--plot", "absent/out.png"], "Cannot write"),
        (["example", "absent"], "phage"),
    ],
)
def test_bad_input_exits_with_a_message(run, arguments, words):
    status, out, err = run(*arguments)
    assert (status, out) == (1, "")
    assert err.startswith("error: ")
    assert words in err


def test_the_time_limit_stops_the_command(run, tmp_path):
    (tmp_path / "m.sr").write_text(ENDLESS)
    status, _, err = run("compare", tmp_path / "m.sr", "--time-limit", 0.3)
    assert status == 1
    assert "time limit of 0.3 s" in err


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_stops_the_command_without_a_traceback(tmp_path):
    os.mkfifo(tmp_path / "m.sr")
    command = [sys.executable, "-m", "symred", "compare", tmp_path / "m.sr"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        (tmp_path / "m.sr").write_text(ENDLESS)  # returns once the command is reading
        time.sleep(2)
        process.send_signal(signal.SIGINT)
        assert process.communicate()[1] == "error: Interrupted.\n"
    assert process.returncode in (130, -signal.SIGINT)


def test_help_imports_nothing_heavy():
    script = "import sys; from symred.cli.main import parser; parser(); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "symred.cli.commands.reduce" in modules
    assert not {"sympy", "numpy", "scipy", "matplotlib", "rich"} & set(modules)


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_long_work_shows_progress_on_a_terminal_only():
    script = f"import symred as sr, symred.progress as p; p.PATIENCE = 0; sr.reduce(sr.load({PHAGE!r}), 3)"
    reader, writer = os.openpty()
    subprocess.run([sys.executable, "-c", script], stderr=writer, check=True, env=os.environ | {"TERM": "xterm"})
    assert b"Series in eps" in os.read(reader, 1 << 16)
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stderr == b""
