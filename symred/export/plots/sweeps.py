"""Sweeps as curves over one axis, or as maps over two."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from symred.analysis.sweeps.grid import Sweep
from symred.errors import ModelError
from symred.export.plots.figures import COLOURS, FULL, Name, Style, Variables, dots, label, new_figure, pen
from symred.export.plots.solutions import title
from symred.numerics.description import model_of
from symred.printing.names import listing
from symred.reduction.result import Reduction

MOST_PANELS = 6
MOST_LABELS = 16
FAILED = "0.5"
PALETTE = [*COLOURS, "#F0E442", "#882255", "#44AA99", "#999933", "#332288", "#AA4499", "#661100", "#88CCEE"] * 2
HEADINGS = {"stable": "stable equilibria", "error": "relative error", "persisting": "persisting", "value": ""}


def plot_sweep(results: list[Sweep], variables: Variables = None) -> Figure:
    """`variables` picks the quantities. Several sweeps are overlaid if they have one axis, and side by side if two."""
    counts = {len(_spanning(result)) for result in results}
    if counts not in ({1}, {2}):
        raise ModelError("Sweeps are drawn if all have one axis, or all have two. Fix the other values with params=.")
    names = [str(name) for name in variables or _usual(results)]
    if unknown := [name for name in names if any(name not in result.quantities for result in results)]:
        raise ModelError(f"Not every sweep has {listing(unknown)}. The first has {listing(results[0].quantities)}.")
    return _curves(results, names) if counts == {1} else _maps(results, names)


def _spanning(result: Sweep) -> list[Name]:
    return [name for name, axis in result.axes.items() if len(axis) > 1] or list(result.axes)[:1]


def _usual(results: list[Sweep]) -> list[Name]:
    first = next((result for result in results if isinstance(result.system, Reduction)), results[0])
    names = list(first.quantities)
    if first.outcome in ("persistence", "error", "stability"):
        return names[:1]
    shared = [name for name in names if all(name in result.quantities for result in results)] or names
    if first.outcome == "final" and isinstance(first.system, Reduction):
        moving = first.system.compact.equations
        shared = [y for y in shared if y in moving and y not in first.system.constants] or shared
    return shared[: max(MOST_PANELS // (len(results) if len(_spanning(first)) == 2 else 1), 1)]


def _names(results: list[Sweep]) -> list[str]:
    names = [title(result.system) for result in results]
    return names if len(set(names)) == len(names) else [f"sweep {i + 1}" for i in range(len(names))]


def _heading(result: Sweep, name: str) -> str:
    return HEADINGS[name] if name in HEADINGS and result.outcome != "final" else label(name)


def _axis_label(result: Sweep, name: Name) -> str:
    totals = result.system.globals if isinstance(result.system, Reduction) else ()
    return f"initial {label(name)}" if name in model_of(result.system).states or name in totals else label(name)


def _labels(results: list[Sweep], name: str) -> list[object] | None:
    """The distinct values, if the quantity is a label or a small count rather than a measurement."""
    values = np.concatenate([result[name].ravel() for result in results])
    counted = results[0].outcome == "stability" and name != "margin"
    if values.dtype.kind == "f" and not counted:
        return None
    if not all(isinstance(value, str | int | float | np.number | np.bool_ | None) for value in values):
        raise ModelError(f"Only numbers and labels can be drawn, and {name} holds other objects.")
    distinct = {value for value in values.tolist() if value is not None and value == value}
    if len(distinct) > MOST_LABELS:
        if values.dtype.kind in "if":
            return None
        raise ModelError(f"{name} has {len(distinct)} different labels, and at most {MOST_LABELS} can be drawn.")
    return sorted(distinct, key=lambda value: (len(_word(value)), _word(value)))


def _word(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value).replace("$", r"\$")


def _numbers(values: np.ndarray, labels: list[object] | None) -> np.ndarray:
    if labels is None:
        return values.astype(float)
    places = {value: i for i, value in enumerate(labels)}
    return np.array([places.get(value, np.nan) for value in values.ravel().tolist()]).reshape(values.shape)


def _is_geometric(axis: np.ndarray) -> bool:
    if len(axis) < 3 or axis.min() <= 0 or axis.max() < 8 * axis.min():
        return False
    return bool(np.ptp(np.diff(np.log(np.sort(axis)))) < 0.6 * np.diff(np.log(np.sort(axis))).mean())


def _curves(results: list[Sweep], names: list[str]) -> Figure:
    figure, axes = new_figure(len(names))
    for axis, name in zip(axes, names, strict=True):
        labels = _labels(results, name)
        for i, (result, legend) in enumerate(zip(results, _names(results), strict=True)):
            across = _spanning(result)[0]
            x, order = result.axes[across], np.argsort(result.axes[across])
            style = FULL if legend == "full" and len(results) > 1 else pen(i)
            marks = {"marker": "o", "markersize": 2 * style["linewidth"]} if len(x) <= 60 or labels else {}
            marks |= {"linestyle": "none"} if labels else {}
            marks |= dots(style, len(x)) if result.outcome == "final" and model_of(result.system).discrete else {}
            axis.plot(x[order], _numbers(result[name], labels).ravel()[order], label=legend, **style | marks)
            if result.failures:
                lost = x[result.failed.ravel()]
                height = np.full(len(lost), 0.03)
                axis.plot(lost, height, "x", color=FAILED, transform=axis.get_xaxis_transform(), label="failed")
            axis.set(xlabel=_axis_label(result, across), xscale="log" if _is_geometric(x) else "linear")
        axis.set_ylabel(_heading(results[0], name))
        if labels:
            axis.set_yticks(range(len(labels)), map(_word, labels))
        elif results[0].outcome == "error" and any((result[name] > 0).any() for result in results):
            axis.set_yscale("log")
    entries = dict(zip(*axes[0].get_legend_handles_labels()[::-1], strict=True))
    if len(entries) > 1:
        figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=4, frameon=False)
    return figure


def _maps(results: list[Sweep], names: list[str]) -> Figure:
    figure, axes = new_figure(len(names) * len(results), len(results) if len(results) > 1 else 3)
    handles: dict[str, Artist] = {}
    for row, name in enumerate(names):
        panels, labels = axes[row * len(results) : (row + 1) * len(results)], _labels(results, name)
        colours = _colours(results, name, labels)
        for axis, result, heading in zip(panels, results, _names(results), strict=True):
            mesh = _map(axis, result, _numbers(result[name], labels), colours)
            axis.set_title(heading if len(results) > 1 else "")
        bar = figure.colorbar(mesh, ax=panels, label=_heading(results[0], name))
        if labels:
            bar.set_ticks(list(range(len(labels))), labels=list(map(_word, labels)))
    if any(result.failures for result in results):
        handles["failed"] = Patch(color=FAILED)
    if any(result.warnings for result in results):
        handles["with a warning"] = axes[0].plot([], [], "o", markersize=4, color="white", markeredgecolor="black")[0]
    if handles:
        figure.legend(handles.values(), handles.keys(), loc="outside upper center", ncols=2, frameon=False)
    return figure


def _colours(results: list[Sweep], name: str, labels: list[object] | None) -> Style:
    if labels:
        shades = ["0.88" if value == "undecided" else colour for value, colour in zip(labels, PALETTE, strict=False)]
        return {"cmap": ListedColormap(shades), "norm": Normalize(-0.5, len(labels) - 0.5)}
    values = np.concatenate([_numbers(result[name], labels).ravel() for result in results])
    values = values[np.isfinite(values)]
    if results[0].outcome == "error" and (values > 0).any():
        return {"cmap": "viridis", "norm": LogNorm(values[values > 0].min(), values.max(), clip=True)}
    return {"cmap": "viridis", "norm": Normalize(*((values.min(), values.max()) if len(values) else (0, 1)))}


def _edges(axis: np.ndarray) -> np.ndarray:
    values = np.log(axis) if _is_geometric(axis) else axis
    middles = (values[1:] + values[:-1]) / 2
    edges = np.concatenate([[2 * values[0] - middles[0]], middles, [2 * values[-1] - middles[-1]]])
    return np.exp(edges) if _is_geometric(axis) else edges


def _map(axis: Axes, result: Sweep, values: np.ndarray, colours: Style) -> QuadMesh:
    across, up = _spanning(result)
    x, y = result.axes[across], result.axes[up]
    order = np.ix_(np.argsort(x), np.argsort(y))
    edges = _edges(np.sort(x)), _edges(np.sort(y))
    mesh = axis.pcolormesh(*edges, values.reshape(len(x), len(y))[order].T, **colours)
    if result.failures:
        lost = np.where(result.failed, 1.0, np.nan).reshape(len(x), len(y))
        axis.pcolormesh(*edges, lost[order].T, cmap=ListedColormap([FAILED]))
    if result.warnings:
        places = np.array([[result.point(index)[name] for name in (across, up)] for index in result.warnings])
        size = min(4, 110 / max(len(x), len(y)))
        axis.plot(*places.T, "o", markersize=size, color="white", markeredgecolor="black", markeredgewidth=size / 6)
    scales = ["log" if _is_geometric(values) else "linear" for values in (x, y)]
    axis.set(xlabel=_axis_label(result, across), ylabel=_axis_label(result, up), xscale=scales[0], yscale=scales[1])
    if scales[0] == "linear":
        axis.locator_params(axis="x", nbins=5)  # the colour bar leaves little room
    return mesh
