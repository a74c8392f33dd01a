"""`plot`: a figure for any numeric result."""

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
from symred.export.plots.solutions import plot_comparisons, plot_convergence, plot_trajectories
from symred.export.plots.sweeps import plot_sweep
from symred.numerics.comparison import Comparison
from symred.numerics.convergence import Convergence
from symred.numerics.simulation import Trajectory

Result = Trajectory | Comparison | Convergence | PeriodicOrbit | Bifurcations | Equilibria | Sweep


def plot(
    result: Result | Sequence[Result],
    path: str | os.PathLike[str] | None = None,
    *,
    kind: str = "all",
    variables: Variables = None,
) -> Figure:
    """Draw a numeric result, or several of one type together.

    Args:
        result: From `simulate`, `compare`, `convergence`, `periodic_orbit`, `bifurcations`, `equilibria` or `sweep`.
        path: A .png, .pdf, .svg, .eps or .jpg file to which the figure is also saved.
        kind: For simulations, comparisons and periodic orbits: "series", "error", "phase" or "all".
        variables: The names of what to show. The first two span the phase plane.

    Returns:
        A Matplotlib figure. It belongs to pyplot only if that has been imported.

    Example:
        >>> import symred as sr
        >>> run = sr.simulate(sr.parse("x' = -x\\ninit x = 1"), 5)
        >>> sr.plot(run, "decay.png").axes[0].get_ylabel()
        '$x$'
    """
    results = list(result) if isinstance(result, list | tuple) else [result]
    figure = _figure(results, kind, [variables] if isinstance(variables, str) else variables)
    if path is not None:
        save(figure, path)
    return figure


def _figure(results: list[Any], kind: str, variables: Variables) -> Figure:
    types = {type(result) for result in results}
    if types == {Comparison}:
        return plot_comparisons(results, kind, variables)
    if types == {Trajectory}:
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
    raise ModelError("plot takes a numeric result, such as that of sr.simulate or sr.compare, or a list of one kind.")
