"""`load` and `parse`, for the model language and for SBML."""

import os
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from symred import bounds
from symred.errors import ModelError
from symred.model.flow import Model
from symred.model.mapping import name_of
from symred.model.maps import DiscreteModel
from symred.notation.vocabulary import spread
from symred.printing.names import spelled
from symred.readers.decoding import read_source
from symred.readers.language import read_language
from symred.readers.sbml.reading import is_xml, read_sbml

Names = Iterable[Any] | None


def load(
    path: str | os.PathLike[str],
    *,
    params: Mapping[Any, Any] | None = None,
    fast_species: Names = None,
    fast_reactions: Names = None,
) -> Model | DiscreteModel:
    """Read a file in the model language or in SBML.

    `params` overrides values, sizes of families and initial states. `fast_species` and `fast_reactions`
    name what is fast, in place of the file's own marks; `fast_reactions=[]` ignores those.
    """
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"load takes the path of a file, not {type(path).__name__}.")
    return read(*read_source(path), params, fast_species, fast_reactions)


def parse(
    text: str,
    *,
    params: Mapping[Any, Any] | None = None,
    fast_species: Names = None,
    fast_reactions: Names = None,
) -> Model | DiscreteModel:
    """Read a model from a string, as `load` does from a file."""
    if not isinstance(text, str):
        raise ModelError(f"parse takes the text of a model, not {type(text).__name__}. For a file, use sr.load.")
    return read(text, "", params, fast_species, fast_reactions)


@bounds.shallow
def read(
    text: str, name: str, params: Mapping[Any, Any] | None, species: Names, reactions: Names
) -> Model | DiscreteModel:
    values = {name_of(key): value for key, value in (params or {}).items()}
    mark = partial(_marked, species=species, reactions=reactions)
    # Either reader takes out of `values` those that it must know itself, such as the sizes of families.
    model = read_sbml(text, name, values, mark) if is_xml(text) else mark(read_language(text, name, values))
    variables = {*map(str, model.states), *map(str, model.constraints)}
    initial = {
        key: value for key, value in values.items() if variables & {spelled(key), next(spread(key, value), "?")[0]}
    }
    return model.with_values({key: value for key, value in values.items() if key not in initial}, initial)


def _marked(model: Any, species: Names, reactions: Names) -> Any:
    if species is None and reactions is None:
        return model
    if not isinstance(model, Model):
        raise ModelError("Only differential equations have fast species and reactions. In a map, mark the fast steps.")
    return model.with_fast(species or (), reactions or ())
