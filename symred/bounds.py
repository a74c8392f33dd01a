"""Limits on the size of input and of intermediate results, so that no call runs without end."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, fields, replace
from functools import wraps
from typing import ParamSpec, TypeVar

from symred.errors import LimitError, ModelError

P = ParamSpec("P")
R = TypeVar("R")
SMALLER = (
    "Try a lower order, the series method, numbers for some parameters (`let a = 2`, "
    "`model.with_numbers`, --numbers), or the compact form."
)


@dataclass(frozen=True)
class Limits:
    file_size: int = 20_000_000  # bytes
    nesting: int = 60  # levels of brackets, calls and powers
    exponent: int = 1_000  # size of a numeric exponent
    family: int = 100_000  # members of all families and sums in a model
    terms: int = 300_000  # terms of one polynomial
    formula: int = 1_000_000  # symbols in one closed form, written out
    order: int = 100  # of a correction
    branches: int = 512  # fast equilibria
    steps: int = 1_000_000  # of one simulation


_DEFAULT = Limits()
_current: ContextVar[Limits] = ContextVar("limits", default=_DEFAULT)


def current() -> Limits:
    return _current.get()


@contextmanager
def limits(**changes: int) -> Iterator[Limits]:
    """Change the limits on size inside a `with` block. Work that would pass one raises `LimitError`.

    Args:
        **changes: New values for any of file_size, nesting, exponent, family, terms, formula, order, branches, steps.

    Returns:
        A context manager, whose value holds the limits in force.

    Example:
        >>> import symred as sr
        >>> with sr.limits(terms=2_000_000) as now:
        ...     now.terms, now.order
        (2000000, 100)
    """
    names = [field.name for field in fields(Limits)]
    for name, value in changes.items():
        if name not in names:
            raise ModelError(f"There is no limit called {name!r}. The limits are {', '.join(names)}.")
        if not isinstance(value, int | float) or not value >= 1:
            raise ModelError(f"The limit {name} must be a positive number, not {value!r}.")
    token = _current.set(replace(current(), **changes))
    try:
        yield current()
    finally:
        _current.reset(token)


def exceeded(name: str, what: str, remedy: str = "") -> LimitError:
    limit = getattr(current(), name)
    parts = [f"{what}, past the limit {name} = {limit:,}.", remedy]
    parts.append(f"To raise it, use `with sr.limits({name}=...)` or --limit {name}=N.")
    error = LimitError(" ".join(part for part in parts if part))
    error.limit = name
    return error


def check(name: str, size: float, what: str, remedy: str = "") -> None:
    if size > getattr(current(), name):
        raise exceeded(name, what, remedy)


def shallow(function: Callable[P, R]) -> Callable[P, R]:
    """Report formulas that nest beyond Python's own stack as past a limit."""

    @wraps(function)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> R:
        try:
            return function(*args, **kwargs)
        except RecursionError:
            raise LimitError(
                "The formulas nest too deeply once their abbreviations are written out. "
                "Shorten the chains of abbreviations, or raise Python's limit with sys.setrecursionlimit."
            ) from None

    return guarded
