"""The results of the analyses as fields for JSON."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy as sp

from symred.analysis.bifurcations.diagram import Bifurcations
from symred.analysis.equilibria.listing import Equilibria
from symred.analysis.equilibria.outcomes import Outcomes
from symred.analysis.equilibria.point import Equilibrium
from symred.analysis.formulas.threshold import Threshold
from symred.analysis.periodic.averages import Summary
from symred.analysis.periodic.orbits import PeriodicOrbit
from symred.analysis.small_parameters.result import SmallParameters
from symred.analysis.suggest.results import Suggestions
from symred.analysis.thresholds.invasion import Invasion
from symred.export.json.records import Record, attributes


def _equilibria(result: Equilibria) -> Record:
    return attributes(result, "complete scope notes") | {"points": list(map(_equilibrium, result))}


def _equilibrium(point: Equilibrium) -> Record:
    fields = attributes(point, "state lifted stable hyperbolic holds formulas conditions notes branch centre")
    named = "formulas lifted definitions totals constraints existence conditions verdict reason sufficient at_order_one"
    compact = point.compact and attributes(point.compact, named)
    return fields | {"eigenvalues": list(map(complex, point.eigenvalues)), "compact": compact}


def _outcomes(result: Outcomes) -> Record:
    regions = [
        attributes(row, "compact definitions")
        | {side: list(map(result.equilibria.index, getattr(row, side))) for side in ("stable", "undecided")}
        for row in result
    ]
    return attributes(result, "complete notes") | {
        "regions": regions,
        "points": list(map(_equilibrium, result.equilibria)),
    }


def threshold_record(result: Threshold) -> Record:
    names = "number exponent conditions provided F V new resident period periodic constraints totals definitions"
    return attributes(result, names)


def _bifurcations(result: Bifurcations) -> Record:
    points = [
        attributes(b, "kind value state lifted period holds") | {"eigenvalue": complex(b.eigenvalue)} for b in result
    ]
    curves = [attributes(curve, "stable holds values series") for curve in result.curves]
    return attributes(result, "parameter interval notes") | {"points": points, "curves": curves}


def _orbit(result: PeriodicOrbit) -> Record:
    fields = attributes(result, "period state lifted stable hyperbolic notes t")
    return fields | {"multipliers": list(map(complex, result.multipliers)), "series": result.trajectory.series}


def _invasion(result: Invasion) -> Record:
    own, fields = result.compact, attributes(result, "invaders invades number exponent resident period notes")
    if not isinstance(result.exponent, float):  # the model language has no integrals
        named = {"number": own.number, "exponent": own.exponent}
        fields |= {key: None if value is None else own.in_parameters(value, means=True) for key, value in named.items()}
    return fields | {"compact": threshold_record(own)}


def _averages(result: Mapping[sp.Symbol, Summary]) -> Record:
    return {str(name): summary._asdict() for name, summary in result.items()}


RECORDS: dict[str, Callable[[Any], Record]] = {
    "equilibria": _equilibria, "bifurcations": _bifurcations, "orbit": _orbit, "invasion": _invasion,
    "averages": _averages, "outcomes": _outcomes,
}  # fmt: skip


def suggestions_record(result: Suggestions, states: Sequence[sp.Symbol]) -> Record:
    each = "size roots error errors layer since drift numbers warnings fast_species fast_reactions fast_in_totals"
    items, closest = (
        [attributes(s, each) | {"model": repr(s.model)} for s in found] for found in (result, result.closest)
    )
    fields = attributes(result, "tolerance until time_scales trials budget exhausted notes variables independent")
    return fields | {"states": states, "suggestions": items, "closest": closest}


def small_parameters_record(result: SmallParameters) -> Record:
    each = "parameters rescaled size variables verdict reason conditions branch"
    sets = [attributes(item, each) | {"model": repr(item.model)} for item in result]
    return attributes(result, "candidates totals complete budget notes") | {"sets": sets}
