"""A first pass over the XML, which keeps from libsbml what it would expand, overflow on or misread."""

import re
from dataclasses import dataclass, field
from xml.parsers import expat

from symred import bounds
from symred.errors import ModelError, ParseError

_START = re.compile(r"[\ufeff \t\r\n]*(<\?xml\s[^>]*\?>)?")
_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'
# A long sum is no nesting to us. But tools write it as a nest of pairs, and libsbml makes one of any other, which
# it walks by recursion. So for each level that the limit allows there may be this many elements, and operands.
ELEMENTS_PER_LEVEL, OPERANDS_PER_LEVEL = 20, 100
_MATHML = "http://www.w3.org/1998/Math/MathML"
_WHOLE, _REAL = r"\s*[+-]?\d+\s*", r"\s*[+-]?((\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?)\s*"
_NUMBERS = {"real": _REAL, "integer": _WHOLE, "rational": f"{_WHOLE};{_WHOLE}", "e-notation": f"{_REAL};{_WHOLE}"}
_SYMBOLS = [f"http://www.sbml.org/sbml/symbols/{name}" for name in ("time", "delay", "avogadro", "rateOf")]


def place(name: str, line: int) -> str:
    return f"{name}, line {line}" if name else f"Line {line}"


def screened(text: str, name: str) -> str:
    """The text with the same line numbers, declared as the UTF-8 in which libsbml gets it."""
    start = _START.match(text)
    assert start is not None
    text = _DECLARATION + "".join(re.findall("[\r\n]", start[0])) + text[start.end() :]
    data = text.encode("utf-8", "surrogatepass")
    bounds.check("file_size", len(data), f"{name or 'The text'} is too large")
    try:
        _Screen(name).parser.Parse(data, True)
    except expat.ExpatError as problem:
        cause = f"This is not well-formed XML: {expat.ErrorString(problem.code)}. Is the file damaged or cut short?"
        raise ParseError(f"{place(name, problem.lineno)}: {cause}", problem.lineno, problem.offset + 1) from None
    return text


@dataclass
class _Open:
    """An element whose end has not been reached."""

    tag: str
    attributes: dict[str, str]
    counts: bool  # False in notes and annotations
    children: list[str] = field(default_factory=list)
    text: list[str] = field(default_factory=list)
    height: int = 0  # of the tallest child, in libsbml's tree


class _Screen:
    def __init__(self, name: str) -> None:
        self.name = name
        self.open: list[_Open] = []
        self.parser = expat.ParserCreate(namespace_separator=" ")
        self.parser.StartDoctypeDeclHandler = self._doctype
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = lambda text: self.open[-1].text.append(text)

    @property
    def _here(self) -> str:
        return place(self.name, self.parser.CurrentLineNumber)

    def _doctype(self, root: str, system: str | None, public: str | None, subset: int) -> None:
        if root.lower() == "html":
            self._root("html", {})
        if system or public or subset:
            raise ModelError(
                f"{self._here}: The DOCTYPE declares entities or points to another file. SBML needs neither, and "
                "symred expands and fetches nothing. Remove the DOCTYPE, and write out any entity."
            )

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(" ")[2]
        counts = tag not in ("notes", "annotation", "annotation-xml")
        if self.open:
            parent = self.open[-1]
            parent.children.append(tag)
            if tag == "sep":
                parent.text.append(";")
            counts &= parent.counts
        else:
            self._root(tag, attributes)
        self.open.append(_Open(tag, attributes, counts))
        if len(self.open) > ELEMENTS_PER_LEVEL * bounds.current().nesting:
            raise bounds.exceeded("nesting", f"{self._here}: The elements nest too deeply")

    def _end(self, name: str) -> None:
        element = self.open.pop()
        if not (name.startswith(_MATHML) and element.counts):
            return
        if fault := _fault(element):
            raise ParseError(
                f"{self._here}: {fault}", self.parser.CurrentLineNumber, self.parser.CurrentColumnNumber + 1
            )
        height = element.height + (len(element.children) if element.children[:1] in (["plus"], ["times"]) else 1)
        if height > OPERANDS_PER_LEVEL * bounds.current().nesting:
            raise bounds.exceeded("nesting", f"{self._here}: A sum or product has too many operands")
        self.open[-1].height = max(self.open[-1].height, height)

    def _root(self, tag: str, attributes: dict[str, str]) -> None:
        if tag != "sbml":
            remedy = "It is a web page: download the model itself." if tag == "html" else "Export the model as SBML."
            raise ModelError(f"{self._here}: This is XML, but its root is <{tag}>, not <sbml>. {remedy}")
        for key, value in attributes.items():
            uri, _, attribute = key.rpartition(" ")
            if uri and attribute == "required" and value.strip() in ("true", "1"):
                package = re.sub(r".*/level3/version\d+/([^/]+)/version\d+$", r"\1", uri)
                remedy = "Flatten the model first" if package == "comp" else "Export the model in core SBML"
                raise ModelError(
                    f"{self._here}: The file requires the SBML package {package}, which is not supported. {remedy}."
                )


def _fault(element: _Open) -> str:
    """What libsbml would pass over or not name. It takes 1,5 for 1, for example."""
    tag, attributes, children = element.tag, element.attributes, element.children
    if tag == "cn":
        text, kind = "".join(element.text).strip(), attributes.get("type", "real")
        if not re.fullmatch(_NUMBERS.get(kind, ".*"), text, re.ASCII) or attributes.get("base", "10") != "10":
            shown = text[:40].replace(";", "<sep/>")
            return f"<cn> {shown} is not a decimal number of type {kind}. Write it as in 2, 1.5 or 1.5 <sep/> -3."
    if tag == "csymbol" and (url := attributes.get("definitionURL", "").strip()) not in _SYMBOLS:
        return f"<csymbol> {url[:200]} is not supported. Core SBML has time, avogadro and rateOf."
    wanted = {"piece": 2, "otherwise": 1, "degree": 1, "logbase": 1, "bvar": 1}.get(tag, len(children))
    if len(children) != wanted:
        return f"<{tag}> must hold {wanted} element(s), not {len(children)}."
    if tag == "piecewise" and (set(children[:-1]) - {"piece"} or set(children[-1:]) - {"piece", "otherwise"}):
        return "<piecewise> must hold <piece> elements, and then at most one <otherwise>."
    return ""
