"""Print a model to start from, or list them."""

import argparse
from pathlib import Path

from symred.cli import options
from symred.errors import ModelError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the example to print")


def run(args: argparse.Namespace) -> None:
    folder = Path(__file__).parents[2] / "examples"
    examples = {path.stem: path.read_text(encoding="utf-8") for path in sorted(folder.glob("*.sr"))}
    if args.name is None:
        print("\n".join(f"{name:10} {text.splitlines()[0].lstrip('# ')}" for name, text in examples.items()))
    elif args.name in examples:
        options.write(examples[args.name])
    else:
        raise ModelError(f"There is no example {args.name}. There are: {', '.join(examples)}.")
