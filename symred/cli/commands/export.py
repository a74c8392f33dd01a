"""Write the reduced or the full model as code, LaTeX or JSON."""

import argparse
import os
import sys
from typing import Any

import symred as sr
from symred.cli import options
from symred.errors import ExportError
from symred.export.code.targets import target_of
from symred.export.files import write_whole

_DOCUMENTS = {".tex": "latex", ".json": "json"}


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
    path = None if args.output == "-" else args.output
    target = target_of(args.to, path, _DOCUMENTS)
    _check(args, target, path)
    system = _system(args)
    if target in _DOCUMENTS.values():
        text = _document(system, target, args.document)
        if path is not None:
            write_whole(path, text)
    else:
        text = sr.code(system, target, path=path)
    if path is None:
        sys.stdout.write(text)


def _check(args: argparse.Namespace, target: str, path: str | None) -> None:
    if args.document and target != "latex":
        raise ExportError("--document goes with --to latex.")
    if args.full and (args.order or args.method != "series" or args.keep or args.branch is not None):
        raise ExportError(
            "--full exports the model without reducing it. Leave out --order, --method, --keep and --branch."
        )
    if path and os.path.isfile(path) and os.path.isfile(args.file) and os.path.samefile(path, args.file):
        raise ExportError(f"{path} is the model's own file, which would be lost. Choose another name for the output.")


def _system(args: argparse.Namespace) -> Any:
    model = options.load(args)
    if args.full:
        return model
    try:
        return options.reduction(args, model, args.order)
    except sr.SymredError as problem:
        if model.eps is None and not (model.discrete and model.fast):
            raise ExportError(f"{problem} To export the model as it stands, add --full.") from None
        raise


def _document(system: Any, target: str, whole: bool) -> str:
    if target == "latex":
        return sr.latex(system, document=whole).rstrip("\n") + "\n"
    from symred.export.code.languages.record import json_text

    return json_text(system)
