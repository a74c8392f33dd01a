"""The results of the analyses as fields for JSON."""

from collections.abc import Mapping
from typing import Any

from symred.analysis.bifurcations.diagram import Bifurcations
from symred.analysis.equilibria.listing import Equilibria, Equilibrium
from symred.analysis.periodic.averages import Summary
from symred.analysis.periodic.orbits import PeriodicOrbit
from symred.analysis.thresholds.invasion import Invasion


def _fields(result: Any, names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names.split()}


def equilibria_record(result: Equilibria) -> dict[str, Any]:
    return _fields(result, "complete notes") | {"points": list(map(_equilibrium, result))}


def _equilibrium(point: Equilibrium) -> dict[str, Any]:
    fields = _fields(point, "state lifted stable hyperbolic holds formulas conditions notes")
    return fields | {"eigenvalues": list(map(complex, point.eigenvalues))}


def bifurcations_record(result: Bifurcations) -> dict[str, Any]:
    points = [
        _fields(b, "kind value state lifted period holds") | {"eigenvalue": complex(b.eigenvalue)} for b in result
    ]
    curves = [_fields(curve, "stable holds values series") for curve in result.curves]
    return _fields(result, "parameter interval notes") | {"points": points, "curves": curves}


def orbit_record(result: PeriodicOrbit) -> dict[str, Any]:
    fields = _fields(result, "period state lifted stable hyperbolic notes t")
    return fields | {"multipliers": list(map(complex, result.multipliers)), "series": result.trajectory.series}


def invasion_record(result: Invasion) -> dict[str, Any]:
    return _fields(result, "invaders invades number exponent resident period notes")


def averages_record(result: Mapping[Any, Summary]) -> dict[Any, Any]:
    return {name: summary._asdict() for name, summary in result.items()}
