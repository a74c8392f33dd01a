"""A file as libsbml reads it, refused if anything in it would be lost."""

import re
from collections.abc import Iterator

import libsbml

from symred.errors import ModelError, ParseError
from symred.readers.sbml.screening import place

# Faults that leave the mathematics whole, by the numbers of the specification's validation rules.
_HARMLESS = {
    10307, 10308, 10309, 10311,  # the spelling of a metaid, an SBO term or a unit's id
    *range(10401, 10405),  # annotations
    *range(10801, 10806),  # notes
    *range(20401, 20422),  # definitions of units
    20203, 21103, 21123,  # empty lists
    20202, 21102, 21122,  # lists out of order
}  # fmt: skip
_DRAWING = re.compile(r"The L3 package '(layout|render)\w*' cannot be used")  # some tools declare them in Level 2


def label(element: libsbml.SBase) -> str:
    """As in `<rateRule> x`."""
    if element.getElementName() in ("kineticLaw", "stoichiometryMath"):
        return f"<{element.getElementName()}> of {label(element.getAncestorOfType(libsbml.SBML_REACTION))}"
    name = element.getId() or (element.getSpecies() if isinstance(element, libsbml.SpeciesReference) else "")
    return f"<{element.getElementName()}> {name}".strip()


class Document:
    def __init__(self, text: str, name: str) -> None:
        self.name = name
        self._document = libsbml.readSBMLFromString(text)  # owns every element, so it must outlive them
        self._check_syntax()
        self.level = self._document.getLevel()
        self.model = self._document.getModel()
        if self.model is None:
            raise self.error(self._document, "It has no <model>.")
        for element, cause in self._unsupported():
            raise self.error(element, cause)

    def where(self, element: libsbml.SBase) -> str:
        return f"{place(self.name, element.getLine())}, {label(element)}"

    def error(self, element: libsbml.SBase, message: str) -> ModelError:
        return ModelError(f"{self.where(element)}: {message}")

    def _check_syntax(self) -> None:
        for fault in map(self._document.getError, range(self._document.getNumErrors())):
            optional = fault.getPackage() not in ("core", "", "l3v2extendedmath")  # a layout, say
            optional |= bool(_DRAWING.search(fault.getMessage()))
            if (fault.isError() or fault.isFatal()) and not optional and fault.getErrorId() not in _HARMLESS:
                detail = " ".join(fault.getMessage().strip().rpartition("\n")[2].split()).rstrip(".")
                raise ParseError(
                    f"{place(self.name, fault.getLine())}: This is not valid SBML. {fault.getShortMessage()}: "
                    f"{detail}. Correct it, or export the model again.",
                    fault.getLine(),
                    fault.getColumn() + 1,
                )

    def _unsupported(self) -> Iterator[tuple[libsbml.SBase, str]]:
        for event in self.model.getListOfEvents():
            yield event, "Events are not supported. Remove the event, or write a switch in time with piecewise."
        for rule in self.model.getListOfRules():
            if rule.isAlgebraic() and rule.isSetMath():
                yield rule, "An algebraic rule is not supported. Solve it, and write it as an assignment rule."
