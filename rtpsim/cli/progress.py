"""Progress on standard error: a bar on a terminal, and a rare plain line anywhere else."""

import contextlib
import datetime
import sys
import time
from collections.abc import Callable, Iterator

from rtpsim.cli.shared import say

FIRST_LINE_SECONDS, LONGEST_SILENCE_SECONDS = 10, 600


class _Pace:
    """Measured from the first finished batch, so that neither compilation nor a resumed part distorts it."""

    def __init__(self) -> None:
        self._resumed: int | None = None
        self._first: tuple[float, int] | None = None

    def describe(self, done: int, total: int) -> str:
        self._resumed = done if self._resumed is None else self._resumed
        if self._first is None and done > self._resumed:
            self._first = time.monotonic(), done
        if self._first is None or done == self._first[1]:
            return f"{done:,} of {total:,} walkers, starting"
        rate = (done - self._first[1]) / (time.monotonic() - self._first[0])
        left = datetime.timedelta(seconds=round(min((total - done) / rate, 1e12)))
        return f"{done:,} of {total:,} walkers, {rate:.3g}/s, {left} left"


@contextlib.contextmanager
def reporter() -> Iterator[Callable[[int, int], None]]:
    pace, began = _Pace(), time.monotonic()
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn

        columns = BarColumn(20), TaskProgressColumn(), "{task.fields[pace]}"
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("", total=None, pace="starting")
            yield lambda done, total: bar.update(task, completed=done, total=total, pace=pace.describe(done, total))
        return
    due: float = FIRST_LINE_SECONDS

    def line(done: int, total: int) -> None:
        nonlocal due
        text, elapsed = pace.describe(done, total), time.monotonic() - began
        if elapsed >= due:
            due = elapsed + min(elapsed, LONGEST_SILENCE_SECONDS)
            say(f"{done / total:.0%}: {text}")

    yield line
