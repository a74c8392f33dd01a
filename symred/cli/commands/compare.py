"""Run the reduced model beside the full one."""

import argparse

import symred as sr
from symred.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_options(parser)
    options.add_reduction_options(parser, several_orders=True)
    options.add_format_option(parser)
    add = parser.add_argument
    add("--start", choices=["given", "manifold"], default="given", help="where both start (default: given)")
    add("--plot", metavar="FILE", help="draw the comparison to a .png, .pdf or .svg file")
    add("--convergence", action="store_true", help="also fit how the error falls with eps, or with the fast steps")


def run(args: argparse.Namespace) -> None:
    model = options.load(args)
    reductions = options.reductions(args, model, args.order)
    results = [sr.compare(reduction, start=args.start) for reduction in reductions]
    fits = [sr.convergence(reduction, start=args.start) if args.convergence else None for reduction in reductions]
    if args.plot:
        sr.plot(results, args.plot)
    if args.format == "json":
        from symred.export.json.records import comparison_record

        options.print_json("compare", {"comparisons": list(map(comparison_record, results, fits))})
        return
    print(f"{max(reductions, key=lambda reduction: reduction.order)}\n")
    print(f"Largest relative error against the full model, up to t = {results[0].full.t[-1]:g}")
    for result, fit in zip(results, fits, strict=True):
        worst = max(result.errors, key=result.errors.__getitem__)
        after = f" after the initial layer, t > {result.layer:.2g}" if result.layer else ""
        finding = f". {fit.finding}" if fit else ""
        print(f"  order {result.reduction.order}: {result.error:.2g} (in {worst}{after}){finding}")
