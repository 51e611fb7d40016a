"""A limit on the time that theory may take. Solvers call `check` between their steps."""

import contextlib
import contextvars
import time
from collections.abc import Iterator

from rtpsim.errors import InputError, NoTheory

DEFAULT_SECONDS = 15.0
# for each observable, so that a costly one cannot starve the cheap ones, nor a long sweep itself
FREE_SECONDS = 2.0
OPERATIONS_PER_SECOND = 2e10  # on the generous side, so that what might fit is tried
REASON = (
    "it would take longer than its budget; repeat with a larger --theory-time (theory_time in "
    "Python)"
)


class OverBudget(NoTheory):
    def __str__(self) -> str:
        return REASON


class Budget:
    """The time that is left for theory.

    It counts the processor time of the thread that works, so a busy machine gets as far as an idle
    one.
    """

    def __init__(self, seconds: float | None = None) -> None:
        self._left = DEFAULT_SECONDS if seconds is None else seconds
        if not self._left >= 0:
            raise InputError(f"the time for theory must not be negative, as {seconds} is")
        self._grant = min(FREE_SECONDS, self._left)
        self._free = 0.0
        self._clock = 0.0
        self.running = True  # False while nobody is waiting
        self.cancelled = False
        self.refusals = 0

    def cancel(self) -> None:
        self.cancelled = True

    def _available(self) -> float:
        now = time.thread_time()
        spent = now - self._clock if self.running else 0.0
        self._clock = now
        self._left -= max(spent - self._free, 0)
        self._free = max(self._free - spent, 0)
        return self._free + max(self._left, 0) if not self.cancelled else 0.0

    @contextlib.contextmanager
    def item(self) -> Iterator[None]:
        self._free, self._clock = self._grant, time.thread_time()
        token = _current.set(self)
        try:
            yield
        finally:
            self._available()
            _current.reset(token)


_current: contextvars.ContextVar[Budget | None] = contextvars.ContextVar("budget", default=None)


def check(work: float = 0.0) -> None:
    """Raises `OverBudget` if time has run out, or would in `work` floating-point operations."""
    budget = _current.get()
    if budget and budget._available() <= work / OPERATIONS_PER_SECOND:
        budget.refusals += 1
        raise OverBudget
