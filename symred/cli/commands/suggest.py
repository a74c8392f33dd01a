"""Propose which species or reactions to treat as fast."""

import argparse
import shlex
from typing import Any

import symred as sr
from symred.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_options(parser)
    options.add_format_option(parser)
    add = parser.add_argument
    add("--tolerance", type=options.positive, default=0.05, help="the largest relative error (default: 0.05)")
    add("--budget", type=options.positive, default=40, metavar="SECONDS", help="of processor time (default: 40)")
    add(
        "-o",
        "--output",
        metavar="OUT",
        help="write the smallest suggestion as a model file, marked and ready to reduce",
    )


def run(args: argparse.Namespace) -> None:
    from symred.export.files import write_whole

    model = options.load(args)
    found = sr.suggest(model, tolerance=args.tolerance, budget=args.budget)
    if args.format == "json":
        fields = {
            name: getattr(found, name) for name in "tolerance until time_scales trials budget exhausted notes".split()
        }
        options.print_json("suggest", fields | {"states": model.states, "suggestions": list(map(_record, found))})
    else:
        print(found)
        if found:
            print(f"\nTo reduce the first:\n  {_next_step(args, model, found[0])}")
    if args.output and not found:
        raise sr.ReductionError(f"There is no suggestion to write to {args.output}. Try a larger --tolerance.")
    if args.output:
        write_whole(args.output, f"{found[0].model!r}\n")


def _record(suggestion: Any) -> dict[str, Any]:
    fields = {
        name: getattr(suggestion, name)
        for name in "size error errors since numbers fast_species fast_reactions".split()
    }
    return fields | {"model": repr(suggestion.model)}


def _next_step(args: argparse.Namespace, model: Any, suggestion: Any) -> str:
    if args.output:
        return shlex.join(["symred", "reduce", args.output])
    if suggestion.fast_reactions and not model.reactions:
        return "its reactions are terms of the equations, so write it to a file with --output, and reduce that"
    words = [
        "symred",
        "reduce",
        args.file,
        *[word for name, value in args.set for word in ("--set", f"{name}={value}")],
    ]
    words += ["--ignore-fast"] * (model.formal or args.ignore_fast)
    words += ["--numbers"] if suggestion.numbers else [] if args.numbers is None else ["--numbers", *args.numbers]
    for flag, names in (("--fast-species", suggestion.fast_species), ("--fast-reactions", suggestion.fast_reactions)):
        words += [flag, *map(str, names)] * bool(names)
    return shlex.join(words)
