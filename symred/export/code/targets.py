"""The names of the targets, and the suffixes that stand for them. Nothing heavy is imported here."""

import os
from pathlib import PurePath

from symred.errors import ExportError

ALIASES = {"octave": "matlab", "xppaut": "xpp", "symred": "sr"}
SUFFIXES = {
    ".py": "python", ".c": "c", ".r": "r", ".m": "matlab", ".ode": "xpp", ".sr": "sr", ".xml": "sbml", ".sbml": "sbml",
}  # fmt: skip


def target_of(name: object, path: str | os.PathLike[str] | None, more: dict[str, str] | None = None) -> str:
    """Return the target that is named, or else that of the path's suffix. `more` is {suffix: target}."""
    suffixes = SUFFIXES | (more or {})
    known = list(dict.fromkeys(suffixes.values()))
    if name is None:
        name = suffixes.get(PurePath(path or "").suffix.lower())
        if name is None:
            cause = f"The suffix of {path} does not tell the target" if path else "The target is missing"
            raise ExportError(f"{cause}. Name one of {', '.join(known)}, or a file that ends in {' '.join(suffixes)}")
    target = ALIASES.get(str(name).lower(), str(name).lower())
    if target not in known:
        raise ExportError(f"There is no target {name!r}. The targets are {', '.join(known)}.")
    return target
