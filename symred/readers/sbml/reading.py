"""The way in, which needs python-libsbml only once a file turns out to be SBML."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from symred.errors import ModelError
from symred.model.flow import Model
from symred.readers.sbml.screening import screened

INSTALL = "needs python-libsbml. Install it with `pip install python-libsbml`, or as the extra symred[sbml]."


def is_xml(text: str) -> bool:
    """No statement of the model language starts so."""
    return text.lstrip("\ufeff \t\r\n").startswith("<")


def read_sbml(text: str, name: str, overrides: dict[str, Any], mark: Callable[[Model], Model]) -> Model:
    """`mark` sets what is fast. In `overrides`, a state whose initial value has a name gives way to that name."""
    text = screened(text, name)
    if find_spec("libsbml") is None:
        raise ModelError(f"Reading SBML {INSTALL}")
    from symred.readers.sbml.document import Document
    from symred.readers.sbml.network import Network

    network = Network(Document(text, name))
    for state, start in network.starts.items():
        if state.name in overrides:
            overrides[start.name] = overrides.pop(state.name)
    model = mark(network.model())
    network.warn_of_fast_rates(model)
    return model
