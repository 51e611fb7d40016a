"""Progress on standard error: a live line on a terminal, and a rare plain line anywhere else."""

import contextlib
import datetime
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from rtpsim.basics import activity
from rtpsim.cli.shared import say
from rtpsim.text import printable

FIRST_LINE_SECONDS, LONGEST_SILENCE_SECONDS = 5, 600


class _Status:
    """The rate counts from the first finished batch, so neither compiling nor a resumed part
    distorts it.
    """

    def __init__(self) -> None:
        self.began, self.done, self.total = time.monotonic(), 0, 0
        self._first: tuple[float, int] | None = None
        self._rate = 0.0

    def update(self, done: int, total: int) -> None:
        if self._first and done > self.done:
            then, done_then = self._first
            self._rate = (done - done_then) / (time.monotonic() - then)
        elif self.total and done > self.done:
            self._first = time.monotonic(), done
        self.done, self.total = done, total

    def describe(self) -> str:
        parts = activity.under_way()
        if self.done < self.total and (self._first or not parts):
            left = datetime.timedelta(
                seconds=round(min((self.total - self.done) / (self._rate or 1), 1e12))
            )
            rate = f", {self._rate:.3g}/s, {left} left" if self._rate else ""
            parts.insert(
                0, f"{self.done / self.total:.0%}: {self.done:,} of {self.total:,} walkers{rate}"
            )
        return printable("; ".join(parts) or "working")

    def __rich__(self) -> Any:
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        line, running = Table.grid(padding=(0, 1)), 0 < self.done < self.total
        bar = ProgressBar(self.total if running else None, self.done, width=10)
        line.add_row(bar, Text(f"{time.monotonic() - self.began:.0f} s  {self.describe()}"))
        return line


@contextlib.contextmanager
def reporter() -> Iterator[Callable[[int, int], None]]:
    """Shows what is under way, from its own thread.

    Yields a function that takes the walkers done and wanted.
    """
    status, over = _Status(), threading.Event()
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.live import Live

        console = Console(stderr=True)
        if not console.is_dumb_terminal:
            with Live(
                status, console=console, transient=True, refresh_per_second=5, redirect_stdout=False
            ):
                yield status.update
            return

    def write_lines() -> None:
        pause: float = 1.5 if sys.stderr.isatty() else FIRST_LINE_SECONDS
        while not over.wait(pause):
            say(status.describe())
            pause = (
                pause
                if sys.stderr.isatty()
                else min(time.monotonic() - status.began, LONGEST_SILENCE_SECONDS)
            )

    threading.Thread(target=write_lines, daemon=True).start()
    try:
        yield status.update
    finally:
        over.set()
