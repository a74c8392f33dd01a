import doctest
import inspect
import re

import pytest

import symred as sr

NAMES = ["equilibria", "bifurcations", "periodic_orbit", "over_period", "reproduction_number", "invasion", "sweep"]


@pytest.mark.parametrize("name", NAMES)
def test_help_names_every_argument_and_has_an_example_that_runs(name):
    function = getattr(sr, name)
    text = inspect.getdoc(function)
    heads = re.findall(r"^    (\w[\w, ]*):", text[text.index("Args:") : text.index("Returns:")], re.MULTILINE)
    assert set(", ".join(heads).split(", ")) == set(inspect.signature(function).parameters)
    failed, attempted = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, name, name, 0))
    assert attempted and not failed
