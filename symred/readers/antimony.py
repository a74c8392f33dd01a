"""Antimony, which its own library turns into SBML.

The library keeps global state, and is native code that bad input can crash, so each text gets a process of its own.
"""

import json
import re
import subprocess
import sys
from collections.abc import Callable
from importlib.util import find_spec
from itertools import accumulate
from pathlib import Path
from typing import Any

from symred import bounds
from symred.errors import ModelError
from symred.model.flow import Model
from symred.notation.statements import Source
from symred.printing.names import listing
from symred.readers.sbml.reading import read_sbml
from symred.readers.sbml.screening import OPERANDS_PER_LEVEL

_PROGRAM = """
import json, sys
sys.path.insert(0, sys.argv[1])
import antimony
if antimony.loadAntimonyString(json.load(sys.stdin)) < 0:
    answer = {"error": antimony.getLastError()}
else:
    main = antimony.getMainModuleName()
    answer = {"main": main, "sbml": antimony.getSBMLString(main), "error": antimony.getLastError()}
print("\\n" + json.dumps(answer))
"""
_PROSE = re.compile(r'(?s)/\*.*?(?:\*/|\Z)|```.*?(?:```|\Z)|"[^"\n]*"|(?:#|//)[^\n]*')
_SPACE = re.compile(r"[^\S\n]")
_WORD = re.compile(r"[A-Za-z_]\w*", re.A)
_BLOCK = re.compile(r"(?s)\b(model|module|function)\b[\s*]*(\w+)(.*?)(?:\bend\b|\Z)")
_TOP = "__main"  # the library's name for what stands outside every model
# What the SBML reader may refuse, and how Antimony writes it.
_WRITTEN = {
    "A delay": r"\bdelay\s*\(",
    "<event>": r"\bat\b",
    "<algebraicRule>": r"(?<![\w.])0 *=(?![=>])",
    "<constraint>": r"(?m)\bconstraint\b|^[^=;\n]*[^-=;\n][<>]",
    "package distrib": r"\b(normal|uniform|exponential|gamma|poisson|lognormal|binomial|bernoulli)\s*\(",
}


def read_antimony(text: str, name: str, overrides: dict[str, Any], mark: Callable[[Model], Model]) -> Model:
    source = Source(text, name)
    code = _SPACE.sub(" ", _PROSE.sub(lambda prose: re.sub(".", " ", prose[0]), source.text))
    _screen(source, code)
    answer = _converted(source)
    if not answer.get("sbml"):
        raise _syntax_error(source, answer["error"] or "It cannot be written as SBML.")
    _check_all_is_used(source, code, answer["main"])
    try:
        model = read_sbml(answer["sbml"], "", overrides, mark)
    except ModelError as problem:
        raise _relocated(problem, source, code) from None
    return model._replace(title=source.title) if model.title == _TOP else model


def _screen(source: Source, code: str) -> None:
    """Keep from the library what it would fetch, or expand beyond the limits."""
    for word in _WORD.finditer(code):
        if word[0] == "import":
            raise source.error(
                "`import` is not read, since no other file is opened. Paste its text here.", word.start()
            )
    if odd := re.search(r"[^\n -~]", code):
        raise source.error(f"Unexpected {odd[0]!r}. Outside comments and quotes, Antimony is in ASCII.", odd.start())
    for statement in re.split(r"(?<!\\)\n|;", code):
        depth = max(accumulate((1 if mark == "(" else -1 for mark in re.findall("[()]", statement)), initial=0))
        operators = len(re.findall(r"[-+*/^&|!<>]", statement))
        bounds.check("nesting", max(depth, operators / OPERANDS_PER_LEVEL), "A formula is nested too deeply")
    sizes: dict[str, int] = {}
    for name, body in [*((b[2], b[3]) for b in _BLOCK.finditer(code)), (_TOP, _BLOCK.sub("", code))]:
        sizes[name] = 1 + body.count("\n") + sum(sizes.get(part, 0) for part in re.findall(r":\s*(\w+)\s*\(", body))
        bounds.check("family", sizes[name], "The model has too many lines once its submodels are written out")


def _converted(source: Source) -> dict[str, str]:
    spec = find_spec("antimony")
    if spec is None or spec.origin is None or find_spec("libsbml") is None:
        remedy = "Install them with `pip install antimony python-libsbml`, or as the extra symred[antimony]."
        raise ModelError(f"Reading Antimony needs two more packages. {remedy}")
    # The word leaves quotes too, in case the library ends one sooner than we do.
    text = _WORD.sub(lambda word: "Import" if word[0] == "import" else word[0], _SPACE.sub(" ", source.text))
    text = _PROSE.sub(_inert, text)
    command = [sys.executable, "-P", "-c", _PROGRAM, str(Path(spec.origin).parents[1])]
    done = subprocess.run(command, input=json.dumps(text + "\n").encode(), capture_output=True)
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200] or f"status {done.returncode}"
        raise ModelError(f"The Antimony library failed on {source.name or 'this text'}: {cause}")
    return json.loads(done.stdout.splitlines()[-1])


def _inert(prose: re.Match[str]) -> str:
    """Comments and notes are emptied, so that the library's count of lines can be followed."""
    return {'"': prose[0], "`": '""'}.get(prose[0][0], " ")


def _syntax_error(source: Source, message: str) -> ModelError:
    parts = re.match(r"(?s)Error in model string, line (\d+):(.*)", message)
    cause = "This is not valid Antimony: " + " ".join((parts[2] if parts else message).split())[:500]
    if not parts:
        return ModelError(f"{source.name}: {cause}" if source.name else cause)
    counted = _PROSE.sub(lambda prose: " " * len(prose[0]), source.text)
    starts = [0, *(end.end() for end in re.finditer(r"\n(?!\Z)", counted))]
    return source.error(cause, starts[min(max(int(parts[1]), 1), len(starts)) - 1])


def _check_all_is_used(source: Source, code: str, main: str) -> None:
    """The library converts one model, and drops the others without a word."""
    models = {block[2]: block for block in _BLOCK.finditer(code) if block[1] != "function"}
    parts = set(re.findall(r":\s*(\w+)\s*\(", code))
    starred = any("*" in code[block.start() : block.start(2)] for block in models.values())
    if not starred and (spare := [name for name in models if name != main and name not in parts]):
        readings = listing([*spare, "the statements outside" if main == _TOP else main]).replace(" and ", " or ")
        remedy = f"Mark the one that you mean, as in `model *{spare[0]}`, and put its values inside it."
        raise source.error(f"The model could be {readings}. {remedy}", models[spare[0]].start())
    outside = _BLOCK.sub(lambda block: " " * len(block[0]), code)
    if main != _TOP and (stray := re.search(r"(?m)^(?! *unit\b) *(\S.*(=|->))", outside)):
        raise source.error(f"This stands outside the model {main}, so it has no effect. Move it in.", stray.start(1))


def _relocated(problem: ModelError, source: Source, code: str) -> ModelError:
    """An error of the SBML reader, moved from the line of the XML to the statement that gave rise to it."""
    parts = re.match(r"(?s)Line \d+(?:, ([^:]*))?: (.*)", str(problem))
    if not parts:
        return problem
    element, cause = parts[1] or "", parts[2]
    name = element.rpartition("> ")[2] if "> " in element else ""
    if "package distrib" in cause:
        cause = "Noise is not supported. Put its mean in its place."
    elif "no <kineticLaw>" in cause:
        cause = "This reaction has no rate. Write one after the semicolon."
    places = [m.start() for key, form in _WRITTEN.items() if key in str(problem) for m in re.finditer(form, code)]
    if unnamed := re.fullmatch(r"_J(\d+)", name):
        places += [m.start() for m in re.finditer(r"(?m)^[^:;\n]*[-=]>", code)][int(unnamed[1]) :]
    for form in (rf"\b{name} *(:|')", rf"\b{name}\b") if name.isidentifier() else ():
        places += [m.start() for m in re.finditer(form, code)]
    return source.error(cause, places[0]) if places else ModelError(f"{source.name or 'The text'}: {cause}")
