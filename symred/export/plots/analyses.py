"""Bifurcation diagrams, periodic orbits and equilibria, of the full model and of reductions together."""

from collections.abc import Container, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from symred.analysis.bifurcations.diagram import Bifurcations
from symred.analysis.equilibria.listing import Equilibria
from symred.analysis.periodic.orbits import PeriodicOrbit
from symred.errors import ModelError
from symred.export.plots.figures import FULL, Name, Style, Variables, label, new_figure, pen
from symred.export.plots.solutions import draw_runs, title
from symred.numerics.description import System, model_of
from symred.printing.names import listing
from symred.reduction.result import Reduction

MOST_PANELS = 3
FAINT = 0.25
MARKERS = {"hopf": "o", "neimark-sacker": "o", "fold": "s", "flip": "^", "transcritical": "D", "pitchfork": "P"}
NAMES = {"hopf": "Hopf", "neimark-sacker": "Neimark-Sacker"}


def _styles(systems: Sequence[System]) -> list[tuple[str, Style]]:
    """The full model is broad and grey. Where several results would share a name, they are numbered."""
    names = list(map(title, systems))
    grey = names.index("full") if names.count("full") == 1 and len(names) > 1 else len(names)
    return [
        (name if names.count(name) == 1 else f"{name} ({i + 1})", FULL if i == grey else pen(i - (i > grey)))
        for i, name in enumerate(names)
    ]


def _shown(systems: Sequence[System], variables: Variables, *offered: Container[object]) -> list[Name]:
    """By default the slow variables, as far as every result has them, and then the states."""
    reduced = [y for s in systems if isinstance(s, Reduction) for y in s.compact.equations if y not in s.constants]
    options = dict.fromkeys([*reduced, *model_of(systems[0]).states])
    if missing := [name for name in variables or () if any(name not in series for series in offered)]:
        raise ModelError(f"There is no variable {listing(missing)} to plot.")
    return list(variables or [name for name in options if all(name in series for series in offered)][:MOST_PANELS])


def _legend(figure: Figure, entries: Sequence[tuple[str, Style]]) -> None:
    handles = [Line2D([], [], label=name, **style) for name, style in entries]
    figure.legend(handles=handles, loc="outside upper center", ncols=int(figure.get_figwidth() / 1.8), frameon=False)


def plot_orbits(results: Sequence[PeriodicOrbit], kind: str, variables: Variables) -> Figure:
    systems, paths = [result.system for result in results], [result.trajectory for result in results]
    runs = [(path, *style) for path, style in zip(paths, _styles(systems), strict=True)]
    return draw_runs(runs, (), kind, variables or _shown(systems, None, *paths)[:2])


def plot_bifurcations(results: Sequence[Bifurcations], variables: Variables) -> Figure:
    if len(parameters := {result.parameter.name for result in results}) > 1:
        raise ModelError(f"One diagram has one parameter, and these have {listing(sorted(parameters))}.")
    systems = [result.system for result in results]
    names = _shown(systems, variables, *(curve.series for result in results for curve in result.curves))
    figure, axes = new_figure(len(names))
    styles = _styles(systems)
    for axis, name in zip(axes, names, strict=True):
        for result, (_, style) in zip(results, styles, strict=True):
            _diagram(axis, result, name, style)
        axis.set(xlabel=label(results[0].parameter), ylabel=label(name, names))
        low, high = min(r.interval[0] for r in results), max(r.interval[1] for r in results)
        axis.set(xscale="log" if 0 < 100 * low < high else "linear", xlim=(low, high))
    entries = [(name, style | {"linestyle": "-"}) for name, style in styles if len(results) > 1]
    entries += [("stable", {"color": "black"}), ("not stable", {"color": "black", "linestyle": ":"})]
    if not all(curve.holds for result in results for curve in result.curves):
        entries.append(("not valid", {"color": "black", "alpha": FAINT}))
    for kind in dict.fromkeys(point.kind for result in results for point in result):
        entries.append((NAMES.get(kind, kind), {"color": "black", "linestyle": "", "marker": MARKERS.get(kind, "X")}))
    _legend(figure, entries)
    return figure


def _diagram(axis: Axes, result: Bifurcations, name: Name, style: Style) -> None:
    for curve in result.curves:
        look: Style = {"linestyle": "-" if curve.stable else ":", "alpha": 1 if curve.holds else FAINT}
        axis.plot(curve.values, curve[name], **style | look)
    for point in result:
        height = point.state[name] if name in point.state else point.lifted[name]
        size, layer = (11, 3) if style is FULL else (5.5, 4)
        axis.plot(point.value, height, MARKERS.get(point.kind, "X"), color=style["color"], ms=size, zorder=layer)


def plot_equilibria(results: Sequence[Equilibria], variables: Variables) -> Figure:
    """In the plane of two variables, or along the line of one."""
    points = [point for result in results for point in result]
    if not points or any(point.hyperbolic is None for point in points):
        raise ModelError("There is no equilibrium with numeric values to plot.")
    systems = [result.system for result in results]
    offered = [{name for x in (*point.state, *point.lifted) for name in (x, x.name)} for point in points]
    names, styles = _shown(systems, variables, *offered)[:2], _styles(systems)
    figure, (axis,) = new_figure(1)
    for result, (_, style) in zip(results, styles, strict=True):
        for point in result:
            place = [point.state[name] if name in point.state else point.lifted[name] for name in names]
            face, size = style["color"] if point.stable else "none", 12 if style is FULL else 6
            axis.plot(*[*place, 0][:2], "o", color=style["color"], markerfacecolor=face, ms=size)
    axis.set_xlabel(label(names[0], names))
    if len(names) > 1:
        axis.set_ylabel(label(names[1], names))
    else:
        axis.set_yticks([])
    dot = {"linestyle": "", "marker": "o", "color": "black"}
    entries = [(name, dot | {"color": style["color"]}) for name, style in styles if len(results) > 1]
    _legend(figure, [*entries, ("stable", dot), ("not stable", dot | {"markerfacecolor": "none"})])
    return figure
