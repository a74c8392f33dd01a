"""Write the derivation, the plots, the LaTeX and the code as one HTML file."""

import argparse
from pathlib import Path

from symred.cli import options
from symred.errors import ExportError, recording


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_options(parser)
    options.add_reduction_options(parser)
    add = parser.add_argument
    add(
        "-o", "--output", metavar="OUT", help="the file to write (default: standard output); a .tex gets the derivation"
    )
    add("--start", choices=["given", "manifold"], default="given", help="where both runs start (default: given)")


def run(args: argparse.Namespace) -> None:
    from symred.export.files import write_whole

    output = None if args.output in (None, "-") else Path(args.output)
    if output and output.exists() and Path(args.file).exists() and output.samefile(args.file):
        raise ExportError(f"{output} is the model itself. Give -o another file.")
    text = _latex(args) if output and output.suffix.lower() == ".tex" else _html(args)
    if output:
        write_whole(output, text)
    else:
        print(text.encode("ascii", "xmlcharrefreplace").decode(), end="")  # whatever the terminal's encoding


def _latex(args: argparse.Namespace) -> str:
    from symred.export.documents.latex import latex

    return latex(options.reduction(args, options.load(args), args.order), document=True)


def _html(args: argparse.Namespace) -> str:
    from symred.export.documents.report import html

    with recording() as raised:
        model = options.load(args)
    return html(options.reduction(args, model, args.order), args.start, raised)
