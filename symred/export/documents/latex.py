"""`latex`: results as LaTeX that goes into a paper as it is."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import sympy as sp

from symred import bounds
from symred.algebra.expressions import symbols_in, symbols_of, written_size
from symred.algebra.graph import components
from symred.analysis.systems import Names
from symred.errors import ModelError
from symred.export.documents import typesetting
from symred.export.documents.comments import with_comments
from symred.export.documents.composition import Composer, names_in
from symred.export.documents.derivation import Derivation, branches_document, model_document
from symred.export.documents.equilibria import formulas_in, starred, with_arguments
from symred.export.documents.general import general_document
from symred.export.documents.results import Result, result_passages
from symred.model.flow import Model
from symred.model.general import General, GeneralModel
from symred.model.maps import DiscreteModel
from symred.notation.vocabulary import SMALL
from symred.printing.lettering import LETTERS
from symred.printing.names import natural, spelled
from symred.printing.passages import Chapter, Display, Document, Equation, Passage, laid_out
from symred.reduction.branch import Branch
from symred.reduction.presentation.compact import Compact
from symred.reduction.result import Reduction

COLUMN, PAGE = 32.0, 45.0  # em: what the article class has at any of its sizes, and what A4 has with narrow margins
NARROWEST, WIDEST = 18, 55


@bounds.shallow
def latex(thing: object, document: bool = False, *, width: float | None = None, infected: Names | None = None) -> str:
    r"""Write a result as LaTeX that needs only amsmath.

    Args:
        thing: A reduction, a model, branches, a compact form, a mapping of formulas, an expression or a matrix; or what
            `equilibria`, `outcomes`, `next_generation` or `invasion` returns.
        document: Whether to write a whole file, which for a reduction has the derivation.
        width: The length of a line, in em: about 23 suits a page of two columns.
        infected: Classes whose reproduction number a reduction's document is to give, and to state its results in.
    Returns:
        The source. That of an expression or a matrix is for mathematics mode, and any other for running text.
    Example:
        >>> import symred as sr
        >>> print(sr.latex(sr.parse("x' = beta*x/(kappa + x)").equations["x"]))
        \frac{\beta x}{\kappa + x}
    """
    if width is not None and not (isinstance(width, Real) and NARROWEST <= width <= (WIDEST if document else math.inf)):
        raise ModelError(f"width is in em, from {NARROWEST} up (to {WIDEST} for a document), not {width!r}.")
    room = width or (PAGE if document else COLUMN)
    if isinstance(thing, Reduction):
        derivation = Derivation(thing, room)
        if document:
            return typesetting.document(derivation.document(infected), room)
        return typesetting.fragment(derivation.summary(), room)
    if isinstance(thing, General):
        text = _first_or_whole(general_document(thing, room, document), room, document)
        return with_comments(text, thing, document) if isinstance(thing, GeneralModel) else text
    if not document and _is_formula(thing):
        rows = laid_out(_formula(_exact(thing), room), room)
        return str(rows[0][1]) if [len(row) for row in rows] == [2] and not rows[0][0] else typesetting.formula(rows)
    content = _content(thing, room)
    if isinstance(thing, Model | DiscreteModel):
        return with_comments(_first_or_whole(content, room, document), thing, document)
    if document:
        return typesetting.document(content, room)
    return "\n\n".join(typesetting.fragment(chapter.passages, room) for chapter in content.chapters if chapter.passages)


def _first_or_whole(content: Document, room: float, whole: bool) -> str:
    return typesetting.document(content, room) if whole else typesetting.fragment(content.chapters[0].passages, room)


def _content(thing: object, room: float) -> Document:
    if isinstance(thing, Model | DiscreteModel):
        return model_document(thing, room)
    found = [thing] if isinstance(thing, Branch) else thing
    if isinstance(found, list | tuple) and all(isinstance(branch, Branch) for branch in found):
        return branches_document(found, room)
    if isinstance(thing, Result):
        return Document("Equilibria and thresholds", "", [Chapter("", result_passages(thing, room))])
    if isinstance(thing, Compact):
        passages = _compact(thing, room)
    elif isinstance(thing, Mapping):
        passages = _mapping(thing, room)
    elif _is_formula(thing):
        passages = [_formula(_exact(thing), room)]
    else:
        hint = " For the text of a model, use sr.parse first." if isinstance(thing, str) else ""
        raise ModelError(
            "latex takes a reduction, a model, a branch or several, a compact form, equilibria, outcomes, a threshold, "
            f"a mapping of formulas, or a SymPy expression or matrix, not {type(thing).__name__}.{hint}"
        )
    return Document("Formulas", "", [Chapter("", passages)])


def _is_formula(thing: object) -> bool:
    several = isinstance(thing, list | tuple) and thing and all(isinstance(item, sp.Basic) for item in thing)
    return bool(several) or isinstance(thing, sp.Basic | sp.MatrixBase | Real)


def _exact(thing: Any) -> Any:
    """With its floats as the decimals that they print as, which is how a model holds them."""
    if isinstance(thing, list | tuple):
        return [_exact(item) for item in thing]
    if not _is_formula(thing):
        raise ModelError(f"Expected a SymPy expression or a number, not {type(thing).__name__}.")
    expr = sp.ImmutableMatrix(thing) if isinstance(thing, sp.MatrixBase) else sp.sympify(thing, strict=True)
    size = sum(map(written_size, expr)) if isinstance(expr, sp.MatrixBase) else written_size(expr)
    bounds.check("formula", size, f"Written out, this formula has {size:,} symbols", "Use the compact form.")
    floats = {x: sp.Rational(str(x)) for x in expr.atoms(sp.Float)}
    return expr.xreplace(floats) if floats else expr


def _composer(formulas: list[sp.Basic], room: float, variables: tuple[sp.Symbol, ...] = ()) -> Composer:
    """With no model to ask, eps is known by its name, and Greek letters are taken for parameters."""
    symbols = sorted(symbols_in(formulas), key=lambda s: (s.name[:1].isupper(), natural(s.name)))
    eps = next((symbol for symbol in symbols if symbol.name in SMALL), None)
    latin = [s for s in symbols if spelled(s.name).split("_")[0].rstrip("0123456789") not in LETTERS]
    return Composer(room, names_in(formulas), variables or latin, eps)


def _formula(thing: Any, room: float) -> Display:
    parts = list(thing) if isinstance(thing, list | sp.MatrixBase) else [thing]
    write = _composer(parts, room)
    return write.matrix(thing) if isinstance(thing, sp.MatrixBase) else Display(tuple(write.relations(parts)), "")


def _mapping(formulas: Mapping[Any, Any], room: float) -> list[Passage]:
    exact = {sp.Symbol(key) if isinstance(key, str) else _exact(key): _exact(value) for key, value in formulas.items()}
    if not all(isinstance(side, sp.Expr) and not side.is_Matrix for pair in exact.items() for side in pair):
        raise ModelError("A mapping is set as equations, so its keys are names and its values single formulas.")
    kind = getattr(formulas, "kind", None)
    states = tuple(exact) if kind in ("rate", "next") else ()
    write = _composer([*exact, *exact.values()], room, states)
    return write.display(_equations(write, exact, kind))


def _equations(write: Composer, formulas: Mapping[sp.Symbol, sp.Expr], kind: str | None) -> list[Equation]:
    if kind in ("rate", "next"):
        return write.rates(formulas, sp.Symbol("t")) if kind == "rate" else write.steps(formulas)
    # If the names depend on themselves, these are rates or next values, and an equals sign would be false.
    uses = {name: symbols_of(value) for name, value in formulas.items() if name != value}
    circular = any(others or first in uses[first] for first, *others in components(uses))
    return write.equal(formulas, ":" if circular or kind == "gives" else "=")


def _compact(compact: Compact, room: float) -> list[Passage]:
    write = _composer(formulas_in(compact), room, compact.varying(compact.equations))
    roots = starred(write, compact)
    write.defining(compact.definitions, with_arguments(compact, roots))

    def stated(lead: str, rows: list[Equation]) -> list[Passage]:
        return [write.say(lead), *write.display(rows)] if rows else []

    states = {x: value for x, value in compact.manifold.items() if x != value or x in roots}
    return [
        *stated("The equations are", _equations(write, compact.equations, compact.equations.kind or "gives")),
        *stated("The manifold is", write.equal(states)),
        *stated("The implicit roots solve", write.zeros(compact.constraints)),
    ]
