"""Small SBML files, put together from their parts, and libroadrunner as the independent simulator."""

import libsbml
import numpy as np
import roadrunner

TIMES = np.linspace(0, 2, 9)
MATHML = 'xmlns="http://www.w3.org/1998/Math/MathML"'
_SPACES = {(2, 1): "level2", (2, 4): "level2/version4", (3, 1): "level3/version1/core", (3, 2): "level3/version2/core"}
_LISTS = {
    "FunctionDefinitions": ["functionDefinition"],
    "Compartments": ["compartment"],
    "Species": ["species"],
    "Parameters": ["parameter"],
    "InitialAssignments": ["initialAssignment"],
    "Rules": ["assignmentRule", "rateRule", "algebraicRule"],
    "Constraints": ["constraint"],
    "Reactions": ["reaction"],
    "Events": ["event"],
}


def math(formula):
    """From libsbml's infix notation, unless it is MathML already."""
    if formula.startswith("<"):
        return f"<math {MATHML}>{formula}</math>"
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2].replace("\n", "")


def tag(element, body="", **attributes):
    values = {key: str(value).lower() if isinstance(value, bool) else value for key, value in attributes.items()}
    listed = "".join(f' {key}="{value}"' for key, value in values.items() if value is not None)
    return f"<{element}{listed}>{body}</{element}>"


def compartment(name="cell", size=2.5, constant=True, **more):
    return tag("compartment", id=name, size=size, constant=constant, **more)


def species(name, concentration=None, amount=None, inside="cell", **more):
    flags = {"hasOnlySubstanceUnits": False, "boundaryCondition": False, "constant": False} | more
    return tag(
        "species", id=name, compartment=inside, initialConcentration=concentration, initialAmount=amount, **flags
    )


def parameter(name, value=None, constant=True):
    return tag("parameter", id=name, value=value, constant=constant)


def function(name, formula):
    return tag("functionDefinition", math(f"lambda({formula})"), id=name)


def assigned(name, formula):
    return tag("assignmentRule", math(formula), variable=name)


def rate(name, formula):
    return tag("rateRule", math(formula), variable=name)


def initially(name, formula):
    return tag("initialAssignment", math(formula), symbol=name)


def reaction(name, reactants, products, law, local=None, level=3, **more):
    """A side is a string of names, or a list of <speciesReference> elements."""
    body = ""
    for heading, side in (("listOfReactants", reactants), ("listOfProducts", products)):
        constant = True if level == 3 else None
        if isinstance(side, str):
            side = [tag("speciesReference", species=x, stoichiometry=1, constant=constant) for x in side.split()]
        body += tag(heading, "".join(side)) if side else ""
    kind = ("listOfLocalParameters", "localParameter") if level == 3 else ("listOfParameters", "parameter")
    values = tag(kind[0], "".join(tag(kind[1], id=k, value=v) for k, v in local.items())) if local else ""
    body += tag("kineticLaw", math(law) + values) if law else ""
    return tag("reaction", body, id=name, reversible=True, **more)


def sbml(*parts, level=(3, 2), root="", **attributes):
    """One part to a line."""
    groups = {name: [p for p in parts if p[1:].replace(">", " ").split()[0] in tags] for name, tags in _LISTS.items()}
    assert sum(map(len, groups.values())) == len(parts)
    body = "".join(tag(f"listOf{name}", "\n" + "\n".join(found)) for name, found in groups.items() if found)
    head = f'<sbml xmlns="http://www.sbml.org/sbml/{_SPACES[level]}" level="{level[0]}" version="{level[1]}" {root}>'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{head}{tag("model", body, **attributes)}</sbml>\n'


def run(text, times=TIMES):
    """Every species, parameter and compartment, as its id means it in the file's formulas."""
    document = libsbml.readSBMLFromString(text)
    model = document.getModel()
    names = {x.getId(): x.getId() for x in (*model.getListOfParameters(), *model.getListOfCompartments())}
    for x in model.getListOfSpecies():
        names[x.getId()] = x.getId() if x.getHasOnlySubstanceUnits() else f"[{x.getId()}]"
    runner = roadrunner.RoadRunner(text)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-14
    return dict(
        zip(names, np.array(runner.simulate(times=list(times), selections=list(names.values()))).T, strict=True)
    )


def assert_close(got, expected, names=None, tolerance=1e-7):
    for name in map(str, expected if names is None else names):
        scale = abs(np.asarray(expected[name])).max()
        np.testing.assert_allclose(got[name], expected[name], rtol=0, atol=tolerance * (scale or 1e-6), err_msg=name)
