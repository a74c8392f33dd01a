"""A flow, full or reduced, as SBML Level 3 Version 2."""

from __future__ import annotations

import re
from collections.abc import Hashable
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import sympy as sp

from symred import bounds
from symred.algebra.expressions import by_name, symbols_in, symbols_of
from symred.evaluation.routine import needed
from symred.export.code.names import Names, Rules
from symred.export.code.remarks import printable, renamings
from symred.export.sbml.contents import Contents
from symred.export.sbml.mathml import MathML
from symred.model.reactions import Reaction
from symred.numerics.description import System

_LISTS = "Compartments Species Parameters InitialAssignments Rules Reactions".split()
_IDS = Rules(frozenset(), longest=10_000, allows=lambda name: bool(re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII)))
_COMPARTMENT = sp.Dummy("compartment")


@bounds.shallow
def write_sbml(system: System) -> str:
    """Every state is a species in one compartment of size 1, so its amount and its concentration are its value."""
    root = Element("sbml", xmlns="http://www.sbml.org/sbml/level3/version2/core", level="3", version="2")
    root.append(_Writer(Contents(system)).model())
    indent(root)
    # In ASCII, so that the text is right in whatever encoding it is saved.
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "us-ascii").decode()}\n'


def _flag(value: bool) -> str:
    return "true" if value else "false"


def _double(value: sp.Expr | None) -> str | None:
    """The value as an attribute, if it is a plain number."""
    if value is None or not value.is_Rational or abs(value) > 1e308:
        return None
    return repr(value.p / value.q).removesuffix(".0")


class _Writer:
    def __init__(self, contents: Contents) -> None:
        self.contents, self.ids = contents, Names(_IDS)
        symbols = [*contents.species, *contents.parameters]
        self.renamed = self.ids.claim({x: x.name for x in symbols if not x.is_Dummy})
        self.ids.claim({x: x.name for x in (*symbols, _COMPARTMENT)})
        self.math = MathML(contents.model.time, self.ids.__getitem__)
        self.lists = {name: Element(f"listOf{name}") for name in _LISTS}
        self._changing = {*contents.species, *contents.rates, *contents.rules} - set(contents.constants)

    def model(self) -> Element:
        contents = self.contents
        self._add(
            "Compartments", "compartment", id=self.ids[_COMPARTMENT], spatialDimensions="3", size="1", constant="true"
        )
        for x in contents.species:
            element = self._quantity("Species", "species", x, "initialConcentration")
            element.attrib.update(
                compartment=self.ids[_COMPARTMENT], hasOnlySubstanceUnits="false", boundaryCondition="false"
            )
        for p in contents.parameters:
            self._quantity("Parameters", "parameter", p, "value")
        for tag, formulas in (("assignmentRule", contents.rules), ("rateRule", contents.rates)):
            for x, formula in formulas.items():
                self._add("Rules", tag, formula, variable=self.ids[x])
        for reaction in contents.reactions:
            self._reaction(reaction)
        model = Element("model", {"name": title} if (title := printable(contents.model.title)) else {})
        body = SubElement(SubElement(model, "notes"), "body", xmlns="http://www.w3.org/1999/xhtml")
        for remark in [*contents.remarks, *renamings(self.renamed)]:
            SubElement(body, "p").text = printable(remark)
        model.extend(found for found in self.lists.values() if len(found))
        return model

    def _add(self, group: str, tag: str, formula: sp.Expr | None = None, **attributes: str) -> Element:
        element = SubElement(self.lists[group], tag, attributes)
        if formula is not None:
            element.append(self.math(formula))
        return element

    def _new_id(self, wish: str) -> str:
        key: Hashable = object()
        self.ids.claim({key: wish})
        return self.ids[key]

    def _quantity(self, group: str, tag: str, symbol: sp.Symbol, attribute: str) -> Element:
        element, value = self._add(group, tag, id=self.ids[symbol]), self.contents.values.get(symbol)
        if self.ids[symbol] in self.renamed:
            element.set("name", printable(symbol.name))
        if (digits := _double(value)) is not None:
            element.set(attribute, digits)
        elif value is not None:
            self._add("InitialAssignments", "initialAssignment", value, symbol=self.ids[symbol])
        element.set("constant", _flag(symbol not in self._changing))
        return element

    def _reaction(self, reaction: Reaction) -> None:
        element = self._add("Reactions", "reaction", id=self._new_id(reaction.name), reversible="true")
        sides = {"listOfReactants": reaction.reactants, "listOfProducts": reaction.products}
        for tag, side in sides.items():
            if side:
                SubElement(element, tag).extend([self._participant(reaction, x, n) for x, n in side.items()])
        modifiers = symbols_of(reaction.rate).intersection(self.contents.species) - reaction.changes.keys()
        if modifiers:
            references = [Element("modifierSpeciesReference", species=self.ids[x]) for x in by_name(modifiers)]
            SubElement(element, "listOfModifiers").extend(references)
        SubElement(element, "kineticLaw").append(self.math(_COMPARTMENT * reaction.rate))  # an amount per time

    def _participant(self, reaction: Reaction, species: sp.Symbol, number: sp.Expr) -> Element:
        element = Element("speciesReference", species=self.ids[species], constant="true")
        if (digits := _double(number)) is not None:
            element.set("stoichiometry", digits)
            return element
        name, contents = self._new_id(f"{reaction.name}_{species}"), self.contents
        sources = symbols_in([number, *needed(contents.rules, [number]).values()])
        if sources.isdisjoint([contents.model.time, *contents.species]):
            self._add("InitialAssignments", "initialAssignment", number, symbol=name)
        else:
            self._add("Rules", "assignmentRule", number, variable=name)
            element.set("constant", "false")
        element.set("id", name)
        return element
