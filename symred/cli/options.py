"""The options that the commands share, and what they ask for."""

from __future__ import annotations

import argparse
import io
import json
import os
import sys
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import symred as sr
from symred.errors import ExportError, ModelError
from symred.export.files import write_whole

if TYPE_CHECKING:
    from symred.reduction.timescales.slowfast import AnyModel


def _assignment(text: str) -> tuple[str, str]:
    name, sign, value = (part.strip() for part in text.partition("="))
    if not (name and sign and value):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    return name, value


def _limit(text: str) -> tuple[str, int]:
    name, value = _assignment(text)
    return name, int(positive(value))


def positive(text: str) -> float:
    try:
        if 0 < float(text) < 1e300:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a positive number, not {text!r}")


def add_model_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a model, also in LaTeX, SBML, XPPAUT or Antimony; - for stdin")
    add = parser.add_argument_group("the model").add_argument
    overrides = "override a parameter, a function, a size or an initial state"
    add("--set", type=_assignment, action="append", default=[], metavar="NAME=VALUE", help=overrides)
    add("--general", action="store_true", help="keep the sizes of families as symbols, even where they have values")
    add("--system", nargs="+", metavar="N", help="the number or label of a system, where LaTeX source has several")
    add("--until", type=positive, metavar="T", help="the horizon, in slow time")
    add("--repeat", type=int, metavar="K", help="the fast steps in each generation of a map")
    add("--small", metavar="NAME", help="the small parameter")
    add("--fast-species", nargs="+", metavar="NAME", help="the species in a quasi-steady state")
    add("--fast-reactions", nargs="+", metavar="NAME", help="the reactions in rapid equilibrium")
    add("--ignore-fast", action="store_true", help="ignore what the file marks as fast")
    add("--numbers", nargs="*", metavar="NAME", help="put these parameters' values into the formulas (default: all)")
    add = parser.add_argument_group("limits").add_argument
    add("--time-limit", type=positive, metavar="SECONDS", help="stop with an error after this long")
    add("--limit", type=_limit, action="append", default=[], metavar="NAME=N", help="change a limit on size")


def add_reduction_options(parser: argparse.ArgumentParser, several_orders: bool = False) -> None:
    add = parser.add_argument_group("the reduction").add_argument
    if several_orders:
        add("--order", type=int, nargs="+", default=[0], metavar="K", help="the orders in eps (default: 0)")
    else:
        add("--order", type=int, default=0, metavar="K", help="the order in eps (default: 0)")
    methods, how = ["series", "fraser-roussel", "conservation"], "how to correct, or to eliminate conservation laws"
    add("--method", choices=methods, default="series", help=f"{how} (default: series)")
    add("--keep", nargs="+", default=[], metavar="STATE", help="states to use as slow variables")
    add("--branch", type=int, metavar="N", help="the fast equilibrium, numbered from 0")
    add("--name", type=_assignment, action="append", default=[], metavar="OLD=NEW", help="rename what symred named")


def add_format_option(parser: argparse.ArgumentParser, *others: str) -> None:
    parser.add_argument(
        "--format", choices=["text", "json", *others], default="text", help="of the output (default: text)"
    )


def names(given: list[str] | None) -> list[str]:
    """Split an option's words at commas."""
    return [name for item in given or () for name in item.split(",") if name]


def _value(text: str) -> object:
    try:
        return json.loads(text, parse_float=str) if text.startswith("[") else text
    except json.JSONDecodeError:
        raise ModelError(f"Expected a list of numbers such as [1, 0.5], not {text}.") from None


def load(args: argparse.Namespace, needs_sizes: bool = False) -> AnyModel:
    """The model that the options describe."""
    from symred.readers.decoding import read_source
    from symred.readers.loading import read  # imports SymPy, which --help does not wait for

    reactions = names(args.fast_reactions) or ([] if args.ignore_fast else None)
    text, name = read_source(sys.stdin.buffer if args.file == "-" else args.file)
    values = {key: _value(value) for key, value in args.set}
    species, system = args.fast_species and names(args.fast_species), args.system and names(args.system)
    model = read(text, name, values, species, reactions, args.general, system)
    if is_general(model) and (needs_sizes or args.numbers is not None):
        model = model.with_sizes()
    model = model.with_small(args.small) if args.small else model
    if model.discrete and model.fast:
        model = model.with_repeat(args.repeat)
    elif args.repeat is not None:
        raise ModelError("--repeat counts fast steps, and this model has no fast map.")
    model = model.with_values(until=args.until)
    return model if args.numbers is None else model.with_numbers(*names(args.numbers))


def has_time_scales(model: AnyModel) -> bool:
    return model.eps is not None or bool(getattr(model, "fast", None))


def is_general(system: object) -> bool:
    from symred.model.general import General

    return isinstance(system, General)


def reductions(args: argparse.Namespace, model: AnyModel, orders: Iterable[int]) -> list[sr.Reduction]:
    return with_names(args, [unnamed(args, model, order, args.branch) for order in dict.fromkeys(orders)])


def unnamed(args: argparse.Namespace, model: AnyModel, order: int, branch: int | None) -> sr.Reduction:
    if args.method == "conservation" and (order or branch is not None or args.fast_species or args.fast_reactions):
        return sr.reduce(sr.reduce(model, order, keep=names(args.keep), branch=branch), method=args.method)
    return sr.reduce(model, order, args.method, keep=names(args.keep), branch=branch)


def with_names(args: argparse.Namespace, results: list[sr.Reduction]) -> list[sr.Reduction]:
    """Give each reduction those of the new names that it has a use for. One that none has is an error."""
    from symred.reduction import renaming
    from symred.reduction.general import reduce as general

    module: Any = general if is_general(results[0]) else renaming
    made_up, renamed = module.made_up, module.renamed
    own = [made_up(reduction) for reduction in results]
    unknown = {old for old, _ in args.name if not any(old in names for names in own)}
    return [
        renamed(reduction, {old: new for old, new in args.name if old in names or old in unknown})
        for reduction, names in zip(results, own, strict=True)
    ]


def output_path(args: argparse.Namespace) -> str | None:
    """The file that -o names, which must not be the model's own. None stands for standard output."""
    path = None if args.output == "-" else args.output
    if path and os.path.isfile(path) and os.path.isfile(args.file) and os.path.samefile(path, args.file):
        raise ExportError(f"{path} is the model's own file, which would be lost. Choose another name for the output.")
    return path


def write(text: str, path: str | None = None) -> None:
    """Write a file's text to `path`, or the same bytes to standard output: UTF-8, whatever the locale."""
    if path is not None:
        write_whole(path, text)
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="replace", newline="\n")
    sys.stdout.write(text)


def print_json(kind: str, fields: Mapping[str, object]) -> None:
    from symred.export.json.records import dumps

    print(dumps(kind, fields))
