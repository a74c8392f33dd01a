"""`plot`: a figure for a system or any numeric result."""

import os
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from symred.analysis.bifurcations.diagram import Bifurcations
from symred.analysis.equilibria.listing import Equilibria
from symred.analysis.periodic.orbits import PeriodicOrbit
from symred.analysis.sweeps.grid import Sweep
from symred.errors import ModelError
from symred.export.plots.analyses import plot_bifurcations, plot_equilibria, plot_orbits
from symred.export.plots.figures import Variables, save
from symred.export.plots.phase_space import Ranges
from symred.export.plots.portraits import plot_portrait
from symred.export.plots.solutions import plot_comparisons, plot_convergence, plot_trajectories
from symred.export.plots.sweeps import plot_sweep
from symred.model.general import any_size
from symred.numerics.comparison import Comparison
from symred.numerics.convergence import Convergence
from symred.numerics.description import System
from symred.numerics.functions import Values
from symred.numerics.simulation import Trajectory
from symred.printing.names import listing

Result = Trajectory | Comparison | Convergence | PeriodicOrbit | Bifurcations | Equilibria | Sweep


@any_size()
def plot(
    result: System | Result | Sequence[Result],
    path: str | os.PathLike[str] | None = None,
    *,
    kind: str = "all",
    variables: Variables = None,
    params: Values = None,
    initial: Values = None,
    repeat: int | None = None,
    until: float | None = None,
    ranges: Ranges = None,
) -> Figure:
    """Draw the portrait of a system in one or two variables, or a numeric result, or several of one type together.

    Args:
        result: A model or a reduction, for its phase portrait, phase line or cobweb. Or the result of `simulate`,
            `compare`, `convergence`, `periodic_orbit`, `bifurcations`, `equilibria` or `sweep`.
        path: A .png, .pdf, .svg, .eps or .jpg file to which the figure is also saved.
        kind: For simulations, comparisons and periodic orbits: "series", "error", "phase" or "all".
        variables: The names of what to show. The first two span the phase plane.
        params, initial, repeat, until: For a system, as in `simulate`.
        ranges: For a system, the least and greatest value to show of a variable, such as {"x": (0, 5)}.

    Returns:
        A Matplotlib figure. It belongs to pyplot only if that has been imported.

    Example:
        >>> import symred as sr
        >>> run = sr.simulate(sr.parse("x' = -x\\ninit x = 1"), 5)
        >>> sr.plot(run, "decay.png").axes[0].get_ylabel()
        '$x$'
        >>> sr.plot(sr.parse("x' = x*(1 - x)")).axes[0].get_ylabel()
        '$dx/dt$'
    """
    variables = [variables] if isinstance(variables, str) else variables
    values: dict[str, Any] = {"params": params, "initial": initial, "repeat": repeat, "until": until, "ranges": ranges}
    if isinstance(result, System):
        if kind not in ("all", "phase"):
            raise ModelError(f"A system is drawn as its portrait. For kind={kind!r}, plot a run or a comparison.")
        figure = plot_portrait(result, variables, **values)
    elif given := [f"{name}=" for name, value in values.items() if value is not None]:
        raise ModelError(f"Only the portrait of one model or reduction takes {listing(given)}.")
    else:
        figure = _figure(list(result) if isinstance(result, list | tuple) else [result], kind, variables)
    if path is not None:
        save(figure, path)
    return figure


def _figure(results: list[Any], kind: str, variables: Variables) -> Figure:
    types = {type(result) for result in results}
    if types == {Comparison}:
        return plot_comparisons(results, kind, variables)
    if results and all(isinstance(result, Trajectory) for result in results):
        return plot_trajectories(results, kind, variables)
    if types == {Convergence}:
        return plot_convergence(results)
    if types == {PeriodicOrbit}:
        return plot_orbits(results, kind, variables)
    if types == {Bifurcations}:
        return plot_bifurcations(results, variables)
    if types == {Equilibria}:
        return plot_equilibria(results, variables)
    if types == {Sweep}:
        return plot_sweep(results, variables)
    raise ModelError(
        "plot takes one model or reduction, a numeric result such as that of sr.simulate or sr.compare, "
        "or a list of results of one kind."
    )
