"""What several test files share."""

import os
import shutil
from functools import cache
from pathlib import Path

import pytest

import symred as sr
from symred.model.mapping import SymbolMap

ROOT = Path(__file__).parents[1]
RECIPES = ROOT / "recipes"
MAPS = ["age_structured", "host_parasitoid", "source_sink"]
FLOWS = [
    "competition_sirs", "davis_skodje", "gradostat_competition", "gradostat_consumer", "gradostat_consumer_transient",
    "michaelis_menten", "multistrain_sis", "phage", "predator_sirs", "rapid_binding", "refuge",
]  # fmt: skip


@cache
def model(name):
    return sr.load(RECIPES / f"{name}.sr")


@cache
def reduced(name, order=0, method="series"):
    return sr.reduce(model(name), order, method)


def case(name):
    """A model of the analyses' own, or else one of those whose forms are tested, or else a recipe."""
    return sr.load(_path(name))


def _path(name):
    folders = [ROOT / "tests" / "models" / "analysis", ROOT / "tests" / "models" / "forms", RECIPES]
    return next(folder / f"{name}.sr" for folder in folders if (folder / f"{name}.sr").exists())


def without_values(name):
    return case(name)._replace(params=SymbolMap(), functions=SymbolMap(), initial=SymbolMap(), until=None)


def need(*names):
    """The path of the first of these programs that is installed. Without one, CI fails and a user's run skips."""
    for name in names:
        if path := shutil.which(name):
            return path
    if os.environ.get("SYMRED_REQUIRE_TOOLS"):
        pytest.fail(f"{names[0]} is not installed")
    pytest.skip(f"{names[0]} is not installed")
