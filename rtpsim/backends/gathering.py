"""Calls that arrive while a device is busy go together in its next launch.

So the small points of a sweep fill a GPU, although each is run by a thread of its own. Nobody waits
for company: a call that finds the device idle goes alone.
"""

import collections
import concurrent.futures as futures
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

Given = TypeVar("Given")
Made = TypeVar("Made")


class Gatherer(Generic[Given, Made]):
    """`launch` takes the arguments of at `most` so many calls, and returns a result for each."""

    def __init__(self, launch: Callable[[Sequence[Given]], Sequence[Made]], most: int) -> None:
        self._launch, self._most = launch, most
        self._waiting: collections.deque[tuple[Given, futures.Future[Made]]] = collections.deque()
        self._launcher = futures.ThreadPoolExecutor(1, "rtpsim-launch")

    def __call__(self, given: Given) -> Made:
        made: futures.Future[Made] = futures.Future()
        self._waiting.append((given, made))
        self._launcher.submit(self._launch_those_waiting)
        return made.result()

    def _launch_those_waiting(self) -> None:
        calls = [self._waiting.popleft() for _ in range(min(len(self._waiting), self._most))]
        if not calls:
            return
        try:
            results = self._launch([given for given, _ in calls])
        except Exception as error:
            for _, made in calls:
                made.set_exception(error)
            return
        for (_, made), result in zip(calls, results, strict=True):
            made.set_result(result)
