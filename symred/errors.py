"""Every error and warning that symred raises."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path


class SymredError(Exception):
    """The base of all of symred's errors."""


class ModelError(SymredError):
    """The model, or an argument that goes with it, is not well formed."""


class ParseError(ModelError):
    """The text is not in the model language. `line` and `column` count from 1."""

    def __init__(self, message: str, line: int = 0, column: int = 0) -> None:
        super().__init__(message)
        self.line = line
        self.column = column


class MissingValueError(ModelError):
    """Numerics need a value that was not given."""


class UnknownNameError(ModelError, KeyError):
    """A mapping or a result has nothing by this name."""

    __str__ = Exception.__str__  # KeyError would quote the message


class ReductionError(SymredError):
    """No reduction was found. One may exist."""


class NoReductionError(ReductionError):
    """The model as declared has no reduction."""


class NumericalError(SymredError):
    """A simulation or a numerical search failed."""


class ExportError(SymredError):
    """The target cannot express the model, or the file cannot be written."""


class LimitError(SymredError):
    """The work would pass one of the limits that `symred.limits` sets."""

    limit = ""  # its name


class SymredWarning(UserWarning):
    """A result stands, but something about it needs attention."""


_record: ContextVar[list[str] | None] = ContextVar("record", default=None)
_silent: ContextVar[bool] = ContextVar("silent", default=False)


@contextmanager
def silenced() -> Iterator[None]:
    """Record symred's warnings without showing them. Unlike a filter of Python's, this holds for one thread only."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


@contextmanager
def ignoring() -> Iterator[None]:
    """Drop symred's warnings, for work on the side whose result carries its own."""
    with silenced(), recording() as messages:
        try:
            yield
        finally:
            messages.clear()


@contextmanager
def recording() -> Iterator[list[str]]:
    """Keep the warnings that are raised inside, so that a result can carry them."""
    messages: list[str] = []
    token = _record.set(messages)
    try:
        yield messages
    finally:
        _record.reset(token)
        if (outer := _record.get()) is not None:
            outer.extend(messages)


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    if (messages := _record.get()) is not None:
        messages.append(message)
    if _silent.get():
        return
    package = str(Path(__file__).parent)
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SymredWarning, stacklevel=level)
