"""Stationary fractions: which get the names nu1, nu2, ..., and which share one."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import sympy as sp

from symred.algebra.abbreviation import is_wide
from symred.algebra.fraction import Frac
from symred.reduction.fast.chart import Chart

PLAIN = 3  # terms and generators; fractions such as s and 1 - s say more than a name would


class Fractions(NamedTuple):
    values: dict[sp.Symbol, Frac]
    partitions: tuple[tuple[int, ...], ...] = ()  # the names, if they are distinct and add up to 1
    aliases: tuple[tuple[str, Frac], ...] = ()  # the label of each fraction that goes by another's name


def normalised(chart: Chart, weights: Mapping[sp.Symbol, Frac], positive: bool) -> Fractions:
    """The weights over their sum. They get names unless they are short functions of the variables."""
    ring, terms = chart.ring, list(weights.values())
    moving = {g for weight in terms for g in ring.involving(weight, chart.variables)}
    if moving and (len(terms) == 2 or all(ring[g].expr in chart.variables for g in moving)):
        whole = chart.names.named(terms, positive) if is_wide(terms) else Frac.sum(terms)
        return Fractions({x: weight / whole for x, weight in weights.items()})
    if not is_wide(terms) and len((whole := Frac.sum(terms)).num) <= 2:
        return named(chart, {x: weight / whole for x, weight in weights.items()}, positive)
    if all(len(weight.num) > 1 for weight in terms):  # each stands twice, above the line and in the sum
        labels = (label.replace("nu", "w", 1) for label in labels_of(chart, weights))
        weights = {x: ring.name([weights[x]], label, positive) for x, label in zip(weights, labels, strict=True)}
        terms = list(weights.values())
    whole = ring.name(terms if is_wide(terms) else [Frac.sum(terms)], "W", positive)
    return named(chart, {x: weight / whole for x, weight in weights.items()}, positive)


def named(chart: Chart, fractions: Mapping[sp.Symbol, Frac], positive: bool) -> Fractions:
    if all(value.size <= PLAIN and not value.den for value in fractions.values()):
        return Fractions(dict(fractions))
    ring, values, aliases = chart.ring, dict(fractions), []
    for (x, value), label in zip(fractions.items(), labels_of(chart, fractions), strict=True):
        if value:
            if (residue := ring.residue(value)) not in chart.fractions:
                chart.fractions[residue] = ring.name([value], label, positive, unique=True)
            values[x] = chart.fractions[residue]
            if ring[values[x].num.gens[0]].label != label:
                aliases.append((label, values[x]))
    members = tuple(value.num.gens[0] for value in values.values() if value)
    return Fractions(values, (members,) if len(set(members)) == len(members) else (), tuple(aliases))


def labels_of(chart: Chart, members: Collection[sp.Symbol]) -> list[str]:
    single = sum(not total.is_state and len(total.gradient) > 1 for total in chart.totals) == 1
    digits = [re.fullmatch(r"\D+(\d+)", x.name) for x in members]
    numbered = single and all(digits) and len({d[1] for d in digits if d}) == len(digits)
    return [f"nu{d[1]}" if numbered and d else f"nu_{x.name.lstrip('#')}" for x, d in zip(members, digits, strict=True)]
