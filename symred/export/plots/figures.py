"""Figures that need no screen, and what all of symred's plots share."""

import io
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from symred.errors import ExportError
from symred.export.files import write_whole
from symred.printing.latex import Latex

Name = str | sp.Symbol
Variables = Sequence[Name] | None
Style = dict[str, Any]  # Matplotlib's keyword arguments
FULL: Style = {"color": "0.65", "linewidth": 3.2, "zorder": 1}
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]  # safe for colour-blind readers
DASHES = ["--", "-.", ":", "-"]
SHAPES = {"-.": "^", ":": "s"}  # the points that take the place of these dashes


class NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        return picture(self, "png")


def new_figure(panels: int, columns: int = 3) -> tuple[Figure, list[Axes]]:
    """A grid of axes. It belongs to pyplot only if the user has imported that, so that `plt.show()` works."""
    columns = 2 if panels == 4 else min(columns, panels)
    rows = -(-panels // columns)
    options: Style = {"figsize": (max(4.0 * columns, 5.5), max(3.0 * rows, 3.6) + 0.4), "layout": "constrained"}
    pyplot = sys.modules.get("matplotlib.pyplot")
    figure = pyplot.figure(**options) if pyplot else NotebookFigure(**options)
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(panels)]
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def label(name: object, beside: Iterable[object] = ()) -> str:
    """A name in mathematical type, or as plain text if it is not one that TeX can set."""
    written = Latex(names=map(str, beside)).name(str(name))
    return str(name).replace("$", r"\$") if r"\text{" in written else f"${written}$"


def pen(index: int) -> Style:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)], "linewidth": 1.4}


def dots(style: Style, count: int) -> Style:
    """For the iterates of a map, which lines between them would hide. The more there are, the smaller."""
    size = style["linewidth"] * float(np.clip(22 / np.sqrt(count), 1.0, 2.6))
    shape = SHAPES.get(style.get("linestyle", "-"), "o")
    return style | {"linestyle": "none", "marker": shape, "markersize": size, "markeredgewidth": 0}


def picture(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=110)
    return buffer.getvalue()


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    kind = Path(path).suffix.lstrip(".").lower() or "png"
    if kind not in ("png", "pdf", "svg", "eps", "jpg", "jpeg"):
        raise ExportError(f"Cannot draw a .{kind} file. Use .png, .pdf, .svg, .eps or .jpg.")
    write_whole(path, picture(figure, kind))
