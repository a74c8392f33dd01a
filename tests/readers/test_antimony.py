"""Antimony, and the recognition of formats."""

import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from test_xpp import damaged

import symred as sr

ENZYME = """
// An enzyme
model enzyme()
  bind: E + S -> C; kon*E*S - koff*C
  C => E + P; kcat*C
  total := E + C
  kon = 30; koff = 20; kcat = 1
  E = 0.1; S = 4; C = 0; P = 0
end
"""
OURS = (
    "E + S <-> C: kon, koff\nC -> E + P: kcat\nparam kon = 30, koff = 20, kcat = 1\ninit E = 0.1, S = 4, C = 0, P = 0"
)


def test_a_network_is_the_one_that_our_language_gives(tmp_path):
    (tmp_path / "enzyme.ant").write_text(ENZYME)
    model = sr.load(tmp_path / "enzyme.ant", params={"kcat": 2}, fast_reactions=["bind"])
    ours = sr.parse(OURS, params={"kcat": 2}, fast_reactions=["R1"])
    found, wanted = (sr.simulate(sr.reduce(m), 10) for m in (model, ours))
    assert found["P"][-1] == pytest.approx(wanted["P"][-1], rel=1e-6)
    assert model.title == "enzyme"


def test_submodels_and_functions():
    text = (
        "function f(u)\n u/2\nend\nmodel part(x)\n x -> ; f(k)*x\nend\nmodel whole\n P: part(y)\n P.k = 4; y = 3\nend"
    )
    assert sr.simulate(sr.parse(text), 1)["y"][-1] == pytest.approx(3 * np.exp(-2), rel=1e-6)


def test_threads_keep_their_models_apart():
    with ThreadPoolExecutor(4) as pool:
        models = list(pool.map(lambda k: sr.parse(f"A -> B; k*A\nk = {k}"), range(1, 5)))
    assert [(model.params["k"], model.title) for model in models] == [(k, "") for k in range(1, 5)]


@pytest.mark.parametrize(
    "rest, message",
    [
        ("k = 1 +* 2", "not valid Antimony"),
        ("at (time > 1): A = 2", "Events"),
        ("B -> ; delay(A, 1)", "A delay"),
        ("k = normal(1, 2)", "Noise"),
        ("0 = y - A", "algebraic rule"),
        ("B -> C;", "no rate"),
        ("model other\n x' = 1\nend", "could be other or the statements outside"),
        ("k = é", "ASCII"),
    ],
)
def test_an_error_has_the_line_of_the_antimony(rest, message):
    with pytest.raises(sr.ParseError, match=message) as caught:
        sr.parse(f"/* two\nlines */\nA -> B; k*\\\nA # at 0 = delay(\n{rest}\nA = 1\n")
    assert caught.value.line == 5


def test_a_value_outside_the_main_model_is_not_dropped():
    with pytest.raises(sr.ParseError, match="line 4.*outside the model m"):
        sr.parse("model *m\n A -> B; k*A\nend\nk = 2")


@pytest.mark.parametrize("line", ['import "{}"', 'import/**/"{}"', "x = 1; import ```{}```"])
def test_no_other_file_is_read(line, tmp_path):
    (tmp_path / "other.ant").write_text(ENZYME)
    with pytest.raises(sr.ParseError, match="line 2.*no other file"):
        sr.parse("A -> B; k*A\n" + line.format(tmp_path / "other.ant"))


def test_import_may_be_part_of_a_name_or_a_comment():
    assert sr.parse('A -> B; k_import*A // import "x"\nk_import = 2').params["k_import"] == 2


def test_spaces_as_pasted_from_a_page():
    assert sr.parse(ENZYME.replace(" ", "\xa0")) == sr.parse(ENZYME)


def test_limits():
    with pytest.raises(sr.LimitError, match="nesting"):
        sr.parse("A -> B; " + "(" * 9000 + "A" + ")" * 9000)
    doubling = "".join(f"model m{i + 1}\n a: m{i}()\n b: m{i}()\nend\n" for i in range(40))
    with pytest.raises(sr.LimitError, match="family"):
        sr.parse("model m0\n A -> B; A\nend\n" + doubling)


def test_without_the_package(monkeypatch):
    monkeypatch.setattr("symred.readers.antimony.find_spec", lambda name: None)
    with pytest.raises(sr.ModelError, match=r"symred\[antimony\]"):
        sr.parse(ENZYME)


SCRAPS = [*"();:=$'\"\n*-.0 é\\", "", "->", "end", "/*", "```", " in ", "time", "const "]


def test_damaged_texts_load_or_get_an_error_of_ours(tmp_path):
    source, loaded = random.Random(1), 0
    for _ in range(25):
        (tmp_path / "m.ant").write_text(text := damaged(source, ENZYME, SCRAPS), encoding="utf-8")
        try:
            loaded += bool(sr.load(tmp_path / "m.ant").states)
        except sr.SymredError as problem:
            assert getattr(problem, "line", 0) <= text.count("\n") + 1
    assert 0 < loaded < 20


FOREIGN = {
    "CellML": (".cellml", '<?xml version="1.0"?>\n<!-- <a> -->\n<model name="m" xmlns="http://www.cellml.org/cellml/1.1#"/>'),
    "BNGL": (".bngl", "begin model\nbegin parameters\n  k 1\nend parameters\nend model"),
    "Chemkin": (".ck", "!\nELEM H O END\nSPECIES\nH2 O2 OH\nEND\nREACTIONS KJOULES/MOLE\nH2+O2=>2OH 1 0 4\nEND"),
    "MATLAB": (".m", "% decay\nfunction dy = f(t, y)\n  dy = -y(1);\nend"),
    "R": (".R", "f <- function(t, y, p) {\n  list(-p$k*y)\n}"),
}  # fmt: skip


@pytest.mark.parametrize("name", FOREIGN)
def test_a_format_that_is_not_read_is_named(name, tmp_path):
    suffix, text = FOREIGN[name]
    with pytest.raises(sr.ModelError, match=f"This is in {name}, which symred does not read"):
        sr.parse(text)
    (path := tmp_path / f"m{suffix}").write_text("y(1) ? 2")
    with pytest.raises(sr.ModelError, match=f"m{suffix} is in {name},"):
        sr.load(path)


@pytest.mark.parametrize("target, name", [("r", "R"), ("matlab", "MATLAB")])
def test_our_own_code_is_named(target, name):
    with pytest.raises(sr.ModelError, match=f"is in {name},"):
        sr.parse(sr.code(sr.parse(OURS + "\nuntil 1"), target))


def test_our_language_stays_ours(tmp_path):
    (tmp_path / "m.m").write_text(OURS)
    assert sr.load(tmp_path / "m.m") == sr.parse(OURS)
    assert sr.parse("x' = a -\n  done") == sr.parse("x' = a - done")
    for slip in ("A -> B; k\nparam k = 1", "A -> B; B -> C"):
        with pytest.raises(sr.ParseError, match="needs its constants"):
            sr.parse(slip)
