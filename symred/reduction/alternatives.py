"""The reductions on a model's other branches, and several branches as one piecewise model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import sympy as sp

from symred.algebra.expressions import rewrite_sides, substitute
from symred.errors import LimitError, ReductionError, ignoring
from symred.model.mapping import SymbolMap
from symred.printing.names import fresh
from symred.printing.sheet import Section, Sheet, lines
from symred.reduction.blocks import Blocks, options_of
from symred.reduction.branch import Branch, with_definitions
from symred.reduction.conservation import without_laws
from symred.reduction.presentation.compact import Compact
from symred.reduction.reduce import branches, reduce
from symred.reduction.renaming import renamed
from symred.reduction.result import Reduction
from symred.reduction.stages import after

LATE = "A branch that is invariant in the full model is left later than this says. `simulate` allows for that."


def alternatives(reduction: Reduction) -> list[Reduction]:
    """This reduction, and the same on each other branch that can attract and has one. They are derived once."""
    if "_alternatives" not in reduction.__dict__:
        found = [reduction]
        with ignoring():
            for other in () if reduction.branch.among else every_branch(reduction):
                if other.can_attract and other.index != reduction.branch.index:
                    with suppress(ReductionError, LimitError):
                        found.append(_again(reduction, other.index, reduction.order, reduction.method))
        for each in found:
            each.__dict__["_alternatives"] = found
    return reduction.__dict__["_alternatives"]


def alternatives_near(reduction: Reduction, values: Mapping[sp.Symbol, float]) -> list[Reduction]:
    """Of too many branches to list, only the one that these values of the states and parameters choose is derived."""
    if reduction.branch.among and isinstance(blocks := options_of(reduction.form, reduction.keep), Blocks):
        with ignoring(), suppress(ReductionError, LimitError):
            if (index := blocks.index_at(values, reduction.branch.index)) != reduction.branch.index:
                other = _again(reduction, index, reduction.order, reduction.method)
                return [reduction, replace(other, decided_by=reduction.decided_by)]
    return alternatives(reduction)


def every_branch(reduction: Reduction) -> tuple[Branch, ...]:
    if reduction.is_exact:
        return (reduction.branch,)
    if "_branches" not in reduction.__dict__:
        with ignoring():
            reduction.__dict__["_branches"] = branches(reduction.full, keep=reduction.keep)
    return reduction.__dict__["_branches"]


def at_order(reduction: Reduction, order: int) -> Reduction:
    with ignoring():
        return replace(_again(reduction, reduction.branch.index, order, "series"), decided_by=reduction.decided_by)


def _again(reduction: Reduction, index: int, order: int, method: str) -> Reduction:
    if reduction.is_exact:
        return reduction
    if isinstance(reduction.before, Reduction):
        other = without_laws(_again(reduction.before, index, order, method), reduction.spared)
    else:
        other = reduce(reduction.full, order, method, keep=reduction.keep, branch=index)
        other = after(reduction.earlier, other) if reduction.earlier else other
    return renamed(other, {old: new for old, new in reduction.names.items() if old in other.globals})


def piecewise(reductions: Sequence[Reduction]) -> Compact | None:
    """Each branch where its conditions hold, and the last one elsewhere. None if their slow variables differ."""
    first = reductions[0]
    shared = all(r.branch.coordinates == first.branch.coordinates and not r.compact.constraints for r in reductions)
    if not shared or not all(r.verdict == "conditional" and r.branch.compact_conditions for r in reductions[:-1]):
        return None
    definitions: dict[sp.Symbol, sp.Expr] = {}
    pieces = []
    for r in reductions:
        own: dict[sp.Symbol, sp.Expr] = {}
        for name, value in {**r.branch.compact.definitions, **r.compact.definitions}.items():
            value, taken = substitute(value, own), {*first.full.names, *map(str, definitions)}
            own[name] = (
                name if definitions.get(name, value) == value else sp.Symbol(fresh([f"{name}_{r.branch.index}"], taken))
            )
            definitions[own[name]] = value
        tests = [rewrite_sides(test, partial(substitute, values=own)) for test in r.branch.compact_conditions]
        pieces.append((r.compact, own, sp.true if r is reductions[-1] else sp.And(*tests)))

    def joined(part: str) -> SymbolMap[sp.Expr]:
        formulas = getattr(first.compact, part)
        cases = {x: [(substitute(getattr(c, part)[x], own), test) for c, own, test in pieces] for x in formulas}
        return SymbolMap({x: sp.Piecewise(*values) for x, values in cases.items()}, formulas.kind)

    return replace(
        first.compact, definitions=SymbolMap(definitions), manifold=joined("manifold"), equations=joined("equations")
    )


def piecewise_sheet(reductions: Sequence[Reduction]) -> Sheet | None:
    if (compact := piecewise(reductions)) is None:
        return None
    moving = {x: value for x, value in compact.manifold.items() if x != value}
    sections = [
        Section("Fast states", lines("equals", moving)),
        Section("Piecewise aggregated system", lines(compact.equations.kind or "gives", compact.equations), (LATE,)),
    ]
    return Sheet(with_definitions(sections, compact), compact.varying(compact.equations), compact.eps)
