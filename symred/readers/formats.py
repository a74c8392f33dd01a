"""Which format a text is in, by its file's suffix or by what only that format writes."""

import re
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

from symred.errors import ModelError, ignoring
from symred.notation.statements import Source
from symred.readers.language import read_language
from symred.readers.sbml.reading import is_xml

Choice = int | str | Sequence[int | str] | None  # of a system in LaTeX source, by number or label
_READ = {".ode": "xpp", ".ant": "antimony", ".antimony": "antimony"}
_SUFFIXES = {".cellml": "CellML", ".bngl": "BNGL", ".ck": "Chemkin", ".m": "MATLAB", ".r": "R"}
# Each is matched at the start of a line. The first that fits counts.
_MARKS = {
    "CellML": r"def model \w+ as\b",
    "BNGL": r"begin +(model|parameters|molecule types|(seed )?species|reaction rules)\b",
    "Chemkin": r"(?i:elem(ents)?\s+([a-z]{1,2}\s+){1,120}end\b)|[^=\n]+=[^=\n]*[A-Z)]( [-+]?[\d.][-+\d.eE]*){3} ?$",
    "R": r"[\w.]+ *(<-|=) *function *\(|(library|require)\([\w\"']+\)",
    "MATLAB": r"function +(\[[\w, ~]*\]|\w+) *= *\w+|\w+ *= *@ *\(|.{0,80}\bode(45|23s?|15s|113) *\(",
    "antimony": r"(model|module) +\*? *\w+ *(\(.*\))? *$|(\w+ *:)?[\w $+.]{0,400}[-=]>[\w $+.]*;(?![^;\n]*[-=]>)",
    "xpp": r"@ *\w+ *=|(?i:done *$|d\s*\Z)|\w+\[\d+\.\.\d+\]'=|(?i:p|par|params|number|aux) +\w+=|!\w+ *=",
}
_OURS = re.compile(r"(?m)^[ \t]*(let|until|repeat|assume|real|small|fast|slow|limit) +\w")
_COPY = "copy the right-hand sides into a model file, each as x' = ..., with the values after `param` and `init`."
_ROUTES = {
    "CellML": f"Use the model's SBML version if there is one. Otherwise open it in OpenCOR, and {_COPY}",
    "BNGL": "Have BioNetGen write SBML, with the actions generate_network() and writeSBML(), and load that file.",
    "Chemkin": "Write each reaction as `A + B -> C: k`, with its rate constant at your temperature after `param`.",
    "MATLAB": f"SimBiology writes SBML with sbmlexport. From other code, {_COPY}",
    "R": f"Code is never run, so {_COPY}",
}


def format_of(text: str, name: str, overrides: Mapping[str, Any]) -> str:
    """One of "sbml", "xpp", "antimony" and "language". A format that is not read is an error that names it."""
    suffix = PurePath(name).suffix.lower()
    if is_xml(text):
        found = "CellML" if re.search(r"<(\w+:)?model\s[^<>]*www\.cellml\.org/cellml", _root(text)) else "sbml"
    else:
        named = (
            None
            if suffix in _READ and _OURS.search(text) and _is_ours(Source(text, name), overrides)
            else _READ.get(suffix)
        )
        found = named or _by_content(Source(text, name), suffix, overrides)
    if found in _ROUTES:
        raise ModelError(f"{name or 'This'} is in {found}, which symred does not read. {_ROUTES[found]}")
    return found


def is_tex(text: str, name: str) -> bool:
    return name.lower().endswith((".tex", ".ltx")) or bool(re.search(r"(?m)^[^#\n]*?(\\[A-Za-z\[]|\$\$)", text))


def _root(xml: str) -> str:
    """The first tag. SBML may quote CellML further down."""
    tags = re.finditer(r"(?s)<!--.*?(?:-->|\Z)|(<\w[^<>]{0,5000})", xml)
    return next((tag[1] for tag in tags if tag[1]), "")


def _by_content(source: Source, suffix: str, overrides: Mapping[str, Any]) -> str:
    code = re.sub(r"(?m)(#|//|^[ \t]*[%!\"](?!\w+ *=)).*", "", source.text)
    if suffix == ".tex" or (suffix not in _SUFFIXES and (_OURS.search(code) or re.search(r"\\[A-Za-z]{2}", code))):
        return "language"
    code = re.sub(r"(?m)^ ", "", re.sub(r"[^\S\n]+", " ", code))
    marked = (name for name, mark in _MARKS.items() if re.search(f"(?m)^(?:{mark})", code))
    found = _SUFFIXES.get(suffix) or next(marked, "")
    if found == "antimony" and re.search(r"(?m)^(param|init) \w", code):  # ours, with a slip of ; for :
        return "language"
    return found if found and not _is_ours(source, overrides) else "language"


def _is_ours(source: Source, overrides: Mapping[str, Any]) -> bool:
    """A mark may also be a name that ends a formula, and a model may be kept under any suffix."""
    try:
        with ignoring():
            read_language(source, dict(overrides))
    except ModelError:
        return False
    return True
