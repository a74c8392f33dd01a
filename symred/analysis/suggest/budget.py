"""A budget of processor time, so that a busy machine gives the same answer as an idle one."""

import signal
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class OutOfTime(BaseException):
    """Not an Exception, so that no handler on the way takes it for a failure that it can work round."""


class Budget:
    def __init__(self, seconds: float) -> None:
        self.seconds, self._start = seconds, time.thread_time()
        self.exhausted = False  # whether any work was cut short

    @property
    def spent(self) -> float:
        return time.thread_time() - self._start

    def lasts(self, share: float = 1.0) -> bool:
        """Whether less than this share is spent. Ask only with work in hand, which is otherwise cut short."""
        left = self.spent < share * self.seconds
        self.exhausted |= not left
        return left

    def percents(self, work: Iterable[object]) -> Iterator[int]:
        """Do the work, and yield each hundredth of the budget once it is spent."""
        shown = 0
        for _ in work:
            spent = min(int(100 * self.spent / self.seconds), 100)
            yield from range(shown, spent)
            shown = spent

    @contextmanager
    def at_most(self, share: float) -> Iterator[None]:
        """Raise OutOfTime inside after this share of the budget, or at its end.

        Without timer signals, as on Windows or in a thread, only `symred.limits` bounds the work.
        """
        main = threading.current_thread() is threading.main_thread()
        if not main or not hasattr(signal, "setitimer") or signal.getsignal(signal.SIGVTALRM) != signal.SIG_DFL:
            yield
            return
        end = min(self.spent + share * self.seconds, self.seconds)

        def ring(*_: object) -> None:
            if self.spent > end:
                self.exhausted = True
                raise OutOfTime

        signal.signal(signal.SIGVTALRM, ring)
        try:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.1, 0.1)
            yield
        finally:
            end = float("inf")
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            signal.signal(signal.SIGVTALRM, signal.SIG_DFL)
