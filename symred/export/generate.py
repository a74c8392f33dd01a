"""`code`: a model or a reduction in another language."""

import os
from collections.abc import Callable
from pathlib import PurePath

from symred import bounds
from symred.errors import ExportError, warn
from symred.export.code.changes import with_changes_of_branch
from symred.export.code.languages.c import C
from symred.export.code.languages.matlab import Matlab
from symred.export.code.languages.python import Python
from symred.export.code.languages.r import R
from symred.export.code.languages.sr import source
from symred.export.code.languages.xpp import Xpp
from symred.export.code.program import Program
from symred.export.code.targets import target_of
from symred.export.code.writer import Writer
from symred.export.files import write_whole
from symred.model.general import General
from symred.numerics.description import System, model_of
from symred.reduction.result import Reduction

_WRITERS: dict[str, Callable[[Program], Writer]] = {"python": Python, "c": C, "r": R, "xpp": Xpp}


@bounds.shallow
def code(system: System, target: str | None = None, *, path: str | os.PathLike[str] | None = None) -> str:
    """Write a model or a reduction as one file, with its values and an example that runs without symred.

    Args:
        system: A model, flow or map, or a reduction from `reduce`.
        target: "python", "c", "r", "matlab" (or "octave"), "xpp" (or "xppaut"), "sr" (or "symred") or "sbml".
            By default, the one that the suffix of `path` stands for.
        path: A file to which the text is also written, whole or not at all. A MATLAB function is named after it.

    Returns:
        The text of the file.

    Raises:
        ExportError: If the target is unknown or cannot express the model, or the file cannot be written.

    Example:
        >>> import symred as sr
        >>> model = sr.parse("eps*x' = y - x\\ny' = -k*x\\nparam k = 2, eps = 0.01\\ninit x = 0, y = 1")
        >>> print(sr.code(sr.reduce(model), "xpp"))  # doctest: +ELLIPSIS
        # Reduced by symred ...
        par k=2
        <BLANKLINE>
        y'=-k*y
        aux x=y
        ...
    """
    if not isinstance(path, str | os.PathLike | None):
        raise ExportError(f"path must be the name of a file, not {type(path).__name__}.")
    if not isinstance(system, General):
        model_of(system)
    elif target_of(target, path) != "python":
        system = system.with_sizes()
    system = with_changes_of_branch(system) if isinstance(system, Reduction) else system
    text = _text(system, target_of(target, path), PurePath(path or ""))
    if path is not None:
        write_whole(path, text)
    return text


def _text(system: System, target: str, path: PurePath) -> str:
    if isinstance(system, General):
        from symred.export.code.languages.python_arrays import (
            python_on_arrays,  # its sparse matrices are slow to import
        )

        return python_on_arrays(system)
    if target == "sr":
        return source(system)
    if target == "sbml":
        from symred.export.sbml.document import write_sbml  # needs libsbml, which is optional

        return write_sbml(system)
    if target != "matlab":
        return _WRITERS[target](Program(system)).text()
    stem = path.stem if path.suffix == ".m" else "model"
    text = Matlab(Program(system)).text(stem)
    if not text.startswith(f"function m = {stem}("):
        warn(f"MATLAB calls a function by the name of its file, and {stem} cannot be one here. Rename it to model.m.")
    return text
