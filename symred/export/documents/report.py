"""`report`: the derivation, the evidence, and the LaTeX and code to copy, as one HTML file."""

import math
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from symred import __version__, bounds
from symred.analysis.systems import Names
from symred.errors import (
    ExportError,
    LimitError,
    MissingValueError,
    ModelError,
    NumericalError,
    ReductionError,
    recording,
    warn,
)
from symred.export.documents import page, typesetting
from symred.export.documents.composition import Composer, number
from symred.export.documents.derivation import Derivation
from symred.export.documents.latex import PAGE, latex
from symred.export.files import write_whole
from symred.export.generate import code
from symred.export.plots.figures import picture
from symred.export.plots.solutions import plot_comparisons, plot_convergence
from symred.model.base import BaseModel
from symred.model.general import any_size
from symred.numerics.comparison import STARTS, compare
from symred.numerics.convergence import convergence
from symred.numerics.functions import Values
from symred.printing.boxes import Math, spaced
from symred.reduction.reduce import at_values, reduce
from symred.reduction.result import Reduction
from symred.reduction.timescales.slowfast import AnyModel

LANGUAGES = {"python": "Python", "c": "C", "r": "R", "matlab": "MATLAB", "xpp": "XPPAUT", "sr": "The model language"}
SERIES = 4  # variables that are plotted


@any_size()
def report(
    system: Reduction | AnyModel,
    path: str | os.PathLike[str],
    *,
    until: float | None = None,
    params: Values = None,
    initial: Values = None,
    start: str = "given",
    infected: Names | None = None,
) -> Path:
    """Write the derivation, plots and code as one HTML file. If a run is not possible, the page says why.

    Args:
        system: A reduction, or a model, which is first reduced at order 0.
        path: The file to write.
        until, params, initial, start: As for `compare`.
        infected: Classes whose reproduction number it is to give, and to state its results in.
    Returns:
        The path of the file, which needs no network to be read.
    Example:
        >>> import symred as sr
        >>> sr.report(sr.parse("x' = -y; eps*y' = x - y"), "report.html").name
        'report.html'
    """
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"report takes the path of the file to write, not {type(path).__name__}.")
    if not isinstance(system, Reduction | BaseModel):
        raise ModelError(f"Expected a reduction or a model, not {type(system).__name__}.")
    if not isinstance(system, Reduction):
        system = reduce(system.with_values(params, initial, until))
    else:  # so that text, plots and code speak of the same values
        system = at_values(system, params, initial, until)
    return write_whole(path, html(system, start, infected=infected))


@bounds.shallow
def html(reduction: Reduction, start: str, earlier: Sequence[str] = (), infected: Names | None = None) -> str:
    """`earlier` are warnings from before the reduction, which it does not carry."""
    if start not in STARTS:
        raise ModelError(f"start must be {' or '.join(map(repr, STARTS))}, not {start!r}.")
    derivation = Derivation(reduction, PAGE)
    document = derivation.document(infected)
    sources = {
        "The result, for a paper": latex(reduction),
        "The whole derivation": typesetting.document(document, PAGE),
    }
    with recording() as raised:
        evidence = _evidence(reduction, start, derivation.write)
        listings = [_code(reduction, target) for target in LANGUAGES]
    sections = [
        ("Warnings", page.bullets(dict.fromkeys([*earlier, *reduction.warnings, *raised]))),
        *((chapter.heading, page.chapter(chapter, PAGE)) for chapter in document.chapters),
        *evidence,
        ("LaTeX", "\n".join(page.listing(label, text) for label, text in sources.items())),
        ("Code", "\n".join(listings)),
    ]
    return page.page(document.title, document.subtitle, sections, f"Written by symred {__version__}.")


def _code(reduction: Reduction, target: str) -> str:
    try:
        return page.listing(LANGUAGES[target], code(reduction, target))
    except (ExportError, LimitError, MissingValueError) as problem:
        return page.paragraph(f"{LANGUAGES[target]}: none. {problem}")


def _evidence(reduction: Reduction, start: str, write: Composer) -> list[tuple[str, str]]:
    """The comparison and the convergence, or the reason why there is none."""
    sections = []
    kinds = [("Comparison", _comparison), ("Convergence", _convergence)]
    for heading, section in kinds[:1] if reduction.is_exact else kinds:
        try:
            sections.append((heading, section(reduction, start, write)))
        except MissingValueError as problem:
            reason = f"There {'is no plot' if sections else 'are no plots'}, since a value is missing. {problem}"
            return [*sections, (heading, page.paragraph(reason))]
        except (NumericalError, ReductionError, LimitError) as problem:
            warn(f"The {heading.lower()} run failed. {problem}")
            sections.append((heading, page.paragraph(f"There is no plot, since the run failed. {problem}")))
    return sections


def _comparison(reduction: Reduction, start: str, write: Composer) -> str:
    result = compare(reduction, start=start)
    time, errors = reduction.full.time, result.errors
    span = spaced(number(result.layer), r"\leq", write.style(time), r"\leq", number(result.full.t[-1]))
    sentence = "For {}, which is after the initial layer" if result.layer else "For {}"
    sentence += ", the largest difference from the full model is {}, in {}, relative to that state's largest size."
    summary = write.say(sentence, span, _rounded(result.error), max(errors, key=errors.__getitem__))
    slow = [y for y in result.reduced.variables if y not in reduction.constants][: SERIES - 1]
    shown = list(dict.fromkeys([*slow, *sorted(errors, key=lambda x: -errors[x])]))[:SERIES]
    caption = "The full model in grey, the reduced one dashed, and the largest relative error over all states."
    return page.paragraph(summary) + _figure(plot_comparisons([result], "all", shown), caption)


def _convergence(reduction: Reduction, start: str, write: Composer) -> str:
    result = convergence(reduction, start=start)
    varied = "fast steps" if result.geometric else write.style.symbol(result.parameter)
    rows = [(number(value), _rounded(error)) for value, error in zip(result.values, result.errors, strict=True)]
    caption = f"The error against {'the number of fast steps' if result.geometric else 'the small parameter'}."
    if math.isfinite(result.slope + result.expected):
        caption += " The line has the slope that the theory gives."
    return (
        page.paragraph(write.remark(result.finding))
        + _figure(plot_convergence([result]), caption)
        + page.table([varied, "error"], rows)
    )


def _rounded(error: float) -> Math:
    return number(float(f"{error:.2g}"))


def _figure(figure: Figure, caption: str) -> str:
    # Fixed margins, in inches: fitting them to the labels would draw everything twice.
    (across, up), top = figure.get_size_inches(), 0.55 if figure.legends else 0.2
    figure.set_layout_engine(None)
    figure.subplots_adjust(1.0 / across, 0.55 / up, 1 - 0.25 / across, 1 - top / up, wspace=0.36, hspace=0.3)
    svg = picture(figure, "svg")
    if figure.canvas.manager is not None:  # it belongs to pyplot, which would show it among the user's own
        sys.modules["matplotlib.pyplot"].close(figure)
    return page.figure(svg, caption)
