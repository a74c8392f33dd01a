"""`code`: a model or a reduction in another language."""

import os
from pathlib import Path

from symred import bounds
from symred.errors import ExportError
from symred.export.files import write_whole
from symred.export.targets.program import Program
from symred.export.targets.python import Python
from symred.numerics.description import System


@bounds.shallow
def code(system: System, target: str | None = None, *, path: str | os.PathLike[str] | None = None) -> str:
    """The text of a file for the target."""
    if target != "python":
        raise ExportError(f"There is no target {target!r}.")
    text = Python(Program(system)).text()
    if path is not None:
        write_whole(Path(path), text)
    return text
