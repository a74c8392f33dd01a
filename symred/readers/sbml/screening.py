"""A first pass over the XML, which keeps from libsbml whatever would make it fetch, expand or overflow."""

import re
from xml.parsers import expat

from symred import bounds
from symred.errors import ModelError, ParseError

_START = re.compile(r"[\ufeff \t\r\n]*(<\?xml\s[^>]*\?>)?")
_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'
# Tools write a long sum as a nest of pairs. That is no nesting to us, but it is to libsbml's stack.
ELEMENTS_PER_LEVEL = 20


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


class _Screen:
    def __init__(self, name: str) -> None:
        self.name = name
        self.open: list[int] = []  # for each open element, its depth in libsbml's tree
        self.parser = expat.ParserCreate(namespace_separator=" ")
        self.parser.StartDoctypeDeclHandler = self._doctype
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = lambda tag: self.open.pop()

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

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if not self.open:
            self._root(tag.rpartition(" ")[2], attributes)
        self.open.append(len(self.open) + 1)
        if len(self.open) > ELEMENTS_PER_LEVEL * bounds.current().nesting:
            raise bounds.exceeded("nesting", f"{self._here}: The elements nest too deeply")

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
