"""The entry point: arguments, limits, warnings and errors."""

import argparse
import atexit
import gc
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import symred
from symred.bounds import limits
from symred.errors import SymredError, SymredWarning

COMMANDS = ("reduce", "compare", "analyse", "export", "report", "suggest", "example")


class _OutOfTime(BaseException):
    """Not an Exception, so that no handler on the way takes it for a failure that it can work round."""


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="symred", description="Reduce a model with two time scales.")
    top.add_argument("--version", action="version", version=f"symred {symred.__version__}")
    commands = top.add_subparsers(title="commands", dest="command", required=True, metavar="COMMAND")
    for name in COMMANDS:
        module = import_module(f"symred.cli.commands.{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return top


def main(argv: Sequence[str] | None = None) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and threads only contend
    if argv is None:  # the process is ours, and its imports make many objects but no garbage
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    args = parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    seconds = getattr(args, "time_limit", None)
    try:
        with _warnings_as_lines(), _interruptible(seconds), limits(**dict(getattr(args, "limit", ()))):
            status = args.run(args) or 0
            sys.stdout.flush()
            return status
    except SymredError as problem:
        return _fail(str(problem))
    except _OutOfTime:
        return _fail(f"Stopped at the time limit of {seconds:g} s. Try a lower order, --numbers, or a longer limit.")
    except MemoryError:
        return _fail("Out of memory. Try a lower order, or --numbers.")
    except KeyboardInterrupt:
        return _fail("Interrupted.", 130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


def _fail(message: str, status: int = 1) -> int:
    print(f"error: {message}", file=sys.stderr)
    return status


@contextmanager
def _warnings_as_lines() -> Iterator[None]:
    """Print each of symred's warnings once. Other libraries' keep Python's form, which names their source."""
    seen, show_other = set(), warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if not issubclass(category, SymredWarning):
            show_other(message, category, *where, **more)
        elif str(message) not in seen:
            seen.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", SymredWarning)
        warnings.showwarning = show
        yield


@contextmanager
def _interruptible(seconds: float | None) -> Iterator[None]:
    """A timer that raises in the main thread. The limits keep each call into FLINT short enough for it."""
    if seconds is None:
        yield
        return
    expired = threading.Event()

    def ring() -> None:
        expired.set()
        signal.raise_signal(signal.SIGINT)

    def interrupt(*_: object) -> None:
        raise _OutOfTime if expired.is_set() else KeyboardInterrupt

    previous, timer = signal.signal(signal.SIGINT, interrupt), threading.Timer(seconds, ring)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
