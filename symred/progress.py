"""A progress bar on standard error, shown only on a terminal and only once work has proved long."""

import sys
import time
from collections.abc import Iterable, Iterator, Sized
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
PATIENCE = 1.0  # seconds before a bar appears
_showing: ContextVar[bool] = ContextVar("showing", default=False)


def track(items: Iterable[T], description: str, total: int | None = None, show: bool = True) -> Iterator[T]:
    """Yield the items, with a bar unless an outer loop has one already."""
    if not show or _showing.get() or not _on_terminal():
        yield from items
        return
    from rich.console import Console  # slow to import, and most runs show no bar
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task(description, total=len(items) if isinstance(items, Sized) else total)
    start = time.monotonic()
    _showing.set(True)
    try:
        for item in items:
            if time.monotonic() - start > PATIENCE:
                bar.start()
            yield item
            bar.advance(task)
    finally:
        _showing.set(False)
        if bar.live.is_started:
            bar.stop()


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()
