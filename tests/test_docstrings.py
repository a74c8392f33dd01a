"""help() of every public function names each argument, and has an example that runs anywhere."""

import doctest
import inspect
import re

import pytest

import symred as sr

FUNCTIONS = [name for name in sr.__all__ if inspect.isfunction(getattr(sr, name))]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_is_documented(name, tmp_path, monkeypatch):
    function = getattr(sr, name)
    text = inspect.getdoc(function)
    sections = re.search(r"^Args:$(.*)^Returns:$.*^Example:\n +>>> import symred as sr$", text, re.S | re.M)
    assert sections, "Expected Args:, Returns:, and an Example: that starts with the import."
    assert [p for p in inspect.signature(function).parameters if not re.search(rf"\b{p}\b", sections[1])] == []
    monkeypatch.chdir(tmp_path)
    example, report = doctest.DocTestParser().get_doctest(text, {}, name, None, 0), []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example, out=report.append).failed, "".join(report)
