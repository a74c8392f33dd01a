"""Derive the aggregated model on each branch that can attract."""

import argparse
import math
from typing import Any

import symred as sr
from symred.cli import options
from symred.errors import NoReductionError, ReductionError, silenced, warn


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
    chosen = chosen and reductions[0]
    checks = [sr.verify(reduction) for reduction in reductions] if args.verify else []
    others = [b for b in options.all_branches(args, model) if not b.can_attract] if args.all_branches else []
    if args.format == "json":
        _print_json(chosen, reductions, checks, others)
    elif args.format == "latex":
        print("\n\n".join(sr.latex(reduction) for reduction in reductions))
    else:
        blocks = [_block(args, reduction, chosen, len(reductions) > 1) for reduction in reductions]
        blocks = [f"{block}\n\n{check}" for block, check in zip(blocks, checks, strict=False)] or blocks
        print("\n\n".join([*blocks, *map(str, others)]))
    return 0 if all(checks) else 1


def _reductions(args: argparse.Namespace, model: Any) -> tuple[Any, list[Any]]:
    """The reduction that the model's values select, if they do, and those on every branch that can attract."""
    chosen, undecided = None, None
    try:
        chosen = options.unnamed(args, model, args.order, args.branch)
    except ReductionError as problem:
        if args.branch is not None or isinstance(problem, NoReductionError):
            raise
        undecided = problem
    if chosen and chosen.decided_by in ("the assumptions", "the caller"):
        return chosen, [chosen]
    indices = [branch.index for branch in options.all_branches(args, model) if branch.can_attract]
    if undecided and len(indices) < 2:
        raise undecided
    others = [_alternative(args, model, i) for i in indices if not chosen or i != chosen.branch.index]
    return chosen, [reduction for reduction in (chosen, *others) if reduction]


def _alternative(args: argparse.Namespace, model: Any, index: int) -> Any:
    try:
        with silenced():  # its printout says what the values show
            return options.unnamed(args, model, args.order, index)
    except ReductionError as problem:
        warn(f"Branch {index} can attract, but is not shown. {problem}")
        return None


def _block(args: argparse.Namespace, reduction: Any, chosen: Any, several: bool) -> str:
    text = reduction.sheet(frequencies=args.frequencies).text(longest=math.inf)
    mark = f", chosen by {reduction.decided_by}" if reduction is chosen else ""
    return f"=== Branch {reduction.branch.index}{mark} ===\n\n{text}" if several else text


def _print_json(chosen: Any, reductions: list[Any], checks: list[Any], others: list[Any]) -> None:
    from symred.export.json.records import branch_record, reduction_record

    records = [reduction_record(reduction) for reduction in reductions]
    for record, check in zip(records, checks, strict=False):
        record["verified"] = check.ok
    fields = {"chosen": chosen and chosen.branch.index, "reductions": records}
    options.print_json("reduce", fields | {"other_branches": [branch_record(branch) for branch in others]})
