"""Derive the aggregated model on each branch that can attract."""

from __future__ import annotations

import argparse
import math

import symred as sr
from symred.cli import options
from symred.errors import NoReductionError, ReductionError, ignoring, warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_options(parser)
    options.add_reduction_options(parser)
    options.add_format_option(parser, "latex")
    parser.add_argument("--frequencies", action="store_true", help="also show the fast equilibrium as fractions")
    parser.add_argument("--all-branches", action="store_true", help="also list the branches that cannot attract")
    parser.add_argument("--verify", action="store_true", help="check the invariance equation at random points")


def run(args: argparse.Namespace) -> int:
    model = options.load(args)
    chosen, reductions = _reductions(args, model)
    reductions = options.with_names(args, reductions)
    checks = [sr.verify(reduction) if args.verify else None for reduction in reductions]
    branches = sr.branches(model, keep=options.names(args.keep)) if args.all_branches else ()
    others = [branch for branch in branches if not branch.can_attract]
    if args.format == "json":
        from symred.export.json.records import branch_record, reduction_record

        records = list(map(reduction_record, reductions, checks))
        rest = list(map(branch_record, others))
        options.print_json("reduce", {"chosen": chosen, "reductions": records, "other_branches": rest})
    elif args.format == "latex":
        options.write("\n\n".join(sr.latex(reduction) for reduction in reductions) + "\n")
    else:
        blocks = []
        for reduction, check in zip(reductions, checks, strict=True):
            if len(reductions) > 1:
                mark = f", chosen by {reduction.decided_by}" if reduction.branch.index == chosen else ""
                blocks.append(f"=== Branch {reduction.branch.index}{mark} ===")
            blocks.append(reduction.sheet(frequencies=args.frequencies).text(longest=math.inf))
            if check is not None:
                blocks.append(str(check))
        print("\n\n".join([*blocks, *_as_one(reductions), *map(str, others)]))
    return 1 if args.verify and not all(checks) else 0


def _as_one(reductions: list[sr.Reduction]) -> list[str]:
    from symred.reduction.alternatives import piecewise_sheet

    sheet = piecewise_sheet(reductions) if len(reductions) > 1 and not options.is_general(reductions[0]) else None
    return [f"=== The branches together ===\n\n{sheet.text(longest=math.inf)}"] if sheet else []


def _is_unlisted(branch: object) -> bool:
    """Whether it is one of too many to print."""
    return isinstance(branch, sr.Branch) and branch.among > 0


def _reductions(args: argparse.Namespace, model: sr.Model | sr.DiscreteModel) -> tuple[int | None, list[sr.Reduction]]:
    """The branch that the model's values select, if they do, and the reduction on every branch that can attract."""
    chosen, reductions, undecided = None, [], None
    try:
        first = options.unnamed(args, model, args.order, args.branch)
        chosen, reductions = first.branch.index, [first]
        if first.decided_by in ("the assumptions", "the caller") or _is_unlisted(first.branch):
            return chosen, reductions
    except ReductionError as problem:
        if args.branch is not None or isinstance(problem, NoReductionError):
            raise
        undecided = problem
    listed = sr.branches(model, keep=options.names(args.keep))
    indices = [b.index for b in listed if b.can_attract]
    if undecided and (len(indices) < 2 or _is_unlisted(listed[0])):
        raise undecided
    for index in (index for index in indices if index != chosen):
        try:
            with ignoring():  # its printout says what the values show
                reductions.append(options.unnamed(args, model, args.order, index))
        except ReductionError as problem:
            warn(f"Branch {index} can attract, but is not shown. {problem}")
    return chosen, reductions
