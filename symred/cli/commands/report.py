"""Write the derivation, the plots, the LaTeX and the code as one HTML file."""

import argparse

import symred as sr
from symred.cli import options
from symred.errors import recording


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_options(parser)
    options.add_reduction_options(parser)
    add = parser.add_argument
    add(
        "-o", "--output", metavar="OUT", help="the file to write (default: standard output); a .tex gets the derivation"
    )
    add("--start", choices=["given", "manifold"], default="given", help="where both runs start (default: given)")
    add(
        "--infected", nargs="+", metavar="NAME", help="give the reproduction number of these classes, and results in it"
    )


def run(args: argparse.Namespace) -> None:
    from symred.export.documents.report import html

    path = options.output_path(args) or None
    with recording() as raised:
        model = options.load(args, needs_sizes=not (path and path.lower().endswith(".tex")))
    (reduction,) = options.reductions(args, model, [args.order])
    if path and path.lower().endswith(".tex"):
        options.write(sr.latex(reduction, document=True, infected=options.names(args.infected)), path)
    else:
        options.write(html(reduction, args.start, raised, options.names(args.infected)), path)
