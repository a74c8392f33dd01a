"""What `symred suggest` does with a model that lacks values: it lists the sets of small parameters."""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING

import symred as sr
from symred.cli import options

if TYPE_CHECKING:
    import sympy as sp


def without_values(model: sr.Model) -> list[sp.Symbol]:
    from symred.model.values import floats

    values = floats(model)
    return [p for p in model.parameters if p not in values]


def run(args: argparse.Namespace, model: sr.Model) -> None:
    from symred.export.json.analyses import small_parameters_record
    from symred.printing.names import listing

    found = sr.small_parameters(model, budget=args.budget)
    if len(missing := without_values(model)) < len(model.parameters):
        print(f"There is no value for {listing(missing)}, so the search uses no values.", file=sys.stderr)
    if args.format == "json":
        options.print_json("small_parameters", small_parameters_record(found))
    else:
        print(found)
    if args.output and not found:
        raise sr.ReductionError(f"There is no set of small parameters to write to {args.output}.")
    if args.output:
        options.write(f"{found[0].model!r}\n", options.output_path(args))
