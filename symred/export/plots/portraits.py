"""Phase portraits, phase lines and cobwebs of a system in one or two variables."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from symred.analysis.dynamics import dynamics_of
from symred.analysis.equilibria.listing import Equilibria, equilibria_of
from symred.export.plots.figures import COLOURS, Style, Variables, dots, label, new_figure
from symred.export.plots.phase_space import INSTEAD, Field, PhaseSpace, Ranges, run_of, window_of
from symred.numerics.description import System
from symred.numerics.functions import Values, lambdify

CELLS, IMPLICIT_CELLS = 321, 41  # across a plane; an implicit root is solved for at each point
SAMPLES, IMPLICIT_SAMPLES = 1001, 201  # along a line
ARROWS = 16
GUIDE: Style = {"color": "0.45", "linewidth": 0.8}
RUN: Style = {"color": "0.1", "linewidth": 1.0, "zorder": 3}
MARK: Style = {"clip_on": False, "zorder": 5}
LEGEND: Style = {"fontsize": 9, "columnspacing": 1.2, "handletextpad": 0.5}


def plot_portrait(
    system: System,
    variables: Variables,
    *,
    params: Values,
    initial: Values,
    repeat: int | None,
    until: float | None,
    ranges: Ranges,
) -> Figure:
    dynamics = dynamics_of(system, params, initial, repeat)
    dynamics.require_autonomous(f"A portrait would change with time. {INSTEAD}")
    space, found = PhaseSpace(dynamics, variables), equilibria_of(dynamics)
    numeric, size = lambdify(system, params=params, initial=initial, repeat=repeat), len(space.names)
    only_iterates = dynamics.discrete and size == 2
    run = run_of(numeric, until, found, required=only_iterates or bool(initial) or until is not None)
    path = np.empty((0, size)) if run is None else space.coordinates(run)
    window = window_of(space, found, path, ranges)
    figure, (axis,) = new_figure(1)
    figure.set_size_inches(5.5, 4.0 if size == 1 and not dynamics.discrete else 5.2)
    axis.set(xlim=window[0], xlabel=label(space.names[0], space.names))
    with np.errstate(all="ignore"):
        (_plane if size == 2 else _cobweb if dynamics.discrete else _phase_line)(axis, space, window, path)
    _equilibria(axis, space, window, found)
    entries = dict(zip(*axis.get_legend_handles_labels()[::-1], strict=True))
    figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=4, frameon=False, **LEGEND)
    return figure


def _equilibria(axis: Axes, space: PhaseSpace, window: np.ndarray, found: Equilibria) -> None:
    for point in sorted(found, key=lambda point: (not point.holds, not point.stable)):
        place = space.coordinates(point.state)
        if _within(window, place):
            height = place[-1] if len(place) == 2 or space.dynamics.discrete else 0.0
            kind = "stable" if point.stable else "unstable" if point.hyperbolic else "not hyperbolic"
            colour, name = ("black", kind) if space.is_on_branch(point) else ("0.6", "off the branch")
            face, fill = "white" if kind == "unstable" else colour, "full" if point.hyperbolic else "left"
            axis.plot(place[0], height, "o", ms=7, mec=colour, mfc=face, mfcalt="w", fillstyle=fill, label=name, **MARK)


def _within(window: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.asarray(((window[:, 0] <= points) & (points <= window[:, 1])).all(axis=-1))


def _start(axis: Axes, x: float, y: float) -> None:
    (left, right), (bottom, top) = axis.get_xlim(), axis.get_ylim()
    if left <= x <= right and bottom <= y <= top:
        axis.plot(x, y, "D", ms=5, color=COLOURS[2], label="start", **MARK)


def _shade(axis: Axes, space: PhaseSpace, grid: np.ndarray, field: Field) -> None:
    regions = [(~field.feasible, "not feasible", "0.8"), (field.feasible & ~field.holds, "branch not valid", "0.91")]
    for region, name, grey in regions:
        if not region.any():
            continue
        if len(space.names) == 2:
            smooth = gaussian_filter(region.astype(float), 1.2, mode="nearest")  # or the edge shows the cells
            axis.contourf(grid[..., 0], grid[..., 1], smooth, [0.5, 1.5], colors=[grey], zorder=0)
        else:
            strip = axis.get_xaxis_transform()
            axis.fill_between(grid[0, :, 0], 0, 1, where=region[0], color=grey, lw=0, transform=strip, zorder=0)
        axis.fill([], [], color=grey, label=name)


# One variable


def _graph(axis: Axes, space: PhaseSpace, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The states across the window, and the change at each where it is valid."""
    grid = space.grid(window, IMPLICIT_SAMPLES if space.dynamics.description.roots else SAMPLES)
    field = space.field(grid)
    _shade(axis, space, grid, field)
    return grid[0, :, 0], field.valid[0, :, 0]


def _curve(axis: Axes, x: np.ndarray, y: np.ndarray, name: str) -> None:
    """It is broken at poles and jumps."""
    jumps = abs(np.diff(y, prepend=y[0])) > 0.2 * np.ptp(axis.get_ylim())
    axis.plot(x, np.where(jumps, np.nan, y), color=COLOURS[0], linewidth=1.8, label=name)


def _phase_line(axis: Axes, space: PhaseSpace, window: np.ndarray, path: np.ndarray) -> None:
    x, rate = _graph(axis, space, window)
    known = np.append(rate[np.isfinite(rate)], 0.0)
    known = known[abs(known) <= 5 * np.quantile(abs(known), 0.9)]  # a pole must not flatten the rest
    room = 0.08 * np.ptp(known) or 1.0
    axis.set(ylim=(known.min() - room, known.max() + room), ylabel=_rate(space, 0))
    axis.axhline(0, **GUIDE)
    _curve(axis, x, rate, _rate(space, 0))
    signs = np.sign(np.nan_to_num(rate))
    for stretch in np.split(np.arange(len(x)), np.flatnonzero(np.diff(signs)) + 1):
        if (sign := signs[stretch[0]]) and len(stretch) > len(x) / 25:
            places = np.linspace(x[stretch[0]], x[stretch[-1]], 3 + 5 * len(stretch) // len(x))[1:-1]
            axis.plot(places, 0 * places, ">" if sign > 0 else "<", color=GUIDE["color"], zorder=3)
    if len(path):
        _start(axis, path[0, 0], 0.0)


def _cobweb(axis: Axes, space: PhaseSpace, window: np.ndarray, path: np.ndarray) -> None:
    (low, high), (x, change) = window[0], _graph(axis, space, window)
    name, hump = axis.get_xlabel(), np.nanmax(np.append(x + change, high))
    axis.set(ylim=(low, min(hump + 0.03 * (hump - low), 2 * high - low)))
    step = space.dynamics.description.step
    axis.set(xlabel=f"{name}$(t)$", ylabel=f"{name}$(t + {1 if step == 1 else label(step).strip('$')})$")
    axis.plot(window[0], window[0], label="diagonal", **GUIDE)
    _curve(axis, x, x + change, "map")
    if len(path):
        corners = np.repeat(path[:, 0], 2)
        web: Style = {"color": COLOURS[1], "linewidth": 0.7, "alpha": 1 if len(path) < 40 else 0.55}
        axis.plot(corners[:-1], np.append(low, corners[2:]), label="cobweb", **web)
        axis.plot(path[:-1, 0], path[1:, 0], label="iterates", **dots(web | {"alpha": 1, "linewidth": 1.4}, len(path)))
        _start(axis, path[0, 0], low)


def _rate(space: PhaseSpace, index: int) -> str:
    name = label(space.names[index], space.names)
    return f"$d{name[1:-1]}/dt$" if name.startswith("$") else f"d{name}/dt"


# Two variables


def _plane(axis: Axes, space: PhaseSpace, window: np.ndarray, path: np.ndarray) -> None:
    axis.set(ylim=window[1], ylabel=label(space.names[1], space.names))
    grid = space.grid(window, IMPLICIT_CELLS if space.dynamics.description.roots else CELLS)
    field = space.field(grid)
    _shade(axis, space, grid, field)
    if space.dynamics.discrete:
        _iterates(axis, path)
    else:
        _directions(axis, window, grid, field)
        for k, dashes in enumerate(("-", (0, (4, 1.5)))):
            look: Style = {"color": COLOURS[k], "linestyle": dashes, "linewidth": 1.8, "zorder": 2.6, "clip_on": False}
            for line in (*_nullclines(axis, space, grid, field, k), *_edges(space, window, field, k)):
                axis.plot(*line.T, label=f"{_rate(space, k)} = 0", **look)
        _orbit(axis, window, path)
    if len(path):
        _start(axis, *path[0])


def _iterates(axis: Axes, path: np.ndarray) -> None:
    """Their colour gives their order."""
    (x, y), size = path.T, dots({"linewidth": 1.8}, len(path))["markersize"]
    points = axis.scatter(x, y, c=np.arange(len(path)), s=size**2, cmap="viridis_r", linewidths=0, zorder=3)
    axis.figure.colorbar(points, ax=axis, label="step", shrink=0.6, aspect=25)


def _directions(axis: Axes, window: np.ndarray, grid: np.ndarray, field: Field) -> None:
    """Arrows of one length, since speeds differ by orders of magnitude."""
    places = np.rint((np.arange(ARROWS) + 0.5) * (len(grid) - 1) / ARROWS).astype(int)
    points, rates = (values[np.ix_(places, places)].reshape(-1, 2) for values in (grid, field.valid))
    arrows = rates / np.linalg.norm(rates / np.diff(window).T, axis=1, keepdims=True) * 0.55 / ARROWS
    kept = np.isfinite(arrows).all(axis=1)
    look: Style = {"color": "0.68", "width": 0.0028, "headwidth": 4.5, "pivot": "middle"}
    axis.quiver(*points[kept].T, *arrows[kept].T, angles="xy", scale_units="xy", scale=1, **look)


def _nullclines(axis: Axes, space: PhaseSpace, grid: np.ndarray, field: Field, k: int) -> Iterator[np.ndarray]:
    """A rate also changes sign at a pole or a jump, but only at a zero is it smaller than on both sides."""
    rate = np.ma.masked_invalid(field.valid[..., k])
    if not ((rate < 0).any() and (rate > 0).any()):
        return
    contours = axis.contour(grid[..., 0], grid[..., 1], rate, [0.0])
    (path,) = contours.get_paths()  # `allsegs` has another shape in Matplotlib 3.8.0
    starts = np.flatnonzero(np.asarray(path.codes) == path.MOVETO)
    lines = [line for line in np.split(np.asarray(path.vertices), starts) if len(line) > 1]
    contours.remove()
    steps = 2 * np.diag(grid[1, 1] - grid[0, 0])
    for line in lines:
        beside = [np.fmin(*(abs(space.change(line + side * step)[:, k]) for side in (1, -1))) for step in steps]
        zero = abs(space.change(line)[:, k]) <= 0.25 * np.fmax(*beside)
        if (zero[1:] & zero[:-1]).any():
            yield np.where(zero[:, None], line, np.nan)


def _edges(space: PhaseSpace, window: np.ndarray, field: Field, k: int) -> Iterator[np.ndarray]:
    """The axes on which a rate vanishes, as where a species is absent. No change of sign shows those."""
    for across, holds in enumerate((field.holds[:, 0], field.holds[0])):
        line = np.linspace(window[:, 0], window[:, 1], len(holds))
        line[:, across] = 0.0
        rate = space.change(line)[holds, k] if window[across, 0] == 0 else np.empty(0)
        if np.isfinite(rate).sum() > 1 and not np.nan_to_num(rate).any():
            yield np.where(holds[:, None], line, np.nan)


def _orbit(axis: Axes, window: np.ndarray, path: np.ndarray) -> None:
    if not len(path):
        return
    axis.plot(*path.T, label="run", **RUN)
    inside = _within(window, path[1:])
    length = np.cumsum(np.linalg.norm(np.diff(path, axis=0) / np.diff(window).T, axis=1) * inside)
    head = {"arrowstyle": "-|>", "color": RUN["color"], "shrinkA": 0, "shrinkB": 0, "lw": 0, "mutation_scale": 13}
    for i in np.searchsorted(length, [far for far in (0.15, 0.6, 1.4) if len(length) and far < length[-1] - 0.05]):
        axis.annotate("", path[i + 1], path[i], arrowprops=head, zorder=3)
