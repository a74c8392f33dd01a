"""What a model's LaTeX does not show, in comments that let it be read back."""

import textwrap

import sympy as sp

from symred.algebra.expressions import calls_in
from symred.algebra.indexed import keys_of
from symred.evaluation.routine import needed
from symred.export.documents.composition import names_in
from symred.export.documents.statement import formulas_of
from symred.model.flow import Model
from symred.model.general import GeneralModel
from symred.model.maps import DiscreteModel
from symred.model.source import beside_equations
from symred.printing.latex import PI
from symred.printing.style import SHOWN
from symred.printing.text import Text


def with_comments(source: str, model: Model | DiscreteModel | GeneralModel, has_values: bool) -> str:
    """They follow its first line."""
    names, statements = _general(model) if isinstance(model, GeneralModel) else _ordinary(model, has_values)
    rows = textwrap.wrap(", ".join(names), 100, break_long_words=False, break_on_hyphens=False)
    lines = [f"names {row}" for row in rows]
    lines += ["fast", "slow"] if getattr(model, "fast", None) else []
    first, _, rest = source.partition("\n")
    safe = (
        "".join(c if c.isascii() and c.isprintable() else "?" for c in line)
        for line in (*lines, *statements.split("\n"))
        if line
    )
    return "\n".join([first, *(f"% symred: {line}" for line in safe), rest])


def _ordinary(model: Model | DiscreteModel, has_values: bool) -> tuple[list[str], str]:
    displayed = needed(dict(model.definitions), model.expressions).keys() - model.globals.keys()

    def shown(name: sp.Symbol, value: sp.Expr) -> bool:
        if name in model.definitions:  # one that is a number would be read as a parameter
            return name in displayed and not value.is_number
        is_displayed = has_values and name not in model.constraints
        return is_displayed and value.is_Rational and min(abs(value.p), value.q) < 10**SHOWN

    names = [name for name in names_in(formulas_of(model)) if name not in (PI, model.time.name)]
    return names, beside_equations(model, shown)


def _general(model: GeneralModel) -> tuple[list[str], str]:
    parts = sp.Tuple(*(part for section in model.sheet().sections for line in section.lines for part in line[1:3]))
    statements = [f"assume {Text()(test)}" for test in model.assumptions if not test.has(sp.Indexed)]
    statements += [f"real {name}" for name in sorted(model.real)] + ([f"small {model.eps}"] if model.eps else [])
    statements += [f"function {name}" for name in sorted({call.name for call in calls_in([parts])})]
    return sorted({name for name, _ in keys_of(parts)} - {"t"}), "\n".join(statements)
