"""Propose which species or reactions to treat as fast."""

from __future__ import annotations

import argparse
import shlex
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import symred as sr
from symred.cli import options, small_parameters

if TYPE_CHECKING:
    from symred.analysis.suggest.results import Suggestion


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_options(parser)
    options.add_format_option(parser)
    add = parser.add_argument
    add("--tolerance", type=options.positive, default=0.05, help="the largest relative error (default: 0.05)")
    add("--variables", nargs="+", metavar="NAME", help="the states or abbreviations that matter (default: all states)")
    add("--budget", type=options.positive, default=40, metavar="SECONDS", help="of processor time (default: 40)")
    add("-o", "--output", metavar="OUT", help="write the smallest suggestion as a model file, ready to reduce")


def run(args: argparse.Namespace) -> None:
    model = cast("sr.Model", options.load(args, needs_sizes=True))  # suggest refuses a map
    if small_parameters.without_values(model):
        small_parameters.run(args, model)
        return
    variables = args.variables and options.names(args.variables)
    suggestions = sr.suggest(model, tolerance=args.tolerance, variables=variables, budget=args.budget)
    if args.format == "json":
        from symred.export.json.analyses import suggestions_record

        options.print_json("suggest", suggestions_record(suggestions, model.states))
    else:
        print(suggestions)
        if suggestions:
            print(f"\nTo reduce the first:\n  {_next_step(args, model, suggestions[0])}")
    if args.output and not suggestions:
        raise sr.ReductionError(f"There is no suggestion to write to {args.output}. Try a larger --tolerance.")
    if args.output:
        options.write(f"{suggestions[0].model!r}\n", args.output)


def _next_step(args: argparse.Namespace, model: sr.Model, suggestion: Suggestion) -> str:
    from symred.analysis.suggest.results import equations_left

    method = ["--method", "conservation"] if suggestion.size < equations_left(suggestion.reduction) else []
    if args.output:  # that method passes over a file's own marks
        marks = _flags(suggestion.fast_species, suggestion.fast_reactions) if method else []
        return shlex.join(["symred", "reduce", args.output, *method, *marks])
    if suggestion.fast_reactions and not model.reactions:
        return "its reactions are terms of the equations, so write it to a file with --output, and reduce that"
    words = ["symred", "reduce", args.file]
    for name, value in args.set:
        words += ["--set", f"{name}={value}"]
    if model.formal or args.ignore_fast:
        words.append("--ignore-fast")
    if suggestion.numbers:
        words.append("--numbers")
    elif args.numbers is not None:
        words += ["--numbers", *args.numbers]
    species, reactions, totals = suggestion.marks
    return shlex.join([*words, *method, *_flags(species, reactions, [f"{x}={name}" for x, name in totals.items()])])


def _flags(*marks: Sequence[object]) -> list[str]:
    flags = "--fast-species", "--fast-reactions", "--fast-in-totals"
    return [str(word) for flag, names in zip(flags, marks, strict=False) if names for word in (flag, *names)]
