"""`load` and `parse`, for every format."""

import os
from collections.abc import Iterable
from functools import partial
from typing import Any, TypeVar

from symred import bounds
from symred.errors import ModelError
from symred.model.flow import Model
from symred.model.general import GeneralModel
from symred.model.inputs import Given, Key
from symred.model.mapping import name_of
from symred.model.maps import DiscreteModel
from symred.notation.statements import Source
from symred.notation.vocabulary import spread
from symred.printing.names import spelled
from symred.readers.antimony import read_antimony
from symred.readers.decoding import read_source
from symred.readers.formats import Choice, format_of, is_tex
from symred.readers.language import read_language
from symred.readers.sbml.reading import read_sbml

Marked = TypeVar("Marked", bound=Model | DiscreteModel)
Names = Iterable[Key] | None


def load(
    path: str | os.PathLike[str],
    *,
    params: Given = None,
    fast_species: Names = None,
    fast_reactions: Names = None,
    general: bool = False,
    system: Choice = None,
) -> Model | DiscreteModel:
    """Read a file in the model language, LaTeX, SBML, XPPAUT or Antimony.

    Args:
        path: The file.
        params: Overrides values, sizes of families and initial states.
        fast_species, fast_reactions: What is fast, in place of the file's own marks; `[]` ignores those.
        general: Whether sizes stay symbols even where they have values. One without a value always does.
        system: In LaTeX with several systems: the number or label of one, or a list of those to join.
    Returns:
        A `Model`, or a `DiscreteModel` for a map. With symbolic sizes, a general model that has `with_sizes`.
    Example:
        >>> import symred as sr
        >>> from importlib.resources import files
        >>> sr.load(files("symred") / "examples" / "patches.sr", params={"q": 4}).states
        (n1, n2, n3, n4)
    """
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"load takes the path of a file, not {type(path).__name__}.")
    return read(*read_source(path), params, fast_species, fast_reactions, general, system)


def parse(
    text: str,
    *,
    params: Given = None,
    fast_species: Names = None,
    fast_reactions: Names = None,
    general: bool = False,
    system: Choice = None,
) -> Model | DiscreteModel:
    """Read a model from a string.

    Args:
        text: The model, in the model language, LaTeX, SBML, XPPAUT or Antimony.
        params, fast_species, fast_reactions, general, system: As for `load`.
    Returns:
        A `Model`, or a `DiscreteModel` for a map.
    Example:
        >>> import symred as sr
        >>> sr.parse("x' = -a*y; eps*y' = x - y", params={"a": 2}).params
        {a: 2}
    """
    if not isinstance(text, str):
        raise ModelError(f"parse takes the text of a model, not {type(text).__name__}. For a file, use sr.load.")
    return read(text, "", params, fast_species, fast_reactions, general, system)


@bounds.shallow
def read(
    text: str, name: str, params: Given, species: Names, reactions: Names, general: bool = False, system: Choice = None
) -> Any:
    values = {name_of(key): value for key, value in (params or {}).items()}
    # Either reader takes out of `values` those that it must know itself, such as the sizes of families.
    form = format_of(text, name, values)
    is_latex = form == "language" and is_tex(text, name)
    if system is not None and not is_latex:
        raise ModelError("A system is chosen only in LaTeX source, which may have several.")
    if form in ("sbml", "antimony"):
        reader = read_sbml if form == "sbml" else read_antimony
        model: Model | DiscreteModel = reader(text, name, values, lambda flow: _marked(flow, species, reactions))
    elif form == "xpp":
        from symred.readers.xpp.reading import read_xpp  # a model in another format need not wait for it

        model = _marked(read_xpp(Source(text, name), values), species, reactions)
    elif isinstance(found := _written(Source(text, name), is_latex, values, general, system), GeneralModel):
        if species is not None or reactions is not None:
            raise ModelError("With symbolic sizes, mark what is fast in the file itself, or give the sizes values.")
        return found.with_values(values)
    else:
        model = _marked(found, species, reactions)
    variables = {*map(str, model.states), *map(str, model.constraints)}
    initial = {
        key: value for key, value in values.items() if variables & {spelled(key), next(spread(key, value), "?")[0]}
    }
    return model.with_values({key: value for key, value in values.items() if key not in initial}, initial)


def _written(source: Source, is_latex: bool, values: dict[str, Any], general: bool, system: Choice) -> Any:
    read = partial(read_language, overrides=values, general=general)
    if not is_latex:
        return read(source)
    from symred.readers.tex.reading import read_tex  # a model in another format need not wait for it

    return read_tex(source, system, list(values), read)


def _marked(model: Marked, species: Names, reactions: Names) -> Marked | Model:
    if species is None and reactions is None:
        return model
    if not isinstance(model, Model):
        raise ModelError("Only differential equations have fast species and reactions. In a map, mark the fast steps.")
    return model.with_fast(species or (), reactions or ())
