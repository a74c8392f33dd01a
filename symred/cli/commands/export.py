"""Write the reduced or the full model as code, LaTeX or JSON."""

import argparse

import symred as sr
from symred.cli import options
from symred.errors import ExportError
from symred.export.code.targets import target_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_options(parser)
    options.add_reduction_options(parser)
    add = parser.add_argument_group("the output").add_argument
    add(
        "--to",
        metavar="TARGET",
        help="python, c, r, matlab (octave), xpp (xppaut), sr (symred), sbml, latex or json (default: by OUT's suffix)",
    )
    add("-o", "--output", metavar="OUT", help="the file to write (default: standard output)")
    add("--full", action="store_true", help="export the model as it stands, without reducing it")
    add("--document", action="store_true", help="with latex: the whole derivation, as a document")


def run(args: argparse.Namespace) -> None:
    path = options.output_path(args)
    target = target_of(args.to, path, {".tex": "latex", ".json": "json"})
    if args.document and target != "latex":
        raise ExportError("--document goes with --to latex.")
    if args.full and (args.order or args.method != "series" or args.keep or args.branch is not None):
        raise ExportError("--full exports the model unreduced. Leave out --order, --method, --keep and --branch.")
    model = options.load(args)
    try:
        system = model if args.full else options.reductions(args, model, [args.order])[0]
    except sr.SymredError as problem:
        if options.has_time_scales(model):
            raise
        raise ExportError(f"{problem} To export the model as it stands, add --full.") from None
    if target == "latex":
        options.write(sr.latex(system, document=args.document).rstrip("\n") + "\n", path)
    elif target == "json":
        from symred.export.json.models import json_text

        options.write(json_text(system), path)
    elif path is None:
        options.write(sr.code(system, target))
    else:
        sr.code(system, target, path=path)  # which names a MATLAB function after its file
