"""What the command writes to its two streams, whatever the locale and whoever warns."""

import io
import sys
import warnings

import pytest
from support import RECIPES

import symred as sr
from symred.cli.main import main
from symred.errors import warn

GREEK = "# Größe of the λ model\neps*ξ' = y - ξ\ny' = -κ*ξ\nparam κ = 2, eps = 0.01\ninit ξ = 0, y = 1\nuntil 1\n"


@pytest.fixture
def printed(tmp_path, monkeypatch):
    """Run a command with standard output as Windows redirects it, and return the bytes."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "greek.sr").write_text(GREEK, encoding="utf-8")

    def run(*arguments):
        stream = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", newline="\r\n")
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", stream)
            assert main(arguments) == 0
        return stream.buffer.getvalue()

    return run


@pytest.mark.parametrize("target", ["python", "c", "r", "matlab", "sr"])
def test_an_export_prints_the_bytes_of_its_file(printed, tmp_path, target):
    printed("export", "greek.sr", "--to", target, "-o", "model")
    out = printed("export", "greek.sr", "--to", target)
    assert out == (tmp_path / "model").read_bytes()
    assert "Größe of the λ model" in out.decode("utf-8")


def test_a_report_is_printed_in_the_encoding_that_it_declares(printed):
    page = printed("report", "greek.sr").decode("utf-8")
    assert '<meta charset="utf-8">' in page
    assert "Größe of the λ model" in page


def test_other_libraries_warnings_do_not_print_as_ours(monkeypatch, capsys):
    def noisy(*args, **options):
        warnings.warn("theirs", RuntimeWarning, stacklevel=1)
        warn("ours")
        return reduce(*args, **options)

    reduce = sr.reduce
    monkeypatch.setattr(sr, "reduce", noisy)
    with pytest.warns(RuntimeWarning, match="theirs"):
        assert main(["reduce", str(RECIPES / "phage.sr")]) == 0
    assert capsys.readouterr().err == "warning: ours\n"
