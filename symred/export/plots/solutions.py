"""Time series, errors, the phase plane and the convergence line."""

from collections.abc import Sequence

import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from symred.errors import ModelError
from symred.export.plots.figures import FULL, Name, Style, Variables, dots, label, new_figure, pen
from symred.numerics.comparison import Comparison
from symred.numerics.convergence import Convergence
from symred.numerics.description import System
from symred.numerics.simulation import Trajectory
from symred.printing.names import listing
from symred.reduction.general.result import GeneralReduction
from symred.reduction.result import Reduction

KINDS = ("all", "series", "error", "phase")
MOST_SERIES = 7
Run = tuple[Trajectory, str, Style]


def title(system: System) -> str:
    if not isinstance(system, Reduction | GeneralReduction):
        return "full"
    if system.method == "conservation":
        return "reduced"
    if system.form.kind == "generation":
        return "aggregated"
    iterated = system.order and system.method != "series"
    return f"Fraser-Roussel {system.order}" if iterated else f"order {system.order}"


def plot_comparisons(results: Sequence[Comparison], kind: str, variables: Variables) -> Figure:
    runs = [(results[0].full, "full", FULL), *((r.reduced, title(r.reduction), pen(i)) for i, r in enumerate(results))]
    return draw_runs(runs, results, kind, variables or _usual(results[0].reduced))


def plot_trajectories(results: Sequence[Trajectory], kind: str, variables: Variables) -> Figure:
    runs = [(result, f"run {i + 1}", pen(i) | {"linestyle": "-"}) for i, result in enumerate(results)]
    return draw_runs(runs, (), kind, variables or _usual(results[0]))


def _usual(result: Trajectory) -> list[sp.Symbol]:
    """The slow variables that move, and then the other states."""
    moving = [y for y in result.variables if np.ptp(result[y]) > 1e-9 * abs(result[y]).max()]
    return list(dict.fromkeys([*moving, *result.states]))[:MOST_SERIES]


def draw_runs(runs: Sequence[Run], comparisons: Sequence[Comparison], kind: str, names: Sequence[Name]) -> Figure:
    if kind == "error" and not comparisons:
        raise ModelError("Errors need a comparison: plot the result of sr.compare.")
    if kind not in KINDS:
        raise ModelError(f"kind must be one of {listing(map(repr, KINDS))}, not {kind!r}.")
    if unknown := [name for name in names if any(name not in run for run, _, _ in runs)]:
        raise ModelError(f"There is no variable {listing(unknown)} to plot.")
    if kind == "phase" and len(names) < 2:
        raise ModelError("A phase plane needs two variables.")
    series = list(names) if kind in ("all", "series") else []
    phase, error = kind in ("all", "phase") and len(names) > 1, kind in ("all", "error") and bool(comparisons)
    figure, axes = new_figure(len(series) + phase + error)
    for axis, name in zip(axes, series, strict=False):
        _curves(axis, runs, None, name)
    if phase:
        _curves(axes[len(series)], runs, names[0], names[1])
    if error:
        _errors(axes[-1], comparisons)
    if len(runs) > 1:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return figure


def _curves(axis: Axes, runs: Sequence[Run], across: Name | None, up: Name) -> None:
    for run, name, style in runs:
        style = dots(style, len(run.t)) if run.discrete else style
        axis.plot(run.t if across is None else run[across], run[up], label=name, **style)
        for change in run.changes if across is None else ():
            axis.axvline(change.time, color=style["color"], linestyle=":", linewidth=0.8)
    if across is None and runs[0][0].discrete and not (runs[0][0].t % 1).any():
        axis.locator_params(axis="x", integer=True)
    axis.set(xlabel="$t$" if across is None else label(across, runs[0][0]), ylabel=label(up, runs[0][0]))


def _errors(axis: Axes, comparisons: Sequence[Comparison]) -> None:
    for i, result in enumerate(comparisons):
        worst = np.max(list(result.differences.values()), axis=0)
        style = dots(pen(i), len(worst)) if result.full.discrete else pen(i)
        axis.semilogy(result.full.t, np.where(worst > 0, worst, np.nan), label=title(result.reduction), **style)
    if layer := max(result.layer for result in comparisons):
        axis.axvspan(0, layer, color="0.92", zorder=0)
    axis.set(xlabel="$t$ (initial layer shaded)" if layer else "$t$", ylabel="relative error")


def plot_convergence(results: Sequence[Convergence]) -> Figure:
    figure, (axis,) = new_figure(1)
    for i, result in enumerate(results):
        measured = f"factor {result.rate:.3g} a step" if result.geometric else f"slope {result.slope:.2f}"
        name = f"{title(result.reduction)}: {'solver error only' if np.isnan(result.slope) else measured}"
        errors = np.maximum(result.errors, 1e-16)
        axis.plot(result.values, errors, "o", color=pen(i)["color"], label=name)
        if np.isfinite([result.slope, result.expected]).all():
            x = result.values if result.geometric else np.log(result.values)
            theory = np.exp(result.expected * (x - x.mean()) + np.log(errors).mean())
            axis.plot(result.values, theory, color="0.5", linewidth=0.8, zorder=1, label="" if i else "theory")
    geometric = results[0].geometric
    axis.set(yscale="log", xscale="linear" if geometric else "log", ylabel="relative error")
    axis.set_xlabel("fast steps $k$" if geometric else label(results[0].parameter))
    ticks = sorted({value for result in results for value in result.values})[:: len(results)]
    axis.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
    axis.minorticks_off()
    axis.legend(frameon=False)
    return figure
