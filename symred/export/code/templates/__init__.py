"""The parts of a generated file that every model shares, in one folder for each language."""

from importlib.resources import files
from string import Template

_SUFFIXES = {"python": ".py.in", "c": ".c", "r": ".R", "matlab": ".m"}


class _Template(Template):
    delimiter = "@@"  # $ is an operator in R, and @ in Python and MATLAB


def template(language: str, name: str, /, **values: object) -> str:
    """Read a template, and put each value in place of its `@@name`."""
    text = (files(__name__) / language / (name + _SUFFIXES[language])).read_text(encoding="utf-8")
    return _Template(text).substitute(values).rstrip()
