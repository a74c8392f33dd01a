"""Files that are unsupported, invalid, too large, or only saved differently."""

import re
import subprocess
import sys

import pytest
from sbml_support import assigned, compartment, function, initially, math, parameter, rate, reaction, sbml, species, tag

import symred as sr

PARTS = [compartment(), species("A", 3), parameter("k", 0.7), parameter("p", 1, constant=False)]
DECAY = reaction("r", "A", "", "k*A")
GOOD = sbml(*PARTS, DECAY, name="Décroissance")
TRIGGER = tag("trigger", math("time > 1"), initialValue=True, persistent=True)
GROWING = compartment("bud", 1, constant=False)


def package(name, required):
    return f'xmlns:{name}="http://www.sbml.org/sbml/level3/version1/{name}/version1" {name}:required="{required}"'


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([tag("event", TRIGGER, id="dose", useValuesFromTriggerTime=True)], "Line 7, <event> dose: Events are not"),
        ([tag("algebraicRule", math("p - 1"))], "<algebraicRule>: An algebraic rule"),
        ([tag("constraint", math("A > 0"))], "<constraint>"),
        ([assigned("p", "delay(A, 1)")], "<assignmentRule> p: A delay"),
        ([initially("p", "delay(A, 1)")], "<initialAssignment> p: A delay"),
        ([function("f", "x, delay(x, 1)"), reaction("r", "A", "", "f(A)")], "<reaction> r: A delay .* function f"),
        ([GROWING, rate("bud", "1")], "<compartment> bud: A rule makes its size vary"),
        ([GROWING, assigned("bud", "p"), assigned("p", "1 + time")], "<compartment> bud"),
        ([reaction("r", "A", "", None)], "<reaction> r: It has no <kineticLaw>"),
        ([reaction("r", "Z", "", "k")], "no species with the id 'Z'"),
        ([reaction("r", "A", "", "kk*A")], "kk is not a species"),
        ([reaction("r", "A", "", "own", {"own": 1}), assigned("p", "own")], "own is not a species"),
        ([reaction("r", [tag("speciesReference", species="A", constant=True)], "", "k")], "no default stoichiometry"),
        ([species("Z", 1, inside="nowhere")], "no compartment with the id 'nowhere'"),
        ([species("Z", 1, 1)], "an initial amount and an initial concentration"),
        ([species("Z", 1, constant=True), reaction("r", "Z", "", "k")], "Z is constant"),
        ([DECAY, rate("A", "1")], "A has a rule"),
        ([parameter("A", 1)], "<species> A has the same id"),
        ([assigned("k", "1")], "k is declared constant"),
        ([assigned("p", "1"), rate("p", "1")], "p has two rules"),
        ([assigned("p", "1"), initially("p", "1")], "p is assigned twice"),
        ([assigned("nobody", "1")], "with the id 'nobody'"),
        ([assigned("p", "p + 1")], "p is circular"),
        ([initially("p", "A"), initially("A", "p")], "circular"),
        ([rate("p", "rateOf(p)")], "circular"),
        ([assigned("p", "A"), rate("A", "rateOf(p)")], "<parameter> p: rateOf cannot"),
        ([function("f", "x, rateOf(x)"), assigned("p", "f(f(A))")], "rateOf cannot"),
        ([assigned("p", "f(A)")], "function f has no definition"),
        ([function("f", "x, f(x)"), assigned("p", "f(A)")], "function f is circular"),
        ([function("f", "x, k*x"), assigned("p", "f(A)")], "k is not an argument"),
        ([function("f", "x, x"), assigned("p", "f(A, A)")], "f takes 1 argument"),
        ([assigned("p", "<apply><divide/><cn>1</cn></apply>")], "divide takes 2"),
        ([assigned("p", "<apply><sin/></apply>")], "sin takes 1"),
        ([assigned("p", "<apply><gcd/><cn>1</cn><cn>1</cn></apply>")], "gcd"),
        ([assigned("p", "normal(0, 1)")], "normal"),
        ([assigned("p", "<cn>1,5</cn>")], "1,5"),
        ([assigned("p", "<cn>1.5 2</cn>")], "1.5 2"),
        ([assigned("p", '<cn type="integer">2.5</cn>')], "2.5"),
        ([assigned("p", "<cn>1</cn><cn>2</cn>")], "not valid SBML"),
        ([assigned("p", "<piecewise><piece><cn>1</cn></piece></piecewise>")], "<piece> must hold 2"),
        ([assigned("p", f"<piecewise>{'<otherwise><pi/></otherwise>' * 2}</piecewise>")], "one <otherwise>"),
        ([parameter("q", "1,5")], "not valid SBML"),
        ([parameter("q", 1, constant=None)], "not valid SBML.*constant"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refused_by_name(parts, message):
    with pytest.raises(sr.ModelError, match=message):
        sr.parse(sbml(*PARTS, *parts))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GOOD[:-40], "not well-formed XML"),
        (GOOD.replace("listOfReactions", "listOfReaction"), "listOfReaction"),
        (GOOD.replace("initialConcentration", "initialConcentraton"), "initialConcentraton"),
        (GOOD.replace('level="3"', 'level="4"'), "not valid SBML"),
        (sbml(), "no species, rule or parameter"),
        (sbml().replace("<model></model>", ""), "no <model>"),
        ("<model/>", "root is <model>"),
        ("<!DOCTYPE html><html><br></html>", "web page"),
        (sbml(*PARTS, root=package("comp", "true")), "package comp.*Flatten"),
        (sbml(*PARTS, root=package("novel", "true")), "package novel"),
    ],
    ids=lambda value: value[:30],
)
def test_what_is_not_core_sbml(text, message):
    with pytest.raises(sr.ModelError, match=message):
        sr.parse(text)


def test_faults_outside_the_mathematics_do_no_harm():
    for text in (
        sbml(*PARTS, DECAY, root=package("layout", "false")),
        sbml(*PARTS, DECAY, root=package("novel", "false")),
        GOOD.replace("<listOfCompartments>", "<notes>Not XHTML</notes><listOfCompartments>"),
        GOOD.replace("<listOfCompartments>", "<annotation><mine/></annotation><listOfCompartments>"),
        GOOD.replace('id="k"', 'id="k" sboTerm="9" metaid="1"'),
        GOOD.replace("?>", "?><!-- <event> --><!DOCTYPE sbml>"),
        sbml(*PARTS, reaction("r", "A", [""], "k*A", fast=False), level=(3, 1)),
    ):
        assert sr.parse(text) == sr.parse(GOOD)


def test_lists_out_of_order_are_all_read():
    text = sbml(*PARTS, reaction("r", "A", "A A", "c*A", {"c": 2}, level=2), level=(2, 4))
    shuffled = text
    for first, second in (("Species", "Parameters"), ("Reactants", "Products")):
        one, other = (f"(<listOf{name}>.*?</listOf{name}>)" for name in (first, second))
        shuffled = re.sub(one + other, r"\2\1", shuffled, count=1, flags=re.DOTALL)
    shuffled = re.sub("(<math.*</math>)(<listOfParameters>.*?</listOfParameters>)", r"\2\1", shuffled)
    assert shuffled != text and sr.parse(shuffled) == sr.parse(text)


def test_no_entity_is_expanded_and_no_file_is_opened(tmp_path):
    (other := tmp_path / "other.txt").write_text("0.7")
    for doctype in ('[<!ENTITY v "0.7">]', f'[<!ENTITY v SYSTEM "{other.as_uri()}">]', f'SYSTEM "{other.as_uri()}"'):
        with pytest.raises(sr.ModelError, match="DOCTYPE"):
            sr.parse(GOOD.replace("?>", f"?><!DOCTYPE sbml {doctype}>").replace("0.7", "&v;"))


def nested(operator, depth):
    return f"<apply><{operator}/>" * depth + "<ci>A</ci>" + "</apply>" * depth


DOUBLING = [function("f0", "x, x + 1"), *(function(f"f{i + 1}", f"x, f{i}(f{i}(x))") for i in range(25))]


@pytest.mark.parametrize(
    ("formula", "limit"),
    [
        (nested("sin", 70), "nesting"),
        (nested("minus", 50_000), "nesting"),
        (f"<apply><plus/>{'<ci>A</ci>' * 20_000}</apply>", "nesting"),
        ("A^100000", "exponent"),
        ("9^(9^9)", "exponent"),
        ("exp(exp(exp(9)))", "exponent"),
        ("factorial(100000000)", "exponent"),
        ('<cn type="e-notation">1<sep/>-999999999</cn>', "exponent"),
        ("f25(A)", "family"),
    ],
    ids=lambda value: value[:20],
)
def test_limits(formula, limit):
    with sr.limits(family=2000), pytest.raises(sr.LimitError, match=f"limit {limit}"):
        sr.parse(sbml(*PARTS, *DOUBLING, assigned("p", formula)))


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-8-sig", "UTF-16", "UTF-16-BE", "ISO-8859-1", "windows-1252"])
@pytest.mark.parametrize("truthful", [True, False])
def test_any_encoding_and_any_suffix(tmp_path, encoding, truthful):
    text = GOOD.replace("UTF-8", encoding.removesuffix("-sig")) if truthful else "\n " + GOOD
    (path := tmp_path / "model.txt").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert sr.load(path) == sr.parse(text) == sr.parse(GOOD.partition("?>")[2])
    assert sr.load(path).title == "Décroissance"


def test_without_libsbml_the_error_says_how_to_install_it():
    script = "import sys; sys.modules['libsbml'] = None; import symred as sr; sr.parse(\"x' = 1\"); sr.parse('<sbml/>')"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "ModelError: Reading SBML needs python-libsbml. Install it with `pip install python-libsbml`" in run.stderr
