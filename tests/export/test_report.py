"""The HTML report: what it holds, that it stands alone, and how a browser lays it out."""

import base64
import html
import json
import os
import re
import subprocess
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
import support
import sympy as sp

import symred as sr
from symred.cli.main import main

BARE = "x' = -a*y\neps*y' = x - y"
VALUES = BARE + "\nparam a = 1, eps = 0.05\ninit x = 1, y = 0\nuntil 2"
TITLE = '</title></h1><script>document.title = "run"</script><img src=x> & $\\alpha$ é'
NAME = "</math></pre><u>x"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.path, self.source, self.tags = path, path.read_text(encoding="utf-8"), []
        self.feed(self.source)
        self.listings = [html.unescape(text) for text in re.findall(r"<pre>\n(.*?)</pre>", self.source, re.DOTALL)]

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def all(self, name):
        return [attrs for tag, attrs in self.tags if tag == name]

    def text(self, section):
        body = re.search(f'<section id="{section}">(.*?)</section>', self.source, re.DOTALL)[1]
        return " ".join(html.unescape(re.sub("<[^>]*>", "", body)).split())


@pytest.fixture(scope="module")
def enzyme(tmp_path_factory):
    return Page(sr.report(support.reduced("michaelis_menten", 1), tmp_path_factory.mktemp("report") / "enzyme.html"))


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    x, y, eps = sp.Symbol(NAME), sp.Symbol('y"$'), sp.Symbol("eps")
    model = sr.Model({x: -y, y: (x - y) / eps}, title=TITLE, params={eps: 0.05}, initial={x: 1, y: 0}, until=2)
    return Page(sr.report(model, tmp_path_factory.mktemp("report") / "hostile.html"))


def test_it_has_the_documents_derivation_and_then_the_evidence(enzyme):
    document = sr.latex(support.reduced("michaelis_menten", 1), document=True).replace(r"\textendash{}", "–")
    steps = re.findall(r"\\section\{(.*)\}", document)
    assert re.findall("<h2>(.*)</h2>", enzyme.source) == [*steps, "Comparison", "Convergence", "LaTeX", "Code"]
    assert enzyme.source.count('<math display="block">') == document.count(r"\begin{align*}")
    assert "c=sκ+s+εκλs(κ+s)4." in enzyme.text("corrections")


def test_the_evidence_is_that_of_compare_and_convergence(enzyme):
    error = sr.compare(support.reduced("michaelis_menten", 1)).error
    assert f"full model is {error:.2g}," in enzyme.text("comparison")
    assert float(re.search(r"slope in ε is ([\d.]+);", enzyme.text("convergence"))[1]) == pytest.approx(2, abs=0.05)
    pictures = [base64.b64decode(image["src"].partition(",")[2]) for image in enzyme.all("img")]
    assert [ElementTree.fromstring(svg).tag.rpartition("}")[2] for svg in pictures] == ["svg", "svg"]


def test_what_is_there_to_copy_is_what_the_exports_give(enzyme):
    reduction = support.reduced("michaelis_menten", 1)
    code = [sr.code(reduction, target) for target in ("python", "c", "r", "matlab", "xppaut", "sr")]
    assert enzyme.listings == [sr.latex(reduction), sr.latex(reduction, document=True), *code]


def test_it_refers_to_nothing_outside_itself(enzyme):
    links = [value for _, attrs in enzyme.tags for key, value in attrs.items() if key in ("src", "href")]
    anchors = {"#" + attrs["id"] for attrs in enzyme.all("section")}
    assert links and all(link in anchors or link.startswith("data:") for link in links)
    assert not re.search(r"url\(|@import|https?:", enzyme.source)


def test_a_title_and_names_stay_text(hostile):
    assert [len(hostile.all(tag)) for tag in ("script", "img", "u", "h1")] == [1, 2, 0, 1]
    assert NAME in hostile.text("the-model")
    for formula in re.findall("<math.*?</math>", hostile.source, re.DOTALL):
        assert ElementTree.fromstring(formula).tag == "math"


@pytest.mark.parametrize(
    ("lines", "missing"),
    [
        ("", "no value for"),
        ("param a = 1, eps = 0.1\nuntil 1", "no initial value for x"),
        ("param a = 1, eps = 0.1\ninit x = 1, y = 0", "horizon is missing"),
    ],
)
def test_without_values_it_says_why_there_are_no_plots(tmp_path, lines, missing):
    page = Page(sr.report(sr.reduce(sr.parse(f"{BARE}\n{lines}"), 1), tmp_path / "bare.html"))
    assert not page.all("img")
    assert "There are no plots" in page.text("comparison") and missing in page.text("comparison")
    assert "dxdt=−ax" in page.text("aggregated-system")


def test_values_given_to_it_hold_for_the_whole_page(tmp_path):
    reduction = sr.reduce(support.model("rapid_binding"), keep=["S"])
    page = Page(sr.report(reduction, tmp_path / "other.html", params={"k3": 1.75}, initial={"S": 2}, until=1.5))
    assert all(words in page.text("values") for words in ("k3=1.75", "S(0)=2", "end at slow time 1.5"))
    assert "≤t≤1.5," in page.text("comparison")
    assert "dSdt" in page.text("aggregated-system")
    assert all("1.75" in listing for listing in page.listings[1:3])


def test_it_lists_the_warnings_of_the_reduction_and_of_the_runs(tmp_path):
    model = sr.parse("x' = 1\neps*y' = (x - 1)*y\nassume a > 2\nparam a = 1, eps = 0.1\ninit x = 0, y = 0.1\nuntil 1.2")
    with pytest.warns(sr.SymredWarning) as before:
        reduction = sr.reduce(model)
    with pytest.warns(sr.SymredWarning) as during:
        page = Page(sr.report(reduction, tmp_path / "warned.html"))
    assert all(str(warning.message) in page.text("warnings") for warning in [*before, *during])
    assert page.all("section")[0]["id"] == "warnings"


def test_a_run_that_fails_is_reported_as_such(tmp_path):
    with pytest.warns(sr.SymredWarning, match="failed"), sr.limits(steps=3):
        page = Page(sr.report(sr.parse(VALUES), tmp_path / "failed.html"))
    assert "run failed" in page.text("comparison") and "comparison run failed" in page.text("warnings")


def test_a_map_converges_in_its_fast_steps(tmp_path):
    page = Page(sr.report(support.reduced("source_sink"), tmp_path / "map.html"))
    assert "Each fast step multiplies the error by 0.81" in page.text("convergence")


def test_it_leaves_no_figure_open_in_pyplot(tmp_path):
    script = (
        "import sys, matplotlib; matplotlib.use('agg'); import matplotlib.pyplot as plt, symred as sr; "
        "sr.report(sr.parse(sys.argv[1]), 'out.html'); print(plt.get_fignums())"
    )
    assert subprocess.check_output([sys.executable, "-c", script, VALUES], cwd=tmp_path, text=True).strip() == "[]"
    assert len(Page(tmp_path / "out.html").all("img")) == 2


def test_a_formula_too_long_for_a_screen_is_cut_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("symred.export.documents.page.LONGEST", 2)
    model = sr.parse("x' = -y\neps*y' = sum(a[i]*x^i for i in 1..60) - y")
    page = Page(sr.report(model, tmp_path / "long.html"))
    assert "the rest is in the LaTeX" in page.text("fast-equilibrium") and "a60" not in page.text("fast-equilibrium")
    assert "a_{60}" in page.listings[0]


def test_a_failure_leaves_the_file_as_it_was(tmp_path):
    (old := tmp_path / "old.html").write_text("old")
    for system, options in [(sr.parse(BARE), {"start": "nowhere"}), (sr.parse(BARE), {"params": {"q": 1}}), (BARE, {})]:
        with pytest.raises(sr.ModelError):
            sr.report(system, old, **options)
    with pytest.raises(sr.ExportError, match="Cannot write"):
        sr.report(sr.parse(BARE), tmp_path / "absent" / "new.html")
    assert old.read_text() == "old" and list(tmp_path.iterdir()) == [old]


def test_the_command_takes_the_shared_options_and_keeps_the_readers_warnings(tmp_path, capsys):
    (file := tmp_path / "model.sr").write_text("x' = -beta*y - betta*x\neps*y' = x - y\nparam beta = 1")
    assert main(["report", str(file), "--order", "1", "--set", "beta=3", "-o", str(tmp_path / "out.html")]) == 0
    page, printed = Page(tmp_path / "out.html"), capsys.readouterr()
    assert "β=3" in page.text("values") and "order 1" in page.source
    assert "betta" in page.text("warnings") and "betta" in printed.err and not printed.out


def test_the_command_also_writes_to_standard_output_and_to_tex_but_never_over_the_model(tmp_path, capsys):
    (file := tmp_path / "model.sr").write_text(BARE)
    assert main(["report", str(file)]) == 0
    assert capsys.readouterr().out.startswith("<!DOCTYPE html>")
    assert main(["report", str(file), "-o", str(tmp_path / "out.tex")]) == 0
    assert (tmp_path / "out.tex").read_text() == sr.latex(sr.reduce(sr.parse(BARE)), document=True)
    assert main(["report", str(file), "-o", str(file)]) == 1
    assert file.read_text() == BARE


PROBE = """<!DOCTYPE html><meta charset="utf-8"><output></output>
<iframe src="%s" width="1000" height="800" onload="
  const page = this.contentDocument, all = (selector) => [...page.querySelectorAll(selector)];
  const box = (node) => node.getBoundingClientRect();
  let copied;
  Object.defineProperty(this.contentWindow.navigator, 'clipboard', {value: {writeText: (text) => { copied = text }}});
  all('button')[0].click();
  document.querySelector('output').textContent = JSON.stringify({
    title: page.title,
    stacked: all('mfrac').map((f) => box(f.children[0]).bottom <= box(f.children[1]).top + 1),
    gaps: all('.aligned > mtr').filter((row) => row.children[0].textContent)
      .map((row) => box(row.children[1].firstChild).left - box(row.children[0].firstChild).right),
    overrun: Math.max(...all('.display, html').map((node) => node.scrollWidth - node.clientWidth)),
    pictures: all('img').map((image) => image.naturalWidth),
    fetched: this.contentWindow.performance.getEntriesByType('resource').map((entry) => entry.name),
    copied,
  });
"></iframe>"""


def in_chromium(path, folder):
    """What a frame around the page finds, since the page's own policy lets no other script run in it."""
    (probe := folder / "probe.html").write_text(PROBE % path.as_uri())
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    ).split()
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    browser = support.need("chromium", "chromium-browser", "google-chrome")
    command = [browser, *flags, f"--user-data-dir={folder / 'profile'}", probe.as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=180, check=True).stdout
    return json.loads(html.unescape(re.search("<output>(.*)</output>", dom, re.DOTALL)[1]))


@pytest.mark.external
@pytest.mark.parametrize("name", ["competition_sirs", "host_parasitoid"])
def test_chromium_sets_the_mathematics_and_shows_the_plots(tmp_path, name):
    reduction = support.reduced(name, int(name in support.FLOWS))
    seen = in_chromium(sr.report(reduction, tmp_path / "report.html"), tmp_path)
    assert len(seen["stacked"]) > 10 and all(seen["stacked"])
    assert max(map(abs, seen["gaps"])) < 2  # pixels: each sign stands right beside its left side
    assert seen["overrun"] <= 0
    assert len(seen["pictures"]) == 2 and min(seen["pictures"]) > 300
    assert not seen["fetched"]
    assert seen["copied"] == sr.latex(reduction)


@pytest.mark.external
def test_chromium_shows_a_hostile_title_as_text(tmp_path, hostile):
    seen = in_chromium(hostile.path, tmp_path)
    assert seen["title"] == TITLE and not seen["fetched"] and min(seen["pictures"]) > 300
